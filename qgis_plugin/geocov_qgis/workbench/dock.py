"""The workbench's window: its parts, and what each does to the others."""

from __future__ import annotations

from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any

from qgis.core import Qgis, QgsApplication, QgsProject
from qgis.gui import QgsDockWidget
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QSplitter,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from ..core.support.errors import GeocovError
from ..core.support.narrowing import required
from .charts import AgreementChart, VariogramChart
from .fitting import Trial
from .form import DataForm, MapForm
from .link import CanvasLink
from .lists import MethodTable, SuspectList
from .mapping import MapRun
from .saving import FORMATS, save_charts
from .stations import Station
from .study import Study
from .verdict import verdict

# A list must not be refilled from inside its own signal.
_LATER = Qt.ConnectionType.QueuedConnection


class Workbench(QgsDockWidget):
    def __init__(self, iface: Any) -> None:
        super().__init__("Kriging Workbench", iface.mainWindow())
        self.setObjectName("geocovWorkbenchDock")
        self.study, self.link = Study(self), CanvasLink(iface.mapCanvas(), self)
        self.form, self.headline = DataForm(iface.activeLayer()), QLabel()
        self.variogram, self.agreement, self.component = VariogramChart(), AgreementChart(), QComboBox()
        self.methods, self.suspects, self.tabs = MethodTable(), SuspectList(), QTabWidget()
        self.model, self.notes = QPlainTextEdit(), QPlainTextEdit()
        self.status, self.bar, self.stop = QLabel(), QProgressBar(), QPushButton()
        self.map_form, self.save, self.make = MapForm(), QPushButton("Save the charts…"), QPushButton()
        self.run: MapRun | None = None
        self._messages = iface.messageBar()
        self._stations: dict[str, Station] = {}
        self._lay_out()
        self._connect()
        self._refresh()

    def shut_down(self) -> None:
        self.study.pause()
        for source in (self, self.form, self.study):
            source.blockSignals(True)
        if self.run is not None:
            self.run.cancel()
            self.run.blockSignals(True)
        self.link.remove()

    def make_map(self) -> None:
        trial = required(self.study.current)
        parameters = required(self.study.choices).parameters(trial.method) | self.map_form.parameters()
        self.run = MapRun(parameters, trial.notes)
        self.run.staged.connect(self._show_map_stage)
        self.run.progressChanged.connect(self._show_progress)
        self.run.noted.connect(self._warn)
        self.run.ended.connect(self._map_made, _LATER)
        self._refresh()
        self.run.start()

    def _map_made(self, error: str) -> None:
        self.run = None
        if error:
            self._fail(error)
        self._refresh()

    def _save_charts(self) -> None:
        suggested = Path(QgsProject.instance().homePath() or Path.home(), "charts.png")
        path, kind = QFileDialog.getSaveFileName(self, "Save the Charts", str(suggested), FORMATS)
        if path and (trial := self.study.current) is not None:
            # Not every system's dialog adds the ending.
            path += "" if Path(path).suffix else f".{kind[:3].lower()}"
            try:
                save_charts(self.variogram, self.agreement, trial.method, path)
            except GeocovError as error:
                self._fail(str(error))
            else:
                self._messages.pushSuccess("geocov", escape(f"Saved {path}"))

    def _warn(self, note: str) -> None:
        self._messages.pushMessage("geocov", escape(note, quote=False), Qgis.MessageLevel.Warning, 0)

    def _fail(self, error: str) -> None:
        self._messages.pushMessage("geocov", escape(error, quote=False), Qgis.MessageLevel.Critical, 0)

    def _show_map_stage(self, stage: str) -> None:
        self.status.setText(f"Map: {stage}")

    def _show_progress(self, percent: float) -> None:
        self.bar.setValue(round(percent))

    def _stop_or_resume(self) -> None:
        if self.run is not None:
            self.run.cancel()
        elif self.study.is_paused:
            self.study.resume()
        else:
            self.study.pause()

    def _lay_out(self) -> None:
        self.headline.setWordWrap(True)
        self.headline.setTextFormat(Qt.TextFormat.RichText)
        self.headline.setMinimumHeight(5 * self.fontMetrics().height() // 2)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.status.setWordWrap(True)
        self.bar.setTextVisible(False)
        self.bar.setFixedSize(5 * self.fontMetrics().height(), self.fontMetrics().height() // 2)
        self.component.addItems(["stations' means", "departures"])
        self.component.setToolTip(
            "Data with time have two variograms: of each station's mean, and of each step's departures from it"
        )
        corner = QVBoxLayout(self.variogram)
        corner.setContentsMargins(4, 4, 4, 4)
        corner.addWidget(self.component, 0, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignTop)
        self.make.setIcon(QgsApplication.getThemeIcon("/mActionStart.svg"))
        self.make.setToolTip("Runs “Make a map” with these choices. Processing > History can repeat the run.")
        for page in (self.suspects, self.model, self.notes):
            self.tabs.addTab(page, "Model")
        for text in (self.model, self.notes):
            text.setReadOnly(True)
        charts, body = QWidget(), QSplitter(Qt.Orientation.Vertical)
        charts.setLayout(_side_by_side(self.variogram, self.agreement))
        for part in (charts, self.methods, self.tabs):
            body.addWidget(part)
        body.setChildrenCollapsible(False)
        body.setSizes([4400, 3000, 2300])
        progress, buttons = _side_by_side(self.status, self.bar, self.stop), _side_by_side(self.save, self.make)
        progress.setStretchFactor(self.status, 1)
        # Without it the charts would jump whenever Cancel appears.
        progress.addStrut(self.stop.sizeHint().height())
        buttons.insertStretch(1)
        self.setWidget(QWidget())
        column = QVBoxLayout(self.widget())
        for part, stretch in ((self.form, 0), (self.headline, 0), (body, 1), (self.map_form, 0)):
            column.addWidget(part, stretch)
        column.addLayout(buttons)
        column.addLayout(progress)

    def _connect(self) -> None:
        self.form.changed.connect(self._take_choices)
        self.visibilityChanged.connect(self._take_visibility)
        self.study.changed.connect(self._refresh)
        self.study.staged.connect(self.status.setText)
        self.study.progressed.connect(self._show_progress)
        self.link.data_changed.connect(self._take_edits)
        self.link.selection_changed.connect(self._show_selection)
        self.agreement.picked.connect(self._pick)
        self.component.currentIndexChanged.connect(self._refresh)
        self.methods.ticked.connect(self.study.tick, _LATER)
        self.methods.chosen.connect(self.study.prefer, _LATER)
        self.suspects.ticked.connect(self._leave_out, _LATER)
        self.suspects.chosen.connect(self._go_to)
        self.stop.clicked.connect(self._stop_or_resume)
        self.save.clicked.connect(self._save_charts)
        self.make.clicked.connect(self.make_map)

    def _take_choices(self) -> None:
        choices, old = self.form.choices(), self.study.choices
        if choices and old and (choices.layer, choices.field) == (old.layer, old.field):
            choices = replace(choices, left_out=old.left_out, corrected=old.corrected)
        if choices != old:
            self.link.follow(*((choices.layer, choices.station_list) if choices else ()))
            self.study.ask(choices)
            self._take_visibility(self.isVisible())

    def _take_edits(self) -> None:
        self.study.ask(self.study.choices)
        self._take_visibility(self.isVisible())

    def _take_visibility(self, is_visible: bool) -> None:
        self.link.marks.setVisible(is_visible)
        if is_visible:
            self._take_choices()
            self.study.resume()
        else:
            self.study.pause()

    def _pick(self, rows: list[int], add: bool) -> None:
        if (trial := self.study.current) is not None:
            self.link.select(trial, rows, add)

    def _go_to(self, key: str) -> None:
        station, trial = self._stations[key], self.study.current
        self.link.zoom_to(station)
        if trial is not None and station in (*trial.suspects, *trial.corrected):
            self.link.select(trial, [station.row])

    def _leave_out(self, key: str, is_left_out: bool) -> None:
        if key in self._stations:
            self.study.leave_out(self._stations[key], is_left_out)

    def _show_selection(self) -> None:
        if (trial := self.study.current) is not None:
            self.agreement.select(self.link.selected_rows(trial))

    def _refresh(self) -> None:
        study, trial = self.study, self.study.current
        suspects, left_out = trial.suspects if trial else [], study.choices.left_out if study.choices else ()
        corrected = trial.corrected if trial else []
        self._stations = {station.key: station for station in (*suspects, *corrected, *left_out)}
        self.headline.setText(verdict(study))
        self.methods.fill(study.ranking, study.ticked, study.errors, trial.method if trial else "")
        self.suspects.fill(suspects, left_out, corrected)
        self.link.mark(trial, left_out)
        self.model.setPlainText("\n".join(f"{label}: {text}" for label, text in trial.summary) if trial else "")
        self.notes.setPlainText("\n\n".join(trial.notes) if trial else "")
        self.tabs.setTabText(0, f"Suspect stations ({len(suspects):,})" if trial else "Suspect stations")
        self.tabs.setTabText(2, f"Notes ({len(trial.notes)})" if trial else "Notes")
        self._draw(trial)
        is_mapping = self.run is not None
        self.stop.setText("Resume" if study.is_paused and not is_mapping else "Cancel")
        self.stop.setVisible(bool(study.pending) or is_mapping)
        self.bar.setVisible((bool(study.pending) and not study.is_paused) or is_mapping)
        if study.task is None:
            self.bar.reset()
            self.status.setText("Making the map…" if is_mapping else "")
        self.save.setEnabled(trial is not None)
        self.make.setText(f"Make the map with {trial.method}" if trial else "Make the map")
        self.make.setEnabled(trial is not None and not is_mapping)

    def _draw(self, trial: Trial | None) -> None:
        self.component.setVisible(trial is not None and len(trial.variograms) > 1)
        if trial is None:
            for chart in (self.variogram, self.agreement):
                chart.show_message("Fitting…" if self.study.pending and not self.study.is_paused else "")
            return
        fits = {
            method: one.variograms[min(self.component.currentIndex(), len(one.variograms) - 1)]
            for method, one in self.study.shown.items()
        }
        self.variogram.show_fits(fits, trial.method, trial.validation.observations.crs is not None)
        self.agreement.show_values(trial.validation, [(station.row, station.step) for station in trial.suspects])
        self._show_selection()


def _side_by_side(*widgets: QWidget) -> QHBoxLayout:
    row = QHBoxLayout()
    row.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        row.addWidget(widget)
    return row
