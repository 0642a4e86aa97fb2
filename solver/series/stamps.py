"""The dates of a change travel in the last bits of its energy, beside its kind, so any later threshold has them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array

#: Eight bits hold the place of a date.
MOST_DATES = 250
#: With the four bits of the kind. That leaves the energy as exact as its histogram: to under one per cent.
STAMP_BITS = np.uint32(0xFFFF)
# Three bits hold the dates since a place was last seen. After a longer gap, that is taken to be the first date.
_LONGEST_GAP = 7


class Stamps(NamedTuple):
    """Places in time, for each pixel."""

    last_same: Array
    first_new: Array
    provisional: Array


def with_stamps(energy: Array, stamps: Stamps, kinds: Array | int) -> Array:
    """A float32 energy that carries them, and the codes of the kinds."""
    first_new = stamps.first_new.astype(np.uint32)
    gaps = np.clip(stamps.first_new.astype(int) - stamps.last_same - 1, 0, _LONGEST_GAP).astype(np.uint32)
    carried = stamps.provisional.astype(np.uint32) << 15 | gaps << 12 | first_new << 4 | np.asarray(kinds, np.uint32)
    return np.where(energy > 0, (energy.view(np.uint32) & ~STAMP_BITS | carried).view(np.float32), energy)


def stamps_in(energy: Array) -> Stamps:
    """Those that an energy carries."""
    bits = (np.ascontiguousarray(energy).view(np.uint32) & STAMP_BITS).astype(np.int32)
    first_new, gaps = bits >> 4 & 0xFF, bits >> 12 & _LONGEST_GAP
    return Stamps(np.where(gaps < _LONGEST_GAP, first_new - gaps - 1, 0).clip(0), first_new, bits >> 15 > 0)
