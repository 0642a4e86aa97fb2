"""Reads what the solver needs to find the stable ground and choose the model, and applies its answers to the scene."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ...solver.arrays import Array, power
from ...solver.calibration.fitting import usable_pixels, with_noise_levels
from ...solver.calibration.noise import quiet_level
from ...solver.calibration.sensor_model import Calibration, residual
from ...solver.corrections.tone import Tones, toned
from ...solver.errors import InputError
from ...solver.imaging.pair import Sample
from ...solver.imaging.sampling import BOX
from ...solver.imaging.sensors import FINE, Sensors
from ...solver.selection.corrections import choose_corrections
from ...solver.selection.prices import ENOUGH_PIXELS
from ...solver.selection.relation import calibrate
from ...solver.selection.scale import choose_logarithms, choose_scale, pixel_information
from ...solver.stable.ground import StableGround, find_stable_ground
from ..aligning.scene import Scene
from ..reading.survey import Surveyed
from ..reading.text.calibration_file import SavedCalibration
from ..reading.text.response import read_response
from ..run import Run
from .log_messages import log_clipping, log_light, log_scale, log_stable_ground, log_tones
from .samples import SampledScene
from .settings import Calibrating


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A scene under the corrections that it needs, and how its images relate."""

    sampled: SampledScene
    sensors: Sensors
    ground: StableGround
    scale: int
    calibration: Calibration


