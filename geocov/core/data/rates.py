"""Rates, such as mm/day, as the amounts that they add up to."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..support.arrays import Array
from .calendars import DAY, HOUR, LENGTHS, Period
from .intervals import MONTHLY, Intervals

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
