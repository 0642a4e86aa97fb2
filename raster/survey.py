"""A first look at an image's pixels: a sample of them, and fill values that the file does not declare."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..solver.arrays import Array
from ..solver.detector import Check
from ..solver.windows import Window
from .run import Run
from .source import Border, Source

_FILLS = (-32768.0, -32767.0, -9999.0, 65535.0)
_PATCHES = 4
_SAMPLED_VALUES = 2_000_000
_SCANNED_VALUES = 4_000_000
_BORDER_CELLS = 3000


def scan_windows(source: Source, multiple: int = 1) -> list[Window]:
    """Windows that cover a source in the order of its storage, with sides that are a multiple of some pixels."""
    pixels = _SCANNED_VALUES // len(source.bands)
    cols = source.grid.shape[1] if source.block[1] == source.grid.shape[1] else max(source.block[1], int(pixels**0.5))
    sides = (-(-side // multiple) * multiple for side in (max(pixels // cols, 1), cols))
    return list(source.grid.whole.split(*sides))


def sample_pixels(source: Source, run: Run) -> Array:
    """Bands x rows x columns of patches from corner to corner. If they hold too little, the whole file is searched."""
    side = min(int((_SAMPLED_VALUES / len(source.bands)) ** 0.5) // _PATCHES, 96)
    runs = [
        [(0, size)]
        if size <= _PATCHES * side
        else [(start, start + side) for start in map(int, np.linspace(0, size - side, _PATCHES))]
        for size in source.grid.shape
    ]
    windows = [Window(top, left, bottom, right) for top, bottom in runs[0] for left, right in runs[1]]
    patches = np.concatenate(list(run.map(lambda window, _: source.read(window), windows)), 1)
    if len(windows) == 1 or _telling(patches).sum() > side**2 / 4:
        return patches
    windows = scan_windows(source)

    def some(window: Window, _: Check) -> Array:
        image = source.read(window)
        found = image[:, _telling(image)]
        return found[:, :: found.shape[1] * len(windows) // (_PATCHES * side) ** 2 + 1].copy()

    return np.concatenate([patches.reshape(len(patches), -1), *run.map(some, windows)], 1)[:, None]


def _telling(image: Array) -> Array:
    """The pixels that differ from their left neighbour, which those of a border or a gap do not."""
    return (np.abs(np.diff(image, axis=2, prepend=image[:, :, :1])) > 0).any(0)


def undeclared_fills(pixels: Array) -> list[float]:
    """The usual nodata values that some pixel has in all its bands, and that lie beyond all the other values."""
    fills = [value for value in _FILLS if (pixels == value).all(0).any()]
    rest = pixels[np.isfinite(pixels) & ~np.isin(pixels, fills)] if fills else pixels[:0]
    return [value for value in fills if not rest.size or not rest.min() - 100 < value < rest.max() + 100]


def find_border(source: Source, sample: Array, run: Run) -> Border | None:
    """Pixels that are zero in every band and joined to the image's edge. Dark ground inside the scene is not."""
    rows, cols = source.grid.shape
    stored = source.flipped(*source.flips)
    if not (sample == 0).all(0).any():
        edges = [Window(0, 0, 1, cols), Window(rows - 1, 0, rows, cols), Window(0, 0, rows, 1)]
        edges.append(Window(0, cols - 1, rows, cols))
        few = replace(stored, bands=stored.bands[:: -(-len(stored.bands) // 3)])
        if not any(run.map(lambda edge, check: _has_black(few, edge, check), edges)):
            return None
    side = -(-max(rows, cols) // _BORDER_CELLS)

    def cells_of(window: Window, _: Check) -> Array:
        image = stored.read(window)
        kinds = np.stack([(image == 0).all(0), np.isnan(image).any(0)])
        for axis in (1, 2):
            kinds = np.logical_or.reduceat(kinds, np.arange(0, kinds.shape[axis], side), axis)
        return kinds

    black, missing = cells = np.zeros((2, -(-rows // side), -(-cols // side)), bool)
    windows = scan_windows(stored, side)
    for window, part in zip(windows, run.map(cells_of, windows)):
        cells[:, window.top // side :, window.left // side :][:, : part.shape[1], : part.shape[2]] = part
    labels = ndimage.label(np.pad(black | missing, 1, constant_values=True), np.ones((3, 3)))[0]
    border = black & (labels[1:-1, 1:-1] == labels[0, 0])
    if not border.any():
        return None
    run.info(f"{source.name}: black pixels joined to the edge ({border.mean():.1%} of it) are taken as nodata.")
    return Border(border, side)


def _has_black(source: Source, edge: Window, check: Check) -> bool:
    for part in edge.split(1024, 1024):
        check()
        if (source.read(part) == 0).all(0).any():
            return True
    return False
