"""The kernel variogram of García-Soidán et al. (2004), made valid by Shapiro and Botha's fit with iterated weights."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...gp.covariograms.base import Covariogram
from ...gp.covariograms.bessel_mixture import BesselMixture, bessel_basis
from ...gp.covariograms.checks import checked_choice, checked_count, checked_number
from ...gp.covariograms.parametric import FAMILIES
from ...support.arrays import Array
from ...support.feedback import note
from ..empirical.nadaraya_watson import Boundary
from ..empirical.sample import Sample
from .families import fit_family
from .kernel_variogram import (
    FieldVariance,
    Pilot,
    guarded_bandwidths,
    narrowest_bandwidths,
    published_bandwidths,
    smooth,
)
from .pooled_lags import Lags, lag_reach, pooled_lags, resolution
from .safeguard import best_fit
from .shapiro_botha import mixture_nodes, valid_forms
from .weighted_fit import WEIGHTINGS, Origin, lag_weights, solve

_FINE_LAGS, _FITTED_LAGS = 400, 40
_ITERATIONS, _MOST_STAGES = 3, 10


class Kernel(BesselMixture):
    """A Bessel mixture that was fitted to a kernel variogram."""

    kind = "kernel"


def fit_kernel(
    sample: Sample,
    nugget: bool,
    *,
    bandwidth: float | str = "local",
    pilot: str = "exponential",
    pilot_weights: str = "cressie",
    stages: int = 1,
    boundary: bool = True,
    published: bool = False,
    valid_in: int | str | None = None,
    nodes: int | None = None,
    max_lag: float | None = None,
    safeguard: bool = True,
) -> Covariogram:
    """`bandwidth` is a distance, or the "local" or "global" plug-in choice.

    Its first stage fits the family `pilot` with `pilot_weights`. Each further stage takes the last kernel estimate as
    its pilot. `published` gives the paper's own rule and boundary kernel, without the guards.
    """
    checked_choice("pilot", pilot, tuple(FAMILIES))
    checked_choice("pilot_weights", pilot_weights, WEIGHTINGS)
    checked_choice("published", published, (False, True))
    stages = checked_count("stages", stages, 1, _MOST_STAGES)
    forms = valid_forms(sample, valid_in)
    reach, spacing = lag_reach(sample, max_lag), resolution(sample)
    fine = pooled_lags(sample, sample.extent, _FINE_LAGS)
    shortest = min(max(fine.distances[0], spacing / 2), reach / 2)
    distances = np.linspace(np.sqrt(shortest), np.sqrt(reach), _FITTED_LAGS) ** 2
    field_variance = FieldVariance(fine, distances, sample.dimension, sample.values.shape[1])

    narrowest = narrowest_bandwidths(fine, distances, 1) if published else narrowest_bandwidths(fine, distances)
    if isinstance(bandwidth, str):
        checked_choice("bandwidth, unless it is a distance,", bandwidth, ("local", "global"))
        rule: Callable[..., Array] = (
            partial(published_bandwidths, boundary=boundary)
            if published
            else partial(guarded_bandwidths, spacing=spacing)
        )
        near = fine.up_to(reach) if fine.up_to(reach).semivariances[1:].any() else fine
        model = fit_family(near, lag_weights(near, pilot_weights), Origin(True), pilot, {})
        first = Pilot.of_model(model.variogram, distances, field_variance(model.covariance))
        widths = rule(fine, distances, first, bandwidth == "local")
        for _ in range(1, stages):
            later = Pilot.of_estimate(fine, distances, np.maximum(widths, narrowest), field_variance)
            widths = rule(fine, distances, later, bandwidth == "local")
    else:
        widths = np.full(len(distances), checked_number("bandwidth", bandwidth))
        if widened := int((widths < narrowest).sum()):
            note(f"The bandwidth held too few pairs at {widened} of {len(distances)} distances, and was widened there.")
    near_zero: Boundary = "none" if not boundary else "published" if published else "pairs"
    estimate, pairs = smooth(fine, distances, np.maximum(widths, narrowest), near_zero)
    smoothed = Lags(distances, np.maximum(estimate, 1e-9 * fine.semivariances.max()), pairs)
    fits = [
        (
            smoothed,
            partial(fit_reweighted, smoothed, field_variance, mixture_nodes(smoothed, spacing, form, nodes), form),
        )
        for form in forms
    ]
    return best_fit(sample, nugget, fits, safeguard)


def fit_reweighted(
    smoothed: Lags, field_variance: FieldVariance, frequencies: Array, form: int | str, origin: Origin
) -> Kernel:
    """Section 3.2: equal weights at first, and then the inverse of the variance that the last fit implies."""
    basis = bessel_basis(smoothed.distances, frequencies, form)
    weights = np.ones(len(basis))
    for _ in range(_ITERATIONS):
        solution = solve(smoothed, basis, weights, origin)
        result = Kernel(frequencies, solution.coefficients, form, solution.nugget, origin.microscale)
        sampling = 2 * np.maximum(solution.fitted, 1e-4 * smoothed.semivariances.max()) ** 2 / smoothed.pairs
        weights = 1 / (field_variance(result.covariance) + sampling)
    return result
