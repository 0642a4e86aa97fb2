"""Fits the kinds of change to a scene, and shows them its tiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...solver.arrays import Array, pixels_at
from ...solver.calibration.sensor_model import Calibration, share_of_noise
from ...solver.detectors.matched_filter import matched_filter
from ...solver.detectors.robust import change_size
from ...solver.errors import InputError
from ...solver.filters import smooth
from ...solver.imaging.pair import Pair
from ...solver.kinds.classifier import CLASSES, KINDS, Classifier
from ...solver.kinds.dates import Date, Dates, Levels, telling_bands
from ...solver.maps.decision_rule import NOISE_FLOOR, automatic_rule, noise_reach
from ...solver.maps.histogram import Histogram
from ..aligning.scene import Places, Scene
from ..reading.survey import Surveyed
from ..run import Run
from .preparation import Prepared

# A kind is suggested if it makes up this share of the change, and the change this share of the scene.
_DOMINANT = 0.6
_NOTABLE = 0.01


@dataclass(frozen=True, eq=False)
class Classification:
    """All that a worker needs to tell the kinds in a tile."""

    classifier: Classifier
    places: Places
    fine_is_before: bool
    #: As the default estimator has it, and the automatic threshold of the change that is measured with it.
    emphasis: Array
    level: float

    def dates(self, scene: Scene, calibration: Calibration, shared: Pair, kept: Pair) -> Dates:
        """From a tile in the shared components, and its bands at `places`."""
        images = scene.stored_values(kept, self.places)[:: 1 if self.fine_is_before else -1]
        change = change_size(shared, calibration, self.emphasis) / np.float32(self.level)
        return self.classifier.dates(images[0], images[1], shared.compared, change)


def refuse_untold(asked: Sequence[str], images: Sequence[Surveyed]) -> None:
    """Raises if the bands of the earlier and the later image cannot show a kind."""
    for kind in CLASSES:
        lacking = kind.lacks(*(image.described for image in images))
        if lacking and kind.name in asked:
            where = " in each optical image" if "water" in kind.name else " in both images" * lacking.startswith("a ")
            raise InputError(f'Looking for "{kind.name}" needs {lacking}{where}.{_hint(images)}')


def _hint(images: Sequence[Surveyed]) -> str:
    unlabelled = [image.source.name for image in images if not (image.passbands or image.radar)]
    return f" The wavelengths of {' and '.join(unlabelled)} are unknown; choose the sensor." if unlabelled else ""


def fit_classification(
    prepared: Prepared, calibration: Calibration, asked: Sequence[str]
) -> tuple[Classification, Dates]:
    """Also gives the sample that it was fitted on."""
    sensors, sample = prepared.sensors, prepared.sample
    shared, valid = calibration.share(sample.pair), sample.pair.blurred_by(calibration.blur).compared
    emphasis = matched_filter(shared, calibration)
    size = change_size(shared, calibration, emphasis)
    smoothed = np.sinh(smooth(np.arcsinh(size / 2), valid, 1.0)) * 2
    reach = noise_reach(Histogram.of(smoothed[sample.usable]), NOISE_FLOOR, share_of_noise(calibration, sensors))
    level = automatic_rule(Histogram.of(smoothed[valid]), reach, prepared.ground.event_side is not None, 0).level

    places = telling_bands(sensors.fine), telling_bands(sensors.coarse)
    kept = replace(sample.pair, fine=sample.pair.fine[places[0]], coarse=sample.pair.coarse[places[1]])
    images = prepared.scene.stored_values(kept.blurred_by(calibration.blur), places)
    fine, coarse = (
        Date(Levels.of(sensors[side].part(places[side]), pixels_at(image, valid)), image, valid)
        for side, image in enumerate(images)
    )
    dates = Dates(fine, coarse, size / np.float32(level))
    dates = dates if prepared.first_is_fine else dates.reversed
    return Classification(Classifier.fitted(dates, asked), places, prepared.first_is_fine, emphasis, level), dates


def log_untold(images: Sequence[Surveyed], run: Run) -> None:
    """The kinds that the bands cannot tell."""
    lacking = {kind.name: kind.lacks(*(image.described for image in images)) for kind in CLASSES}
    untold = [f"{name} needs {what}" for name, what in lacking.items() if what]
    if untold:
        run.info(f"Kinds that cannot be told: {'; '.join(untold)}.{_hint(images)}")


def suggest_kind(classification: Classification, sample: Dates, run: Run) -> None:
    """Says so if one kind that can be looked for makes up most of the change in a sample."""
    changed = sample.valid & (sample.around(sample.change, 1.0) >= 1)
    if changed.sum() < _NOTABLE * sample.valid.sum():
        return
    shares = np.bincount(classification.classifier.codes(sample)[changed]) / changed.sum()
    name = KINDS[shares.argmax() - 1]
    if shares.max() >= _DOMINANT and name not in ("brighter", "darker", "other"):
        run.info(f'Most of the change looks like "{name}". Choose that under Look for, and the map may be better.')
