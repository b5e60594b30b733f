"""What a layer's fields probably hold, for the dialogs' first guess. Scripts get no guess."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from qgis.core import QgsFeatureRequest, QgsWkbTypes

from ..core.data import names
from ..core.data.stacking import numbered
from ..core.data.variable import named_quantities
from ..core.geometry.terrain import height_column
from ..core.support.errors import GeocovError
from ..core.support.feedback import silenced
from ..core.tables.columns import ArrayColumns, holds_numbers
from ..core.tables.joining import join
from ..core.tables.times import find_time
from .features import Rows, rows_of

_ROWS_TO_READ = 5000
_COUNTERS = ("fid", "id", "objectid", "gid", "cat", "no", "nr", "number", "index", "code")


def likely_input(layers: Sequence[Any]) -> Any:
    """Measurements rather than the list of their stations, and otherwise points rather than a table."""
    lists = [likely_station_list(layer, layers) for layer in layers]
    joined = [layer for layer, stations in zip(layers, lists, strict=True) if stations is not None]
    return min(joined or layers, key=lambda layer: not layer.isSpatial())


def likely_station_list(layer: Any, others: Sequence[Any]) -> Any:
    """The first of `others` that places the stations of a table, or None."""
    for other in [] if layer.isSpatial() else [other for other in others if other.isSpatial()]:
        with silenced(), suppress(GeocovError):
            join(_first_rows(layer).table, _first_rows(other).table)
            return other
    return None


def _first_rows(layer: Any) -> Rows:
    features = layer.getFeatures(QgsFeatureRequest().setLimit(_ROWS_TO_READ))
    has_points = layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry
    return rows_of(features, layer.fields().names(), "", layer.name(), has_points)


def likely_fields(layer: Any) -> tuple[str | None, list[str]]:
    """The value field, and the fields that give the time, judged by their names and the first rows."""
    fields = layer.fields().names()
    has_points = layer.geometryType() == QgsWkbTypes.GeometryType.PointGeometry
    with silenced():
        rows = _first_rows(layer)
        if not len(rows.table):
            return None, []
        bookkeeping = {*names.station_columns(fields), *names.coordinate_columns(fields)}
        time = _time(rows, has_points, bookkeeping)
    bookkeeping |= {field for field in fields if (names.words(field) or ("",))[-1] in _COUNTERS}
    bookkeeping |= {*time, *(field for field in fields if names.has_time_name(field) and not named_quantities(field))}
    measured = [field for field in fields if field not in bookkeeping and _varies(rows.table, field)]
    return min(
        measured, key=lambda field: (not named_quantities(field), bool(height_column([field]))), default=None
    ), time


def _time(rows: Rows, has_points: bool, taken: set[str]) -> list[str]:
    stations = [rows.table.texts(field)[1] for field in names.station_columns(rows.table.columns)[:1]]
    if not (has_points or stations):
        return []
    try:
        return find_time(rows.table, numbered(rows.x, rows.y) if has_points else stations[0], taken)
    except GeocovError:
        # Two fields could be the time, and the user has to say.
        return []


def _varies(table: ArrayColumns, field: str) -> bool:
    """Rain may well be zero in every row that was read."""
    return holds_numbers(table, field) and (len(table.texts(field)[0]) > 1 or bool(named_quantities(field)))
