"""From an energy file to a mask and its regions, scene-wide but strip by strip."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ..solver.arrays import Array
from ..solver.detector import Check
from ..solver.regions import Regions, label, peaks
from ..solver.threshold import Rule
from ..solver.windows import Window
from .bands import Band
from .polygons import RegionTable, write_polygons
from .run import Run
from .source import Source
from .staging import Slot
from .writer import BLOCK, LABELS, MASK, RasterWriter

_STRIP_PIXELS = 2_000_000


@dataclass(frozen=True, eq=False)
class _Strip:
    """The candidates and the valid pixels of a strip, eight to a byte, and figures for each of its labels."""

    window: Window
    candidates: Array
    valid: Array
    valid_area: float
    seam: tuple[int, Array, Array]
    #: Pixels, area, summed energy, peak energy, and the sums of the row and column numbers.
    figures: Array

    def unpacked(self, bits: Array) -> Array:
        return np.unpackbits(bits, 1, self.window.shape[1]).view(bool)


@dataclass(frozen=True, eq=False)
class ChangeMap:
    """The changed regions of a scene."""

    rule: Rule
    table: RegionTable
    valid_area: float
    _strips: list[_Strip]
    _regions: Regions
    #: For each region of candidates, its number in `table` from 1, or 0 if it was dropped.
    _numbers: Array

    @property
    def area(self) -> float:
        """The changed area."""
        return float(self.table.area.sum())

    def numbered(self, run: Run) -> Iterator[tuple[Window, Array, Array]]:
        """Each strip's window, region numbers and valid pixels."""

        def paint(place: int, _: Check) -> tuple[Window, Array, Array]:
            strip = self._strips[place]
            labels = label(strip.unpacked(strip.candidates))[0]
            return strip.window, self._regions.lookup(place, self._numbers)[labels], strip.unpacked(strip.valid)

        return run.map(paint, range(len(self._strips)))


def find_regions(energy: Source, rule: Rule, minimum_area: float, run: Run) -> ChangeMap:
    """Applies a rule, and keeps the regions that reach its peak and the minimum area."""
    grid, areas = energy.grid, energy.grid.row_areas()

    def measure(window: Window, _: Check) -> _Strip:
        outer = window.grown(rule.reach) & grid.whole
        values = energy.read(outer)[0]
        candidates, values = (window.within(outer).cut(image) for image in (rule.candidates(values), values))
        labels, count = label(candidates)
        rows, cols = np.nonzero(candidates)
        rows += window.top
        found, inside, valid = labels[candidates], values[candidates], np.isfinite(values)
        sums = [np.bincount(found, weights, count + 1) for weights in (None, areas[rows], inside, rows, cols)]
        figures = np.stack([*sums[:3], peaks(found, inside, count), *sums[3:]])[:, 1:]
        valid_area = float(np.count_nonzero(valid, 1) @ areas[window.slices[0]])
        seam = count, labels[0].copy(), labels[-1].copy()
        return _Strip(window, np.packbits(candidates, 1), np.packbits(valid, 1), valid_area, seam, figures)

    height = BLOCK * max(_STRIP_PIXELS // (BLOCK * grid.shape[1]), 1)
    strips = list(run.map(measure, list(grid.whole.split(height, grid.shape[1]))))
    regions = Regions([strip.seam for strip in strips])
    pixels, area, total, rows, cols = (regions.sum([strip.figures[row] for strip in strips]) for row in (0, 1, 2, 4, 5))
    peak = regions.max([strip.figures[3] for strip in strips])
    kept = np.flatnonzero((peak >= np.float32(rule.peak)) & (area >= minimum_area * (1 - 1e-9)))
    kept = kept[np.argsort(-area[kept], kind="stable")]
    numbers = np.zeros(regions.count, np.int32)
    numbers[kept] = np.arange(1, len(kept) + 1)
    x, y = grid.to_map(rows[kept] / pixels[kept] + 0.5, cols[kept] / pixels[kept] + 0.5)
    table = RegionTable(area[kept], total[kept] / pixels[kept], peak[kept], x, y)
    return ChangeMap(rule, table, sum(strip.valid_area for strip in strips), strips, regions, numbers)


def write_change_map(
    found: ChangeMap, energy: Source, mask: Slot | None, polygons: Slot | None, tags: Mapping[str, str], run: Run
) -> None:
    """Writes the mask and the polygons, as far as they are wanted."""
    with ExitStack() as stack:
        writer = mask and stack.enter_context(RasterWriter(mask, energy.grid, MASK, [Band(1, "Changed")]))
        aside = polygons and polygons.aside("regions.tif")
        numbered = aside and stack.enter_context(RasterWriter(aside, energy.grid, LABELS, [Band(1, "Region")]))
        for window, numbers, valid in found.numbered(run):
            if writer:
                writer.write(window, np.where(valid, numbers > 0, np.uint8(255)))
            if numbered:
                numbered.write(window, numbers)
        if writer:
            writer.finish(tags, run)
        if polygons and numbered:
            numbered.close()
            write_polygons(numbered.path, energy.grid, found.table, polygons, tags, run)
