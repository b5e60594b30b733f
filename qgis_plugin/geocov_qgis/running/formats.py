"""The formats that QGIS opens for core's reader: its own layers, and through GDAL workbooks and GIS files."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from osgeo import gdal, ogr
from qgis.core import QgsGeometry

from ..core.geometry.crs import could_be_degrees, parse_crs
from ..core.reading.files import choose
from ..core.reading.formats import Formats
from ..core.reading.options import ReadOptions
from ..core.reading.table import Table
from ..core.reading.text.lines import Body
from ..core.reading.text.tidying import tidy
from ..core.reading.workbooks import sheet_table
from ..core.support.errors import GeocovError
from ..core.support.feedback import note
from ..core.tables.cells import ArrayCells, Cells, PointCells
from .features import Rows

#: No field has this name.
_SHAPES = "<geometry>"
#: What QGIS and GDAL call a column whose name they did not find.
_UNNAMED = re.compile(r"(?i)field_?\d+")
#: A number as a workbook stores it. 007 and 1.250 were typed as text.
_STORED_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d*[1-9])?(E[-+]?\d+)?")
#: How GDAL writes a workbook's date.
_STORED_DATE = re.compile(r"(\d{4})/(\d\d)/(\d\d)")
#: Excel for the Mac once counted days from 1904, and GDAL takes them as counted from 1900.
_SINCE_1904, _FROM_1900_TO_1904 = re.compile(rb'date1904="(1|true)"'), timedelta(1462)
_EVERY_CELL_AS_TEXT = {
    f"OGR_{driver}_{option}": value
    for driver in ("XLSX", "XLS", "ODS")
    for option, value in (("HEADERS", "DISABLE"), ("FIELD_TYPES", "STRING"))
}


class GdalFormats(Formats):
    def in_memory(self, data: Rows, options: ReadOptions) -> Table:
        table = replace(data.table, options=options)
        if not data.has_points:
            return _as_in_its_file(table, f"The layer {data.layer}")
        if not data.crs and options.crs is None and options.x is None:
            doubt = could_be_degrees(data.x, data.y)[~np.isnan(data.x)].all()
            advice = " If they are longitudes and latitudes, set the layer's CRS and run again." if doubt else ""
            note(f"The points have no CRS, so their coordinates are taken as a plane in unknown units.{advice}")
            table = replace(table, options=replace(options, crs="local"))
        return _with_points(table, np.column_stack([data.x, data.y]), data.crs)

    def layer(self, source: str | bytes, options: ReadOptions, name: str) -> Table:
        with _layers(source, "", name) as layers:
            points = [title for title, one in layers.items() if "Point" in ogr.GeometryTypeToName(one.GetGeomType())]
            return _table_of(layers[choose(list(layers), points, options, name, "layer")], options)

    def sheets(self, raw: bytes) -> dict[str, Callable[[int | None], Sequence[Sequence[Any]]]]:
        suffix = ".xls" if not raw.startswith(b"PK") else ".ods" if b"opendocument" in raw[:200] else ".xlsx"
        shift = _FROM_1900_TO_1904 if counts_from_1904(io.BytesIO(raw)) else timedelta()
        with _configured(_EVERY_CELL_AS_TEXT), _layers(raw, suffix, "the workbook") as layers:
            return {title: partial(_first, _sheet_rows(layer, shift)) for title, layer in layers.items()}

    def parquet(self, source: str | bytes, options: ReadOptions, name: str) -> Table:
        return self.layer(source, options, name)

    def netcdf(self, raw: bytes, options: ReadOptions, name: str) -> Table:
        raise GeocovError(f"{name} is NetCDF, whose stations only the command line reads. Use that, or a CSV.")

    def shapes(self, well_known_texts: Cells) -> Cells:
        texts, codes = well_known_texts.texts
        vertices = (list(QgsGeometry.fromWkt(text).vertices()) for text in texts)
        points = [(own[0].x(), own[0].y()) if len(own) == 1 else (np.nan, np.nan) for own in vertices]
        return PointCells(np.array(points)[codes])


FORMATS = GdalFormats()


def _as_in_its_file(table: Table, source: str) -> Table:
    """QGIS takes every line for data. Under a title, or with dates for names, that includes the line of names."""
    fields, columns = table.columns, list(table.cells.values())
    if 2 * sum(bool(_UNNAMED.fullmatch(field)) for field in fields) <= len(fields):
        return tidy(fields, Body(columns, table.lines), table.options, source)
    first = ["" if _UNNAMED.fullmatch(field) else field for field in fields]
    rows = list(zip(*(cells.at(slice(None)) for cells in columns), strict=True))
    if not any(first):
        return sheet_table(rows, table.options, source)
    found = sheet_table([first, *rows], table.options, source)
    # Rows keep the numbers that they have in the layer.
    return replace(found, lines=found.lines - 1)


def columns_of_fields(rows: Rows, table: Table) -> dict[str, str]:
    """The column of `table` that each field of its layer has become."""
    found = {}
    for field, cells in rows.table.cells.items():
        spellings = (" ".join(text.split()) for text in (field, *cells.take(slice(50)).texts[0]))
        if (column := next((text for text in spellings if text in table.columns), None)) is not None:
            found[field] = column
    return found


def _with_points(table: Table, points: np.ndarray, crs: str) -> Table:
    table = table.with_columns({_SHAPES: PointCells(points)})
    return replace(table, geometry=_SHAPES, crs=parse_crs(crs) if crs else None)


@contextmanager
def _configured(settings: dict[str, str]) -> Iterator[None]:
    """For this thread alone, as QGIS opens layers on others."""
    with ExitStack() as stack:
        for name, value in settings.items():
            stack.callback(gdal.SetThreadLocalConfigOption, name, gdal.GetThreadLocalConfigOption(name, None))
            gdal.SetThreadLocalConfigOption(name, value)
        yield


@contextmanager
def _layers(source: str | bytes, suffix: str, name: str) -> Iterator[dict[str, Any]]:
    """Content goes through a file on disk, which some drivers need, with the `suffix` that they know it by."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        if isinstance(source, bytes):
            (path := Path(folder, f"table{suffix}")).write_bytes(source)
            source = str(path)
        if (file := gdal.OpenEx(source, gdal.OF_VECTOR)) is None:
            raise GeocovError(f"QGIS cannot open {name}. Check it, or save it as CSV.")
        layers = {layer.GetName(): layer for layer in map(file.GetLayer, range(file.GetLayerCount()))}
        try:
            yield layers
        finally:
            layers.clear()
            del file


