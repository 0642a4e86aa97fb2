"""Kinds of change, and examples."""

import numpy as np
import pytest
from events import EVENTS, written
from osgeo import ogr
from robust_fusion.raster import KINDS, Extras, InputError, Interest, Polygons, threshold_energy
from scenery import NORTH, PIXEL, WEST, box, detect, read


def points(*places):
    texts = (f"POINT({WEST + PIXEL * (col + 0.5)} {NORTH - PIXEL * (row + 0.5)})" for row, col in places)
    return Polygons(tuple(bytes(ogr.CreateGeometryFromWkt(text).ExportToWkb()) for text in texts), "EPSG:32633")


@pytest.mark.parametrize("fine_is_after", [True, False])
@pytest.mark.parametrize("counts", [False, True])
def test_each_change_gets_its_name(fine_is_after, counts, tmp_path):
    extras = Extras(kinds=tmp_path / "kinds.tif", polygons=tmp_path / "changes.gpkg", report=tmp_path / "report.html")
    result, _, mask = detect(*written(tmp_path, fine_is_after, counts), tmp_path, extras=extras)
    kinds = read(extras.kinds)
    assert np.array_equal(kinds > 0, mask > 0)
    for name, (where, _, _) in EVENTS.items():
        assert (kinds[where] == KINDS.index(name) + 1).mean() > 0.8, name
        assert name in result.notes[-2]
        assert f"<td>{name}</td>" in extras.report.read_text("utf-8")
    store = ogr.Open(str(extras.polygons))
    assert sorted(feature["kind"] for feature in store.GetLayer(0)) == sorted(EVENTS)


def test_ash_is_not_water_without_shortwave_infrared(tmp_path):
    detect(*written(tmp_path, bands=4), tmp_path, extras=Extras(kinds=tmp_path / "kinds.tif"))
    kinds = read(tmp_path / "kinds.tif")
    for event, name in (("burnt", "vegetation lost"), ("water appeared", "water appeared")):
        assert (kinds[EVENTS[event][0]] == KINDS.index(name) + 1).mean() > 0.8


def test_bands_that_cannot_tell_say_so(tmp_path):
    images = written(tmp_path, bands=3)
    result = detect(*images, tmp_path, extras=Extras(kinds=tmp_path / "kinds.tif"))[0]
    assert set(np.unique(read(tmp_path / "kinds.tif"))) <= {0, 6, 7, 8, 9}
    assert any("burnt needs a near infrared band" in note for note in result.notes)
    with pytest.raises(InputError, match="needs a shortwave infrared band"):
        detect(*written(tmp_path, bands=4), tmp_path, interest=Interest(look_for=["burnt"]))


def test_examples_drop_change_like_the_unwanted_and_keep_the_wanted(tmp_path):
    interest = Interest(points((100, 85)), Polygons((box(*EVENTS["vegetation gained"][0]),)))
    result, energy, mask = detect(*written(tmp_path), tmp_path, interest=interest)
    assert mask[EVENTS["burnt"][0]].mean() > 0.9
    assert mask[EVENTS["vegetation gained"][0]].mean() < 0.1
    assert any(note.startswith("Examples: 1 wanted and") for note in result.notes)
    threshold_energy(tmp_path / "energy.tif", tmp_path / "again.tif")
    assert np.array_equal(read(tmp_path / "again.tif"), mask)
    np.testing.assert_allclose(detect(*written(tmp_path), tmp_path, interest=interest, tile=64)[1], energy, 0.05, 0.05)


def test_wanted_examples_find_what_the_first_run_missed(scenery, tmp_path):
    faint = np.s_[20:45, 120:150]
    fine = scenery.fine.copy()
    fine[3][faint] += 14
    images = scenery.write(tmp_path, fine)
    assert detect(*images, tmp_path)[2][faint].mean() < 0.2
    assert detect(*images, tmp_path, interest=Interest(points((26, 126), (32, 135), (38, 143))))[2][faint].mean() > 0.7


def test_examples_that_cannot_be_used_are_counted_and_change_nothing(scenery, tmp_path):
    fine = scenery.fine.copy()
    fine[:, :10, :10] = np.nan
    images = scenery.write(tmp_path, fine)
    plain = detect(*images, tmp_path)[1]
    result, energy, _ = detect(
        *images, tmp_path, interest=Interest(points((-5, 3), (4, 4), (70, 80)), points((70, 80)))
    )
    assert result.warnings == ("Some examples are not used: 1 outside the scene, 2 in contradiction, 1 on nodata.",)
    np.testing.assert_array_equal(energy, plain)
    assert not detect(*images, tmp_path, interest=Interest(points()))[0].warnings
