"""Asking for a kind of change."""

import numpy as np
import pytest
from events import CENTRES, EVENTS, FOREST, WATER, dates, written
from osgeo import gdal
from robust_fusion.raster import KINDS, Extras, InputError, Interest, PaperFusion, Polygons, threshold_energy
from scenery import Scenery, box, detect, f1, read, save
from scipy import ndimage

RED = 2
FLOOD, LAKE = np.s_[100:170, 20:110], np.s_[15:55, 60:180]


def truth(*places):
    marked = np.zeros((200, 200), bool)
    for place in places:
        marked[place] = True
    return marked


def ask(images, folder, *kinds, **options):
    return detect(*images, folder, interest=Interest(look_for=kinds), **options)


@pytest.mark.parametrize("fine_is_after", [True, False])
@pytest.mark.parametrize("kind", EVENTS)
def test_the_mask_holds_that_kind_and_no_other(kind, fine_is_after, tmp_path):
    mask = ask(written(tmp_path, fine_is_after), tmp_path, kind)[2]
    assert f1(mask, truth(EVENTS[kind][0])) > 0.8


def test_several_kinds_keep_their_names_through_another_threshold(tmp_path):
    asked = "burnt", "water appeared"
    mask = ask(written(tmp_path), tmp_path, *asked, extras=Extras(kinds=tmp_path / "kinds.tif"))[2]
    assert f1(mask, truth(*(EVENTS[kind][0] for kind in asked))) > 0.85
    for kind in asked:
        assert (read(tmp_path / "kinds.tif")[EVENTS[kind][0]] == KINDS.index(kind) + 1).mean() > 0.85
    result = threshold_energy(tmp_path / "energy.tif", tmp_path / "again.tif")
    assert np.array_equal(read(tmp_path / "again.tif"), mask)
    assert all(any(kind in note for note in result.notes) for kind in asked)


def test_no_sensitivity_lets_other_kinds_in(tmp_path):
    ask(written(tmp_path), tmp_path, "burnt")
    threshold_energy(tmp_path / "energy.tif", tmp_path / "again.tif", sensitivity=70)
    assert {kind for kind, (where, _, _) in EVENTS.items() if read(tmp_path / "again.tif")[where].any()} == {"burnt"}


def test_examples_apply_to_the_kinds_that_were_asked_for(tmp_path):
    interest = Interest(None, Polygons((box(*EVENTS["burnt"][0]),)), ["burnt", "water appeared"])
    mask = detect(*written(tmp_path), tmp_path, interest=interest)[2]
    assert f1(mask, truth(EVENTS["water appeared"][0])) > 0.8


def test_the_published_estimator_keeps_only_the_kind(tmp_path):
    mask = ask(written(tmp_path), tmp_path, "burnt", detector=PaperFusion())[2]
    assert f1(mask, truth(EVENTS["burnt"][0])) > 0.7


def test_tiles_leave_no_seams(tmp_path):
    whole, tiled = (ask(written(tmp_path), tmp_path, "burnt", tile=tile)[2] for tile in (1024, 64))
    assert (whole != tiled).mean() < 0.001


def land(sensor, water, seed, felled=()):
    """One date of the same fields."""
    rng = np.random.default_rng(seed)
    fields = ndimage.gaussian_filter(np.random.default_rng(1).standard_normal((200, 200)), 3)
    fields /= fields.std()
    if sensor == "optical":
        image = np.where(truth(*water), WATER[:, None, None], FOREST[:, None, None] * (1 + 0.15 * fields))
        return image + 10 * rng.standard_normal(image.shape)
    decibels = np.where(truth(*water), -22, -8 + 1.2 * fields - 4 * truth(*felled)) - np.array([0, 6])[:, None, None]
    power = 10 ** (decibels / 10) * rng.gamma(6, 1 / 6, decibels.shape)
    return {"power": power, "decibels": 10 * np.log10(power), "counts": 900 * np.sqrt(power)}[sensor]


def saved(path, sensor, image):
    save(path, image, 1, CENTRES if sensor == "optical" else ())
    return path


@pytest.mark.parametrize("kind", ["water appeared", "water receded"])
@pytest.mark.parametrize(
    "sensors",
    [("optical", "optical"), ("optical", "power"), ("decibels", "optical"), ("power", "power"), ("counts", "counts")],
)
def test_a_flood_is_found_by_any_sensors_and_a_lake_is_not(sensors, kind, tmp_path):
    waters = ([LAKE], [LAKE, FLOOD])[:: 1 if kind == "water appeared" else -1]
    images = [saved(tmp_path / f"{n}.tif", sensors[n], land(sensors[n], waters[n], n)) for n in (0, 1)]
    mask = ask(images, tmp_path, kind)[2]
    assert f1(mask, truth(FLOOD)) > 0.9
    assert mask[LAKE].mean() < 0.02


