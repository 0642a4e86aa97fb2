"""Finds where the coarse image really lies: a shift, and then a warp from the scene's overview down to its pixels."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...solver.arrays import Array, per_band
from ...solver.caching import cached
from ...solver.calibration.pattern import leading_components
from ...solver.corrections.overlay import Overlay
from ...solver.corrections.shift import find_shift
from ...solver.corrections.surfaces import Surfaces
from ...solver.corrections.warp import WarpFit, refine_warp, rigid_warp
from ...solver.imaging.pair import Pair
from ...solver.imaging.sampling import BOX
from ...solver.selection.prices import ENOUGH_PIXELS
from ..aligning.scene import Scene
from ..grid import Grid
from ..run import Run
from .samples import SampledScene, overview_factor, take_overview, take_sample

#: The scene for a shift in the fine file's pixels.
Aligner = Callable[["tuple[float, float]"], Scene]

# Pixels along the overview in which the shift is sought. More see smaller features, and every trial angle costs more.
_OVERVIEW_SIDE = 256
# The blur's own fit takes care of a shift below this many coarse pixels.
_SMALL_SHIFT = 0.7
# A warp must remove this share of the misfit in detail on held-out ground, and move the ground by this many coarse
# pixels (root mean square). Less does not repay the blur that interpolation adds.
_LEAST_BENEFIT = 0.03
_LEAST_WARP = 0.08
# The finished warp must raise the log of signal over misfit in the detail by this much, and to this level. Images that
# share less detail can be bent towards anything.
_LEAST_GAIN = 0.03
_LEAST_AGREEMENT = 0.25
# The top of the pyramid keeps at least this many pixels along its shorter side.
_SMALLEST_LEVEL = 24
# Patches along each side of a level's sample: about one for each span of the warp.
_PATCHES = 12
# Steps on each level. Each leaves about half of the error.
_STEPS = 3
# So the next level's pixels may be this many times smaller.
_DESCENT = 3
# A first step that moves the ground by less than this many coarse pixels (root mean square) has nearly found the warp.
_SLIGHT_WARP = 0.35


@dataclass(frozen=True, eq=False)
class Position:
    """Where the coarse image shows the ground, compared with the fine one."""

    #: Down and right, in the fine file's pixels.
    shift: tuple[float, float] = (0.0, 0.0)
    warp: Surfaces | None = None

    @property
    def moves(self) -> bool:
        """Whether there is anything to correct."""
        return bool(any(self.shift) or self.warp)

    def size(self, scene: Scene) -> float:
        """How far it moves any ground at most, in coarse pixels. A shift also moves the grid, and is never slight."""
        moves = self.warp.throughout() * per_band(np.array(scene.size)) if self.warp else np.zeros(1)
        return math.inf if any(self.shift) else float(np.abs(moves).max())

    def applied(self, aligner: Aligner) -> Scene:
        """The scene in which the two images line up."""
        scene = aligner(self.shift)
        return scene.unwarped(self.warp) if self.warp else scene


def coregister(
    nominal: SampledScene, aligner: Aligner, sampler: Callable[[Scene], SampledScene], file_grid: Grid, run: Run
) -> tuple[Position | None, SampledScene]:
    """The position, or None if it could not be checked; and the scene in which the two images line up."""
    position = _find_position(aligner, nominal.scene, nominal.sample.pair, file_grid, run)
    if position is None:
        return None if nominal.sample.usable.sum() >= ENOUGH_PIXELS else Position(), nominal
    if not position.moves:
        return position, nominal
    moved = sampler(position.applied(aligner))
    # A match that loses most of the common ground has taken one island for another.
    if moved.sample.pair.compared.mean() < nominal.sample.pair.compared.mean() / 2:
        return None, nominal
    return position, moved


def warn_unchecked(names: Sequence[str], run: Run) -> None:
    """Of the images whose position is None."""
    run.warn(
        f"No match was found for the features of {', '.join(names)}, so the position is unchecked. If the images do "
        "not line up on the canvas, the map is wrong: georeference one to the other first."
    )


def _find_position(aligner: Aligner, scene: Scene, pair: Pair, file_grid: Grid, run: Run) -> Position | None:
    """None if the images cannot be matched. A sample that lines up as it is costs no further reading."""
    projections = [leading_components(image, pair.compared) for image in (pair.degraded, pair.coarse)]
    overlay = Overlay.of(pair)
    nominal = find_shift(overlay, turned=False)
    ratios = np.array([scene.sampling.rows.ratio, scene.sampling.cols.ratio])
    to_file_pixels = ratios * scene.fine.grid.pixel / file_grid.pixel

    def shifted_by(coarse_pixels: Array) -> Position:
        down, right = coarse_pixels * to_file_pixels
        return Position((float(down), float(right)))

    def rounded(shift: Array) -> Array:
        """Whole fine pixels keep the scene's size; the rest is left to the warp."""
        return np.round(shift * ratios) / ratios * (np.abs(shift).max() >= _SMALL_SHIFT)

    def levels_under(shift: Array) -> _Levels:
        return _Levels(aligner(shifted_by(shift).shift).projected(projections), run)

    shift = rounded(nominal.pixels) if nominal else np.zeros(2)
    first = refine_warp(overlay, rigid_warp(scene.size), 1) if nominal and not shift.any() else None
    if first and not _worthwhile(first, scene):
        return Position()
    levels = levels_under(shift)
    if first and warp_size(first.warp, scene) < _SLIGHT_WARP and levels.factor > 1:
        warp, agreement, gain = levels.slight_warp()
    else:
        found = find_shift(levels.overview)
        if found is None and nominal is None:
            return None
        if found and np.abs(found.pixels).max() >= _SMALL_SHIFT:
            shift = rounded(shift + found.pixels * levels.factor)
            levels = levels_under(shift)
        warp, agreement, gain = levels.any_warp(found.turn if found else 0.0)

    scene = levels.scene
    if agreement >= _LEAST_AGREEMENT and gain >= _LEAST_GAIN and warp_size(warp, scene) >= _LEAST_WARP:
        return replace(shifted_by(shift), warp=warp)
    shift = shift + warp.throughout().mean((1, 2)) * scene.size
    return shifted_by(shift) if np.abs(shift).max() >= _SMALL_SHIFT else Position()


