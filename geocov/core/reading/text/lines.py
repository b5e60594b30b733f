"""Cutting lines into cells: at a separator or at given positions."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import Any

import numpy as np

from ...support.arrays import Array
from ...support.errors import GeocovError
from ...support.feedback import checkpoint
from ...tables.cells import ArrayCells, Cells, CodedCells

_ROWS_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False)
class Body:
    """Columns that have no names yet. `lines` numbers their rows from 1."""

    columns: Sequence[Cells]
    lines: Array

    @classmethod
    def of(cls, columns: Sequence[Cells]) -> "Body":
        return cls(columns, np.arange(1, len(columns[0]) + 1, dtype=np.int32))

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[Any]], width: int) -> "Body":
        return cls.of([ArrayCells([row[index] for row in rows]) for index in range(width)])

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Array | slice) -> "Body":
        return Body([cells.take(rows) for cells in self.columns], self.lines[rows])

    def without(self, rows: Array) -> "Body":
        return self.take(np.delete(np.arange(len(self)), rows)) if rows.size else self

    def row(self, row: int) -> list[Any]:
        return [cells.at(slice(row, row + 1))[0] for cells in self.columns]


def split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        # Units in brackets belong to the name before them.
        line = re.sub(r"(?<! ) +(?=[(\[][^\d\s()\[\]]\S*[)\]])", "", line.replace("\t", " ").strip())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


class Cutter:
    """With Python's own library. A front end that has a quicker one replaces both methods."""

    def fixed(self, lines: Sequence[str], fields: Sequence[tuple[int, int]]) -> list[Cells]:
        """The cells at each start and width."""
        return [CodedCells.of(line[start : start + width].strip() for line in lines) for start, width in fields]

    def delimited(self, body: str, separator: str, count: int, source: str) -> list[Cells] | int:
        """At least `count` columns, or the number of a line that has too many cells."""
        width, lines = widest(body, separator, count), body.split("\n") if body.strip() else []
        if separator == " ":
            lines = [line.replace("\t", " ").strip() for line in lines]
        skips_spaces = separator == " " or f'{separator} "' in body[:100_000]
        # An open quotation swallows the line that is added here.
        rows = csv.reader((f"{line}\n" for line in [*lines, "end"]), delimiter=separator, skipinitialspace=skips_spaces)
        pieces: list[list[CodedCells]] = []
        last: list[str] = []
        try:
            while block := list(islice(rows, _ROWS_AT_ONCE)):
                checkpoint()
                if max(map(len, block)) > width:
                    return len(pieces) * _ROWS_AT_ONCE + next(n for n, row in enumerate(block, 1) if len(row) > width)
                columns = zip_longest([""] * width, *block, fillvalue="")
                pieces.append([CodedCells.of(cells[1:]).compact() for cells in columns])
                last = block[-1]
        except csv.Error:
            raise never_closed(source) from None
        if last != ["end"]:
            raise never_closed(source)
        return [CodedCells.end_to_end(own).take(slice(-1)) for own in zip(*pieces, strict=True)]


def widest(body: str, separator: str, count: int) -> int:
    """How many cells the first and the last lines have, and at least `count`."""
    outer_lines = body[:100_000].split("\n")[:50] + body[-100_000:].split("\n")[-50:]
    return max(count, *(len(split_line(line, separator)) for line in outer_lines))


def never_closed(source: str) -> GeocovError:
    return GeocovError(f"{source} has a quotation mark that is never closed. Remove or close it.")
