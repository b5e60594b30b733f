"""One table from whatever was given: a file, a frame, or many of them with a list of their stations among them."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..data import names, vocabulary
from ..support.errors import GeocovError
from ..support.feedback import collecting, counted, listed, note, progress, silenced
from ..support.files import split_name
from ..tables.dates import date_readings, is_year
from .concatenating import Part, SharedTexts, concatenate
from .files import LAYERS, File, choose, list_files, unpacked_or_failing
from .formats import Formats, open_one
from .options import ReadOptions
from .table import Table
from .wide import split_date
from .workbooks import Sheet, as_parts

_DATE_IN_NAME = re.compile(
    r"(?<![^\W_])(?:[^\W\d_]+)??((?:1[89]|20)\d\d(?:[-_./]?[01]\d(?:[-_./]?[0-3]\d(?:[-_T]?[0-2]\d(?:[-_:]?[0-5]\d){0,2})?)?)?"
    r"|[0-3]\d[-_.][0-3]\d[-_.](?:19|20)\d\d)(?!\d)"
)


@dataclass(frozen=True)
class Wanted:
    """What is to be read from the measurements.

    optional_covariates: read if the data have them. classes: the covariates that may hold the names of classes.
    where: keeps the rows with these cells. An entry that names the time is ignored: a fit learns from all steps.
    unwanted: leaves out the rows with these cells.
    """

    value: str | None
    covariates: Sequence[str] = ()
    optional_covariates: Sequence[str] = ()
    where: Mapping[str, object] = field(default_factory=dict)
    unwanted: Mapping[str, object] = field(default_factory=dict)
    classes: Collection[str] = ()

    def others(self, options: ReadOptions) -> list[str]:
        """The columns that are asked for beside the value."""
        named = [*self.covariates, *self.optional_covariates, *self.where, *self.unwanted]
        return [*named, options.error] if options.error else named


def open_table(data: Any, options: ReadOptions, formats: Formats, wanted: Wanted | None = None) -> Table:
    """The measurements that are `wanted` or, without that, the table of places."""
    with ExitStack() as stack:
        inputs = _inputs(data, options, stack)
        if len(inputs) == 1 and wanted:
            inputs = [(one, inputs[0][1]) for one in as_parts(*inputs[0], wanted.value, formats.read_sheets)]
        if len(inputs) == 1:
            return open_one(*inputs[0], formats)
        remarks = _read_each(inputs, wanted, formats)
    parts, noun = list(remarks), "sheet" if isinstance(inputs[0][0], Sheet) else "file"
    chosen = _measurements(parts, wanted.value) if wanted else _places(parts) or parts
    taken = set(chosen)
    rest = [part for part in parts if part not in taken]
    unplaced = wanted and options.station_list is None and not all(part.placed or part.stations for part in chosen)
    stations = _places(rest) if unplaced else []
    _note_remarks(remarks, chosen + stations)
    taken.update(stations)
    if skipped := [part.name for part in rest if part not in taken]:
        reason = f"without '{wanted.value}'" if wanted and wanted.value else "with other columns"
        note(f"Skipped {counted(len(skipped), noun)} {reason}: {listed(skipped, 4)}.")
    if len(chosen) == 1 and not stations and chosen[0].about.crs is not None:
        # A layer beside its readme keeps its shapes.
        with ExitStack() as stack, silenced():
            return open_one(*_inputs(data, options, stack)[chosen[0].number], formats)
    if stations:
        found = listed([part.name for part in stations], 2)
        note(f"Took the stations' places from {found}. Name another list with --station-list.")
    if wanted:
        _label(chosen)
        _refuse_alternatives(chosen, parts, wanted.value)
    return concatenate(chosen, stations)


def _inputs(data: Any, options: ReadOptions, stack: ExitStack) -> list[tuple[Any, ReadOptions]]:
    several = isinstance(data, list | tuple)
    if several and not data:
        raise GeocovError("The list of inputs is empty. Check the pattern that made it.")
    found: list[tuple[Any, ReadOptions]] = []
    paths = [os.path.abspath(one) for one in data if isinstance(one, str | os.PathLike)] if several else []
    root = os.path.commonpath(map(os.path.dirname, paths)) if len({Path(path).drive for path in paths}) == 1 else ""
    for one in data if several else [data]:
        if not isinstance(one, str | os.PathLike) and not hasattr(type(one), "read"):
            found.append((one, options))
            continue
        one, layer = split_name(one) if isinstance(one, str | os.PathLike) else (one, None)
        own = options if layer is None else replace(options, layer=layer)
        if len(paths) > 1 and isinstance(one, str) and os.path.isfile(one):
            name = Path(os.path.relpath(one, root) if root else one).as_posix()
            files = unpacked_or_failing(File(name, Path(one).read_bytes, one), stack)
        else:
            files = list_files(one, stack)
            files, own = _picked(files, own, f"'{os.path.basename(str(one))}'")
        found += [(file, own) for file in files]
    return found


def _picked(files: list[File], options: ReadOptions, source: str) -> tuple[list[File], ReadOptions]:
    """--layer may name one file of an archive or a folder. Shapefiles in one are alternatives, as layers are."""
    by_stem = {file.stem: file for file in files}
    shapes = [file for file in files if file.suffix in LAYERS - {".dbf", ".json", ".geojson"}]
    if len(files) > 1 and options.layer is not None and (names.matching(by_stem, options.layer) or shapes):
        stem = choose(list(by_stem), [], options, source, "file")
        return [by_stem[stem]], replace(options, layer=None)
    if len(shapes) == len(files) > 1 and not _dates_in([file.stem for file in files]):
        choose(list(by_stem), [], options, source, "file")
    return files, options


def _read_each(inputs: list[tuple[Any, ReadOptions]], wanted: Wanted | None, formats: Formats) -> dict[Part, list[str]]:
    """Each table with the notes on it. The files that cannot be read are named in one note."""
    parts, failures, texts = {}, [], SharedTexts()
    for number, (one, options) in enumerate(inputs):
        progress(f"Reading {len(inputs):,} files", number / len(inputs))
        value, others = (wanted.value, wanted.others(options)) if wanted else (None, ())
        name = one.name if isinstance(one, File | Sheet) else f"table {number + 1}"
        try:
            with collecting(forward=False) as choices:
                pieces = as_parts(one, options, value, formats.read_sheets) if wanted else [one]
            for piece in pieces:
                with collecting(forward=False) as notes:
                    table = open_one(piece, options, formats)
                part = Part.of(table, piece.name if len(pieces) > 1 else name, value, others, texts)
                own = piece if len(pieces) > 1 else one
                path = own.path if isinstance(own, File | Sheet) else None
                workbook = own.file.name if isinstance(own, Sheet) else None
                parts[replace(part, number=number, path=path, workbook=workbook)] = choices + notes
        except GeocovError as error:
            failures.append((name, error.text))
    if not parts:
        raise GeocovError(f"None of the {len(inputs):,} files can be read. {failures[0][1]}")
    if failures:
        failed = listed([name for name, _ in failures])
        note(f"Skipped {counted(len(failures), 'file')} that cannot be read: {failed}. {failures[0][1]}")
    return parts


def _note_remarks(remarks: dict[Part, list[str]], parts: list[Part]) -> None:
    """One note for each kind of remark, however many files it was made on."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for part in parts:
        for text in remarks[part]:
            kind = re.sub(r"'[^']*'|[\d,]+|s\b", "", text.replace(part.name, ""))
            kinds[kind].append(text if part.name in text else f"In '{part.name}': {text}")
    for first, *others in kinds.values():
        note(first + (f" Likewise in {counted(len(others), 'other file')}." if others else ""))


