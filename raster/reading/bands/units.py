"""What an image's stored values stand for."""

from __future__ import annotations

import numpy as np

from ....solver.arrays import Array, pixels_at, present, thinned
from .radar import in_decibels

# The brightest band of any scene with some land has its median reflectance in this range.
_MEDIAN_REFLECTANCE = 0.02, 0.9
# Some band of it is darker than this somewhere. Counts with an offset are not.
_DARK_REFLECTANCE = 0.15
# Products store reflectance as it is, or in these steps.
_STEPS = 1.0, 1e-4
# Calibrated backscatter has its median in this range of power.
_MEDIAN_POWER = 0.001, 1.0
# Pixels times bands that are looked at. More would move no quantile.
_VALUES = 200_000


def find_unit(patches: Array, radar: bool, scale: float, offset: float) -> tuple[str, float]:
    """The unit as `Bands` names it, and the stored value of no reflectance. A declared scale may be stale."""
    pixels = pixels_at(patches, thinned(present(patches), _VALUES // len(patches)))
    if not pixels.size:
        return "counts", 0.0
    if pixels.min() >= 0 and 1 < pixels.max() <= 255 and not (pixels % 1).any():
        stretched = radar or np.ptp(np.quantile(pixels, [0.01, 0.99])) > 128
        return "picture" if stretched else "counts", 0.0
    darkest, median = np.quantile(pixels, [0.002, 0.5], axis=1)
    if radar:
        is_power = _MEDIAN_POWER[0] < median.max() < _MEDIAN_POWER[1]
        return "decibels" if in_decibels(patches) else "power" if is_power else "counts", 0.0
    for step, base in ((scale, offset), *((step, 0.0) for step in _STEPS if not offset)):
        usual = _MEDIAN_REFLECTANCE[0] < step * median.max() + base < _MEDIAN_REFLECTANCE[1]
        if usual and step * darkest.min() + base < _DARK_REFLECTANCE:
            return "reflectance", -base / step
    return "counts", 0.0
