"""An algorithm's parameters as plain values, with None for each that is not set."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsRectangle,
    QgsWkbTypes,
)

from ..core.auto.options import parse_tuning
from ..core.job.option import Option
from ..core.job.option_table import OPTIONS
from ..core.reading.files import input_files
from ..core.support.errors import GeocovError
from ..core.support.feedback import listed
from .loaded_files import file_of

#: Parameter name -> value.
Arguments = dict[str, Any]


@dataclass(frozen=True)
class RasterLayer:
    """What GDAL needs to read a layer as QGIS shows it. `nodata` has the user's own ranges, for each band.

    `is_crs_set` says that the user chose the CRS, in place of the one that GDAL reports.
    """

    name: str
    source: str
    crs: str
    is_crs_set: bool
    nodata: list[list[tuple[float, float]]]
    uses_declared_nodata: list[bool]


def wkt(crs: QgsCoordinateReferenceSystem) -> str:
    """Empty if there is no CRS."""
    return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED) if crs.isValid() else ""


@dataclass(frozen=True)
class Origins:
    """The files that the inputs come from, and the id of the layer that shows the stations, if one does."""

    files: list[str]
    stations: str | None
    #: The file of each parameter that is a vector layer.
    by_name: dict[str, str]


def read_arguments(algorithm: Any, parameters: dict, context: Any) -> tuple[Arguments, Origins]:
    if algorithm.parameterDefinition("FILES") is not None and _is_folder_of_tables(parameters.get("INPUT")):
        # GDAL would open the folder too, and give the first of its files.
        parameters = parameters | {"INPUT": None, "FILES": parameters["INPUT"]}
    reader = _Reader(algorithm, parameters, context)
    inputs = [definition for definition in algorithm.parameterDefinitions() if not definition.isDestination()]
    arguments = {definition.name(): reader.value(definition) for definition in inputs}
    if variogram := arguments.pop("GIVEN_VARIOGRAM", None):
        arguments["METHOD"] = variogram
    if hours := arguments.pop("PER_HOURS", None):
        arguments["PER"] = f"{hours}h"
    if "FILES" in arguments:
        reader.files += _files_to_read(arguments, reader.by_name.get("INPUT"))
        arguments["INPUT_FILE"] = reader.by_name.get("INPUT")
    if reader.extent_crs:
        arguments["OUT_CRS"] = reader.extent_crs
    return arguments, Origins(
        reader.files, reader.layer_ids.get("STATION_LIST") or reader.layer_ids.get("INPUT"), reader.by_name
    )


def _is_folder_of_tables(given: Any) -> bool:
    return isinstance(given, str) and os.path.isdir(given) and not given.lower().rstrip("/\\").endswith(".gdb")


def _files_to_read(arguments: Arguments, layer_file: str | None) -> list[str]:
    """Beside files, the layer only offers the names of their fields."""
    if arguments["INPUT"] is None and arguments["FILES"] is None:
        raise GeocovError("There are no measurements. Choose a layer in the first box, or a --files.")
    found = input_files(arguments["FILES"])
    if found and arguments["INPUT"] is not None and not is_among(layer_file, found):
        raise GeocovError("The layer in the first box is not from the --files. Clear one of the two.")
    return found


def is_among(file: str | None, files: list[str]) -> bool:
    return file is not None and os.path.realpath(file) in map(os.path.realpath, files)


def value_of(arguments: Arguments) -> str | None:
    """What --value would say."""
    return arguments.get("VALUE_NAME") or arguments["FIELD"]


def time_of(arguments: Arguments) -> str | None:
    """What --time would say. Beside a layer's value field, an empty box means no time. Otherwise the reader looks."""
    fields = dict.fromkeys(filter(None, [arguments["TIME_FIELD"], *arguments["TIME_PARTS"]]))
    is_explicit = arguments["FIELD"] and not (arguments["VALUE_NAME"] or arguments["FILES"])
    return "+".join(fields) or ("none" if is_explicit else None)


