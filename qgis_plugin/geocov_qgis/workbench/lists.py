"""The ranked table of methods, and the list of suspect stations."""

from __future__ import annotations

import html
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from qgis.PyQt.QtCore import QRectF, QSignalBlocker, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor, QIcon, QPainter, QPen, QPixmap
from qgis.PyQt.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from ..core.job.option_table import METHODS
from ..core.products.validation import BASELINE, Scores
from .axes import short
from .charts import colour_of
from .stations import MOST_SHOWN, Station

_KEY = Qt.ItemDataRole.UserRole
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter


class TickList(QTreeWidget):
    """Rows with a tick box, each standing for a text key."""

    ticked = pyqtSignal(str, bool)
    chosen = pyqtSignal(str)

    def __init__(self, headings: Mapping[str, str], numbers: range) -> None:
        """`headings` have their tooltips. The columns of `numbers` are set to the right."""
        super().__init__()
        self._numbers = numbers
        self.setRootIsDecorated(False)
        self.setUniformRowHeights(True)
        self.setAllColumnsShowFocus(True)
        self.setHeaderLabels(list(headings))
        self.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.header().setStretchLastSection(False)
        self.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.header().setMinimumSectionSize(7 * self.fontMetrics().height() // 2)
        for column, tooltip in enumerate(headings.values()):
            self.headerItem().setToolTip(column, tooltip)
        for column in numbers:
            self.headerItem().setTextAlignment(column, _RIGHT)
        self.itemChanged.connect(self._tick)

    def row(self, key: str) -> QTreeWidgetItem | None:
        rows = map(self.topLevelItem, range(self.topLevelItemCount()))
        return next((row for row in rows if row.data(0, _KEY) == key), None)

    def add_row(self, key: str, cells: Sequence[str], tick: bool, faint: bool) -> QTreeWidgetItem:
        row, colour = QTreeWidgetItem(self, list(cells)), QColor(self.palette().text().color())
        row.setData(0, _KEY, key)
        row.setCheckState(0, Qt.CheckState.Checked if tick else Qt.CheckState.Unchecked)
        colour.setAlphaF(0.55 if faint else 1)
        for column in range(self.columnCount()):
            row.setForeground(column, colour)
        for column in self._numbers:
            row.setTextAlignment(column, _RIGHT)
        return row

    def _tick(self, row: QTreeWidgetItem) -> None:
        self.ticked.emit(row.data(0, _KEY), row.checkState(0) == Qt.CheckState.Checked)

    def _choose(self, row: QTreeWidgetItem | None, _: Any) -> None:
        if row is not None:
            self.chosen.emit(row.data(0, _KEY))


class MethodTable(TickList):
    def __init__(self) -> None:
        headings = {
            "Method": "Tick a method to fit it. Click its row to see it, and to make the map with it.",
            "Rank": "By RMSE. Differences of a per cent or two are usually chance.",
            "RMSE": "The typical error at a station that was hidden from the others",
            "MAE": "The mean absolute error",
            "CRPS": "The error of the whole distribution: it also judges the uncertainty",
            "Coverage": "The share of values inside their 95 % interval, which should be near 95 %",
        }
        super().__init__(headings, range(1, 6))
        self.currentItemChanged.connect(self._choose)

    def fill(
        self, ranking: Mapping[str, Scores], ticked: Collection[str], errors: Mapping[str, str], current: str
    ) -> None:
        scrolled = self.verticalScrollBar().value()
        with QSignalBlocker(self):
            self.clear()
            for rank, (method, scores) in enumerate(ranking.items(), start=1):
                share = "" if scores["coverage"] is None else f"{100 * scores['coverage']:.0f} %"
                figures = [_figure(scores[name], ranking[BASELINE]["rmse"]) for name in ("rmse", "mae", "crps")]
                self._add_method(method, [str(rank), *figures, share], ticked)
            for method in sorted(METHODS, key=lambda method: method not in ticked):
                if method not in ranking:
                    state = "failed" if method in errors else "…"
                    row = self._add_method(method, [state] if method in ticked else [], ticked)
                    for column in (0, 1) if method in errors else ():
                        row.setToolTip(column, f"<p>{html.escape(errors[method])}</p>")
            self.setCurrentItem(self.row(current))
        self.doItemsLayout()
        self.verticalScrollBar().setValue(scrolled)

    def _add_method(self, method: str, cells: list[str], ticked: Collection[str]) -> QTreeWidgetItem:
        if method == BASELINE:
            row = self.add_row(method, ["inverse distance", *cells], True, faint=True)
            row.setIcon(0, _swatch(QColor(0, 0, 0, 0)))
            row.setFlags(Qt.ItemFlag.NoItemFlags)
            return row
        row = self.add_row(method, [method, *cells], method in ticked, faint=method not in ticked)
        row.setIcon(0, _swatch(colour_of(method) if method in ticked else QColor(0, 0, 0, 0)))
        return row


class SuspectList(TickList):
    def __init__(self) -> None:
        headings = {
            "Leave out": "Tick a station to fit again without it. Click its row to zoom to it.",
            "When": "The time of its worst value",
            "Finding": "",
            "Measured": "",
            "Expected": "From the other stations",
        }
        super().__init__(headings, range(3, 5))
        self._has_ticked = False
        self.itemClicked.connect(self._click)
        self.itemActivated.connect(self._choose)

    def _tick(self, row: QTreeWidgetItem) -> None:
        self._has_ticked = True
        super()._tick(row)

    def _click(self, row: QTreeWidgetItem, column: int) -> None:
        """A click on the tick box comes here too, and is no wish to zoom."""
        if not self._has_ticked:
            self._choose(row, column)

    def fill(self, suspects: Sequence[Station], left_out: Sequence[Station], corrected: Sequence[Station]) -> None:
        self._has_ticked = False
        with QSignalBlocker(self):
            self.clear()
            for station in [*left_out, *corrected, *suspects[:MOST_SHOWN]]:
                out = station in left_out
                words = [f"{station.label} {station.name}".strip(), station.when, "left out" if out else station.reason]
                self.add_row(station.key, [*words, short(station.observed), short(station.expected)], out, faint=out)
        self.setColumnHidden(1, not any(station.when for station in [*left_out, *corrected, *suspects]))


def _figure(score: float | None, typical: float | None) -> str:
    """With the decimals that give `typical` four digits, so that a column lines up and close ranks differ."""
    if score is None or not typical:
        return short(score)
    return f"{score:,.{max(3 - int(f'{typical:e}'.partition('e')[2]), 0)}f}"


def _swatch(colour: QColor) -> QIcon:
    picture = QPixmap(32, 32)
    picture.fill(Qt.GlobalColor.transparent)
    with QPainter(picture) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        # The white edge shows it on the selected row.
        painter.setPen(QPen(QColor(255, 255, 255, colour.alpha()), 2))
        painter.setBrush(colour)
        painter.drawRoundedRect(QRectF(1, 11, 30, 10), 5, 5)
    icon = QIcon(picture)
    icon.addPixmap(picture, QIcon.Mode.Selected)
    return icon
