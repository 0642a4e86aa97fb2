"""The map tool that takes examples. The mask says what a click means: on a change it is a false alarm, else a miss."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsMarkerSymbol,
    QgsPointXY,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsProject,
    QgsRectangle,
    QgsRendererCategory,
    QgsVectorFileWriter,
    QgsVectorLayer,
)
from qgis.gui import QgsMapTool
from qgis.PyQt.QtCore import Qt, pyqtSignal

from ..algorithms.common.layer_tree import place
from ..algorithms.common.translation import tr
from ..raster.aligning.regions import ACCEPTED, REJECTED, UNCHECKED
from .review import Review


class ClickTool(QgsMapTool):
    """A right click takes a mark away."""

    #: With a remark on the click, or an empty text.
    clicked = pyqtSignal(str)

    def __init__(self, canvas: Any, review: Callable[[], Review]) -> None:
        super().__init__(canvas)
        self._review = review
        self.setCursor(Qt.CursorShape.CrossCursor)

    def canvasReleaseEvent(self, event: Any) -> None:
        review = self._review()
        mask = review.layer("MASK")
        if not mask:
            return
        clicks, point = review.layer("CLICKS") or _new_layer(review), self.toLayerCoordinates(mask, event.mapPoint())
        remark = ""
        if event.button() == Qt.MouseButton.RightButton:
            reach = QgsRectangle(event.mapPoint(), event.mapPoint()).buffered(self.searchRadiusMU(self.canvas()))
            near = clicks.getFeatures(self.toLayerCoordinates(clicks, reach))
            clicks.dataProvider().deleteFeatures([feature.id() for feature in near])
        else:
            value, is_known = mask.dataProvider().sample(point, 1)
            verdict = _verdict_at(review, point)
            if not is_known:
                remark = tr("Not marked: this ground was not analysed.")
            elif verdict:
                remark = tr(
                    "Not marked: this region has the verdict “{0}”, and learning leaves such regions as they are. "
                    "Reshape it, or give it another verdict."
                ).format(verdict)
            else:
                _mark(clicks, point, REJECTED if value == 1 else ACCEPTED)
        clicks.triggerRepaint()
        self.clicked.emit(remark)


def _verdict_at(review: Review, point: QgsPointXY) -> str:
    """Return that of the region around a point in the CRS of the mask; empty if there is none, or it is unchecked."""
    polygons, mask = review.layer("POLYGONS"), review.layer("MASK")
    if not (polygons and mask):
        return ""
    request = QgsFeatureRequest().setDestinationCrs(mask.crs(), QgsProject.instance().transformContext())
    request.setFilterRect(QgsRectangle(point, point).buffered(mask.rasterUnitsPerPixelX()))
    request.setFilterExpression(f"review <> '{UNCHECKED}'")
    return next((str(row["review"]) for row in polygons.getFeatures(request) if row.geometry().contains(point)), "")


def overruled_marks(review: Review) -> int:
    """Count the marks in regions that have got a verdict since."""
    clicks = review.layer("CLICKS")
    marks = [feature.geometry() for feature in clicks.getFeatures() if feature.hasGeometry()] if clicks else []
    return sum(bool(_verdict_at(review, mark.asPoint())) for mark in marks)


def _mark(clicks: QgsVectorLayer, point: QgsPointXY, review: str) -> None:
    feature = QgsFeature(clicks.fields())
    feature.setGeometry(QgsGeometry.fromPointXY(point))
    feature["review"] = review
    clicks.dataProvider().addFeatures([feature])


def _new_layer(review: Review) -> QgsVectorLayer:
    """It starts with the examples that the run had, since the clicks will take their place."""
    project, path, context = QgsProject.instance(), review.new_path("examples.gpkg"), QgsProcessingContext()
    context.setProject(project)
    options = QgsVectorLayer.LayerOptions()
    options.skipCrsValidation = True
    empty = QgsVectorLayer("Point?field=review:string", "", "memory", options)
    empty.setCrs(review.layer("MASK").crs())
    QgsVectorFileWriter.writeAsVectorFormatV3(
        empty, path, project.transformContext(), QgsVectorFileWriter.SaveVectorOptions()
    )
    clicks, categories = QgsVectorLayer(path, tr("Examples"), "ogr", options), []
    sides = (
        ("WANTED", ACCEPTED, tr("Missed"), "circle", "#00e5ff"),
        ("UNWANTED", REJECTED, tr("False alarm"), "cross_fill", "#ffffff"),
    )
    for key, word, label, shape, colour in sides:
        symbol = QgsMarkerSymbol.createSimple({"name": shape, "color": colour, "outline_color": "black", "size": "3"})
        categories.append(QgsRendererCategory(word, symbol, label))
        given = QgsProcessingUtils.mapLayerFromString(str(review.record["parameters"].get(key) or ""), context)
        request = QgsFeatureRequest().setDestinationCrs(clicks.crs(), project.transformContext())
        for feature in given.getFeatures(request) if given else ():
            if feature.hasGeometry():
                _mark(clicks, feature.geometry().pointOnSurface().asPoint(), word)
    clicks.setRenderer(QgsCategorizedSymbolRenderer("review", categories))
    place(project.addMapLayer(clicks, False), "CLICKS", review.group)
    return clicks
