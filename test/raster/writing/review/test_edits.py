"""Every way of editing polygons is a review: it passes through threshold and finish, and is not overwritten.

`unsealed` holds files of the first release, and `seal_v1` the first files with a seal. Each has five regions.
"""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, ogr
from robust_fusion.raster import (
    Extras,
    OutputError,
    create_sample_series,
    detect_changes,
    detect_series,
    finish_review,
    threshold_energy,
)
from scenery import box, read, save

FIXTURES = Path(__file__).parent


@pytest.fixture(params=["unsealed/changes.gpkg", "unsealed/changes.geojson", "seal_v1/changes.gpkg", "new.shp"])
def stored(request, tmp_path):
    """An energy and its polygons."""
    folder, _, name = request.param.rpartition("/")
    shutil.copytree(FIXTURES / (folder or "seal_v1"), tmp_path, dirs_exist_ok=True)
    if not folder:
        threshold_energy(tmp_path / "energy.tif", polygons=tmp_path / name)
    return tmp_path / "energy.tif", tmp_path / name


@pytest.fixture
def sealed(tmp_path):
    shutil.copytree(FIXTURES / "seal_v1", tmp_path, dirs_exist_ok=True)
    return tmp_path / "energy.tif", tmp_path / "changes.gpkg"


def rows(path):
    dataset = ogr.Open(str(path))
    return [{**feature.items(), "outline": feature.geometry().Clone()} for feature in dataset.GetLayer(0)]


def edit(path, change, region=2):
    dataset = gdal.OpenEx(str(path), gdal.OF_UPDATE)
    layer = dataset.GetLayer(0)
    change(layer, next(feature.GetFID() for feature in list(layer) if feature["region"] == region))


def setting(**values):
    def change(layer, key):
        for name in values:
            if layer.FindFieldIndex(name, True) < 0:
                layer.CreateField(ogr.FieldDefn(name))
        feature = layer.GetFeature(key)
        for name, value in values.items():
            feature[name] = value
        layer.SetFeature(feature)

    return change


def delete(layer, key):
    layer.DeleteFeature(key)


def move_a_vertex(layer, key):
    feature = layer.GetFeature(key)
    ring = feature.geometry().GetGeometryRef(0)
    ring.SetPoint_2D(2, ring.GetX(2) + 3, ring.GetY(2) + 2)
    layer.SetFeature(feature)


def draw(layer, _):
    drawn = ogr.Feature(layer.GetLayerDefn())
    drawn.SetGeometry(ogr.CreateGeometryFromWkb(box(*np.s_[60:70, 130:150])))
    layer.CreateFeature(drawn)


EDITS = {
    "verdict": setting(review="unsure"),
    "kind": setting(kind="built"),
    "own kind": setting(kind="Landslide"),
    "confidence": setting(confidence="low"),
    "note": setting(notes="visité"),
    "outline": move_a_vertex,
    "drawing": draw,
    "deletion": delete,
}


def test_untouched_polygons_are_no_review(stored, tmp_path):
    energy, polygons = stored
    result = threshold_energy(energy, polygons=tmp_path / "next.gpkg", value=1e6, reviewed=polygons)
    assert rows(tmp_path / "next.gpkg") == [] and result.warnings == ()
    threshold_energy(energy, polygons=polygons, value=1e6)
    assert rows(polygons) == []


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_is_not_overwritten_and_outlasts_a_threshold_that_finds_nothing(stored, tmp_path, name):
    energy, polygons = stored
    earlier = rows(polygons)
    edit(polygons, EDITS[name])
    edited = rows(polygons)
    with pytest.raises(OutputError, match="holds a review"):
        threshold_energy(energy, polygons=polygons)

    threshold_energy(energy, polygons=tmp_path / "strict.gpkg", value=1e6, reviewed=polygons)
    threshold_energy(energy, polygons=tmp_path / "stricter.gpkg", value=2e6, reviewed=tmp_path / "strict.gpkg")
    (kept,) = rows(tmp_path / "stricter.gpkg")
    expected = {
        "drawing": {**edited[-1], "review": "real change"},
        "deletion": {**earlier[1], "review": "false alarm"},
    }.get(name, edited[1])
    assert kept["outline"].SymDifference(expected["outline"]).GetArea() == 0
    assert all(kept.get(key) == expected.get(key) for key in ("review", "kind", "confidence", "notes"))
    assert kept["area_m2"] == pytest.approx(kept["outline"].GetArea(), rel=0.01)
    with pytest.raises(OutputError, match="holds a review"):
        threshold_energy(energy, polygons=tmp_path / "stricter.gpkg")


