"""The same ground in each producer's units gives the same values and the same map."""

import numpy as np
import pytest
from osgeo import gdal
from robust_fusion.raster import Extras, Image, Interest, detect_series, fuse
from robust_fusion.raster.reading.survey import common_units, survey
from robust_fusion.raster.run import Run
from scenery import TRUTH, detect, f1, read, save
from scipy import ndimage

SENTINEL = "B02", "B03", "B04", "B8A", "B11", "B12"
FOREST, BURNT = (300, 500, 300, 3000, 1500, 700), (350, 450, 500, 1200, 1800, 1700)
DESERT = 1300, 1900, 2700, 3400, 4600, 4000
HYP3 = "S1A_IW_20230101T120220_DVP_RTC30_G_g{}uned_F8E2"


def texture(seed):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(TRUTH.shape), 3)
    return field / field.std()


def backscatter(seed=0, flooded=False):
    """VV and VH as power, of five looks."""
    land = np.array([-9, -16])[:, None, None] + 1.5 * texture(0)
    decibels = np.where(TRUTH & flooded, np.array([-23, -28])[:, None, None], land)
    return 10 ** (decibels / 10) * np.random.default_rng(seed).gamma(5, 0.2, land.shape)


def reflectance(ground=FOREST, event=None, seed=0):
    spectra = np.where(TRUTH, *(np.array(each)[:, None, None] for each in (event or ground, ground)))
    textures = 1 + 0.06 * texture(0) + 0.03 * np.array([texture(band + 1) for band in range(len(ground))])
    return np.round(spectra * textures + np.random.default_rng(seed).normal(0, 10, spectra.shape))


def stack(path, image, names, scale=None, offset=0.0, unit="", tags=()):
    path.parent.mkdir(exist_ok=True)
    dataset = gdal.Open(str(save(path, image)), gdal.GA_Update)
    dataset.SetMetadata(dict(tags))
    for number, name in enumerate(names[: dataset.RasterCount], 1):
        band = dataset.GetRasterBand(number)
        band.SetDescription(name)
        band.SetUnitType(unit)
        if scale:
            band.SetScale(scale)
            band.SetOffset(offset)
    return path


def decided(*paths):
    """The units of the last image, and the values that are compared."""
    run = Run(None)
    images = [survey(Image(path), Image(path).open(), run) for path in paths]
    last = images[-1].converted(common_units(images)[-1], run)
    return last.units, last.source.read(last.source.grid.whole)


@pytest.mark.parametrize("in_folder", [False, True])
@pytest.mark.parametrize(
    ("name", "store", "options", "unit", "basis"),
    [
        ("a", np.sqrt, {"unit": "amplitude"}, "amplitude", "metadata"),
        ("a", np.sqrt, {"tags": {"PIXEL_VALUE_CONVENTION": "linear amplitude"}}, "amplitude", "metadata"),
        ("amplitude", np.copy, {"unit": "intensity"}, "power", "metadata"),
        (HYP3.format("a"), np.sqrt, {}, "amplitude", "name"),
        (HYP3.format("p"), np.copy, {}, "power", "name"),
        ("a_amp", lambda power: 1e4 * np.sqrt(power), {"scale": 1e-4}, "amplitude", "name"),
        ("a", np.sqrt, {}, "amplitude", "values"),
        ("a", np.copy, {}, "power", "values"),
        ("a_dB", np.copy, {}, "power", "values"),
        ("a", lambda power: 1000 * np.log10(power), {"scale": 0.01}, "decibels", "metadata"),
        ("a", lambda power: 1000 * np.log10(power), {}, "decibels", "values"),
        ("a", lambda power: 100 * np.log10(power), {}, "decibels", "values"),
    ],
)
def test_radar_is_read_as_power_or_decibels(name, store, options, unit, basis, in_folder, tmp_path):
    power = backscatter()
    for band, key in zip(power, ("VV", "VH")):
        stack(tmp_path / f"bands/{name}_{key}.tif", store(band), [""], **options)
    whole = stack(tmp_path / f"{name}.tif", store(power), ("VV", "VH"), **options)
    units, values = decided(tmp_path / "bands" if in_folder else whole)
    assert (units.unit, units.basis, bool(units.caution)) == (unit, basis, basis == "values" and unit != "power")
    expected = 10 * np.log10(power) if unit == "decibels" else power
    np.testing.assert_allclose(values[::-1] if in_folder else values, expected, 1e-4, 1e-5)


