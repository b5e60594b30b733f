"""Vector layers as plain rows and rings."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from qgis.core import QgsFeatureRequest, QgsGeometry, QgsProcessingFeatureSource, QgsWkbTypes
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime, QVariant

from ..core.data import names
from ..core.support.arrays import Array
from ..core.support.errors import GeocovError
from ..core.support.feedback import checkpoint, counted, listed, note, progress
from ..core.tables.columns import ArrayColumns
from .arguments import wkt

_FEATURES_PER_UPDATE = 2000
_ZONE_NAMES = ("name", "zone", "label", "id", "code")


@dataclass(frozen=True, eq=False)
class Rows:
    """A row for each feature, or for each point of a multipoint. x and y are NaN where it has none, and cells None."""

    x: Array
    y: Array
    crs: str
    table: ArrayColumns
    feature_ids: Array

    def take(self, rows: Array) -> Rows:
        table = ArrayColumns({field: cells[rows] for field, cells in self.table.cells.items()})
        return Rows(self.x[rows], self.y[rows], self.crs, table, self.feature_ids[rows])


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


def read_rows(source: Any, with_places: bool) -> Rows:
    layer, request = source.sourceName(), QgsFeatureRequest()
    if not with_places:
        request.setFlags(QgsFeatureRequest.Flag.NoGeometry)
    elif source.wkbType() == QgsWkbTypes.Type.NoGeometry:
        raise GeocovError(
            f"The layer {layer} has no geometry. Give a point layer of its stations as the --station-list, or add the "
            "table again with its X and Y fields."
        )
    features = _features(source, request)
    rows = rows_of(features, source.fields().names(), wkt(source.sourceCrs()), layer, with_places)
    if np.isnan(rows.x).all() if with_places else not len(rows.x):
        raise GeocovError(
            f"The layer {layer} has no {'points' if with_places else 'rows'}. Check its filter and its selection."
        )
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
    table = ArrayColumns(dict(zip(fields, cells.T, strict=True)))
    x, y = np.array(places).reshape(-1, 2).T
    return Rows(x, y, crs, table, np.array(ids, dtype=int))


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
        return cell.toString(Qt.DateFormat.ISODate) or None
    return None if isinstance(cell, QVariant) or cell is None else str(cell)