def vector_layer(algorithm: Any, parameters: dict, name: str, context: Any) -> Any:
    """The layer behind a source, or None. QGIS itself finds none where only the selected features are used."""
    given = parameters.get(name)
    if isinstance(given, QgsProcessingFeatureSourceDefinition):
        given = given.source.valueAsString(context.expressionContext())[0]
    return algorithm.parameterAsVectorLayer({name: given}, name, context)


def given_fields(arguments: Arguments, owner: Any) -> dict[str, Any]:
    """The fields of the dataclass `owner` that these arguments set, as its keywords."""
    options = [OPTIONS[field.name] for field in fields(owner) if field.name in OPTIONS]
    offered = {option.name: as_keyword(option, arguments.get(option.parameter)) for option in options}
    return {name: value for name, value in offered.items() if value is not None}


def as_keyword(option: Option, value: Any) -> Any:
    """A box's text in the form that core takes."""
    if option.box is None or not isinstance(value, str):
        return value
    if value == option.box.unset:
        return None
    if option.kind == "yes_no":
        return value == "yes"
    if option.kind == "settings":
        return parse_tuning(split_list(value))
    if option.kind == "numbers":
        return value.replace(";", " ")
    return tuple(split_list(value)) if option.repeatable else value.strip()


def is_set(value: Any) -> bool:
    return str(value) not in ("None", "NULL", "")


def split_list(text: str | None) -> list[str]:
    """The entries of a box that takes several, separated by semicolons."""
    return [entry.strip() for entry in (text or "").split(";") if entry.strip()]


def _opened(source: Any) -> Any:
    """Some versions take a NetCDF file's path for a vector layer, and cannot open NETCDF:"file.nc":variable at all."""
    if not isinstance(source, str) or not is_set(source):
        return None
    return QgsRasterLayer(source, source.rpartition('":')[2] if '":' in source else Path(source).stem)