def _is_dated(part: Part) -> bool:
    return any(names.has_time_name(column) or split_date(column) for column in part.columns) or (
        not part.placed and any(map(names.hints_at_time, part.columns))
    )


def _measurements(parts: list[Part], value: str | None) -> list[Part]:
    """The tables that have the value, or else those that are like the longest record."""
    if value is not None:
        if found := [part for part in parts if names.matching(part.columns, value)]:
            return found
        usuals = (vocabulary.ELEMENT, vocabulary.VALUE | {"day1"})
        if found := [part for part in parts if all(names.named_as(part.columns, usual) for usual in usuals)]:
            return found
    kinds: dict[tuple, list[Part]] = defaultdict(list)
    for part in parts:
        kinds[_is_dated(part), part.placed, names.key(next(iter(part.columns)))].append(part)
    return max(kinds.items(), key=lambda kind: (kind[0][0], sum(part.length * len(part.columns) for part in kind[1])))[
        1
    ]


def _places(parts: list[Part]) -> list[Part]:
    """The lists of places that have the commonest columns, and of those the fewest."""
    kinds: dict[tuple, list[Part]] = defaultdict(list)
    for part in parts:
        if part.placed:
            kinds[tuple(map(names.key, part.columns))].append(part)

    def merit(kind: list[Part]) -> tuple:
        return bool(names.station_columns(list(kind[0].columns))), len(kind), -len(kind[0].columns)

    return max(kinds.values(), key=merit, default=[])


