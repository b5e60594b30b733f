"""A tool's parameters as a recipe: the record that its outputs carry, and the file that the command line runs."""

from __future__ import annotations

import os
import re
from dataclasses import fields
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFields,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProviderRegistry,
)

from ..core.auto.options import TERRAINS, Options, parse_tuning
from ..core.data import names
from ..core.job.dataset.relations import sibling
from ..core.job.option_table import MODELLING, OPTIONS
from ..core.job.recipe import Recipe
from ..core.support.errors import GeocovError
from ..core.support.feedback import listed, note, silenced
from ..core.support.files import replacing
from ..running.arguments import (
    Arguments,
    Origins,
    RasterLayer,
    as_keyword,
    read_arguments,
    split_list,
    time_of,
    value_of,
    vector_layer,
    wkt,
)
from ..running.covariates import pair_covariates
from ..running.destinations import is_saved

#: The command of each algorithm that is called otherwise.
_COMMANDS = {"totals": "interpolate", "points": "interpolate", "fillrecords": "fill", "compare": "validate"}
#: The commands that write each of these outputs.
_WRITERS = {
    "uncertainty": ("interpolate", "fill"),
    "report": ("interpolate", "fill", "validate"),
    "figure": ("interpolate", "fill", "simulate"),
    "plot": ("variogram",),
}
_ONE_LAYER = (".csv", ".tsv", ".txt", ".shp", ".geojson", ".json")
_EXPORT = "Save the layer with Export > Save Features As, and choose that file."


def as_recipe(algorithm: str, arguments: Arguments, origins: Origins) -> Recipe:
    """The run in the command line's terms, for its outputs to carry. A layer without a file goes by its name."""
    return Recipe.of(*_settings(algorithm, arguments, origins.by_name))


def recipe_text(algorithm: Any, parameters: dict, context: Any, path: str) -> str:
    """Of a file at `path`. It refuses settings with which the command line would give another result."""
    if Path(path).suffix.lower() != ".toml":
        raise GeocovError(f"A recipe is TOML, and {path} is not named so. End the name in .toml.")
    arguments = read_arguments(algorithm, parameters, context)[0]
    layers = {
        name: vector_layer(algorithm, parameters, name, context)
        for name, source in arguments.items()
        if hasattr(source, "sourceName") and not (name == "INPUT" and arguments["FILES"])
    }
    for name, layer in layers.items():
        _require_whole_file(layer, parameters[name], arguments)
    for one in (*arguments.values(), *(arguments.get("COVARIATES") or ())):
        if isinstance(one, RasterLayer) and (one.is_crs_set or any(one.nodata) or not all(one.uses_declared_nodata)):
            raise GeocovError(
                f"A recipe names files, and {one.name} has its CRS or no-data values from its layer's properties. "
                "Save it with Export > Save As, and choose that file."
            )
    command, given = _settings(algorithm.name(), arguments, {name: _file(one) for name, one in layers.items()})
    if "FIELD" in arguments:
        given |= {name: one for name, one in _placing(layers).items() if not given.get(name)}
        given["covariates"] = _covariates(arguments, given["covariates"])
        given["select"] += _left_out(arguments)
    given |= _outputs(algorithm, command, arguments, parameters, context, path)
    return Recipe.of(command, given).text(os.path.dirname(os.path.abspath(path)))


