"""Shapiro and Botha's (1991) fit of a Bessel mixture through any lag estimate."""

from functools import partial

import numpy as np

from ...gp.covariograms.base import Covariogram
from ...gp.covariograms.bessel_mixture import DIMENSIONS, BesselMixture, bessel_basis, dimensions_for
from ...gp.covariograms.checks import checked_choice, checked_count
from ...support.arrays import Array
from ...support.errors import GeocovError
from ..empirical.sample import Sample
from .pooled_lags import LagChoice, Lags, lag_reach, pooled_lags, resolution
from .weighted_fit import WEIGHTINGS, Origin, best_fit, lag_weights, solve


def fit_shapiro_botha(
    sample: Sample,
    nugget: bool,
    *,
    valid_in: int | str | None = None,
    nodes: int | None = None,
    estimator: LagChoice = "matheron",
    lags: int = 40,
    max_lag: float | None = None,
    weights: str = "cressie",
    safeguard: bool = True,
) -> Covariogram:
    """`valid_in` is 1, 2, 3 or "infinity"; by default the likeliest form that is valid for the sample."""
    checked_choice("weights", weights, WEIGHTINGS)
    forms = valid_forms(sample, valid_in)
    pooled = pooled_lags(sample, lag_reach(sample, max_lag), lags, estimator)
    weighting = lag_weights(pooled, weights)

    def fit(form: int | str, origin: Origin) -> Covariogram:
        frequencies = mixture_nodes(pooled, resolution(sample), form, nodes)
        solution = solve(pooled, bessel_basis(pooled.distances, frequencies, form), weighting, origin)
        return BesselMixture(frequencies, solution.coefficients, form, solution.nugget, origin.microscale)

    return best_fit(sample, nugget, [(pooled, partial(fit, form)) for form in forms], safeguard)


def valid_forms(sample: Sample, valid_in: int | str | None) -> list[int | str]:
    """The forms to try, smoothest first so that it wins a tie."""
    forms = dimensions_for(sample.dimension)
    if valid_in is None:
        return forms[::-1]
    checked_choice("valid_in", valid_in, DIMENSIONS)
    if valid_in not in forms:
        raise GeocovError(
            f"valid_in={valid_in} is too low: distances here are measured in {sample.dimension} dimensions "
            f"(continental and global data use 3-D chords). Use {' or '.join(map(repr, forms))}, or omit it."
        )
    return [valid_in]


def mixture_nodes(lags: Lags, spacing: float, form: int | str, count: int | None) -> Array:
    """The frequencies at which the spectral distribution may jump."""
    count = None if count is None else checked_count("nodes", count, 1, 500)
    reach = lags.distances[-1]
    if form == "infinity":
        return 2 / np.geomspace(2 * reach, min(spacing, reach), count or 24)
    # Waves shorter than the spacing of the places, or than two lags, would only trace the noise.
    count = count or int(np.clip(2 * reach / spacing + 1e-6, 2, max(len(lags.distances), 2)))
    return np.arange(1, count + 1) * np.pi / (2 * reach)