@dataclass(frozen=True, eq=False)
class ModelFitter:
    """Two images, and what is known of them beforehand."""

    fine: Surveyed
    coarse: Surveyed
    #: `FINE` or `COARSE`; None for images of one date, which need a linear response at their own scale.
    later: int | None
    calibrating: Calibrating
    saved: SavedCalibration | None
    corrections: Collection[str]
    run: Run

    def calibrated(self, sampled: SampledScene, overview: Sample) -> Calibrated:
        """From a scene whose images line up, with any stable areas that the user has given."""
        sensors, saved, run, given = self._sensors(), self.saved, self.run, sampled.stable
        ground = find_stable_ground(overview.pair, sensors, sampled.scene.clips)
        log_stable_ground(ground, (self.fine, self.coarse), given is not None, run)
        if given is None:
            overview = ground.marking(overview.pair)
            sampled = SampledScene(sampled.scene, ground, ground.marking(sampled.sample.pair))
        event_side = None if self.later is None else ground.event_side

        scale, logarithms = self._domain(sampled, sensors, event_side)
        if scale > 1 or any(logarithms):
            sampled = SampledScene.of(sampled.scene.linearised(logarithms).reduced(scale), sampled.stable, run)
            overview = replace(overview, pair=toned(overview.pair, logarithms))
        if scale > 1:
            sampled = replace(sampled, sample=sampled.sample.blurred_by(BOX))
            log_scale(scale, sampled.scene, run)

        calibration = saved.calibration if saved else self._fit(sampled, sensors, event_side, self.later is None)
        if calibration.relation:  # classes learn what clipped ground looks like, as they learn any other
            sampled = replace(sampled, scene=replace(sampled.scene, clips=((), ())))
        elif corrected := self._corrected(sampled, overview, calibration):
            sampled = corrected
            calibration = calibration if saved else self._fit(sampled, sensors, event_side, True)

        if saved:
            self._check_saved(saved, sampled.scene, sampled.sample)
        elif calibration.source == "learned" and self.fine.passbands and self.coarse.passbands:
            self.run.info("The wavelengths do not overlap, or the data contradict them, so they are not used.")
        return Calibrated(sampled, sensors, ground, scale, calibration)

    def _domain(self, sampled: SampledScene, sensors: Sensors, event_side: int | None) -> tuple[int, Tones]:
        """How many coarse pixels to pool along each side, and the curves that take logarithms."""
        if self.saved or self.later is None:
            return self.saved.scale if self.saved else 1, (None, None)
        shared = pixel_information(sampled.sample)
        scale = choose_scale(shared, sensors, sampled.scene.sampling)
        if self.calibrating.response or self._noise_is_given:  # these hold for the plain values
            return scale, (None, None)
        wanted = choose_logarithms(shared, sensors, event_side)
        curves = [image.logarithm for image in (self.fine, self.coarse)]
        if all(wanted) and not all(curves):
            return scale, (None, None)
        return scale, (curves[0] if wanted[0] else None, curves[1] if wanted[1] else None)

    def _corrected(self, sampled: SampledScene, overview: Sample, calibration: Calibration) -> SampledScene | None:
        """The scene under the tone and the light that it needs; None if it needs neither."""
        scene, sample, images = sampled.scene, sampled.sample.blurred_by(calibration.blur), (self.fine, self.coarse)
        log_clipping(images, scene.clips, self.run)
        if self.saved:
            log_tones(images, scene.tones, self.run)
        if sample.usable.sum() < ENOUGH_PIXELS:
            return None
        fits_tone = "tone" in self.corrections and not (self.saved or any(scene.tones))
        fits_light = "light" in self.corrections and not (self.fine.radar and self.coarse.radar)  # it sees no haze
        for_display = (self.fine.for_display, self.coarse.for_display) if fits_tone else None
        overview = sample if sampled.is_whole else overview
        fit = choose_corrections(sample, overview, scene.clips, for_display, fits_light, self.run.check)
        if not (fit.light or any(fit.tones)):
            return None
        light = fit.anchored(calibration) if self.saved else fit.light
        log_tones(images, fit.tones, self.run)
        if light:
            log_light(light, sample.pair.degraded[:, sample.usable].std(1), self.run)
        return SampledScene.of(replace(scene.linearised(fit.tones), light=light), sampled.stable, self.run)

    def _sensors(self) -> Sensors:
        given = self.calibrating
        response = read_response(given.response, self.fine, self.coarse) if given.response and not self.saved else None
        return Sensors(self.fine.described, self.coarse.described, self.later or FINE, response, given.blur_width)

    @property
    def _noise_is_given(self) -> bool:
        return bool(len(self.fine.image.noise) or len(self.coarse.image.noise))

    def _fit(self, sampled: SampledScene, sensors: Sensors, event_side: int | None, linear: bool) -> Calibration:
        sample, steps = sampled.sample, itertools.count(1)
        levels = _noise_levels(self.fine), _noise_levels(self.coarse)
        calibration = calibrate(
            sample.pair,
            sample.stable,
            sensors,
            event_side,
            linear or self._noise_is_given,
            sampled.scene.clips,
            lambda: self.run.advance(min(next(steps) / 6, 1)),
        )
        return with_noise_levels(calibration, replace(sampled.scene.sampling, blur=calibration.blur), *levels)

    def _check_saved(self, saved: SavedCalibration, scene: Scene, sample: Sample) -> None:
        run, calibration, given = self.run, saved.calibration, self.calibrating
        fitted = "only this pair's field conditions are" if self.corrections else "nothing is"
        run.info(f"The saved calibration is used; {fitted} fitted.")
        if given.response or given.blur_width or given.stable or self._noise_is_given:
            run.warn("The response, blur width, noise levels and stable areas have no effect on a saved calibration.")
        if abs(saved.ratio / scene.sampling.ratio - 1) > 0.05:
            run.warn(f"The calibration was made for a ratio of {saved.ratio:.3g}, not {scene.sampling.ratio:.3g}.")
        shared = calibration.share(sample.pair)
        used = usable_pixels(shared, None)
        powers = power(residual(shared)) / calibration.noise_variance(shared)[0]
        excess = quiet_level(powers[used], calibration.components) ** 0.5
        if excess > 2:
            run.doubt(
                f"The saved calibration fits this pair poorly: the images differ by {excess:.1f} times its noise "
                "almost everywhere.",
                "Run without it.",
            )


def _noise_levels(image: Surveyed) -> Array | None:
    levels = np.array(image.image.noise, float)
    if not len(levels):
        return None
    places = [0] * len(image.bands) if len(levels) == 1 else image.positions_in_list(len(levels))
    if places is None or not (np.isfinite(levels) & (levels > 0)).all():
        raise InputError(
            f"The noise of {image.source.name} must be one number above zero, or one for each of its "
            f"{len(image.bands)} bands, not {levels.tolist()}."
        )
    return levels[places]
