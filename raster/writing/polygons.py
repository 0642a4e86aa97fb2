"""One polygon for each changed region, in any vector format that GDAL writes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, ogr

from ...solver.arrays import Array
from ...solver.errors import OutputError
from ...solver.imaging.windows import Window
from ..aligning.areas import surfaces
from ..aligning.regions import UNCHECKED, Fields, Region, is_drawn
from ..datums import Datums, spatial_reference
from ..gdal_calls import SERIAL_DRIVERS, closing, guarded, open_dataset, or_fail, serial_access
from ..grid import Grid
from ..run import Run
from .formats import driver_for, keep_spelling
from .provenance import PREFIX
from .replacing import unique_name
from .staging import Slot, Staging

# A shapefile cuts names at ten letters.
FIELDS = ("region", "area_m2", "mean", "peak", "area_ha", "kind", "confidence", "review")
#: Of a series: the last date before the change, the first after it, and whether a later one confirms it.
SERIES_FIELDS = "date_prev", "date", "status"
DATE_FIELDS, TEXT_FIELDS = SERIES_FIELDS[:2], (*FIELDS[5:], "status")
#: What finished polygons record as their algorithm.
FINISHED = "Finish a review"
# The mean energy in thresholds. A region above the first would survive a threshold that is twice as strict.
_CONFIDENCE = (("high", 2.0), ("medium", 1.4))
_ALGORITHM = PREFIX + "ALGORITHM"
_TYPES = {
    "region": ogr.OFTInteger,
    **dict.fromkeys(TEXT_FIELDS, ogr.OFTString),
    **dict.fromkeys(DATE_FIELDS, ogr.OFTDate),
}
_WGS84 = "EPSG:4326"


@dataclass(frozen=True, eq=False)
class RegionTable:
    """The changed regions, the largest first: area, mean and peak energy, and the centre in map coordinates."""

    area: Array
    mean: Array
    peak: Array
    x: Array
    y: Array
    #: The name of the kind with the largest area in each, if kinds are known.
    kinds: list[str] | None = None
    #: The threshold.
    level: float = 1.0
    #: Further fields, or ones that differ from the usual, with a value for each region.
    columns: Mapping[str, Sequence[Any]] = field(default_factory=dict)

    @property
    def fields(self) -> list[str]:
        """The names of all the fields."""
        return list(dict.fromkeys([*FIELDS, *self.columns]))

    def with_fields_of(self, regions: Sequence[Region]) -> RegionTable:
        """With the verdicts and the dates of the reviewed polygons that it was made from."""
        numbers = [None if is_drawn(region.fields) else place for place, region in enumerate(regions, 1)]
        dated = [name for name in SERIES_FIELDS if any(name in region.fields for region in regions)]
        dates = {name: [region.fields.get(name) for region in regions] for name in dated}
        return replace(self, columns={"region": numbers, "review": [region.review for region in regions], **dates})

    def confidence(self, place: int) -> str:
        """In words: by how far a region's mean energy exceeds the threshold."""
        return next((word for word, least in _CONFIDENCE if self.mean[place] >= least * self.level), "low")

    def attributes(self, place: int) -> dict[str, Any]:
        """The fields of a region, rounded to what they can mean."""
        area, kind = float(self.area[place]), {} if self.kinds is None else {"kind": self.kinds[place]}
        numbers = {"area_m2": _rounded(area, 1), "area_ha": _rounded(area / 1e4, 2)}
        energies = {"mean": _rounded(self.mean[place], 2), "peak": _rounded(self.peak[place], 2)}
        words = {**kind, "confidence": self.confidence(place), "review": UNCHECKED}
        further = {name: values[place] for name, values in self.columns.items()}
        return {"region": place + 1, **numbers, **energies, **words, **further}


def _rounded(value: float, decimals: int) -> float:
    """To some decimals, but to no fewer than three digits."""
    return round(float(value), max(decimals, 2 - math.floor(math.log10(abs(value) or 1))))


def _new_layer(grid: Grid, path: Path, fields: Sequence[str]) -> tuple[gdal.Dataset, ogr.Layer]:
    store = or_fail(gdal.GetDriverByName("GPKG").Create(str(path), 0, 0, 0, gdal.GDT_Unknown))
    crs = spatial_reference(grid.crs) if grid.crs else None
    layer = or_fail(store.CreateLayer("regions", crs, ogr.wkbPolygon, ["SPATIAL_INDEX=NO"]))
    for name in fields:
        layer.CreateField(ogr.FieldDefn(name, _TYPES.get(name, ogr.OFTReal)))
    layer.SyncToDisk()
    return store, layer


def _add(layer: ogr.Layer, outline: ogr.Geometry, fields: Fields) -> None:
    feature = ogr.Feature(layer.GetLayerDefn())
    feature.SetGeometry(outline)
    _fill(feature, fields)
    layer.CreateFeature(feature)


def _fill(feature: ogr.Feature, fields: Fields) -> None:
    for name, value in fields.items():
        if value is not None and feature.GetFieldIndex(name) >= 0:
            feature.SetField(name, value)


