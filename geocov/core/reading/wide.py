"""Tables with a column for each date."""

import contextlib
import re
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..data import names
from ..data.calendars import DAY, HOUR, Moments, month_start
from ..data.steps import Steps
from ..data.vocabulary import DATE_PARTS, MONTHS, VALUE
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import note, silenced
from ..tables.choosing import meaning
from ..tables.columns import distinct_rows
from ..tables.dates import is_date, is_year, serial_date, steps_from_texts
from ..tables.times import calendar_year, date_parts, first_year, note_water_years, read_time, time_candidates
from .table import Table

# What R, GIS programs and people put before a date so that the name starts with a letter.
_NEUTRAL_PREFIXES = {"", "x", "y", "d", "f", "m", "h", "v", "p", "date", "dek", "dekad", "pentad", "doy", *VALUE}.union(
    *DATE_PARTS.values()
)
_NUMBERED = re.compile(r"([^\W\d_]*)[_ .]?([0-3]?[0-9]{1,2})(?:[hH日月时時]|:00)?")


@lru_cache(maxsize=16384)
def split_date(column: str) -> tuple[str, str] | None:
    """'precip_1990' as ('precip', '1990'); None if the name holds no date."""
    name = names.split_units(column)[0].strip()
    cuts = [match.start() for match in re.finditer(r"(?<=[_ .])\w|(?<=[^\W\d_])\d", name)]
    splits = [("", name), *((name[:cut], name[cut:]) for cut in cuts)]
    if trailing := re.fullmatch(r"(.*\d|[^\W\d_]+)[_ ]([^\W\d_]+)", name):
        splits.append((trailing[2], trailing[1]))
    for variable, text in splits:
        if is_date(text) or (text.isdecimal() and text == name and serial_date(text)):
            return variable.strip("_ ."), text
    return None


def date_columns(table: Table, value: str | None) -> tuple[str, dict[str, str]] | None:
    """The name of the variable, and the date of each of its columns; None if the table has no such columns."""
    groups: dict[str, dict[str, str]] = {}
    for column in table.columns:
        if split := split_date(column):
            groups.setdefault(split[0], {})[column] = split[1]
    if not any(len(columns) > 1 for columns in groups.values()):
        groups = _numbered_columns(table)
    groups = {variable: _one_kind(columns) for variable, columns in groups.items() if len(columns) > 1}
    if value is not None and (found := names.matching(groups, value)):
        return value, groups[found[0]]
    neutral = [
        variable
        for variable in groups
        if names.key(variable) in _NEUTRAL_PREFIXES or (value or "").lower().startswith(variable.lower())
    ]
    if value is not None and split_date(value):
        return None  # A date that the table lacks.
    if len(neutral) == 1 and (value is not None or len(groups) == 1):
        return value or "value", groups[neutral[0]]
    if value is None and len(groups) == 1:
        return next(iter(groups.items()))
    if groups and value is None:
        raise GeocovError(f"The table has columns by date for {names.quoted(groups)}. Choose one with --value.")
    return None


def _one_kind(columns: dict[str, str]) -> dict[str, str]:
    """Leave out a year's total that stands beside its months."""
    finer = {column: text for column, text in columns.items() if not is_year(text)}
    return finer if len(finer) > 1 else columns


def column_of_date(table: Table, value: str) -> str | None:
    """The one column for the date that `value` names in another spelling: 'X1990' for '1990'."""
    wanted = meaning(value)
    found = [column for column in table.columns if (split := split_date(column)) and meaning(split[1]) == wanted]
    return found[0] if len(found) == 1 else None


def _row_period(table: Table) -> list[str]:
    """The columns that give each row its year, month or day."""
    columns = [column for column in table.columns if not _NUMBERED.fullmatch(column) and not split_date(column)]
    parts = date_parts(columns)
    if "year" in parts:
        return [parts[part] for part in ("year", "month", "day") if part in parts]
    return next(iter(time_candidates(table, [column for column in columns if names.hints_at_time(column)])), [])[:1]


def _numbered_columns(table: Table) -> dict[str, dict[str, str]]:
    """Columns such as Dia1 to Dia31, for the months, days or hours of each row's period."""
    groups: dict[str, dict[str, str]] = {}
    for column in table.columns:
        if (match := _NUMBERED.fullmatch(column)) and "flag" not in match[1].lower():
            if names.key(match[1]) in MONTHS and match[2] in ("1", "2", "3") and f"{column[:-1]}4" not in table.columns:
                # Jan_1 to Dec_3 are the dekads of the year.
                groups.setdefault("", {})[column] = str(3 * MONTHS[names.key(match[1])] - 3 + int(match[2]))
            else:
                groups.setdefault(match[1], {})[column] = match[2]
    if not groups or not (period := _row_period(table)):
        return {}
    # rr1, rr3 and rr24 are other variables, not hours.
    least = {"month": 2, "year": 12}.get(_finest(table, period) or "", 23)
    return {
        variable: columns
        for variable, columns in groups.items()
        if len(columns) >= (least if names.key(variable) in _NEUTRAL_PREFIXES else max(least, 12))
    }


