import os
import zipfile
from collections import Counter

import numpy as np
import pytest
from osgeo import gdal
from robust_fusion.raster import Extras, Image, detect_changes
from robust_fusion.raster.reading import block_cache, source
from robust_fusion.raster.run import running
from scenery import detect


@pytest.fixture
def decoded(monkeypatch):
    """The values that GDAL is asked for, by the file's name."""
    counts, read = Counter(), source.read_bands

    def counted(dataset, numbers, window, by_pixel):
        counts[os.path.basename(dataset.GetDescription())] += window.size * len(numbers)
        return read(dataset, numbers, window, by_pixel)

    monkeypatch.setattr(source, "read_bands", counted)
    return counts


def packed(path, folder, form):
    if form == "zip":
        with zipfile.ZipFile(folder / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(path, "slow.tif")
        return f"/vsizip/{folder}/a.zip/slow.tif"
    options = {"jp2": ["REVERSIBLE=YES", "QUALITY=100"], "tif": ["COMPRESS=LZW"]}[form]
    gdal.Translate(str(folder / f"slow.{form}"), str(path), creationOptions=options)
    return str(folder / f"slow.{form}")


@pytest.fixture
def plain(pair, tmp_path):
    gdal.Translate(str(tmp_path / "plain.tif"), str(pair[1]), outputType=gdal.GDT_UInt16)
    return tmp_path / "plain.tif"


@pytest.mark.parametrize("form", ["jp2", "zip", "tif"])
def test_a_slow_file_is_decoded_once_and_let_go(scenery, pair, plain, tmp_path, decoded, form):
    extras = Extras(report=tmp_path / "report.html")
    expected, slow = detect(pair[0], plain, tmp_path, tile=64, extras=extras)[1], packed(plain, tmp_path, form)
    open_before = set(os.listdir("/proc/self/fd"))
    found = detect(pair[0], slow, tmp_path, tile=64, extras=extras)[1]
    np.testing.assert_array_equal(found, expected)
    assert decoded[os.path.basename(slow)] == scenery.fine.size
    assert len(os.listdir("/proc/self/fd")) <= len(open_before)


def test_the_scratch_file_is_bounded_and_the_map_is_the_same_without_it(
    scenery, pair, plain, tmp_path, decoded, monkeypatch
):
    slow = packed(plain, tmp_path, "tif")
    expected = detect_changes(pair[0], slow)
    monkeypatch.setattr(block_cache, "MOST_BYTES", 1000)
    assert detect_changes(pair[0], slow).changed_fraction == expected.changed_fraction
    assert decoded["slow.tif"] > 3 * scenery.fine.size


def test_the_energy_is_not_decoded_to_threshold_it(pair, tmp_path, decoded):
    assert detect_changes(*pair, tmp_path / "energy.tif", tmp_path / "mask.tif").regions
    assert decoded and "energy.tif" not in decoded


def test_a_dataset_can_be_borrowed_thousands_of_times(plain, tmp_path):
    with running(None) as run:
        slow = Image(packed(plain, tmp_path, "tif")).open().cached_for(run)
        assert sum(slow.examined(lambda dataset: dataset.RasterCount) for _ in range(2000)) == 8000