def test_dark_amplitude_is_told_by_the_other_date(tmp_path):
    dark = backscatter()[0] / 2.2
    known, unknown = stack(tmp_path / "power.tif", dark, ["VV"]), stack(tmp_path / "b.tif", np.sqrt(dark), ["VV"])
    assert (decided(unknown)[0].unit, decided(known, unknown)[0].unit) == ("power", "amplitude")


@pytest.mark.parametrize("share", [0.5, 0.8, 0.95])
def test_power_is_not_taken_for_amplitude_beside_a_date_that_is_mostly_water(share, tmp_path):
    dry, wet = backscatter()[0], backscatter(1)[0]
    wet[: round(share * len(wet))] /= 10
    paths = stack(tmp_path / "wet.tif", wet, ["VV"]), stack(tmp_path / "dry.tif", dry, ["VV"])
    assert decided(*paths)[0].unit == decided(*paths[::-1])[0].unit == "power"


def test_a_picture_of_radar_stays_as_it_is(tmp_path):
    picture = np.round(10 * (10 * np.log10(backscatter()[:1]) + 25)).clip(0, 255)
    units, values = decided(stack(tmp_path / "a_dB.tif", picture, ["VV"]))
    assert (units.unit, units.caution) == ("picture", "") and np.array_equal(values, picture)


@pytest.mark.parametrize("bands", [1, 2])
def test_a_flood_is_found_in_amplitude_that_nothing_names(bands, tmp_path):
    dates = [np.sqrt(backscatter(seed, bool(seed))[:bands]) for seed in (0, 1)]
    images = [stack(tmp_path / f"{seed}.tif", image, ("VV", "VH")) for seed, image in enumerate(dates)]
    result, _, mask = detect(*images, tmp_path, interest=Interest(look_for=["water appeared"]))
    assert f1(mask) > 0.9 and "taken for amplitude" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("name", "ground", "stored_zero", "options", "warning"),
    [
        ("a", FOREST, 1000, {"scale": 1e-4, "offset": -0.1}, ""),
        ("a", DESERT, 1000, {"tags": {"BOA_ADD_OFFSET": "-1000"}}, ""),
        ("a", DESERT, 1000, {"tags": {"PROCESSING_BASELINE": "05.09"}}, ""),
        ("a", DESERT, 0, {"tags": {"PROCESSING_BASELINE": "02.14"}}, ""),
        ("S2A_MSIL2A_20190701T100031_N0500_R122", DESERT, 1000, {}, ""),
        ("S2A_MSIL2A_20230701T100031_N0509_R122", FOREST, 0, {}, "too dark"),
        ("a", FOREST, 0, {"scale": 1e-4, "offset": -0.1}, "too dark"),
        ("S2_SR_HARMONIZED", DESERT, 0, {}, ""),
        ("a", FOREST, 1000, {}, "as a guess"),
        ("a", FOREST, 1000, {"scale": 1e-4}, "as a guess"),
        ("a", FOREST, 0, {}, ""),
        ("a", DESERT, 0, {}, "may hold"),
    ],
)
def test_sentinels_offset_is_taken_out_just_where_it_is(name, ground, stored_zero, options, warning, tmp_path):
    image = reflectance(ground)
    units, values = decided(stack(tmp_path / f"{name}.tif", image + stored_zero, SENTINEL, **options))
    np.testing.assert_allclose(values, image, atol=1e-3)
    assert units.unit == "reflectance" and warning in units.caution and bool(warning) == bool(units.caution)


