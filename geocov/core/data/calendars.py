"""Arithmetic on ISO 8601 dates in the calendars of the CF conventions, in time zones and in periods."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array

HOUR, DAY = 3600, 86400
_DATE = re.compile(r"(-?\d{4,})-(\d\d)(?:-(\d\d))?(?:[T ](\d\d)(?::(\d\d)(?::(\d\d))?)?.*)?")
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_OFFSET = re.compile(r":\d\d(?:\.\d+)?([-+])(\d\d):(\d\d)$")
#: The periods that have names, and the seconds that each usually lasts.
LENGTHS = {"hour": HOUR, "day": DAY, "pentad": 5 * DAY, "week": 7 * DAY, "dekad": 10 * DAY}
LENGTHS |= {"month": 31 * DAY, "season": 92 * DAY, "year": 366 * DAY}
_PARTS_OF_A_MONTH, _MONTHS = {"pentad": 6, "dekad": 3}, {"month": 1, "season": 3, "year": 12}
_FIRST_MONDAY = 2 * DAY


def usual_length(unit: str) -> int:
    return LENGTHS.get(unit) or int(unit.removesuffix("h")) * HOUR


def month_start(months: Array, calendar: str | None) -> Array:
    """When each month begins, in seconds. Months and seconds count from the start of the year 0."""
    year, month = np.divmod(np.asarray(months, dtype=np.int64), 12)
    if calendar == "360_day":
        return (year * 12 + month) * 30 * DAY
    last = year - (month < 2)  # The last year whose February is over.
    leap_days = {"noleap": 0, "365_day": 0, "all_leap": last + 1, "366_day": last + 1, "julian": last // 4 + 1}.get(
        calendar or "", last // 4 - last // 100 + last // 400 + 1
    )
    return (year * 365 + _DAYS_BEFORE[month] + leap_days) * DAY


@dataclass(frozen=True, eq=False)
class Moments:
    """Points in time, in seconds from the start of the year 0 of `calendar`."""

    seconds: Array
    calendar: str | None = None

    @classmethod
    def read(cls, labels: Sequence[str], calendar: str | None = None) -> "Moments | None":
        """None unless every label is an ISO 8601 date."""
        matches = [match for label in labels if (match := _DATE.fullmatch(label))]
        if not matches or len(matches) < len(labels):
            return None
        year, month, day, hour, minute, second = np.array([match.groups("0") for match in matches]).astype(np.int64).T
        within = np.maximum(day - 1, 0) * DAY + hour * HOUR + minute * 60 + second
        return cls(month_start(year * 12 + month - 1, calendar) + within, calendar)

    @property
    def months(self) -> Array:
        """Counted from January of the year 0."""
        guess = (self.seconds / (month_start(np.array(4800), self.calendar) / 4800)).astype(np.int64)
        guess = guess + (month_start(guess + 1, self.calendar) <= self.seconds)
        return guess - (month_start(guess, self.calendar) > self.seconds)

    @property
    def days(self) -> Array:
        """The day of the month."""
        return (self.seconds - month_start(self.months, self.calendar)) // DAY + 1

    def labels(self, clock: bool = False) -> list[str]:
        """ISO 8601, with the time of day if `clock` asks for it or any moment has one."""
        parts = zip(self.months.tolist(), self.days.tolist(), (self.seconds % DAY).tolist(), strict=True)
        clock = clock or bool((self.seconds % DAY).any())
        return [
            f"{month // 12:04}-{month % 12 + 1:02}-{day:02}"
            + (f"T{time // HOUR:02}:{time // 60 % 60:02}:{time % 60:02}" if clock else "")
            for month, day, time in parts
        ]

    def number(self, unit: str) -> Array:
        """A running number for the period of each moment. `unit` is one of `LENGTHS`, or hours such as "3h".

        A week starts on Monday and a winter in December. A month has six pentads and three dekads, whose last takes
        the days that are left.
        """
        if unit in _PARTS_OF_A_MONTH:
            parts = _PARTS_OF_A_MONTH[unit]
            return self.months * parts + np.minimum((self.days - 1) // (30 // parts), parts - 1)
        if unit in _MONTHS:
            return (self.months + (unit == "season")) // _MONTHS[unit]
        return (self.seconds - _FIRST_MONDAY * (unit == "week")) // usual_length(unit)

    @classmethod
    def starts(cls, numbers: Array, unit: str, calendar: str | None) -> "Moments":
        """When each period of `number` begins."""
        if unit in _PARTS_OF_A_MONTH:
            months, part = np.divmod(numbers, _PARTS_OF_A_MONTH[unit])
            return cls(month_start(months, calendar) + part * LENGTHS[unit], calendar)
        if unit in _MONTHS:
            return cls(month_start(numbers * _MONTHS[unit] - (unit == "season"), calendar), calendar)
        return cls(numbers * usual_length(unit) + _FIRST_MONDAY * (unit == "week"), calendar)

    def spacing(self) -> str:
        """'year', 'month' or 'day' if the moments look like one stamp for each such period, and otherwise ''."""
        seconds = np.unique(self.seconds)
        distinct = Moments(seconds, self.calendar)
        if len(np.unique(seconds // DAY)) < len(seconds):
            return ""
        days, gaps = distinct.days, np.diff(distinct.months)
        # Months are stamped at their start, middle or end.
        alike = np.ptp(days) == 0 or days.min() >= 28 or (days.min() >= 14 and days.max() <= 17)
        if len(gaps) and gaps.min() >= 1 and alike:
            return "month" if (gaps % 12).any() else "year"
        return "day" if np.ptp(seconds % DAY) == 0 else ""


@dataclass(frozen=True)
class Period:
    """A kind of period, whose days start `day_start` seconds after midnight and whose years in the month `year_start`.

    A year has the number of the calendar year that holds most of it, and a year from July that of its January.
    """

    unit: str
    day_start: int = 0
    year_start: int = 1

    def number(self, moments: Moments) -> Array:
        shifted = Moments(moments.seconds - self.day_start, moments.calendar)
        return (shifted.months - self._first_month) // 12 if self.unit == "year" else shifted.number(self.unit)

    def starts(self, numbers: Array, calendar: str | None) -> Array:
        if self.unit == "year":
            return month_start(numbers * 12 + self._first_month, calendar) + self.day_start
        return Moments.starts(numbers, self.unit, calendar).seconds + self.day_start

    @property
    def _first_month(self) -> int:
        return (self.year_start + 5) % 12 - 6


@dataclass(frozen=True)
class Zone:
    """`changes` has each local time from which a UTC offset holds, and that offset in minutes. None is UTC."""

    changes: tuple[tuple[str, int], ...] = ()

    def utc(self, local: Array) -> Array:
        """A time that the clocks show twice is the later one."""
        return local - self._offsets(local, is_local=True)

    def local(self, utc: Array) -> Array:
        return utc + self._offsets(utc, is_local=False)

    def read(self, labels: Sequence[str], calendar: str | None = None) -> Array | None:
        """Local times in UTC seconds. A label may state an offset of its own. None unless all are dates."""
        if (moments := Moments.read(labels, calendar)) is None:
            return None
        seconds = self.utc(moments.seconds)
        for index, label in enumerate(labels):
            if len(label) > 19 and (own := _OFFSET.search(label)):
                seconds[index] = moments.seconds[index] - int(f"{own[1]}1") * (int(own[2]) * HOUR + int(own[3]) * 60)
        return seconds

    def labels(self, utc: Array, calendar: str | None = None, clock: bool = False, explicit: bool = False) -> list[str]:
        """Local times. Those that `read` would mistake state their offset, and with `explicit` all clock times do."""
        local = self.local(utc)
        labels = Moments(local, calendar).labels(clock)
        stated = (self.utc(local) != utc) | (explicit and bool(self.changes) and "T" in labels[0])
        for index in np.flatnonzero(stated):
            offset = int(local[index] - utc[index])
            labels[index] += f"{'-' if offset < 0 else '+'}{abs(offset) // HOUR:02}:{abs(offset) // 60 % 60:02}"
        return labels

    def _offsets(self, seconds: Array, is_local: bool) -> Array | int:
        if (starts := Moments.read([time for time, _ in self.changes])) is None:
            return 0
        offsets = 60 * np.array([minutes for _, minutes in self.changes])
        position = np.searchsorted(starts.seconds - (0 if is_local else offsets), seconds, "right")
        return offsets[np.maximum(position - 1, 0)]
