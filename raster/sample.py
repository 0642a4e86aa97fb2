"""A mosaic of patches spread over a scene, to calibrate on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..solver.arrays import Array, spread_runs
from ..solver.detector import Check
from ..solver.pair import Pair
from ..solver.sampling import BOX, Axis, Sampling
from .areas import marked
from .run import Run
from .scene import Scene, held_windows
from .views import Binned, View

_RUNS, _RUN_LENGTH = 5, 32
_COARSE_VALUES, _FINE_VALUES = 6e6, 12e6
# More fine pixels than this across a coarse one tell nothing more about the blur.
_FINEST_RATIO = 10
_LEAST_USABLE = 0.25


@dataclass(frozen=True, eq=False)
class Sample:
    """The pixels, and which of the coarse ones lie in the user's stable areas."""

    pair: Pair
    stable: Array | None

    @property
    def usable(self) -> Array:
        """The coarse pixels that calibration can use."""
        return self.pair.compared if self.stable is None else self.pair.compared & self.stable


def take_sample(scene: Scene, stable: View | None, run: Run, full_detail: bool = False) -> Sample:
    """An even lattice of patches; if little of it is usable, a lattice placed where the usable pixels are.

    Memory is bounded by averaging the fine image or, for `full_detail`, by smaller patches.
    """
    ratio = scene.sampling.ratio
    side = min(_RUNS * _RUN_LENGTH, (_COARSE_VALUES / max(len(scene.coarse.bands), len(scene.fine.bands))) ** 0.5)
    fine_side = (_FINE_VALUES / max(len(scene.fine.bands), 3)) ** 0.5
    held = min(side * ratio, scene.fine.grid.whole.size**0.5)
    factor = 1 if full_detail else int(min(np.ceil(max(ratio / _FINEST_RATIO, held / fine_side)), ratio))
    if factor > 1:
        scene = scene.binned(factor)
        stable = stable and Binned(stable, (0, 0), (factor, factor), scene.fine.grid.shape)
    side = min(side, fine_side / scene.sampling.ratio)
    runs = _RUNS if side >= 8 * _RUNS else 2
    length = max(int(side / runs), 3)
    shape = len(scene.sampling.rows.coarse), len(scene.sampling.cols.coarse)
    sample = _mosaic(scene, stable, [spread_runs(np.ones(size), runs, length) for size in shape], run)
    if sample.usable.mean() < _LEAST_USABLE and sample.usable.shape != shape:
        masses = _usable_mass(scene, stable, run)
        if masses[0].any():
            moved = _mosaic(scene, stable, [spread_runs(mass, runs, length) for mass in masses], run)
            sample = max(sample, moved, key=lambda option: option.usable.sum())
    return sample


def _read(scene: Scene, stable: View | None, sampling: Sampling) -> Sample:
    pair = scene.read(sampling)
    if stable is None:
        return Sample(pair, None)
    inside = marked(stable, held_windows(sampling)[0]).astype(np.float32)
    return Sample(pair, replace(sampling, blur=BOX).degrade(inside) > 0.75)


def _runs(axis: Axis, places: Array) -> list[Axis]:
    parts = (axis.sampled(run) for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1))
    return [part for part in parts if len(part.fine)]


def _mosaic(scene: Scene, stable: View | None, places: list[Array], run: Run) -> Sample:
    down, across = _runs(scene.sampling.rows, places[0]), _runs(scene.sampling.cols, places[1])
    patches = [Sampling(rows, cols) for rows in down for cols in across]
    read = list(run.map(lambda patch, _: _read(scene, stable, patch), patches))

    def joined(parts: list[Array]) -> Array:
        return np.block([parts[start : start + len(across)] for start in range(0, len(parts), len(across))])

    rows, cols = (
        replace(runs[0], fine=np.hstack([run.fine for run in runs]), coarse=np.hstack([run.coarse for run in runs]))
        for runs in (down, across)
    )
    fine, coarse = joined([part.pair.fine for part in read]), joined([part.pair.coarse for part in read])
    inside = [part.stable for part in read if part.stable is not None]
    return Sample(Pair(fine, coarse, Sampling(rows, cols)), joined(inside) if inside else None)


def _usable_mass(scene: Scene, stable: View | None, run: Run) -> list[Array]:
    """How many usable pixels each coarse row and each coarse column has."""
    whole = scene.sampling
    bands = len(scene.fine.bands) + len(scene.coarse.bands) / whole.ratio**2
    side = max(int((_COARSE_VALUES / bands) ** 0.5), 16)
    parts = [whole.crop(*window.slices) for window in scene.fine.grid.whole.split(side, side)]

    def counts(part: tuple[Sampling, tuple[slice, slice]], _: Check) -> tuple[Array, Array]:
        usable = _read(scene, stable, part[0]).usable
        return usable.sum(1), usable.sum(0)

    masses: list[Array] = [np.zeros(len(whole.rows.coarse)), np.zeros(len(whole.cols.coarse))]
    for (_, under), found in zip(parts, run.map(counts, parts)):
        for mass, place, count in zip(masses, under, found):
            mass[place] += count
    return masses
