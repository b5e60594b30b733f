"""Bernstein sieve maximum likelihood (Wang and Ghosh 2023, sections 2 and 3.2)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from ...gp.covariograms.base import Covariogram, checked_weights
from ...support.arrays import Array
from ...support.errors import GeocovError
from ..empirical.sample import Sample
from .evaluation import NUGGET_FLOOR
from .restricted import Likelihood
from .scoring import LOG_NUGGET_BOUNDS

_LARGEST_M, _LARGEST_CHOSEN_M = 1000, 450
# The paper stops on a relative gain, which depends on the values' units. A difference in log-likelihood does not.
_WORTHWHILE_GAIN = 1.0
_PATIENCE = 2


class Sieve(Covariogram):
    """C(h) = sum_k w_k prod_{j=k..m} 1 / (1 + (h / scale)^2 / j), valid in every dimension."""

    kind = "sieve"

    def __init__(self, weights: ArrayLike, scale: float, nugget: float = 0.0) -> None:
        super().__init__(nugget)
        if not 0 < scale < math.inf:
            raise GeocovError(f"The sieve's scale must be positive, but is {scale}.")
        self.weights, self.scale = checked_weights(weights), float(scale)

    @property
    def m(self) -> int:
        return len(self.weights)

    def _evaluate(self, distances: Array) -> Array:
        squared, total = (distances / self.scale) ** 2, np.zeros(distances.shape)
        for j, weight in enumerate(self.weights, start=1):
            total = (total + weight) * (j / (j + squared))
        return total

    def parameters(self) -> dict[str, Any]:
        return {"weights": self.weights.tolist(), "scale": self.scale, "nugget": self.nugget}

    def describe(self) -> str:
        return f"sieve (m = {self.m}, scale {self.scale:.6g})"


def fit_sieve(sample: Sample, nugget: bool, *, m: int | None = None) -> Sieve:
    """Raise m through 1 + floor(N^a), a = 0.05, 0.10, ..., until it stops paying, or up to the given `m`."""
    if m is not None and not (isinstance(m, int | np.integer) and 1 <= m <= _LARGEST_M):
        raise GeocovError(f"m must be a whole number from 1 to {_LARGEST_M}, but is {m!r}.")
    likelihood = Likelihood(sample)
    count = int(np.isfinite(sample.values).sum())
    sizes = sorted({min(1 + int(count**power), _LARGEST_CHOSEN_M) for power in np.arange(0.05, 0.91, 0.05)})
    # Each fit costs in proportion to m and changes little, so of the large ones only every other is tried.
    sizes = [size for size in sizes if size <= 60] + [size for size in sizes if size > 60][::-2][::-1]
    if m is not None:
        sizes = [*(size for size in sizes if size < m), m]
    current = best = _first_guess(likelihood, nugget, sizes[0])
    best_value, misses = -np.inf, 0
    for size in sizes:
        current, value = _climb(likelihood, nugget, np.r_[elevate(current[:-2], size), current[-2:]])
        if m is not None or value > best_value + _WORTHWHILE_GAIN:
            best, best_value, misses = current, value, 0
        elif (misses := misses + 1) >= _PATIENCE and size >= 8:
            break
    noise = np.exp(best[-1]) + NUGGET_FLOOR * best[:-2].sum() if nugget else 0.0
    return Sieve(best[:-2] * sample.spread**2, np.exp(best[-2]) * sample.extent, noise * sample.spread**2)


def elevate(weights: Array, size: int) -> Array:
    """Weights of the same function in a larger sieve."""
    for m in range(len(weights), size):
        share = np.arange(1, m + 1) / (m + 1)
        weights = np.r_[weights * (1 - share), 0] + np.r_[0, weights * share]
    return weights


def _basis(squared: Array, size: int) -> Array:
    """(size, knots), built row by row from the last so that the work stays in the cache."""
    basis, row = np.empty((size, len(squared))), np.ones(len(squared))
    for j in range(size, 0, -1):
        row = np.divide(row, squared * (1 / j) + 1, out=basis[j - 1])
        if j % 8 == 0:
            # Numbers that underflow gradually are a hundred times slower to work with.
            np.maximum(row, 1e-100, out=row)
    return basis


def _first_guess(likelihood: Likelihood, nugget: bool, size: int) -> Array:
    sample, noise = likelihood.sample, 0.1 if nugget else np.exp(LOG_NUGGET_BOUNDS[0])
    guesses = []
    for scale in np.geomspace(sample.spacing / sample.extent / 2, 0.5, 7):
        curve = _basis((likelihood.knots.distances / scale) ** 2, size).mean(axis=0)
        factor, value = likelihood.evaluate(curve, noise).profiled
        guesses.append((value, np.r_[np.full(size, factor / size), np.log(scale), np.log(noise * factor)]))
    return max(guesses, key=lambda guess: guess[0])[1]


def _climb(likelihood: Likelihood, nugget: bool, start: Array) -> tuple[Array, float]:
    """L-BFGS-B over weights, log scale and log nugget together."""
    size, sample = len(start) - 2, likelihood.sample
    # Weights are scaled so that a unit step in any parameter changes the curve by a like amount.
    units = np.r_[np.full(size, max(start[:-2].sum(), 1e-3) / np.sqrt(size)), 1, 1]

    def loss(scaled: Array) -> tuple[float, Array]:
        parameters = scaled * units
        weights, (scale, noise) = parameters[:-2], np.exp(parameters[-2:])
        basis = _basis((likelihood.knots.distances / scale) ** 2, size)
        curve = weights @ basis
        try:
            evaluation = likelihood.evaluate(curve, noise)
        except np.linalg.LinAlgError:
            return 1e6, np.zeros(len(scaled))
        by_knot, by_nugget, _ = evaluation.gradient
        by_scale = -likelihood.knots.slope(curve) @ by_knot
        gradient = np.r_[basis @ by_knot, by_scale, by_nugget * noise] * units
        return -evaluation.value / freedom, -gradient / freedom

    freedom = likelihood.total(np.ones(sample.values.shape))
    bounds = [(0, None)] * size + [
        (np.log(sample.spacing / sample.extent / 100), np.log(10)),
        LOG_NUGGET_BOUNDS if nugget else (LOG_NUGGET_BOUNDS[0],) * 2,
    ]
    settings = {"maxiter": 60, "maxcor": 20, "ftol": 1e-3 / freedom, "gtol": 1e-7}
    result = minimize(loss, start / units, jac=True, method="L-BFGS-B", bounds=bounds, options=settings)
    return result.x * units, -float(result.fun) * freedom
