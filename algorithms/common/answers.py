"""Reads a filled form as plain values that the layers below understand."""

from __future__ import annotations

import ast
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, TypeVar

from qgis.core import (
    QgsFeatureRequest,
    QgsFields,
    QgsGeometry,
    QgsMapLayer,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterLayer,
    QgsProcessingUtils,
    QgsProperty,
    QgsRectangle,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QByteArray, QDate, QDateTime, Qt, QTime, QVariant

from ...raster import Image, InputError, Polygons
from ...raster.aligning.areas import vector_files
from ...raster.aligning.points import LabelledPoints, label_field
from ...raster.privacy import display_name
from ...raster.writing.review.fields import Column
from ...raster.writing.review.layer import ReviewedLayer
from ...raster.writing.review.seal import polygon_tags
from ..project.record import has_secret
from .layer_tree import layers_of_file
from .layers import plain_layer, project_datums, source_path, wkt
from .translation import tr

Option = TypeVar("Option")

# A subdataset, a file in an archive, or an address. QGIS 3.22 takes a text for a layer only if it is a file on disk.
_GDAL_NAME = re.compile(r"((NETCDF|HDF\w*|SENTINEL2\w*|GPKG|GTIFF_DIR|ZARR|NITF_IM):|/vsi\w+[/?]|https?://)[^|]*$")
# OGR's names for the types of QGIS's fields. Any other is kept as text.
_FIELD_TYPES = {
    "bool": "Boolean",
    "int": "Integer",
    "qlonglong": "Integer64",
    "double": "Real",
    "QDate": "Date",
    "QDateTime": "DateTime",
    "QByteArray": "Binary",
}


def is_gdal_name(text: str) -> bool:
    """Tell whether GDAL opens a text that is not the path of a file."""
    return bool(_GDAL_NAME.match(text))


class Answers:
    """The values of one run. It notes which files were named as inputs and as outputs."""

    def __init__(
        self, algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> None:
        self._algorithm, self._parameters, self._context = algorithm, dict(parameters), context
        self.warnings: list[str] = []
        self.inputs: list[str] = []
        self.outputs: dict[str, str] = {}
        #: The name of a group for the layers that are loaded; empty for none.
        self.title = ""
        #: The names of output layers, by their keys, where the field's label would say too little.
        self.layer_names: dict[str, str] = {}
        #: The same for outputs that a run finds by itself, and that are always loaded.
        self.found_layers: dict[str, str] = {}
        #: The energy that a map is made from, where that is an input; and whether the map is a finished one.
        self.energy: Image | None = None
        self.is_final = False
        #: What is saved with the group for a review.
        self.record: dict[str, Any] = {}
        #: The inputs as JSON can hold them, for running again.
        self.plain_inputs: dict[str, Any] = {}

    def keep_inputs(self) -> None:
        """Fills `plain_inputs`. Like all that touches layers, it must be done on the main thread."""
        for field in self._algorithm.parameterDefinitions():
            if not field.isDestination() and self._parameters.get(field.name()) is not None:
                with suppress(ValueError, SyntaxError):  # a selection of features has no such form
                    self.plain_inputs[field.name()] = self._plain(field, self._value(field.name()))

    def _plain(self, field: QgsProcessingParameterDefinition, value: Any) -> Any:
        if isinstance(value, list):
            return [self._plain(field, each) for each in value]
        if isinstance(value, QgsMapLayer):
            return value.id() if value.providerType() == "memory" else value.source()
        if isinstance(value, str):
            # The id and the name of a layer are made from its address, so they may hold a part of its signature.
            layer = QgsProcessingUtils.mapLayerFromString(value, self._context, False)
            is_signed = layer and layer.providerType() in ("gdal", "ogr") and has_secret(layer.source())
            return layer.source() if is_signed else value
        if value is None or isinstance(value, (os.PathLike, int, float)):
            return os.fspath(value) if isinstance(value, os.PathLike) else value
        return self._plain(field, ast.literal_eval(field.valueAsPythonString(value, self._context)))

    def _value(self, key: str) -> Any:
        """What was given, or the default; None for an empty field, or one that this form lacks."""
        field, value = self._algorithm.parameterDefinition(key), self._parameters.get(key)
        if isinstance(value, QgsProcessingOutputLayerDefinition):  # a batch gives these for skipped outputs too
            value = value.sink
        if isinstance(value, QgsProperty):
            value = value.value(self._context.expressionContext())[0]
        for candidate in (value, field.defaultValue()) if field else ():
            empty = candidate is None or (isinstance(candidate, QVariant) and candidate.isNull())
            if not empty and not (isinstance(candidate, (str, list)) and not candidate):
                return candidate
        return None

    def _as(self, kind: str, key: str) -> Any:
        return getattr(self._algorithm, "parameterAs" + kind)(self._parameters, key, self._context)

    def number(self, key: str) -> float | None:
        """An optional number."""
        return None if self._value(key) is None else float(self._as("Double", key))

    def given(self, **keys: str) -> dict[str, Any]:
        """Keyword arguments from the numeric fields that are filled in; whole numbers are integers."""
        numbers = {name: self.number(key) for name, key in keys.items()}
        return {name: int(n) if n.is_integer() else n for name, n in numbers.items() if n is not None}

    def numbers(self, key: str) -> list[float]:
        """A list that was typed as text."""
        text = str(self._value(key) or "").strip()
        cells = re.split(r"[;\s]+", text.replace(",", ".")) if ";" in text else re.split(r"[,\s]+", text)
        try:
            return [float(cell) for cell in cells if cell]
        except ValueError:
            label = self._algorithm.parameterDefinition(key).description()
            raise InputError(tr('{0} must be numbers such as "1.5, 2", not "{1}".').format(label, text)) from None

    def option(self, key: str, options: Sequence[Option]) -> Option:
        """The chosen one of `options`; the first if none is."""
        return options[self._as("Enum", key) if self.has(key) else 0]

    def options(self, key: str, options: Sequence[Option]) -> tuple[Option, ...]:
        """The chosen ones of `options`."""
        return tuple(options[place] for place in self._as("Enums", key)) if self.has(key) else ()

    def flag(self, key: str) -> bool:
        """A tick box."""
        return self.has(key) and bool(self._as("Boolean", key))

    def has(self, key: str) -> bool:
        """Whether a field is filled in."""
        return self._value(key) is not None

    def bands(self, key: str) -> list[int]:
        """Band numbers. On a command line they may come as "1,2,3"."""
        value = self._value(key) or []
        words = re.split(r"[,;\s]+", " ".join(map(str, value if isinstance(value, list) else [value])))
        try:
            return [int(float(word)) for word in words if word]
        except (ValueError, OverflowError):
            raise InputError(tr("{0} must be band numbers, not {1}.").format(key, value)) from None

    def file(self, key: str) -> str | None:
        """An optional input file."""
        return str(self._as("File", key)) if self.has(key) else None

    def extent(self, key: str) -> tuple[tuple[float, float, float, float] | None, str]:
        """An optional extent and its CRS. For bare numbers QGIS would give the project's; they are in the image's."""
        value = self._value(key)
        if value is None:
            return None, ""
        box = self._as("Extent", key)
        bare_text = isinstance(value, str) and re.fullmatch(r"[-+\d.eE\s]+(,[-+\d.eE\s]+){3}", value)
        bare_shape = isinstance(value, (QgsRectangle, QgsGeometry)) and not hasattr(value, "crs")
        crs = "" if bare_text or bare_shape else wkt(self._as("ExtentCrs", key))
        return (box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()), crs

    def output(self, key: str) -> str | None:
        """Where to write an output, if it is wanted."""
        field = self._algorithm.parameterDefinition(key)
        if field is not None and key not in self._parameters and field.createByDefault():
            self._parameters[key] = QgsProcessing.TEMPORARY_OUTPUT
        if field is None or not self.has(key):
            return None
        path = self._as(
            "FileOutput" if field.type() in ("fileDestination", "folderDestination") else "OutputLayer", key
        )
        if re.match(r"(memory|ogr|postgres\w*):", path):
            raise InputError(tr("{0} must be saved to a file, not to {1}.").format(field.description(), path))
        if path and any(each.isEditable() for each in layers_of_file(path, self._context.project())):
            raise InputError(tr("{0} is being edited. Save or discard the edits, or choose a new file.").format(path))
        if path:
            self.outputs[key] = path
        return str(path) or None

    def _is_file(self, value: Any) -> bool:
        """Or a product's folder, or one of GDAL's names for a subdataset, a file in an archive or an address."""
        named = isinstance(value, (str, os.PathLike)) and (os.path.exists(value) or is_gdal_name(str(value)))
        return named and not QgsProcessingUtils.mapLayerFromString(os.fspath(value), self._context, False)

    def _listed(self, key: str) -> list[Any]:
        value = self._value(key)
        return [] if value is None else value if isinstance(value, list) else [value]

    def names_files(self, field: QgsProcessingParameterDefinition) -> bool:
        """Whether a field of layers holds paths that GDAL can be given as they are, beside layers that are loaded."""
        values = self._listed(field.name())
        if isinstance(field, QgsProcessingParameterFeatureSource):
            return bool(values) and self._is_address(values[0])
        kinds = QgsProcessingParameterRasterLayer, QgsProcessingParameterMultipleLayers, QgsProcessingParameterMapLayer
        others = [value for value in values if not self._is_file(value)]
        if not isinstance(field, kinds) or len(others) == len(values):
            return False
        return not others or bool(field.checkValueIsAcceptable(others, self._context))

    def _is_address(self, value: Any) -> bool:
        return self._is_file(value) and not os.path.exists(value)

    def _load_address(self, key: str) -> None:
        """Put a vector layer in the place of its address, which QGIS 3.22 would not load."""
        value = self._value(key)
        if self._is_address(value):
            options = QgsVectorLayer.LayerOptions(False)
            options.skipCrsValidation = True
            layer = QgsVectorLayer(value, display_name(value), "ogr", options)
            if layer.isValid():
                self._parameters[key] = layer

    def layers(self, key: str) -> list[Image | Polygons]:
        """The rasters and polygons of a field."""
        found: list[Image | Polygons] = []
        for value in self._listed(key):
            if self._is_file(value):
                found.append(Image(value, datums=project_datums(self._context)))
                self.inputs.append(os.fspath(value))
                continue
            one = {key: value}
            layers = (
                [value]
                if isinstance(value, QgsMapLayer)
                else self._algorithm.parameterAsLayerList(one, key, self._context)
            )
            if not layers:
                raise InputError(tr("The layer {0} cannot be loaded.").format(value))
            found += [plain_layer(layer, self._context) for layer in layers]
            self.inputs += map(source_path, layers)
        return found

    def images(self, key: str) -> list[Image]:
        """The rasters of a field."""
        layers = self.layers(key)
        for layer in layers:
            if not isinstance(layer, Image):
                raise InputError(tr("{0} is not a raster layer.").format(layer.name))
        return [layer for layer in layers if isinstance(layer, Image)]

    def image(self, key: str) -> Image:
        """The raster of a required field."""
        images = self.images(key)
        if len(images) != 1:
            raise InputError(tr("Choose one raster layer for {0}.").format(key))
        return images[0]

    def source(self, key: str) -> tuple[Any, tuple[str, ...]]:
        """Return the features of a field as QGIS's source, and the files of their layer."""
        self._load_address(key)
        source = self._as("Source", key)
        if source is None:
            raise InputError(tr("The layer {0} cannot be loaded.").format(self._value(key)))
        layer = self._as("VectorLayer", key)
        files = vector_files(source_path(layer)) if layer and os.path.isfile(source_path(layer)) else ()
        return source, files

    def map_layers(self, key: str) -> list[Any]:
        """Return QGIS's own layers for the values of a field."""
        layers = []
        for value in self._listed(key):
            value = getattr(value, "source", value) if not isinstance(value, QgsMapLayer) else value
            value = value.staticValue() if isinstance(value, QgsProperty) else value
            layer = (
                value
                if isinstance(value, QgsMapLayer)
                else QgsProcessingUtils.mapLayerFromString(os.fspath(value), self._context)
            )
            if layer is None:
                raise InputError(tr("The layer {0} cannot be loaded.").format(value))
            layers.append(layer)
        return layers

    def features(self, key: str) -> Polygons | None:
        """The geometries of an optional field of features."""
        if not self.has(key):
            return None
        source, files = self.source(key)
        shapes = tuple(bytes(row.geometry().asWkb()) for row in all_features(source) if row.hasGeometry())
        return Polygons(shapes, wkt(source.sourceCrs()), source.sourceName(), files)

    def reviewed(self, key: str) -> ReviewedLayer | None:
        """Change polygons with their fields, unsaved edits included."""
        shapes = self.features(key)
        if shapes is None:
            return None
        source, layer = self._as("Source", key), self._as("VectorLayer", key)
        columns, rows = _columns(source.fields()), plain_rows(source)
        is_whole = bool(layer) and not layer.subsetString() and source.featureCount() == layer.featureCount()
        tags = polygon_tags(source_path(layer)) if layer else {}
        return ReviewedLayer(**vars(shapes), rows=rows, columns=tuple(columns.values()), tags=tags, is_whole=is_whole)

    def text(self, key: str) -> str | None:
        """An optional text."""
        return str(self._as("String", key)) if self.has(key) else None

    def truth(self, key: str, field: str | None) -> Image | Polygons | None:
        """A raster, polygons, or points with their labels."""
        areas = self.areas(key)
        if not isinstance(areas, Polygons):
            return areas
        layer = self._as("Layer", key)
        if layer is None or layer.geometryType() != QgsWkbTypes.GeometryType.PointGeometry:
            return areas
        name = label_field([name for name in layer.fields().names() if name != "fid"], field, layer.name())
        rows = [row for row in layer.getFeatures() if row.hasGeometry()]
        shapes, labels = tuple(bytes(row.geometry().asWkb()) for row in rows), tuple(str(row[name]) for row in rows)
        fields = tuple({key.lower(): _plain_field(row[key]) for key in layer.fields().names()} for row in rows)
        return LabelledPoints(shapes, areas.crs, areas.name, areas.files, labels, fields)

    def areas(self, key: str) -> Image | Polygons | None:
        """The raster or polygons of an optional field."""
        return next(iter(self.layers(key)), None)


def all_features(source: Any) -> Any:
    """Iterate over the features of a source or a layer. Invalid shapes are mended later, so they must not end a run."""
    if isinstance(source, QgsProcessingFeatureSource):
        return source.getFeatures(QgsFeatureRequest(), QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks)
    return source.getFeatures()


def plain_rows(source: Any) -> tuple[dict[str, Any], ...]:
    """Return the fields of each feature of a layer that has a geometry, by their names in lower case."""
    columns = _columns(source.fields())
    return tuple(
        {column.key: _plain_field(feature[place]) for place, column in columns.items()}
        for feature in all_features(source)
        if feature.hasGeometry()
    )


def _columns(fields: QgsFields) -> dict[int, Column]:
    """Describe the fields by their places. Those that a join or an expression adds are not in the file."""
    computed = QgsFields.FieldOrigin.OriginJoin, QgsFields.FieldOrigin.OriginExpression
    return {
        place: Column.of_type(field.name(), _FIELD_TYPES.get(QVariant.typeToName(field.type()), "String"))
        for place, field in enumerate(fields)
        if fields.fieldOrigin(place) not in computed
    }


def _plain_field(value: Any) -> Any:
    if isinstance(value, (QDate, QDateTime, QTime)):
        return value.toString(Qt.DateFormat.ISODateWithMs) or None
    if isinstance(value, QByteArray):
        return bytes(value) or None
    return value if isinstance(value, (str, int, float, list, dict)) else None
