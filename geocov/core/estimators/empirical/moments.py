"""Estimators that average a term over each lag's pairs."""

import numpy as np

from .bins import Bins
from .estimate import LagEstimate
from .gridded import Gridded
from .options import LagOptions
from .source import Source, ratio, sampled_shares


def matheron(source: Source, bins: Bins, options: LagOptions) -> LagEstimate:
    """Half the mean squared difference."""
    sums = source.sums(bins, "square")
    return sums.estimate(sums.means / 2, "variogram", options, source.variance)


def classical(source: Source, bins: Bins, options: LagOptions) -> LagEstimate:
    """The mean product of residuals. On a lattice with a known mean, this is Guyon's unbiased estimator."""
    sums = source.sums(bins, "product")
    return sums.estimate(sums.means, "covariance", options, source.variance)


def cressie_hawkins(source: Source, bins: Bins, options: LagOptions) -> LagEstimate:
    """mean(|difference|^(1/2))^4 / (2 (0.457 + 0.494 / pairs)), after Cressie and Hawkins (1980)."""
    if isinstance(source, Gridded):
        sums = source.sums(bins, "product")
        roots, used = np.zeros((2, len(bins)))
        shares = sampled_shares(sums.pairs, options)
        for lag, tails, heads in source.members(bins, source.residuals, shares, sums.pairs):
            roots[lag], used[lag] = np.sqrt(np.abs(heads - tails)).sum(), len(tails)
    else:
        sums = source.sums(bins, "root")
        roots, used = sums.terms, sums.pairs
    values = ratio(roots, used) ** 4 / (2 * (0.457 + 0.494 / np.maximum(used, 1)))
    return sums.estimate(values, "variogram", options, source.variance)
