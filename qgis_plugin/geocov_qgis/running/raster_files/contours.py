"""Contour lines of a map, traced by GDAL."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from osgeo import gdal, ogr
from pyproj import CRS
from qgis.core import QgsGeometry, QgsWkbTypes

from ...core.data.steps import Steps
from ...core.support.feedback import note, progress
from ...display.look import Period
from ..tables import Table, period_columns, shape_table, with_time
from .failures import gdal_failures
from .geotiff import GeoTiff

_USUAL_LEVELS, _MOST_LEVELS = 12, 200


def contour_table(
    raster: GeoTiff, periods: Sequence[Period], interval: float | None, crs: CRS | None, steps: Steps | None
) -> Table:
    """Every band of the raster gets the same levels."""
    levels = _levels(raster.low, raster.high, interval)
    lines: list[tuple[int, float, QgsGeometry]] = []
    with gdal_failures("trace the contours"):
        file = gdal.Open(str(raster.path))
    try:
        for band in range(file.RasterCount if levels else 0):
            progress("Tracing contours", band / file.RasterCount)
            lines += [(band, *line) for line in _traced(file.GetRasterBand(band + 1), levels)]
    finally:
        file = None
    bands = np.array([line[0] for line in lines], dtype=int)
    columns = with_time({"level": np.array([line[1] for line in lines], dtype=float), "band": bands + 1}, steps, bands)
    columns |= period_columns(periods, bands)
    return shape_table([line[2] for line in lines], QgsWkbTypes.Type.LineString, crs, columns)


def _levels(low: float, high: float, interval: float | None) -> list[float]:
    if not low < high:
        note("The map is flat, so it has no contours.")
        return []
    if interval is None or (high - low) / interval > _MOST_LEVELS:
        power = 10.0 ** math.floor(math.log10((high - low) / _USUAL_LEVELS))
        usual = next(step * power for step in (1, 2, 5, 10) if (high - low) / (step * power) <= _USUAL_LEVELS)
        if interval is not None:
            note(f"An --interval of {interval:g} gives over {_MOST_LEVELS} contour levels, so {usual:g} was used.")
        interval = usual
    counts = range(math.floor(low / interval) + 1, math.ceil(high / interval))
    return [float(f"{count * interval:.12g}") for count in counts]


def _traced(band: gdal.Band, levels: list[float]) -> list[tuple[float, QgsGeometry]]:
    with gdal_failures("trace the contours"):
        # GDAL 3.11 has merged the driver for vectors in memory into that for rasters.
        store = ogr.GetDriverByName("MEM" if int(gdal.VersionInfo()) >= 3_110_000 else "Memory").CreateDataSource("")
        layer = store.CreateLayer("contours", geom_type=ogr.wkbLineString)
        layer.CreateField(ogr.FieldDefn("level", ogr.OFTReal))
        gdal.ContourGenerate(band, 0, 0, levels, 1, math.nan, layer, -1, 0)
    lines = []
    for feature in layer:
        line = QgsGeometry()
        line.fromWkb(bytes(feature.GetGeometryRef().ExportToWkb()))
        lines.append((feature.GetField(0), line))
    return lines
