"""What one elevation raster says about each place's surroundings: broad heights, broad slopes and the valley floor.

Scales are fixed distances on the ground, so the same raster always gives the same values, as a saved model needs.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from pyproj import CRS
from scipy import ndimage, sparse

from ..support.arrays import Array, slices
from ..support.errors import GeocovError
from ..support.feedback import checkpoint, counted, note, progress
from .crs import is_degrees, reproject
from .earth_covariates import is_built_in
from .grid import Grid
from .raster import Raster

ELEVATION, FLOOR = "elevation", "terrain_valley_floor"
#: Standard deviations of the Gaussian smoothing, in km, and the names of the results.
HEIGHTS = {km: f"terrain_height_{km}km" for km in (2, 6, 16)}
#: Metres in each km, of the smoothest heights: weather meets a whole range, and finer slopes only add noise.
SLOPES = ("terrain_rise_east", "terrain_rise_north")
_DERIVED = {FLOOR, *HEIGHTS.values(), *SLOPES}

_VALLEY_REACH = 4000.0
#: Finer rasters are averaged to cells of about this many metres first, or more if there would be too many.
_CELL, _MOST_CELLS = 1000.0, 2_000_000
#: A station with its own height may lie this far outside the raster.
_MARGIN = 10_000.0
#: No dry land is lower, and none is higher.
_LOWEST, _HIGHEST = -450.0, 9000.0
_EARTH_RADIUS = 6_371_000.0
_HEIGHT_COLUMN = re.compile(r"(station|stn)?(elevation|elev|altitude|altitud|alt|height|hoehe|höhe|quota)(m|masl)?")


def is_terrain(name: str) -> bool:
    """Whether a covariate is built in, or one of those that `terrain_rasters` derives. The elevation itself is not."""
    return name in _DERIVED or is_built_in(name)


def height_column(names: Iterable[object]) -> str | None:
    """The column that holds the stations' own heights, if one does."""
    found = [name for name in map(str, names) if _HEIGHT_COLUMN.fullmatch(re.sub(r"[\W_]", "", name.lower()))]
    return ELEVATION if ELEVATION in found else next(iter(found), None)


def terrain_rasters(dem: Raster) -> dict[str, Raster]:
    """The elevation in metres, and the covariates derived from it, which have no holes."""
    progress("Deriving the terrain")
    dem = _surface(dem)
    grid, heights = _coarsened(dem)
    ground = _Ground.of(grid)
    # Holes are neither sea nor plain: smoothing ignores them, and far inside one the nearest height stands in.
    known = np.isfinite(heights)
    heights = heights[tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))]
    weights = np.where(known, 1.0, 1e-6)

    def smoothed(values: Array, metres: float) -> Array:
        return ground.blur(weights * values, metres) / ground.blur(weights, metres)

    derived = {name: smoothed(heights, 1000 * km) for km, name in HEIGHTS.items()}
    derived.update(zip(SLOPES, 1000 * ground.gradient(derived[HEIGHTS[max(HEIGHTS)]]), strict=True))
    derived[FLOOR] = smoothed(ground.lowest(heights, _VALLEY_REACH), _VALLEY_REACH / 2)
    grid, padding = ground.with_margin(grid)
    rasters = {name: Raster(grid, np.pad(values, padding, "edge").astype("f4")) for name, values in derived.items()}
    return {ELEVATION: dem, **rasters}


def _surface(dem: Raster) -> Raster:
    """Metres of the ground, or of the sea's surface where the raster has its floor."""
    if not isinstance(dem, Raster) or min(dem.grid.shape) < 3:
        raise GeocovError("--terrain needs an elevation raster with one layer, of at least 3 x 3 cells.")
    values = dem.values
    codes = np.isinf(values) | (values <= -11_000) | (values == -9999) | (values >= 32_767)
    if codes.any():
        note(f"Treated {counted(int(codes.sum()), 'cell')} of the terrain as empty, such as {values[codes][0]:g}.")
        values = np.where(codes, np.nan, values)
    if np.isnan(values).all():
        raise GeocovError("The elevation raster given to --terrain has no values. Check its nodata value.")
    if re.search(r"\b(ft|feet|foot|ftus)\b", dem.units.lower().replace("_", " ")):
        note("Converted the terrain's heights from feet to metres. Stations' own heights must be in metres.")
        values = 0.3048 * values
    if (top := np.nanmax(values)) > _HIGHEST:
        raise GeocovError(f"--terrain needs heights in metres, but the raster reaches {top:,.0f}. Convert it first.")
    if (deep := values < _LOWEST).any():
        sea = ndimage.binary_propagation(deep, mask=values < 0)
        note(f"Raised {counted(int(sea.sum()), 'cell')} of sea floor in the terrain to sea level.")
        values = np.where(sea, 0, values)
    if dem.grid.crs is None:
        note("The terrain has no CRS, so its coordinates are taken to be metres, with y to the north.")
    return replace(dem, values=values, categorical=False, units="m")


