"""Observations and covariates from whatever the user has."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from pyproj import CRS

from ..core.data.names import ANY_HEIGHT
from ..core.data.observations import Observations
from ..core.geometry.raster import Raster
from ..core.geometry.raster_stack import RasterStack
from ..core.job.point_covariates import at_points
from ..core.reading.heights import own_heights
from ..core.support.errors import GeocovError
from ..core.support.feedback import collecting, note, progress, silenced
from ..core.support.files import split_name
from ..io.options import ReadOptions
from ..io.rasters import RasterData, is_array_file, is_gridded, open_array, read_covariate, read_raster
from ..io.rasters.files import array_files, opened
from ..io.rasters.variables import BAND_NAMES, PICKS, gridded_names, matching
from ..io.stations import is_station_data, read_stations

_POINT_FILES = (
    *(".csv", ".tsv", ".txt", ".dat", ".gz", ".zip", ".parquet", ".xlsx", ".xls", ".json", ".geojson", ".gpkg"),
    *(".shp", ".fgb", ".kml"),
)


@dataclass(frozen=True, eq=False)
class Source:
    """`raster` is set for gridded data. `covariates` has the rasters, as given, of those that have one."""

    observations: Observations
    raster: RasterData | None
    covariates: dict[str, Any]


def read_source(
    data: Any,
    value: str | None,
    options: ReadOptions,
    covariates: Mapping[str, Any],
    where: Mapping[str, Any],
    needed: Sequence[str] = (),
    classes: Sequence[str] = (),
) -> Source:
    """`needed` names further covariates, which a saved model uses. `classes` are those that hold classes."""
    progress("Reading")
    covariates = dict.fromkeys(needed) | dict(covariates)
    if value is not None and value in covariates:
        raise GeocovError(f"{value} is both the value and a covariate. Give the covariate another variable.")
    rasters = {name: raster for name, raster in covariates.items() if raster is not None}
    columns = [name for name in covariates if name not in rasters]
    given = data
    options.timing.check_names(covariates)
    if is_array_file(data, options.layer, value) and not _is_many_station_files(data, value, options):
        data = open_array(data, options, value)
    if not isinstance(data, xr.Dataset | xr.DataArray) or not _is_raster(data, value, options):
        data, value, options = _with_name_applied(data, value, options)
        optional = list(dict.fromkeys([*rasters, *own_heights(rasters)]))
        stations = read_stations(data, value, options, columns, optional, where, classes)
        return Source(options.timing.data(stations), None, rasters)
    for name in columns:
        rasters[name] = _own_covariate(given, data, name, value, options)
    if value is None and isinstance(data, xr.Dataset):
        data = data.drop_vars([name for name in columns if name in data.data_vars])
    raster = read_raster(data, value, options, where)
    cells = replace(raster.observations(), footprint=raster.layout.grid.footprint())
    return Source(options.timing.data(cells), raster, rasters)


def read_covariates(
    sources: Mapping[str, Any], crs: CRS | None, options: ReadOptions | None = None
) -> dict[str, Raster | RasterStack]:
    """`options` are the data's. Their --nodata and --stamp hold for covariates too."""
    timing = (options or ReadOptions()).timing
    return {name: timing.covariate(name, _read_covariate(one, name, crs, options)) for name, one in sources.items()}


def read_normals(source: Any, crs: CRS | None, options: ReadOptions, is_one: bool, name: str) -> Raster | RasterStack:
    """Those of the variable `name`. Unless it `is_one`, the only variable, a raster has to name it."""
    if not (is_one or _holds_points(source, name, ReadOptions())):
        with opened(source, ReadOptions()) as dataset:
            if matching(list(dataset.data_vars), name) is None:
                raise GeocovError(
                    f"The --reference has no variable {name}. Give normals of every --value, as one run with "
                    "--normals makes them."
                )
    return _read_covariate(source, name, crs, options, is_one)


