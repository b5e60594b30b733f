"""The one predictive distribution: y = g^-1(location + sqrt(variance) e), for a transform g and a standardised e."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ..support.arrays import Array
from ..support.errors import GeocovError
from .errors import ErrorDistribution
from .transforms import Transform, expectation

STATISTICS = ("prediction", "std", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Distribution:
    """That of a new measurement. `location` and `variance` are (sites, steps), and NaN where there is no prediction.

    constants: (steps,), the value of each step in which all stations read the same, and NaN for the others.
    """

    location: Array
    variance: Array
    transform: Transform
    errors: ErrorDistribution
    constants: Array

    def take(self, rows: Array) -> "Distribution":
        return replace(self, location=self.location[rows], variance=self.variance[rows])

    @property
    def mean(self) -> Array:
        if self.transform.is_linear:
            return self._with_constants(self.location, self.constants)
        return self._with_constants(self.transform.mean(self.location, self.variance, self.errors), self.constants)

    def moments(self) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        mean, std = self.transform.moments(self.location, self.variance, self.errors)
        return self._with_constants(mean, self.constants), self._with_constants(std, 0 * self.constants)

    def quantile(self, level: float) -> Array:
        values = self.transform.inverse(self.location + self.errors.quantile(level) * self._scale)
        return self._with_constants(values, self.constants)

    def exceedance(self, threshold: float) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            margin = self.location - self.transform.threshold(threshold)
            chance = np.where(self.variance == 0, np.heaviside(margin, 0), self.errors.cdf(margin / self._scale))
        return self._with_constants(chance, (self.constants > threshold) * 1.0)

    def from_normal(self, scores: Array, hidden: Array | None = None) -> Array:
        """The values (sites, steps, draws) at the same quantiles as standard normal `scores`: a Gaussian copula.

        With `hidden`, the scores lack that share of their variance, (sites, steps), and the result is the mean over it.
        """
        location, scale = self.location[..., None], self._scale[..., None]
        if hidden is None:
            return self.transform.inverse(location + scale * self.errors.from_normal(scores))
        if self.errors.is_normal:
            return self.transform.mean(location + scale * scores, (self.variance * hidden)[..., None], self.errors)
        return expectation(lambda node: self.from_normal(scores + np.sqrt(hidden)[..., None] * node), nodes=10)

    def crps(self, observed: Array) -> Array:
        """The continuous ranked probability score, E|Y - observed| - E|Y - Y'| / 2."""
        if not self.transform.is_linear:
            # It is also twice the mean quantile loss.
            levels = (np.arange(100) + 0.5) / 100
            excesses = ((level, observed - self.quantile(level)) for level in levels)
            return np.asarray(sum(excess * (level - (excess < 0)) for level, excess in excesses)) * 2 / len(levels)
        error, score = observed - self.location, np.zeros(self.location.shape)
        for weight, scale in self.errors.components:
            std = np.maximum(scale * self._scale, 1e-150)
            z = np.clip(error / std, -40, 40)
            score += weight * (error * (2 * ndtr(z) - 1) + std * np.sqrt(2 / np.pi) * np.exp(-z * z / 2))
            apart = sum(other * np.hypot(scale, wide) for other, wide in self.errors.components)
            score -= weight * apart * self._scale / np.sqrt(2 * np.pi)
        return score

    def summarise(
        self, threshold: float | None = None, quantile: float | None = None, names: Collection[str] | None = None
    ) -> dict[str, Array]:
        """The `STATISTICS`, with "exceedance" and "quantile" if their levels are given; or just these `names`."""
        check_levels(threshold, quantile)
        wanted = set(STATISTICS if names is None else names)
        result: dict[str, Array] = {}
        if "std" in wanted:
            result["prediction"], result["std"] = self.moments()
        elif wanted & set(STATISTICS):
            result["prediction"] = self.mean
        # Where rain is very unlikely, its mean can exceed its 97.5 % quantile of zero.
        for name, level, outer in (("lower", 0.025, np.minimum), ("upper", 0.975, np.maximum)):
            if name in wanted:
                result[name] = outer(self.quantile(level), result["prediction"])
        if threshold is not None:
            result["exceedance"] = self.exceedance(threshold)
        if quantile is not None:
            result["quantile"] = self.quantile(quantile)
        return {name: table for name, table in result.items() if names is None or name in names}

    @cached_property
    def _scale(self) -> Array:
        return np.sqrt(self.variance)

    def _with_constants(self, table: Array, exact: Array) -> Array:
        """Constant steps are returned as they were measured, free of the transform's rounding."""
        flat = np.flatnonzero(~np.isnan(self.constants))
        if len(flat):
            table = table.copy() if table is self.location else table
            table[:, flat] = np.where(np.isnan(self.location[:, flat]), np.nan, exact[flat])
        return table


def check_levels(threshold: float | None, quantile: float | None) -> None:
    if threshold is not None and not np.isfinite(threshold):
        raise GeocovError(f"The threshold to exceed must be a finite number, but is {threshold}.")
    if quantile is not None and not 0 < quantile < 1:
        raise GeocovError(f"--quantile must lie between 0 and 1, such as 0.5 for the median, but is {quantile}.")
