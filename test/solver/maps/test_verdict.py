import numpy as np
import pytest
from robust_fusion.solver.maps.histogram import Histogram
from robust_fusion.solver.maps.verdict import Doubt, Grounds, doubts_of_fit, doubts_of_map, judge

LEVEL = 2.0


def energies(below=0, just_above=0, far_above=0):
    return Histogram.of(np.repeat([1.0, 1.8, 2.2, 9.0], [10_000, below, just_above, far_above]))


def test_a_doubt_makes_the_verdict_poor_and_gives_its_reason_and_advice():
    verdict = judge([Doubt("They lie apart.", "Align them.")], Grounds(0.99), 0.05, energies(far_above=500), LEVEL)
    assert str(verdict) == "Verdict: poor. They lie apart. Align them."


@pytest.mark.parametrize(
    "correlation, wide_event, histogram, grade",
    [
        (0.99, False, energies(50, 50, 450), "good"),
        (0.99, False, energies(100, 350, 150), "fair"),
        (0.99, False, energies(2000, 400, 100), "poor"),
        (0.7, False, energies(50, 50, 450), "fair"),
        (0.4, True, energies(50, 50, 9000), "good"),
        (0.99, False, energies(), "good"),
    ],
)
def test_a_map_is_good_only_if_its_change_stands_clear(correlation, wide_event, histogram, grade):
    flagged = histogram.reaching(LEVEL) / histogram.counts.sum()
    assert judge([], Grounds(None if wide_event else correlation), flagged, histogram, LEVEL).grade == grade


@pytest.mark.parametrize(
    "grounds, grade",
    [
        (Grounds(agreement=0.9), "good"),
        (Grounds(agreement=0.5), "fair"),
        (Grounds(agreement=0.1), "poor"),
        (Grounds(correlation=0.99, agreement=0.1), "good"),
        (Grounds(agreement=0.9, rival=0.4), "fair"),
    ],
)
def test_a_map_is_good_only_if_other_readings_bear_it_out_or_the_model_fits_closely(grounds, grade):
    assert judge([], grounds, 0.05, energies(50, 50, 450), LEVEL).grade == grade


def test_a_clear_small_event_is_not_poor_for_the_clutter_below_its_threshold():
    assert judge([], Grounds(0.99), 0.02, energies(5000, 20, 300), LEVEL).grade == "good"


def test_no_advice_asks_for_what_was_given():
    advice = [doubts_of_fit(0.2, given)[0].advice.lower() for given in ([], ["kinds"], ["kinds", "stable"])]
    assert ["look for" in each for each in advice] == [True, False, False]
    assert ["unchanged" in each for each in advice] == [True, True, False]
    assert not doubts_of_fit(0.9, []) + doubts_of_fit(None, [])


def test_a_map_that_flags_most_of_the_stable_ground_is_in_doubt():
    energy = np.linspace(0, 3 * LEVEL, 100)
    assert doubts_of_map(Histogram.of(energy), LEVEL, []) and not doubts_of_map(Histogram.of(energy / 2), LEVEL, [])
