"""How far each neighbour lies from what is expected at a station.

If the covariogram were the whole truth, the station's kriging error would be independent of these contrasts. So a
regression on them, shrunk to zero, is the station's measured likeness to each neighbour shrunk to the covariogram.
"""

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ...gp.covariograms.base import Covariogram
from ...support.arrays import Array
from .baseline import Baseline

NEIGHBOURS = 30
#: A neighbour's contrast beyond this many standard deviations is more likely a fault than weather.
_FAULT = 6.0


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
    return np.nansum(table, axis=0) / np.maximum((~np.isnan(table)).sum(axis=0), 1)


def _centred(table: Array) -> Array:
    return table - _mean(table)


def _completed(table: Array, expected: Array) -> Array:
    """Conditional means for the NaNs, by a few EM steps from a covariance of the shape `expected`."""
    missing, filled, size = np.isnan(table), np.nan_to_num(table), table.shape[1]
    counts, spread = missing.sum(axis=1), float(np.mean(_mean(table**2)))
    if not spread > 0:
        return filled
    # The ridge keeps a smooth covariogram without a nugget, or a flat one, invertible.
    expected = spread * (expected / (np.mean(np.diag(expected)) or 1) + 0.01 * np.eye(size))
    covariance, alike = expected, [np.flatnonzero(counts == count) for count in np.unique(counts) if 0 < count < size]
    for _ in range(3 if alike else 0):
        precision, unknown = np.linalg.inv(covariance), np.zeros(size * size)
        pulls = np.nan_to_num(table) @ precision
        for rows in alike:
            gaps = np.nonzero(missing[rows])[1].reshape(len(rows), -1)
            patterns, which = np.unique(gaps, axis=0, return_inverse=True)
            cells, which = patterns[:, :, None] * size + patterns[:, None, :], which.ravel()
            left = np.linalg.inv(precision.ravel()[cells])
            filled[rows[:, None], gaps] = -np.einsum("tij,tj->ti", left[which], pulls[rows[:, None], gaps])
            unknown += np.bincount(cells.ravel(), (left * np.bincount(which)[:, None, None]).ravel(), size * size)
        covariance = (filled.T @ filled + unknown.reshape(size, size) + 10 * expected) / ((counts < size).sum() + 10)
    return filled
