"""How far a change map can be trusted, in one word, with the reason and what to try."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from .histogram import Histogram

#: A stricter threshold is this many times the chosen one, and a looser one as many times lower. So is a sensitivity
#: of 25 or 75.
STRICTER = math.sqrt(2)
# A map is firm if a stricter threshold keeps this share of its area. Burns and floods keep about three quarters.
_FIRM = 0.6
# It is mere clutter if the stricter threshold keeps less than this share of what the looser one flags.
_CLUTTER = 0.16
# Below the first correlation, much of what differs is season and light. Below the second, one image explains less
# than a quarter of the other.
_CLOSE = 0.9
_UNRELATED = 0.5
# In log odds: another reading of the scene is over a third as likely as the chosen one.
_AMBIGUOUS = 1.0
# With less than this share of the scene flagged, there is no area to be unsure of.
_QUIET = 0.002


@dataclass(frozen=True)
class Doubt:
    """Why a whole map may be wrong, and what to do about it."""

    reason: str
    advice: str


@dataclass(frozen=True)
class Verdict:
    """`grade` is "good", "fair" or "poor"."""

    grade: str
    reason: str
    advice: str

    def __str__(self) -> str:
        return f"Verdict: {self.grade}. {self.reason} {self.advice}"


def doubts_of_fit(correlation: float, wide_event: bool, margin: float) -> list[Doubt]:
    """From the images' correlation on the stable ground, and the `margin` in log odds by which that was chosen."""
    doubts = []
    if margin < _AMBIGUOUS:
        reason = (
            "It is unclear which part of the scene has changed, so the map may be the wrong way round."
            if wide_event
            else "Much of the scene may have changed, and would then be missing from the map."
        )
        doubts.append(Doubt(reason, "Give areas known to be unchanged, or say what to look for."))
    if correlation < _UNRELATED and not wide_event:
        reason = (
            f"The images agree nowhere: they correlate at only {correlation:.2f}, so the map shows what differs most."
        )
        doubts.append(Doubt(reason, "Check that they line up. Say what to look for, or give stable areas."))
    return doubts


def doubts_of_series(correlation: float) -> list[Doubt]:
    """From the correlation of the median date with the latent scene."""
    if correlation >= _UNRELATED:
        return []
    reason = f"The dates have little in common: most correlate with their median at under {correlation:.2f}."
    return [Doubt(reason, "Check that they line up, and leave cloudy ones out.")]


def doubts_of_map(stable: Histogram, level: float) -> list[Doubt]:
    """From the energy of the stable ground."""
    if stable.reaching(level) <= stable.counts.sum() / 2:
        return []
    reason = "Most of the ground that was taken to be unchanged is flagged, so the sensors were not fitted well."
    return [Doubt(reason, "Give areas known to be unchanged, or say what to look for.")]


def judge(
    doubts: Sequence[Doubt], correlation: float | None, flagged: float, histogram: Histogram, level: float
) -> Verdict:
    """From the `flagged` share of the scene, and from how much that depends on the threshold's `level`."""
    if doubts:
        return Verdict("poor", doubts[0].reason, doubts[0].advice)
    stricter, chosen, looser = (histogram.reaching(level * factor) for factor in (STRICTER, 1, 1 / STRICTER))
    # The best threshold lies above the automatic one about as often as below it, so the advice names both ways.
    advice = (
        "Say what to look for, or give examples. Raise the sensitivity if change is missing, or lower it for specks."
    )
    if flagged >= _QUIET and stricter < _CLUTTER * looser:
        return Verdict("poor", "What is flagged hardly stands out from the differences all over the scene.", advice)
    if flagged >= _QUIET and stricter < _FIRM * chosen:
        reason = "Much of the change is faint, and a stricter threshold would lose it."
        return Verdict("fair", reason, advice)
    if correlation is not None and correlation < _CLOSE:
        reason = "The images differ even where nothing changed, so faint changes may be missed."
        return Verdict("fair", reason, "If you can, use dates of one season and sensors that are more alike.")
    if flagged < _QUIET:
        return Verdict("good", "The images agree well, and little has changed.", "Raise the sensitivity to see more.")
    return Verdict("good", "The change stands clear of the stable ground.", "Use the map as it is.")
