"""Longitudes and latitudes in degrees, minutes and seconds, or with hemisphere letters."""

import re

import numpy as np

from ..data import names
from ..data.vocabulary import HEMISPHERES, MEANING_OF_O, MINUTES, SECONDS
from ..geometry.crs import could_be_degrees
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import note
from ..tables.parsing import plain_text, readings
from .table import Table

_PART = r"(\d+(?:[.,]\d+)?)"
_SIDE = f"({'|'.join(sorted(HEMISPHERES, key=len, reverse=True))})?"
_ANGLE = re.compile(
    rf"{_SIDE} *([-+])? *{_PART}(?:(?:[°d:_* -]|deg)+{_PART}(?:(?:['m:_ -]|min)+{_PART})?)?(?:[°d'\" ]|deg)*{_SIDE}"
)
_DECIMAL = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_MARKS = str.maketrans({"º": "°", "˚": "°", "′": "'", "’": "'", "‘": "'", "´": "'", "″": '"', "”": '"', "“": '"'})


def parse_angle(cell: object) -> tuple[float, str] | None:
    """Signed degrees and the hemisphere letter, if any; None if the cell is no angle."""
    text = plain_text(str(cell).translate(_MARKS))
    # After "m" for minutes, "s" means seconds and not south.
    text = re.sub(rf"(m(?:in)? *{_PART}) *s(?:ec)?(?!outh|u[rld])", r"\1", text)
    match = _ANGLE.fullmatch(re.sub(r"(?<=\d) *m(?:in)?(?= *[nsew]?$)", "'", text))
    if match is None or (match[1] and match[6]):
        return None
    side = HEMISPHERES.get(match[1] or match[6], "")
    parts = [part.replace(",", ".") for part in match.group(3, 4, 5) if part]
    if side and len(parts) == 1 and (packed := _unpack(parts[0])):
        parts = packed
    numbers = [float(part) for part in parts]
    if any(number > 60 for number in numbers[1:]) or any("." in part for part in parts[:-1]):
        return None
    degrees = sum(number / 60**place for place, number in enumerate(numbers))
    return -degrees if match[2] == "-" or side in ("s", "w") else degrees, side


def _unpack(text: str) -> list[str]:
    """The parts of DDMM or DDMMSS, as aviation and GPS write them."""
    match = re.fullmatch(r"(\d{2,3})(\d\d)(\d\d(?:\.\d+)?)|(\d{2,3})(\d\d(?:\.\d+)?)", text)
    return [part for part in match.groups() if part] if match else []


def spelled_as_angles(table: Table, column: str) -> bool:
    cells = table.sample(column)
    return 2 * sum(not readings(cell) and parse_angle(cell) is not None for cell in cells) > len(cells)


def read_angles(table: Table, column: str, axis: frozenset[str]) -> tuple[Array, set[str]]:
    """A column in degrees, NaN where unreadable, and the hemisphere letters in it.

    `axis` is `names.LONGITUDE` or `names.LATITUDE`.
    """
    sides: set[str] = set()

    def read(cell: str) -> float:
        if _DECIMAL.fullmatch(cell):
            return float(cell)
        if "." in (numbers := readings(cell)):
            return numbers["."]
        degrees, side = parse_angle(cell) or (np.nan, "")
        sides.add(side)
        return degrees

    degrees = table.plain_numbers(column)
    if degrees is None:
        distinct, codes = table.texts(column)
        # No angle has thousands, so a comma is a decimal mark.
        degrees = np.array([read(text.replace(",", ".")) for text in distinct.tolist()], dtype=float)[codes]
    if "o" in sides:
        raise _east_or_west(column)
    degrees = _with_other_columns(table, column, axis, degrees)
    return degrees if sides - {""} else _in_stated_hemisphere(table, column, axis, degrees), sides - {""}


def _east_or_west(column: str) -> GeocovError:
    return GeocovError(f"The letter O in '{column}' is east in some languages and west in others. Write E or W.")


