"""The work on one tile of a series. Like a pair's, it depends on nothing but paths, a window and a few numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...solver.arrays import Array, mix, per_band, present
from ...solver.calibration.projection import Projection
from ...solver.calibration.sensor_model import Calibration
from ...solver.detector import Check, halo
from ...solver.detectors.robust import EdgeAwareFusion
from ...solver.imaging.pair import Pair
from ...solver.imaging.sampling import BOX, Axis, Sampling
from ...solver.imaging.windows import Window
from ...solver.kinds.classifier import OTHER, Classifier
from ...solver.kinds.dates import Dates
from ...solver.kinds.kind import ASKED_LEVEL, REACH
from ...solver.maps.histogram import Histogram, Populations
from ...solver.readings.evidence import Evidence
from ...solver.series.change_points import LEVEL, ChangePoints, Timelines, change_since, lasting_change, latest_change
from ...solver.series.latent_scene import DateFit, Logarithm, as_seen, denoised, temporal_median
from ...solver.series.stamps import Stamps
from ..aligning.areas import marked
from ..aligning.views import View
from ..grid import Grid
from ..writing.raster_writer import BLOCK
from .dates import Observation

# Dates times components times pixels of a tile: 40 MB, of which a few copies are alive.
_TILE_VALUES = 10_000_000
# A kind counts in full from this share of the level of a lasting change. Less is the season.
_LASTING = 0.6


@dataclass(frozen=True, eq=False)
class LatentScene:
    """The dates that it is the median of, each with what standardises it."""

    dates: Sequence[tuple[Observation, Projection]]
    excluded: Sequence[View]

    def read(self, window: Window, known: Sequence[tuple[Observation, Array]] = ()) -> Array:
        """NaN where none of them has a value. Dates that are `known` already are not read again."""
        held = {id(date): values for date, values in known}
        images = [(held[id(date)] if id(date) in held else date.read(window)[0], scale) for date, scale in self.dates]
        latent = temporal_median([scale(values) for values, scale in images])
        np.copyto(latent, np.nan, where=self.hidden(window))
        return latent

    def hidden(self, window: Window) -> Array:
        """What the user has left out."""
        return np.any([np.zeros(window.shape, bool), *(marked(areas, window) for areas in self.excluded)], 0)


class Solved(NamedTuple):
    """A window of a series, as one pair: each place before and after its own change."""

    pair: Pair
    change: ChangePoints
    provisional: Array
    #: The evidence of change that only the last date shows, where none is confirmed.
    unconfirmed: Array


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """The dates, each with its fit to the latent scene."""

    latent: LatentScene
    dates: Sequence[tuple[Observation, DateFit]]
    whitening: Array
    variances: Array
    radar: bool
    #: The grid that all dates are read on.
    grid: Grid
    #: How many dates are only history; 0 to look for a lasting change among all.
    history: int
    takes_provisional: bool

    def solve(self, window: Window, check: Check = lambda: None) -> Solved:
        """A window of the whole grid."""
        latent, residuals = self._residuals(window, check)
        lines = Timelines.of(residuals, self.variances)
        check()
        confirmed, latest = (
            change_since(lines, self.history) if self.history else lasting_change(lines),
            latest_change(lines),
        )
        provisional = (confirmed.evidence < LEVEL) & (latest.evidence > confirmed.evidence)
        provisional &= latest.first_new >= self.history
        unconfirmed = np.where(provisional, latest.evidence, 0)
        provisional &= self.takes_provisional
        change = latest.where(provisional, confirmed) if provisional.any() else confirmed

        seen = lines.counts >= (2 if self.takes_provisional else 3)
        if self.history:
            seen &= (lines.places[0] < self.history) & (lines.at(lines.places, lines.counts - 1) >= self.history)
        ground = np.where(seen, mix(self.whitening, latent), np.nan)
        rows, cols = (
            Axis(np.arange(s.start, s.stop), np.arange(s.start, s.stop), 1.0, 0.0, n)
            for s, n in zip(window.slices, self.grid.shape)
        )
        pair = Pair(ground + change.after, ground + change.before, Sampling(rows, cols, BOX))
        return Solved(pair, change, provisional, unconfirmed)

    def _residuals(self, window: Window, check: Check) -> tuple[Array, Array]:
        images = []
        for date, _ in self.dates:
            check()
            images.append(date.read(window))
        latent = self.latent.read(window, [(date, values) for (date, _), (values, _) in zip(self.dates, images)])
        residuals = np.array([fit(values) for (_, fit), (values, _) in zip(self.dates, images)])
        # Under a cloud that the finest dates share, the others stand in.
        gaps = ~present(latent) & ~self.latent.hidden(window)
        if gaps.any():
            latent[:, gaps] = temporal_median(residuals[:, :, gaps])
        seen: dict[tuple[float, ...], Array] = {}
        for residual, (_, sampling) in zip(residuals, images):
            rows, cols = sampling.rows, sampling.cols
            key = rows.ratio, rows.offset, cols.ratio, cols.offset, *rows.coarse[[0, -1]], *cols.coarse[[0, -1]]
            if key not in seen:
                seen[key] = as_seen(latent, sampling)
            residual[:] = denoised(mix(self.whitening, residual - seen[key]), self.radar)
        np.copyto(residuals, np.nan, where=~present(latent))
        return latent, residuals


@dataclass(frozen=True, eq=False)
class SeriesTiling:
    """How a series is cut up."""

    series: FittedSeries
    #: The part of its grid that is mapped.
    fine_window: Window
    #: For the stages that a series shares with a pair.
    calibration: Calibration
    side: int

    @property
    def grid(self) -> Grid:
        """The grid of the outputs."""
        return self.series.grid.crop(self.fine_window)

    @property
    def block(self) -> int:
        """The side of the outputs' blocks."""
        return min(BLOCK, self._side)

    @property
    def _side(self) -> int:
        side = min(self.side, (_TILE_VALUES / (len(self.series.dates) * len(self.series.whitening))) ** 0.5)
        return int(2 ** max(int(math.log2(side)), 4))

    @property
    def windows(self) -> list[Window]:
        """The tiles, on the grid of the outputs."""
        return list(self.grid.whole.split(self._side, self._side))

    def around(self, window: Window) -> tuple[Window, Window]:
        """A tile with its halo on the whole grid, and the place of the tile in that."""
        inner = window.moved(self.fine_window.top, self.fine_window.left)
        ratio = max(date.scene.sampling.ratio for date, _ in self.series.dates)
        outer = inner.grown(halo(1.0) + REACH + math.ceil(3 * ratio)) & self.series.grid.whole
        return outer, inner.within(outer)


