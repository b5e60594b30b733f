"""The kernel variogram of García-Soidán et al. (2004), with plug-in bandwidths, made valid by a Bessel mixture.

García-Soidán, Febrero-Bande and González-Manteiga (2004), Journal of Statistical Planning and Inference 121.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...gp.covariograms.base import Covariogram
from ...gp.covariograms.bessel_mixture import BesselMixture, bessel_basis
from ...gp.covariograms.checks import checked_choice, checked_count, checked_number
from ...gp.covariograms.parametric import FAMILIES
from ...support.arrays import Array
from ...support.feedback import note
from ..empirical.nadaraya_watson import SECOND_MOMENT, Boundary, kernel_weights, second_moment
from ..empirical.sample import Sample
from .families import fit_family
from .pooled_lags import Lags, lag_reach, pooled_lags, resolution
from .shapiro_botha import mixture_nodes, valid_forms
from .weighted_fit import WEIGHTINGS, Origin, best_fit, lag_weights, solve

Curve = Callable[[Array], Array]

#: The integral of K(t)^2 for the Epanechnikov kernel.
_ROUGHNESS = 0.6
_OFFSETS, _DIRECTIONS = 24, 12
_FEWEST_PAIRS = 30
_FINE_LAGS, _FITTED_LAGS = 400, 40
_ITERATIONS, _MOST_STAGES = 3, 10


def smooth(lags: Lags, distances: Array, bandwidths: Array, boundary: Boundary) -> tuple[Array, Array]:
    """The estimate at `distances`, and the number of equally weighted pairs that each is worth."""
    weights = kernel_weights(lags.distances, lags.pairs, distances, bandwidths, boundary)
    return weights @ lags.semivariances, 1 / (weights**2 / lags.pairs).sum(axis=1)


def narrowest_bandwidths(lags: Lags, distances: Array, pairs: int = _FEWEST_PAIRS) -> Array:
    """Bandwidths that hold enough pairs for an average, well inside the kernel's support."""
    gaps = np.abs(lags.distances - distances[:, None])
    order = np.argsort(gaps, axis=1)
    enough = np.cumsum(lags.pairs[order], axis=1) >= min(pairs, lags.pairs.sum() / 4)
    needed = np.take_along_axis(gaps, order, axis=1)[np.arange(len(gaps)), enough.argmax(axis=1)]
    return 1.3 * needed + 1e-6 * lags.distances[-1]


class FieldVariance:
    """The variance that no bandwidth removes, as it comes from seeing a bounded part of one Gaussian field.

    This is the C_d(s) term of theorem 3.2: the mean of g / 4 (equation 4) over two pairs of length s, pointing
    anywhere, and as far apart as the places in `lags` are.
    """

    def __init__(self, lags: Lags, distances: Array, dimension: int, replicates: int) -> None:
        groups = np.unique(np.linspace(0, len(lags.pairs), _OFFSETS, endpoint=False).astype(int))
        pairs = np.add.reduceat(lags.pairs, groups)
        apart = np.add.reduceat(lags.pairs * lags.distances, groups) / pairs
        directions = np.random.default_rng(0).normal(size=(3, len(groups), _DIRECTIONS, dimension))
        first, second, between = directions / np.linalg.norm(directions, axis=-1, keepdims=True)
        steps = np.array([second - first, first - second, first + second, -first - second]) / 2
        ends = apart[:, None, None] * between + distances[:, None, None, None, None] * steps
        self._separations = np.linalg.norm(ends, axis=-1)
        self._nodes = np.linspace(0, np.sqrt(self._separations.max()), 300) ** 2
        self._shares = pairs / pairs.sum() / replicates

    def __call__(self, covariance: Curve) -> Array:
        terms = np.interp(self._separations, self._nodes, covariance(self._nodes))
        return ((terms[:, 0] + terms[:, 1] - terms[:, 2] - terms[:, 3]) ** 2).mean(axis=2) @ self._shares / 2


@dataclass(frozen=True, eq=False)
class Pilot:
    """What the bandwidth depends on, at each fitted distance: the variogram, its curvature and its `FieldVariance`."""

    values: Array
    curvature: Array
    variance: Array

    @classmethod
    def of_model(cls, variogram: Curve, distances: Array, variance: Array) -> "Pilot":
        step, middle = 0.01 * distances, variogram(distances)
        return cls(middle, (variogram(distances + step) - 2 * middle + variogram(distances - step)) / step**2, variance)

    @classmethod
    def of_estimate(cls, lags: Lags, distances: Array, widths: Array, field_variance: FieldVariance) -> "Pilot":
        """A kernel estimate as the pilot of the next stage (section 3.3).

        The Epanechnikov kernel has no second derivative, so the curvature is a difference over one bandwidth.
        """
        step = np.minimum(widths, distances)
        below, middle, above = (
            smooth(lags, at, np.maximum(widths, narrowest_bandwidths(lags, at)), "pairs")[0]
            for at in (distances - step, distances, distances + step)
        )
        variance = field_variance(lambda h: -np.interp(h, np.r_[0, distances], np.r_[below[0], middle]))
        return cls(middle, (below - 2 * middle + above) / step**2, variance)


def published_bandwidths(lags: Lags, distances: Array, pilot: Pilot, local: bool, boundary: bool) -> Array:
    """Equations 8 (`local`) and 9, with the boundary kernel's second moment where it acts (remark 3.8).

    Their constant c is defined through the bandwidth itself (equation 7). Solving for it leaves
    (c_K gamma'' h^2)^2 = variance. Near zero c_K depends on h too, so this finds the narrowest h that satisfies it.
    """
    trials = np.geomspace(1e-4, 10, 1200)[:, None] * lags.distances[-1]
    moment = second_moment(distances / trials) if boundary else SECOND_MOMENT
    excess = (moment * pilot.curvature * trials**2) ** 2 - pilot.variance
    if not local:
        excess[:] = excess @ np.gradient(distances)[:, None]
    # A straight pilot has no bias at any bandwidth, and gets the widest.
    excess[-1] = 0
    return trials[np.argmax(excess >= 0, axis=0), 0]


def guarded_bandwidths(lags: Lags, distances: Array, pilot: Pilot, local: bool, spacing: float) -> Array:
    """The same rule away from the boundary, made safe where its assumptions fail.

    The term for the finite number of pairs, which the paper drops as of lower order, takes over when it asks for more
    smoothing, as it does under a large nugget. Where the pilot is straight the rule has no bound, but the true curve
    may bend, above all near zero. So a bandwidth is capped at its lag, or a global one at half the longest lag.
    """
    window = np.maximum(distances / 2, narrowest_bandwidths(lags, distances))
    density = (np.abs(lags.distances - distances[:, None]) < window[:, None]) @ lags.pairs / (2 * window)
    bias = (SECOND_MOMENT * pilot.curvature) ** 2
    terms = np.array([bias, pilot.variance, 2 * _ROUGHNESS * pilot.values**2 / density])
    if not local:
        terms[:] = np.average(terms, axis=1, weights=np.gradient(distances))[:, None]
    # This stands for a curvature far below any that matters.
    bias = terms[0] + (1e-6 * lags.semivariances.max() / distances[-1] ** 2) ** 2
    widths = np.maximum((terms[1] / bias) ** (1 / 4), (terms[2] / bias) ** (1 / 5))
    return np.minimum(widths, np.maximum(distances, 2 * spacing) if local else distances[-1] / 2)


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
