"""Field conditions on a scene whose change is known: the map stays the same, and the log says what was done."""

import json
import re

import numpy as np
import pytest
from benchmark_data import Case
from osgeo import gdal
from robust_fusion.raster import CORRECTIONS, Calibrating, Extras, InputError, IrMad, SuperresolveDegrade, fuse
from robust_fusion.raster.solving import overview
from scenery import (
    BROAD,
    CENTRES,
    NORTH,
    PIXEL,
    SIDE,
    TRUTH,
    WEST,
    detect,
    f1,
    on_truth_grid,
    read,
    response,
    save,
)
from scipy import ndimage

ROWS, COLS = np.indices((SIDE, SIDE)) / SIDE
CORRECTED = ("Position:", "Tone:", "Clipping:", "Light:", "Seam:", "True resolution:")


@pytest.fixture(scope="module")
def ground(scenery):
    """The two images, with as much noise as real ones of two dates have."""
    rng = np.random.default_rng(1)
    return scenery.fine, scenery.coarse + 15 * rng.standard_normal(scenery.coarse.shape)


def written(folder, fine, coarse, ratio=4, east=0, north=0):
    transform = WEST + east, PIXEL * ratio, 0, NORTH + north, 0, -PIXEL * ratio
    return save(folder / "before.tif", coarse, ratio, CENTRES, transform=transform), save(
        folder / "after.tif", fine, 1, BROAD
    )


def run(folder, fine, coarse, truth=TRUTH, ratio=4, east=0, north=0, **options):
    """The F1, the corrections in the log by their first word, and the warnings."""
    result = detect(*written(folder, fine, coarse, ratio, east, north), folder, **options)[0]
    said = {note.split(":")[0]: note for note in result.notes if note.startswith(CORRECTED)}
    return f1(on_truth_grid(folder / "mask.tif"), truth), said, result.warnings


def displaced(image, down, right):
    places = np.indices(image.shape[1:]) + np.array([down, right])
    return np.array([ndimage.map_coordinates(band, places, cval=np.nan) for band in image])


def turned(image, degrees=3):
    rows, cols = np.indices(image.shape[1:]) - (image.shape[1] - 1) / 2
    return displaced(image, -np.radians(degrees) * cols, np.radians(degrees) * rows)


def bent(image):
    rows, cols = np.indices(image.shape[1:]) / image.shape[1]
    return displaced(image, 1.2 * np.sin(4 * cols), 1.2 * np.cos(5 * rows))


def hazy(image):
    rows, cols = np.indices(image.shape[1:]) / image.shape[1]
    veil = 0.12 * (1 + np.sin(3 * cols + 2 * rows))
    return image * (1 - veil) + 3500 * veil


def vignetted(image):
    return image * (1 - 0.6 * ((ROWS - 0.5) ** 2 + (COLS - 0.5) ** 2))


def for_display(image):
    low, high = np.nanquantile(image, [0.003, 0.97], (1, 2), keepdims=True)
    return np.round(1 + 254 * np.clip((image - low) / (high - low), 0, 1) ** (1 / 2.2))


def mosaicked(image):
    rows, cols = np.indices(image.shape[1:]) / image.shape[1]
    return np.where(rows + 0.2 * cols < 0.3, image * np.linspace(1.15, 1.25, len(image))[:, None, None], image)


def enlarged(image, order, ratio=4):
    places = (np.indices((SIDE, SIDE)) + 0.5) / ratio - 0.5
    return np.array([ndimage.map_coordinates(band, places, order=order, mode="nearest") for band in image])


def same(image):
    return image


#: What happens to the fine image and to the coarse one, the correction that undoes it, and its word in the log.
CONDITIONS = {
    "turned": (same, turned, "position", "Position"),
    "bent": (same, bent, "position", "Position"),
    "hazy": (hazy, same, "light", "Light"),
    "hazy coarse": (same, hazy, "light", "Light"),
    "vignetted": (vignetted, same, "light", "Light"),
    "mosaicked": (mosaicked, same, "light", "Seam"),
    "mosaicked coarse": (same, mosaicked, "light", "Seam"),
    "tone-mapped": (for_display, same, "tone", "Tone"),
    "tone-mapped coarse": (same, for_display, "tone", "Tone"),
}


def test_a_clean_pair_is_left_alone(ground, tmp_path):
    score, said, warnings = run(tmp_path, *ground)
    assert score > 0.93
    assert not said
    assert not warnings


