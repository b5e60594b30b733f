"""Opening one input as a table. The front end brings the libraries, and the rules are the same whichever it brings."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ..data import names, vocabulary
from ..support.errors import GeocovError
from ..support.feedback import collecting, note
from ..tables.cells import Cells, CodedCells
from .files import LAYERS, File, reading
from .json_records import has_features, is_json, parse_json, records_table
from .options import ReadOptions
from .sharing import once
from .table import Table
from .text.encoding import decode
from .text.lines import Cutter
from .text.reading import read_text
from .workbooks import WORKBOOK_MARKS, Sheet, chosen_sheet

_POSITION = re.compile(r"[(\[]?(-?\d+\.\d+)[,; ]+(-?\d+\.\d+)[)\]]?")


class Formats(ABC):
    """What a front end opens with its own libraries: pandas and GeoPandas in Python, and GDAL in QGIS."""

    cutter = Cutter()

    @abstractmethod
    def in_memory(self, data: Any, options: ReadOptions) -> Table:
        """An input that is no file, such as a data frame or a layer."""

    @abstractmethod
    def layer(self, source: str | bytes, options: ReadOptions, name: str) -> Table:
        """A GIS file, from its path or its content. `name` is what messages call it."""

    @abstractmethod
    def sheets(self, raw: bytes) -> dict[str, Callable[[int | None], Sequence[Sequence[Any]]]]:
        """For each sheet of a workbook, what gives that many of its rows, or all. An empty cell is ""."""

    @abstractmethod
    def parquet(self, source: str | bytes, options: ReadOptions, name: str) -> Table: ...

    @abstractmethod
    def netcdf(self, raw: bytes, options: ReadOptions, name: str) -> Table: ...

    @abstractmethod
    def shapes(self, well_known_texts: Cells) -> Cells: ...

    def read_sheets(self, raw: bytes, file: File) -> list[Sheet]:
        return [Sheet(file, title, rows) for title, rows in self.sheets(raw).items()]


def open_one(data: Any, options: ReadOptions, formats: Formats) -> Table:
    if isinstance(data, Sheet):
        table = data.table(options)
    elif isinstance(data, File):
        table = _parsed_once(data, options, formats)
    else:
        table = formats.in_memory(data, options)
    if not len(table):
        raise GeocovError("The table has no rows. Check the file or the filter that made it.")
    return _with_shapes(_with_split_position(table), formats)


def _parsed_once(file: File, options: ReadOptions, formats: Formats) -> Table:
    def parse() -> tuple[Table, list[str]]:
        with collecting() as notes:
            return _from_file(file, options, formats), notes

    if not file.location:
        return _from_file(file, options, formats)
    (table, notes), is_new = once((file.name, file.location, options.layer), parse)
    if is_new:
        return table
    for text in notes:
        note(text)
    return replace(table, options=options)


def _from_file(file: File, options: ReadOptions, formats: Formats) -> Table:
    source = f"'{file.name}'"
    with reading(file.name):
        if file.suffix in (".parquet", ".geoparquet", ".pq") and not str(file.location).startswith("/vsi"):
            return formats.parquet(file.location or file.read(), options, source)
        if file.suffix in LAYERS - {".json"} and file.location:
            return formats.layer(file.location, options, source)
        raw = file.read()
        # By content, because many a ".xls" is text and many a ".csv" a renamed workbook.
        if raw.startswith(WORKBOOK_MARKS):
            return chosen_sheet(formats.read_sheets(raw, file), options, source).table(options)
        if raw.startswith(b"PAR1") and raw.endswith(b"PAR1"):
            return formats.parquet(raw, options, source)
        if raw.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
            return formats.netcdf(raw, options, source)
        if raw.startswith(b"SQLite format") or (raw[:200].lstrip().startswith(b"{") and b'"Feature' in raw[:2000]):
            return formats.layer(file.location if file.suffix == ".json" and file.location else raw, options, source)
        if is_json(raw):
            document = parse_json(decode(raw, options.encoding, source), source)
            if has_features(document):
                return formats.layer(file.location or raw, options, source)
            return records_table(document, options)
    return read_text(raw, options, source, formats.cutter)


def _with_shapes(table: Table, formats: Formats) -> Table:
    """Use a column of shapes or well-known text when no columns are named as coordinates."""
    found = names.coordinate_columns(table.columns, table.options.x, table.options.y)
    if table.geometry or len(found) != 1:
        return table
    column = found.pop()
    return replace(table.with_columns({column: formats.shapes(table.cells[column])}), geometry=column)


def _with_split_position(table: Table) -> Table:
    """Latitude and longitude from one column of cells such as '48.85, 2.35'."""
    for column in [] if table.has_coordinates() else names.named_as(table.columns, vocabulary.POSITION):
        texts, codes = table.texts(column)
        pairs = [_POSITION.fullmatch(text) for text in texts]
        if 2 * sum(map(bool, pairs)) > len(pairs):
            note(f"Read '{column}' as a latitude and then a longitude. If not, give --x 'latitude' --y 'longitude'.")
            north, east = (CodedCells([pair[part] if pair else "" for pair in pairs], codes) for part in (1, 2))
            return table.with_columns({"latitude": north, "longitude": east})
    return table
