"""The places from which each tile is kriged."""

import numpy as np
from scipy.spatial import cKDTree

from ...support.arrays import Array, first_distinct
from .tiles import Tiles

#: (size as a multiple of the tile, probes). Each looks at a few far places, for the trend and long-range structure.
_FAR_RINGS = [(2.6, 5), (6.0, 3), (16.0, 2), (50.0, 2)]
#: A tile beside a gap looks much harder: a probe that lands in the gap finds a place on its rim.
_GAP_RINGS = [(1.2, 28), (1.6, 20), (2.2, 16), (3.2, 12), (4.5, 10), (7.0, 8), (12.0, 6), (36.0, 4), (100.0, 4)]
#: A gap is an empty disc of this share of the tile's radius, on or around the tile.
_GAP_RADIUS = 0.4


class Neighbourhoods:
    """Every place that a tile reaches, at least `neighbors` more around it, and rings of far places.

    Sizes are rounded up to multiples of 16, so that many tiles share one and their systems can be stacked.
    """

    def __init__(self, tree: cKDTree, neighbors: int) -> None:
        self._most_inside = max(2 * neighbors, 32)
        self.tree, self.tiles = tree, Tiles(tree.data, self._most_inside)
        self._neighbors = neighbors
        self._rings = {False: _rings(_FAR_RINGS, self.tree.m), True: _rings(_GAP_RINGS, self.tree.m)}

    def beside_gap(self, tiles: Array) -> Array:
        """Also true beside a dense cluster, which takes up the nearest places and hides the other sides."""
        centres, reaches = self.tiles.boxes(tiles)
        radii = np.linalg.norm(reaches, axis=1)[:, None]
        probes = centres[:, None] + reaches[:, None] * _rings([(0.0, 1), (1.0, 8)], self.tree.m)
        # The edge of the data is no gap for a tile whose centre lies within them.
        probes[:, 1:] = np.clip(probes[:, 1:], self.tree.mins, self.tree.maxes)
        crowded = self.tree.query_ball_point(centres, 1.3 * radii[:, 0], return_length=True) > 4 * self._most_inside
        return crowded | (self.tree.query(probes)[0] > _GAP_RADIUS * radii).any(axis=1)

    def sizes(self, tiles: Array, gaps: Array | bool) -> Array:
        rings = np.where(gaps, len(self._rings[True]), len(self._rings[False]))
        return np.minimum(-(self.tiles.counts[tiles] + self._neighbors + rings) // 16 * -16, self.tree.n)

    def members(self, tiles: Array, gap: bool) -> Array:
        """Distinct indices for tiles of one size, those that each tile reaches first."""
        centres, reaches = self.tiles.boxes(tiles)
        size = int(self.sizes(tiles[0], gap))
        count = min(round(1.25 * size), self.tree.n)
        nearest = self.tree.query(centres, k=count)[1].reshape(len(tiles), count)
        offsets = self.tree.data.take(nearest, axis=0).transpose(2, 0, 1).copy() - centres.T[..., None]
        beyond = (np.maximum(np.abs(offsets) - reaches.T[..., None], 0) ** 2).sum(axis=0)
        nearest = np.take_along_axis(nearest, np.argsort(beyond, axis=1, kind="stable"), axis=1)
        probes = centres[:, None] + reaches[:, None] * self._rings[gap]
        far = self.tree.query(np.clip(probes, self.tree.mins, self.tree.maxes))[1]
        # A dense cluster next door can crowd a tile's own places out of the nearest, so those go first.
        return first_distinct(np.column_stack([self.tiles.inside(tiles, far[:, :1]), far, nearest]), size)


def _rings(rings: list[tuple[float, int]], dimension: int) -> Array:
    offsets = []
    for turn, (radius, count) in enumerate(rings):
        if dimension == 2:
            angles = 2 * np.pi * (np.arange(count) + 0.382 * turn) / count + 0.1
            directions = np.column_stack([np.cos(angles), np.sin(angles)])
        else:
            directions = np.random.default_rng(turn).normal(size=(count, dimension))
        offsets.append(radius * directions / np.abs(directions).max(axis=1, keepdims=True))
    return np.concatenate(offsets)
