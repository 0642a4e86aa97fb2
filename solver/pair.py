"""A fine and a coarse image with the operator between them: a tile, a sample, or a whole small scene."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Array, present
from .sampling import Blur, Sampling

# A coarse pixel is compared only if valid fine pixels hold this much of its point spread function.
LEAST_COVERAGE = 0.8


@dataclass(frozen=True, eq=False)
class Pair:
    """The paper's Yh (`fine`), Yl (`coarse`) and R (`sampling`)."""

    fine: Array
    coarse: Array
    sampling: Sampling

    @cached_property
    def fine_valid(self) -> Array:
        """Where the fine image has a value."""
        return present(self.fine)

    @cached_property
    def coarse_valid(self) -> Array:
        """Where the coarse image has a value."""
        return present(self.coarse)

    @cached_property
    def valid(self) -> Array:
        """The fine pixels that both images saw."""
        if self.coarse_valid.all():
            return self.fine_valid
        return self.fine_valid & self.sampling.nearest(self.coarse_valid)

    @cached_property
    def degraded(self) -> Array:
        """Yh R: the fine image as the coarse sensor would see it."""
        return self.sampling.degrade_present(self.fine, self.fine_valid, LEAST_COVERAGE)

    @cached_property
    def compared(self) -> Array:
        """The coarse pixels that both images saw."""
        return self.coarse_valid & present(self.degraded)

    def blurred_by(self, blur: Blur) -> Pair:
        """The same images under another point spread function."""
        return Pair(self.fine, self.coarse, replace(self.sampling, blur=blur))

    def crop(self, rows: slice, cols: slice) -> Pair:
        """A window of fine pixels with the coarse pixels under it."""
        down, across = self.sampling.rows, self.sampling.cols
        under = down.coarse_under(rows), across.coarse_under(cols)
        sampling = Sampling(down.crop(rows, under[0]), across.crop(cols, under[1]), self.sampling.blur)
        return Pair(self.fine[:, rows, cols], self.coarse[:, under[0], under[1]], sampling)

    def mosaic(self, rows: Array, cols: Array) -> Pair:
        """Some of the coarse rows and columns, with the fine pixels in them."""
        down, across = (
            np.flatnonzero(np.isin(np.floor(axis.centres), axis.coarse[kept]))
            for axis, kept in ((self.sampling.rows, rows), (self.sampling.cols, cols))
        )
        axes = self.sampling.rows.crop(down, rows), self.sampling.cols.crop(across, cols)
        fine, coarse = self.fine.take(down, 1).take(across, 2), self.coarse.take(rows, 1).take(cols, 2)
        return Pair(fine, coarse, Sampling(*axes, self.sampling.blur))
