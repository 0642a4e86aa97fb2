"""Finds the seams of a mosaic: long and nearly straight lines along which the residual steps, and always the same way.

Places run from 0 to 1 along each axis of the scene. Lengths are in pixels of the overview that was searched.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Array, mix, moments, power
from ..calibration.band_matching import LEADING_COMPONENTS

#: A seam is known to within this distance, and the sensor's blur carries its step about as far.
SEAM_WIDTH = 1.5
# The residual is compared over this distance on either side. More sees fainter steps, and takes haze for one.
_SIDE = 4
# At the ends of the longest line, neighbouring angles are still within that distance of each other.
_ANGLES = 90
# A line shorter than this share of the scene's side is an edge of a field.
_SHORTEST = 0.25
# A seam may stray from its line by this share of the scene. It is followed in stretches of a few pixels.
_STRAY = 0.06
_STRETCH = 4
# The price of moving a pixel sideways, in stretches of an average step. Less lets a seam wander to changes nearby.
_BENDING = 0.3
# Places along each side of a tile: closer than the points of a detour.
_LATTICE = 65


@dataclass(frozen=True, eq=False)
class Seam:
    """A line with a detour. Its inner side is where `across` exceeds the detour."""

    #: Two rows, which take a place (row, column) to its distance across the line and along it.
    axes: Array
    #: Points on the detour.
    along: Array
    across: Array

    def distance(self, rows: Array, cols: Array) -> Array:
        """Positive on the inner side."""
        across, along = (down * rows + right * cols for down, right in self.axes)
        return across - np.interp(along, self.along, self.across)

    @property
    def flipped(self) -> Seam:
        """With the other side as the inner one."""
        return Seam(self.axes * [[-1], [1]], self.along, -self.across)


#: The ground on the inner side of some seams.
Outline = tuple[Seam, ...]


def depth(seams: Outline, rows: Array, cols: Array) -> Array:
    """How far places lie on the inner side of all the seams; negative outside."""
    return np.min([seam.distance(rows, cols) for seam in seams], 0)


def inside_on_grid(seams: Outline, rows: Array, cols: Array) -> Array:
    """Where the depth is positive. A lattice tells if no seam comes near, which spares most tiles the work."""
    down, across = (np.linspace(places[0], places[-1], _LATTICE) for places in (rows, cols))
    rough = depth(seams, down[:, None], across)
    largest_step = max(np.abs(np.diff(rough, axis=axis)).max() for axis in (0, 1))
    if np.abs(rough).min() > 2 * largest_step:
        return np.full((len(rows), len(cols)), rough[0, 0] > 0)
    return depth(seams, rows[:, None], cols) > 0


def likeliest_seam(residual: Array, weights: Array, rows: Array, cols: Array) -> tuple[Seam, float] | None:
    """The line with the clearest step in a residual in units of the noise, and how clear it is.

    Pixels without weight are not looked at. `rows` and `cols` are the places of the residual's own, without gaps.
    """
    held = weights > 0
    if held.sum() < 20 * _SIDE**2:
        return None
    values = residual[:, held] / np.sqrt(1 + power(residual[:, held]) / 4)  # a strong change is no louder than a seam
    values = mix(np.linalg.eigh(moments(values, weights[held])[1])[1].T[-LEADING_COMPONENTS:], values)
    layers = np.vstack([values * weights[held], weights[held]])
    scale = np.array([(len(places) - 1) / np.ptp(places) for places in (rows, cols)])
    down, right = np.nonzero(held)
    places = np.array([rows[down], cols[right]])

    best: tuple[float, Array, float, Array] = 0.0, np.eye(2), 0.0, np.zeros(len(values))
    for angle in np.arange(_ANGLES) * np.pi / _ANGLES:
        axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) * scale
        across = axes[0, 0] * places[0] + axes[0, 1] * places[1]
        bins = (across - across.min()).astype(int)
        steps, support = _steps(np.array([np.bincount(bins, layer) for layer in layers]))
        long_enough = _side_sums(np.bincount(bins)).min(0) >= _SHORTEST * _SIDE * min(held.shape)
        clarity = np.sqrt(power(steps) * support) * long_enough
        at = int(clarity.argmax())
        if clarity[at] > best[0]:
            best = float(clarity[at]), axes, across.min() + at, steps[:, at]
    clearest, axes, across, step = best
    if not clearest:
        return None
    evidence = np.array([mix(step[None], layers[:-1])[0], layers[-1]])
    return _followed(axes, across, places, evidence, max(held.shape)), clearest


def _side_sums(sums: Array) -> Array:
    """Over the bins before the start of each bin, and over those after it; along the last axis."""
    total = np.cumsum(np.pad(sums, [(0, 0)] * (sums.ndim - 1) + [(_SIDE + 1, _SIDE - 1)]), -1)
    windows = total[..., _SIDE:] - total[..., :-_SIDE]
    return np.array([windows[..., :-_SIDE], windows[..., _SIDE:]])


def _steps(sums: Array) -> tuple[Array, Array]:
    """From binned sums of weighted values and, last, of the weights: the step at each bin, and the weight behind it."""
    before, after = _side_sums(sums)
    steps = after[:-1] / np.maximum(after[-1], 1e-6) - before[:-1] / np.maximum(before[-1], 1e-6)
    return steps, np.maximum(before[-1] * after[-1], 0) / np.maximum(before[-1] + after[-1], 1e-6)


def _followed(axes: Array, line: float, places: Array, evidence: Array, side: int) -> Seam:
    """The path beside a line that gathers the most of its step, by dynamic programming."""
    stray = int(_STRAY * side) + _SIDE
    across, along = mix(axes, places)
    near = np.abs(across - line) < stray - 1e-6
    start = along[near].min()
    stretches, lanes = ((along[near] - start) / _STRETCH).astype(int), (across[near] - line + stray).astype(int)
    sums = np.zeros((2, stretches.max() + 1, 2 * stray))
    for layer, values in zip(sums, evidence):
        np.add.at(layer, (stretches, lanes), values[near])
    steps, support = _steps(sums)
    gains = steps[0] * support
    moves = np.abs(np.arange(2 * stray) - np.arange(2 * stray)[:, None])
    prices = _BENDING * np.abs(gains.max(1)).mean() * moves

    totals = [gains[0]]
    for gain in gains[1:]:
        totals.append(gain + (totals[-1] - prices).max(1))
    path = [int(totals[-1].argmax())]
    for total in totals[-2::-1]:
        path.append(int((total - prices[path[-1]]).argmax()))
    detour = ndimage.gaussian_filter1d(np.array(path[::-1], float), 1.5, mode="nearest")
    return Seam(axes, start + (np.arange(len(detour)) + 0.5) * _STRETCH, line - stray + detour)
