"""A large NetCDF file's chunks, compressed on threads and then stored as they are.

The NetCDF library compresses on one thread, and searches for repeats that measurements do not have. For a long record
that takes as long as the kriging.
"""

import os
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from ...core.support.arrays import Array
from ..rasters.attributes import legal_name
from .blocks import Block, Stack, as_region, in_the_background, whole_chunks

_MOST_THREADS = 8


@contextmanager
def chunk_writer(path: Path, stack: Stack, names: list[Any]) -> Iterator[Callable[[Block], None]]:
    """Yield a function that writes a block of whole chunks. The file has the variables, shuffled and deflated."""
    # Some installations have one HDF5 library for both h5py and netCDF4.
    with NETCDF4_PYTHON_LOCK:
        file = h5py.File(path, "r+")
    try:
        with NETCDF4_PYTHON_LOCK:
            variables = {name: file[unicodedata.normalize("NFC", legal_name(name))] for name in names}
            for variable in variables.values():
                variable.resize(stack.shape)
            layouts = {name: (variable.chunks, variable.dtype) for name, variable in variables.items()}

        def write(block: Block) -> None:
            region, arrays = as_region(block, stack.leading_shape)
            for name, variable in variables.items():
                for corner, chunk in whole_chunks(region, arrays[name], *layouts[name]):
                    content = _compressed(chunk)
                    with NETCDF4_PYTHON_LOCK:
                        variable.id.write_direct_chunk(corner, content)

        with in_the_background(write, min(os.cpu_count() or 1, _MOST_THREADS)) as add:
            yield add
    finally:
        with NETCDF4_PYTHON_LOCK:
            file.close()


def _compressed(chunk: Array) -> bytes:
    """As HDF5's filters would: the first bytes of all values, then the second, and so on, deflated."""
    compressor, planes = zlib.compressobj(1, strategy=zlib.Z_RLE), chunk.reshape(-1, 1).view(np.uint8).T
    # A plane at a time, so that each gets a code of its own.
    parts = [compressor.compress(plane.tobytes()) + compressor.flush(zlib.Z_BLOCK) for plane in planes]
    return b"".join([*parts, compressor.flush()])