@pytest.mark.parametrize("name", CONDITIONS)
def test_a_condition_is_corrected_unless_that_is_turned_off(name, ground, tmp_path):
    on_fine, on_coarse, correction, word = CONDITIONS[name]
    images = on_fine(ground[0]), on_coarse(ground[1])
    score, said, _ = run(tmp_path, *images)
    assert score > 0.88
    assert word in said
    assert word not in run(tmp_path, *images, calibrating=Calibrating(skip=[correction]))[1]


@pytest.mark.parametrize(("east", "north"), [(170, -90), (-450, 380)])
def test_a_shift_is_found_and_logged_in_metres(east, north, ground, tmp_path):
    score, said, _ = run(tmp_path, *ground, east=east, north=north)
    assert score > 0.93
    moves = re.search(r"moved (\d+) m (\w+) and (\d+) m (\w+)\.", said["Position"]).groups()
    assert moves[1::2] == ("west" if east > 0 else "east", "south" if north > 0 else "north")
    assert [int(metres) for metres in moves[::2]] == pytest.approx([abs(east), abs(north)], abs=4)
    assert run(tmp_path, *ground, east=east, north=north, calibrating=Calibrating(skip=["position"]))[0] < 0.3


@pytest.mark.parametrize(("pixels", "readings"), [(5, 1), (24, 2)])
def test_a_large_scene_is_read_again_only_after_a_far_shift(pixels, readings, ground, tmp_path, monkeypatch):
    monkeypatch.setattr(overview, "_SIDE", 40)
    scenes, read_overview = [], overview._read
    monkeypatch.setattr(overview, "_read", lambda scene, *more: scenes.append(scene) or read_overview(scene, *more))
    fine, truth = (np.roll(image, pixels, -1) for image in (ground[0], TRUTH))
    fine[..., :pixels] = np.nan
    score, said, _ = run(tmp_path, hazy(fine), ground[1], truth)
    assert score > 0.9 and {"Position", "Light"} <= set(said)
    assert len(scenes) == readings


def test_images_of_different_places_get_a_warning(ground, tmp_path):
    warnings = run(tmp_path, ground[0], ground[1].transpose(0, 2, 1))[2]
    assert any("No match" in warning for warning in warnings)


@pytest.mark.parametrize("order", [0, 1, 3])
def test_a_resampled_image_is_treated_at_its_true_pixel_size(order, ground, tmp_path):
    coarse = enlarged(ground[1], order)
    score, said, _ = run(tmp_path, ground[0], coarse, ratio=1)
    assert score > 0.92
    assert "treated at 40 m" in said["True resolution"]
    assert not run(tmp_path, ground[0], coarse, ratio=1, calibrating=Calibrating(skip=CORRECTIONS))[1]


def test_an_image_on_the_finer_grid_can_really_be_the_coarser(ground, tmp_path):
    score, said, _ = run(tmp_path, ground[0], enlarged(ground[1][::6], 0).repeat(2, 1).repeat(2, 2), ratio=0.5)
    assert score > 0.9
    assert "treated at 40 m" in said["True resolution"]
    assert read(tmp_path / "mask.tif").shape == (SIDE, SIDE)


def all_at_once(ground):
    return for_display(vignetted(ground[0])), bent(ground[1])


def test_all_at_once_is_corrected_alike_in_any_tiles(ground, tmp_path):
    images = written(tmp_path, *all_at_once(ground), east=130)
    _, whole, _ = detect(*images, tmp_path, workers=1)
    assert f1(on_truth_grid(tmp_path / "mask.tif")) > 0.85
    _, tiled, _ = detect(*images, tmp_path, workers=2, tile=64)
    np.testing.assert_allclose(tiled, whole, rtol=0.03, atol=0.03)


@pytest.mark.parametrize("detector", [IrMad(), SuperresolveDegrade()], ids=["IR-MAD", "SD"])
def test_baselines_get_the_same_corrections(detector, ground, tmp_path):
    clean = run(tmp_path, *ground, detector=detector)[0]
    assert run(tmp_path, *all_at_once(ground), east=130, detector=detector)[0] > clean - 0.12 > 0.5


def test_on_a_nearly_noiseless_pair_no_material_is_left_behind_by_the_curves(tmp_path):
    Case(600, changed=0).write(tmp_path)
    fine = gdal.Open(str(tmp_path / "after.tif"), gdal.GA_Update)
    for band in map(fine.GetRasterBand, range(1, 5)):
        values = band.ReadAsArray()
        band.WriteArray(np.round(255 * (values / values.max()) ** (1 / 2.2)))
    fine.FlushCache()
    assert detect(tmp_path / "before.tif", tmp_path / "after.tif", tmp_path)[0].changed_fraction < 0.02


