"""The two charts as one picture, with the key that the table of methods gives them on the screen."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import QPointF, QRect, QSize
from qgis.PyQt.QtGui import QImage, QPainter, QPen
from qgis.PyQt.QtSvg import QSvgGenerator

from ..core.support.errors import GeocovError
from ..core.support.files import check_writable, replacing
from .charts import AgreementChart, VariogramChart, colour_of

FORMATS = "PNG (*.png);;SVG (*.svg)"
#: A chart's size in lines of text, and a PNG's pixels for each on the screen.
_WIDTH, _HEIGHT, _SHARPNESS = 28, 24, 3
_KEYS_PER_ROW = 5


def save_charts(variogram: VariogramChart, agreement: AgreementChart, method: str, path: str) -> None:
    """`method` is the one whose predictions are shown."""
    if (suffix := Path(path).suffix.lower()) not in (".png", ".svg"):
        raise GeocovError(f"Cannot write {path}: end the name in .png or .svg.")
    check_writable(path)
    rows = 1 + len(variogram.curves) // _KEYS_PER_ROW
    size = QSize(2 * _WIDTH + 1, _HEIGHT + 2 * rows) * variogram.fontMetrics().height()
    with replacing(path) as (draft,):
        if suffix == ".svg":
            drawing = QSvgGenerator()
            drawing.setFileName(str(draft))
            drawing.setResolution(variogram.logicalDpiY())
            drawing.setSize(size)
            drawing.setViewBox(QRect(0, 0, size.width(), size.height()))
            _paint(drawing, size, variogram, agreement, method)
        else:
            image = QImage(size * _SHARPNESS, QImage.Format.Format_RGB32)
            image.setDevicePixelRatio(_SHARPNESS)
            _paint(image, size, variogram, agreement, method)
            if not image.save(str(draft), "PNG"):
                raise GeocovError(f"Cannot write {path}. Check the space on its disk.")


def _paint(device: Any, size: QSize, variogram: VariogramChart, agreement: AgreementChart, chosen: str) -> None:
    line = variogram.fontMetrics().height()
    with QPainter(device) as painter:
        painter.fillRect(QRect(0, 0, size.width(), size.height()), variogram.palette().base())
        for index, (chart, title) in enumerate(
            ((variogram, variogram.title), (agreement, f"{agreement.title}: {chosen}"))
        ):
            on_screen = chart.size()
            chart.resize(_WIDTH * line, _HEIGHT * line)
            painter.save()
            painter.translate(index * (_WIDTH + 1) * line, 0)
            chart.paint(painter, title)
            painter.restore()
            chart.resize(on_screen)
            chart.update()
        painter.setFont(variogram.font())
        for index, method in enumerate(variogram.curves):
            row, column = divmod(index, _KEYS_PER_ROW)
            start = QPointF(line + column * size.width() / _KEYS_PER_ROW, (_HEIGHT + 1 + 2 * row) * line)
            painter.setPen(QPen(colour_of(method), 3 if method == chosen else 1.4))
            painter.drawLine(start, start + QPointF(1.5 * line, 0))
            painter.setPen(variogram.ink())
            painter.drawText(start + QPointF(2 * line, 0.3 * line), method)
