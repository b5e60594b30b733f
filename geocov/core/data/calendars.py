"""Arithmetic on ISO 8601 dates in the calendars of the CF conventions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array

HOUR, DAY = 3600, 86400
_DATE = re.compile(r"(-?\d{4,})-(\d\d)(?:-(\d\d))?(?:[T ](\d\d)(?::(\d\d)(?::(\d\d))?)?.*)?")
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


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
        """A running number for the hour, day, month, season or year of each moment. A winter starts in December."""
        if unit in ("hour", "day"):
            return self.seconds // (HOUR if unit == "hour" else DAY)
        return {"month": self.months, "season": (self.months + 1) // 3, "year": self.months // 12}[unit]

    @classmethod
    def starts(cls, numbers: Array, unit: str, calendar: str | None) -> "Moments":
        """When each period of `number` begins."""
        if unit in ("hour", "day"):
            return cls(numbers * (HOUR if unit == "hour" else DAY), calendar)
        months = {"month": numbers, "season": numbers * 3 - 1, "year": numbers * 12}[unit]
        return cls(month_start(months, calendar), calendar)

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
