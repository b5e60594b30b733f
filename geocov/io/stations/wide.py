"""Tables with a column for each date."""

import re

import numpy as np

from ...core.arrays import Array
from ...core.errors import GeocovError
from ...core.observations import Steps
from . import names
from .dates import MONTHS, date_readings, is_year, steps_from_texts
from .table import Table

# What R, GIS programs and people put before a date so that the name starts with a letter.
_NEUTRAL_PREFIXES = ("", "x", "y", "d", "f", "yr", "year", "date")


def split_date(column: str) -> tuple[str, str] | None:
    """'precip_1990' as ('precip', '1990'); None if the name holds no date."""
    name = names.split_units(column)[0].strip()
    cuts = [match.start() for match in re.finditer(r"(?<=[_ .])\w|(?<=[^\W\d_])\d", name)]
    splits = [("", name), *((name[:cut], name[cut:]) for cut in cuts)]
    if trailing := re.fullmatch(r"(.*\d|[^\W\d_]+)[_ ]([^\W\d_]+)", name):
        splits.append((trailing[2], trailing[1]))
    for variable, text in splits:
        if is_year(text) or text.lower() in MONTHS or names.key(text) in MONTHS or date_readings(text):
            return variable.strip("_ ."), text
    return None


def date_columns(table: Table, value: str | None) -> tuple[str, dict[str, str]] | None:
    """The name of the variable, and the date of each of its columns; None if the table has no such columns."""
    groups: dict[str, dict[str, str]] = {}
    for column in table.columns:
        if split := split_date(column):
            groups.setdefault(split[0], {})[column] = split[1]
    groups = {variable: _one_kind(columns) for variable, columns in groups.items() if len(columns) > 1}
    if value is not None and (found := names.matching(groups, value)):
        return value, groups[found[0]]
    neutral = [variable for variable in groups if variable.lower() in _NEUTRAL_PREFIXES or len(variable) == 1]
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


def wide_steps(table: Table, dates: list[str], year: str | None) -> tuple[Steps, Array]:
    """The steps, and the step of each cell. A `year` column dates columns that are named after months."""
    if year is None:
        steps, index = steps_from_texts(dates, "time", table.options.date_order)
        if (index < 0).any() or len(steps.labels) < len(dates):
            raise GeocovError(
                f"The columns {names.quoted(dates)} are not all different dates of one kind. Rename them."
            )
        return steps, np.broadcast_to(index, (len(table), len(dates)))
    years, codes = table.texts(year)
    steps, index = steps_from_texts([f"{month} {text}" for text in years for month in dates], "time", None)
    return steps, index.reshape(len(years), len(dates))[codes]
