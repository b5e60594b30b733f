"""How a measurement relates to the latent value z: exactly through a transform, or only as lying beyond a limit.

Expectation propagation (Minka 2001) replaces each censored value by a Gaussian pseudo-observation, after which all is
ordinary kriging. The cavity distribution that it needs is the leave-one-out prediction.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from ..support.arrays import Array
from ..support.feedback import checkpoint, progress
from .transforms import BoundedTransform, Transform

#: All pseudo-observations are updated at once, so each goes only part of the way.
_DAMPING = 0.7
#: The prior standard deviation of a step's log variance about the mean of all steps'.
SCALE_PRIOR = 1.0
_LARGEST_NOISE = 1e5


@dataclass(frozen=True)
class Warped:
    """z = transform(value), for every value."""

    transform: Transform

    def latent(self, values: Array, stated: Array | None = None) -> tuple[Array, Array]:
        """z, and the censoring indicator: -1 or 1 where the true z is only known to lie below or above it, else 0.

        `stated` is that indicator for values that came as a limit of their own, such as <200.
        """
        z, censoring = self._at_bounds(values)
        if stated is not None:
            censoring = np.where((stated != 0) & ~np.isnan(values), stated, censoring).astype(np.int8)
        return z, censoring

    def _at_bounds(self, values: Array) -> tuple[Array, Array]:
        return self.transform.forward(values), np.zeros(values.shape, dtype=np.int8)


@dataclass(frozen=True)
class Censored(Warped):
    """A value at a limit, such as a dry gauge's, says only that z lies beyond the limit's threshold (Tobin 1958)."""

    transform: BoundedTransform

    def _at_bounds(self, values: Array) -> tuple[Array, Array]:
        (z, censoring), (lower, upper) = super()._at_bounds(values), self.transform.thresholds
        if self.transform.low is not None:
            censoring[values <= self.transform.low] = -1
        if self.transform.high is not None:
            censoring[values >= self.transform.high] = 1
        return np.where(censoring == 0, z, np.where(censoring < 0, lower, upper)) if censoring.any() else z, censoring


@dataclass(frozen=True, eq=False)
class PseudoObservations:
    """`values` and their `noise` are (n, steps). A step's covariance and noise are multiplied by its `scales`."""

    values: Array
    noise: Array
    scales: Array


#: Gives the values less the prior mean, the leave-one-out mean and variance of a measurement, and the number of
#: coefficients with a flat prior.
LeaveOneOut = Callable[[PseudoObservations], tuple[Array, Array, Array, int]]


def standardised_errors(z: Array, censoring: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    """The expected standardised error and its expected square. A censored value lies beyond its z."""
    with np.errstate(divide="ignore", invalid="ignore"):
        error = (z - mean) / np.sqrt(variance)
        square = error**2
    cut = np.flatnonzero((censoring != 0) & np.isfinite(error))
    side = censoring.take(cut)
    margin = -side * error.take(cut)
    ratio = _mills(margin)
    error.put(cut, side * ratio)
    square.put(cut, 1 - margin * ratio)
    return error, square


def truncated_quantile(level: float, z: Array, censoring: Array, mean: Array, variance: Array) -> Array:
    """That of N(mean, variance), given that it lies beyond z on the side of `censoring`."""
    std = np.sqrt(np.maximum(variance, 1e-200))
    margin = np.clip(censoring * (mean - z) / std, -30, 30)
    score = ndtri_exp(np.log(np.where(censoring < 0, level, 1 - level)) + log_ndtr(margin))
    return np.where(margin < 30, z, mean - censoring * std * margin) + censoring * std * (margin - score)


def _mills(margin: Array) -> Array:
    return np.sqrt(2 / np.pi) / erfcx(-np.minimum(margin, 30) / np.sqrt(2))


def first_guess(z: Array, censoring: Array, means: Array, spreads: Array) -> PseudoObservations:
    """As if the places were independent, with these means and spreads by step. The scales' geometric mean is one."""
    values, noise = _site_parameters(z, censoring, means + 0 * z, spreads**2 + 0 * z)
    scales = spreads**2 / np.exp(np.log(spreads**2)[~np.isnan(z).all(axis=0)].mean())
    return PseudoObservations(values, noise / scales, scales)


def propagate(
    z: Array, censoring: Array, start: PseudoObservations, leave_one_out: LeaveOneOut, rounds: int, final: bool
) -> PseudoObservations:
    """Improve the pseudo-observations and each step's scale. Until the `final` pass, the scales stay centred on one."""
    pseudo, seen = start, ~np.isnan(z)
    used = seen.any(axis=0)
    for done in range(rounds):
        progress("Allowing for zeros and other limits", done / rounds) if final else checkpoint()
        detrended, mean, variance, flat_coefficients = leave_one_out(pseudo)
        # The gradient of the restricted likelihood in the log scale, from leave-one-out results alone.
        total = variance + pseudo.noise
        dual = (pseudo.values - mean) / total
        misfit = np.nansum(dual * detrended - dual**2 * pseudo.noise, axis=0) / pseudo.scales
        freedom = np.maximum(np.nansum(variance / total, axis=0) - flat_coefficients, 0)
        logs = np.log(pseudo.scales)
        pull = (logs - (logs[used].mean() if final else 0)) / SCALE_PRIOR**2
        step = ((misfit - freedom) / 2 - pull) / ((np.abs(misfit) + freedom) / 4 + SCALE_PRIOR**-2)
        logs = np.where(used, logs + np.clip(step, -1.5, 1.5), 0)
        scales = np.exp(logs if final else logs - logs[used].mean())

        values, noise = _site_parameters(z, censoring, mean, variance * scales)
        # Damping is linear in the precision and in the precision times the value.
        floor = 0.05 * variance * scales + 1e-300
        old, new = (1 - _DAMPING) / (pseudo.noise * pseudo.scales + floor), _DAMPING / (noise + floor)
        moved = (censoring != 0) & np.isfinite(values + noise)
        with np.errstate(invalid="ignore", over="ignore"):
            values = np.where(moved, (old * pseudo.values + new * values) / (old + new), pseudo.values)
            noise = np.where(moved, np.maximum(1 / (old + new) - floor, 0) / scales, pseudo.noise)
        pseudo = PseudoObservations(values, noise, scales)
    return pseudo


def _site_parameters(z: Array, censoring: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    """The Gaussian observation that has the same effect on N(mean, variance) as lying beyond z."""
    values, noise = z.copy(), np.zeros(z.shape)
    cut = np.flatnonzero((censoring != 0) & ~np.isnan(z))
    side, mean, std = censoring.take(cut), mean.take(cut), np.sqrt(np.maximum(variance.take(cut), 1e-200))
    margin = np.maximum(-side * (z.take(cut) - mean) / std, -1e3)
    ratio = _mills(margin)
    values.put(cut, mean + side * std / (ratio + margin))
    noise.put(cut, std**2 * np.maximum(1 / np.maximum(ratio * (ratio + margin), 1 / _LARGEST_NOISE) - 1, 0))
    return values, noise
