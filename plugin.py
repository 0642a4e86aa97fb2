"""The plugin's life cycle: adds the provider to Processing, and takes it away again."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator

from .processing_provider.provider import RobustFusionProvider


class RobustFusionPlugin:
    """`iface` is None outside the desktop."""

    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: RobustFusionProvider | None = None
        self.translator = QTranslator()
        folder = str(Path(__file__).parent / "i18n")
        if self.translator.load(QLocale(QgsApplication.locale()), "robust_fusion", "_", folder):
            QCoreApplication.installTranslator(self.translator)

    def initProcessing(self) -> None:
        """Called by `qgis_process`, and by `initGui`."""
        if self.provider is None:
            self.provider = RobustFusionProvider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        """Called by the desktop."""
        self.initProcessing()
        if self.provider and self.provider.warningMessage():
            self.iface.messageBar().pushWarning(self.provider.name(), self.provider.warningMessage())

    def unload(self) -> None:
        """The registry deletes the provider."""
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider.id())
            self.provider = None
        QCoreApplication.removeTranslator(self.translator)
