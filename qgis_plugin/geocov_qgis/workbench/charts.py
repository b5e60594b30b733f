"""The variogram with its fitted curves, and measured against predicted values."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QPointF, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QPainter, QPen, QPolygonF
from qgis.PyQt.QtWidgets import QToolTip

from ..core.job.option_table import METHODS
from ..core.products.comparison import FittedVariogram
from ..core.products.validation import Validation
from ..core.support.arrays import Array
from .axes import ALERT, Axes, short

_COLOURS = (
    "#0072b2 #56b4e9 #e69f00 #009e73 #d55e00 #8c6bb1 #a6761d #17a2b8 #cc79a7 #7f9a1e #e7298a #6a51a3 #b15928 #1b7f79 "
    "#f28e2b #5b7db1 #7f7f7f"
)
_MOST_DOTS = 4000
_REACH_PIXELS = 8


def colour_of(method: str) -> QColor:
    colours = _COLOURS.split()
    return QColor(colours[METHODS.index(method) % len(colours)])


class VariogramChart(Axes):
    def __init__(self) -> None:
        super().__init__("Variogram")
        self.curves: dict[str, FittedVariogram] = {}
        self._chosen, self._unit = "", 1.0
        self._apart: list[str] = []

    def show_fits(self, fits: Mapping[str, FittedVariogram | None], chosen: str, is_metric: bool) -> None:
        """The dots are those of the `chosen` method."""
        if (main := fits[chosen]) is None:
            self.curves = {}
            self.show_message("These values do not vary, or too few pairs of stations share a time.")
            return
        self.curves = {method: fit for method, fit in fits.items() if fit is not None and fit.scale == main.scale}
        self._chosen, self._apart = chosen, [method for method in fits if method not in self.curves]
        reach = float(main.distances[-1])
        self._unit, unit = (1000.0, "km") if is_metric and reach >= 2000 else (1.0, "m" if is_metric else "map units")
        dots = float(main.lags.values.max())
        # One wild curve must not flatten the rest.
        top = max(dots, *(min(float(fit.curve.max()), 2 * dots) for fit in self.curves.values()))
        self.limits = (0.0, reach / self._unit, 0.0, 1.08 * top or 1.0)
        self.x_caption, self.y_caption = f"Distance ({unit})", "Semivariance" + ", transformed" * main.is_transformed
        self.update()

    def draw(self, painter: QPainter) -> None:
        for method in sorted(self.curves, key=self._chosen.__eq__):
            fit = self.curves[method]
            painter.setPen(QPen(colour_of(method), 3 if method == self._chosen else 1.4))
            painter.drawPolyline(QPolygonF(self.points(fit.distances / self._unit, fit.curve)))
        lags = self.curves[self._chosen].lags
        painter.setPen(QPen(self.palette().base().color(), 1))
        painter.setBrush(self.ink(0.8))
        radii = 2 + 2.5 * np.sqrt(lags.pairs / lags.pairs.max())
        for point, radius in zip(self.points(lags.lags / self._unit, lags.values), radii.tolist(), strict=True):
            painter.drawEllipse(point, radius, radius)
        if self._apart:
            painter.setPen(self.ink(0.6))
            corner = Qt.AlignmentFlag.AlignBottom | Qt.AlignmentFlag.AlignRight
            painter.drawText(self.area.adjusted(0, 0, -4, -4), corner, f"On another scale: {', '.join(self._apart)}")


class AgreementChart(Axes):
    """A dot for each held-out value. A click or a dragged box picks stations; with Shift or Ctrl, more of them."""

    #: The stations' rows, and whether to add them to the selection.
    picked = pyqtSignal(list, bool)

    def __init__(self) -> None:
        super().__init__("Measured against predicted")
        self.rows = self._steps = self.selected = self._suspects = np.empty(0, dtype=int)
        self.measured = self.predicted = np.empty(0)
        self._data: Any = None
        self._box: QRectF | None = None
        self.setMouseTracking(True)
        self.setCursor(Qt.CursorShape.CrossCursor)

    def show_values(self, validation: Validation, suspects: Sequence[tuple[int, int]]) -> None:
        """`suspects` holds the row and step of each value to ring."""
        self._data = data = validation.observations
        self.rows, self._steps = cells = np.nonzero(np.isfinite(validation.results["prediction"] + data.values))
        self.measured, self.predicted = data.values[cells], validation.results["prediction"][cells]
        if not len(self.rows):
            self.show_message("These values do not vary, so there is nothing to predict.")
            return
        ringed = np.zeros(data.values.shape, dtype=bool)
        for cell in suspects:
            ringed[cell] = True
        self._suspects = np.flatnonzero(ringed[cells])
        low, high = (float(edge(np.r_[self.measured, self.predicted])) for edge in (np.min, np.max))
        margin = 0.05 * (high - low) or 1.0
        self.limits = (low - margin, high + margin, low - margin, high + margin)
        units = f" ({data.units})" if data.units else ""
        self.x_caption, self.y_caption = f"Predicted from the others{units}", f"Measured{units}"
        self.update()

    def select(self, rows: Array) -> None:
        self.selected = np.flatnonzero(np.isin(self.rows, rows))
        self.update()

    def draw(self, painter: QPainter) -> None:
        painter.setPen(QPen(self.ink(0.5), 1, Qt.PenStyle.DashLine))
        painter.drawLine(self.area.bottomLeft(), self.area.topRight())
        crowded, none = len(self.rows) > 1000, QPen(Qt.PenStyle.NoPen)
        plain = QColor(44, 114, 178, 70 if crowded else 140)
        self._dots(painter, np.arange(len(self.rows)), 1.8 if crowded else 2.7, none, plain)
        self._dots(painter, self._suspects, 2.7, none, QColor(ALERT))
        self._dots(painter, self._suspects, 6.5, QPen(QColor(ALERT), 1.6), QColor(0, 0, 0, 0))
        self._dots(painter, self.selected, 3.6, QPen(QColor("#333"), 1), QColor("#ffe600"))
        if self._box is not None:
            painter.setPen(QPen(self.ink(0.6), 1, Qt.PenStyle.DotLine))
            painter.setBrush(self.ink(0.06))
            painter.drawRect(self._box.normalized())

    def mousePressEvent(self, event: Any) -> None:
        if self.limits is not None and event.button() == Qt.MouseButton.LeftButton:
            self._box = QRectF(QPointF(event.pos()), QPointF(event.pos()))

    def mouseMoveEvent(self, event: Any) -> None:
        if self._box is not None:
            self._box.setBottomRight(QPointF(event.pos()))
            self.update()
        elif self.limits is not None and len(self.rows) < 200_000:
            text = "".join(map(self._described, self._nearest(event.pos())))
            QToolTip.showText(self.mapToGlobal(event.pos()), text, self)

    def mouseReleaseEvent(self, event: Any) -> None:
        started, self._box = self._box, None
        if started is None or self.limits is None:
            return
        box = QRectF(started.topLeft(), QPointF(event.pos())).normalized()
        if max(box.width(), box.height()) < 4:
            dots = self._nearest(event.pos())
        else:
            x, y = self.pixels(self.predicted, self.measured)
            dots = np.flatnonzero((x >= box.left()) & (x <= box.right()) & (y >= box.top()) & (y <= box.bottom()))
        adding = Qt.KeyboardModifier.ShiftModifier | Qt.KeyboardModifier.ControlModifier
        self.picked.emit(np.unique(self.rows[dots]).tolist(), bool(event.modifiers() & adding))
        self.update()

    def _dots(self, painter: QPainter, dots: Array, radius: float, pen: QPen, fill: QColor) -> None:
        painter.setPen(pen)
        painter.setBrush(fill)
        if len(dots) > _MOST_DOTS:
            # One dot for each patch of a few pixels keeps every stray value in sight, and the window quick.
            x, y = (axis.astype(int) // 2 for axis in self.pixels(self.predicted[dots], self.measured[dots]))
            patches = np.full((self.width() // 2 + 1, self.height() // 2 + 1), -1)
            patches[x, y] = dots
            dots = patches[patches >= 0]
        for point in self.points(self.predicted[dots], self.measured[dots]):
            painter.drawEllipse(point, radius, radius)

    def _nearest(self, position: Any) -> Array:
        """One dot, or none if all are out of reach."""
        x, y = self.pixels(self.predicted, self.measured)
        distances = np.hypot(x - position.x(), y - position.y())
        nearest = np.argmin(distances, keepdims=True)
        return nearest[distances[nearest] <= _REACH_PIXELS]

    def _described(self, dot: int) -> str:
        when = "" if self._data.steps is None else f", {self._data.steps.labels[self._steps[dot]]}"
        title = html.escape(self._data.label(self.rows[dot]) + when)
        return f"<b>{title}</b><br>measured {short(self.measured[dot])}, predicted {short(self.predicted[dot])}"
