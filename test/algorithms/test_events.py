"""Find images and Map an event, through QGIS's own network."""

import json

import pytest
from catalogues import DAY, scene, stub
from checkout import Profile
from scenery import read

core = pytest.importorskip("qgis.core")

INPUTS = {"EXTENT": "400500,401500,5798500,5799500 [EPSG:32633]", "DATE": DAY}


def test_an_area_and_a_date_give_a_map_of_that_area_on_the_command_line(tmp_path):
    with stub(tmp_path, [scene(tmp_path, day) for day in ("2024-06-01", "2024-07-05", "2024-07-20")]) as address:
        outputs = {"FOLDER": tmp_path / "images", "MASK": tmp_path / "mask.tif"}
        done = Profile(tmp_path / "home").run(
            "robustfusion:mapevent", "--json", CATALOGUE_URL=address, LOOK_FOR=2, **INPUTS, **outputs
        )
    results = json.loads(done.stdout)["results"]
    assert (results["DATE_BEFORE"], results["DATE_AFTER"]) == ("2024-07-05", "2024-07-20")
    assert read(outputs["MASK"]).shape == (100, 100) and read(results["AFTER"]).shape == (6, 200, 200)
    assert results["CHANGED_AREA"] == pytest.approx(35 * 35 * 100, 0.1)


def test_credentials_from_the_store_go_to_the_catalogues_host_alone(run, tmp_path):
    store, account = core.QgsApplication.authManager(), core.QgsAuthMethodConfig("Basic")
    account.setName("test")
    account.setConfigMap({"username": "user", "password": "word"})
    assert store.setMasterPassword("secret", True) and store.storeAuthenticationConfig(account)[0]
    (tmp_path / "other").mkdir()
    with stub(tmp_path / "other", []) as other:
        elsewhere = json.loads(json.dumps(scene(tmp_path / "other", "2024-07-20")).replace("HERE", other))
        with stub(tmp_path, [scene(tmp_path, "2024-07-05"), elsewhere]) as address:
            run("findimages", CATALOGUE_URL=address, AUTHENTICATION=account.id(), FOLDER=tmp_path / "images", **INPUTS)
    assert "/search Basic dXNlcjp3b3Jk" in (tmp_path / "log.txt").read_text()
    assert "Basic" not in (tmp_path / "other/log.txt").read_text()


@pytest.mark.parametrize(("manner", "words"), [("closed", "needs an account"), ("huge", "32 MB")])
def test_a_refusal_reaches_the_user(run, tmp_path, manner, words):
    with stub(tmp_path, [], manner) as address, pytest.raises(core.QgsProcessingException, match=words):
        run("findimages", CATALOGUE_URL=address, FOLDER=tmp_path / "images", **INPUTS)
