"""An event that covers much of the scene, and what must not matter to its map."""

import json

import numpy as np
import pytest
from osgeo import gdal
from robust_fusion.raster import Calibrating, CoarseCva, Coverage, Extras, Polygons, threshold_energy
from scenery import BROAD, NORTH, PIXEL, SIDE, WEST, box, detect, f1, read, response, save
from scipy import ndimage

FIELD = ndimage.gaussian_filter(np.random.default_rng(7).standard_normal((SIDE, SIDE)), 18)


def lowland(share):
    return np.quantile(FIELD, share) > FIELD


def dates(scenery, water):
    """One sensor twice, with a little change of the crops between the dates."""
    rng = np.random.default_rng(1)
    crops = 1 + 0.1 * ndimage.gaussian_filter(rng.standard_normal(scenery.earlier.shape), (6, 2, 2)) / 0.03
    flooded = np.where(water, np.linspace(700, 200, len(crops))[:, None, None], scenery.earlier * crops**0.2)
    return scenery.seen(scenery.earlier, response()), scenery.seen(flooded, response(), seed=1)


def written(folder, before, after):
    return save(folder / "before.tif", before, 1, BROAD), save(folder / "after.tif", after, 1, BROAD)


@pytest.mark.parametrize("share", [0.3, 0.5, 0.7])
def test_a_flood_is_found_on_the_dry_ground_however_much_it_covers(share, scenery, tmp_path):
    water, extras = lowland(share), Extras(stable_ground=tmp_path / "stable.tif")
    result, _, mask = detect(*written(tmp_path, *dates(scenery, water)), tmp_path, extras=extras)
    stable = read(extras.stable_ground) == 1
    assert f1(mask, water) > 0.97
    assert result.verdict == "good"
    assert stable[water].mean() < 0.01
    assert stable[~water].mean() > 0.5


@pytest.mark.parametrize("share", [0.04, 0.5])
def test_swapping_flipping_or_cropping_the_images_keeps_the_mask(share, scenery, tmp_path):
    before, after = dates(scenery, lowland(share))
    mask = detect(*written(tmp_path, before, after), tmp_path)[2]
    swapped = detect(*written(tmp_path, after, before), tmp_path)[2]
    flipped = detect(*written(tmp_path, before[:, ::-1], after[:, ::-1]), tmp_path)[2][::-1]
    cropped = detect(*written(tmp_path, before[:, 3:], after[:, 3:]), tmp_path)[2]
    assert np.array_equal(swapped, mask)
    assert f1(flipped, mask == 1) > 0.97
    assert f1(cropped, mask[3:] == 1) > 0.97


def test_the_users_stable_areas_replace_those_that_are_found(scenery, tmp_path):
    water = np.indices((SIDE, SIDE))[1] > 60 + 20 * FIELD / FIELD.std() / 3
    extras, given = Extras(stable_ground=tmp_path / "stable.tif"), Polygons((box(slice(0, SIDE), slice(0, 32)),))
    images = written(tmp_path, *dates(scenery, water))
    mask = detect(*images, tmp_path, extras=extras, calibrating=Calibrating(stable=given))[2]
    assert f1(mask, water) > 0.97
    assert np.array_equal(read(extras.stable_ground).any(0), np.arange(SIDE) < 32)


@pytest.mark.parametrize("options", [{}, {"detector": CoarseCva()}], ids=["default", "WC"])
def test_an_extent_within_the_flood_is_calibrated_on_the_ground_around_it(options, scenery, tmp_path):
    rows, cols = np.indices((SIDE, SIDE))
    images = written(tmp_path, *dates(scenery, np.hypot(rows - 100, cols - 100) < 60))
    extent = WEST + 70 * PIXEL, NORTH - 120 * PIXEL, WEST + 130 * PIXEL, NORTH - 80 * PIXEL
    result = detect(*images, tmp_path, coverage=Coverage(extent), **options)[0]
    assert result.changed_fraction > 0.99
    assert gdal.Open(str(tmp_path / "mask.tif")).GetGeoTransform()[::3] == (extent[0], extent[3])
    assert result.changed_area == pytest.approx(60 * 40 * PIXEL**2, rel=0.01)


def test_outputs_keep_the_fine_images_rows_and_columns_after_a_shift(scenery, tmp_path):
    images = scenery.write(tmp_path, coarse=np.roll(scenery.coarse, (3, -2), (1, 2)))
    result, energy, _ = detect(*images, tmp_path)
    assert any(note.startswith("Position:") for note in result.notes)
    assert energy.shape == (SIDE, SIDE)


def test_a_district_on_bare_ground_gives_a_mask_and_a_warning(tmp_path):
    rng = np.random.default_rng(2)
    fields = 90 + 8 * rng.standard_normal((3, 10, 10)).repeat(20, 1).repeat(20, 2)
    roofs = 100 + (rng.exponential(30, (3, 25, 25)) * (rng.random((25, 25)) < 0.5)).repeat(8, 1).repeat(8, 2)
    before, after = (image + rng.standard_normal(image.shape) for image in (fields, roofs))
    images = save(tmp_path / "before.tif", before), save(tmp_path / "after.tif", after)
    result = detect(*images, tmp_path, calibrating=Calibrating(skip=["resolution"]))[0]
    assert result.changed_fraction > 0.1
    assert result.verdict == "poor"


@pytest.mark.parametrize(
    "scale, level",
    [({"floor": 1.9, "radius": 2}, 3.515), ({"floor": 1.9, "radius": 2, "clutter": 1.9, "level": None}, 3.61)],
)
def test_an_energy_layer_of_version_1_0_keeps_its_threshold(scale, level, tmp_path):
    """The levels are those that version gave."""
    energy = np.sqrt(np.random.default_rng(0).chisquare(12, (SIDE, SIDE)) / 12)
    energy[:30, :30], energy[100:110, :100] = 9, 2.5
    dataset = gdal.Open(str(save(tmp_path / "energy.tif", energy)), gdal.GA_Update)
    dataset.SetMetadataItem("ROBUST_FUSION_SCALE", json.dumps(scale))
    del dataset
    assert threshold_energy(tmp_path / "energy.tif").threshold == pytest.approx(level, abs=1e-3)
