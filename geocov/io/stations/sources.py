"""The formats that Python opens with pandas, GeoPandas and xarray."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from ...core.data import names
from ...core.reading.files import choose
from ...core.reading.formats import Formats
from ...core.reading.options import ReadOptions
from ...core.reading.table import Table
from ...core.support.arrays import Array
from ...core.support.errors import GeocovError
from ...core.support.feedback import counted, note
from ...core.tables.cells import ArrayCells, Cells
from .cutting import ArrowCutter
from .datasets import long_table
from .frames import SeriesCells, series_of, table_of


class PandasFormats(Formats):
    cutter = ArrowCutter()

    def in_memory(self, data: Any, options: ReadOptions) -> Table:
        if isinstance(data, gpd.GeoSeries):
            data = gpd.GeoDataFrame(geometry=data)
        if isinstance(data, pd.Series):
            data = data.to_frame("value" if data.name is None else data.name)
        if isinstance(data, pd.DataFrame):
            return table_of(data, options)
        if isinstance(data, xr.Dataset | xr.DataArray):
            return long_table(data, options)
        raise GeocovError(f"Cannot read points from a {type(data).__name__}. Give a path or a data frame.")

    def layer(self, source: str | bytes, options: ReadOptions, name: str) -> Table:
        layers = gpd.list_layers(source)
        kinds = dict(zip(layers["name"], layers["geometry_type"].astype(str), strict=True))
        points = [layer for layer, kind in kinds.items() if "Point" in kind]
        layer = choose(list(kinds), points, options, name, "layer")
        is_shapefile = isinstance(source, str) and source.lower().endswith((".shp", ".dbf"))
        encoding = {"encoding": options.encoding} if options.encoding and is_shapefile else {}
        return table_of(gpd.read_file(_openable(source), layer=layer, **encoding), options)

    def sheets(self, raw: bytes) -> dict[str, Callable[[int | None], Sequence[Sequence[Any]]]]:
        def rows(title: str, most: int | None) -> list[list[Any]]:
            with _without_style_warnings():
                frame = pd.read_excel(book, title, header=None, dtype=object, na_filter=False, nrows=most)
            return frame.where(frame.notna(), "").to_numpy().tolist()

        with _without_style_warnings():
            book = pd.ExcelFile(io.BytesIO(raw))
        return {str(title): partial(rows, str(title)) for title in book.sheet_names}

    def parquet(self, source: str | bytes, options: ReadOptions, name: str) -> Table:
        try:
            frame = gpd.read_parquet(_openable(source))
        except ValueError:  # It has no geometry.
            frame = pd.read_parquet(_openable(source))
        return table_of(frame, options)

    def netcdf(self, raw: bytes, options: ReadOptions, name: str) -> Table:
        import netCDF4

        store = xr.backends.NetCDF4DataStore(netCDF4.Dataset("stations", memory=raw))
        with xr.open_dataset(store, decode_times=False) as file:
            return long_table(file.load(), options)

    def shapes(self, well_known_texts: Cells) -> Cells:
        return SeriesCells(gpd.GeoSeries.from_wkt(series_of(well_known_texts).astype(str), on_invalid="ignore"))


FORMATS = PandasFormats()


def _openable(source: str | bytes) -> str | io.BytesIO:
    return io.BytesIO(source) if isinstance(source, bytes) else source


@contextmanager
def _without_style_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        yield


def _shapes(table: Table) -> Array:
    return np.asarray(series_of(table.cells[str(table.geometry)]).array, dtype=object)


def split_multipoints(table: Table) -> Table:
    if table.geometry is None or table.options.x is not None:
        return table
    shapes = _shapes(table)
    several = (shapely.get_type_id(shapes) == 4) & (shapely.get_num_geometries(shapes) > 1)
    if not several.any():
        return table
    note(f"Split {counted(int(several.sum()), 'multipoint')} into points that share their values.")
    rows = np.repeat(np.arange(len(table)), np.where(several, shapely.get_num_geometries(shapes), 1))
    parts = shapes[rows]
    parts[several[rows]] = shapely.get_parts(shapes[several])
    return table.take(rows).with_columns({table.geometry: SeriesCells(pd.Series(parts))})


def with_heights(table: Table, wanted: Sequence[str | None]) -> Table:
    """The third coordinate of the points as a column 'z', if that is asked for."""
    if table.geometry is None or not {"z", "Z"}.intersection(wanted) or names.matching(table.columns, "z"):
        return table
    heights = shapely.get_z(_shapes(table))
    return table if np.isnan(heights).all() else table.with_columns({"z": ArrayCells(heights)})
