"""A recipe as the tool that does its job, and that tool's parameters. What the tool cannot do is refused."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from qgis.core import QgsApplication, QgsRasterLayer, QgsVectorLayer

from ..core.data import names
from ..core.data.vocabulary import LATITUDE, LONGITUDE
from ..core.job.dataset.relations import sibling
from ..core.job.dataset.settings import chosen_statistics
from ..core.job.figures import is_figure
from ..core.job.option import Option
from ..core.job.option_table import LAGS, OPTIONS
from ..core.job.recipe import Recipe
from ..core.reading.files import LAYERS, input_files
from ..core.support.errors import GeocovError
from ..core.support.feedback import listed, note
from ..parameters import WORD_BOXES
from ..running.guessing import likely_fields, typical_file

_COMMANDS = ("interpolate", "check", "fit", "validate", "fill", "simulate", "average", "design", "variogram")
#: They change nothing in a result's values.
_IGNORED = ("quiet", "verbose", "as_json", "cog")
_TEXTS = (".csv", ".txt", ".tsv")


def open_recipe(path: str) -> tuple[Any, dict[str, Any]]:
    keys = {command: [name for name in OPTIONS if name != "methods" or command == "validate"] for command in _COMMANDS}
    recipe = Recipe.open(os.path.abspath(path), keys)
    settings = {name: one for name, one in recipe.settings.items() if name not in _IGNORED and one != []}
    settings = {name: one for name, one in settings.items() if one is not False or OPTIONS[name].kind != "switch"}
    if "data" not in settings:
        raise GeocovError(f'{Path(path).name} has no input. Add a line input = "FILE".')
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"geocov:{_tool(recipe.command, settings)}")
    parameters = _outputs(algorithm, recipe.command, settings)
    if algorithm.name() == "simulate" or (recipe.command == "simulate" and "zones" in settings):
        settings.setdefault("count", OPTIONS["count"].default)
    if layer := settings.pop("zones_layer", None):
        settings["zones"] += f"::{layer}"
    if recipe.command == "variogram":
        tuning = [f"{one.name}={settings.pop(one.name)}" for one in LAGS if one.name in settings and not one.box]
        settings |= {"tuning": tuning} if tuning else {}
    parameters |= _inputs(algorithm, settings)
    lacking = []
    for name, value in settings.items():
        found = _parameters(algorithm, OPTIONS[name], value)
        if not found or not all(algorithm.parameterDefinition(one) for one in found):
            lacking.append(f"{name} = {value}" if algorithm.parameterDefinition(OPTIONS[name].parameter) else name)
        parameters |= found
    if lacking:
        raise GeocovError(
            f"{Path(path).name} sets {listed(lacking, 20)}, which “{algorithm.displayName()}” has no box for. "
            f"Remove that, or use the command line: geocov run {Path(path).name}"
        )
    return algorithm, parameters


def _tool(command: str, settings: dict[str, Any]) -> str:
    if command == "interpolate":
        return "points" if "at" in settings else "totals" if {"aggregate", "per"} <= set(settings) else command
    if command == "fill":
        return "fill" if _is_raster(settings["data"]) else "fillrecords"
    if command == "validate":
        methods = [method for method in settings.pop("methods", ()) if method != "idw"]
        settings |= {"methods": methods} if methods[1:] else {"method": methods[0]} if methods else {}
        return "compare" if methods[1:] else command
    return "average" if "zones" in settings else "validate" if command == "fit" else command


def _is_raster(path: Any) -> bool:
    """GDAL opens a table of points that happen to form a grid as a raster too."""
    is_table = not isinstance(path, str) or Path(path).suffix.lower() in _TEXTS
    return not is_table and QgsRasterLayer(_raster(re.sub(r"::\d+$", "", path))).isValid()


def _raster(path: str) -> str:
    file, _, name = os.path.expanduser(path).partition("::")
    if name and Path(file).suffix.lower() not in (".nc", ".nc4", ".cdf"):
        raise GeocovError(f"QGIS cannot pick {name} out of {Path(file).name}. Save it as a raster of its own.")
    return f'NETCDF:"{file}":{name}' if name else file


def _vector(path: str) -> str:
    return os.path.expanduser(path).replace("::", "|layername=")


def _outputs(algorithm: Any, command: str, settings: dict[str, Any]) -> dict[str, Any]:
    """Takes the output, and what decides its contents, out of `settings`."""
    output = settings.pop("output", None)
    is_map = algorithm.parameterDefinition("OUTPUT").type() == "rasterDestination"
    if output is None:
        return {}
    output = os.path.expanduser(output)
    if command == "fit":
        return {"OUTPUT_MODEL": output}
    if is_map and is_figure(output):
        return {"FIGURE": output}
    suffix = Path(output).suffix.lower()
    if algorithm.name() == "compare" or suffix in (".nc", ".zarr") or (is_map and suffix not in (".tif", ".tiff")):
        note(f"Only the command line writes {Path(output).name}. Here the result is a temporary layer.")
        return {}
    extras = {
        name: one for name, one in (("exceed", "EXCEEDANCE"), ("quantile", "OUTPUT_QUANTILE")) if name in settings
    }
    if is_map and "statistics" in settings:
        if "prediction" not in (chosen_statistics(settings["statistics"]) or ()):
            raise GeocovError("QGIS always writes the prediction. Add it to the recipe's statistics.")
        endings = {"exceed": "exceedance", "quantile": "quantile"}
        return {"OUTPUT": output} | {one: sibling(output, endings[name]) for name, one in extras.items()}
    return {next(iter(extras.values()), "OUTPUT") if is_map else "OUTPUT": output}


def _inputs(algorithm: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """Takes the input, and what says how to open it, out of `settings`."""
    data = settings.pop("data")
    if not isinstance(data, str) or not input_files(data.partition("::")[0]):
        raise GeocovError(f"The recipe's input is not one file, folder or pattern: {data}.")
    if algorithm.name() == "fill":
        file, _, band = data.rpartition("::")
        return {"INPUT": _raster(file), "BAND": int(band)} if band.isdecimal() else {"INPUT": _raster(data)}
    placing = {name: settings[name] for name in ("x", "y", "crs") if name in settings}
    found: dict[str, Any] = {}
    if "at" in settings:
        # The CRS is the stations', and suits these points only if they have the same columns of coordinates.
        fields = QgsVectorLayer(_vector(at := settings.pop("at"))).fields().names()
        is_alike = placing.get("x") in fields and placing.get("y") in fields
        found["AT"] = _table(at, **placing)[0] if is_alike else _vector(at)
    source, layer = _table(data + (f"::{settings['layer']}" if "layer" in settings else ""), **placing)
    value, time = likely_fields(layer) if os.path.isfile(os.path.expanduser(data).partition("::")[0]) else (None, [])
    if value is None or "encoding" in settings or not _is_whole_layer(data, layer, settings.get("value", value)):
        return found | _files(data, settings)
    found["INPUT"] = source
    settings.pop("layer", None)
    places = layer
    if "station_list" in settings:
        found["STATION_LIST"], places = _table(settings.pop("station_list"), **placing)
    if places.providerType() == "delimitedtext":
        # Any other layer has not heeded them, so they stay for their boxes.
        for name in placing:
            del settings[name]
    found |= _extent(settings, places.crs().authid())
    settings.setdefault("value", value)
    if (given := settings.pop("time", None)) is not None:
        time = [] if given == "none" else given.split("+")
    found |= {"TIME_FIELD": next(iter(time), None), "TIME_PARTS": time[1:]}
    return found | _left_out(settings, layer.fields().names())


def _is_whole_layer(data: str, layer: Any, values: str | list[str]) -> bool:
    """Whether QGIS opens all of the input as one layer, with a field for each of the values."""
    named = all(
        names.matching(layer.fields().names(), one) for one in (values if isinstance(values, list) else [values])
    )
    return named and Path(data.partition("::")[0]).suffix.lower() in (*_TEXTS, *LAYERS)


def _files(data: str, settings: dict[str, Any]) -> dict[str, Any]:
    """An input that only geocov's own reader opens. One of its files gives the dialog the names of fields."""
    data, _, layer = os.path.expanduser(data).partition("::")
    file, values = typical_file(data), settings.pop("value", None)
    first, *others = values if isinstance(values, list) else [values]
    time = settings.pop("time", "").split("+")
    found = {
        "FILES": data,
        "INPUT": file,
        "FIELD": None,
        "VALUE_NAME": first,
    }
    found |= {"TIME_FIELD": time[0] or None, "TIME_PARTS": time[1:]} | ({"MORE_FIELDS": others} if others else {})
    return found | _extent(settings, "") | ({"LAYER": layer} if layer else {})


