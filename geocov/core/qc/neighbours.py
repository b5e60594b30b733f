"""Each value's nearest trusted neighbours in its own step, and their kriging weights."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..support.arrays import Array, slices
from ..support.feedback import checkpoint

_NEIGHBOURS = 12
#: A value with fewer neighbours than this cannot be outvoted.
FEWEST = 3
#: How far down the list of nearest stations gaps may push the search. One bit each, beside the row, in 63 bits.
_REACH = 40
_VALUES_AT_ONCE, _SYSTEMS_AT_ONCE = 8192, 500
#: Among this many stations or fewer, the variogram is quicker looked up than computed for each system.
_MOST_TABULATED = 500
#: Variograms as (nugget, power), in units of the usual spacing: a smooth field, a rough one and a noisy one.
SHAPES = ((0.02, 1.7), (0.3, 1.2), (4.0, 1.0))


@dataclass(frozen=True, eq=False)
class Neighbours:
    """For the values at (`rows`, `steps`): their neighbours' rows, nearest first, and how to krige from them.

    A value has the row `which` of `members` and `weights`, since most steps of a station share theirs.
    `error` is each value's kriging standard error, up to a factor that all share.
    """

    rows: Array
    steps: Array
    which: Array
    members: Array
    weights: Array
    error: Array

    def own(self, table: Array) -> Array:
        return table[self.rows, self.steps]

    def take(self, values: Array) -> "Neighbours":
        rows, steps, which, error = (one[values] for one in (self.rows, self.steps, self.which, self.error))
        return Neighbours(rows, steps, which, self.members, self.weights, error)

    def around(self, table: Array, summary: Callable[[Array], Array], nearest: int = _NEIGHBOURS) -> Array:
        """For each value, a summary of what a (stations, steps) table has at its `nearest` neighbours."""
        return np.concatenate([summary(entries) for _, entries in self._entries(table, nearest)])

    def kriged(self, table: Array) -> Array:
        parts = self._entries(table, _NEIGHBOURS)
        return np.concatenate([np.einsum("ij,ij->i", entries, self.weights.take(which, 0)) for which, entries in parts])

    def _entries(self, table: Array, nearest: int) -> Iterator[tuple[Array, Array]]:
        """(values, neighbours), a few at a time: all at once would take a dozen times the memory of the data."""
        flat, width = table.ravel(), table.shape[1]
        for part in slices(max(len(self.rows), 1), _VALUES_AT_ONCE):
            which = self.which[part]
            yield which, flat.take(self.members.take(which, axis=0)[:, :nearest] * width + self.steps[part, None])

    def residual(self, table: Array) -> Array:
        return self.own(table) - self.kriged(table)

    def table(self, column: Array, shape: tuple[int, ...], blank: float = 0) -> Array:
        """The reverse of `own`."""
        table = np.full(shape, blank, dtype=column.dtype)
        table[self.rows, self.steps] = column
        return table


class Network:
    """Stations that can be kriged from each other under a variogram of one of the `SHAPES`."""

    def __init__(self, points: Array) -> None:
        distance, nearest = cKDTree(points).query(points, min(_REACH + 1, len(points)))
        self.nearest = nearest[:, 1:]
        self._points = points / (np.median(distance[:, min(2, len(points) - 1)]) or 1.0)
        self._size = min(_NEIGHBOURS, len(points) - 1)
        self._tables: dict[float, Array] = {}

    def neighbourhoods(self, wanted: Array, trusted: Array, shape: tuple[float, float]) -> Neighbours:
        """Those of the `wanted` values that have enough `trusted` neighbours. Both are (stations, steps) masks."""
        chosen = self._chosen(wanted, trusted)
        rows, steps = np.nonzero(chosen)
        # Each set of neighbours is solved once, however often it recurs.
        keys, which = np.unique(rows.astype(np.int64) << _REACH | chosen[rows, steps], return_inverse=True)
        parts = [self._solve(keys[block], shape) for block in slices(max(len(keys), 1), _SYSTEMS_AT_ONCE)]
        members, weights, error = (np.concatenate(column) for column in zip(*parts, strict=True))
        return Neighbours(rows, steps, which, members, weights, error[which])

    def revised(
        self, near: Neighbours, wanted: Array, before: Array, trusted: Array, shape: tuple[float, float]
    ) -> Neighbours:
        """The same, given those for what was trusted `before`. Only values near a change are solved anew."""
        steps = np.flatnonzero((before != trusted).any(axis=0))
        if not len(steps):
            return near
        old, now = (self._chosen(wanted[:, steps], mask[:, steps]) for mask in (before, trusted))
        new = self.neighbourhoods(old != now, trusted[:, steps], shape)
        which, error = near.table(near.which, wanted.shape, -1), near.table(near.error, wanted.shape)
        which[:, steps] = np.where(old != now, -1, which[:, steps])
        cells = new.rows, steps[new.steps]
        which[cells], error[cells] = new.which + len(near.members), new.error
        rows, steps = np.nonzero(which >= 0)
        members, weights = np.concatenate([near.members, new.members]), np.concatenate([near.weights, new.weights])
        return Neighbours(rows, steps, which[rows, steps], members, weights, error[rows, steps])

    def _chosen(self, wanted: Array, trusted: Array) -> Array:
        """For each value, a bit for each rank among its station's nearest that is a neighbour; none if too few are."""
        octets, room = np.zeros((8, *wanted.shape), dtype=np.uint8), wanted * np.uint8(self._size)
        for rank, neighbour in enumerate(self.nearest.T):
            taken = (trusted[neighbour] & (room > 0)).view(np.uint8)
            octets[rank // 8] += taken * np.uint8(1 << rank % 8)
            room -= taken
        chosen = np.ascontiguousarray(np.moveaxis(octets, 0, -1)).view("<i8")[..., 0]
        return chosen * (self._size - room >= FEWEST)

    def _solve(self, keys: Array, shape: tuple[float, float]) -> tuple[Array, ...]:
        checkpoint()
        rows, size, (nugget, power) = keys >> _REACH, self._size, shape
        octets = keys.astype("<i8").view(np.uint8).reshape(-1, 8)
        taken = np.unpackbits(octets, axis=1, count=self.nearest.shape[1], bitorder="little")
        counts = taken.sum(axis=1, dtype=int, keepdims=True)
        # Too few neighbours are repeated, which the nugget makes harmless.
        ranks = np.nonzero(taken)[1][np.cumsum(counts)[:, None] - counts + np.arange(size) % counts]
        members = self.nearest[rows[:, None], ranks]
        if len(self._points) <= _MOST_TABULATED:
            table = self._distances_to_power(power)
            target, between = (
                table[rows[:, None], members],
                table.take((members * len(table))[..., None] + members[:, None]),
            )
        else:
            offsets = self._points[members] - self._points[rows, None]
            squares = np.einsum("ijk,ijk->ij", offsets, offsets)
            between = np.abs(squares[:, :, None] + squares[:, None] - 2 * offsets @ offsets.transpose(0, 2, 1))
            target, between = squares ** (power / 2), between ** (power / 2)
        # The covariance of the differences between the station and each of its neighbours.
        covariance = target[:, :, None] - between
        covariance += target[:, None]
        covariance += nugget * (1 + np.eye(size))
        weights = np.linalg.solve(covariance, np.ones((len(keys), size, 1)))[..., 0]
        precision = weights.sum(axis=1)
        return members, weights / precision[:, None], precision**-0.5

    def _distances_to_power(self, power: float) -> Array:
        if power not in self._tables:
            self._tables[power] = cdist(self._points, self._points) ** power
        return self._tables[power]