def _coarsened(dem: Raster) -> tuple[Grid, Array]:
    """Means over blocks of cells."""
    grid, (rows, columns) = dem.grid, dem.grid.shape
    window = slice(rows // 2 - 1, rows // 2 + 2), slice(columns // 2 - 1, columns // 2 + 2)
    middle = _Ground.of(Grid(*grid.centres(window), grid.crs))
    down, across = middle.down[1], middle.across[1]
    cell = max(_CELL, math.sqrt(rows * down * columns * across / _MOST_CELLS))
    tall, wide = (int(np.clip(round(cell / size), 1, n // 3)) for size, n in ((down, rows), (across, columns)))
    tops, lefts = np.arange(0, rows, tall), np.arange(0, columns, wide)
    heights = np.empty((len(tops), len(lefts)))
    for index, band in enumerate(slices(rows, tall)):
        checkpoint()
        values = dem.values[band]
        total, count = np.nansum(values, axis=0, dtype=float), (~np.isnan(values)).sum(axis=0)
        with np.errstate(invalid="ignore"):
            heights[index] = np.add.reduceat(total, lefts) / np.add.reduceat(count, lefts)
    bottoms, rights = np.r_[tops[1:], rows] - 1, np.r_[lefts[1:], columns] - 1
    if grid.x.ndim == 2:
        centres = np.ix_((tops + bottoms) // 2, (lefts + rights) // 2)
        return Grid(grid.x[centres], grid.y[centres], grid.crs), heights
    return Grid((grid.x[lefts] + grid.x[rights]) / 2, (grid.y[tops] + grid.y[bottoms]) / 2, grid.crs), heights


@dataclass(frozen=True, eq=False)
class _Ground:
    """How a grid lies on the ground, so that filters are round in metres whatever its CRS.

    `moves[axis]` is the metres east and north from each cell to the next along that axis, as (2, rows, columns).
    `down` and `across` are each row's usual cell height and width.
    """

    moves: Array
    down: Array
    across: Array
    wraps: bool

    @classmethod
    def of(cls, grid: Grid) -> "_Ground":
        x, y = grid.centres()
        if grid.crs is None:
            moves = np.array([[np.gradient(x, axis=axis), np.gradient(y, axis=axis)] for axis in (0, 1)])
        else:
            longitude, latitude = np.radians(reproject(x, y, grid.crs, CRS.from_epsg(4326)))
            turn = np.exp(1j * longitude)
            east = [np.cos(latitude) * (np.gradient(turn, axis=axis) / turn).imag for axis in (0, 1)]
            moves = _EARTH_RADIUS * np.array([[east[axis], np.gradient(latitude, axis=axis)] for axis in (0, 1)])
        lengths = np.ma.median(np.ma.masked_invalid(np.hypot(moves[:, 0], moves[:, 1])), axis=2)
        if not (lengths > 0).filled(False).any():
            raise GeocovError("The cells of the terrain lie nowhere on Earth. Check the raster's CRS.")
        down, across = np.maximum(lengths.filled(lengths.max()), 1e-3)
        wraps = is_degrees(grid.crs) and grid.x.ndim == 1 and np.ptp(grid.x) * (1 + 2 / len(grid.x)) > 360
        return cls(moves, down, across, bool(wraps))

    def blur(self, values: Array, metres: float) -> Array:
        """Gaussian-weighted sums, in which everything outside the grid counts as zero."""
        checkpoint()
        mode, widths = "wrap" if self.wraps else "constant", np.minimum(metres / self.across, values.shape[1])
        rows = [ndimage.gaussian_filter1d(row, width, mode=mode) for row, width in zip(values, widths, strict=True)]
        along = (np.cumsum(self.down) - self.down / 2) / metres
        offsets = range(-(reach := min(math.ceil(4 * metres / self.down.min()), len(along) - 1)), reach + 1)
        bands = [np.exp(-0.5 * (along[abs(k) :] - along[: len(along) - abs(k)]) ** 2) for k in offsets]
        return sparse.diags(bands, list(offsets), format="csr") @ np.array(rows)

    def lowest(self, values: Array, metres: float) -> Array:
        """The least value within this distance along both axes."""
        tall, wide = (np.minimum(np.rint(metres / size), max(values.shape)) for size in (self.down, self.across))
        result = np.empty(values.shape)
        for row, (up, side) in enumerate(zip(tall.astype(int), wide.astype(int), strict=True)):
            column = values[max(row - up, 0) : row + up + 1].min(axis=0)
            result[row] = ndimage.minimum_filter1d(column, 2 * side + 1, mode="wrap" if self.wraps else "nearest")
        return result

    def gradient(self, values: Array) -> Array:
        """The rise in one metre towards true east, and towards true north."""
        (down_east, down_north), (across_east, across_north) = self.moves
        down, across = np.gradient(values)
        rises = np.array([down * across_north - across * down_north, across * down_east - down * across_east])
        area = down_east * across_north - across_east * down_north
        return np.divide(rises, area, out=np.zeros(rises.shape), where=np.abs(area) > 1)

    def with_margin(self, grid: Grid) -> tuple[Grid, list[tuple[int, int]]]:
        """The grid with one more, distant, cell on each side, and the padding that its values need."""
        if grid.x.ndim == 2:
            return grid, [(0, 0), (0, 0)]

        def extended(centres: Array, sizes: Array) -> Array:
            reach = np.sign(centres[-1] - centres[0]) * np.median(np.abs(np.diff(centres)))
            reach *= max(1, _MARGIN / np.median(sizes))
            return np.r_[centres[0] - reach, centres, centres[-1] + reach]

        x = grid.x if self.wraps else extended(grid.x, self.across)
        return Grid(x, extended(grid.y, self.down), grid.crs), [(1, 1), (0, 0) if self.wraps else (1, 1)]
