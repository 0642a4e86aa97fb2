import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st
from osgeo import gdal
from robust_fusion.raster import Calibrating, Extras, InputError, detect_changes
from robust_fusion.raster.reading.text.calibration_file import parse_calibration
from scenery import detect, f1

VERSION_1 = Path(__file__).parents[2] / "calibration_v1.json"
VERSION_2 = VERSION_1.with_name("calibration_v2.json")
VERSION_3 = VERSION_1.with_name("calibration_v3.json")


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


def test_a_calibration_of_format_version_2_opens_whole(scenery, tmp_path):
    text = VERSION_2.read_text()
    assert json.loads(parse_calibration(text, "c").to_json()) == json.loads(text)
    gamma_coded = scenery.write(tmp_path, np.round(255 * ((scenery.fine - 500) / 3000).clip(0, 1) ** (1 / 2.2)))
    result, _, mask = detect(*gamma_coded, tmp_path, calibrating=Calibrating(saved=VERSION_2))
    assert f1(mask) > 0.9
    assert not result.warnings


def declared(paths, zero):
    for path in paths:
        dataset = gdal.Open(str(path), gdal.GA_Update)
        for number in range(dataset.RasterCount):
            dataset.GetRasterBand(number + 1).SetScale(1e-4)
            dataset.GetRasterBand(number + 1).SetOffset(-1e-4 * zero)
    return paths


def test_a_calibration_of_format_version_3_opens_whole_and_holds_under_any_offset(scenery, pair, tmp_path):
    text, saved = VERSION_3.read_text(), Calibrating(saved=VERSION_3)
    assert json.loads(parse_calibration(text, "c").to_json()) == json.loads(text)
    _, expected, mask = detect(*pair, tmp_path, calibrating=saved)
    raised = declared(scenery.write(tmp_path, scenery.fine + 1000, scenery.coarse + 1000), 1000)
    np.testing.assert_allclose(detect(*raised, tmp_path, calibrating=saved)[1], expected, 0.02, 0.02)
    assert f1(mask) > 0.9


def test_an_earlier_calibration_is_still_applied_to_the_stored_values(scenery, pair, tmp_path):
    saved = Calibrating(saved=VERSION_1)
    expected = detect(*pair, tmp_path, calibrating=saved)[1]
    assert np.array_equal(detect(*declared(scenery.write(tmp_path), 300), tmp_path, calibrating=saved)[1], expected)


values = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=6,
)


@given(st.data(), values)
def test_any_damage_gives_a_sound_calibration_or_our_own_error(data, value):
    record = place = json.loads(data.draw(st.sampled_from([VERSION_1, VERSION_2, VERSION_3])).read_text())
    key = data.draw(st.sampled_from(sorted(place)))
    while isinstance(place[key], dict) and data.draw(st.booleans()):
        place = place[key]
        key = data.draw(st.sampled_from(sorted(place)))
    place[key] = value
    with suppress(InputError):
        found = parse_calibration(json.dumps(record), "c").calibration
        assert found.noise.floor > 0 and np.isfinite(found.fine.matrix).all()