@pytest.mark.parametrize("kind", ["water appeared", "burnt"])
def test_a_cloud_is_neither_water_nor_a_burn(kind, tmp_path):
    sensor = "optical"
    after = land(sensor, [LAKE], 1)
    after[(slice(None), *FLOOD)] = np.array([6000, 6000, 6000, 6200, 3500])[:, None, None]
    images = saved(tmp_path / "0.tif", sensor, land(sensor, [LAKE], 0)), saved(tmp_path / "1.tif", sensor, after)
    assert (ask(images, tmp_path, kind)[2] == 1).mean() < 0.005


@pytest.mark.parametrize("sensor", ["power", "decibels", "counts"])
def test_radar_tells_a_clearing_from_a_flood(sensor, tmp_path):
    pair = land(sensor, [], 0), land(sensor, [LAKE], 1, felled=[FLOOD])
    images = [saved(tmp_path / f"{n}.tif", sensor, image) for n, image in enumerate(pair)]
    mask = ask(images, tmp_path, "vegetation lost")[2]
    assert mask[FLOOD].mean() > 0.7
    assert mask[~truth(FLOOD, LAKE)].mean() < 0.02
    assert mask[LAKE].mean() < 0.2
    with pytest.raises(InputError, match="near infrared"):
        ask(images, tmp_path, "burnt")


def test_plain_colour_pictures_tell_houses_from_a_harvest(tmp_path):
    rng, houses, harvest = np.random.default_rng(2), np.s_[30:70, 30:80], np.s_[120:170, 110:170]
    earlier = 100 + 150 * ndimage.gaussian_filter(rng.standard_normal((3, 200, 200)), (0.7, 3, 3))
    later = earlier.copy()
    later[(slice(None), *houses)] += 25 + 30 * np.kron(rng.standard_normal((20, 25)), np.ones((2, 2)))
    later[(slice(None), *harvest)] += 25
    images = [
        save(tmp_path / f"{n}.tif", (date + 4 * rng.standard_normal(date.shape)).clip(1, 254), dtype="uint8")
        for n, date in enumerate((earlier, later))
    ]
    _, energy, mask = ask(images, tmp_path, "built")
    assert mask[houses].mean() > 0.9
    assert np.median(energy[houses]) > 1.1 * np.median(energy[harvest])


def test_severity_has_the_classes_of_dnbr_and_their_areas(tmp_path):
    earlier = dates()[0]
    later, bands = earlier.copy(), {1: np.s_[70:90, 60:120], 3: np.s_[90:110, 60:120], 4: np.s_[110:130, 60:120]}
    for code, fall in ((1, 0.2), (3, 0.55), (4, 0.9)):
        where = bands[code]
        earlier[(slice(None), *where)] = later[(slice(None), *where)] = FOREST[:, None, None]
        ratio = (FOREST[3] - FOREST[4]) / (FOREST[3] + FOREST[4]) - fall
        later[3][where] = 900 * (1 + ratio) / (1 - ratio)
        later[4][where] = 900
    images = [save(tmp_path / f"{n}.tif", Scenery.seen(d, seed=n), 1, CENTRES) for n, d in enumerate((earlier, later))]
    extras = Extras(severity=tmp_path / "severity.tif", report=tmp_path / "report.html")
    mask = ask(images, tmp_path, "burnt", extras=extras)[2]
    severity = read(extras.severity)
    for code, where in bands.items():
        assert (severity[where] == code).mean() > 0.8
    assert not severity[mask == 0].any()
    assert gdal.Info(str(extras.severity), format="json")["metadata"][""]["CLASS_4"] == "high"
    assert "<td>moderate-high</td>" in extras.report.read_text("utf-8")
    with pytest.raises(InputError, match="needs reflectance"):
        ask(written(tmp_path, counts=True), tmp_path, "burnt", extras=extras)


def test_a_real_felling_is_vegetation_lost_and_not_gained(scenes, tmp_path):
    images = [scenes / f"series/meuse/{date}_S2.tif" for date in ("2018-06-27", "2019-06-27")]
    was, now = (read(path).astype(float) for path in images)
    felled = ndimage.binary_opening(now[RED] > 2 * was[RED], iterations=2) & (was[RED] < np.median(was[RED]) * 1.3)
    assert felled.sum() > 200
    assert (ask(images, tmp_path, "vegetation lost")[2][felled] == 1).mean() > 0.8
    assert (ask(images, tmp_path, "vegetation gained")[2][felled] == 1).mean() < 0.01
