"""What the lines above a table say: which stations it is of, where they are, and what its columns hold."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...data import names, vocabulary
from ...support.feedback import note
from ...tables.cells import CodedCells
from ...tables.columns import as_text
from ...tables.dates import date_readings, is_year
from ...tables.parsing import is_missing, readings
from ..angles import parse_angle
from ..table import Table
from .header import coordinate_rows
from .lines import split_line

Record = dict[str, str]
_NUMBER = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?<![\w.])[NSEW]?[-+]?{_NUMBER}(?: ?[°º] ?(?:{_NUMBER} ?['′] ?(?:{_NUMBER} ?(?:[\"″]|''))?)?)?"
    rf"(?: ?(?:[NSEWO]|(?i:{'|'.join(word for word in vocabulary.HEMISPHERES if len(word) > 2)}))\b)?"
)
_LABEL = re.compile(rf"[^\W\d_]+\.?(?: (?i:{'|'.join(vocabulary.HEMISPHERES)}))?(?:\s*[(\[][^()\[\]]*[)\]])?[\s:=]*$")
_PAIR = re.compile(r"[\s\"]*([^:=;,\t\"]+)\"?\s*[:=;,\t][\s:=;,\"]*(.*?)[\s;,\"]*")
_DECIMAL_DEGREES = r"([-+]?\d{1,3}(?:\.\d+)? ?°? ?[NSEW]?)"
_POSITION = re.compile(rf"\s*([^\d:=,;\t]+)[:=,;\t\s\"(]+{_DECIMAL_DEGREES}[,;/\s]+{_DECIMAL_DEGREES}[\s,;\")]*")
_MISSING_CODE = re.compile(
    r"(?i)\b(?:missing|no[ _]?data|fill)[ _]?(?:data|values?|code)?\s*(?:[:=,;\t]|is|are)\s*(-?\d+(?:\.\d+)?)[\s,;.]*$"
)
_SPAN = frozenset(("from", "since", "start", "begin", "first", "until", "end", "last", "base", "opened", "closed"))
_AXES = (vocabulary.LONGITUDE, vocabulary.LATITUDE, vocabulary.EASTING, vocabulary.NORTHING)


def with_preamble(table: Table, lines: Sequence[str], header: Sequence[str], separator: str) -> Table:
    """With the legend of its columns and, if it has no coordinates, the stations that `lines` describe."""
    lines = [re.sub(r"^\s*(?:[#%]+|//)", "", line)[:100_000] for line in lines]
    table = _with_period(replace(table, legends=_legends(lines, table.columns)), lines)
    if table.has_coordinates():
        return table
    described = [found for found in (*_small_tables(lines, separator), _facts(lines)) if found]
    placed = next((found for found in described if names.coordinate_columns(list(found[0]))), [])
    records = _by_column(lines, header, separator) or placed or [{}]
    if not names.station_columns(list(records[0])):
        identities = (found[0] for found in described if len(found) == 1 and names.station_columns(list(found[0])))
        identity = next(identities, {})
        records = [identity | record for record in records]
    ids = names.station_columns(list(records[0]))[:1]
    # The positions of a station that may have moved have dates, and are joined by them.
    if len(records) == 1 and not (
        ids and placed and any("-" in text and date_readings(text) for text in records[0].values())
    ):
        return _with_constants(table, records[0])
    if ids and len({record.get(ids[0]) for record in records}) == 1:
        table = _with_constants(table, {ids[0]: records[0][ids[0]]})
    return replace(table, station_list=Table.of_records(records, replace(table.options, station=None)))


def _with_period(table: Table, lines: Sequence[str]) -> Table:
    """With the year or the month of a line such as 'Year: 2021', above a table of days or between its blocks."""
    parts = names.date_parts(table.columns)
    by_month = sum(names.key(column) in vocabulary.MONTHS for column in table.columns) > 1
    above = _periods("\n".join(lines)) if by_month or parts.keys() & {"month", "day", "doy"} else {}
    if "year" in parts or "year" not in above:
        return table
    texts, codes = table.texts(table.columns[0])
    # 'Year,2022' has two cells.
    inner = {
        int(row): _periods(" ".join(map(as_text, list(table.row(int(row)).values())[:4])))
        for row in np.flatnonzero(np.array([bool(_periods(f"{text} 2000") or _periods(text)) for text in texts])[codes])
    }
    new: dict[str, Any] = {}
    for part in ("year", "month"):
        if part in above and part not in parts and not (part == "month" and by_month):
            starts = {0: above[part]} | {row: found[part] for row, found in inner.items() if part in found}
            block = np.searchsorted(list(starts), np.arange(len(table)), "right") - 1
            new[part] = CodedCells(list(starts.values()), block)
    if not new:
        return table
    table = replace(table.with_columns(new), added=(*table.added, *new))
    return table.take(~np.isin(np.arange(len(table)), list(inner)))


def _periods(text: str) -> Record:
    """The year and the month that the text gives by name, unless they only start or end a span."""
    found: dict[str, set[str]] = {}
    for line in text.split("\n"):
        if len(set(filter(is_year, names.words(line)))) > 1 or _SPAN.intersection(names.words(line)):
            continue
        for label, said in re.findall(r"(?=\b([^\W\d_]+)[ \t:=;,\"]+(\w+)(?![\w/-]))", line[:500]):
            month = vocabulary.MONTHS.get(names.key(said), said if said.isdecimal() and len(said) < 3 else "")
            if (part := names.part_of_date(label)) == "year" and is_year(said):
                found.setdefault(part, set()).add(said)
            elif part == "month" and month:
                found.setdefault(part, set()).add(str(month))
    return {part: said.pop() for part, said in found.items() if len(said) == 1}


def _with_constants(table: Table, record: Record) -> Table:
    has_ids = bool(names.station_columns(table.columns))
    new = {
        name: CodedCells.constant(text, len(table))
        for name, text in record.items()
        if name not in table.columns and _role(name) and not (has_ids and _role(name) == "station")
    }
    return replace(table.with_columns(new), added=(*table.added, *new)) if new else table


def _role(name: str) -> str | None:
    if any(names.axis_columns([name], usual) for usual in _AXES):
        return "coordinate"
    if vocabulary.ELEVATION.intersection(names.words(name)[:2]):
        return "elevation"
    return "station" if names.station_columns([name]) else None


def _facts(lines: Sequence[str]) -> list[Record]:
    """Names with their values, one to a line or several. A name that comes again starts the next station."""
    records: list[Record] = [{}]
    for line in lines:
        found = _pairs(line[:500])
        if set(found) & set(records[-1]):
            records.append({})
        records[-1] |= found
    if len(records) > 1:
        placed = [record for record in records if names.coordinate_columns(list(record))]
        records = placed or records[:1]
    return [record for record in records if record]


def _pairs(line: str) -> Record:
    if (
        "." in line
        and (both := _POSITION.fullmatch(line))
        and names.key(both[1]) in vocabulary.POSITION | {"location", "position"}
    ):
        first, second = both[2], both[3]
        if not names.hemispheres(first):
            note(f"Read '{line.strip()}' as latitude and then longitude. If not, give --x 'latitude' --y 'longitude'.")
        swapped = bool(names.hemispheres(first) - {"n", "s"})
        return {"latitude": second if swapped else first, "longitude": first if swapped else second}
    if pair := _PAIR.fullmatch(line):
        name, text, role = pair[1].strip(), pair[2], _role(pair[1].strip())
        text = re.sub(r"(?i)(?<=\d) ?(m|msnm|met(er|re)s?)\b.*", "", text) if role == "elevation" else text
        is_number = bool(readings(text) or parse_angle(text))
        if (
            text
            and len(names.words(name)) <= 6
            and role
            and (is_number or (role == "station" and len(_ANGLE.findall(text)) < 2))
        ):
            return {name: text}
    found: Record = {}
    end, lead = 0, ""
    for match in _ANGLE.finditer(line):
        before = _LABEL.search(line[end : match.start()])
        name = before[0].strip(" \t:=") if before else ""
        if before and _role(name) in ("coordinate", "elevation"):
            lead = lead if found else line[: end + before.start()]
            found[name] = match[0]
        end = match.end()
    lead = lead.strip(" \t:=;,-(")
    if lead and names.coordinate_columns(list(found)):
        label = re.fullmatch(r"([^\W\d_]+(?: id)?)[\s:=#]+(.+)", lead, re.IGNORECASE)
        if not names.station_columns([re.split(r"[:=]", lead)[0]]) or (label and names.key(label[1]) != "location"):
            found = {"station": label[2] if label and names.station_columns([label[1]]) else lead} | found
    return found


def _small_tables(lines: Sequence[str], separator: str) -> list[list[Record]]:
    """Tables of their own that name stations or coordinates."""
    tables = []
    for index, line in enumerate(lines[:-1]):
        for own in dict.fromkeys((separator, "\t", ";", ",", " ")):
            header = split_line(line[:2000], own)
            if len(header) < 2 or any(map(readings, header)) or sum(bool(_role(cell)) for cell in header) < 2:
                continue
            if records := _records(header, lines[index + 1 :], own):
                tables.append(records)
                break
    return tables


def _records(header: list[str], lines: Sequence[str], separator: str) -> list[Record]:
    coordinates, records = names.coordinate_columns(header), []
    for line in lines:
        if re.fullmatch(r"\s*[-=]{3}[-= ]*", line):
            continue
        cells = line.split(None, len(header) - 1) if separator == " " else split_line(line, separator)
        record = {name: cell.strip().rstrip(":") for name, cell in zip(header, cells, strict=False) if name}
        texts = [record.get(name, "?!") for name in coordinates]
        if len(record) < 2 or not all(readings(text) or parse_angle(text) or is_missing(text) for text in texts):
            break
        records.append(record)
    return records


def _by_column(lines: Sequence[str], header: Sequence[str], separator: str) -> list[Record]:
    """The stations of rows such as 'LON,9.0,8.2,8.6', which have a cell for each column of the table."""
    for own in dict.fromkeys((separator, ",", " ")):
        rows = [
            split_line(re.sub(r"^([^\d:=]+)[:=]\s*" + f"{re.escape(own)}?", rf"\1{own}", line), own)
            for line in lines[-60:]
        ]
        if not (found := coordinate_rows(rows)):
            continue
        width = max(len(rows[index]) for index in found)
        count = width - min(found.values())
        ids = list(header[:width] if width >= len(header) else header)[-count:]
        if len(ids) < count:
            continue
        labelled = {
            next(filter(None, row[: width - count]), ""): row[width - count :] for row in rows if len(row) == width
        }
        for label in list(labelled):
            # As in DAILY/ELEV.
            if vocabulary.ELEVATION.intersection(names.words(label)) and not names.named_as(
                [label], vocabulary.ELEVATION
            ):
                labelled["elevation"] = labelled.pop(label)
        labelled = {label: cells for label, cells in labelled.items() if label and _role(label) != "station"}
        return [
            {"station": name}
            | {label: cells[position] for label, cells in labelled.items() if not names.has_time_name(label)}
            for position, name in enumerate(ids)
            if name
        ]
    return []


def _legends(lines: Sequence[str], columns: Sequence[str]) -> dict[str, dict[str, Any]]:
    """From lines such as 'RH = rain in 0.1 mm, -1 for a trace' and 'Missing value: -1'."""
    # 'Missing values: 3' counts them.
    stated = [float(found[1]) for line in lines if (found := _MISSING_CODE.search(line[:500]))]
    codes = tuple(code for code in stated if code < 0 or str(code).startswith("99"))
    legends: dict[str, dict[str, Any]] = {column: {"missing": codes} for column in columns if codes}
    for line in lines:
        entry = re.match(r"[\d\s-]{0,20}(\w+)\s*[:=](.*)", line)
        if entry is None or entry[1] not in columns:
            continue
        legend = legends.setdefault(entry[1], {})
        if size := re.search(r"\bin (0[.,]0*1) ?((?:&#176;|[^,;()])+)", entry[2]):
            is_celsius = re.search(r"(?i)celsius|(^|°|;)C\b", size[2])
            legend |= {
                "scale": float(size[1].replace(",", ".")),
                "units": "degC" if is_celsius else (size[2].split() or [""])[0],
            }
        if trace := re.search(r"(-\d+) ?(?:[a-z]+|=) ?(?:a )?(?:trace|<)", entry[2]):
            legend["trace"] = float(trace[1])
    return legends
