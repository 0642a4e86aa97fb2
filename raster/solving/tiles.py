"""The work on one tile. It depends on nothing but paths, a window and the calibration, so it can run anywhere."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...solver.arrays import Array, mix, present
from ...solver.calibration.sensor_model import Calibration
from ...solver.detector import Check, Detector, halo, in_blocks
from ...solver.detectors.change_image import direction, sharpen, signed_change
from ...solver.filters import window_mean
from ...solver.imaging.pair import Pair
from ...solver.imaging.windows import Window
from ...solver.maps.histogram import Populations
from ...solver.maps.kinds import BURN_SIDE, Naming
from ...solver.stable.ground import StableGround
from ..aligning.scene import Scene, pixel_windows
from ..aligning.views import View
from ..grid import Grid
from ..writing.raster_writer import BLOCK
from .patches import stable_pixels

#: Larger tiles waste less on their halos, and take more memory for each worker.
TILE = 1024
# Pixels times bands of a tile, and of a sharpened cube: about 30 MB, of which several copies are alive.
_TILE_VALUES = 8_000_000
_CUBE_VALUES = 7_000_000
# Energy keeps 11 bits of its mantissa, or nearly four digits. The rest is noise, which does not compress.
_KEPT_BITS = np.uint32(0xFFFFF000)
# Robust fits give no weight to ground with more energy than this, so it is not shown as stable.
_OUTLIER = 4.0
# Spectra are named as means over this many fine pixels a side.
_SPECTRUM_SIDE = 3
# Naming holds a dozen copies of its pixels, so it takes a tile in strips.
_NAMED_ROWS = 256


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
        scene = self.scene
        return (
            scene.coarse.grid.crop(scene.coarse_window)
            if self.on_coarse_grid
            else scene.fine.grid.crop(scene.fine_window)
        )

    @property
    def _shape(self) -> tuple[int, int]:
        """The rows and columns of a tile, on the grid of the outputs."""
        ratio = self.scene.sampling.ratio
        side = self._most_fine_pixels**0.5
        if self.on_coarse_grid:
            side /= ratio
        power_of_two = 2 ** max(int(np.log2(side) + 1e-9), 4)
        # A flat tile must still be much higher than its halo.
        can_be_flat = power_of_two >= 64 and ratio <= 8 and not self.makes_cube
        if self.striped and can_be_flat:
            return power_of_two // 4, power_of_two * 4
        return power_of_two, power_of_two

    @property
    def _most_fine_pixels(self) -> float:
        """As many as the memory of one worker allows."""
        coarse_bands = len(self.scene.coarse.bands)
        values_a_pixel: float = max(self.calibration.components, len(self.scene.fine.bands))
        if self.reads_cube or self.scene.clips[1]:  # three copies of it are alive at once
            values_a_pixel = max(values_a_pixel, 3 * coarse_bands / self.scene.sampling.ratio**2)
        pixels = min(self.side**2, _TILE_VALUES / values_a_pixel)
        return min(pixels, _CUBE_VALUES / coarse_bands) if self.makes_cube else pixels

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
        whole = self.scene.sampling
        fine_pixels = window
        if self.on_coarse_grid:
            window = window.moved(self.scene.coarse_window.top, self.scene.coarse_window.left)
            reached = window.grown(reach)
            top, bottom = map(int, np.searchsorted(whole.rows.centres, (reached.top, reached.bottom)))
            left, right = map(int, np.searchsorted(whole.cols.centres, (reached.left, reached.right)))
            fine_pixels = Window(top, left, bottom, right)
        margin = halo(max(whole.rows.ratio, whole.cols.ratio)) + reach
        outer = fine_pixels.grown(margin) & Window.of(self.scene.fine_window.shape)
        sampling = whole.crop(*outer.slices)[0]
        shared = self.scene.read(sampling, self.calibration, self.reads_cube or self.makes_cube)
        return shared, window.within(pixel_windows(sampling)[1] if self.on_coarse_grid else outer)

    def sharpened(self, shared: Pair, core: Window, check: Check) -> Array:
        """The coarse image's bands on a window of the fine grid."""
        cube = in_blocks(lambda part: sharpen(part, self.calibration), shared, core, check)
        np.copyto(cube, np.nan, where=~core.cut(shared.valid))
        return cube

    def fuse(self, window: Window, check: Check) -> Array:
        """The job of fusing one tile."""
        return self.scene.stored_cube(self.sharpened(*self.read(window), check))


