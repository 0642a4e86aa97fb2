import numpy as np
from robust_fusion.solver.calibration.band_matching import positive_response


def test_the_response_of_broad_bands_is_found_despite_some_change():
    rng = np.random.default_rng(0)
    cube, response = rng.random((40, 4000)), np.kron(np.eye(4), np.full(10, 0.1))
    broad = response @ cube + 0.002 * rng.standard_normal((4, 4000))
    broad[:, :300] = rng.random((4, 300))
    np.testing.assert_allclose(positive_response(broad, cube), response, atol=0.005)
