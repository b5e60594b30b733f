"""Grids of cell centres: regular, unevenly spaced or curvilinear."""

import math
import re
from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from ..support.arrays import Array, slices
from ..support.errors import GeocovError
from .crs import is_degrees, longitude_span, reproject, unit_size

MAX_CELLS = 2_000_000_000
#: A rotated or curvilinear grid holds two coordinates for every cell in memory.
MAX_CURVED_CELLS = 150_000_000
_DEFAULT_CELLS_ACROSS = 300
_METRES_PER_DEGREE = 111_195.0
_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
_DEGREES = {"deg": 1.0, "°": 1.0, "arcmin": 1 / 60, "arcsec": 1 / 3600}

Bounds = tuple[float, float, float, float]
Window = tuple[slice, slice]


@dataclass(frozen=True, eq=False)
class Grid:
    """Cell centres. `x` is (columns,) and `y` is (rows,), or both are (rows, columns).

    `geotransform` is GDAL's six numbers, for a grid that a GeoTIFF can describe; otherwise None.
    """

    x: Array
    y: Array
    crs: CRS | None
    geotransform: tuple[float, ...] | None = None

    @classmethod
    def from_geotransform(cls, geotransform: tuple[float, ...], shape: tuple[int, int], crs: CRS | None) -> "Grid":
        left, x_per_column, x_per_row, top, y_per_column, y_per_row = geotransform
        check_size(*shape, curved=bool(x_per_row or y_per_column))
        rows, columns = np.arange(shape[0]) + 0.5, np.arange(shape[1]) + 0.5
        x, y = left + columns * x_per_column, top + rows * y_per_row
        if x_per_row or y_per_column:
            x, y = x + rows[:, None] * x_per_row, y[:, None] + columns * y_per_column
        return cls(x, y, crs, tuple(float(number) for number in geotransform))

    @property
    def shape(self) -> tuple[int, int]:
        return (len(self.y), self.x.shape[-1])

    def centres(self, window: Window = (slice(None), slice(None))) -> tuple[Array, Array]:
        """x and y of every cell in the window, each (rows, columns)."""
        if self.x.ndim == 2:
            return self.x[window], self.y[window]
        x, y = np.meshgrid(self.x[window[1]], self.y[window[0]])
        return x, y

    def footprint(self) -> Bounds | None:
        """The outer edges of the cells; None for a curvilinear grid, or a single row or column."""
        if self.x.ndim == 2 or min(self.shape) < 2:
            return None
        (west, east), (south, north) = (
            (float(1.5 * axis[0] - 0.5 * axis[1]), float(1.5 * axis[-1] - 0.5 * axis[-2]))
            for axis in (np.sort(self.x), np.sort(self.y))
        )
        return (west, max(south, -90), east, min(north, 90)) if is_degrees(self.crs) else (west, south, east, north)

    def cut(self, window: Window) -> "Grid":
        """The cells of a window of consecutive rows and columns."""
        x, y = (self.x[window], self.y[window]) if self.x.ndim == 2 else (self.x[window[1]], self.y[window[0]])
        if self.geotransform is None:
            return Grid(x, y, self.crs)
        row, column = (part.indices(size)[0] for part, size in zip(window, self.shape, strict=True))
        left, x_per_column, x_per_row, top, y_per_column, y_per_row = self.geotransform
        left, top = left + column * x_per_column + row * x_per_row, top + column * y_per_column + row * y_per_row
        return Grid(x, y, self.crs, (left, x_per_column, x_per_row, top, y_per_column, y_per_row))

    def windows(self, side: int) -> list[Window]:
        """Square windows that tile the grid, row by row."""
        return [(rows, columns) for rows in slices(self.shape[0], side) for columns in slices(self.shape[1], side)]


def check_size(rows: float, columns: float, curved: bool = False) -> None:
    if curved and rows * columns > MAX_CURVED_CELLS:
        raise GeocovError(
            f"The rotated or curvilinear grid has {columns:,.0f} x {rows:,.0f} = {rows * columns:,.0f} cells, and the "
            f"limit for such grids is {MAX_CURVED_CELLS:,}. Crop or coarsen the raster first."
        )
    if rows * columns > MAX_CELLS:
        raise GeocovError(
            f"The grid would have {columns:,.0f} x {rows:,.0f} = {rows * columns:,.0f} cells, and the limit is "
            f"{MAX_CELLS:,}. Choose a coarser --resolution (a bare number is in the CRS's units) or smaller --bounds."
        )


