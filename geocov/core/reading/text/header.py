"""Finding the names of a table among the titles and remarks of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

from ...data import names
from ...data.vocabulary import LATITUDE, LONGITUDE
from ...tables.dates import date_readings, is_date
from ...tables.parsing import readings
from ..angles import parse_angle
from ..options import ReadOptions

SEARCHED_ROWS = 500
Rows = Sequence[Sequence[str]]
_NUMBER_START = re.compile(r"[-+.,'−]*\d")


@dataclass(frozen=True)
class Header:
    """The column names, empty where there are none, and how many rows come before the data."""

    names: list[str]
    start: int


def filled_width(row: Sequence[str]) -> int:
    width = len(row)
    while width and not row[width - 1]:
        width -= 1
    return width


def _is_data(row: Sequence[str]) -> bool:
    return filled_width(row) > 1 and any(map(_NUMBER_START.match, row))


def named_header(rows: Rows, options: ReadOptions, commented: Collection[int] = ()) -> Header | None:
    """The row above the data that names coordinates, times or stations. It may be a comment, but the data are not."""
    if header := _above_station_columns(rows, commented):
        return header
    data = [index for index, row in enumerate(rows) if index not in commented and _is_data(row)]
    best, merit, seen, interrupted = None, (False, False, 0), 0, False
    for index, row in enumerate(rows):
        below = [rows[other] for other in data[_position(data, index) :][:20]] if seen < 2 or interrupted else []
        own = _merit(row, below, options) if seen < 2 or interrupted else None
        if own is not None and index in commented and seen:
            own = None
        if own is not None and (best is None or _replaces(row, own, rows[best], merit, seen, len(below))):
            best, merit, seen, interrupted = index, own, 0, False
        elif index not in commented and _is_data(row):
            seen, interrupted = seen + (best is not None), False
        else:
            interrupted = True
    return None if best is None else Header(_under_spanning(rows[best], rows[best - 1] if best else []), best + 1)


def _under_spanning(row: Sequence[str], above: Sequence[str]) -> list[str]:
    """Names that repeat are told apart by the row above them, which has a name for each group, such as its station."""
    filled = [cell for cell in row if cell]
    if 2 * len(set(filled)) > len(filled) + 2 or len(filled) < 4 or len(set(above) - {""}) < 2 or len(above) < len(row):
        return list(row)
    spanning: Iterable[str] = accumulate(above, lambda before, cell: str(cell or before))
    return [f"{span} {name}" if filled.count(name) > 1 else name for span, name in zip(spanning, row, strict=False)]


def _position(ascending: list[int], index: int) -> int:
    return next((position for position, other in enumerate(ascending) if other > index), len(ascending))


def _merit(row: Sequence[str], below: Rows, options: ReadOptions) -> tuple[bool, bool, int] | None:
    """Whether the row is as wide as the data, whether it names coordinates, and its size. None if it is no header."""
    filled = [cell for cell in row if cell]
    if len(filled) < 2 and not names.coordinate_columns(filled):
        return None
    words = [cell for cell in filled if not _NUMBER_START.match(cell)][:200]
    if not words:
        return None
    placed = bool(names.coordinate_columns(filled[:200], options.x, options.y))
    # 'Lat 51.76 Lon -1.26' gives a place, and names no columns.
    if placed and any(
        names.is_angular(name) and re.fullmatch(r"-?\d{1,3}[.,]\d+,?", after) for name, after in pairwise(filled)
    ):
        return None
    widths = Counter(map(filled_width, below))
    usual = widths.most_common(1)[0][0] if widths else 0
    # A title that mentions coordinates is not about as wide as the rows below it.
    if below and (2 * max(map(len, below)) <= len(row) or usual > 2 * len(row)):
        return None
    if not placed:
        known = [cell for cell in words if names.hints_at_time(cell) or names.station_columns([cell])]
        # A remark may follow the last cell.
        is_narrow = any(map(_NUMBER_START.match, below[0][len(row) :])) and len(row) < usual if below else True
        if not known or is_narrow or filled[0].endswith(":"):
            return None
        # Numbers among names are ids or dates. A row of data that has a word such as "ID" has no digit under it.
        if len(words) < len(filled) and not _has_numbers_as_names(row, known, below[0]):
            return None
    return any(usual <= len(row) and filled_width(row) <= len(one) for one in below), placed, len(filled)


def _has_numbers_as_names(row: Sequence[str], known: list[str], below: Sequence[str]) -> bool:
    if all(is_date(cell) for cell in row if readings(cell) or date_readings(cell)):
        return len(row) > 2 and not any(map(date_readings, below))
    under = [cell for name, cell in zip(row, below, strict=False) if name in known and names.hints_at_time(name)]
    return len(row) > 2 and any(map(_NUMBER_START.match, under))


def _replaces(
    row: Sequence[str], merit: tuple, best: Sequence[str], best_merit: tuple, seen: int, rows_below: int
) -> bool:
    """Whether a later header is the one. After rows of data it is only if those were a list of the stations."""
    if list(row) == list(best):
        return False
    dated = any(map(names.hints_at_time, row)) and rows_below >= min(seen, 3)
    if seen and dated and merit[0] and not (best_merit[1] and any(map(names.has_time_name, best))):
        return True
    return seen < 2 and merit > best_merit


def coordinate_rows(rows: Rows) -> dict[int, int]:
    """The rows that give a longitude or a latitude for each column, with the column of their first one."""
    found = {}
    for usual in (LONGITUDE, LATITUDE, names.EASTING, names.NORTHING):
        for index, row in enumerate(rows[:60]):
            label, *cells = [cell for cell in row if cell] or [""]
            is_axis = len(cells) > 2 and not _NUMBER_START.match(label) and names.axis_columns([label], usual)
            if is_axis and 2 * sum(bool(readings(cell) or parse_angle(cell)) for cell in cells) > len(cells):
                found[index] = list(row).index(cells[0])
    labels = [next(cell for cell in rows[index] if cell) for index in found]
    return found if names.coordinate_columns(labels) else {}


def _above_station_columns(rows: Rows, commented: Collection[int]) -> Header | None:
    """The names of a table with a column for each station, and rows for their ids and coordinates above the data."""
    found = {index: first for index, first in coordinate_rows(rows).items() if index not in commented}
    if not found:
        return None
    leading, width = min(found.values()), max(filled_width(rows[index]) for index in found)
    labels = [next((cell for cell in row[:leading] if cell), "") for row in rows]
    start = next(
        (i for i in range(max(found), len(rows)) if _NUMBER_START.match(labels[i]) or is_date(labels[i])), None
    )
    if start is None or len(rows[start]) < width:
        return None
    block = [index for index in range(start) if index not in found and filled_width(rows[index]) >= width]
    distinct = [index for index in block if len(set(rows[index][leading:width])) == width - leading]
    named = names.station_columns([labels[index] for index in distinct])
    by_label = [index for index in distinct if labels[index] in named[:1]]
    by_time = [index for index in block if names.has_time_name(labels[index])]
    chosen = by_label or [index for index in distinct if index in by_time] or distinct
    ids = rows[chosen[0]][leading:] if chosen else [f"station {number + 1}" for number in range(width - leading)]
    times = ["date"] if leading == 1 else ["year", "month", "day", "hour", "minute", *[""] * leading][:leading]
    if by_time and all(rows[by_time[-1]][:leading]):
        times = list(rows[by_time[-1]][:leading])
    return Header([*times, *ids], start)


def plain_header(rows: Rows) -> Header:
    """The first row as wide as the table, or as many empty names if that row holds data."""
    widths = [sum(map(bool, row)) for row in rows]
    usual = Counter(width for width in widths if width).most_common(1)[0][0]
    # The corner above a column of row names is often empty.
    index = next(
        index for index, width in enumerate(widths) if width >= usual or (width == usual - 1 > 1 and not rows[index][0])
    )
    row, below = rows[index], rows[min(index + 1, len(rows) - 1)]
    numbers = [cell for cell in row if readings(cell)]
    years = all(re.fullmatch(r"(1[89]|20)\d\d", text) for text in numbers) and len(numbers) < widths[index]
    above_dates = bool(below) and is_date(below[0]) and not _NUMBER_START.match(row[0]) and not is_date(row[0])
    if above_dates or (years and not date_readings(row[0])):
        return Header(list(row), index + 1)
    return Header([""] * len(row), index)