@dataclass(frozen=True, eq=False)
class _Levels:
    """A scene at several pixel sizes. Warps come with the agreement under them, and their gain over a mere shift."""

    scene: Scene
    run: Run

    @property
    def factor(self) -> int:
        """The coarse pixels across one of the overview's."""
        return overview_factor(self.scene, _OVERVIEW_SIDE)

    @cached
    def overview(self) -> Overlay:
        return Overlay.of(take_overview(self.scene, None, self.run, _OVERVIEW_SIDE)[0].pair)

    def slight_warp(self) -> tuple[Surfaces, float, float]:
        """One that stays within a pixel needs no pyramid, and is found on one sample."""
        still = rigid_warp(self.scene.size)
        overlay = self._sample(None, 1)
        warp = refine_warp(overlay, still, _STEPS).warp
        agreement, unbent = self.run.map(
            lambda each, _: _unwarped(overlay, each).agreement, [warp, _mean_shift(warp)], silent=True
        )
        return warp, agreement, agreement - unbent

    def any_warp(self, turn: float) -> tuple[Surfaces, float, float]:
        """From pixels four times as large as the overview's, down to the scene's own."""
        warp = rigid_warp(self.scene.size, turn)
        for pooling in (4, 2, 1):
            if min(self.overview.size) >= pooling * _SMALLEST_LEVEL or pooling == 1:
                warp = refine_warp(_unwarped(self.overview.pooled(pooling), warp), warp, _STEPS).warp
        factor = self.factor
        while factor > 1:
            factor = max(round(factor / _DESCENT), 1)
            warp = refine_warp(self._sample(warp, factor), warp, _STEPS).warp
        finest = self._finest(warp)
        gain = finest.agreement - self._finest(_mean_shift(warp)).agreement
        return refine_warp(finest, warp, _STEPS).warp, finest.agreement, gain

    def _finest(self, warp: Surfaces) -> Overlay:
        return _unwarped(self.overview, warp) if self.factor == 1 else self._sample(warp, 1)

    def _sample(self, warp: Surfaces | None, factor: int) -> Overlay:
        pair = take_sample(replace(self.scene, warp=warp).reduced(factor), None, self.run, patches=_PATCHES).pair
        return Overlay.of(pair.blurred_by(BOX) if factor > 1 else pair)


def _unwarped(overlay: Overlay, warp: Surfaces) -> Overlay:
    return overlay.displaced(warp.at(overlay.rows, overlay.cols) * per_band(np.array(overlay.size)))


def _mean_shift(warp: Surfaces) -> Surfaces:
    return Surfaces(np.zeros_like(warp.coefficients) + per_band(warp.throughout().mean((1, 2))))


def warp_size(warp: Surfaces, scene: Scene) -> float:
    """How far a warp moves the ground apart from its mean, in coarse pixels (root mean square)."""
    moves = warp.throughout() * per_band(np.array(scene.size))
    return float(np.sqrt(moves.var((1, 2)).sum()))


def _worthwhile(fit: WarpFit, scene: Scene) -> bool:
    return fit.benefit >= _LEAST_BENEFIT and warp_size(fit.warp, scene) >= _LEAST_WARP / 2
