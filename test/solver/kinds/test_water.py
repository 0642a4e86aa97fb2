"""Floods that one limit on the water index would miss. The bands are green, near infrared and shortwave infrared."""

import numpy as np
import pytest
from robust_fusion.solver.imaging.sensors import Bands
from robust_fusion.solver.imaging.spectra import Passband
from robust_fusion.solver.kinds.dates import Date, Dates, Levels
from robust_fusion.solver.kinds.water import WaterAppeared

OPTICAL = Bands(3, [Passband(centre, None) for centre in (560, 842, 1610)], unit="reflectance")
PICTURE = Bands(1, radar=True, unit="picture")
FIELD, PADDY, CLEAR, MUDDY = [700, 3000, 2000], [700, 1800, 750], [500, 200, 80], [1500, 1500, 900]
FLOOD, SEA = np.s_[20:50, 5:20], np.s_[:, 33:]


def found(bands, *dates):
    rng, valid = np.random.default_rng(0), np.ones((80, 100), bool)
    made = []
    for land, flood, sea in dates:
        image = np.array(land, np.float32)[:, None, None] * np.ones(valid.shape, np.float32)
        for place, values in ((FLOOD, flood), (SEA, sea)):
            image[(slice(None), *place)] = np.array(values)[:, None, None]
        image *= 1 + 0.04 * rng.standard_normal(image.shape).astype(np.float32)
        made.append(Date(Levels.of(bands, image[:, valid]), image, valid))
    sample = Dates(*made, np.zeros(valid.shape, np.float32))
    return WaterAppeared(sample).fits(sample)


@pytest.mark.parametrize(
    "bands, before, after",
    [
        (OPTICAL, (FIELD, FIELD, FIELD), (FIELD, MUDDY, FIELD)),
        (OPTICAL, (FIELD, PADDY, FIELD), (FIELD, CLEAR, FIELD)),
        (OPTICAL, (FIELD, FIELD, CLEAR), (FIELD, MUDDY, MUDDY)),
        (PICTURE, ([140], [140], [20]), ([140], [25], [25])),
    ],
    ids=["muddy water", "wet fields before", "two thirds are sea", "the same in radar"],
)
def test_the_flood_is_found_and_nothing_else(bands, before, after):
    mask = found(bands, before, after)
    assert mask[FLOOD].mean() > 0.9
    assert mask.sum() < 1.25 * mask[FLOOD].size
