import numpy as np
import pytest
from hypothesis import given, strategies as st
from robust_fusion.solver.errors import InputError
from robust_fusion.solver.maps.decision_rule import NOISE_FLOOR, Thresholding, automatic_rule, choose_rule, noise_reach
from robust_fusion.solver.maps.histogram import Histogram
from robust_fusion.solver.maps.regions import Regions, label

NOISE = np.sqrt(np.random.default_rng(0).chisquare(12, (200, 200)) / 12).astype(np.float32)


REACH = noise_reach(Histogram.of(NOISE), NOISE_FLOOR)


def flagged(energy, wide_event=False, **choice):
    histogram = Histogram.of(energy)
    return choose_rule(histogram, Thresholding(**choice), automatic_rule(histogram, REACH, wide_event, 1)).candidates(
        energy
    )


def test_noise_is_not_split_as_otsu_would():
    assert flagged(NOISE).mean() < 1e-3 < 0.3 < flagged(NOISE, method="otsu").mean()


@pytest.mark.parametrize("wide_event", [False, True])
def test_a_strong_change_does_not_hide_a_weak_one(wide_event):
    energy = NOISE.copy()
    energy[:60, :60], energy[100:120, 100:120] = 300, 5
    assert flagged(energy, wide_event)[100:120, 100:120].all()
    assert not flagged(energy, method="otsu")[100:120, 100:120].any()


def test_clutter_on_the_stable_ground_raises_the_level_and_calm_water_does_not_lower_it():
    assert noise_reach(Histogram.of(NOISE**3), NOISE_FLOOR) > 1.1 * REACH
    assert noise_reach(Histogram.of(np.append(NOISE, np.full(200_000, 0.1))), NOISE_FLOOR) == REACH


@pytest.mark.parametrize("share", [0.2, 0.5, 0.7])
def test_a_wide_event_is_cut_between_the_two_populations(share):
    event = np.linspace(0, 1, NOISE.size).reshape(NOISE.shape) < share
    energy = NOISE * np.where(event, 20, 1.8)
    assert (flagged(energy, wide_event=True) == event).mean() > 0.98 > (flagged(energy) == event).mean()


def test_sensitivity_moves_the_level():
    counts = [flagged(NOISE, sensitivity=sensitivity).sum() for sensitivity in (50, 75, 100)]
    assert counts[0] < counts[1] < counts[2]


@pytest.mark.parametrize("choice", [{"method": "fixed"}, {"sensitivity": 101}, {"minimum_area": -1}, {"value": np.nan}])
def test_bad_settings_are_refused(choice):
    with pytest.raises(InputError, match="must be"):
        Thresholding(**choice)


@given(st.integers(0, 1000), st.floats(0, 1), st.integers(1, 12))
def test_regions_joined_from_strips_are_those_of_the_whole(seed, share, height):
    mask = np.random.default_rng(seed).random((30, 20)) < share
    strips = [label(mask[top : top + height]) for top in range(0, 30, height)]
    regions = Regions([(count, labels[0], labels[-1]) for labels, count in strips])
    sizes = regions.sum([np.bincount(labels.ravel())[1:] for labels, _ in strips])
    assert sorted(sizes) == sorted(np.bincount(label(mask)[0].ravel())[1:])
