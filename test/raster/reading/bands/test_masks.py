import numpy as np
import pytest
from robust_fusion.raster import Coverage, Image, detect_changes, write_product
from robust_fusion.raster.reading.survey import survey
from robust_fusion.raster.run import Feedback, Run
from scenery import save


def striped(path, codes, **options):
    """Ten rows of each code, from the top, and the first code below them."""
    rows = np.repeat([*codes, *[codes[0]] * (20 - len(codes))], 10)
    return save(path, rows[:, None].repeat(200, 1), dtype="uint16" if max(codes) > 255 else "uint8", **options)


@pytest.mark.parametrize(
    ("name", "nodata", "clear", "hidden", "is_guess"),
    [
        ("fmask", None, (1, 4, 5), (0, 2, 3), False),
        ("fmask", 0, (1, 4), (2, 3), False),
        ("ga_ls8c_oa_final_fmask", None, (1, 4), (2, 3), False),
        ("python_fmask", None, (1, 4), (2, 3), False),
        ("cfmask", None, (1, 0, 3), (2, 4, 255), False),
        ("HLS.S30.Fmask", None, (0,), (1, 2, 4), False),
        ("Fmask", None, (64, 96, 80), (66, 72), False),
        ("fmask", None, (1, 4), (2, 3), True),
        ("fmask", None, (0, 1, 3), (2, 4), True),
        ("fmask", None, (1, 0), (2, 3, 4), True),
        ("BQA", None, (20480, 20512, 23552), (1, 53248, 28672, 61440), False),
        ("BQA", None, (2720, 3744), (1, 2800, 2976, 6816), False),
        ("QL_QUALITY_CIRRUS", None, (0,), (1, 2, 3), False),
    ],
)
def test_each_code_of_a_mask_hides_what_its_producer_says(name, nodata, clear, hidden, is_guess, scenery, tmp_path):
    save(tmp_path / "image.tif", scenery.fine)
    striped(tmp_path / f"{name}.tif", clear + hidden, nodata=nodata)
    image, run = Image(tmp_path), Run(None)
    source = survey(image, image.open(), run).source
    missing = np.isnan(source.read(source.grid.whole)[0, 5::10, 100])
    assert list(missing[: len(clear + hidden)]) == [False] * len(clear) + [True] * len(hidden)
    assert ["fit two schemes" in warning for warning in run.warnings] == [True] * is_guess


def test_codes_that_fit_two_schemes_are_warned_of_in_areas_to_leave_out_and_in_a_layer(scenery, pair, tmp_path):
    save(tmp_path / "image.tif", scenery.fine)
    mask = striped(tmp_path / "fmask.tif", (1, 2, 3))
    assert "fit two schemes" in detect_changes(*pair, coverage=Coverage(exclude=[mask])).warnings[0]
    feedback, warnings = Feedback(), []
    feedback.warn = warnings.append
    write_product(tmp_path, tmp_path / "layer.vrt", feedback=feedback)
    assert "fit two schemes" in warnings[0]
