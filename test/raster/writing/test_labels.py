"""The kinds and dates of stored energies: `bits` are those of version 2.0, and `v1` those with a file of labels."""

import shutil
from pathlib import Path

import pytest
from osgeo import gdal, ogr
from robust_fusion.raster import InputError, threshold_energy

KINDS = ["water appeared", "vegetation lost"]
DATES = [("2021/02/01", "2021/03/01"), ("2021/03/01", "2021/04/01")]


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(Path(__file__).with_name("energies"), tmp_path / "energies"))


def regions(energy, *fields):
    result = threshold_energy(energy, polygons=energy.with_name("changes.gpkg"))
    store = ogr.Open(str(energy.with_name("changes.gpkg")))
    return [tuple(row.items().get(name) for name in fields) for row in store.GetLayer(0)], result.warnings


def resampled(energy):
    gdal.Translate(str(energy.with_name("warped.tif")), str(energy), width=50, height=50, resampleAlg="bilinear")
    return energy.with_name("warped.tif")


@pytest.mark.parametrize("version", ["bits", "v1"])
def test_a_stored_energy_keeps_its_kinds_and_dates(version, folder):
    assert regions(folder / f"pair_{version}.tif", "kind") == ([(kind,) for kind in KINDS], ())
    dated = [(kind, *dates) for kind, dates in zip(KINDS, DATES)]
    assert regions(folder / f"series_{version}.tif", "kind", "date_prev", "date") == (dated, ())


def test_a_resampled_energy_keeps_them_too(folder):
    dated = [(kind, *dates) for kind, dates in zip(KINDS, DATES)]
    assert regions(resampled(folder / "series_v1.tif"), "kind", "date_prev", "date") == (dated, ())


def test_a_resampled_energy_of_version_2_0_gives_no_kinds_and_says_why(folder):
    rows, warnings = regions(resampled(folder / "pair_bits.tif"), "kind")
    assert rows == [(None,)] * 2 and "resampled" in warnings[0]


def test_the_labels_of_another_run_are_not_taken(folder):
    shutil.copy(folder / "pair_v1.tif.labels.tif", folder / "series_v1.tif.labels.tif")
    rows, warnings = regions(folder / "series_v1.tif", "kind", "date")
    assert rows == [(None, None)] * 2 and "series_v1.tif.labels.tif" in warnings[0]
    with pytest.raises(InputError, match="Copy it there"):
        threshold_energy(folder / "series_v1.tif", date=folder / "date.tif")


def test_an_energy_may_be_renamed_with_its_labels(folder):
    for ending in ("", ".labels.tif"):
        (folder / f"pair_v1.tif{ending}").rename(folder / f"flood.tif{ending}")
    assert regions(folder / "flood.tif", "kind")[0] == [(kind,) for kind in KINDS]
