"""The points that values are wanted at."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyproj import CRS
from qgis.core import QgsFeature, QgsGeometry, QgsPointXY, QgsWkbTypes

from ..core.auto.covariates import in_units, note_units
from ..core.data import names
from ..core.geometry.terrain import ELEVATION, height_column, is_terrain
from ..core.job.covariates import require_terrain
from ..core.job.order import Job
from ..core.products.network.variance import Places
from ..core.reading.coordinates import locate
from ..core.support.feedback import counted, note
from ..core.tables.measurements import covariate_units, read_covariate
from .arguments import Arguments
from .features import Rows, read_rows
from .overlays import overlay_crs
from .typed_text import spelling


@dataclass(frozen=True, eq=False)
class Targets:
    """A feature for each of `rows`. The fields from `layer` on are those of `Polygons`, so both make the same table."""

    rows: Rows
    layer: str
    features: list[Any]
    fields: Any
    geometry_type: Any
    crs: str

    def places(self, job: Job, arguments: Arguments) -> Places:
        require_terrain(job.data, job.rasters)
        data, rows = job.data.observations, self.rows
        fields, known = rows.table.columns, np.isfinite(rows.x)
        columns = {n: names.require(fields, n, "--covariate") for n in job.data.own_covariates if n not in job.rasters}
        columns |= {name: field for name in job.rasters if (field := names.find(fields, name, "--covariate"))}
        if any(map(is_terrain, job.rasters)) and (heights := height_column(fields)):
            columns.setdefault(ELEVATION, heights)
        stated = covariate_units(columns)
        note_units(stated, data.covariate_units)
        own = {}
        for name, field in columns.items():
            legend = {"classes": name in job.data.options.categorical}
            numbers = read_covariate(rows.table, field, spelling(arguments), legend)
            own[name] = in_units(name, stated.get(name, ""), data.covariate_units)(numbers)
        return Places(rows.x, rows.y, overlay_crs(rows.crs, rows.x[known], rows.y[known], self.layer, data.crs), own)


def read_targets(arguments: Arguments, data_crs: CRS | None) -> Targets:
    source = arguments["AT"]
    rows, fields, features = read_rows(source), source.fields(), []
    if not rows.has_points:
        # The stations' fields of coordinates count here too, if the table has them.
        axes = {axis: arguments[axis.upper()] for axis in "xy" if arguments[axis.upper()] in rows.table.columns}
        places = locate(replace(rows.table, options=replace(rows.table.options, **axes)), data_crs)
        rows = replace(rows, x=places.x, y=places.y, crs="" if places.crs is None else places.crs.to_wkt())
    if unplaced := int(np.isnan(rows.x).sum()):
        note(f"No prediction for {counted(unplaced, 'row')} of {rows.layer} without a place.")
    by_id = {feature.id(): feature for feature in source.getFeatures()}
    for feature_id, x, y in zip(rows.feature_ids.tolist(), rows.x, rows.y, strict=True):
        features.append(QgsFeature(by_id[feature_id]))
        features[-1].setGeometry(QgsGeometry.fromPointXY(QgsPointXY(x, y)) if np.isfinite(x) else QgsGeometry())
    return Targets(rows, source.sourceName(), features, fields, QgsWkbTypes.Type.Point, rows.crs)
