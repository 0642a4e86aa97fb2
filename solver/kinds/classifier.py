"""All the kinds together: names the changes in a scene, and gives the evidence for those that were asked for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..filters import local_maximum
from .brightness import Brighter, Darker, Other
from .built import Built
from .burnt import Burnt
from .dates import Date, Dates, Levels
from .kind import Kind
from .vegetation import VegetationGained, VegetationLost
from .water import WaterAppeared, WaterReceded

#: By their codes in the raster, from 1. Forms store places in this list, so kinds are only ever added at its end.
CLASSES: tuple[type[Kind], ...] = (
    *(VegetationLost, VegetationGained, Burnt, WaterAppeared, WaterReceded),
    *(Brighter, Darker, Other, Built),
)
KINDS = tuple(kind.name for kind in CLASSES)
OTHER = KINDS.index(Other.name) + 1
# In pixels: the rim of a change is mixed with the ground beside it, and takes the name of what lies within.
_NAMING_SIGMA = 1.2
# The code of a pixel's kind travels in the last bits of its energy, which are far below its precision.
CODE_BITS = np.uint32(0xF)


@dataclass(frozen=True, eq=False)
class Classifier:
    """The kinds that two sensors can tell, fitted to a scene."""

    #: Of the earlier image and of the later one.
    levels: tuple[Levels, Levels]
    kinds: Mapping[str, Kind]
    asked: Sequence[str] = ()

    @classmethod
    def fitted(cls, sample: Dates, asked: Sequence[str] = ()) -> Classifier:
        """Each kind measures what is usual in a sample."""
        bands = sample.before.bands, sample.after.bands
        kinds = {kind.name: kind(sample) for kind in CLASSES if not kind.lacks(*bands)}
        return cls((sample.before.levels, sample.after.levels), kinds, asked)

    def dates(self, before: Array, after: Array, valid: Array, change: Array) -> Dates:
        """Any part of the scene, from the stored values of its two dates."""
        return Dates(Date(self.levels[0], before, valid), Date(self.levels[1], after, valid), change)

    def codes(self, dates: Dates) -> Array:
        """The kind that each pixel would be if it had changed."""
        codes = np.full(dates.valid.shape, OTHER, np.uint8)
        for kind in sorted(self.kinds.values(), key=lambda kind: -len(kind.yields_to)):
            codes[kind.fits(dates)] = KINDS.index(kind.name) + 1
        present = np.flatnonzero(np.bincount(codes.ravel()))
        return _strongest(present, np.array([(codes == code) * dates.change**2 for code in present]), dates)

    def evidence(self, dates: Dates) -> tuple[Array, Array]:
        """The strength of the kinds that were asked for, and the code of the strongest."""
        rivals = {name for asked in self.asked for name in self.kinds[asked].yields_to if name in self.kinds}
        taken = {name: _with_rim(self.kinds[name].fits(dates)) for name in rivals}
        strengths = []
        for kind in map(self.kinds.__getitem__, self.asked):
            free = np.all([dates.valid, *(~taken[name] for name in kind.yields_to if name in taken)], 0)
            strengths.append(np.where(free, kind.strength(dates), 0))
        codes = np.array([KINDS.index(name) + 1 for name in self.asked])
        return np.max(strengths, 0).astype(np.float32), _strongest(codes, np.array(strengths), dates)


def _with_rim(fits: Array) -> Array:
    """On its rim, a flood or a burn is mixed with other ground and looks like something else. Specks have none."""
    cores = ~local_maximum(~fits, 1)
    return fits | local_maximum(cores, 2)


def _strongest(codes: Array, votes: Array, dates: Dates) -> Array:
    if len(codes) == 1:
        return np.full(dates.valid.shape, codes[0], np.uint8)
    return codes[dates.around(votes, _NAMING_SIGMA).argmax(0)].astype(np.uint8)


def with_codes(energy: Array, codes: Array) -> Array:
    """A float32 energy that carries each pixel's kind, so that any later threshold has the kinds too."""
    marked = (energy.view(np.uint32) & ~CODE_BITS) | codes
    return np.where(energy > 0, marked.view(np.float32), energy)


def codes_in(energy: Array) -> Array:
    """The kinds that an energy carries."""
    codes = (np.ascontiguousarray(energy).view(np.uint32) & CODE_BITS).astype(np.uint8)
    return np.where((codes >= 1) & (codes <= len(KINDS)), codes, np.uint8(OTHER))
