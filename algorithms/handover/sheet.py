"""The map sheet: one A4 page in QGIS's print layout. Sizes are in millimetres."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qgis.core import (
    QgsLayoutExporter,
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutItemMapGrid,
    QgsLayoutItemPage,
    QgsLayoutItemScaleBar,
    QgsLegendRenderer,
    QgsLegendStyle,
    QgsMapLayer,
    QgsPrintLayout,
    QgsProject,
    QgsRasterLayer,
    QgsTextFormat,
    QgsUnitTypes,
)
from qgis.PyQt.QtCore import QRectF, Qt
from qgis.PyQt.QtGui import QColor, QFont

from ...raster import Finished, Heading, OutputError
from ...raster.reports.change_report import (
    ImageFacts,
    area_text,
    estimate_text,
    not_analysed_text,
    review_text,
    verdict_text,
)
from ...raster.reports.maps import capitalised
from ...raster.writing.staging import staged
from ..common.layer_tree import layers_of_file
from ..common.styles import hatching_layer, present_kinds_style, product_style
from ..common.translation import tr
from ..project.files import lasting

Box = tuple[float, float, float, float]

_MAIN = 18, 40, 176, 130
_SIDE_BY_SIDE = (12, 184, 60, 52), (75, 184, 60, 52)
_DOTS_PER_INCH = 200


@dataclass(frozen=True)
class SheetFiles:
    """What the sheet's maps show. An empty path stands for a file that is not needed."""

    #: The finished map.
    kinds: str
    #: The outlines of the ground that was not analysed.
    hatching: str
    #: Before and after: a picture that is shown in the place of the image.
    pictures: Sequence[str]


def literal(text: str) -> str:
    """A label evaluates what stands between [% and %], and replaces $CURRENT_DATE. This keeps a text as it is."""
    return re.sub(r"\[(?=%)|\$(?=CURRENT_DATE)", lambda mark: f"[% '{mark[0]}' %]", text)


def make_sheet(
    project: QgsProject, finished: Finished, heading: Heading, files: SheetFiles, accepted_only: bool
) -> Any:
    """Adds the layout to the project, under a name of its own."""
    layout, title = QgsPrintLayout(project), heading.title or tr("Change map")
    layout.initializeDefaults()
    layout.pageCollection().page(0).setPageSize("A4", QgsLayoutItemPage.Orientation.Portrait)
    layout.setName(_free_name(project, title))

    change = _hidden_layer(project, lasting(files.kinds, project), tr("Change"))
    present_kinds_style(change, list(finished.kind_areas), finished.legend, literal)
    images = [_image_layer(project, facts, picture) for facts, picture in zip(finished.images, files.pictures)]
    is_hatched = files.hatching and finished.not_analysed.area
    hatching = project.addMapLayer(hatching_layer(files.hatching, project), False) if is_hatched else None
    main = _map(layout, _fitted(_MAIN, change), change, [hatching, change, images[1]])
    layout.setReferenceMap(main)
    _grid(main)
    _scale_bar(layout, main)
    for box, role, facts, image in zip(_SIDE_BY_SIDE, (tr("Before"), tr("After")), finished.images, images):
        _map(layout, box, change, [image])
        _label(layout, (box[0], box[1] - 5, box[2], 5), f"{role}  {facts.date}", 9, bold=True)
    _legend(layout, main, change, hatching)

    has_crs, total = change.crs().isValid(), finished.changed_area
    _label(layout, (12, 9, 186, 10), title, min(17, 900 / max(len(title), 1)), bold=True)
    lead = tr("{0} changed: {1:.1%} of the ground that was compared.")
    _label(layout, (12, 19, 186, 6), lead.format(area_text(total, has_crs), finished.changed_fraction), 10)
    doubts = not_analysed_text(finished.not_analysed, has_crs), verdict_text(finished.verdict)
    _label(layout, (12, 24.5, 186, 15), " ".join(filter(None, (estimate_text(finished.estimate, has_crs), *doubts))), 8)
    areas = [f"{capitalised(name)}: {area_text(area, has_crs)}" for name, area in finished.kind_areas.items()]
    _section(layout, (12, 243, 60, 44), tr("Areas"), areas)
    sources = [f"{facts.name}; {facts.sensor}; {facts.date or tr('date unknown')}" for facts in finished.images]
    credit = [tr("Map: {0}").format(heading.author)] if heading.author else []
    notes = [*sources, change.crs().description(), review_text(finished.tallies, accepted_only)]
    notes += [reason for reason in finished.cautions if reason not in doubts[1]]
    _section(layout, (75, 243, 123, 44), tr("Sources and review"), [*notes, *credit])
    project.layoutManager().addLayout(layout)
    return layout


