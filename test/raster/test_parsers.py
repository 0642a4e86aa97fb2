import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st
from robust_fusion.raster import Calibrating, Extras, Image, InputError, detect_changes
from robust_fusion.raster.bands import survey
from robust_fusion.raster.calibration_file import parse_calibration
from robust_fusion.raster.provenance import provenance
from robust_fusion.raster.response import parse_table, read_response, response_from_table
from robust_fusion.raster.run import Run
from robust_fusion.raster.wavelengths import find_passbands
from scenery import BROAD, CENTRES, detect, f1, response

VERSION_1 = Path(__file__).with_name("calibration_v1.json")


@pytest.mark.parametrize(
    "tags, name, centre, width",
    [
        ({"wavelength": "665", "wavelength_units": "Nanometers", "fwhm": "30"}, "", 665, 30),
        ({"wavelength": "0.665", "wavelength_units": "Nanometers", "fwhm": "0.03"}, "", 665, 30),
        ({"WAVELENGTH": "6.65e-7", "BANDWIDTH": "30"}, "", 665, 30),
        ({"CENTRAL_WAVELENGTH_UM": "0.665", "FWHM_UM": "0.030"}, "", 665, 30),
        ({"CENTRAL_WAVELENGTH_UM": "0.665", "wavelength": "664.6"}, "", 664.6, None),
        ({"wavelength": "6650", "wavelength units": "Angstroms"}, "", 665, None),
        ({"wavelength": "12500", "wavelength_units": "Wavenumber"}, "", 800, None),
        ({"wavelength": "620-670nm"}, "", 645, 50),
        ({"center_wavelength": "0.443", "wavelength": "0.435-0.451 &mu;m"}, "", 443, 16),
        ({"wavelength": "664.5nm (S2A) / 665nm (S2B)"}, "", 664.5, None),
        ({"NETCDF_DIM_wavelength": "1650"}, "", 1650, None),
        ({}, "band 1 (0.455400 Micrometers)", 455.4, None),
        ({}, "Red 0,63 – 0,69 µm", 660, 60),
        ({}, "B4_665nm", 665, None),
        ({}, "B4, 10 m, central wavelength 665 nm", 665, None),
        ({}, "Band 3 - 660 nm", 660, None),
        ({}, "B04_10m", None, None),
        ({}, "sur_refl 500 m", None, None),
        ({}, "Band 400", None, None),
        ({"wavelength": "1"}, "", None, None),
    ],
)
def test_wavelengths_are_found(tags, name, centre, width):
    (band,) = find_passbands([tags], [name])
    assert ((band.centre, band.width) if band else (None, None)) == pytest.approx((centre, width))


words = st.sampled_from([*"0123456789.,-e ", "nm", "µm", "m", " to ", "&mu;", "1e99", "wavenumber", "٣"])
phrases = st.text() | st.lists(words).map("".join)


@given(st.dictionaries(st.sampled_from(["wavelength", "fwhm", "wavelength_units", "description"]), phrases), phrases)
def test_any_tags_give_an_optical_wavelength_or_none(tags, name):
    (band,) = find_passbands([tags], [name])
    assert band is None or (30 < band.centre <= 20_000 and (band.width is None or band.width > 0))


@pytest.fixture(scope="module")
def images(pair):
    return [survey(Image(path), Image(path).open(), Run(None)) for path in pair[::-1]]


def curves(factor=1):
    grid = np.arange(400, 950, 2.0) + 1
    return np.c_[grid * factor, np.abs(grid[:, None] - BROAD) <= 30]


def lines(table, separator=",", mark="."):
    return [separator.join(f"{value:.6g}".replace(".", mark) for value in row) for row in table]


STYLES = {
    "plain": lambda table: "\n".join(lines(table)).encode(),
    "byte-order mark": lambda table: "\r\n".join(lines(table)).encode("utf-8-sig"),
    "UTF-16": lambda table: "\n".join(lines(table, "\t")).encode("utf-16"),
    "UTF-16 without a mark": lambda table: "\n".join(lines(table)).encode("utf-16-be"),
    "decimal commas": lambda table: "\n".join(lines(table, ";", ",")).encode(),
    "spaces": lambda table: "\n".join(lines(table, "  ")).encode(),
    "titled": lambda table: "\n\n".join(["Réponse 2024, v2", "µm,B1,B2", *lines(table), ",,,"]).encode("cp1252"),
    "labelled": lambda table: "\n".join(f'"row {n}",{line},checked,' for n, line in enumerate(lines(table))).encode(),
    "turned": lambda table: "\n".join(lines(table.T)).encode(),
}


