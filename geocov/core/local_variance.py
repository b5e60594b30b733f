"""Uncertainty that follows the landscape: errors are larger in mountains than on plains."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from .arrays import Array, slices
from .feedback import checkpoint

_NEIGHBOURS = 48
#: The stationary model counts as this many stations with a squared error of one.
_PRIOR_STATIONS = 5
_LARGEST_SQUARED_ERROR = 25.0


@dataclass(frozen=True, eq=False)
class LocalVariance:
    """A smooth factor on the kriging variance, from each station's mean squared standardised leave-one-out error."""

    points: Array
    squared_errors: Array

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.points)

    def factor(self, targets: Array) -> Array:
        return self._smooth(targets, skip=0)

    def left_out_factor(self) -> Array:
        """At each station, without its own error."""
        return self._smooth(self.points, skip=1)

    def gain(self) -> float:
        """How much the factor raises the stations' log score, each judged without its own error."""
        factor, errors = self.left_out_factor(), np.minimum(self.squared_errors, _LARGEST_SQUARED_ERROR)
        return 0.5 * float((errors - errors / factor - np.log(factor)).sum())

    def _smooth(self, targets: Array, skip: int) -> Array:
        ranks = list(range(1 + skip, min(_NEIGHBOURS + skip, len(self.points)) + 1))
        errors = np.minimum(self.squared_errors, _LARGEST_SQUARED_ERROR)
        factor = np.empty(len(targets))
        for part in slices(len(targets), 20_000):
            checkpoint()
            distances, nearest = self._tree.query(targets[part], k=ranks)
            # The weight reaches zero at the last neighbour, so the factor is continuous as neighbours change.
            weights = (1 - (distances / distances[:, -1:]) ** 2) ** 2
            # The mean of an inverse-gamma posterior, which allows for the estimate's own uncertainty.
            total = (weights * errors[nearest]).sum(axis=1) + _PRIOR_STATIONS
            factor[part] = total / (weights.sum(axis=1) + _PRIOR_STATIONS - 1)
        return factor
