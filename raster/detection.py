"""Change detection from files to files: open and align, calibrate, solve by tile, threshold, write."""

from __future__ import annotations

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace

from ..solver.detector import Detector
from ..solver.detectors.robust import EdgeAwareFusion
from ..solver.errors import InputError, require
from ..solver.maps.decision_rule import Rule, Thresholding, choose_rule
from ..solver.maps.histogram import Histogram, Populations
from ..solver.maps.verdict import Verdict, doubts_of_map, judge
from .aligning.alignment import Coverage
from .reading.image import Image, ImageLike
from .reports.change_report import Findings, Heading, ImageFacts, Solved, change_report
from .run import Feedback, Run, running
from .solving.examples import Examples, LeaningJob, fit_examples, open_examples
from .solving.planning import FINE_ONLY, Plan, make_plan
from .solving.preparation import Inputs
from .solving.settings import Calibrating, Interest
from .solving.tiles import TILE
from .thresholding import Result, apply_threshold, area_range
from .writing.change_map import ChangeMap
from .writing.outputs import Extras, Outputs
from .writing.provenance import provenance
from .writing.recorded import date_tags, rule_tags
from .writing.staging import Destination, staged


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
    heading: Heading = Heading(),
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
    settings = {"thresholding": thresholding, "coverage": coverage, "calibrating": calibrating, "interest": interest}
    with running(feedback, workers) as run:
        inputs, examples = Inputs(images, coverage, calibrating, run), open_examples(interest)
        files = inputs.files + [path for _, layer in examples for path in layer.files]
        with staged({"energy": energy, "mask": mask, **vars(extras)}, files) as staging, run.open_files:
            outputs = Outputs(staging, inputs.grid, run)
            _refuse_on_coarse_grid(detector, outputs, bool(interest.look_for or examples))

            plan = make_plan(inputs.prepare(), detector, interest.look_for, outputs.wanted, tile, run)
            outputs.bands.update(plan.output_bands)
            outputs.tags.update(
                provenance(detector.title, before=images[0], after=images[1], detector=plan.job.detector, **settings)
            )
            outputs.tags.update(
                date_tags(heading.date_before or inputs.sources[0].date, heading.date_after or inputs.sources[1].date)
            )

            histogram, automatic = _solve(plan, outputs, bool(examples), run, executor)
            if examples:
                histogram = _lean(plan, outputs, examples, choose_rule(histogram, thresholding, automatic), run)
            rule = choose_rule(histogram, thresholding, automatic)
            found, result = _threshold(plan, outputs, rule, thresholding.minimum_area, run)
            class_areas = outputs.write_within_mask(found)

            verdict = _judge(plan, result.changed_fraction, histogram, rule, run)
            if "calibration" in outputs.wanted:
                outputs.slots["calibration"].write_text(plan.prepared.saved.to_json())
            if "report" in outputs.wanted:
                _report(plan, outputs, found, histogram, verdict, class_areas, thresholding.minimum_area, heading, run)
            run.info(str(verdict))
            run.check()
    dated = tuple((source.date, os.fspath(image.path)) for source, image in zip(inputs.sources, images))
    return replace(result, notes=tuple(run.notes), verdict=verdict.grade, verdict_text=str(verdict), images=dated)


def _refuse_on_coarse_grid(detector: Detector, outputs: Outputs, steered: bool) -> None:
    fine_only = sorted(outputs.wanted & {*FINE_ONLY, "kinds"}) + ["a map by kind or by examples"] * steered
    if fine_only and detector.on_coarse_grid:
        raise InputError(f"{detector.title} works on the coarse grid, and cannot give {fine_only[0]}.")


def _solve(plan: Plan, outputs: Outputs, draft: bool, run: Run, executor: Executor | None) -> tuple[Histogram, Rule]:
    """Writes every tile. Returns the histogram of the energy, and its automatic rule."""
    job, tiling = plan.job, plan.job.tiling
    run.phase(0.55 if draft else 0.73 if "report" in outputs.wanted else 0.87)
    around = Populations()
    for part in plan.surrounding_jobs:
        around = sum((found for found, _ in run.map(part, part.tiling.windows, executor, silent=True)), around)

    def tags_for(populations: Populations) -> Mapping[str, str]:
        rule = plan.automatic_rule(populations + around)
        for doubt in () if job.is_steered else doubts_of_map((populations + around).stable, rule.level):
            run.doubt(doubt.reason, doubt.advice)
        return rule_tags(rule, plan.noise_floor, bool(job.naming), run.doubts)

    tiles = zip(tiling.windows, run.map(job, tiling.windows, executor))
    populations = outputs.write_tiles(tiles, tiling.grid, tiling.block, tags_for, draft)
    return populations.whole, plan.automatic_rule(populations + around)


def _lean(plan: Plan, outputs: Outputs, examples: Examples, rule: Rule, run: Run) -> Histogram:
    """Writes the energy again, as the examples lean it."""
    tiling, draft = plan.job.tiling, outputs.written["energy"]
    run.phase(0.73 if "report" in outputs.wanted else 0.87)
    sample = tiling.calibration.share(plan.prepared.sample.pair)
    likeness = fit_examples(examples, sample, tiling, draft, max(rule.level, 1e-3), plan.sample_evidence, run)
    tiles = zip(tiling.windows, run.map(LeaningJob(tiling, draft, likeness), tiling.windows))
    return outputs.write_tiles(tiles, tiling.grid, tiling.block, lambda _: {}).whole


def _threshold(plan: Plan, outputs: Outputs, rule: Rule, minimum_area: float, run: Run) -> tuple[ChangeMap, Result]:
    until = 0.85 if "report" in outputs.wanted else 0.99
    energy, kinds = outputs.written["energy"], bool(plan.job.naming)
    return apply_threshold(energy, rule, minimum_area, outputs.slots, outputs.tags, run, kinds, until)


def _judge(plan: Plan, flagged: float, histogram: Histogram, rule: Rule, run: Run) -> Verdict:
    wide_event = plan.prepared.ground.event_side is not None
    return judge(
        run.doubts,
        plan.job.tiling.calibration.correlation,
        wide_event or plan.is_physical,
        flagged,
        histogram,
        rule.level,
    )


def _report(
    plan: Plan,
    outputs: Outputs,
    found: ChangeMap,
    histogram: Histogram,
    verdict: Verdict,
    class_areas: Mapping[str, Mapping[str, float]],
    minimum_area: float,
    heading: Heading,
    run: Run,
) -> None:
    areas = area_range(outputs.written["energy"], found.rule, minimum_area, run)
    images, named = plan.prepared.images, bool(plan.job.naming)
    findings = Findings(
        heading=heading,
        facts=heading.dated([ImageFacts.of(image) for image in images]),
        images=images,
        grid=found.grid,
        classes=outputs.slots["kinds" if named else "mask"].path,
        named=named,
        regions=found.table,
        kind_areas=found.kind_areas,
        valid_area=found.valid_area,
        cautions=[doubt.reason for doubt in run.doubts],
        solved=Solved(plan.job.detector.title, verdict, histogram, areas),
        further_areas=[("Burn severity", "Class of dNBR", class_areas.get("severity", {}))],
    )
    outputs.slots["report"].write_text(change_report(findings, run))
