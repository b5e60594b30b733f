"""Many tables end to end, with each distinct text stored once, so that thousands of files fit in memory."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyproj import CRS

from ..data import names, vocabulary
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import checkpoint
from ..tables.cells import ArrayCells, CodedCells
from ..tables.dates import date_readings, is_year
from .table import Table
from .wide import split_date


class SharedTexts:
    """One copy of each text that the files have in common, such as their dates."""

    def __init__(self) -> None:
        self._texts: dict[str, str] = {}

    def share(self, cells: CodedCells) -> CodedCells:
        texts = cells.distinct.tolist()
        shared = np.fromiter(map(self._texts.setdefault, texts, texts), object, len(texts))
        return CodedCells(shared, cells.codes).compact()


@dataclass(eq=False)
class Part:
    """The table of one file. `about` is that table without its rows."""

    name: str
    columns: dict[str, CodedCells]
    lines: Array
    about: Table
    placed: bool
    added: list[str] = field(default_factory=list)
    #: Its position among the inputs.
    number: int = 0
    #: What its file or sheet is called, without endings; None for a data frame.
    path: str | None = None
    #: The workbook of which it is one of several sheets.
    workbook: str | None = None

    @classmethod
    def of(cls, table: Table, name: str, value: str | None, others: Collection[str], texts: SharedTexts) -> "Part":
        placed = table.has_coordinates()
        if table.geometry is not None:
            table = _with_coordinate_columns(table)
        columns = {column: texts.share(table.cells[column].coded()) for column in _needed(table, value, others)}
        lines = np.asarray(table.lines if table.lines.dtype.kind in "iu" else np.arange(len(table)), dtype=np.int32)
        return cls(name, columns, lines, replace(table, cells={}, lines=()), placed, list(table.added))

    @property
    def length(self) -> int:
        return len(self.lines)

    @property
    def stations(self) -> Table | None:
        return self.about.station_list

    @property
    def has_ids(self) -> bool:
        given = (self.about.options.station or "").partition("=")[0]
        return bool(names.station_columns(list(self.columns)) or names.matching(self.columns, given))

    @property
    def has_dates(self) -> bool:
        """Whether the rows say their own date, rather than at most their hour."""
        return any(
            names.part_of_date(column) not in (None, "hour", "minute")
            or split_date(column)
            or (date_readings(text := cells.at(slice(1))[0]) and (names.hints_at_time(column) or not text.isdecimal()))
            or names.names_date(column)
            or (column.startswith("column") and is_year(text.strip()))
            for column, cells in self.columns.items()
        )

    @property
    def is_one_place(self) -> bool:
        options = self.about.options
        found = names.coordinate_columns(list(self.columns), options.x, options.y)
        return all(len(self.columns[column].distinct) == 1 for column in found) and (self.placed or self.has_dates)

    def add(self, column: str, text: str) -> None:
        if column not in self.columns:
            self.columns[column] = CodedCells.constant(text, self.length)
            self.added.append(column)


def _needed(table: Table, value: str | None, others: Collection[str]) -> list[str]:
    """Other measurements, which can be neither ids nor dates, are most of many a file."""
    options, columns = table.options, table.columns
    if value is None or not names.matching(columns, value) or len(columns) < 6:
        return columns
    asked = [value, *others, options.x, options.y, options.error, *(options.time or "").split("+"), options.station]
    kept = {column for name in asked if name for column in names.matching(columns, name)}

    def is_other_measurement(column: str, cell: Any) -> bool:
        whole, mark, fraction = str(cell).strip().lstrip("+-").replace(",", ".").partition(".")
        describes_place = _PLACE_WORDS.intersection(names.words(column)) or names.coordinate_columns(
            [column, "lon", "lat", "x", "y"]
        ) >= {column}
        return bool(mark and (whole + fraction).isdecimal()) and not (describes_place or names.hints_at_time(column))

    return [c for c, cell in table.row(0).items() if c in kept or not is_other_measurement(c, cell)]


_PLACE_WORDS = (
    vocabulary.ELEVATION | vocabulary.MINUTES | vocabulary.SECONDS | vocabulary.LONGITUDE | vocabulary.LATITUDE
)


def _with_coordinate_columns(table: Table) -> Table:
    x, y = table.cells[str(table.geometry)].points()
    placing = names.coordinate_columns(table.columns)
    others = {column: table.cells[column] for column in table.columns if column not in placing}
    return replace(table, cells={**others, "x": ArrayCells(x), "y": ArrayCells(y)}, geometry=None)


def concatenate(parts: Sequence[Part], stations: Sequence[Part] = ()) -> Table:
    """Columns are matched by name or by meaning. The parts give up theirs. `stations` become the station list."""
    _use_common_names(parts)
    columns = {}
    for column in dict.fromkeys(column for part in parts for column in part.columns):
        checkpoint()
        pieces = [part.columns.pop(column, CodedCells.constant("", part.length)) for part in parts]
        columns[column] = CodedCells.end_to_end(pieces)
    station_list = concatenate(stations) if stations else None
    if lists := [
        Part.of(part.stations, part.name, None, (), SharedTexts()) for part in parts if part.stations is not None
    ]:
        station_list = concatenate(lists)
    return replace(
        parts[0].about,
        cells=columns,
        lines=np.concatenate([part.lines for part in parts]),
        crs=_common_crs(parts),
        attributes=_agreed(parts, "attributes"),
        legends=_agreed(parts, "legends"),
        station_list=station_list,
        added=tuple(dict.fromkeys(column for part in parts for column in part.added)),
    )


def _roles(columns: list[str]) -> dict[str, str]:
    """The column for each thing that files name in different ways."""
    axes = {"lon": names.LONGITUDE, "lat": names.LATITUDE, "x": names.EASTING, "y": names.NORTHING}
    found = {role: names.axis_columns(columns, usual) for role, usual in axes.items()}
    found["station"] = names.station_columns(columns)[:1]
    found["date"] = [c for c in columns if names.names_date(c)] or [c for c in columns if names.key(c) == "data"]
    found["elevation"] = names.named_as(columns, vocabulary.ELEVATION)
    # Minutes or another hemisphere in a name make it another column.
    return {role: own[0] for role, own in found.items() if len(own) == 1 and not names.hemispheres(own[0]) - {"n", "e"}}


def _use_common_names(parts: Sequence[Part]) -> None:
    by_words: dict[tuple, str] = {}
    by_role: dict[str, str] = {}
    renamings: dict[tuple[str, ...], dict[str, str]] = {}
    for part in parts:
        own = tuple(part.columns)
        if own not in renamings:
            known = set(by_words.values())
            renaming = {column: by_words.setdefault(names.words(column) or (column,), column) for column in own}
            for role, column in _roles(list(own)).items():
                usual = by_role.setdefault(role, renaming[column])
                if renaming[column] not in known and usual not in renaming.values():
                    renaming[column] = by_words[names.words(column)] = usual
            renamings[own] = renaming if len(set(renaming.values())) == len(own) else {name: name for name in own}
        part.columns = {renamings[own][column]: cells for column, cells in part.columns.items()}


def _agreed(parts: Sequence[Part], kind: str) -> dict[str, dict[str, Any]]:
    """What the files say of their columns. Files that disagree on units cannot be read together."""
    merged: dict[str, dict[str, Any]] = {}
    for part in parts:
        for column, said in getattr(part.about, kind).items():
            first = merged.setdefault(column, dict(said, file=part.name))
            units = [f"{one.get('scale', '')} {one.get('units', '')}".strip() for one in (first, said)]
            if all(units) and names.words(units[0]) != names.words(units[1]):
                first["conflict"] = f"{units[0]} in '{first['file']}' and {units[1]} in '{part.name}'"
    return {column: {name: one for name, one in said.items() if name != "file"} for column, said in merged.items()}


def _common_crs(parts: Sequence[Part]) -> CRS | None:
    stated = [part for part in parts if part.about.crs is not None]
    for part in stated[1:]:
        if part.about.crs != stated[0].about.crs:
            raise GeocovError(f"'{stated[0].name}' and '{part.name}' have different CRSs. Save them in one.")
    return stated[0].about.crs if stated else None
