"""A transform that knows where its variable ends: limits, a dry threshold, and a linear tail beyond the data."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polymul
from scipy.special import log_ndtr, ndtr

from ..data.observations import Observations
from ..support.arrays import Array
from .transform import Transform, expectation

#: A dry gauge is taken to have caught under half the least amount recorded, and at most this share of the mean amount.
_DRY_SHARE = 0.02
#: A knot this many standard deviations above the mean holds no mass.
_OUT_OF_REACH = 7.0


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

    @classmethod
    def around(
        cls, base: Transform, observations: Observations, limits: tuple[float | None, float | None] | None
    ) -> "BoundedTransform":
        low, high = limits or (None, None)
        values = observations.values[~np.isnan(observations.values)]
        if base.nonnegative or not base.is_identity:
            low = max(low or 0.0, 0.0)
        dry, wet = low, values[values > 0]
        if low == 0 and 0 < len(wet) < len(values):
            dry = min(float(wet.min()) / 2, _DRY_SHARE * float(wet.mean()))
        top = None if base.is_identity or high is not None or not wet.size else max(float(wet.max()), dry or 0.0)
        return cls(base.power, base.shift, low is not None and low >= 0, low, dry, top, high)

    @property
    def is_linear(self) -> bool:
        return self.is_identity and self.low is None and self.high is None

    @property
    def cuts(self) -> tuple[float, float]:
        return self._knot(self.dry, -math.inf), self._knot(self.high, math.inf)

    def sides(self, values: Array) -> Array | None:
        sides = np.zeros(values.shape, dtype=np.int8)
        if self.low is not None:
            sides[values <= self.low] = -1
        if self.high is not None:
            sides[values >= self.high] = 1
        return sides if sides.any() else None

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
        return values if self.low is None else np.where(z <= self.cuts[0], self.low, values)

    def clipped(self, values: Array) -> Array:
        return np.clip(values, -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high)

    def mean(self, mean: Array, variance: Array) -> Array:
        return mean if self.is_linear else self._exact_where_certain(self._powers(mean, variance, 1)[0], mean, variance)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        if self.is_linear:
            return mean, np.sqrt(variance)
        first, second = self._powers(mean, variance, 2)
        return self._exact_where_certain(first, mean, variance), np.sqrt(
            np.maximum(second - first**2, 0) * (variance > 0)
        )

    def exceedance(self, mean: Array, variance: Array, threshold: float) -> Array:
        if self.low is not None and threshold < self.low:
            return np.where(np.isnan(mean), np.nan, 1.0)
        if self.high is not None and threshold >= self.high:
            return np.where(np.isnan(mean), np.nan, 0.0)
        return super().exceedance(mean, variance, threshold if self.dry is None else max(threshold, self.dry))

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

    def _powers(self, mean: Array, variance: Array, count: int) -> list[Array]:
        """The expected value and, with a `count` of two, its square: in closed form for the usual powers."""
        mean, std = np.broadcast_arrays(
            np.maximum(mean, -1e3) if self.power == 0 else mean, np.sqrt(np.maximum(variance, 1e-200))
        )
        if self.power not in (0, 0.5, 1):
            return [expectation(lambda node, k=k: self.inverse(mean + std * node) ** k) for k in (1, 2)[:count]]  # type: ignore[misc]
        lower, upper = self.cuts[0], self._knot(self.top if self.high is None else self.high, math.inf)
        degree = 2 if self.power == 0.5 else 1
        beyond = _moments_above(mean, std, upper, degree * count)
        if self.power == 0:
            inside = [
                _exponential_below(mean, std, upper, k) - _exponential_below(mean, std, lower, k)
                for k in range(count + 1)
            ]
        else:
            inside = [a - b for a, b in zip(_moments_above(mean, std, lower, degree * count), beyond, strict=True)]
        body, tail = np.r_[-self.shift, np.zeros(degree - 1), 1.0], np.array(self._tail)
        results = []
        for k in range(1, count + 1):
            terms = [*zip(body, inside, strict=False), *zip(tail, beyond, strict=False)]
            if self.low:
                terms.append((self.low**k, 1 - inside[0] - beyond[0]))
            results.append(np.asarray(sum(factor * moment for factor, moment in terms if factor)))
            body, tail = polymul(body, body), polymul(tail, tail)
        return results


def _moments_above(mean: Array, std: Array, knot: float, degree: int) -> list[Array]:
    """E[z^k; z > knot] for k from 0 to `degree`."""
    gap = (mean - knot) / std
    near = ~(gap < -_OUT_OF_REACH)
    if 2 * np.count_nonzero(near) < near.size:
        moments = np.zeros((degree + 1, *mean.shape))
        if near.any():
            moments[:, near] = _moments_above(mean[near], std[near], knot, degree)
        return list(moments)
    density = np.exp(-0.5 * np.minimum(np.abs(gap), 30) ** 2) * std * (near / math.sqrt(2 * math.pi))
    found = [ndtr(gap) * near]
    for k in range(1, degree + 1):
        moment = mean * found[-1] + (knot ** (k - 1) * density if math.isfinite(knot) else 0)
        found.append(moment + (k - 1) * std**2 * found[-2] if k > 1 else moment)
    return found


def _exponential_below(mean: Array, std: Array, knot: float, k: int) -> Array:
    """E[exp(k z); z < knot]."""
    if knot == -math.inf:
        return np.zeros(mean.shape)
    with np.errstate(invalid="ignore"):
        return np.exp(np.minimum(k * mean + (k * std) ** 2 / 2 + log_ndtr((knot - mean) / std - k * std), 300))
