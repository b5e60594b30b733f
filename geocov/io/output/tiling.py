"""Where a grid's cells go in a north-up GeoTIFF, and tiles and chunks that fit the blocks in which they arrive."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...core.geometry.grid import Grid, Window
from ...core.support.arrays import Array
from ...core.support.errors import GeocovError
from ..rasters.layout import PIXELS, REGULAR, even_spacing

TILE = 256
#: A step's map is read with this many steps, and a cell's series with the cells of its chunk.
SERIES_STEPS = 32
#: The chunks of a short record leave room for steps to come, up to this many values in all.
_SPARE_VALUES = 2**22
# Gaussian latitudes lie within about 1 % of a cell of even spacing.
_NEAR_REGULAR = 0.05


@dataclass(frozen=True, eq=False)
class NorthUp:
    """`ranks` has the file's row for each of the grid's rows, and the same for columns.

    `shift` is the largest share of a cell by which `geotransform` misplaces one.
    """

    geotransform: tuple[float, ...]
    ranks: tuple[Array, Array]
    shift: float = 0.0

    @classmethod
    def of(cls, grid: Grid) -> "NorthUp":
        """Refuses a grid that no geotransform describes."""
        geotransform, shift = (grid.geotransform, 0.0) if grid.geotransform else _even_geotransform(grid)
        left, width, x_per_row, top, y_per_column, height = geotransform
        rows, columns = grid.shape
        if x_per_row or y_per_column or (geotransform == PIXELS and grid.crs is None):
            return cls(geotransform, (np.arange(rows), np.arange(columns)))
        left, top = min(left, left + width * columns), max(top, top + height * rows)
        ranks = np.argsort(np.argsort(-grid.y)), np.argsort(np.argsort(grid.x))
        return cls((left, abs(width), 0.0, top, 0.0, -abs(height)), ranks, shift if shift > REGULAR else 0.0)

    def pieces(self, window: Window, values: Array) -> Iterator[tuple[Window, Array]]:
        """The (bands, rows, columns) values of a window, as rectangles of the file."""
        for rows, own_rows in _runs(self.ranks[0][window[0]]):
            for columns, own_columns in _runs(self.ranks[1][window[1]]):
                yield (rows, columns), values[:, own_rows, own_columns]

    def fills_tiles(self, first: Window, tile: tuple[int, int]) -> bool:
        """Whether windows like the first fill whole tiles, so that each tile is compressed once."""
        for ranks, part, size in zip(self.ranks, first, tile, strict=True):
            if (length := len(ranks[part])) < len(ranks):
                tiles = ranks // size
                ends = np.flatnonzero(np.diff(tiles)) + 1
                if length % size or (ends % size).any() or len(ends) != tiles.max():
                    return False
        return True


def tile_shape(first: Window, shape: tuple[int, int]) -> tuple[int, int]:
    """The largest tile that divides windows like the first. A GeoTIFF's must be a multiple of 16."""
    sides = []
    for part, size in zip(first, shape, strict=True):
        length = len(range(size)[part])
        dividing = (side for side in (TILE, 128, 64, 32) if length < size and length % side == 0)
        sides.append(next(dividing, min(TILE, (size // 16 + 1) * 16)))
    return sides[0], sides[1]


def series_chunks(block: Sequence[int], shape: Sequence[int]) -> tuple[int, ...]:
    """Chunks of (steps, rows, columns) that serve both a map and a series, and fit blocks of these lengths."""
    steps, rows, columns = shape
    # Small chunks make a series quick to read, but a large grid would have too many for each map.
    side = 32 if rows * columns <= 128**2 else 64 if rows * columns <= 1024**2 else 128
    spare = min(SERIES_STEPS, max(steps, _SPARE_VALUES // (rows * columns)))
    depth = spare if block[0] >= steps else fitting(SERIES_STEPS, block[0], steps)
    return depth, fitting(side, block[1], rows), fitting(side, block[2], columns)


def fitting(wanted: int, block: int, size: int) -> int:
    """A chunk's length near the `wanted` one, along an axis of `size` that arrives in blocks."""
    if block >= size:
        return math.ceil(size / math.ceil(size / wanted))
    dividing = (length for length in range(1, block + 1) if block % length == 0)
    return min(dividing, key=lambda length: abs(math.log(length / wanted)))


def _even_geotransform(grid: Grid) -> tuple[tuple[float, ...], float]:
    if grid.x.ndim == 1:
        (left, width, x_shift), (top, height, y_shift) = even_spacing(np.sort(grid.x)), even_spacing(np.sort(grid.y))
        if width and height and (shift := max(x_shift / width, y_shift / height)) <= _NEAR_REGULAR:
            return (left, width, 0.0, top, 0.0, height), shift
    raise GeocovError(
        f"A GeoTIFF cannot describe this grid, which is {'curvilinear' if grid.x.ndim == 2 else 'not evenly spaced'}. "
        "Write a .nc file to keep it, or interpolate to a regular grid with --resolution."
    )


def _runs(ranks: Array) -> Iterator[tuple[slice, slice]]:
    """For each run of consecutive ranks: its place in the file, and the slice that puts its cells in that order."""
    edges = [0, *(np.flatnonzero(np.abs(np.diff(ranks)) != 1) + 1).tolist(), len(ranks)]
    for start, stop in pairwise(edges):
        low, high = sorted((int(ranks[start]), int(ranks[stop - 1])))
        backwards = slice(stop - 1, start - 1 if start else None, -1)
        yield slice(low, high + 1), slice(start, stop) if ranks[start] == low else backwards
