"""Stations in xarray objects: the layouts of CF's discrete sampling geometries, and frames turned into datasets."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from ...core.data import names
from ...core.data.stacking import MOST_VALUES
from ...core.reading.options import ReadOptions
from ...core.reading.row_filter import selected_rows
from ...core.reading.stations import Series
from ...core.reading.table import Table
from ...core.support.arrays import Array
from ...core.support.errors import GeocovError
from ...core.tables.band_times import with_dates
from ...core.tables.columns import as_text
from ...core.tables.dates import steps_from_texts
from ...core.tables.parsing import parse_numbers
from ...core.tables.stamps import build_steps
from ..rasters import decoded_stations
from . import cf
from .frames import plain_table, series_of


def is_station_data(obj: xr.Dataset | xr.DataArray, value: str | None, options: ReadOptions) -> bool:
    """Whether the object holds values at scattered places rather than on a grid."""
    dataset = cf.as_dataset(obj)
    found = cf.coordinate_names(dataset, options, value)
    if found is None:
        return False
    feature = str(dataset.attrs.get("featureType", "")).lower()
    x, y = (dataset[name] for name in found)
    if not x.dims or set(x.dims) != set(y.dims):
        return False
    variable = names.matching(map(str, dataset.data_vars), value or "")
    if variable and not set(x.dims) & set(dataset[variable[0]].dims) and not cf.ragged_index(dataset):
        return False  # A grid that comes with a list of its stations.
    if x.ndim == 1 or feature.startswith(("point", "timeseries", "trajectory", "profile", "station")):
        return True
    # A long table unstacked by station and time repeats its coordinates along time; a curvilinear grid never does.
    return x.ndim == 2 and any(
        not ((x.max(dimension) > x.min(dimension)).any() or (y.max(dimension) > y.min(dimension)).any())
        for dimension in map(str, x.dims)
        if x.sizes[dimension] > 1
    )


def open_dataset(
    obj: xr.Dataset | xr.DataArray,
    value: str | None,
    options: ReadOptions,
    where: Mapping[str, object],
    others: Sequence[str] = (),
) -> tuple[Table, str, dict[str, object], Series | None]:
    """A table, the name of the value, what is left of `where`, and the values if the table has a row per station."""
    dataset = cf.decoded(cf.as_dataset(obj))
    x, y = _coordinates(dataset, options, value)
    dataset = cf.without_raggedness(dataset)
    if isinstance(obj, xr.DataArray) and not names.matching(map(str, dataset.variables), value or ""):
        if value is not None and obj.name is None:
            dataset = dataset.rename({"value": value})
        value = value or str(obj.name or "value")
    name = _value_name(dataset, value, (x, y))
    rows = [str(dimension) for dimension in dataset[x].dims]
    time = cf.time_name(dataset, name, options)
    along = [] if time is None else [str(dimension) for dimension in dataset[time].dims if dimension not in rows]
    dataset, where = _select(dataset, name, rows + along, time, where)
    if not set(rows) & set(dataset[name].dims):
        raise GeocovError(f"'{name}' does not vary over the stations. Choose another variable with --value.")
    _require_room(dataset[name])
    wanted = [found for other in others for found in names.matching(map(str, dataset.variables), other)]
    dataset, crs = decoded_stations(dataset, x, y, [name, *wanted], options)
    options = replace(options, x=x, y=y)
    if time is not None and len(rows) == 1 and along and dataset[time].ndim == 1:
        series = _series(dataset, name, rows[0], time, options, others)
        return as_table(dataset, rows, options, name, crs), name, where, series
    if time is not None and (along or len(rows) > 1 or "featureType" in dataset.attrs) and options.time is None:
        series_like = along or len(rows) > 1 or str(dataset.attrs["featureType"]).lower() == "timeseries"
        options = replace(options, time=time if series_like else None)
    if time is None and "time" in dataset.coords and not dataset["time"].ndim:
        dataset = dataset.assign_coords(time=dataset["time"].variable.set_dims(dataset[x].sizes))
    table = as_table(dataset, rows + along, options, name, crs)
    if len(rows + along) > 1:
        # Padding, which fills the arrays out to the longest series.
        is_missing = {column: series_of(table.cells[column]).isna() for column in (name, x, time or x)}
        padding = is_missing[name] & (is_missing[x] | is_missing[time or x])
        table = table.take(~padding.to_numpy())
    return table, name, where, None


def _require_room(array: xr.DataArray) -> None:
    if array.size > MOST_VALUES:
        raise GeocovError(
            f"'{array.name}' has {array.size:,} values, over the limit of {MOST_VALUES:,}. "
            "Save fewer stations or times, for example with xarray's isel."
        )


def long_table(obj: xr.Dataset | xr.DataArray, options: ReadOptions) -> Table:
    """A row for each station and time, for a dataset that is one of several, or a station list."""
    dataset, crs = cf.without_raggedness(cf.decoded(cf.as_dataset(obj))), None
    bounds = {one.attrs.get("bounds") or one.encoding.get("bounds") for one in dataset.variables.values()}
    variables = [
        array
        for name, array in dataset.data_vars.items()
        if name not in bounds and not str(name).endswith(("bnds", "bounds"))
    ]
    widest = max(variables, key=lambda array: array.size, default=None)
    if widest is None:
        return points_table(dataset, options)
    _require_room(widest)
    if found := cf.coordinate_names(dataset, options, str(widest.name)):
        if set(dataset[found[0]].dims) != set(dataset[found[1]].dims) and dataset[found[0]].size > 1:
            raise GeocovError("It is a grid, not a table of stations.")
        alike = [str(name) for name, array in dataset.data_vars.items() if array.dims == widest.dims]
        dataset, crs = decoded_stations(dataset, *found, alike, options)
        options = replace(options, x=found[0], y=found[1])
    # A file of one station has its id and coordinates as scalars.
    scalars = {name: array.set_dims("one station") for name, array in dataset.variables.items() if not array.ndim}
    dataset = dataset.drop_vars(list(scalars)).assign(scalars)
    return as_table(
        dataset, [*map(str, widest.dims), *(["one station"] if scalars else [])], options, str(widest.name), crs
    )


def points_table(obj: xr.Dataset | xr.DataArray, options: ReadOptions) -> Table:
    """A row for each station of the object."""
    dataset = cf.decoded(cf.as_dataset(obj))
    x, y = _coordinates(dataset, options)
    if set(dataset[x].dims) != set(dataset[y].dims):
        raise GeocovError("The points are a grid. Give it with --like instead of --at.")
    dataset, crs = decoded_stations(dataset, x, y, (), options)
    return as_table(dataset, list(map(str, dataset[x].dims)), replace(options, x=x, y=y), x, crs)


def as_table(dataset: xr.Dataset, dimensions: list[str], options: ReadOptions, name: str, crs: CRS | None) -> Table:
    """A row for each combination of `dimensions`, and a column for each variable that has no others."""
    sizes = {dimension: dataset.sizes[dimension] for dimension in dimensions}
    columns = {
        str(column): variable.set_dims(sizes).transpose(*dimensions).values.ravel()
        for column, variable in dataset.variables.items()
        if variable.dims and set(variable.dims) <= set(dimensions)
    }
    for time, variable in dataset.variables.items():
        # A table has no room for a second dimension, so the bounds of the times become two columns.
        edges = cf.time_bounds(dataset, str(time))
        if edges is not None and str(time) in columns and set(variable.dims) <= set(dimensions):
            pair = next(dim for dim in edges.dims if dim not in variable.dims)
            for position, edge in enumerate(("start", "end")):
                cells = edges.isel({pair: position}).set_dims(sizes).transpose(*dimensions).values
                columns[f"{time} {edge}"] = cells.ravel()
    columns = {
        column: np.char.decode(cells, "utf-8", "replace") if cells.dtype.kind == "S" else cells
        for column, cells in columns.items()
    }
    if options.station is None:
        ids = (
            column
            for column in columns
            if column in dataset.variables and str(dataset[column].attrs.get("cf_role", "")).endswith("_id")
        )
        options = replace(options, station=next(ids, None))
    attributes = {column: cf.description(dataset[column]) for column in [*columns, name] if column in dataset.variables}
    return plain_table(pd.DataFrame(columns), options, crs=crs or cf.stated_crs(dataset, name), attributes=attributes)


def _coordinates(dataset: xr.Dataset, options: ReadOptions, value: str | None = None) -> tuple[str, str]:
    for given, flag in ((options.x, "--x"), (options.y, "--y")):
        if given is not None:
            names.require(map(str, dataset.variables), given, flag)
    found = cf.coordinate_names(dataset, options, value)
    if found is None:
        raise GeocovError(f"Found no coordinates among {names.quoted(dataset.variables)}. Name them with --x and --y.")
    return found


def _value_name(dataset: xr.Dataset, value: str | None, coordinates: tuple[str, str]) -> str:
    if value is not None:
        return names.require(map(str, dataset.variables), value, "--value")
    numeric = [str(name) for name, array in dataset.data_vars.items() if array.dtype.kind in "iuf" and array.ndim]
    ignored = {*coordinates, *names.station_columns(numeric)}
    found = [name for name in numeric if name not in ignored and not names.has_time_name(name)]
    found = [name for name in found if set(dataset[name].dims) & set(dataset[coordinates[0]].dims)]
    widest = [name for name in found if dataset[name].ndim == max(dataset[other].ndim for other in found)]
    if len(widest) != 1:
        raise GeocovError(f"Say which variable to map with --value: one of {names.quoted(found or numeric, 20)}.")
    return widest[0]


def _select(
    dataset: xr.Dataset, name: str, kept: list[str], time: str | None, where: Mapping[str, object]
) -> tuple[xr.Dataset, dict[str, object]]:
    """Reduce each dimension that is not `kept` to one entry, and return the selections that are left for rows."""
    left = {
        key: wanted
        for key, wanted in where.items()
        if time is None
        or dataset[time].ndim != 1
        or dataset[time].dims[0] == kept[0]
        or not names.matching([time, str(dataset[time].dims[0])], key)
    }
    for dimension in [str(dimension) for dimension in dataset[name].dims if dimension not in kept]:
        table = plain_table(pd.DataFrame({dimension: dataset[dimension].values}), ReadOptions())
        keys = names.matching(left, dimension)
        chosen = np.flatnonzero(selected_rows(table, {dimension: left.pop(keys[0])} if keys else {}))
        if len(chosen) != 1:
            raise GeocovError(
                f"'{name}' also varies over '{dimension}'. Choose one with --select "
                f"{dimension}={as_text(table.row(0)[dimension])}, or map each with --time '{dimension}'."
            )
        dataset = dataset.isel({dimension: chosen[0]}, drop=True)
    return dataset, left


def _series(
    dataset: xr.Dataset, name: str, station: str, time: str, options: ReadOptions, others: Sequence[str]
) -> Series:
    cells: Any = dataset[time].values
    if cells.dtype.kind == "m":
        raise GeocovError(f"'{time}' holds durations, not times. Add the starting time to it.")
    if cells.dtype.kind in "biufM" or hasattr(cells[0], "calendar"):
        steps, index = build_steps(cells, time)
    else:
        steps, index = steps_from_texts([as_text(cell) for cell in cells], time, options.date_order)
    if len(steps.labels) < len(cells):
        raise GeocovError(f"'{time}' has missing or repeated times. Remove them, for example with drop_duplicates.")
    dimensions = (station, dataset[time].dims[0])

    def matrix(variable: str) -> Array:
        values = dataset[variable].transpose(*dimensions).values
        return parse_numbers(values[:, np.argsort(index)], variable, options.decimal)

    alike = [str(other) for other, array in dataset.variables.items() if set(array.dims) == set(dimensions)]
    matrices = {other: matrix(found[0]) for other in others if (found := names.matching(alike, other))}
    steps = with_dates(replace(steps, attributes=cf.description(dataset[time])))
    if (edges := cf.time_bounds(dataset, time)) is not None and steps.kind == "datetime":
        moments, position = build_steps(edges.transpose(dimensions[1], ...).values[np.argsort(index)], time)
        if moments.kind == "datetime" and (position >= 0).all():
            steps = replace(steps, bounds=tuple((moments.labels[a], moments.labels[b]) for a, b in np.sort(position)))
    return Series(name, matrix(name), steps, matrices)
