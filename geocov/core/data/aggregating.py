"""Combining each station's steps into totals, means or extremes of longer periods, and those into normals."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..support.arrays import Array, slices
from ..support.errors import GeocovError
from ..support.feedback import counted, listed, note
from ..support.narrowing import required
from .amounts import from_common_starts, from_running_totals, note_running_totals, rate_factors, stated_units
from .calendars import DAY, HOUR, LENGTHS, Moments, usual_length
from .completeness import Records, scaling_errors
from .gaps import join_records, spread_long_totals, with_columns, without_long_totals, zero_filled
from .intervals import LONGEST_DAY, MONTHLY, Intervals
from .names import key
from .normals import PARTS_OF_A_YEAR, normal_years, to_normals
from .observations import Observations
from .periods import find_periods, reduce_steps
from .steps import DAYS, Steps
from .vocabulary import MONTHS

AGGREGATES = ("sum", "mean", "min", "max")
PERIODS = (*LENGTHS, "all")
CELL_METHODS = {"sum": "sum", "mean": "mean", "min": "minimum", "max": "maximum"}
#: The attribute from which a stack is aggregated alike: "how", "complete", the "intervals" covered and their "zone".
#: Its "own_errors" tells whether the values had errors before they were aggregated.
AGGREGATION = "geocov_aggregation"


@dataclass(frozen=True)
class Aggregation:
    """How to combine each station's steps before the fit. Each field is a Python keyword and a flag.

    aggregate: "sum", "mean", "min" or "max"; the mean if only `per` or `normals` is given.
    per: one of `PERIODS`, or hours such as "3h"; by default "all", or "month" for normals.
    complete: the least share of a period that a station must have reported, in place of the WMO's rules.
    missing_is_zero: blank cells and absent rows are 0, as in files that list only wet days.
    normals: the years to average each month, season or year over, as "1991-2020", or "all".
    """

    aggregate: str | None = None
    per: str | None = None
    complete: float | None = None
    missing_is_zero: bool = False
    normals: str | None = None

    def __post_init__(self) -> None:
        if self.aggregate not in (None, *AGGREGATES):
            raise GeocovError(f"--aggregate cannot be {self.aggregate!r}. Give one of {', '.join(AGGREGATES)}.")
        if hours := re.fullmatch(r"0*([1-9]\d{0,3}) ?(h|hours?)", str(self.per).lower()):
            object.__setattr__(self, "per", {"1": "hour", "24": "day"}.get(hours[1], f"{hours[1]}h"))
        elif self.per not in (None, *PERIODS):
            raise GeocovError(f"--per cannot be {self.per!r}. Give one of {', '.join(PERIODS)}, or hours such as 3h.")
        if self.complete is not None:
            if not isinstance(self.complete, int | float | np.number) or not 0 <= self.complete <= 1:
                raise GeocovError(f"--complete cannot be {self.complete!r}. Give a share from 0 to 1, such as 0.9.")
            if not self.combines:
                raise GeocovError("--complete applies to aggregated periods. Give --aggregate too, or leave it out.")
        if self.normals is not None:
            normal_years(self.normals)
            if self.per not in (None, *PARTS_OF_A_YEAR):
                raise GeocovError(f"--normals cannot be --per {self.per}. Choose from {', '.join(PARTS_OF_A_YEAR)}.")

    @property
    def combines(self) -> bool:
        return (self.aggregate, self.per, self.normals) != (None, None, None)


def aggregate(observations: Observations, aggregation: Aggregation) -> Observations:
    """One step for each period, or none for "all"."""
    return aggregate_selected(observations, aggregation, None)[0]


def aggregate_selected(
    data: Observations, wish: Aggregation, selected: Sequence[int] | None
) -> tuple[Observations, tuple[int, ...] | None]:
    """Like `aggregate`, given the steps that the user picked. Also gives the periods to map; None means all."""
    if wish.combines or wish.missing_is_zero or (data.steps is not None and data.steps.cumulative):
        data = data.uncensored("In totals and means")
    if not wish.combines:
        return _step_by_step(data, wish), None if selected is None else tuple(selected)
    if data.steps is None:
        raise GeocovError(
            "The data have no time steps to aggregate. Name their time column with --time (not none), "
            "or leave out --aggregate, --per and --normals."
        )
    how, per = wish.aggregate or "mean", wish.per or ("month" if wish.normals else "all")
    if wish.aggregate is None:
        note(f"Took the mean of each {'record' if per == 'all' else per}. For totals, give --aggregate sum.")
    picked = None if selected is None else np.isin(np.arange(len(data.steps.labels)), selected)
    is_cumulative = data.steps.cumulative
    data = _as_amounts(join_records(data), is_summed=how == "sum")
    steps, known = required(data.steps), np.flatnonzero(np.isfinite(data.values).any(axis=0))
    if is_cumulative and len(known) and not wish.missing_is_zero and (picked is None or picked[known].any()):
        # A first reading, which gives no amount, is no reason to map the period before.
        steps, picked = steps.take(known), None if picked is None else picked[known]
        data = replace(with_columns(data, known), steps=steps)
    intervals = steps.intervals(data.values)
    is_dated = intervals is not None
    if intervals is None:
        intervals, per = _undated(steps, per), "all"
    # Rows that were filtered while reading, such as each year's October, leave periods that nobody can complete.
    filtered = picked is not None and bool(picked.all())
    records, apportioning = _records(data, intervals, picked, per, how, wish.missing_is_zero)
    combined, covered = _combine(records, apportioning, how, wish.complete, filtered)
    periods, attributes = records.periods, _described(data.attributes, how, intervals, per)
    if is_dated:
        stretches = [list(pair) for pair in covered.bounds()]
        complete = None if wish.complete is None else float(wish.complete)
        attributes[AGGREGATION] = {
            "how": how,
            "complete": complete,
            "intervals": stretches,
            "zone": list(map(list, steps.zone)),
        }
        attributes[AGGREGATION]["own_errors"] = data.errors is not None
    if periods.kind is None:
        attributes |= time_coverage(periods.spans.bounds(explicit=True)[0], steps.calendar) if is_dated else {}
        covariates = {name: column.reshape(len(combined)) for name, column in combined.covariates.items()}
        return replace(combined, steps=None, covariates=covariates, attributes=attributes), None
    bounds, chosen = periods.spans.bounds(periods.is_hourly), periods.chosen
    new_steps = Steps("time", periods.labels, "datetime", steps.calendar, {}, per, bounds, steps.zone)
    new_steps = replace(new_steps, day_start=steps.day_start, year_start=periods.kind.year_start)
    combined = replace(combined, steps=new_steps, attributes=attributes)
    if wish.normals is not None:
        combined, chosen = to_normals(combined, periods.numbers, wish.normals, wish.complete, chosen, CELL_METHODS[how])
        if combined.steps is not None and per == "year":
            span = time_coverage(combined.steps.bounds[0], steps.calendar)
            covariates = {name: column.reshape(len(combined)) for name, column in combined.covariates.items()}
            combined = replace(combined, steps=None, covariates=covariates, attributes=combined.attributes | span)
    return combined, None if chosen.all() else tuple(np.flatnonzero(chosen).tolist())


def estimate_errors(data: Observations) -> Array:
    """The error of each total that was scaled up or divided, and 0 for the others.

    Among totals of values that had errors of their own these cannot be told apart, and all are 0.
    """
    if data.errors is None or data.attributes.get(AGGREGATION, {}).get("own_errors", True):
        return np.zeros(data.values.shape)
    errors = np.nan_to_num(data.errors) * np.isfinite(data.values)
    # Merging stations leaves exact values a trace of an error.
    return errors * (errors > 1e-5 * errors.max())


def time_coverage(bounds: tuple[str, str], calendar: str | None) -> dict[str, str]:
    """The attributes that date a single period."""
    span = {"time_coverage_start": bounds[0], "time_coverage_end": bounds[1]}
    return span | ({"time_coverage_calendar": calendar} if calendar else {})


def _step_by_step(data: Observations, wish: Aggregation) -> Observations:
    if data.steps is not None and (wish.missing_is_zero or data.steps.cumulative):
        data = _as_amounts(join_records(data), is_summed=False)
    data = without_long_totals(data, "Give --aggregate sum with a longer period to count them.")
    if wish.missing_is_zero:
        data = zero_filled(data)[0]
    if data.steps is None:
        return replace(data, failed=None)
    if data.steps.has_clock and data.footprint is None:
        _note_reading_hours(data)
    return replace(data, steps=data.steps.with_bounds(data.values), failed=None)


def _note_reading_hours(data: Observations) -> None:
    steps = required(data.steps)
    intervals = steps.intervals(data.values)
    if intervals is None or intervals.length != DAY or steps.stamps is None:
        return
    stamps = intervals.zone.local(steps.stamps)
    if len(np.unique(stamps // DAY)) < len(stamps) and (np.isfinite(data.values).mean(axis=0) < 0.95).all():
        hours = sorted({label[11:16] for label in steps.labels})
        note(
            f"Stations report once a day, at different times ({listed(hours, 4)}), and each time is a step of its own. "
            "For one map a day from all of them, give --per day."
        )


def _as_amounts(data: Observations, is_summed: bool) -> Observations:
    """Running totals as the amount of each step and, for a sum, rates too."""
    steps = required(data.steps)
    is_cumulative = steps.cumulative
    if not (is_summed or is_cumulative):
        return data
    intervals, units = steps.intervals(data.values), stated_units(data.attributes)
    rate = None if intervals is None or is_cumulative else rate_factors(units, intervals)
    if rate is not None:
        factor, amount = rate
        attributes = {name: text for name, text in data.attributes.items() if name != "standard_name"}
        errors = None if data.errors is None else data.errors * factor
        data = replace(data, values=data.values * factor, errors=errors, attributes=attributes | {"units": amount})
        if (factor != 1).any():
            note(f"'{data.name}' is a rate in {units}, so each value was multiplied by its duration to total {amount}.")
    if intervals is not None and steps.bounds:
        if (amounts := from_common_starts(data, intervals)) is not None:
            return amounts
        if not is_cumulative:
            _refuse_overlaps(data, intervals)
    if is_cumulative:
        return from_running_totals(data)
    if rate is None:
        note_running_totals(data)
    return data


def _refuse_overlaps(data: Observations, steps: Intervals) -> None:
    order = np.argsort(steps.start, kind="stable")
    start, end = steps.start[order] + steps.lengths[order] // 20, steps.end[order]
    for rows in slices(len(data) if (start[1:] < end[:-1]).any() else 0, 2_000_000 // len(order)):
        present = np.isfinite(data.values[rows][:, order])
        reached = np.maximum.accumulate(np.where(present, end, 0), axis=1)
        if (clashes := np.flatnonzero((present[:, 1:] & (start[1:] < reached[:, :-1])).any(axis=0))).size:
            first, second = (" to ".join(required(data.steps).bounds[order[clashes[0] + one]]) for one in (0, 1))
            raise GeocovError(
                f"The steps of '{data.name}' overlap, as {first} and {second} do, so a sum would count some time "
                "twice. Keep steps that follow one another. If the bounds are wrong, give --stamp start or --stamp end."
            )


def _undated(steps: Steps, per: str) -> Intervals:
    """Stand-ins for steps without dates, one after another."""
    months = {MONTHS.get(key(label)) for label in steps.labels} if steps.kind == "text" else {None}
    if per != "all" and not (per == "year" and len(months - {None}) == 12):
        raise GeocovError(
            f"--per {per} needs dates, and the steps of '{steps.name}' are {listed(steps.labels, 3)}. "
            "Leave out --per to combine them all, or name the date's columns, as in --time 'year+month+day'."
        )
    unit = "year" if None in months else "month"
    edges = Moments.starts(np.arange(len(steps.labels) + 1) + 12, unit, None).seconds
    return Intervals.between(edges[:-1], edges[1:], unit=unit)


def _records(
    data: Observations, steps: Intervals, picked: Array | None, per: str, how: str, missing_is_zero: bool
) -> tuple[Records, Array | None]:
    """Each value within one period. Also the errors of totals that were divided between periods, if any were.

    A part f of a total T has the standard error T √(f (1 − f)).
    """
    periods = find_periods(required(data.steps), steps, per, picked, missing_is_zero)
    working = np.zeros((len(data), len(periods)), dtype=bool)
    if how != "sum":
        data = without_long_totals(data, "Only --aggregate sum counts them.")
    elif per != "all":
        data = without_long_totals(data, "Give a longer --per to count them.", longer_than=usual_length(per))
    if missing_is_zero:
        data, working = zero_filled(data, periods, np.where(periods.used, periods.of(steps), -1))
    used, errors = periods.used, None
    if DAYS in data.covariates:
        data, steps, used, errors = spread_long_totals(data, steps, periods)
    if steps.lengths.max() > LONGEST_DAY and steps.unit not in MONTHLY:
        # A week that lies in two months gives each its part.
        pieces, source = steps.cut(np.unique(np.r_[periods.wanted.start, periods.wanted.end]), LONGEST_DAY)
        part = pieces.lengths / steps.lengths[source] if how == "sum" else np.ones(len(source))
        data = with_columns(data, source, part)
        if (part < 1).any():
            note(f"Divided the {counted(len(set(source[part < 1])), 'step')} that lie in two periods by their days.")
            divided = np.abs(data.values) * np.sqrt((1 - part) / part)
            errors = np.sqrt(np.nan_to_num(reduce_steps(divided**2, periods.of(pieces), len(periods), "sum")[0]))
        steps, used = pieces, used[source]
    return Records(data, steps, periods, np.where(used, periods.of(steps), -1), working), errors


def _combine(
    records: Records, apportioning: Array | None, how: str, complete: float | None, filtered: bool
) -> tuple[Observations, Intervals]:
    """The value of each period, and the time that they are of."""
    data, steps, periods, index = records.data, records.steps, records.periods, records.index
    count, coverage = len(periods), records.coverage()
    if how == "sum" and steps.by_station is not None and len(lengths := np.unique(steps.by_station)) > 1:
        note(
            f"Stations report every {listed([f'{length / 60:g}' for length in lengths])} minutes. "
            "Each value was taken as the total of its station's interval."
        )
    values, counts = _reduced(data.values, steps, index, count, how)
    if (unlisted := coverage.unlisted > 0).any():
        labels = required(data.steps).labels
        note(
            f"The data run from {labels[0]} to {labels[-1]}. Times that no station lists were "
            "taken as 0, up to the ends of the first and the last period."
        )
        filled = np.nan_to_num(values)
        diluted = {"sum": filled, "min": np.minimum(filled, 0), "max": np.maximum(filled, 0)}
        listed_part = 1 - coverage.unlisted / np.maximum(coverage.share, 1e-9)
        values = np.where(unlisted, diluted.get(how, filled * listed_part), values)
    share, kept, is_sample = records.judge(coverage, how, complete, filtered)
    scale = np.where(kept, 1 / np.where(kept, share, 1) if how == "sum" else 1, np.nan)
    errors = None
    if data.errors is not None:
        squares = np.where(np.isnan(data.values), np.nan, data.errors) ** 2
        power = {"sum": 1, "mean": -1}.get(how, 0)
        errors = np.sqrt(reduce_steps(squares, index, count, "mean")[0] * np.maximum(counts, 1.0) ** power) * scale
    scaling = scaling_errors(data.values, index, share) if (scale > 1).any() else None
    for added in (scaling, apportioning):
        if added is not None and (added[kept] > 0).any():
            errors = added if errors is None else np.where(added > 0, np.hypot(np.nan_to_num(errors), added), errors)
    covariates = dict(data.covariates)
    for name, column in covariates.items():
        if column.ndim == 2:
            covariates[name] = reduce_steps(column, index, count, "mean" if how == "sum" else how)[0]
            if how == "sum":
                covariates[name] *= coverage.expected * (coverage.network if is_sample else 1)
    # What completeness has removed is not blank, and so is never taken for dry.
    combined = replace(data, values=values * scale, errors=errors, failed=(share > 0) & ~kept, covariates=covariates)
    reported = (index >= 0) & np.isfinite(data.values).any(axis=0)
    return combined, (steps.take(reported) if is_sample else periods.wanted).merged()


def _reduced(values: Array, steps: Intervals, index: Array, count: int, how: str) -> tuple[Array, Array]:
    """As `reduce_steps`, but in a mean the three days that are left of a week count for three."""
    weights = steps.measure(steps)
    if how != "mean" or np.ptp(weights) <= 2 * HOUR:
        return reduce_steps(values, index, count, how)
    sums, counts = reduce_steps(values * weights, index, count, "sum")
    return sums / reduce_steps(np.where(np.isfinite(values), weights, np.nan), index, count, "sum")[0], counts


def _described(attributes: dict[str, Any], how: str, steps: Intervals, per: str) -> dict[str, Any]:
    """With the CF cell methods of the result."""
    method, attributes = f"time: {CELL_METHODS[how]}", dict(attributes)
    earlier = re.search(r"time: (maximum|minimum|sum)", str(attributes.get("cell_methods", "")))
    if earlier and earlier[0] != method and per != "day" and DAY - HOUR <= steps.length <= LONGEST_DAY:
        method = f"{earlier[0]} within days {method} over days"
    if how == "sum" and isinstance(name := attributes.get("long_name"), str):
        attributes["long_name"] = re.sub(r"(?i)\b(hourly|daily|monthly) (?=\w)", "", name)
    return attributes | {"cell_methods": method}