def _with_other_columns(table: Table, column: str, axis: frozenset[str], degrees: Array) -> Array:
    """Add the minutes, seconds and hemisphere that have columns of their own."""

    def sibling(*endings: str) -> str | None:
        wanted = {stem + ending for stem in axis for ending in endings}
        if "hem" in endings:
            wanted |= {"ew", "we"} if axis is names.LONGITUDE else {"ns"}
        return next((other for other in table.columns if other != column and _joined(other) in wanted), None)

    if np.all(degrees[np.isfinite(degrees)] % 1 == 0):
        following = table.columns[table.columns.index(column) + 1 :]
        for size, endings in ((60, MINUTES | {"m"}), (3600, SECONDS | {"s"})):
            # A column named only "min" belongs to the degrees just before it.
            beside = [name for name in following[:1] if endings.intersection(names.words(name)[-2:]) - {"m", "s"}]
            if part := sibling(*endings) or next(iter(beside), None):
                degrees = degrees + np.copysign(table.measurements([part], part).values[:, 0] / size, degrees)
                following = following[1:]
    if hemisphere := sibling("hem", "hemi", "hemisphere", "hemisferio", "dir", "direction", "ns", "ew", "ref"):
        cells, codes = table.texts(hemisphere)
        negative = np.array([_is_negative(cell, column, axis) for cell in cells])[codes]
        return np.where(negative, -np.abs(degrees), degrees)
    return degrees


def _is_negative(text: str, column: str, axis: frozenset[str]) -> bool:
    """Whether the text says that `column` counts degrees south, or degrees west."""
    sides = names.hemispheres(text)
    if axis is names.LATITUDE:
        return sides & {"n", "s"} == {"s"}
    if "o" in sides and not sides & {"e", "w"}:
        told = [MEANING_OF_O[word] for word in names.words(column) if word in MEANING_OF_O]
        if not told and "ö" not in text.lower():
            raise _east_or_west(column)
        return "ö" not in text.lower() and told[0] == "w"
    # E/O names both, as E/W does.
    return sides & {"e", "w"} == {"w"}


def _in_stated_hemisphere(table: Table, column: str, axis: frozenset[str], degrees: Array) -> Array:
    """Negated, where the column's name or unit says south or west and its numbers have no sign yet."""
    # The rest are codes for missing, unless all are packed degrees and minutes.
    possible = np.abs(degrees) <= 360
    usable = degrees[possible if 2 * possible.sum() >= np.isfinite(degrees).sum() else np.isfinite(degrees)]
    stated = f"{column} {table.attributes.get(column, {}).get('units', '')}"
    if not (names.is_angular(column) or names.key(column) in HEMISPHERES) or 2 * (usable > 0).sum() <= len(usable):
        return degrees
    if not _is_negative(stated, column, axis):
        return degrees
    side = "west" if axis is names.LONGITUDE else "south"
    note(
        f"'{column}' counts degrees {side}, so {usable[usable > 0][0]:g} was read as {-usable[usable > 0][0]:g}. "
        f"If not, rename the column to {'lon' if side == 'west' else 'lat'}."
    )
    return np.where(np.isin(degrees, usable), -degrees, degrees)


def _joined(name: str) -> str:
    return "".join(names.words(name))


def unpacked(x: Array, y: Array, subject: str) -> tuple[Array, Array]:
    """Degrees from numbers such as 3348 for 33°48' or 334815 for 33°48'15", where they can be nothing else."""
    known = ~np.isnan(x)
    places = len(np.unique(x[known][:10_000] + 1j * y[known][:10_000]))
    if could_be_degrees(x[known], y[known]).mean() >= 0.5:
        _doubt_decimals(x[known][:10_000], y[known][:10_000], subject)
        return x, y
    # A longitude of -105 taken for the latitude would pass for 1°05' south.
    is_swapped = could_be_degrees(y[known], x[known]).mean() >= 0.5
    for parts in (2, 3) if places >= 4 and not is_swapped else ():
        rest, degrees, possible = np.abs([x, y]), np.zeros((2, len(x))), True
        for _ in range(parts - 1):
            rest, last = np.divmod(rest, 100)
            possible = possible and bool((last[:, known] < 60).all()) and len(np.unique(last[:, known])) > 2
            degrees = (degrees + last) / 60
        east, north = np.copysign(rest + degrees, [x, y])
        if possible and could_be_degrees(east[known], north[known]).all():
            row = np.argmax(known)
            kind = "degrees and minutes" if parts == 2 else "degrees, minutes and seconds"
            note(f"{subject} were read as packed {kind}: {y[row]:.8g} is {north[row]:.4f}°. If not, give their --crs.")
            return east, north
    return x, y


def _doubt_decimals(x: Array, y: Array, subject: str) -> None:
    """33.48 may mean 33°48'. Decimals never reach .60 then."""
    hundredths = np.round(np.abs(np.r_[x, y]) % 1 * 100, 6)
    spread = min(len(np.unique(np.trunc(axis))) for axis in (x, y)) > 1
    if spread and hundredths.max() < 60 and len(np.unique(np.floor(hundredths))) >= 20:
        note(
            f"{subject} were read as decimal degrees, but their decimals never reach .60. If they are degrees and "
            "minutes, write them as 33°48' or as 3348, not as 33.48."
        )
