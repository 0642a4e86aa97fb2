"""Two images, aligned: which is the fine one, where they overlap, and how their pixels relate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..solver.arrays import Array
from ..solver.calibration import Calibration
from ..solver.errors import InputError, require
from ..solver.pair import Pair
from ..solver.sampling import BOX, Axis, Sampling
from ..solver.windows import Window
from .areas import Areas, Polygons, marked, view_of
from .bands import Surveyed
from .grid import Grid, lattice
from .limits import MAX_RATIO, MAX_SIDE
from .placement import map_grid, no_overlap, overlap
from .run import Run
from .source import Source
from .views import Binned, Cropped, View, Warped, locator

# Grids count as parallel if they stray from that by less than this many coarse pixels anywhere.
_PARALLEL = 0.03
_EQUAL_SIZE = 0.01


@dataclass(frozen=True)
class Coverage:
    """The ground to work on, and the size of the output's pixels."""

    #: West, south, east and north, in `extent_crs` or else in the CRS of the finer image.
    extent: tuple[float, float, float, float] | None = None
    extent_crs: str = ""
    #: In the map units of the finer image.
    pixel_size: float | None = None
    #: Clouds and other areas to leave out.
    exclude: Sequence[Areas] = ()

    def __post_init__(self) -> None:
        require(
            self.pixel_size is None or 0 < self.pixel_size < np.inf, "The pixel size", self.pixel_size, "above zero"
        )
        if self.extent is not None:
            west, south, east, north = self.extent
            sound = bool(np.isfinite(self.extent).all()) and west < east and south < north
            require(sound, "The extent", self.extent, "a rectangle with an area")


@dataclass(frozen=True, eq=False)
class Scene:
    """All that a worker needs to read any tile of a pair. `fine` covers just the overlap."""

    fine: View
    coarse: View
    sampling: Sampling
    #: On the fine grid.
    excluded: tuple[View, ...] = ()

    @property
    def coarse_window(self) -> Window:
        """The coarse pixels that hold the centre of a fine one."""
        rows, cols = (
            list(map(int, axis.coarse[axis.holders[[0, -1]]])) for axis in (self.sampling.rows, self.sampling.cols)
        )
        return Window(rows[0], cols[0], rows[1] + 1, cols[1] + 1)

    def read(self, sampling: Sampling, calibration: Calibration | None = None, cube: bool = False) -> Pair:
        """The pixels that a part of `self.sampling` holds; with a calibration, in the shared components."""
        fine_window, coarse_window = held_windows(sampling)
        fine = self.fine.read(fine_window, calibration.fine if calibration else None)
        coarse = self.coarse.read(coarse_window, calibration.coarse if calibration and not cube else None)
        for areas in self.excluded:
            hidden = marked(areas, fine_window)
            np.copyto(fine, np.nan, where=hidden)
            # A cloud may be in either image, so a coarse pixel that it touches cannot be trusted.
            np.copyto(coarse, np.nan, where=replace(sampling, blur=BOX).degrade(hidden.astype(np.float32)) > 0.01)
        if not calibration:
            return Pair(fine, coarse, sampling)
        sampling = replace(sampling, blur=calibration.blur)
        return Pair(fine, calibration.coarse(coarse), sampling, coarse) if cube else Pair(fine, coarse, sampling)

    def binned(self, factor: int) -> Scene:
        """This scene with the fine image averaged over blocks."""
        sampling = self.sampling.binned(factor)[1]
        shape = len(sampling.rows.fine), len(sampling.cols.fine)
        fine, *excluded = (Binned(view, (0, 0), (factor, factor), shape) for view in (self.fine, *self.excluded))
        return Scene(fine, self.coarse, sampling, tuple(excluded))


def held_windows(sampling: Sampling) -> tuple[Window, Window]:
    """The windows of the fine and the coarse image that an operator without gaps holds."""
    fine, coarse = (
        Window(int(rows[0]), int(cols[0]), int(rows[-1]) + 1, int(cols[-1]) + 1)
        for rows, cols in ((sampling.rows.fine, sampling.cols.fine), (sampling.rows.coarse, sampling.cols.coarse))
    )
    return fine, coarse


def _steps(grid: Grid, window: Window, other: Source) -> Array:
    """The Jacobian of the other image's rows and columns at the middle of a window."""
    middle = np.array([[window.top + window.bottom], [window.left + window.right]]) / 2
    with locator(grid, other) as locate:
        places = np.array(locate(*(middle + np.array([[0, 1, 0], [0, 0, 1]]))))
    return places[:, 1:] - places[:, :1]


def pixel_ratio(first: Source, second: Source) -> float:
    """The side of the second image's pixels over that of the first's. Refuses images that lie apart."""
    grid = map_grid(first)
    window = overlap(grid, second)
    area = abs(np.linalg.det(np.nan_to_num(_steps(grid, window, second)))) if window.size else 0
    if not area:
        raise no_overlap(first, second)
    return float(area**-0.5)


