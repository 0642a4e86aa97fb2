"""The spatial prior: puts the coarse evidence of change on the fine grid, with outlines on the fine image's edges.

The evidence y = asinh(|D| / 2) is the size of the residual D in noise units, compressed so that a strong change does
not spill over its outline. The fine map u descends

    1/2 sum_j w_j ((u R)_j - y_j)^2 + sum_edges c_e |u_a - u_b|

where w is the weight of a coarse pixel, and c falls where the fine image has an edge. The energy blends u with two
smoothed copies of y: they rank weak, wide changes above noise, which total variation would flatten.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from .arrays import Array, per_band, power, smooth
from .calibration import Calibration, residual
from .pair import Pair
from .sampling import Sampling
from .windows import Window

ITERATIONS = 20
_KNEE = 2.0
# The shares in the energy of the sharp map and of the widely smoothed evidence; the closely smoothed one has the rest.
_SHARP_SHARE, _WIDE_SHARE = 0.6, 0.15
_CLOSE, _WIDE = 1.0, 2.0
# The sharp map fades in as the smoothed evidence rises above the noise; elsewhere nothing is iterated.
_GATE_START, _GATE_WIDTH = float(np.arcsinh(1.5 / _KNEE)), 0.15
_DATA_WEIGHT, _VARIATION_WEIGHT, _EDGE_SCALE, _STEP = 0.4, 0.06, 0.8, 0.2
# Outlines are drawn on blocks of fine pixels when a coarse pixel is wider than this: a step moves one pixel.
_FINEST_RATIO = 10
# The data term pulls so gently that its gradient, the dearest part of a step, holds for several.
_GRADIENT_EVERY = 3
_BLOCK, _MARGIN = 256, 20


def edge_aware_energy(
    shared: Pair, calibration: Calibration, strength: float, iterations: int, check: Callable[[], None]
) -> Array:
    """Change energy on the fine grid, in units of the noise. `strength` scales the total variation."""
    variance, weights = calibration.noise_variance(shared)
    evidence = np.arcsinh(np.sqrt(power(residual(shared)) / variance) / _KNEE)
    close, wide = smooth(evidence, weights, _CLOSE), smooth(evidence, weights, _WIDE)
    evidence = close + weights * (evidence - close)
    gate = np.clip((ndimage.maximum_filter(close, 3) - _GATE_START) / _GATE_WIDTH, 0, 1)

    guide, sampling, binning = shared.fine, shared.sampling, None
    if sampling.ratio > _FINEST_RATIO:
        binning, sampling = sampling.binned(int(np.ceil(sampling.ratio / _FINEST_RATIO)))
        guide = Pair(guide, np.zeros((1, *binning.coverage.shape), np.float32), binning).degraded
    layers = Pair(guide, np.stack([evidence, weights, ndimage.maximum_filter(evidence, 3), close, gate]), sampling)

    level = sampling.linear(close + _WIDE_SHARE * (wide - close))
    for block in _active_blocks(gate > 0, sampling):
        check()
        outer = block.grown(_MARGIN) & Window.of(level.shape)
        part = layers.crop(*outer.slices)
        sharp = _descend(part, calibration, strength, iterations)
        sharp -= part.sampling.linear(part.coarse[3])
        sharp *= part.sampling.linear(_SHARP_SHARE * part.coarse[4])
        block.cut(level)[:] += block.within(outer).cut(sharp)
    if binning:
        level = binning.linear(level)
    np.exp(np.maximum(level, 0, out=level), out=level)
    return (level - 1 / level) * (_KNEE / 2)


def _active_blocks(active: Array, sampling: Sampling) -> list[Window]:
    """Windows of fine pixels that hold all the active coarse pixels. They follow one grid, whatever the tile."""
    reached = ndimage.maximum_filter(active, 3)
    places, runs = [], []
    for axis in (sampling.rows, sampling.cols):
        places.append(axis.holders)
        runs.append(np.split(np.arange(len(axis.fine)), np.flatnonzero(np.diff(axis.fine // _BLOCK)) + 1))
    blocks = []
    for rows in runs[0]:
        band = reached[places[0][rows]]
        for cols in runs[1]:
            part = band[:, places[1][cols]]
            if part.any():
                down, across = rows[part.any(1)], cols[part.any(0)]
                blocks.append(Window(int(down[0]), int(across[0]), int(down[-1]) + 1, int(across[-1]) + 1))
    return blocks


def _edge_costs(part: Pair, calibration: Calibration, strength: float) -> tuple[Array, Array]:
    """c for the step down and the step right from each pixel, flattened; zero across a border or a gap.

    An edge is judged against the texture around it, and c grows with the evidence nearby, so that weak and strong
    changes get outlines equally smooth.
    """
    sampling = part.sampling
    guide = part.fine / per_band(calibration.spread * calibration.edge).astype(np.float32)
    down, right = np.full((2, *guide.shape[1:]), np.nan, np.float32)
    down[:-1] = power(guide[:, 1:] - guide[:, :-1])
    right[:, :-1] = power(guide[:, :, 1:] - guide[:, :, :-1])
    texture = ndimage.gaussian_filter(sampling.degrade(np.fmax(down + right, 0)), 0.7, mode="nearest")
    scale = sampling.linear(texture * (_EDGE_SCALE / 2) + 1e-3)
    flat = sampling.linear(part.coarse[2] * (strength * _VARIATION_WEIGHT * sampling.ratio)) * scale
    return np.fmax(flat / (scale + down), 0).ravel(), np.fmax(flat / (scale + right), 0).ravel()


def _descend(part: Pair, calibration: Calibration, strength: float, iterations: int) -> Array:
    """Primal-dual steps (Condat 2013). Their number is fixed, so that neighbouring blocks agree."""
    sampling, evidence = part.sampling, part.coarse[0]
    pull = part.coarse[1] * np.minimum(sampling.coverage, 1) * (_STEP * _DATA_WEIGHT * sampling.ratio**2)
    image = sampling.linear(evidence)
    flat = image.reshape(-1)
    # The dual variables are kept multiplied by the primal step, and the extrapolated map by both steps.
    gain = (1 - _STEP / 2) / 8
    ahead, scratch = flat * gain, np.empty_like(flat)
    links = []
    for shift, costs in zip((image.shape[1], 1), _edge_costs(part, calibration, strength)):
        upper = costs[:-shift] * _STEP
        links.append((shift, np.zeros_like(upper), -upper, upper))
    for count in range(iterations):
        if count % _GRADIENT_EVERY == 0:
            gradient = sampling.spread(pull * (evidence - sampling.degrade(image))).reshape(-1)
        move = gradient.copy()
        for shift, dual, lower, upper in links:
            dual += np.subtract(ahead[shift:], ahead[:-shift], out=scratch[:-shift])
            np.minimum(np.maximum(dual, lower, out=dual), upper, out=dual)
            move[:-shift] += dual
            move[shift:] -= dual
        flat += move
        np.multiply(np.add(flat, move, out=ahead), gain, out=ahead)
    return image
