"""Where the outputs go, checked before any work is done."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessing, QgsProcessingOutputLayerDefinition, QgsProcessingUtils

from ..core.job.dataset.relations import sibling
from ..core.job.figures import check_figure
from ..core.support.errors import GeocovError
from ..core.support.feedback import note
from ..core.support.files import check_writable, refuse_overwriting
from ..requirements import load_requirements
from .arguments import Arguments, is_set
from .loaded_files import released
from .raster_files.geotiff import is_geocovs

_TEMPORARY = QgsProcessing.TEMPORARY_OUTPUT
_ON_REQUEST = {
    "EXCEEDANCE": ("THRESHOLD", "the probability of exceeding"),
    "OUTPUT_QUANTILE": ("QUANTILE", "a quantile"),
}
#: The ends of their names beside a saved map. In the temporary folder, a saved project would lose them.
_BESIDE = {"UNCERTAINTY": "std", "EXCEEDANCE": "exceedance", "OUTPUT_QUANTILE": "quantile"}


def read_destinations(
    algorithm: Any, parameters: dict, context: Any, arguments: Arguments, inputs: list[str]
) -> tuple[Arguments, list[str]]:
    """Each destination, None where it is not wanted, and the files among them. A sink is opened last.

    Resolving a raster's path is what makes QGIS load it, and in a background task it forgets that unless `context` is
    the one given to `processAlgorithm`.
    """
    paths: Arguments = {}
    sinks: Arguments = {}
    for definition in algorithm.destinationParameterDefinitions():
        name = definition.name()
        given, target = parameters, _target(algorithm, parameters, name, context)
        paths[name] = None
        if name in _ON_REQUEST:
            # The dialog always offers a temporary file for it, which counts only with its number.
            number, what = _ON_REQUEST[name]
            if arguments[number] is None:
                if target not in ("", _TEMPORARY):
                    raise GeocovError(f"A map of {what} needs a value under --{number.lower()}.")
                continue
            if not target:
                given, target = {name: _TEMPORARY}, _TEMPORARY
        if name in _BESIDE and target == _TEMPORARY and (beside := _beside(paths.get("OUTPUT"), _BESIDE[name])):
            given = {name: _redirected(given[name], beside)}
        if definition.type() == "sink":
            # A layer inside a GeoPackage or database is given as a URI, which is no file and so matches no input.
            sinks[name] = target or None
        elif definition.type() == "rasterDestination" and (target or name == "OUTPUT"):
            paths[name] = path = algorithm.parameterAsOutputLayer(given, name, context)
            if Path(path).suffix.lower() not in (".tif", ".tiff"):
                raise GeocovError(f"Cannot write {path}: rasters are written as GeoTIFF. End the name in .tif.")
        elif target:
            paths[name] = algorithm.parameterAsFileOutput(given, name, context)
    named = [sink for sink in sinks.values() if sink and sink != _TEMPORARY and not sink.startswith("memory:")]
    files = [*filter(None, paths.values()), *(sink for sink in named if Path(sink).is_absolute())]
    refuse_overwriting([*paths.values(), *named], inputs)
    with released(files):
        for path in files:
            check_writable(path)
    for name in ("REPORT", "PLOT", "FIGURE"):
        if paths.get(name) and (problem := load_requirements(["matplotlib"])):
            raise GeocovError(f"The {name.lower()} cannot be drawn. {problem}")
    if paths.get("PLOT") and Path(paths["PLOT"]).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise GeocovError(f"Cannot write {paths['PLOT']}: end the plot's name in .png, .svg or .pdf.")
    if paths.get("FIGURE"):
        check_figure(paths["FIGURE"])
    return paths | sinks, files


def is_saved(path: str) -> bool:
    """Whether it is a file that outlasts the session."""
    return Path(path).is_absolute() and Path(QgsProcessingUtils.tempFolder()) not in Path(path).parents


def _beside(main: str | None, ending: str) -> str | None:
    if main is None or not is_saved(os.path.abspath(main)):
        return None
    path = sibling(main, ending)
    if os.path.lexists(path) and not is_geocovs(path):
        note(f"{path} is not geocov's, so it stays, and that map is temporary. Give it a file name to keep it.")
        return None
    return path


def _redirected(given: Any, path: str) -> Any:
    """Loaded, or not, as `given` would have been."""
    if not isinstance(given, QgsProcessingOutputLayerDefinition):
        return path
    definition = QgsProcessingOutputLayerDefinition(path, given.destinationProject)
    definition.destinationName = given.destinationName
    return definition


def _target(algorithm: Any, parameters: dict, name: str, context: Any) -> str:
    given = parameters.get(name)
    if isinstance(given, QgsProcessingOutputLayerDefinition):
        return given.sink.valueAsString(context.expressionContext())[0]
    if isinstance(given, str) and given == _TEMPORARY:
        # QGIS would make up a file name, which could not be told from the user's own.
        return given
    return algorithm.parameterAsString(parameters, name, context) if is_set(given) else ""
