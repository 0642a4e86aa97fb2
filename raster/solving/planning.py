"""From a calibrated scene and the user's wishes to the job of each tile, and the rule for its energy."""

from __future__ import annotations

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace

from ...solver.arrays import Array
from ...solver.calibration.sensor_model import share_of_noise
from ...solver.detector import Detector
from ...solver.errors import InputError
from ...solver.imaging.pair import Pair
from ...solver.kinds.burnt import Burnt
from ...solver.kinds.dates import Dates
from ...solver.kinds.kind import ASKED_LEVEL, ASKED_RULE
from ...solver.maps.decision_rule import Rule, automatic_rule, noise_reach
from ...solver.maps.histogram import Populations
from ..reading.bands.roles import Band
from ..run import Run
from .classification import Classification, fit_classification, log_untold, refuse_untold, suggest_kind
from .preparation import Prepared
from .tiles import DetectionJob, Tiling

_CUBES = frozenset({"latent_before", "latent_after"})
#: The rasters that tiles give besides the energy, if it lies on the fine grid.
FINE_ONLY = _CUBES | {"change", "direction", "dominant_band", "severity"}


@dataclass(frozen=True, eq=False)
class Plan:
    """What is to be done for a scene."""

    prepared: Prepared
    job: DetectionJob
    classification: Classification
    #: The sample, as the kinds see it.
    dates: Dates

    @property
    def output_bands(self) -> dict[str, Sequence[Band]]:
        """Of the rasters that have those of an input."""
        change = [replace(band, offset=None) for band in self.prepared.fine.bands]
        return {"change": change, **dict.fromkeys(_CUBES, self.prepared.coarse.bands)}

    @property
    def surrounding_jobs(self) -> list[DetectionJob]:
        """For the ground around the user's extent, which has a say in the threshold but is not written."""
        job, scenes = self.job, [] if self.job.seeks_kinds else self.prepared.surroundings
        plain = replace(job, products=frozenset(), classification=None, shows_stable=False)
        return [replace(plain, tiling=replace(job.tiling, scene=scene)) for scene in scenes]

    @property
    def is_physical(self) -> bool:
        """Whether the map rests on the physics of some kinds alone, and not on how well the sensors were related."""
        return self.job.seeks_kinds and all(
            self.classification.classifier.kinds[name].physical for name in self.classification.classifier.asked
        )

    @property
    def noise_floor(self) -> float:
        """The detector's."""
        return self.job.detector.noise_floor(self.job.tiling.calibration)

    @property
    def sample(self) -> tuple[Pair, Array]:
        """In the shared components; and what the energy is made from, on its coarse grid."""
        shared = self.job.tiling.calibration.share(self.prepared.sample.pair)
        if self.job.seeks_kinds:
            return shared, ASKED_LEVEL * self.classification.classifier.evidence(self.dates)[0]
        return shared, self.classification.level * self.dates.change

    def automatic_rule(self, populations: Populations) -> Rule:
        """The skirt of a change reaches about one coarse pixel."""
        prepared = self.prepared
        radius = 1 if self.job.detector.on_coarse_grid else max(round(prepared.scene.sampling.ratio), 1)
        if self.job.seeks_kinds:
            return replace(ASKED_RULE, radius=radius)
        share = share_of_noise(self.job.tiling.calibration, prepared.sensors)
        reach = noise_reach(populations.stable, self.noise_floor, share)
        return automatic_rule(populations.whole, reach, prepared.ground.event_side is not None, radius)


def make_plan(
    prepared: Prepared, detector: Detector, asked: Sequence[str], outputs: Set[str], tile: int, run: Run
) -> Plan:
    """Refuses to look for a kind, or to map a severity, that the bands cannot show."""
    refuse_untold(asked, prepared.images)
    if "severity" in outputs:
        _refuse_severity(prepared)
    detector, calibration = prepared.fit(detector, run)
    run.info(f"{detector.title}: {detector.describe()}.")
    classification, dates = fit_classification(prepared, calibration, tuple(dict.fromkeys(asked)))
    shows_kinds = bool(asked or outputs & {"kinds", "severity", "polygons", "report"}) and not detector.on_coarse_grid

    # The detectors that iterate on every fine pixel lose more on the halos of flat tiles than reading gains.
    flat = prepared.striped and not detector.needs_detail
    cubes = detector.needs_cube, bool(outputs & _CUBES)
    kept = classification.places if shows_kinds else ((), ())
    tiling = Tiling(prepared.mapped, calibration, flat, *cubes, detector.on_coarse_grid, tile, kept)
    job = DetectionJob(
        tiling,
        detector,
        prepared.stable,
        FINE_ONLY & outputs,
        fine_is_after=not prepared.first_is_fine,
        classification=classification if shows_kinds else None,
        shows_stable="stable_ground" in outputs,
    )
    plan = Plan(prepared, job, classification, dates)
    for doubt in () if plan.is_physical else prepared.doubts:
        run.doubt(doubt.reason, doubt.advice)
    if shows_kinds and not asked:
        log_untold(prepared.images, run)
    if not asked and not detector.on_coarse_grid:
        suggest_kind(classification, dates, run)
    return plan


def _refuse_severity(prepared: Prepared) -> None:
    lacking = Burnt.lacks(*(image.described for image in prepared.images))
    if lacking:
        raise InputError(f"Burn severity needs {lacking} in both images.")
    for image in prepared.images:
        if image.unit != "reflectance":
            raise InputError(
                f"Burn severity needs reflectance, but {image.source.name} holds only counts or a stretched picture. "
                "Use a surface reflectance product, or leave the severity out: the scar can be mapped without it."
            )
