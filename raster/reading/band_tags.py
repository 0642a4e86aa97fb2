"""What a file says of its bands."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass

from osgeo import gdal

from ...solver.errors import InputError
from ...solver.imaging.spectra import Passband
from .bands.wavelengths import find_passbands, spread_lists
from .products.names import BandFile, identify
from .source import Source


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
    nodata: float | None = None


def describe_bands(source: Source) -> list[Band]:
    """What the file says of each band."""
    with source.opened() as dataset:
        bands = [dataset.GetRasterBand(number) for number in source.bands]
        if _has_palette(bands[0]):
            raise InputError(
                f"{source.name} holds palette indices or classes, not measurements. If it is a picture, convert it "
                'with "PCT to RGB" first.'
            )
        dataset_tags = {**(dataset.GetMetadata() or {}), **(dataset.GetMetadata("ENVI") or {})}
        tags = spread_lists(dataset_tags, len(bands))
        for band, own in zip(bands, tags):
            for domain in ("ENVI", "IMAGERY", ""):
                own.update(_tags(band, domain))
        names = [band.GetDescription() or own.get("name", "") for band, own in zip(bands, tags)]
        passbands = find_passbands(tags, names)
        for place, file in enumerate(_stacked_files(bands)):
            names[place], passbands[place] = names[place] or file.name, passbands[place] or file.passband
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
                nodata=band.GetNoDataValue(),
            )
            for number, band, own, name, passband in zip(source.bands, bands, tags, names, passbands)
        ]


def _stacked_files(bands: Sequence[gdal.Band]) -> list[BandFile]:
    """The file behind each band of a VRT that stacks one file a band; nothing for any other raster."""
    sources = ("".join((band.GetMetadata("vrt_sources") or {}).values()) for band in bands)
    files = [re.search(r"<SourceFilename[^>]*>([^<]+)<", source) for source in sources]
    paths = [html.unescape(file[1]) for file in files if file]
    return identify(paths) if len(set(paths)) == len(bands) > 1 else []


def _has_palette(band: gdal.Band) -> bool:
    """A table of greys does not count: its indices are measurements."""
    table = band.GetColorTable()
    if not table:
        return False
    colours = (table.GetColorEntry(index)[:3] for index in range(min(table.GetCount(), 256)))
    return any(len(set(colour)) > 1 for colour in colours)


def _tags(band: gdal.Band, domain: str) -> list[tuple[str, str]]:
    """GDAL hands over text that is not UTF-8 as bytes."""
    items = (band.GetMetadata(domain) or {}).items()
    return [(str(key), value.decode("latin-1") if isinstance(value, bytes) else value) for key, value in items]
