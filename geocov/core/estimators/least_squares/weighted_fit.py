"""Weighted least squares of valid basis functions through a lag estimate, with no negative coefficient."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ...support.arrays import Array
from ...support.feedback import checkpoint
from .pooled_lags import Lags

WEIGHTINGS = ("cressie", "pairs", "equal")
_REWEIGHTINGS = 4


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
