"""Cutting lines into cells: at a separator or at given positions."""

import csv
import io
import re
from collections.abc import Sequence

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from ....core.support.errors import GeocovError

TEXT = pd.StringDtype("pyarrow")


def split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        # Units in brackets belong to the name before them.
        line = re.sub(r"(?<! ) +(?=[(\[][^\d\s()\[\]]\S*[)\]])", "", line.replace("\t", " ").strip())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def text_frame(columns: Sequence[pa.Array | pa.ChunkedArray]) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(map(pd.arrays.ArrowStringArray, columns))), copy=False)


def cut_fields(lines: Sequence[str], fields: Sequence[tuple[int, int]]) -> pd.DataFrame:
    """The cells at each start and width."""
    whole = pa.array(lines, pa.large_string())
    if all(line.isascii() for line in lines):
        # Bytes are cut without counting the letters before them.
        raw = whole.view(pa.large_binary())
        cells = [pc.binary_slice(raw, start, start + width).view(pa.large_string()) for start, width in fields]
    else:
        cells = [pc.utf8_slice_codeunits(whole, start, start + width) for start, width in fields]
    return text_frame([pc.ascii_trim_whitespace(column) for column in cells])


def _regular_cells(body: str, separator: str, count: int) -> pd.DataFrame | None:
    """The quick way, for rows that each have `count` cells."""
    if f'{separator} "' in body[:100_000] or not body:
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
    return text_frame(cells.columns) if is_whole else None


def delimited_cells(body: str, separator: str, count: int, source: str) -> pd.DataFrame | int:
    """The cells, or the number of a line that has too many."""
    if separator != " " and (regular := _regular_cells(body, separator, count)) is not None:
        return regular
    outer_lines = body[:100_000].split("\n")[:50] + body[-100_000:].split("\n")[-50:]
    width = max(count, *(len(split_line(line, separator)) for line in outer_lines))
    if not body.strip():
        return pd.DataFrame(columns=range(width), dtype=TEXT)
    try:
        frame = pd.read_csv(
            # Bytes, because the parser would otherwise hold the text at four bytes a letter.
            io.BytesIO(body.encode(errors="replace") + b"\n"),
            sep=r"\s+" if separator == " " else separator,
            names=range(width),
            header=None,
            dtype=TEXT,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        line = re.search(r"fields in line (\d+)", str(error))
        if line is None:
            raise GeocovError(f"{source} has a quotation mark that is never closed. Remove or close it.") from None
        return int(line[1])
    return frame.fillna("") if isinstance(frame.index, pd.RangeIndex) else 1
