"""Change detection from files to files: open and align, calibrate, solve by tile, threshold, write."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass, replace

from ..solver.calibration.sensor_model import Calibration, share_of_noise
from ..solver.detector import Detector
from ..solver.detectors.robust import EdgeAwareFusion
from ..solver.errors import InputError, require
from ..solver.maps.decision_rule import Rule, Thresholding, automatic_rule, choose_rule, noise_reach
from ..solver.maps.histogram import Populations
from ..solver.maps.kinds import KINDS
from ..solver.maps.verdict import STRICTER, judge
from .aligning.alignment import Coverage
from .grid import Grid
from .reading.band_tags import Band
from .reading.image import Image, ImageLike
from .reading.opening import open_source
from .reading.source import Source
from .reports.change_report import Findings, change_report
from .run import Feedback, Run, running
from .solving.preparation import Inputs, Prepared
from .solving.settings import Calibrating, Interest
from .solving.steering import LeaningJob, fit_examples, open_examples, prepare_naming
from .solving.tiles import TILE, DetectionJob, Tiling
from .thresholding import Result, apply_threshold, rule_tags
from .writing.change_map import Kinds, find_regions, write_within
from .writing.polygons import check_polygons
from .writing.provenance import PREFIX, provenance
from .writing.raster_writer import KIND_CODES, MASK, NUMBERS, STABLE, VALUES, RasterWriter, check_raster
from .writing.staging import Destination, Slot, Staging, staged

_PRODUCTS = {"change": VALUES, "direction": VALUES, "dominant_band": NUMBERS}
_CUBES = {"latent_before": VALUES, "latent_after": VALUES}
_SOLVED = {"energy": VALUES, **_PRODUCTS, **_CUBES, "kinds": KIND_CODES, "stable_ground": STABLE}
# These mean something only where the ground changed.
_WITHIN_MASK = {"kinds", "direction", "dominant_band"}
_LEGEND = {f"CLASS_{code}": name for code, name in enumerate(("unchanged", *KINDS))}


@dataclass(frozen=True)
class Extras:
    """Where to write the optional outputs."""

    polygons: Destination = None
    #: A self-contained HTML page.
    report: Destination = None
    #: JSON, for `Calibrating.saved`.
    calibration: Destination = None
    #: After minus before, in the fine image's bands and units.
    change: Destination = None
    #: The angle of that change from an equal rise in all bands, in degrees.
    direction: Destination = None
    #: The number of the fine image's band that changed most.
    dominant_band: Destination = None
    #: The coarse image's bands on the fine grid, at each date.
    latent_before: Destination = None
    latent_after: Destination = None
    #: The code of each changed pixel's kind: its place in `KINDS`, from 1.
    kinds: Destination = None
    #: 1 on the ground that the sensors were fitted on, and 0 elsewhere.
    stable_ground: Destination = None


def detect_changes(
    before: ImageLike,
    after: ImageLike,
    energy: Destination = None,
    mask: Destination = None,
    *,
    extras: Extras = Extras(),
    detector: Detector = EdgeAwareFusion(),
    thresholding: Thresholding = Thresholding(),
    coverage: Coverage = Coverage(),
    calibrating: Calibrating = Calibrating(),
    interest: Interest = Interest(),
    feedback: Feedback | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    tile: int = TILE,
) -> Result:
    """Finds the change between two images, and writes the outputs that have a path.

    Tiles of at most `tile` pixels a side run on `workers` threads, by default one a core and at most three. With an
    `executor` they run there instead, `workers` at a time; its processes must be able to open the inputs.
    """
    require(tile >= 16, "The tile size", tile, "at least 16")
    images = Image.of(before), Image.of(after)
    with running(feedback, workers) as run:
        inputs = Inputs(images, coverage, calibrating, run)
        examples = open_examples(interest)
        files = inputs.files + [path for layer in examples.values() for path in layer.files]
        with staged({"energy": energy, "mask": mask, **vars(extras)}, files) as staging, run.open_files:
            _check_outputs(staging, detector, bool(interest.look_for or examples), inputs.grid, run)
            prepared = inputs.prepare()
            detector, calibration = prepared.fit(detector, run)
            run.info(f"{detector.title}: {detector.describe()}.")
            job = _job(prepared, detector, calibration, interest, set(staging.slots), tile, run)
            settings = {"detector": detector, "coverage": coverage, "calibrating": calibrating, "interest": interest}
            tags = provenance(detector.title, before=images[0], after=images[1], thresholding=thresholding, **settings)
            tags.update(_date_tags(*inputs.sources))

            slots, first_slots = _slots(staging, job, bool(examples))
            solved_at, written_at = (0.73, 0.85) if "report" in slots else (0.87, 0.99)
            run.phase(0.55 if examples else solved_at)
            floor = detector.noise_floor(calibration)

            def automatic(populations: Populations) -> Rule:
                return _automatic_rule(populations + around, prepared, job, floor)

            around = _surroundings(job, prepared, run, executor)
            populations, solved = _solve(
                job, prepared, first_slots, lambda found: {**tags, **rule_tags(automatic(found), floor)}, run, executor
            )
            histogram, usual = populations.whole, automatic(populations)
            tags.update(rule_tags(usual, floor))
            if examples:
                run.phase(solved_at)
                level = max(choose_rule(histogram, thresholding, usual).level, 1e-3)
                likeness = fit_examples(examples, prepared, job.tiling, solved["energy"], level, run)
                leaning = LeaningJob(job.tiling, solved["energy"], likeness)
                populations, leaned = _solve(leaning, prepared, {"energy": slots["energy"]}, lambda _: tags, run, None)
                histogram = populations.whole
                solved.update(leaned)

            kept = tuple(KINDS.index(name) + 1 for name in interest.look_for)
            kinds = Kinds(solved["kinds"], kept) if job.naming else None
            rule = choose_rule(histogram, thresholding, usual)
            found, result = apply_threshold(
                solved["energy"], rule, thresholding.minimum_area, slots, tags, run, kinds, written_at
            )
            for key in _WITHIN_MASK & set(slots):
                own_tags = {**tags, **_LEGEND} if key == "kinds" else tags
                write_within(found, solved[key], slots[key], _SOLVED[key], _bands(key, prepared)[0], own_tags, run)
            wide_event = prepared.ground.event_side is not None
            verdict = judge(
                run.doubts, calibration.correlation, wide_event, result.changed_fraction, histogram, rule.level
            )
            if "calibration" in slots:
                slots["calibration"].write_text(prepared.saved.to_json())
            if "report" in slots:
                areas = _area_range(solved["energy"], found.rule, thresholding.minimum_area, kinds, run)
                maps = solved["energy"], slots["mask"].path, histogram, found
                findings = Findings(detector.title, prepared, *maps, verdict, areas)
                slots["report"].write_text(change_report(findings, run))
            run.info(str(verdict))
            run.check()
    return replace(result, notes=tuple(run.notes), verdict=verdict.grade)


def _surroundings(job: DetectionJob, prepared: Prepared, run: Run, executor: Executor | None) -> Populations:
    """The energy around the user's extent, which has a say in the threshold but is not written."""
    total = Populations()
    for scene in prepared.surroundings:
        part = DetectionJob(replace(job.tiling, scene=scene), job.detector, job.stable, frozenset(), job.fine_is_after)
        total = sum((found for found, _ in run.map(part, part.tiling.windows, executor, silent=True)), total)
    return total


