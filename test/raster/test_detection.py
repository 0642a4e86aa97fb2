import json

import numpy as np
import pytest
from osgeo import gdal
from robust_fusion import raster
from robust_fusion.raster import Calibrating, Extras, Image, InputError, Polygons, Thresholding, detect_changes
from robust_fusion.raster.writing.provenance import VERSION
from scenery import BROAD, CENTRES, SQUARES, TRUTH, box, detect, f1, on_truth_grid, read, response, save

DETECTORS = [
    raster.EdgeAwareFusion(),
    raster.PaperFusion(),
    raster.FusionCva(),
    raster.CoarseCva(),
    raster.IrMad(),
    raster.DegradeSuperresolve(),
    raster.SuperresolveDegrade(),
]
SPECTRA = {"cube": CENTRES[::2], "four": BROAD, "one": [480], "blue": [480, 560, 660], "red": [560, 660, 820]}


@pytest.mark.parametrize("detector", DETECTORS, ids=lambda detector: type(detector).__name__)
def test_every_detector_finds_the_squares_and_tiles_leave_no_seams(pair, tmp_path, detector):
    _, energy, mask = detect(*pair, tmp_path, detector=detector)
    assert energy.shape == ((50, 50) if detector.on_coarse_grid else TRUTH.shape)
    assert (energy.dtype, mask.dtype) == (np.float32, np.uint8)
    assert f1(on_truth_grid(tmp_path / "mask.tif")) > 0.75
    tiled = detect(*pair, tmp_path, detector=detector, tile=64)[1]
    # The published objective is nearly flat in where its spikes lie within a coarse pixel.
    tolerance = 0.05 if isinstance(detector, raster.PaperFusion) else 0.001
    assert (np.abs(tiled - energy) / np.maximum(energy, 1)).max() < tolerance


@pytest.mark.parametrize("tagged", [True, False])
@pytest.mark.parametrize(
    "fine, coarse, ratio",
    [
        ("four", "cube", 1),
        ("four", "four", 1),
        ("four", "four", 4),
        ("one", "one", 1),
        ("one", "one", 3),
        ("one", "cube", 1.5),
        ("cube", "four", 4),
        ("four", "one", 2),
        ("blue", "red", 4),
        ("four", "cube", 25 / 3),
    ],
)
def test_any_pair_works_and_swapping_the_dates_changes_nothing(scenery, tmp_path, fine, coarse, ratio, tagged):
    images = []
    for name, cube, bands, size in (("a", scenery.later, fine, 1), ("b", scenery.earlier, coarse, ratio)):
        seen = scenery.seen(cube, response(SPECTRA[bands]), size, seed=ord(name))
        images.append(save(tmp_path / f"{name}.tif", seen, size, SPECTRA[bands] if tagged else ()))
    _, energy, mask = detect(*images, tmp_path)
    assert f1(mask, TRUTH[: mask.shape[0], : mask.shape[1]]) > 0.8
    np.testing.assert_array_equal(detect(*images[::-1], tmp_path)[1], energy)


def test_a_large_ratio_is_solved_on_blocks(scenery, tmp_path):
    fine = save(tmp_path / "fine.tif", np.kron(scenery.fine, np.ones((1, 5, 5))), 0.2, BROAD)
    detect(scenery.write(tmp_path)[0], fine, tmp_path)
    assert f1(on_truth_grid(tmp_path / "mask.tif")) > 0.9


def test_nothing_is_flagged_where_nothing_changed(scenery, tmp_path):
    before, after = scenery.write(tmp_path, scenery.seen(scenery.earlier, response()))
    assert detect_changes(before, after).changed_fraction == 0
    assert detect_changes(after, after).changed_fraction == 0


def test_the_sample_is_found_without_flagging_its_rare_materials(tmp_path):
    images = tmp_path / "b.tif", tmp_path / "a.tif"
    raster.create_sample(*images, tmp_path / "truth.tif", size=400)
    result, _, mask = detect(*images, tmp_path)
    assert f1(mask, read(tmp_path / "truth.tif") == 1) > 0.87 and not result.warnings


def test_stable_areas_rescue_a_scene_that_mostly_changed(scenery, tmp_path):
    later = scenery.earlier.copy()
    later[:, :, 40:] = 0.6 * later[:, :, 40:] + 900
    images = scenery.write(tmp_path, scenery.seen(later, response()))
    truth = np.broadcast_to(np.arange(200) >= 40, TRUTH.shape)
    stable = Polygons((box(slice(0, 200), slice(0, 34)),))
    unaided = f1(detect(*images, tmp_path)[2], truth)
    assert f1(detect(*images, tmp_path, calibrating=Calibrating(stable=stable))[2], truth) >= max(unaided, 0.95)


