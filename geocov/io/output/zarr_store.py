"""Zarr output. A store is described as the NetCDF file is, so that both follow the same conventions."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...core.support.feedback import checkpoint
from ...core.support.locks import replace_patiently
from ..netcdf_paths import path_to_read, path_to_write
from .blocks import STEPS_PER_CHUNK, regions
from .zarr_chunks import compressor


@contextmanager
def as_netcdf(path: Path, ready: Mapping[Any, Path] | None = None) -> Iterator[Path]:
    """Yield where to write a NetCDF file, which then becomes the store at `path`. See `write_store` for `ready`."""
    file = path.with_name(f"{path.name}.nc")
    with path_to_write(file) as usable:
        yield usable
    with open_stored(file) as dataset:
        write_store(dataset, path, ready)
    file.unlink()


def open_stored(path: Path, **options: Any) -> xr.Dataset:
    """A NetCDF file or Zarr store with its numbers and attributes as they are stored, read when they are asked for."""
    source, engine = (path, "zarr") if path.is_dir() else (path_to_read(path), "netcdf4")
    return xr.open_dataset(source, engine=engine, decode_cf=False, cache=False, **options)


def write_store(stored: xr.Dataset, path: Path, ready: Mapping[Any, Path] | None = None) -> None:
    """In format 2, which every reader knows. `stored` is from `open_stored`.

    ready: for some variables, a folder that holds their chunks already, and is moved into the store.
    """
    import zarr

    ready = ready or {}
    large = [name for name, one in stored.variables.items() if one.ndim > 1 and one.encoding.get("zlib")]
    frame = stored.drop_vars(large).drop_encoding()
    for one in frame.variables.values():
        one.encoding = {} if "_FillValue" in one.attrs else {"_FillValue": None}
        if set(one.dims[:1]) & set(stored.encoding.get("unlimited_dims", ())):
            one.encoding["chunks"] = (STEPS_PER_CHUNK, *one.shape[1:])
    frame.to_zarr(path, consolidated=False, zarr_format=2)
    options: dict[str, Any] = {"compressor": compressor()} | ({"zarr_format": 2} if _is_zarr_3() else {})
    for name, folder in ready.items():
        replace_patiently(folder, path / name)
    for name in large:
        source = stored.variables[name]
        attributes = dict(source.attrs, _ARRAY_DIMENSIONS=list(source.dims))
        sides = source.encoding.get("chunksizes") or source.shape
        layout = {"shape": source.shape, "chunks": (*[1] * (source.ndim - len(sides)), *sides), "dtype": source.dtype}
        fill = attributes.pop("_FillValue", None)
        array = zarr.open_array(str(path / str(name)), mode="a", fill_value=fill, **layout, **options)
        array.attrs.update(as_json(attributes))
        for region in () if name in ready else regions(source.shape, array.chunks):
            checkpoint()
            array[region] = source[region].to_numpy()
    consolidate(path)


def consolidate(path: Path) -> None:
    """Gather the arrays' descriptions in one file, which readers then go by."""
    import zarr

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(str(path))


def writing_empty_chunks() -> AbstractContextManager[Any]:
    """An empty chunk needs a file too, where it is to replace one with values."""
    import zarr

    return zarr.config.set({"array.write_empty_chunks": True}) if _is_zarr_3() else nullcontext()


def as_json(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(dict(attributes), default=lambda one: np.asarray(one).tolist()))


def _is_zarr_3() -> bool:
    import zarr

    return not zarr.__version__.startswith("2.")
