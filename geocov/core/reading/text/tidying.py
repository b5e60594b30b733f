"""The table under its names, without blank rows, rows of units, repeated names and footers."""

import re
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from ...data import names
from ...support.errors import GeocovError
from ...support.feedback import counted, note
from ...tables.columns import as_text, holds_numbers
from ...tables.dates import date_readings, is_date
from ...tables.parsing import is_missing, plain_text, readings
from ..options import ReadOptions
from ..table import Table, distinct_names
from .lines import Body

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|avg|median|min(imum)?|max(imum)?|count):?")


def tidy(header: Sequence[Any], body: Body, options: ReadOptions, source: str) -> Table:
    """The table under `header`, without blank rows, units rows and footers. `body` may have spare columns."""
    header = [*header, *[""] * (len(body.columns) - len(header))]
    body = _without_footer(_without_repeated_names(_without_blank_rows(body), header))
    if len(body) > 1 and (dated := _with_dates_below(header, body.row(0), options)):
        header, body = dated, body.take(slice(1, None))
    used = [index for index, cell in enumerate(header) if as_text(cell) or not body.columns[index].equals("").all()]
    all_names = distinct_names(header)
    table = Table({all_names[index]: body.columns[index] for index in used}, body.lines, options, from_cells=True)
    while len(table) > 1 and _starts_with_units(table):
        for column, cell in table.row(0).items():
            # 14n is a width and a type.
            if (not is_missing(cell) or plain_text(cell) in ("m", "mm")) and not re.fullmatch(r"\d+[snd]", str(cell)):
                table.attributes.setdefault(str(column), {"units": as_text(cell).strip("()[] ")})
        note(f"Read row {table.lines[0]} as units, not as data.")
        table = table.take(slice(1, None))
    if not len(table):
        raise GeocovError(f"{source} has column names but no rows of data. Check that it was saved whole.")
    return table


def _without_repeated_names(body: Body, header: Sequence[Any]) -> Body:
    """Files that were joined end to end have their names again in between."""
    named = [index for index, name in enumerate(header[: len(body.columns)]) if isinstance(name, str) and name.strip()][
        :2
    ]
    again = np.arange(len(body) if len(named) == 2 else 0)
    for index in named:
        if again.size:
            again = again[body.columns[index].equals(header[index])[again]]
    return body.without(again)


def _with_dates_below(header: Sequence[Any], row: Sequence[Any], options: ReadOptions) -> list[str] | None:
    """One row of names from two, where a variable's name spans several columns with their dates under it."""
    above, below = ([as_text(cell) for cell in cells] for cells in (header, row))
    coordinates = names.coordinate_columns(above, options.x, options.y)
    dates = [text for text in below if text]
    if len(dates) < 2 or not coordinates or not all(map(is_date, dates)):
        return None
    if any(text for name, text in zip(above, below, strict=True) if name in coordinates):
        return None
    spanning: Iterable[str] = accumulate(above, lambda before, name: str(name or before))
    return [
        f"{names.split_units(span)[0]} {date}" if date else name
        for name, span, date in zip(above, spanning, below, strict=True)
    ]


def _without_blank_rows(body: Body) -> Body:
    blank = np.arange(len(body))
    for cells in body.columns:
        if blank.size:
            blank = blank[(cells if blank.size == len(body) else cells.take(blank)).is_blank()]
    return body.without(blank)


def _without_footer(body: Body) -> Body:
    end = len(body)
    while end > 1 and _is_footer(body, end - 1):
        end -= 1
    if end < len(body):
        first = next((text for cell in body.row(end) if (text := as_text(cell))), "")
        note(f"Skipped {counted(len(body) - end, 'row')} of totals or remarks below the table, from '{first[:40]}' on.")
    return body.take(slice(end)) if end < len(body) else body


def _is_footer(body: Body, row: int) -> bool:
    cells = [plain_text(cell) for cell in body.row(row)]
    filled = [text for text in cells if text]
    first_text = next((text for text in filled if not readings(text)), "")
    if _SUMMARY.fullmatch(first_text):
        # A word such as "mean" that other rows have too is data.
        index = cells.index(first_text)
        return bool(body.columns[index].equals(body.row(row)[index]).sum() == 1)
    if any(re.match(r"(multi)?point[ zm]*\(", text) for text in filled):
        return False
    if len(filled) == 1 and len(cells) > 2 and not re.search(r"\d", filled[0]):
        return True
    remark = not filled or filled[0].endswith(":") or ": " in filled[0] or len(filled[0].split()) > 3
    return remark and sum(bool(re.match(r"[-+nsew ]*\d", text)) for text in filled) < 2


def _starts_with_units(table: Table) -> bool:
    """Whether the first row has no number, but text above a column of numbers."""
    first = table.row(0)
    coordinates = names.coordinate_columns(table.columns, table.options.x, table.options.y)
    if any(readings(cell) or date_readings(as_text(cell)) for cell in first.values()):
        return False
    if any(re.search(r"\d", as_text(first[column])) for column in coordinates):
        return False
    stations = names.station_columns(table.columns)
    return any(
        (plain_text(cell) in ("m", "mm") or not is_missing(cell)) and holds_numbers(table, column)
        for column, cell in first.items()
        if column not in stations
    )
