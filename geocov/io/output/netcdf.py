"""CF NetCDF output, block by block."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from ...core.geometry.grid import Window
from ..rasters.attributes import legal_name
from .blocks import STEPS_PER_CHUNK, Block, Stack
from .conventions import conforming, data_attributes, with_period
from .dataset import REALISATION
from .tiling import tile_shape

_CACHE_BYTES = 16 * 2**20


@contextmanager
def netcdf_writer(
    path: Path, stack: Stack, names: list[Any], rest: list[Any], first: Window
) -> Iterator[Callable[[Block], None]]:
    """Yield a function that writes one block of the variables `names`. Those in `rest` are written at once.

    `first` is the first block's window, which the chunks are made to fit.
    """
    dataset = stack.dataset
    frame = dataset.drop_vars([name for name in dataset.data_vars if name not in rest])
    frame = frame.drop_vars(list(stack.layout.coords), errors="ignore").assign_coords(stack.layout.coords)
    frame = with_period(frame, dataset[names[0]].attrs)
    # NCO joins files along an unlimited dimension, and steps can be appended to one.
    write_netcdf(frame, path, [dim for dim in stack.leading[:1] if dim != REALISATION and dim in frame.coords])
    dims = [legal_name(dim) for dim in (*stack.leading, *stack.layout.dims)]
    shape = (*stack.leading_shape, *stack.layout.grid.shape)
    chunks = [1] * len(stack.leading) + list(map(min, tile_shape(first, stack.layout.grid.shape), shape[-2:]))
    described = {name: data_attributes(dataset[name], frame) for name in names}
    # The library is not safe for threads, and others may be reading a covariate through xarray.
    with NETCDF4_PYTHON_LOCK, library_errors():
        file = netCDF4.Dataset(path, "a")
    try:
        with NETCDF4_PYTHON_LOCK, library_errors():
            if "coordinates" in file.ncattrs():
                file.delncattr("coordinates")
            for dim, size in zip(dims, shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            variables = {name: _create(file, dataset[name], dims, chunks, described[name]) for name in names}
        yield lambda block: _write_block(variables, block, stack.leading_shape)
    finally:
        with NETCDF4_PYTHON_LOCK, library_errors():
            file.close()


def write_netcdf(dataset: xr.Dataset, path: Path, unlimited: Collection[Any] = ()) -> None:
    """Write a Dataset that fits in memory."""
    # Computed first, because xarray would have Dask's workers write the file.
    dataset = conforming(dataset.compute())
    renamed = {name: legal_name(name) for name in (*dataset.variables, *dataset.dims) if legal_name(name) != name}
    for one in dataset.variables.values():
        if set(one.dims[:1]) & set(unlimited) and one.ndim < 3:
            one.encoding |= {"chunksizes": (STEPS_PER_CHUNK, *one.shape[1:]), "contiguous": False}
            one.encoding.pop("original_shape", None)
    with library_errors():
        dataset.rename(renamed).to_netcdf(path, engine="netcdf4", unlimited_dims=list(map(legal_name, unlimited)))


def _create(file: Any, array: xr.DataArray, dims: list[str], chunks: list[int], attributes: dict[str, Any]) -> Any:
    dtype = np.dtype(array.encoding.get("dtype", array.dtype))
    if dtype.kind != "f":
        dtype = np.dtype(np.int8) if array.dtype == bool else array.dtype
    fill = attributes.pop("_FillValue", np.nan if dtype.kind == "f" else None)
    variable = file.createVariable(
        legal_name(array.name), dtype, dims, fill_value=fill, zlib=True, complevel=1, shuffle=True, chunksizes=chunks
    )
    variable.set_auto_maskandscale(False)
    variable.set_var_chunk_cache(_CACHE_BYTES)
    variable.setncatts(attributes)
    return variable


def _write_block(variables: dict[Any, Any], block: Block, leading_shape: tuple[int, ...]) -> None:
    bands, window, arrays = block
    # A block's bands differ only along the last leading dimension.
    first = [int(index) for index in np.unravel_index(bands.start, leading_shape)]
    region = (*first[:-1], *(slice(start, start + bands.stop - bands.start) for start in first[-1:]), *window)
    with NETCDF4_PYTHON_LOCK, library_errors():
        for name, variable in variables.items():
            variable[region] = arrays[name] if leading_shape else arrays[name][0]


@contextmanager
def library_errors() -> Iterator[None]:
    """netCDF4 reports a full disk as a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(str(error)) from error
