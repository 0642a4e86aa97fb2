"""Opens an image for comparison: chooses its usable bands and finds what marks its missing pixels."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Union

import numpy as np
from osgeo import gdal

from ..solver.arrays import Array
from ..solver.errors import InputError
from ..solver.sensors import preset_passbands
from ..solver.spectra import Passband
from .run import Run
from .source import Source, open_source
from .survey import find_border, sample_pixels, undeclared_fills
from .wavelengths import find_passbands, spread_lists

_QUALITY = re.compile(
    r"(?<![a-z])(b?qa|qc|quality|f?masks?|msk|cloud\w*|scl|aot|wvp|udm|flags?|zenith|azimuth|[sv][az]a|st_[a-z]{4,})"
    r"(?![a-z])",
    re.IGNORECASE,
)
_THERMAL = 3000.0
# A band is dropped if it has fewer pixels than this share of a typical band's; keeping it would mask all the others.
_LEAST_COVER = 0.7


@dataclass(frozen=True)
class Image:
    """A raster file with what the user knows about it. Wherever an `Image` is taken, a plain path will do."""

    path: str | os.PathLike[str]
    #: The band numbers to use, from 1. By default, all that hold measurements.
    bands: Sequence[int] = ()
    #: A key of `SENSORS`. It replaces any wavelengths in the file.
    sensor: str | None = None
    #: The standard deviation of the noise in stored units: one number, or one for each band.
    noise: Sequence[float] = ()
    #: Replaces the file's CRS.
    crs: str | None = None
    #: Further ranges of values, (lowest, highest), that mean "missing".
    nodata: Sequence[tuple[float, float]] = ()
    #: What logs and reports call it; by default the file's name.
    name: str | None = None

    @classmethod
    def of(cls, image: ImageLike) -> Image:
        """A path as an image."""
        return image if isinstance(image, Image) else cls(image)

    def open(self) -> Source:
        """All the file's bands, unexamined."""
        return replace(open_source(self.path, self.name, self.crs), nodata=tuple(self.nodata))

    def open_scores(self) -> Source:
        """The one band of an energy, a mask or a truth."""
        source = self.open()
        if len(self.bands or source.bands) != 1 or not set(self.bands) <= set(source.bands):
            raise InputError(f"{source.name} has {len(source.bands)} bands, but a layer with one band is needed here.")
        return replace(source, bands=tuple(self.bands or source.bands))


ImageLike = Union[Image, str, "os.PathLike[str]"]


@dataclass(frozen=True)
class Band:
    """What a file says of one band."""

    number: int
    name: str
    passband: Passband | None = None
    flagged_bad: bool = False
    alpha: bool = False
    #: The scale, offset and unit that the file declares. They are only passed on to outputs.
    scale: float | None = None
    offset: float | None = None
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Surveyed:
    """An image that is ready to be compared."""

    image: Image
    source: Source
    #: The bands in use, and how many the file has.
    bands: tuple[Band, ...]
    count: int
    #: The share of the variance that lies between neighbouring pixels.
    sharpness: float

    @property
    def passbands(self) -> list[Passband] | None:
        """The passbands, if every band in use has one."""
        known = [band.passband for band in self.bands if band.passband]
        return known if len(known) == len(self.bands) else None

    def restricted(self, numbers: tuple[int, ...]) -> Surveyed:
        """With just the bands that a saved calibration was made for."""
        bands = {band.number: band for band in self.bands}
        if not set(numbers) <= set(bands):
            raise InputError(
                f"The calibration was made for bands {number_ranges(numbers)} of an image like {self.source.name}, "
                f"whose usable bands are {number_ranges(list(bands))}. Use the same sensors, or run without it."
            )
        return replace(self, source=replace(self.source, bands=numbers), bands=tuple(map(bands.__getitem__, numbers)))

    def places(self, length: int) -> list[int] | None:
        """Where the bands in use stand in a list about the file's bands, the chosen ones or those in use."""
        for numbers in (self.image.bands, range(1, self.count + 1), self.source.bands):
            if length and len(numbers) == length:
                return [list(numbers).index(number) for number in self.source.bands]
        return None


def survey(image: Image, source: Source, run: Run) -> Surveyed:
    """Examines a sample of the pixels, and logs which bands are left out and why."""
    bands = describe_bands(source)
    unknown = [number for number in image.bands if number not in source.bands]
    if unknown:
        raise InputError(f"{source.name} has {len(bands)} bands, so band {unknown[0]} cannot be chosen.")
    patches = sample_pixels(source, run)
    pixels = patches.reshape(len(bands), -1)
    alpha = [band.number for band in bands if band.alpha and len(bands) > 1 and _on_or_off(pixels[band.number - 1])]
    fills = undeclared_fills(np.delete(pixels, [number - 1 for number in alpha], 0))
    if fills:
        run.info(f"{source.name}: the undeclared fill value {', '.join(f'{v:g}' for v in fills)} is taken as nodata.")
    pixels[np.isin(pixels, fills) | (pixels[[number - 1 for number in alpha]] == 0).any(0)] = np.nan

    chosen = [bands[number - 1] for number in dict.fromkeys(image.bands or source.bands) if number not in alpha]
    reasons = {} if image.bands else _not_measurements(chosen)
    chosen = [band for band in chosen if band.number not in reasons]
    if image.sensor:
        passbands = preset_passbands(image.sensor, [band.name for band in chosen])
        chosen = [replace(band, passband=passband) for band, passband in zip(chosen, passbands)]
        reasons.update({} if image.bands else _not_measurements(chosen))
    reasons.update(_uninformative([band.number for band in chosen if band.number not in reasons], pixels))
    used = tuple(band for band in chosen if band.number not in reasons)
    _report(source.name, reasons, bool(used), run)

    nodata = source.nodata + tuple((value, value) for value in fills)
    source = replace(source, bands=tuple(band.number for band in used), alpha=tuple(alpha), nodata=nodata)
    patches = patches[[band.number - 1 for band in used]]
    source = replace(source, border=find_border(source, patches, run))
    return Surveyed(image, source, used, len(bands), _sharpness(patches))


