"""Styling each result as QGIS loads it, and then putting the results in order among the project's layers."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from qgis import utils
from qgis.core import (
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsRasterLayer,
    QgsSettings,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QTimer

from .look import Look, caption_of
from .renderers import apply_look
from .slider import open_slider

# QGIS holds only the C++ half of a post-processor, and silently skips one whose Python half was collected.
_waiting: list[Styler] = []


def style_on_load(context: Any, looks: Mapping[str, Look], main: str, stations: str | None) -> None:
    """`looks` are by destination, topmost first. `main` is the one to make active, and `stations` a layer id."""
    arrangement = Arrangement(looks, main, stations)
    for destination, look in looks.items():
        if context.willLoadLayerOnCompletion(destination):
            details = context.layerToLoadOnCompletionDetails(destination)
            details.name, details.forceName = look.name, True
            _waiting.append(Styler(destination, arrangement))
            details.setPostProcessor(_waiting[-1])


def restyle(layer: Any, look: Look) -> None:
    """For a layer whose file has been replaced, so that it does not go on naming the earlier map."""
    if (earlier := caption_of(layer)) is not None:
        if layer.name() == earlier.title():
            layer.setName(look.name)
        apply_look(layer, look)


class Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, destination: str, arrangement: Arrangement) -> None:
        super().__init__()
        self.destination, self.arrangement = destination, arrangement

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        look = self.arrangement.looks[self.destination]
        try:
            apply_look(layer, look)
        except Exception as error:
            if feedback is not None:
                feedback.pushWarning(f"{look.name} was loaded, but could not be styled: {error}")
        self.arrangement.loaded[self.destination] = layer.id()
        # QGIS loads the results in no fixed order, and may add them to the tree only after this call. A bound method
        # would not keep the arrangement alive until then.
        QTimer.singleShot(0, partial(Arrangement.apply, self.arrangement))
        _waiting[:] = [styler for styler in _waiting if styler is not self]


class Arrangement:
    def __init__(self, looks: Mapping[str, Look], main: str, stations: str | None) -> None:
        self.looks, self.main, self.stations = looks, main, stations
        self.loaded: dict[str, str] = {}

    def apply(self) -> None:
        root, loaded, self.loaded = QgsProject.instance().layerTreeRoot(), self.loaded, {}
        found = {name: root.findLayer(loaded[name]) for name in self.looks if name in loaded}
        nodes = {name: node for name, node in found.items() if node is not None}
        if not nodes:
            return
        for name, node in nodes.items():
            _dress(node, self.looks[name])
        main = nodes[self.main].layer() if self.main in nodes else None
        above = root.findLayer(self.stations) if self.stations and not _is_points(main) else None
        if above is None or _results_are_grouped():
            order = [node.layerId() for node in root.findLayers()]
            first = next(iter(nodes))
            highest = min(nodes.values(), key=lambda node: order.index(node.layerId()))
            above = nodes[first] if highest is nodes[first] else _moved(nodes[first], highest, 0)
            del nodes[first]
        else:
            above = _uncovered(above, root, set(loaded.values()))
        for node in nodes.values():
            above = _moved(node, above, 1)
        if utils.iface is not None:
            for layer_id in loaded.values():
                if (node := root.findLayer(layer_id)) is not None:
                    utils.iface.layerTreeView().layerTreeModel().refreshLayerLegend(node)
            if main is not None:
                utils.iface.setActiveLayer(main)
                if periods := self.looks[self.main].caption.periods:
                    open_slider(utils.iface, periods)


def _results_are_grouped() -> bool:
    settings = QgsSettings()
    settings.beginGroup("Processing/Configuration")
    return bool(settings.value("RESULTS_GROUP_NAME"))


def _dress(node: Any, look: Look) -> None:
    node.setItemVisibilityChecked(not look.hidden)
    node.setExpanded(not look.hidden)


def _is_points(layer: Any) -> bool:
    return isinstance(layer, QgsVectorLayer) and layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry


def _uncovered(stations: Any, root: Any, results: set[str]) -> Any:
    """The stations' node, lifted over any raster that would hide both them and the map."""
    for node in root.findLayers():
        if node.layerId() == stations.layerId():
            break
        if node.layerId() not in results and node.isVisible() and isinstance(node.layer(), QgsRasterLayer):
            return _moved(stations, node, 0)
    return stations


def _moved(node: Any, beside: Any, offset: int) -> Any:
    """The copy goes in first, since a layer that has no node leaves the project."""
    group, copy = beside.parent(), node.clone()
    group.insertChildNode(group.children().index(beside) + offset, copy)
    node.parent().removeChildNode(node)
    return copy
