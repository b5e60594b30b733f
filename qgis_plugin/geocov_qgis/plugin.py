"""The Processing provider, and its entries in the Raster menu, and the toolbar's buttons."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qgis import utils
from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon

from .algorithms import FURTHER_TOOLS, JOBS
from .base import ICON
from .requirements import load_requirements, missing_requirements
from .sample import load_sample

_MENU = "geocov"
#: QGIS's menus capitalise every word but these.
_SMALL_WORDS = ("a", "and", "at")
_WORKBENCH_ICON = str(Path(__file__).parent / "workbench" / "icon.svg")
_LAYOUT_ICON = str(Path(__file__).parent / "display" / "layout.svg")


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

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """What QGIS 4 asks in place of the method above."""
        return [("GTiff", extension) for extension in self.supportedOutputRasterLayerExtensions()]

    def loadAlgorithms(self) -> None:
        for algorithm in (*JOBS, *FURTHER_TOOLS):
            self.addAlgorithm(algorithm())


class Plugin:
    """Without a window, as in qgis_process, `iface` is None and only `initProcessing` is called."""

    def __init__(self, iface: Any) -> None:
        self.iface = iface
        self.provider: Provider | None = None
        self.actions: list[Any] = []
        self.workbench: Any = None
        self.slider: Any = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()
        for job in JOBS:
            title = " ".join(word if word in _SMALL_WORDS else word.title() for word in job.title.split())
            opening = partial(self.open_dialog, job.key)
            self._add_action(f"geocov{job.__name__}", f"{title}…", ICON, opening, has_button=job is JOBS[0])
        self._add_action("geocovSample", "Add Sample Stations", ICON, partial(load_sample, self.iface), False)
        self._add_action("geocovWorkbench", "Kriging Workbench", _WORKBENCH_ICON, self.open_workbench)
        self._add_action("geocovLayout", "Print Layout of the Map", _LAYOUT_ICON, self.open_layout)
        if problem := missing_requirements():
            self.iface.messageBar().pushWarning("geocov", problem)
        else:
            from .display.slider import SliderLink

            self.slider = SliderLink(self.iface)

    def open_layout(self) -> None:
        if problem := missing_requirements():
            self.iface.messageBar().pushWarning("geocov", problem)
        else:
            from .display.layout import open_layout

            open_layout(self.iface)

    def open_dialog(self, key: str) -> None:
        if self._has_processing():
            import processing

            processing.execAlgorithmDialog(f"geocov:{key}")

    def open_workbench(self) -> None:
        if problem := load_requirements():
            self.iface.messageBar().pushWarning("geocov", problem)
        elif self._has_processing():
            if self.workbench is None:
                from .workbench.dock import Workbench

                self.workbench = Workbench(self.iface)
                self.iface.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, self.workbench)
            self.workbench.setUserVisible(True)

    def unload(self) -> None:
        if self.slider is not None:
            self.slider.remove()
            self.slider = None
        if self.workbench is not None:
            self.workbench.shut_down()
            self.iface.removeDockWidget(self.workbench)
            self.workbench.deleteLater()
        for action in self.actions:
            self.iface.removePluginRasterMenu(_MENU, action)
            self.iface.removeToolBarIcon(action)
            action.deleteLater()
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider("geocov")
        self.actions, self.provider, self.workbench = [], None, None

    def _add_action(self, name: str, title: str, icon: str, work: Callable[[], None], has_button: bool = True) -> None:
        from qgis.PyQt.QtWidgets import QAction

        action = QAction(QIcon(icon), title, self.iface.mainWindow())
        action.setObjectName(name)
        action.triggered.connect(lambda: work())
        if has_button:
            self.iface.addToolBarIcon(action)
        self.iface.addPluginToRasterMenu(_MENU, action)
        self.actions.append(action)

    def _has_processing(self) -> bool:
        if "processing" not in utils.plugins:
            self.iface.messageBar().pushWarning("geocov", "Turn on Processing in the plugin manager first.")
        return "processing" in utils.plugins
