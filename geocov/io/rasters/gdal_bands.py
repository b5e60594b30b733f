"""The cells of a GDAL raster, with masks, alpha, nodata and each band's scale and offset applied."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning
from xarray.backends import BackendArray
from xarray.core import indexing

from ...core.support.arrays import Array
from ...core.tables.packing import Storage, unpack


@contextmanager
def open_quietly(path: Path | str, *arguments: Any, **keywords: Any) -> Iterator[Any]:
    """`rasterio.open` without its warning about plain pixel grids, which get a note of their own."""
    if str(path).lower().endswith(".gz"):
        path = f"/vsigzip/{path}"
    # GDAL would leave an index beside a large compressed file.
    with rasterio.Env(CPL_VSIL_GZIP_WRITE_PROPERTIES="NO"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            file = rasterio.open(path, *arguments, **keywords)
        with file:
            yield file


class Bands(BackendArray):
    """Reads on demand, and holds no file open in between.

    Bands that are stored alike are scaled here, and searched for codes later. Others are unpacked one by one, since
    their stored numbers cannot be recovered: `unpacking` is the name and the --nodata for that.
    """

    def __init__(
        self,
        source: str,
        storages: dict[int, Storage],
        shape: tuple[int, int],
        unpacking: tuple[str, Sequence[float]] | None,
    ) -> None:
        self.source, self.storages, self.unpacking = source, storages, unpacking
        self.shape, self.dtype = (len(storages), *shape), np.dtype(float)

    def __getitem__(self, key: Any) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple) -> Array:
        chosen = np.array(list(self.storages))[key[0]]
        numbers = np.atleast_1d(chosen).tolist()
        rows, columns = (np.arange(size)[part] for size, part in zip(self.shape[1:], key[1:], strict=True))
        window = tuple((int(axis.min()), int(axis.max()) + 1) for axis in (rows, columns))
        with open_quietly(self.source) as file:
            values = file.read(numbers, out_dtype="float64", window=window)
            # GDAL applies only the first of mask, nodata and alpha, and alpha only if it is of a few types.
            flags = file.mask_flag_enums
            for layer, number in zip(values, numbers, strict=True):
                if flags[number - 1] != [MaskFlags.all_valid]:
                    layer[file.read_masks(number, window=window) == 0] = np.nan
            for number, kind in zip(file.indexes, file.colorinterp, strict=True):
                if kind == ColorInterp.alpha and number not in self.storages:
                    values[:, ~(file.read(number, window=window) > 0)] = np.nan
        for layer, number in zip(values, numbers, strict=True):
            storage = self.storages[number]
            layer[:] = storage.decode(layer)[1] if self.unpacking is None else unpack(layer, storage, *self.unpacking)
        values = values if chosen.ndim else values[0]
        for axis, wanted, (start, stop) in zip((-2, -1), (rows, columns), window, strict=True):
            if not np.array_equal(wanted, np.arange(start, stop)):
                values = values.take(wanted - start, axis)
        return values
