"""QGIS's own dialog for an algorithm, with a likely value field, time field and station list already chosen."""

from __future__ import annotations

from typing import Any

from qgis import utils
from qgis.core import QgsProcessingContext, QgsProcessingUtils, QgsProject, QgsVectorLayer, QgsWkbTypes
from qgis.PyQt.QtCore import QObject, QTimer

from .arranging import arrange
from .recipes.buttons import add_recipe_buttons
from .requirements import load_requirements

_TYPING_PAUSE_MS = 300
_under_construction: list[str] = []


def preselecting_dialog(algorithm: Any) -> Any:
    """None leaves it to QGIS to make the dialog."""
    if _under_construction or utils.iface is None:
        return None
    import processing

    # The dialog's class differs between versions. This function knows it, but asks the algorithm first.
    _under_construction.append(algorithm.id())
    try:
        dialog = processing.createAlgorithmDialog(algorithm.id())
    finally:
        _under_construction.clear()
    boxes = getattr(dialog.mainWidget(), "wrappers", ())
    if "FIELD" in boxes:
        Preselection(dialog)
    if "INPUT" in boxes:
        arrange(dialog, algorithm)
    if boxes:
        add_recipe_buttons(dialog)
    return dialog


class Preselection(QObject):
    """Guesses whenever the layer changes, but never over fields that come from the history, a script or a file."""

    def __init__(self, dialog: Any) -> None:
        super().__init__(dialog)
        self._boxes, self._set_parameters = dialog.mainWidget().wrappers, dialog.setParameters
        self._context = QgsProcessingContext()
        self._context.setProject(QgsProject.instance())
        self._guessed_for: str | None = None
        self._guessed_time: list[str] = []
        self._guessed_list: str | None = None
        # The lists of fields are filled by the same signal, so the guess has to wait for them.
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._guess)
        self._boxes["INPUT"].widgetValueHasChanged.connect(lambda _: self._soon.start(0))
        self._boxes["TIME_FIELD"].widgetValueHasChanged.connect(lambda _: self._drop_guessed_parts())
        self._typed = QTimer(self)
        self._typed.setSingleShot(True)
        self._typed.timeout.connect(self._offer_fields_of_files)
        self._boxes["FILES"].widgetValueHasChanged.connect(lambda _: self._typed.start(_TYPING_PAUSE_MS))
        dialog.setParameters = self._take
        if _holds_stations(active := utils.iface.activeLayer()):
            self._boxes["INPUT"].setParameterValue(active.id(), self._context)
        elif _shown_stations() and not load_requirements():
            # After a run the active layer is the map.
            from .running.guessing import likely_input

            self._boxes["INPUT"].setParameterValue(likely_input(_shown_stations()).id(), self._context)
        self._guess()
        if "AT" in self._boxes:
            # QGIS offers the active layer here too, which holds the measurements.
            stations = (self._layer(), self._layer("STATION_LIST"))
            if others := [layer for layer in _shown_stations() if layer not in stations]:
                likeliest = min(others, key=lambda layer: not layer.isSpatial())
                self._boxes["AT"].setParameterValue(likeliest.id(), self._context)

    def _take(self, parameters: dict) -> None:
        # An empty value field is a choice too.
        has_fields = any(name in parameters for name in ("FIELD", "VALUE_NAME"))
        if has_fields:
            self._boxes["FIELD"].setParameterValue(None, self._context)
            self._set_time([])
            self._set_list(None)
        self._set_parameters(parameters)
        if not has_fields:
            self._guess()
        elif (layer := self._layer()) is not None:
            self._guessed_for = layer.source()

    def _layer(self, box: str = "INPUT") -> Any:
        given = self._boxes[box].parameterValue()
        if hasattr(given, "source") and not isinstance(given, QgsVectorLayer):
            given = given.source.staticValue()
        layer = QgsProcessingUtils.mapLayerFromString(given, self._context) if isinstance(given, str) else given
        return layer if isinstance(layer, QgsVectorLayer) else None

    def _offer_fields_of_files(self) -> None:
        """The boxes for fields need a layer, so one of the files stands for all."""
        if not (files := self._boxes["FILES"].parameterValue()) or load_requirements():
            return
        from .running.guessing import typical_file

        if not self._is_among_files(self._layer()):
            self._boxes["INPUT"].setParameterValue(typical_file(files), self._context)

    def _is_among_files(self, layer: Any) -> bool:
        from .running.arguments import is_among
        from .running.guessing import nearby_tables
        from .running.loaded_files import file_of

        files = self._boxes["FILES"].parameterValue()
        return bool(files) and layer is not None and is_among(file_of(layer), nearby_tables(files))

    def _guess(self) -> None:
        layer = self._layer()
        if layer is None or layer.source() == self._guessed_for or load_requirements():
            return
        from .running.guessing import likely_fields, likely_station_list

        self._guessed_for = layer.source()
        if not (is_among_files := self._is_among_files(layer)):
            self._boxes["FILES"].setParameterValue("", self._context)
        self._set_list(likely_station_list(layer, _shown_stations(), layer.source() if is_among_files else ""))
        value, time = likely_fields(layer, self._layer("STATION_LIST"))
        self._boxes["FIELD"].setParameterValue(value, self._context)
        # Part of the time may be in the files' names, where only the reader looks.
        self._set_time([] if is_among_files else time)

    def _set_list(self, stations: Any) -> None:
        """A list that the user chose stays."""
        chosen = self._layer("STATION_LIST")
        if chosen is None or chosen.id() == self._guessed_list:
            self._guessed_list = None if stations is None else stations.id()
            self._boxes["STATION_LIST"].setParameterValue(self._guessed_list, self._context)

    def _set_time(self, fields: list[str]) -> None:
        self._boxes["TIME_FIELD"].setParameterValue(next(iter(fields), None), self._context)
        self._boxes["TIME_PARTS"].setParameterValue(fields[1:], self._context)
        self._guessed_time = fields

    def _drop_guessed_parts(self) -> None:
        """The further fields are out of sight, and belong with the guess alone."""
        if self._guessed_time[1:] and self._boxes["TIME_FIELD"].parameterValue() != self._guessed_time[0]:
            self._boxes["TIME_PARTS"].setParameterValue([], self._context)
            self._guessed_time = []


def _shown_stations() -> list[Any]:
    shown = [node.layer() for node in QgsProject.instance().layerTreeRoot().findLayers()]
    return list(filter(_holds_stations, shown))


def _holds_stations(layer: Any) -> bool:
    kinds = (QgsWkbTypes.GeometryType.PointGeometry, QgsWkbTypes.GeometryType.NullGeometry)
    return isinstance(layer, QgsVectorLayer) and layer.geometryType() in kinds
