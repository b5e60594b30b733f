"""What the CF conventions ask of a NetCDF file, beyond what a result in memory needs.

The IOOS compliance checker still remarks on: no `grid_mapping_name` for a projection that CF lacks, such as Mollweide;
no units for a local plane; the order of dimensions in an ensemble with time, or where rows and columns have no
coordinates; a lone period's one-dimensional bounds; and units or standard names passed on from the input. Its version
6.1 also takes each letter of a Mercator attribute's name for an attribute.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import cftime
import numpy as np
import xarray as xr

from ...core.data.steps import Steps
from ...core.geometry.coordinates import continuous_longitudes, degrees_per_unit
from ...core.products.bands import LOCAL_TAG
from ...core.support.version import __version__
from ..rasters.attributes import legal_name, storable
from ..rasters.layout import GRID_MAPPING
from ..rasters.steps import BOUNDS_DIMENSION, date_encoding, time_variables

HISTORY = f"Made by geocov {__version__}"
_LINKS = ("bounds", "climatology")


def conforming(dataset: xr.Dataset) -> xr.Dataset:
    """A copy with the types and attributes of CF 1.8."""
    dataset = _with_scan_angles_in_metres(_with_rising_longitudes(dataset)).copy()
    stated = {"Conventions": "CF-1.8", "title": "Kriged values", "history": HISTORY}
    dataset.attrs, dataset.encoding = stated | storable(dataset.attrs), {}
    dates = {name: one for name, one in dataset.variables.items() if _holds_dates(one)}
    encoding = date_encoding(*(one.to_numpy() for one in dates.values()))
    bounds = _bounds_names(dataset)
    for name, variable in dataset.variables.items():
        attributes = storable(variable.attrs)
        for key in _LINKS:
            # As an encoding, the link keeps xarray from listing the bounds among the coordinates.
            if (link := attributes.pop(key, None) or variable.encoding.pop(key, None)) in dataset.variables:
                variable.encoding[key] = link
        if name in dates:
            variable.encoding |= encoding
        elif variable.dtype.kind in "iu" and variable.dtype.itemsize == 8:
            fits = np.abs(variable.to_numpy()).max(initial=0) < 2**31 - 1
            variable.encoding["dtype"] = "int32" if fits else "int64"
        if name in dataset.dims or name in bounds:
            variable.encoding["_FillValue"] = None
        variable.attrs = attributes if name in bounds else _described(name, attributes)
    return dataset


def data_attributes(array: xr.DataArray, frame: xr.Dataset) -> dict[str, Any]:
    """The attributes of a variable that is written into a file with the coordinates of `frame`."""
    attributes = _described(array.name, storable(array.attrs))
    apart = {*frame.dims, *_bounds_names(frame)}
    attributes["coordinates"] = " ".join(legal_name(name) for name in frame.coords if name not in apart)
    attributes.pop("grid_mapping", None)
    return attributes if LOCAL_TAG in frame[GRID_MAPPING].attrs else attributes | {"grid_mapping": GRID_MAPPING}


def with_period(frame: xr.Dataset, attributes: Mapping[Any, Any]) -> xr.Dataset:
    """With a time and its bounds, for a map of one period that has no steps."""
    start, end = (str(attributes.get(f"time_coverage_{edge}", "")) for edge in ("start", "end"))
    if (
        start
        and end
        and not {"time", BOUNDS_DIMENSION} & {*frame.variables, *frame.dims}
        and "cell_methods" in attributes
    ):
        with suppress(ValueError):
            steps = Steps(
                "time", (start,), "datetime", attributes.get("time_coverage_calendar"), bounds=((start, end),)
            )
            period = xr.Dataset(coords=time_variables(steps))
            if " over years" in str(attributes["cell_methods"]):
                period["time"].encoding["climatology"] = period["time"].encoding.pop("bounds")
            return frame.assign_coords(period.isel(time=0).coords)
    return frame


def _described(name: Any, attributes: dict[str, Any]) -> dict[str, Any]:
    return attributes if {"long_name", "standard_name"} & set(attributes) else {**attributes, "long_name": str(name)}


def _bounds_names(dataset: xr.Dataset) -> set[Any]:
    places = (place for one in dataset.variables.values() for place in (one.attrs, one.encoding))
    return {place[key] for place in places for key in _LINKS if key in place}


def _holds_dates(variable: xr.Variable) -> bool:
    first = variable.to_numpy().flat[0] if variable.dtype.kind == "O" and variable.size else None
    return variable.dtype.kind == "M" or isinstance(first, cftime.datetime)


def _with_rising_longitudes(dataset: xr.Dataset) -> xr.Dataset:
    """A coordinate must be monotonic, so longitudes that jump at 180 or 360 are renumbered."""
    for name, index in dataset.indexes.items():
        monotonic = index.is_monotonic_increasing or index.is_monotonic_decreasing
        if dataset[name].attrs.get("standard_name") == "longitude" and not monotonic:
            unwrapped = np.unwrap(continuous_longitudes(index.to_numpy().astype(float)), period=360)
            dataset = dataset.assign_coords({name: (name, unwrapped, dataset[name].attrs)})
    return dataset


def _with_scan_angles_in_metres(dataset: xr.Dataset) -> xr.Dataset:
    height = dataset[GRID_MAPPING].attrs.get("perspective_point_height") if GRID_MAPPING in dataset else None
    for name in dataset.indexes if height else ():
        axis = dataset[name]
        if (degrees := degrees_per_unit(axis.attrs.get("units"))) and "axis" in axis.attrs:
            metres = axis.to_numpy().astype(float) * np.radians(degrees) * height
            dataset = dataset.assign_coords({name: (name, metres, axis.attrs | {"units": "m"})})
    return dataset
