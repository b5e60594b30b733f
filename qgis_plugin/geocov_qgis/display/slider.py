"""The time slider: setting it to a result's steps, and naming in the legend the step that is drawn."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from qgis.core import (
    QgsDateTimeRange,
    QgsInterval,
    QgsProject,
    QgsRasterLayer,
    QgsRuleBasedRenderer,
    QgsSingleBandPseudoColorRenderer,
    QgsTemporalNavigationObject,
    QgsUnitTypes,
)
from qgis.PyQt.QtCore import QObject, QTimer
from qgis.PyQt.QtWidgets import QDockWidget

from .look import Caption, Period, caption_of
from .renderers import PER_BAND, moment, set_time

_UNIT, _MODE = QgsUnitTypes.TemporalUnit, QgsTemporalNavigationObject.NavigationMode
_SECONDS = {_UNIT.TemporalDays: 86400, _UNIT.TemporalHours: 3600, _UNIT.TemporalMinutes: 60, _UNIT.TemporalSeconds: 1}


def open_slider(iface: Any, periods: Sequence[Period]) -> None:
    """Show the Temporal Controller at the first of the periods, with a frame for each."""
    controller, settings = iface.mapCanvas().temporalController(), QgsProject.instance().timeSettings()
    count, unit = _frame_length([start for start, _ in periods])
    whole = QgsDateTimeRange(moment(periods[0][0]), moment(periods[-1][1]))
    controller.setNavigationMode(_MODE.Animated)
    controller.setTemporalRangeCumulative(False)
    controller.setTemporalExtents(whole)
    controller.setFrameDuration(QgsInterval(count, unit))
    controller.rewindToStart()
    settings.setTemporalRange(whole)
    settings.setTimeStep(count)
    settings.setTimeStepUnit(unit)
    if (dock := iface.mainWindow().findChild(QDockWidget, "Temporal Controller")) is not None:
        dock.show()
        dock.raise_()


def _frame_length(starts: Sequence[Any]) -> tuple[int, Any]:
    """The longest with which every period starts a frame, so that no frame draws two."""
    if len({(start.day, start.time()) for start in starts}) == 1:
        months = math.gcd(*(12 * (b.year - a.year) + b.month - a.month for a, b in pairwise(starts))) or 1
        return (months, _UNIT.TemporalMonths) if months % 12 else (months // 12, _UNIT.TemporalYears)
    seconds = math.gcd(*(round((b - a).total_seconds()) for a, b in pairwise(starts)))
    return next((seconds // length, unit) for unit, length in _SECONDS.items() if seconds % length == 0)


def shown_step(layer: Any, caption: Caption, canvas: Any) -> int | None:
    """Of a layer with several steps. None if it draws none at the slider's time."""
    is_raster, time, frame = isinstance(layer, QgsRasterLayer), layer.temporalProperties(), canvas.temporalRange()
    follows = caption.periods and canvas.mapSettings().isTemporal() and (time.isActive() or not is_raster)
    # Between its steps, a layer that the plugin leads goes on showing the last band.
    if follows and not (is_led(layer) and time.isVisibleInTemporalRange(frame)):
        return _step_at(caption.periods, frame)
    if is_raster:
        band = next(iter(layer.renderer().usesBands()), 1)
        return band - 1 if 0 < band <= len(caption.steps) else None
    return 0


def is_led(layer: Any) -> bool:
    """Whether the plugin has to choose the layer's band, which QGIS cannot before 3.38."""
    is_coloured = isinstance(layer.renderer(), QgsSingleBandPseudoColorRenderer)
    return is_coloured and layer.temporalProperties().mode() != PER_BAND


def _step_at(periods: Sequence[Period], frame: QgsDateTimeRange) -> int | None:
    """The last that overlaps, which is the one that QGIS draws."""
    begin, end = (edge.toPyDateTime().replace(tzinfo=None) for edge in (frame.begin(), frame.end()))
    return max((step for step, (start, stop) in enumerate(periods) if start < end and begin < stop), default=None)