def _settings(algorithm: str, arguments: Arguments, files: dict[str, str]) -> tuple[str, dict[str, Any]]:
    """The command and its settings. `files` are those of the parameters that are vector layers."""

    def named(name: str, value: Any) -> Any:
        if isinstance(value, RasterLayer):
            return re.sub(r'^\w+:"(.+)":/*', r"\1::", value.source)
        return files.get(name) or f"<{value.sourceName()}>" if hasattr(value, "sourceName") else value

    offered = {name: as_keyword(one, arguments.get(one.parameter)) for name, one in OPTIONS.items() if one.box}
    given = {name: named(OPTIONS[name].parameter, value) for name, value in offered.items()}
    # The dialog fills in every box, and beside a saved model even a default would be refused.
    defaults = {one.name: one.default for one in fields(Options)} | {"method": "auto", "nugget": True}
    given |= {one.name: None for one in MODELLING if given[one.name] == defaults.get(one.name)}
    given["data"] = arguments.get("FILES") or named("INPUT", arguments.get("INPUT"))
    given["data"] += f"::{band}" if (band := arguments.get("BAND")) else ""
    if "FIELD" in arguments:
        given |= {"value": value_of(arguments), "time": time_of(arguments)}
    given["value"] = [given["value"], *arguments["MORE_FIELDS"]] if arguments.get("MORE_FIELDS") else given["value"]
    given["covariates"] = {layer.name: named("", layer) for layer in arguments.get("COVARIATES") or ()}
    if (points := arguments.get("COVARIATE_POINTS")) is not None:
        given["covariates"][arguments["COVARIATE_POINTS_FIELD"]] = named("COVARIATE_POINTS", points)
    given["reference"] = given["reference"] or arguments.get("REFERENCE_YEARS")
    word = arguments.get("BUILT_IN_TERRAIN")
    given["terrain"] = given["terrain"] or (word if word in TERRAINS else None)
    given["mask"] = "land" if arguments.get("LAND") else given["mask"]
    steps = [step.strip() for text in given["select"] or () for step in text.split(",") if step.strip()]
    given["select"] = [step if "=" in step else f"time={step}" for step in steps]
    given["decimal"] = {"point": ".", "comma": ","}.get(given["decimal"])
    given["nodata"] = [code for text in given["nodata"] or () for code in re.split(r"\s+|,\s+|,(?=-)", text) if code]
    given["units"] = split_list(given["units"]) if ";" in (given["units"] or "") else given["units"]
    given["limits"] = given["limits"] and Options(limits=given["limits"]).limits
    for name in ("crs", "out_crs"):
        given[name] = given[name] and _crs_text(QgsCoordinateReferenceSystem.fromWkt(given[name]))
    given["statistics"] = given["statistics"] or None
    if algorithm == "validate":
        given["methods"] = given.pop("method")
    elif algorithm == "variogram":
        given |= parse_tuning(split_list(arguments["TUNING"])) | {"tuning": None}
    elif algorithm == "average":
        # Its realisations are the command simulate's.
        algorithm, given["seed"] = ("simulate", given["seed"]) if given["count"] else (algorithm, None)
    return _COMMANDS.get(algorithm, algorithm), given


def _require_whole_file(layer: Any, given: Any, arguments: Arguments) -> None:
    if layer is None or not os.path.exists(_parts(layer).get("path") or ""):
        name = "a layer" if layer is None else layer.name()
        raise GeocovError(f"A recipe names files, and {name} is not one. {_EXPORT}")
    own, used = layer.fields(), [one for value in arguments.values() for one in _as_list(value) if isinstance(one, str)]
    added = [
        name
        for index, name in enumerate(own.names())
        if own.fieldOrigin(index) != QgsFields.FieldOrigin.OriginProvider and name in used
    ]
    is_part = isinstance(given, QgsProcessingFeatureSourceDefinition) and (
        given.selectedFeaturesOnly or given.featureLimit >= 0 or getattr(given, "filterExpression", "")
    )
    differences = {
        "is used only in part": is_part or layer.subsetString(),
        "has unsaved edits": layer.isModified(),
        f"has {listed(added)} from a join or an expression": added,
    }
    for difference in filter(differences.get, differences):
        raise GeocovError(f"A recipe names files, and {layer.name()} {difference}. {_EXPORT}")


def _as_list(value: Any) -> list:
    return value if isinstance(value, list) else [value]


def _parts(layer: Any) -> dict[str, Any]:
    return QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())


def _file(layer: Any) -> str:
    path, name = _parts(layer)["path"], _parts(layer).get("layerName")
    return f"{path}::{name}" if name and Path(path).suffix.lower() not in _ONE_LAYER else path


def _crs_text(crs: QgsCoordinateReferenceSystem) -> str:
    return crs.authid() if crs.authid().startswith(("EPSG:", "ESRI:")) else wkt(crs) or "local"


def _states_crs(layer: Any) -> bool:
    """Whether the command line finds the layer's CRS in its file."""
    return layer.providerType() == "ogr" and layer.crs().isValid() and layer.crs() == layer.dataProvider().crs()