@pytest.mark.parametrize("extension", ["gpkg", "shp", "geojson", "fgb", "gml", "sqlite", "tab", "csv", "kml"])
def test_the_seal_of_any_format_is_intact_until_the_file_is_edited(sealed, tmp_path, extension):
    path = tmp_path / f"out.{extension}"
    for _ in range(2):
        threshold_energy(sealed[0], polygons=path)
    threshold_energy(sealed[0], polygons=tmp_path / "fewer" / path.name, minimum_area=30_000)
    for file in (tmp_path / "fewer").iterdir():
        if not file.name.endswith(".aux.xml") and extension != "gpkg":
            shutil.copy(file, tmp_path)
    if extension == "gpkg":
        edit(path, delete, 3)
    with pytest.raises(OutputError, match="holds a review"):
        threshold_energy(sealed[0], polygons=path)


def test_no_other_output_takes_the_place_of_a_review(sealed):
    edit(sealed[1], EDITS["note"])
    with pytest.raises(OutputError, match="holds a review"):
        threshold_energy(sealed[0], curve=sealed[1])


def test_the_stored_seal_beside_a_geojson_file_is_read(sealed, pair, tmp_path):
    detect_changes(*pair, extras=Extras(polygons=tmp_path / "changes.geojson"))
    assert len(rows(tmp_path / "changes.geojson")) == 2


def test_unsealed_polygons_are_replaced_only_if_their_energy_shows_them_untouched(pair, tmp_path):
    shutil.copytree(FIXTURES / "unsealed", tmp_path, dirs_exist_ok=True)
    extras = Extras(polygons=tmp_path / "changes.gpkg")
    with pytest.raises(OutputError, match="may hold a review"):
        detect_changes(*pair, extras=extras)
    detect_changes(*pair, tmp_path / "energy.tif", extras=extras)
    assert len(rows(tmp_path / "changes.gpkg")) == 2


def test_the_last_region_and_ground_cut_from_a_region_stay_out(sealed, tmp_path):
    def shrink(layer, key):
        feature = layer.GetFeature(key)
        feature.SetGeometry(ogr.CreateGeometryFromWkb(box(*np.s_[70:80, 80:90])))
        layer.SetFeature(feature)

    edit(sealed[1], shrink, 1)
    edit(sealed[1], delete, 5)
    expected = finish_review(*sealed).changed_area
    result = threshold_energy(sealed[0], polygons=tmp_path / "next.gpkg", reviewed=sealed[1])
    assert "2 deleted regions" in result.warnings[0]
    assert finish_review(sealed[0], tmp_path / "next.gpkg").changed_area == expected


def test_the_parts_around_a_drawing_are_not_taken_for_edits(sealed, tmp_path):
    def draw_across(layer, _):
        drawn = ogr.Feature(layer.GetLayerDefn())
        drawn.SetGeometry(ogr.CreateGeometryFromWkb(box(*np.s_[55:100, 84:88])).Buffer(3))
        layer.CreateFeature(drawn)

    edit(sealed[1], draw_across)
    threshold_energy(sealed[0], polygons=tmp_path / "cut.gpkg", reviewed=sealed[1])
    assert len(rows(tmp_path / "cut.gpkg")) == 7
    threshold_energy(sealed[0], polygons=tmp_path / "none.gpkg", value=1e6, reviewed=tmp_path / "cut.gpkg")
    assert [row["region"] for row in rows(tmp_path / "none.gpkg")] == [None]


def test_edits_are_told_by_the_energy_that_the_polygons_name(sealed, tmp_path):
    edit(sealed[1], delete)
    other = gdal.Translate(str(tmp_path / "other.tif"), str(sealed[0]), scaleParams=[[0, 1, 0, 1.1]])
    del other
    threshold_energy(tmp_path / "other.tif", polygons=tmp_path / "next.gpkg", value=1e6, reviewed=sealed[1])
    assert [row["review"] for row in rows(tmp_path / "next.gpkg")] == ["false alarm"]

    edit(sealed[1], setting(kind="landslide"), 1)
    sealed[0].unlink()
    result = threshold_energy(tmp_path / "other.tif", polygons=tmp_path / "last.gpkg", value=1e6, reviewed=sealed[1])
    assert (
        "landslide" in [row["kind"] for row in rows(tmp_path / "last.gpkg")]
        and "cannot be traced" in result.warnings[-1]
    )


OWN = {
    "Field notes": (ogr.OFTString, '=1+1 "é"'),
    "date": (ogr.OFTString, "last spring"),
    "Order": (ogr.OFTInteger, 0),
    "households": (ogr.OFTInteger64, 2**40 + 1),
    "depth": (ogr.OFTReal, 1.25),
    "visited": (ogr.OFTDate, "2024/05/06"),
    "called_at": (ogr.OFTDateTime, "2024/05/06 07:08:09"),
}


