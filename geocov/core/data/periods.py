"""Which period each step falls in, and which time a complete record covers there."""

import calendar
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..support.arrays import Array, slices
from ..support.errors import GeocovError
from ..support.feedback import checkpoint, note
from .calendars import DAY, LENGTHS, Moments, Period, Zone, month_start, usual_length
from .intervals import Intervals
from .steps import Steps


@dataclass(frozen=True, eq=False)
class Periods:
    """`wanted` is the time that they stand for, in order, and `owner` the period of each stretch of it.

    kind: None for the one period of all steps. numbers: those of `kind`. starts: in UTC seconds.
    used: the steps that count. chosen: the periods to map.
    """

    kind: Period | None
    numbers: Array
    starts: Array
    wanted: Intervals
    owner: Array
    used: Array
    chosen: Array

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def spans(self) -> Intervals:
        """From the start to the end of each."""
        return self.wanted.runs(self.owner)[0]

    @property
    def is_hourly(self) -> bool:
        return self.kind is not None and usual_length(self.kind.unit) < DAY

    @property
    def labels(self) -> tuple[str, ...]:
        if self.kind is None:
            return ("all",)
        return tuple(self.wanted.zone.labels(self.starts, self.wanted.calendar, self.is_hourly))

    def of(self, steps: Intervals) -> Array:
        """The period of each step, or -1."""
        return np.append(self.owner, -1)[self.wanted.holding(steps.moment)]


def find_periods(steps: Steps, intervals: Intervals, per: str, picked: Array | None, without_gaps: bool) -> Periods:
    """The periods that hold steps and, `without_gaps`, all between them.

    Picking whole periods leaves the others to learn from. Picking a part of each, such as the October of each year,
    combines that part alone.
    """
    used = np.ones(len(intervals), dtype=bool) if picked is None else picked
    if per == "all":
        wanted, owner = intervals.runs(used - 1)
        return Periods(None, np.zeros(1, dtype=int), wanted.start[:1], wanted, owner, used, np.ones(1, dtype=bool))
    if intervals.length > usual_length(per) * (1.1 if per in ("pentad", "dekad") else 1):
        coarser = next((name for name, length in LENGTHS.items() if length >= intervals.length), "all")
        raise GeocovError(f"The data's steps are more than one {per} apart. Give --per {coarser}.")
    kind = Period(per, steps.day_start, steps.year_start or 1)
    if per == "year" and intervals.length <= LENGTHS["month"]:
        if found := _part_of_each_year(intervals, kind, picked, may_move_start=not steps.year_start):
            return found
    elif per not in LENGTHS and DAY % usual_length(per):
        # Such periods count from the first day of the data.
        first = int(intervals.local_moments.seconds.min()) - kind.day_start
        kind = replace(kind, day_start=kind.day_start + first - first % DAY)
    numbers, edges = _edges(intervals, kind)
    position = np.searchsorted(edges, intervals.moment, "right") - 1
    if np.isin(position[used], position[~used]).all():
        kept = np.unique(position[used])
        wanted, owner = intervals.runs(np.where(used, np.searchsorted(kept, position), -1))
        return Periods(kind, numbers[kept], edges[kept], wanted, owner, used, np.ones(len(kept), dtype=bool))
    kept = np.arange(position.min(), position.max() + 1) if without_gaps else np.unique(position)
    size, hits = (np.bincount(np.searchsorted(kept, position), weights, len(kept)) for weights in (None, used))
    wanted = Intervals.between(edges[kept], edges[kept + 1], intervals.calendar, intervals.zone)
    chosen = (2 * hits > size) | used.all()
    return Periods(kind, numbers[kept], edges[kept], wanted, np.arange(len(kept)), np.ones_like(used), chosen)


def season_start(months: Array) -> int:
    """The first of these ascending months of the year if they run across New Year, and otherwise January."""
    wraps = 1 < len(months) < 12 and months[0] == 1 and months[-1] == 12
    return int(months[np.argmax(np.diff(months)) + 1]) if wraps else 1


def month_edges(intervals: Intervals, day_start: int) -> Array:
    """When each month starts, from before the first of the intervals to after the last."""
    return _edges(intervals, Period("month", day_start))[1]


def _edges(intervals: Intervals, kind: Period) -> tuple[Array, Array]:
    """The number and the start of each period, from before the first of the intervals to after the last."""
    # The hour that the clocks show twice is two hours.
    zone = Zone(intervals.zone.changes[:1]) if kind.unit == "hour" else intervals.zone
    ends = Moments(zone.local(np.array([intervals.start.min(), intervals.end.max()])), intervals.calendar)
    first, last = kind.number(ends)
    numbers = np.arange(first - 1, last + 2)
    return numbers, zone.utc(kind.starts(numbers, intervals.calendar))


def _part_of_each_year(steps: Intervals, kind: Period, picked: Array | None, may_move_start: bool) -> Periods | None:
    """Years that consist of some whole months: those picked, or those of a seasonal record. None for other years.

    Months that run across New Year are one season.
    """
    used = np.ones(len(steps), dtype=bool) if picked is None else picked
    months = Period("month", kind.day_start).number(steps.local_moments)
    own = np.unique(months[used] % 12)
    if len(own) == 12 or np.isin(months[used], months[~used]).any():
        return None
    given = kind
    kind = replace(kind, year_start=season_start(own + 1)) if may_move_start else kind
    years = kind.number(steps.local_moments)
    numbers = np.unique(years[used])
    if used.all():
        fullest = np.bincount(np.unique([years, months], axis=1)[0] - numbers[0]).max()
        if fullest < len(own) or (picked is None and (len(own) > 9 or len(numbers) < 2)):
            return None
    elif not np.isin(years[~used], numbers).any():
        # Whole years were picked, of a record that may be seasonal.
        found = _part_of_each_year(steps, given, None, may_move_start)
        return None if found is None or found.kind != kind else replace(found, chosen=np.isin(found.numbers, numbers))
    starts = kind.starts(numbers, steps.calendar)
    later = np.sort((own - kind.year_start + 1) % 12)
    wanted = (Moments(starts, steps.calendar).months[:, None] + later).ravel()
    start, end = (steps.zone.utc(month_start(wanted + n, steps.calendar) + kind.day_start) for n in (0, 1))
    first, last = (calendar.month_name[month % 12 + 1] for month in wanted[[0, -1]].tolist())
    if used.all():
        note(f"Each year is of the months that the data have, {first if first == last else f'{first} to {last}'}.")
    elif may_move_start and kind.year_start > 1:
        note(f"Took {first} to {last} as one season, dated by its start. For calendar years, give --year-start 1.")
    owner = np.repeat(np.arange(len(numbers)), len(own))
    parts = Intervals.between(start, end, steps.calendar, steps.zone)
    return Periods(kind, numbers, steps.zone.utc(starts), parts, owner, used, np.ones(len(numbers), dtype=bool))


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
