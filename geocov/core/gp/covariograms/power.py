"""The unbounded power variogram, as a covariogram that a Cholesky solver can use."""

from typing import Any

import numpy as np

from ...support.arrays import Array
from .base import Covariogram
from .checks import checked_number

#: The constant, in units of the semivariance at `scale`. Each factor of ten costs the solver a digit.
_HEADROOM = 1e3


class Power(Covariogram):
    """gamma(h) = nugget + semivariance (h / scale)^exponent, with 0 < exponent <= 2.

    An unbounded variogram has no covariance, but kriging with an unknown mean gives the same result for K - gamma
    whatever the constant K. That is positive definite only in a bounded region, so this is K exp(-gamma / K), which
    Schoenberg's theorem makes valid at every distance and in every dimension. Its variogram is within 0.05 % of the
    power law up to `scale`. `variance` is the arbitrary K, not a sill.
    """

    kind = "power"
    cheap = True

    def __init__(self, semivariance: float, scale: float, exponent: float, nugget: float = 0.0) -> None:
        super().__init__(nugget)
        self.semivariance = 0.0 if semivariance == 0 else checked_number("semivariance", semivariance)
        self.scale = checked_number("scale", scale)
        self.exponent = checked_number("exponent", exponent, highest=2)

    def _evaluate(self, distances: Array) -> Array:
        return _HEADROOM * self.semivariance * np.exp(-((distances / self.scale) ** self.exponent) / _HEADROOM)

    def parameters(self) -> dict[str, Any]:
        return {
            "semivariance": self.semivariance,
            "scale": self.scale,
            "exponent": self.exponent,
            "nugget": self.nugget,
        }

    def describe(self) -> str:
        return f"power (exponent {self.exponent:.3g})"
