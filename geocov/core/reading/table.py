"""Rows and named columns, whatever they were read from."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyproj import CRS

from ..data import names
from ..support.arrays import Array, spread_indices
from ..support.errors import GeocovError
from ..support.feedback import counted, listed, note
from ..tables.cells import ArrayCells, Cells, CodedCells
from ..tables.columns import as_text
from ..tables.measurements import Measurements, Spelling, read_measurements
from ..tables.parsing import is_missing
from .options import ReadOptions


@dataclass(frozen=True, eq=False)
class Table:
    """`lines` numbers the rows as the user sees them. It is an array, or indexed like one.

    geometry: the column of shapes. crs: the CRS that the source states. attributes: column -> what describes it.
    from_cells: whether the source was a text file or a sheet, whose columns have no types.
    legends: column -> what is declared of it: its "units", their "scale", and the codes that `read_measurements` takes.
    station_list: the stations' places, where they came with the table. added: columns that its rows did not have.
    """

    cells: Mapping[str, Cells]
    lines: Any
    options: ReadOptions
    geometry: str | None = None
    crs: CRS | None = None
    attributes: dict[str, dict[str, Any]] = field(default_factory=dict)
    from_cells: bool = False
    legends: dict[str, dict[str, Any]] = field(default_factory=dict)
    station_list: "Table | None" = None
    added: tuple[str, ...] = ()

    @classmethod
    def of_arrays(cls, columns: Mapping[str, Array | Sequence[Any]], length: int | None = None) -> "Table":
        """From numbers, texts, dates or None. Only a table without columns needs its `length`."""
        lines = np.arange(len(next(iter(columns.values()))) if length is None else length) + 1
        return cls({name: ArrayCells(cells) for name, cells in columns.items()}, lines, ReadOptions())

    @classmethod
    def of_records(cls, records: Sequence[Mapping[str, str]], options: ReadOptions, **more: Any) -> "Table":
        """A row for each record. `more` are further fields."""
        columns = dict.fromkeys(name for record in records for name in record)
        cells = {name: CodedCells.of(record.get(name, "") for record in records) for name in columns}
        return cls(cells, np.arange(1, len(records) + 1), options, from_cells=True, **more)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def columns(self) -> list[str]:
        return [column for column in self.cells if column != self.geometry]

    @property
    def spelling(self) -> Spelling:
        return Spelling(self.options.decimal, self.options.nodata_values, self.options.nodata_texts)

    @property
    def units(self) -> dict[str, str]:
        """Those that are declared for columns, other than in their names."""
        said = (*self.attributes.items(), *self.legends.items())
        return {column: str(about["units"]) for column, about in said if "units" in about}

    def take(self, rows: Array | slice) -> "Table":
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
            return self
        return replace(self, cells={name: own.take(rows) for name, own in self.cells.items()}, lines=self.lines[rows])

    def with_columns(self, columns: Mapping[str, Cells]) -> "Table":
        return replace(self, cells={**self.cells, **columns})

    def row(self, row: int) -> dict[str, Any]:
        return {column: self.cells[column].at(slice(row, row + 1))[0] for column in self.columns}

    def sample(self, column: str, most: int = 200) -> list[Any]:
        """Some cells from all over a column, without the missing ones."""
        return [cell for cell in self.cells[column].at(spread_indices(len(self), most)) if not is_missing(cell)]

    def plain_numbers(self, column: str) -> Array | None:
        """The column as floats, NaN where blank, if it is quick to tell that no cell needs interpreting."""
        if not self.cells[column].may_be_real:
            raise GeocovError(f"'{column}' does not hold real numbers. Choose another column.")
        if (values := self.cells[column].numbers()) is not None:
            return values
        if self.options.decimal == "," or (values := self.cells[column].written_numbers()) is None:
            return None
        # 1.250 is more than a thousand in a table that has decimal commas.
        grouped = all(re.fullmatch(r"-?\d+|-?[1-9]\d{0,2}\.\d{3}", as_text(cell)) for cell in self.sample(column))
        return None if grouped and (values % 1 > 0).any() else values

    def measurements(self, columns: list[str], name: str) -> Measurements:
        """The columns as (rows, columns) floats, with NaN for whatever stands for a missing value."""
        return read_measurements(self, columns, name, self.spelling, self.legends.get(columns[0]))

    def has_coordinates(self) -> bool:
        return bool(self.geometry or names.coordinate_columns(self.columns, self.options.x, self.options.y))

    def station_column(self) -> str | None:
        if self.options.station is not None:
            return names.require(self.columns, self.options.station, "--station")
        return next(iter(names.station_columns(self.columns)), None)

    def texts(self, column: str) -> tuple[Array, Array]:
        """The distinct cells of a column as text, and each row's index among them."""
        return self.cells[column].texts

    def describe_rows(self, chosen: Array) -> str:
        """How messages list the rows picked by a boolean array."""
        rows = np.flatnonzero(chosen)
        shown = [f"row {number}" for number in self.lines[rows[:8]]]
        if stations := names.station_columns(self.columns):
            labels = [as_text(cell) for cell in self.cells[stations[0]].at(rows[:8])]
            shown = [f"{row} ({label})" if label else row for row, label in zip(shown, labels, strict=True)]
        return listed(shown + [""] * (len(rows) - len(shown)))

    def without(self, dropped: Array, reason: str) -> "Table":
        """The other rows, with a note that lists the dropped ones."""
        if dropped.all():
            raise GeocovError(f"Every row has {reason}. Check the data and the names of its columns.")
        if dropped.any():
            note(f"Dropped {counted(int(dropped.sum()), 'row')} with {reason}: {self.describe_rows(dropped)}.")
        return self.take(~dropped)


def as_texts(wanted: Any) -> list[str]:
    """One value or several, as texts. A slice is a range, as in xarray."""
    if isinstance(wanted, slice):
        return [f"{as_text(wanted.start)}..{as_text(wanted.stop)}"]
    several = isinstance(wanted, list | tuple | set | range) or getattr(wanted, "ndim", 0) > 0
    return [as_text(one) for one in (wanted if several else [wanted])]


def distinct_names(cells: Iterable[Any]) -> list[str]:
    """Column names as text, with a name for the unnamed and a number for the repeated."""
    seen: Counter[str] = Counter()
    result = []
    for position, cell in enumerate(cells, 1):
        parts = cell if isinstance(cell, tuple) else (cell,)
        name = " ".join(" ".join(map(as_text, parts)).split()) or f"column{position}"
        seen[name] += 1
        result.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    if twice := [name for name, count in seen.items() if count > 1]:
        note(f"Several columns are named {names.quoted(twice)}. The second is now '{twice[0]} (2)', and so on.")
    return result
