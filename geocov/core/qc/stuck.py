"""Sensors that repeat one value while the weather around them changes, and gauges that stay dry in the rain."""

import numpy as np

from ..support.arrays import Array
from .departures import Departures

_SHORTEST = 5
#: How many usual errors the expected value must vary by, as a standard deviation, during a run.
_VARIATION = 0.8
#: A step counts against a dry gauge only if gauges so placed are dry less often than this.
_RARELY = 0.15
#: No single step is stronger evidence than this chance, because one shower can fill several steps.
_LEAST_CHANCE = 0.04
_LEAST_SCORE = 7.0


def stuck_runs(z: Array, departures: Departures) -> list[tuple[int, int, int, float]]:
    """Row, first step, last step and score of each run of equal values that the neighbours contradict."""
    rows, steps = np.nonzero(~np.isnan(departures.expected))
    if not len(rows):
        return []
    values, expected = z[rows, steps], departures.expected[rows, steps]
    starts = np.flatnonzero(np.r_[True, (np.diff(values) != 0) | (np.diff(rows) != 0)])
    lengths = np.diff(np.r_[starts, len(rows)])

    def mean(column: Array) -> Array:
        return np.add.reduceat(column, starts) / lengths

    deviation = np.abs(expected - np.repeat(mean(expected), lengths))
    variation = 1.25 * mean(deviation) / mean(departures.usual[rows, steps])
    # Length counts for more than its square root, because exact repeats are unlikely in themselves.
    score = np.where(variation > _VARIATION, variation * (lengths - 1) ** 0.75, 0)
    for bound in _bounds(values, rows):
        surprise = lengths * mean(_surprise(values == bound, np.abs(expected - bound)))
        score = np.where(values[starts] == bound, np.sqrt(2 * surprise), score)
    return [
        (int(rows[start]), int(steps[start]), int(steps[start + lengths[run] - 1]), float(score[run]))
        for run in np.flatnonzero((lengths >= _SHORTEST) & (score > _LEAST_SCORE))
        for start in [starts[run]]
    ]


def _bounds(values: Array, rows: Array) -> list[float]:
    """Values at which many sound stations rest: no rain, no snow, saturated air."""
    ends = set(np.quantile(values, [0.01, 0.99], method="nearest"))
    stations = len(np.unique(rows))
    return [end for end in ends if len(np.unique(rows[values == end])) >= max(3, 0.2 * stations)]


def _surprise(at_bound: Array, distance: Array) -> Array:
    """Minus the log of how often the network's values are at the bound when expected this far from it."""
    if at_bound.all():
        return np.zeros(len(distance))
    kind = np.searchsorted(np.quantile(distance[~at_bound], [0.1, 0.25, 0.5, 0.75]), distance)
    chance = (np.bincount(kind, at_bound) / np.maximum(np.bincount(kind), 1))[kind]
    return np.where(chance < _RARELY, -np.log(np.maximum(chance, _LEAST_CHANCE)), 0)
