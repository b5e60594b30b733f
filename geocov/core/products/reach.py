"""Which places lie within a distance of a station that reports."""

import numpy as np
from scipy.spatial import cKDTree

from ..support.arrays import Array

_NEAREST = 6


class Reach:
    """`reporting` is (stations, steps)."""

    def __init__(self, stations: Array, reporting: Array, distance: float) -> None:
        self._tree, self._reporting, self._distance = cKDTree(stations), reporting, distance * (1 + 1e-9)

    def covers(self, points: Array, steps: Array) -> Array:
        """(points, steps). The nearest few stations settle most points for all steps at once."""
        # The tree marks a missing neighbour with the index after the last.
        reporting = np.vstack([self._reporting[:, steps], np.zeros(len(steps), dtype=bool)])
        ranks = range(1, 2 if reporting[:-1].all() else _NEAREST + 1)
        nearest = self._tree.query(points, k=list(ranks), distance_upper_bound=self._distance)[1]
        covered = reporting[nearest].any(axis=1)
        unsettled = ~covered & (nearest[:, -1:] < self._tree.n)
        for position in np.flatnonzero(unsettled.any(axis=0) & reporting.any(axis=0)):
            rows, tree = unsettled[:, position], cKDTree(self._tree.data[reporting[:-1, position]])
            covered[rows, position] = np.isfinite(tree.query(points[rows], distance_upper_bound=self._distance)[0])
        return covered
