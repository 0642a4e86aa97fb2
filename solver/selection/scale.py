"""The scale at which two images are compared, and whether in their plain values or in logarithms."""

from __future__ import annotations

import math

from ..arrays import thinned
from ..calibration.band_matching import learn_match
from ..calibration.fitting import StablePixels
from ..calibration.pattern import MATCHED_PIXELS
from ..calibration.score import held_out, information
from ..imaging.pair import Sample
from ..imaging.sampling import Sampling
from ..imaging.sensors import FEW_BANDS, Sensors
from .penalties import ENOUGH_PIXELS

# In nats a component: single pixels of like sensors that share this much are compared as they are. Speckle, cars and
# shadows leave less, and blocks of two a side take their place. Below the second figure the blocks span four.
_SINGLE_PIXELS = 1.0
_LITTLE = 0.2
# Blocks must leave this many along the shorter side of the scene.
_LEAST_BLOCKS = 40


def pixel_information(sample: Sample) -> float:
    """The score of single coarse pixels, for each canonical variate. It is infinite if too few can be held out."""
    if sample.usable.sum() < ENOUGH_PIXELS:
        return math.inf
    pixels = StablePixels.of(sample.pair, thinned(sample.usable, MATCHED_PIXELS))
    tested = held_out(pixels.where)
    fitted = pixels.part(~tested)
    match = learn_match(fitted.fine, fitted.coarse, fitted.textured, rounds=3)
    components = match.components(pixels.fine, pixels.coarse)
    return information(components, pixels.textured * 1.0, tested) / len(components[0])


def choose_scale(shared: float, sensors: Sensors, sampling: Sampling, widest: int) -> int:
    """How many coarse pixels to pool along each side, from the information that single ones share.

    A block spans no more fine pixels than `widest`, unless one coarse pixel does.
    """
    span = min(1 if shared >= _SINGLE_PIXELS and sensors.alike else 2 if shared >= _LITTLE else 4, widest)
    side = min(axis.length / axis.ratio for axis in (sampling.rows, sampling.cols))
    return max(min(int(span / sampling.ratio + 0.3), int(side / _LEAST_BLOCKS)), 1)


def choose_logarithms(shared: float, sensors: Sensors, event_side: int | None) -> tuple[bool, bool]:
    """Choose whether the fine and the coarse image are compared in logarithms. Radar has them already.

    Water and ash take away a share of the light, so they lie further from land in logarithms. These serve for a wide
    event, and for a band or two that have little in common with the other image, as an index or unnamed radar has.
    """
    unlike = shared < _SINGLE_PIXELS / 2 and not sensors.alike
    fine, coarse = (
        not bands.radar and (event_side is not None or (unlike and bands.count <= FEW_BANDS))
        for bands in (sensors.fine, sensors.coarse)
    )
    return fine, coarse
