"""What the weighing of a scene's readings does to its map, its log and its verdict."""

import re

import numpy as np
import pytest
from events import CENTRES, WATER, dates
from robust_fusion.raster import Calibrating, CoarseCva, Extras, Image, Interest, Polygons
from scenery import Scenery, box, detect, f1, read, save

ROWS, COLS = np.indices((200, 200))
CLEARING = np.s_[20:50, 150:180]


def pair(folder, edit):
    """Two dates of one sensor and one ground, but for an `edit` of the later."""
    earlier = dates()[0]
    images = Scenery.seen(earlier), Scenery.seen(edit(earlier.copy()), seed=1)
    return [save(folder / f"{number}.tif", image, 1, CENTRES) for number, image in enumerate(images)]


def weight_of(name, result):
    log = next(note for note in result.notes if note.startswith("Readings"))
    return float(re.search(rf"{name}[^;(]* ([\d.]+) \(", log)[1])


def flooded(cube):
    cube[:, (60 + 10 * np.sin(COLS / 9) < ROWS) & (ROWS < 145)] = WATER[:, None]
    cube[:, CLEARING[0], CLEARING[1]] = 4000
    return cube


def clouded(cube):
    cover = np.clip(1.4 - np.hypot(ROWS - 100, COLS - 60) / 22, 0, 1)
    cube[:, CLEARING[0], CLEARING[1]] = 6000
    return cube + cover * (np.array([6000, 6000, 6000, 6200, 4000])[:, None, None] - cube)


def test_a_flood_leads_and_a_clear_change_of_another_kind_is_mapped_beside_it(tmp_path):
    result, _, mask = detect(*pair(tmp_path, flooded), tmp_path)
    assert weight_of("water appeared", result) == 1 and weight_of("rare change", result) < 1
    assert mask[75:140].mean() > 0.99 and mask[CLEARING].mean() > 0.95 and mask[:45, :140].mean() < 0.001
    assert result.verdict == "good"


def test_tiles_of_several_readings_leave_no_seams(tmp_path):
    whole, tiled = (detect(*pair(tmp_path, flooded), tmp_path, tile=tile)[2] for tile in (1024, 64))
    assert (whole != tiled).mean() < 0.001


def test_stable_areas_rule_out_the_readings_that_flag_them(tmp_path):
    """The user knows that the water is no change, as it would be with a reservoir that is filled every year."""
    stable = Calibrating(stable=Polygons((box(slice(80, 140), slice(0, 200)), box(slice(0, 50), slice(0, 140)))))
    result = detect(*pair(tmp_path, flooded), tmp_path, calibrating=stable)[0]
    assert "water appeared" not in next(note for note in result.notes if note.startswith("Readings"))
    assert "areas known to be unchanged" not in result.verdict_text


def test_an_empty_map_is_not_good_while_another_reading_finds_change(tmp_path):
    result = detect(*pair(tmp_path, flooded), tmp_path, interest=Interest(look_for=["burnt"]))[0]
    assert (result.regions, result.verdict) == (0, "fair")
    assert "what to look for" not in result.verdict_text


def test_a_scene_without_change_is_empty_and_good(tmp_path):
    result = detect(*pair(tmp_path, lambda cube: cube), tmp_path)[0]
    assert (result.regions, result.verdict) == (0, "good")


@pytest.mark.parametrize("options", [{}, {"detector": CoarseCva()}], ids=["default", "WC"])
def test_a_cloud_is_not_analysed_and_a_white_roof_is_a_change(options, tmp_path):
    result, _, mask = detect(*pair(tmp_path, clouded), tmp_path, **options)
    assert (mask[85:115, 45:75] == 255).all() and (mask == 255).mean() < 0.12
    assert (mask[CLEARING] == 1).mean() > 0.95
    assert any("1.tif shows cloud" in warning for warning in result.warnings)


def test_a_cloud_that_is_kept_is_a_change(tmp_path):
    images = [Image(path, keep_clouds=True) for path in pair(tmp_path, clouded)]
    assert (detect(*images, tmp_path)[2][85:115, 45:75] == 1).all()


def test_the_energy_holds_no_kinds_in_its_lowest_bits(tmp_path):
    images = pair(tmp_path, flooded)
    plain = detect(*images, tmp_path)[1]
    assert not (tmp_path / "energy.tif.labels.tif").exists()
    named = detect(*images, tmp_path, extras=Extras(kinds=tmp_path / "kinds.tif"))[1]
    assert np.array_equal(plain, named) and (tmp_path / "energy.tif.labels.tif").exists()


@pytest.mark.parametrize(
    "folder, least",
    [("whole/flood_radar/ombria_0342/whole_0350", 0.85), ("survey/fire/hurst_2025/calfire_hurst", 0.9)],
)
def test_a_real_flood_and_a_real_fire_are_mapped_unasked(folder, least, scenes, tmp_path):
    result, _, mask = detect(scenes / folder / "t1.tif", scenes / folder / "t2.tif", tmp_path)
    truth = read(scenes / folder / "truth.tif")
    assert f1(np.where(truth == 255, 255, mask), truth == 1) > least
    assert result.verdict == "good"
