"""What the plugin adds to the QGIS window for reviews: a menu entry, the panel, and the verdict after a run."""

from __future__ import annotations

from html import escape
from typing import Any

from qgis.core import Qgis
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import QAction, QPushButton

from ..algorithms.common.layer_tree import identity_of, listeners, record_of
from ..algorithms.common.translation import tr
from .panel import ReviewPanel

# In seconds. A poor verdict stays until it is closed.
_SHOWN = {"good": 20, "fair": 30, "poor": 0}


class Reviewing:
    """The panel is made when it is first asked for."""

    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self.panel: ReviewPanel | None = None
        self.action = QAction(tr("Review changes"), iface.mainWindow())
        self.action.triggered.connect(lambda: self.open())
        listeners.append(self._announce)

    def open(self, identity: str | None = None) -> None:
        """Shows the panel, for a run."""
        if self.panel is None:
            self.panel = ReviewPanel(self._iface)
            self._iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.panel)
        self.panel.open_run(identity)

    def close(self) -> None:
        """Takes all of it out of the window."""
        listeners.remove(self._announce)
        if self.panel is not None:
            self.panel.shut()
            self._iface.removeDockWidget(self.panel)
            self.panel.deleteLater()

    def _announce(self, group: Any) -> None:
        record, identity, bar = record_of(group), identity_of(group), self._iface.messageBar()
        if record.get("verdict") not in _SHOWN:
            return
        levels = {"good": Qgis.MessageLevel.Success, "fair": Qgis.MessageLevel.Info, "poor": Qgis.MessageLevel.Warning}
        message, button = bar.createMessage(escape(record["verdict_text"])), QPushButton(tr("Review"))
        button.clicked.connect(lambda: self.open(identity))
        button.clicked.connect(lambda: bar.popWidget(message))
        message.layout().addWidget(button)
        bar.pushWidget(message, levels[record["verdict"]], _SHOWN[record["verdict"]])
