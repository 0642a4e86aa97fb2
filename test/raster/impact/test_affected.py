"""Shapes over a mask, whose answers are known by hand or by GEOS alone."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from osgeo import ogr
from robust_fusion.raster import InputError, Polygons, measure_affected
from robust_fusion.raster.datums import Datums
from scenery import NORTH, WEST, save

UTM = "EPSG:32633"


@pytest.fixture(scope="module")
def mask(tmp_path_factory):
    """6 km a side, across several tiles: 2.4 km changed in the west, and 1.2 km not analysed in the east."""
    values = np.repeat([1, 0, 255], [240, 240, 120])[None].repeat(600, 0)
    return save(tmp_path_factory.mktemp("mask") / "mask.tif", values, dtype="uint8", nodata=255)


def shape(kind, *points):
    """In metres east and south of the corner."""
    text = ",".join(f"{WEST + x} {NORTH - y}" for x, y in points)
    return ogr.CreateGeometryFromWkt(f"POLYGON(({text}))" if kind == "POLYGON" else f"{kind}({text})")


def box(west, north, east, south):
    return shape("POLYGON", (west, north), (east, north), (east, south), (west, south), (west, north))


def measured(mask, shapes, crs=UTM):
    copies = [each.Clone() for each in shapes]
    for copy in copies:
        copy.Transform(Datums().transformations(UTM, crs)[0])
    found = measure_affected(mask, Polygons(tuple(bytes(each.ExportToWkb()) for each in copies), crs))
    return np.c_[found.changed, found.not_analysed, found.share]


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3857"])
def test_areas_lines_and_points_are_measured_on_the_ground_in_any_crs(mask, crs):
    bow_tie = shape("POLYGON", (100, 100), (300, 300), (300, 100), (100, 300), (100, 100))
    cases = [
        (box(0, 0, 4800, 6000), [2400 * 6000, 0, 0.5]),
        (box(2397, 501, 2403, 504), [9, 0, 0.5]),
        (box(5000, 0, 7000, 1000), [0, 2e6, 0]),
        (box(90_000, 0, 91_000, 1000), [0, 1e6, 0]),
        (box(-50_000, -50_000, 50_000, 50_000), [14.4e6, 1e10 - 28.8e6, 0.00144]),
        (bow_tie, [20_000, 0, 1]),
        (shape("LINESTRING", (1400, 2560), (6400, 2560)), [1000, 1600, 0.2]),
        (shape("MULTIPOINT", (5, 5), (3000, 5), (5000, 5), (-9, 5)), [1, 2, 0.25]),
    ]
    assert measured(mask, [each for each, _ in cases], crs) == pytest.approx(np.array([v for _, v in cases]), 2e-3)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(1, 5999), st.floats(1, 5999)), min_size=3, max_size=6))
def test_any_polygon_gets_what_geos_gives_for_the_whole_outline(mask, points):
    hull = shape("MULTIPOINT", *points).ConvexHull().Buffer(0.9)
    expected = [hull.Intersection(each).GetArea() for each in (box(0, 0, 2400, 6000), box(4800, 0, 6000, 6000))]
    assert measured(mask, [hull])[0, :2] == pytest.approx(expected, 1e-5, 2e-6 * hull.GetArea())


def test_an_energy_is_refused_for_a_mask(tmp_path):
    with pytest.raises(InputError, match="holds fractions"):
        measured(save(tmp_path / "energy.tif", np.full((9, 9), 1.5)), [box(0, 0, 20, 20)])
