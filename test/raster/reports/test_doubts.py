"""What a client is told of the ground that was not analysed, and of the verdict."""

import base64
import re

import numpy as np
import pytest
from osgeo import gdal, ogr
from robust_fusion.raster import Coverage, Extras, Polygons, detect_changes, finish_review
from robust_fusion.raster.reports.not_analysed import write_not_analysed
from scenery import BROAD, NORTH, WEST, box, read, save


def mapped(before, after, folder, **settings):
    extras = Extras(polygons=folder / "p.gpkg", report=folder / "first.html")
    return detect_changes(before, after, folder / "e.tif", extras=extras, **settings)


def finished(folder, **settings):
    result = finish_review(folder / "e.tif", folder / "p.gpkg", report=folder / "last.html", **settings)
    return result, (folder / "last.html").read_text("utf-8")


def outlined_area(folder):
    assert write_not_analysed(folder / "e.tif", folder / "hatching.gpkg")
    dataset = ogr.Open(str(folder / "hatching.gpkg"))
    return sum(feature.geometry().GetArea() for feature in dataset.GetLayer(0))


@pytest.mark.parametrize("cause", ["excluded", "nodata"])
def test_ground_without_a_value_is_hatched_and_measured(scenery, tmp_path, cause):
    fine = scenery.fine.copy()
    fine[:, :40] = np.nan if cause == "nodata" else fine[:, :40]
    exclude = [Polygons((box(*np.s_[0:40, 0:200]),))] * (cause == "excluded")
    mapped(*scenery.write(tmp_path, fine), tmp_path, coverage=Coverage(exclude=exclude))
    area = 100 * np.isnan(read(tmp_path / "e.tif")).sum()
    result, page = finished(tmp_path)
    assert 800_000 <= area == result.not_analysed.area == outlined_area(tmp_path) and not result.not_analysed.beyond
    for text in (page, (tmp_path / "first.html").read_text("utf-8")):
        assert f"{area / 1e4:.1f} ha not analysed" in text and "</span>Not analysed" in text
    (tmp_path / "marks.png").write_bytes(base64.b64decode(re.search('alt="Outlines" src=".*?,(.*?)"', page)[1]))
    is_drawn = read(tmp_path / "marks.png")[3] > 0
    assert is_drawn[:200].mean() == pytest.approx(1 / 3, abs=0.01) and not is_drawn[900:].any()


def test_ground_that_one_image_lacks_is_named_although_the_map_ends_there(scenery, pair, tmp_path):
    gdal.Translate(str(tmp_path / "part.tif"), str(pair[0]), srcWin=[0, 0, 50, 40])
    mapped(tmp_path / "part.tif", pair[1], tmp_path)
    result, page = finished(tmp_path)
    assert result.not_analysed.beyond == outlined_area(tmp_path) == 400 * 2000
    assert "80.0 ha beyond the map&#x27;s edge not analysed" in page

    mapped(*pair, tmp_path, coverage=Coverage((WEST - 500, NORTH - 1000, WEST + 1200, NORTH)))
    assert finished(tmp_path)[0].not_analysed.beyond == pytest.approx(500 * 1000)


def test_a_whole_map_has_no_such_ground(pair, tmp_path):
    first = mapped(*pair, tmp_path)
    result, page = finished(tmp_path)
    assert "not analysed" not in page.lower() and not write_not_analysed(tmp_path / "e.tif", tmp_path / "h.gpkg")
    assert first.verdict_text.startswith(f"Verdict: {result.verdict.grade}. {result.verdict.reason}")


def test_a_poor_verdict_is_handed_over_until_the_regions_are_decided(scenery, pair, tmp_path):
    fine = scenery.fine[:, ::-1].copy()
    fine[:, 20:50, 20:50] += 9000
    fine[:, 120:150, 120:150] += 9000
    first = mapped(pair[0], save(tmp_path / "other.tif", fine, 1, BROAD), tmp_path)
    assert first.verdict == "poor" and first.regions > 1

    def grade_after(statement, **settings):
        gdal.OpenEx(str(tmp_path / "p.gpkg"), gdal.OF_UPDATE).ExecuteSQL(f"UPDATE p SET {statement}")
        result, page = finished(tmp_path, **settings)
        assert ("Verdict: poor" in page) == bool(result.verdict) and page.count(result.cautions[0]) == 1
        return result.verdict and result.verdict.grade

    assert grade_after("review = 'unsure'") == "poor"
    assert grade_after("review = 'real change' WHERE region = 1", accepted_only=True) == "poor"
    assert grade_after("review = 'false alarm' WHERE region > 1") is None