def test_unrelated_images_get_a_warning(scenery, tmp_path):
    warnings = detect_changes(*scenery.write(tmp_path, scenery.fine[:, ::-1])).warnings
    assert any("agree nowhere" in warning for warning in warnings)


def test_a_specialist_can_set_the_response_the_blur_and_the_noise(pair, tmp_path):
    np.savetxt(tmp_path / "response.csv", response(), delimiter=",")
    given = Calibrating(tmp_path / "response.csv", blur_width=1.02)
    runs = [detect(*(Image(path, noise=[level]) for path in pair), tmp_path, calibrating=given) for level in (8, 16)]
    assert "as given" in " ".join(runs[0][0].notes) and "1.02 coarse pixels wide" in " ".join(runs[0][0].notes)
    assert [np.median(energy) for _, energy, _ in runs] == pytest.approx([1, 0.5], rel=0.15)
    with pytest.raises(InputError, match="one for each of its 4 bands"):
        detect_changes(pair[0], Image(pair[1], noise=[1, 2]))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_signed_change_and_the_cubes_are_those_that_were_planted(scenery, pair, tmp_path, sign):
    names = "change", "direction", "dominant_band", "latent_before", "latent_after"
    detect_changes(*pair[::sign], extras=Extras(**{name: tmp_path / f"{name}.tif" for name in names}))
    change, angle, band, *cubes = (read(tmp_path / f"{name}.tif") for name in names)
    step = sign * response() @ (scenery.later - scenery.earlier)[:, 70, 80]
    inside = np.s_[..., 68:88, 76:98]
    np.testing.assert_allclose(change[inside].mean((1, 2)), step, atol=25)
    assert np.abs(change[:, :40]).mean() < 8 and (band[inside] == 1).all()
    assert np.isnan(angle[:40]).all() and not np.nan_to_num(band[:40]).any()
    assert angle[inside].mean() == pytest.approx(np.degrees(np.arccos(step.sum() / 2 / np.linalg.norm(step))), abs=3)
    for cube, latent in zip(cubes[::sign], (scenery.earlier, scenery.later)):
        assert np.abs(np.tensordot(response(), cube - latent, 1)[inside]).mean() < 30
    cube = gdal.Open(str(tmp_path / "latent_after.tif"))
    assert float(cube.GetRasterBand(24).GetMetadataItem("wavelength")) == 900


def test_the_minimum_area_is_scene_wide(pair, tmp_path):
    result, _, mask = detect(*pair, tmp_path, thresholding=Thresholding(minimum_area=80_000), tile=16)
    assert result.regions == 1 and mask[SQUARES[0]].mean() > 0.9 and not mask[SQUARES[1]].any()
    assert result.changed_area == 100 * mask.sum() and result.changed_fraction == pytest.approx(mask.mean())


@pytest.mark.parametrize("detector", [DETECTORS[0], DETECTORS[3]])
@pytest.mark.parametrize(
    "choice", [Thresholding(), Thresholding(sensitivity=90, minimum_area=500), Thresholding(value=9)]
)
def test_thresholding_again_gives_the_detectors_own_mask(pair, tmp_path, detector, choice):
    result, _, mask = detect(*pair, tmp_path, detector=detector, thresholding=choice)
    assert raster.threshold_energy(tmp_path / "energy.tif", tmp_path / "again.tif").threshold == result.threshold
    np.testing.assert_array_equal(read(tmp_path / "again.tif"), mask)
    assert raster.threshold_energy(tmp_path / "energy.tif", sensitivity=100).threshold < result.threshold


def test_outputs_record_their_run(pair, tmp_path):
    detect(*pair, tmp_path, thresholding=Thresholding(sensitivity=60))
    for name in ("energy", "mask"):
        tags = gdal.Open(str(tmp_path / f"{name}.tif")).GetMetadata()
        assert json.loads(tags["ROBUST_FUSION_BEFORE"])["path"] == str(pair[0])
        assert json.loads(tags["ROBUST_FUSION_THRESHOLDING"])["sensitivity"] == 60
        assert tags["ROBUST_FUSION_VERSION"] == VERSION
