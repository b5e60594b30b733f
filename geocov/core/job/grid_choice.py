"""Which grid a map gets."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyproj import CRS

from ..auto.covariates import Estimated, Rasters
from ..data.observations import Observations
from ..geometry.crs import is_degrees, parse_crs, reproject, wrap_longitude
from ..geometry.earth import Land
from ..geometry.grid import Bounds, Grid, Window, coarser_resolution, covering_grid
from ..geometry.raster import Raster
from ..geometry.regions import Mask, Regions
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import note
from .anomalies import NORMALS

_SAMPLES_ACROSS = 101
#: A mask that makes the grid this many times as wide as the data may have been meant only to clip it.
_SURPRISING_GROWTH = 3
#: A raster that lends the map more cells than this was probably given for its values alone.
_SURPRISING_CELLS = 1_000_000
_SUGGESTED_CELLS_ACROSS = 500


@dataclass(frozen=True, eq=False)
class GridChoice:
    """What a user has said about the grid.

    With nothing said, it is the first covariate raster's, or else covers the data and the mask.

    resolution: "2km", "0.05deg", or a number in the output CRS's units.
    bounds: west, south, east, north, in the output CRS.
    out_crs: anything that `parse_crs` takes; by default the data's.
    like: a grid to use as it is.
    crop: shrink the grid to the mask.
    """

    resolution: str | float | None = None
    bounds: Bounds | None = None
    out_crs: Any = None
    like: Grid | None = None
    crop: bool = False

    def __post_init__(self) -> None:
        if self.like is not None and self.is_described:
            raise GeocovError("The grid is given twice. Use either --like, or --resolution, --bounds and --out-crs.")

    @property
    def is_described(self) -> bool:
        return any(given is not None for given in (self.resolution, self.bounds, self.out_crs))

    def lending_covariate(self, rasters: Rasters) -> str | None:
        """The covariate whose grid the map takes, if it takes one."""
        gridded = (name for name, one in rasters.items() if not (isinstance(one, Estimated) or name.endswith(NORMALS)))
        return next(gridded, None) if self.like is None and not self.is_described else None

    def grid(self, data: Observations, rasters: Rasters, mask: Mask | None = None) -> Grid:
        if isinstance(mask, Land):
            mask.check(data.crs)
            if self.crop:
                raise GeocovError("--crop needs polygons, and the land has no end. Give --bounds in its place.")
            mask = None
        if self.crop and mask is None:
            raise GeocovError("--crop shrinks the grid to the mask. Give a --mask, or leave out --crop.")
        if self.like is not None:
            grid = self.like
        elif (name := self.lending_covariate(rasters)) is not None:
            grid = rasters[name].grid
            if mask is not None and _reaches_beyond(mask, grid):
                note(f"The mask reaches beyond the raster of {name}, so the map covers only part of it.")
        else:
            grid = self._new_grid(data, mask)
        return grid.cut(mask_window(grid, mask)) if self.crop and mask is not None else grid

    def note_if_fine(self, grid: Grid, rasters: Rasters) -> None:
        rows, columns = grid.shape
        if (name := self.lending_covariate(rasters)) is not None and rows * columns > _SURPRISING_CELLS:
            note(
                f"The map takes the grid of the raster of {name}, which has {columns:,} x {rows:,} = "
                f"{rows * columns / 1e6:,.1f} million cells. For a quicker and smaller map, give a --resolution such "
                f"as {coarser_resolution(grid, _SUGGESTED_CELLS_ACROSS)}."
            )

    def _new_grid(self, data: Observations, mask: Regions | None) -> Grid:
        crs = data.crs if self.out_crs is None else parse_crs(self.out_crs)
        if mask is None or self.bounds is not None:
            return covering_grid(*data.outline(), data.crs, crs, self.resolution, self.bounds)
        own, masked = reproject(*data.outline(), data.crs, crs), _spanning_points(mask, crs)
        if self.crop:
            return covering_grid(*masked, crs, crs, self.resolution)
        x, y = np.concatenate([own, masked], axis=1)
        grid = covering_grid(x, y, crs, crs, self.resolution)
        if (growth := _span(grid) / _span(covering_grid(*data.outline(), data.crs, crs))) > _SURPRISING_GROWTH:
            note(f"The grid covers the whole mask, {growth:,.0f} times as far across as the data. --bounds limits it.")
        return grid


def mask_window(grid: Grid, mask: Regions) -> Window:
    """The rows and columns whose centres lie within the mask's extent."""
    (x, y), across = _spanning_points(mask, grid.crs), grid.x
    if is_degrees(grid.crs):
        # Longitudes are numbered around the mask, which may lie across the date line.
        middle = float(np.degrees(np.angle(np.exp(1j * np.radians(x)).sum())))
        x, across = wrap_longitude(x, middle), wrap_longitude(across, middle)
    rows, columns = (grid.y >= y.min()) & (grid.y <= y.max()), (across >= x.min()) & (across <= x.max())
    if grid.x.ndim == 2:
        rows, columns = (rows & columns).any(axis=1), (rows & columns).any(axis=0)
    if not (rows.any() and columns.any()):
        raise GeocovError("The mask covers no cell of the grid. Check its CRS, or give a finer --resolution.")
    first_row, last_row, first_column, last_column = (
        int(index) for within in (rows, columns) for index in np.flatnonzero(within)[[0, -1]]
    )
    return slice(first_row, last_row + 1), slice(first_column, last_column + 1)


def _spanning_points(mask: Regions, crs: CRS | None) -> tuple[Array, Array]:
    """Points in `crs` with the mask's extent. Corners alone miss edges that bend there, and a pole inside."""
    rings = [ring for rings in mask.rings for ring in rings]
    corners = np.concatenate(rings)
    starts, edges = np.concatenate([ring[:-1] for ring in rings]), np.concatenate([np.diff(r, axis=0) for r in rings])
    long = np.hypot(*edges.T) > np.ptp(corners, axis=0).max() / _SAMPLES_ACROSS
    along = starts[long] + np.linspace(0, 1, _SAMPLES_ACROSS)[:, None, None] * edges[long]
    axes = np.linspace(corners.min(axis=0), corners.max(axis=0), _SAMPLES_ACROSS).T
    lattice = np.reshape(np.meshgrid(*axes), (2, -1)).T
    points = np.concatenate(
        [corners, along.reshape(-1, 2), lattice[mask.contain(lattice[:, 0], lattice[:, 1], mask.crs)]]
    )
    x, y = reproject(points[:, 0], points[:, 1], mask.crs, crs)
    if not (placed := np.isfinite(x + y)).any():
        raise GeocovError("The mask has no place in the grid's CRS. Check its own CRS, or choose another --out-crs.")
    return x[placed], y[placed]


def _reaches_beyond(mask: Regions, grid: Grid) -> bool:
    corners = np.concatenate([ring for rings in mask.rings for ring in rings])
    everywhere = Raster(grid, np.broadcast_to(0.0, grid.shape))
    return bool(np.isnan(everywhere.sample(corners[:, 0], corners[:, 1], mask.crs)).any())


def _span(grid: Grid) -> float:
    return float(max(np.ptp(grid.x), np.ptp(grid.y)))
