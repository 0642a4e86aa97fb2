"""Fits every date of a series to its latent scene, on a sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...solver.arrays import Array, at_most, mosaicked, pixels_at, present, thinned
from ...solver.calibration.fitting import LEAST_PIXELS, identity_calibration
from ...solver.calibration.noise import textured_pixels
from ...solver.calibration.pattern import MATCHED_PIXELS
from ...solver.calibration.projection import Projection
from ...solver.errors import InputError
from ...solver.imaging.pair import Pair
from ...solver.imaging.sampling import BOX, Sampling
from ...solver.imaging.windows import Window
from ...solver.kinds.classifier import Classifier
from ...solver.kinds.dates import Date, Dates, Levels, telling_bands
from ...solver.series.change_points import LEVEL, ChangePoints
from ...solver.series.latent_scene import (
    DateFit,
    are_useless,
    as_seen,
    common_whitening,
    denoised,
    detail_correlation,
    is_sharp,
    standardising,
)
from ..aligning.georeferencing import map_grid
from ..reading.survey import Surveyed
from ..reports.change_report import ImageFacts
from ..run import Run
from ..solving.coregistration import warn_unchecked
from ..solving.log_messages import log_position
from ..writing.recorded import Placement
from .dates import AlignedDate, Aligner, Observation, Opened, leaving_out, require_enough, sample_patches
from .tiles import FittedSeries, LatentScene, SeriesJob, SeriesTiling, Solved, StoredValues

# Pixels across a patch of the sample.
_PATCH_SIDE = 64
# The median of more dates is no steadier.
_LATENT_DATES = 7


@dataclass(frozen=True, eq=False)
class _Fitted:
    candidate: AlignedDate
    fit: DateFit
    #: The share of the sample that it shows, and how well it shows its detail.
    usable: float
    correlation: float


@dataclass(frozen=True, eq=False)
class PreparedSeries:
    """The dates that are used, the job of each tile, and a sample that was solved."""

    dates: Sequence[Opened]
    job: SeriesJob
    sample: Solved
    #: Between the median date and the latent scene.
    correlation: float

    @property
    def clearest_ends(self) -> tuple[list[Surveyed], list[Placement]]:
        """The clearest image of the first third and that of the last, and how each lies on the map."""
        third, scenes = len(self.dates) // 3, [date.scene for date, _ in self.job.tiling.series.dates]
        dated = list(zip(self.dates, scenes))
        ends = [
            max(part, key=lambda each: round(each[0].usable, 1)) for part in (dated[:third], dated[: -third - 1 : -1])
        ]
        return [date.surveyed for date, _ in ends], [Placement.of(date.source, scene) for date, scene in ends]


def prepare_series(
    opened: Sequence[Opened],
    aligner: Aligner,
    corrects_position: bool,
    since: str,
    provisional: bool,
    tile: int,
    run: Run,
) -> PreparedSeries:
    """Logs each date, its sensor and how much of it is usable."""
    candidates = []
    for done, date in enumerate(opened, 1):
        with leaving_out(date.source.name, run):
            candidates.append(aligner.aligned(date, corrects_position))
        run.advance(0.8 * done / len(opened))
    require_enough(len(candidates))
    reference, grid = aligner.reference, aligner.fine.view.grid
    patches = sample_patches(grid.shape, _PATCH_SIDE)
    latent, scale = _latent_scene(candidates, aligner, patches, since, run)
    ground = [latent.read(patch) for patch in _flat(patches)]

    fitted = []
    for candidate in candidates:
        with leaving_out(candidate.opened.source.name, run):
            is_known = reference.surveyed.radar and _is_like(candidate.opened, reference)
            fitted.append(_fit(candidate, patches, ground, scale.matrix if is_known else None, run))
    require_enough(len(fitted))
    fitted = _without_useless(fitted, run)
    _log_dates(fitted, reference, run)

    dates, fits = [each.candidate.opened for each in fitted], [each.fit for each in fitted]
    whitening, variances = common_whitening(fits)
    series = FittedSeries(
        latent=latent,
        dates=[(each.candidate.observation, each.fit) for each in fitted],
        whitening=whitening,
        variances=variances,
        radar=reference.surveyed.radar,
        grid=grid,
        history=_history(dates, since),
        takes_provisional=provisional,
    )
    sample = _joined(list(run.map(series.solve, _flat(patches), silent=True)), patches)
    if sample.pair.compared.sum() < LEAST_PIXELS:
        raise InputError("Too little ground is seen on enough dates. Check the images' overlap and their clouds.")
    tiling = SeriesTiling(series, aligner.fine.extent, identity_calibration(sample.pair.fine), tile)
    places = telling_bands(reference.surveyed.described)
    stored = StoredValues(np.linalg.inv(whitening @ scale.matrix), scale.mean, reference.logarithm, places)
    unexplained = float(np.median([np.diag(fit.covariance).mean() for fit in fits]))
    return PreparedSeries(dates, SeriesJob(tiling, stored), sample, max(1 - unexplained, 0) ** 0.5)


def with_kinds(prepared: PreparedSeries, reference: Opened, asked: Sequence[str]) -> PreparedSeries:
    """The same with a job that names each change, or looks for some kinds."""
    job, pair = prepared.job, prepared.sample.pair
    bands = reference.surveyed.described.part(job.stored.places)
    images = job.stored(pair.coarse), job.stored(pair.fine)
    levels = Levels.of(bands, pixels_at(images[0], pair.compared))
    before, after = (Date(levels, image, pair.compared) for image in images)
    sample = Dates(before, after, (prepared.sample.change.evidence / LEVEL).astype(np.float32))
    return replace(prepared, job=replace(job, classifier=Classifier.fitted(sample, asked)))


def _flat(patches: list[list[Window]]) -> list[Window]:
    return [patch for row in patches for patch in row]


def _joined(parts: Sequence[Solved], patches: list[list[Window]]) -> Solved:
    first = parts[0].pair.sampling
    down = np.hstack([np.arange(row[0].top, row[0].bottom) for row in patches])
    across = np.hstack([np.arange(patch.left, patch.right) for patch in patches[0]])
    sampling = Sampling(
        replace(first.rows, fine=down, coarse=down), replace(first.cols, fine=across, coarse=across), BOX
    )
    layers = [
        (each.pair.fine, each.pair.coarse, each.provisional, each.unconfirmed, *vars(each.change).values())
        for each in parts
    ]
    after, before, provisional, unconfirmed, *change = (mosaicked(each, len(patches[0])) for each in zip(*layers))
    return Solved(Pair(after, before, sampling), ChangePoints(*change), provisional, unconfirmed)


def _is_like(date: Opened, reference: Opened) -> bool:
    first, second = date.surveyed.described, reference.surveyed.described
    return first.alike(second) and list(first.polarisations) == list(second.polarisations)


def _latent_scene(
    candidates: Sequence[AlignedDate], aligner: Aligner, patches: list[list[Window]], since: str, run: Run
) -> tuple[LatentScene, Projection]:
    """Also what standardises the reference."""
    reference = aligner.reference
    fine = [c for c in candidates if is_sharp(c.observation.scene.sampling) and _is_like(c.opened, reference)]
    # One that differs from the reference by a wide event cannot be standardised like it.
    fine = [each for each in fine if each.stable is None and each.opened is not reference]
    fine = [each for each in fine if each.opened.source.date < since] or fine
    chosen = [each for each in candidates if each.opened is reference]
    chosen += [fine[place] for place in at_most(np.arange(len(fine)), _LATENT_DATES - 1)] if fine else []
    dates: list[tuple[Observation, Projection]] = []
    for candidate in chosen:
        values = mosaicked([candidate.observation.read(patch)[0] for patch in _flat(patches)], len(patches[0]))
        run.check()
        if present(values).sum() >= LEAST_PIXELS:
            like = dates[0][1] if dates and reference.surveyed.radar else None
            dates.append((candidate.observation, standardising(pixels_at(values, present(values)), like)))
    if not dates:
        raise InputError(f"{reference.source.name}, the finest image, has too few valid pixels here.")
    return LatentScene(dates, aligner.excluded), dates[0][1]


def _fit(
    candidate: AlignedDate, patches: list[list[Window]], latent: Sequence[Array], gains: Array | None, run: Run
) -> _Fitted:
    radar, windows = candidate.opened.surveyed.radar, _flat(patches)

    def read(place: int, _: object) -> tuple[Array, Array, Array]:
        values, sampling = candidate.observation.read(windows[place])
        places = sampling.rows.fine_places, sampling.cols.fine_places
        stable = candidate.stable.at(*places) if candidate.stable else np.ones(windows[place].shape, bool)
        return denoised(values, radar), denoised(as_seen(latent[place], sampling), radar), stable

    own, seen, stable = (
        mosaicked(parts, len(patches[0])) for parts in zip(*run.map(read, range(len(windows)), silent=True))
    )
    valid = present(own) & present(seen)
    if valid.sum() < 4 * LEAST_PIXELS:
        raise InputError("It shows too little of the ground that the others do.")
    used = thinned(valid & stable if (valid & stable).sum() >= 4 * LEAST_PIXELS else valid, MATCHED_PIXELS)
    textured = textured_pixels(seen, seen, valid, used)[used]
    fit = DateFit.of(pixels_at(own, used), pixels_at(seen, used), textured, gains)
    return _Fitted(candidate, fit, float(present(own).mean()), detail_correlation(fit(own), seen))


def _without_useless(fitted: Sequence[_Fitted], run: Run) -> list[_Fitted]:
    kept = []
    for each, is_useless in zip(fitted, are_useless(np.array([each.correlation for each in fitted]))):
        if is_useless:
            run.warn(
                f"{each.candidate.opened.source.name} is left out. It does not show the ground: it may be all cloud."
            )
        else:
            kept.append(each)
    require_enough(len(kept))
    return kept


def _log_dates(fitted: Sequence[_Fitted], reference: Opened, run: Run) -> None:
    for each in fitted:
        date, facts = each.candidate, ImageFacts.of(each.candidate.opened.surveyed)
        run.info(f"{facts.date}: {facts.name}, {facts.sensor}, {each.usable:.0%} usable.")
        if date.position and date.position.moves:
            log_position(date.opened.surveyed, date.position, map_grid(reference.source), date.observation.scene, run)
    unchecked = [each.candidate.opened.source.name for each in fitted if each.candidate.position is None]
    if unchecked:
        warn_unchecked(unchecked, run)


def _history(dates: Sequence[Opened], since: str) -> int:
    count = sum(date.source.date < since for date in dates)
    if since and not 0 < count < len(dates):
        first, last = dates[0].source.date, dates[-1].source.date
        raise InputError(f"The series runs from {first} to {last}, so {since} leaves no history, or nothing after it.")
    return count
