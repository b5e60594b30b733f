"""The amount of each step, from rates such as mm/day and from totals that run on, and recognising those."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..support.arrays import Array, spread_indices
from ..support.feedback import checkpoint, counted, note
from ..support.narrowing import required
from .calendars import DAY, HOUR, LENGTHS, Moments, Period
from .intervals import LONGEST_DAY, MONTHLY, Intervals
from .observations import Observations
from .steps import DAYS, Steps

_SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": HOUR, "hr": HOUR, "hour": HOUR}
_SECONDS |= {"d": DAY, "day": DAY, "week": 7 * DAY}
_PERIODS = {"pentad": "pentad", "dekad": "dekad", "mon": "month", "month": "month", "yr": "year", "year": "year"}
_TIME = rf"(?P<unit>{'|'.join([*_SECONDS, *_PERIODS])})(?:(?<=\w\w)s)?"
_SPELLINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<before>.+?)(?: ?/ ?| per )\(?(?P<count>[1-9]\d*)? ?{_TIME}\)?(?P<after> ?/.+|)",  # mm/3h, kg/s/m2
        rf"(?P<before>.+?)[ .*·]+{_TIME}(?:(?:\^|\*\*)?-1|⁻¹)(?P<after>[ .*·].+|)",  # kg s-1 m-2
        rf"(?P<before>.+/\(.+?)[ .*·]+{_TIME}(?P<after>\))",  # kg/(m^2 s)
    )
]
_MOST_STATIONS = 60
_CYCLES = (HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 7 * DAY)


def split_rate(units: str) -> tuple[str, int, str] | None:
    """'mm/3h' as ('mm', 3, 'h'). None if the units are no rate."""
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(units.strip()):
            amount = re.sub(r"^kg/\((m\^?2)\)$", "kg m-2", found["before"] + found["after"])
            return amount, int(found.groupdict().get("count") or 1), found["unit"].lower()
    return None


def stated_units(attributes: Mapping[str, Any]) -> str:
    """ECMWF's monthly means of daily accumulations leave out that they are per day."""
    units = str(attributes.get("units", ""))
    per_day = attributes.get("GRIB_stepType") in ("avgad", "avgas") and units and split_rate(units) is None
    return f"{units}/day" if per_day else units


def rate_factors(units: str, steps: Intervals) -> tuple[Array, str] | None:
    """What turns each value into an amount, as (stations, 1) or (1, steps), and that amount's units."""
    if (rate := split_rate(units)) is None:
        return None
    amount, count, unit = rate
    if unit in _SECONDS:
        return steps.durations / (count * _SECONDS[unit]), amount
    period = Period(_PERIODS[unit])
    if steps.length > 1.1 * LENGTHS[period.unit]:
        return None
    if steps.unit == period.unit or (steps.unit not in MONTHLY and steps.length == LENGTHS[period.unit]):
        return np.full((1, 1), 1 / count), amount
    numbers = period.number(steps.local_moments)
    whole = period.starts(numbers + 1, steps.calendar) - period.starts(numbers, steps.calendar)
    return steps.durations / (count * whole), amount


@dataclass(frozen=True)
class Cycle:
    """Totals start anew every `length` seconds, just after `phase`; or if `monthly`, months, in month `phase`."""

    length: int
    phase: int
    monthly: bool = False

    def number(self, times: Moments) -> Array:
        """Readings of one total have one number. A reading at midnight closes the day before, and a date is itself."""
        if not self.monthly:
            return (times.seconds - self.phase - 1) // self.length
        return (_closed_months(times) - self.phase) // self.length


