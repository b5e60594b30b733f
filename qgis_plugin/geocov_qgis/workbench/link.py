"""Between the workbench and the map canvas: the selection, the marks on suspects, and zooming."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsProject,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ..core.support.arrays import Array
from .fitting import Trial
from .stations import Marks, Station, on_canvas

#: A zoom shows this share of the network's width, so that the station's neighbours stay in view.
_ZOOM_SHARE = 0.3


class CanvasLink(QObject):
    selection_changed = pyqtSignal()
    data_changed = pyqtSignal()

    def __init__(self, canvas: Any, parent: QObject) -> None:
        super().__init__(parent)
        self._canvas = canvas
        self._layer_ids: list[str] = []
        self._crs, self._extent = QgsCoordinateReferenceSystem(), QgsRectangle()
        self.marks = Marks(canvas)

    @property
    def layer(self) -> Any:
        """The one that places the stations. None once it has left the project."""
        return QgsProject.instance().mapLayer("".join(self._layer_ids[-1:]))

    def follow(self, *layer_ids: str) -> None:
        """The measurements, and then their station list if they have one."""
        for theirs, ours in self._signals():
            theirs.disconnect(ours)
        self._layer_ids = list(dict.fromkeys(filter(None, layer_ids)))
        for theirs, ours in self._signals():
            theirs.connect(ours)

    def selected_rows(self, trial: Trial) -> Array:
        selected = [] if self.layer is None else self.layer.selectedFeatureIds()
        return trial.feature_rows[np.isin(trial.feature_ids, selected)]

    def select(self, trial: Trial, rows: Sequence[int], add: bool = False) -> None:
        how = QgsVectorLayer.SelectBehavior.AddToSelection if add else QgsVectorLayer.SelectBehavior.SetSelection
        if self.layer is not None:
            self.layer.selectByIds(trial.feature_ids[np.isin(trial.feature_rows, rows)].tolist(), how)

    def mark(self, trial: Trial | None, left_out: Sequence[Station]) -> None:
        """A table has no CRS or extent, so they come from the last fit."""
        if trial is not None:
            data, self._crs = trial.validation.observations, QgsCoordinateReferenceSystem.fromWkt(trial.crs)
            self._extent = QgsRectangle(data.x.min(), data.y.min(), data.x.max(), data.y.max())
        self.marks.mark(trial.suspects if trial else [], left_out, self._crs)

    def zoom_to(self, station: Station) -> None:
        if (centre := on_canvas(station, self._crs, self._canvas)) is None:
            return
        onto = QgsCoordinateTransform(self._crs, self._canvas.mapSettings().destinationCrs(), QgsProject.instance())
        try:
            whole = onto.transformBoundingBox(self._extent)
        except QgsCsException:
            whole = self._canvas.extent()
        side = _ZOOM_SHARE * max(whole.width(), whole.height())
        self._canvas.setExtent(QgsRectangle.fromCenterAndSize(centre, side, side))
        self._canvas.refresh()

    def remove(self) -> None:
        self.follow()
        self._canvas.scene().removeItem(self.marks)

    def _signals(self) -> list[tuple[Any, Any]]:
        layers = [one for one in map(QgsProject.instance().mapLayer, self._layer_ids) if one is not None]
        edits = ("dataChanged", "layerModified", "subsetStringChanged", "crsChanged")
        return [
            *((layer.selectionChanged, self._selected) for layer in layers),
            *((getattr(layer, name), self._edited) for layer in layers for name in edits),
        ]

    def _selected(self, *_: Any) -> None:
        self.selection_changed.emit()

    def _edited(self) -> None:
        self.data_changed.emit()