def export_sheet(layout: Any, path: str) -> None:
    """As a PDF that is georeferenced by the large map."""
    settings = QgsLayoutExporter.PdfExportSettings()
    settings.dpi, settings.appendGeoreference = _DOTS_PER_INCH, True
    with staged({"sheet": path}) as staging:
        outcome = QgsLayoutExporter(layout).exportToPdf(str(staging.slots["sheet"].path), settings)
        if outcome != QgsLayoutExporter.ExportResult.Success:
            raise OutputError(tr("{0} cannot be written. Export its layout from Project > Layouts.").format(path))


def _free_name(project: QgsProject, title: str) -> str:
    taken = {layout.name() for layout in project.layoutManager().layouts()}
    return next(name for name in (title, *(f"{title} {n + 2}" for n in range(len(taken)))) if name not in taken)


def _hidden_layer(project: QgsProject, path: str, name: str) -> QgsRasterLayer:
    options = QgsRasterLayer.LayerOptions(False)
    options.skipCrsValidation = True
    layer = QgsRasterLayer(path, name, "gdal", options)
    project.addMapLayer(layer, False)
    return layer


def _image_layer(project: QgsProject, facts: ImageFacts, picture: str) -> QgsRasterLayer | None:
    """As the user has styled it, if it is in the project."""
    if picture:
        return _hidden_layer(project, lasting(picture, project), facts.name)
    loaded = layers_of_file(facts.path, project)
    if loaded or not facts.path:
        return next(iter(loaded), None)
    layer = _hidden_layer(project, facts.path, facts.name)
    product_style(layer, facts.path)
    return layer


def _placed(layout: Any, item: Any, box: Box) -> Any:
    layout.addLayoutItem(item)
    item.attemptSetSceneRect(QRectF(*box))
    return item


def _format(size: float, bold: bool = False) -> QgsTextFormat:
    text_format, font = QgsTextFormat(), QFont()
    font.setBold(bold)
    text_format.setFont(font)
    text_format.setSize(size)
    return text_format


def _label(layout: Any, box: Box, text: str, size: float, bold: bool = False) -> None:
    label = _placed(layout, QgsLayoutItemLabel(layout), box)
    label.setText(literal(text))
    if hasattr(label, "setTextFormat"):  # from QGIS 3.24
        label.setTextFormat(_format(size, bold))
    else:
        label.setFont(_format(size, bold).toQFont())
    label.setHAlign(Qt.AlignmentFlag.AlignLeft)


def _section(layout: Any, box: Box, title: str, lines: Sequence[str]) -> None:
    left, top, width, height = box
    _label(layout, (left, top - 2, width, 5), title, 9, bold=True)
    _label(layout, (left, top + 3, width, height - 3), "\n".join(filter(None, lines)), 7.5)


def _fitted(box: Box, change: QgsRasterLayer) -> Box:
    """Shrink a box to the shape of the map. Any image beside the map would look like unchanged ground."""
    left, top, width, height = box
    scale = min(width / change.extent().width(), height / change.extent().height())
    across, down = scale * change.extent().width(), scale * change.extent().height()
    return left + (width - across) / 2, top + (height - down) / 2, across, down


