"""From the files that people have to the dates of a series."""

import shutil
import zipfile

import numpy as np
import pytest
from osgeo import gdal
from robust_fusion.raster import Image, InputError
from robust_fusion.raster.reading.bands.spellings import cf_date, dates_in
from robust_fusion.raster.reading.survey import survey
from robust_fusion.raster.run import Run
from robust_fusion.raster.series.acquisitions import acquisitions_of
from scenery import NORTH, PIXEL, WEST, save

DAYS = ["2021-03-05", "2021-03-15", "2021-03-25"]


def image(path, names=("B02", "B03", "B04", "B08"), left=0, values=None):
    values = np.random.default_rng(len(str(path))).uniform(100, 900, (len(names), 20, 20)) if values is None else values
    dataset = gdal.Open(str(save(path, values, transform=(WEST + left * PIXEL, PIXEL, 0, NORTH, 0, -PIXEL))), 1)
    for number, name in enumerate(names, 1):
        dataset.GetRasterBand(number).SetDescription(name)
    return path


def found(paths, dates=()):
    acquisitions = acquisitions_of([Image(path) for path in paths], dates, Run(None))
    return [(each.source.date, len(each.source.bands), each.source.grid.shape[1]) for each in acquisitions]


def test_tiles_are_mosaicked_bands_are_stacked_and_copies_count_once(tmp_path):
    paths = [image(tmp_path / f"S2A_{tile}_{DAYS[0]}.tif", left=left) for tile, left in (("33UUU", 0), ("33UVU", 15))]
    paths += [image(tmp_path / f"S2A_{DAYS[1]}_{band}.tif", [""]) for band in ("B02", "B03", "B04")]
    paths += [
        image(tmp_path / f"{DAYS[2]}.tif"),
        shutil.copy(tmp_path / f"{DAYS[2]}.tif", tmp_path / f"{DAYS[2]} (1).tif"),
    ]
    expected = [(DAYS[0], 4, 35), (DAYS[1], 3, 20), (DAYS[2], 4, 20)]
    assert found(paths) == found([tmp_path]) == expected
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in paths:
            archive.write(path, f"inner/{path.name}")
    assert found([tmp_path / "all.zip"]) == expected


def test_two_sensors_of_one_day_stay_two_looks(tmp_path):
    paths = [image(tmp_path / f"{DAYS[0]}_a.tif"), image(tmp_path / f"{DAYS[0]}_b.tif", ["red", "nir"])]
    assert sorted(found(paths)) == [(DAYS[0], 2, 20), (DAYS[0], 4, 20)]


def test_a_file_with_some_bands_for_each_date_is_a_series(tmp_path):
    names = [f"{day.replace('-', '')}_{band}" for day in DAYS for band in ("B4", "B8")]
    assert found([image(tmp_path / "stack.tif", names)]) == [(day, 2, 20) for day in DAYS]


@pytest.mark.parametrize(
    "pattern", ["fire20200101_%Y%m%d", "ndvi_%Y_%j", "%d%b%Y", "%B %d, %Y", "%d-%m-%Y", "%m.%d.%Y"]
)
def test_dates_are_read_as_people_spell_them(pattern, tmp_path):
    paths = [image(tmp_path / f"{np.datetime64(day).item():{pattern}}.tif") for day in DAYS]
    assert [date for date, _, _ in found(paths)] == DAYS


def test_a_doubtful_date_is_named_and_a_list_settles_it(tmp_path):
    paths = [image(tmp_path / f"0{day}-03-2021.tif") for day in (1, 2, 4)]
    with pytest.raises(InputError, match=r"01-03-2021\.tif may be 2021-03-01 or 2021-01-03"):
        found(paths)
    assert [date for date, _, _ in found(paths, ["2021-3-5", "2021-3-15", "2021-03-25", ""])] == DAYS
    assert dates_in("tile_1234_567.tif") == []


def test_a_time_axis_counts_from_its_own_start():
    assert cf_date("36", "hours since 2021-3-1 12:00:00") == "2021-03-03"
    assert cf_date("36", "days since 2021-3-1", "360_day") == ""


@pytest.mark.parametrize("keep_clouds", [False, True])
def test_snow_is_hidden_like_cloud(keep_clouds, tmp_path):
    values = np.random.default_rng(0).uniform(100, 900, (4, 20, 20))
    values[3] = np.where(np.arange(20) < 5, 11, 4)
    path = image(tmp_path / f"{DAYS[0]}.tif", ["B02", "B03", "B04", "SCL"], values=values)
    (each,) = acquisitions_of([Image(path, keep_clouds=keep_clouds)], (), Run(None))
    read = survey(each.image, each.source, Run(None)).source.read(each.source.grid.whole)
    assert np.isfinite(read[:, :, :5]).all() == keep_clouds and np.isfinite(read[:, :, 8:]).all()
