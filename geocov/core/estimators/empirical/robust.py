"""Estimators built on a robust scale of each lag's differences and sums."""

import math
from collections.abc import Callable

import numpy as np

from ...support import feedback
from ...support.arrays import Array
from .bins import Bins
from .estimate import LagEstimate
from .options import LagOptions
from .order_statistics import ranked_difference, ranked_mean
from .source import Source, sampled_shares

# These make each scale consistent for the standard deviation of Gaussian values.
_QN_FACTOR = 2.2191
_PN_FACTOR = 1.048

Scale = Callable[[Array], float]


def qn_variogram(source: Source, bins: Bins, options: LagOptions) -> LagEstimate:
    """Qn(differences)^2 / 2, after Genton (1998, Mathematical Geology)."""
    return _by_lag(source, bins, options, "variogram", _genton_qn)


def qn_covariance(source: Source, bins: Bins, options: LagOptions) -> LagEstimate:
    """(Qn(sums)^2 - Qn(differences)^2) / 4, after Ma and Genton (2000, Journal of Time Series Analysis)."""
    return _by_lag(source, bins, options, "covariance", _quartile_qn)


def qn_correlation(source: Source, bins: Bins, options: LagOptions) -> LagEstimate:
    """(Qn(sums)^2 - Qn(differences)^2) / (Qn(sums)^2 + Qn(differences)^2), which stays within [-1, 1]."""
    return _by_lag(source, bins, options, "correlation", _quartile_qn)


def pn_covariance(source: Source, bins: Bins, options: LagOptions) -> LagEstimate:
    """(Pn(sums)^2 - Pn(differences)^2) / 4, with the scale of Tarr, Müller and Weber (2012)."""
    return _by_lag(source, bins, options, "covariance", _pn)


def _genton_qn(values: Array) -> float:
    return _QN_FACTOR * ranked_difference(np.sort(values), math.comb(len(values) // 2 + 1, 2))


def _quartile_qn(values: Array) -> float:
    return _QN_FACTOR * ranked_difference(np.sort(values), (math.comb(len(values), 2) + 2) // 4 + 1)


def _pn(values: Array) -> float:
    """The interquartile range of the pairwise means."""
    ordered, count = np.sort(values), math.comb(len(values), 2)
    return _PN_FACTOR * (ranked_mean(ordered, (3 * count + 3) // 4) - ranked_mean(ordered, (count + 3) // 4))


def _by_lag(source: Source, bins: Bins, options: LagOptions, kind: str, scale: Scale) -> LagEstimate:
    sums = source.sums(bins, "product")
    residuals = _median_centred(source.residuals) if options.known_mean is None else source.residuals
    values = np.full(len(bins), np.nan)
    collapsed = 0
    for lag, tails, heads in source.members(bins, residuals, sampled_shares(sums.pairs, options), sums.pairs):
        if len(tails) < 3:  # Two values have one pairwise mean, and so no spread.
            continue
        apart = scale(heads - tails) ** 2
        collapsed += apart <= 1e-24 * float(np.var(heads - tails)) and np.ptp(heads - tails) > 0
        if kind == "variogram":
            values[lag] = apart / 2
            continue
        together = scale(heads + tails) ** 2
        if kind == "covariance":
            values[lag] = (together - apart) / 4
        else:
            values[lag] = (together - apart) / (together + apart) if together + apart else 0.0
    if collapsed:
        feedback.note(
            f"At {feedback.counted(int(collapsed), 'lag')}, so many differences are equal that their robust scale is "
            "zero. For coarsely rounded or mostly constant values, use cressie-hawkins or matheron."
        )
    pooled = residuals[~np.isnan(residuals)]
    if len(pooled) > options.max_pairs and sums.pairs.max() > options.max_pairs:
        pooled = np.random.default_rng(0).choice(pooled, int(options.max_pairs), replace=False)
    return sums.estimate(values, kind, options, scale(pooled) ** 2)


def _median_centred(residuals: Array) -> Array:
    """Outliers shift each replicate's mean by a different amount, which would widen the pooled sums."""
    columns = residuals.reshape(-1, residuals.shape[-1]).T
    return residuals - [0.0 if np.isnan(column).all() else np.nanmedian(column) for column in columns]
