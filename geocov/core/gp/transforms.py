"""Power transforms, and the moments in the data's units of a prediction on the transformed scale."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import log_ndtr, ndtr

from ..support.arrays import Array
from ..support.errors import GeocovError
from .errors import ErrorDistribution

#: A knot this many standard deviations above the mean holds no mass.
_OUT_OF_REACH = 6.0


@dataclass(frozen=True)
class Transform:
    """z = (value + shift)^power, or its logarithm for power 0. This is Box-Cox up to a linear rescaling.

    This plain form is for normal errors. With no power, the floor of a `nonnegative` variable only clips the results.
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
    def thresholds(self) -> tuple[float, float]:
        """The transformed values below and above which all are recorded as the same limit."""
        return -math.inf, math.inf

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

    def threshold(self, value: float) -> float:
        """The z above which the value is exceeded."""
        if value < 0 and (self.nonnegative or not self.is_identity):
            return -math.inf
        return float(self.forward(np.array(value, dtype=float)))

    def mean(self, mean: Array, variance: Array, errors: ErrorDistribution) -> Array:
        return self.moments(mean, variance, errors)[0]

    def moments(self, mean: Array, variance: Array, errors: ErrorDistribution) -> tuple[Array, Array]:
        """The mean and standard deviation, in the data's units, of z = mean + sqrt(variance) e."""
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

    @property
    def name(self) -> str:
        return {1.0: "none", 0.5: "sqrt", 0.0: "log"}.get(self.power, "boxcox")

    def describe(self) -> str:
        name = f"Box-Cox {self.power:g}" if self.name == "boxcox" else self.name
        return f"{name} (after adding {self.shift:.3g})" if self.shift else name


@dataclass(frozen=True)
class BoundedTransform(Transform):
    """The value is `low` while z is below that of `dry`, and `high` once z passes that of `high`.

    Above `top`, the largest value measured, the way back is the power's tangent. A logarithm would otherwise turn a
    modest extrapolation, or just a large variance, into a value many times any in the data.
    """

    low: float | None = None
    dry: float | None = None
    top: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        ends = [end for end in (self.low, self.dry, self.top, self.high) if end is not None]
        whole = (self.low is None) == (self.dry is None) and (self.is_identity or (ends and ends[0] >= 0))
        if not (whole and np.isfinite(ends).all() and ends == sorted(ends) and None in (self.top, self.high)):
            raise ValueError(f"the bounds of {self} are out of order")

    @property
    def is_linear(self) -> bool:
        return self.is_identity and self.low is None and self.high is None

    @property
    def thresholds(self) -> tuple[float, float]:
        return self._knot(self.dry, -math.inf), self._knot(self.high, math.inf)

    def forward(self, values: Array) -> Array:
        values = values if self.low is None else np.maximum(values, self.low)
        if self.top is None:
            return super().forward(values if self.high is None else np.minimum(values, self.high))
        return super().forward(np.minimum(values, self.top)) + np.maximum(values - self.top, 0) / self._tail[1]

    def inverse(self, z: Array) -> Array:
        if self.is_linear:
            return z
        upper = self._knot(self.top if self.high is None else self.high, math.inf)
        values = np.minimum(z, upper) if self.is_identity else super().inverse(np.minimum(z, upper))
        if self.top is not None:
            values = values + np.maximum(z - upper, 0) * self._tail[1]
        values = values if self.high is None else np.where(z >= upper, self.high, values)
        return values if self.low is None else np.where(z <= self.thresholds[0], self.low, values)

    def clipped(self, values: Array) -> Array:
        return np.clip(values, -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high)

    def threshold(self, value: float) -> float:
        if self.low is not None and value < self.low:
            return -math.inf
        if self.high is not None and value >= self.high:
            return math.inf
        return super().threshold(value if self.dry is None else max(value, self.dry))

    def mean(self, mean: Array, variance: Array, errors: ErrorDistribution) -> Array:
        if self.is_linear:
            return mean
        return self._exact_where_certain(self._raw_moments(mean, variance, errors, 1)[0], mean, variance)

    def moments(self, mean: Array, variance: Array, errors: ErrorDistribution) -> tuple[Array, Array]:
        if self.is_linear:
            return mean, np.sqrt(variance)
        first, second = self._raw_moments(mean, variance, errors, 2)
        std = np.sqrt(np.maximum(second - first**2, 0) * (variance > 0))
        return self._exact_where_certain(first, mean, variance), std

    def _knot(self, value: float | None, otherwise: float) -> float:
        return otherwise if value is None else float(super().forward(np.array(value, dtype=float)))

    @property
    def _tail(self) -> tuple[float, float]:
        """The polynomial in z that gives the value above the upper knot."""
        if self.top is None:
            return self.high or 0.0, 0.0
        slope = (self.top + self.shift) ** (1 - self.power) / (self.power or 1)
        return self.top - slope * self._knot(self.top, 0.0), slope

    def _exact_where_certain(self, first: Array, mean: Array, variance: Array) -> Array:
        first = self.clipped(first)
        return first if variance.all() else np.where(variance > 0, first, self.inverse(mean))

    def _raw_moments(self, mean: Array, variance: Array, errors: ErrorDistribution, count: int) -> Array:
        """E[value] and, with a `count` of two, E[value^2]: in closed form for the usual powers."""
        mean, variance = np.broadcast_arrays(np.maximum(mean, -1e3) if self.power == 0 else mean, variance)
        shape, mean, std = mean.shape, mean.ravel(), np.sqrt(np.maximum(variance, 1e-200)).ravel()
        lower, upper = self.thresholds[0], self._knot(self.top if self.high is None else self.high, math.inf)
        orders, floor, totals = range(1, count + 1), self.low or 0.0, np.zeros((count, len(mean)))
        for weight, scale in errors.components:
            own = scale * std
            if self.power not in (0, 0.5, 1):
                totals += weight * expectation(lambda node, own=own: self.inverse(mean + own * node) ** np.c_[orders])  # type: ignore[misc]
                continue
            for knot, polynomials in zip((lower, upper), self._changes, strict=True):
                _add_polynomials(totals, [weight * one for one in polynomials[:count]], mean, own, knot)
            for k in orders if self.power == 0 else ():
                between = _exponential_below(mean, own, upper, k)
                between = between - _exponential_below(mean, own, lower, k) if lower > -math.inf else between
                totals[k - 1] += weight * between
                if k < count and self.shift:
                    totals[k] -= 2 * weight * self.shift * between
        return (totals + floor ** np.c_[orders] if floor else totals).reshape(count, *shape)

    @property
    @lru_cache(64)  # noqa: B019 (equal transforms share an entry, and they are a few numbers)
    def _changes(self) -> tuple[list[Array], list[Array]]:
        """At each knot, the polynomials in z that the value and its square gain there. Exponentials are left out."""
        body = Polynomial({0.0: [-self.shift], 0.5: [-self.shift, 0.0, 1.0], 1.0: [0.0, 1.0]}[self.power])
        floor, tail = self.low or 0.0, Polynomial(self._tail)
        return [(body**k - floor**k).coef for k in (1, 2)], [(tail**k - body**k).coef for k in (1, 2)]


