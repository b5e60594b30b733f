"""Rows and named columns, whatever they were read from."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyproj import CRS

from ...core.data import names
from ...core.support.arrays import Array, spread_indices
from ...core.support.errors import GeocovError
from ...core.support.feedback import counted, listed, note
from ...core.tables.columns import as_text
from ...core.tables.measurements import Measurements, Spelling, read_measurements
from ...core.tables.parsing import is_missing
from ..options import ReadOptions


@dataclass(frozen=True, eq=False)
class Table:
    """`frame` has distinct text names, and its index numbers the rows as the user sees them.

    geometry: the column of shapes. crs: the CRS that the source states. attributes: column -> what describes it.
    from_cells: whether the source was a text file or a sheet, whose columns have no types.
    legends: column -> what is declared of it: its "units", their "scale", and the codes that `read_measurements` takes.
    station_list: the stations' places, where they came with the table. added: columns that its rows did not have.
    """

    frame: pd.DataFrame
    options: ReadOptions
    geometry: str | None = None
    crs: CRS | None = None
    attributes: dict[str, dict[str, Any]] = field(default_factory=dict)
    from_cells: bool = False
    legends: dict[str, dict[str, Any]] = field(default_factory=dict)
    station_list: "Table | None" = None
    added: tuple[str, ...] = ()
    _texts: dict[str, tuple[Array, Array]] = field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def columns(self) -> list[str]:
        return [column for column in self.frame.columns if column != self.geometry]

    @property
    def spelling(self) -> Spelling:
        return Spelling(self.options.decimal, self.options.nodata_values, self.options.nodata_texts)

    @property
    def units(self) -> dict[str, str]:
        """Those that are declared for columns, other than in their names."""
        said = (*self.attributes.items(), *self.legends.items())
        return {column: str(about["units"]) for column, about in said if "units" in about}

    def take(self, rows: Array) -> "Table":
        return self if rows.dtype == bool and rows.all() else replace(self, frame=self.frame.iloc[rows])

    def with_columns(self, columns: Mapping[str, Any]) -> "Table":
        return replace(self, frame=self.frame.assign(**columns))

    def sample(self, column: str, most: int = 200) -> list[Any]:
        """Some cells from all over a column, without the missing ones."""
        cells = self.frame[column].array.take(spread_indices(len(self), most))
        return [cell for cell in cells.tolist() if not is_missing(cell)]

    def plain_numbers(self, column: str) -> Array | None:
        """The column as floats, NaN where blank, if it is quick to tell that no cell needs interpreting."""
        series = self.frame[column]
        if series.dtype.kind in "mMc":
            raise GeocovError(f"'{column}' does not hold real numbers. Choose another column.")
        if pd.api.types.is_numeric_dtype(series):
            return series.to_numpy(dtype=float, na_value=np.nan)
        if not isinstance(series.dtype, pd.StringDtype) or self.options.decimal == ",":
            return None
        cells = pc.ascii_trim_whitespace(pa.array(series.array))
        try:
            numbers = pc.cast(pc.if_else(pc.equal(cells, ""), None, cells), pa.float64())
        except pa.ArrowInvalid:
            return None
        values = np.array(numbers.to_numpy(zero_copy_only=False))
        # 1.250 is more than a thousand in a table that has decimal commas.
        grouped = all(re.fullmatch(r"-?\d+|-?[1-9]\d{0,2}\.\d{3}", as_text(cell)) for cell in self.sample(column))
        doubtful = grouped and (values % 1 > 0).any()
        return None if doubtful or np.isnan(values).sum() > numbers.null_count else values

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
        if column not in self._texts:
            try:
                codes, distinct = pd.factorize(self.frame[column], use_na_sentinel=False)
            except TypeError:  # Cells that are lists, as in GeoJSON.
                codes, distinct = pd.factorize(self.frame[column].map(str))
            if isinstance(distinct.dtype, pd.StringDtype) or distinct.dtype.kind in "iu":
                texts = distinct.astype("string").str.strip().fillna("").to_numpy(dtype=object)
                padded = distinct.dtype.kind == "O" and not distinct.isna().any() and (texts != distinct).any()
            else:
                texts, padded = np.array([as_text(cell) for cell in distinct.tolist()], dtype=object), True
            if padded:
                same, texts = pd.factorize(texts)
                codes = same[codes]
            self._texts[column] = texts, codes.astype(np.int32)
        return self._texts[column]

    def describe_rows(self, chosen: Array) -> str:
        """How messages list the rows picked by a boolean array."""
        rows = np.flatnonzero(chosen)
        shown = [f"row {number}" for number in self.frame.index[rows[:8]]]
        if stations := names.station_columns(self.columns):
            labels = [as_text(cell) for cell in self.frame[stations[0]].iloc[rows[:8]]]
            shown = [f"{row} ({label})" if label else row for row, label in zip(shown, labels, strict=True)]
        return listed(shown + [""] * (len(rows) - len(shown)))

    def without(self, dropped: Array, reason: str) -> "Table":
        """The other rows, with a note that lists the dropped ones."""
        if dropped.all():
            raise GeocovError(f"Every row has {reason}. Check the data and the names of its columns.")
        if dropped.any():
            note(f"Dropped {counted(int(dropped.sum()), 'row')} with {reason}: {self.describe_rows(dropped)}.")
        return self.take(~dropped)


def repeated(texts: Any, codes: Array) -> pd.Categorical:
    """A column in which each row has the text that its code points at, without a copy for each row."""
    same, distinct = pd.factorize(np.asarray(texts, dtype=object))
    return pd.Categorical.from_codes(same.astype(np.int32)[codes], pd.Index(distinct, dtype=object))


def as_texts(wanted: Any) -> list[str]:
    """One value or several, as texts. A slice is a range, as in xarray."""
    if isinstance(wanted, slice):
        return [f"{as_text(wanted.start)}..{as_text(wanted.stop)}"]
    several = isinstance(wanted, list | tuple | set | range | np.ndarray | pd.Index)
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
