"""CF NetCDF output, block by block."""

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from ..rasters.attributes import legal_name
from .blocks import STEPS_PER_CHUNK, Block, Stack, as_region, in_the_background
from .conventions import conforming, data_attributes, with_period
from .dataset import REALISATION

_CACHE_BYTES = 16 * 2**20
#: A series with this many values in each variable is compressed on threads.
_VALUES_FOR_THREADS = 4_000_000


@contextmanager
def netcdf_writer(
    path: Path, stack: Stack, names: list[Any], chunks: tuple[int, ...]
) -> Iterator[Callable[[Block], None]]:
    """Yield a function that writes one block of the variables `names`."""
    with started_netcdf(path, stack, names, chunks) as variables:
        if not stack.has_series or math.prod(stack.shape) < _VALUES_FOR_THREADS:
            with in_the_background(lambda block: _write_block(variables, block, stack.leading_shape)) as add:
                yield add
            return
    from .netcdf_chunks import chunk_writer

    with library_errors(), chunk_writer(path, stack, names) as add:
        yield add


@contextmanager
def started_netcdf(path: Path, stack: Stack, names: list[Any], chunks: tuple[int, ...]) -> Iterator[dict[Any, Any]]:
    """Yield the variables `names` of a new file, still empty. Those off the grid are written at once."""
    dataset = stack.dataset
    frame = dataset.drop_vars(stack.names)
    frame = frame.drop_vars(list(stack.layout.coords), errors="ignore").assign_coords(stack.layout.coords)
    frame = with_period(frame, dataset[names[0]].attrs)
    # NCO joins files along an unlimited dimension, and steps can be appended to one.
    write_netcdf(frame, path, [dim for dim in stack.leading[:1] if dim != REALISATION and dim in frame.coords])
    dims = [legal_name(dim) for dim in (*stack.leading, *stack.layout.dims)]
    described = {name: data_attributes(dataset[name], frame) for name in names}
    # The library is not safe for threads, and others may be reading a covariate through xarray.
    with NETCDF4_PYTHON_LOCK, library_errors():
        file = netCDF4.Dataset(path, "a")
    try:
        with NETCDF4_PYTHON_LOCK, library_errors():
            if "coordinates" in file.ncattrs():
                file.delncattr("coordinates")
            for dim, size in zip(dims, stack.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            variables = {name: _create(file, stack, name, dims, chunks, described[name]) for name in names}
        yield variables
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


def _create(
    file: Any, stack: Stack, name: Any, dims: list[str], chunks: tuple[int, ...], attributes: dict[str, Any]
) -> Any:
    dtype = stack.stored_type(name)
    fill = attributes.pop("_FillValue", np.nan if dtype.kind == "f" else None)
    variable = file.createVariable(
        legal_name(name), dtype, dims, fill_value=fill, zlib=True, complevel=1, shuffle=True, chunksizes=chunks
    )
    variable.set_auto_maskandscale(False)
    # Chunks of several steps arrive whole, and in a cache would only wait to be compressed.
    variable.set_var_chunk_cache(1 if stack.has_series else _CACHE_BYTES)
    variable.setncatts(attributes)
    return variable


def _write_block(variables: dict[Any, Any], block: Block, leading_shape: tuple[int, ...]) -> None:
    region, arrays = as_region(block, leading_shape)
    for name, variable in variables.items():
        with NETCDF4_PYTHON_LOCK, library_errors():
            variable[region] = arrays[name]


@contextmanager
def library_errors() -> Iterator[None]:
    """netCDF4 reports a full disk as a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(str(error)) from error
