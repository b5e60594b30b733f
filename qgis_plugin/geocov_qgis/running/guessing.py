"""What a layer's fields probably hold, for the dialogs' first guess. Scripts get no guess."""

from __future__ import annotations

import glob
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import QgsFeatureRequest, QgsVectorLayer, QgsWkbTypes

from ..core.data import names
from ..core.data.stacking import numbered
from ..core.data.variable import named_quantities
from ..core.geometry.terrain import height_column
from ..core.reading import wide
from ..core.reading.options import ReadOptions
from ..core.reading.station_list import by_station_rows
from ..core.reading.table import Table
from ..core.support.arrays import Array
from ..core.support.errors import GeocovError
from ..core.support.feedback import silenced
from ..core.tables.cells import CodedCells
from ..core.tables.columns import holds_numbers, row_codes
from ..core.tables.joining import join
from ..core.tables.times import find_time
from .features import Rows, rows_of
from .formats import FORMATS, columns_of_fields

_ROWS_TO_READ = 5000
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".gpkg", ".shp", ".geojson")
_COUNTERS = ("fid", "id", "objectid", "gid", "cat", "no", "nr", "number", "index", "code")


def likely_input(layers: Sequence[Any]) -> Any:
    """Measurements rather than the list of their stations, and otherwise points rather than a table."""
    if not all(layer.isSpatial() for layer in layers):
        tables = [_first_rows(layer)[1] for layer in layers]
        for layer, table in zip(layers, tables, strict=True):
            if any(_is_placed_by(table, stations) for stations in tables):
                return layer
    return min(layers, key=lambda layer: not layer.isSpatial())


def likely_station_list(layer: Any, others: Sequence[Any], file: str = "") -> Any:
    """The first of `others` that places the stations of a table, or None. `file` is its name among several."""
    table = None if layer.isSpatial() else _first_rows(layer)[1]
    if table is None or table.has_coordinates():
        return None
    if file and not names.station_columns(table.columns):
        table = table.with_columns({"station": CodedCells.constant(Path(file).stem, len(table))})
    points_first = sorted(others, key=lambda other: not other.isSpatial())
    return next((other for other in points_first if _is_placed_by(table, _first_rows(other)[1])), None)


def _is_placed_by(table: Table | None, stations: Table | None) -> bool:
    if table is not None and stations is not None and stations.has_coordinates() and not table.has_coordinates():
        with silenced(), suppress(GeocovError):
            join(by_station_rows(table, stations, None)[0], stations)
            return True
    return False


def nearby_tables(files: str) -> list[str]:
    """Those of a folder or a pattern that QGIS may open. Not in subfolders: a half-typed path may be a whole disk."""
    path = os.path.expanduser(files)
    found = [path] if os.path.isfile(path) else glob.glob(f"{glob.escape(path)}/*" if os.path.isdir(path) else path)
    return sorted(one for one in found if Path(one).suffix.lower() in _TABLES)


def typical_file(files: str) -> str | None:
    """One from the middle, where a list of stations or a readme seldom is. None if QGIS cannot open it."""
    found = nearby_tables(files)
    return found[len(found) // 2] if found and QgsVectorLayer(found[len(found) // 2]).isValid() else None


def likely_fields(layer: Any, stations: Any = None) -> tuple[str | None, list[str]]:
    """The value field, and the fields that give the time, judged by their names and the first rows.

    Neither, where there is a field for each date, or for each station of the layer `stations`.
    """
    rows, table = _first_rows(layer)
    if table is None:
        return None, []
    columns = table.columns
    bookkeeping = {*names.station_columns(columns), *names.coordinate_columns(columns)}
    with silenced():
        if _is_wide(table, stations and _first_rows(stations)[1]):
            return None, []
        time = _time(table, bookkeeping)
    bookkeeping |= {column for column in columns if (names.words(column) or ("",))[-1] in _COUNTERS}
    bookkeeping |= {*time, *(one for one in columns if names.has_time_name(one) and not named_quantities(one))}
    measured = [column for column in columns if column not in bookkeeping and _varies(table, column)]
    value = min(measured, key=lambda one: (not named_quantities(one), bool(height_column([one]))), default=None)
    fields = {column: field for field, column in columns_of_fields(rows, table).items()}
    return fields.get(value or ""), [fields[column] for column in time if column in fields]


def _first_rows(layer: Any) -> tuple[Rows, Table | None]:
    """Also as the reader sees them, if it can."""
    features = layer.getFeatures(QgsFeatureRequest().setLimit(_ROWS_TO_READ))
    has_points = layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry
    with silenced():
        # Without the CRS, which no guess needs.
        rows = rows_of(features, layer.fields().names(), "", layer.name(), has_points)
        with suppress(GeocovError):
            return rows, FORMATS.in_memory(rows, ReadOptions()) if len(rows.table) and rows.table.columns else None
    return rows, None


def _is_wide(table: Table, stations: Table | None) -> bool:
    stations = stations or table.station_list
    try:
        if stations is not None and by_station_rows(table, stations, None)[0] is not table:
            return True
        dated = wide.date_columns(table, None)
    except GeocovError:
        # It is wide in several variables, and the user has to name one.
        return True
    # 'precip' beside 'n1961' and 'n1991' is the value.
    return dated is not None and not any(named_quantities(one) for one in table.columns if not wide.split_date(one))


def _time(table: Table, taken: set[str]) -> list[str]:
    try:
        return [] if (places := _places(table)) is None else find_time(table, places, taken)
    except GeocovError:
        # Two fields could be the time, and the user has to say.
        return []


def _places(table: Table) -> Array | None:
    """A code for each row's place."""
    if table.geometry is not None:
        return numbered(*np.nan_to_num(table.cells[table.geometry].points()))
    columns = sorted(names.coordinate_columns(table.columns)) or names.station_columns(table.columns)[:1]
    return row_codes(table, columns) if columns else None


def _varies(table: Table, column: str) -> bool:
    """Rain may well be zero in every row that was read."""
    return holds_numbers(table, column) and (len(table.texts(column)[0]) > 1 or bool(named_quantities(column)))
