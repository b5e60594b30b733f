"""Power transforms, and the way back from a Gaussian prediction to the data's units."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ..data.observations import Observations
from ..support.arrays import Array
from ..support.errors import GeocovError

Z_95 = float(ndtri(0.975))
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(32)
NODE_WEIGHTS = NODE_WEIGHTS / NODE_WEIGHTS.sum()


@dataclass(frozen=True)
class Transform:
    """z = (value + shift)^power, or its logarithm for power 0. This is Box-Cox up to a linear rescaling.

    As it stands, it gives textbook kriging: with no power, the floor of a `nonnegative` variable clips the results.
    """

    power: float = 1.0
    shift: float = 0.0
    nonnegative: bool = False

    def __post_init__(self) -> None:
        if not (0 <= self.power <= 1 and 0 <= self.shift < math.inf):
            raise GeocovError(f"A transform needs a power from 0 to 1 and a shift of zero or more, not {self}.")

    @property
    def is_identity(self) -> bool:
        return self.power == 1

    @property
    def is_linear(self) -> bool:
        """Whether means and variances pass through unchanged."""
        return self.is_identity and not self.nonnegative

    @property
    def cuts(self) -> tuple[float, float]:
        """The transformed values below and above which all are recorded as the same limit."""
        return -math.inf, math.inf

    def sides(self, values: Array) -> Array | None:
        """-1 for a value that says only that z is below the lower cut, 1 above the upper, else 0. None if all are 0."""
        return None

    def forward(self, values: Array) -> Array:
        if self.is_identity:
            return values
        # The zeros of a dry step become minus infinity, which transforms back to zero.
        with np.errstate(divide="ignore"):
            return np.log(values + self.shift) if self.power == 0 else (values + self.shift) ** self.power

    def inverse(self, z: Array) -> Array:
        if self.is_identity:
            return np.maximum(z, 0) if self.nonnegative else z
        raised = np.exp(np.minimum(z, 80)) if self.power == 0 else np.maximum(z, 0) ** (1 / self.power)
        return np.maximum(raised - self.shift, 0)

    def log_slope(self, values: Array) -> Array:
        """log dz/dvalue. A zero stands for anything too small to record, so its slope is finite."""
        if self.is_identity:
            return np.zeros(values.shape)
        shifted = np.maximum(values + self.shift, values[values > 0].min() / 8)
        return math.log(self.power or 1) + (self.power - 1) * np.log(shifted)

    def clipped(self, values: Array) -> Array:
        """Values in the data's units, held to what the variable can be."""
        return np.maximum(values, 0) if self.nonnegative else values

    def mean(self, mean: Array, variance: Array) -> Array:
        return self.moments(mean, variance)[0]

    def quantile(self, mean: Array, variance: Array, level: float) -> Array:
        return self.inverse(mean + ndtri(level) * np.sqrt(variance))

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Mean and standard deviation, in the data's units, of a Gaussian z."""
        std = np.sqrt(variance)
        if self.is_identity:
            return self.inverse(mean), std
        if self.power == 0 and self.shift == 0:
            level = self.inverse(mean + variance / 2)
            return level, level * np.sqrt(np.expm1(np.minimum(variance, 80)))
        middle = self.inverse(mean)
        first = expectation(lambda node: self.inverse(mean + std * node) - middle)
        second = expectation(lambda node: (self.inverse(mean + std * node) - middle) ** 2)
        return np.maximum(middle + first, 0), np.sqrt(np.maximum(second - first**2, 0))

    def summarise(self, mean: Array, variance: Array) -> dict[str, Array]:
        """prediction, std, and the 95 % interval from lower to upper."""
        prediction, std = self.moments(mean, variance)
        lower, upper = (self.inverse(mean + side * Z_95 * np.sqrt(variance)) for side in (-1, 1))
        # Where rain is very unlikely, its mean can exceed its 97.5 % quantile of zero.
        bounds = {"lower": np.minimum(lower, prediction), "upper": np.maximum(upper, prediction)}
        return {"prediction": prediction, "std": std, **bounds}

    def exceedance(self, mean: Array, variance: Array, threshold: float) -> Array:
        if threshold < 0 and (self.nonnegative or not self.is_identity):
            return np.where(np.isnan(mean), np.nan, 1.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            margin = mean - self.forward(np.array(threshold, dtype=float))
            return np.where(variance == 0, np.heaviside(margin, 0), ndtr(margin / np.sqrt(variance)))

    @property
    def name(self) -> str:
        return {1.0: "none", 0.5: "sqrt", 0.0: "log"}.get(self.power, "boxcox")

    def describe(self) -> str:
        name = f"Box-Cox {self.power:g}" if self.name == "boxcox" else self.name
        return f"{name} (after adding {self.shift:.3g})" if self.shift else name


def expectation(function: Callable[[float], Array]) -> Array:
    """The mean of `function` over a standard normal argument, by Gauss-Hermite quadrature."""
    total = 0.0 * function(0.0)
    for node, weight in zip(NODES, NODE_WEIGHTS, strict=True):
        if weight > 1e-12:
            total += weight * function(node)
    return total


def require_transformable(observations: Observations, name: str, zeros_allowed: bool = True) -> None:
    lowest = np.nanmin(observations.values)
    if lowest < 0 or (lowest == 0 and not zeros_allowed):
        raise GeocovError(
            f"The {name} transform cannot take {observations.name}, which goes down to {lowest:g}. "
            "Fit with another --transform, or name a missing-value code with --nodata."
        )
