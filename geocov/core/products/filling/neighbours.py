"""How far each neighbour lies from what is expected at a station.

If the covariogram were the whole truth, the station's kriging error would be independent of these contrasts. So a
regression on them, shrunk to zero, is the station's measured likeness to each neighbour shrunk to the covariogram.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ...gp.covariograms.base import Covariogram
from ...support.arrays import Array, sampled_indices
from .baseline import Baseline

NEIGHBOURS = 30
#: A neighbour's contrast beyond this many standard deviations is more likely a fault than weather.
_FAULT = 6.0
_STEPS_FOR_COVARIANCE = 1000


class Neighbours:
    """`points` are stretched so that `covariogram` is isotropic. `thresholds` are the ends of what can be measured."""

    def __init__(
        self, baseline: Baseline, points: Array, covariogram: Covariogram, thresholds: tuple[float, float]
    ) -> None:
        self._baseline, self._points, self._covariogram, self._thresholds = baseline, points, covariogram, thresholds
        self._tree = cKDTree(points)
        self.count = min(NEIGHBOURS, len(points) - 1)

    def contrasts(self, station: int) -> Array:
        """(steps, count), nearest first, about their means. A neighbour's gap gets what the others imply."""
        nearest = self._tree.query(self._points[station], np.arange(2, self.count + 2))[1]
        table = (self._baseline.values[nearest] - np.clip(self._baseline.mean[station], *self._thresholds)).T
        table = _centred(table)
        table = _centred(np.where(np.abs(table) > _FAULT * np.sqrt(_mean(table**2)), np.nan, table))
        places = self._points[np.r_[station, nearest]]
        apart = self._covariogram.variogram(cdist(places, places))
        expected = apart[0, 1:, None] + apart[0, 1:] - apart[1:, 1:]
        return _completed(table, expected)


def _mean(table: Array) -> Array:
    seen = ~np.isnan(table)
    return np.where(seen, table, 0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)


def _centred(table: Array) -> Array:
    return table - _mean(table)


def _completed(table: Array, expected: Array) -> Array:
    """Conditional means for the NaNs, under a covariance that a few EM steps learn from the shape `expected`."""
    sample, size = table[sampled_indices(len(table), _STEPS_FOR_COVARIANCE)], table.shape[1]
    spread, used = float(np.mean(_mean(table**2))), (~np.isnan(sample)).any(axis=1).sum()
    if not spread > 0:
        return np.nan_to_num(table)
    # The ridge keeps a smooth covariogram without a nugget, or a flat one, invertible.
    covariance = expected = spread * (expected / (np.mean(np.diag(expected)) or 1) + 0.01 * np.eye(size))
    like_gaps = list(_by_count(sample))
    for _ in range(2):
        precision, unknown, filled = np.linalg.inv(covariance), np.zeros(size * size), np.nan_to_num(sample)
        pulls = filled @ precision
        for rows, gaps in like_gaps:
            cells = gaps[:, :, None] * size + gaps[:, None]
            among = np.linalg.inv(precision.take(cells))
            filled[rows, gaps] = -(among @ pulls[rows, gaps, None])[..., 0]
            unknown += np.bincount(cells.ravel(), among.ravel(), size * size)
        covariance = (filled.T @ filled + unknown.reshape(size, size) + 10 * expected) / (used + 10)
    return _conditional_means(table, np.linalg.inv(covariance))


def _conditional_means(table: Array, precision: Array) -> Array:
    filled = np.where(np.isnan(table), 0, table)
    pulls = filled @ precision
    for rows, gaps in _by_count(table):
        among = precision.take(gaps[:, :, None] * len(precision) + gaps[:, None])
        filled[rows, gaps] = -np.linalg.solve(among, pulls[rows, gaps, None])[..., 0]
    return filled


def _by_count(table: Array) -> Iterator[tuple[Array, Array]]:
    """A column of the rows with equally many NaNs, and the columns of those. Full and empty rows are left out."""
    missing = np.isnan(table)
    counts = missing.sum(axis=1)
    for count in np.unique(counts[(counts > 0) & (counts < table.shape[1])]):
        rows = np.flatnonzero(counts == count)
        yield rows[:, None], np.flatnonzero(missing[rows]).reshape(len(rows), count) % table.shape[1]