def covering_grid(
    x: Array,
    y: Array,
    crs: CRS | None,
    out_crs: CRS | None,
    resolution: str | float | None = None,
    bounds: Bounds | None = None,
) -> Grid:
    """A north-up grid in `out_crs` that fills `bounds` or, by default, covers the points with aligned cells."""
    west, south, east, north = _extent(x, y, crs, out_crs) if bounds is None else _checked(bounds, out_crs)
    if resolution is None:
        width = height = _round_size((max(east - west, north - south) or 1.0) / _DEFAULT_CELLS_ACROSS)
    else:
        width, height = _cell_size(resolution, out_crs, (south + north) / 2)
    check_size((north - south) / height + 1, (east - west) / width + 1)
    if bounds is None:
        # The outermost points fall inside cells, not on the grid's edge.
        west, east = (math.ceil(west / width - 1e-9) - 1) * width, (math.floor(east / width + 1e-9) + 1) * width
        south = (math.ceil(south / height - 1e-9) - 1) * height
        north = (math.floor(north / height + 1e-9) + 1) * height
        if is_degrees(out_crs):
            south, north = max(south, -90.0), min(north, 90.0)
            if east - west > 350:
                west = 0.0 if abs(west) < 90 else -180.0
                east, width = west + 360, 360 / max(round(360 / width), 1)
    rows, columns = math.ceil((north - south) / height - 1e-6), math.ceil((east - west) / width - 1e-6)
    if is_degrees(out_crs) and north - (rows - 0.5) * height < -90:
        rows -= 1
    return Grid.from_geotransform((west, width, 0, north, 0, -height), (max(rows, 1), max(columns, 1)), out_crs)


def coarser_resolution(grid: Grid, cells_across: int) -> str:
    """A round cell size, as a user would give it, that puts about so many cells along the grid's longer side."""
    size = float(max(np.ptp(grid.x), np.ptp(grid.y))) / cells_across
    if grid.crs is None:
        return f"{_round_size(size):g}"
    metres = _round_size(size * (_METRES_PER_DEGREE if is_degrees(grid.crs) else unit_size(grid.crs)))
    return f"{metres / 1000:g}km" if metres >= 1000 else f"{metres:g}m"


def _extent(x: Array, y: Array, crs: CRS | None, out_crs: CRS | None) -> Bounds:
    x, y = reproject(x, y, crs, out_crs)
    placed = np.isfinite(x) & np.isfinite(y)
    if not placed.any():
        raise GeocovError("None of the data can be placed in the output CRS. Choose another --out-crs.")
    x, y = x[placed], y[placed]
    west, east = longitude_span(x) if is_degrees(out_crs) else (float(x.min()), float(x.max()))
    return west, float(y.min()), east, float(y.max())


def _checked(bounds: Bounds, crs: CRS | None) -> Bounds:
    if len(bounds) != 4 or not np.isfinite(bounds).all():
        raise GeocovError(f"--bounds needs four numbers, west south east north, but got {bounds}.")
    west, south, east, north = (float(edge) for edge in bounds)
    if is_degrees(crs):
        if max(abs(south), abs(north)) > 90 or max(abs(west), abs(east)) > 540:
            raise GeocovError(
                f"--bounds {bounds} cannot be degrees west, south, east and north. Check them, or set --out-crs."
            )
        if east < 0 < west:
            east += 360
    if west >= east or south >= north:
        raise GeocovError(f"--bounds {bounds} enclose nothing. Their order is west south east north.")
    return west, south, east, north


def _round_size(size: float) -> float:
    power = 10.0 ** math.floor(math.log10(size))
    return min((power * step for step in (1, 2, 5, 10)), key=lambda rounded: abs(math.log(rounded / size)))


def split_size(given: str | float) -> tuple[float, str] | None:
    """The positive number and the unit of a text such as 2km or 2,5 km. None for 1,000m, which can mean two sizes."""
    match = re.fullmatch(r"\s*((?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(\S*)\s*", str(given).lower())
    if not match or re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1]):
        return None
    size = float(match[1].replace(",", "."))
    return (size, match[2]) if 0 < size < math.inf else None


def _cell_size(resolution: str | float, crs: CRS | None, latitude: float) -> tuple[float, float]:
    """Cell width and height in the CRS's units. A length on a lon/lat grid holds at the middle latitude."""
    if (found := split_size(resolution)) is None or found[1] not in ("", *_METRES, *_DEGREES):
        raise GeocovError(
            f"The size {resolution!r} is not understood. Give --resolution as a positive number with no thousands "
            f"mark, bare or with one of the units {', '.join([*_METRES, *_DEGREES])}, such as 2km or 0.05deg."
        )
    size, unit = found
    if not unit:
        if is_degrees(crs) and size > 90:
            raise GeocovError(
                f"A bare --resolution is in the output CRS's units, and {size:g} degrees is too coarse for any map. "
                f"Add a unit, such as {size:g}m."
            )
        return size, size
    if crs is None:
        raise GeocovError(
            f"Local coordinates have unknown units, so the size {resolution!r} cannot be converted. "
            "Give a bare number in the coordinates' own units."
        )
    if not is_degrees(crs):
        metres = size * (_METRES[unit] if unit in _METRES else _DEGREES[unit] * _METRES_PER_DEGREE)
        return metres / unit_size(crs), metres / unit_size(crs)
    if unit in _DEGREES:
        return size * _DEGREES[unit], size * _DEGREES[unit]
    height = size * _METRES[unit] / _METRES_PER_DEGREE
    return height / max(math.cos(math.radians(latitude)), 0.01), height
