"""Addresses in the forms, and their signatures, which must stay out of the project."""

import json
import shutil
from pathlib import Path

import pytest
from osgeo import gdal
from scenery import TRUTH, save
from web_server import served

core = pytest.importorskip("qgis.core")
SECRET = "Hush123"


@pytest.fixture
def web(pair, tmp_path):
    """Gives the signed address of a file in the test's folder."""
    shutil.copy(pair[1], tmp_path)
    with served(tmp_path) as address:
        yield lambda name: f"/vsicurl/{address}/well/{name}?sig={SECRET}"


def saved(project, folder):
    project.write(str(folder / "project.qgs"))
    return (folder / "project.qgs").read_text("utf-8")


def test_every_kind_of_layer_field_takes_an_address(run, pair, web, tmp_path):
    local = run("detectchanges", BEFORE=pair[0], AFTER=pair[1], ENERGY=tmp_path / "e.tif", POLYGONS=tmp_path / "p.gpkg")
    save(tmp_path / "truth.tif", TRUTH)
    assert run("detectchanges", BEFORE=pair[0], AFTER=web("after.tif"))["CHANGED_AREA"] == local["CHANGED_AREA"]
    assert run("finish", ENERGY=web("e.tif"), REVIEWED=web("p.gpkg"))["CHANGED_AREA"] == local["CHANGED_AREA"]
    maps = [web("e.tif"), core.QgsRasterLayer(local["MASK"])]
    assert run("evaluate", MAPS=maps, TRUTH=web("truth.tif"))["AUC"] > 0.99


def test_the_record_forgets_the_signature_and_a_layer_gives_it_back(context, pair, web, tmp_path):
    import processing
    from robust_fusion.algorithms.common.layer_tree import runs_in
    from robust_fusion.algorithms.project import record

    project, address = context.project(), web("after.tif")
    layer = project.addMapLayer(core.QgsRasterLayer(address, address.rpartition("/")[2]))
    outputs = {"ENERGY": str(tmp_path / "e.tif"), "MASK": str(tmp_path / "m.tif")}
    processing.runAndLoadResults("robustfusion:detectchanges", {"BEFORE": str(pair[0]), "AFTER": layer.id(), **outputs})
    project.removeMapLayer(layer)
    (group,) = runs_in(project).values()
    assert SECRET not in saved(project, tmp_path) and record.record_of(group)["parameters"]["AFTER"] == address

    record._whole.clear()  # as in a new session
    assert record.record_of(group)["withheld"] == [address.partition("?")[0]]
    project.addMapLayer(core.QgsRasterLayer(address, "again"))
    assert record.record_of(group)["parameters"]["AFTER"] == address and not record.record_of(group)["withheld"]


def test_the_sheet_shows_a_signed_image_without_keeping_its_address(run, context, pair, web, tmp_path):
    first = run("detectchanges", BEFORE=pair[0], AFTER=web("after.tif"), POLYGONS=tmp_path / "p.gpkg")
    inputs = {"ENERGY": first["ENERGY"], "REVIEWED": first["POLYGONS"], "AFTER": web("after.tif")}
    run("finish", context, SHEET=tmp_path / "sheet.pdf", **inputs)
    assert SECRET not in saved(context.project(), tmp_path)
    (picture,) = context.project().mapLayersByName("after")
    colours = gdal.Open(picture.source()).ReadAsArray()
    assert colours.shape == (4, 200, 200) and colours[0].std() > 30 and colours[3].min() == 255


def test_records_of_all_versions_open_whole(context):
    from robust_fusion.algorithms.project.record import RECORD, record_of, set_record

    old, new, latest = (
        json.loads(Path(__file__).with_name(f"record_v{number}.json").read_text()) for number in (1, 2, 3)
    )
    group = context.project().layerTreeRoot().addGroup("run")
    for stored in (new, latest):
        group.setCustomProperty(RECORD, json.dumps(stored))
        assert record_of(group) == stored
    group.setCustomProperty(RECORD, json.dumps(old))
    set_record(group, record_of(group))
    assert json.loads(group.customProperty(RECORD)) == {**new, "version": 3}
    assert record_of(group) == {**old, "withheld": []}
