"""Scaling the steps of each period so that they add up to the map of its totals."""

from collections.abc import Callable

import numpy as np

from ...data.calendars import HOUR
from ...data.observations import Observations
from ...support.arrays import Array, slices
from ...support.narrowing import required

PERIODS = ("month", "year")
_STEPS_AT_ONCE = 32

#: Given steps, the prediction as (steps, 1, places).
Predict = Callable[[Array], Array]


def periods_of_steps(data: Observations, totals: Observations) -> Array:
    """For each step, the period that it is part of, or -1 unless steps with data make up the whole of that period."""
    steps, periods = required(data.steps).intervals(data.values), required(totals.steps).intervals()
    if steps is None or periods is None:
        return np.full(len(required(data.steps).labels), -1)
    index = np.where(np.isfinite(data.values).any(axis=0), periods.holding(steps.moment), -1)
    covered = np.bincount(index + 1, steps.lengths, len(periods) + 1)[1:]
    whole = (np.abs(covered - periods.lengths) <= HOUR) & np.isfinite(totals.values).any(axis=0)
    return np.where((index >= 0) & whole[index], index, -1)


def period_factor(period: int, periods: Array, of_steps: Predict, of_totals: Predict) -> Array:
    """(1, places): the period's total over the sum of its steps, or 1 where there is nothing to scale."""
    steps, total = np.flatnonzero(periods == period), of_totals(np.array([period]))[0]
    summed = np.sum([of_steps(steps[part]).sum(axis=0) for part in slices(len(steps), _STEPS_AT_ONCE)], axis=0)
    return np.divide(total, summed, out=np.ones(total.shape), where=(summed > 0) & np.isfinite(total))
