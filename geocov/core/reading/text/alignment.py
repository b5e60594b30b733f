"""Names that do not stand above their cells, because a line has more separators than the others."""

import re

from ...data.names import quoted
from ...support.feedback import counted, note
from ..table import Table
from .header import filled_width
from .lines import split_line

_SAMPLED_LINES = 100


def aligned(names: list[str], body: str, separator: str, source: str) -> tuple[list[str], str]:
    """The names and the lines below them, without the separators that only pad them."""
    lines = body[:50_000].split("\n")[:_SAMPLED_LINES]
    if all(line.count(separator) == len(names) - 1 for line in lines):
        return names, body
    whole = lines if len(body) <= 50_000 else lines[:-1]
    rows = [row for line in whole if len(row := split_line(line, separator)) > 1 and re.search(r"\d", line)]
    named, width = [name for name in names if name], filled_width(names)
    blanks = [index for index, name in enumerate(names[:width]) if not name]
    if not rows or not named or all(len(row) == len(names) for row in rows):
        return names, body
    astray = [row for row in rows if any(cell for index, cell in enumerate(row) if index in blanks or index >= width)]
    if separator == "\t" and astray and all(sum(map(bool, row)) == len(named) for row in rows):
        body = "\n".join(_unpadded(line, len(named), blanks, separator) for line in body.split("\n"))
    elif astray and blanks and max(map(filled_width, astray)) <= len(named) and max(map(len, astray)) >= len(named):
        body = "\n".join(_without(line, blanks, width, separator) for line in body.split("\n"))
    else:
        return names, body
    first = next(name for index, name in enumerate(named) if not blanks or index >= blanks[0])
    cell = [cell for cell in astray[0] if cell or sum(map(bool, astray[0])) < len(named)][named.index(first)]
    note(
        f"{source} has doubled separators, so its names do not stand above their cells. They were matched in order: "
        f"'{first}' is '{cell}'. If that is wrong, give every column a name."
    )
    return named, body


def _unpadded(line: str, count: int, blanks: list[int], separator: str) -> str:
    cells = [cell for cell in line.split(separator) if cell.strip()]
    return separator.join(cells) if len(cells) == count else _without(line, blanks, count + len(blanks), separator)


def _without(line: str, blanks: list[int], width: int, separator: str) -> str:
    """A line that is padded as the names are, such as their units, without that padding."""
    if line.count(separator) < width - 1:
        return line
    cells = line.split(separator)
    if any(cells[index].strip() for index in blanks):
        return line
    return separator.join(cell for index, cell in enumerate(cells) if index not in blanks)


def note_spare_names(table: Table, names: list[str], body: str, separator: str, source: str) -> None:
    """Where a name has no cells, and either the rows end early or some cells have no name, any may be misplaced."""
    names = names[: filled_width(names)]
    unnamed = [index for index in range(1, len(names)) if not names[index] and f"column{index + 1}" in table.columns]
    suspects = [column for column in (table.columns if unnamed else table.columns[-1:]) if not table.sample(column, 5)]
    if len(names) < 3 or not suspects:
        return
    most = max(len(split_line(line, separator)) for line in body[:50_000].split("\n")[:_SAMPLED_LINES])
    if most >= len(names) and not unnamed:
        return
    if (empty := next((column for column in suspects if not any(table.texts(column)[0])), None)) is None:
        return
    pairs = [f"{column}={cell}" for column, cell in table.row(0).items()]
    fault = f"has {len(names)} names for rows of {counted(most, 'cell')}"
    if most >= len(names):
        fault = f"has no name for column {unnamed[0] + 1}"
    note(
        f"{source} {fault}, and nothing under '{empty}'. The first row was read as {quoted(pairs, 12)}. "
        "If a name stands above the wrong cell, remove the spare name or separator from the header."
    )
