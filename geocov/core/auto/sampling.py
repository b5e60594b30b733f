"""The steps that stand for a long record, where parameters are learned and errors are measured."""

import numpy as np

from ..support.arrays import Array, sampled_indices

#: More values than this, in more steps than that, hardly change a parameter.
ENOUGH_VALUES, _ENOUGH_STEPS = 100_000, 48


def sampled_steps(values: Array) -> Array:
    """Every step of a small (stations, steps) table. Of a large one, enough of those that have values."""
    if values.size <= ENOUGH_VALUES or values.shape[1] <= _ENOUGH_STEPS:
        return np.arange(values.shape[1])
    counts = np.isfinite(values).sum(axis=0)
    used = np.flatnonzero(counts)
    if not len(used):
        return np.arange(values.shape[1])
    return used[sampled_indices(len(used), max(int(ENOUGH_VALUES / counts[used].mean()), _ENOUGH_STEPS))]
