"""Text formats that declare their table in tagged lines: the Climate Predictability Tool's, and BADC-CSV."""

import re
from dataclasses import dataclass
from typing import Any

from ...support.errors import GeocovError
from ...tables.parsing import readings
from ..options import ReadOptions
from ..table import Table
from .header import Header
from .lines import split_line

_CPT_TAG = re.compile(r'cpt:(\w+)=([^,;"\t]*)')
_CPT_ROWS = {"x": "longitude", "y": "latitude", "elev": "elevation", "name": "name"}


def is_cpt(text: str) -> bool:
    return re.match(r'(sep=.)?[\s"]*(xmlns:|cpt:)', text) is not None and "cpt:" in text[:5000]


def cpt_table(text: str, options: ReadOptions, source: str) -> Table:
    """A row for each station and time, and a column for each field."""
    tags: dict[str, str] = {}
    ids: list[str] = []
    about: dict[str, dict[str, str]] = {}
    rows: dict[tuple[str, str], dict[str, str]] = {}
    legends: dict[str, dict[str, Any]] = {}
    # Tabs, unless the file has passed through a spreadsheet.
    separator = found[1] if (found := re.search(r'cpt:[XY]"? *([\t,;])', text)) else " "
    for number, line in enumerate(text.split("\n"), 1):
        if re.match(r'[\s",;]*($|sep=|xmlns:|cpt:T[^=\w])', line):
            continue
        if stated := _CPT_TAG.findall(line):
            # A block repeats only the tags that differ from the one before.
            tags, ids = tags | {name.lower(): said.strip() for name, said in stated}, []
            continue
        if tags.get("col", "station").lower() != "station":
            raise GeocovError(f"{source} holds a grid or an index, not stations. Save a grid as NetCDF or GeoTIFF.")
        label, *cells = split_line(line, separator) or [""]
        if not ids:
            ids = [cell for cell in (label, *cells) if cell and cell.lower() not in ("stn", "station")]
        elif label.startswith("cpt:"):
            for station, cell in zip(ids, cells, strict=False):
                about.setdefault(station, {})[_CPT_ROWS.get(label[4:].lower(), label[4:])] = cell
        elif len(cells) < len(ids) or any(cells[len(ids) :]):
            raise GeocovError(f"Line {number} of {source} does not have one cell for each station. Correct it.")
        else:
            field = tags.get("field") or "value"
            legends[field] = _legend(tags.get("units"), tags.get("missing"))
            for station, cell in zip(ids, cells, strict=False):
                rows.setdefault((station, label), {})[field] = cell
    if not rows:
        raise GeocovError(f"{source} has no rows of data. Check that it was saved whole.")
    records = [
        {"station": station, **about.get(station, {}), "time": time, **own} for (station, time), own in rows.items()
    ]
    return Table.of_records(records, options, legends=legends)


def _legend(units: str | None, missing: str | None, scale: str | None = None) -> dict[str, Any]:
    legend: dict[str, Any] = {"units": units} if units else {}
    if "." in (code := readings(missing or "")):
        legend["missing"] = (code["."],)
    if readings(scale or "").get(".", 0) > 0:
        legend["scale"] = readings(scale)["."]
    return legend


@dataclass(frozen=True)
class Declared:
    """`text` ends with the last row. `facts` are what holds for the whole file, as lines such as 'height: 608 m'."""

    text: str
    separator: str
    header: Header
    facts: list[str]
    legends: dict[str, dict[str, Any]]


def badc_header(text: str, source: str) -> Declared | None:
    """From lines of a label, the column that it is about or G for all, and values; up to the line 'data'."""
    first = re.match(r'(sep=.)?[\s"]*conventions[ "]*([,;\t])[ "]*g[ "]*\2[ "]*badc-csv', text, re.IGNORECASE)
    if first is None:
        return None
    separator, opening = first[2], re.search(r'(?im)^[ "]*data[ ",;\t]*\n(?:[ ",;\t]*\n)*(.+)', text)
    if opening is None:
        raise GeocovError(f"{source} is BADC-CSV, but has no line 'data' above its table. Check that it is whole.")
    said: dict[str, dict[str, list[str]]] = {}
    for line in text[: opening.start()].split("\n"):
        if len(cells := split_line(line, separator)) > 2:
            said.setdefault(cells[1], {})[cells[0]] = [cell for cell in cells[2:] if cell] or [""]
    general, names, legends = said.get("G", {}), [], {}
    for reference in split_line(opening[1], separator):
        own = said.get(reference, {})
        title, *units = own.get("long_name", [reference])
        name = own.get("short_name", [title])[0] if reference.isdecimal() else reference
        missing, scale = ((general | own).get(label, [""])[0] for label in ("missing_value", "scale_factor"))
        names.append(name)
        legends[name] = _legend(next((one for one in units[:1] if one != "1"), None), missing, scale)
    closing = re.search(r'(?im)^[ "]*end[ _]data\b', text)
    return Declared(
        text[: closing.start()] if closing else text + "\n",
        separator,
        Header(names, text.count("\n", 0, opening.end()) + 1),
        [f"{label}: {' '.join(values)}" for label, values in general.items()],
        legends,
    )
