"""Combining each station's steps into totals, means or extremes of longer periods, and those into normals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import listed, note
from .calendars import DAY, month_start
from .completeness import USUAL_SHARE, judge_records
from .gaps import join_records, zero_filled
from .normals import normal_years, to_normals
from .observations import Observations
from .periods import Periods, Timeline, network_share, period_numbers, reduce_steps, spanned_periods, whole_periods
from .steps import Steps

AGGREGATES = ("sum", "mean", "min", "max")
PERIODS = ("hour", "day", "month", "season", "year", "all")
_CELL_METHODS = {"sum": "sum", "mean": "mean", "min": "minimum", "max": "maximum"}
_RATE = re.compile(r"(.+?)(?: ?/ ?| per )(s|sec|h|hr|hour|d|day|month)|(.+?)[ .*]+(s|h|hr|hour|d|day)(?:\^|\*\*)?-1")


@dataclass(frozen=True)
class Aggregation:
    """How to combine each station's steps before the fit. Each field is a Python keyword and a flag.

    aggregate: "sum", "mean", "min" or "max"; the mean if only `per` or `normals` is given.
    per: "hour", "day", "month", "season", "year" or "all"; by default "all", or "month" for normals.
    complete: the least share of a period that a station must have reported; 0.8 by default.
    missing_is_zero: blank cells and absent rows are 0, as in files that list only wet days.
    normals: the years to average each month, season or year over, as "1991-2020", or "all".
    """

    aggregate: str | None = None
    per: str | None = None
    complete: float | None = None
    missing_is_zero: bool = False
    normals: str | None = None

    def __post_init__(self) -> None:
        for name, choices in (("aggregate", AGGREGATES), ("per", PERIODS)):
            if (given := getattr(self, name)) is not None and given not in choices:
                raise GeocovError(f"--{name} cannot be {given!r}. Give one of {', '.join(choices)}.")
        if self.complete is not None:
            if not isinstance(self.complete, int | float | np.number) or not 0 <= self.complete <= 1:
                raise GeocovError(f"--complete cannot be {self.complete!r}. Give a share from 0 to 1, such as 0.9.")
            if not self.combines:
                raise GeocovError("--complete applies to aggregated periods. Give --aggregate too, or leave it out.")
        if self.normals is not None:
            normal_years(self.normals)
            if self.per in ("hour", "day", "all"):
                raise GeocovError(f"--normals cannot be --per {self.per}. Give --per month, season or year.")

    @property
    def combines(self) -> bool:
        return (self.aggregate, self.per, self.normals) != (None, None, None)


def aggregate(observations: Observations, aggregation: Aggregation) -> Observations:
    """One step for each period, or none for "all". Unchanged if `aggregation` asks for nothing."""
    return aggregate_selected(observations, aggregation, None)[0]


def aggregate_selected(
    observations: Observations, aggregation: Aggregation, selected: Sequence[int] | None
) -> tuple[Observations, tuple[int, ...] | None]:
    """Like `aggregate`, given the steps that the user picked. Also gives the periods to map; None means all.

    Picking whole periods leaves the others to learn from. Picking a part of each, such as the October of each year,
    combines that part alone.
    """
    if not aggregation.combines:
        if aggregation.missing_is_zero:
            observations = zero_filled(join_records(observations) if observations.steps else observations)[0]
        return replace(observations, failed=None), None if selected is None else tuple(selected)
    steps, how = observations.steps, aggregation.aggregate or "mean"
    if steps is None:
        raise GeocovError(
            "The data have no time steps to aggregate. Name their time column with --time (not none), "
            "or leave out --aggregate, --per and --normals."
        )
    per = aggregation.per or ("month" if aggregation.normals else "all")
    if aggregation.aggregate is None:
        note(f"Took the mean of each {'record' if per == 'all' else per}. For totals, give --aggregate sum.")
    observations = join_records(observations)
    timeline = Timeline.of(steps, observations.values)
    picked = np.isin(np.arange(len(steps.labels)), range(len(steps.labels)) if selected is None else selected)
    periods, chosen = _periods(steps, timeline, per, picked, aggregation)
    # Rows that were filtered while reading, such as each year's October, leave periods that nobody can complete.
    filtered = selected is not None and bool(picked.all())
    combined = _combine(observations, timeline, periods, how, aggregation, filtered)
    method = _CELL_METHODS[how]
    attributes = combined.attributes | {"cell_methods": f"time: {method}"}
    if periods.labels == ("all",):
        if periods.bounds:
            attributes["time_coverage_start"], attributes["time_coverage_end"] = periods.bounds[0]
        covariates = {name: column.reshape(len(combined)) for name, column in combined.covariates.items()}
        return replace(combined, steps=None, covariates=covariates, attributes=attributes), None
    new_steps = Steps("time", periods.labels, "datetime", steps.calendar, period=per, bounds=periods.bounds)
    combined = replace(combined, steps=new_steps, attributes=attributes)
    if aggregation.normals is not None:
        share = USUAL_SHARE if aggregation.complete is None else aggregation.complete
        combined, chosen = to_normals(combined, periods.numbers, aggregation.normals, share, chosen, method)
    return combined, None if chosen.all() else tuple(np.flatnonzero(chosen).tolist())


def _periods(steps: Steps, timeline: Timeline, per: str, picked: Array, wish: Aggregation) -> tuple[Periods, Array]:
    """The periods, and which of them were picked."""
    numbers = period_numbers(steps, timeline, per)
    partly = np.isin(numbers, numbers[~picked])
    if per == "all" or timeline.moments is None or partly[picked].all():
        periods = spanned_periods(timeline, numbers, per, picked)
        return periods, np.ones(len(periods.labels), dtype=bool)
    periods = whole_periods(timeline, numbers, per, np.ones(len(numbers), dtype=bool), wish.missing_is_zero)
    size, hits = (np.bincount(periods.index, weights, len(periods.labels)) for weights in (None, picked))
    return periods, (2 * hits > size) | picked.all()


def _combine(
    data: Observations, timeline: Timeline, periods: Periods, how: str, wish: Aggregation, filtered: bool
) -> Observations:
    count = len(periods.labels)
    expected = np.maximum(periods.lengths // timeline.own_intervals[:, None], 1)
    if how == "sum" and len(intervals := np.unique(timeline.own_intervals)) > 1:
        note(
            f"Stations report every {listed([f'{interval / 60:g}' for interval in intervals])} minutes. "
            "Each value was taken as the total of its station's interval."
        )
    working = np.zeros((len(data), count), dtype=bool)
    if wish.missing_is_zero:
        data, working = zero_filled(data, periods)
    duration, attributes = _rate_to_amount(data, timeline) if how == "sum" else (None, data.attributes)
    values, counts = reduce_steps(
        data.values if duration is None else data.values * duration, periods.index, count, how
    )
    # Days that no station lists are dry too.
    unlisted = np.maximum(expected - np.bincount(periods.index + 1, minlength=count + 1)[1:], 0) * working
    if unlisted.any():
        assert data.steps is not None
        note(
            f"The data run from {data.steps.labels[0]} to {data.steps.labels[-1]}. Times that no station lists were "
            "taken as 0, up to the ends of the first and the last period."
        )
        filled = np.nan_to_num(values)
        diluted = {"sum": filled, "min": np.minimum(filled, 0), "max": np.maximum(filled, 0)}
        values = np.where(unlisted > 0, diluted.get(how, filled * counts / np.maximum(counts + unlisted, 1)), values)
    share = np.minimum((counts + unlisted) / expected, 1)
    reach = np.maximum(share.max(axis=0), network_share(timeline, periods, np.isfinite(data.values).sum(axis=0) > 0))
    share, kept = judge_records(data, share, reach, periods.labels, how, wish.complete, filtered)
    scale = np.where(kept, 1 / np.where(kept, share, 1) if how == "sum" else 1, np.nan)
    errors = None
    if data.errors is not None:
        squares = np.where(np.isnan(data.values), np.nan, data.errors * (1 if duration is None else duration)) ** 2
        power = {"sum": 1, "mean": -1}.get(how, 0)
        errors = np.sqrt(reduce_steps(squares, periods.index, count, "mean")[0] * np.maximum(counts, 1.0) ** power)
        errors = errors * scale
    covariates = dict(data.covariates)
    for name, column in covariates.items():
        if column.ndim == 2:
            reduced = reduce_steps(column, periods.index, count, "mean" if how == "sum" else how)[0]
            covariates[name] = (
                reduced * (counts + unlisted) / np.where(share > 0, share, 1) if how == "sum" else reduced
            )
    return replace(
        data, values=values * scale, errors=errors, failed=None, covariates=covariates, attributes=attributes
    )


def _rate_to_amount(data: Observations, timeline: Timeline) -> tuple[Array | None, dict[str, Any]]:
    """For a rate such as mm/day: how long each value lasts in the rate's unit of time, and the total's attributes."""
    rate = _RATE.fullmatch(data.units.strip())
    if rate is None or timeline.moments is None:
        return None, data.attributes
    amount, unit = rate[1] or rate[3], rate[2] or rate[4]
    attributes = {name: text for name, text in data.attributes.items() if name != "standard_name"} | {"units": amount}
    if unit == "month":
        return None, attributes if timeline.monthly and timeline.interval == 1 else data.attributes
    seconds = timeline.own_intervals[:, None]
    if timeline.monthly:
        start, end = (month_start(timeline.ticks + n, timeline.moments.calendar) for n in (0, timeline.interval))
        seconds = (end - start)[None, :]
    duration = seconds / {"s": 1, "h": 3600, "d": DAY}[unit[0]]
    if (duration == 1).all():
        return None, attributes
    note(f"'{data.name}' is a rate in {data.units}, so each value was multiplied by its duration to total {amount}.")
    return duration, attributes
