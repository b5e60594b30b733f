"""Giving a covariate's stack one layer for each step of the data: the layer that holds it, or those within it."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..data.aggregating import AGGREGATION, CELL_METHODS
from ..data.amounts import Readings, rate_factors, running_stamp
from ..data.calendars import DAY, HOUR, Moments, Period, Zone, month_start
from ..data.completeness import USUAL_SHARE
from ..data.intervals import LONGEST_DAY, MONTHLY, Intervals
from ..data.names import key, words
from ..data.normals import PARTS_OF_A_YEAR
from ..data.observations import Observations
from ..data.steps import Steps
from ..data.timing import steps_of
from ..data.variable import resolve_variable
from ..data.vocabulary import MONTHS, SEASONS
from ..geometry.raster import Raster
from ..geometry.raster_stack import RasterStack, WindowReader
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import checkpoint, note
from ..support.narrowing import required
from .layers import Combined, Picked, Rises, Share
from .shifts import MOST_LAYERS, at_stations, note_shift

_NORMAL_WORDS = re.compile(r"norm\w*|clim\w*|ltm")


def matched(stack: RasterStack, name: str, data: Observations, saved: Observations | None) -> Raster | RasterStack:
    """A stack whose times are the labels of the data's steps, or one raster for data that are a single period.

    `saved` are the data of a saved model, if one is used. A stack that cannot be matched by dates is unchanged.
    """
    layers, spans = steps_of(stack), _spans(data)
    if spans is None or (_are_normals(data) and _has_each_once(layers, data)):
        return stack
    index, theirs = np.arange(len(stack.times)), layers.intervals()
    if normals := _normals_as_dates(layers, name, spans):
        layers, index = normals
        theirs = layers.intervals()
    if theirs is None:
        return stack
    steps = None if _are_normals(data) else _as_compared(data, theirs)
    if _are_normals(data) or _is_finer(theirs, spans, steps, name, data):
        stack, layers = _as_amounts(stack, layers, name, data)
        adds_rates = saved is not None and AGGREGATION not in saved.attributes and _has_whole_periods(saved)
        shares, how = _within_periods(stack, layers, name, data, spans, adds_rates)
        members = {step: own[0].layers for step, own in enumerate(shares) if own}
        shares = [[replace(one, layers=index[one.layers]) for one in own] for own in shares]
        complete = data.attributes.get(AGGREGATION, {}).get("complete")
        read: WindowReader = Combined(stack, shares, how, USUAL_SHARE if complete is None else complete)
    else:
        if (theirs.increments()[1] >= 0).any() and theirs.length > 1.25 * spans.length:
            stack, layers = _as_amounts(stack, layers, name, data)
        found = theirs.seen_from(spans).holding(spans.moment) if steps is None else steps.find(layers)
        members = {step: found[step : step + 1] for step in np.flatnonzero(found >= 0).tolist()}
        read = Picked(stack, np.append(index, -1)[found])
    if not members:
        first, last = (data.steps.labels[0], data.steps.labels[-1]) if data.steps else spans.bounds()[0]
        raise GeocovError(
            f"No layer of {name} ({stack.times[0]} to {stack.times[-1]}) matches a step of the data ({first} to "
            f"{last}). Check the dates and time zones, or pick one layer for all steps, as in FILE::{stack.times[0]}."
        )
    if normals is None and steps is not None:
        note_shift(stack, theirs, name, data, members)
    result = replace(stack, times=data.steps.labels if data.steps else ("all",), read=read, bounds=(), period="")
    return result.layer(0) if data.steps is None else result


def _is_finer(layers: Intervals, spans: Intervals, steps: Steps | None, name: str, data: Observations) -> bool:
    """Whether a step takes several layers. A time of day of which nothing else is known takes its own alone."""
    own = spans if steps is None or steps is data.steps else steps.intervals()
    if own is None or layers.increments()[0].length >= 0.75 * own.length:
        return False
    if steps is None or steps.is_stated or not steps.has_clock:
        return True
    if _is_rain(data):
        note(
            f"{name} has several layers in each step, and only the one at the step's own time was used. "
            "To add them up, say which end of its step a time marks: --stamp end or --stamp start."
        )
    return False


def _has_whole_periods(data: Observations) -> bool:
    return "time_coverage_start" in data.attributes if data.steps is None else bool(data.steps.period)


def _are_normals(data: Observations) -> bool:
    return "over years" in str(data.attributes.get("cell_methods", "")) and (
        data.steps is None or (data.steps.kind != "datetime" and bool(data.steps.bounds))
    )


def _has_each_once(layers: Steps, normals: Observations) -> bool:
    """Whether the layers are normals too, which find their steps by name."""
    theirs = layers.intervals()
    return normals.steps is not None and (theirs is None or (theirs.unit == "month" and len(theirs) <= 12))


def _spans(data: Observations) -> Intervals | None:
    """From the start to the end of each step; of a normal, from its first year to its last."""
    if data.steps is not None:
        return (replace(data.steps, kind="datetime") if _are_normals(data) else data.steps).intervals(data.values)
    whole = [str(data.attributes.get(f"time_coverage_{edge}", "")) for edge in ("start", "end")]
    calendar = data.attributes.get("time_coverage_calendar")
    zone = Zone(tuple(map(tuple, data.attributes.get(AGGREGATION, {}).get("zone", ()))))
    edges = zone.read(whole, calendar) if "cell_methods" in data.attributes else None
    return None if edges is None else Intervals.between(edges[:1], edges[1:], calendar, zone)


def _as_compared(data: Observations, layers: Intervals) -> Steps | None:
    """Dates that are far apart, such as a survey each 1 April, are single days to a stack of days."""
    steps = data.steps
    if steps is None or steps.is_stated or steps.kind != "datetime" or steps.has_clock:
        return steps
    own = required(steps.intervals())
    if own.unit == "year" and layers.unit in ("day", "month") and steps.labels[0][5:7] not in ("01", "12"):
        return replace(steps, period=layers.unit)
    follow = own.unit in ("pentad", "dekad", "month") and 2 * len(own.merged()) <= len(own) + 1
    are_days = layers.length <= LONGEST_DAY < own.length and not (follow or _is_rain(data))
    return replace(steps, period="day") if are_days else steps


def _is_rain(data: Observations) -> bool:
    return resolve_variable(data, data.quantity).quantity == "precipitation"


def _normals_as_dates(layers: Steps, name: str, spans: Intervals) -> tuple[Steps, Array] | None:
    """A layer for each month or season of the year, repeated over the years of the data, and the index of each."""
    labels, dated, unit = layers.labels, layers.intervals(), layers.period or "month"
    if all(key(label) in MONTHS for label in labels):
        parts, unit = [MONTHS[key(label)] for label in labels], "month"
    elif all(key(label) in SEASONS for label in labels):
        parts, unit = [SEASONS[key(label)] for label in labels], "season"
    elif dated is None and all(map(str.isdecimal, labels)) and unit in PARTS_OF_A_YEAR:
        parts = [int(label) for label in labels]
        if not layers.period:
            if sorted(parts) != list(range(1, 13)) or (len(spans) == 12 and spans.unit != "month"):
                return None
            note(f"Took the 12 layers of {name} as the months from January to December, of any year.")
    elif dated is not None and dated.unit == "month" and len(set(dated.local_moments.months % 12)) == len(labels) == 12:
        is_normal = any(map(_NORMAL_WORDS.fullmatch, words(name))) or int(labels[0][:4]) < 1800
        if not is_normal:
            return None
        parts, unit = (dated.local_moments.months % 12 + 1).tolist(), "month"
        note(f"Took the 12 layers of {name} as monthly normals, whatever their year.")
    else:
        return None
    period, in_year = Period(unit), PARTS_OF_A_YEAR[unit]
    first, last = period.number(Moments(np.array([spans.start.min() - DAY, spans.end.max() + DAY]), spans.calendar))
    numbers = np.array([number for number in range(first, last + 1) if number % in_year + 1 in parts], dtype=int)
    if not len(numbers):
        return None
    start, end = (period.starts(numbers + one, spans.calendar) for one in (0, 1))
    bounds = Intervals.between(start, end, spans.calendar).bounds()
    steps = Steps("time", tuple(pair[0] for pair in bounds), "datetime", spans.calendar, {}, unit, bounds)
    return steps, np.array([parts.index(number % in_year + 1) for number in numbers.tolist()])


def _within_periods(
    stack: RasterStack, layers: Steps, name: str, data: Observations, spans: Intervals, adds_rates: bool
) -> tuple[list[list[Share]], str]:
    """For each step, the layers of its period, or of each year's for a normal. Also how they are combined.

    adds_rates: the model is of a format that added up a stack's rates without their durations.
    """
    stated = data.attributes.get(AGGREGATION, {})
    method = str(data.attributes.get("cell_methods", "")).removeprefix("time: ").split(" ")[0]
    own = stated.get("how") or {text: how for how, text in CELL_METHODS.items()}.get(method)
    how = own or ("sum" if _is_rain(data) else "mean")
    like_data = replace(layers, day_start=data.steps.day_start if data.steps and not layers.has_clock else 0)
    original = required(like_data.intervals())
    theirs, factors = original.seen_from(spans), np.ones(len(original))
    if how == "sum" and not adds_rates and (rate := rate_factors(stack.units, original)):
        factors = factors * rate[0][0]
    edges = spans.zone.read([edge for pair in stated.get("intervals", ()) for edge in pair], spans.calendar)
    covered = spans.merged() if edges is None else Intervals.between(edges[::2], edges[1::2])
    order = np.argsort(theirs.moment, kind="stable")
    ranked, reach = theirs.take(order), int(theirs.lengths.max())
    shares = []
    for step in range(len(spans)):
        checkpoint()
        found = (_share(ranked, reach, covered, start, end) for start, end in _yearly(spans, step, _are_normals(data)))
        kept = [one for one in found if one is not None]
        shares.append([Share(order[one.layers], one.factors * factors[order[one.layers]], one.parts) for one in kept])
    note(f"Took the {CELL_METHODS[how]} of the layers of {name} in each period{', as for the data' * bool(own)}.")
    return shares, how


def _yearly(spans: Intervals, step: int, is_normal: bool) -> Iterator[tuple[int, int]]:
    """The start and end of a step or, for a normal, of its period in each year."""
    edges = np.array([spans.start[step], spans.end[step]])
    if not is_normal:
        yield int(edges[0]), int(edges[1])
        return
    local = spans.zone.local(edges)
    months = Moments(local, spans.calendar).months
    within = local - month_start(months, spans.calendar)
    years = (Moments(local - [0, DAY + 1], spans.calendar).months @ [-1, 1]) // 12
    for year in range(years + 1):
        start, end = spans.zone.utc(month_start(months + 12 * np.array([year, year - years]), spans.calendar) + within)
        yield int(start), int(end)


def _share(layers: Intervals, reach: int, covered: Intervals, start: int, end: int) -> Share | None:
    """The `layers`, which are in order, in the `covered` time between `start` and `end`. None if there are none.

    `reach` is the length of the longest layer.
    """
    near = slice(np.searchsorted(covered.end, start, "right"), np.searchsorted(covered.start, end))
    wanted = Intervals.between(np.maximum(covered.start[near], start), np.minimum(covered.end[near], end))
    some = np.arange(*np.searchsorted(layers.moment, [start - reach, end + reach]))
    if not len(wanted) or not len(some):
        return None
    own = layers.take(some)
    if reach <= LONGEST_DAY or layers.unit in MONTHLY:
        overlap = own.lengths * (wanted.holding(own.moment) >= 0)
    else:
        pieces, source = own.cut(np.c_[wanted.start, wanted.end].ravel(), LONGEST_DAY)
        overlap = np.bincount(source, pieces.lengths * (wanted.holding(pieces.moment) >= 0))
    if not (inside := overlap > 0).any():
        return None
    # A period that is not a whole number of layers long is complete with those that fit.
    whole, slack = wanted.lengths.sum(), HOUR if reach >= DAY - HOUR else 0
    if whole - overlap.sum() < own.lengths[inside].min() - slack:
        whole = overlap.sum()
    return Share(some[inside], (overlap / np.maximum(own.lengths, 1))[inside], overlap[inside] / whole)


def _as_amounts(stack: RasterStack, layers: Steps, name: str, data: Observations) -> tuple[RasterStack, Steps]:
    """A stack of running totals as the amount of each layer. Any other is unchanged."""
    intervals = required(layers.intervals())
    (own, earlier), factors, units = intervals.increments(), np.ones(len(intervals)), stack.units
    if (earlier >= 0).any():
        if rate := rate_factors(units, intervals):
            factors, units = factors * rate[0][0], rate[1]
        layers = replace(layers, bounds=own.bounds())
    elif layers.labels == stack.times and intervals.length < DAY - HOUR and _is_rain(data):
        order = np.argsort(intervals.moment)
        some = np.sort(order[:MOST_LAYERS])
        first, sampled = layers.take(some), at_stations(stack, data, some)[1]
        readings = Readings.of(first, sampled)
        if not readings.only_rise() or len(some) < 24:
            return stack, layers
        times, cycle = Moments.read(layers.labels, layers.calendar), readings.cycle()
        if times is None or cycle is None:
            note(f"{name} only rises from layer to layer, as a running total does. Give the amount of each step.")
            return stack, layers
        opens = cycle.number(times) != cycle.number(Moments(times.seconds - intervals.length, times.calendar))
        earlier, stamp = np.full(len(order), -2), layers.stamp or running_stamp(replace(first, bounds=()), sampled)
        earlier[order[1:]] = np.where(np.diff(times.seconds[order]) <= intervals.length, order[:-1], -2)
        earlier, layers = np.where(opens, -1, earlier), replace(layers, stamp=stamp, bounds=())
    else:
        return stack, layers
    note(f"{name} holds running totals, so each layer was taken as its rise since the one before.")
    return replace(stack, read=Rises(stack, earlier, factors), units=units), layers