def _traced(
    numbers: gdal.Dataset, grid: Grid, path: Path, run: Run, fields: Sequence[str] = FIELDS
) -> tuple[gdal.Dataset, ogr.Layer]:
    store, layer = _new_layer(grid, path, fields)
    band = numbers.GetRasterBand(1)
    layer.StartTransaction()
    gdal.Polygonize(band, band.GetMaskBand(), layer, 0, [], run.gdal_callback)
    layer.CommitTransaction()
    store.FlushCache()
    return store, layer


def _export(store: gdal.Dataset, path: Path, crs: str | None, tags: Mapping[str, str], run: Run) -> None:
    driver, options = driver_for(path, vector=True)
    items = [word for key, value in tags.items() for word in ("-mo", f"{key}={value}")]
    fields = [each.GetName() for each in store.GetLayer(0).schema]
    columns = ["geom"] if driver in ("DXF", "DGN") else ["geom", *fields]  # drawings have no attributes
    items += ["-sql", " ".join(["SELECT", ", ".join(columns), "FROM regions ORDER BY area_m2 DESC, region"])]
    if crs:
        items += ["-t_srs", crs]
    name = "changes" if path.stem.lower().startswith(("gpkg", "sqlite_")) or not path.stem[0].isalnum() else path.stem
    settings = {"format": driver, "layerName": name, "layerCreationOptions": options, "callback": run.gdal_callback}
    with (
        serial_access if driver in SERIAL_DRIVERS else nullcontext(),
        closing(gdal.VectorTranslate(str(path), store, options=items, **settings)) as written,
    ):
        written.FlushCache()
    keep_spelling(path)


def _try_format(slot: Slot, grid: Grid, crs: str | None, run: Run) -> Path:
    """Writes the outline of one pixel under the output's name, in a folder of its own."""
    folder, pixel = unique_name(slot.scratch, "trial"), grid.crop(Window(0, 0, 1, 1))
    folder.mkdir()
    store, _ = _traced(pixel.in_memory(1), grid, folder.with_suffix(".gpkg"), run)
    _export(store, folder / slot.final.name, crs, {}, run)
    if not all(path.is_file() for path in folder.iterdir()):
        raise RuntimeError("this format is a folder")
    return folder / slot.final.name


def _lies_right(path: Path, grid: Grid) -> bool:
    """Whether that outline is on the first pixel again, in the CRS that the file opens with."""
    with open_dataset(str(path), kind=gdal.OF_VECTOR) as back:
        crs = back.GetLayer(0).GetSpatialRef()
        if crs is None:
            return False
        west, east, south, north = back.GetLayer(0).GetExtent()
        wkt = crs.ExportToWkt()
    with suppress(OutputError), guarded(OutputError, "{}"):
        middle = Datums().mover(wkt, grid.crs)(np.array((west + east) / 2), np.array((south + north) / 2))
        return bool(np.hypot(*np.subtract(middle, grid.to_map(0.5, 0.5))) < min(grid.pixel) / 2)
    return False


def _output_crs(slot: Slot, grid: Grid, run: Run) -> str | None:
    """None for the grid's own. GeoJSON and GML can name only a CRS that has a code, so they may need WGS 84."""
    if not grid.crs or _lies_right(_try_format(slot, grid, None, run), grid):
        return None
    with suppress(OutputError), guarded(OutputError, "{}"):
        if _lies_right(_try_format(slot, grid, _WGS84, run), grid):
            run.info(f"{slot.final.name} cannot name the CRS of the images, so the polygons are in WGS 84.")
            return _WGS84
    run.warn(f"{slot.final.name} cannot hold a CRS. Give it that of the finer image when you open it.")
    return None


def check_polygons(staging: Staging, key: str, grid: Grid, run: Run, finished: bool = False) -> None:
    """Refuses, before the work starts, a format that cannot hold the polygons, or a file with more to lose than them.

    `finished` polygons may replace others of their sort, whose review lives on in the layer that they came from.
    """
    slot = staging.slots.get(key)
    if slot is None:
        return
    if driver_for(slot.final, vector=True)[0] in ("GPKG", "SQLite") and slot.final.exists():
        _check_no_other_layers(slot.final)
    if slot.final.exists() and _holds_review(slot.final, finished):
        raise OutputError(f"{slot.final.name} holds a review that would be lost. Use a new file, or delete this one.")
    with guarded(OutputError, f"{slot.final.name} cannot be written: {{}}. Use .gpkg."):
        trial = _try_format(slot, grid, None, run)
        with open_dataset(str(trial), kind=gdal.OF_VECTOR):
            staging.claim_companions(slot, trial.parent)


def field_names(path: str) -> Sequence[str]:
    """Those of a file of change polygons, in whatever format."""
    with guarded(OutputError, "{}"), open_dataset(path, kind=gdal.OF_VECTOR) as held:
        is_dated = or_fail(held.GetLayer(0)).FindFieldIndex("date", True) >= 0
    return (*FIELDS, *SERIES_FIELDS) if is_dated else FIELDS


