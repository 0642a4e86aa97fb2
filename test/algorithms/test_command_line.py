import csv
import json

import pytest
from checkout import ROOT, Profile
from scenery import f1, read


@pytest.fixture(scope="module")
def profile(tmp_path_factory):
    return Profile(tmp_path_factory.mktemp("profile"))


def test_qgis_process_gives_files_and_numbers(profile, pair, tmp_path):
    folder = tmp_path / "Überflutung 变化"
    outputs = {"ENERGY": folder / "energy.tif", "MASK": folder / "mask.tif", "LATENT_AFTER": folder / "cube.tif"}
    done = profile.run(
        "robustfusion:detectchanges", "--json", BEFORE=pair[0], AFTER=pair[1], AFTER_BANDS="1,2,4", **outputs
    )
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout[done.stdout.index("{") :])["results"]
    assert f1(read(outputs["MASK"])) > 0.9 and results["CHANGED_AREA"] == 100 * read(outputs["MASK"]).sum()


def test_a_refusal_is_a_non_zero_exit_without_a_traceback(profile, pair):
    done = profile.run("robustfusion:detectchanges", BEFORE=pair[0], AFTER=pair[1], ENERGY=pair[0])
    assert done.returncode > 0 and "would overwrite the input" in done.stderr and "Traceback" not in done.stderr


def test_the_example_model_lists_the_large_changes(profile, pair, tmp_path):
    outputs = {"large:Polygons": tmp_path / "large.gpkg", "table:Areas": tmp_path / "areas.csv"}
    model = ROOT / "processing_provider" / "areas_of_change.model3"
    done = profile.run(str(model), BEFORE=pair[0], AFTER=pair[1], AREA=80_000, **outputs)
    assert done.returncode == 0, done.stderr
    with open(tmp_path / "areas.csv") as file:
        assert [float(row["area_m2"]) for row in csv.DictReader(file)] == pytest.approx([32 * 34 * 100], rel=0.1)