def _add_polynomials(totals: Array, polynomials: list[Array], mean: Array, std: Array, knot: float) -> None:
    """Add E[p(z); z > knot] for each polynomial to its row of the totals, for normal z."""
    if knot == math.inf or not any(one.any() for one in polynomials):
        return
    gap, rows = (mean - knot) / std, np.s_[:]
    near = ~(gap < -_OUT_OF_REACH)
    if 3 * np.count_nonzero(near) < 2 * near.size:
        rows = np.flatnonzero(near)  # type: ignore[assignment]
        gap, mean, std = gap[rows], mean[rows], std[rows]
    density, variance = np.exp(-0.5 * np.minimum(gap * gap, 900)) * (std / math.sqrt(2 * math.pi)), std * std
    # E[z^k; z > knot] = mean E[z^(k-1); ...] + (k - 1) variance E[z^(k-2); ...] + knot^(k-1) density.
    moments = [ndtr(gap)]
    for k in range(1, max(map(len, polynomials))):
        moment = mean * moments[-1]
        if math.isfinite(knot):
            moment += knot ** (k - 1) * density
        moments.append(moment if k == 1 else moment + (k - 1) * variance * moments[-2])
    for total, polynomial in zip(totals, polynomials, strict=True):
        first, *others = [factor * moment for factor, moment in zip(polynomial, moments, strict=False) if factor] or [0]
        total[rows] += sum(others, first)


def _exponential_below(mean: Array, std: Array, knot: float, k: int) -> Array:
    """E[exp(k z); z < knot]."""
    with np.errstate(invalid="ignore"):
        exponent, gap = k * mean + (k * std) ** 2 / 2, (knot - mean) / std - k * std
    if np.fmax.reduce(exponent, initial=0) < 100:
        return np.exp(exponent) * ndtr(gap)
    return np.exp(np.minimum(exponent + log_ndtr(gap), 300))


def expectation(function: Callable[[float], Array], nodes: int = 32) -> Array:
    """The mean of `function` over a standard normal argument, by Gauss-Hermite quadrature."""
    return np.asarray(sum(weight * function(node) for node, weight in zip(*normal_quadrature(nodes), strict=True)))


@cache
def normal_quadrature(count: int) -> tuple[Array, Array]:
    """The nodes and weights for a standard normal, without those that weigh nothing."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    weights = weights / weights.sum()
    return nodes[weights > 1e-12], weights[weights > 1e-12]
