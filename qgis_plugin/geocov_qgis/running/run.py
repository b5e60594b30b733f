"""One run of an algorithm, from its arguments to the results that QGIS loads."""

from __future__ import annotations

import os
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingException

from ..core.support.feedback import checkpoint
from ..core.support.files import refuse_overwriting, replacing
from ..core.support.recording import recording
from ..display.loading import restyle, style_on_load
from ..display.style_files import write_style
from ..recipes.saving import as_recipe
from . import tasks
from .arguments import Arguments, Origins
from .destinations import is_saved, read_destinations
from .loaded_files import released, visit_layers
from .outcome import Outcome
from .relay import Cancelled, FeedbackRelay

_DOCUMENTS = ("REPORT", "OUTPUT_MODEL", "PLOT")
_SHEETS = (".csv", ".xlsx", ".ods")


def run(
    algorithm: Any, arguments: Arguments, origins: Origins, parameters: dict, context: Any, feedback: Any
) -> dict[str, Any]:
    relay, earlier = FeedbackRelay(feedback), set(context.layersToLoadOnCompletion())
    try:
        with relay.listening():
            destinations, files = read_destinations(algorithm, parameters, context, arguments, origins.files)
        record = as_recipe(algorithm.name(), arguments, origins).record(os.sep)
        # The files land together when `replacing` ends, or not at all.
        with relay.listening(), recording(record), ExitStack() as landing, replacing():
            outcome = getattr(tasks, algorithm.name())(arguments | destinations, relay)
            checkpoint()
            refuse_overwriting(list(outcome.files.values()), origins.files)
            reopened = landing.enter_context(released([*files, *outcome.files.values()]))
            results = {name: destinations[name] for name in (*outcome.looks, *_DOCUMENTS) if destinations.get(name)}
            results |= outcome.files
            for name, table in outcome.tables.items():
                is_shapefile = str(destinations[name]).lower().endswith(".shp")
                results[name] = (table.with_times_as_text() if is_shapefile else table).write(
                    algorithm, parameters, name, context
                )
            _write_styles(outcome, results)
    except Exception as error:
        # QGIS would go on to load the outputs, and bury our message under its own about their absence.
        to_load = context.layersToLoadOnCompletion()
        context.setLayersToLoadOnCompletion({path: to_load[path] for path in earlier})
        if isinstance(error, Cancelled):
            raise QgsProcessingException("Cancelled. Nothing was written.") from None
        raise
    looks = {
        results[name]: replace(look, name=getattr(parameters.get(name), "destinationName", "") or look.name)
        for name, look in outcome.looks.items()
    }
    if reopened:
        visit_layers({path: partial(restyle, look=look) for path, look in looks.items()})
    for name, path in outcome.files.items() if context.willLoadLayerOnCompletion(results["OUTPUT"]) else ():
        context.addLayerToLoadOnCompletion(path, context.LayerDetails(name, context.project(), name))
    style_on_load(context, looks, results["OUTPUT"], origins.stations)
    feedback.setProgress(100)
    return results | outcome.values


def _write_styles(outcome: Outcome, results: dict[str, str]) -> None:
    """The main output's first, since two results may have the same name but for its ending."""
    for name in sorted(outcome.looks, key="OUTPUT".__ne__):
        look, table, path = outcome.looks[name], outcome.tables.get(name), Path(results[name])
        keeps_shapes = table is None or (path.is_file() and path.suffix.lower() not in _SHEETS)
        if look.kind and keeps_shapes and is_saved(os.path.abspath(path)):
            write_style(path, look, table and table.geometry_type)
