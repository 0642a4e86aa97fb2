"""The stable ground: all of a scene but a wide event and the places that have lost their fine pattern."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..calibration.fitting import LEAST_PIXELS
from ..calibration.pattern import kept_pattern
from ..corrections.agreement import CLIPPED_SHARE
from ..corrections.clipping import Clips, clipped_share
from ..imaging.pair import Pair, Sample
from ..imaging.sampling import Axis
from ..imaging.sensors import Sensors
from .wide_event import Event, possible_events

# Ground has lost its pattern below this share.
_KEPT = 0.2


@dataclass(frozen=True, eq=False)
class StableGround:
    """A mask on the coarse grid of an overview."""

    mask: Array
    #: The places of its rows and columns in the scene, from 0 to 1.
    rows: Array
    cols: Array
    #: Of the ground that both images saw.
    share: float
    #: The image that shows a wide event, if there is one: `FINE` or `COARSE`.
    event_side: int | None = None
    #: By how much this reading of the scene leads the best one that contradicts it, in log odds.
    margin: float = np.inf

    def at(self, rows: Array, cols: Array) -> Array:
        """The mask for rows and columns at other places."""
        down, across = (
            np.searchsorted((own[1:] + own[:-1]) / 2, places) for own, places in ((self.rows, rows), (self.cols, cols))
        )
        return self.mask[np.ix_(down, across)]

    def marking(self, pair: Pair) -> Sample:
        """A sample of the scene with this ground marked on it; or unmarked, if too little of it would be left."""
        stable = self.at(pair.sampling.rows.coarse_places, pair.sampling.cols.coarse_places)
        return Sample(pair, stable if (stable & pair.compared).sum() >= 4 * LEAST_PIXELS else None)


def find_stable_ground(overview: Pair, sensors: Sensors, clips: Clips = ((), ())) -> StableGround:
    """From the whole scene in a few hundred coarse pixels a side."""
    rows, cols = overview.sampling.rows, overview.sampling.cols
    events = possible_events(overview, sensors)
    event = events[0] if events and events[0].signs.log_odds > 0 else None
    ground = overview.compared
    if event:
        inside = event.where[np.ix_(_blocks(rows, event.pooling), _blocks(cols, event.pooling))]
        # Its rim is partly changed too.
        rim = ndimage.binary_dilation(inside, iterations=event.pooling)
        ground = ground & ~(rim if (ground & ~rim).sum() > (ground & ~inside).sum() / 2 else inside)
    kept = ground
    if sensors.fine.radar == sensors.coarse.radar:  # speckle is no pattern that an optical image has
        judged = ground & (clipped_share(overview, clips) < CLIPPED_SHARE)
        kept = ground & (~judged | (kept_pattern(overview.degraded, overview.coarse, judged) > _KEPT))
    mask = kept | ~overview.compared
    share = kept.sum() / max(overview.compared.sum(), 1)
    return StableGround(
        mask, rows.coarse_places, cols.coarse_places, share, event.side if event else None, _margin(events, event)
    )


def _blocks(axis: Axis, pooling: int) -> Array:
    return axis.coarse // pooling - axis.coarse[0] // pooling


def _margin(events: list[Event], chosen: Event | None) -> float:
    if chosen is None:
        return -events[0].signs.log_odds if events else np.inf
    rivals = [event for event in events if event.where[chosen.where].mean() < event.where[~chosen.where].mean()]
    return chosen.signs.log_odds - max(event.signs.log_odds for event in rivals)
