"""Change in a series of dates, from files to files. Its stages are a pair's, with a change point at each pixel."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from ..solver.errors import require
from ..solver.kinds.kind import ASKED_RULE
from ..solver.maps.decision_rule import Rule, Thresholding, choose_rule
from ..solver.maps.histogram import Histogram
from ..solver.maps.verdict import Verdict, doubts_of_series, judge
from ..solver.series.change_points import LEVEL, PEAK, RUN_PEAK
from ..solver.series.stamps import STAMP_BITS
from .aligning.alignment import Coverage
from .aligning.areas import open_excluded
from .reading.bands.names import iso_date
from .reading.image import Image, ImageLike
from .reports.change_report import Findings, Heading, ImageFacts, Solved, change_report
from .run import Feedback, Run, running
from .series.dates import Aligner, choose_reference, open_series
from .series.preparation import PreparedSeries, prepare_series, with_kinds
from .solving.examples import Examples, LeaningJob, fit_examples, open_examples
from .solving.naming import refuse_untold
from .solving.settings import Interest
from .solving.tiles import TILE
from .thresholding import Result, apply_threshold, area_range
from .writing.change_map import ChangeMap
from .writing.outputs import Outputs
from .writing.provenance import PREFIX, provenance
from .writing.raster_writer import DATES, check_raster
from .writing.recorded import date_tags, rule_tags
from .writing.staging import Destination, staged

_TITLE = "Robust fusion of a series"


@dataclass(frozen=True)
class Timing:
    """What the user says about time. Dates are YYYY-MM-DD."""

    #: One for each image, in their order. An empty one is taken from the image.
    dates: Sequence[str] = ()
    #: Earlier images are only history, and a later change counts even if it fades.
    since: str = ""
    #: Whether a change that only the last image shows is mapped too.
    provisional: bool = False

    def __post_init__(self) -> None:
        require(iso_date(self.since) == self.since, "The date to start from", self.since, "written as YYYY-MM-DD")


def detect_series(
    images: Sequence[ImageLike],
    energy: Destination = None,
    mask: Destination = None,
    date: Destination = None,
    *,
    polygons: Destination = None,
    kinds: Destination = None,
    report: Destination = None,
    timing: Timing = Timing(),
    thresholding: Thresholding = Thresholding(),
    coverage: Coverage = Coverage(),
    interest: Interest = Interest(),
    heading: Heading = Heading(),
    corrects_position: bool = True,
    feedback: Feedback | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    tile: int = TILE,
) -> Result:
    """Finds what changed for good among three or more images, and when. Tiles run as those of `detect_changes` do."""
    require(tile >= 16, "The tile size", tile, "at least 16")
    paths = {"energy": energy, "mask": mask, "date": date, "polygons": polygons, "kinds": kinds, "report": report}
    given = [Image.of(image) for image in images]
    with running(feedback, workers) as run:
        run.phase(0.05)
        opened = open_series(given, timing.dates, run)
        excluded, examples = [open_excluded(areas) for areas in coverage.exclude], open_examples(interest)
        aligner = Aligner(choose_reference(opened, run), coverage, excluded, run)
        refuse_untold(interest.look_for, [aligner.reference.surveyed] * 2)
        layers = [*(each.source for each in opened), *excluded, *(layer for _, layer in examples)]
        files = [*(os.fspath(image.path) for image in given), *(path for layer in layers for path in layer.files)]
        with staged(paths, files) as staging, run.open_files:
            outputs = Outputs(staging, aligner.fine.view.grid, run)
            check_raster(staging, "date", DATES, aligner.fine.view.grid, run)

            run.phase(0.3)
            prepared = prepare_series(opened, aligner, corrects_position, timing.since, timing.provisional, tile, run)
            if interest.look_for or outputs.wanted & {"kinds", "polygons", "report"}:
                prepared = with_kinds(prepared, aligner.reference, tuple(dict.fromkeys(interest.look_for)))
            named, dates = bool(prepared.job.classifier), [each.source.date for each in prepared.dates]
            for doubt in doubts_of_series(prepared.correlation):
                run.doubt(doubt.reason, doubt.advice)

            automatic = (
                ASKED_RULE if interest.look_for else Rule("automatic", LEVEL, RUN_PEAK if timing.since else PEAK, 1)
            )
            first, last = prepared.dates[0].surveyed.image, prepared.dates[-1].surveyed.image
            settings = {"timing": timing, "thresholding": thresholding, "coverage": coverage, "interest": interest}
            outputs.tags.update(provenance(_TITLE, before=first, after=last, **settings))
            outputs.tags.update(date_tags(dates[0], dates[-1]), **rule_tags(automatic, LEVEL, named, run.doubts))
            outputs.tags[PREFIX + "SERIES"] = json.dumps(dates)

            histogram = _solve(prepared, outputs, examples, thresholding, automatic, run, executor)
            rule, least_area = choose_rule(histogram, thresholding, automatic), thresholding.minimum_area
            written = outputs.written["energy"]
            found, result = apply_threshold(
                written, rule, least_area, outputs.slots, outputs.tags, run, named, 0.9, dates=dates
            )
            outputs.write_within_mask(found)

            verdict = judge(run.doubts, prepared.correlation, False, result.changed_fraction, histogram, rule.level)
            if "report" in outputs.wanted:
                _report(prepared, outputs, found, histogram, verdict, least_area, heading, run)
            run.info(str(verdict))
            run.check()
    dated = tuple((each.source.date, os.fspath(each.surveyed.image.path)) for each in prepared.dates)
    return replace(result, notes=tuple(run.notes), verdict=verdict.grade, verdict_text=str(verdict), images=dated)


def _solve(
    prepared: PreparedSeries,
    outputs: Outputs,
    examples: Examples,
    thresholding: Thresholding,
    automatic: Rule,
    run: Run,
    executor: Executor | None,
) -> Histogram:
    job, tiling = prepared.job, prepared.job.tiling
    run.phase(0.55 if examples else 0.82)
    tiles = zip(tiling.windows, run.map(job, tiling.windows, executor))
    populations = outputs.write_tiles(tiles, tiling.grid, tiling.block, lambda _: {}, bool(examples))
    unconfirmed = populations.stable.reaching(PEAK) / populations.whole.counts.sum()
    if unconfirmed and not tiling.takes_provisional:
        run.info(
            f"Provisional: on {unconfirmed:.2%} of the ground, only the last image shows a change. That may be cloud, "
            "and is left out unless you ask for provisional changes."
        )
    if not examples:
        return populations.whole
    run.phase(0.82)
    draft, level = outputs.written["energy"], choose_rule(populations.whole, thresholding, automatic).level
    likeness = fit_examples(examples, prepared.sample.pair, tiling, draft, level, job.evidence(prepared.sample)[0], run)
    tiles = zip(tiling.windows, run.map(LeaningJob(tiling, draft, likeness, STAMP_BITS), tiling.windows))
    return outputs.write_tiles(tiles, tiling.grid, tiling.block, lambda _: {}).whole


def _report(
    prepared: PreparedSeries,
    outputs: Outputs,
    found: ChangeMap,
    histogram: Histogram,
    verdict: Verdict,
    minimum_area: float,
    heading: Heading,
    run: Run,
) -> None:
    images = [each.surveyed for each in prepared.dates]
    # The overview shows the clearest image of the first third, and that of the last.
    third = len(images) // 3
    ends = (
        max(part, key=lambda each: round(each.usable, 1))
        for part in (prepared.dates[:third], prepared.dates[: -third - 1 : -1])
    )
    findings = Findings(
        heading=heading,
        facts=[ImageFacts.of(image) for image in images],
        images=[each.surveyed for each in ends],
        grid=found.grid,
        classes=outputs.slots["kinds"].path,
        named=True,
        regions=found.table,
        kind_areas=found.kind_areas,
        valid_area=found.valid_area,
        cautions=[doubt.reason for doubt in run.doubts],
        solved=Solved(_TITLE, verdict, histogram, area_range(outputs.written["energy"], found.rule, minimum_area, run)),
        further_areas=[("Area by date", "First seen", found.date_areas)],
        series=images,
    )
    outputs.slots["report"].write_text(change_report(findings, run))
