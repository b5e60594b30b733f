"""Placing measurements by a second table: one that is given, or one that came with them."""

import contextlib
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..data import names
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import note, silenced
from ..tables.cells import ArrayCells, Cells, CodedCells
from ..tables.columns import holds_numbers
from ..tables.identifiers import match_ids
from ..tables.joining import id_columns, join
from ..tables.measurements import read_numbers
from ..tables.parsing import is_missing, readings
from ..tables.times import time_candidates
from .assemble import covariate_column
from .coordinates import Places, locate
from .formats import Formats
from .gathering import open_table
from .table import Table


def station_list_of(table: Table, formats: Formats) -> Table | None:
    options = table.options
    if options.station_list is None:
        return table.station_list
    stations = open_table(options.station_list, replace(options, layer=None, station=None, station_list=None), formats)
    given = [name for name in (options.x, options.y) if name]
    if not all(names.matching(stations.columns, name) for name in given) and table.has_coordinates():
        stations = replace(stations, options=replace(stations.options, x=None, y=None))
    return stations


def by_station_rows(table: Table, stations: Table, value: str | None) -> tuple[Table, str | None]:
    """A table with a column for each station as one with a row for each station and time, and the value's column."""
    own = [column for column in table.columns if column not in table.added]
    if any(names.key(column) != "id" for column in names.station_columns(own)):
        return table, value
    if value is not None and names.matching(own, value):
        return table, value
    dating = {column for found in time_candidates(table, own[:8]) for column in found}
    dating |= {own[0]} if not dating and not names.station_columns(own) else set()
    columns = [column for column in own if column not in dating and names.key(column) != "id"]
    if value is not None:
        columns = [c for c in columns if set(names.words(value)) <= set(names.words(c))] or columns
    given = (table.options.station or "").rpartition("=")[2]
    stems = [names.split_units(column)[0] for column in columns]
    matches = {
        other: match_ids(stems, stations.texts(other)[0].tolist(), within=True)
        for other in names.matching(stations.columns, given) or id_columns(stations)
    }
    other = max(matches, key=lambda name: len(set(matches[name].tolist()) - {-1}), default=None)
    if other is None or not dating or len(set(matches[other].tolist()) - {-1}) < 2:
        return table, value
    found, known = matches[other], stations.texts(other)[0]
    # S1_flag describes S1.
    first: dict[int, tuple[str, ...]] = {}
    spelled = [names.words(column) for column in columns]
    heads = [first.setdefault(index, own) for index, own in zip(found.tolist(), spelled, strict=True)]
    kept = [
        index < 0 or own == head or own[: len(head)] != head
        for index, own, head in zip(found, spelled, heads, strict=True)
    ]
    found, columns = found[kept], np.array(columns)[kept].tolist()
    if (twice := np.flatnonzero(np.bincount(found + 1)[1:] > 1)).size:
        raise GeocovError(
            f"Station {known[twice[0]]} has the columns {names.quoted(np.array(columns)[found == twice[0]])}. "
            "Give --value a word that only one of them has."
        )
    ids = [known[index] if index >= 0 else column for index, column in zip(found, columns, strict=True)]
    name = value or "value"
    rows, station = np.tile(np.arange(len(table)), len(columns)), np.repeat(np.arange(len(columns)), len(table))
    cells = {column: table.cells[column].take(rows) for column in own if column in dating}
    if dating == {"column1"}:
        cells, dating = {"date": cells["column1"]}, {"date"}
    cells |= {"station": CodedCells(ids, station), name: _end_to_end(table, columns)}
    units = {names.split_units(column)[1] or table.attributes.get(column, {}).get("units") for column in columns}
    attributes = {name: {"units": units.pop()}} if len(units) == 1 and None not in units else {}
    time = table.options.time if table.options.time != "column1" else None
    time = time or ("+".join(dating) if len(dating) == 1 else None)
    options = replace(table.options, station=f"station={other}", time=time)
    return replace(table, cells=cells, lines=table.lines[rows], options=options, attributes=attributes, added=()), name


def _end_to_end(table: Table, columns: list[str]) -> Cells:
    stored = [numbers for column in columns if (numbers := table.cells[column].numbers()) is not None]
    if len(stored) == len(columns):
        return ArrayCells(np.concatenate(stored))
    return CodedCells.end_to_end([CodedCells(*table.texts(column)) for column in columns])


def joined(table: Table, stations: Table, value: str | None, wanted: Collection[str]) -> tuple[Table, Places | None]:
    """The rows that the list knows, with the `wanted` columns that only it has, and their places if it has any."""
    options = table.options
    places = locate(stations, listing=True) if stations.has_coordinates() or not table.has_coordinates() else None
    own = _own_places(table, places)
    if own is not None and places is not None and options.station_list is not None:
        note("Took the coordinates from the station list, not from the data. Leave out --station-list to use theirs.")
    taken, where = names.matching(table.columns, value or ""), (places.x, places.y) if places else None
    found = join(table, stations, where, options.station, options.time, options.date_order, taken, own is not None)
    rows = found.rows
    is_record = places is None and 2 * len(stations.texts(found.list_column)[0]) <= len(stations)
    if is_record and value and not taken and names.matching(stations.columns, value):
        raise GeocovError(
            f"The station list has many values of '{value}' for each station, and no coordinates. The two files seem "
            "swapped: the measurements are the input, and the coordinates go in --station-list."
        )
    if own is None:
        table, rows = table.take(rows >= 0), rows[rows >= 0]
    missing = [name for name in wanted if covariate_column(table, name) is None]
    extra = {column for name in missing if (column := covariate_column(stations, name))}
    columns = {column: _listed_cells(stations, column, rows) for column in extra}
    # The list's spelling of each id, so that 07001 in one file and 7001 in the next are one station.
    (ids, codes), (listed, listed_codes) = table.texts(found.data_column), stations.texts(found.list_column)
    columns[found.data_column] = CodedCells(
        np.r_[listed, ids], np.where(rows < 0, codes + len(listed), listed_codes[rows])
    )
    attributes = {column: stations.attributes[column] for column in extra if column in stations.attributes}
    options = replace(options, station=found.data_column)
    table = replace(table.with_columns(columns), options=options, attributes=table.attributes | attributes)
    if places is None:
        return table, own
    if own is None:
        return table, Places(places.x[rows], places.y[rows], places.crs, ())
    x, y = np.where(rows < 0, (own.x, own.y), (places.x[rows], places.y[rows]))
    return table, Places(x, y, places.crs, own.columns)


def _listed_cells(stations: Table, column: str, rows: Array) -> Cells:
    """Blank for the row -1. Numbers are read here, since the list's decimal mark need not be the data's."""
    texts, codes = stations.texts(column)
    if holds_numbers(stations, column) and all(readings(text) or is_missing(text) for text in texts):
        return ArrayCells(np.append(read_numbers(stations, column, stations.options.decimal), np.nan)[rows])
    return CodedCells(np.append(texts, ""), np.append(codes, len(texts))[rows])


def _own_places(table: Table, listed: Places | None) -> Places | None:
    """The data's own coordinates, if they can stand in for those that the list lacks."""
    if listed is None or not table.has_coordinates():
        return None if listed else locate(table)
    with silenced(), contextlib.suppress(GeocovError):
        own = locate(table)
        return own if own.crs == listed.crs else None
    return None
