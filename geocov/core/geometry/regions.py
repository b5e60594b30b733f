"""Polygons as plain rings: which points they hold, and points that integrate over them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from ..support.arrays import Array
from ..support.feedback import checkpoint
from .crs import is_degrees, reproject, wrap_longitude
from .earth import Land

_SCAN_LINES = 600
_MOST_CROSSINGS = 2_000_000


@dataclass(frozen=True, eq=False)
class Regions:
    """`rings[i]` holds the closed (k, 2) outer rings and holes of region i, read by the even-odd rule."""

    rings: Sequence[Sequence[Array]]
    crs: CRS | None
    names: Sequence[str] = ()

    def name(self, index: int) -> str:
        return str(self.names[index]) if len(self.names) else f"row {index + 1}"

    def quadrature(self, index: int, count: int) -> tuple[Array, Array]:
        return quadrature(self.rings[index], count)

    def contain(self, x: Array, y: Array, crs: CRS | None) -> Array:
        """Whether any region holds each point."""
        x, y = reproject(x, y, crs, self.crs)
        inside = np.zeros(len(x), dtype=bool)
        order = np.argsort(y)
        x, y = x[order], y[order]
        for rings in filter(len, self.rings):
            corners = np.concatenate(list(rings))
            band = slice(*np.searchsorted(y, [corners[:, 1].min(), corners[:, 1].max()]))
            across = x[band]
            if is_degrees(self.crs):
                across = wrap_longitude(across, (corners[:, 0].min() + corners[:, 0].max()) / 2)
            crossed = np.zeros(len(across), dtype=int)
            for line, at in _crossings(rings, y[band]):
                crossed += np.bincount(line[at > across[line]], minlength=len(across))
            inside[order[band]] |= crossed % 2 == 1
        return inside


#: Where a map has values.
Mask = Regions | Land


def _crossings(rings: Sequence[Array], heights: Array) -> Iterator[tuple[Array, Array]]:
    """Where edges cross horizontal lines at sorted `heights`: the line's index and x, a bounded batch at a time."""
    start, end = np.concatenate([ring[:-1] for ring in rings]), np.concatenate([ring[1:] for ring in rings])
    first, last = np.searchsorted(heights, np.sort([start[:, 1], end[:, 1]], axis=0))
    batch = np.cumsum(last - first) // _MOST_CROSSINGS
    for edges in np.split(np.arange(len(start)), np.flatnonzero(np.diff(batch)) + 1):
        checkpoint()
        owner, offset = _expand((last - first)[edges])
        edge = edges[owner]
        line, run = first[edge] + offset, end[edge] - start[edge]
        yield line, start[edge, 0] + run[:, 0] * (heights[line] - start[edge, 1]) / run[:, 1]


def _expand(counts: Array) -> tuple[Array, Array]:
    """For items that repeat `counts` times: each copy's item and its number among that item's copies."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def quadrature(rings: Sequence[Array], count: int) -> tuple[Array, Array]:
    """About `count` points (k, 2) and the plane area that each stands for; none if the rings enclose nothing.

    Thin strips are cut from the region and pooled in square cells, so slivers, holes and small parts keep their area.
    """
    if not len(rings):
        return np.empty((0, 2)), np.empty(0)
    spans = [(ring[:, 1].min(), ring[:, 1].max()) for ring in rings]
    lines = max(_SCAN_LINES, int(4 * np.sqrt(count)))
    per_ring = [np.linspace(*span, max(lines // len(rings), 5)) for span in spans]
    breaks = np.unique(np.concatenate([np.linspace(np.min(spans), np.max(spans), lines), *per_ring]))
    heights = (breaks[:-1] + breaks[1:]) / 2
    line, at = (np.concatenate(parts) for parts in zip(*_crossings(rings, heights), strict=True))
    order = np.lexsort([at, line])
    line, left, length = line[order][::2], at[order][::2], np.diff(at[order])[::2]
    strips = length * np.diff(breaks)[line]
    if not strips.sum() > 0:
        return np.empty((0, 2)), np.empty(0)
    side = np.sqrt(strips.sum() / count)
    pieces = np.clip(np.ceil(4 * length / side), 1, 4 * lines).astype(int)
    strip, piece = _expand(pieces)
    points = np.column_stack([left[strip] + length[strip] * (piece + 0.5) / pieces[strip], heights[line[strip]]])
    areas = strips[strip] / pieces[strip]
    points, areas = points[areas > 0], areas[areas > 0]
    while True:
        cells = np.floor((points - points.min(axis=0)) / side).astype(np.int64)
        distinct, cell = np.unique(cells[:, 0] * (cells[:, 1].max() + 1) + cells[:, 1], return_inverse=True)
        if len(distinct) <= 1.3 * count:
            break
        side *= 1.25
    pooled = np.bincount(cell, areas)
    return np.column_stack([np.bincount(cell, areas * axis) / pooled for axis in points.T]), pooled