@dataclass(frozen=True, eq=False)
class Readings:
    """Each reading of some stations, with the one before it. `step` and `earlier` index `times`."""

    times: Moments
    step: Array
    earlier: Array
    value: Array
    before: Array

    @classmethod
    def of(cls, steps: Steps, values: Array) -> "Readings":
        times = _times(steps)
        order = np.argsort(times.seconds, kind="stable")
        rows = np.flatnonzero(~np.isnan(values).all(axis=1))
        table = values[rows[spread_indices(len(rows), _MOST_STATIONS)]][:, order]
        row, column = np.nonzero(np.isfinite(table))
        pair, read = np.flatnonzero(np.diff(row) == 0), table[row, column]
        return cls(times, order[column[pair + 1]], order[column[pair]], read[pair + 1], read[pair])

    @property
    def resets(self) -> Array:
        return _is_reset(self.before, self.value, self.before.max(initial=0))

    def cycle(self) -> Cycle | None:
        """The cycle at whose ends the values fall, if nearly all their large falls are there."""
        falls = self.resets
        if not falls.any():
            return None
        seconds, months = self.times.seconds[self.earlier[falls]], _closed_months(self.times)[self.step[falls]]
        candidates = [Cycle(length, _commonest(seconds % length)) for length in _CYCLES]
        best, most = None, 0.0
        for cycle in [*candidates, Cycle(1, 0, True), Cycle(12, _commonest(months % 12), True)]:
            ends = self._at_ends(cycle) & (self.before > 0)
            if ends[falls].mean() < (0.7 if cycle.length == HOUR else 0.9):
                continue
            # A new total may pass the old one with its first step, so only many ends can tell a cycle from chance.
            share = float(np.mean(self.value[ends] < self.before[ends]))
            if share > max(most, 0.35 if len(np.unique(self.step[ends])) >= 6 else 0.9):
                best, most = cycle, share
        return best

    def only_rise(self) -> bool:
        """Whether rises outnumber falls by far. Separate amounts have about as many of each."""
        within = ~self._at_ends(cycle) if (cycle := self.cycle()) else np.ones(len(self.step), dtype=bool)
        changed = within & (self.value != self.before)
        if not changed.any():
            return False
        excess = np.sign(self.value - self.before)[changed].mean()
        return bool(excess >= 0.5 and excess * np.sqrt(len(np.unique(self.step[changed]))) >= 2.2)

    def _at_ends(self, cycle: Cycle) -> Array:
        numbers = cycle.number(self.times)
        return numbers[self.step] != numbers[self.earlier]


def running_stamp(steps: Steps, values: Array) -> str:
    """Which end of its step a reading of a running total marks, if nobody has said. A day's reading is of that day.

    A reading is of the time up to it, unless it is the first of a new total at midnight or on the hour.
    """
    intervals, readings = steps.intervals(values), Readings.of(steps, values)
    if intervals is None or intervals.length >= DAY - HOUR:
        return ""
    seconds, cycle = readings.times.seconds - steps.day_start, readings.cycle()
    openings = seconds[readings.step[readings.resets]]
    if not len(openings):
        openings = np.array([seconds.min(), seconds.max() + intervals.length])
    length = DAY if cycle is None or cycle.monthly else min(cycle.length, DAY)
    return "start" if length > intervals.length and np.mean(openings % length == 0) > 0.8 else "end"


def note_running_totals(data: Observations) -> None:
    """For data that are about to be summed."""
    if data.steps is not None and Readings.of(data.steps, data.values).only_rise():
        note(
            f"'{data.name}' only rises from step to step, but for resets, as a running total does. Its values were "
            "added up as they are, which makes such a total far too large. If it is one, give --cumulative."
        )


def from_common_starts(data: Observations, intervals: Intervals) -> Observations | None:
    """The amount of each step, where bounds say that totals start together. None where they do not."""
    own, earlier = intervals.increments()
    later = np.flatnonzero(earlier >= 0)
    added = data.values[:, later] - data.values[:, earlier[later]]
    if 2 * np.isfinite(added).sum() <= np.isfinite(data.values[:, later]).sum():
        return None
    values = data.values.copy()
    # Packing rounds each total by itself, so a difference can fall just below zero.
    values[:, later] = np.maximum(added, 0) if np.nanmin(values) >= 0 else added
    note(f"'{data.name}' has running totals, as its time bounds say, so each step got its rise since the one before.")
    return replace(data, values=values, steps=replace(required(data.steps), bounds=own.bounds(), cumulative=False))


