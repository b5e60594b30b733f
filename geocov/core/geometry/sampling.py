"""Which cells of a grid give the value at a point, and with what weights. Found once, then used for any layer."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyproj import CRS
from scipy.spatial import cKDTree

from ..support.arrays import Array
from .crs import is_degrees, reproject, wrap_longitude
from .grid import Grid, Window

Cells = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class Stencil:
    """`own` is the row and column of each point's cell. `corners` has the cells around it, with their weights."""

    inside: Array
    own: Cells
    corners: tuple[tuple[Cells, Array], ...] = ()

    def apply(self, values: Array) -> Array:
        """The (rows, columns) `values` at the points. Empty corners pass their weight on to the others."""
        own = np.where(self.inside, values[self.own], np.nan)
        if not self.corners:
            return own
        # Summing differences from the own cell keeps a flat area, such as a dry one, exactly flat.
        total, weight = np.zeros(own.shape), np.zeros(own.shape)
        for cells, share in self.corners:
            difference = values[cells] - own
            known = ~np.isnan(difference)
            np.add(total, share * difference, out=total, where=known)
            np.add(weight, share, out=weight, where=known)
        return own + total / np.maximum(weight, 1e-12)

    def cropped(self) -> tuple[Window, "Stencil"]:
        """The smallest window with all the cells that count, and this stencil for values cut to it."""
        used = [cells for cells, _ in self.corners] or [self.own]
        rows, columns = (np.concatenate([cells[axis][self.inside] for cells in used]) for axis in (0, 1))
        top, bottom, left, right = int(rows.min()), int(rows.max()), int(columns.min()), int(columns.max())

        def moved(cells: Cells) -> Cells:
            return np.clip(cells[0], top, bottom) - top, np.clip(cells[1], left, right) - left

        corners = tuple((moved(cells), share) for cells, share in self.corners)
        return (slice(top, bottom + 1), slice(left, right + 1)), Stencil(self.inside, moved(self.own), corners)


@dataclass(frozen=True, eq=False)
class Sampler:
    grid: Grid

    def stencil(self, x: Array, y: Array, crs: CRS | None, nearest: bool = False) -> Stencil:
        grid = self.grid
        x, y = reproject(x, y, crs, grid.crs)
        if grid.x.ndim == 2:
            return self._nearest(x, y)
        wraps = False
        if is_degrees(grid.crs):
            x = wrap_longitude(x, (grid.x.min() + grid.x.max()) / 2)
            wraps = len(grid.x) > 2 and np.ptp(grid.x) + 1.5 * np.median(np.diff(np.sort(grid.x))) > 360
        steps = grid.geotransform or (0.0,) * 6
        rows, down, inside_rows = _bracket(grid.y, y, abs(steps[5]), wraps=False)
        columns, across, inside_columns = _bracket(grid.x, x, abs(steps[1]), wraps)
        own = np.where(down > 0.5, rows[1], rows[0]), np.where(across > 0.5, columns[1], columns[0])
        if nearest:
            return Stencil(inside_rows & inside_columns, own)
        corners = tuple(
            ((row, column), row_share * column_share)
            for row, row_share in zip(rows, (1 - down, down), strict=True)
            for column, column_share in zip(columns, (1 - across, across), strict=True)
        )
        return Stencil(inside_rows & inside_columns, own, corners)

    def neighbours(self, x: Array, y: Array, crs: CRS | None) -> tuple[Array, Array]:
        """The centres of the cells around each point, nearest first, as (points, cells) in the grid's CRS.

        NaN for those that are more than one cell away from the point's own, which may lie just outside the grid.
        """
        grid, own = self.grid, self.stencil(x, y, crs, nearest=True).own
        offsets = np.mgrid[-1:2, -1:2].reshape(2, 1, -1)
        rows, columns = (np.clip(own[axis][:, None] + offsets[axis], 0, grid.shape[axis] - 1) for axis in (0, 1))
        east, north = (
            (grid.x[rows, columns], grid.y[rows, columns]) if grid.x.ndim == 2 else (grid.x[columns], grid.y[rows])
        )
        centres = self._embed(east.ravel(), north.ravel()).reshape(len(x), 9, -1)
        distance = np.linalg.norm(centres - self._embed(*reproject(x, y, crs, grid.crs))[:, None], axis=2)
        diagonal = np.linalg.norm(centres - centres[:, 4:5], axis=2).max(axis=1, keepdims=True)
        near, order = distance <= 1.5 * diagonal, np.argsort(distance, axis=1)
        east, north = (np.take_along_axis(np.where(near, axis, np.nan), order, axis=1) for axis in (east, north))
        return east, north

    def _nearest(self, x: Array, y: Array) -> Stencil:
        tree, (rows, columns), reach = self._cells
        placed = np.isfinite(x) & np.isfinite(y)
        distance, cell = np.full(np.shape(x), np.inf), np.zeros(np.shape(x), dtype=int)
        distance[placed], cell[placed] = tree.query(self._embed(x[placed], y[placed]))
        return Stencil(placed & (distance <= reach[cell]), (rows[cell], columns[cell]))

    @cached_property
    def _cells(self) -> tuple[cKDTree, Cells, Array]:
        rows, columns = np.nonzero(np.isfinite(self.grid.x) & np.isfinite(self.grid.y))
        tree = cKDTree(self._embed(self.grid.x[rows, columns], self.grid.y[rows, columns]))
        return tree, (rows, columns), 0.75 * tree.query(tree.data, k=[4])[0][:, 0]

    def _embed(self, x: Array, y: Array) -> Array:
        if not is_degrees(self.grid.crs):
            return np.column_stack([x, y])
        x, y = np.radians(x), np.radians(y)
        return np.column_stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)])


