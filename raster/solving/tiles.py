"""The work on one tile. It depends on nothing but paths, a window and the calibration, so it can run anywhere."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...solver.arrays import Array, mix
from ...solver.calibration.sensor_model import Calibration
from ...solver.detector import Check, Detector, halo, in_blocks
from ...solver.detectors.change_image import direction, sharpen, signed_change
from ...solver.detectors.robust import EdgeAwareFusion
from ...solver.imaging.pair import Pair
from ...solver.imaging.windows import Window
from ...solver.kinds.burnt import SEVERITY_LIMITS, Burnt, burn_ratio_fall
from ...solver.kinds.classifier import KINDS, codes_in, with_codes
from ...solver.kinds.dates import Dates
from ...solver.kinds.kind import ASKED_LEVEL, REACH
from ...solver.maps.histogram import Populations
from ...solver.stable.ground import StableGround
from ..aligning.scene import Places, Scene, pixel_windows
from ..aligning.views import View
from ..grid import Grid
from ..writing.raster_writer import BLOCK
from .classification import Classification
from .samples import stable_pixels

#: Larger tiles waste less on their halos, and take more memory for each worker.
TILE = 1024
# Pixels times bands of a tile, and of a sharpened cube: about 30 MB, of which several copies are alive.
_TILE_VALUES = 8_000_000
_CUBE_VALUES = 7_000_000
# Energy keeps 11 bits of its mantissa, or nearly four digits. The rest is noise, which does not compress.
_KEPT_BITS = np.uint32(0xFFFFF000)
# Robust fits give no weight to ground with more energy than this, so it is not shown as stable.
_OUTLIER = 4.0


class Tile(NamedTuple):
    """A window of the scene with its halo."""

    #: In the shared components, and in the bands that are kept beside them.
    shared: Pair
    kept: Pair
    #: The place of the window in it.
    core: Window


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
    #: The bands that tiles carry beside the shared components.
    kept: Places = ((), ())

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
    def fine_window(self) -> Window:
        """The fine pixels that are mapped."""
        return self.scene.fine_window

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

    def read(self, window: Window, reach: int = 0) -> Tile:
        """A tile with its halo and `reach` more pixels."""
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
        shared, kept = self.scene.read_shared(sampling, self.calibration, self.reads_cube or self.makes_cube, self.kept)
        return Tile(shared, kept, window.within(pixel_windows(sampling)[1] if self.on_coarse_grid else outer))

    def sharpened(self, shared: Pair, core: Window, check: Check) -> Array:
        """The coarse image's bands on a window of the fine grid."""
        cube = in_blocks(lambda part: sharpen(part, self.calibration), shared, core, check)
        np.copyto(cube, np.nan, where=~core.cut(shared.valid))
        return cube

    def fuse(self, window: Window, check: Check) -> Array:
        """The job of fusing one tile."""
        shared, _, core = self.read(window)
        return self.scene.stored_cube(self.sharpened(shared, core, check))


@dataclass(frozen=True, eq=False)
class DetectionJob:
    """Called with a window, gives its histograms and its part of each wanted raster."""

    tiling: Tiling
    detector: Detector
    stable: View | StableGround
    #: Besides "energy": "change", "direction", "dominant_band", "latent_before", "latent_after" and "severity".
    products: frozenset[str]
    fine_is_after: bool
    #: With this, the energy carries the kind that each pixel would be if it had changed.
    classification: Classification | None = None
    #: Whether to give "stable_ground".
    shows_stable: bool = False

    @property
    def seeks_kinds(self) -> bool:
        """Whether the energy is the evidence for some kinds. Only the default estimator can outline that."""
        return bool(self.classification and self.classification.classifier.asked) and isinstance(
            self.detector, EdgeAwareFusion
        )

    def __call__(self, window: Window, check: Check) -> tuple[Populations, dict[str, Array]]:
        sampling = self.tiling.scene.sampling
        reach = self.detector.reach + (math.ceil(REACH * sampling.ratio) if self.classification else 0)
        shared, kept, core = self.tiling.read(window, reach)
        valid = core.cut(shared.compared if self.detector.on_coarse_grid else shared.valid)
        solved = Window.of(shared.fine.shape) if self.products else core
        dates = (
            self.classification.dates(self.tiling.scene, self.tiling.calibration, shared, kept)
            if self.classification
            else None
        )
        energy, codes = self._energy(shared, dates, solved, check)

        rasters = self._products(shared, energy, core, window, check) if self.products else {}
        energy = np.where(valid, core.within(solved).cut(energy), np.nan).astype(np.float32, copy=False)
        energy.view(np.uint32)[...] &= _KEPT_BITS
        if codes is not None:
            energy = with_codes(energy, core.cut(shared.sampling.nearest(codes)))
        if dates and "severity" in self.products:
            rasters["severity"] = _severity(core.cut(shared.sampling.linear(burn_ratio_fall(dates))), energy)

        stable = stable_pixels(self.stable, shared.sampling)
        stable = core.cut(stable if self.detector.on_coarse_grid else shared.sampling.nearest(stable))
        if self.shows_stable:
            fitted = stable & (energy < _OUTLIER) if isinstance(self.stable, StableGround) else stable
            rasters["stable_ground"] = np.where(valid, fitted, np.uint8(255))
        return Populations.of(energy, stable), {"energy": energy, **rasters}

    def _energy(self, shared: Pair, dates: Dates | None, solved: Window, check: Check) -> tuple[Array, Array | None]:
        """On a window of the tile; and the codes of the kinds on its coarse grid."""
        calibration = self.tiling.calibration
        if not shared.compared.any():
            return np.zeros(solved.shape, np.float32), None
        if not (self.classification and dates):
            return self.detector.energy(shared, calibration, solved, check), None
        classifier = self.classification.classifier
        if self.seeks_kinds and isinstance(self.detector, EdgeAwareFusion):
            strength, codes = classifier.evidence(dates)
            return solved.cut(self.detector.outlined(ASKED_LEVEL * strength, shared, calibration, check)), codes
        energy, codes = self.detector.energy(shared, calibration, solved, check), classifier.codes(dates)
        if classifier.asked:
            wanted = np.isin(codes, [KINDS.index(name) + 1 for name in classifier.asked])
            energy = energy * solved.cut(shared.sampling.nearest(wanted))
        return energy, codes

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
        return {key: rasters[key] for key in self.products if key in rasters}


def _severity(burn_ratio_fall: Array, energy: Array) -> Array:
    """The class of dNBR where the energy carries the kind "burnt", and 0 elsewhere."""
    classes = np.digitize(burn_ratio_fall, SEVERITY_LIMITS) * (codes_in(energy) == KINDS.index(Burnt.name) + 1)
    return np.where(np.isnan(energy), 255, classes).astype(np.uint8)