def _extent(settings: dict[str, Any], data_crs: str) -> dict[str, str]:
    if "bounds" not in settings:
        return {}
    crs = settings.get("out_crs") or data_crs
    return {"EXTENT": "{0},{2},{1},{3}".format(*settings.pop("bounds")) + (f" [{crs}]" if crs else "")}


def _table(path: str, x: str | None = None, y: str | None = None, crs: str | None = None) -> tuple[str, Any]:
    """Its source and its layer, which has points if it is a text with columns of coordinates."""
    layer = QgsVectorLayer(source := _vector(path))
    fields = layer.fields().names()
    east, north = names.axis_columns(fields, LONGITUDE), names.axis_columns(fields, LATITUDE)
    across, up = ([x], [y]) if x in fields and y in fields else (east, north)
    if layer.isSpatial() or not (across and up) or Path(path).suffix.lower() not in _TEXTS:
        return source, layer
    query = {"xField": across[0], "yField": up[0], "crs": crs or "EPSG:4326" * (across[0] in east)}
    uri = f"{Path(source).as_uri()}?{urlencode(query, safe=':', quote_via=quote)}"
    return f"delimitedtext://{uri}", QgsVectorLayer(uri, "", "delimitedtext")


def _left_out(settings: dict[str, Any], fields: list[str]) -> dict[str, str]:
    """Takes each such as station!=G3 out of what `settings` select."""
    ids = settings.get("station", "").partition("=")[0] or next(iter(names.station_columns(fields)), "")
    selected = settings.pop("select", [])
    if others := [text for text in selected if not text.startswith(f"{ids}!=")]:
        settings["select"] = others
    stations = [text.removeprefix(f"{ids}!=") for text in selected if text not in others]
    return {"LEAVE_OUT": "; ".join(stations)} if stations else {}