@dataclass(frozen=True, eq=False)
class DetectionJob:
    """Called with a window, gives its histograms and its part of each wanted raster."""

    tiling: Tiling
    detector: Detector
    stable: View | StableGround
    #: Besides "energy": "change", "direction", "dominant_band", "latent_before" and "latent_after".
    products: frozenset[str]
    fine_is_after: bool
    #: With this, "kinds" has the kind that each pixel would be if it had changed.
    naming: Naming | None = None
    #: Whether to give "stable_ground".
    shows_stable: bool = False

    def __call__(self, window: Window, check: Check) -> tuple[Populations, dict[str, Array]]:
        shared, core = self.tiling.read(window, self.detector.reach)
        valid = core.cut(shared.compared if self.detector.on_coarse_grid else shared.valid)
        solved = Window.of(shared.fine.shape) if self.products else core
        if shared.compared.any():
            energy = self.detector.energy(shared, self.tiling.calibration, solved, check)
        else:
            energy = np.zeros(solved.shape, np.float32)
        rasters = self._products(shared, energy, core, window, check) if self.products else {}
        energy = np.where(valid, core.within(solved).cut(energy), np.nan).astype(np.float32, copy=False)
        energy.view(np.uint32)[...] &= _KEPT_BITS
        if self.naming:
            rasters["kinds"] = self._kinds(self.naming, shared, energy, core, window)
        stable = stable_pixels(self.stable, shared.sampling)
        stable = core.cut(stable if self.detector.on_coarse_grid else shared.sampling.nearest(stable))
        if self.shows_stable:
            fitted = stable & (energy < _OUTLIER) if isinstance(self.stable, StableGround) else stable
            rasters["stable_ground"] = np.where(valid, fitted, np.uint8(255))
        return Populations.of(energy, stable), {"energy": energy, **rasters}

    def _kinds(self, naming: Naming, shared: Pair, energy: Array, core: Window, window: Window) -> Array:
        """`energy` is that of the core."""
        (rows, cols), scene = shared.fine.shape[1:], self.tiling.scene
        padded = np.pad(np.nan_to_num(energy), [(core.top, rows - core.bottom), (core.left, cols - core.right)], "edge")
        change = signed_change(shared, padded)

        def named(strip: Window) -> Array:
            outer = strip.grown(BURN_SIDE // 2 + _SPECTRUM_SIDE // 2) & self.tiling.grid.whole
            in_tile = outer.moved(core.top - window.top, core.left - window.left)
            step = mix(self.tiling.calibration.to_fine, in_tile.cut(change))
            np.copyto(step, 0, where=np.isnan(step))
            fine = scene.fine_bands(outer)
            # The step is known only as a mean over coarse pixels, so the fine date must not be much sharper.
            seen = window_mean(fine, present(fine), _SPECTRUM_SIDE)
            dates = (seen - step, seen) if self.fine_is_after else (seen, seen - step)
            return strip.within(outer).cut(naming(*dates))

        return np.vstack([named(strip) for strip in window.split(_NAMED_ROWS, window.shape[1])])

    def _products(self, shared: Pair, energy: Array, core: Window, window: Window, check: Check) -> dict[str, Array]:
        scene, calibration, valid = self.tiling.scene, self.tiling.calibration, core.cut(shared.valid)
        step = signed_change(shared, energy)
        change = mix(calibration.to_fine, np.where(valid, core.cut(step), np.nan))
        change = scene.stored_step(change, window) * (1 if self.fine_is_after else -1)
        numbers = np.array(scene.fine.bands, np.uint16)
        rasters = {
            "change": change,
            "direction": direction(change),
            "dominant_band": np.where(valid, numbers[np.abs(change).argmax(0)], np.uint16(0)),
        }
        if self.tiling.makes_cube:
            at_coarse_date = self.tiling.sharpened(replace(shared, fine=shared.fine - step), core, check)
            at_fine_date = mix(calibration.to_coarse, core.cut(step))
            at_fine_date += at_coarse_date
            at_coarse_date, at_fine_date = scene.stored_cube(at_coarse_date), scene.stored_cube(at_fine_date)
            rasters["latent_before"] = at_coarse_date if self.fine_is_after else at_fine_date
            rasters["latent_after"] = at_fine_date if self.fine_is_after else at_coarse_date
        return {key: rasters[key] for key in self.products}
