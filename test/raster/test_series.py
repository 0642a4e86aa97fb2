"""Series with planted changes: lasting, fading, late, and mere cloud."""

import numpy as np
import pytest
from osgeo import gdal, ogr
from robust_fusion.raster import (
    Coverage,
    InputError,
    Interest,
    Polygons,
    Timing,
    create_sample_series,
    detect_series,
    finish_review,
    threshold_energy,
)
from robust_fusion.solver.series.stamps import MOST_DATES
from scenery import BROAD, CENTRES, NORTH, PIXEL, SQUARES, TRUTH, WEST, box, f1, read, response, save

DAYS = [f"2021-{month:02}-01" for month in range(1, 10)]
CLOUD, LATE = np.s_[20:50, 20:60], np.s_[150:180, 20:50]


def ground(scenery, number):
    """The first square changes at the fourth date, and the second at the sixth."""
    cube = scenery.earlier.copy()
    for square, start in zip(SQUARES, (3, 5)):
        if number >= start:
            cube[:, square[0], square[1]] = scenery.later[:, square[0], square[1]]
    return cube


def write(scenery, folder, edit=lambda number, cube: None):
    """Every other date comes from a coarse sensor with many bands."""
    paths = []
    for number, day in enumerate(DAYS):
        cube, ratio = ground(scenery, number), 4 if number % 2 else 1
        edit(number, cube)
        image = scenery.seen(cube * (1 + 0.05 * (number % 3)), None if ratio > 1 else response(), ratio, number)
        paths.append(save(folder / f"a_{day}.tif", image, ratio, CENTRES if ratio > 1 else BROAD))
    return paths


def run(paths, folder, **options):
    result = detect_series(paths, folder / "energy.tif", folder / "mask.tif", folder / "date.tif", **options)
    return result, read(folder / "mask.tif"), read(folder / "date.tif")


def rows(path):
    dataset = ogr.Open(str(path))
    return [feature.items() for feature in dataset.GetLayer(0)]


def troubled(number, cube):
    if number == 4:
        cube[:, CLOUD[0], CLOUD[1]] = 9000
    if number == 3:
        cube[:, 56:100, 64:110] = np.nan
    if number == 8:
        cube[:, LATE[0], LATE[1]] *= 0.3


@pytest.fixture(scope="module")
def series(scenery, tmp_path_factory):
    return write(scenery, tmp_path_factory.mktemp("series"), troubled)


def test_lasting_changes_are_dated_and_cloud_is_not_one(series, tmp_path):
    result, mask, date = run(series[::-1], tmp_path, polygons=tmp_path / "a.gpkg", report=tmp_path / "report.html")
    assert f1(mask) > 0.9 and not mask[CLOUD].any() and not mask[LATE].any() and (mask != 255).all()
    assert date.dtype == np.int32 and np.array_equal(date > 0, mask == 1)
    assert [np.median(date[square]) for square in SQUARES] == [20210501, 20210601]
    # The first square lay under a masked cloud on the date that it changed.
    dated = [(row["date_prev"], row["date"], row["status"]) for row in rows(tmp_path / "a.gpkg")]
    assert dated == [("2021/03/01", "2021/05/01", "confirmed"), ("2021/05/01", "2021/06/01", "confirmed")]
    assert sum("usable" in note for note in result.notes) == 9 and any("Provisional" in note for note in result.notes)
    assert "Area by date" in (tmp_path / "report.html").read_text("utf-8")

    threshold_energy(tmp_path / "energy.tif", polygons=tmp_path / "b.gpkg", date=tmp_path / "again.tif")
    assert rows(tmp_path / "b.gpkg") == rows(tmp_path / "a.gpkg") and np.array_equal(read(tmp_path / "again.tif"), date)
    finish_review(tmp_path / "energy.tif", tmp_path / "b.gpkg", polygons=tmp_path / "c.gpkg")
    assert [row["date"] for row in rows(tmp_path / "c.gpkg")] == ["2021/05/01", "2021/06/01"]


def test_what_only_the_last_image_shows_can_be_asked_for(series, tmp_path):
    date = run(series, tmp_path, timing=Timing(provisional=True), polygons=tmp_path / "a.gpkg")[2]
    assert (date[LATE] == 20210901).mean() > 0.9
    assert [row["date"] for row in rows(tmp_path / "a.gpkg") if row["status"] == "provisional"] == ["2021/09/01"]


def test_since_a_date_a_change_counts_though_it_fades(scenery, tmp_path):
    def fading(number, cube):
        cube[:] = scenery.later if number in (4, 5, 6) else scenery.earlier

    paths = write(scenery, tmp_path, fading)
    _, mask, date = run(paths, tmp_path, timing=Timing(since="2021-04-15"))
    assert f1(mask) > 0.85 and np.median(date[TRUTH]) == 20210501
    assert (run(paths, tmp_path)[1] == 1).mean() < 0.002


def test_tiles_leave_no_seams_and_run_on_a_dask_cluster(series, tmp_path, dask_client):
    whole = run(series, tmp_path)[1]
    assert (run(series, tmp_path, tile=64, executor=dask_client.get_executor())[1] != whole).mean() < 0.0005


