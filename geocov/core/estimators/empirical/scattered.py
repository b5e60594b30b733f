"""The pairs of scattered places, walked in cache-sized blocks and never all held."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from ...support import feedback
from ...support.arrays import Array, slices, spread_indices
from ...support.narrowing import required
from .bins import Bins
from .sample import Sample
from .source import LagSums, Source, Term

_GROUP_SIZE = 256
_ALWAYS_WHOLE = 30_000
_PAIR_BUDGET = 250_000_000
_HELD_PAIRS = 8_000_000


def pair_tiles(sample: Sample, max_distance: float) -> Iterator[tuple[Array, Array, Array]]:
    """Yield (rows, columns, their distance matrix), skipping tiles that lie wholly beyond `max_distance`.

    Entries that would repeat a pair, or pair a place with itself, are infinite.
    """
    if sample.points is None:
        groups = [np.arange(part.start, part.stop) for part in slices(len(sample), _GROUP_SIZE)]
        low = high = np.zeros((len(groups), 1))
    else:
        groups = _compact_groups(sample.points, np.arange(len(sample)))
        low = np.array([sample.points[group].min(axis=0) for group in groups], dtype=float)
        high = np.array([sample.points[group].max(axis=0) for group in groups], dtype=float)
    for first, rows in enumerate(groups):
        gaps = np.maximum(np.maximum(low[first:] - high[first], low[first] - high[first:]), 0)
        for second in first + np.flatnonzero(np.linalg.norm(gaps, axis=1) <= max_distance * (1 + 1e-12)):
            feedback.checkpoint()
            distances = np.asarray(sample.distances(rows, groups[second]), dtype=float)
            if first == second:
                distances[np.tri(len(rows), dtype=bool)] = np.inf
            yield rows, groups[second], distances


def _compact_groups(points: Array, members: Array) -> list[Array]:
    """Halve along the longest side until the groups are small, so that most far pairs are skipped unseen."""
    if len(members) <= _GROUP_SIZE:
        return [members]
    own = points[members]
    half = len(members) // 2
    order = members[np.argpartition(own[:, np.ptp(own, axis=0).argmax()], half)]
    return _compact_groups(points, order[:half]) + _compact_groups(points, order[half:])


class Scattered(Source):
    """The places of a sample whose values are already residuals."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.residuals, self.dimension = sample, sample.values, sample.dimension
        self.extent, self.spacing = sample.extent, sample.spacing

    def affordable(self, reach: float) -> "Scattered":
        """These places, or a seeded random subset if they have too many pairs within `reach`."""
        count = len(self.sample)
        if count <= _ALWAYS_WHOLE:
            return self
        generator = np.random.default_rng(0)
        probes = generator.choice(count, (2, 2000), replace=False)
        pairs = (self.sample.distances(*probes) <= reach).mean() * count**2 / 2
        if pairs <= _PAIR_BUDGET:
            return self
        kept = max(_ALWAYS_WHOLE, int(count * np.sqrt(_PAIR_BUDGET / pairs)))
        feedback.note(f"The lags use a fixed random sample of {kept:,} of the {count:,} places.")
        return Scattered(self.sample.take(np.sort(generator.choice(count, kept, replace=False))))

    def mean_nearest(self) -> float:
        if self.sample.points is None:
            matrix = required(self.sample.matrix)
            return float(np.where(matrix > 0, matrix, np.inf).min(axis=1).mean())
        places = np.unique(self.sample.points, axis=0)
        return float(cKDTree(places).query(places[spread_indices(len(places), 200_000)], k=[2])[0].mean())

    def sums(self, bins: Bins, term: Term) -> LagSums:
        present = ~np.isnan(self.residuals)
        values, weights = np.where(present, self.residuals, 0), None if present.all() else present.astype(float)
        size = len(bins) + 1
        totals = np.zeros((3, size))
        for rows, columns, distances, index in self._tiles(bins):
            index = index.ravel()
            if weights is None:
                totals[0] += values.shape[1] * np.bincount(index, minlength=size)
                totals[1] += values.shape[1] * np.bincount(index, distances.ravel(), size)
                terms = _complete_terms(values[rows], values[columns], term)
            else:
                shared = weights[rows] @ weights[columns].T
                totals[0] += np.bincount(index, shared.ravel(), size)
                totals[1] += np.bincount(index, (shared * np.minimum(distances, bins.reach)).ravel(), size)
                terms = _gappy_terms(values[rows], values[columns], weights[rows], weights[columns], term)
            totals[2] += np.bincount(index, terms.ravel(), size)
        return LagSums(*totals[:, :-1])

    def separations(self, bins: Bins) -> Iterator[tuple[Array, Array, Array, Array]]:
        points, present = required(self.sample.points), (~np.isnan(self.residuals)).astype(float)
        values = np.nan_to_num(self.residuals)
        for rows, columns, _, index in self._tiles(bins):
            wanted = np.nonzero(index < len(bins))
            east, north = (points[rows[wanted[0]]] - points[columns[wanted[1]]]).T
            squares = _gappy_terms(values[rows], values[columns], present[rows], present[columns], "square")
            yield east, north, (present[rows] @ present[columns].T)[wanted], squares[wanted]

    def members(self, bins: Bins, values: Array, shares: Array, pairs: Array) -> Iterator[tuple[int, Array, Array]]:
        generator = np.random.default_rng(0)
        order = self._order(bins)
        passes = np.cumsum(shares * pairs) // _HELD_PAIRS
        for current in np.unique(passes):
            chances = np.append(np.where(passes == current, shares, 0), 0)
            found: dict[int, list[Array]] = {}
            for rows, columns, _, index in self._tiles(bins):
                for part in slices(values.shape[1], 16):
                    draws = generator.random((*index.shape, part.stop - part.start), dtype=np.float32)
                    row, column, replicate = np.nonzero(draws < chances[index][..., None])
                    ends = np.array([rows[row], columns[column]])
                    ends = values[np.where(order[ends[0]] < order[ends[1]], ends, ends[::-1]), part.start + replicate]
                    lags = np.where(np.isnan(ends).any(axis=0), -1, index[row, column])
                    for lag in np.flatnonzero(np.bincount(lags + 1)[1:]):
                        found.setdefault(int(lag), []).append(ends[:, lags == lag])
            for number in sorted(found):
                tails, heads = np.concatenate(found.pop(number), axis=1)
                yield number, tails, heads

    def _order(self, bins: Bins) -> Array:
        """A rank for each place, such that a pair's head has the higher one."""
        points = self.sample.points
        if points is None:
            return np.arange(len(self.sample))
        keys = [*points.T[::-1], *([] if bins.cone is None else [bins.cone.along(*points.T)])]
        return np.argsort(np.lexsort(keys))

    def _tiles(self, bins: Bins) -> Iterator[tuple[Array, Array, Array, Array]]:
        points = self.sample.points
        for rows, columns, distances in pair_tiles(self.sample, bins.reach):
            index = bins.index(distances)
            if bins.cone is not None:
                east, north = (np.subtract.outer(axis[rows], axis[columns]) for axis in required(points).T)
                index[~bins.cone.contains(east, north, distances)] = len(bins)
            yield rows, columns, distances, index


def _complete_terms(first: Array, second: Array, term: Term) -> Array:
    """The term for each pair of a row of `first` and a row of `second`, summed over replicates."""
    if term == "product":
        return first @ second.T
    if first.shape[1] > 1:
        return _gappy_terms(first, second, np.ones_like(first), np.ones_like(second), term)
    differences = first - second.T
    if term == "square":
        return np.square(differences, out=differences)
    return np.sqrt(np.abs(differences, out=differences), out=differences)


def _gappy_terms(first: Array, second: Array, first_present: Array, second_present: Array, term: Term) -> Array:
    """As `_complete_terms`, for values that are zero where they are not present."""
    if term == "product":
        return first @ second.T
    if term == "square":
        left, right = [first**2, first_present, -2 * first], [second_present, second**2, second]
        return np.maximum(np.hstack(left) @ np.hstack(right).T, 0)
    total = np.zeros((len(first), len(second)))
    for column in range(first.shape[1]):
        roots = _complete_terms(first[:, [column]], second[:, [column]], term)
        total += roots * first_present[:, [column]] * second_present[:, column]
    return total
