"""Delimited and fixed-width text as people and agencies save it."""

import re
from dataclasses import replace

import numpy as np

from ...data import names
from ...data.vocabulary import LAYOUTS
from ...support.errors import GeocovError
from ...support.feedback import counted, note
from ...tables.parsing import readings
from ..options import ReadOptions
from ..table import Table
from .alignment import aligned, note_spare_names
from .declared import badc_header, cpt_table, is_cpt
from .encoding import decode
from .header import SEARCHED_ROWS, Header, named_header, plain_header
from .lines import Body, Cutter, split_line
from .preamble import with_preamble
from .spacing import spaced_cells
from .tidying import tidy

_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"^ *(?:#(?![A-Z/0]+[!?]|N/A)|//|%|```).*", re.MULTILINE)
_RULE = re.compile(r"^[ |+:]*[-=]{3}[-= |+:]*$", re.MULTILINE)
_TWO_NUMBERS = re.compile(r"\d\"?\s*[,;|\t ]\s*\"?\s*-?\d")


def read_text(raw: bytes, options: ReadOptions, source: str, cutter: Cutter) -> Table:
    """Every cell as text, with rows numbered by their lines."""
    text = decode(raw, options.encoding, source)
    if not text or text.isspace():
        raise GeocovError(f"{source} is empty. Check that it was saved whole.")
    if (table := _in_known_layout(text, options, source, cutter)) is not None:
        return table
    if is_cpt(text):
        return cpt_table(text, options, source)
    if (declared := badc_header(text, source)) is not None:
        text, lines = declared.text, declared.text.split("\n", declared.header.start + 20)[:-1]
        table = _below(declared.header, declared.separator, text, lines, options, source, cutter)
        table = with_preamble(table, declared.facts, [], declared.separator)
        return replace(table, legends=table.legends | declared.legends)
    lines = _top_lines(text)
    separator, header = " ", _names_by_line(lines)
    if header is None:
        separator, header = _layout(lines, options, source)
    elif options.crs is None and not any(map(names.is_angular, header.names)):
        note(f"{source} is a GSLIB file, whose coordinates were taken as a local plane. Give --crs if they have one.")
        options = replace(options, crs="local")
        if re.fullmatch(r"column\d+", options.x or ""):
            header = Header([""] * len(header.names), header.start)
    table = _below(header, separator, text, lines, options, source, cutter)
    above = lines[: header.start]
    return with_preamble(table, above, header.names, separator) if len(above) > 1 else table


def _top_lines(text: str) -> list[str]:
    """The lines in which to look for the names: up to well into the data."""
    lines: list[str] = []
    run = 0
    for match in re.finditer(r"(?m)^.*", text):
        lines.append(match[0])
        run = run + 1 if _TWO_NUMBERS.search(match[0]) and not _COMMENT.match(match[0]) else 0
        if run > 60 or len(lines) == SEARCHED_ROWS:
            break
    return lines


def _in_known_layout(text: str, options: ReadOptions, source: str, cutter: Cutter) -> Table | None:
    """A file without names whose lines show what their fields are."""
    lines = text[:20_000].split("\n")[:20]
    sample = [line for line in lines if line.strip()]
    for pattern, fields in LAYOUTS:
        if sample and all(map(pattern.fullmatch, sample)):
            if isinstance(fields[0], str):
                return _below(Header(list(map(str, fields)), 0), ",", text, lines, options, source, cutter)
            rows = {number: row for number, row in enumerate(text.split("\n"), 1) if row.strip()}
            columns = cutter.fixed(list(rows.values()), [(int(field[1]), int(field[2])) for field in fields])
            cells = {str(field[0]): column for field, column in zip(fields, columns, strict=True)}
            return Table(cells, np.array(list(rows)), options, from_cells=True)
    return None


def _names_by_line(lines: list[str]) -> Header | None:
    """GSLIB's header: a title, the number of columns, and a line with the name of each."""
    count = re.match(r"\s*([0-9]{1,3})(\s|$)", lines[1]) if len(lines) > 3 else None
    start = 2 + int(count[1]) if count else len(lines)
    if start < 4 or start >= len(lines):
        return None
    cells, named = lines[start].split(), [" ".join(line.split()) for line in lines[2:start]]
    is_name = all(name and not readings(name.split()[0]) for name in named)
    return Header(named, start) if is_name and len(cells) == len(named) and all(map(readings, cells)) else None


