"""The sheets of a workbook: one of them as the table, or all of them like the files of a folder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..data import names
from ..support.errors import GeocovError
from ..tables.columns import as_text
from .files import File, choose, reading
from .options import ReadOptions
from .table import Table
from .text.header import SEARCHED_ROWS, Header, named_header, plain_header
from .text.lines import Body
from .text.preamble import with_preamble
from .text.tidying import tidy
from .wide import split_date

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")


@dataclass(frozen=True, eq=False)
class Sheet:
    file: File
    title: str
    #: Gives that many of the rows, or all.
    rows: Callable[[int | None], Sequence[Sequence[Any]]]

    @property
    def name(self) -> str:
        return f"{self.file.name}::{self.title}"

    @property
    def path(self) -> str:
        """As if the workbook were a folder."""
        return f"{self.file.path}/{self.title}"

    @cached_property
    def top(self) -> list[list[str]]:
        return [list(map(as_text, row)) for row in self._rows(SEARCHED_ROWS)]

    @property
    def is_empty(self) -> bool:
        return not any(map(any, self.top))

    def header(self, options: ReadOptions) -> Header | None:
        return None if self.is_empty else named_header(self.top, options)

    def table(self, options: ReadOptions) -> Table:
        source = f"'{self.file.name}'"
        if self.is_empty:
            raise GeocovError(f"The sheet '{self.title}' of {source} is empty. Choose another with --layer.")
        return sheet_table(self._rows(None), options, source)

    def _rows(self, most: int | None) -> Sequence[Sequence[Any]]:
        with reading(self.file.name):
            return self.rows(most)


def sheet_table(rows: Sequence[Sequence[Any]], options: ReadOptions, source: str) -> Table:
    """The table among rows of one width, which may start with titles and remarks."""
    top = [list(map(as_text, row)) for row in rows[:SEARCHED_ROWS]]
    header = named_header(top, options) or plain_header(top)
    table = tidy(header.names, Body.of_rows(rows, len(top[0])).take(slice(header.start, None)), options, source)
    return with_preamble(table, ["\t".join(row) for row in top[: header.start]], header.names, "\t")


def chosen_sheet(sheets: list[Sheet], options: ReadOptions, source: str) -> Sheet:
    by_title = {sheet.title: sheet for sheet in sheets}
    likely = [] if options.layer is not None or len(sheets) == 1 else _likely(sheets, options)
    return by_title[choose(list(by_title), [sheet.title for sheet in likely], options, source, "sheet")]


def _likely(sheets: list[Sheet], options: ReadOptions) -> list[Sheet]:
    """Those with coordinates, or else those with usual names of columns, or else those with anything."""
    named = {sheet: header.names for sheet in sheets if (header := sheet.header(options))}
    placed = [sheet for sheet in named if names.coordinate_columns(named[sheet], options.x, options.y)]
    return placed or list(named) or [sheet for sheet in sheets if not sheet.is_empty]


def as_parts(
    data: Any, options: ReadOptions, value: str | None, read_sheets: Callable[[bytes, File], list[Sheet]]
) -> list[Any]:
    """The sheets of a workbook that has the measurements of `value` in several, or apart from their stations.

    Any other input is its own only part.
    """
    if not isinstance(data, File) or data.suffix not in _SUFFIXES or options.layer is not None:
        return [data]
    with reading(data.name):
        if not (raw := data.read()).startswith(WORKBOOK_MARKS):
            return [data]
        sheets = read_sheets(raw, data)
    named = {sheet: header.names for sheet in sheets if len(sheets) > 1 and (header := sheet.header(options))}
    if len(named) > 1:
        first, *others = _likely(sheets, options)
        has_values = value is None or names.matching(named[first], value) or any(map(split_date, named[first]))
        if others or not has_values:
            return list(named)
    return [chosen_sheet(sheets, options, f"'{data.name}'")]
