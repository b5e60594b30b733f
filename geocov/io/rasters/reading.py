"""Rasters as the data, or as the grid to predict on."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from ...core.data.observations import Observations
from ...core.data.ranges import in_result_units
from ...core.data.steps import Steps
from ...core.geometry.crs import is_degrees, wrap_longitude
from ...core.support.arrays import Array
from ...core.support.errors import GeocovError
from ...core.support.feedback import counted, listed, note
from ...core.tables.band_times import with_dates
from ...core.tables.packing import check_value_count
from ..options import ReadOptions
from . import axes, variables
from .attributes import describing, storable
from .files import Source, opened
from .layout import Layout
from .placement import coordinate_pairs, find_layout
from .steps import steps_along
from .values import BAND_SCALES, read_values


@dataclass(frozen=True, eq=False)
class RasterData:
    """`values` is (rows, columns, steps) on `layout.grid`, NaN in the gaps. Without `steps` there is one."""

    values: Array
    layout: Layout
    steps: Steps | None
    name: str
    attributes: dict[str, Any]

    @property
    def exact_dtype(self) -> str:
        """The smaller of "float32" and "float64" that holds every value unchanged."""
        return "float32" if np.array_equal(self.values.astype(np.float32), self.values, equal_nan=True) else "float64"

    def observations(self) -> Observations:
        """The cells seen at least once, row by row."""
        grid = self.layout.grid
        rows, columns = np.nonzero(~np.isnan(self.values).all(axis=2))
        x, y = (grid.x[columns], grid.y[rows]) if grid.x.ndim == 1 else (grid.x[rows, columns], grid.y[rows, columns])
        if is_degrees(grid.crs):
            # Ocean grids run past 360.
            x = np.where(np.abs(x) > 360, wrap_longitude(x, 180.0), x)
        cells = Observations(x, y, self.values[rows, columns], grid.crs, self.name, self.steps)
        placed = np.isfinite(x) & np.isfinite(y)
        if not placed.all():
            note(f"Left out {counted(int((~placed).sum()), 'cell')} with a value but no coordinates.")
            cells = cells.take(placed)
        if not len(cells):
            raise GeocovError(f"Every cell of {self.name!r} is empty. Check --value, --select and --nodata.")
        return replace(cells, attributes=dict(self.attributes))


def is_gridded(data: xr.Dataset | xr.DataArray, value: str | None, options: ReadOptions) -> bool:
    """Whether `value`, or else any variable, lies on a grid rather than at stations."""
    with opened(data, options) as dataset:
        names = variables.gridded_names(dataset, value)
        if value is not None and (name := variables.matching(list(dataset.data_vars), value)) is not None:
            names = [name] if name in names else []
        if options.x in dataset.variables and options.y in dataset.variables:
            return len({*dataset[options.x].dims, *dataset[options.y].dims}) == 2
        if any(any(coordinate_pairs(dataset, dataset[name], ReadOptions())) for name in names):
            return True
        if axes.holds_stations(dataset):
            return False
        return any(sum(not axes.is_time(dataset[dim]) for dim in dataset[name].dims) >= 2 for name in names)


def read_raster(
    data: Source, value: str | None, options: ReadOptions, where: Mapping[str, Any] = MappingProxyType({})
) -> RasterData:
    """Read one variable or band. `where` picks along dimensions other than time, such as a level."""
    with opened(data, options, value) as dataset:
        what = called("The raster", dataset)
        fix = "Choose one with --value." if value is None else f"None is called {value!r}; give --value one of them."
        name, picks = variables.choose(dataset, value, what, fix)
        array = variables.labelled(dataset, name)
        check_value_count(sorted(array.shape)[-2:], what)
        layout = find_layout(dataset, name, options, what)
        array = variables.picked(array, layout.dims, picks, what)
        if value is not None and variables.matching([name], value) is None:
            after_file = len(dataset.data_vars) == 1 and value == Path(dataset.encoding.get("source", "")).stem
            unnamed = bool(picks) or after_file or (isinstance(data, xr.DataArray) and data.name is None)
            array = _band(array, layout, value, what, unnamed)
        array, time = variables.reduce_to_steps(array, layout.dims, options, where, what)
        values = read_values(array.transpose(..., *layout.dims), options, what)
        scalars = {
            str(key): xr.Variable((), one.to_numpy(), storable(describing(one.attrs)))
            for key, one in array.coords.items()
            if one.ndim == 0
            and key not in BAND_SCALES
            and not {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(one.attrs)
        }
        steps = None if time is None else with_dates(steps_along(dataset, time))
        if time is None and "time" in scalars and "valid_time" not in scalars and not pd.isna(scalars["time"].values):
            lone = steps_along(dataset, array["time"])
            steps = replace(lone, is_lone=True) if lone.kind == "datetime" and not lone.bounds else None
    attributes = describing(array.attrs)
    values, units, _ = in_result_units(values, str(array.name), str(attributes.get("units", "")), options.units)
    attributes |= {"units": units} if units else {}
    layout = replace(layout, coords={**scalars, **layout.coords})
    return RasterData(
        np.moveaxis(values.reshape(-1, *layout.grid.shape), 0, 2), layout, steps, str(array.name), attributes
    )


def read_layout(like: Source, options: ReadOptions, default_crs: CRS | None) -> Layout:
    """The grid of a raster, without reading its values. One that has no CRS takes `default_crs`, the data's."""
    with opened(like, ReadOptions()) as dataset:
        what = called("The template raster", dataset)
        if not variables.gridded_names(dataset):
            # Coordinates alone describe a grid too.
            dataset = dataset.assign(_cells=(tuple(dataset.sizes), np.broadcast_to(0, tuple(dataset.sizes.values()))))
        names = variables.gridded_names(dataset) or ["_cells"]
        options = borrowed(options, dataset)
        if dataset.encoding.get(variables.PICKS):
            name, picks = variables.choose(dataset, None, what, "")
        else:
            name = next((name for name in names if any(coordinate_pairs(dataset, dataset[name], options))), names[0])
            picks = ()
        layout = find_layout(dataset, name, options, what, (default_crs,))
        variables.picked(variables.labelled(dataset, name), layout.dims, picks, what)
        return layout


def borrowed(options: ReadOptions, dataset: xr.Dataset) -> ReadOptions:
    """Of the options that describe the data, those that hold for a raster beside them."""
    named = all(name in dataset.variables for name in (options.x, options.y))
    x, y = (options.x, options.y) if named else (None, None)
    return ReadOptions(x, y, nodata=options.nodata)


def called(role: str, dataset: xr.Dataset) -> str:
    path = dataset.encoding.get("source")
    return f"{role} {os.path.basename(os.path.normpath(path))}" if path else role


def _band(array: xr.DataArray, layout: Layout, value: str, what: str, unnamed: bool) -> xr.DataArray:
    band = variables.named_band(array, layout.dims, value)
    if band is not None:
        return band.rename(value)
    labels = variables.band_labels(array, layout.dims)
    # A lone band without a description, or an array without a name, takes the name it is asked for by.
    if labels == [""] or (unnamed and (len(labels) < 2 or "band" not in array.dims)):
        return array.rename(value)
    choices = dict.fromkeys([array.name, *(labels if "band" in array.dims else [])])
    raise GeocovError(
        f"{what} has no variable or band {value!r}. Leave out --value, or give one of {listed(list(choices), 20)}."
    )
