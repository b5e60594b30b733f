"""Suspect stations: what the list says of them, and their marks on the map."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsCoordinateTransform, QgsCsException, QgsPointXY, QgsProject
from qgis.gui import QgsMapCanvasItem
from qgis.PyQt.QtCore import QPointF, QRectF, Qt
from qgis.PyQt.QtGui import QColor, QFont, QFontMetricsF, QPainter, QPainterPath, QPen

from ..core.auto.fit import Fit
from ..core.data.observations import Observations
from ..core.products.comparison import suspects_of
from ..core.products.validation import Validation
from ..core.support.arrays import Array
from ..running.stations import Stations
from ..running.typed_text import coordinates_of
from .axes import ALERT, short

#: More than this many suspects would hide the map, and slow its panning. The worst are shown.
MOST_SHOWN, _MOST_LABELS = 300, 40
_REASONS = {
    "outlier": "unlike its neighbours",
    "negative": "negative",
    "stuck": "stuck sensor",
    "offset": "always too high or low",
    "erratic": "erratic",
    "early": "dated too early",
    "late": "dated too late",
}


@dataclass(frozen=True, eq=False)
class Readings:
    """The values at one place as the layer has them, before any totals: (rows, steps)."""

    steps: Sequence[str]
    values: Array

    @classmethod
    def at(cls, data: Observations, x: float, y: float) -> Readings:
        return cls(_step_labels(data), data.values[(data.x == x) & (data.y == y)])

    def agree_with(self, other: Readings) -> bool:
        """At the steps that both have, so that a filter on the time changes nothing."""
        _, ours, theirs = np.intersect1d(self.steps, other.steps, return_indices=True)
        if not len(ours):
            return bool(len(other.values))
        return np.array_equal(self.values[:, ours], other.values[:, theirs], equal_nan=True)


@dataclass(frozen=True)
class Station:
    """`key` names it for the LEAVE_OUT parameter. `row` and `step` place its value in the fit that found it."""

    key: str
    label: str
    name: str
    row: int
    step: int
    x: float
    y: float
    when: str
    observed: float
    expected: float
    reason: str
    step_label: str
    readings: Readings = field(compare=False)

    def is_edited(self, data: Observations) -> bool:
        """Whether `data`, as read, have another value for it, or no longer have it at its place."""
        return not self.readings.agree_with(Readings.at(data, self.x, self.y))

    def corrected(self, validation: Validation, read: Observations) -> Station | None:
        """With its value in a later fit, if that has it."""
        data, steps = validation.observations, _step_labels(validation.observations)
        rows = [row for row in range(len(data)) if self.key in (data.label(row), coordinates_of(data, row))]
        if not rows or self.step_label not in steps:
            return None
        row, step = rows[0], steps.index(self.step_label)
        moved = replace(self, row=row, step=step, x=float(data.x[row]), y=float(data.y[row]))
        return replace(
            moved,
            observed=float(data.values[row, step]),
            expected=float(validation.results["prediction"][row, step]),
            reason="corrected",
            readings=Readings.at(read, moved.x, moved.y),
        )


def suspect_stations(fit: Fit, validation: Validation, read: Stations) -> list[Station]:
    """Each with its worst finding, the worst first."""
    data, stations = validation.observations, {}
    namesakes = Counter(() if data.labels is None else map(str, data.labels))
    for suspect in suspects_of(fit, validation):
        row, label = suspect.row, data.label(suspect.row)
        if row not in stations:
            x, y = float(data.x[row]), float(data.y[row])
            stations[row] = Station(
                key=label if namesakes[label] == 1 and ";" not in label else coordinates_of(data, row),
                label=label,
                name=read.names.get(label, ""),
                row=row,
                step=suspect.first,
                x=x,
                y=y,
                when=suspect.when(data) or "",
                observed=suspect.observed,
                expected=suspect.expected,
                reason=_REASONS.get(suspect.reason, suspect.reason) + (", so dropped" if suspect.dropped else ""),
                step_label=_step_labels(data)[suspect.first],
                readings=Readings.at(read.data, x, y),
            )
    return list(stations.values())


def _step_labels(data: Observations) -> Sequence[str]:
    return [""] if data.steps is None else data.steps.labels


def on_canvas(station: Station, crs: QgsCoordinateReferenceSystem, canvas: Any) -> QgsPointXY | None:
    """None where the canvas's projection cannot show it."""
    transform = QgsCoordinateTransform(crs, canvas.mapSettings().destinationCrs(), QgsProject.instance())
    with suppress(QgsCsException):
        return transform.transform(QgsPointXY(station.x, station.y))
    return None


class Marks(QgsMapCanvasItem):
    """Rings and labels over the map. They are not a layer, so the project stays as it is."""

    _bounds = QRectF()

    def __init__(self, canvas: Any) -> None:
        super().__init__(canvas)
        self._canvas, self._crs = canvas, QgsCoordinateReferenceSystem()
        self.marks: list[tuple[Station, bool]] = []
        self.setZValue(50)

    def mark(self, suspects: Sequence[Station], left_out: Sequence[Station], crs: QgsCoordinateReferenceSystem) -> None:
        self.marks = [(station, True) for station in left_out] + [(one, False) for one in suspects[:MOST_SHOWN]]
        self._crs = crs
        self.updatePosition()
        self.update()

    def updatePosition(self) -> None:
        self.prepareGeometryChange()
        self._bounds = self._canvas.sceneRect()

    def boundingRect(self) -> Any:
        """It may change only after `prepareGeometryChange`, or the scene's index keeps the item once it is deleted."""
        return self._bounds

    def paint(self, painter: QPainter, option: Any = None, widget: Any = None) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        font = QFont(self._canvas.font())
        font.setBold(True)
        metrics = QFontMetricsF(font)
        taken: list[QRectF] = []
        radius, white = 0.65 * metrics.height(), QColor(255, 255, 255, 235)
        for station, is_left_out in self.marks:
            if (place := on_canvas(station, self._crs, self._canvas)) is None:
                continue
            centre, colour, ring = (
                self.toCanvasCoordinates(place),
                QColor("#555" if is_left_out else ALERT),
                QPainterPath(),
            )
            ring.addEllipse(centre, radius, radius)
            if is_left_out:
                ring.moveTo(centre + QPointF(-0.7 * radius, 0.7 * radius))
                ring.lineTo(centre + QPointF(0.7 * radius, -0.7 * radius))
            painter.strokePath(ring, QPen(white, 5))
            painter.strokePath(ring, QPen(colour, 2.2))
            verdict = "left out" if is_left_out else f"{short(station.observed)}, expected {short(station.expected)}"
            # The map beneath may be of another time.
            when = f", {station.when}" if station.when and not is_left_out else ""
            text = f"{station.name or station.label}{when}: {verdict}"
            box = metrics.boundingRect(text).adjusted(-5, -2, 5, 2)
            box.moveCenter(centre - QPointF(0, radius + 4 + box.height() / 2))
            if self.boundingRect().contains(centre):
                box.moveLeft(max(2.0, min(box.left(), self.boundingRect().right() - box.width() - 2)))
            if len(taken) < _MOST_LABELS and not any(box.intersects(other) for other in taken):
                taken.append(box)
                painter.setPen(QPen(colour, 1))
                painter.setBrush(white)
                painter.drawRoundedRect(box, 4, 4)
                painter.setFont(font)
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)
