"""The dock with the review's controls."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from qgis.core import QgsProject
from qgis.gui import QgsDockWidget, QgsRubberBand
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtGui import QColor, QKeySequence
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QGroupBox,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QShortcut,
    QVBoxLayout,
    QWidget,
)

from ..algorithms.common.layer_tree import runs_in
from ..algorithms.common.translation import tr
from ..raster.aligning.regions import ACCEPTED, REJECTED, UNSURE
from ..raster.reports.change_report import area_text
from .clicks import ClickTool
from .regions import Regions
from .review import Review
from .slider import HistogramSlider
from .tasks import Runner

# In milliseconds: a slider that is moved by keys or the wheel counts as let go after this pause.
_PAUSE = 400


def _text() -> QLabel:
    return QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)


def _row(*widgets: QWidget) -> QWidget:
    row = QWidget()
    layout = QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return row


def _stacked(box: QWidget, *widgets: QWidget) -> Any:
    layout = QVBoxLayout(box)
    for widget in widgets:
        layout.addWidget(widget)
    return box


class ReviewPanel(QgsDockWidget):
    """Its keys work while it is open, and it or the canvas has the focus."""

    def __init__(self, iface: Any) -> None:
        super().__init__(tr("Review changes"), iface.mainWindow())
        self.setObjectName("robustFusionReview")
        self._iface, self._canvas = iface, iface.mapCanvas()
        self._watched: Any = None
        self.runner, self._pause = Runner(self), QTimer(self, singleShot=True, interval=_PAUSE)
        self._outline = QgsRubberBand(self._canvas)
        self._outline.setStrokeColor(QColor("white"))
        self._outline.setFillColor(QColor(0, 0, 0, 0))
        self._outline.setWidth(3)
        self._choose("")
        self._tool = ClickTool(self._canvas, lambda: self.review, self._refresh)
        self.buttons: dict[str, QPushButton] = {}
        self._shortcuts: list[QShortcut] = []
        self._build()
        self._connect()
        self._refresh()

    def _choose(self, identity: str) -> None:
        self.review = Review(identity, self.runner)
        self.regions = Regions(self.review, self._canvas, self._outline)

    def _act(self, action: Callable[[], None], *_: Any) -> None:
        if self.review.group is not None:
            action()
        self._refresh()

    def _button(self, name: str, label: str, action: Callable[[], Any], key: str = "") -> QPushButton:
        button = self.buttons[name] = QPushButton(f"{label} ({key})" if key else label)
        button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        button.clicked.connect(partial(self._act, action))
        for parent in (self, self._canvas) if key else ():
            self._shortcuts.append(QShortcut(QKeySequence(key), parent))
            self._shortcuts[-1].setContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
            self._shortcuts[-1].activated.connect(button.click)
        return button

    def _build(self) -> None:
        self.runs, self.histogram, self._progress = QComboBox(), HistogramSlider(), QProgressBar()
        self.runs.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.area, self.region, self.examples, self.message = _text(), _text(), _text(), _text()
        steps = _row(
            self._button("previous", tr("Previous"), lambda: self.regions.step(-1), "J"),
            self._button("next", tr("Next"), lambda: self.regions.step(1), "K"),
            self._button("flicker", tr("Flicker"), self._flicker, "F"),
        )
        verdicts = _row(
            self._button("accept", tr("Accept"), lambda: self.regions.judge(ACCEPTED), "Y"),
            self._button("reject", tr("Reject"), lambda: self.regions.judge(REJECTED), "N"),
            self._button("unsure", tr("Unsure"), lambda: self.regions.judge(UNSURE), "U"),
        )
        edits = _row(
            self._button("draw", tr("Draw a region"), lambda: self._edit(self._iface.actionAddFeature())),
            self._button("reshape", tr("Reshape"), lambda: self._edit(self._iface.actionVertexToolActiveLayer())),
        )
        learning = _row(
            self._button("mark", tr("Mark mistakes"), self._toggle_tool),
            self._button("learn", tr("Learn"), lambda: self.review.learn() if self._saved() else None),
        )
        self.buttons["mark"].setCheckable(True)
        ending = _row(
            self._button("undo", tr("Undo last map"), lambda: self.review.undo() if self._saved() else None),
            self._button("finish", tr("Finish…"), self._finish),
        )
        self._controls = _stacked(
            QWidget(),
            _stacked(QGroupBox(tr("Sensitivity")), self.histogram, self.area),
            _stacked(QGroupBox(tr("Regions")), self.region, steps, verdicts, edits),
            _stacked(QGroupBox(tr("Examples")), self.examples, learning),
            ending,
        )
        self._controls.layout().setContentsMargins(0, 0, 0, 0)
        self.buttons["cancel"] = QPushButton(tr("Cancel"))
        self._working = _row(self._progress, self.buttons["cancel"])
        self.setWidget(_stacked(QWidget(), self.runs, self._controls, self._working, self.message))
        self.widget().layout().addStretch()

    def _connect(self) -> None:
        slider, project = self.histogram.slider, QgsProject.instance()
        slider.valueChanged.connect(self._preview)
        slider.sliderReleased.connect(self._let_go)
        self._pause.timeout.connect(self._let_go)
        self.runs.activated.connect(lambda _: self.open_run(self.runs.currentData()))
        self.buttons["cancel"].clicked.connect(lambda: self.runner.cancel())
        self.runner.changed.connect(self._refresh)
        self.runner.progressed.connect(lambda percent: self._progress.setValue(int(percent)))
        self.runner.failed.connect(self.message.setText)
        self._tool.deactivated.connect(lambda: self.buttons["mark"].setChecked(False))
        self.visibilityChanged.connect(self._refresh)
        project.cleared.connect(self._forget)
        project.layersRemoved.connect(self._refresh)

    def open_run(self, identity: str | None = None) -> None:
        """By default, the one that is open or else the topmost."""
        runs = runs_in(QgsProject.instance())
        identity = identity or (self.review.identity if self.review.identity in runs else next(iter(runs), None))
        self.setUserVisible(True)
        if identity and not self.runner.is_busy and self._saved():
            self.message.clear()
            self._choose(identity)
            try:
                self.review.open()
            except OSError as error:
                self.message.setText(tr("The review's files cannot be written: {0}").format(error))
        self._refresh()

    def shut(self) -> None:
        """Before the plugin is unloaded."""
        self._forget()
        self._canvas.scene().removeItem(self._outline)
        for shortcut in self._shortcuts:
            shortcut.setParent(None)

    def _forget(self) -> None:
        self.runner.cancel()
        self._canvas.unsetMapTool(self._tool)
        self._choose("")
        self._refresh()

    def _preview(self, sensitivity: int) -> None:
        if self.review.curve:
            self.review.preview(sensitivity)
            self.area.setText(tr("{0}: about {1}").format(sensitivity, self._area(self.review.curve[sensitivity][1])))
            if not self.histogram.slider.isSliderDown():
                self._pause.start()

    def _let_go(self) -> None:
        self._pause.stop()
        sensitivity = self.histogram.slider.value()
        if not self.runner.is_busy and sensitivity != self.review.sensitivity and self._saved():
            self.review.set_sensitivity(sensitivity)
        self._refresh()

    def _flicker(self) -> None:
        name = self.regions.flicker()
        side = tr("Before: {0}") if self.regions.shows_before else tr("After: {0}")
        self.message.setText(side.format(name) if name else tr("Load the run's images to flicker between them."))

    def _toggle_tool(self) -> None:
        self.review.switch_on("MASK")
        (self._canvas.setMapTool if self.buttons["mark"].isChecked() else self._canvas.unsetMapTool)(self._tool)

    def _edit(self, action: Any) -> None:
        layer = self.review.layer("POLYGONS")
        if layer and (layer.isEditable() or layer.startEditing()):
            self._iface.setActiveLayer(layer)
            action.trigger()

    def _saved(self) -> bool:
        """Ends an edit session on the polygons, keeping its edits."""
        layer = self.review.layer("POLYGONS")
        if layer and layer.isEditable() and not layer.commitChanges():
            self.message.setText(" ".join(layer.commitErrors()))
            return False
        self.message.clear()
        return True

    def _finish(self) -> None:
        import processing

        if self._saved():
            outputs = dict.fromkeys(("POLYGONS", "KINDS", "REPORT", "SHEET"), "TEMPORARY_OUTPUT")
            inputs = {"ENERGY": self.review.layer("ENERGY"), "REVIEWED": self.review.layer("POLYGONS")}
            processing.execAlgorithmDialog("robustfusion:finish", {**inputs, **outputs})

    def _area(self, area: float) -> str:
        energy = self.review.layer("ENERGY")
        return area_text(area, not energy or energy.crs().isValid())

    def _refresh(self, *_: Any) -> None:
        runs, review, is_busy = runs_in(QgsProject.instance()), self.review, self.runner.is_busy
        self.runs.clear()
        for identity, group in runs.items():
            self.runs.addItem(group.name(), identity)
        self.runs.setCurrentIndex(self.runs.findData(review.identity))
        self.runs.setEnabled(not is_busy)
        self._working.setVisible(is_busy)
        is_ready = bool(review.curve and review.layer("POLYGONS"))
        self._controls.setEnabled(is_ready and not is_busy)
        for shortcut in self._shortcuts:
            shortcut.setEnabled(self.isVisible() and is_ready)
        self.regions.highlight()
        self._outline.setVisible(self.isVisible())
        if not runs:
            self.message.setText(tr("Run a change detection first, or Threshold change energy on a saved energy."))
        if is_ready:
            # An edit now would be lost with the layer that is about to be replaced.
            review.layer("POLYGONS").setReadOnly(is_busy)
            if not (is_busy or self.histogram.slider.isSliderDown() or self._pause.isActive()):
                self._describe(review, self.regions)

    def _describe(self, review: Review, regions: Regions) -> None:
        review.end_preview()
        self._watch(review.layer("POLYGONS"))
        self.histogram.set_areas([area for _, area in review.curve])
        self.histogram.slider.blockSignals(True)
        self.histogram.slider.setValue(review.sensitivity)
        self.histogram.slider.blockSignals(False)
        self.area.setText(tr("{0}: {1} flagged").format(review.sensitivity, self._area(review.record["area"])))

        text, current = tr("{0} of {1} checked.").format(regions.checked, regions.count), regions.current
        if current is not None:
            words = [self._area(current["area_m2"] or 0), current["kind"], current["review"]]
            text += " " + tr("This one: {0}.").format(", ".join(str(word) for word in words if word))
        self.region.setText(text)
        clicks = review.layer("CLICKS").featureCount() if review.layer("CLICKS") else 0
        self.examples.setText(
            tr("{0} marked. Click missed changes and false alarms; right-click to unmark.").format(clicks)
        )
        for name in ("mark", "learn"):
            self.buttons[name].setEnabled(review.can_learn)
        self.buttons["undo"].setEnabled(bool(review.record.get("history")))

    def _watch(self, polygons: Any) -> None:
        if polygons is not self._watched:
            with suppress(AttributeError, RuntimeError, TypeError):  # there was none, or it is gone
                self._watched.geometryChanged.disconnect(self._reshaped)
            self._watched = polygons
            polygons.geometryChanged.connect(self._reshaped)

    def _reshaped(self, identity: int, *_: Any) -> None:
        # Not within the edit that is being made, or undone.
        QTimer.singleShot(0, lambda: self.regions.reshaped(identity))
