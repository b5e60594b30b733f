"""Results as features, written to whatever destination QGIS offers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyproj import CRS
from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureSink,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsPointXY,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDateTime, QMetaType, QVariant

from ..core.data.observations import Observations
from ..core.data.steps import Steps
from ..core.products.network.siting import NewSites
from ..core.products.network.variance import Places
from ..core.products.validation import Validation
from ..core.support.arrays import Array
from ..core.support.errors import GeocovError
from ..core.support.feedback import listed, note
from ..display.look import Period
from .at_points import Targets
from .features import Polygons

# The field type for each kind of NumPy array. QGIS 3.38 has moved to another list of types.
if Qgis.QGIS_VERSION_INT >= 33800:
    _TYPE = QMetaType.Type
    _KINDS = {"f": _TYPE.Double, "i": _TYPE.LongLong, "b": _TYPE.Int, "O": _TYPE.QString, "M": _TYPE.QDateTime}
else:
    _TYPE = QVariant
    _KINDS = {"f": _TYPE.Double, "i": _TYPE.LongLong, "b": _TYPE.Int, "O": _TYPE.String, "M": _TYPE.DateTime}


@dataclass(frozen=True, eq=False)
class Table:
    """Each of `rows` is a geometry and its attributes."""

    fields: QgsFields
    geometry_type: Any
    wkt: str
    rows: Iterator[tuple[QgsGeometry, list]]

    def with_times_as_text(self) -> Table:
        """For a shapefile, which has no such type. The time slider cannot read the text that QGIS would make."""
        fields = QgsFields()
        for field in self.fields:
            fields.append(QgsField(field.name(), _KINDS["O"], len=19) if field.type() == _KINDS["M"] else field)

        def text(cell: Any) -> Any:
            return cell.toString("yyyy-MM-ddThh:mm:ss") if isinstance(cell, QDateTime) else cell

        return replace(self, fields=fields, rows=((shape, list(map(text, row))) for shape, row in self.rows))

    def write(self, algorithm: Any, parameters: dict, name: str, context: Any) -> str:
        # Zones repeat for each time step, and a GeoPackage refuses a repeated fid.
        flags = QgsFeatureSink.SinkFlag.RegeneratePrimaryKey
        crs = QgsCoordinateReferenceSystem.fromWkt(self.wkt)
        sink, destination = algorithm.parameterAsSink(
            parameters, name, context, self.fields, self.geometry_type, crs, flags
        )
        if sink is None:
            raise GeocovError("The output layer cannot be created. Check its name and folder.")
        for geometry, attributes in self.rows:
            feature = QgsFeature(self.fields)
            feature.setGeometry(geometry)
            feature.setAttributes(attributes)
            if not sink.addFeature(feature, QgsFeatureSink.Flag.FastInsert):
                raise GeocovError(f"Cannot write {destination}: {sink.lastError()}. Choose another file or format.")
        sink.flushBuffer()
        return destination


def plain_table(columns: Mapping[str, Array]) -> Table:
    rows = ((QgsGeometry(), row) for row in _rows(columns))
    return Table(_fields(QgsFields(), columns), QgsWkbTypes.Type.NoGeometry, "", rows)


def shape_table(shapes: Iterable[QgsGeometry], kind: Any, crs: CRS | None, columns: Mapping[str, Array]) -> Table:
    return Table(
        _fields(QgsFields(), columns),
        kind,
        "" if crs is None else crs.to_wkt(),
        zip(shapes, _rows(columns), strict=True),
    )


def residual_table(validation: Validation, names: Mapping[str, str]) -> Table:
    data = validation.observations
    cells = rows, steps = np.nonzero(np.isfinite(validation.results["residual"]))
    tables = {"observed": data.values, **validation.results, "suspect": validation.suspect}
    results = {name: table[cells] for name, table in tables.items()}
    columns = with_time(_identities(data, rows, names) | results, data.steps, steps)
    return shape_table(_points(data, rows), QgsWkbTypes.Type.Point, data.crs, columns)


def record_table(data: Observations, steps: Array, results: Mapping[str, Array], names: Mapping[str, str]) -> Table:
    """A row for each station and step, station by station. The values keep their name, so it reads back as data."""
    rows = np.repeat(np.arange(len(data)), len(steps))
    identities = _identities(data, rows, names)
    value = f"{data.name}_input" if data.name.lower() in {*identities, *results, "time"} else data.name
    flat = {value if name == "prediction" else name: table.ravel() for name, table in results.items()}
    columns = with_time(identities | flat, data.steps, np.tile(steps, len(data)))
    return shape_table(_points(data, rows), QgsWkbTypes.Type.Point, data.crs, columns)


def health_table(data: Observations, columns: Mapping[str, Array], names: Mapping[str, str]) -> Table:
    rows, labels = np.arange(len(data)), () if data.steps is None else data.steps.labels
    times = np.array([*labels, None], dtype=object)[columns["break_time"]]
    whole = {**_identities(data, rows, names), **columns, "break_time": times}
    return shape_table(_points(data, rows), QgsWkbTypes.Type.Point, data.crs, whole)


def site_table(sites: NewSites) -> Table:
    points = _points(sites.places, np.arange(len(sites.gains)))
    return shape_table(points, QgsWkbTypes.Type.Point, sites.places.crs, sites.columns())


def _points(data: Observations | Places, rows: Array) -> Iterator[QgsGeometry]:
    return (QgsGeometry.fromPointXY(QgsPointXY(data.x[row], data.y[row])) for row in rows)


def _identities(data: Observations, rows: Array, names: Mapping[str, str]) -> dict[str, Array]:
    if data.labels is None:
        return {}
    called = {"name": np.array([names.get(label) for label in data.labels], dtype=object)[rows]} if names else {}
    return {"station": data.labels[rows]} | called


def zone_table(
    zones: Polygons | Targets, results: Mapping[str, Array], time: Steps | None, steps: Array, periods: Sequence[Period]
) -> Table:
    """The zones or points once for each step, as the command line orders them."""
    flat = {name: table.T.ravel() for name, table in results.items()}
    columns = with_time(flat, time, np.repeat(steps, len(zones.features)))
    columns |= period_columns(periods, np.repeat(np.arange(len(steps)), len(zones.features)))
    pairs = zip(zones.features * len(steps), _rows(columns), strict=True)
    features = ((zone.geometry(), [*zone.attributes(), *added]) for zone, added in pairs)
    return Table(_fields(zones.fields, columns), zones.geometry_type, zones.crs, features)


def period_columns(periods: Sequence[Period], rows: Array) -> dict[str, Array]:
    """What the time slider needs, if there are `periods`. Each of `rows` is a position among them."""
    if not periods:
        return {}
    times = np.array(periods, dtype="datetime64[s]")[rows]
    return {"start": times[:, 0], "end": times[:, 1]}


def with_time(columns: dict[str, Array], time: Steps | None, steps: Array) -> dict[str, Array]:
    if time is None:
        return columns
    labels = np.array(time.labels, dtype=object)
    if time.kind == "number":
        labels = labels.astype(float)
        labels = labels.astype(np.int64) if (labels % 1 == 0).all() else labels
    return {"time" if time.name.lower() in columns else time.name: labels[steps]} | columns


def _fields(own: QgsFields, columns: Mapping[str, Array]) -> QgsFields:
    fields, added = QgsFields(), [name.lower() for name in columns]
    clashes = [name for name in own.names() if name.lower() in added]
    for field in map(QgsField, own):
        if field.name() in clashes:
            field.setName(f"{field.name()}_input")
            while own.lookupField(field.name()) >= 0:
                field.setName(f"{field.name()}_")
        fields.append(field)
    if clashes:
        note(f"Added _input to the names of fields that the results also use: {listed(clashes)}.")
    for name, column in columns.items():
        fields.append(QgsField(name, _KINDS[column.dtype.kind]))
    return fields


def _rows(columns: Mapping[str, Array]) -> Iterator[list]:
    """NaN becomes NULL, and a flag 0 or 1, which every format holds."""
    lists = [_cells(column) for column in columns.values()]
    return ([None if cell != cell else cell for cell in row] for row in zip(*lists, strict=True))


def _cells(column: Array) -> list:
    if column.dtype.kind == "M":
        # In no time zone, as are the times with which the slider filters features.
        return [QDateTime(when) for when in column.astype("datetime64[s]").tolist()]
    return (column.astype(int) if column.dtype.kind == "b" else column).tolist()
