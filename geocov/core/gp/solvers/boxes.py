"""Boxes that divide a map. They follow the stations and the cell size, never the cells that are asked for."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array

#: A box is halved while more stations than this lie within half a side of it, and it has cells enough.
_MOST_NEAR, _FEWEST_CELLS = 30, 1000

_cell_area: ContextVar[float | None] = ContextVar("geocov_cell_area", default=None)


@contextmanager
def mapping_cells(area: float | None) -> Iterator[None]:
    """Inside the block, targets are cells of this area of a large map, so kriging may approximate. None is exact.

    The whole map decides this, and not the call at hand, so that a cell's value does not depend on its chunk.
    """
    token = _cell_area.set(area)
    try:
        yield
    finally:
        _cell_area.reset(token)


def cell_area() -> float | None:
    return _cell_area.get()


class Box(NamedTuple):
    x: float
    y: float
    half_width: float
    half_height: float

    def scaled(self, points: Array) -> Array:
        """(2, n) coordinates that run from -1 to 1 across the box."""
        return np.array([(points[:, 0] - self.x) / self.half_width, (points[:, 1] - self.y) / self.half_height])

    def holds(self, points: Array, enlarged: float = 1.0) -> Array:
        return np.abs(self.scaled(points)).max(axis=0) <= enlarged

    def halves(self) -> tuple[int, "Box", "Box"]:
        """The axis of the cut, and the boxes below and above it."""
        x, y, width, height = self
        if width >= height:
            return 0, Box(x - width / 2, y, width / 2, height), Box(x + width / 2, y, width / 2, height)
        return 1, Box(x, y - height / 2, width, height / 2), Box(x, y + height / 2, width, height / 2)


class Boxes:
    """A tree over the first two coordinates. In three dimensions, places lie on the Earth, which gives the third."""

    def __init__(self, stations: Array, area: float) -> None:
        self._stations, self._area = stations, area
        low, high = stations[:, :2].min(axis=0), stations[:, :2].max(axis=0)
        self._extent = float((high - low).max()) or 1.0
        x, y = ((low + high) / 2).tolist()
        self._root = Box(x, y, 4.02 * self._extent, 4.02 * self._extent)
        self._is_split: dict[Box, bool] = {}
        self._quadric: Array | None = None
        if stations.shape[1] == 3:
            x, y, z = stations.T / self._extent
            self._quadric = np.linalg.lstsq(np.column_stack([_quadratics(x, y), z * z]), z, rcond=None)[0]

    def lifted(self, plane: Array) -> Array:
        """The places with these first two coordinates, on the side of the Earth that faces up. NaN beyond its rim."""
        if self._quadric is None:
            return plane
        level = _quadratics(*plane.T / self._extent) @ self._quadric[:-1]
        with np.errstate(invalid="ignore"):
            return np.column_stack([plane, self._extent * 2 * level / (1 + np.sqrt(1 - 4 * self._quadric[-1] * level))])

    def divide(self, targets: Array) -> tuple[list[tuple[Box, Array]], Array]:
        """Each box with the indices of its targets, and the targets that lie in none."""
        inside = self._root.holds(targets)
        if self._quadric is not None:
            inside &= np.abs(self.lifted(targets[:, :2])[:, 2] - targets[:, 2]) < 1e-8 * self._extent
        found, pending = [], [(self._root, np.flatnonzero(inside))]
        while pending:
            box, rows = pending.pop()
            if len(rows) and self._splits(box):
                axis, first, second = box.halves()
                below = targets[rows, axis] < box[axis]
                pending += [(first, rows[below]), (second, rows[~below])]
            elif len(rows):
                found.append((box, rows))
        return found, np.flatnonzero(~inside)

    def _splits(self, box: Box) -> bool:
        if box not in self._is_split:
            has_cells = 4 * box.half_width * box.half_height >= 2 * _FEWEST_CELLS * self._area
            self._is_split[box] = has_cells and box.holds(self._stations, 2).sum() > _MOST_NEAR
        return self._is_split[box]


def _quadratics(x: Array, y: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y])