def _parameters(algorithm: Any, option: Option, value: Any) -> dict[str, Any]:
    """Empty if no box takes this value."""
    name, texts = option.name, value if isinstance(value, list) else [value]
    if name in WORD_BOXES and re.fullmatch(option.words, word := value.strip().lower()):
        return {WORD_BOXES[name].parameter: word if name != "mask" else True}
    if name == "value":
        return {"FIELD": texts[0]} | ({"MORE_FIELDS": texts[1:]} if texts[1:] else {})
    if name == "covariates":
        return _covariates(texts)
    if name == "statistics":
        return {"STATISTICS": list(chosen_statistics(value) or ())}
    if name == "method" and value not in option.choices:
        return {"GIVEN_VARIOGRAM": value}
    if name == "per" and option.box and value not in option.box.choices and (hours := re.fullmatch(r"(\d+) ?h", value)):
        return {"PER_HOURS": int(hours[1])}
    if (definition := algorithm.parameterDefinition(option.parameter)) is None:
        return {}
    kind = definition.type()
    if kind == "enum":
        choices = [definition.chosen(str(text)) for text in texts]
        is_one = not definition.allowMultiple()
        if None in choices or (is_one and texts[1:]):
            return {}
        return {option.parameter: choices[0] if is_one else choices}
    if kind == "string":
        return {option.parameter: (" " if name in ("nodata", "limits") else "; ").join(map(str, texts))}
    converted: dict[str, Callable[[Any], Any]] = {
        "raster": _raster,
        "source": _vector,
        "file": os.path.expanduser,
        "fileDestination": os.path.expanduser,
    }
    return {} if texts[1:] else {option.parameter: converted.get(kind, lambda same: same)(texts[0])}


def _covariates(texts: list[str]) -> dict[str, Any]:
    """A raster's layer gets the covariate's name, by which it finds its field."""
    pairs = [(name.strip(), path) for name, _, path in (text.partition("=") for text in texts)]
    rasters = {name: QgsRasterLayer(_raster(path), name) for name, path in pairs if path and _is_raster(path)}
    points = [(name, path) for name, path in pairs if path and name not in rasters]
    fields = [name for name, path in pairs if not path]
    if points[1:]:
        return {}
    found: dict[str, Any] = {
        "COVARIATES": list(rasters.values()),
        "COVARIATE_FIELDS": [*rasters, *fields] if fields else [],
    }
    for name, path in points:
        found |= {"COVARIATE_POINTS": _vector(path), "COVARIATE_POINTS_FIELD": name}
    return found