def _automatic_rule(populations: Populations, prepared: Prepared, job: DetectionJob, floor: float) -> Rule:
    """The skirt of a change reaches about one coarse pixel."""
    radius = 1 if job.detector.on_coarse_grid else max(round(prepared.scene.sampling.ratio), 1)
    reach = noise_reach(populations.stable, floor, share_of_noise(job.tiling.calibration, prepared.sensors))
    return automatic_rule(populations.whole, reach, prepared.ground.event_side is not None, radius)


def _date_tags(before: Source, after: Source) -> dict[str, str]:
    dates = {"DATE_BEFORE": before.date, "DATE_AFTER": after.date}
    return {PREFIX + key: date for key, date in dates.items() if date}


def _area_range(energy: Source, rule: Rule, minimum_area: float, kinds: Kinds | None, run: Run) -> tuple[float, float]:
    """The changed area under a stricter rule, and under a looser one."""
    run.phase(0.88)
    stricter = find_regions(energy, rule.scaled(STRICTER), minimum_area, run, kinds)
    run.phase(0.91)
    looser = find_regions(energy, rule.scaled(1 / STRICTER), minimum_area, run, kinds)
    return stricter.area, looser.area


def _check_outputs(staging: Staging, detector: Detector, steered: bool, grid: Grid, run: Run) -> None:
    """Refuses what cannot be written, before the work starts."""
    fine_only = (
        sorted(set(staging.slots) & set(_SOLVED) - {"energy", "stable_ground"})
        + ["a map by kind or by examples"] * steered
    )
    if fine_only and detector.on_coarse_grid:
        raise InputError(f"{detector.title} works on the coarse grid, and cannot give {fine_only[0]}.")
    for key, kind in {**_SOLVED, "mask": MASK}.items():
        check_raster(staging, key, kind, grid, run, 3 if key in ("change", *_CUBES) else 1)
    check_polygons(staging, "polygons", grid, run)