@pytest.mark.parametrize(
    ("name", "ground", "zero"),
    [
        ("T33SVA_20230701T100031_{}_20m", DESERT, 1000),
        ("T33SVA_20210701T100031_{}_20m", DESERT, 0),
        ("T33SVA_20230701T100031_{}_20m", FOREST, 0),
        ("{}", FOREST, 1000),
    ],
)
def test_band_files_without_their_metadata(name, ground, zero, tmp_path):
    for key, band in zip(SENTINEL, reflectance(ground) + zero):
        save(tmp_path / f"{name.format(key)}.tif", band, dtype="uint16")
    assert decided(tmp_path)[0].zero == zero


def test_landsats_level_2_is_scaled_by_its_name(tmp_path):
    stored = (reflectance() / 1e4 + 0.2) / 2.75e-5
    path = stack(tmp_path / "LC08_L2SP_008059_20191201_20200825_02_T1.tif", stored, [f"SR_B{n}" for n in "234567"])
    units, values = decided(path)
    np.testing.assert_allclose(units.scale * values, reflectance() / 1e4, atol=1e-6)


@pytest.mark.parametrize("names", [SENTINEL, ()])
@pytest.mark.parametrize("zero", [0, 1000])
def test_the_offset_of_bare_ground_is_told_by_the_other_date(zero, names, tmp_path):
    before = stack(tmp_path / "a.tif", reflectance(DESERT), names)
    assert decided(before, stack(tmp_path / "b.tif", reflectance(DESERT, seed=1) + zero, names))[0].zero == zero


@pytest.mark.parametrize("zeros", [(0, 1000), (1000, 0), (1000, 1000)])
def test_the_offset_changes_neither_the_map_nor_the_severity(zeros, tmp_path):
    def maps(before, after):
        dates = reflectance() + before, reflectance(event=BURNT, seed=1) + after
        images = [stack(tmp_path / f"{place}.tif", image, SENTINEL) for place, image in enumerate(dates)]
        extras = Extras(severity=tmp_path / "severity.tif")
        energy = detect(*images, tmp_path, extras=extras, interest=Interest(look_for=["burnt"]))[1]
        return energy, read(tmp_path / "severity.tif")

    (energy, severity), (expected, _) = maps(*zeros), maps(0, 0)
    np.testing.assert_allclose(energy, expected, 1e-3)
    assert np.median(severity[TRUTH]) == 4


def test_a_series_across_the_change_of_baseline_keeps_a_hazy_date_as_it_is(tmp_path):
    def mapped(raised):
        dates = [reflectance(event=BURNT if place > 2 else None, seed=place) for place in range(6)]
        dates[1] = 0.8 * dates[1] + 1850
        dates[4:] = [image + raised for image in dates[4:]]
        images = [stack(tmp_path / f"2022-01-1{place}.tif", image, SENTINEL) for place, image in enumerate(dates)]
        return detect_series(images, tmp_path / "energy.tif"), read(tmp_path / "energy.tif")

    (result, energy), (_, expected) = mapped(1000), mapped(0)
    np.testing.assert_allclose(energy, expected, 1e-3)
    assert any(each.startswith("In 2022-01-14.tif, 2022-01-15.tif, Sentinel-2's offset") for each in result.warnings)


def test_a_fused_image_keeps_the_stored_values_of_its_input(tmp_path):
    image = reflectance() + 1000
    coarse = save(
        tmp_path / "coarse.tif", image.reshape(6, 100, 2, 100, 2).mean((2, 4)), 2, (492, 560, 665, 865, 1613, 2200)
    )
    fuse(stack(tmp_path / "fine.tif", image[:4], SENTINEL), coarse, tmp_path / "fused.tif")
    np.testing.assert_allclose(np.nanmean(read(tmp_path / "fused.tif"), (1, 2)), image.mean((1, 2)), 0.005)
