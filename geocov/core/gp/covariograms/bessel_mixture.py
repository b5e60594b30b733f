"""Mixtures of the extreme isotropic correlations of one dimension (Schoenberg's representation)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import j0, j1

from ...support.arrays import Array
from ...support.errors import GeocovError
from .basis_sum import BasisSum
from .checks import checked_choice, checked_list

DIMENSIONS = (1, 2, 3, "infinity")


def dimensions_for(dimension: int) -> list[int | str]:
    """The forms that are valid in `dimension`, least restrictive first."""
    return [*range(max(dimension, 1), 4), "infinity"]


def bessel_basis(distances: Array, frequencies: Array, dimension: int | str) -> Array:
    """(distances, frequencies) values of Omega_d at x = frequency x distance.

    For d = 1, 2, 3, 4 and "infinity" it is cos x, J0(x), sin(x) / x, 2 J1(x) / x and exp(-x^2 / 4).
    """
    phase = np.multiply.outer(distances, frequencies)
    if dimension == 1:
        return np.cos(phase)
    if dimension == 2:
        return j0(phase)
    if dimension == 3:
        return np.sinc(phase / np.pi)
    if dimension == 4:
        phase = np.maximum(phase, 1e-10)
        return 2 * j1(phase) / phase
    return np.exp(-(phase**2) / 4)


class BesselMixture(BasisSum):
    """C(h) = sum of weights[j] Omega_d(frequencies[j] h), valid in up to d = `dimension` dimensions.

    Shapiro and Botha (1991), Computational Statistics & Data Analysis 11.
    """

    kind = "shapiro-botha"

    def __init__(
        self,
        frequencies: ArrayLike,
        weights: ArrayLike,
        dimension: int | str,
        nugget: float = 0.0,
        microscale: ArrayLike | None = None,
    ) -> None:
        super().__init__(weights, nugget, microscale)
        self.frequencies = checked_list("frequencies", frequencies)
        if len(self.frequencies) != len(self.weights):
            raise GeocovError(
                f"There are {len(self.frequencies)} frequencies but {len(self.weights)} weights. Give one of each."
            )
        checked_choice("dimension", dimension, DIMENSIONS)
        self.dimension = dimension
        self.max_dimension = math.inf if dimension == "infinity" else int(dimension)

    def _sum(self, distances: Array) -> Array:
        used = self.weights > 0
        return bessel_basis(distances, self.frequencies[used], self.dimension) @ self.weights[used]

    def parameters(self) -> dict[str, Any]:
        return {"frequencies": self.frequencies.tolist(), "dimension": self.dimension, **super().parameters()}

    def describe(self) -> str:
        form = "Gaussian" if self.dimension == "infinity" else f"{self.dimension}-D Bessel"
        return f"{self.kind} ({form} mixture)"