class _Reader:
    def __init__(self, algorithm: Any, parameters: dict, context: Any) -> None:
        self.algorithm, self.parameters, self.context = algorithm, parameters, context
        self.files: list[str] = []
        self.layer_ids: dict[str, str] = {}
        self.by_name: dict[str, str] = {}
        #: The extent's own CRS, where it has to be the output's because the data's is not known before they are read.
        self.extent_crs = ""

    def value(self, definition: Any) -> Any:
        name, kind = definition.name(), definition.type()
        if kind == "source":
            return self._source(definition)
        if kind == "raster":
            layer = self._get("RasterLayer", name)
            layer = _opened(self.parameters.get(name)) if layer is None else layer
            return self._raster(layer, definition) if layer is not None or self._is_given(name) else None
        if kind == "multilayer":
            return self._rasters(definition)
        if kind == "extent":
            return self._extent()
        if kind == "crs":
            if name == "CRS" and self.parameters.get(name) == "local":
                return "local"
            crs = self._get("Crs", name)
            if not crs.isValid() and self._is_given(name) and isinstance(self.parameters[name], str):
                raise GeocovError(f"{self.parameters[name]!r} is not a known CRS. Give a code such as EPSG:4326.")
            return wkt(crs) or None
        if kind == "boolean":
            return self._get("Boolean", name) if self._is_given(name) else None
        if kind == "field" and definition.allowMultiple():
            # Later versions have renamed this method.
            getter = "Strings" if hasattr(self.algorithm, "parameterAsStrings") else "Fields"
            return [field for field in self._get(getter, name) if field]
        if kind == "enum" and definition.allowMultiple():
            given = self.parameters[name] if self._is_given(name) else definition.defaultValue()
            return [self._from_text(definition, text) for text in definition.texts(given)]
        text = self._get("String", name)
        return self._from_text(definition, text) if text.strip() else None

    def _extent(self) -> tuple[float, float, float, float] | None:
        """In the output CRS."""
        places = self._get("Source", "STATION_LIST" if self._is_given("STATION_LIST") else "INPUT")
        known = [
            self._get("Crs", "OUT_CRS"),
            self._get("Crs", "CRS"),
            *([places.sourceCrs()] if places is not None else []),
        ]
        crs = next((one for one in known if one.isValid()), known[0])
        box, given = self._get("Extent", "EXTENT", crs), self.parameters.get("EXTENT")
        is_table = places is None or places.wkbType() == QgsWkbTypes.Type.NoGeometry
        is_bare = type(given) is QgsRectangle or (isinstance(given, str) and re.fullmatch(r"[-+\d.,eE\s]+", given))
        if is_table and not (crs.isValid() or box.isNull() or is_bare or self._is_given("CRS")):
            self.extent_crs = wkt(self._get("ExtentCrs", "EXTENT"))
        if box.isNull():
            if isinstance(self.parameters.get("EXTENT"), str) and self._is_given("EXTENT"):
                raise GeocovError("The --extent is not understood. Give xmin,xmax,ymin,ymax [EPSG:code].")
            return None
        return box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()

    def _get(self, kind: str, name: str, *more: Any) -> Any:
        return getattr(self.algorithm, f"parameterAs{kind}")(self.parameters, name, self.context, *more)

    def _is_given(self, name: str) -> bool:
        return is_set(self.parameters.get(name))

    def _from_text(self, definition: Any, text: str) -> Any:
        name, kind = definition.name(), definition.type()
        if kind == "number":
            return self._get("Int" if definition.dataType() == definition.Type.Integer else "Double", name)
        if kind == "enum":
            if (choice := definition.chosen(text)) is None:
                options = listed(definition.options(), 30)
                raise GeocovError(f"{text!r} is not a choice for “{definition.description()}”. Choose from {options}.")
            return choice
        if kind == "file":
            self.files.append(text)
        return text

    def _source(self, definition: Any) -> Any:
        name = definition.name()
        source = self._get("Source", name)
        if source is None and self._is_given(name):
            raise GeocovError(f"The layer for “{definition.description()}” cannot be opened. Check its name or path.")
        layer = None if source is None else vector_layer(self.algorithm, self.parameters, name, self.context)
        if layer is not None:
            self.files.append(file_of(layer))
            self.layer_ids[name], self.by_name[name] = layer.id(), self.files[-1]
        return source

    def _rasters(self, definition: Any) -> list[RasterLayer]:
        layers, given = self._get("LayerList", definition.name()), self.parameters.get(definition.name())
        entries = [one for one in (given if isinstance(given, list) else [given]) if is_set(one)]
        if len(layers) < len(entries) or not all(isinstance(layer, QgsRasterLayer) for layer in layers):
            layers = [self._one_raster(entry) for entry in entries]
        return [self._raster(layer, definition) for layer in layers]

    def _one_raster(self, entry: Any) -> Any:
        if not isinstance(entry, str):
            return entry
        layer = QgsProcessingUtils.mapLayerFromString(entry, self.context, False)
        return layer if isinstance(layer, QgsRasterLayer) else _opened(entry)

    def _raster(self, layer: Any, definition: Any) -> RasterLayer:
        if not isinstance(layer, QgsRasterLayer) or not layer.isValid():
            raise GeocovError(f"A layer for “{definition.description()}” cannot be opened as a raster. Check its path.")
        if layer.providerType() != "gdal":
            raise GeocovError(f"The raster {layer.name()} is not a file. Export it as a GeoTIFF, and use that.")
        self.files.append(file_of(layer))
        provider, bands = layer.dataProvider(), range(1, layer.bandCount() + 1)
        return RasterLayer(
            layer.name(),
            layer.source().partition("|")[0],
            wkt(layer.crs()),
            layer.crs().isValid() and layer.crs() != provider.crs(),
            [[(span.min(), span.max()) for span in provider.userNoDataValues(band)] for band in bands],
            [provider.useSourceNoDataValue(band) or not provider.sourceHasNoDataValue(band) for band in bands],
        )
