"""Uncertainty that follows the rain's intensity: even on the square-root scale, errors grow in a storm's core."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from ..support.arrays import Array

#: The prior standard deviation of both parameters, and the bound on them.
_PRIOR, _BOUND = 0.7, 2.0
_WORTHWHILE_GAIN = 2.0
_LARGEST_SQUARED_ERROR = 25.0


@dataclass(frozen=True)
class Intensity:
    """A factor on the latent variance: exp(wet (1 - exp(-3 x)) + growth x), with x = log(1 + (mean / unit)^2).

    It is one where the mean is not positive, and constant above the mean `top`.
    """

    unit: float
    top: float
    wet: float
    growth: float

    def __post_init__(self) -> None:
        if not (0 < self.unit < np.inf and 0 < self.top < np.inf and max(abs(self.wet), abs(self.growth)) <= _BOUND):
            raise ValueError(f"{self} is impossible")

    @classmethod
    def of(cls, roots: Array, dry: Array, mean: Array, variance: Array) -> "Intensity | None":
        """From leave-one-out predictions of the amounts' `roots`, which hold the cut where a gauge is `dry`.

        None unless it clearly raises their log score.
        """
        roots, dry, mean, variance = (table[(mean > 0) & (variance > 0)] for table in (roots, dry, mean, variance))
        if dry.all():
            return None
        unit, top = float(np.sqrt(np.mean(roots[~dry] ** 2))), float(mean.max())

        def cost(parameters: Array) -> float:
            moved, spread = cls(unit, top, *parameters)._applied(mean, variance)
            errors = (roots - moved) / np.sqrt(spread)
            exact = np.minimum(errors[~dry] ** 2, _LARGEST_SQUARED_ERROR) + np.log((spread / variance)[~dry])
            return float(exact.sum() / 2 - log_ndtr(errors[dry]).sum() + parameters @ parameters / _PRIOR**2 / 2)

        best = minimize(cost, np.zeros(2), method="L-BFGS-B", bounds=[(-_BOUND, _BOUND), (0, _BOUND)])
        return cls(unit, top, *best.x.tolist()) if best.fun < cost(np.zeros(2)) - _WORTHWHILE_GAIN else None

    def apply(self, mean: Array, variance: Array) -> None:
        """In place. The mean gives way so that the expected amount stays what it was."""
        raining = mean > 0
        mean[raining], variance[raining] = self._applied(mean[raining], variance[raining])

    def _applied(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        size = 1 + (np.minimum(mean, self.top) / self.unit) ** 2
        added = variance * np.expm1(self.wet * (1 - 1 / (size * size * size)) + self.growth * np.log(size))
        # The expected amount's slope in the mean over that in the variance, about half-way through the change.
        slope = 2 * np.sqrt(np.maximum(mean**2 - added / 2, 0) + 2 / np.pi * variance)
        return mean - added / slope, variance + added
