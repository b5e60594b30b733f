"""Parametric families, and the power variogram, by weighted least squares (Cressie 1985, Mathematical Geology)."""

from functools import partial

import numpy as np

from ...gp.covariograms.base import Covariogram
from ...gp.covariograms.checks import checked_choice, checked_number
from ...gp.covariograms.parametric import FAMILIES, Parametric, check_shape
from ...gp.covariograms.power import Power
from ...support.arrays import Array
from ..empirical.sample import Sample
from .pooled_lags import LagChoice, Lags, lag_reach, pooled_lags, trial_reaches
from .weighted_fit import WEIGHTINGS, Origin, best_fit, lag_weights, solve_nonlinear

# Oscillating families have a minimum for every alignment of their waves with the lags.
_STARTING_SCALES = 30
_EXPONENTS = np.array([[0.02], [1.98]])


def fit_by_least_squares(
    sample: Sample,
    nugget: bool,
    family: str,
    *,
    estimator: LagChoice = "matheron",
    lags: int = 40,
    max_lag: float | None = None,
    weights: str = "cressie",
    safeguard: bool = True,
    **fixed: float,
) -> Covariogram:
    """Fit variance, scale, nugget and every shape parameter that `fixed` does not give."""
    checked_choice("weights", weights, WEIGHTINGS)
    check_shape(family, fixed)
    pooled = pooled_lags(sample, lag_reach(sample, max_lag), lags, estimator)
    fits = [
        (part, partial(fit_family, part, lag_weights(part, weights), family=family, fixed=fixed))
        for part in trial_reaches(sample, pooled, safeguard and max_lag is None)
    ]
    # Without a nugget the safeguard would have to add a term that is not of the family.
    return best_fit(sample, nugget, fits, safeguard and nugget)


def fit_family(lags: Lags, weights: Array, origin: Origin, family: str, fixed: dict[str, float]) -> Parametric:
    shapes = {name: shape for name, shape in FAMILIES[family].shapes.items() if name not in fixed}
    reach = lags.distances[-1]
    shortest = lags.distances[lags.distances > 0][0] / reach
    bounds = np.log([(shortest / 4, 20), *(shape.search for shape in shapes.values())]).T
    scales = np.geomspace(shortest / 2, 4, _STARTING_SCALES)
    starts = np.log([[scale, *(shape.default for shape in shapes.values())] for scale in scales])

    def model(parameters: Array, variance: float = 1.0, nugget: float = 0.0) -> Parametric:
        scale, *shape = np.exp(parameters)
        return Parametric(family, variance, scale * reach, nugget, **fixed, **dict(zip(shapes, shape, strict=True)))

    def basis_at(parameters: Array) -> Array:
        return model(parameters).covariance(lags.distances)[:, None]

    best, solution = solve_nonlinear(lags, basis_at, starts, bounds, weights, origin)
    return model(best, solution.coefficients[0], solution.nugget)


def fit_power(
    sample: Sample,
    nugget: bool,
    *,
    exponent: float | None = None,
    fitting: str = "wls",
    estimator: LagChoice = "matheron",
    lags: int = 40,
    max_lag: float | None = None,
    weights: str = "cressie",
    safeguard: bool = True,
) -> Covariogram:
    """The power variogram has no sill, so covariance estimates are fitted as semivariances."""
    checked_choice("The power variogram has no covariance and so no likelihood fit: fitting", fitting, ("wls",))
    checked_choice("weights", weights, WEIGHTINGS)
    given = None if exponent is None else checked_number("exponent", exponent, highest=2)
    pooled = pooled_lags(sample, lag_reach(sample, max_lag), lags, estimator)
    pooled = Lags(pooled.distances, pooled.semivariances, pooled.pairs)
    starts = np.array([[0.3], [1.0], [1.7]]) if given is None else np.empty((1, 0))

    def fit(part: Lags, weighting: Array, origin: Origin) -> Covariogram:
        def basis_at(parameters: Array) -> Array:
            return 1 - (part.distances[:, None] / sample.extent) ** (given or parameters[0])

        best, solution = solve_nonlinear(part, basis_at, starts, _EXPONENTS, weighting, origin)
        return Power(solution.coefficients[0], sample.extent, given or best[0], solution.nugget)

    parts = trial_reaches(sample, pooled, safeguard and max_lag is None)
    fits = [(part, partial(fit, part, lag_weights(part, weights))) for part in parts]
    return best_fit(sample, nugget, fits, safeguard and nugget)