def from_running_totals(data: Observations) -> Observations:
    """The amount of each step. One that follows a gap covers the gap too, as the covariate `DAYS` says."""
    steps = required(data.steps)
    times, cycle = _times(steps), Readings.of(steps, data.values).cycle()
    totals, is_hourly = _routine_reports(data.values, times, cycle)
    intervals = steps.intervals(totals)
    length = DAY if intervals is None else intervals.length
    numbers = np.zeros(len(times.seconds), dtype=int) if cycle is None else cycle.number(times)
    opens = cycle is not None and numbers != cycle.number(Moments(times.seconds - length, times.calendar))
    amounts, days = np.full(totals.shape, np.nan), np.full(totals.shape, np.nan)
    level, last = np.full(len(data), np.nan), np.zeros(len(data), dtype=int)
    top, resets, dips = np.fmax.reduce(totals, axis=1), 0, 0
    for step in np.argsort(times.seconds, kind="stable"):
        checkpoint()
        value, elapsed = totals[:, step], times.seconds[step] - times.seconds[last]
        seen, anew = np.isfinite(value), is_hourly | (numbers[step] != numbers[last]) | _is_reset(level, value, top)
        amounts[:, step] = np.maximum(np.where(anew, value, value - level), 0)
        if (after_gap := seen & np.isfinite(level) & (elapsed > 1.5 * _lengths(intervals, length))).any():
            # What fell between the last reading and a reset is lost.
            days[:, step] = np.where(after_gap & ~anew, elapsed / DAY, np.nan)
            amounts[after_gap & (anew | (length > LONGEST_DAY)), step] = np.nan
        resets, dips = (
            resets + int((anew & (value < level)).sum()),
            dips + int((~anew & (value < level - 1e-9 * top)).sum()),
        )
        level = np.where(seen, np.where(anew, np.maximum(value, 0), np.fmax(level, value)), level)
        last = np.where(seen, step, last)
    amounts = np.where(is_hourly | opens, totals, amounts)
    note(
        f"Took each step's amount as the rise of the running total '{data.name}', across {counted(resets, 'reset')}. "
        + f"Ignored {counted(dips, 'small fall')} as noise. " * bool(dips)
        + _count_first_readings(amounts, totals, times, may_start=cycle is None or cycle.monthly)
    )
    covariates = data.covariates | ({} if np.isnan(days).all() else {DAYS: days})
    return replace(data, values=amounts, steps=replace(steps, cumulative=False), covariates=covariates)


def _count_first_readings(amounts: Array, totals: Array, times: Moments, may_start: bool) -> str:
    """Fill in each station's first amount if its total starts there, and say what was done."""
    rows = np.flatnonzero(np.isfinite(totals).any(axis=1))
    first = np.argmin(np.where(np.isfinite(totals[rows]), times.seconds, np.inf), axis=1)
    value, unknown = totals[rows, first], np.isnan(amounts[rows, first])
    small = value <= np.nanmax(amounts, initial=0)
    from_zero = small & (may_start and small.mean() >= 0.8) & (times.seconds[first] == times.seconds[first].min())
    amounts[rows, first] = np.where(unknown & (from_zero | (value == 0)), value, amounts[rows, first])
    if left := int(np.isnan(amounts[rows, first]).sum()):
        return f"The first reading of {counted(left, 'record')} has none before it, and gives no amount."
    return "The first readings count from zero."


def _routine_reports(values: Array, times: Moments, cycle: Cycle | None) -> tuple[Array, bool]:
    """Of hourly totals with reports at odd times between them, only those at each station's usual minute."""
    if cycle is None or cycle.length != HOUR or cycle.monthly:
        return values, False
    minute = times.seconds // 60 % 60
    counts = np.stack([np.isfinite(values[:, minute == one]).sum(axis=1) for one in range(60)], axis=1)
    second, first = np.sort(counts, axis=1)[:, -2:].sum(axis=0)
    if first < 1.5 * second:
        return values, False
    return np.where(minute == counts.argmax(axis=1)[:, None], values, np.nan), True


def _lengths(intervals: Intervals | None, usual: int) -> Array | int:
    return usual if intervals is None or intervals.by_station is None else intervals.by_station[:, 0]


def _is_reset(before: Array, value: Array, top: Array) -> Array:
    """A weighing gauge wavers with the temperature, and that is no reset."""
    halved = (value < before / 2) & ((value <= 0) | (before - value > 0.002 * top))
    return (before > 0) & (halved | (before - value > np.maximum(0.2 * before, 0.05 * top)))


def _times(steps: Steps) -> Moments:
    """Local times. Steps without dates are taken as days."""
    return Moments.read(steps.labels, steps.calendar) or Moments(np.arange(len(steps.labels)) * DAY)


def _closed_months(times: Moments) -> Array:
    return Moments(times.seconds - bool((times.seconds % DAY).any()), times.calendar).months


def _commonest(numbers: Array) -> int:
    distinct, counts = np.unique(numbers, return_counts=True)
    return int(distinct[np.argmax(counts)])
