"""From a run and its reviewed polygons to the map that is handed over."""

from __future__ import annotations

import csv
import io
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from ..solver.arrays import Array
from ..solver.detector import Check
from ..solver.errors import InputError
from ..solver.imaging.windows import Window
from ..solver.kinds.classifier import KINDS, OTHER, codes_in
from ..solver.maps.regions import peaks
from .aligning.areas import RasterisedPolygons
from .aligning.regions import ACCEPTED, REJECTED, Region, Reviewed, is_drawn, open_reviewed, regions_on
from .reading.bands.roles import Band
from .reading.image import Image, ImageLike
from .reading.source import Source
from .reading.survey import Surveyed, survey
from .reports.change_report import Findings, Heading, ImageFacts, Tally, change_report
from .run import Feedback, Run, running
from .writing.change_map import strips_of
from .writing.polygons import FINISHED, RegionTable, check_polygons, write_regions
from .writing.provenance import provenance
from .writing.raster_writer import KIND_CODES, MASK, RasterWriter, check_raster
from .writing.recorded import Recorded, read_recorded
from .writing.staging import Destination, Slot, staged


@dataclass(frozen=True)
class Finished:
    """The figures of a reviewed map. Areas are in square metres, or in square map units without a CRS."""

    changed_area: float
    changed_fraction: float
    #: By the kinds' names; or all under "change", if the run named no kinds.
    kind_areas: Mapping[str, float]
    #: By the words of `REVIEWS`, and "drawn in".
    tallies: Mapping[str, Tally]
    #: Before and after.
    images: Sequence[ImageFacts]
    #: Reasons why the whole map may be wrong.
    cautions: Sequence[str]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Measured:
    """One value for each region, from the pixels whose centres it holds."""

    #: Kinds x regions.
    areas: Array
    mean: Array
    peak: Array
    valid_area: float


def finish_review(
    energy: ImageLike,
    reviewed: Reviewed,
    mask: Destination = None,
    polygons: Destination = None,
    *,
    kinds: Destination = None,
    areas: Destination = None,
    report: Destination = None,
    heading: Heading = Heading(),
    images: tuple[ImageLike | None, ImageLike | None] = (None, None),
    accepted_only: bool = False,
    feedback: Feedback | None = None,
    workers: int | None = None,
) -> Finished:
    """The polygons that were not rejected become the map. `areas` is a CSV file.

    The report shows the `images` before and after; by default, those that the energy records.
    """
    image, layer = Image.of(energy), open_reviewed(reviewed)
    with running(feedback, workers) as run:
        source = image.open_scores().spooled(run)
        grid, recorded = source.grid, read_recorded(source)
        shown = [_surveyed(given or own, run) for given, own in zip(images, recorded.images)]
        inputs = [*source.files, *layer.files, *(file for each in shown if each for file in each.source.files)]
        outputs = {"mask": mask, "polygons": polygons, "kinds": kinds, "areas": areas, "report": report}
        with staged(outputs, inputs) as staging, run.open_files:
            check_raster(staging, "mask", MASK, grid, run)
            check_raster(staging, "kinds", KIND_CODES, grid, run)
            check_polygons(staging, "polygons", grid, run, finished=True)
            slots = {"kinds": staging.temporary("kinds.tif"), **staging.slots}

            # What is painted later covers what was painted before, and a rejection covers all.
            regions = sorted(regions_on(layer, grid), key=lambda each: (each.review == REJECTED, is_drawn(each.fields)))
            painted = RasterisedPolygons.of([region.outline for region in regions], grid)
            run.phase(0.3)
            measured = _measure(painted, source, recorded, run)
            if regions and not measured.areas.any():
                raise InputError(f"{layer.name} and {source.name} do not overlap. Choose both from the same run.")
            kept = np.array([_is_kept(region, accepted_only) for region in regions], bool) & measured.areas.any(0)
            renamed, by_kind = _kinds(regions, measured, recorded)

            run.phase(0.6)
            tags = {**recorded.date_tags, **provenance(FINISHED, energy=image, reviewed=layer)}
            _write_rasters(painted, source, kept, renamed, slots, tags, run)
            named = recorded.kinds or bool((renamed[kept] != OTHER).any())
            order = [place for place in np.argsort(-by_kind.sum(0), kind="stable") if kept[place]]
            table = _table([regions[place] for place in order], measured, by_kind, order, recorded, named)
            if "polygons" in slots:
                rejected = [region.outline for region in regions if region.review == REJECTED]
                write_regions([regions[place] for place in order], rejected, grid, table, slots["polygons"], tags, run)

            total = float(table.area.sum())
            kind_areas = dict(zip(KINDS, by_kind[:, kept].sum(1).tolist())) if named else {"change": total}
            kind_areas = {name: area for name, area in sorted(kind_areas.items(), key=lambda item: -item[1]) if area}
            facts = heading.dated([ImageFacts.of(each, date) for each, date in zip(shown, recorded.dates)])
            tallies = _tallies(regions, by_kind.sum(0))
            if "areas" in slots:
                slots["areas"].write_text(_areas_as_csv(kind_areas))
            if "report" in slots:
                findings = Findings(heading, facts, shown, grid, slots["kinds"].path, named, table, kind_areas)
                findings = replace(findings, valid_area=measured.valid_area, cautions=recorded.doubts, tallies=tallies)
                findings = replace(findings, accepted_only=accepted_only, further_areas=_by_date(table))
                slots["report"].write_text(change_report(findings, run))
            run.info("Review: " + "; ".join(f"{word} {tally.count}" for word, tally in tallies.items()) + ".")
            return Finished(
                total, total / measured.valid_area, kind_areas, tallies, facts, recorded.doubts, tuple(run.warnings)
            )


