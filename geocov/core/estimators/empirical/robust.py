"""Estimators built on a robust scale of each lag's differences and sums, and the order statistics behind them."""

import math
from collections.abc import Callable

import numpy as np

from ...support import feedback
from ...support.arrays import Array
from .bins import Bins
from .estimate import LagEstimate
from .options import LagOptions
from .source import Source, sampled_shares

_PROBES = 50_000
# These make each scale consistent for the standard deviation of Gaussian values.
_QN_FACTOR = 2.2191
_PN_FACTOR = 1.048

Scale = Callable[[Array], float]


def ranked_difference(ordered: Array, rank: int) -> float:
    """The `rank`-th smallest, counting from one, of ordered[j] - ordered[i] for i < j."""
    return _ranked_sum(-ordered, ordered, rank)


def ranked_mean(ordered: Array, rank: int) -> float:
    """The `rank`-th smallest, counting from one, of (ordered[i] + ordered[j]) / 2 for i < j."""
    return _ranked_sum(ordered, ordered, rank) / 2


def _ranked_sum(first: Array, second: Array, rank: int) -> float:
    """Select among first[i] + second[j], i < j, for increasing `second`, in expected O(n log n) time and O(n) memory.

    Row i keeps its candidates in the columns [start, stop). Each round brackets the answer between two quantiles of
    a random sample of the candidates. Chance decides only the number of rounds: the result is exact.
    """
    generator = np.random.default_rng(0)
    start, stop = np.arange(1, len(first) + 1), np.full(len(first), len(first))
    probes = min(_PROBES, 4 * len(first))
    stalled = False
    while True:
        feedback.checkpoint()
        open_rows = start < stop
        first, start, stop = first[open_rows], start[open_rows], stop[open_rows]
        ends = np.cumsum(stop - start, dtype=np.int64)
        total = int(ends[-1])
        few = total <= max(4 * len(second), 2000)
        numbers = np.arange(total) if few else np.sort(generator.integers(total, size=probes, dtype=np.int64))
        rows = np.searchsorted(ends, numbers, side="right")
        sums = first[rows] + second[stop[rows] - (ends[rows] - numbers)]
        if few:
            return float(np.partition(sums, rank - 1)[rank - 1])
        # Heavy ties can leave every candidate inside the bracket; a single pivot always removes some.
        margin = 0 if stalled else 1.5 * np.sqrt(probes)
        middle = rank / total * probes
        low, high = np.sort(sums)[np.clip([middle - margin, middle + margin], 0, probes - 1).astype(int)]
        from_low = _first_above(first, second, start, stop, np.nextafter(low, -np.inf))
        past_high = _first_above(first, second, from_low, stop, high)
        below, through = (int((cut - start).sum(dtype=np.int64)) for cut in (from_low, past_high))
        stalled = through - below > total / 2
        if rank <= below:
            stop = from_low
        elif rank > through:
            start, rank = past_high, rank - through
        elif low == high:
            return float(low)
        else:
            start, stop, rank = from_low, past_high, rank - below


def _first_above(first: Array, second: Array, start: Array, stop: Array, limit: float) -> Array:
    """For each row, the first column in [start, stop] whose sum exceeds `limit`."""
    guess = np.clip(np.searchsorted(second, limit - first, side="right"), start, stop)
    # limit - first rounds differently from the sum, so check each guess and bisect the rows where it is off.
    late = (guess > start) & (first + second[guess - 1] > limit)
    early = (guess < stop) & (first + second[np.minimum(guess, len(second) - 1)] <= limit)
    rows = np.flatnonzero(late | early)
    low, high = start[rows], stop[rows]
    while len(rows):
        middle = (low + high) // 2
        above = first[rows] + second[middle] > limit
        low, high = np.where(above, low, middle + 1), np.where(above, middle, high)
        guess[rows] = low
        unsettled = low < high
        rows, low, high = rows[unsettled], low[unsettled], high[unsettled]
    return guess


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
