"""Each value's nearest trusted neighbours in its own step, and their kriging weights."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..support.arrays import Array, slices
from ..support.feedback import checkpoint

_NEIGHBOURS = 12
#: A value with fewer neighbours than this cannot be outvoted.
FEWEST = 3
#: How far down the list of nearest stations gaps may push the search. One bit each, beside the row, in 63 bits.
_REACH = 40
_VALUES_AT_ONCE = 8192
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

    def around(self, table: Array, summary: Callable[[Array], Array], nearest: int = _NEIGHBOURS) -> Array:
        """For each value, a summary of what a (stations, steps) table has at its `nearest` neighbours."""
        return np.concatenate([summary(entries) for _, entries in self._entries(table, nearest)])

    def kriged(self, table: Array) -> Array:
        parts = self._entries(table, _NEIGHBOURS)
        return np.concatenate([np.einsum("ij,ij->i", entries, self.weights[which]) for which, entries in parts])

    def _entries(self, table: Array, nearest: int) -> Iterator[tuple[Array, Array]]:
        """(values, neighbours), a few at a time: all at once would take a dozen times the memory of the data."""
        flat = table.ravel()
        for part in slices(max(len(self.rows), 1), _VALUES_AT_ONCE):
            which = self.which[part]
            yield which, flat.take(self.members[which, :nearest] * table.shape[1] + self.steps[part, None])

    def residual(self, table: Array) -> Array:
        return self.own(table) - self.kriged(table)

    def table(self, column: Array, shape: tuple[int, ...], blank: float = 0) -> Array:
        """The reverse of `own`."""
        table = np.full(shape, blank, dtype=column.dtype)
        table[self.rows, self.steps] = column
        return table


class Network:
    """Stations that can be kriged from each other. Each set of neighbours is solved once, however often it recurs."""

    def __init__(self, points: Array) -> None:
        distance, nearest = cKDTree(points).query(points, min(_REACH + 1, len(points)))
        self.nearest = nearest[:, 1:]
        self._points = points / (np.median(distance[:, min(2, len(points) - 1)]) or 1.0)
        self._size = min(_NEIGHBOURS, len(points) - 1)
        self._solved: dict[tuple[float, float], tuple[Array, ...]] = {}

    def neighbourhoods(self, wanted: Array, trusted: Array, shape: tuple[float, float]) -> Neighbours:
        """Those of the `wanted` values that have enough `trusted` neighbours. Both are (stations, steps) masks."""
        chosen, count = np.zeros(wanted.shape, dtype=np.int64), np.zeros(wanted.shape, dtype=np.int8)
        for rank, neighbour in enumerate(self.nearest.T):
            taken = trusted[neighbour] & (count < self._size) & wanted
            chosen[taken] |= 1 << rank
            count += taken
        rows, steps = np.nonzero(count >= FEWEST)
        keys, which = np.unique(rows.astype(np.int64) << _REACH | chosen[rows, steps], return_inverse=True)
        members, weights, error = self._look_up(keys, shape)
        return Neighbours(rows, steps, which, members, weights, error[which])

    def _look_up(self, keys: Array, shape: tuple[float, float]) -> list[Array]:
        known = self._solved.get(shape) or self._solve(keys[:0], shape)
        parts = [known]
        new = keys[~np.isin(keys, known[0], assume_unique=True)]
        parts += [self._solve(new[block], shape) for block in slices(len(new), 2000)]
        self._solved[shape] = known = tuple(np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.argsort(known[0])
        found = order[np.searchsorted(known[0], keys, sorter=order)]
        return [column[found] for column in known[1:]]

    def _solve(self, keys: Array, shape: tuple[float, float]) -> tuple[Array, ...]:
        checkpoint()
        rows, size, (nugget, power) = keys >> _REACH, self._size, shape
        taken = (keys[:, None] >> np.arange(self.nearest.shape[1]) & 1).astype(bool)
        ranks = np.argsort(~taken, axis=1, kind="stable")
        # Too few neighbours are repeated, which the nugget makes harmless.
        ranks = np.take_along_axis(ranks, np.arange(size) % taken.sum(axis=1, keepdims=True), axis=1)
        members = self.nearest[rows[:, None], ranks]
        offsets = self._points[members] - self._points[rows, None]
        squares = np.einsum("ijk,ijk->ij", offsets, offsets)
        between = np.abs(squares[:, :, None] + squares[:, None] - 2 * offsets @ offsets.transpose(0, 2, 1))
        target = nugget + squares ** (power / 2)
        # The covariance of the differences between the station and each of its neighbours.
        covariance = target[:, :, None] + target[:, None] - between ** (power / 2) - nugget * (1 - np.eye(size))
        weights = np.linalg.solve(covariance, np.ones((len(keys), size, 1)))[..., 0]
        precision = weights.sum(axis=1)
        return keys, members, weights / precision[:, None], precision**-0.5
