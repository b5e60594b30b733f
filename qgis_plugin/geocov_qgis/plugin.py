"""The Processing provider, and the toolbar button and menu entry that open its first algorithm."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .algorithms import Average, Fill, Interpolate, Simulate, Validate
from .base import ICON
from .requirements import missing_requirements

_MENU = "geocov"


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "geocov"

    def name(self) -> str:
        return "geocov"

    def icon(self) -> QIcon:
        return QIcon(ICON)

    def svgIconPath(self) -> str:
        return ICON

    def warningMessage(self) -> str:
        return missing_requirements()

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def loadAlgorithms(self) -> None:
        for algorithm in (Interpolate, Fill, Validate, Average, Simulate):
            self.addAlgorithm(algorithm())


class Plugin:
    """Without a window, as in qgis_process, `iface` is None and only `initProcessing` is called."""

    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: Provider | None = None
        self.action: Any = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        from qgis.PyQt.QtWidgets import QAction

        self.initProcessing()
        self.action = QAction(QIcon(ICON), "Interpolate Points (Kriging)…", self.iface.mainWindow())
        self.action.setObjectName("geocovInterpolate")
        self.action.triggered.connect(self.open_dialog)
        self.iface.addToolBarIcon(self.action)
        self.iface.addPluginToRasterMenu(_MENU, self.action)
        if problem := missing_requirements():
            self.iface.messageBar().pushWarning("geocov", problem)

    def open_dialog(self) -> None:
        from qgis import utils

        if "processing" not in utils.plugins:
            self.iface.messageBar().pushWarning("geocov", "Turn on Processing in the plugin manager first.")
            return
        import processing

        processing.execAlgorithmDialog("geocov:interpolate")

    def unload(self) -> None:
        if self.action is not None:
            self.iface.removePluginRasterMenu(_MENU, self.action)
            self.iface.removeToolBarIcon(self.action)
            self.action.deleteLater()
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider("geocov")
        self.action = self.provider = None
