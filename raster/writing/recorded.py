"""What an energy layer records of the run that made it."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from ...solver.errors import InputError
from ...solver.maps.decision_rule import Rule, Thresholding, rule_without_scale
from ...solver.maps.earlier_rule import earlier_rule
from ...solver.maps.histogram import Histogram
from ...solver.maps.verdict import Doubt
from ..reading.bands.names import iso_date
from ..reading.image import Image
from ..reading.source import Source
from .provenance import PREFIX

_DATE_KEYS = "DATE_BEFORE", "DATE_AFTER"


@dataclass(frozen=True)
class Recorded:
    """Zero, None or an empty text stands for what it does not."""

    floor: float
    radius: int
    clutter: float
    level: float
    peak: float
    least_peak: float
    #: Whether its pixels carry their kinds.
    kinds: bool
    thresholding: Thresholding
    #: Before and after, if they are still in their places.
    images: Sequence[Image | None]
    dates: Sequence[str]
    #: The reasons why the whole map may be wrong.
    doubts: Sequence[str]
    #: The dates of a series, whose places its pixels carry.
    series: Sequence[str]

    def automatic(self, histogram: Histogram) -> Rule:
        """The rule that the detector had at a sensitivity of 50."""
        if self.level and self.peak:
            return Rule("automatic", self.level, self.peak, self.radius, self.least_peak)
        if self.floor:
            return earlier_rule(histogram, self.floor, self.radius, self.clutter, self.level)
        return rule_without_scale(histogram)

    @property
    def date_tags(self) -> dict[str, str]:
        """For what is made from the energy."""
        return date_tags(*self.dates)


def date_tags(*dates: str) -> dict[str, str]:
    """The dates before and after as metadata items."""
    return {PREFIX + key: day for key, day in zip(_DATE_KEYS, dates) if day}


def rule_tags(automatic: Rule, floor: float, kinds: bool, doubts: Sequence[Doubt]) -> dict[str, str]:
    """The automatic rule of an energy, whether it carries `kinds`, and the doubts about it, as metadata items."""
    scale = {"floor": floor, "radius": automatic.radius, "level": automatic.level, "peak": automatic.peak}
    tags = {PREFIX + "SCALE": json.dumps({**scale, "least_peak": automatic.least_peak, "kinds": kinds})}
    return {**tags, PREFIX + "DOUBTS": json.dumps([doubt.reason for doubt in doubts])} if doubts else tags


def read_recorded(source: Source) -> Recorded:
    """From the metadata of any release."""
    with source.opened() as dataset:
        tags = {**(dataset.GetRasterBand(1).GetMetadata() or {}), **(dataset.GetMetadata() or {})}
    tags = {key.rpartition(PREFIX)[2]: value for key, value in tags.items() if PREFIX in key}
    try:
        scale, choice = (json.loads(tags.get(key, "{}")) for key in ("SCALE", "THRESHOLDING"))
        levels = {key: max(0.0, float(scale.get(key) or 0)) for key in ("floor", "level", "peak", "least_peak")}
        return Recorded(
            **levels,
            radius=min(max(int(scale.get("radius", 1)), 0), 1024),
            clutter=min(max(1.0, float(scale.get("clutter", 1))), 10.0),
            kinds=bool(scale.get("kinds")),
            thresholding=Thresholding(**choice),
            images=[_image(tags.get(key, ""), source) for key in ("BEFORE", "AFTER")],
            dates=[iso_date(tags.get(key)) for key in _DATE_KEYS],
            series=[date.fromisoformat(each).isoformat() for each in json.loads(tags.get("SERIES", "[]"))],
            doubts=[str(reason) for reason in json.loads(tags.get("DOUBTS", "[]"))],
        )
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"The metadata of {source.name} is damaged: {error}. Run the detector again.") from None


def _image(text: str, energy: Source) -> Image | None:
    """Only a file on disk is opened on the word of another file. It may have moved along with the energy."""
    try:
        stored: Mapping[str, Any] = json.loads(text)
        path = str(stored["path"])
    except (ValueError, TypeError, KeyError):
        return None
    beside = os.path.join(os.path.dirname(energy.path), os.path.basename(path))
    found = next((each for each in (path, beside) if os.path.exists(each)), None)
    settings = {key: stored[key] for key in ("bands", "sensor", "crs", "name", "resolution") if stored.get(key)}
    return Image(found, **settings) if found else None
