"""Leans a change map towards a user's examples.

The first map stays the starting point. A Gaussian process over what each place was, what it became and where it lies
adds to the log of its energy, and dies away where no example is alike:

    log odds of being wanted = slope x log(energy / level) + f(features)
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.special import expit

from ..arrays import Array, mix, per_band, power, thinned
from ..calibration.sensor_model import Calibration, residual
from ..filters import smooth
from ..imaging.pair import Pair

# The log odds for each unit of log energy, and the standard deviations of f and of its mean.
_SLOPE = 4.0
_AMPLITUDE = 5.0
_BIAS = 0.5
# The length of each group of features, in reaches of the kernel: the change, the ground, and the scene's side.
_CHANGE, _GROUND, _PLACE = 0.8, 1.4, 4.5
_SMOOTHING = 0.7
_GROUND_COMPONENTS = 4
# Pixels that stand for the first map, unflagged and flagged, and the weight of each against one example.
_UNFLAGGED = 300, 0.06
_FLAGGED = 100, 0.02
# A false alarm on the skirt of a strong change looks just like it. It counts by this power of its share of the peak.
_SKIRT_POWER = 4.0
# A region is kept only if it rises well above the level, so a wanted example must clear it by this factor.
_MARGIN = 1.3
_BATCH = 2048


@dataclass(frozen=True, eq=False)
class Labelled:
    """Some places: features x places, and for each the log of its energy over the level, 1 if wanted, and a weight."""

    features: Array
    strength: Array
    wanted: Array
    weights: Array

    @classmethod
    def joined(cls, parts: Sequence[Labelled]) -> Labelled:
        """All of several."""
        return cls(*(np.concatenate(values, -1) for values in zip(*(vars(part).values() for part in parts))))

    @classmethod
    def example(
        cls, features: Array, energy: float, peak: float, level: float, wanted: bool, weight: float
    ) -> Labelled:
        """One place, with the `peak` of the energy around it."""
        level *= _MARGIN if wanted else 1
        weight *= 1 if wanted else (energy / max(peak, energy, 1e-6)) ** _SKIRT_POWER
        return cls(features[:, None], np.log([max(energy, 0.3) / level]), np.array([wanted * 1.0]), np.array([weight]))


def features_of(shared: Pair, calibration: Calibration) -> Array:
    """On the coarse grid: the change in each component, the ground at both dates, and the place."""
    change = residual(shared) / np.sqrt(calibration.noise_variance(shared)[0])
    spread = per_band(calibration.spread)
    ground = [(image / spread)[:_GROUND_COMPONENTS] for image in (shared.degraded, shared.coarse)]
    smoothed = smooth(np.concatenate([change, *ground]).astype(np.float32), shared.compared, _SMOOTHING)
    change, size = smoothed[: len(change)], np.sqrt(power(smoothed[: len(change)])) + 1e-6
    places = np.meshgrid(shared.sampling.rows.coarse_places, shared.sampling.cols.coarse_places, indexing="ij")
    return np.concatenate([change / size * np.arcsinh(2 * size), np.arcsinh(smoothed[len(change) :]), places])


def first_map(shared: Pair, calibration: Calibration, size: Array, level: float) -> Labelled:
    """Some pixels of a sample, labelled as a threshold at this level would by the `size` of their evidence."""
    strength = np.log(np.maximum(smooth(size, shared.compared, 1.0), 0.3) / level)
    features, parts = features_of(shared, calibration), []
    for flagged, (count, weight) in ((False, _UNFLAGGED), (True, _FLAGGED)):
        picked = thinned(shared.compared & ((strength > 0) == flagged), count)
        ones = np.ones(picked.sum())
        parts.append(Labelled(features[:, picked], strength[picked], flagged * ones, weight * ones))
    return Labelled.joined(parts)


@dataclass(frozen=True, eq=False)
class ExampleModel:
    """f, as a sum of kernels around some places."""

    scales: Array
    centres: Array
    coefficients: Array
    level: float

    @classmethod
    def fitted(cls, examples: Labelled, background: Labelled, components: int, level: float) -> ExampleModel:
        """By Newton steps on the Laplace approximation."""
        both = Labelled.joined([examples, background])
        notable = both.features[:, (both.wanted > 0) | (both.strength > 0)]
        variances = (notable if notable.shape[1] >= 20 else both.features).var(1)
        scales = np.full(len(variances), _PLACE)
        for group, length in ((slice(components), _CHANGE), (slice(components, -2), _GROUND)):
            scales[group] = length / math.sqrt(variances[group].sum() + 1e-6)
        centres = both.features * scales[:, None]
        kernel, offsets = _kernel(centres, centres), _SLOPE * np.maximum(_compressed(both.strength), -1)
        # Where the first map is just like an unwanted example, the user has overruled it.
        count = len(examples.weights)
        alike = (kernel[:count, count:] - _BIAS**2) / _AMPLITUDE**2
        overruled = np.minimum(np.einsum("e,eb->b", examples.weights * (1 - examples.wanted), alike**2), 1)
        weights = np.concatenate([examples.weights, background.weights * (1 - overruled * background.wanted)])
        coefficients = np.zeros(len(offsets))
        for _ in range(8):
            values = kernel @ coefficients
            chances = expit(offsets + values)
            curvature = weights * np.maximum(chances * (1 - chances), 0.1)
            system = np.eye(len(offsets)) + curvature[:, None] * kernel
            coefficients = linalg.lu_solve(
                linalg.lu_factor(system), curvature * values + weights * (both.wanted - chances)
            )
        kept = np.abs(coefficients) >= min(2e-3, np.abs(coefficients).max())
        return cls(scales, centres[:, kept], coefficients[kept], level)

    def log_factor(self, features: Array) -> Array:
        """What is added to the log of the energy, for features x anything."""
        pixels = (features.reshape(len(features), -1) * self.scales[:, None]).astype(np.float32)
        batches = (pixels[:, start : start + _BATCH] for start in range(0, pixels.shape[1], _BATCH))
        values = np.hstack([mix(self.coefficients[None], _kernel(self.centres, batch)) for batch in batches])
        return values.reshape(features.shape[1:]) / _SLOPE

    def adjusted(self, energy: Array, log_factor: Array) -> Array:
        """The new energy. The strongest changes are compressed first, so that an example can rule them out too."""
        strength = np.log(np.maximum(energy, 1e-3) / self.level)
        return self.level * np.exp(_compressed(strength) + log_factor)

    def agrees(self, examples: Labelled) -> Array:
        """Which examples end up on their own side of the level."""
        energy = self.adjusted(self.level * np.exp(examples.strength), self.log_factor(examples.features))
        return (energy >= self.level) == (examples.wanted > 0)


def _compressed(strength: Array) -> Array:
    """It rises on, but stays below 1.3."""
    excess = np.maximum(strength - 0.7, 0)
    return np.minimum(strength, 0.7) + excess / (1 + excess / 0.6)


def _kernel(centres: Array, pixels: Array) -> Array:
    exponents = mix(centres.T, pixels)
    exponents -= (centres**2).sum(0).astype(exponents.dtype)[:, None] / 2
    exponents -= (pixels**2).sum(0) / 2
    return _AMPLITUDE**2 * np.exp(exponents.clip(-30, 0)) + _BIAS**2
