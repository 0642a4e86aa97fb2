"""When each pixel of a series changed, as places in the list of its dates."""

from __future__ import annotations

from typing import NamedTuple

from ..arrays import Array

#: A byte holds the place of a date.
MOST_DATES = 250


class Stamps(NamedTuple):
    """The last date that shows a pixel unchanged, the first that shows it changed, and whether that is the last."""

    last_same: Array
    first_new: Array
    provisional: Array
