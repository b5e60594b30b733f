"""Named columns of cells: what the rules for times, joins and codes need of a table, whoever has read it."""

from typing import Any, Protocol

import numpy as np

from ..support.arrays import Array, code_count, first_rows, ranks
from .parsing import readings


class Columns(Protocol):
    @property
    def columns(self) -> list[str]: ...

    def __len__(self) -> int: ...

    def texts(self, column: str) -> tuple[Array, Array]:
        """The distinct cells of a column as text, and each row's index among them."""
        ...

    def sample(self, column: str, most: int = 200) -> list[Any]:
        """Some cells from all over a column, without the missing ones."""
        ...

    def plain_numbers(self, column: str) -> Array | None:
        """The column as floats, NaN where blank, if it is quick to tell that no cell needs interpreting."""
        ...


def as_text(cell: Any) -> str:
    """A cell as its user would type it: 1990 and not 1990.0, and a date without midnight."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        return cell.strip().strip("\0")
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = str(cell)
    return "" if text in ("None", "nan", "NaT", "<NA>") else text.removesuffix(" 00:00:00")


def holds_numbers(table: Columns, column: str) -> bool:
    cells = table.sample(column)
    return 2 * sum(bool(readings(cell)) for cell in cells) > len(cells)


def combine(*codes: Array) -> Array:
    """Number the distinct combinations of several columns of codes, which count from 0."""
    combined = np.zeros(len(codes[0]), dtype=np.int64)
    for column in codes:
        combined = ranks(combined * code_count(column) + column)
    return combined


def row_codes(table: Columns, columns: list[str]) -> Array:
    return combine(*(table.texts(column)[1] for column in columns))


def distinct_rows(table: Columns, columns: list[str]) -> tuple[list[tuple[str, ...]], Array]:
    """The distinct combinations of these columns' cells, and each row's index among them."""
    codes = row_codes(table, columns)
    first = first_rows(codes)
    cells = (texts[own[first]].tolist() for texts, own in map(table.texts, columns))
    return list(zip(*cells, strict=True)), codes
