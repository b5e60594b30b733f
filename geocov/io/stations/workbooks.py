"""The sheets of a workbook: one of them as the table, or all of them like the files of a folder."""

import io
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from ...core.data import names
from ...core.support.errors import GeocovError
from ...core.tables.columns import as_text
from ..options import ReadOptions
from .files import File, choose, reading
from .table import Table
from .text.header import SEARCHED_ROWS, Header, named_header, plain_header
from .text.preamble import with_preamble
from .text.tidying import tidy
from .wide import split_date

_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")


@dataclass(frozen=True, eq=False)
class Sheet:
    file: File
    book: pd.ExcelFile
    title: str

    @property
    def name(self) -> str:
        return f"{self.file.name}::{self.title}"

    @property
    def path(self) -> str:
        """As if the workbook were a folder."""
        return f"{self.file.path}/{self.title}"

    @cached_property
    def top(self) -> list[list[str]]:
        return [list(map(as_text, row)) for row in self._cells(SEARCHED_ROWS).to_numpy().tolist()]

    @property
    def is_empty(self) -> bool:
        return not any(map(any, self.top))

    def header(self, options: ReadOptions) -> Header | None:
        return None if self.is_empty else named_header(self.top, options)

    def table(self, options: ReadOptions) -> Table:
        source = f"'{self.file.name}'"
        if self.is_empty:
            raise GeocovError(f"The sheet '{self.title}' of {source} is empty. Choose another with --layer.")
        frame, header = self._cells(), self.header(options) or plain_header(self.top)
        frame.index = frame.index + 1
        table = tidy(header.names, frame.iloc[header.start :], options, source)
        return with_preamble(table, ["\t".join(row) for row in self.top[: header.start]], header.names, "\t")

    def _cells(self, rows: int | None = None) -> pd.DataFrame:
        with reading(self.file.name), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and other things that are not data.
            frame = pd.read_excel(self.book, self.title, header=None, dtype=object, na_filter=False, nrows=rows)
        return frame.where(frame.notna(), "")


def read_sheets(raw: bytes, file: File) -> list[Sheet]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        book = pd.ExcelFile(io.BytesIO(raw))
    return [Sheet(file, book, str(title)) for title in book.sheet_names]


def chosen_sheet(sheets: list[Sheet], options: ReadOptions, source: str) -> Sheet:
    by_title = {sheet.title: sheet for sheet in sheets}
    likely = [] if options.layer is not None or len(sheets) == 1 else _likely(sheets, options)
    return by_title[choose(list(by_title), [sheet.title for sheet in likely], options, source, "sheet")]


def _likely(sheets: list[Sheet], options: ReadOptions) -> list[Sheet]:
    """Those with coordinates, or else those with usual names of columns, or else those with anything."""
    named = {sheet: header.names for sheet in sheets if (header := sheet.header(options))}
    placed = [sheet for sheet in named if names.coordinate_columns(named[sheet], options.x, options.y)]
    return placed or list(named) or [sheet for sheet in sheets if not sheet.is_empty]


def as_parts(data: Any, options: ReadOptions, value: str | None) -> list[Any]:
    """The sheets of a workbook that has the measurements of `value` in several, or apart from their stations.

    Any other input is its own only part.
    """
    if not isinstance(data, File) or data.suffix not in _SUFFIXES or options.layer is not None:
        return [data]
    with reading(data.name):
        if not (raw := data.read()).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return [data]
        sheets = read_sheets(raw, data)
    named = {sheet: header.names for sheet in sheets if len(sheets) > 1 and (header := sheet.header(options))}
    if len(named) > 1:
        first, *others = _likely(sheets, options)
        has_values = value is None or names.matching(named[first], value) or any(map(split_date, named[first]))
        if others or not has_values:
            return list(named)
    return [chosen_sheet(sheets, options, f"'{data.name}'")]
