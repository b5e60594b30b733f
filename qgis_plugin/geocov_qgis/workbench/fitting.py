"""Fitting and scoring methods in a background task, from the same parameters that the map will get."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from qgis.core import (
    QgsApplication,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProject,
    QgsTask,
    QgsVectorLayerFeatureSource,
)
from qgis.PyQt.QtCore import pyqtSignal

from ..core.job.order import Job
from ..core.products.comparison import FittedVariogram, fitted_variograms
from ..core.products.validation import Validation
from ..core.support.arrays import Array
from ..core.support.audience import worded
from ..core.support.feedback import silenced
from ..running.arguments import read_arguments
from ..running.jobs import points_job
from ..running.relay import Cancelled, FeedbackRelay
from ..running.stations import Stations, read_stations
from .stations import Station, suspect_stations

ALGORITHM = "geocov:interpolate"


@dataclass(frozen=True)
class Choices:
    """What the user has chosen, but for the method. Layers are given by id.

    `corrected` were left out until their values were edited.
    """

    layer: str
    field: str
    time: tuple[str, ...] = ()
    units: str = ""
    station_list: str = ""
    aggregate: str = ""
    per: str = ""
    terrain: str = ""
    covariate: str = ""
    left_out: tuple[Station, ...] = ()
    corrected: tuple[Station, ...] = ()

    def parameters(self, method: str) -> dict[str, Any]:
        given: dict[str, Any] = {"INPUT": self.layer, "FIELD": self.field, "METHOD": method}
        given |= {"TIME_FIELD": "".join(self.time[:1]), "TIME_PARTS": list(self.time[1:])}
        given |= {"STATION_LIST": self.station_list, "TERRAIN": self.terrain}
        given |= {"AGGREGATE": self.aggregate, "PER": self.per, "UNITS": self.units}
        given["LEAVE_OUT"] = "; ".join(station.key for station in self.left_out)
        # With these left to the data for every method, the curves describe one quantity and can share a plot.
        shape = {} if method == "auto" else {"TREND": "auto", "TRANSFORM": "auto", "ANISOTROPY": "auto"}
        covariates = {"COVARIATES": [self.covariate]} if self.covariate else {}
        return {name: value for name, value in given.items() if value} | shape | covariates


@dataclass(frozen=True, eq=False)
class Trial:
    """One method's fit. `feature_rows` has the station of each of `feature_ids`, or -1. `crs` is WKT, or empty."""

    method: str
    validation: Validation
    variograms: list[FittedVariogram | None]
    suspects: list[Station]
    corrected: list[Station]
    crs: str
    summary: list[tuple[str, str]]
    notes: list[str]
    feature_ids: Array
    feature_rows: Array


class _Snapshot:
    """A layer's features as they are now, for another thread. Processing's own source reads the live layer, which the
    user may edit or remove while a fit runs."""

    def __init__(self, layer: Any) -> None:
        self._features = QgsVectorLayerFeatureSource(layer)
        for name in ("fields", "sourceName", "sourceCrs", "wkbType", "featureCount"):
            setattr(self, name, partial(lambda value: value, getattr(layer, name)()))

    def getFeatures(self, request: Any, flags: Any) -> Any:
        return self._features.getFeatures(request)


class FitTask(QgsTask):
    """Fits the methods in turn. It is the relay's feedback too, hence the methods named as in QgsProcessingFeedback."""

    fitted = pyqtSignal(object)
    #: The method, or "" if the data themselves are at fault, and the message.
    failed = pyqtSignal(str, str)
    staged = pyqtSignal(str)
    #: The stations left out that have been edited since. The task then fits nothing.
    outdated = pyqtSignal(tuple)

    def __init__(self, choices: Choices, methods: list[str]) -> None:
        """Raises QgsProcessingException if a layer cannot be used."""
        # From QGIS 3.26, a task can end without a message over the map.
        quiet = getattr(QgsTask.Flag, "Silent", QgsTask.Flag.CanCancel) | QgsTask.Flag.CancelWithoutPrompt
        super().__init__(f"geocov: fitting {choices.field}", QgsTask.Flag.CanCancel | quiet)
        self.methods, self._choices = methods, choices
        self._algorithm = QgsApplication.processingRegistry().createAlgorithmById(ALGORITHM)
        context = QgsProcessingContext()
        context.setProject(QgsProject.instance())
        self._method = ""
        self._notes: list[str] = []
        with self._algorithm.in_sentences():
            # auto makes those choices anyway, so the parameters of any other method serve all.
            self._arguments, _ = read_arguments(self._algorithm, choices.parameters("sieve"), context)
        for name, layer in (("INPUT", choices.layer), ("STATION_LIST", choices.station_list)):
            if layer:
                self._arguments[name] = _Snapshot(QgsProject.instance().mapLayer(layer))

    def run(self) -> bool:
        relay = FeedbackRelay(self)
        with relay.listening():
            read = self._attempt(partial(self._read, relay))
            shared_notes = len(self._notes)
            for index, self._method in enumerate(self.methods if read else []):  # noqa: B020
                del self._notes[shared_notes:], relay.notes[shared_notes:]
                relay.phase(100 * (index + 1) / len(self.methods))
                if trial := self._attempt(partial(relay.compute, partial(self._trial, *read))):
                    self.fitted.emit(replace(trial, notes=list(self._notes)))
        return not self.isCanceled()

    def pushWarning(self, text: str) -> None:
        self._notes.append(text)

    def setProgressText(self, text: str) -> None:
        self.staged.emit(f"{self._method}: {text}" if self._method else text)

    def _attempt(self, work: Any) -> Any:
        try:
            with self._algorithm.in_sentences():
                try:
                    return None if self.isCanceled() else work()
                except Cancelled:
                    return None
        except QgsProcessingException as error:
            self.failed.emit(self._method, str(error))
            return None

    def _read(self, relay: FeedbackRelay) -> tuple[Job, Stations] | None:
        if self._choices.left_out:
            with silenced():
                everyone = read_stations(self._arguments | {"LEAVE_OUT": None}, relay).data
            if edited := tuple(station for station in self._choices.left_out if station.is_edited(everyone)):
                self.outdated.emit(edited)
                return None
        return points_job(self._arguments, relay)

    def _trial(self, unfitted: Job, stations: Stations) -> Trial:
        options = replace(unfitted.data.options, method=self._method)
        job = replace(unfitted, data=replace(unfitted.data, options=options)).fit()
        (validation,) = job.validate("loo", 5, 0)
        data, points = validation.observations, stations.places
        row_at = {place: row for row, place in enumerate((data.x + 1j * data.y).tolist())}
        places, ids = (
            ([], np.empty(0, int)) if points is None else ((points.x + 1j * points.y).tolist(), points.feature_ids)
        )
        suspects = suspect_stations(job.fitted, validation, stations)
        doubted = {station.key for station in suspects}
        cleared = (
            one.corrected(validation, stations.data) for one in self._choices.corrected if one.key not in doubted
        )
        return Trial(
            method=self._method,
            validation=validation,
            variograms=fitted_variograms(job.fitted),
            suspects=suspects,
            corrected=list(filter(None, cleared)),
            crs="" if data.crs is None else data.crs.to_wkt(),
            summary=[(label, worded(text)) for label, text in job.summary(statistics=True)],
            notes=[],
            feature_ids=ids,
            feature_rows=np.array([row_at.get(place, -1) for place in places], dtype=int),
        )
