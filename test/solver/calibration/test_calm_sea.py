"""A calm sea neither sets the match of the land, nor is flagged by it."""

import numpy as np
import pytest
from robust_fusion.solver.arrays import power
from robust_fusion.solver.calibration.band_matching import learn_match
from robust_fusion.solver.calibration.fitting import StablePixels, complete_calibration, usable_pixels
from robust_fusion.solver.calibration.sensor_model import residual
from robust_fusion.solver.imaging.pair import Pair
from robust_fusion.solver.imaging.sampling import BOX, Sampling

SHAPE = 80, 120
SEA = np.indices(SHAPE)[1] < 60


def coast(brighter, earlier_sea=SEA):
    """Two images of the same land with unit noise between them. The later one's water is `brighter` in one band."""
    rng = np.random.default_rng(0)
    land = 200 + 30 * rng.standard_normal((3, *SHAPE))
    later = np.where(SEA, np.array([100 + brighter, 100, 100])[:, None, None], land + rng.standard_normal(land.shape))
    images = (
        (image + 0.1 * rng.standard_normal(land.shape)).astype(np.float32)
        for image in (later, np.where(earlier_sea, 100, land))
    )
    return Pair(*images, Sampling.regular(SHAPE, 1, BOX))


def misfit(pair, stable=None):
    """The residual's mean square at each pixel, in units of the noise."""
    used = usable_pixels(pair, stable)
    pixels = StablePixels.of(pair, used)
    calibration = complete_calibration(pair, used, learn_match(pixels.fine, pixels.coarse, pixels.textured), "learned")
    shared = calibration.share(pair)
    return power(residual(shared)) / calibration.noise_variance(shared)[0]


def test_all_of_the_land_is_used_and_little_of_the_sea():
    used = usable_pixels(coast(0), None)
    assert used[~SEA].all()
    assert 0 < used[SEA].mean() < 0.15


@pytest.mark.parametrize("brighter", [0, 40])
def test_the_sea_stays_quiet_even_if_it_does_not_follow_the_land(brighter):
    assert np.median(misfit(coast(brighter))[SEA]) < 4


def test_water_at_one_date_only_is_not_spared():
    assert np.median(misfit(coast(0, earlier_sea=False), ~SEA)[SEA]) > 100
