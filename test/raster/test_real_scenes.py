import numpy as np
import pytest
from osgeo import gdal
from robust_fusion.raster import Image, evaluate
from robust_fusion.raster.gdal_calls import write_bands
from robust_fusion.raster.reading.survey import survey
from robust_fusion.raster.run import Run
from scenery import detect, f1, read, save

BERLIN, AFRICA = "cross/berlin_hymap_enmap/{}_BerlinUrbanGradient.bsq", "cross/south_africa_s2_l8_modis_aerial/{}.tif"


def test_berlin_is_quiet_until_a_patch_is_replaced(scenes, tmp_path):
    coarse, fine = (scenes / BERLIN.format(name) for name in ("EnMAP", "HighResolution"))
    assert detect(coarse, fine, tmp_path)[0].changed_fraction < 0.01
    with Image(fine).open().opened() as original:
        copy = gdal.Translate(str(tmp_path / "patched.tif"), original)
    values, truth = copy.ReadAsArray(), np.zeros((660, 494), bool)
    values[:, 300:370, 60:130], truth[300:370, 60:130] = values[:, 100:170, 300:370], True
    write_bands(copy, values)
    del copy
    mask = detect(coarse, tmp_path / "patched.tif", tmp_path)[2]
    assert f1(mask, truth[:, : mask.shape[1]]) > 0.8


@pytest.mark.parametrize(
    "path, count, first",
    [
        (AFRICA.format("landsat8_byte"), 7, 443),
        (AFRICA.format("modis_nbar"), 7, 645),
        (AFRICA.format("sentinel2_b432_byte"), 3, 664.5),
        (BERLIN.format("EnMAP"), 177, 460),
        ("cubes/berlin_hymap_9m/HyMap02_Berlin_Urban_Gradient_2009.bsq", 111, 455.4),
        ("cubes/potsdam_enmap/cube.tif", 218, 418),
        ("pairs/taizhou/2000TM", 6, 482.5),
    ],
)
def test_producers_files_give_their_bands_and_wavelengths(scenes, path, count, first):
    image = Image(scenes / path)
    bands = survey(image, image.open(), Run(None)).passbands
    assert len(bands) == count and bands[0].centre == pytest.approx(first, abs=0.5)


def test_wavelengths_that_the_data_contradict_give_way_to_a_linear_fit_before_classes(scenes, tmp_path):
    before, after = (read(scenes / f"pairs/taizhou/{year}TM") for year in (2000, 2003))
    # The third band claims the red edge, and is the near infrared.
    coarse = before[[1, 2, 3]].reshape(3, 100, 4, 100, 4).mean((2, 4))
    paths = (
        save(tmp_path / "a.tif", coarse, 4, [550, 650, 750]),
        save(tmp_path / "b.tif", after[:4], 1, [485, 560, 660, 830]),
    )
    assert any(note.startswith("Relation: linear") for note in detect(*paths, tmp_path)[0].notes)


@pytest.mark.parametrize(
    ("path", "least"),
    [("flood_radar/ombria_0001", 0.58), ("flood_optical/ombria_0001", 0.82), ("fire/hurst_2025", 0.9)],
)
def test_a_labelled_flood_and_a_fire_are_mapped_as_well_as_before(scenes, tmp_path, path, least):
    """Each bound lies about 0.04 below what was measured."""
    (folder,) = (each for each in (scenes / "survey" / path).iterdir() if each.is_dir())
    detect(*(min(folder.glob(f"{name}.*")) for name in ("t1", "t2")), tmp_path)
    (score,) = evaluate([tmp_path / "mask.tif"], min(folder.glob("truth.*")))
    assert score.scores.f1 > least