def _map(layout: Any, box: Box, change: QgsRasterLayer, layers: Sequence[QgsMapLayer | None]) -> QgsLayoutItemMap:
    item = _placed(layout, QgsLayoutItemMap(layout), box)
    item.setCrs(change.crs())
    # With no layer of its own, a map would show all of the project's.
    item.setLayers([layer for layer in layers if layer] or [change])
    item.setKeepLayerSet(True)
    item.zoomToExtent(change.extent())
    item.setFrameEnabled(True)
    return item


def _round_step(length: float) -> float:
    power_of_ten = 10.0 ** math.floor(math.log10(length))
    return max(digit * power_of_ten for digit in (1, 2, 5) if digit * power_of_ten <= length)


def _grid(item: QgsLayoutItemMap) -> None:
    grid, step, kind = item.grid(), _round_step(item.extent().width() / 4), QgsLayoutItemMapGrid
    grid.setEnabled(True)
    grid.setIntervalX(step)
    grid.setIntervalY(step)
    grid.setStyle(kind.GridStyle.Cross)
    grid.setCrossLength(1.5)
    grid.setAnnotationEnabled(True)
    grid.setAnnotationPrecision(max(-math.floor(math.log10(step)), 0))
    grid.setAnnotationTextFormat(_format(7))
    grid.setAnnotationDirection(kind.AnnotationDirection.Vertical, kind.BorderSide.Left)
    for side in (kind.BorderSide.Top, kind.BorderSide.Right):
        grid.setAnnotationDisplay(kind.DisplayMode.HideAll, side)
    item.updateBoundingRect()


def _scale_bar(layout: Any, item: QgsLayoutItemMap) -> None:
    if not item.crs().isValid():
        return
    bar, units = QgsLayoutItemScaleBar(layout), QgsUnitTypes.DistanceUnit
    bar.setLinkedMap(item)
    bar.setStyle("Single Box")
    bar.setTextFormat(_format(7))
    bar.applyDefaultSize(units.DistanceMeters)
    bar.setNumberOfSegmentsLeft(0)
    bar.setHeight(1.5)
    bar.setLabelBarSpace(1)
    bar.setBackgroundEnabled(True)
    bar.setBackgroundColor(QColor(255, 255, 255, 210))
    _placed(layout, bar, (item.pos().x() + 2, item.pos().y() + item.rect().height() - 10, 40, 8))
    bar.resizeToMinimumWidth()


def _legend(layout: Any, item: QgsLayoutItemMap, change: QgsRasterLayer, hatching: QgsMapLayer | None) -> None:
    legend = _placed(layout, QgsLayoutItemLegend(layout), (139, 177, 59, 58))
    legend.setLinkedMap(item)
    legend.setAutoUpdateModel(False)
    root = legend.model().rootGroup()
    root.removeAllChildren()
    node = root.addLayer(change)
    QgsLegendRenderer.setNodeLegendStyle(node, QgsLegendStyle.Style.Hidden)
    # Later releases of QGIS put the name of the band first.
    count, classes = len(legend.model().layerOriginalLegendNodes(node)), len(change.renderer().classes())
    node.setCustomProperty("legend/node-order", ",".join(map(str, range(count - classes, count))) or "empty")
    legend.model().refreshLayerLegend(node)
    if hatching:
        hatching.setName(tr("Not analysed"))
        root.addLayer(hatching)
    legend.setTitle(tr("Change"))
    for part, text_format in (
        (QgsLegendStyle.Style.Title, _format(9, True)),
        (QgsLegendStyle.Style.SymbolLabel, _format(8)),
    ):
        style = legend.rstyle(part)
        if hasattr(style, "setTextFormat"):  # from QGIS 3.30
            style.setTextFormat(text_format)
        else:
            style.setFont(text_format.toQFont())
    legend.setSymbolHeight(3)
