import numpy as np
import pytest
from robust_fusion.solver.maps.area_estimate import Stratum, allocate, estimate_area


def test_the_deforestation_of_olofsson_and_others_2014():
    """Their section 5: pixels of 0.09 ha, and 21,158 ha with a margin of 6,158."""
    counts = (200_000, True, 66, 75), (150_000, False, 0, 75), (3_200_000, False, 1, 165), (6_450_000, False, 2, 325)
    estimate = estimate_area([Stratum(0.09 * pixels, mapped, hits, n - hits) for pixels, mapped, hits, n in counts])
    assert estimate.area.value == pytest.approx(21_158, abs=1)
    assert 1.96 * estimate.standard_error == pytest.approx(6158, abs=1)
    assert (round(estimate.precision.value, 2), round(estimate.recall.value, 2)) == (0.88, 0.75)


@pytest.mark.parametrize("shares", [(0.004, 0.1, 0.6, 0.95), (0.05, 0.3, 0.5, 0.8)])
def test_the_interval_holds_the_true_area_and_the_estimate_is_unbiased(shares):
    rng, areas = np.random.default_rng(0), np.array([800.0, 140, 40, 20])
    points, true = allocate(areas, np.full(4, 10**6), 100), areas @ shares
    found = []
    for hits in rng.binomial(points, shares, (60, 4)):
        strata = [Stratum(area, n > 1, h, p - h) for n, (area, h, p) in enumerate(zip(areas, hits, points))]
        found.append(estimate_area(strata).area)
    assert np.mean([each.low <= true <= each.high for each in found]) >= 0.9
    assert np.mean([each.value for each in found]) == pytest.approx(true, rel=0.06)


def test_the_further_points_halve_the_interval():
    def estimate(times):
        return estimate_area([Stratum(900, False, 3 * times, 57 * times), Stratum(100, True, 30 * times, 10 * times)])

    first = estimate(1)
    second = estimate(1 + round(first.more_points / 100)).area
    assert second.high - second.low == pytest.approx((first.area.high - first.area.low) / 2, rel=0.12)
