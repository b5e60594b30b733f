"""A print layout of one result, with title, legend and scale bar. Lengths are in millimetres."""

from __future__ import annotations

from itertools import count
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsDateTimeRange,
    QgsExpression,
    QgsLayoutItemLabel,
    QgsLayoutItemLegend,
    QgsLayoutItemMap,
    QgsLayoutItemScaleBar,
    QgsLayoutSize,
    QgsLegendRenderer,
    QgsLegendStyle,
    QgsMapLayerLegendUtils,
    QgsMapLayerStyle,
    QgsPrintLayout,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsScaleBarSettings,
    QgsTextFormat,
    QgsUnitTypes,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QRectF, Qt
from qgis.PyQt.QtGui import QFont

from .look import Caption, caption_of
from .renderers import moment
from .slider import has_heading, is_led, shown_step

_SHORT_SIDE, _LONG_SIDE, _MARGIN, _GAP = 210, 297, 12, 4
_TITLE, _REMARK, _LEGEND, _SCALE = 16, 7, 52, 14
#: Over more degrees of longitude than this, no one scale holds.
_WIDEST_SCALED = 90
_MOST_OTHER_SYMBOLS = 6


def open_layout(iface: Any) -> None:
    """Of the active layer if it is one of geocov's maps, and otherwise of the topmost that is shown."""
    canvas = iface.mapCanvas()
    for layer in (iface.activeLayer(), *QgsProject.instance().layerTreeRoot().checkedLayers()):
        if (caption := caption_of(layer)) is not None and not _is_contours(layer):
            step = shown_step(layer, caption, canvas) if caption.steps else None
            if caption.steps and step is None:
                iface.messageBar().pushInfo("geocov", "This layer has no map at this time. Move the time slider.")
            else:
                iface.openLayoutDesigner(_layout(layer, caption, step))
            return
    iface.messageBar().pushInfo("geocov", "Make a map first, or click one of geocov's maps in the Layers panel.")


def _is_contours(layer: Any) -> bool:
    return isinstance(layer, QgsVectorLayer) and layer.geometryType() == QgsWkbTypes.GeometryType.LineGeometry


def _layout(layer: Any, caption: Caption, step: int | None) -> QgsPrintLayout:
    project = QgsProject.instance()
    layout, manager = QgsPrintLayout(project), project.layoutManager()
    layout.initializeDefaults()
    title = layer.name() if step is None else caption.title(step)
    names = (title if number == 1 else f"{title} {number}" for number in count(1))
    layout.setName(next(name for name in names if manager.layoutByName(name) is None))
    crs = _map_crs(layer)
    extent = QgsCoordinateTransform(layer.crs(), crs, project).transformBoundingBox(layer.extent())
    extent = extent.buffered(0.02 * max(extent.width(), extent.height()) or 1)
    width, height = (_LONG_SIDE, _SHORT_SIDE) if extent.width() > 0.8 * extent.height() else (_SHORT_SIDE, _LONG_SIDE)
    layout.pageCollection().page(0).setPageSize(QgsLayoutSize(width, height))
    # A rerun to the same file renames the layer, and the title has to follow.
    live = f"[% layer_property({QgsExpression.quotedString(layer.id())}, 'name') %]"
    text = live if step is None else title.replace("[%", "[ %")
    _add_label(layout, text, 16, QRectF(_MARGIN, _MARGIN - 4, width - 2 * _MARGIN, _TITLE), True)
    top = _MARGIN - 4 + _TITLE
    if caption.remark:
        _add_label(layout, caption.remark, 11, QRectF(_MARGIN, top, width - 2 * _MARGIN, _REMARK), False)
        top += _REMARK
    room = width - 2 * _MARGIN - _GAP - _LEGEND, height - top - _MARGIN - _SCALE
    scale = min(room[0] / extent.width(), room[1] / extent.height())
    frame = QRectF(_MARGIN, top, max(scale * extent.width(), 60), max(scale * extent.height(), 40))
    picture = _add_map(layout, layer, caption, crs, extent, frame)
    if step is not None:
        _hold_step(picture, layer, caption, step)
    _add_legend(layout, picture, layer, QRectF(frame.right() + _GAP, top, _LEGEND, room[1]))
    if not crs.isGeographic():
        _add_scale_bar(layout, picture, QRectF(_MARGIN, frame.bottom() + 2, frame.width() / 3, _SCALE))
    manager.addLayout(layout)
    return layout


def _map_crs(layer: Any) -> QgsCoordinateReferenceSystem:
    """The layer's, unless that would stretch the map and falsify its scale bar."""
    crs, degrees = layer.crs(), QgsCoordinateReferenceSystem("EPSG:4326")
    if not crs.isGeographic() and "+proj=merc" not in crs.toProj():
        return crs
    box = layer.extent()
    if not crs.isGeographic():
        box = QgsCoordinateTransform(crs, degrees, QgsProject.instance()).transformBoundingBox(box)
    if box.width() > _WIDEST_SCALED:
        return crs if crs.isGeographic() else degrees
    centre = f"+lat_0={box.center().y():.2f} +lon_0={box.center().x():.2f}"
    return QgsCoordinateReferenceSystem.fromProj(f"+proj=laea {centre} +datum=WGS84 +units=m")


