"""Water that came or went. Each date is judged by its own sensor, so the two need no band in common."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..imaging.sensors import BLUE, GREEN, NIR, RED, SWIR_1, SWIR_2, Bands
from ..maps.histogram import otsu
from .dates import Date, Dates
from .kind import Kind, missing, with_faint_parts

_VISIBLE = GREEN, RED, BLUE
_INFRARED = SWIR_1, NIR, SWIR_2
# Even a scene that is mostly flooded has land at this quantile.
_LAND = 0.25
# In the water index: land lies below the first figure, and the shore at least the second above the land.
_WETTEST_LAND = -0.25
_OPTICAL_STEP = 0.36
# In reflectance, no shore lies below this.
_DRIEST_SHORE = -0.2
# Clouds and ash have the index of a shore, but are brighter in the infrared. Water has less than this share of it.
_BRIGHTEST_WATER = math.log(0.55)
# In the log of the backscatter: the least step from land to the shore. That is 6 dB, or less in a stretched picture.
_RADAR_STEP = {"picture": 0.21, "counts": 0.7, "power": 1.4, "decibels": 1.4}
# Nor is it less than this many times the spread of the land's bright side, or this share of the way to Otsu's split.
_SPREADS = 1.0
_SHARE_OF_SPLIT = 0.8
# In calibrated backscatter, land is brighter than the first figure, and water darker than the second, in decibels.
_LIKE_POLARISED = -11.0, -15.0
_CROSS_POLARISED = -18.0, -22.0
# In steps from land to the shore. Between like sensors the wetness must rise by the first figure, beyond the second
# times what it was. There was water before if it exceeded the third.
_RISE = 0.55
_CARRIED = 0.5
_WAS_WATER = 1.5
# In radar without calibration a smooth field looks as wet. There, change of this share of its threshold overrules.
_OVERRULING = 0.7


@dataclass(frozen=True)
class _Wetness:
    """One date's measure of water: 0 on its usual land and 1 at a shore."""

    land: float
    step: float

    @classmethod
    def of(cls, date: Date) -> _Wetness:
        values = _raw_wetness(date)[date.valid]
        driest, land = np.quantile(values, [_LAND / 4, _LAND])
        split = _SHARE_OF_SPLIT * (otsu(values) - land)
        if not date.bands.radar:
            land = min(land, _WETTEST_LAND)
            step = float(np.clip(split, _OPTICAL_STEP, 2 * _OPTICAL_STEP))
            return cls(land, max(step, _DRIEST_SHORE - land) if date.bands.unit == "reflectance" else step)
        step = max(_RADAR_STEP[date.bands.unit], _SPREADS * (land - driest), split)
        if not _calibrated(date.bands):
            return cls(land, step)
        limits = np.mean([_CROSS_POLARISED if cross else _LIKE_POLARISED for cross in _cross_polarised(date.bands)], 0)
        darkest_land, brightest_water = -limits * math.log(10) / 10
        land = min(land, darkest_land)
        return cls(land, max(step, brightest_water - land))

    def __call__(self, date: Date) -> Array:
        return (_raw_wetness(date) - self.land) / self.step


def _calibrated(bands: Bands) -> bool:
    return bands.unit in ("power", "decibels")


def _cross_polarised(bands: Bands) -> list[bool]:
    return [name in ("VH", "HV") for name in bands.polarisations] or [band > 0 for band in range(bands.count)]


def _raw_wetness(date: Date) -> Array:
    """Calm water turns the radar's pulse away. In an optical image it is the water index (MNDWI or NDWI)."""
    if date.bands.radar:
        return -date.backscatter.mean(0)
    # Without the first shortwave band, the near infrared tells water from forest, and the second tells it from ash.
    return np.minimum(date.index(_VISIBLE, _INFRARED), date.index(_VISIBLE, (SWIR_1, SWIR_2, NIR)))


class WaterAppeared(Kind):
    """Water now, and much drier before."""

    name = "water appeared"
    colour = "1f78ff"

    def __init__(self, sample: Dates) -> None:
        sample = self._forwards(sample)
        self._was, self._now = _Wetness.of(sample.before), _Wetness.of(sample.after)

    @classmethod
    def lacks(cls, before: Bands, after: Bands) -> str:
        return next(
            filter(None, (missing(b, b, _VISIBLE, (NIR, SWIR_1, SWIR_2)) for b in (before, after) if not b.radar)), ""
        )

    @staticmethod
    def _forwards(dates: Dates) -> Dates:
        return dates

    def _open_water(self, dates: Dates) -> Array:
        dates = self._forwards(dates)
        was, now = self._was(dates.before), self._now(dates.after)
        was_dry = 1 + 4 * (_WAS_WATER - was)
        if dates.before.bands.radar and dates.after.bands.radar and not _calibrated(dates.before.bands):
            was_dry = np.maximum(was_dry, dates.change / _OVERRULING)
        # What is dark to one kind of sensor need not look damp to the other, so only like sensors give a rise.
        if dates.before.bands.radar == dates.after.bands.radar:
            now = np.minimum(now, (now - _CARRIED * was) / _RISE)
        now = np.minimum(now, was_dry)
        if not dates.after.bands.radar:
            now = np.minimum(now, 1 + 3 * (_BRIGHTEST_WATER - dates.after.level(SWIR_1, SWIR_2, NIR)))
        return now

    def strength(self, dates: Dates) -> Array:
        return with_faint_parts(self._open_water(dates), dates)

    def fits(self, dates: Dates) -> Array:
        return self._open_water(dates) >= 1


class WaterReceded(WaterAppeared):
    """The same, backwards."""

    name = "water receded"
    colour = "7fe0e0"

    @staticmethod
    def _forwards(dates: Dates) -> Dates:
        return dates.reversed
