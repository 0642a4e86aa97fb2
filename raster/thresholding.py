"""The last step of a detector, which can also be run by itself on an energy layer."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..solver.errors import InputError
from ..solver.maps.decision_rule import Rule, Thresholding, choose_rule, rule_without_scale
from ..solver.maps.earlier_rule import earlier_rule
from ..solver.maps.histogram import Histogram
from .reading.image import Image, ImageLike
from .reading.probing import scan_windows
from .reading.source import Source
from .run import Feedback, Run, running
from .writing.change_map import ChangeMap, find_regions, write_change_map
from .writing.polygons import check_polygons
from .writing.provenance import PREFIX, provenance
from .writing.raster_writer import MASK, check_raster
from .writing.staging import Destination, Slot, staged


@dataclass(frozen=True)
class Result:
    """The figures of a change map, and what the run logged."""

    threshold: float
    #: In square metres; in pixels or square map units if there is no CRS.
    changed_area: float
    #: Of the area that has a value.
    changed_fraction: float
    regions: int
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    #: Of a detection: "good", "fair" or "poor".
    verdict: str = ""


def rule_tags(automatic: Rule, floor: float, kinds: bool) -> dict[str, str]:
    """The automatic rule of an energy, and whether it carries `kinds`, as metadata items."""
    scale = {"floor": floor, "radius": automatic.radius, "level": automatic.level, "peak": automatic.peak}
    return {PREFIX + "SCALE": json.dumps({**scale, "least_peak": automatic.least_peak, "kinds": kinds})}


@dataclass(frozen=True)
class _Recorded:
    """What an energy layer records of its scale. Zero stands for what it does not."""

    floor: float
    radius: int
    clutter: float
    level: float
    peak: float
    least_peak: float
    kinds: bool

    def automatic(self, histogram: Histogram) -> Rule:
        if self.level and self.peak:
            return Rule("automatic", self.level, self.peak, self.radius, self.least_peak)
        if self.floor:
            return earlier_rule(histogram, self.floor, self.radius, self.clutter, self.level)
        return rule_without_scale(histogram)


def _recorded(source: Source) -> tuple[_Recorded, Thresholding]:
    with source.opened() as dataset:
        tags = {**(dataset.GetRasterBand(1).GetMetadata() or {}), **(dataset.GetMetadata() or {})}
    tags = {key.rpartition(PREFIX)[2]: value for key, value in tags.items() if PREFIX in key}
    try:
        scale, choice = (json.loads(tags.get(key, "{}")) for key in ("SCALE", "THRESHOLDING"))
        floor, level, peak, least = (
            max(0.0, float(scale.get(key) or 0)) for key in ("floor", "level", "peak", "least_peak")
        )
        radius = min(max(int(scale.get("radius", 1)), 0), 1024)
        clutter = min(max(1.0, float(scale.get("clutter", 1))), 10.0)
        return _Recorded(floor, radius, clutter, level, peak, least, bool(scale.get("kinds"))), Thresholding(**choice)
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"The metadata of {source.name} is damaged: {error}. Run the detector again.") from None


def _is_mask(source: Source) -> bool:
    with source.opened() as dataset:
        band = dataset.GetRasterBand(source.bands[0])
        return bool(band.GetColorTable() or dataset.GetMetadataItem(PREFIX + "THRESHOLD_USED"))


def apply_threshold(
    energy: Source,
    rule: Rule,
    minimum_area: float,
    slots: Mapping[str, Slot],
    tags: Mapping[str, str],
    run: Run,
    kinds: bool = False,
    until: float = 0.99,
) -> tuple[ChangeMap, Result]:
    """Finds the regions, and writes the "mask" and "polygons" among the slots.

    That takes the progress to `until`.
    """
    peak = f"; a region must reach {rule.peak:.3g} somewhere" if rule.peak > rule.level else ""
    run.info(f"Threshold ({rule.method}): {rule.level:.4g}{peak}.")
    run.phase(until - 0.06)
    found = find_regions(energy, rule, minimum_area, run, kinds)
    run.phase(until)
    tags = {**tags, PREFIX + "THRESHOLD_USED": repr(rule.level)}
    write_change_map(found, energy, slots.get("mask"), slots.get("polygons"), tags, run)
    fraction, count = found.area / found.valid_area, len(found.table.area)
    unit = "m²" if energy.grid.crs else "square map units"
    run.info(f"Changed: {found.area:,.0f} {unit} in {count:,} region(s), {fraction:.2%} of the compared area.")
    if kinds and count:
        areas = sorted(found.kind_areas.items(), key=lambda item: -item[1])
        run.info("By kind: " + "; ".join(f"{name} {area:,.0f} {unit}" for name, area in areas if area) + ".")
    return found, Result(float(rule.level), found.area, fraction, count, tuple(run.notes), tuple(run.warnings))


def threshold_energy(
    energy: ImageLike,
    mask: Destination = None,
    polygons: Destination = None,
    *,
    method: str | None = None,
    value: float | None = None,
    sensitivity: float | None = None,
    minimum_area: float | None = None,
    feedback: Feedback | None = None,
    workers: int | None = None,
) -> Result:
    """A new mask from an energy layer. A setting of `Thresholding` that is left out is as the detector had it."""
    image = Image.of(energy)
    with running(feedback, workers) as run:
        source = image.open_scores().spooled(run)
        scale, choice = _recorded(source)
        if value is None and (method not in (None, "fixed") or sensitivity is not None):
            choice = replace(choice, method="otsu" if choice.method == "otsu" else "automatic", value=None)
        given = {"method": method, "value": value, "sensitivity": sensitivity, "minimum_area": minimum_area}
        choice = Thresholding(**{**vars(choice), **{key: item for key, item in given.items() if item is not None}})
        if _is_mask(source):
            run.warn(f"{source.name} is a mask or a map of kinds, not a change energy. Choose the energy of that run.")
        elif not scale.floor and choice.value is None and choice.method == "automatic":
            run.warn(f"{source.name} does not record its noise level, so its median is taken to be noise.")
        with staged({"mask": mask, "polygons": polygons}, source.files) as staging:
            check_raster(staging, "mask", MASK, source.grid, run)
            check_polygons(staging, "polygons", source.grid, run)
            run.phase(0.4)
            parts = run.map(lambda window, _: Histogram.of(source.read(window)), scan_windows(source))
            histogram = sum(parts, Histogram.empty())
            if not histogram.counts.any():
                raise InputError(f"{source.name} has no valid pixels, only nodata.")
            tags = provenance("Threshold change energy", energy=image, thresholding=choice)
            rule = choose_rule(histogram, choice, scale.automatic(histogram))
            return apply_threshold(source, rule, choice.minimum_area, staging.slots, tags, run, scale.kinds)[1]