def _layout(lines: list[str], options: ReadOptions, source: str) -> tuple[str, Header]:
    """The separator and the names."""
    lines = ["" if line.lower().startswith("sep=") or _RULE.match(line) else line for line in lines]
    lines = _with_units_beside(lines)
    commented = {index for index, line in enumerate(lines) if _COMMENT.match(line)}
    if 2 * sum(bool(re.match(r"#\d", line)) for line in lines) > len(lines):
        commented = set()  # Station ids such as #12.
    plain = ["" if index in commented else line for index, line in enumerate(lines)]
    # The separator is in most of the data's rows, which are the last that have digits.
    last = [line for line in plain if re.search(r"\d", line)][-20:] or [line for line in plain if line.strip()]
    separators = [one for one in _SEPARATORS if one == " " or any(one in line for line in last or lines)]
    # Programs such as NumPy write the names in a comment.
    for candidates in (plain, [re.sub(r"^ *[#%]+ *(?=[\w\"])", "", line) for line in lines] if commented else []):
        for separator in separators:
            rows = [split_line(line, separator) for line in candidates]
            if header := named_header(rows, options, commented):
                return separator, header
    for separator in separators:
        rows = [split_line(line, separator) for line in plain]
        if 2 * sum(len(row) > 1 for row in rows) > sum(map(bool, rows)) and any(map(any, rows)):
            return separator, plain_header(rows)
    raise GeocovError(f"{source} has no columns. Separate coordinates and values with commas, semicolons or tabs.")


def _with_units_beside(lines: list[str]) -> list[str]:
    """One line of names from two, where the second has the time's name and the units of the names in the first."""
    for index, line in enumerate(lines[1:], 1):
        if match := re.fullmatch(r"\s*((?:\w+\s+)+)((?:[(\[]\S+[)\]]\s*){2,})", line[:500]):
            above, units = lines[index - 1].split(), match[2].split()
            if len(above) == len(units):
                merged = match[1] + " ".join(name + unit for name, unit in zip(above, units, strict=True))
                return [*lines[: index - 1], "", merged, *lines[index + 1 :]]
    return lines


def _below(
    header: Header, separator: str, text: str, lines: list[str], options: ReadOptions, source: str, cutter: Cutter
) -> Table:
    named, start = header.names, header.start
    while start < len(lines) - 1 and _is_filler(lines[start], separator, len(named)):
        start += 1
    body = _without_comments(text[sum(len(line) + 1 for line in lines[:start]) :].rstrip("\n"))
    if separator == " ":
        above = lines[header.start - 1 : start] if any(named) else []
        named, cells = spaced_cells(named, above, body, source, cutter)
        if names.coordinate_columns(header.names) and not names.coordinate_columns(named):
            raise GeocovError(
                f"The header of {source} has more words than its rows have cells. Remove any spare name, join names "
                "of several words with _, and write NA in empty cells."
            )
    else:
        named, body = aligned(named, body, separator, source)
        columns = cutter.delimited(body, separator, len(named), source)
        cells = columns if isinstance(columns, int) else Body.of(columns)
    if isinstance(cells, int):
        raise _uneven(source, start + cells, separator)
    cells = replace(cells, lines=cells.lines + start)
    table = tidy(named, cells, options, source)
    if spare := cells.columns[len(named) :]:
        beyond = ~np.all([column.is_blank() for column in spare], axis=0) & np.isin(cells.lines, table.lines)
        if beyond.any():
            raise _uneven(source, cells.lines[np.argmax(beyond)], separator)
    if separator != " ":
        note_spare_names(table, named, body, separator, source)
    return table


def _uneven(source: str, line: int, separator: str) -> GeocovError:
    fix = "Put quotes around cells that hold the separator"
    if separator == " ":
        fix = "Write NA in empty cells and put quotes around names with spaces"
    return GeocovError(f"Line {line} of {source} does not have one cell for each column name. {fix}.")


def _is_filler(line: str, separator: str, count: int) -> bool:
    """A line between the names and the data: blank, a rule, or units that only some of the spaced columns have."""
    if not line.strip(f" #%-{separator}") or _RULE.match(line):
        return True
    return separator == " " and not re.search(r"\d", line) and len(line.split()) < count


def _without_comments(body: str) -> str:
    """Comments and rules become blank lines, which keeps the line numbers."""
    if "---" in body or ("=" in body and "===" in body):
        body = _RULE.sub("", body)
    if not any(mark[0] in body and mark in body for mark in ("#", "//", "%", "```")):
        return body
    cleared, count = _COMMENT.subn("", body)
    if count and 2 * len(re.findall(r"^#\d", body, re.MULTILINE)) > body.count("\n"):
        return body  # Station ids such as #12.
    if count:
        note(f"Skipped {counted(count, 'comment line')} among the data.")
    return cleared
