"""Runs inside the QGIS window: reviews a map with real clicks and keys, and writes down what it saw."""

import faulthandler
import json
import os
import sys
import time
import traceback

import processing
from qgis.core import QgsCoordinateReferenceSystem, QgsPointXY, QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QEvent, QPoint, QPointF, Qt, QTimer
from qgis.PyQt.QtGui import QMouseEvent
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDockWidget, QPushButton
from qgis.utils import iface, loadPlugin, plugins, startPlugin, unloadPlugin

given = json.loads(os.environ["GIVEN"])
found = {"exceptions": []}
project, canvas = QgsProject.instance(), iface.mapCanvas()
LEFT, RIGHT, PLAIN = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton, Qt.KeyboardModifier.NoModifier


def panel():
    return plugins["robust_fusion"].reviewing.panel


def settle():
    end = time.time() + 90
    QTest.qWait(50)
    while (panel().runner.is_busy or canvas.isDrawing()) and time.time() < end:
        QTest.qWait(20)


def press(name):
    QTest.mouseClick(panel().buttons[name], LEFT)
    settle()


def key(letter):
    canvas.setFocus()
    QTest.keyClick(canvas, letter)
    settle()


def click(x, y, button=LEFT):
    at = canvas.getCoordinateTransform().transform(QgsPointXY(x, y))
    QTest.mouseClick(canvas.viewport(), button, PLAIN, QPoint(round(at.x()), round(at.y())))
    QTest.qWait(10)


def layer(name):
    return panel().review.layer(name)


def visible():
    return [node.name() for node in project.layerTreeRoot().findLayers() if node.isVisible()]


def verdicts():
    return sorted(row["review"] for row in layer("POLYGONS").getFeatures() if row["review"] != "not checked")


def photograph(name):
    settle()
    iface.mainWindow().grab().save(os.path.join(given["folder"], name))


def first_run():
    names = ("before", "after")
    paths = {name.upper(): os.path.join(given["folder"], f"{name}.tif") for name in names}
    processing.run("robustfusion:sampledata", {**paths, "SIZE": 400})
    images = [project.addMapLayer(QgsRasterLayer(path, name)) for name, path in zip(names, paths.values())]
    QTest.qWait(100)
    project.setCrs(QgsCoordinateReferenceSystem(images[1].crs()))
    canvas.setExtent(images[1].extent())
    outputs = dict.fromkeys(("ENERGY", "MASK", "POLYGONS"), "TEMPORARY_OUTPUT")
    processing.runAndLoadResults("robustfusion:detectchanges", {"BEFORE": images[0], "AFTER": images[1], **outputs})
    message = iface.messageBar().currentItem()
    found["message"] = message.text()
    QTest.mouseClick(next(each for each in message.findChildren(QPushButton) if each.text() == "Review"), LEFT)
    settle()
    canvas.setExtent(images[1].extent())
    canvas.refresh()
    found["first_area"] = panel().review.record["area"]