def counts_from_1904(workbook: str | io.BytesIO) -> bool:
    with suppress(OSError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(workbook) as parts:
        return bool(_SINCE_1904.search(parts.read("xl/workbook.xml")))
    return False


def _sheet_rows(layer: Any, shift: timedelta) -> list[list[Any]]:
    def cell(text: str) -> Any:
        if shift and (day := _STORED_DATE.match(text)):
            return f"{date(*map(int, day.groups())) + shift}{text[day.end() :]}"
        return float(text) if _STORED_NUMBER.fullmatch(text) else text

    fields = range(layer.GetLayerDefn().GetFieldCount())
    return [[cell(feature.GetFieldAsString(field)) for field in fields] for feature in layer]


def _first(rows: list[list[Any]], most: int | None) -> list[list[Any]]:
    return rows[:most]


def _table_of(layer: Any, options: ReadOptions) -> Table:
    features = list(layer)
    cells = {
        field.GetName(): ArrayCells([feature.GetField(index) for feature in features])
        for index, field in enumerate(layer.schema)
    }
    table = Table(cells, np.arange(len(features)), options)
    if layer.GetGeomType() == ogr.wkbNone:
        return table
    points, crs = [_point(feature.GetGeometryRef()) for feature in features], layer.GetSpatialRef()
    return _with_points(table, np.array(points).reshape(-1, 2), crs.ExportToWkt(["FORMAT=WKT2"]) if crs else "")


def _point(shape: Any) -> tuple[float, float]:
    if shape is not None and shape.GetGeometryCount() == 1:
        shape = shape.GetGeometryRef(0)
    return (shape.GetX(), shape.GetY()) if shape is not None and shape.GetPointCount() == 1 else (np.nan, np.nan)
