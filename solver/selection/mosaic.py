"""Cuts a mosaic into the pieces that have an exposure of their own.

The likeliest seam is tried, and kept if it is more than a change with a straight edge; then the same within each piece.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..calibration.fitting import usable_pixels
from ..calibration.noise import QUIET_QUANTILE
from ..calibration.pattern import DETAIL_SIGMA, LARGEST_EXPOSURE
from ..corrections.agreement import Ground
from ..corrections.illumination import Illumination
from ..corrections.radiometry import TRIAL_ROUNDS, Fit
from ..corrections.seams import SEAM_WIDTH, Outline, Seam, depth, likeliest_seam
from ..imaging.pair import Pair, Sample
from . import prices

_MOST_SEAMS = 8
# In pixels: four times the width over which the pattern is judged.
_GROOVE = int(8 * DETAIL_SIGMA) + 1
# Once normalised, a piece fits within this factor of the rest.
_WORST_MISFIT = 2.5
_LEAST_PIXELS = 50


def find_mosaic(overview: Sample, plain: Fit, lit: Fit, check: Callable[[], None]) -> Illumination | None:
    """The light of a mosaic, from an overview and its fits without and with smooth light; None if it has no seams."""
    pair, ground = overview.pair, plain.ground
    fit = accepted = max(plain, lit, key=lambda fit: fit.agreement.information)
    # A seam is an edge in one image only, so the pattern seems lost along it. Closing fills that groove.
    weights = usable_pixels(pair, None) * ndimage.grey_closing(overview.usable * 1.0, _GROOVE)
    parts: list[Outline] = [()]
    outlines: list[Outline] = []
    while len(outlines) < _MOST_SEAMS:
        check()
        found = _likeliest_cut(pair, weights, fit, parts)
        if found is None:
            break
        part, seam = found
        halves = [(*part, seam), (*part, seam.flipped)]
        parts = [other for other in parts if other is not part] + halves
        # The half that fits worse is the one to be normalised.
        outlines.append(min(halves, key=lambda half: fit.agreement.weights[_inside(half, ground)].sum()))
        on_probation = fit is not accepted
        fit = plain.with_first_light(outlines).refined(TRIAL_ROUNDS)
        if fit.benefit(accepted) >= prices.SEAM * (1 + on_probation) and _is_exposure(fit):
            accepted = fit
        elif on_probation or fit.benefit(accepted) < 0:  # the corner of a frame takes two cuts to show a gain
            break
    return accepted.light if accepted.light and accepted.light.pieces else None


def _inside(outline: Outline, ground: Ground) -> Array:
    return depth(outline, ground.rows, ground.cols) > 0


def _likeliest_cut(pair: Pair, weights: Array, fit: Fit, parts: Sequence[Outline]) -> tuple[Outline, Seam] | None:
    """The clearest step that is left in any part, and that part."""
    rows, cols = pair.sampling.rows.coarse_places, pair.sampling.cols.coarse_places
    fine = fit.light.normalised(pair.degraded.copy(), rows, cols) if fit.light else pair.degraded
    match = fit.agreement.match
    residual = (match.fine(fine) - match.coarse(pair.coarse)) / fit.agreement.noise**0.5
    best, clearest = None, 0.0
    for part in parts:
        inside = depth(part, rows[:, None], cols) > SEAM_WIDTH if part else True
        found = likeliest_seam(residual, weights * inside, rows, cols)
        if found and found[1] > clearest:
            best, clearest = (part, found[0]), found[1]
    return best


def _is_exposure(fit: Fit) -> bool:
    """Whether each piece differs from the rest by no more than exposure does, and then fits as well as the rest."""
    ground = fit.ground
    for piece in fit.light.pieces if fit.light else ():
        inside = _inside(piece.seams, ground)
        sides = inside & ground.textured, ~inside & ground.textured
        if min(side.sum() for side in sides) < _LEAST_PIXELS or abs(piece.log_gain) > LARGEST_EXPOSURE:
            return False
        misfit, other_misfit = (np.quantile(fit.agreement.misfit[side], QUIET_QUANTILE) for side in sides)
        if misfit > _WORST_MISFIT * other_misfit:
            return False
    return True