def _read_covariate(
    source: Any, name: str, crs: CRS | None, options: ReadOptions | None, any_column: bool = True
) -> Raster | RasterStack:
    """A raster, or points with a column `name` or, if `any_column` will do, with just one of values."""
    own = ReadOptions(nodata=None if options is None else options.nodata, crs="local" if crs is None else None)
    if not _holds_points(source, name, own):
        return read_covariate(source, name, crs, options)
    # A file that does not explain itself is taken to be laid out like the data.
    alike = replace(options or own, units=None, error=None, cumulative=False, crs=own.crs or crs)
    errors, columns = [], [name, None] if any_column else [name]
    if isinstance(source, str | os.PathLike) and (picked := split_name(source))[1] and not _has_layers(picked[0]):
        source, columns = picked[0], [picked[1]]
    for value, reading in product(columns, [own, replace(own, crs=alike.crs), alike]):
        try:
            with collecting(forward=False) as notes:
                data = open_array(source, reading, value) if is_array_file(source, None, value) else source
                points = read_stations(*_with_name_applied(data, value, reading), optional_covariates=[ANY_HEIGHT])
        except GeocovError as error:
            errors.append(error)
            continue
        if points.crs is None and crs is not None:
            continue
        for text in notes:
            note(f"{name}: {text}")
        return at_points(points)
    cause = str(errors[0]).replace("Give --value one of", "Name a column, as in FILE::COLUMN, out of")
    raise GeocovError(f"The points of {name} cannot be read. {cause}")


def _has_layers(path: str) -> bool:
    return Path(path).suffix.lower() in (".gpkg", ".xlsx", ".xls", ".kml", ".nc", ".zip")


def _holds_points(source: Any, name: str, options: ReadOptions) -> bool:
    if isinstance(source, pd.DataFrame):
        return True
    if isinstance(source, str | os.PathLike):
        file = Path(split_name(source)[0])
        if file.suffix.lower() != ".nc" or not file.is_file():
            return (file.suffix.lower() in _POINT_FILES or file.is_dir()) and not is_array_file(source, None, name)
    elif not isinstance(source, xr.Dataset | xr.DataArray):
        return False
    with suppress(GeocovError), silenced(), opened(source, options, name) as dataset:
        return is_station_data(dataset, name if name in dataset.variables else None, options)
    return False


def is_word(source: Any, word: str) -> bool:
    """Whether an option that takes a file was given this word instead. A file of that name wins."""
    if not (isinstance(source, str) and source.lower() == word):
        return False
    # GDAL also opens a folder of shapefiles, or of an ArcInfo grid, by the folder's name.
    inside = os.listdir(source) if os.path.isdir(source) else []
    return not os.path.isfile(source) and not any(name.lower().endswith((".shp", ".adf")) for name in inside)


def paths_among(sources: Iterable[Any]) -> tuple[str, ...]:
    """The files that inputs came from, which no output may replace."""
    flat = (one for source in sources for one in (source if isinstance(source, list | tuple) else [source]))
    paths = (one.encoding.get("source") if isinstance(one, xr.Dataset | xr.DataArray) else one for one in flat)
    return tuple(os.path.abspath(os.path.expanduser(path)) for path in paths if isinstance(path, str | os.PathLike))


def _is_raster(data: xr.Dataset | xr.DataArray, value: str | None, options: ReadOptions) -> bool:
    value = next(iter(data.encoding.get(PICKS, ())), value)
    return not is_station_data(data, value, options) and is_gridded(data, value, options)


def _is_many_station_files(data: Any, value: str | None, options: ReadOptions) -> bool:
    files = array_files(data)
    if len(files) == 1:
        return False
    # The first file that has the value speaks for all. A download may hold others beside it.
    for path, name in files.items():
        with opened(f"{path}::{name}" if name else path, options, value) as one:
            is_raster = _is_raster(one, value, options)
            if is_raster or value is None or matching(list(one.variables), value) is not None:
                break
    return not is_raster


def _with_name_applied(data: Any, value: str | None, options: ReadOptions) -> tuple[Any, str | None, ReadOptions]:
    """In "FILE::NAME", the name is a table's layer or sheet, or a variable among stations."""
    if isinstance(data, str | os.PathLike):
        file, name = split_name(data)
        return (data, value, options) if name is None else (file, value, replace(options, layer=name))
    picks = data.encoding.get(PICKS, ()) if isinstance(data, xr.Dataset) else ()
    return data, picks[0] if picks else value, options


def _own_covariate(given: Any, data: Any, name: str, value: str | None, options: ReadOptions) -> xr.Dataset:
    """Another variable or band of the data, together with the coordinates and grid mapping that place it."""
    if given is not data and name not in data.variables and len(array_files(given)) > 1:
        data = open_array(given, options, name)
    with opened(data, options) as dataset:
        names = gridded_names(dataset)
        bands = dataset[names[0]].encoding.get(BAND_NAMES, ()) if len(names) == 1 and value is not None else ()
        if name in dataset.variables:
            dataset = dataset.reset_coords(name) if name in dataset.coords and name not in dataset.dims else dataset
        elif name not in bands:
            raise GeocovError(f"The raster has no variable {name!r}. Give its file with --covariate {name}=RASTER.")
        own = dataset.copy()
    own.encoding = {**own.encoding, PICKS: (name,)}
    return own
