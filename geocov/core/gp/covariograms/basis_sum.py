"""Covariograms that are non-negative sums of valid basis functions."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import Array
from ...support.errors import GeocovError
from .base import Covariogram
from .checks import checked_list


class BasisSum(Covariogram):
    """C(h) = sum of weights[j] basis_j(h) + v exp(-h / s), where `microscale` is (v, s).

    Every basis function is a valid correlation. They are also smooth, so without a nugget their kriging systems
    are singular; the optional micro-scale term then carries the variation between the closest places.
    """

    def __init__(self, weights: ArrayLike, nugget: float, microscale: ArrayLike | None) -> None:
        super().__init__(nugget)
        self.weights = checked_list("weights", weights)
        self.microscale = None if microscale is None else checked_list("microscale", microscale)
        if self.microscale is not None and (len(self.microscale) != 2 or self.microscale[1] == 0):
            raise GeocovError(f"The microscale must be a variance and a positive range, but is {microscale!r}.")

    @abstractmethod
    def _sum(self, distances: Array) -> Array:
        """The weighted sum of the basis functions."""

    def _evaluate(self, distances: Array) -> Array:
        if self.microscale is None:
            return self._sum(distances)
        return self._sum(distances) + self.microscale[0] * np.exp(-distances / self.microscale[1])

    def parameters(self) -> dict[str, Any]:
        microscale = None if self.microscale is None else self.microscale.tolist()
        return {"weights": self.weights.tolist(), "nugget": self.nugget, "microscale": microscale}
