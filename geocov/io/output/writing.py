"""Checking output paths, and sending each kind of result to the writer for its format."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from ...core.data.steps import Steps
from ...core.geometry.crs import is_degrees
from ...core.job.figures import is_figure
from ...core.products.bands import check_band_count
from ...core.products.mapping import MapJob
from ...core.support.errors import GeocovError
from ...core.support.files import PathLike, check_writable, refuse_overwriting, replacing
from ...core.support.recording import RECIPE_TAG, current_record, recording
from ..netcdf_paths import path_to_write
from ..options import ReadOptions
from ..rasters import Layout, is_gridded
from .appending import appending
from .blocks import Block, Stack, region_of
from .cells import cell_writer, check_points
from .dataset import to_dataset
from .fingerprint import fingerprint
from .geotiff import geotiff_writer
from .naming import GEOTIFF, grid_files
from .netcdf import netcdf_writer, started_netcdf, write_netcdf
from .tables import COLUMNS, INPUTS, POINTS, PRIVATE, without_geometry, write_table
from .tiling import NorthUp
from .workers import active_client, computed_blocks, save_for_workers, store_map
from .zarr_chunks import gathering
from .zarr_store import as_netcdf
from .zone_series import as_series

_ARRAYS = (".nc", ".zarr")
_TABLES = (".csv", ".gpkg", ".geojson", ".parquet")
_SUFFIXES = (*GEOTIFF, *_ARRAYS, *_TABLES)
#: By the name of a variable and that of its Dask array.
_lazy_maps = WeakValueDictionary[tuple[Any, Any], MapJob]()


def check_outputs(
    outputs: Iterable[PathLike | None], inputs: Iterable[object], layout: Layout | None = None, bands: int = 1
) -> None:
    """Refuse, before any work, results that could not be written or would overwrite an input.

    With `layout`, also refuse a format that cannot hold that grid with so many `bands`: steps times realisations.
    """
    paths = [output for output in outputs if output is not None]
    refuse_overwriting(paths, inputs)
    for path in paths:
        if _suffix(path) not in _SUFFIXES:
            raise GeocovError(f"The format of the output {path} is unknown. End its name in {', '.join(_SUFFIXES)}.")
        check_writable(path)
        if layout is not None and _suffix(path) in GEOTIFF:
            NorthUp.of(layout.grid)
            check_band_count(bands)
        elif layout is not None and _suffix(path) in _TABLES:
            check_points(bands * math.prod(layout.grid.shape), Path(path).name)


def write(
    result: xr.Dataset | xr.DataArray | pd.DataFrame,
    path: PathLike,
    uncertainty: PathLike | None = None,
    *,
    cog: bool = False,
    append: bool = False,
) -> None:
    """Write a result in the format that the suffix of `path` names, whole or not at all.

    A Dask-backed result is computed and written chunk by chunk.

    Args:
        result: A grid or a table, as `interpolate`, `fill` and a model's methods return them.
        path: A .tif holds the prediction, one band for each step, and several variables take one each, as
            out_tmin.tif. A .nc, .zarr, .csv, .gpkg, .geojson or .parquet holds every variable. A .png, .pdf or .svg
            is the map that `figure` draws.
        uncertainty: A second .tif or .nc, for `std`.
        cog: Give a GeoTIFF the Cloud-Optimized layout however large the grid is.
        append: Add the steps to the .nc or .zarr at `path`, in place of any that it has already. They must be on its
            grid, as `like=path` puts them.

    Examples:
        >>> geocov.write(model.predict(resolution="20km"), "precip.tif", uncertainty="precip_std.tif")
    """
    if not isinstance(result, xr.Dataset | xr.DataArray | pd.DataFrame):
        raise GeocovError(f"Cannot write a {type(result).__name__}. Give a Dataset, a DataArray or a DataFrame.")
    if append:
        with appending(path, uncertainty is None and not isinstance(result, pd.DataFrame)) as steps:
            write(result, steps)
        return
    inputs = (result.attrs if isinstance(result, pd.DataFrame) else result.encoding).get(INPUTS, ())
    paths = [path] if uncertainty is None else [path, uncertainty]
    inputs = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    record = current_record() if isinstance(result, pd.DataFrame) else result.encoding.get(RECIPE_TAG, current_record())
    if is_figure(path) and uncertainty is None:
        from .figures import write_as_figure

        refuse_overwriting(paths, inputs)
        check_writable(path)
        with recording(record):
            write_as_figure(result, path)
        return
    check_outputs(paths, inputs)
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="value" if result.name is None else result.name)
    result = result.copy(deep=False)
    result.attrs = record.tags(result.attrs)
    if isinstance(result, xr.Dataset) and is_gridded(result, None, ReadOptions()):
        stack = Stack.of(result)
        refuse_overwriting([file for file, _ in grid_files(stack.names, result.attrs, *paths)], inputs)
        job = _lazy_map(stack) if _is_one_store(paths) else None
        _write_grid(stack, paths, cog, job, active_client())
        return
    if uncertainty is not None or _suffix(path) in GEOTIFF:
        raise GeocovError(
            "This result is a table, not a grid, so it has no GeoTIFF and no separate uncertainty file. "
            f"Write one {', '.join(_TABLES)} or .nc file, which holds every column."
        )
    with replacing(path) as (draft,):
        if _suffix(path) in _ARRAYS:
            with _netcdf_for(draft) as file:
                write_netcdf(result if isinstance(result, xr.Dataset) else _table_as_dataset(result), file)
        else:
            write_table(_dataset_as_table(result) if isinstance(result, xr.Dataset) else result, draft)


def stream(
    source: MapJob | Iterable[Block],
    path: PathLike,
    uncertainty: PathLike | None,
    layout: Layout,
    steps: Steps | None,
    variable_attributes: Mapping[str, dict],
    attributes: dict,
    realisations: int | None = None,
    cog: bool = False,
    encodings: Mapping[str, dict] | None = None,
    client: Any = None,
) -> None:
    """`write` for a map that is still being computed, in the memory of a few blocks.

    The blocks hold the variables of `variable_attributes`, and are not to be changed afterwards. `encodings` say how
    to store them. With the `client` of a Dask cluster, the job is computed there.
    """
    shape = ((1 if steps is None else len(steps.labels)) * (realisations or 1), *layout.grid.shape)
    blank = dict.fromkeys(variable_attributes, np.broadcast_to(np.nan, shape))
    dataset = to_dataset(blank, layout, steps, variable_attributes, current_record().tags(attributes), realisations)
    for name, encoding in (encodings or {}).items():
        dataset[name].encoding.update(encoding)
    stack = Stack(dataset, list(blank), layout, dataset[next(iter(blank))].dims[:-2])
    _write_grid(stack, [path] if uncertainty is None else [path, uncertainty], cog, source, client)


def remember_lazy(result: xr.Dataset, job: MapJob) -> None:
    """As long as its arrays are not changed, a store of this lazy result is written from the job, and can resume."""
    _lazy_maps.update({(name, result[name].data.name): job for name in job.variables})


def _lazy_map(stack: Stack) -> MapJob | None:
    arrays = {name: stack.dataset[name] for name in stack.names}
    jobs = {_lazy_maps.get((name, one.data.name)) if one.chunks else None for name, one in arrays.items()}
    return jobs.pop() if len(jobs) == 1 else None


def _is_one_store(paths: list[PathLike]) -> bool:
    return len(paths) == 1 and _suffix(paths[0]) == ".zarr"


def _suffix(path: PathLike) -> str:
    return Path(path).suffix.lower()


def _netcdf_for(draft: Path) -> AbstractContextManager[Path]:
    return as_netcdf(draft) if _suffix(draft) == ".zarr" else path_to_write(draft)


def _write_grid(
    stack: Stack, paths: list[PathLike], cog: bool, source: MapJob | Iterable[Block] | None, client: Any
) -> None:
    dataset = stack.dataset
    if len(paths) == 2 and _suffix(paths[1]) in _TABLES:
        raise GeocovError(f"The uncertainty file {paths[1]} must be a .tif or .nc beside a file of predictions.")
    paths, contents = map(list, zip(*grid_files(stack.names, dataset.attrs, *paths), strict=True))
    check_outputs(paths, [], stack.layout, math.prod(stack.leading_shape))
    if _is_one_store(paths) and not isinstance(source, Iterable):
        _write_store(stack, contents[0], paths[0], source, client)
        return
    blocks = computed_blocks(source, client) if isinstance(source, MapJob) else source
    with replacing(*paths) as drafts, ExitStack() as files:
        used = list(dict.fromkeys(name for names in contents for name in names))
        remaining = iter(stack.blocks(used) if blocks is None else blocks)
        # The first block sets the size of the files' tiles.
        first = next(remaining)
        window, writers, geotiffs = first[1], [], {}
        for draft, names in zip(drafts, contents, strict=True):
            if _suffix(draft) in GEOTIFF:
                geotiffs[names[0]] = draft
            elif _suffix(draft) in _ARRAYS:
                file = files.enter_context(_netcdf_for(draft))
                chunks = stack.chunks(region_of(first[0], window, stack.leading_shape), must_fit=False)
                writers.append(files.enter_context(netcdf_writer(file, stack, names, chunks)))
            else:
                writers.append(files.enter_context(cell_writer(draft, stack)))
        if geotiffs:
            writers.append(files.enter_context(geotiff_writer(geotiffs, stack, window, cog)))
        for block in itertools.chain([first], remaining):
            for add in writers:
                add(block)


def _write_store(stack: Stack, names: list[Any], path: PathLike, job: MapJob | None, client: Any) -> None:
    """Chunks are compressed and saved where they are computed. What describes them comes last."""
    dtypes, key = {name: stack.stored_type(name) for name in names}, None
    if job is None:
        first = stack.first_region(names)
    else:
        (steps, window), *others = job.parts()
        first = region_of(job.bands(steps), window, stack.leading_shape)
        key = fingerprint(job, dtypes, first, stack.chunks(first, must_fit=True)) if others else None
    chunks = stack.chunks(first, must_fit=True)
    with (
        replacing(path) as (draft,),
        gathering(path, key, draft.parent.stat().st_mode, dtypes, stack.shape, chunks) as writer,
    ):
        if job is None:
            save_for_workers(writer, (files for _, files in stack.processed(names, writer.write)), client)
        else:
            store_map(job, client, writer, is_resumable=key is not None)
        with as_netcdf(draft, writer.finished()) as file, started_netcdf(file, stack, names, chunks):
            pass


def _table_as_dataset(table: pd.DataFrame) -> xr.Dataset:
    attributes = {name: value for name, value in table.attrs.items() if name not in PRIVATE}
    if (series := as_series(table)) is not None:
        return series.assign_attrs({name: value for name, value in attributes.items() if name != "units"})
    plain, columns = without_geometry(table), {}
    crs = getattr(table, "crs", None) or (table.attrs.get(POINTS) or [None])[-1]
    described = _described_columns(plain, table.attrs, crs)
    for name, column in plain.items():
        if column.dtype.kind == "O":
            values = column.astype(object).map(str, na_action="ignore").fillna("").to_numpy(dtype=object)
        elif column.dtype.kind == "M":
            values = pd.to_datetime(column, utc=True).dt.tz_localize(None).to_numpy()
        else:
            values = column.to_numpy(float, na_value=math.nan) if column.hasnans else column.to_numpy()
        columns[str(name)] = ("row", values, described.get(name, {}))
    return xr.Dataset(columns, attrs={**attributes, "crs": None if crs is None else str(crs)})


def _described_columns(table: pd.DataFrame, attributes: Mapping[Any, Any], crs: Any) -> dict[Any, dict[str, Any]]:
    """CF's attributes for the results and the coordinates."""
    results = ("prediction", "std", "lower", "upper", "quantile")
    described = {name: {"units": attributes["units"]} for name in results if "units" in attributes}
    described["exceedance"] = {"units": "1"}
    described |= attributes.get(COLUMNS, {})
    if crs is not None:
        axes = {axis["axis"]: axis for axis in CRS.from_user_input(crs).cs_to_cf()}
        usual = ("longitude", "latitude") if is_degrees(CRS.from_user_input(crs)) else ("x", "y")
        named = (attributes.get(POINTS) or usual)[:2]
        for name, axis in zip(named if set(named) <= set(table.columns) else usual, "XY", strict=True):
            if name in table and table[name].dtype.kind in "iuf":
                described[name] = {key: text for key, text in axes.get(axis, {}).items() if key != "axis"}
    return described


def _dataset_as_table(dataset: xr.Dataset) -> pd.DataFrame:
    table = dataset.drop_vars("spatial_ref", errors="ignore").to_dataframe().reset_index()
    table = table.drop(columns=[dim for dim in dataset.dims if dim not in dataset.coords])
    table.attrs = dict(dataset.attrs)
    return table