def wide_steps(table: Table, dates: list[str]) -> tuple[Steps, Array]:
    """The steps, and the step of each cell, -1 where it has no date.

    Columns of months, days or hours take the rest of their date from the row.
    """
    parts = date_parts(table.columns)
    year = parts.get("year")
    if all(date.isdecimal() and len(date) <= 3 for date in dates):
        numbers = [int(date) for date in dates]
        if _row_period(table) == [year] and sorted(numbers) == list(range(1, 13)):
            return _months_of_rows(table, numbers)
        return _within_rows(table, np.array(numbers))
    if year is None or not all(names.key(date) in MONTHS for date in dates):
        steps, index = steps_from_texts(dates, "time", table.options.date_order, serial=True)
        if (index < 0).any() or len(steps.labels) < len(dates):
            raise GeocovError(f"The columns {names.quoted(dates)} are not distinct dates of one kind. Rename them.")
        return steps, np.broadcast_to(index, (len(table), len(dates)))
    return _months_of_rows(table, [MONTHS[names.key(date)] for date in dates])


def _finest(table: Table, period: list[str]) -> str | None:
    return next((part for part, column in date_parts(table.columns).items() if column == period[-1]), None)


def _months_of_rows(table: Table, months: list[int]) -> tuple[Steps, Array]:
    """Columns that run on past December, as from October to September, are those of a water year."""
    parts, given = date_parts(table.columns), table.options.timing.first_month()
    rows, codes = distinct_rows(table, [parts[part] for part in ("year", "day") if part in parts])
    rows = [tuple(cell.removesuffix(".0") for cell in row) for row in rows]
    years = [row[0] for row in rows if row[0]]
    wraps = months != sorted(months) and (np.diff(months) % 12 == 1).all()
    is_named = names.part_of_date(parts["year"]) is None or all(map(first_year, years))
    first = (given or months[0]) if wraps else (given or 10) if is_named else 1
    if first > 1 and years:
        note_water_years(parts["year"], years[0], first, wraps or bool(given))
    texts = [
        f"{calendar_year(row[0], month, first)}-{month:02}-{row[-1].zfill(2) if len(row) > 1 else '01'}"
        if all(row)
        else ""
        for row in rows
        for month in months
    ]
    steps, index = steps_from_texts(texts, "time", None)
    return steps, index.reshape(-1, len(months))[codes]


def _within_rows(table: Table, numbers: Array) -> tuple[Steps, Array]:
    period, unit = _row_period(table), ""
    finest = _finest(table, period)
    are_days = finest == "month" or (finest is None and numbers.max() > 24)
    order = table.options.date_order or (_month_order(table, period) if are_days else None)
    steps, codes = read_time(table, period, order, table.options.timing.first_month())
    starts = steps.moments()
    if starts is None:
        raise GeocovError(f"'{'+'.join(period)}' does not date the rows. Write it as in 2020-03-14.")
    exists = np.ones((len(steps.labels), len(numbers)), dtype=bool)
    if steps.kind == "number" or (are_days and len(steps.labels) > 1 and numbers.tolist() == [1, 2, 3]):
        unit = "dekad" if are_days else _part_of_year(numbers)
        if unit != "month":
            note(f"Read the {len(numbers)} numbered columns as the {unit}s of each row's {finest or 'year'}.")
        first = starts.number(unit)[:, None]
        seconds = Moments.starts(first + numbers - 1, unit, None).seconds
        exists = (numbers > 0) & (seconds < month_start(starts.months + 12, None)[:, None])
    elif are_days:
        seconds = month_start(starts.months, None)[:, None] + (numbers - 1) * DAY
        exists = (numbers > 0) & (seconds < month_start(starts.months + 1, None)[:, None])
    else:
        seconds = starts.seconds[:, None] + numbers * HOUR
    distinct = np.unique(seconds[exists])
    index = np.vstack([np.where(exists, np.searchsorted(distinct, seconds), -1), np.full(len(numbers), -1)])
    steps = Steps("time", tuple(Moments(distinct).labels()), "datetime", period=unit * (unit in ("dekad", "pentad")))
    ends_hours = not (unit or are_days) and numbers.min() > 0 and numbers.max() == 24
    return replace(steps, stamp="end" * bool(ends_hours)), index.astype(np.int32)[codes]


def _part_of_year(numbers: Array) -> str:
    """What columns with these numbers are, beside a year."""
    last = int(numbers.max())
    if (unit := "month" if last <= 13 else {36: "dekad", 72: "pentad", 365: "day", 366: "day"}.get(last)) is None:
        raise GeocovError(
            f"Each year has columns numbered up to {last}, which are neither its 12 months, 36 dekads, 72 pentads nor "
            "its days. Give the table a row for each step, with the date on which it starts."
        )
    return unit


def _month_order(table: Table, period: list[str]) -> str | None:
    """The order of day and month under which each row starts a month, as in 01/03/2007."""
    for order in ("dmy", "mdy"):
        with silenced(), contextlib.suppress(GeocovError):
            if all(label[8:10] == "01" for label in read_time(table, period, order)[0].labels):
                return order
    return None
