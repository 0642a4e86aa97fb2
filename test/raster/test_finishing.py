"""Verdicts and drawings: kept through another threshold, never overwritten, and made into the final map."""

import csv
import subprocess
import sys

import numpy as np
import pytest
from checkout import ROOT
from osgeo import gdal, ogr
from robust_fusion.raster import (
    Extras,
    Heading,
    InputError,
    OutputError,
    finish_review,
    threshold_energy,
)
from robust_fusion.raster.writing.staging import staged
from scenery import SQUARES, box, detect, read

DRAWN = np.s_[10:20, 10:40]


def rows(path):
    dataset = ogr.Open(str(path))
    return [feature.items() for feature in dataset.GetLayer(0)]


@pytest.fixture
def run(pair, tmp_path):
    """The larger square is accepted, the other rejected, and a third region drawn in."""
    detect(*pair, tmp_path, extras=Extras(polygons=tmp_path / "changes.gpkg"))
    dataset = gdal.OpenEx(str(tmp_path / "changes.gpkg"), gdal.OF_UPDATE)
    layer = dataset.GetLayer(0)
    for feature, review in zip(list(layer), ("real change", "false alarm")):
        feature["review"] = review
        layer.SetFeature(feature)
    drawn = ogr.Feature(layer.GetLayerDefn())
    drawn.SetGeometry(ogr.CreateGeometryFromWkb(box(*DRAWN)))
    drawn["kind"] = "built"
    layer.CreateFeature(drawn)
    return tmp_path / "energy.tif", tmp_path / "changes.gpkg"


def test_the_final_map_and_all_its_figures_agree(run, tmp_path):
    outputs = {"kinds": tmp_path / "kinds.tif", "areas": tmp_path / "areas.csv", "report": tmp_path / "report.html"}
    heading = Heading("<b>Flood</b>", "A & B", "2020-01-02")
    for _ in range(2):
        finished = finish_review(*run, tmp_path / "final.tif", tmp_path / "final.gpkg", heading=heading, **outputs)
    expected = read(tmp_path / "mask.tif")
    expected[120:, 130:], expected[DRAWN] = 0, 1
    assert np.array_equal(read(tmp_path / "final.tif"), expected)
    assert (read(tmp_path / "kinds.tif")[DRAWN] == 9).all()
    area = 100 * expected.sum()
    with outputs["areas"].open() as file:
        assert sum(float(row["area_m2"]) for row in csv.DictReader(file)) == finished.changed_area == area
    assert sum(row["area_m2"] for row in rows(tmp_path / "final.gpkg")) == area
    report = outputs["report"].read_text("utf-8")
    for text in (
        "1 accepted and 1 rejected",
        "The reviewer added 1 region.",
        f"{area:,.0f} m²",
        "&lt;b&gt;Flood",
        "2020-01-02",
    ):
        assert text in report
    assert "operator" not in report and "sensitivity" not in report


def test_another_threshold_keeps_verdicts_and_drawings(run, tmp_path):
    result = threshold_energy(
        run[0], None, tmp_path / "new.gpkg", sensitivity=60, reviewed=run[1], curve=tmp_path / "curve.csv"
    )
    assert sorted(str(row["review"]) for row in rows(tmp_path / "new.gpkg")) == ["false alarm", *["real change"] * 2]
    _, level, area = np.loadtxt(tmp_path / "curve.csv", delimiter=",", skiprows=1)[60]
    assert level == pytest.approx(result.threshold, 1e-4) and area == pytest.approx(result.changed_area, 0.05)


def test_no_run_overwrites_a_review(run, tmp_path):
    before = run[1].read_bytes()
    with pytest.raises(OutputError, match="holds a review"):
        threshold_energy(run[0], None, run[1])
    assert run[1].read_bytes() == before


def test_without_its_images_the_report_is_still_made(run, tmp_path):
    dataset = gdal.Open(str(run[0]), gdal.GA_Update)
    dataset.SetMetadataItem("ROBUST_FUSION_BEFORE", '{"path": "gone.tif"}')
    del dataset
    finished = finish_review(*run, report=tmp_path / "report.html", accepted_only=True)
    assert "not found" in finished.warnings[0] and finished.changed_area > 100 * np.ones((200, 200))[SQUARES[0]].size


def test_a_date_must_be_a_date():
    with pytest.raises(InputError, match="YYYY-MM-DD"):
        Heading(date_after="3 May")


KILLED = """
import os, sys
sys.path.insert(0, {scripts!r})
import checkout
checkout.load_package()
from robust_fusion.raster.writing.staging import staged
with staged({{"a": sys.argv[1]}}):
    os._exit(0)
"""


def test_the_folder_of_a_killed_run_is_cleared_and_that_of_a_live_one_is_not(tmp_path):
    with staged({"a": tmp_path / "live.txt"}) as live:
        subprocess.run([sys.executable, "-c", KILLED.format(scripts=str(ROOT / "scripts")), tmp_path / "x"], check=True)
        assert len(list(tmp_path.glob(".robust-fusion-*"))) == 2
        with staged({"a": tmp_path / "other.txt"}):
            pass
        assert list(tmp_path.glob(".robust-fusion-*")) == [live.slots["a"].scratch]
