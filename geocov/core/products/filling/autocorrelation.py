"""How errors persist in time, and what those on either side of a gap say about the ones inside it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from ...support.arrays import Array, slices
from .clock import Clock

#: At least this share of the variance is new in each step, which keeps the weights moderate.
_LEAST_WHITE = 0.01
#: The decays' lengths, in steps; and in days, of those in step with the day.
_SCALES, _DAYS = 2.0 ** np.arange(-1, 10), np.array([0.25, 1, 4, 16])
_LONGEST_LAG = 200_000
_PAIRS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class Autocorrelation:
    """A correlation in time that is valid by construction: a sum of decays, some of them in step with the day."""

    clock: Clock
    weights: Array

    @classmethod
    def of(cls, errors: Array, clock: Clock) -> "Autocorrelation":
        """`errors` is (stations, steps), of unit variance, with NaN in gaps."""
        none = cls(clock, np.zeros(_shapes(np.zeros(1), clock.day).shape[1]))
        if clock.ticks is None or len(clock.ticks) < 4:
            return none
        order = np.argsort(clock.ticks)
        ticks, errors = clock.ticks[order], errors.take(order, axis=1)
        seen, errors = 1.0 - np.isnan(errors), np.nan_to_num(errors)
        longest = len(ticks) // 3
        offsets = np.unique(np.r_[np.arange(1, min(longest, 75)), np.geomspace(1, longest, 25)].astype(int))
        rows, squares = [], errors**2
        for offset in offsets:
            lags = ticks[offset:] - ticks[:-offset]
            lag = np.quantile(lags, 0.5, method="lower")
            product, first, second, count = (
                np.einsum("ij,ij->j", later[:, offset:], earlier[:, :-offset]) @ (lags == lag)
                for later, earlier in ((errors, errors), (squares, seen), (seen, squares), (seen, seen))
            )
            if size := np.sqrt(first * second):
                rows.append((lag, product / size, count))
        if not rows:
            return none
        lags, found, counts = np.transpose(rows)
        # Short lags decide the weights, and a correlation counts for what it exceeds its standard error by.
        trust = np.sqrt(counts / lags)
        shapes = np.pad(_shapes(lags, clock.day) * trust[:, None], ((0, 1), (0, 1)))
        # The last column is white noise, and the last row holds the correlation at no lag to one.
        shapes[-1] = firmly = 30 * trust.max()
        weights = nnls(shapes, np.r_[(found - counts**-0.5) * trust, firmly], maxiter=2000)[0][:-1]
        return cls(clock, weights * min(1, (1 - _LEAST_WHITE) / (weights.sum() or 1)))

    def correlation(self, lags: Array) -> Array:
        return self._by_lag.take(np.abs(lags), mode="clip")

    @cached_property
    def _by_lag(self) -> Array:
        """Up to the record's length, or to where the slowest decay has come to nothing."""
        span = 0 if self.clock.ticks is None else np.ptp(self.clock.ticks)
        lags = np.arange(1, min(span, 30 * max(_SCALES[-1], _DAYS[-1] * self.clock.day), _LONGEST_LAG) + 1)
        return np.r_[1, _shapes(lags, self.clock.day) @ self.weights, 0]

    def across_gaps(self, known: Array, wanted: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Stacks of like runs of `wanted` steps: those, the `known` steps around, simple kriging weights and variances.

        The shapes are (runs, steps), (runs, around), (runs, steps, around) and (runs, steps).
        """
        ticks = self.clock.ticks
        if ticks is None or not self.weights.any() or not known.size:
            return
        known, reach = known[np.argsort(ticks[known])], int(np.clip(2 * self.clock.day + 2, 12, 50))
        wanted = wanted[np.argsort(ticks[wanted])]
        after, firsts, lengths = np.unique(
            np.searchsorted(ticks[known], ticks[wanted]), return_index=True, return_counts=True
        )
        starts = np.maximum(after - reach, 0)
        counts = np.minimum(after + reach, len(known)) - starts
        for length, count in set(zip(lengths.tolist(), counts.tolist(), strict=True)):
            alike = np.flatnonzero((lengths == length) & (counts == count))
            for part in slices(len(alike), _PAIRS_AT_ONCE // (count * (count + length))):
                runs = alike[part, None]
                steps, around = wanted[firsts[runs] + np.arange(length)], known[starts[runs] + np.arange(count)]
                outside = ticks[around][..., None]
                across = self.correlation(outside - ticks[steps][:, None])
                weights = np.linalg.solve(self.correlation(outside - outside.swapaxes(1, 2)), across)
                yield steps, around, weights.swapaxes(1, 2), 1 - (weights * across).sum(axis=1)


def _shapes(lags: Array, day: float) -> Array:
    scaled = lags[:, None] / _SCALES
    shapes = [np.exp(-scaled), (1 + scaled[:, :5]) * np.exp(-scaled[:, :5])]
    for order in (1, 2) if day else ():
        decays = np.exp(-lags[:, None] / (day * _DAYS))
        shapes.append(decays * np.cos(2 * np.pi * order * lags / day)[:, None])
    return np.hstack(shapes)