@dataclass(frozen=True, eq=False)
class StoredValues:
    """From the whitened latent scene back to the bands of the reference, which the kinds are told by."""

    matrix: Array
    centre: Array
    logarithm: Logarithm
    places: Sequence[int]

    def __call__(self, image: Array) -> Array:
        logarithms = mix(self.matrix, image) + per_band(self.centre).astype(np.float32)
        return self.logarithm.inverse(np.minimum(logarithms, 40))[list(self.places)]


@dataclass(frozen=True, eq=False)
class SeriesJob:
    """Called with a window, gives its histograms and its energy. `stable` is then that of the unconfirmed change."""

    tiling: SeriesTiling
    stored: StoredValues
    #: With this, the changes are named.
    classifier: Classifier | None = None

    def __call__(self, window: Window, check: Check) -> tuple[Populations, dict[str, Array]]:
        outer, core = self.tiling.around(window)
        solved = self.tiling.series.solve(outer, check)
        pair, change = solved.pair, solved.change
        strength, codes = self.evidence(solved)
        stamps = Stamps(change.last_same, change.first_new, solved.provisional)
        evidence = Evidence(strength, kind=np.broadcast_to(codes, strength.shape), dates=stamps)
        energy = evidence.outlined(pair, self.tiling.calibration, EdgeAwareFusion(), check)
        rasters = evidence.layers(core.cut(energy), pair, core)
        return Populations(Histogram.of(rasters["energy"]), Histogram.of(core.cut(solved.unconfirmed))), rasters

    def evidence(self, solved: Solved) -> tuple[Array, Array | int]:
        """For change of any kind, or for those that were asked for; and the codes of the kinds."""
        pair, evidence = solved.pair, solved.change.evidence.astype(np.float32)
        if not (self.classifier and pair.compared.any()):
            return evidence, OTHER
        dates: Dates = self.classifier.dates(
            self.stored(pair.coarse), self.stored(pair.fine), pair.compared, evidence / LEVEL
        )
        if not self.classifier.asked:
            return evidence, self.classifier.codes(dates)
        strength, codes = self.classifier.evidence(dates)
        return ASKED_LEVEL * np.minimum(strength, dates.change / _LASTING), codes
