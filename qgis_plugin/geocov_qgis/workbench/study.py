"""The workbench's state: the choices, the fits that answer them, and the task that is working on the rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from qgis.core import QgsApplication, QgsProcessingException
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ..core.job.option_table import USUAL_METHODS
from ..core.products.comparison import ranked
from ..core.products.validation import Scores
from ..core.support.narrowing import required
from .fitting import Choices, FitTask, Trial
from .stations import Station

#: Long enough for a few quick changes to cost one fit.
_PAUSE_MILLISECONDS = 250


class Study(QObject):
    """`errors` are by method, or under "" if the data cannot be fitted at all. Nothing runs while `is_paused`."""

    changed = pyqtSignal()
    staged = pyqtSignal(str)
    progressed = pyqtSignal(float)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.choices: Choices | None = None
        self.ticked = list(USUAL_METHODS)
        self.preferred = USUAL_METHODS[0]
        self.trials: dict[str, Trial] = {}
        self.errors: dict[str, str] = {}
        self.task: FitTask | None = None
        self.is_paused = False
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._start)

    @property
    def shown(self) -> dict[str, Trial]:
        return {method: self.trials[method] for method in self.ticked if method in self.trials}

    @property
    def ranking(self) -> dict[str, Scores]:
        return ranked([trial.validation for trial in self.shown.values()]) if self.shown else {}

    @property
    def current(self) -> Trial | None:
        """The fit that the user clicked, or else the best."""
        return next((self.shown[one] for one in (self.preferred, *self.ranking) if one in self.shown), None)

    @property
    def pending(self) -> list[str]:
        if self.choices is None or "" in self.errors:
            return []
        waiting = [method for method in self.ticked if method not in self.trials and method not in self.errors]
        return sorted(waiting, key=self.preferred.__ne__)

    def ask(self, choices: Choices | None) -> None:
        """Start afresh."""
        self._abandon()
        self.choices, self.trials, self.errors = choices, {}, {}
        self.resume()

    def tick(self, method: str, is_ticked: bool) -> None:
        self.ticked = [one for one in self.ticked if one != method] + [method] * is_ticked
        if self.task is not None and method in self.task.methods and method not in self.trials:
            self._abandon()
        self.resume()

    def prefer(self, method: str) -> None:
        if method in self.ticked:
            self.preferred = method
        self.changed.emit()

    def leave_out(self, station: Station, is_left_out: bool) -> None:
        choices = required(self.choices)
        others = tuple(one for one in choices.left_out if one.key != station.key)
        corrected = tuple(one for one in choices.corrected if one.key != station.key)
        self.ask(replace(choices, left_out=others + (station,) * is_left_out, corrected=corrected))

    def pause(self) -> None:
        self.is_paused = True
        self._abandon()
        self.changed.emit()

    def resume(self) -> None:
        self.is_paused = False
        self._soon.start(_PAUSE_MILLISECONDS)
        self.changed.emit()

    def _abandon(self) -> None:
        self._soon.stop()
        task, self.task = self.task, None
        if task is not None:
            task.cancel()

    def _start(self) -> None:
        if self.task is not None or self.choices is None or not self.pending:
            return
        try:
            self.task = task = FitTask(self.choices, self.pending)
        except QgsProcessingException as error:
            self.errors[""] = str(error)
        else:
            self._follow(task)
            QgsApplication.taskManager().addTask(task)
        self.changed.emit()

    def _follow(self, task: FitTask) -> None:
        def if_current(receive: Callable[..., None]) -> Callable[..., None]:
            # What an abandoned task had already sent answers an earlier question.
            return lambda *message: receive(*message) if task is self.task else None

        task.fitted.connect(if_current(self._keep))
        task.failed.connect(if_current(self._fail))
        task.outdated.connect(if_current(self._take_back))
        task.staged.connect(if_current(lambda stage: self.staged.emit(stage)))
        task.progressChanged.connect(if_current(lambda percent: self.progressed.emit(percent)))
        task.taskCompleted.connect(if_current(lambda: self._end(self.resume)))
        # Cancelled from QGIS's own list of tasks.
        task.taskTerminated.connect(if_current(lambda: self._end(self.pause)))

    def _keep(self, trial: Trial) -> None:
        self.trials[trial.method] = trial
        self.changed.emit()

    def _take_back(self, edited: tuple[Station, ...]) -> None:
        choices, keys = required(self.choices), {station.key for station in edited}
        left_out = tuple(station for station in choices.left_out if station.key not in keys)
        self.ask(replace(choices, left_out=left_out, corrected=choices.corrected + edited))

    def _fail(self, method: str, message: str) -> None:
        self.errors[method] = message
        self.changed.emit()

    def _end(self, then: Callable[[], None]) -> None:
        self.task = None
        then()
