"""No output replaces an image that an energy records."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from robust_fusion import raster
from robust_fusion.raster.writing.recorded import read_recorded, recorded_files
from scenery import TRUTH, save

FIXTURES = Path(__file__).with_name("review")


def refused(call, path):
    held = Path(path).read_bytes()
    with pytest.raises(raster.OutputError, match="an input of the run that made this map"):
        call(path)
    return Path(path).read_bytes() == held


def test_no_tool_writes_over_the_images_their_parts_or_the_masks_of_a_run(scenery, pair, tmp_path):
    before, after = scenery.write(tmp_path)
    gdal.Translate(str(tmp_path / "after.vrt"), str(after))
    cloud, truth = save(tmp_path / "cloud.tif", np.zeros((200, 200))), save(tmp_path / "truth.tif", TRUTH)
    energy, polygons = tmp_path / "e.tif", tmp_path / "p.gpkg"
    settings = {"coverage": raster.Coverage(exclude=[cloud]), "extras": raster.Extras(polygons=polygons)}
    raster.detect_changes(before, tmp_path / "after.vrt", energy, **settings)
    calls = (
        lambda path: raster.threshold_energy(energy, path),
        lambda path: raster.threshold_energy(energy, curve=path),
        lambda path: raster.finish_review(energy, polygons, kinds=path, images=pair),
        lambda path: raster.evaluate(energy, truth, errors=path),
    )
    assert all(refused(call, path) for call in calls for path in (before, after, cloud))


def test_nor_over_any_date_of_a_series(tmp_path):
    raster.create_sample_series(tmp_path / "dates", size=120)
    images = sorted((tmp_path / "dates").glob("*.tif"))
    raster.detect_series(images, tmp_path / "e.tif")
    assert all(refused(lambda path: raster.threshold_energy(tmp_path / "e.tif", date=path), each) for each in images)


@pytest.mark.parametrize("release", ["unsealed", "seal_v1"])
def test_nor_over_images_that_have_moved_along_with_a_stored_energy(scenery, tmp_path, release):
    energy = shutil.copy(FIXTURES / release / "energy.tif", tmp_path)
    before, after = scenery.write(tmp_path)
    assert {Path(path) for path in recorded_files(energy)} == {before, after}
    assert refused(lambda path: raster.threshold_energy(energy, path), after)


def test_the_correlation_is_read_where_it_was_stored():
    old, new = (read_recorded(raster.Image(FIXTURES / name / "energy.tif").open()) for name in ("unsealed", "seal_v1"))
    assert (old.grounds.correlation, old.can_be_judged) == (None, False)
    assert 0.9 < new.grounds.correlation <= 1 and new.can_be_judged
