"""What a kind of change is asked."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..imaging.sensors import SPECTRUM, Bands
from ..maps.decision_rule import Rule
from .dates import Dates

#: A region counts as a kind only if its strength reaches this somewhere.
CERTAIN = 1.6
#: The most for ground that counts only if it hangs together with such a place.
UNCERTAIN = 1.25
#: The energy that stands for a strength of 1: about the threshold of change of any kind.
ASKED_LEVEL = 2.0
#: No sensitivity lowers its peak to what another kind may reach.
ASKED_RULE = Rule("automatic", ASKED_LEVEL, CERTAIN * ASKED_LEVEL, 1, (CERTAIN + UNCERTAIN) / 2 * ASKED_LEVEL)
#: The pixels around one that its strength may depend on.
REACH = 6
# A clearing that is growing over has only this strength.
_FAINT = 0.4


class Kind(ABC):
    """It is made from a sample of the scene, and then keeps just a few numbers, which any worker can get."""

    name: ClassVar[str]
    #: Red, green and blue in hexadecimal.
    colour: ClassVar[str]
    #: The names of the kinds that a change is taken for first, if it fits them too.
    yields_to: ClassVar[tuple[str, ...]] = ()
    #: Whether it can be told even where the two sensors could not be related well.
    physical: ClassVar[bool] = True
    #: The most fine pixels across a block in which it is judged, if the sensors' model would take wider ones.
    widest_block: ClassVar[int] = 4
    #: Whether it is fitted on the overview, which misses no part of the scene, and not on a sample of single pixels.
    needs_whole_scene: ClassVar[bool] = False

    def __init__(self, sample: Dates) -> None:  # noqa: B027
        """Measures what is usual in the scene."""

    @classmethod
    def lacks(cls, before: Bands, after: Bands) -> str:
        """What is missing to tell this kind, in words; empty if nothing is."""
        return ""

    @abstractmethod
    def strength(self, dates: Dates) -> Array:
        """The evidence for this kind at each pixel: 1 at the outline of such a change, and 0 where there is none."""

    def fits(self, dates: Dates) -> Array:
        """Where ground that is known to have changed is of this kind."""
        return self.strength(dates) >= 1

    def caveat(self, dates: Dates, found: Array) -> str:
        """Return why the ground that was `found` may be something else after all; empty if nothing says so."""
        return ""


def with_faint_parts(strength: Array, dates: Dates) -> Array:
    """A strength by which faint signs count too, where the ground has changed and hangs together with clear ones."""
    return np.maximum(strength, np.minimum(dates.change, strength / _FAINT).clip(0, UNCERTAIN))


def missing(before: Bands, after: Bands, *needs: tuple[str, ...]) -> str:
    """The bands that either date lacks, in words. Each need is met by any of some parts of the spectrum."""
    lacking = [parts for parts in needs if before.find(*parts) is None or after.find(*parts) is None]
    return " and ".join(
        f"a {parts[0]} band ({SPECTRUM[parts[0]][0]} to {max(SPECTRUM[part][1] for part in parts)} nm)"
        for parts in lacking
    )
