"""Names and colours for the results that QGIS loads."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from qgis.core import (
    QgsColorRampShader,
    QgsGradientColorRamp,
    QgsGradientStop,
    QgsGraduatedSymbolRenderer,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRendererRange,
    QgsSingleBandPseudoColorRenderer,
    QgsSymbol,
)
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtGui import QColor

# Spelled out, because a profile's style library may lack any named ramp. The first is viridis.
_RAMPS = {
    "values": ("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725"),
    "uncertainty": ("#fff5eb", "#fdd0a2", "#fd8d3c", "#d94801", "#7f2704"),
    "probability": ("#f7fbff", "#c6dbef", "#6baed6", "#2171b5", "#08306b"),
    "residuals": ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"),
}
_Z_BREAKS = (-2.0, -1.0, 1.0, 2.0)
_Z_LABELS = ("far below its prediction (z < -2)", "below", "as predicted", "above", "far above (z > 2)")
_CLASSES = 5

# QGIS holds only the C++ half of a post-processor, and silently skips one whose Python half was collected.
_waiting: list[Styler] = []


@dataclass(frozen=True)
class Look:
    """`field` is the attribute that colours a vector layer."""

    name: str
    ramp: str
    low: float
    high: float
    field: str = ""


class Styler(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, look: Look, hidden: bool) -> None:
        super().__init__()
        self.look, self.hidden = look, hidden

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        try:
            renderer = _raster_renderer if isinstance(layer, QgsRasterLayer) else _vector_renderer
            layer.setRenderer(renderer(layer, self.look))
            layer.triggerRepaint()
            if self.hidden:
                # Later versions of QGIS add the layer to the tree only after this call.
                QTimer.singleShot(0, partial(_untick, layer.id()))
        except Exception as error:
            if feedback is not None:
                feedback.pushWarning(f"{self.look.name} was loaded, but could not be styled: {error}")
        _waiting[:] = [styler for styler in _waiting if styler is not self]


def style_on_load(context: Any, destination: str, look: Look, hidden: bool, keep_name: bool) -> None:
    """QGIS loads layers in no fixed order, so all but the main result are `hidden`, lest they cover it."""
    if context.willLoadLayerOnCompletion(destination):
        details = context.layerToLoadOnCompletionDetails(destination)
        if not keep_name:
            details.name = look.name
        styler = Styler(look, hidden)
        _waiting.append(styler)
        details.setPostProcessor(styler)


def _untick(layer_id: str) -> None:
    node = QgsProject.instance().layerTreeRoot().findLayer(layer_id)
    if node is not None:
        node.setItemVisibilityChecked(False)


def _ramp(name: str) -> QgsGradientColorRamp:
    first, *between, last = (QColor(colour) for colour in _RAMPS[name])
    stops = [QgsGradientStop(index / (len(between) + 1), colour) for index, colour in enumerate(between, start=1)]
    return QgsGradientColorRamp(first, last, False, stops)


def _limits(look: Look) -> tuple[float, float, int]:
    """A range that is never empty, rounded outward, and the decimals that it needs."""
    low, high = (look.low, look.high) if look.low <= look.high else (0.0, 1.0)
    if low == high:
        high += abs(high) or 1.0
    decimals = max(2 - math.floor(math.log10(high - low)), 0)
    return math.floor(low * 10**decimals) / 10**decimals, math.ceil(high * 10**decimals) / 10**decimals, decimals


def _raster_renderer(layer: Any, look: Look) -> QgsSingleBandPseudoColorRenderer:
    low, high, decimals = _limits(look)
    colours = _RAMPS[look.ramp]
    values = [low + (high - low) * index / (len(colours) - 1) for index in range(len(colours))]
    function = QgsColorRampShader(low, high, _ramp(look.ramp))
    function.setColorRampItemList(
        [
            QgsColorRampShader.ColorRampItem(value, QColor(colours[index]), f"{value:.{decimals}f}")
            for index, value in enumerate(values)
        ]
    )
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(function)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    return renderer


def _vector_renderer(layer: Any, look: Look) -> QgsGraduatedSymbolRenderer:
    low, high, decimals = _limits(look)
    if look.ramp == "residuals":
        breaks, labels = [min(low, -3.0), *_Z_BREAKS, max(high, 3.0)], list(_Z_LABELS)
    else:
        breaks = [*(low + (high - low) * index / _CLASSES for index in range(_CLASSES)), high]
        labels = [f"{breaks[index]:.{decimals}f} to {breaks[index + 1]:.{decimals}f}" for index in range(_CLASSES)]
    ramp, ranges = _ramp(look.ramp), []
    for index, label in enumerate(labels):
        symbol = QgsSymbol.defaultSymbol(layer.geometryType())
        symbol.setColor(ramp.color(index / (len(labels) - 1)))
        ranges.append(QgsRendererRange(breaks[index], breaks[index + 1], symbol, label))
    renderer = QgsGraduatedSymbolRenderer(look.field, ranges)
    renderer.setSourceColorRamp(ramp)
    return renderer