def sample_with_shore(
    sample: Callable[[Array, Array, CRS | None], Array], grid: Grid, x: Array, y: Array, crs: CRS | None
) -> tuple[Array, Array]:
    """`sample` at the points, and which of them took the value of the nearest cell because their own is empty.

    A coastal station often falls in the first cell of sea of a raster of the land. `sample` gives (points,) or
    (points, layers).
    """
    values, moved = sample(x, y, crs), np.zeros(len(x), dtype=bool)
    empty = np.flatnonzero(np.isnan(values).all(axis=tuple(range(1, values.ndim))) & np.isfinite(x + y))
    if not len(empty):
        return values, moved
    east, north = Sampler(grid).neighbours(x[empty], y[empty], crs)
    near = np.isfinite(east)
    found = np.full((*east.shape, *values.shape[1:]), np.nan)
    if near.any():
        found[near] = sample(east[near], north[near], grid.crs)
    known = np.isfinite(found).reshape(*east.shape, -1).sum(axis=2) > 0
    values[empty], moved[empty] = found[np.arange(len(empty)), known.argmax(axis=1)], known.any(axis=1)
    return values, moved


def _bracket(centres: Array, at: Array, step: float, wraps: bool) -> tuple[tuple[Array, Array], Array, Array]:
    """The two cells around each position, the share of the second, and whether the axis covers the position."""
    order = np.argsort(centres)
    ordered = centres[order]
    if wraps:
        order, ordered = np.r_[order[-1], order, order[0]], np.r_[ordered[-1] - 360, ordered, ordered[0] + 360]
    first, last = (ordered[1] - ordered[0], ordered[-1] - ordered[-2]) if len(ordered) > 1 else (step, step)
    inside = (at >= ordered[0] - 0.500001 * first) & (at <= ordered[-1] + 0.500001 * last)
    position = np.interp(np.nan_to_num(at), ordered, np.arange(len(ordered)))
    before = position.astype(int)
    return (order[before], order[np.minimum(before + 1, len(order) - 1)]), position - before, inside
