"""Tables with a column for each date."""

import contextlib
import re
from functools import lru_cache

import numpy as np

from ...core.data import names
from ...core.data.calendars import DAY, HOUR, Moments, month_start
from ...core.data.steps import Steps
from ...core.data.vocabulary import DATE_PARTS, MONTHS, VALUE
from ...core.support.arrays import Array
from ...core.support.errors import GeocovError
from ...core.support.feedback import silenced
from ...core.tables.choosing import meaning
from ...core.tables.columns import distinct_rows
from ...core.tables.dates import is_date, is_year, serial_date, steps_from_texts
from ...core.tables.times import read_time, time_candidates
from .table import Table

# What R, GIS programs and people put before a date so that the name starts with a letter.
_NEUTRAL_PREFIXES = {"", "x", "y", "d", "f", "m", "h", "v", "date", *VALUE}.union(*DATE_PARTS.values())
_NUMBERED = re.compile(r"([^\W\d_]*)[_ .]?([0-3]?[0-9])(?:[hH日月时時]|:00)?")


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
    parts = names.date_parts(columns)
    if "year" in parts:
        return [parts[part] for part in ("year", "month", "day") if part in parts]
    return next(iter(time_candidates(table, [column for column in columns if names.hints_at_time(column)])), [])[:1]


def _numbered_columns(table: Table) -> dict[str, dict[str, str]]:
    """Columns such as Dia1 to Dia31, for the months, days or hours of each row's period."""
    groups: dict[str, dict[str, str]] = {}
    for column in table.columns:
        if (match := _NUMBERED.fullmatch(column)) and "flag" not in match[1].lower():
            groups.setdefault(match[1], {})[column] = match[2]
    if not groups or not (period := _row_period(table)):
        return {}
    # rr1, rr3 and rr24 are other variables, not hours.
    least = {"month": 2, "year": 12}.get(str(names.part_of_date(period[-1])), 23)
    return {
        variable: columns
        for variable, columns in groups.items()
        if len(columns) >= (least if names.key(variable) in _NEUTRAL_PREFIXES else max(least, 12))
    }


def wide_steps(table: Table, dates: list[str]) -> tuple[Steps, Array]:
    """The steps, and the step of each cell, -1 where it has no date.

    Columns of months, days or hours take the rest of their date from the row.
    """
    if all(date.isdecimal() and len(date) <= 2 for date in dates):
        return _within_rows(table, np.array(dates, dtype=int))
    year = names.date_parts(table.columns).get("year")
    if year is None or not all(names.key(date) in MONTHS for date in dates):
        steps, index = steps_from_texts(dates, "time", table.options.date_order, serial=True)
        if (index < 0).any() or len(steps.labels) < len(dates):
            raise GeocovError(f"The columns {names.quoted(dates)} are not distinct dates of one kind. Rename them.")
        return steps, np.broadcast_to(index, (len(table), len(dates)))
    day = names.date_parts(table.columns).get("day")
    rows, codes = distinct_rows(table, [year, day] if day else [year])
    months = [MONTHS[names.key(date)] for date in dates]
    texts = [f"{row[0]}-{month}-{row[1] if day else 1}" if all(row) else "" for row in rows for month in months]
    steps, index = steps_from_texts(texts, "time", None)
    return steps, index.reshape(-1, len(dates))[codes]


def _within_rows(table: Table, numbers: Array) -> tuple[Steps, Array]:
    period = _row_period(table)
    finest = names.part_of_date(period[-1])
    are_days = finest == "month" or (finest is None and numbers.max() > 24)
    steps, codes = read_time(
        table, period, table.options.date_order or (_month_order(table, period) if are_days else None)
    )
    starts = steps.moments()
    if starts is None:
        raise GeocovError(f"'{'+'.join(period)}' does not date the rows. Write it as in 2020-03-14.")
    exists = np.ones((len(steps.labels), len(numbers)), dtype=bool)
    if are_days:
        seconds = month_start(starts.months, None)[:, None] + (numbers - 1) * DAY
        exists = (numbers > 0) & (seconds < month_start(starts.months + 1, None)[:, None])
    elif steps.kind == "number":
        seconds, exists = (
            month_start(starts.months[:, None] + numbers - 1, None),
            exists & (numbers > 0) & (numbers < 13),
        )
    else:
        seconds = starts.seconds[:, None] + numbers * HOUR
    distinct = np.unique(seconds[exists])
    index = np.vstack([np.where(exists, np.searchsorted(distinct, seconds), -1), np.full(len(numbers), -1)])
    return Steps("time", tuple(Moments(distinct).labels()), "datetime"), index.astype(np.int32)[codes]


def _month_order(table: Table, period: list[str]) -> str | None:
    """The order of day and month under which each row starts a month, as in 01/03/2007."""
    for order in ("dmy", "mdy"):
        with silenced(), contextlib.suppress(GeocovError):
            if all(label[8:10] == "01" for label in read_time(table, period, order)[0].labels):
                return order
    return None
