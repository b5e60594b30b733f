"""What the CF conventions let a station dataset say about itself."""

import contextlib
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from ...core.data import names
from ...core.geometry.crs import parse_crs
from ...core.support.errors import GeocovError
from ...core.tables.times import NO_TIME
from ..options import ReadOptions
from ..rasters.axes import named_coordinates

_STORAGE = ("_FillValue", "missing_value", "scale_factor", "add_offset")
# These describe the stored numbers or point at other variables, so they would be wrong on a map.
_NOT_INHERITED = {
    *_STORAGE,
    *("coordinates", "grid_mapping", "ancillary_variables", "bounds", "cell_measures", "crs"),
    *("valid_min", "valid_max", "valid_range", "actual_range"),
}


def as_dataset(obj: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(obj, xr.Dataset):
        return obj
    if obj.name in obj.coords:
        return obj.coords.to_dataset()
    return obj.to_dataset(name="value" if obj.name is None else str(obj.name))


def decoded(dataset: xr.Dataset) -> xr.Dataset:
    """With packing, fill values and times decoded. Times that cannot be decoded stay numbers."""
    if any(key in variable.attrs for variable in dataset.variables.values() for key in _STORAGE):
        dataset = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
    for variable in list(dataset.variables.values()):
        # Bounds have the units and the calendar of their times.
        if (edges := variable.attrs.get("bounds")) in dataset.variables and dataset[edges].dtype.kind in "iuf":
            inherited = {key: variable.attrs[key] for key in ("units", "calendar") if key in variable.attrs}
            dataset = dataset.assign({edges: dataset[edges].assign_attrs(inherited | dataset[edges].attrs).variable})
    for name, variable in list(dataset.variables.items()):
        if " since " in str(variable.attrs.get("units", "")):
            with contextlib.suppress(ValueError, OverflowError):
                dataset = dataset.assign({name: xr.decode_cf(xr.Dataset({"time_": variable}))["time_"].variable})
    return dataset


def time_bounds(dataset: xr.Dataset, time: str) -> xr.Variable | None:
    """The start and the end of each time, along one more dimension."""
    variable = dataset.variables[time]
    edges = dataset.variables.get(variable.attrs.get("bounds") or variable.encoding.get("bounds"))
    if edges is None or edges.dtype.kind not in "MO" or edges.size != 2 * variable.size:
        return None
    return edges if edges.ndim > variable.ndim else None


def coordinate_names(dataset: xr.Dataset, options: ReadOptions, value: str | None = None) -> tuple[str, str] | None:
    """The coordinates that the variable `value` calls its own, or else the likeliest."""
    variables = [str(name) for name in dataset.variables]
    own = [name for found in names.matching(variables, value or "")[:1] for name in named_coordinates(dataset[found])]

    def axis(given: str | None, usual: frozenset[str], standard: str, units: tuple[str, ...]) -> list[str]:
        if given is not None:
            return names.matching(variables, given)
        marked = [
            name
            for name in variables
            if dataset[name].attrs.get("standard_name") == standard or str(dataset[name].attrs.get("units")) in units
        ]
        found = marked or names.axis_columns(variables, usual)
        found = (
            [name for name in found if name in own]
            or names.axis_columns([n for n in own if n in variables], usual)
            or found
        )
        return sorted(found, key=lambda name: (dataset[name].ndim == 0, dataset[name].ndim))

    pairs = [
        (
            axis(options.x, names.LONGITUDE, "longitude", ("degrees_east", "degree_east", "degrees_E")),
            axis(options.y, names.LATITUDE, "latitude", ("degrees_north", "degree_north", "degrees_N")),
        ),
        (
            axis(options.x, names.EASTING, "projection_x_coordinate", ()),
            axis(options.y, names.NORTHING, "projection_y_coordinate", ()),
        ),
    ]
    crs = stated_crs(dataset, None) if options.crs is None else parse_crs(options.crs)
    if crs is not None and crs.is_projected:
        pairs.reverse()
    return next(((x[0], y[0]) for x, y in pairs if x and y), None)


def ragged_index(dataset: xr.Dataset) -> tuple[str, xr.Variable] | None:
    """The station dimension of a ragged layout, and the station of each observation."""
    for variable in dataset.variables.values():
        if (samples := variable.attrs.get("sample_dimension")) in dataset.dims:
            counts = np.nan_to_num(variable.values).astype(int)
            if counts.min(initial=0) < 0 or counts.sum() > dataset.sizes[samples]:
                raise GeocovError(f"The stations' counts do not add up to the length of '{samples}'. Check the file.")
            index = np.full(dataset.sizes[samples], -1)
            index[: counts.sum()] = np.repeat(np.arange(len(counts)), counts)
            return str(variable.dims[0]), xr.Variable(samples, index)
        if (stations := variable.attrs.get("instance_dimension")) in dataset.dims:
            index = np.nan_to_num(variable.values, nan=-1).astype(int)
            if index.max(initial=0) >= dataset.sizes[stations]:
                raise GeocovError(f"The index of '{stations}' runs past its end. Check that it counts from 0.")
            return str(stations), xr.Variable(variable.dims, index)
    return None


def without_raggedness(dataset: xr.Dataset) -> xr.Dataset:
    """With each station's variables repeated for each of its observations."""
    found = ragged_index(dataset)
    if found is None:
        return dataset
    stations, index = found
    links = {"sample_dimension", "instance_dimension"}
    dataset = dataset.drop_vars([name for name, variable in dataset.variables.items() if links & set(variable.attrs)])
    used = {index.dims[0]: index.values >= 0}
    return dataset.isel(used).isel({stations: index.isel(used)}).assign_attrs(featureType="timeSeries")


def time_name(dataset: xr.Dataset, value: str, options: ReadOptions) -> str | None:
    """The variable or dimension that dates `value`."""
    dimensions = dataset[value].dims
    related = [str(name) for name, variable in dataset.variables.items() if set(variable.dims) <= set(dimensions)]
    related = [
        name for name in dict.fromkeys([*map(str, dimensions), *related]) if dataset[name].ndim and name != value
    ]
    if options.time is not None:
        return None if options.time.lower() == NO_TIME else names.require(related, options.time, "--time")
    for name in related:
        attributes = dataset[name].attrs
        if attributes.get("standard_name") == "time" or attributes.get("axis") == "T":
            return name
    return next((name for name in related if names.has_time_name(name) or dataset[name].dtype.kind == "M"), None)


def stated_crs(dataset: xr.Dataset, value: str | None) -> CRS | None:
    arrays = [dataset[value]] if value else list(dataset.data_vars.values())
    mappings = [array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping") for array in arrays]
    for name in [*mappings, "spatial_ref", "crs"]:
        if name in dataset.variables:
            attributes = dataset[name].attrs
            with contextlib.suppress(CRSError, KeyError):
                return parse_crs(attributes.get("epsg_code") or CRS.from_cf(attributes))
    for holder in [*arrays, dataset]:
        if "crs" in holder.attrs:
            with contextlib.suppress(GeocovError):
                return parse_crs(holder.attrs["crs"])
    return None


def description(array: xr.DataArray) -> dict[str, Any]:
    """The attributes that still hold for a map of the variable, as JSON values."""
    found = {}
    for key, given in array.attrs.items():
        plain = np.asarray(given) if isinstance(given, np.ndarray | np.generic | str | int | float) else None
        if key in _NOT_INHERITED or str(key).startswith(("_", "geocov_")) or plain is None:
            continue
        if plain.dtype.kind in "biuU" or (plain.dtype.kind == "f" and np.isfinite(plain).all()):
            found[str(key)] = plain.tolist()
    return found