class SliderLink(QObject):
    """Keeps the results' legends, and in an older QGIS their bands, at the slider's time."""

    def __init__(self, iface: Any) -> None:
        super().__init__(iface.mainWindow())
        self._iface, self._canvas, self._model = iface, iface.mapCanvas(), iface.layerTreeView().layerTreeModel()
        self._is_reading = False
        self._added: list[str] = []
        self._overtaken: set[str] = set()
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._catch_up)
        for signal, slot in self._signals():
            signal.connect(slot)
        self._soon.start(0)

    def remove(self) -> None:
        for signal, slot in self._signals():
            signal.disconnect(slot)
        self._soon.stop()
        self.deleteLater()

    def _signals(self) -> list[tuple[Any, Any]]:
        project = QgsProject.instance()
        return [
            (self._canvas.temporalRangeChanged, self._follow),
            (self._canvas.mapCanvasRefreshed, self._draw_again),
            # A legend is built anew whenever its layer is added, moved or restyled.
            (self._model.rowsInserted, self._label_soon),
            (project.layerLoaded, self._start_reading),
            (project.readProject, self._stop_reading),
            (project.cleared, self._stop_reading),
            (project.layerWasAdded, self._welcome_soon),
        ]

    def _start_reading(self, *_: Any) -> None:
        self._is_reading = True

    def _stop_reading(self, *_: Any) -> None:
        self._is_reading = False

    def _welcome_soon(self, layer: Any) -> None:
        """QGIS may read a layer's style file only after adding it. A project has its own times."""
        if not self._is_reading:
            self._added.append(layer.id())
            self._soon.start(0)

    def _catch_up(self) -> None:
        while self._added:
            self._welcome(QgsProject.instance().mapLayer(self._added.pop()))
        self._label()

    def _welcome(self, layer: Any) -> None:
        """QGIS ignores the times in the style file of a result that the user adds."""
        caption = caption_of(layer)
        if caption and caption.periods:
            set_time(layer, caption.periods)
            reach = self._canvas.temporalController().temporalExtents()
            if not self._canvas.mapSettings().isTemporal() or _step_at(caption.periods, reach) is None:
                open_slider(self._iface, caption.periods)
            self._follow()

    def _follow(self) -> None:
        for layer in QgsProject.instance().mapLayers().values():
            caption = caption_of(layer)
            if caption and caption.periods and is_led(layer) and layer.temporalProperties().isActive():
                is_on = self._canvas.mapSettings().isTemporal()
                if (step := _step_at(caption.periods, self._canvas.temporalRange()) if is_on else 0) is not None:
                    renderer = layer.renderer()
                    getattr(renderer, "setInputBand", renderer.setBand)(step + 1)
                    layer.triggerRepaint()
                    if self._canvas.isDrawing():
                        self._overtaken.add(layer.id())
        self._label()

    def _draw_again(self) -> None:
        """A drawing that was under way leaves the earlier band in the canvas's cache, as if it were the new one."""
        while self._overtaken:
            if (layer := QgsProject.instance().mapLayer(self._overtaken.pop())) is not None:
                layer.triggerRepaint()

    def _label_soon(self, *_: Any) -> None:
        self._soon.start(0)

    def _label(self) -> None:
        """These labels are not saved, so that none goes stale in a QGIS without the plugin."""
        for node in QgsProject.instance().layerTreeRoot().findLayers():
            layer = node.layer()
            if (caption := caption_of(layer)) and has_heading(layer):
                for heading in self._model.layerLegendNodes(node)[:1]:
                    heading.setUserLabel(self._heading(layer, caption))
                    heading.dataChanged.emit()

    def _heading(self, layer: Any, caption: Caption) -> str:
        """What the layer's name does not say."""
        is_named = layer.name() == caption.title()
        if not caption.steps:
            return (caption.remark or caption.units or caption.quantity) if is_named else caption.title()
        if (step := shown_step(layer, caption, self._canvas)) is None:
            return "No map at this time"
        return caption.steps[step] if is_named else caption.title(step)


def has_heading(layer: Any) -> bool:
    """Whether the first row of its legend stands above the classes, as "Band 1 (Gray)" does."""
    renderer = layer.renderer()
    if isinstance(renderer, QgsRuleBasedRenderer):
        return len(renderer.rootRule().children()) == 1
    return isinstance(renderer, QgsSingleBandPseudoColorRenderer)
