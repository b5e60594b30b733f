"""Weighted least squares of valid basis functions through a lag estimate, made safe to krige with.

Lags say little about distances shorter than the first, yet kriging depends on those most. A smooth curve fitted with
too small a nugget passes through every lag and still predicts wildly. The likelihood sees this, so it sets a floor
under the nugget, and chooses between fits that the lags cannot tell apart.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ...gp.covariograms.base import Covariogram
from ...support.arrays import Array
from ...support.feedback import checkpoint, note
from ...support.narrowing import required
from ..empirical.sample import Sample
from ..likelihood.restricted import Likelihood
from .pooled_lags import Lags, in_fixed_order, resolution

WEIGHTINGS = ("cressie", "pairs", "equal")
_REWEIGHTINGS = 4
Fit = Callable[["Origin"], Covariogram]

#: Floors to try, as shares of the semivariance between neighbours.
_SHARES = (1, 0.7, 0.5, 0.3, 0.15, 0.05, 1e-2, 1e-3, 1e-4)
#: The gain in log-likelihood that justifies leaving the plain least-squares fit.
_EVIDENCE = 2.0
#: Ignoring the long lags gives up the sill, so it takes more.
_EVIDENCE_TO_SHORTEN = 10.0
_EXACT_UP_TO, _MOST_PAIRS = 400, 400_000


@dataclass(frozen=True)
class Origin:
    """What a fit puts at the shortest distances: a `nugget` of at least `floor`.

    Without a nugget, `floor` is the variance of an exponential term with range `scale`.
    """

    nugget: bool
    floor: float = 0.0
    scale: float = 1.0

    def rise(self, distances: Array) -> Array:
        """The semivariance that one unit of `floor` adds."""
        return np.ones(len(distances)) if self.nugget else -np.expm1(-distances / self.scale)

    @property
    def microscale(self) -> list[float] | None:
        return None if self.nugget or self.floor == 0 else [self.floor, self.scale]


@dataclass(frozen=True, eq=False)
class Solution:
    """`fitted` holds the semivariances at the lags, and `residuals` the weighted misfits, which have no units."""

    coefficients: Array
    nugget: float
    fitted: Array
    residuals: Array


def solve(lags: Lags, basis: Array, weights: Array, origin: Origin, penalty: Array | None = None) -> Solution:
    """Fit the columns of `basis`, which are correlations at the lags, and the nugget.

    |penalty @ coefficients|^2 is added to the mean of the weighted squares.
    """
    checkpoint()
    rise = origin.floor * origin.rise(lags.distances)
    roots = np.sqrt(weights / weights.sum())
    if lags.sill is None:
        design, target = np.column_stack([1 - basis, np.ones(len(basis))]), lags.semivariances - rise
    else:
        # Covariances say nothing of the nugget, so the variance at lag zero joins them, weighing as much as all.
        design = np.vstack([np.column_stack([basis, np.zeros(len(basis))]), np.ones(basis.shape[1] + 1)])
        target = lags.sill - origin.floor - np.r_[lags.semivariances - rise, 0]
        roots = np.r_[roots, 1]
    unit = lags.semivariances.max()
    design, target = design * roots[:, None], target * roots / unit
    if penalty is not None:
        design = np.vstack([design, np.column_stack([penalty, np.zeros(len(penalty))])])
        target = np.r_[target, np.zeros(len(penalty))]
    design = design if origin.nugget else design[:, :-1]
    # Columns of one length keep the solver's tolerance from dropping the long-range terms.
    lengths = np.maximum(np.linalg.norm(design, axis=0), 1e-12)
    found = optimize.nnls(design / lengths, target, maxiter=100 * len(lengths))[0] / lengths
    coefficients, free_nugget = unit * found[: basis.shape[1]], unit * float(found[-1]) * origin.nugget
    fitted = (1 - basis) @ coefficients + free_nugget + rise
    return Solution(coefficients, free_nugget + origin.floor * origin.nugget, fitted, design @ found - target)


def solve_nonlinear(
    lags: Lags, basis_at: Callable[[Array], Array], starts: Array, bounds: Array, weights: Array, origin: Origin
) -> tuple[Array, Solution]:
    """Also fit the parameters of the basis, from the best row of `starts` and within `bounds` (2, parameters)."""

    def residuals(parameters: Array) -> Array:
        return solve(lags, basis_at(parameters), weights, origin).residuals

    misfits = np.array([np.sum(residuals(start) ** 2) for start in starts])
    # Where the lags cannot tell parameters apart, rounding must not choose between them.
    best = starts[np.argmax(misfits <= misfits.min() * (1 + 1e-6) + 1e-20)]
    size = np.sqrt(misfits.min())
    if size > 1e-9 and best.size:
        best = optimize.least_squares(
            lambda parameters: residuals(parameters) / size, best, bounds=bounds, ftol=1e-6, gtol=1e-5, max_nfev=30
        ).x
    return best, solve(lags, basis_at(best), weights, origin)


def lag_weights(lags: Lags, weighting: str) -> Array:
    """Pair counts, ones, or Cressie's (1985, Mathematical Geology) pairs / semivariance^2.

    The estimated semivariances would give most weight to the lags that came out low by chance. So Cressie's weights
    take them from a flexible increasing curve, itself refitted with those weights.
    """
    if weighting != "cressie":
        return lags.pairs if weighting == "pairs" else np.ones(len(lags.pairs))
    scales = np.geomspace(lags.distances[lags.distances > 0][0], 4 * lags.distances[-1], 12)
    basis = np.exp(-(np.divide.outer(lags.distances, scales) ** 2))
    curve = np.zeros(len(basis))
    weights = lags.pairs
    for step in range(_REWEIGHTINGS):
        fitted = solve(Lags(lags.distances, lags.semivariances, lags.pairs), basis, weights, Origin(True)).fitted
        curve = (curve + fitted) / 2 if step else fitted
        weights = lags.pairs / np.maximum(curve / lags.semivariances.max(), 1e-4) ** 2
    return weights


def best_fit(sample: Sample, nugget: bool, fits: Sequence[tuple[Lags, Fit]], safeguard: bool) -> Covariogram:
    """The likeliest of `fits`, each with the floor it needs if `safeguard` is on.

    Each comes with the lags that it passes through. The first has them all.
    """
    lags, first = fits[0]
    if len(fits) == 1 and not safeguard:
        return first(Origin(nugget))
    score = _scorer(sample)
    scale = resolution(sample)
    near = lags.up_to(1.5 * scale)
    rise = np.average(Origin(nugget, scale=scale).rise(near.distances), weights=near.pairs)
    top = np.average(near.semivariances, weights=near.pairs) / max(rise, 0.1)
    # Semivariances derived from covariances can be near zero or negative at short lags, whatever the noise.
    top = max(top, 1e-6 * lags.semivariances.max(), (lags.sill or 0) / 2)

    best: tuple[float, Lags, Covariogram, Covariogram] | None = None
    for part, fit in fits:
        chosen = plain = fit(Origin(nugget))
        value, previous = score(plain) + _EVIDENCE, -math.inf
        for floor in (top * share for share in _SHARES if safeguard and top * share > plain.nugget):
            candidate = fit(Origin(nugget, float(floor), scale))
            current = score(candidate)
            if current > value:
                value, chosen = current, candidate
            if current < previous - _EVIDENCE:
                break
            previous = current
        value -= 0 if part is lags else _EVIDENCE_TO_SHORTEN
        if best is None or value > best[0] + 1e-3:
            best = value, part, chosen, plain
    _, part, chosen, plain = required(best)
    if part is not lags:
        note(
            f"The model cannot follow all the lags, so it was fitted to those up to {part.distances[-1]:.4g}, "
            "which matter most for kriging. Set max_lag to choose otherwise."
        )
    if chosen is not plain:
        change = f"the nugget was raised from {plain.nugget:.3g} to {chosen.nugget:.3g}"
        change = change if nugget else "a short-range exponential term was added"
        note(f"The least-squares fit was smoother than neighbouring values allow, so {change}.")
    return chosen


def _scorer(sample: Sample) -> Callable[[Covariogram], float]:
    """The restricted log-likelihood of the sample, or of a part of it that is quick to evaluate."""
    if len(sample) > _EXACT_UP_TO:
        sample = in_fixed_order(sample)
        if sample.matrix is not None:
            # Half are one neighbourhood, for the short distances, and half are spread out.
            order = np.argsort(np.round(sample.matrix[0] / sample.extent, 9), kind="stable")
            near, rest = np.split(order, [_EXACT_UP_TO // 2])
            part = sample.take(np.r_[near, np.sort(rest)[: _EXACT_UP_TO // 2]])
            sample = sample if part.is_flat else part
    likelihood = Likelihood(sample, exact_up_to=_EXACT_UP_TO, most_pairs=_MOST_PAIRS)
    distances, unit = likelihood.knots.distances * sample.extent, sample.spread**2

    def score(covariogram: Covariogram) -> float:
        try:
            return likelihood.evaluate(covariogram.covariance(distances) / unit, covariogram.nugget / unit).value
        except np.linalg.LinAlgError:
            return -math.inf

    return score