def finer_first(ratio: float, first: Surveyed, second: Surveyed) -> bool:
    """Between equal pixel sizes the fine image is the one with fewer bands, then the sharper: never the earlier."""
    if abs(np.log(ratio)) > _EQUAL_SIZE:
        return ratio > 1
    return (len(first.bands), -first.sharpness) <= (len(second.bands), -second.sharpness)


def align(fine: Source, coarse: Source, coverage: Coverage, exclude: Sequence[Polygons | Source], run: Run) -> Scene:
    """The coarse image is warped only if its rows and columns do not run along the fine image's."""
    grid = map_grid(fine)
    window = overlap(grid, coarse)
    if not window.size:
        raise no_overlap(fine, coarse)
    if coverage.extent:
        west, south, east, north = coverage.extent
        crs = (coverage.extent_crs or grid.crs) if grid.crs else ""
        window &= overlap(grid, Grid((64, 64), (west, (east - west) / 64, 0, north, 0, (south - north) / 64), crs))
        if not window.size:
            raise InputError(f"The extent {coverage.extent} does not overlap the ground that both images cover.")
    if max(window.shape) > MAX_SIDE:
        raise InputError(
            f"The overlap is {window.shape[1]:,} x {window.shape[0]:,} pixels, and at most {MAX_SIDE:,} a side are "
            "accepted. Set an extent, and work in parts."
        )
    view: View = Cropped(Warped(fine, grid) if fine.placement == "points" else fine, window)
    view = _coarsened(view, coverage.pixel_size, run)
    other, ratios, offsets = _along(view.grid, coarse, run)
    if max(ratios) > MAX_RATIO * (1 + 1e-6):
        raise InputError(
            f"The pixels of {coarse.name} are {max(ratios):.0f} times as large as those of {fine.name}, and at most "
            f"{MAX_RATIO} is accepted. Set a larger output pixel size."
        )
    if min(ratios) < 1 - _EQUAL_SIZE and coverage.pixel_size:
        step = 1 / min(ratios[0], 1), 1 / min(ratios[1], 1)
        shape = (int(np.ceil(size * ratio / each)) for size, ratio, each in zip(view.grid.shape, 1 / ratios, step))
        other = Binned(other, (offsets[0], offsets[1]), step, (next(shape), next(shape)))
        ratios, offsets = np.maximum(ratios, 1), np.zeros(2)
    axes = []
    for size, limit, ratio, offset in zip(view.grid.shape, other.grid.shape, map(float, ratios), map(float, offsets)):
        first, last = max(int(np.floor(offset + 1e-6)), 0), min(int(np.ceil(offset + size / ratio - 1e-6)), limit)
        if last <= first:
            raise no_overlap(fine, coarse)
        axes.append(Axis(np.arange(size), np.arange(first, last), ratio, offset))
    excluded = tuple(view_of(areas, view.grid, fine, run, needed=False) for areas in exclude)
    return Scene(view, other, Sampling(axes[0], axes[1]), excluded)


def _coarsened(view: View, size: float | None, run: Run) -> View:
    if size is None:
        return view
    down, right = (max(size / side, 1.0) for side in view.grid.pixel)
    if max(down, right) < 1 + 1e-6:
        if size < min(view.grid.pixel) * (1 - 1e-6):
            run.warn(f"The pixel size {size:g} is below the finer image's {min(view.grid.pixel):g}, which is kept.")
        return view
    rows, cols = round(view.grid.shape[0] / down), round(view.grid.shape[1] / right)
    if min(rows, cols) < 4:
        raise InputError(
            f"A pixel size of {size:g} leaves {cols} x {rows} pixels. It is in the map units of the finer image, "
            f"whose own pixels measure {view.grid.pixel[1]:g}."
        )
    return Binned(view, (0, 0), (down, right), (rows, cols))


def _along(grid: Grid, coarse: Source, run: Run) -> tuple[View, Array, Array]:
    """The coarse image on a grid parallel to `grid`, with the ratio and the offset along each axis."""
    steps = _steps(grid, grid.whole, coarse)
    corners = np.array(lattice(grid.whole, 9))
    with locator(grid, coarse) as locate:
        places = np.array(locate(*corners))
    if coarse.placement != "points" and np.isfinite(places).all():
        slopes, offsets = np.array([np.polyfit(here, there, 1) for here, there in zip(corners, places)]).T
        if np.abs(slopes[:, None] * corners + offsets[:, None] - places).max() < _PARALLEL:
            offsets = np.where(slopes < 0, coarse.grid.shape - offsets, offsets)
            ratios = np.round(1 / np.abs(slopes), 8)
            return coarse.flipped(*(slopes < 0).tolist()), ratios, np.round(offsets, 6)
    if not np.isfinite(steps).all():
        raise InputError(f"{coarse.name} cannot be brought to the other layer's CRS. Warp both to a common one.")
    run.info(f"{coarse.name} is warped: its CRS or its rotation differs from the finer image's.")
    ratios = np.maximum(1 / np.hypot(*steps), 1)
    rows, cols = np.ceil(grid.shape / ratios).astype(int).tolist()
    return Warped(coarse, grid.resampled((0, 0), (ratios[0], ratios[1]), (rows, cols))), ratios, np.zeros(2)
