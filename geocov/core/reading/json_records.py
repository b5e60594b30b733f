"""JSON that is no GeoJSON, as web services send it: lists of records, which may be wrapped or nested."""

import json
import re
from collections import Counter
from typing import Any

import numpy as np

from ..support.errors import GeocovError
from ..support.feedback import checkpoint
from ..tables.cells import ArrayCells
from .options import ReadOptions
from .table import Table, distinct_names

#: A row's cells, under the keys that lead to them.
Row = dict[tuple[str, ...], Any]


def is_json(raw: bytes) -> bool:
    """Whether the bytes start as JSON does, and hold no features."""
    top = raw[:2000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return re.match(rb'\{\s*"|\[\s*[{\[\]]', top) is not None


def has_features(document: Any) -> bool:
    return isinstance(document, dict) and ("features" in document or document.get("type") in ("Feature", "Topology"))


def parse_json(text: str, source: str) -> Any:
    """One document, or the list of those on each line."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        try:
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        except json.JSONDecodeError:
            raise GeocovError(
                f"{source} is not valid JSON at line {error.lineno}: {error.msg}. Check that it was saved whole."
            ) from None


def records_table(document: Any, options: ReadOptions) -> Table:
    """A row for each innermost record, with the cells of all that enclose it."""
    rows = _rows(_as_records(document), ())
    paths = list(dict.fromkeys(path for row in rows for path in row))
    columns = {path: [row.get(path) for row in rows] for path in paths}
    # A key is named without its path unless that is ambiguous, as 'rain' is beside 'units.rain'.
    varying = {path for path, cells in columns.items() if any(cell != cells[0] for cell in cells)}
    uses, varying_uses = (Counter(path[-1:] for path in some) for some in (paths, varying))
    short = {path for path in paths if uses[path[-1:]] == 1 or (path in varying and varying_uses[path[-1:]] == 1)}
    titles = distinct_names(".".join(path[-1:] if path in short else path) for path in paths)
    cells = dict(zip(titles, map(ArrayCells, columns.values()), strict=True))
    return Table(cells, np.arange(1, len(rows) + 1), options, from_cells=True)


def _as_records(node: Any) -> Any:
    """Records from the other ways to write a table: rows as arrays, or columns or records under their keys."""
    are_arrays = isinstance(node, list) and node and all(isinstance(row, list) for row in node)
    if are_arrays and not any(isinstance(cell, dict | list) for cell in node[0]):
        named = all(isinstance(cell, str) for cell in node[0])
        titles = node[0] if named else [f"column{number + 1}" for number in range(len(node[0]))]
        return [dict(zip(titles, row, strict=False)) for row in node[named:]]
    if not isinstance(node, dict):
        return node
    header, data = node.get("columns", node.get("fields")), node.get("data")
    if isinstance(header, list) and isinstance(data, list) and all(isinstance(one, str) for one in header):
        return _as_records([header, *data])
    items = list(node.values())
    if len(items) < 2 or not all(item and isinstance(item, type(items[0])) for item in items):
        return node
    if isinstance(items[0], list):
        firsts = [item[0] for item in items]
        alike = all(isinstance(first, dict) and first.keys() == firsts[0].keys() for first in firsts)
        return [{"id": key, "records": item} for key, item in node.items()] if alike else node
    if not isinstance(items[0], dict) or any(item.keys() != items[0].keys() for item in items):
        return node
    if all(key.isdecimal() for key in items[0]) and not any(key.isdecimal() for key in node):
        return [{column: cells[key] for column, cells in node.items()} for key in items[0]]
    return [{"id": key} | item for key, item in node.items()]


def _rows(node: Any, path: tuple[str, ...]) -> list[Row]:
    if isinstance(node, list):
        checkpoint()
        return [row for item in node for row in _rows(item, path)]
    if not isinstance(node, dict):
        return [{path or ("value",): node}]
    if node.get("type", node.get("@type")) == "Point" and isinstance(node.get("coordinates"), list):
        node = dict(zip(("longitude", "latitude"), node["coordinates"], strict=False))
    own: Row = {}
    nested: list[list[Row]] = []
    for key, item in node.items():
        if not isinstance(item, dict | list):
            own[(*path, key)] = item
        elif isinstance(item, list) and len(item) == 2 and re.search("(?i)coord|loc|pos|point|geo|ll", key):
            # Services differ on which comes first, so the user has to say.
            own |= {(*path, f"{key}{number}"): cell for number, cell in enumerate(item, 1)}
        elif len(rows := _rows(_as_records(item) if isinstance(item, list) else item, (*path, key))) == 1:
            own |= rows[0]
        elif rows:
            nested.append(rows)
    # The longest list holds the records. Others as long are further columns, and shorter ones describe the reply.
    longest = max(map(len, nested), default=0)
    parallel = zip(*(rows for rows in nested if len(rows) == longest), strict=True)
    return [own | {key: cell for part in parts for key, cell in part.items()} for parts in parallel] or [own]