def _job(
    prepared: Prepared,
    detector: Detector,
    calibration: Calibration,
    interest: Interest,
    outputs: set[str],
    tile: int,
    run: Run,
) -> DetectionJob:
    products = frozenset(outputs & {*_PRODUCTS, *_CUBES})
    makes_cube = bool(products & set(_CUBES))
    # The detectors that iterate on every fine pixel lose more on the halos of flat tiles than reading gains.
    flat = prepared.striped and not detector.needs_detail
    tiling = Tiling(prepared.mapped, calibration, flat, detector.needs_cube, makes_cube, detector.on_coarse_grid, tile)
    shows_kinds = interest.look_for or outputs & {"kinds", "polygons", "report"}
    naming = prepare_naming(prepared, interest, run) if shows_kinds and not detector.on_coarse_grid else None
    return DetectionJob(
        tiling, detector, prepared.stable, products, not prepared.first_is_fine, naming, "stable_ground" in outputs
    )


def _slots(staging: Staging, job: DetectionJob, leaned: bool) -> tuple[dict[str, Slot], dict[str, Slot]]:
    """Where the results go, wanted or only needed; and where the tiles go, some of which are not final yet."""
    needed = ("energy", "mask") if "report" in staging.slots else ("energy",)
    slots = {**staging.slots, **{key: staging.temporary(f"{key}.tif") for key in needed if key not in staging.slots}}
    solved = {"energy", *job.products, *["kinds"] * bool(job.naming), *["stable_ground"] * job.shows_stable}
    unfinished = _WITHIN_MASK | ({"energy"} if leaned else set())
    return slots, {key: staging.temporary(f"first_{key}.tif") if key in unfinished else slots[key] for key in solved}


def _bands(key: str, prepared: Prepared) -> list[Band]:
    if key in _CUBES:
        return list(prepared.coarse.bands)
    if key == "change":
        return [replace(band, offset=None) for band in prepared.fine.bands]
    names = {
        "energy": "Change energy",
        "direction": "Direction of change (degrees)",
        "kinds": "Kind of change",
        "stable_ground": "Stable ground",
    }
    return [Band(1, names.get(key, "Band that changed most"))]


def _solve(
    job: DetectionJob | LeaningJob,
    prepared: Prepared,
    slots: Mapping[str, Slot],
    tags: Callable[[Populations], Mapping[str, str]],
    run: Run,
    executor: Executor | None,
) -> tuple[Populations, dict[str, Source]]:
    """Writes every tile. Returns the histogram of the energy, and the GeoTIFFs that are needed again."""
    tiling, windows, histogram = job.tiling, job.tiling.windows, Populations()
    with ExitStack() as stack:
        writers = {
            key: stack.enter_context(RasterWriter(slots[key], tiling.grid, kind, _bands(key, prepared), tiling.block))
            for key, kind in _SOLVED.items()
            if key in slots
        }
        for (counts, rasters), window in zip(run.map(job, windows, executor), windows):
            histogram += counts
            for key, writer in writers.items():
                writer.write(window, rasters[key])
        if not histogram.whole.counts.any():
            raise InputError("The images have no valid pixel in common: where one has data, the other has nodata.")
        for writer in writers.values():
            writer.finish(tags(histogram), run)
    paths = {key: writers[key].path for key in ("energy", *_WITHIN_MASK) if key in writers}
    return histogram, {key: replace(open_source(path), grid=tiling.grid).spooled(run) for key, path in paths.items()}
