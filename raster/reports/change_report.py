"""The HTML report of a change detection."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...solver.maps.histogram import Histogram
from ...solver.maps.verdict import Verdict
from ..grid import Grid
from ..reading.opening import open_source
from ..reading.source import Source
from ..reading.survey import Surveyed
from ..run import Run
from ..solving.preparation import Prepared
from ..writing.change_map import ChangeMap
from .maps import Imagery, close_up, longitude_latitude, overview
from .pages import ChartAxis, bullets, chart, element, page, table

# The regions that are listed; the polygons hold them all.
_LARGEST = 10
_CLOSE_UPS = 6


@dataclass(frozen=True, eq=False)
class Findings:
    """What a report shows."""

    method: str
    prepared: Prepared
    energy: Source
    mask: Path
    histogram: Histogram
    found: ChangeMap
    verdict: Verdict
    #: The changed area under a stricter threshold and under a looser one.
    area_range: tuple[float, float]
    #: The area of each class of burn severity, if they were mapped.
    severities: Mapping[str, float]


def _histogram(histogram: Histogram, level: float) -> str:
    values, counts = histogram.bins
    low = np.floor(np.log10(max(min(histogram.quantile(0.01), level), 1e-2)))
    high = max(np.ceil(np.log10(max(values[-1], level, 1e-2))), low + 1)
    heights, edges = np.histogram(values.clip(10**low), np.logspace(low, high, 61), weights=counts)
    top = max(np.ceil(np.log10(max(heights.max(), 1))), 1)
    x = ChartAxis("Change energy, in multiples of the noise", (10 ** np.arange(low, high + 1)).tolist(), True)
    y = ChartAxis("Pixels", (10 ** np.arange(top + 1)).tolist(), True)
    steps = "Pixels at each energy", np.repeat(edges, 2)[1:-1], np.repeat(heights, 2)
    return chart(x, y, [steps, (f"Threshold: {level:.3g}", np.full(2, level), np.array([1, 10**top]))])


def _area(value: float, grid: Grid) -> str:
    if not grid.crs:
        return f"{value:,.0f} square map units"
    return f"{value / 1e4:,.{1 if value >= 1e5 else 2}f} ha" if value >= 1000 else f"{value:,.0f} m²"


def _place(grid: Grid, x: float, y: float) -> str:
    degrees = longitude_latitude(grid, x, y)
    if degrees is None:
        return f"x {x:,.1f}, y {y:,.1f}"
    east, north = degrees
    return f"{abs(east):.5f}° {'E' if east >= 0 else 'W'}, {abs(north):.5f}° {'N' if north >= 0 else 'S'}"


def _finding(findings: Findings, images: Sequence[Surveyed], run: Run) -> list[str]:
    found, grid = findings.found, findings.energy.grid
    exact = f" ({found.area:,.0f} m²)" if grid.crs and found.area >= 1000 else ""
    lead = (
        f"{_area(found.area, grid)}{exact} changed, in {len(found.table.area):,} region(s): "
        f"{found.area / found.valid_area:.1%} of the ground that both images show."
    )
    stricter, looser = (_area(area, grid) for area in findings.area_range)
    sources = [image.source for image in images]
    rows = [
        (role, each.name, each.date or "unknown", each.sensor or image.image.sensor or f"{len(image.bands)} band(s)")
        for role, each, image in zip(("Before", "After"), sources, images)
    ]
    return [
        f'<div class="lead">{element("p", lead)}</div>',
        element("p", f"A stricter threshold gives {stricter}, and a looser one {looser}."),
        element("p", str(findings.verdict)),
        bullets(run.warnings, warnings=True),
        table(("Image", "Name", "Date", "Sensor"), rows),
    ]


def _regions(findings: Findings, imagery: Imagery, run: Run) -> list[str]:
    regions, grid = findings.found.table, imagery.mask.grid
    rows = [
        (
            str(place + 1),
            _area(regions.area[place], grid),
            regions.kinds[place] if regions.kinds else "change",
            regions.confidence(place),
            _place(grid, regions.x[place], regions.y[place]),
        )
        for place in range(min(len(regions.area), _LARGEST))
    ]
    if not rows:
        return [element("p", "No region was found.")]
    captions = [
        f"{number}. {kind.capitalize()}, {area}, at {place}. Before and after." for number, area, kind, _, place in rows
    ]
    close_ups = (close_up(imagery, regions, *each, run) for each in enumerate(captions[:_CLOSE_UPS]))
    centre = "Centre (WGS 84)" if "°" in rows[0][-1] else "Centre (map coordinates)"
    return [table(("Region", "Area", "Main kind", "Confidence", centre), rows), "<p></p>", "".join(close_ups)]


def change_report(findings: Findings, run: Run) -> str:
    """The page: the finding, the map, the regions, and last the calibration."""
    prepared, found, grid = findings.prepared, findings.found, findings.energy.grid
    images = prepared.images
    imagery = Imagery.of(images, replace(open_source(findings.mask), grid=grid), run)
    by_area = sorted(found.kind_areas.items(), key=lambda item: -item[1])
    kinds = [(name, _area(area, grid), f"{area / found.area:.0%}") for name, area in by_area if area]
    severities = [(name, _area(area, grid)) for name, area in findings.severities.items()]
    parts = [
        *_finding(findings, images, run),
        element("h2", "Map"),
        overview(imagery, found.table, _LARGEST, run),
        *([element("h2", "Area by kind"), table(("Kind", "Area", "Share"), kinds)] if kinds else []),
        *([element("h2", "Burn severity"), table(("Class of dNBR", "Area"), severities)] if severities else []),
        element("h2", "Largest regions"),
        *_regions(findings, imagery, run),
        element("h2", f"Calibration, for specialists: {findings.method}"),
        bullets(run.notes),
        _histogram(findings.histogram, found.rule.level),
    ]
    return page("Change detection report", parts)