def _surveyed(given: ImageLike | None, run: Run) -> Surveyed | None:
    if given is None:
        run.warn("An image of the run was not found, so it is not shown. Choose it under Image before or Image after.")
        return None
    image = Image.of(given)
    return survey(image, image.open().spooled(run), run.quiet())


def _is_kept(region: Region, accepted_only: bool) -> bool:
    return region.review == ACCEPTED if accepted_only else region.review != REJECTED


def _measure(painted: RasterisedPolygons, energy: Source, recorded: Recorded, run: Run) -> _Measured:
    count, row_areas = len(painted.shapes), energy.grid.row_areas()

    def measure(window: Window, _: Check) -> tuple[Array, Array, Array, float]:
        values, numbers = energy.read(window)[0], painted.numbers(window)
        valid, areas = np.isfinite(values), row_areas[window.top : window.bottom]
        inside = valid & (numbers > 0)
        places, weights, values = numbers[inside] - 1, areas[np.nonzero(inside)[0]], values[inside]
        codes = codes_in(values).astype(int) if recorded.kinds else OTHER
        by_kind = np.bincount((codes - 1) * count + places, weights, len(KINDS) * count).reshape(len(KINDS), count)
        sums = np.bincount(places, weights * values, count)
        return by_kind, sums, peaks(places, values, count)[:count], float(valid.sum(1) @ areas)

    areas, sums, peak, valid_area = np.zeros((len(KINDS), count)), np.zeros(count), np.zeros(count), 0.0
    for own_areas, own_sums, own_peak, own_valid in run.map(measure, strips_of(energy.grid)):
        areas += own_areas
        sums += own_sums
        valid_area += own_valid
        np.maximum(peak, own_peak, out=peak)
    if not valid_area:
        raise InputError(f"{energy.name} has no valid pixels, only nodata.")
    return _Measured(areas, sums / np.maximum(areas.sum(0), 1e-30), peak, valid_area)


def _kinds(regions: Sequence[Region], measured: _Measured, recorded: Recorded) -> tuple[Array, Array]:
    """For each region, the code that replaces those of its pixels, or 0; and the areas of the kinds after that."""
    words = [str(region.fields.get("kind") or "").strip().lower() for region in regions]
    given = np.array([KINDS.index(word) + 1 if word in KINDS else 0 for word in words], np.uint8)
    renamed = np.where(given == measured.areas.argmax(0) + 1, 0, given)
    renamed = renamed if recorded.kinds else np.where(given > 0, given, OTHER)
    whole = (np.arange(1, len(KINDS) + 1)[:, None] == renamed) * measured.areas.sum(0)
    return renamed, np.where(renamed > 0, whole, measured.areas)


def _write_rasters(
    painted: RasterisedPolygons,
    energy: Source,
    kept: Array,
    renamed: Array,
    slots: Mapping[str, Slot],
    tags: Mapping[str, str],
    run: Run,
) -> None:
    kept, renamed = np.append(False, kept), np.append(0, renamed).astype(np.uint8)

    def paint(window: Window, _: Check) -> Array:
        values, numbers = energy.read(window)[0], painted.numbers(window)
        codes = np.where(renamed[numbers] > 0, renamed[numbers], codes_in(values)) * kept[numbers]
        return np.where(np.isfinite(values), codes, np.uint8(255))

    types = {"kinds": (KIND_CODES, "Kind of change"), "mask": (MASK, "Changed")}
    with ExitStack() as stack:
        writers = {
            key: stack.enter_context(RasterWriter(slots[key], energy.grid, kind, [Band(1, title)]))
            for key, (kind, title) in types.items()
            if key in slots
        }
        windows = strips_of(energy.grid)
        for window, codes in zip(windows, run.map(paint, windows)):
            for key, writer in writers.items():
                writer.write(window, codes if key == "kinds" else np.where(codes == 255, codes, codes > 0))
        for writer in writers.values():
            writer.finish(tags, run)


def _table(
    regions: Sequence[Region], measured: _Measured, by_kind: Array, order: list[int], recorded: Recorded, named: bool
) -> RegionTable:
    x, y = np.array([region.outline.PointOnSurface().GetPoint_2D() for region in regions]).reshape(-1, 2).T
    main_kinds = [KINDS[place] for place in by_kind[:, order].argmax(0)] if named else None
    table = RegionTable(by_kind.sum(0)[order], measured.mean[order], measured.peak[order], x, y, main_kinds)
    return replace(table, level=recorded.level or 1.0).with_fields_of(regions)


def _tallies(regions: Sequence[Region], areas: Array) -> dict[str, Tally]:
    words = ["drawn in" if is_drawn(each.fields) and each.review == ACCEPTED else each.review for each in regions]
    return {
        word: Tally(words.count(word), float(sum(area for own, area in zip(words, areas) if own == word)))
        for word in Tally.WORDS
    }


def _by_date(table: RegionTable) -> list[tuple[str, str, Mapping[str, float]]]:
    dates = np.array([str(date or "unknown").replace("/", "-") for date in table.columns.get("date", ())])
    return [("Area by date", "First seen", {str(date): table.area[dates == date].sum() for date in np.unique(dates)})]


def _areas_as_csv(kind_areas: Mapping[str, float]) -> str:
    text, total = io.StringIO(), sum(kind_areas.values())
    rows = [(name, f"{area:.1f}", f"{area / 1e4:.4f}", f"{area / total:.4f}") for name, area in kind_areas.items()]
    csv.writer(text).writerows([("kind", "area_m2", "area_ha", "share"), *rows])
    return text.getvalue()
