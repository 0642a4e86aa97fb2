"""Change in a series of dates, from files to files. Its stages are a pair's, with a change point at each pixel."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

from ..solver.errors import require
from ..solver.kinds.kind import ASKED_RULE
from ..solver.maps.decision_rule import Rule, Thresholding
from ..solver.maps.verdict import Grounds, doubts_of_series
from ..solver.series.change_points import LEVEL, PEAK, RUN_PEAK
from .aligning.alignment import Coverage
from .aligning.areas import open_excluded
from .answers.examples import files_of, open_examples
from .mapping import Energy, apply_examples, write_map, write_report
from .reading.bands.names import require_date
from .reading.image import Image, ImageLike
from .reports.change_report import Heading
from .run import Feedback, Run, running
from .series.dates import Aligner, choose_reference, open_series
from .series.preparation import PreparedSeries, prepare_series, with_kinds
from .solving.classification import refuse_untold
from .solving.settings import Interest
from .solving.tiles import TILE
from .thresholding import Result
from .writing.outputs import Outputs
from .writing.provenance import PREFIX, provenance
from .writing.recorded import compared_tags, date_tags, rule_tags
from .writing.staging import Destination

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
        require_date(self.since, "The date to start from")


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
    settings = {"timing": timing, "thresholding": thresholding, "coverage": coverage, "interest": interest}
    with running(feedback, workers) as run:
        excluded, examples = [open_excluded(areas) for areas in coverage.exclude], open_examples(interest)
        run.expect(examples=bool(examples), report=bool(report))
        run.stage("second image")
        opened = open_series(given, timing.dates, run)
        aligner = Aligner(choose_reference(opened, run), coverage, excluded, run)
        refuse_untold(interest.look_for, [aligner.reference.surveyed] * 2)
        files = [path for layer in (*(each.source for each in opened), *excluded) for path in layer.files]
        files += [os.fspath(image.path) for image in given] + files_of(examples)
        with Outputs.opened(paths, files, aligner.fine.view.grid, run) as outputs:
            run.stage("model")
            prepared = prepare_series(opened, aligner, corrects_position, timing.since, timing.provisional, tile, run)
            if interest.look_for or kinds or polygons or report:
                prepared = with_kinds(prepared, aligner.reference, tuple(dict.fromkeys(interest.look_for)))
            used, compared = [each.surveyed for each in prepared.dates], prepared.clearest_ends
            outputs.tags.update(compared_tags([each.image for each in compared[0]], compared[1]))
            outputs.tags.update(provenance(_TITLE, before=used[0].image, after=used[-1].image, **settings))

            solved = _solve(prepared, interest, outputs, bool(examples), run, executor)
            if examples:
                solved = apply_examples(solved, examples, compared, outputs, run)
            mapped = write_map(solved, thresholding, outputs, run)
            if report:
                write_report(mapped, used, compared[0], heading, outputs, run)
            return mapped.result(used, run)


def _solve(
    prepared: PreparedSeries, interest: Interest, outputs: Outputs, draft: bool, run: Run, executor: Executor | None
) -> Energy:
    """Writes every tile."""
    job, tiling, dates = prepared.job, prepared.job.tiling, [each.source.date for each in prepared.dates]
    for doubt in doubts_of_series(prepared.correlation):
        run.doubt(doubt.reason, doubt.advice)
    grounds = Grounds(prepared.correlation, given=[*interest.given, "stable"])
    seeks_kinds = job.classifier and job.classifier.asked
    automatic = ASKED_RULE if seeks_kinds else Rule("automatic", LEVEL, RUN_PEAK if tiling.series.history else PEAK, 1)
    tags = rule_tags(automatic, LEVEL, bool(job.classifier), run.doubts, grounds)
    tags.update(date_tags(dates[0], dates[-1]))
    tags[PREFIX + "SERIES"] = json.dumps(dates)

    run.stage("tiles")
    tiles = zip(tiling.windows, run.map(job, tiling.windows, executor))
    populations = outputs.write_tiles(tiles, tiling.grid, tiling.block, lambda _: tags, draft)
    unconfirmed = populations.stable.reaching(PEAK) / populations.whole.counts.sum()
    if unconfirmed and not tiling.series.takes_provisional:
        run.info(
            f"Provisional: on {unconfirmed:.2%} of the ground, only the last image shows a change. That may be cloud, "
            "and is left out unless you ask for provisional changes."
        )
    return Energy(_TITLE, populations.whole, automatic, grounds, bool(job.classifier), dates)
