"""Spectral responses from what is known of the bands' wavelengths."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from ..arrays import Array

#: In nanometres. Beyond this the ground's own heat outshines the sunlight that it reflects.
THERMAL = 3000.0
# Centres in nm: Sentinel-2's B1, B9 and B10, and Landsat's coastal and cirrus bands.
_ATMOSPHERIC = ((435, 450), (930, 950), (1355, 1395))
# In a cube with more bands than this, a few such bands do not count.
_MULTISPECTRAL = 16


@dataclass(frozen=True)
class Passband:
    """A band's centre and, if known, its full width at half maximum, in nanometres."""

    centre: float
    width: float | None = None


def band_widths(bands: Sequence[Passband]) -> Array:
    """Stated widths; failing that the distance to the nearest band, up to what broad bands usually have."""
    centres = np.array([band.centre for band in bands])
    gaps = np.abs(centres[:, None] - centres)
    nearest = np.where(gaps > 0, gaps, np.inf).min(1)
    guesses = np.minimum(nearest, 0.12 * centres)
    return np.array([band.width or guess for band, guess in zip(bands, guesses)])


def response_from_passbands(broad: Sequence[Passband], narrow: Sequence[Passband]) -> Array:
    """Broad x narrow weights that sum to one; a row of zeros for a band that the narrow ones do not cover."""
    centres, widths = np.array([band.centre for band in narrow]), band_widths(narrow)
    rows = []
    for band, width in zip(broad, band_widths(broad)):
        soft = 0.1 * width + 0.2 * widths
        inside = erf((centres - band.centre + width / 2) / soft) - erf((centres - band.centre - width / 2) / soft)
        weights = np.where(inside > 0.1, inside * widths, 0)
        covered = weights.sum() / 2 >= 0.25 * width
        rows.append(weights / weights.sum() if covered else np.zeros(len(narrow)))
    return np.array(rows)


def response_from_curves(wavelengths: Array, curves: Array, narrow: Sequence[Passband]) -> Array:
    """Return broad x narrow weights from measured curves (bands x wavelengths), averaged over each narrow band."""
    centres, widths = np.array([band.centre for band in narrow]), band_widths(narrow)
    probes = centres[:, None] + widths[:, None] * np.linspace(-0.5, 0.5, 9)
    weights = np.array([np.interp(probes, wavelengths, curve, 0, 0).mean(1) * widths for curve in curves])
    total = weights.sum(1, keepdims=True)
    area = ((curves[:, 1:] + curves[:, :-1]) / 2 * np.diff(wavelengths)).sum(1, keepdims=True)
    return np.where((total > 0) & (total >= 0.25 * area), weights / np.maximum(total, 1e-300), 0)


def atmospheric_bands(passbands: Sequence[Passband]) -> Array:
    """Tell which bands of a multispectral sensor measure aerosols, water vapour or cirrus, if enough are left."""
    centres = np.array([band.centre for band in passbands], float)
    found = np.any([(centres > low) & (centres < high) for low, high in _ATMOSPHERIC], 0)
    return found & (len(centres) <= _MULTISPECTRAL and (~found).sum() >= 3)


def is_panchromatic(name: str, passband: Passband | None) -> bool:
    """Whether a band is named so, or spans much of the visible range."""
    if passband:
        return 550 < passband.centre < 750 and (passband.width or 0) > 150
    return bool(re.search(r"(?i)(?<![a-z])pan(chromatic)?(?![a-z])", name))


def seen_by(other: Sequence[Passband], bands: Sequence[Passband]) -> Array:
    """Tell which of some bands overlap a band of another sensor by at least half of the narrower one's width."""
    distances = np.abs(np.subtract.outer([band.centre for band in bands], [band.centre for band in other]))
    return np.asarray((distances <= np.maximum.outer(band_widths(bands), band_widths(other)) / 2).any(1))


def carried_over(few: Array, many: Array, broad: Sequence[Passband], narrow: Sequence[Passband]) -> Array:
    """Estimate the spectrum in `narrow` bands at the date of some `broad` ones, from that of the other date.

    Each narrow band moves as far as the nearest broad one has. One that no broad band saw is NaN.
    """
    response = response_from_passbands(broad, narrow)
    earlier: Array = response @ many
    usable = np.flatnonzero((earlier > 0) & np.isfinite(few))
    if not len(usable):
        return np.full(len(many), np.nan)
    distances = np.abs(np.subtract.outer([band.centre for band in narrow], [broad[place].centre for place in usable]))
    changes = (few - earlier)[usable][distances.argmin(1)]
    return np.where(seen_by([broad[place] for place in usable], narrow), many + changes, np.nan)
