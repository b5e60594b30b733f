"""Core's tables with their columns in pandas, and back."""

from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from ...core.geometry.crs import parse_crs
from ...core.reading.options import ReadOptions
from ...core.reading.table import Table, distinct_names
from ...core.support.arrays import Array
from ...core.support.errors import GeocovError
from ...core.tables.cells import Cells, CodedCells
from ...core.tables.columns import as_text


class SeriesCells(Cells):
    def __init__(self, series: pd.Series) -> None:
        self.series = series

    def __len__(self) -> int:
        return len(self.series)

    def take(self, rows: Array | slice) -> "SeriesCells":
        # Without the index, of which each column would get a copy.
        return SeriesCells(pd.Series(self.series.array[rows], dtype=self.series.dtype, copy=False))

    def at(self, rows: Array | slice) -> list[Any]:
        if self._is_text and isinstance(rows, slice):
            return self._arrow[rows].to_pylist()
        return self.series.array[rows].tolist()

    @cached_property
    def _arrow(self) -> pa.Array | pa.ChunkedArray:
        return pa.array(self.series.array)

    @property
    def _is_text(self) -> bool:
        return isinstance(self.series.dtype, pd.StringDtype)

    def coded(self) -> CodedCells:
        if not self._is_text:
            return CodedCells(*self.texts)
        cells = self._arrow.combine_chunks() if isinstance(self._arrow, pa.ChunkedArray) else self._arrow
        encoded = pc.dictionary_encode(cells.fill_null("") if cells.null_count else cells)
        return CodedCells(encoded.dictionary.to_numpy(zero_copy_only=False), encoded.indices.to_numpy())

    @cached_property
    def texts(self) -> tuple[Array, Array]:
        try:
            codes, distinct = pd.factorize(self.series, use_na_sentinel=False)
        except TypeError:  # Cells that are lists, as in GeoJSON.
            codes, distinct = pd.factorize(self.series.map(str))
        if isinstance(distinct.dtype, pd.StringDtype) or distinct.dtype.kind in "iu":
            texts = distinct.astype("string").str.strip().fillna("").to_numpy(dtype=object)
            padded = distinct.dtype.kind == "O" and not distinct.isna().any() and (texts != distinct).any()
        else:
            texts, padded = np.array([as_text(cell) for cell in distinct.tolist()], dtype=object), True
        if padded:
            same, texts = pd.factorize(texts)
            codes = same[codes]
        return texts, codes.astype(np.int32)

    @property
    def may_be_real(self) -> bool:
        return self.series.dtype.kind not in "mMc"

    def numbers(self) -> Array | None:
        return self.series.to_numpy(float, na_value=np.nan) if pd.api.types.is_numeric_dtype(self.series) else None

    def written_numbers(self) -> Array | None:
        if not self._is_text:
            return None
        cells = pc.ascii_trim_whitespace(self._arrow)
        try:
            numbers = pc.cast(pc.if_else(pc.equal(cells, ""), None, cells), pa.float64())
        except pa.ArrowInvalid:
            return None
        values = np.array(numbers.to_numpy(zero_copy_only=False))
        return None if np.isnan(values).sum() > numbers.null_count else values

    def equals(self, cell: Any) -> Array:
        return np.asarray(self.series.array == cell, dtype=bool)

    def is_blank(self) -> Array:
        if not self._is_text:
            return super().is_blank()
        return np.asarray(pc.equal(pc.utf8_trim_whitespace(self._arrow), "").fill_null(True))

    def points(self) -> tuple[Array, Array]:
        shapes = np.asarray(self.series.array, dtype=object)
        kinds = shapely.get_type_id(shapes)
        if (shapely.get_dimensions(shapes) > 0).any() and not np.isin(kinds, (0, 4)).any():
            raise GeocovError(
                f"The layer holds {shapes[kinds > 0][0].geom_type} shapes, not points. "
                "Convert them to centroids, or name coordinate columns with --x and --y."
            )
        single = shapely.get_num_coordinates(shapes) == 1
        x, y = np.full((2, len(shapes)), np.nan)
        x[single], y[single] = shapely.get_coordinates(shapes[single]).T
        return x, y


def plain_table(frame: pd.DataFrame, options: ReadOptions, **more: Any) -> Table:
    """The columns as they are. `more` are further fields of the table."""
    return Table({str(name): SeriesCells(series) for name, series in frame.items()}, frame.index, options, **more)


def table_of(frame: pd.DataFrame, options: ReadOptions) -> Table:
    """A user's frame, with its shapes, and with a named or dated index as columns."""
    shapes = frame.active_geometry_name if isinstance(frame, gpd.GeoDataFrame) else None
    crs = parse_crs(frame.crs) if shapes is not None and frame.crs else None
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    plain = pd.DataFrame(frame)
    if levels:
        plain = plain.reset_index(levels)
    elif isinstance(frame.index, pd.DatetimeIndex) and "time" not in frame.columns:
        plain = plain.rename_axis("time").reset_index()
    columns = distinct_names(plain.columns)
    geometry = None if shapes is None else columns[list(plain.columns).index(shapes)]
    return plain_table(plain.set_axis(columns, axis=1), options, geometry=geometry, crs=crs)


def series_of(cells: Cells) -> pd.Series:
    """Numbered from 0."""
    return cells.series.reset_index(drop=True) if isinstance(cells, SeriesCells) else pd.Series(cells.at(slice(None)))


def frame_of(table: Table) -> pd.DataFrame:
    return pd.DataFrame({name: series_of(cells) for name, cells in table.cells.items()})
