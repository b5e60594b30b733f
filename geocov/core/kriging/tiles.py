"""Overlapping tiles that follow the data's density. They depend on the data alone, never on what is predicted."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..feedback import checkpoint

#: How far a tile reaches past each edge, as a share of its side.
_OVERLAP = 0.12
_DEEPEST = 60


@dataclass(eq=False)
class Tile:
    centre: Array
    half: Array
    #: The axis of the split and the two halves; None for a leaf.
    split: "tuple[int, Tile, Tile] | None" = None

    @property
    def reach(self) -> Array:
        return self.half * (1 + 2 * _OVERLAP)

    def weight(self, points: Array) -> Array:
        """One inside, falling smoothly through a half at the edge to zero at the tile's reach."""
        t = np.clip((self.reach - np.abs(points - self.centre)) / (4 * _OVERLAP * self.half), 0, 1)
        return np.prod(t * t * (3 - 2 * t), axis=1)

    def reached(self, points: Array, indices: Array, axis: int) -> Array:
        return indices[np.abs(points[indices, axis] - self.centre[axis]) < self.reach[axis]]

    def leaves(self, points: Array, indices: Array) -> Iterator[tuple["Tile", Array]]:
        """Each leaf that reaches some of the indexed points, with those points."""
        if not len(indices):
            return
        if self.split is None:
            yield self, indices
            return
        axis, *halves = self.split
        for half in halves:
            yield from half.leaves(points, half.reached(points, indices, axis))


def build_tiles(points: Array, most: int) -> Tile:
    """Halve the data's box until no tile reaches more than `most` points."""
    low, high = points.min(axis=0), points.max(axis=0)
    root = Tile((low + high) / 2, np.maximum(high - low, 1e-6 * np.max(high - low) or 1.0) / 2)
    pending = [(root, np.arange(len(points)), 0)]
    while pending:
        checkpoint()
        tile, indices, depth = pending.pop()
        if len(indices) > most and depth < _DEEPEST:
            # The tilt settles ties the same way in any units.
            axis = int(np.argmax(tile.half * (1 + 1e-6 * np.arange(len(tile.half)))))
            step = tile.half * (np.arange(len(tile.half)) == axis) / 2
            halves = Tile(tile.centre - step, tile.half - step), Tile(tile.centre + step, tile.half - step)
            tile.split = (axis, *halves)
            pending += [(half, half.reached(points, indices, axis), depth + 1) for half in halves]
    return root
