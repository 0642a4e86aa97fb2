"""The physics of each kind, on spectra that are known for it."""

import events
import numpy as np
import pytest
from robust_fusion.solver.imaging.sensors import Bands
from robust_fusion.solver.imaging.spectra import Passband
from robust_fusion.solver.kinds.classifier import Classifier
from robust_fusion.solver.kinds.dates import Date, Dates, Levels
from robust_fusion.solver.kinds.water import WaterAppeared

LAKE = np.s_[100:130, 150:190]


@pytest.fixture(scope="module")
def dates():
    bands, valid = Bands(5, [*map(Passband, events.CENTRES)], unit="reflectance"), np.ones((200, 200), bool)
    images, change = [image.astype(np.float32) for image in events.dates()], np.zeros((200, 200), np.float32)
    for where, _, _ in events.EVENTS.values():
        change[where] = 3
    for image in images:
        image[(slice(None), *LAKE)] = events.WATER[:, None, None]
    return Dates(*(Date(Levels.of(bands, image.reshape(5, -1)), image, valid) for image in images), change)


@pytest.mark.parametrize("kind", events.EVENTS)
def test_each_kind_is_strong_where_it_happened_and_not_on_calm_ground(dates, kind):
    found = Classifier.fitted(dates).kinds[kind].strength(dates) >= 1
    assert found[events.EVENTS[kind][0]].mean() > 0.9 and found[dates.change == 0].mean() < 0.02


def test_permanent_water_is_the_lake_and_neither_the_flood_nor_what_dried(dates):
    standing = WaterAppeared(dates).standing(dates)
    assert standing[LAKE].mean() > 0.9 and standing[dates.change > 0].mean() < 0.03