def test_a_clipped_pixel_is_a_bound(scenery, tmp_path):
    sand = np.hypot(ROWS - 0.2, COLS - 0.75) < 0.09
    roof = np.hypot(ROWS - 0.8, COLS - 0.2) < 0.06
    earlier = scenery.earlier * (1 + 1.2 * ndimage.gaussian_filter(sand * 1.0, 2))
    later = np.where(roof, 2.2 * earlier, earlier)
    fine = scenery.seen(later, response())
    fine = np.minimum(fine, 1.2 * scenery.fine.max((1, 2), keepdims=True) - 300)
    coarse = scenery.seen(earlier, None, 4)
    score, said, _ = run(tmp_path, fine, coarse, roof)
    assert score > 0.85
    assert "Clipping" in said
    assert not (read(tmp_path / "mask.tif")[sand] == 1).any()


def test_the_top_of_a_byte_is_a_bound_even_if_the_sample_misses_it(tmp_path):
    """The sample's patches start at rows 0, 301, 602 and 904."""
    rng = np.random.default_rng(0)
    ground = ndimage.gaussian_filter(rng.standard_normal((3, 1000, 1000)), (1.5, 3, 3))
    ground = np.clip(120 + 32 * ground / ground.std(), 1, 250)
    ground[:, 140:240, 140:240] += 150
    coarse = ground.reshape(3, 250, 4, 250, 4).mean((2, 4)) + rng.standard_normal((3, 250, 250))
    fine = np.minimum(np.round(ground), 255)
    result = detect(save(tmp_path / "before.tif", coarse, 4), save(tmp_path / "after.tif", fine, 1), tmp_path)[0]
    assert result.changed_fraction < 0.001


def wide(share, straight):
    field = COLS + 0.2 * ROWS if straight else np.sin(4 * ROWS + 1) * np.cos(3 * COLS - 1) + 0.2 * np.sin(17 * COLS)
    return field > np.quantile(field, 1 - share)


def burnt(cube):
    """Darker, with a third of its contrast and a patchy severity."""
    severity = ndimage.gaussian_filter(np.random.default_rng(2).standard_normal(TRUTH.shape), 5)
    return 0.35 * cube + 400 + 60 * severity / severity.std()


def flooded(cube):
    return np.broadcast_to(np.linspace(700, 200, len(cube))[:, None, None], cube.shape)


def changed_widely(scenery, event, where):
    return scenery.seen(np.where(where, event(scenery.earlier), scenery.earlier), response())


@pytest.mark.parametrize("straight", [False, True], ids=["round", "straight"])
@pytest.mark.parametrize("event", [burnt, flooded])
@pytest.mark.parametrize("air", [same, hazy])
def test_wide_change_is_not_taken_for_haze_or_a_seam(event, straight, air, scenery, ground, tmp_path):
    where = wide(0.4, straight)
    score, said, _ = run(tmp_path, air(changed_widely(scenery, event, where)), ground[1], where)
    assert score > 0.93
    assert "Seam" not in said


@pytest.mark.parametrize("share", [0.55, 0.7, 0.85])
@pytest.mark.parametrize("event", [burnt, flooded])
def test_change_of_most_of_the_scene_is_found(event, share, scenery, ground, tmp_path):
    where = wide(share, False)
    assert run(tmp_path, changed_widely(scenery, event, where), ground[1], where)[0] > 0.93


def test_a_mosaic_of_four_frames_is_evened_out(ground, tmp_path):
    frames = 2 * (ROWS + 0.1 * COLS > 0.6) + (COLS - 0.1 * ROWS > 0.55)
    score, said, _ = run(tmp_path, ground[0] * np.array([1, 1.2, 0.85, 1.08])[frames], ground[1])
    assert score > 0.88
    assert "Seam" in said


def test_evening_out_a_tilt_does_not_hide_a_heap_between_two_elevation_models(tmp_path):
    rng = np.random.default_rng(4)
    hills = ndimage.gaussian_filter(rng.standard_normal(TRUTH.shape), 12)
    terrain = 300 + 40 * hills / hills.std()
    before, after = terrain + 0.05 * rng.standard_normal((2, SIDE, SIDE))
    after += 1.5 * COLS + 1.0 * TRUTH
    result, _, mask = detect(save(tmp_path / "before.tif", before), save(tmp_path / "after.tif", after), tmp_path)
    assert any(note.startswith("Light:") for note in result.notes)
    assert f1(mask) > 0.9


