"""CF NetCDF output, block by block."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from ..rasters.attributes import legal_name, storable
from ..rasters.layout import GRID_MAPPING
from .blocks import Block, Stack

_TILE = 256


@contextmanager
def netcdf_writer(path: Path, stack: Stack, names: list[Any], rest: list[Any]) -> Iterator[Callable[[Block], None]]:
    """Yield a function that writes one block of the variables `names`. Those in `rest` are written at once."""
    dataset = stack.dataset
    frame = dataset.drop_vars([name for name in dataset.data_vars if name not in rest])
    frame = frame.drop_vars(list(stack.layout.coords), errors="ignore").assign_coords(stack.layout.coords)
    write_netcdf(frame, path)
    dims = [legal_name(dim) for dim in (*stack.leading, *stack.layout.dims)]
    shape = (*stack.leading_shape, *stack.layout.grid.shape)
    chunks = [1] * len(stack.leading) + [min(size, _TILE) for size in shape[-2:]]
    auxiliary = " ".join(legal_name(name) for name in frame.coords if name not in dataset.dims)
    with _library_errors():
        file = netCDF4.Dataset(path, "a")
    try:
        with _library_errors():
            if "coordinates" in file.ncattrs():
                file.delncattr("coordinates")
            for dim, size in zip(dims, shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            variables = {name: _create(file, dataset[name], dims, chunks, auxiliary) for name in names}
        yield lambda block: _write_block(variables, block, stack.leading_shape)
    finally:
        with _library_errors():
            file.close()


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write a Dataset that fits in memory."""
    # Computed first, because xarray would have Dask's workers write the file.
    dataset = dataset.compute().copy()
    dataset.attrs, dataset.encoding = {"Conventions": "CF-1.8", **storable(dataset.attrs)}, {}
    for variable in dataset.variables.values():
        variable.attrs = storable(variable.attrs)
    renamed = {name: legal_name(name) for name in (*dataset.variables, *dataset.dims) if legal_name(name) != name}
    with _library_errors():
        dataset.rename(renamed).to_netcdf(path, engine="netcdf4")


def _create(file: Any, array: xr.DataArray, dims: list[str], chunks: list[int], auxiliary: str) -> Any:
    dtype = np.dtype(array.encoding.get("dtype", array.dtype))
    if dtype.kind != "f":
        dtype = np.dtype(np.int8) if array.dtype == bool else array.dtype
    attributes = {**storable(array.attrs), "grid_mapping": GRID_MAPPING, "coordinates": auxiliary}
    fill = attributes.pop("_FillValue", np.nan if dtype.kind == "f" else None)
    variable = file.createVariable(
        legal_name(array.name), dtype, dims, fill_value=fill, zlib=True, complevel=3, shuffle=True, chunksizes=chunks
    )
    variable.set_auto_maskandscale(False)
    variable.setncatts(attributes)
    return variable


def _write_block(variables: dict[Any, Any], block: Block, leading_shape: tuple[int, ...]) -> None:
    bands, window, arrays = block
    # A block's bands differ only along the last leading dimension.
    first = [int(index) for index in np.unravel_index(bands.start, leading_shape)]
    region = (*first[:-1], *(slice(start, start + bands.stop - bands.start) for start in first[-1:]), *window)
    with _library_errors():
        for name, variable in variables.items():
            variable[region] = arrays[name] if leading_shape else arrays[name][0]


@contextmanager
def _library_errors() -> Iterator[None]:
    """netCDF4 reports a full disk as a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(str(error)) from error
