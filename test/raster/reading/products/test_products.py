"""Products as they are downloaded."""

import shutil
import tarfile
import zipfile

import numpy as np
import pytest
from downloads import CLOUD, LANDSAT, clouded, hls, landsat, planetscope, sentinel_1c
from hypothesis import given, strategies as st
from osgeo import gdal
from robust_fusion.raster import Coverage, Image, InputError, OutputError, detect_changes, write_product
from robust_fusion.raster.limits import MAX_MEMBERS, MAX_TEXT_BYTES
from robust_fusion.raster.reading.band_tags import describe_bands
from robust_fusion.raster.reading.bands.names import iso_date
from robust_fusion.raster.reading.products.metadata import Metadata
from scenery import BROAD, detect, f1, save


def names(image):
    return [band.name for band in describe_bands(image.open())]


def packed(folder, kind):
    return shutil.make_archive(str(folder), kind, folder)


def check_map(mask):
    assert (mask[CLOUD] == 255).all()
    assert (mask[~CLOUD] == 255).mean() < 0.03
    assert f1(mask) > 0.9


@pytest.mark.parametrize("write", [sentinel_1c, hls, planetscope])
def test_the_later_image_as_a_product_has_its_clouds_left_out(write, scenery, pair, tmp_path):
    (tmp_path / "<a> & 'b'").mkdir()
    product = write(scenery, tmp_path / "<a> & 'b'")
    result, _, mask = detect(pair[0], product, tmp_path)
    check_map(mask)
    assert any("leaves out 4.3%" in note for note in result.notes)
    assert "Dates: before unknown, after 2020-08-21." in result.notes
    assert (detect(pair[0], Image(product, keep_clouds=True), tmp_path)[2][CLOUD] == 1).mean() > 0.9


@pytest.mark.parametrize("form", ["folder", "metadata", "tar", "gztar", "zip"])
def test_landsat_in_any_form(form, scenery, pair, tmp_path):
    metadata = landsat(scenery, tmp_path / "scene")
    path = {"folder": metadata.parent, "metadata": metadata}.get(form) or packed(metadata.parent, form)
    assert names(Image(path)) == ["B2", "B3", "B4", "B5"]
    check_map(detect(path, pair[1], tmp_path)[2])
    assert gdal.Open(str(tmp_path / "mask.tif")).GetMetadataItem("ROBUST_FUSION_DATE_BEFORE") == "2019-12-01"


@pytest.mark.parametrize(
    ("mask", "flags"),
    [("BQA", (2720, 2800)), ("BQA", (2720, 2976)), ("pixel_qa", (322, 328)), ("SCL_20m", (6, 10)), ("Fmask", (96, 72))],
)
def test_a_producers_mask_can_be_given_as_areas_to_leave_out(mask, flags, scenery, tmp_path):
    flagged = save(tmp_path / f"scene_{mask}.tif", np.take(flags, CLOUD), dtype="uint16")
    images = scenery.write(tmp_path, clouded(scenery, BROAD))
    check_map(detect(*images, tmp_path, coverage=Coverage(exclude=[flagged]))[2])


def test_a_users_own_mask_is_not_decoded_for_its_name(scenery, tmp_path):
    own = save(tmp_path / "clouds_from_SCL.tif", CLOUD, dtype="uint8")
    check_map(detect(*scenery.write(tmp_path, clouded(scenery, BROAD)), tmp_path, coverage=Coverage(exclude=[own]))[2])


def test_another_resolution_or_the_panchromatic_band_can_be_chosen(scenery, tmp_path):
    safe = sentinel_1c(scenery, tmp_path)
    assert names(Image(safe, resolution="medium")) == ["B5", "B8A"]
    assert names(Image(landsat(scenery, tmp_path / "scene"), resolution="panchromatic")) == ["B8"]
    with pytest.raises(InputError, match="no panchromatic band"):
        Image(safe, resolution="panchromatic").open()


def test_any_folder_with_a_file_for_each_band(scenery, pair, tmp_path):
    (tmp_path / "bands").mkdir()
    for number, band in zip((1, 2, 3, 10), scenery.fine):
        save(tmp_path / f"bands/band{number}.tif", band)
    assert names(Image(tmp_path / "bands")) == ["band1", "band2", "band3", "band10"]
    assert f1(detect(pair[0], tmp_path / "bands", tmp_path)[2]) > 0.9


def test_a_stack_of_every_file_keeps_just_the_reflective_bands(scenery, pair, tmp_path):
    files = sorted(map(str, landsat(scenery, tmp_path / "scene").parent.glob("*.TIF")))
    gdal.BuildVRT(str(tmp_path / "stack.vrt"), files, separate=True, resolution="lowest").FlushCache()
    notes = detect(tmp_path / "stack.vrt", pair[1], tmp_path)[0].notes
    assert "stack.vrt: left out bands 1 (panchromatic); 2 (mask); 7 (thermal)." in notes