@pytest.mark.parametrize("style", STYLES)
def test_a_response_reads_the_same_however_it_was_saved(images, tmp_path, style):
    found = []
    for table in (response(), curves(), curves(1e-3)):
        (tmp_path / "response.csv").write_bytes(STYLES[style](table))
        found.append(read_response(tmp_path / "response.csv", *images))
    np.testing.assert_allclose(found[0], response(), atol=1e-6)
    np.testing.assert_allclose(found[1], found[2], atol=1e-6)
    np.testing.assert_allclose(found[1] @ CENTRES, BROAD, atol=2)


@pytest.mark.parametrize(
    "text, message",
    [
        ("\n".join(lines(response(), ",", ",")), "decimal marks"),
        ("1,2\n3,four\n", "line 2: 'four'"),
        ("1,2\n3,4\n", "needs 4 rows.*24 columns"),
        ("400,1\nn/a,2\n600,1\n", "line 2: 'n/a'"),
        ("nothing here", "no table"),
        ("0," * 6_000_000, "larger than 10 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_an_unclear_response_says_why(images, tmp_path, text, message):
    (tmp_path / "response.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_response(tmp_path / "response.csv", *images)


cells = st.sampled_from(["0", "1", "0,5", "0.5", "500", "600", "700", "", "x", "1e999", '"', "-2"])
tables = st.builds(
    lambda rows, separator: "\n".join(map(separator.join, rows)),
    st.lists(st.lists(cells, min_size=4, max_size=5), max_size=6),
    st.sampled_from(",;\t "),
)


@given(st.text() | tables, st.booleans())
def test_any_text_gives_a_response_or_our_own_error(images, text, with_fine):
    with suppress(InputError):
        found = response_from_table(parse_table(text, "t"), "t", images[0] if with_fine else None, images[1])
        assert found.shape[1] == 24 and np.isfinite(found).all()


def test_a_saved_calibration_repeats_the_run_and_warns_on_other_units(scenery, pair, tmp_path):
    energy = detect(*pair, tmp_path, extras=Extras(calibration=tmp_path / "c.json"))[1]
    saved = Calibrating(saved=tmp_path / "c.json")
    result, again, _ = detect(*pair[::-1], tmp_path, calibrating=saved)
    assert np.array_equal(again, energy) and not result.warnings
    assert (
        "fits this pair poorly"
        in detect_changes(*scenery.write(tmp_path, 2 * scenery.fine), calibrating=saved).warnings[0]
    )
    with pytest.raises(InputError, match="made for bands 1-4"):
        detect_changes(*scenery.write(tmp_path, scenery.fine[:3]), calibrating=saved)


def test_a_calibration_of_format_version_1_opens_whole(pair, tmp_path):
    text = VERSION_1.read_text()
    assert json.loads(parse_calibration(text, "c").to_json()) == json.loads(text)
    assert f1(detect(*pair, tmp_path, calibrating=Calibrating(saved=VERSION_1))[2]) > 0.9
    with pytest.raises(InputError, match="Update the plugin"):
        parse_calibration(json.dumps({**json.loads(text), "version": 99}), "c")


values = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=6,
)


@given(st.data(), values)
def test_any_damage_gives_a_sound_calibration_or_our_own_error(data, value):
    record = place = json.loads(VERSION_1.read_text())
    key = data.draw(st.sampled_from(sorted(place)))
    while isinstance(place[key], dict) and data.draw(st.booleans()):
        place = place[key]
        key = data.draw(st.sampled_from(sorted(place)))
    place[key] = value
    with suppress(InputError):
        found = parse_calibration(json.dumps(record), "c").calibration
        assert found.noise.floor > 0 and np.isfinite(found.fine.matrix).all()


def test_metadata_holds_no_credentials():
    tags = provenance("", before=Image("/vsicurl/https://name:word@example.org/a.tif?signature=1"))
    assert json.loads(tags["ROBUST_FUSION_BEFORE"])["path"] == "/vsicurl/https://example.org/a.tif"
