"""Completely monotone B-spline bases: Choi, Li and Wang (2013), J. of Agricultural, Biological, and Env. Statistics."""

from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate

from ...gp.covariograms.base import Covariogram
from ...gp.covariograms.basis_sum import BasisSum
from ...gp.covariograms.checks import checked_choice, checked_count, checked_number
from ...support.arrays import Array
from ..empirical.sample import Sample
from .pooled_lags import LagChoice, Lags, lag_reach, pooled_lags, resolution, trial_reaches
from .weighted_fit import Origin, best_fit, lag_weights, solve_nonlinear

# Beyond these, the closed form of the basis loses too many digits to cancellation.
_MOST_KNOTS, _HIGHEST_ORDER = 12, 4
_WEIGHTINGS = ("cressie", "modified", "original")


@cache
def _pieces(knots: int, order: int) -> Array:
    """(interval, power, spline) coefficients in t of the B-splines on [0, 1], each scaled to integrate to one."""
    edges = np.linspace(0, 1, knots + 2)
    padded = np.r_[np.zeros(order - 1), edges, np.ones(order - 1)]
    splines = interpolate.BSpline(padded, np.diag(order / (padded[order:] - padded[:-order])), order - 1)
    inside = edges[:-1, None] + (np.arange(order) + 0.5) / (order * (knots + 1))
    return np.array([np.linalg.solve(np.vander(t, increasing=True), splines(t)) for t in inside])


def spline_basis(distances: Array, knots: int, order: int) -> Array:
    """(distances, knots + order) correlations: the integral of t^(distance^2) B_j(t) over t in [0, 1]."""
    squared = distances[:, None, None] ** 2
    ends = np.linspace(0, 1, knots + 2)[1:, None]
    powers = np.arange(1, order + 1)
    moments = np.diff(ends**squared * ends**powers / (squared + powers), axis=1, prepend=0)
    return moments.reshape(len(distances), -1) @ _pieces(knots, order).reshape(-1, knots + order)


class BSpline(BasisSum):
    """C(h) = the integral over [0, 1] of t^((h / scale)^2) times a spline in t with non-negative coefficients.

    It is a mixture of Gaussian covariances, so valid in every dimension. `order` is the paper's p.
    """

    kind = "bspline"

    def __init__(
        self, scale: float, weights: ArrayLike, order: int = 3, nugget: float = 0.0, microscale: ArrayLike | None = None
    ) -> None:
        super().__init__(weights, nugget, microscale)
        self.scale = checked_number("scale", scale)
        self.order = checked_count("order", order, 1, _HIGHEST_ORDER)
        self.knots = checked_count("The number of weights", len(self.weights), order, order + _MOST_KNOTS) - self.order

    def _sum(self, distances: Array) -> Array:
        return spline_basis(distances / self.scale, self.knots, self.order) @ self.weights

    def parameters(self) -> dict[str, Any]:
        return {"scale": self.scale, "order": self.order, **super().parameters()}

    def describe(self) -> str:
        return f"bspline ({self.knots} knots, order {self.order}, scale {self.scale:.4g})"


def fit_bspline(
    sample: Sample,
    nugget: bool,
    *,
    knots: int = 5,
    order: int = 3,
    scale: float | None = None,
    estimator: LagChoice = "matheron",
    lags: int = 40,
    max_lag: float | None = None,
    weights: str | None = None,
    safeguard: bool = True,
) -> Covariogram:
    """`weights` are Choi's "original" pairs / (1 - correlation)^2, or the pair counts "modified" by Wang and Ghosh.

    "cressie" is the original with smoothed correlations. By default the likelihood chooses. The published basis
    takes distances in whatever units they come; here that unit is `scale`, and is fitted.
    """
    checked_choice("weights", weights, (None, *_WEIGHTINGS))
    knots, order = checked_count("knots", knots, 0, _MOST_KNOTS), checked_count("order", order, 1, _HIGHEST_ORDER)
    pooled = pooled_lags(sample, lag_reach(sample, max_lag), lags, estimator)
    scale = None if scale is None else checked_number("scale", scale)

    def fit(part: Lags, weighting: Array, origin: Origin) -> Covariogram:
        unit = scale or float(part.distances[-1])
        bounds = np.log([[min(resolution(sample) / unit, 1) / 2], [4.0]])
        starts = np.linspace(bounds[0], bounds[1], 14)[1:-1] if scale is None else np.empty((1, 0))

        def basis_at(parameters: Array) -> Array:
            return spline_basis(part.distances / (unit * np.exp(parameters.sum())), knots, order)

        best, solution = solve_nonlinear(part, basis_at, starts, bounds, weighting, origin)
        return BSpline(unit * np.exp(best.sum()), solution.coefficients, order, solution.nugget, origin.microscale)

    fits = [
        (part, partial(fit, part, _weights(part, name)))
        for part in trial_reaches(sample, pooled, safeguard and max_lag is None)
        for name in ([weights] if weights else _WEIGHTINGS)
    ]
    return best_fit(sample, nugget, fits, safeguard)


def _weights(lags: Lags, name: str) -> Array:
    if name == "original":
        # An estimated correlation can reach one by chance, but is no closer to it than its own standard error.
        least = 1e-4 if lags.sill is None else lags.pairs**-0.5
        return lags.pairs / np.maximum(np.abs(lags.semivariances) / lags.semivariances.max(), least) ** 2
    return lag_weights(lags, "pairs" if name == "modified" else name)
