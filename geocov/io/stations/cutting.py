"""Cutting text into cells with Arrow and pandas, which are many times quicker than core's own way."""

import io
import re
from collections.abc import Sequence

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from ...core.reading.text.lines import Cutter, never_closed, widest
from ...core.tables.cells import Cells
from .frames import SeriesCells


class ArrowCutter(Cutter):
    def fixed(self, lines: Sequence[str], fields: Sequence[tuple[int, int]]) -> list[Cells]:
        whole = pa.array(lines, pa.large_string())
        if all(line.isascii() for line in lines):
            # Bytes are cut without counting the letters before them.
            raw = whole.view(pa.large_binary())
            cells = [pc.binary_slice(raw, start, start + width).view(pa.large_string()) for start, width in fields]
        else:
            cells = [pc.utf8_slice_codeunits(whole, start, start + width) for start, width in fields]
        return _as_cells([pc.ascii_trim_whitespace(column) for column in cells])

    def delimited(self, body: str, separator: str, count: int, source: str) -> list[Cells] | int:
        if not body.strip():
            return super().delimited(body, separator, count, source)
        if separator != " " and (regular := _regular_cells(body, separator, count)) is not None:
            return regular
        try:
            frame = pd.read_csv(
                # Bytes, because the parser would otherwise hold the text at four bytes a letter.
                io.BytesIO(body.encode(errors="replace") + b"\n"),
                sep=r"\s+" if separator == " " else separator,
                names=range(widest(body, separator, count)),
                header=None,
                dtype=pd.StringDtype("pyarrow"),
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
        except pd.errors.ParserError as error:
            if (line := re.search(r"fields in line (\d+)", str(error))) is None:
                raise never_closed(source) from None
            return int(line[1])
        if not isinstance(frame.index, pd.RangeIndex):
            return 1
        return [SeriesCells(series) for _, series in frame.fillna("").items()]


def _as_cells(columns: Sequence[pa.Array | pa.ChunkedArray]) -> list[Cells]:
    return [SeriesCells(pd.Series(pd.arrays.ArrowStringArray(column), copy=False)) for column in columns]


def _regular_cells(body: str, separator: str, count: int) -> list[Cells] | None:
    """The quick way, for rows that each have `count` cells."""
    if f'{separator} "' in body[:100_000]:
        return None
    columns = [str(index) for index in range(count)]
    try:
        cells = arrow_csv.read_csv(
            pa.BufferReader((body + "\n").encode(errors="replace")),
            arrow_csv.ReadOptions(column_names=columns, use_threads=False, block_size=1 << 24),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(columns, pa.large_string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None
    is_whole = cells.num_rows == body.count("\n") + 1 and body.count('"') % 2 == 0
    return _as_cells(cells.columns) if is_whole else None
