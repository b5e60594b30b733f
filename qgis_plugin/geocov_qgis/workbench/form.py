"""The boxes that say which data to study, and those that say what map to make of them."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qgis.core import QgsMapLayerProxyModel, QgsProcessing, QgsProcessingOutputLayerDefinition, QgsProject
from qgis.gui import QgsFieldComboBox, QgsFileWidget, QgsMapLayerComboBox
from qgis.PyQt.QtCore import QSignalBlocker, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QGridLayout, QLabel, QLineEdit, QSizePolicy, QWidget

from ..choices import choice_label
from ..core.job.option_table import OPTIONS
from ..core.support.narrowing import required
from ..running.guessing import likely_fields, likely_input, likely_station_list
from .fitting import Choices

_KIND = QgsMapLayerProxyModel.Filter


class DataForm(QWidget):
    changed = pyqtSignal()

    def __init__(self, active_layer: Any) -> None:
        super().__init__()
        self.layer, self.station_list = QgsMapLayerComboBox(), _optional_layer(_KIND.PointLayer | _KIND.NoGeometry)
        self.terrain, self.covariate = _optional_layer(_KIND.RasterLayer), _optional_layer(_KIND.RasterLayer)
        self.field, self.time, self.units = QgsFieldComboBox(), QgsFieldComboBox(), QLineEdit()
        self.aggregate, self.per = _choice("aggregate"), _choice("per")
        self.aggregate.insertItem(0, "", "")
        self.aggregate.setCurrentIndex(0)
        self.per.setCurrentIndex(self.per.findData("month"))
        self.layer.setFilters(_KIND.PointLayer | _KIND.NoGeometry)
        for box in (self.field, self.time):
            box.setAllowEmptyFieldName(True)
        boxes = {
            "Data": (self.layer, "Points, or a table of measurements"),
            "Value field": (self.field, "What was measured. Empty for a field for each date or station."),
            "Station list": (self.station_list, "Where the stations are, for a table without coordinates"),
            "Time field": (self.time, "For one row per place and time: a year, date or label"),
            "Combine by": (self.aggregate, "Before the fit: a total turns daily rain into monthly rain"),
            "Per": (self.per, "The period to combine the times over"),
            "Terrain": (self.terrain, "An elevation raster, if finer than the built-in relief"),
            "Covariate": (self.covariate, "Another raster that helps to explain the values, such as radar"),
            "Units": (self.units, "Of the values, such as mm or degC, if the field's name does not say"),
        }
        _in_two_columns(self, boxes)
        if offered := self._offered():
            self.layer.setLayer(active_layer if active_layer in offered else likely_input(offered))
        self._fields_of: str | None = None
        self._likely_time: list[str] = []
        self._take_layer()
        self.layer.layerChanged.connect(self._take_layer)
        for box in (self.station_list, self.terrain, self.covariate):
            box.layerChanged.connect(self._change)
        # The units are those of one field.
        self.field.fieldChanged.connect(self.units.clear)
        for box in (self.field, self.time):
            box.fieldChanged.connect(self._change)
        self.units.editingFinished.connect(self._change)
        for box in (self.aggregate, self.per):
            box.currentIndexChanged.connect(self._change)

    def choices(self) -> Choices | None:
        if _id(self.layer) != self._fields_of or not self._fields_of:
            return None
        # A year that was guessed together with a month and a day keeps them.
        time = list(filter(None, [self.time.currentField()]))
        time = self._likely_time if time == self._likely_time[:1] else time
        aggregate = self.aggregate.currentData()
        return Choices(
            layer=_id(self.layer),
            field=self.field.currentField(),
            time=tuple(time),
            units=self.units.text().strip(),
            station_list=_id(self.station_list),
            aggregate=aggregate,
            per=self.per.currentData() if aggregate else "",
            terrain=_id(self.terrain),
            covariate=_id(self.covariate),
        )

    def _offered(self) -> list[Any]:
        return [self.layer.layer(row) for row in range(self.layer.count())]

    def _change(self, *_: Any) -> None:
        self.per.setEnabled(bool(self.aggregate.currentData()))
        self.changed.emit()

    def _take_layer(self) -> None:
        if _id(self.layer) == self._fields_of:
            return
        layer, self._fields_of = self.layer.currentLayer(), _id(self.layer)
        stations = None if layer is None else likely_station_list(layer, self._offered())
        value, self._likely_time = (None, []) if layer is None else likely_fields(layer, stations)
        with QSignalBlocker(self):
            self.station_list.setLayer(stations)
            self.aggregate.setCurrentIndex(0)
            self.units.clear()
            for box, guess in ((self.field, value), (self.time, next(iter(self._likely_time), None))):
                box.setLayer(layer)
                box.setField(guess or "")
        self._change()


class MapForm(QWidget):
    """None of these changes the fit."""

    def __init__(self) -> None:
        super().__init__()
        self.mask_layer, self.file = _optional_layer(_KIND.PolygonLayer), QgsFileWidget()
        self.cell_size, self.steps = QLineEdit(), QLineEdit()
        self.file.setStorageMode(QgsFileWidget.StorageMode.SaveFile)
        self.file.setFilter("GeoTIFF (*.tif)")
        for box, default in ((self.cell_size, "auto"), (self.steps, "all"), (self.file.lineEdit(), "temporary")):
            box.setPlaceholderText(default)
        boxes = {
            "Mask": (self.mask_layer, "Polygons, outside which the map stays empty"),
            "Cell size": (self.cell_size, "Such as 2km or 0.05deg"),
            "Save as": (self.file, "A GeoTIFF. Its uncertainty and its style are saved beside it."),
            "Time steps": (self.steps, "Those to map, such as 2013-09 or 1991..2020"),
        }
        _in_two_columns(self, boxes)

    def parameters(self) -> dict[str, Any]:
        given = {"MASK": _id(self.mask_layer), "RESOLUTION": self.cell_size.text(), "STEPS": self.steps.text()}
        outputs = {
            "OUTPUT": self._path() or QgsProcessing.TEMPORARY_OUTPUT,
            "UNCERTAINTY": QgsProcessing.TEMPORARY_OUTPUT,
        }
        loaded = {name: QgsProcessingOutputLayerDefinition(to, QgsProject.instance()) for name, to in outputs.items()}
        return {name: value for name, value in given.items() if value} | loaded

    def _path(self) -> str:
        """A bare name goes beside the project, or else in the home folder, rather than wherever QGIS was started."""
        if not (typed := self.file.filePath().strip()):
            return ""
        path = Path(QgsProject.instance().homePath() or Path.home(), os.path.expanduser(typed))
        return str(path if path.suffix else path.with_suffix(".tif"))


def _optional_layer(kinds: Any) -> QgsMapLayerComboBox:
    box = QgsMapLayerComboBox()
    box.setFilters(kinds)
    box.setAllowEmptyLayer(True)
    box.setLayer(None)
    return box


def _id(box: QgsMapLayerComboBox) -> str:
    layer = box.currentLayer()
    return "" if layer is None else layer.id()


def _choice(name: str) -> QComboBox:
    box, option = QComboBox(), OPTIONS[name]
    for choice in option.choices or required(option.box).choices:
        box.addItem(choice_label(option.parameter, choice), choice)
    return box


def _in_two_columns(form: QWidget, boxes: Mapping[str, tuple[QWidget, str]]) -> None:
    """`boxes` are by title, each with its tooltip."""
    grid = QGridLayout(form)
    grid.setContentsMargins(0, 0, 0, 0)
    grid.setVerticalSpacing(3)
    for index, (title, (box, tooltip)) in enumerate(boxes.items()):
        label, (row, column) = QLabel(title), divmod(index, 2)
        label.setBuddy(box)
        box.setToolTip(tooltip)
        box.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        grid.addWidget(label, row, 2 * column)
        grid.addWidget(box, row, 2 * column + 1)
    grid.setColumnStretch(1, 3)
    grid.setColumnStretch(3, 2)
