"""Order statistics of all pairwise differences or means, without forming them."""

import numpy as np

from ...support import feedback
from ...support.arrays import Array

_PROBES = 50_000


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