def test_a_cloud_does_not_lift_the_threshold_over_faint_change(scenery, ground, tmp_path):
    faint = scenery.seen(scenery.earlier + 0.08 * (scenery.later - scenery.earlier), response())
    cloud = np.hypot(ROWS - 0.15, COLS - 0.8) < 0.07
    clear = detect(*written(tmp_path, faint, ground[1]), tmp_path)[0].threshold
    cloudy = detect(*written(tmp_path, np.where(cloud, 3 * faint, faint), ground[1]), tmp_path)[0].threshold
    assert cloudy < 1.2 * clear


def test_a_calm_sea_does_not_set_the_noise_of_the_land(scenery, tmp_path):
    sea = COLS < 0.3
    rng = np.random.default_rng(3)
    # Crops and moisture differ a little between the dates, on land only.
    later = scenery.later * (1 + 0.02 * rng.standard_normal(scenery.later.shape))
    fine = scenery.seen(np.where(sea, flooded(later), later), response())
    coarse = scenery.seen(np.where(sea, flooded(later), scenery.earlier), None, 4)
    assert run(tmp_path, fine, coarse)[0] > 0.9


def test_the_signed_change_is_in_the_stored_values(scenery, ground, tmp_path):
    def coded(image):
        return np.round(255 * ((image - 500) / 3000).clip(0, 1) ** (1 / 2.2))

    extras = Extras(change=tmp_path / "change.tif")
    assert "Tone" in run(tmp_path, coded(vignetted(ground[0])), ground[1], extras=extras)[1]
    expected = coded(vignetted(ground[0])) - coded(vignetted(scenery.seen(scenery.earlier, response())))
    inner = ndimage.binary_erosion(TRUTH, iterations=4)
    np.testing.assert_allclose(read(extras.change)[:, inner].mean(1), expected[:, inner].mean(1), atol=4)


def test_fusion_gets_the_same_corrections(scenery, tmp_path):
    def error(**options):
        fuse(*images, tmp_path / "fused.tif", **options)
        return np.nanstd(on_truth_grid(tmp_path / "fused.tif") - scenery.earlier)

    images = written(tmp_path, hazy(scenery.seen(scenery.earlier, response())), scenery.coarse, east=120)
    assert error() < 0.4 * error(calibrating=Calibrating(skip=CORRECTIONS))


def test_a_saved_calibration_keeps_the_tone_and_fits_position_and_light_anew(ground, tmp_path):
    def coded(image):
        return np.round(255 * ((image - 500) / 3000).clip(0, 1) ** (1 / 2.2))

    saved = tmp_path / "sensors.json"
    run(tmp_path, coded(ground[0]), ground[1], extras=Extras(calibration=saved))
    assert json.loads(saved.read_text())["tones"][0]
    score, said, warnings = run(
        tmp_path, coded(ground[0]), hazy(ground[1]), east=130, calibrating=Calibrating(saved=saved)
    )
    assert score > 0.88
    assert {"Tone", "Position", "Light"} <= set(said)
    assert not warnings


def test_a_calibration_of_version_1_is_used_without_corrections(ground, tmp_path):
    saved, again = tmp_path / "sensors.json", tmp_path / "again.json"
    run(tmp_path, *ground, extras=Extras(calibration=saved))
    record = {**json.loads(saved.read_text()), "version": 1}
    del record["tones"], record["scale"], record["calibration"]["relation"], record["calibration"]["noise"]["flare"]
    saved.write_text(json.dumps(record))
    options = {"calibrating": Calibrating(saved=saved), "extras": Extras(calibration=again)}
    _, said, warnings = run(tmp_path, hazy(ground[0]), ground[1], east=130, **options)
    assert not said
    assert any("fits this pair poorly" in warning for warning in warnings)
    assert json.loads(again.read_text()) == record


def test_an_unknown_correction_is_refused():
    with pytest.raises(InputError, match="position, tone"):
        Calibrating(skip=["haze"])


def test_a_hazy_picture_without_shadows_still_has_its_curves_undone(tmp_path):
    Case(1500, changed=0, spoilt=True).write(tmp_path)
    result = detect(tmp_path / "before.tif", tmp_path / "after.tif", tmp_path)[0]
    assert any(note.startswith("Tone:") for note in result.notes) and result.changed_fraction < 0.08


def test_frames_with_their_own_white_balance_are_evened_out(ground, tmp_path):
    frames = 2 * (ROWS > 0.45) + (COLS + 0.1 * ROWS > 0.55)
    colours = 1 + 0.08 * np.random.default_rng(5).uniform(-1, 1, (len(ground[0]), 4))
    gains = colours * [1.25, 0.8, 0.9, 1.1]
    score, said, _ = run(tmp_path, ground[0] * gains[:, frames], ground[1])
    assert score > 0.88
    assert "Seam" in said