def _dates_in(stems: list[str]) -> list[re.Match[str]]:
    """The first date in each name, if each has one and they differ."""
    found = [[match for match in _DATE_IN_NAME.finditer(stem) if _as_date(match[1])] for stem in stems]
    for position in range(min(map(len, found))):
        if len({matches[position][1] for matches in found}) > 1:
            return [matches[position] for matches in found]
    return []


def _as_date(text: str) -> str:
    text = text.replace("_", "-") if text[2] in "-_." else re.sub(r"\D", "", text)
    return text if is_year(text) or date_readings(text) else ""


def _label(parts: list[Part]) -> None:
    """Give each file the station or the date that only its name tells."""
    paths = [part.path for part in parts if part.path is not None]
    if len(paths) < len(parts):
        for part in parts:
            if not part.has_ids and not part.placed:
                part.add("station", part.name)
        return
    dates = _dates_in(paths)
    undated = [path[: date.start(1)] + path[date.end(1) :] for path, date in zip(paths, dates, strict=False)]
    # Ids such as 2001 and 2002 look like years.
    labels = [label.rstrip("/") for label in undated] if len(set(undated)) > 1 else paths
    if max(Counter(label.rpartition("/")[2] for label in set(labels)).values()) < len(set(labels)):
        labels = [label.rpartition("/")[2] for label in labels]
    by_name = []
    for number, part in enumerate(parts):
        found = names.date_parts(list(part.columns))
        by_month = "month" in found or any(names.key(column) in vocabulary.MONTHS for column in part.columns)
        if dates and not part.has_dates and (part.has_ids or not part.is_one_place):
            part.add("date", _as_date(dates[number][1]))
            by_name.append(f"{part.name} is of {_as_date(dates[number][1])}")
        elif dates and by_month and "year" not in found and is_year(dates[number][1]):
            part.add("year", dates[number][1])
        if not part.has_ids and part.is_one_place:
            part.add("station", labels[number].strip("-_. /"))
        elif not part.has_dates:
            # Should stations repeat from file to file, this is what tells them apart.
            part.add("file", paths[number])
    if by_name:
        note(f"Took each file's date from its name: {by_name[0]}. Give --time none to take them as one time.")


def _refuse_alternatives(chosen: list[Part], parts: list[Part], value: str | None) -> None:
    """Sheets are parts of one table only if each has other stations or other times. Tmin and Tmax are not."""
    for workbook in {part.workbook for part in chosen} - {None}:
        sheets = [part for part in chosen if part.workbook == workbook]
        rows = [_row_keys(part, value) for part in sheets]
        skipped = [part for part in parts if part.workbook == workbook and part not in chosen]
        rivals = [part for part in skipped if part.placed and any(map(split_date, part.columns))]
        distinct = len(set().union(*rows))
        if distinct < 0.8 * sum(map(len, rows)) or rivals:
            titles = [part.name.rpartition("::")[2] for part in parts if part in sheets or part in rivals]
            raise GeocovError(
                f"'{workbook}' has the sheets {names.quoted(titles, 20)} for the same stations and times. "
                "Choose one with --layer."
            )


def _row_keys(part: Part, value: str | None) -> set[tuple]:
    """What tells a sheet's values apart: their station and their time."""
    columns = list(part.columns)
    timely = [column for column in columns if names.hints_at_time(column)]
    dates = tuple(split[1] for column in columns if (split := split_date(column)))
    placing = [*names.station_columns(columns), *sorted(names.coordinate_columns(columns))]
    # With a column for each station, the sheet's title is not that of a station.
    measured = tuple(column for column in columns if column not in (*timely, *placing, *part.added))
    if not (dates or names.matching(columns, value or "") or len(measured) < 2):
        placing, dates = [column for column in placing if column not in part.added], measured
    cells = [part.columns[column].at(slice(None)) for column in dict.fromkeys((*placing, *timely))]
    return {(dates, *row) for row in zip(*cells, strict=True)} or {dates}
