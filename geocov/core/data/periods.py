"""Which period each time step falls in, and how many values a complete record has there."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.arrays import Array, slices
from ..support.errors import GeocovError
from ..support.feedback import checkpoint, listed
from .calendars import DAY, Moments, month_start
from .names import key
from .steps import Steps
from .vocabulary import MONTHS


@dataclass(frozen=True, eq=False)
class Timeline:
    """The steps on a scale of whole ticks: seconds, months for monthly and yearly data, or else the steps themselves.

    interval: the ticks from one value of a station to its next. own_intervals: the same for each station.
    """

    moments: Moments | None
    ticks: Array
    monthly: bool
    interval: int
    own_intervals: Array

    @classmethod
    def of(cls, steps: Steps, values: Array) -> "Timeline":
        moments = steps.moments()
        if moments is None:
            return cls(None, np.arange(len(steps.labels)), False, 1, np.ones(len(values), dtype=int))
        spacing = steps.period or ("year" if steps.kind == "number" else moments.spacing())
        monthly = spacing in ("month", "season", "year")
        ticks = moments.months if monthly else moments.seconds
        gaps = np.diff(np.unique(ticks))
        if monthly:
            interval = {"year": 12, "season": 3}.get(spacing, 3 if len(gaps) > 2 and (gaps == 3).all() else 1)
        elif spacing == "day":
            # Weeks and dekads are evenly spaced, or nearly. A list of wet days is not.
            even = len(gaps) > 2 and gaps.min() > DAY and np.mean(np.abs(gaps / np.median(gaps) - 1) <= 0.25) > 0.9
            interval = int(np.median(gaps)) if even else DAY
        else:
            return cls(moments, ticks, False, *_reporting_intervals(ticks, values))
        return cls(moments, ticks, monthly, interval, np.full(len(values), interval))

    def ticks_of(self, moments: Moments) -> Array:
        return moments.months if self.monthly else moments.seconds

    def label_span(self, first: Array, last: Array) -> tuple[tuple[str, str], ...]:
        """The bounds from each step of `first` to the end of the matching step of `last`."""
        if self.moments is None:
            return ()
        ticks = self.ticks
        if self.monthly:
            ticks = ticks - (ticks + (self.interval == 3)) % self.interval
        elif self.interval >= DAY:
            ticks = ticks - ticks % DAY
        edges = np.r_[ticks[first], ticks[last] + self.interval]
        calendar = self.moments.calendar
        labels = Moments(month_start(edges, calendar) if self.monthly else edges, calendar).labels()
        return tuple(zip(labels[: len(first)], labels[len(first) :], strict=True))


def _reporting_intervals(seconds: Array, values: Array) -> tuple[int, Array]:
    """The usual interval of the network, and that of each station which keeps steadily to another."""
    order = np.argsort(seconds)
    usual, steady = np.zeros(len(values), dtype=int), np.zeros(len(values), dtype=bool)
    known: dict[bytes, tuple[int, bool]] = {}
    for block in slices(len(values), 2_000_000 // len(seconds)):
        checkpoint()
        for row, present in enumerate(~np.isnan(values[block][:, order]), block.start):
            pattern = np.packbits(present).tobytes()
            if pattern not in known:
                known[pattern] = _usual_gap(np.diff(seconds[order[present]]))
            usual[row], steady[row] = known[pattern]
    found, counts = np.unique(usual[usual > 0], return_counts=True)
    network = min(int(found[np.argmax(counts)]), DAY) if len(found) else _usual_gap(np.diff(seconds[order]))[0] or DAY
    return network, np.where(steady & (usual <= DAY), usual, network)


def _usual_gap(gaps: Array) -> tuple[int, bool]:
    if not gaps.any():
        return 0, False
    # Loggers drift by seconds, and observers by minutes.
    grain = np.select([gaps >= 20 * 3600, gaps >= 3300, gaps >= 55], [DAY, 600, 60], 1)
    found, counts = np.unique((np.round(gaps / grain) * grain)[gaps > 0], return_counts=True)
    return int(found[np.argmax(counts)]), counts.max() >= max(4, 0.8 * len(gaps))


@dataclass(frozen=True, eq=False)
class Periods:
    """`index` has the period of each step, or -1. `lengths` are in ticks. `numbers` are those of `Moments.number`."""

    index: Array
    lengths: Array
    labels: tuple[str, ...]
    bounds: tuple[tuple[str, str], ...]
    numbers: Array


def period_numbers(steps: Steps, timeline: Timeline, per: str) -> Array:
    """A running number for the period of each step."""
    months = [MONTHS.get(key(label)) for label in steps.labels] if steps.kind == "text" else [None]
    if per == "all" or (per == "year" and len(set(months) - {None}) == 12):
        return np.zeros(len(steps.labels), dtype=int)
    if timeline.moments is None:
        raise GeocovError(
            f"--per {per} needs dates, and the steps of '{steps.name}' are {listed(steps.labels, 3)}. "
            "Leave out --per to combine them all, or name the date's columns with --time, as in --time year+month+day."
        )
    longest = {"hour": 3600, "day": DAY, "month": 31 * DAY, "season": 92 * DAY, "year": 366 * DAY}
    interval = timeline.interval * (30 * DAY if timeline.monthly else 1)
    if interval > longest[per]:
        coarser = next(name for name, length in longest.items() if length >= min(interval, 366 * DAY))
        raise GeocovError(f"The data's steps are more than one {per} apart. Give --per {coarser}, or leave out --per.")
    return timeline.moments.number(per)


def whole_periods(timeline: Timeline, numbers: Array, per: str, used: Array, without_gaps: bool) -> Periods:
    """The calendar periods that the `used` steps fall in and, `without_gaps`, all between them."""
    assert timeline.moments is not None
    distinct = np.unique(numbers[used])
    if without_gaps:
        distinct = np.arange(distinct[0], distinct[-1] + 1)
    start, end = (Moments.starts(distinct + shift, per, timeline.moments.calendar) for shift in (0, 1))
    labels = tuple(start.labels(per == "hour"))
    bounds = tuple(zip(labels, end.labels(per == "hour"), strict=True))
    lengths = timeline.ticks_of(end) - timeline.ticks_of(start)
    return Periods(np.where(used, np.searchsorted(distinct, numbers), -1), lengths, labels, bounds, distinct)


def spanned_periods(timeline: Timeline, numbers: Array, per: str, used: Array) -> Periods:
    """Periods that reach only as far as their `used` steps: all of the data, or the October of each year."""
    distinct = np.unique(numbers[used])
    index = np.where(used, np.searchsorted(distinct, numbers), -1)
    order = np.argsort(timeline.ticks, kind="stable")
    ranked = index[order]
    # A gap between two used steps belongs to the period; one that holds an unused step does not.
    runs_on = np.r_[ranked[1:] == ranked[:-1], False]
    reach = np.where(runs_on, np.diff(timeline.ticks[order], append=0), timeline.interval)
    lengths = np.bincount(ranked[ranked >= 0], reach[ranked >= 0]).astype(np.int64)
    steps, ranked = order[ranked >= 0], ranked[ranked >= 0]
    first, last = (np.searchsorted(ranked, np.arange(len(distinct)), side) for side in ("left", "right"))
    bounds = timeline.label_span(steps[first], steps[last - 1])
    labels: tuple[str, ...] = ("all",)
    if per != "all" and timeline.moments is not None:
        labels = tuple(Moments.starts(distinct, per, timeline.moments.calendar).labels(per == "hour"))
    return Periods(index, lengths, labels, bounds, distinct)


def network_share(timeline: Timeline, periods: Periods, reported: Array) -> Array:
    """The share of each period's intervals that hold one of the `reported` steps."""
    used = reported & (periods.index >= 0)
    intervals = np.unique([periods.index[used], timeline.ticks[used] // timeline.interval], axis=1)
    counts = np.bincount(intervals[0], minlength=len(periods.labels))
    return np.minimum(counts / np.maximum(periods.lengths // timeline.interval, 1), 1)


def reduce_steps(values: Array, index: Array, count: int, how: str) -> tuple[Array, Array]:
    """The sum, mean, least or greatest of each row in each of `count` groups of columns, and how many values it had."""
    order = np.argsort(index, kind="stable")[np.count_nonzero(index < 0) :]
    groups, starts = np.unique(index[order], return_index=True)
    result, counts = np.full((len(values), count), np.nan), np.zeros((len(values), count), dtype=np.int32)
    for rows in slices(len(values), 2_000_000 // len(order)):
        checkpoint()
        block = values[rows][:, order].astype(float, copy=False)
        present = np.isfinite(block)
        counts[rows, groups] = np.add.reduceat(present, starts, axis=1, dtype=np.int32)
        combine: Any = {"min": np.fmin, "max": np.fmax}.get(how, np.add)
        result[rows, groups] = combine.reduceat(np.where(present, block, 0 if combine is np.add else np.nan), starts, 1)
    result[counts == 0] = np.nan
    return (result / np.maximum(counts, 1) if how == "mean" else result), counts
