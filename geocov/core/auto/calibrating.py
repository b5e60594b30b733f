"""Learning the size and the shape of a model's errors from those that it makes at held-out stations."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial import cKDTree

from ..gp.calibration import Calibration, LocalVariance, StepVariance
from ..gp.errors import ErrorDistribution
from ..gp.posterior import Posterior
from ..support.arrays import Array, spread_indices

_NEIGHBOURS = 48
#: The stationary model counts as this many stations, or values of a step, with a squared error of one.
_PRIOR_STATIONS, _PRIOR_VALUES = 5, 10
#: In the log score of held-out values.
_WORTHWHILE_GAIN = 2.0
_LARGEST_SQUARED_ERROR = 25.0
#: The share of the errors that is wider than the rest, and the mean and standard deviation of the prior on the log of
#: how many times wider. At the mean, the quantiles are near those of Student's t with 5 degrees of freedom.
_WIDE_SHARE, _LOG_RATIO_PRIOR = 0.1, (1.0, 0.15)
_MOST_ERRORS, _LARGEST_ERROR = 30_000, 7.0
_PATCHES, _PATCH = 8, 60


def variance_factors(posterior: Posterior, training: Array, insist: bool) -> Calibration:
    """Those by step and by place that raise the log score of the `training` values, or both with `insist`."""
    squared = np.where(training & np.isfinite(posterior.squared_errors), posterior.squared_errors, np.nan)
    known, capped = ~np.isnan(squared), np.minimum(squared, _LARGEST_SQUARED_ERROR)
    by_step = StepVariance.of(squared, _PRIOR_VALUES, _LARGEST_SQUARED_ERROR)
    steps: StepVariance | None = None
    # The steps of censored data have their variances already, by likelihood.
    several = len(by_step.factors) > 1 and not posterior.is_censored
    if several and (insist or _gain(capped[known], by_step.left_out(squared)[known]) > _WORTHWHILE_GAIN):
        steps, capped = by_step, capped / by_step.factors
    by_station = np.where(known.any(axis=1), np.nansum(capped, axis=1) / np.maximum(known.sum(axis=1), 1), 1)
    local = LocalVariance(posterior.stations.points, by_station, _NEIGHBOURS, _PRIOR_STATIONS)
    return Calibration(local if insist or _gain(by_station, local.left_out()) > _WORTHWHILE_GAIN else None, steps)


def _gain(squared: Array, factor: Array) -> float:
    return 0.5 * float((squared - squared / factor - np.log(factor)).sum())


def likeliest_errors(calibration: Calibration, posterior: Posterior, judged: Array) -> ErrorDistribution:
    """The likeliest contaminated normal for the leave-one-out errors at the `judged` stations, (n, 1).

    Suspects that stay in the map count too, as a real downpour is one. No error counts as larger than a fixed size.
    """
    (mean, variance), (z, censoring) = posterior.kriged_left_out(), posterior.observed
    variance = variance * calibration.left_out_factor(posterior.squared_errors)
    used = np.flatnonzero(judged & np.isfinite(z + mean) & (variance > 0))
    used = used[spread_indices(len(used), _MOST_ERRORS)]
    errors, censoring = (z - mean).flat[used] / np.sqrt(variance.flat[used]), censoring.flat[used]
    errors = np.clip(errors, -_LARGEST_ERROR, _LARGEST_ERROR)
    exact, beyond = errors[censoring == 0], -censoring[censoring != 0] * errors[censoring != 0]

    def cost(log_ratio: float) -> float:
        shape, (centre, spread) = ErrorDistribution.contaminated(_WIDE_SHARE, np.exp(log_ratio)), _LOG_RATIO_PRIOR
        return ((log_ratio - centre) / spread) ** 2 / 2 - float(
            shape.log_pdf(exact).sum() + shape.log_cdf(beyond).sum()
        )

    best = minimize_scalar(cost, bounds=(0, 1.6), method="bounded", options={"xatol": 0.01})
    return ErrorDistribution.contaminated(_WIDE_SHARE, float(np.exp(best.x)))


def patches(points: Array, order: Array) -> Array:
    """The rows of a few compact patches, which stand for a network that is too large to cross-validate."""
    centres = points[order[spread_indices(len(order), _PATCHES + 2)[1:-1]]]
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    return np.unique(tree.query(centres, _PATCH)[1])