def _placing(layers: dict[str, Any]) -> dict[str, str]:
    """What QGIS was told of the stations' coordinates, which a recipe says once for all its tables."""
    stations = layers.get("STATION_LIST", layers.get("INPUT"))
    if stations is None or not stations.isSpatial():
        return {}
    for name, layer in layers.items():
        is_unread = name == "INPUT" and layer is not stations
        shares = name == "COVARIATE_POINTS" and not _states_crs(stations)
        if layer.isSpatial() and not is_unread and layer.crs() != stations.crs() and (shares or not _states_crs(layer)):
            odd = stations if _states_crs(layer) else layer
            raise GeocovError(f"A recipe cannot give {odd.name()} a CRS of its own, and its file lacks it. {_EXPORT}")
    told = parse_qs(urlsplit(stations.source()).query) if stations.providerType() == "delimitedtext" else {}
    found = {axis: told[f"{axis}Field"][0] for axis in "xy" if f"{axis}Field" in told}
    return found if _states_crs(stations) else found | {"crs": _crs_text(stations.crs())}


def _covariates(arguments: Arguments, files: dict[str, str]) -> dict[str, str | None]:
    """Under the names of the fields that they pair with, which is how the command line pairs them."""
    layers, tables = arguments.get("COVARIATES") or [], (arguments["INPUT"], arguments["STATION_LIST"])
    free = [name for one in tables if one is not None for name in one.fields().names() if name != arguments["FIELD"]]
    with silenced():
        paired = pair_covariates(layers, arguments.get("COVARIATE_FIELDS", []), list(dict.fromkeys(free)), None)
    points = {name: file for name, file in files.items() if name not in [layer.name for layer in layers]}
    return {one.name: None if one.layer is None else files[one.layer.name] for one in paired} | points


def _left_out(arguments: Arguments) -> list[str]:
    if not (stations := split_list(arguments["LEAVE_OUT"])):
        return []
    known = [] if arguments["INPUT"] is None else names.station_columns(arguments["INPUT"].fields().names())
    ids = (arguments["STATION"] or "").partition("=")[0] or next(iter(known), None)
    if ids is None:
        raise GeocovError("A recipe leaves out stations by their ids. Name the field of ids under --station.")
    return [f"{ids}!={station}" for station in stations]


def _targets(algorithm: Any, parameters: dict, context: Any) -> dict[str, str]:
    """The outputs that go to a file of the user's."""
    found = {}
    for definition in algorithm.destinationParameterDefinitions():
        given = parameters.get(definition.name())
        if isinstance(given, QgsProcessingOutputLayerDefinition):
            given = given.sink.valueAsString(context.expressionContext())[0]
        if isinstance(given, str) and Path(given).suffix and not re.match(r"\w{2,}:", given):
            found[definition.name()] = os.path.abspath(given)
    return {name: file for name, file in found.items() if is_saved(file)}


def _outputs(
    algorithm: Any, command: str, arguments: Arguments, parameters: dict, context: Any, path: str
) -> dict[str, Any]:
    """A temporary result gets the recipe's own name."""
    main, targets = algorithm.parameterDefinition("OUTPUT"), _targets(algorithm, parameters, context)
    is_map, is_table = main.type() == "rasterDestination", arguments.get("WIDE") or command == "variogram"
    found: dict[str, Any] = {}
    if algorithm.name() != "compare":
        if (output := targets.pop("OUTPUT", None)) is None:
            output = str(Path(path).absolute().with_suffix(".tif" if is_map else ".csv" if is_table else ".gpkg"))
            note(f"The result is temporary here, so the recipe writes {Path(output).name} beside itself.")
        found["output"] = output
    for name, commands in _WRITERS.items():
        if command in commands and name.upper() in targets:
            found[name] = targets.pop(name.upper())
    if "uncertainty" not in found and parameters.get("UNCERTAINTY"):
        found["uncertainty"] = sibling(found["output"], "std")
    if "figure" not in found:
        found |= dict.fromkeys(("title", "levels", "borders"))
    has_more = arguments.get("STATISTICS") or any(arguments.get(name) is not None for name in ("THRESHOLD", "QUANTILE"))
    if is_map and has_more:
        # Otherwise a probability or a quantile would take the prediction's place in the file.
        chosen = ["prediction", *["std"] * ("uncertainty" in found), *arguments["STATISTICS"]]
        found["statistics"] = list(dict.fromkeys(chosen))
    targets.pop("SAVE_RECIPE", None)
    if targets:
        labels = [f"“{algorithm.parameterDefinition(name).description()}”" for name in targets]
        note(f"A recipe has no key for the file of {listed(labels)}, so that is left out.")
    return found


def write_recipe(text: str, path: str) -> None:
    with replacing(path) as (draft,):
        draft.write_text(text, encoding="utf-8")
