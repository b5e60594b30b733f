"""What one kriging system is conditioned on."""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array, estimable_terms


@dataclass(frozen=True, eq=False)
class Data:
    """Replicates with no gaps that share their places, noise, trend and prior."""

    #: (n, dimensions)
    points: Array
    #: (n, terms). The first term is the constant.
    design: Array
    #: (n, replicates)
    values: Array
    #: (n,): each value's whole noise variance.
    noise: Array
    #: (terms,): precisions of zero-mean priors on the trend's coefficients; zero is flat.
    prior: Array

    def take(self, rows: Array) -> "Data":
        """Some of the places. A table of rows gives a stack, with a leading axis on all but the prior."""
        by_place = self.points, self.design, self.values, self.noise
        points, design, values, noise = (part.take(rows, axis=0) for part in by_place)
        return Data(points, design, values, noise, self.prior)

    def estimable_terms(self) -> Array:
        """The terms with a prior, and those of the others that the places can determine."""
        considered = np.union1d(0, np.flatnonzero(self.prior == 0))
        return np.union1d(considered[estimable_terms(self.design[:, considered])], np.flatnonzero(self.prior))
