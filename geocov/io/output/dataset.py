"""Bands of cells as a CF Dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ...core.data.aggregating import AGGREGATION
from ...core.data.steps import Steps
from ..rasters.attributes import storable
from ..rasters.layout import GRID_MAPPING, Layout
from ..rasters.steps import time_variables
from .conventions import HISTORY

REALISATION = "realisation"
#: In the encoding of a result's variable: its `Origin`, the dimension of its steps, and each one's index in the fit.
ORIGIN = "geocov_origin"


def step_keys(coordinate: xr.DataArray) -> list[Any]:
    """What tells the steps apart after any selection."""
    return [str(value) for value in coordinate.to_numpy().ravel()]


def to_dataset(
    layers: Mapping[str, Any],
    layout: Layout,
    steps: Steps | None,
    variable_attributes: Mapping[str, dict],
    attributes: dict,
    realisations: int | None = None,
) -> xr.Dataset:
    """Each layer is a NumPy or Dask array (bands, rows, columns). Bands are steps, each with its realisations."""
    leading: dict[str, xr.Variable] = {}
    times: dict[str, xr.Variable] = {}
    if steps is not None:
        taken = steps.name in (*layout.dims, *layers, REALISATION)
        name = "step" if taken else steps.name
        times = time_variables(steps, name)
        leading[name] = times[name]
    if realisations is not None:
        numbers = np.arange(1, realisations + 1, dtype=np.int32)
        leading[REALISATION] = xr.Variable(REALISATION, numbers, {"standard_name": "realization", "units": "1"})
    shape = (*(len(coordinate) for coordinate in leading.values()), *layout.grid.shape)
    variables = {
        name: xr.Variable(
            (*leading, *layout.dims),
            layer.reshape(shape),
            # As an attribute, not an encoding: xarray then reads the mapping back from NetCDF as a coordinate.
            {**storable({**variable_attributes.get(name, {}), AGGREGATION: None}), "grid_mapping": GRID_MAPPING},
            {"_FillValue": np.nan} if layer.dtype.kind == "f" else {},
        )
        for name, layer in layers.items()
    }
    coords = {name: coordinate.copy(deep=False) for name, coordinate in layout.coords.items() if name not in layers}
    main, variable = next(iter(variables.items()))
    described = {"title": str(variable.attrs.get("long_name", main)), "history": HISTORY, **storable(attributes)}
    return xr.Dataset(variables, {**coords, **times, **leading}, {**described, "Conventions": "CF-1.8"})