def _place(layout: QgsPrintLayout, item: Any, name: str, box: QRectF) -> Any:
    item.setId(name)
    layout.addLayoutItem(item)
    item.attemptSetSceneRect(box)
    return item


def _add_label(layout: QgsPrintLayout, text: str, size: int, box: QRectF, is_title: bool) -> None:
    label, font = _place(layout, QgsLayoutItemLabel(layout), "Title" if is_title else "Remark", box), QFont()
    font.setPointSize(size)
    font.setBold(is_title)
    label.setText(text)
    label.setVAlign(Qt.AlignmentFlag.AlignVCenter if is_title else Qt.AlignmentFlag.AlignTop)
    if hasattr(label, "setTextFormat"):
        label.setTextFormat(QgsTextFormat.fromQFont(font))
    else:
        label.setFont(font)


def _add_map(
    layout: QgsPrintLayout, layer: Any, own: Caption, crs: Any, extent: QgsRectangle, box: QRectF
) -> QgsLayoutItemMap:
    """With what the canvas shows, but for other maps, of which the title and the legend would not be true."""
    root = QgsProject.instance().layerTreeRoot()

    def belongs(other: Any) -> bool:
        caption = caption_of(other)
        return caption is None or (_is_contours(other) and caption == own.of_contours())

    shown = root.checkedLayers()
    layers = [one for one in root.layerOrder() if one is layer or (one in shown and belongs(one))]
    # Nothing opaque may lie over the map.
    above = layers[: layers.index(layer)] if layer in layers else []
    layers = [one for one in layers if one not in above or isinstance(one, QgsVectorLayer)]
    picture = _place(layout, QgsLayoutItemMap(layout), "Map", box)
    picture.setCrs(crs)
    picture.setLayers(layers)
    picture.setKeepLayerSet(True)
    picture.setFrameEnabled(True)
    picture.zoomToExtent(extent)
    return picture


def _hold_step(picture: QgsLayoutItemMap, layer: Any, caption: Caption, step: int) -> None:
    """The page keeps the step that its title names, wherever the slider goes."""
    follows = bool(caption.periods) and layer.temporalProperties().isActive()
    if follows:
        start, end = caption.periods[step]
        picture.setIsTemporal(True)
        picture.setTemporalRange(QgsDateTimeRange(moment(start), moment(end), True, False))
    if isinstance(layer, QgsRasterLayer) and (is_led(layer) or not follows):
        style = QgsMapLayerStyle()
        style.readFromLayer(layer)
        picture.setKeepLayerStyles(True)
        picture.setLayerStyleOverrides({layer.id(): style.xmlData()})


def _add_legend(layout: QgsPrintLayout, picture: QgsLayoutItemMap, layer: Any, box: QRectF) -> None:
    legend = _place(layout, QgsLayoutItemLegend(layout), "Legend", box)
    legend.setLinkedMap(picture)
    legend.setAutoUpdateModel(False)
    root = legend.model().rootGroup()
    root.removeAllChildren()
    classes = root.addLayer(layer)
    # The title says what the layer's name and heading do.
    QgsLegendRenderer.setNodeLegendStyle(classes, QgsLegendStyle.Style.Hidden)
    if has_heading(layer):
        QgsMapLayerLegendUtils.setLegendNodeUserLabel(classes, 0, " ")
    legend.model().refreshLayerLegend(classes)
    for other in picture.layers():
        renderer = other.renderer() if isinstance(other, QgsVectorLayer) and caption_of(other) is None else None
        if renderer is not None and len(renderer.legendSymbolItems()) <= _MOST_OTHER_SYMBOLS:
            root.addLayer(other)
    legend.setBackgroundEnabled(False)
    legend.updateLegend()


def _add_scale_bar(layout: QgsPrintLayout, picture: QgsLayoutItemMap, box: QRectF) -> None:
    bar = _place(layout, QgsLayoutItemScaleBar(layout), "Scale bar", box)
    bar.setStyle("Single Box")
    bar.setLinkedMap(picture)
    if picture.crs().isValid():
        bar.applyDefaultSize(bar.guessUnits())
    else:
        bar.applyDefaultSize(QgsUnitTypes.DistanceUnit.DistanceUnknownUnit)
    bar.setNumberOfSegmentsLeft(0)
    # By default it is a share of the map's width, and under a narrow map its numbers run together.
    bar.setSegmentSizeMode(QgsScaleBarSettings.SegmentSizeMode.SegmentSizeFitWidth)
    bar.setMinimumBarWidth(30)
    bar.setMaximumBarWidth(65)
    bar.setHeight(2)
    bar.update()
