"""Local kriging: one factorisation for each tile, blended where tiles overlap."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, slices
from ..covariance.table import CovarianceTable
from ..parallel import parallel_map
from .system import System
from .tiles import Tile, build_tiles

_TILES_PER_TASK = 16
_LARGEST_SYSTEM = 2500


class LocalSolver:
    """Each tile kriges from the places it reaches, the `neighbors` nearest beyond them, and rings of far places.

    The far places carry the trend and the long-range structure, and reach the other side of any gap.
    """

    def __init__(self, table: CovarianceTable, points: Array, design: Array, values: Array, neighbors: int) -> None:
        self.table, self.points, self.design, self.values = table, points, design, values
        self._neighbors, self._most_inside = neighbors, max(round(1.25 * neighbors), 24)
        self._tree = cKDTree(table.places(points), balanced_tree=False)
        self._root = build_tiles(self._tree.data, self._most_inside)
        self._probes = _probe_rings(self._tree.m)

    def predict(self, targets: Array, design: Array, columns: Array, variance: bool = True) -> tuple[Array, Array]:
        def solve(tile: Tile, rows: Array) -> tuple[Array, Array]:
            system = self._system(self._neighbourhood(tile), columns)
            return system.predict(targets[rows], design[rows], np.arange(len(columns)), variance)

        return self._blend(targets, len(columns), solve)

    def leave_one_out(self) -> tuple[Array, Array]:
        columns = np.arange(self.values.shape[1])

        def solve(tile: Tile, rows: Array) -> tuple[Array, Array]:
            members = np.union1d(self._neighbourhood(tile), rows)
            means, variances = self._system(members, columns).leave_one_out()
            own = np.searchsorted(members, rows)
            return means[own], variances[own]

        return self._blend(self.points, len(columns), solve)

    def system_around(self, targets: Array) -> System:
        """One system for all the targets, from the places nearest to each and the tiles at their centre."""
        nearest = self._tree.query(self.table.places(targets), k=list(range(1, min(len(self.points), 64) + 1)))[
            1
        ].T.ravel()
        nearest = nearest[np.sort(np.unique(nearest, return_index=True)[1])][:_LARGEST_SYSTEM]
        tile, _ = next(self._root.leaves(self._clamped(targets.mean(axis=0)[None]), np.arange(1)))
        return self._system(np.union1d(nearest, self._neighbourhood(tile)), np.arange(self.values.shape[1]))

    def _system(self, members: Array, columns: Array) -> System:
        return System(self.table, self.points[members], self.design[members], self.values[np.ix_(members, columns)])

    def _clamped(self, targets: Array) -> Array:
        root = self._root
        return np.clip(self.table.places(targets), root.centre - root.half, root.centre + root.half)

    def _blend(
        self, targets: Array, columns: int, solve: Callable[[Tile, Array], tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        places = self._clamped(targets)
        leaves = list(self._root.leaves(places, np.arange(len(targets))))

        def weighted(task: slice) -> list[tuple[Array, Array]]:
            return [
                (rows, np.column_stack([*solve(tile, rows), np.ones(len(rows))]) * tile.weight(places[rows])[:, None])
                for tile, rows in leaves[task]
            ]

        totals = np.zeros((len(targets), columns + 2))
        for results in parallel_map(weighted, slices(len(leaves), _TILES_PER_TASK)):
            for rows, contribution in results:
                totals[rows] += contribution
        return totals[:, :-2] / totals[:, -1:], totals[:, -2] / totals[:, -1]

    def _neighbourhood(self, tile: Tile) -> Array:
        count = min(3 * self._most_inside + 2 * self._neighbors, len(self.points))
        candidates = np.atleast_1d(self._tree.query(tile.centre, k=count)[1])
        offsets = np.abs(self._tree.data[candidates] - tile.centre)
        inside = int((offsets < tile.reach).all(axis=1).sum())
        outside = (np.maximum(offsets - tile.reach, 0) ** 2).sum(axis=1)
        near = candidates[np.argsort(outside, kind="stable")[: inside + self._neighbors]]
        probes = tile.centre + np.linalg.norm(tile.reach) * self._probes
        # A probe inside a gap finds a place on the gap's rim. Those far outside the data would add nothing new.
        probes = probes[(np.abs(probes - self._root.centre) < 1.2 * self._root.half.max()).all(axis=1)]
        return np.union1d(near, self._tree.query(probes)[1])


def _probe_rings(dimension: int) -> Array:
    """Offsets, in tile radii: rings that grow sparser as they widen."""
    rings = [(1.2, 20), (1.6, 16), (2.2, 12), (3.2, 10), (5, 8), (9, 6)] + [(9 * 3.0**k, 5) for k in range(1, 10)]
    offsets = []
    for turn, (radius, count) in enumerate(rings):
        if dimension == 2:
            angles = 2 * np.pi * (np.arange(count) + 0.382 * turn) / count + 0.1
            directions = np.column_stack([np.cos(angles), np.sin(angles)])
        else:
            directions = np.random.default_rng(turn).normal(size=(count, dimension))
        offsets.append(radius * directions / np.linalg.norm(directions, axis=1, keepdims=True))
    return np.concatenate(offsets)
