"""The work on one tile. It depends on nothing but paths, a window and the calibration, so it can run anywhere."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..solver.arrays import Array, mix
from ..solver.calibration import Calibration
from ..solver.detector import Check, Detector, halo, in_blocks
from ..solver.pair import Pair
from ..solver.products import direction, sharpen, signed_change
from ..solver.threshold import Histogram
from ..solver.windows import Window
from .grid import Grid
from .scene import Scene, held_windows
from .writer import BLOCK

TILE = 1024
_TILE_VALUES = 8_000_000
_CUBE_VALUES = 7_000_000
# Energy keeps 11 bits of its mantissa, or nearly four digits. The rest is noise, which does not compress.
_KEPT_BITS = np.uint32(0xFFFFF000)


@dataclass(frozen=True, eq=False)
class Tiling:
    """How a scene is cut up. It never depends on the number of workers."""

    scene: Scene
    calibration: Calibration
    #: Whether the files store whole rows, which wide tiles read less often.
    striped: bool = False
    #: Whether tiles carry the coarse image's own bands, and whether cubes on the fine grid are made of them.
    reads_cube: bool = False
    makes_cube: bool = False
    on_coarse_grid: bool = False
    #: The largest side of a tile in fine pixels; a power of two.
    side: int = TILE

    @property
    def grid(self) -> Grid:
        """The grid of the outputs."""
        return self.scene.coarse.grid.crop(self.scene.coarse_window) if self.on_coarse_grid else self.scene.fine.grid

    @property
    def _shape(self) -> tuple[int, int]:
        ratio, bands = self.scene.sampling.ratio, len(self.scene.coarse.bands)
        depth = max(self.calibration.components, len(self.scene.fine.bands), self.reads_cube * 3 * bands / ratio**2)
        pixels = min(self.side**2, _TILE_VALUES / depth, _CUBE_VALUES / bands if self.makes_cube else np.inf)
        side = 2 ** max(int(np.log2(pixels**0.5 / (ratio if self.on_coarse_grid else 1)) + 1e-9), 4)
        wide = 4 if self.striped and side >= 64 and ratio <= 8 and not self.makes_cube else 1
        return side // wide, side * wide

    @property
    def block(self) -> int:
        """The side of the outputs' blocks: tiles consist of whole ones."""
        return min(BLOCK, self._shape[0])

    @property
    def windows(self) -> list[Window]:
        """The tiles, on the grid of the outputs."""
        return list(self.grid.whole.split(*self._shape))

    def read(self, window: Window, reach: int = 0) -> tuple[Pair, Window]:
        """A tile with its halo and `reach` more pixels in the shared components, and the place of the window in it."""
        whole, under = self.scene.sampling, window
        if self.on_coarse_grid:
            window = window.moved(self.scene.coarse_window.top, self.scene.coarse_window.left)
            (top, bottom), (left, right) = (
                map(int, np.searchsorted(axis.centres, np.array([part.start - reach, part.stop + reach])))
                for axis, part in zip((whole.rows, whole.cols), window.slices)
            )
            under = Window(top, left, bottom, right)
        outer = under.grown(halo(max(whole.rows.ratio, whole.cols.ratio)) + reach) & self.scene.fine.grid.whole
        sampling = whole.crop(*outer.slices)[0]
        shared = self.scene.read(sampling, self.calibration, self.reads_cube or self.makes_cube)
        return shared, window.within(held_windows(sampling)[self.on_coarse_grid])

    def sharpened(self, shared: Pair, core: Window, check: Check) -> Array:
        """The coarse image's bands on a window of the fine grid."""
        cube = in_blocks(lambda part: sharpen(part, self.calibration), shared, core, check)
        np.copyto(cube, np.nan, where=~core.cut(shared.valid))
        return cube

    def fuse(self, window: Window, check: Check) -> Array:
        """The job of fusing one tile."""
        return self.sharpened(*self.read(window), check)


@dataclass(frozen=True, eq=False)
class DetectionJob:
    """Called with a window, gives its histogram and its part of each wanted raster."""

    tiling: Tiling
    detector: Detector
    #: Besides "energy": "change", "direction", "dominant_band", "latent_before" and "latent_after".
    products: frozenset[str]
    fine_is_after: bool

    def __call__(self, window: Window, check: Check) -> tuple[Histogram, dict[str, Array]]:
        shared, core = self.tiling.read(window, self.detector.reach)
        valid = core.cut(shared.compared if self.detector.on_coarse_grid else shared.valid)
        solved = Window.of(shared.fine.shape) if self.products else core
        if shared.compared.any():
            energy = self.detector.energy(shared, self.tiling.calibration, solved, check)
        else:
            energy = np.zeros(solved.shape, np.float32)
        rasters = self._products(shared, energy, core, check) if self.products else {}
        energy = np.where(valid, core.within(solved).cut(energy), np.nan).astype(np.float32, copy=False)
        energy.view(np.uint32)[...] &= _KEPT_BITS
        return Histogram.of(energy), {"energy": energy, **rasters}

    def _products(self, shared: Pair, energy: Array, core: Window, check: Check) -> dict[str, Array]:
        calibration, valid = self.tiling.calibration, core.cut(shared.valid)
        step = signed_change(shared, energy)
        change = mix(calibration.to_fine * (1 if self.fine_is_after else -1), np.where(valid, core.cut(step), np.nan))
        numbers = np.array(self.tiling.scene.fine.bands, np.uint16)
        rasters = {
            "change": change,
            "direction": direction(change),
            "dominant_band": np.where(valid, numbers[np.abs(change).argmax(0)], np.uint16(0)),
        }
        if self.tiling.makes_cube:
            at_coarse_date = self.tiling.sharpened(replace(shared, fine=shared.fine - step), core, check)
            at_fine_date = mix(calibration.to_coarse, core.cut(step))
            at_fine_date += at_coarse_date
            cubes = (at_coarse_date, at_fine_date)[:: 1 if self.fine_is_after else -1]
            rasters.update(zip(("latent_before", "latent_after"), cubes))
        return {key: rasters[key] for key in self.products}
