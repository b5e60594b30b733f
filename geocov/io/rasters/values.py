"""Reading a variable's numbers, with every kind of missing value as NaN and any packing undone."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ...core.support.arrays import Array
from ...core.tables.packing import Storage, check_value_count, unpack
from ..options import ReadOptions

#: Coordinates that hold each band's own scale and offset.
BAND_SCALES = ("geocov_scale", "geocov_offset")
_DECODED = ("scale_factor", "add_offset", "_FillValue", "missing_value", "nodata", "_Unsigned")


def read_values(array: xr.DataArray, options: ReadOptions, what: str) -> Array:
    """A float64 copy. xarray may or may not have masked and scaled the array already."""
    check_value_count(array.shape, what)
    if has_band_scales(array):
        dim = array[BAND_SCALES[0]].dims[0]
        bands = [read_values(array.isel({dim: index}), options, what) for index in range(array.sizes[dim])]
        return np.stack(bands, axis=array.dims.index(dim))
    return unpack(array.to_numpy(), storage_of(array), str(array.name), options.nodata_values)


def storage_of(array: xr.DataArray) -> Storage:
    """xarray moves what it has applied from the attributes to the encoding."""
    encoding, attributes = dict(array.encoding), dict(array.attrs)
    dtype = array.dtype if array.dtype.kind in "iu" else encoding.get("rasterio_dtype", encoding.get("dtype", "f8"))
    netcdf = "zlib" in encoding or "original_shape" in encoding
    if BAND_SCALES[0] in array.coords:
        holder = attributes if {"scales", "offsets"} & set(attributes) else encoding
        holder["scale_factor"], holder["add_offset"] = (float(array[name]) for name in BAND_SCALES)
    pending = Storage.declared(attributes, dtype)
    done = {key: encoding[key] for key in _DECODED if key in encoding}
    whole = Storage.declared(done | attributes if pending.is_packed else attributes | done, dtype, netcdf)
    # Fills that were masked on the way in are gone, and a value that equals one now is real.
    return replace(whole, fills=pending.fills, applied=not pending.is_packed)


def with_band_scales(array: xr.DataArray) -> xr.DataArray:
    """rioxarray lists scales that differ from band to band, and applies them only if asked to."""
    stated = {**array.encoding, **array.attrs}
    listed = [stated.get(name) for name in ("scales", "offsets")]
    if (listed[0] is None and listed[1] is None) or "band" not in array.coords or array["band"].dtype.kind not in "iu":
        return array
    band, coords = array["band"].variable, {}
    for name, numbers, key, default in zip(BAND_SCALES, listed, ("scale_factor", "add_offset"), (1, 0), strict=True):
        shared = np.full(int(band.max()), stated.get(key, default), dtype=float)
        coords[name] = (band.dims, (shared if numbers is None else np.array(numbers, dtype=float))[band.to_numpy() - 1])
    return array.assign_coords(coords)


def has_band_scales(array: xr.DataArray) -> bool:
    return BAND_SCALES[0] in array.coords and array[BAND_SCALES[0]].ndim > 0
