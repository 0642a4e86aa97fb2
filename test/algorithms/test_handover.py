"""The map sheet, and running twice into the same files."""

import shutil
import subprocess

import numpy as np
import pytest
from downloads import CLOUD, hls
from osgeo import gdal
from scenery import save

core = pytest.importorskip("qgis.core")


def test_the_sheet_is_a_georeferenced_a4_page_whose_texts_stay_texts(run, pair, context, tmp_path):
    first = run("detectchanges", BEFORE=pair[0], AFTER=pair[1], POLYGONS=tmp_path / "changes.gpkg")
    title = "[% 6 * 7 %] <i>$CURRENT_DATE</i> [%'"
    inputs = {"ENERGY": first["ENERGY"], "REVIEWED": first["POLYGONS"]}
    done = run("finish", context, TITLE=title, SHEET=tmp_path / "sheet.pdf", **inputs)
    assert done["CHANGED_AREA"] == first["CHANGED_AREA"]
    layout = context.project().layoutManager().layoutByName(title)
    size = layout.pageCollection().page(0).pageSize()
    assert (size.width(), size.height()) == (297, 210)
    assert title in [item.currentText() for item in layout.items() if isinstance(item, core.QgsLayoutItemLabel)]
    sheet = gdal.Open(str(tmp_path / "sheet.pdf"))
    assert "UTM zone 33N" in sheet.GetProjection() and 399_000 < sheet.GetGeoTransform()[0] < 400_000


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs Poppler")
def test_ground_that_was_left_out_is_hatched_and_the_sheet_has_the_doubts_and_own_kinds(pair, context, tmp_path):
    import processing

    cloud = save(tmp_path / "cloud.tif", np.indices((200, 200))[0] < 40)
    outputs = {"ENERGY": str(tmp_path / "e.tif"), "MASK": str(tmp_path / "m.tif"), "POLYGONS": str(tmp_path / "p.gpkg")}
    inputs = {"BEFORE": str(pair[0]), "AFTER": str(pair[1]), "EXCLUDE": [str(cloud)]}
    processing.runAndLoadResults("robustfusion:detectchanges", {**inputs, **outputs})
    (hatching,) = context.project().mapLayersByName("Not analysed: about 80.0 ha")
    assert context.project().layerTreeRoot().findLayer(hatching).isVisible()
    assert hatching.renderer().symbol().symbolLayer(1).layerType() == "LinePatternFill"
    assert core.QgsRasterLayer(outputs["MASK"]).renderer().nodataColor().alpha() > 0

    (polygons,) = [layer for layer in context.project().mapLayers().values() if "p.gpkg" in layer.source()]
    polygons.startEditing()
    polygons.changeAttributeValue(1, polygons.fields().indexOf("kind"), "Slide [% 6 * 7 %]")
    sheet = str(tmp_path / "sheet.pdf")
    processing.run("robustfusion:finish", {"ENERGY": outputs["ENERGY"], "REVIEWED": polygons, "SHEET": sheet})
    polygons.rollBack()
    text = subprocess.check_output(["pdftotext", sheet, "-"], text=True)
    assert "80.0 ha not analysed" in text and "Not analysed\n" in text and "Verdict: good" in text
    assert text.count("Slide [% 6 * 7 %]") == 1


