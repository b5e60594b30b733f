"""The scale mixture of Gaussians."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import Array
from ...support.errors import GeocovError
from .base import Covariogram, checked_weights


class Multiscale(Covariogram):
    """C(h) = sum_k w_k exp(-(h / s_k)^2), valid in every dimension (Schoenberg 1938)."""

    kind = "multiscale"

    def __init__(self, weights: ArrayLike, scales: ArrayLike, nugget: float = 0.0) -> None:
        super().__init__(nugget)
        self.weights, self.scales = checked_weights(weights), np.array(scales, dtype=float)
        if self.scales.shape != self.weights.shape or not (np.isfinite(self.scales) & (self.scales > 0)).all():
            raise GeocovError("A multiscale covariogram needs one positive scale for each weight.")

    def _evaluate(self, distances: Array) -> Array:
        return gaussians(distances, self.scales) @ self.weights

    def parameters(self) -> dict[str, Any]:
        return {"weights": self.weights.tolist(), "scales": self.scales.tolist(), "nugget": self.nugget}

    def describe(self) -> str:
        return f"multiscale ({len(self.scales)} scales)"


def gaussians(distances: Array, scales: Array) -> Array:
    # The cap keeps exp away from subnormal results, which are slow.
    return np.exp(-np.minimum((distances[:, None] / scales) ** 2, 200.0))