def slide():
    slider = panel().histogram.slider
    start, end = (QPoint(int(share * slider.width()), slider.height() // 2) for share in (0.5, 0.8))
    QTest.mousePress(slider, LEFT, PLAIN, start)
    QApplication.sendEvent(slider, QMouseEvent(QEvent.Type.MouseMove, QPointF(end), LEFT, LEFT, PLAIN))
    found["dragging"] = visible(), panel().area.text(), panel().runner.is_busy
    QTest.mouseRelease(slider, LEFT, PLAIN, end)
    settle()
    found["let_go"] = visible(), slider.value(), panel().review.record["area"], verdicts()


def step_through():
    key("k")
    found["first_region"] = panel().regions.current["region"]
    found["flicker"] = [(key("f"), visible())[1] for _ in range(2)]
    for letter in "yny":
        key(letter)
    photograph("regions.png")
    found["verdicts"] = verdicts()


def learn():
    canvas.setExtent(layer("MASK").extent())
    canvas.refresh()
    settle()
    earlier = panel().review.energy
    press("mark")
    regions = [row.geometry().pointOnSurface().asPoint() for row in layer("POLYGONS").getFeatures()]
    corner = layer("MASK").extent()
    click(regions[1].x(), regions[1].y())
    for step in range(1, 4):
        click(corner.xMinimum() + 60 * step, corner.yMinimum() + 60)
    click(corner.xMinimum() + 180, corner.yMinimum() + 60, RIGHT)
    found["clicks"] = sorted(row["review"] for row in layer("CLICKS").getFeatures())
    QTest.mouseClick(panel().buttons["learn"], LEFT)
    press("cancel")
    found["cancelled"] = panel().review.energy == earlier
    count = len(project.mapLayers())
    press("learn")
    found["learned"] = panel().review.energy != earlier, len(project.mapLayers()) == count, verdicts()
    photograph("learned.png")
    press("undo")
    found["undone"] = panel().review.energy == earlier, verdicts()


def draw():
    press("draw")
    box = layer("MASK").extent()
    for east, north in ((100, -100), (300, -100), (300, -250), (100, -250)):
        click(box.xMinimum() + east, box.yMaximum() + north)
    click(box.xMinimum() + 100, box.yMaximum() - 250, RIGHT)
    found["drawn"] = [row["review"] for row in layer("POLYGONS").getFeatures("region IS NULL")]
    press("reshape")
    row = next(layer("POLYGONS").getFeatures("review = 'not checked'"))
    layer("POLYGONS").changeGeometry(row.id(), row.geometry().buffer(10, 2))
    settle()
    found["reshaped"] = layer("POLYGONS").getFeature(row.id())["review"]


def finish():
    def answer():
        dialog = next(each for each in QApplication.topLevelWidgets() if hasattr(each, "createProcessingParameters"))
        found["finish_form"] = sorted(key for key, value in dialog.createProcessingParameters().items() if value)
        dialog.close()

    QTimer.singleShot(500, answer)
    press("finish")
    sheet = os.path.join(given["folder"], "sheet.pdf")
    processing.run("robustfusion:finish", {"ENERGY": layer("ENERGY"), "REVIEWED": layer("POLYGONS"), "SHEET": sheet})


def reopen():
    before, path = verdicts(), os.path.join(given["folder"], "review.qgz")
    project.write(path)
    project.clear()
    project.read(path)
    plugins["robust_fusion"].reviewing.action.trigger()
    settle()
    sources = [each.source() for each in project.mapLayers().values()]
    found["reopened"] = verdicts() == before, panel().buttons["undo"].isEnabled(), layer("CLICKS").featureCount()
    found["temporary"] = [source for source in sources if "processing_" in source]
    found["layouts"] = len(project.layoutManager().layouts())


def series():
    folder = os.path.join(given["folder"], "dates")
    processing.run("robustfusion:sampledata", {"SIZE": 250, "SERIES": folder})
    project.clear()
    names = sorted(name for name in os.listdir(folder) if name.endswith(".tif"))
    images = [project.addMapLayer(QgsRasterLayer(os.path.join(folder, name), name)) for name in names]
    outputs = dict.fromkeys(("ENERGY", "MASK", "POLYGONS", "DATE"), "TEMPORARY_OUTPUT")
    processing.runAndLoadResults("robustfusion:detectseries", {"IMAGES": images, **outputs})
    plugins["robust_fusion"].reviewing.action.trigger()
    settle()
    key("k")
    region = panel().regions.current
    dates = [region[field].toString("yyyy-MM-dd") for field in ("date_prev", "date")]
    found["series_flicker"] = dates, [(key("f"), [name for name in visible() if name in names])[1] for _ in range(2)]
    photograph("series.png")
    key("y")
    earlier = panel().review.energy
    press("learn")
    found["series_learned"] = panel().review.energy != earlier, verdicts(), layer("DATE").isValid()


def work():
    try:
        sys.excepthook = lambda *error: found["exceptions"].append("".join(traceback.format_exception(*error)))
        loadPlugin("robust_fusion")
        startPlugin("robust_fusion")
        iface.mainWindow().resize(1280, 800)
        iface.mainWindow().findChild(QDockWidget, "Browser").hide()
        iface.mainWindow().activateWindow()
        first_run()
        photograph("first.png")
        for step in (step_through, slide, learn, draw, finish, reopen, series):
            step()
        unloadPlugin("robust_fusion")
        project.clear()
        QTest.qWait(50)
    except Exception:
        found["error"] = traceback.format_exc()
    with open(given["found"], "w") as file:
        json.dump(found, file)
    os._exit(0)


faulthandler.dump_traceback_later(150, exit=True, file=sys.__stderr__)
QTimer.singleShot(0, work)
