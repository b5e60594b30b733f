"""A covariance over position and covariates together."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ...support.arrays import Array
from ...support.errors import GeocovError


@dataclass(frozen=True)
class Interaction:
    """variance * exp(-sqrt((h / reach)^2 + sum((difference in covariate / its width)^2))), added to a covariogram.

    It lets a covariate's effect bend, and drift from region to region: rain rises faster with height on some
    ranges than on others. As an exponential in a larger space, it is valid in every dimension.
    """

    variance: float
    reach: float
    widths: tuple[float, ...]

    def __post_init__(self) -> None:
        if not all(0 < size < math.inf for size in (self.variance, self.reach, *self.widths)):
            raise GeocovError(f"An interaction needs a positive variance, reach and widths, not {self}.")

    def embed(self, points: Array, covariates: Array) -> Array:
        """The points, with each covariate as one more coordinate. Covariates beyond the widths are left out."""
        return np.column_stack([points, covariates[:, : len(self.widths)] * (self.reach / np.array(self.widths))])

    def between(self, first: Array, second: Array) -> Array:
        """Covariances between two sets of embedded points."""
        return self.variance * np.exp(cdist(first, second) / -self.reach)
