"""A file of normals, with a layer for each step of the data."""

from dataclasses import dataclass, replace

import numpy as np

from ..auto.covariates import Rasters
from ..auto.preparing import Prepared
from ..data.amounts import rate_factors
from ..data.calendars import DAY, month_start
from ..data.intervals import Intervals
from ..data.names import key
from ..data.timing import steps_of
from ..data.units import conversion
from ..data.vocabulary import MONTHS
from ..geometry.grid import Window
from ..geometry.raster import Raster
from ..geometry.raster_stack import WHOLE, RasterStack, WindowReader, read_window
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import note
from ..support.narrowing import required
from .matching import matched
from .point_covariates import AtPoints, mapped

_NAME = "the normals"
_SHORTEST_MONTH = 27 * DAY


def normals_for_steps(normals: Raster | RasterStack, raw: Prepared, rasters: Rasters) -> Raster | RasterStack:
    """Longer steps take the mean or the sum of their months. Shorter ones take their share, or lie between two."""
    data = raw.observations
    steps = None if data.steps is None else data.steps.intervals(data.values)
    layers = normals
    if isinstance(normals, Raster):
        if steps is not None and steps.length < 300 * DAY and len(np.unique(steps.local_moments.months % 12)) > 1:
            note("The --reference has one layer, which is taken as the normal of every month. Give one for each.")
    elif (months := _months(normals)) is None and len(normals.times) in (365, 366) and steps is not None:
        layers = _weighted(normals, raw, _by_day(steps, len(normals.times), _is_total(raw, normals)))
    elif months is not None and steps is not None and steps.length < _SHORTEST_MONTH:
        layers = _weighted(normals, raw, _within_months(steps, months, _is_total(raw, normals)))
    else:
        if months is not None:
            normals = replace(normals, times=tuple(str(month + 1) for month in months), period="month", bounds=())
        elif steps is not None and _is_total(raw, normals) and normals.period and normals.period != steps.unit:
            raise GeocovError(f"The normals are totals of each {normals.period}. Give --per {normals.period} too.")
        layers = matched(normals, _NAME, data, None)
    return mapped(normals, layers, _NAME, data, rasters) if isinstance(normals, AtPoints) else layers


def in_data_units(normals: Array, units: str, raw: Prepared) -> Array:
    """`normals` are (stations, steps). A rate may stand for a total, and a total for a rate."""
    data = raw.observations
    steps = None if data.steps is None else data.steps.intervals(data.values)
    (own, stated), (factor, wanted) = (
        (None if steps is None else rate_factors(one, steps)) or (1.0, one) for one in (units, data.units)
    )
    if (change := conversion(units, data.units)) is not None and bool(units) == bool(data.units):
        own = factor = 1.0
    elif (change := conversion(stated, wanted)) is None:
        raise GeocovError(
            f"The --reference is in {units}, and {data.name} in {data.units}. Give normals of {data.name}."
        )
    if not change.is_identity:
        note(f"Converted the normals from {units} to {data.units}.")
    return change(normals * own) / factor


def _is_total(raw: Prepared, normals: RasterStack) -> bool:
    data = raw.observations
    adds_up = raw.variable.quantity == "precipitation" or "time: sum" in str(data.attributes.get("cell_methods"))
    return adds_up and rate_factors(normals.units, Intervals.between(np.array([DAY]), np.array([2 * DAY]))) is None


def _months(stack: RasterStack) -> Array | None:
    """The month of each layer, from 0, if they are monthly normals: named, numbered, or dated in any year."""
    labels, dated = stack.times, steps_of(stack).intervals()
    if all(key(label) in MONTHS for label in labels):
        months = np.array([MONTHS[key(label)] for label in labels]) - 1
    elif dated is not None:
        months = dated.local_moments.months % 12 if dated.unit == "month" else np.zeros(2)
    elif all(map(str.isdecimal, labels)) and (stack.period == "month" or (not stack.period and len(labels) == 12)):
        months = np.array(list(map(int, labels)))
        months -= 1 if stack.period else months.min()
    else:
        return None
    if dated is not None and len(np.unique(dated.local_moments.months // 12)) > 2:
        raise GeocovError("The --reference has layers for many years. Give their normals, as --normals makes them.")
    return months if len(set(months)) == len(months) and months.max() < 12 else None


def _within_months(steps: Intervals, months: Array, is_total: bool) -> Array:
    """(steps, layers): what each layer counts for in a step that is shorter than a month. NaN without its month."""
    month, rows = steps.local_moments.months, np.arange(len(steps))
    start, end = (month_start(month + later, steps.calendar) for later in (0, 1))
    weights = np.zeros((len(steps), 12))
    weights[rows, month % 12] = steps.lengths / (end - start) if is_total else 1
    if len(months) == 12 and not is_total:
        # Straight lines between the months' middles, through the values that keep each month's mean.
        past_middle = (steps.local_moments.seconds - start) / (end - start) - 0.5
        weights[rows, month % 12] = 1 - np.abs(past_middle)
        weights[rows, (month + np.where(past_middle < 0, -1, 1)) % 12] = np.abs(past_middle)
        means = 0.75 * np.eye(12) + 0.125 * (np.roll(np.eye(12), 1, axis=0) + np.roll(np.eye(12), -1, axis=0))
        weights = weights @ np.linalg.inv(means)
    return np.where(np.isin(month % 12, months)[:, None], weights[:, months], np.nan)


def _by_day(steps: Intervals, count: int, is_total: bool) -> Array:
    """(steps, layers), for a layer for each day of the year."""
    days, source = steps.cut(steps.zone.utc(np.arange(steps.start.min() // DAY, steps.end.max() // DAY + 2) * DAY), 0)
    moments = days.local_moments
    day = (moments.seconds - month_start(moments.months - moments.months % 12, steps.calendar)) // DAY
    weights = np.zeros((len(steps), count))
    np.add.at(weights, (source, np.minimum(day, count - 1)), days.lengths / DAY)
    return weights if is_total else weights / weights.sum(axis=1, keepdims=True)


def _weighted(normals: RasterStack, raw: Prepared, weights: Array) -> RasterStack:
    steps = required(raw.observations.steps)
    return replace(normals, times=steps.labels, read=_Weighted(normals, weights), bounds=(), period="")


@dataclass(frozen=True, eq=False)
class _Weighted(WindowReader):
    stack: RasterStack
    weights: Array

    def __call__(self, indices: Array, window: Window = WHOLE) -> Array:
        weights = self.weights[indices]
        used = np.flatnonzero((weights != 0).any(axis=0))
        return np.tensordot(weights[:, used], read_window(self.stack.read, used, window), 1)
