"""Vector layers as plain rows and rings."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qgis.core import QgsFeatureRequest, QgsGeometry, QgsProcessingFeatureSource, QgsWkbTypes
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime, QVariant

from ..core.data import names
from ..core.reading.coordinates import locate
from ..core.reading.table import Table
from ..core.support.arrays import Array
from ..core.support.errors import GeocovError
from ..core.support.feedback import checkpoint, counted, listed, note, progress, silenced
from .arguments import wkt

_FEATURES_PER_UPDATE = 2000
_ZONE_NAMES = ("name", "zone", "label", "id", "code")


@dataclass(frozen=True, eq=False)
class Rows:
    """A row for each feature, or for each point of a multipoint. x and y are NaN where it has none. NULL is blank."""

    x: Array
    y: Array
    crs: str
    table: Table
    feature_ids: Array
    layer: str
    has_points: bool


@dataclass(frozen=True, eq=False)
class Polygons:
    """Every feature in order, with its rings as core's Regions takes them."""

    layer: str
    crs: str
    features: list[Any]
    names: list[str]
    rings: list[list[Array]]
    fields: Any
    geometry_type: Any


def read_rows(source: Any, has_other_places: bool = False) -> Rows:
    """Lines and polygons are a mere table, if a station list or some fields place their rows."""
    layer, request, kinds = source.sourceName(), QgsFeatureRequest(), QgsWkbTypes.GeometryType
    kind = QgsWkbTypes.geometryType(source.wkbType())
    has_points = kind == kinds.PointGeometry or not (kind == kinds.NullGeometry or has_other_places)
    if not has_points:
        request.setFlags(QgsFeatureRequest.Flag.NoGeometry)
    rows = rows_of(_features(source, request), source.fields().names(), wkt(source.sourceCrs()), layer, has_points)
    if has_points and has_other_places and np.isnan(rows.x).all():
        rows = replace(rows, has_points=False)
    if np.isnan(rows.x).all() if rows.has_points else not (len(rows.x) and rows.table.columns):
        raise GeocovError(
            f"The layer {layer} has no {'points' if has_points else 'rows'}. Check its filter and its selection."
        )
    return rows


def with_table_places(rows: Rows, table: Table) -> Rows:
    """A layer without points at the places that the reader finds in its `table`, if it finds any."""
    if len(rows.x) and not rows.has_points and table.has_coordinates():
        with silenced(), suppress(GeocovError):
            places, (x, y) = locate(table), np.full((2, len(rows.x)), np.nan)
            x[table.lines - 1], y[table.lines - 1] = places.x, places.y
            return replace(rows, x=x, y=y, crs="" if places.crs is None else places.crs.to_wkt())
    return rows


def rows_of(features: Iterable[Any], fields: list[str], crs: str, layer: str, with_places: bool) -> Rows:
    places, rows, ids, several = [], [], [], 0
    for feature in features:
        geometry, points = feature.geometry(), [(np.nan, np.nan)]
        if with_places and not geometry.isEmpty():
            if geometry.type() != QgsWkbTypes.GeometryType.PointGeometry:
                raise GeocovError(f"The layer {layer} holds lines or polygons. Use their centroids.")
            parts = geometry.asMultiPoint() if geometry.isMultipart() else [geometry.asPoint()]
            points = [(point.x(), point.y()) for point in parts]
        several += len(points) > 1
        places += points
        ids += [feature.id()] * len(points)
        rows += [tuple(map(_plain, feature.attributes()))] * len(points)
    if several:
        note(f"Split {counted(several, 'multipoint')} into points that share their values.")
    cells = np.array(rows, dtype=object).reshape(len(rows), len(fields))
    table = Table.of_arrays(dict(zip(fields, cells.T, strict=True)), len(rows))
    x, y = np.array(places).reshape(-1, 2).T
    return Rows(x, y, crs, table, np.array(ids, dtype=int), layer, with_places)


def read_polygons(source: Any) -> Polygons:
    layer, fields = source.sourceName(), source.fields().names()
    usual = [field for wanted in _ZONE_NAMES for field in fields if names.key(field) == wanted]
    label = next(iter(usual + [field for field in fields if "name" in field.lower()]), None)
    features, labels, rings, repaired = [], [], [], []
    for row, feature in enumerate(_features(source, QgsFeatureRequest()), start=1):
        checkpoint()
        cell = None if label is None else _plain(feature[label])
        labels.append(f"row {row}" if cell in (None, "") else str(cell))
        parts = _polygons(feature.geometry())
        if parts and not QgsGeometry.collectGeometry(parts).isGeosValid():
            # Part by part: parts that overlap then merge, where the even-odd rule would cut the overlap out.
            parts = _polygons(QgsGeometry.unaryUnion([one for part in parts for one in _polygons(part.makeValid())]))
            repaired.append(labels[-1])
        rings.append([np.array([(at.x(), at.y()) for at in ring]) for part in parts for ring in part.asPolygon()])
        features.append(feature)
    if not any(rings):
        raise GeocovError(f"The layer {layer} has no polygon with an area. Check its filter and its selection.")
    if repaired:
        note(f"Repaired {counted(len(repaired), 'invalid polygon')} of {layer}: {listed(repaired)}.")
    if empty := [name for name, own in zip(labels, rings, strict=True) if not own]:
        note(f"The layer {layer} has {counted(len(empty), 'row')} without any area: {listed(empty)}.")
    return Polygons(layer, wkt(source.sourceCrs()), features, labels, rings, source.fields(), source.wkbType())


def _features(source: Any, request: QgsFeatureRequest) -> Iterator[Any]:
    """Invalid geometries included: QGIS would otherwise stop at the first."""
    total = source.featureCount()
    features = source.getFeatures(request, QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks)
    for done, feature in enumerate(features):
        if done % _FEATURES_PER_UPDATE == 0:
            progress("Reading", done / total if total > 0 else None)
        yield feature


def _polygons(geometry: QgsGeometry) -> list[QgsGeometry]:
    """The single polygons of a geometry, with curves as straight segments."""
    if geometry.isEmpty():
        return []
    parts = QgsGeometry(geometry.constGet().segmentize()).asGeometryCollection()
    if geometry.isMultipart():
        return [polygon for part in parts for polygon in _polygons(part)]
    return parts if geometry.type() == QgsWkbTypes.GeometryType.PolygonGeometry else []


def _plain(cell: Any) -> Any:
    if isinstance(cell, int | float | str):
        return cell
    if isinstance(cell, QDate | QDateTime | QTime):
        return cell.toString(Qt.DateFormat.ISODate)
    return "" if isinstance(cell, QVariant) or cell is None else str(cell)