def test_unsaved_columns_of_any_type_pass_through_and_a_filter_deletes_nothing(run, pair, context, tmp_path):
    from qgis.PyQt.QtCore import QByteArray, QDate, QDateTime, QTime, QVariant

    first = run("detectchanges", BEFORE=pair[0], AFTER=pair[1], POLYGONS=tmp_path / "p.gpkg")
    layer = core.QgsVectorLayer(first["POLYGONS"])
    values = {
        "Seen": (QVariant.Bool, False),
        "People": (QVariant.LongLong, 2**40),
        "Day": (QVariant.Date, QDate(2024, 5, 6)),
        "When": (QVariant.DateTime, QDateTime(QDate(2024, 5, 6), QTime(7, 8, 9))),
        "Photo": (QVariant.ByteArray, QByteArray(b"\x00\xff")),
    }
    layer.startEditing()
    for name, (kind, value) in values.items():
        layer.addAttribute(core.QgsField(name, kind))
        layer.changeAttributeValue(2, layer.fields().indexOf(name), value)
    run("threshold", ENERGY=first["ENERGY"], REVIEWED=layer, THRESHOLD=1e6, POLYGONS=tmp_path / "next.gpkg")
    written = core.QgsVectorLayer(str(tmp_path / "next.gpkg"))
    (row,) = written.getFeatures()
    assert {name: (written.fields().field(name).type(), row[name]) for name in values} == values

    layer.rollBack()
    layer.setSubsetString("region = 1")
    run("threshold", ENERGY=first["ENERGY"], REVIEWED=layer, POLYGONS=tmp_path / "all.gpkg")
    written = core.QgsVectorLayer(str(tmp_path / "all.gpkg"))
    assert [row["review"] for row in written.getFeatures()] == ["not checked"] * 2


def test_a_layer_shows_the_result_of_a_second_run_into_its_file(run, pair, context, tmp_path):
    path, middle = tmp_path / "mask.tif", core.QgsPointXY(400_850, 5_799_220)
    energy = run("detectchanges", BEFORE=pair[0], AFTER=pair[1], MASK=path)["ENERGY"]
    layer = context.project().addMapLayer(core.QgsRasterLayer(str(path)))
    assert layer.dataProvider().sample(middle, 1)[0] == 1
    run("threshold", context, ENERGY=energy, THRESHOLD=1e6, MASK=path)
    assert layer.dataProvider().sample(middle, 1)[0] == 0


def test_dates_in_the_names_tell_before_from_after(pair, context):
    from robust_fusion.algorithms.common.layers import likely_pair

    for names in (("2021-05-01", "20200101"), ("20200101", "2021-05-01")):
        context.project().clear()
        layers = [context.project().addMapLayer(core.QgsRasterLayer(str(p), name)) for p, name in zip(pair, names)]
        assert likely_pair(context.project()) == [each.id() for each in sorted(layers, key=lambda each: each.name())]


def test_the_sample_series_gets_readable_dates_that_the_temporal_controller_follows(run, tmp_path):
    run("sampledata", SIZE=240, SERIES=tmp_path / "series")
    images = sorted(map(str, (tmp_path / "series").glob("*.tif")))
    found = run("detectseries", IMAGES=images, DATE=tmp_path / "date.tif", POLYGONS=tmp_path / "changes.gpkg")
    dates = core.QgsRasterLayer(found["DATE"])
    classes = {each.label: each.value for each in dates.renderer().classes()}
    assert (classes["2024-06-15"], classes["2024-08-15"]) == (20240615, 20240815)
    polygons = core.QgsVectorLayer(found["POLYGONS"])
    polygons.loadDefaultStyle()  # as Processing does; on opening, QGIS first sets its own guess
    assert polygons.temporalProperties().isActive() and polygons.temporalProperties().startField() == "date"
    assert next(polygons.getFeatures())["date"].toString("yyyy-MM-dd") == "2024-08-15"


def test_a_folder_opens_as_a_named_layer_without_its_clouds_and_can_be_finished(run, scenery, pair, context, tmp_path):
    import processing

    folder = tmp_path / "download"
    folder.mkdir()
    processing.runAndLoadResults(
        "robustfusion:openproduct", {"INPUT": str(hls(scenery, folder)), "OUTPUT": "TEMPORARY_OUTPUT"}
    )
    (layer,) = context.project().mapLayersByName("download")
    picture = layer.renderer().block(1, layer.extent(), 200, 200).image()
    assert CLOUD[30, 140] and picture.pixelColor(140, 30).alpha() == 0 and picture.pixelColor(40, 130).alpha() == 255

    first = run("detectchanges", BEFORE=pair[0], AFTER=folder, POLYGONS=tmp_path / "changes.gpkg")
    run("finish", context, ENERGY=first["ENERGY"], REVIEWED=first["POLYGONS"], SHEET=tmp_path / "sheet.pdf")
    assert all(each.isValid() for each in context.project().mapLayers().values())
