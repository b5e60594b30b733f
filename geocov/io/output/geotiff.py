"""GeoTIFF output, block by block."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
import rasterio.windows
from rasterio._err import CPLE_BaseError

from ...core.data.steps import Steps
from ...core.geometry.grid import Grid, Window
from ...core.products.band_periods import period_tags
from ...core.products.bands import LOCAL_TAG, STEPS_TAG, band_labels, file_tags
from ...core.support.feedback import note, progress
from ..rasters.attributes import storable
from ..rasters.gdal import open_quietly
from ..rasters.layout import PIXELS
from .blocks import Block, Stack
from .tiling import TILE, NorthUp, tile_shape

# Tiles are compressed when they leave GDAL's cache, which by default takes 5 % of the machine's memory.
_CACHE_BYTES = 16 * 2**20
# The Cloud-Optimized layout takes a second pass, which is free enough up to this many values in whole tiles.
_CHEAP_COG_VALUES = 8_000_000
# After the floating-point predictor, higher levels take far longer and gain next to nothing.
_COMPRESSION = {"compress": "deflate", "predictor": 3, "zlevel": 1}
_COG = {"compress": "deflate", "predictor": "yes", "level": 1, "blocksize": TILE, "overview_resampling": "average"}
# GDAL and rioxarray would apply the first to the values. The next belong to a file that the result was read from,
# and rasterio reserves the last two.
_NOT_TAGS = (
    *("grid_mapping", "coordinates", "scale_factor", "add_offset", "_FillValue", "missing_value"),
    *(STEPS_TAG, LOCAL_TAG, "AREA_OR_POINT", "Conventions", "title", "history", "bidx", "ns"),
)


@contextmanager
def geotiff_writer(
    paths: Mapping[str, Path], stack: Stack, first: Window, cog: bool
) -> Iterator[Callable[[Block], None]]:
    """Yield a function that writes one block to the file of each variable. `first` is the first block's window.

    It returns at once, and the block is compressed while the caller computes the next.
    """
    grid, count = stack.layout.grid, math.prod(stack.leading_shape)
    steps, realisations = stack.bands()
    north_up, tile = NorthUp.of(grid), tile_shape(first, grid.shape)
    if north_up.shift:
        note(
            f"A GeoTIFF needs even spacing, so cells were moved by up to {north_up.shift:.1%} of their size. "
            "A .nc output keeps the exact coordinates."
        )
    cog = cog or count * math.prod(-(-size // TILE) * TILE for size in grid.shape) <= _CHEAP_COG_VALUES
    # A tile that is filled bit by bit would be compressed again each time, so such a file is drafted uncompressed.
    staged = cog or not north_up.fills_tiles(first, tile)
    drafts = {name: path.with_name(f"plain-{path.name}") if staged else path for name, path in paths.items()}
    tiles = {"tiled": True, "blockysize": tile[0], "blockxsize": tile[1], "interleave": "band"}
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        with ExitStack() as closing:
            files = {}
            for name, path in drafts.items():
                profile = _profile(grid, north_up.geotransform, count, stack.dataset[name].encoding.get("dtype"))
                options = tiles if staged else tiles | _COMPRESSION
                files[name] = closing.enter_context(open_quietly(path, "w", **profile, **options))
                _describe(files[name], name, stack, steps, realisations)
            yield closing.enter_context(_in_background(lambda block: _write_block(files, block, north_up)))
        for name, path in paths.items():
            _check_complete(drafts[name])
            if staged:
                _copy(
                    drafts[name],
                    path,
                    {"driver": "COG", **_COG} if cog else {"driver": "GTiff", **tiles, **_COMPRESSION},
                )


@contextmanager
def _in_background(write: Callable[[Block], None]) -> Iterator[Callable[[Block], None]]:
    """One block is written while one waits. A failure is raised by a later call, or at the end."""
    pending: deque[Future] = deque()

    def add(block: Block) -> None:
        pending.append(pool.submit(write, block))
        if len(pending) > 1:
            pending.popleft().result()

    pool = ThreadPoolExecutor(1)
    try:
        yield add
        while pending:
            pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _profile(grid: Grid, geotransform: tuple[float, ...], count: int, dtype: Any) -> dict[str, Any]:
    return {
        "driver": "GTiff",
        "height": grid.shape[0],
        "width": grid.shape[1],
        "count": count,
        "dtype": "float64" if np.dtype(dtype or "float32") == np.float64 else "float32",
        "nodata": np.nan,
        "crs": None if grid.crs is None else rasterio.crs.CRS.from_wkt(grid.crs.to_wkt()),
        "transform": None if geotransform == PIXELS and grid.crs is None else rasterio.Affine.from_gdal(*geotransform),
        "bigtiff": "if_safer",
    }


def _describe(file: Any, name: str, stack: Stack, steps: Steps | None, realisations: int | None) -> None:
    own = stack.dataset[name].attrs
    shown = {key: str(value) for key, value in storable({**stack.dataset.attrs, **own}).items() if key not in _NOT_TAGS}
    file.update_tags(**(shown | file_tags(name, stack.layout.grid.crs, steps, realisations)))
    file.descriptions = band_labels(name, steps, realisations)
    for number, tags in enumerate(period_tags(steps, own, realisations), 1):
        file.update_tags(number, **tags)
    if own.get("units"):
        file.units = [str(own["units"])] * file.count


def _write_block(files: Mapping[str, Any], block: Block, north_up: NorthUp) -> None:
    bands, window, arrays = block
    # The environment sends GDAL's complaints to logging, and each thread has its own.
    with rasterio.Env():
        for name, file in files.items():
            for place, values in north_up.pieces(window, np.asarray(arrays[name], dtype=file.dtypes[0])):
                file.write(values, list(file.indexes[bands]), window=rasterio.windows.Window.from_slices(*place))


def _copy(source: Path, target: Path, options: Mapping[str, Any]) -> None:
    progress("Compressing the GeoTIFF")
    try:
        rasterio.shutil.copy(source, target, bigtiff="if_safer", num_threads="all_cpus", **options)
    except CPLE_BaseError as error:
        raise OSError(str(error)) from error
    source.unlink()
    _check_complete(target)


def _check_complete(path: Path) -> None:
    """GDAL writes the last tiles when the file closes, and rasterio does not raise if that fails."""
    length = path.stat().st_size
    with open_quietly(path) as file:
        for band in file.indexes:
            for (row, column), _ in file.block_windows(band):
                offset, size = (
                    int(file.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", bidx=band) or 0)
                    for item in ("OFFSET", "SIZE")
                )
                if not size or offset + size > length:
                    raise OSError("the file was cut short")
