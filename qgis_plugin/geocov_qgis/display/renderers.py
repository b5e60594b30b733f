"""Symbols, labels and times for a loaded layer."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from qgis.core import (
    Qgis,
    QgsColorRampShader,
    QgsDateTimeRange,
    QgsExpression,
    QgsGraduatedSymbolRenderer,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsPalLayerSettings,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRendererRange,
    QgsRuleBasedRenderer,
    QgsSingleBandPseudoColorRenderer,
    QgsSymbol,
    QgsTextFormat,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime
from qgis.PyQt.QtGui import QColor

from .look import Look, Period

#: Bands can follow the Temporal Controller from QGIS 3.38 on.
PER_BAND = getattr(getattr(Qgis, "RasterTemporalMode", None), "FixedRangePerBand", None)
#: A graduated renderer cannot save an infinite limit.
_FAR = 1e30
#: QGIS takes the symbols from a style file, but not the layer's own time filter. As text, no time zone interferes.
_IN_FRAME = " AND ".join(
    f"format_date({earlier}, 'yyyy-MM-dd hh:mm:ss') < format_date({later}, 'yyyy-MM-dd hh:mm:ss')"
    for earlier, later in (('"start"', "@map_end_time"), ("@map_start_time", '"end"'))
)
_Z_COLOURS = ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b")
_Z_CLASSES = {
    "far below its prediction (z < -2)": '"z_score" < -2',
    "below": '"z_score" >= -2 AND "z_score" < -1',
    "as predicted": 'coalesce(abs("z_score"), 0) <= 1',
    "above": '"z_score" > 1 AND "z_score" <= 2',
    "far above (z > 2)": '"z_score" > 2',
}


def apply_look(layer: Any, look: Look) -> None:
    if isinstance(layer, QgsRasterLayer):
        _style_raster(layer, look)
    elif look.kind:
        {"classes": _style_classes, "contours": _style_contours, "residuals": _style_residuals}[look.kind](layer, look)
    if look.caption.quantity:
        look.caption.keep_in(layer)
        set_time(layer, look.caption.periods)
    layer.triggerRepaint()


def moment(when: datetime) -> QDateTime:
    """In UTC, as the Temporal Controller counts."""
    day, clock = QDate(when.year, when.month, when.day), QTime(when.hour, when.minute, when.second)
    return QDateTime(day, clock, Qt.TimeSpec.UTC)


def set_time(layer: Any, periods: Sequence[Period]) -> None:
    time = layer.temporalProperties()
    ranges = [QgsDateTimeRange(moment(start), moment(end), True, False) for start, end in periods]
    if ranges and not isinstance(layer, QgsRasterLayer):
        time.setMode(Qgis.VectorTemporalMode.FeatureDateTimeStartAndEndFromFields)
        time.setLimitMode(Qgis.VectorTemporalLimitMode.IncludeBeginExcludeEnd)
        time.setStartField("start")
        time.setEndField("end")
    elif ranges and PER_BAND is not None:
        time.setMode(PER_BAND)
        time.setFixedRangePerBand(dict(enumerate(ranges, start=1)))
    elif ranges:
        # Within this range, slider.py chooses the band.
        time.setFixedTemporalRange(QgsDateTimeRange(ranges[0].begin(), ranges[-1].end(), True, False))
    time.setIsActive(bool(ranges))


def _style_raster(layer: Any, look: Look) -> None:
    items = [QgsColorRampShader.ColorRampItem(one.high, QColor.fromRgbF(*one.colour), one.label) for one in look.shades]
    low, high = look.shades[0].high, look.shades[-1].low
    low, high = (low, high) if low <= high else (0.0, 1.0)
    function = QgsColorRampShader(low, high, None, QgsColorRampShader.Type.Discrete)
    function.setColorRampItemList(items)
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(function)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    layer.setRenderer(renderer)


def _style_classes(layer: Any, look: Look) -> None:
    ranges = []
    for shade in look.shades:
        symbol = QgsSymbol.defaultSymbol(layer.geometryType())
        symbol.setColor(QColor.fromRgbF(*shade.colour))
        ranges.append(QgsRendererRange(max(shade.low, -_FAR), min(shade.high, _FAR), symbol, shade.label))
    if not look.first_step:
        layer.setRenderer(QgsGraduatedSymbolRenderer(look.field, ranges))
        return
    _set_rules(layer, [(*_one_step(look), None)])
    step, value = layer.renderer().rootRule().children()[0], QgsExpression.quotedColumnRef(look.field)
    for one in ranges:
        condition = f"{value} > {one.lowerValue()!r} AND {value} <= {one.upperValue()!r}"
        step.appendChild(QgsRuleBasedRenderer.Rule(one.symbol().clone(), 0, 0, condition, one.label()))
    layer.setRenderer(layer.renderer().clone())


def _one_step(look: Look) -> tuple[str, str]:
    """A rule's label and condition. Without one, the last step's features would hide all others, unannounced."""
    if look.caption.periods:
        label = f"{look.caption.steps[0]}, or the time slider's step"
        return label, f"if(@map_start_time IS NULL, {look.first_step}, {_IN_FRAME})"
    return (look.caption.steps[0], look.first_step) if look.first_step else (look.caption.title(), "TRUE")


def _style_residuals(layer: Any, look: Look) -> None:
    rules = [
        (label, condition, QgsMarkerSymbol.createSimple({"color": colour, "size": "2.2"}))
        for (label, condition), colour in zip(_Z_CLASSES.items(), _Z_COLOURS, strict=True)
    ]
    ring = {"color": "0,0,0,0", "outline_color": "#d7191c", "outline_width": "0.7", "size": "5.5"}
    _set_rules(layer, [*rules, ("suspect", '"suspect" = 1', QgsMarkerSymbol.createSimple(ring))])
    known_as = ", ".join(f'"{field}"' for field in ("name", "station") if field in layer.fields().names())
    station = f"coalesce({known_as}) || ': ' || " if known_as else ""
    decimals = look.decimals
    text = f'{station}round("observed", {decimals}) || \', expected \' || round("prediction", {decimals})'
    _set_labels(layer, f'CASE WHEN "suspect" = 1 THEN {text} END', "#a50f15", "AroundPoint", distance=3)


def _style_contours(layer: Any, look: Look) -> None:
    label, shown = _one_step(look)
    _set_rules(layer, [(label, shown, QgsLineSymbol.createSimple({"color": "#404040", "width": "0.18"}))])
    _set_labels(layer, f'CASE WHEN {shown} THEN "level" END', "#303030", "Line", size=7)


def _set_rules(layer: Any, rules: list[tuple[str, str, Any]]) -> None:
    root = QgsRuleBasedRenderer.Rule(None)
    for label, condition, symbol in rules:
        root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, condition, label))
    layer.setRenderer(QgsRuleBasedRenderer(root))


def _set_labels(layer: Any, expression: str, colour: str, placement: str, size: float = 9, distance: float = 0) -> None:
    text, settings = QgsTextFormat(), QgsPalLayerSettings()
    text.setSize(size)
    text.setColor(QColor(colour))
    text.buffer().setEnabled(True)
    text.buffer().setSize(0.6)
    settings.setFormat(text)
    settings.fieldName, settings.isExpression, settings.dist = expression, True, distance
    settings.placement = getattr(QgsPalLayerSettings.Placement, placement)
    layer.setLabeling(QgsVectorLayerSimpleLabeling(settings))
    layer.setLabelsEnabled(True)