def _holds_review(path: Path, finished: bool) -> bool:
    with suppress(OutputError), guarded(OutputError, "{}"), open_dataset(str(path), kind=gdal.OF_VECTOR) as held:
        layer = or_fail(held.GetLayer(0))
        if layer.FindFieldIndex("review", True) < 0 or (finished and held.GetMetadataItem(_ALGORITHM) == FINISHED):
            return False
        layer.SetAttributeFilter(f"review IS NULL OR region IS NULL OR review <> '{UNCHECKED}'")
        return layer.GetNextFeature() is not None
    return False


def _check_no_other_layers(path: Path) -> None:
    try:
        with guarded(OutputError, "{}"), open_dataset(str(path), kind=gdal.OF_RASTER | gdal.OF_VECTOR) as held:
            names = [held.GetLayer(place).GetName() for place in range(held.GetLayerCount())]
            others = [name for name in names if name not in (path.stem, "changes", "layer_styles")]
            others += ["a raster"] * bool(held.RasterCount or held.GetSubDatasets())
    except OutputError:
        return  # it is no database, so there are no layers to lose
    if others:
        raise OutputError(
            f"{path.name} holds other layers ({', '.join(others[:5])}) that would be lost. Use a new file."
        )


def write_polygons(
    numbers: Path,
    grid: Grid,
    table: RegionTable,
    slot: Slot,
    tags: Mapping[str, str],
    run: Run,
    decided: Sequence[Region] = (),
) -> None:
    """Traces a raster of region numbers. The `decided` regions of a review keep their place, outline and fields."""
    with slot.writing():
        crs = _output_crs(slot, grid, run)
        # A virtual copy carries the geotransform even where the file has none.
        placed = grid.place(or_fail(gdal.Translate("", str(numbers), format="VRT")))
        store, layer = _traced(placed, grid, slot.scratch / "regions.gpkg", run, table.fields)
        taken = _Cutter([region.outline for region in decided])
        layer.StartTransaction()
        for identifier in range(1, layer.GetFeatureCount() + 1):
            run.check()
            feature = layer.GetFeature(identifier)
            fields, outline = table.attributes(feature.GetField(0) - 1), feature.geometry()
            parts = taken.cut_from(outline)
            if parts is None:
                _fill(feature, fields)
                layer.SetFeature(feature)
                continue
            layer.DeleteFeature(identifier)
            # A region that was mostly decided on leaves just a rim, which is no new region.
            for part in parts if sum(part.GetArea() for part in parts) > outline.GetArea() / 2 else ():
                _add(layer, part, _share_of(fields, part.GetArea() / outline.GetArea()))
        for number, region in enumerate(decided, len(table.area) + 1):
            renumbered = {"region": None if is_drawn(region.fields) else number, "review": region.review}
            _add(layer, region.outline, {**region.fields, **renumbered})
        layer.CommitTransaction()
        _export(store, slot.path, crs, tags, run)


def write_regions(
    regions: Sequence[Region],
    rejected: Sequence[ogr.Geometry],
    grid: Grid,
    table: RegionTable,
    slot: Slot,
    tags: Mapping[str, str],
    run: Run,
) -> None:
    """Reviewed regions with the fields of a table, and without the ground that was `rejected`."""
    with slot.writing():
        crs, cutter = _output_crs(slot, grid, run), _Cutter(rejected)
        store, layer = _new_layer(grid, slot.scratch / "regions.gpkg", table.fields)
        layer.StartTransaction()
        for place, region in enumerate(regions):
            run.check()
            parts = cutter.cut_from(region.outline) or [region.outline]
            whole = sum(part.GetArea() for part in parts)
            for part in parts:
                _add(layer, part, _share_of(table.attributes(place), part.GetArea() / whole))
        layer.CommitTransaction()
        _export(store, slot.path, crs, tags, run)


def _share_of(fields: Fields, share: float) -> Fields:
    return {
        **fields,
        "area_m2": _rounded(share * fields["area_m2"], 1),
        "area_ha": _rounded(share * fields["area_ha"], 2),
    }


class _Cutter:
    """Takes some polygons out of others."""

    def __init__(self, outlines: Sequence[ogr.Geometry]) -> None:
        self._outlines = outlines
        self._bounds = np.array([outline.GetEnvelope() for outline in outlines]).reshape(-1, 4).T

    def cut_from(self, outline: ogr.Geometry) -> list[ogr.Geometry] | None:
        """What is left of a polygon; None if that is all of it."""
        if not self._outlines:
            return None
        (west, east, south, north), bounds = outline.GetEnvelope(), self._bounds
        near = np.flatnonzero((bounds[0] < east) & (bounds[1] > west) & (bounds[2] < north) & (bounds[3] > south))
        left = outline if not len(near) or outline.IsValid() else or_fail(outline.MakeValid())
        for place in near:
            left = or_fail(left.Difference(self._outlines[int(place)]))
        parts = surfaces(left)
        return parts if sum(part.GetArea() for part in parts) < outline.GetArea() * (1 - 1e-9) else None