def add_columns(layer, key):
    for name, (kind, _) in OWN.items():
        layer.CreateField(ogr.FieldDefn(name, kind))
    layer.CreateField(ogr.FieldDefn("photo", ogr.OFTBinary))
    feature = layer.GetFeature(key)
    for name, (_, value) in OWN.items():
        feature.SetField(name, value)
    feature.SetFieldBinaryFromHexString("photo", "00FF10")
    layer.SetFeature(feature)


def test_own_columns_keep_their_names_types_and_values(sealed, tmp_path):
    edit(sealed[1], add_columns)
    threshold_energy(sealed[0], polygons=tmp_path / "next.gpkg", sensitivity=40, reviewed=sealed[1])
    finish_review(sealed[0], tmp_path / "next.gpkg", polygons=tmp_path / "final.gpkg", report=tmp_path / "r.html")
    dataset = ogr.Open(str(tmp_path / "final.gpkg"))
    feature = list(dataset.GetLayer(0))[1]
    assert {name: (feature.GetFieldType(name), feature.GetField(name)) for name in OWN} == OWN
    assert bytes(feature.GetFieldAsBinary("photo")) == b"\x00\xff\x10"

    shapefile = finish_review(*sealed, polygons=tmp_path / "final.shp")
    assert "Field notes" in shapefile.warnings[-1] and rows(tmp_path / "final.shp")[1]["called_at"].endswith("07:08:09")
    finish_review(*sealed, polygons=tmp_path / "final.csv")
    assert rows(tmp_path / "final.csv")[1]["Field notes"] == '\'=1+1 "é"'


def test_a_kind_of_ones_own_is_in_the_polygons_the_raster_the_table_and_the_report(sealed, tmp_path):
    edit(sealed[1], setting(kind="=<b>Slide"))
    edit(sealed[1], setting(kind="=<B>slide "), 3)
    paths = {"polygons": "f.gpkg", "kinds": "k.tif", "areas": "a.csv", "report": "r.html"}
    finished = finish_review(*sealed, **{key: tmp_path / name for key, name in paths.items()})
    area = sum(row["area_m2"] for row in rows(sealed[1])[1:3])
    assert [row["kind"] for row in rows(tmp_path / "f.gpkg")][1:3] == ["=<b>Slide"] * 2
    assert finished.kind_areas["=<b>Slide"] == area == 100 * (read(tmp_path / "k.tif") == 10).sum()
    assert gdal.Open(str(tmp_path / "k.tif")).GetMetadataItem("CLASS_10") == "=<b>Slide"
    assert ["'=<b>Slide", f"{area:.1f}"] in [
        row[:2] for row in csv.reader((tmp_path / "a.csv").read_text().splitlines())
    ]
    report = (tmp_path / "r.html").read_text("utf-8")
    assert "</span>=&lt;b&gt;Slide" in report and "<b>" not in report


@pytest.mark.parametrize("name", ["verdict", "kind", "note", "outline", "deletion"])
def test_finished_polygons_are_replaced_until_they_are_edited(sealed, tmp_path, name):
    edit(sealed[1], setting(review="real change"), 1)
    for _ in range(2):
        finish_review(*sealed, polygons=tmp_path / "final.gpkg")
    edit(tmp_path / "final.gpkg", EDITS[name])
    with pytest.raises(OutputError, match="holds a review"):
        finish_review(*sealed, polygons=tmp_path / "final.gpkg")
    threshold_energy(sealed[0], polygons=tmp_path / "next.gpkg", value=1e6, reviewed=tmp_path / "final.gpkg")
    assert len(rows(tmp_path / "next.gpkg")) == 2


def test_a_region_drawn_on_ground_that_was_not_analysed_is_kept_with_a_warning(tmp_path):
    energy = np.zeros((100, 200))
    energy[10:20, 10:20], energy[50:, 100:] = 5, np.nan
    paths = save(tmp_path / "e.tif", energy), tmp_path / "p.gpkg"
    threshold_energy(paths[0], polygons=paths[1], value=2)
    edit(paths[1], draw, 1)
    finished = finish_review(*paths, polygons=tmp_path / "f.gpkg")
    assert [row["area_m2"] for row in rows(tmp_path / "f.gpkg")] == [
        10_000,
        0,
    ] and "gains no area" in finished.warnings[-1]


def test_a_corrected_date_of_a_series_is_a_review(tmp_path):
    create_sample_series(tmp_path / "dates", size=240)
    paths = tmp_path / "e.tif", tmp_path / "p.gpkg"
    assert detect_series(sorted((tmp_path / "dates").glob("*.tif")), paths[0], polygons=paths[1]).regions > 1
    edit(paths[1], setting(date="2024-07-01"))
    threshold_energy(paths[0], polygons=tmp_path / "next.gpkg", value=1e6, reviewed=paths[1])
    finish_review(paths[0], tmp_path / "next.gpkg", polygons=tmp_path / "final.gpkg")
    assert [row["date"] for row in rows(tmp_path / "final.gpkg")] == ["2024/07/01"]
