"""Opening one file or data frame as a table."""

import io
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr

from ...core.data import names, vocabulary
from ...core.geometry.crs import parse_crs
from ...core.support.errors import GeocovError
from ...core.support.feedback import collecting, counted, note
from ..options import ReadOptions
from .datasets import long_table
from .files import LAYERS, File, choose, reading
from .json_records import has_features, is_json, parse_json, records_frame
from .sharing import once
from .table import Table, distinct_names, repeated
from .text.encoding import decode
from .text.reading import read_text
from .workbooks import Sheet, chosen_sheet, read_sheets


def open_one(data: Any, options: ReadOptions) -> Table:
    if isinstance(data, gpd.GeoSeries):
        data = gpd.GeoDataFrame(geometry=data)
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        table = _from_frame(data, options)
    elif isinstance(data, xr.Dataset | xr.DataArray):
        table = long_table(data, options)
    elif isinstance(data, Sheet):
        table = data.table(options)
    elif isinstance(data, File):
        table = _parsed_once(data, options)
    else:
        raise GeocovError(f"Cannot read points from a {type(data).__name__}. Give a path or a data frame.")
    if not len(table):
        raise GeocovError("The table has no rows. Check the file or the filter that made it.")
    return _with_shapes(_with_split_position(table))


def _parsed_once(file: File, options: ReadOptions) -> Table:
    def parse() -> tuple[Table, list[str]]:
        with collecting() as notes:
            return _from_file(file, options), notes

    if not file.location:
        return _from_file(file, options)
    (table, notes), is_new = once((file.name, file.location, options.layer), parse)
    if is_new:
        return table
    for text in notes:
        note(text)
    return replace(table, options=options)


def _from_frame(frame: pd.DataFrame, options: ReadOptions) -> Table:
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
    return Table(plain.set_axis(columns, axis=1), options, geometry, crs)


def _from_file(file: File, options: ReadOptions) -> Table:
    source = f"'{file.name}'"
    with reading(file.name):
        if file.suffix in (".parquet", ".geoparquet", ".pq") and not str(file.location).startswith("/vsi"):
            return _from_frame(_read_parquet(file.location or io.BytesIO(file.read())), options)
        if file.suffix in LAYERS - {".json"} and file.location:
            return _read_layer(file.location, options, source)
        raw = file.read()
        # By content, because many a ".xls" is text and many a ".csv" a renamed workbook.
        if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return chosen_sheet(read_sheets(raw, file), options, source).table(options)
        if raw.startswith(b"PAR1") and raw.endswith(b"PAR1"):
            return _from_frame(_read_parquet(io.BytesIO(raw)), options)
        if raw.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
            return _read_netcdf(raw, options)
        if raw.startswith(b"SQLite format") or (raw[:200].lstrip().startswith(b"{") and b'"Feature' in raw[:2000]):
            return _read_layer(file.location if file.suffix == ".json" and file.location else raw, options, source)
        if is_json(raw):
            document = parse_json(decode(raw, options.encoding, source), source)
            if has_features(document):
                return _read_layer(file.location or raw, options, source)
            return replace(_from_frame(records_frame(document), options), from_cells=True)
    return read_text(raw, options, source)


def _read_parquet(source: Any) -> pd.DataFrame:
    try:
        return gpd.read_parquet(source)
    except ValueError:  # It has no geometry.
        return pd.read_parquet(source)


def _read_netcdf(raw: bytes, options: ReadOptions) -> Table:
    import netCDF4

    with xr.open_dataset(
        xr.backends.NetCDF4DataStore(netCDF4.Dataset("stations", memory=raw)), decode_times=False
    ) as file:
        return long_table(file.load(), options)


def _read_layer(path: Any, options: ReadOptions, source: str) -> Table:
    layers = gpd.list_layers(path)
    kinds = dict(zip(layers["name"], layers["geometry_type"].astype(str), strict=True))
    points = [name for name, kind in kinds.items() if "Point" in kind]
    layer = choose(list(kinds), points, options, source, "layer")
    is_shapefile = isinstance(path, str) and path.lower().endswith((".shp", ".dbf"))
    encoding = {"encoding": options.encoding} if options.encoding and is_shapefile else {}
    return _from_frame(
        gpd.read_file(io.BytesIO(path) if isinstance(path, bytes) else path, layer=layer, **encoding), options
    )


def _with_shapes(table: Table) -> Table:
    """Use a column of shapes or well-known text when no columns are named as coordinates."""
    found = names.coordinate_columns(table.columns, table.options.x, table.options.y)
    if table.geometry or len(found) != 1:
        return table
    column = found.pop()
    shapes = gpd.GeoSeries.from_wkt(table.frame[column].astype(str), on_invalid="ignore")
    return replace(table, frame=table.frame.assign(**{column: shapes.array}), geometry=column)


def _with_split_position(table: Table) -> Table:
    """Latitude and longitude from one column of cells such as '48.85, 2.35'."""
    for column in [] if table.has_coordinates() else names.named_as(table.columns, vocabulary.POSITION):
        texts, codes = table.texts(column)
        pairs = pd.Series(texts, dtype=object).str.extract(r"^[(\[]?(-?\d+\.\d+)[,; ]+(-?\d+\.\d+)[)\]]?$").fillna("")
        if (pairs[0] != "").mean() > 0.5:
            note(f"Read '{column}' as a latitude and then a longitude. If not, give --x 'latitude' --y 'longitude'.")
            return table.with_columns({"latitude": repeated(pairs[0], codes), "longitude": repeated(pairs[1], codes)})
    return table


def split_multipoints(table: Table) -> Table:
    if table.geometry is None or table.options.x is not None:
        return table
    shapes = np.asarray(table.frame[table.geometry].array, dtype=object)
    several = (shapely.get_type_id(shapes) == 4) & (shapely.get_num_geometries(shapes) > 1)
    if not several.any():
        return table
    note(f"Split {counted(int(several.sum()), 'multipoint')} into points that share their values.")
    rows = np.repeat(np.arange(len(table)), np.where(several, shapely.get_num_geometries(shapes), 1))
    parts = shapes[rows]
    parts[several[rows]] = shapely.get_parts(shapes[several])
    return replace(table, frame=table.frame.iloc[rows].assign(**{table.geometry: parts}))


def with_heights(table: Table, wanted: Sequence[str | None]) -> Table:
    """The third coordinate of the points as a column 'z', if that is asked for."""
    if table.geometry is None or not {"z", "Z"}.intersection(wanted) or names.matching(table.columns, "z"):
        return table
    heights = shapely.get_z(np.asarray(table.frame[table.geometry].array, dtype=object))
    return table if np.isnan(heights).all() else replace(table, frame=table.frame.assign(z=heights))
