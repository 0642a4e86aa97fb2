"""Fits the user's examples, and adjusts the tiles of a first map to them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import ndimage

from ...solver.arrays import Array
from ...solver.calibration.sensor_model import Calibration
from ...solver.detector import Check
from ...solver.detectors.example_model import ExampleModel, Labelled, features_of, first_map
from ...solver.errors import InputError
from ...solver.imaging.pair import Pair
from ...solver.imaging.windows import Window
from ...solver.maps.histogram import Histogram, Populations
from ...solver.readings.evidence import stored
from ..aligning.areas import Polygons, open_areas
from ..aligning.points import places_of
from ..aligning.regions import ACCEPTED, REJECTED, open_reviewed
from ..aligning.scene import pixel_windows
from ..grid import Grid
from ..reading.source import Source
from ..run import Run
from .settings import Interest
from .tiles import Tile

Examples = Sequence[tuple[bool, Polygons]]

# More places make the fit slow, and tell little more.
_MOST_PLACES = 400
# The places in a polygon count as this many clicks at most.
_POLYGON_WEIGHT = 20.0


class Tiles(Protocol):
    """Those of a pair, or of a series."""

    @property
    def grid(self) -> Grid:
        """That of the outputs."""

    @property
    def fine_window(self) -> Window:
        """Its place among the fine pixels."""

    @property
    def calibration(self) -> Calibration:
        """Of the shared components."""

    @property
    def windows(self) -> list[Window]:
        """On that grid."""

    @property
    def block(self) -> int:
        """The side of the outputs' blocks."""

    def read(self, window: Window) -> Tile:
        """With its halo."""


def open_examples(interest: Interest) -> Examples:
    """The layers, each with whether it is wanted."""
    layers = []
    for wanted, areas in ((True, interest.wanted), (False, interest.unwanted)):
        layer = None if areas is None else open_areas(areas)
        if isinstance(layer, Source):
            raise InputError(f"{layer.name} is a raster. Examples must be points or polygons.")
        if layer:
            layers.append((wanted, layer))
    if interest.reviewed:
        reviewed = open_reviewed(interest.reviewed)
        layers += [(True, reviewed.having(ACCEPTED)), (False, reviewed.having(REJECTED))]
    return layers


def files_of(examples: Examples) -> list[str]:
    """Those that no output may replace."""
    return [path for _, layer in examples for path in layer.files]


def fit_examples(
    layers: Examples,
    sample: Pair,
    tiling: Tiles,
    energy: Source,
    level: float,
    size: Array,
    run: Run,
) -> ExampleModel | None:
    """None if no example is usable. `energy` is the first map, and `size` its evidence in the shared `sample`."""
    features = [(wanted, places) for wanted, layer in layers for places in places_of(layer, tiling.grid)]
    pixels = [(wanted, _pixels_inside(places, tiling.grid)) for wanted, places in features]
    claimed = {side: {pixel for wanted, own in pixels if wanted == side for pixel in own} for side in (True, False)}
    contested = claimed[True] & claimed[False]
    dropped = {"outside the scene": 0, "in contradiction": 0, "on nodata": 0}
    stride = math.ceil(len(pixels) / _MOST_PLACES) or 1
    most = max(_MOST_PLACES * stride // max(len(pixels), 1), 1)
    usable = []
    for wanted, own in pixels[::stride]:
        run.check()
        free = [pixel for pixel in own if pixel not in contested][:most]
        weight = min(len(free), _POLYGON_WEIGHT) / max(len(free), 1)
        read = [each for each in (_example(tiling, energy, pixel, level, wanted, weight) for pixel in free) if each]
        if read:
            usable.append(Labelled.joined(read))
        else:
            dropped["on nodata" if free else "in contradiction" if own else "outside the scene"] += 1
    if any(dropped.values()):
        run.warn("Some examples are not used: " + ", ".join(f"{n} {why}" for why, n in dropped.items() if n) + ".")
    if not usable:
        run.info("Examples: none is usable, so the map is as it is without them.")
        return None
    calibration = tiling.calibration
    background = first_map(sample, calibration, size, level)
    model = ExampleModel.fitted(Labelled.joined(usable), background, calibration.components, level)
    count = sum(bool(each.wanted[0]) for each in usable)
    before = sum(np.mean((each.strength >= 0) == (each.wanted > 0)) >= 0.5 for each in usable)
    after = sum(model.agrees(each).mean() >= 0.5 for each in usable)
    run.info(
        f"Examples: {count} wanted and {len(usable) - count} unwanted are usable. The map now agrees with {after} of "
        f"them, and did with {before}."
    )
    return model


def _pixels_inside(places: Array, grid: Grid) -> list[tuple[int, int]]:
    rows, cols = np.floor(np.nan_to_num(places, nan=-1, posinf=-1, neginf=-1))
    inside = (rows >= 0) & (rows < grid.shape[0]) & (cols >= 0) & (cols < grid.shape[1])
    return list(dict.fromkeys((int(row), int(col)) for row, col in zip(rows[inside], cols[inside])))


def _example(
    tiling: Tiles, energy: Source, pixel: tuple[int, int], level: float, wanted: bool, weight: float
) -> Labelled | None:
    window = Window(*pixel, pixel[0] + 1, pixel[1] + 1)
    if np.isnan(energy.read(window)).any():
        return None
    shared, _, core = tiling.read(window)
    rows, cols = shared.sampling.rows.containing[core.top], shared.sampling.cols.containing[core.left]
    around = Pair(
        energy.read(pixel_windows(shared.sampling)[0].within(tiling.fine_window)), shared.coarse, shared.sampling
    )
    coarse_energy = np.nan_to_num(around.degraded[0])
    peak = ndimage.maximum_filter(coarse_energy, 5)[rows, cols]
    features = features_of(shared, tiling.calibration)[:, rows, cols]
    return Labelled.example(features, float(coarse_energy[rows, cols]), float(peak), level, wanted, weight)


@dataclass(frozen=True, eq=False)
class ExampleJob:
    """Called with a window, gives the histogram and the energy of the first map as the examples adjust it."""

    tiling: Tiles
    energy: Source
    #: Without one, the first map is copied.
    model: ExampleModel | None

    def __call__(self, window: Window, check: Check) -> tuple[Populations, dict[str, Array]]:
        energy = self.energy.read(window)[0]
        if self.model:
            shared, _, core = self.tiling.read(window)
            coarse_factor = self.model.log_factor(features_of(shared, self.tiling.calibration))
            check()
            adjusted = self.model.adjusted(energy, core.cut(shared.sampling.linear(coarse_factor)))
            energy = stored(adjusted, np.isfinite(energy))
        return Populations(Histogram.of(energy)), {"energy": energy}