def test_extent_exclusion_and_examples_work_as_for_a_pair(series, tmp_path):
    extent = WEST + 50 * PIXEL, NORTH - 160 * PIXEL, WEST + 180 * PIXEL, NORTH - 50 * PIXEL
    first = Polygons((box(*SQUARES[0]),))
    mask = run(series, tmp_path, coverage=Coverage(extent, exclude=[first]))[1]
    assert mask.shape == (110, 130) and (mask[12:44, 20:54] == 255).all() and f1(mask, TRUTH[50:160, 50:180]) > 0.85
    _, mask, date = run(series, tmp_path, interest=Interest(Polygons((box(*SQUARES[1]),)), first))
    assert mask[SQUARES[0]].mean() < 0.5 and np.median(date[SQUARES[1]]) == 20210601


def test_looking_for_a_kind_maps_just_that(tmp_path):
    paths = create_sample_series(tmp_path, size=300)
    everything = run(paths, tmp_path)[1]
    flood = run(paths, tmp_path, interest=Interest(look_for=["water appeared"]))[1]
    assert everything[:150].any() and not flood[:150].any() and f1(flood[150:], everything[150:] == 1) > 0.8


def test_useless_images_are_left_out_with_a_warning(series, scenery, tmp_path):
    rng = np.random.default_rng(0)
    overcast = save(tmp_path / "2020-12-01.tif", rng.normal(9000, 50, (4, 200, 200)), centres=BROAD)
    radar = save(tmp_path / "2021-02-15_VV.tif", rng.gamma(4, 0.02, (200, 200)))
    elsewhere = save(tmp_path / "2021-02-16.tif", scenery.fine, transform=(0, 10, 0, 0, 0, -10))
    (tmp_path / "2021-02-17.tif").write_bytes(series[0].read_bytes()[:300_000])
    result, mask, _ = run([overcast, radar, elsewhere, tmp_path / "2021-02-17.tif", *series], tmp_path)
    assert f1(mask) > 0.9
    for name in ("2020-12-01", "2021-02-15", "2021-02-16", "2021-02-17"):
        assert any(name in warning and "left out" in warning for warning in result.warnings)


def test_dates_that_are_off_position_or_cover_just_a_part(scenery, tmp_path):
    paths = []
    for number, day in enumerate(DAYS):
        image, left = scenery.seen(ground(scenery, number), response(), 1, number), 130 * (number % 4 == 1)
        place = WEST + PIXEL * (left + 3 * (number > 5)), PIXEL, 0, NORTH, 0, -PIXEL
        paths.append(save(tmp_path / f"{day}.tif", image[:, :, left:], centres=BROAD, transform=place))
    result, mask, _ = run(paths, tmp_path, tile=64)
    assert f1(mask) > 0.85 and not result.warnings
    assert any(note.startswith("Position: 2021-07-01.tif was moved 30 m west") for note in result.notes)


def test_a_date_without_a_crs_is_named_in_a_warning(series, scenery, tmp_path):
    bare = save(tmp_path / "2021-09-15.tif", scenery.seen(scenery.later, response(), 1, 20), centres=BROAD, crs="")
    assert any("2021-09-15.tif has no CRS" in warning for warning in run([*series, bare], tmp_path)[0].warnings)


def test_dates_that_match_nowhere_share_one_warning(scenery, tmp_path):
    paths = [save(tmp_path / f"{DAYS[n]}.tif", np.rot90(scenery.fine, n, (1, 2)), centres=BROAD) for n in range(4)]
    [unchecked] = [warning for warning in run(paths, tmp_path)[0].warnings if "No match was found" in warning]
    assert sum(path.name in unchecked for path in paths) == 3


def test_a_radar_series(scenery, tmp_path):
    rng, power = np.random.default_rng(0), (scenery.earlier[[3, 20]] / 6000) ** 2
    dates = (
        np.where(TRUTH & (number >= 4), 0.25, 1) * power * rng.gamma(4.4, 1 / 4.4, power.shape) for number in range(9)
    )
    paths = [save(tmp_path / f"{day}.tif", image) for day, image in zip(DAYS, dates)]
    _, mask, date = run(paths, tmp_path)
    assert f1(mask) > 0.85 and np.median(date[TRUTH]) == 20210501


def test_an_image_without_a_date_is_named_and_can_be_given_one(series, scenery, tmp_path):
    paths = [save(tmp_path / "nameless.tif", scenery.seen(scenery.earlier, response()), centres=BROAD), *series[1:]]
    with pytest.raises(InputError, match=r"nameless\.tif"):
        run(paths, tmp_path)
    assert f1(run(paths, tmp_path, timing=Timing([DAYS[0], *[""] * 8]))[1]) > 0.9


@pytest.mark.parametrize(("count", "cause"), [(2, "at least 3"), (MOST_DATES + 1, "at most 250")])
def test_too_few_or_too_many_dates_are_refused(count, cause, tmp_path):
    stack = save(tmp_path / "stack.tif", np.zeros((count, 8, 8)))
    dataset = gdal.Open(str(stack), gdal.GA_Update)
    for number in range(count):
        dataset.GetRasterBand(number + 1).SetDescription(str(np.datetime64("2020-01-01") + number))
    del dataset
    with pytest.raises(InputError, match=cause):
        detect_series([stack])
