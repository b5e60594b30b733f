"""A raster as a covariate: one layer, or a layer for each time."""

import hashlib
import os
import uuid
from dataclasses import dataclass

import numpy as np
import xarray as xr
from pyproj import CRS

from ...core.data.steps import Steps
from ...core.geometry.grid import Window
from ...core.geometry.raster import Raster
from ...core.geometry.raster_stack import WHOLE, RasterStack, WindowReader
from ...core.support.arrays import Array
from ...core.support.errors import GeocovError
from ...core.support.feedback import listed, note
from ...core.support.files import split_name
from ...core.support.input_files import state_of
from ...core.tables.band_times import dated_stack, layer_steps
from ...core.tables.packing import Storage, check_value_count, layer_reader
from ..options import ReadOptions
from . import axes, variables
from .attributes import describing
from .files import Source, opened, reporting
from .placement import find_layout
from .reading import borrowed, called
from .steps import steps_along, steps_from_coordinate
from .values import has_band_scales, read_values, storage_of


def read_covariate(
    source: Source, name: str, default_crs: CRS | None, options: ReadOptions | None = None
) -> Raster | RasterStack:
    """The variable or band called `name`, or else the only one. With several times it is a stack, read as needed.

    `options` are the data's.
    """
    options = options or ReadOptions()
    with opened(source, ReadOptions(nodata=options.nodata), name) as dataset:
        what, options = called("The covariate raster", dataset), borrowed(options, dataset)
        chosen, picks = variables.choose(dataset, name, what, f"None is called {name!r}; name one, as in FILE::NAME.")
        array = variables.labelled(dataset, chosen)
        check_value_count(sorted(array.shape)[-2:], what)
        layout = find_layout(dataset, chosen, options, what, (default_crs,))
        array = variables.picked(array, layout.dims, picks, what)
        if not picks and (band := variables.named_band(array, layout.dims, name)) is not None:
            array = band
        array = array.squeeze([dim for dim in array.dims if dim not in layout.dims and array.sizes[dim] == 1])
        array, units = array.transpose(..., *layout.dims).rename(name), str(describing(array.attrs).get("units", ""))
        if array.ndim > 2:
            steps, own = _times(dataset, array, what), has_band_scales(array)
            layers = _Layers(array, what, options if own else None, _token(source, name, options))
            read = layer_reader(
                layers, array.shape, Storage() if own else storage_of(array), name, options.nodata_values
            )
            return dated_stack(layout.grid, steps, read, describing(array.attrs), name)
        values = read_values(array, options, what)
    if np.isnan(values).all():
        raise GeocovError(f"{what} is empty in every cell. Check its nodata value, and --nodata.")
    return Raster(layout.grid, values, units=units)


def _times(dataset: xr.Dataset, array: xr.DataArray, what: str) -> Steps:
    others = list(array.dims[:-2])
    time = variables.time_of(array, others, ReadOptions(), what)
    extra = [dim for dim in others if time is None or dim not in time.dims]
    if time is not None and not extra:
        if time.name not in array.coords:
            note(f"{what} states no times, so its layers are numbered 0 to {time.size - 1}.")
        # A forecast counts its steps from its start, and has their dates beside them.
        dated = [one for one in array.coords.values() if one.dims == time.dims and one.dtype.kind == "M"]
        steps = steps_along(dataset, dated[0] if dated and time.dtype.kind in "iufm" and _is_lead(time) else time)
        return _as_normals(time, steps) or layer_steps(steps) or steps
    steps = steps_from_coordinate(array[extra[0]])
    if len(others) == 1 and not axes.is_level(array[extra[0]]) and (timed := layer_steps(steps)):
        return timed
    raise GeocovError(
        f"{what} has several layers along {extra[0]!r} ({listed(steps.labels)}), which are not times. "
        f"Pick one, as in FILE::{steps.labels[0]}."
    )


def _as_normals(time: xr.DataArray, steps: Steps) -> Steps | None:
    """The months of a CF climatology, whatever year it is dated in."""
    dates = steps.moments() if "climatology" in (*time.attrs, *time.encoding) else None
    if dates is None or dates.spacing() != "month" or len(set(dates.months % 12)) < len(steps.labels):
        return None
    return Steps("month", tuple(str(month % 12 + 1) for month in dates.months), "number", period="month")


def _token(source: Source, *choices: object) -> str:
    """The same for files that have not changed and are read in the same way, and otherwise unique."""
    sources = source if isinstance(source, list | tuple) else [source]
    names = [split_name(one) for one in sources if isinstance(one, str | os.PathLike)]
    states = [(state_of(file), part) for file, part in names]
    if len(names) < len(sources) or not all(state for state, _ in states):
        return uuid.uuid4().hex
    return hashlib.sha256(ascii((states, choices)).encode()).hexdigest()


def _is_lead(time: xr.DataArray) -> bool:
    return str(time.name).lower() not in ("month", "year", "dayofyear", "hour")


@dataclass(frozen=True, eq=False)
class _Layers(WindowReader):
    """The stored numbers of some layers or, with `options`, their values."""

    array: xr.DataArray
    what: str
    options: ReadOptions | None
    token: str

    def __dask_tokenize__(self) -> str:
        """Dask would otherwise read the whole stack in order to hash it."""
        return self.token

    def __call__(self, indices: Array, window: Window = WHOLE) -> Array:
        consecutive = indices[-1] - indices[0] == len(indices) - 1
        layers = self.array[slice(indices[0], indices[-1] + 1) if consecutive else indices, *window]
        if layers.chunks:
            # This may already be running inside a task.
            layers = layers.compute(scheduler="synchronous")
        with reporting(self.what[0].lower() + self.what[1:]):
            return layers.to_numpy() if self.options is None else read_values(layers, self.options, self.what)
