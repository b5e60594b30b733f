"""Making the map in a background task, without a dialog: QGIS 4 may show a dialog as soon as it is made."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingUtils,
    QgsProject,
)
from qgis.gui import QgsGui
from qgis.PyQt.QtCore import pyqtSignal

from .fitting import ALGORITHM


class MapRun(QgsProcessingFeedback):
    """One run of the algorithm, and its feedback. It loads the results, and Processing's history can repeat it."""

    staged = pyqtSignal(str)
    noted = pyqtSignal(str)
    #: With the error, or "" if there was none.
    ended = pyqtSignal(str)

    def __init__(self, parameters: dict[str, Any], known_notes: Collection[str]) -> None:
        """The user has seen `known_notes`, which are not repeated."""
        super().__init__()
        self._parameters, self._known_notes, self._error = parameters, known_notes, ""
        self._context = QgsProcessingContext()
        self._context.setProject(QgsProject.instance())

    def start(self) -> None:
        algorithm = QgsApplication.processingRegistry().algorithmById(ALGORITHM)
        task = QgsProcessingAlgRunnerTask(algorithm, self._parameters, self._context, self)
        if task.isCanceled():
            # The algorithm has refused its parameters.
            self.ended.emit(self._error)
            return
        _add_to_history(algorithm, self._parameters, self._context)
        # Unlike a bound method, this keeps the feedback and the context alive for as long as the task.
        task.executed.connect(lambda succeeded, _: self._end(succeeded))
        QgsApplication.taskManager().addTask(task)

    def setProgressText(self, text: str) -> None:
        self.staged.emit(text)

    def pushWarning(self, text: str) -> None:
        if text not in self._known_notes:
            self.noted.emit(text)

    def reportError(self, error: str, fatalError: bool = False) -> None:
        self._error = self._error or error

    def _end(self, succeeded: bool) -> None:
        project = QgsProject.instance()
        for path, details in self._context.layersToLoadOnCompletion().items() if succeeded else ():
            layer = QgsProcessingUtils.mapLayerFromString(path, self._context)
            if layer is None:
                self.reportError(f"{path} was written, but QGIS cannot open it.")
                continue
            layer.setName(details.name)
            # A rerun to the same file finds its layer in the project.
            if project.mapLayer(layer.id()) is None:
                project.addMapLayer(self._context.takeResultLayer(layer.id()))
            details.postProcessor().postProcessLayer(layer, self._context, self)
        self.ended.emit("" if self.isCanceled() else self._error)


def _add_to_history(algorithm: Any, parameters: dict[str, Any], context: QgsProcessingContext) -> None:
    command = algorithm.asPythonCommand(parameters, context)
    if hasattr(QgsGui, "historyProviderRegistry"):
        entry = {
            "python_command": command,
            "algorithm_id": ALGORITHM,
            "parameters": algorithm.asMap(parameters, context),
        }
        QgsGui.historyProviderRegistry().addEntry("processing", entry)
    else:
        # Before QGIS 3.24.
        from processing.core.ProcessingLog import ProcessingLog

        ProcessingLog.addToLog(command)
