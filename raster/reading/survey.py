"""Readies an image for comparison: chooses its usable bands and finds what marks its missing pixels."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ...solver.arrays import Array, at_most
from ...solver.corrections.bounds import Clip, find_clips
from ...solver.corrections.resolution import enlargement
from ...solver.corrections.tone import Tone
from ...solver.errors import InputError
from ...solver.imaging.sensors import Bands
from ...solver.imaging.spectra import Passband
from ..gdal_calls import or_fail
from ..run import Run
from .band_choice import alpha_bands, choose_bands, number_ranges
from .band_tags import Band, describe_bands
from .bands.radar import is_radar, logarithm, polarisation
from .bands.units import find_unit
from .fill import without_fill, without_wild_values
from .image import Image
from .probing import sample_pixels
from .source import Source

# A mask is counted on this many pixels a side.
_MASK_SIDE = 600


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
    #: The limits at which bands are clipped.
    clips: tuple[Clip, ...]
    #: Whether it seems to have been stretched for a screen: its shadows are clipped, or it fills the range of a byte.
    for_display: bool
    #: Roughly how many pixels a true one spans along the rows, if the image was resampled.
    enlargement: float
    radar: bool
    #: For radar, or any other image of one or two bands whose values allow it.
    logarithm: Tone | None
    #: As `Bands` has them.
    unit: str
    zero: float

    @property
    def described(self) -> Bands:
        """What the solver needs to know of the bands."""
        polarisations = [polarisation(band.name) for band in self.bands]
        return Bands(
            len(self.bands), self.passbands, self.radar, self.unit, self.zero, polarisations * all(polarisations)
        )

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
        clipped = ((self.source.bands[clip.band], clip) for clip in self.clips)
        clips = tuple(replace(clip, band=numbers.index(number)) for number, clip in clipped if number in numbers)
        source = replace(self.source, bands=numbers)
        return replace(self, source=source, bands=tuple(map(bands.__getitem__, numbers)), clips=clips)

    def positions_in_list(self, length: int) -> list[int] | None:
        """Where the bands in use stand in a list about the file's bands, the chosen ones or those in use."""
        for numbers in (self.image.bands, range(1, self.count + 1), self.source.bands):
            if length and len(numbers) == length:
                return [list(numbers).index(number) for number in self.source.bands]
        return None


def survey(image: Image, source: Source, run: Run, calibrated: Collection[int] = ()) -> Surveyed:
    """Examines a sample of the pixels, and logs which bands are left out and why.

    Bands that a saved calibration may have been `calibrated` on are not left out for their metadata.
    """
    bands = describe_bands(source)
    unknown = [number for number in image.bands if number not in source.bands]
    if unknown:
        raise InputError(f"{source.name} has {len(bands)} bands, so band {unknown[0]} cannot be chosen.")
    if source.times > 1 and len(image.bands) != 1:
        run.doubt(
            f"The bands of {source.name} are {source.times} dates of a time series, and are compared as if they were "
            "colours.",
            "Choose those of one date under Bands to use.",
        )
    patches = sample_pixels(source, run)
    pixels = patches.reshape(len(bands), -1)

    alpha = alpha_bands(bands, pixels)
    alpha_rows = [number - 1 for number in alpha]
    pixels[:, (pixels[alpha_rows] == 0).any(0)] = np.nan
    if source.cloud_mask and not source.keeps_clouds:
        _log_clouds(source, bool(np.isfinite(pixels).any()), run)

    wanted = [bands[number - 1] for number in dict.fromkeys(image.bands or source.bands) if number not in alpha]
    used = choose_bands(image, wanted, pixels, source.name, run, calibrated)
    patches = patches[[band.number - 1 for band in used]]
    source = without_fill(replace(source, bands=tuple(band.number for band in used), alpha=alpha), patches, run)
    radar = is_radar([band.name for band in used], patches)
    if not radar:  # whose brightest scatterers are a thousand times the ground
        source = without_wild_values(source, patches, run)
    rough_size = enlargement(at_most(patches, 8))
    fills_a_byte = _fills_a_byte(patches)
    clips = find_clips(patches.reshape(len(used), -1), rough_size**2, 255.0 if fills_a_byte else None)
    for_display = fills_a_byte or any(clip.furthest < clip.limit for clip in clips)
    if radar and source.placement == "points":
        raise InputError(
            f"{source.name} is a radar image in the sensor's own geometry, where hills lean by hundreds of metres. "
            "Terrain-correct it first, as with Range-Doppler Terrain Correction in SNAP, or download an RTC product."
        )
    curves = logarithm(patches)
    return Surveyed(
        image,
        source,
        used,
        len(bands),
        _sharpness(patches),
        clips,
        for_display,
        rough_size,
        radar,
        curves,
        *find_unit(patches, radar, used[0].scale or 1.0, used[0].offset or 0.0),
    )


def _log_clouds(source: Source, any_clear: bool, run: Run) -> None:
    if not any_clear:
        raise InputError(
            f"Nothing is left of {source.name}: its mask ({source.cloud_mask}) marks all of it as cloud, shadow or "
            "fill. Choose another date, or keep the clouds."
        )
    with source.opened() as dataset:
        rows, cols = (min(side, _MASK_SIDE) for side in source.grid.shape)
        hidden = or_fail(dataset.GetRasterBand(1).GetMaskBand().ReadAsArray(buf_xsize=cols, buf_ysize=rows)) == 0
    run.info(
        f"{source.name}: its mask ({source.cloud_mask}) leaves out {hidden.mean():.1%} of it as cloud, shadow or fill, "
        f"and a margin of {source.margin} pixel(s)."
    )


def _fills_a_byte(patches: Array) -> bool:
    values = patches[np.isfinite(patches)]
    if not values.size or values.min() < 0 or values.max() > 255 or (values % 1).any():
        return False
    return bool(np.ptp(np.quantile(values, [0.01, 0.99])) > 128)


def _sharpness(patches: Array) -> float:
    shares = []
    for band in at_most(patches, 8).astype(float):
        steps = np.diff(band)
        steps = steps[np.isfinite(steps)]
        values = band[np.isfinite(band)]
        varies = len(steps) and values.var()
        shares.append(np.mean(steps**2) / values.var() if varies else 0.0)
    return float(np.mean(shares))
