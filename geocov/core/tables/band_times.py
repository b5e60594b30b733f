"""When each layer of a raster is, from the names of bands and files or from CF's "days since"."""

import re
from collections.abc import Sequence
from datetime import datetime, time, timedelta

import numpy as np

from ..data.calendars import DAY, HOUR, Moments, month_start
from ..data.names import key
from ..data.steps import Steps
from ..data.vocabulary import MONTHS
from ..support.arrays import Array

_YEAR = r"(?<!\d)(?P<year>(?:1[6-9]|2[0-2])\d\d)"
_DATE = _YEAR + r"(?P<mark>[-._/]?)(?P<month>\d\d)(?P=mark)(?P<day>\d\d)"
# From the most precise to the least.
_PATTERNS = [
    re.compile(pattern + r"(?!\d)", re.IGNORECASE)
    for pattern in (
        _DATE + r"(?:[-._T ]|-S)?(?P<hour>\d\d)(?:[-.:_h]?(?P<minute>\d\d)(?:[-.:_]?(?P<second>\d\d))?)?",
        _DATE,
        _YEAR + r"(?:[-._]|_?doy)?(?P<yearday>\d{3})",
        # Not the end of a span of years, as in the normals "1991-2020_01".
        r"(?<![12]\d{3}[-_])" + _YEAR + r"[-._/]?M?(?P<month>\d\d)",
    )
]
_ZONED = re.compile(r":\d\d[-+](?!00:?00)\d\d:?\d\d$")
_SINCE = re.compile(
    r"\s*([a-z]+?)s?\s+since\s+(-?\d+)(?:-(\d\d?)(?:-(\d\d?))?)?(?:[t\s]+(\d\d?)(?::(\d\d?)(?::([\d.]+))?)?)?"
    r"\s*(?:z|utc|gmt|([-+]?)(\d\d?):?(\d\d)?)?\s*"
)
_SECONDS = {"day": DAY, "d": DAY, "hour": HOUR, "hr": HOUR, "h": HOUR, "minute": 60, "min": 60, "week": 7 * DAY}
_SECONDS |= {"second": 1, "sec": 1, "s": 1}


def dates_in_names(names: Sequence[str]) -> list[str] | None:
    """The ISO 8601 date in each name, as in "chirps-v2.0.2020.01.31" or "X20200131_rain". None unless all differ."""
    if any(_ZONED.search(name) for name in names):
        return None
    for pattern in _PATTERNS:
        found = [[date for match in pattern.finditer(name) if (date := _date(match))] for name in names]
        # A name may hold several dates, such as those of the forecast and of its making.
        for dates in zip(*found, strict=False):
            if len(set(dates)) == len(names):
                # Two digits that never change are more likely a version or a resolution than an hour.
                clocks = {date.time() for date in dates}
                timed = len(clocks) > 1 or (clocks != {time()} and ":" in names[0])
                return [date.isoformat() if timed else date.date().isoformat() for date in dates]
    return None


def numbers_in_names(names: Sequence[str]) -> list[str] | None:
    """The number by which otherwise equal names differ, as in "prec_01" or "tmax1990". None if they differ in more."""
    parts = [re.split(r"(\d+)", name) for name in names]
    if len({len(own) for own in parts}) != 1:
        return None
    varying = [column for column in zip(*parts, strict=True) if len(set(column)) > 1]
    if len(varying) != 1 or not all(text.isdecimal() for text in varying[0]):
        return None
    numbers = [str(int(text)) for text in varying[0]]
    return numbers if len(set(numbers)) == len(names) else None


def layer_times(steps: Steps) -> tuple[str, ...] | None:
    """The `times` of a RasterStack whose layers are these steps. None if their labels are no kind of time."""
    if steps.kind == "datetime":
        edges = Moments.read([edge for pair in steps.bounds for edge in pair], steps.calendar)
        # A day's or a month's total may be stamped at its end, which is the start of the next.
        if edges and not (edges.seconds % DAY).any():
            return tuple(Moments(edges.seconds[::2], steps.calendar).labels())
        return steps.labels
    if steps.kind == "number":
        units, calendar = str(steps.attributes.get("units")), steps.attributes.get("calendar")
        calendar = "360_day" if calendar == "360" else calendar
        return tuple(cf_dates(np.array(steps.labels, dtype=float), units, calendar) or steps.labels)
    if all(key(label) in MONTHS or label.upper() in ("DJF", "MAM", "JJA", "SON") for label in steps.labels):
        return steps.labels
    found = dates_in_names(steps.labels) or numbers_in_names(steps.labels)
    return tuple(found) if found else None


def cf_dates(numbers: Array, units: str, calendar: str | None = None) -> list[str] | None:
    """ISO 8601 for numbers in units such as "hours since 1900-01-01". None for other units.

    Months and years are the calendar's, and a fraction of one is dropped: 0.5 months is the first month.
    """
    match = _SINCE.fullmatch(units.lower())
    if not match or not np.isfinite(numbers).all():
        return None
    calendar = (calendar or "standard").lower()
    unit, year, month, day = match[1], int(match[2]), int(match[3] or 1), int(match[4] or 1)
    months = year * 12 + month - 1
    if unit in ("month", "year"):
        elapsed = np.floor(numbers * (12 if unit == "year" else 1) + 1e-6).astype(np.int64)
        return Moments(month_start(months + elapsed, calendar), calendar).labels()
    if unit not in _SECONDS:
        return None
    start = month_start(np.array(months), calendar)
    if calendar in ("standard", "gregorian") and (year, month, day) < (1582, 10, 15):
        # Such an origin is a Julian date, and the Julian year 0 began two days earlier.
        start = month_start(np.array(months), "julian") - 2 * DAY
    hour, minute, second, zone_hours, zone_minutes = (float(part or 0) for part in match.group(5, 6, 7, 9, 10))
    zone = (zone_hours * HOUR + zone_minutes * 60) * (-1 if match[8] == "-" else 1)
    within = (day - 1) * DAY + hour * HOUR + minute * 60 + second - zone
    return Moments(start + np.round(within + numbers * float(_SECONDS[unit])).astype(np.int64), calendar).labels()


def _date(match: re.Match[str]) -> datetime | None:
    parts = {name: int(text) for name, text in match.groupdict().items() if text and name != "mark"}
    try:
        if "yearday" in parts:
            date = datetime(parts["year"], 1, 1) + timedelta(days=parts["yearday"] - 1)
            return date if date.year == parts["year"] else None
        return datetime(**{"day": 1, **parts})  # type: ignore[arg-type]
    except ValueError:
        return None
