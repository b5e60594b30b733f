"""The best-informed system of a stack: every place that ever reports, each with the least noise that it ever has.

Each step knows less, so its variance is the envelope's plus a sum of squares, which is often a short one.
"""

import numpy as np

from ...support.arrays import Array
from ...support.linear_algebra import row_squares, whitening_matrix
from ..covariograms.table import CovarianceTable

#: Beyond this ratio of the variance to a leave-one-out variance, differences between systems are lost to rounding.
_WORST_CONDITION = 1e6
#: Up to this ratio, single precision changes a variance by less than a thousandth.
_CONDITION_FOR_SINGLE = 200
#: At a station the variance is little more than the nugget, which hides rounding from this share of the sill on.
_NUGGET_FOR_SINGLE = 1e-3


class Envelope:
    def __init__(self, table: CovarianceTable, points: Array, noise: Array) -> None:
        """Raises LinAlgError if the system is too close to singular."""
        self.table, self.points, self.noise = table, points, noise
        self.whitening = whitening_matrix(table.between(points, points) + np.diag(noise))
        #: The diagonal of the inverse covariance matrix.
        self.precisions = row_squares(self.whitening.T)
        if not 0 < self.precisions.max() * table.variance < _WORST_CONDITION:
            raise np.linalg.LinAlgError("the covariance matrix is nearly singular")
        #: What suffices for the approximate variances of a large map.
        self.dtype = np.float32 if self.precisions.max() * table.variance < _CONDITION_FOR_SINGLE else np.float64
        #: Whether single precision suffices even at the stations.
        self.hides_rounding = self.dtype == np.float32 and table.nugget > _NUGGET_FOR_SINGLE * table.variance

    def downdate(self, rows: Array, noise: Array) -> Array | None:
        """T such that a step with `noise` at `rows` explains |T c|^2 less of the variance, for covariances c.

        T has a row for each place that is missing or noisier (Woodbury's identity). None if those are too many to pay.
        """
        added = np.full(len(self.points), np.inf)
        added[rows] = noise - self.noise[rows]
        changed = np.flatnonzero(added > 1e-12 * self.noise)
        if 2.5 * len(changed) * len(self.points) > len(rows) ** 2:
            return None
        if not len(changed):
            return np.empty((0, len(self.points)))
        precision = self.whitening[:, changed].T @ self.whitening
        return whitening_matrix(precision[:, changed] + np.diag(1 / added[changed])) @ precision