def describe_bands(source: Source) -> list[Band]:
    """What the file says of each band."""
    with source.opened() as dataset:
        held = [dataset.GetRasterBand(number) for number in source.bands]
        table = held[0].GetColorTable()
        if table and any(len(set(table.GetColorEntry(place)[:3])) > 1 for place in range(min(table.GetCount(), 256))):
            raise InputError(
                f"{source.name} holds palette indices or classes, not measurements. If it is a picture, convert it "
                'with "PCT to RGB" first.'
            )
        lists = spread_lists({**(dataset.GetMetadata() or {}), **(dataset.GetMetadata("ENVI") or {})}, len(held))
        tags = [
            {**shared, **{key: value for domain in ("ENVI", "IMAGERY", "") for key, value in _tags(band, domain)}}
            for shared, band in zip(lists, held)
        ]
        names = [band.GetDescription() or own.get("name", "") for band, own in zip(held, tags)]
        return [
            Band(
                number=number,
                name=name.encode(errors="replace").decode(),
                passband=passband,
                flagged_bad=bool(re.fullmatch(r"\s*0(\.0*)?(e\+?0+)?\s*", own.get("bbl", ""))),
                alpha=band.GetColorInterpretation() == gdal.GCI_AlphaBand,
                scale=band.GetScale(),
                offset=band.GetOffset(),
                unit=band.GetUnitType() or "",
            )
            for number, band, own, name, passband in zip(source.bands, held, tags, names, find_passbands(tags, names))
        ]


def _tags(band: gdal.Band, domain: str) -> list[tuple[str, str]]:
    """GDAL hands over text that is not UTF-8 as bytes."""
    items = (band.GetMetadata(domain) or {}).items()
    return [(str(key), value.decode("latin-1") if isinstance(value, bytes) else value) for key, value in items]


def _on_or_off(values: Array) -> bool:
    """GDAL marks the fourth band of any byte image as alpha, so near infrared often bears that label."""
    values = values[np.isfinite(values)]
    return not len(values) or bool(np.isin(values[values != 0], values.max()).sum() >= 0.8 * np.count_nonzero(values))


def _not_measurements(bands: Sequence[Band]) -> dict[int, str]:
    """By the metadata. A rule that would leave nothing has misread it, and is not applied."""
    rules = {
        "flagged bad": lambda band: band.flagged_bad,
        "quality or mask": lambda band: not band.passband and _QUALITY.search(band.name),
        "thermal": lambda band: band.passband and band.passband.centre > _THERMAL,
    }
    reasons: dict[int, str] = {}
    for reason, applies in rules.items():
        hit = {band.number: reason for band in bands if band.number not in reasons and applies(band)}
        if len(hit) + len(reasons) < len(bands):
            reasons.update(hit)
    return reasons


def _uninformative(numbers: Sequence[int], pixels: Array) -> dict[int, str]:
    """By the values, apart from those of a black border."""
    values = pixels[[number - 1 for number in numbers]]
    lit = (np.nan_to_num(values) != 0).any(0)
    values = values[:, lit] if lit.any() else values
    counts = np.isfinite(values).sum(1)
    typical = np.median(counts[counts > 0]) if counts.any() else 0
    reasons, seen, binary = {}, set(), []
    for number, band, count in zip(numbers, values, counts):
        known = band[np.isfinite(band)]
        if not count or count < _LEAST_COVER * typical:
            reasons[number] = "mostly empty" if count else "empty"
        elif known.min() == known.max():
            reasons[number] = "constant"
        elif known.tobytes() in seen:
            reasons[number] = "repeated"
        elif ((known == known.min()) | (known == known.max())).all():
            binary.append(number)
        seen.add(known.tobytes())
    if len(reasons) + len(binary) < len(numbers):
        reasons.update(dict.fromkeys(binary, "quality or mask"))
    return reasons


def _report(name: str, reasons: dict[int, str], any_left: bool, run: Run) -> None:
    groups = defaultdict(list)
    for number, reason in sorted(reasons.items()):
        groups[reason].append(number)
    text = "; ".join(f"{number_ranges(numbers)} ({reason})" for reason, numbers in groups.items())
    if not any_left:
        cause = "only constant bands" if "constant" in groups else "no valid pixels, only nodata"
        raise InputError(f"{name} has {cause}, so there is nothing to compare. Bands: {text or 'alpha only'}.")
    if text:
        run.info(f"{name}: left out bands {text}.")


def number_ranges(numbers: Sequence[int]) -> str:
    """Such as "1-3, 7"."""
    runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _sharpness(patches: Array) -> float:
    shares = []
    for band in patches[:: -(-len(patches) // 8)].astype(float):
        steps = np.diff(band)
        steps, values = steps[np.isfinite(steps)], band[np.isfinite(band)]
        shares.append(np.mean(steps**2) / values.var() if len(steps) and values.var() else 0.0)
    return float(np.mean(shares))
