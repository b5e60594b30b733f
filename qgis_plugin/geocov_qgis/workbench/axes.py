"""A small chart drawn by Qt, in the theme's colours. Not every QGIS has matplotlib."""

from __future__ import annotations

import math
from typing import Any

from qgis.PyQt.QtCore import QPointF, QRectF, QSize, Qt
from qgis.PyQt.QtGui import QColor, QFont, QFontMetricsF, QPainter, QPen
from qgis.PyQt.QtWidgets import QSizePolicy, QWidget

from ..core.support.narrowing import required

ALERT = "#d7191c"
_ALIGN = Qt.AlignmentFlag


def short(number: float | None) -> str:
    """About three digits, without an exponent for everyday sizes."""
    if number is None or not math.isfinite(number):
        return "–"
    return f"{number:,.0f}" if 100 <= abs(number) < 1e7 else f"{number:.3g}"


def ticks(low: float, high: float, most: float) -> list[float]:
    """Round numbers between the limits."""
    rough = (high - low) / max(most, 2)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


class Axes(QWidget):
    """A subclass sets `limits` and the captions, and implements `draw`. Without limits it shows `message`."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.title, self.message, self.x_caption, self.y_caption = title, "", "", ""
        self.limits: tuple[float, float, float, float] | None = None
        self.area = QRectF(0, 0, 1, 1)
        self.setAccessibleName(title)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def sizeHint(self) -> QSize:
        return QSize(20, 18) * self.fontMetrics().height()

    def minimumSizeHint(self) -> QSize:
        return QSize(15, 10) * self.fontMetrics().height()

    def show_message(self, message: str) -> None:
        self.limits, self.message = None, message
        self.update()

    def ink(self, strength: float = 1.0) -> QColor:
        colour = QColor(self.palette().text().color())
        colour.setAlphaF(strength)
        return colour

    def pixels(self, x: Any, y: Any) -> tuple[Any, Any]:
        """For numbers or arrays."""
        left, right, bottom, top = required(self.limits)
        across, up = (x - left) / (right - left), (y - bottom) / (top - bottom)
        return self.area.left() + across * self.area.width(), self.area.bottom() - up * self.area.height()

    def points(self, x: Any, y: Any) -> list[QPointF]:
        return [QPointF(*place) for place in zip(*(axis.tolist() for axis in self.pixels(x, y)), strict=True)]

    def draw(self, painter: QPainter) -> None:
        raise NotImplementedError

    def paintEvent(self, event: Any) -> None:
        with QPainter(self) as painter:
            self.paint(painter, self.title)

    def paint(self, painter: QPainter, title: str) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(self.ink(0.2))
        painter.setBrush(self.palette().base())
        painter.drawRoundedRect(QRectF(self.rect()).adjusted(0.5, 0.5, -0.5, -0.5), 3, 3)
        line, bold, small = self.fontMetrics().height(), QFont(self.font()), QFont(self.font())
        bold.setBold(True)
        small.setPointSizeF(0.88 * self.fontInfo().pointSizeF())
        painter.setFont(bold)
        painter.setPen(self.ink())
        title = painter.fontMetrics().elidedText(title, Qt.TextElideMode.ElideRight, self.width() - line)
        painter.drawText(QPointF(0.6 * line, 1.25 * line), title)
        painter.setFont(small)
        if self.limits is None:
            painter.setPen(self.ink(0.6))
            room = QRectF(self.rect()).adjusted(line, line, -line, -line)
            painter.drawText(room, int(_ALIGN.AlignCenter) | int(Qt.TextFlag.TextWordWrap), self.message)
            return
        self._draw_frame(painter, QFontMetricsF(small), *self.limits)
        painter.setClipRect(self.area.adjusted(-5, -5, 5, 5))
        self.draw(painter)

    def _draw_frame(self, painter: QPainter, font: QFontMetricsF, *limits: float) -> None:
        left, right, bottom, top = limits
        line = font.height()
        levels = {level: f"{level:,.8g}" for level in ticks(bottom, top, self.height() / line / 3)}
        margin = 2.1 * line + max(map(font.horizontalAdvance, levels.values()), default=0)
        self.area = area = QRectF(self.rect()).adjusted(margin, 2.4 * line, -line, -3 * line)
        widest = max(font.horizontalAdvance(f"{edge:,.8g}") for edge in ticks(left, right, 8))
        for level, text in levels.items():
            y = self.pixels(left, level)[1]
            self._rule(painter, QPointF(area.left(), y), QPointF(area.right(), y))
            painter.drawText(QRectF(0, y - line / 2, area.left() - 5, line), _ALIGN.AlignRight, text)
        for level in ticks(left, right, min(area.width() / (widest + line), 8)):
            x = self.pixels(level, bottom)[0]
            self._rule(painter, QPointF(x, area.top()), QPointF(x, area.bottom()))
            painter.drawText(QRectF(x - 60, area.bottom() + 4, 120, line), _ALIGN.AlignHCenter, f"{level:,.8g}")
        painter.setPen(QPen(self.ink(0.45), 1))
        painter.drawPolyline(area.topLeft(), area.bottomLeft(), area.bottomRight())
        painter.setPen(self.ink(0.85))
        elide = Qt.TextElideMode.ElideRight
        caption = QRectF(area.left(), area.bottom() + 1.5 * line, area.width(), line)
        painter.drawText(caption, _ALIGN.AlignCenter, font.elidedText(self.x_caption, elide, area.width()))
        painter.save()
        painter.translate(0.45 * line, area.bottom())
        painter.rotate(-90)
        caption = QRectF(0, 0, area.height(), line)
        painter.drawText(caption, _ALIGN.AlignCenter, font.elidedText(self.y_caption, elide, area.height()))
        painter.restore()

    def _rule(self, painter: QPainter, start: QPointF, end: QPointF) -> None:
        """Leaves the pen ready for the rule's label."""
        painter.setPen(QPen(self.ink(0.08), 1))
        painter.drawLine(start, end)
        painter.setPen(self.ink(0.7))
