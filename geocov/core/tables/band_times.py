"""When each layer of a raster is, from the names of bands and files or from CF's "days since"."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np

from ..data.amounts import stated_units
from ..data.calendars import DAY, HOUR, Moments, Zone, month_start
from ..data.names import key
from ..data.steps import Steps
from ..data.timing import as_accumulated
from ..data.vocabulary import MONTHS
from ..geometry.grid import Grid
from ..geometry.raster_stack import RasterStack
from ..support.arrays import Array
from ..support.feedback import note
from .dates import date_readings, part_start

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
_PART_OF_MONTH = re.compile(
    _YEAR + r"[-._]?(?P<month>0[1-9]|1[0-2])(?P<mark>[-._]?(?:d|dk|dek|dekad|p|pentad)?[-._]?)(?P<part>[1-6])(?!\d)",
    re.I,
)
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


def steps_in_names(names: Sequence[str]) -> Steps | None:
    """The dates in the names of bands or files, or the dekads or pentads, as in "chirps-v2.0.2021.10.1"."""
    parts = [list(_PART_OF_MONTH.finditer(name)) for name in names]
    if all(len(found) == 1 for found in parts) and len({found[0][0] for found in parts}) == len(names) > 1:
        numbers = [(int(one["year"]), int(one["month"]), int(one["part"])) for (one,) in parts]
        most = max(number[2] for number in numbers)
        # One digit that never changes is a version.
        if len({number[2] for number in numbers}) > 1 and (
            parts[0][0]["mark"] or len({one[:2] for one in numbers}) > 1
        ):
            unit = "pentad" if most > 3 or "pentad" in names[0].lower() else "dekad"
            starts = tuple(part_start(*number, unit) for number in numbers)
            note(f"Read the names as {unit}s: {names[0]} starts on {starts[0]}.")
            return Steps("time", starts, "datetime", period=unit)
    dates = dates_in_names(names)
    return Steps("time", tuple(dates), "datetime") if dates else None


def with_dates(steps: Steps) -> Steps:
    """Numbers that spell dates, such as 20210101, as those dates."""
    if steps.kind != "number" or " since " in str(steps.attributes.get("units")):
        return steps
    whole, fractions = zip(*(label.partition(".")[::2] for label in steps.labels), strict=True)
    if len(set(map(len, whole))) > 1 or len(whole[0]) not in (6, 8, 10, 12):
        return steps
    dates = [date_readings(text).get("", "") for text in whole]
    if (moments := Moments.read(dates)) is None or len(set(steps.labels)) < len(dates):
        return steps
    # As in CDO's "day as %Y%m%d.%f".
    seconds = np.round([float(f"0.{part}0") * DAY / 60 for part in fractions]).astype(np.int64) * 60
    attributes = {name: text for name, text in steps.attributes.items() if name != "units"}
    return replace(
        steps, labels=tuple(Moments(moments.seconds + seconds).labels()), kind="datetime", attributes=attributes
    )


def layer_steps(steps: Steps) -> Steps | None:
    """With labels that are dates, numbers or the names of months or seasons. None if they are no kind of time."""
    if (steps := with_dates(steps)).kind == "datetime":
        return steps
    if steps.kind == "number":
        units, calendar = str(steps.attributes.get("units")), steps.attributes.get("calendar")
        calendar = "360_day" if calendar == "360" else calendar
        if dates := cf_dates(np.array(steps.labels, dtype=float), units, calendar):
            return replace(steps, labels=tuple(dates), kind="datetime", calendar=calendar)
        is_month = steps.name.lower() == "month" and set(steps.labels) <= set(map(str, range(1, 13)))
        return replace(steps, period="month") if is_month else steps
    if all(key(label) in MONTHS or label.upper() in ("DJF", "MAM", "JJA", "SON") for label in steps.labels):
        return steps
    numbers = numbers_in_names(steps.labels)
    return steps_in_names(steps.labels) or (replace(steps, labels=tuple(numbers), kind="number") if numbers else None)


def dated_stack(
    grid: Grid, steps: Steps, read: Callable[[Array], Array], attributes: Mapping[str, Any], name: str
) -> RasterStack:
    """A stack whose layers are these `layer_steps`, with its times in UTC."""
    steps = as_accumulated(steps, attributes, name).with_bounds()
    if steps.zone and steps.has_clock and steps.stamps is not None:
        intervals = steps.intervals() if steps.bounds else None
        bounds = () if intervals is None else replace(intervals, zone=Zone()).bounds()
        steps = replace(steps, labels=tuple(Zone().labels(steps.stamps, clock=True)), bounds=bounds)
    bounds = steps.bounds if steps.kind == "datetime" else ()
    units = stated_units(attributes)
    return RasterStack(grid, steps.labels, read, False, units, steps.calendar, steps.period, bounds)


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
