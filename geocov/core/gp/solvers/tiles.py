"""Overlapping tiles that follow the data's density, and the places that each is kriged from. Targets play no part."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...support.arrays import Array, first_distinct, slices
from ...support.feedback import checkpoint
from ...support.parallel import parallel_map

#: How far a tile reaches past each edge among the data, as a share of its side.
_OVERLAP = 0.08
_REACH = 1 + 2 * _OVERLAP
_DEEPEST = 60
TARGETS_PER_SEARCH = 32_768
#: (size as a multiple of the tile, probes). Each looks at a few far places, for the trend and long-range structure.
_FAR_RINGS = [(2.6, 5), (6.0, 3), (16.0, 2), (50.0, 2)]
#: A tile beside a gap looks much harder: a probe that lands in the gap finds a place on its rim.
_GAP_RINGS = [(1.2, 28), (1.6, 20), (2.2, 16), (3.2, 12), (4.5, 10), (7.0, 8), (12.0, 6), (36.0, 4), (100.0, 4)]
#: A gap is an empty disc of this share of the tile's radius, on or around the tile.
_GAP_RADIUS = 0.4


@dataclass(frozen=True, eq=False)
class Reached:
    """Tiles, each with a run of `counts` among the `indices` of the points that it reaches."""

    tiles: Array
    counts: Array
    indices: Array

    @property
    def starts(self) -> Array:
        return np.cumsum(self.counts) - self.counts

    def take(self, kept: Array) -> "Reached":
        return Reached(self.tiles[kept], self.counts[kept], self.indices.compress(kept.repeat(self.counts)))

    def merged(self) -> "Reached":
        """With one run for each tile."""
        order = np.argsort(self.tiles, kind="stable")
        counts, (tiles, firsts) = self.counts[order], np.unique(self.tiles[order], return_index=True)
        shifts = (self.starts[order] - (np.cumsum(counts) - counts)).repeat(counts)
        return Reached(tiles, np.add.reduceat(counts, firsts), self.indices[np.arange(len(shifts)) + shifts])


class Tiles:
    """A box around the data, halved until no tile reaches more than `most` points. Tiles are known by number.

    All the tiles of one depth have one shape, so a whole depth is divided at once.
    """

    def __init__(self, points: Array, most: int) -> None:
        low, high = points.min(axis=0), points.max(axis=0)
        # The root is far larger than the data, so that tiles grow with the distance from them.
        self.centres, self.halves = (low + high)[None] / 2, np.full((1, len(low)), 4.02 * np.max(high - low) or 1.0)
        #: The first of each tile's two halves; zero for a leaf.
        self._first = np.zeros(1, dtype=int)
        axes, level, leaves = np.ascontiguousarray(points.T), _at_root(slice(0, len(points))), list[Reached]()
        while len(level.tiles):
            checkpoint()
            split = (level.counts > most) & (len(leaves) < _DEEPEST)
            leaves.append(level.take(~split))
            level = level.take(split)
            if len(level.tiles):
                self._halve(level.tiles)
                level = self._divide(level, axes, None)
        inside = _joined(leaves)
        self._inside, (self._starts, self.counts) = inside.indices, np.zeros((2, len(self.centres)), dtype=int)
        self._starts[inside.tiles], self.counts[inside.tiles] = inside.starts, np.minimum(inside.counts, most)

    def clamped(self, points: Array) -> Array:
        return np.clip(points, self.centres[0] - self.halves[0], self.centres[0] + self.halves[0])

    def boxes(self, tiles: Array) -> tuple[Array, Array]:
        """Each tile's centre, and how far it reaches along each axis."""
        return self.centres[tiles], self.halves[tiles] * _REACH

    def inside(self, tiles: Array, filler: Array) -> Array:
        """The data that each leaf reaches, in rows that are filled up from `filler`."""
        along = np.arange(self.counts[tiles].max())
        found = self._inside.take(self._starts[tiles, None] + along, mode="clip")
        return np.where(along < self.counts[tiles, None], found, filler)

    def leaves(self, points: Array, clearance: Array) -> Reached:
        """The leaves that reach some of the points. `clearance` widens the reach for each point."""
        axes = np.ascontiguousarray(points.T)

        def descend(part: slice) -> Reached:
            level, leaves = _at_root(part), []
            while len(level.tiles):
                split = self._first[level.tiles] > 0
                if not split.all():
                    leaves.append(level.take(~split))
                    level = level.take(split)
                if len(level.tiles):
                    level = self._divide(level, axes, clearance)
            return _joined(leaves)

        return _joined(list(parallel_map(descend, slices(len(points), TARGETS_PER_SEARCH)))).merged()

    def blending_weights(self, tiles: Array, points: Array, clearance: Array) -> Array:
        """For (tiles, count, d) points: one inside, falling smoothly to a half at the edge and zero past the margin."""
        weights = np.ones(clearance.shape)
        for axis in range(points.shape[2]):
            half, offsets = self.halves[tiles, axis, None], points[..., axis] - self.centres[tiles, axis, None]
            t = np.clip(0.5 + (half - np.abs(offsets)) / (2 * _margin(half, clearance)), 0, 1)
            weights *= t * t * (3 - 2 * t)
        return weights

    def _axis(self, tile: int) -> int:
        # The tilt settles ties the same way in any units.
        return int((self.halves[tile] * (1 + 1e-6 * np.arange(self.halves.shape[1]))).argmax())

    def _halve(self, tiles: Array) -> None:
        half = self.halves[tiles[0]]
        step = half * np.eye(len(half))[self._axis(tiles[0])] / 2
        self._first[tiles] = len(self.centres) + 2 * np.arange(len(tiles))
        centres = (self.centres[tiles, None] + np.array([-step, step])).reshape(-1, len(half))
        self.centres = np.concatenate([self.centres, centres])
        self.halves = np.concatenate([self.halves, np.broadcast_to(half - step, centres.shape)])
        self._first = np.concatenate([self._first, np.zeros(len(centres), dtype=int)])

    def _divide(self, level: Reached, axes: Array, clearance: Array | None) -> Reached:
        """The halves of tiles of one depth that reach some of their points. `axes` holds the coordinates."""
        axis, first = self._axis(level.tiles[0]), self._first[level.tiles]
        along, size, starts = axes[axis].take(level.indices), float(self.halves[first[0], axis]), level.starts
        reach = size * _REACH if clearance is None else size + _margin(size, clearance.take(level.indices))
        halves = []
        for tiles in (first, first + 1):
            offsets = self.centres[tiles, axis].repeat(level.counts)
            offsets -= along
            reached = np.abs(offsets, out=offsets) < reach
            counts = np.add.reduceat(reached, starts, dtype=int)
            halves.append(Reached(tiles[counts > 0], counts[counts > 0], level.indices.compress(reached)))
        return _joined(halves)


def _at_root(part: slice) -> Reached:
    return Reached(np.zeros(1, dtype=int), np.array([part.stop - part.start]), np.arange(part.start, part.stop))


def _joined(parts: list[Reached]) -> Reached:
    return Reached(*(np.concatenate([getattr(part, name) for part in parts]) for name in Reached.__dataclass_fields__))


def _margin(half: Array | float, clearance: Array) -> Array:
    """Far from data the surface is so smooth that a narrow blend would show, and a wide one costs no accuracy."""
    # This must not shrink as tiles grow, or a half would reach points that its parent had already turned away.
    return np.minimum(np.maximum(clearance, 2 * _OVERLAP * half), half)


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