def test_dates_in_the_wrong_order_get_a_warning(scenery, tmp_path):
    result = detect(sentinel_1c(scenery, tmp_path), landsat(scenery, tmp_path / "scene"), tmp_path)[0]
    assert any("is the later one" in warning for warning in result.warnings)


def test_the_virtual_raster_has_wavelengths_scale_date_and_mask(scenery, tmp_path):
    write_product(landsat(scenery, tmp_path / "scene"), tmp_path / "layer.vrt")
    layer = gdal.Open(str(tmp_path / "layer.vrt"))
    blue = layer.GetRasterBand(1)
    assert (blue.GetMetadataItem("wavelength"), blue.GetScale(), blue.GetOffset()) == ("482.0", 2.75e-5, -0.2)
    assert layer.GetMetadataItem("ACQUISITION_DATE") == "2019-12-01"
    assert np.array_equal(blue.GetMaskBand().ReadAsArray() == 0, CLOUD[::4, ::4])


def test_no_output_may_replace_a_part_of_a_product(scenery, pair, tmp_path):
    metadata = landsat(scenery, tmp_path / "scene")
    for part in ("SR_B3", "QA_PIXEL"):
        with pytest.raises(OutputError, match="overwrite the input"):
            detect_changes(metadata, pair[1], metadata.with_name(f"{LANDSAT}_{part}.TIF"))


def test_if_nothing_is_left_the_mask_is_named(scenery, pair, tmp_path):
    with pytest.raises(InputError, match=r"its mask \(QA_PIXEL\)"):
        detect(landsat(scenery, tmp_path / "scene", flags=(22280, 22280)), pair[1], tmp_path)


def test_two_scenes_in_a_folder_are_told_apart_by_their_metadata(scenery, tmp_path):
    first = landsat(scenery, tmp_path / "scenes")
    landsat(scenery, tmp_path / "scenes", LANDSAT.replace("20191201", "20200101"))
    assert len(names(Image(first))) == 4
    with pytest.raises(InputError, match="2 dates"):
        Image(first.parent).open()


def test_a_cut_archive_is_refused_with_the_missing_part(scenery, tmp_path):
    folder = landsat(scenery, tmp_path / "scene").parent
    whole = packed(folder, "tar")
    with tarfile.open(whole) as archive:
        member = archive.getmember(f"./{LANDSAT}_SR_B4.TIF")
    with open(whole, "rb") as file:
        data = file.read()
    for length, part in ((member.offset_data + 100, "damaged in .*SR_B4"), (member.offset, "follows .*SR_B3")):
        (tmp_path / "cut.tar").write_bytes(data[:length])
        with pytest.raises(InputError, match=part):
            Image(tmp_path / "cut.tar").open()
    with open(packed(folder, "zip"), "rb") as file:
        (tmp_path / "cut.zip").write_bytes(file.read()[:-300])
    with pytest.raises(InputError, match="list of files at its end is missing"):
        Image(tmp_path / "cut.zip").open()


def test_archives_past_the_limits_are_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "many.zip", "w") as archive:
        for number in range(MAX_MEMBERS + 1):
            archive.writestr(str(number), "")
    with pytest.raises(InputError, match="more than 5,000 files"):
        Image(tmp_path / "many.zip").open()
    with zipfile.ZipFile(tmp_path / "long.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("MTD_MSIL2A.xml", " " * (MAX_TEXT_BYTES + 1))
    with pytest.raises(InputError, match="metadata may have at most"):
        Image(tmp_path / "long.zip").open()


def test_real_metadata_as_text_and_as_xml(scenes):
    for path in (scenes / "products/landsat8_colombia").glob("*_MTL.*"):
        metadata = Metadata(path.read_text())
        assert (metadata.date, metadata.scaling("B1")) == ("2019-12-01", (2.75e-5, -0.2))
    metadata = Metadata(next(scenes.glob("products/*.SAFE/MTD_MSIL2A.xml")).read_text())
    assert (metadata.date, metadata.scaling("B8A")) == ("2023-08-21", (1e-4, -0.1))


KEYS = (
    "DATE_ACQUIRED",
    "PRODUCT_START_TIME",
    "REFLECTANCE_MULT_BAND_4",
    "REFLECTANCE_ADD_BAND_4",
    "QUANTIFICATION_VALUE",
)
values = st.text(max_size=12) | st.floats().map(str) | st.dates().map(str)


@given(st.lists(st.tuples(st.sampled_from(["{0} = {1}\n", "<{0}>{1}</{0}>"]), st.sampled_from(KEYS), values)))
def test_any_metadata_gives_sound_values_or_none(entries):
    metadata = Metadata("".join(form.format(key, value) for form, key, value in entries))
    assert iso_date(metadata.date) == metadata.date
    scaling = metadata.scaling("B4")
    assert scaling is None or (np.isfinite(scaling).all() and scaling[0] != 0)
