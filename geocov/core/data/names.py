"""What the usual column names mean, in any case and with or without units."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from ..support.errors import GeocovError
from ..support.feedback import likeliest, listed
from . import vocabulary
from .vocabulary import COMPASS, COORDINATE_QUALIFIERS, EASTING, GEOMETRY, LATITUDE, LONGITUDE, NORTHING, words

#: As an optional covariate, the stations' own heights under whatever name.
ANY_HEIGHT = "<height>"
_BRACKETS = re.compile(r"\s*[(\[（]([^()\[\]（）]*)[)\]）]\s*$")
#: As in LATITUDSUR and LONW, but not in the plural LATS.
_GLUED_SIDE = re.compile(
    rf"(?i)\b(lat|latitude?|long?|longitude?)(w|{'|'.join(word for word in vocabulary.HEMISPHERES if len(word) > 2)})\b"
)
_UNIT_SUFFIXES = {"mm": "mm", "cm": "cm", "inches": "in", "hpa": "hPa", "degc": "degC", "degf": "degF", "ppm": "ppm"}


def split_units(name: str) -> tuple[str, str | None]:
    """'Precip (mm)' as ('Precip', 'mm')."""
    match = _BRACKETS.search(name)
    if match is None or match.start() == 0:
        return name, _UNIT_SUFFIXES.get(name.rpartition("_")[2].lower()) if "_" in name else None
    units = match[1].strip()
    return name[: match.start()], units if re.search(r"[^\d\s./-]", units) else None


@lru_cache(maxsize=16384)
def key(name: str) -> str:
    """A name without its case, punctuation and bracketed units."""
    return "".join(words(split_units(name)[0]))


def matching(columns: Iterable[str], name: str) -> list[str]:
    """The columns that `name` could mean, by the strictest comparison that finds any."""
    columns = list(columns)
    wanted = "".join(words(name))
    tests = (
        lambda column: column == name,
        lambda column: column.strip().casefold() == name.strip().casefold(),
        lambda column: wanted and "".join(words(column)) == wanted,
        lambda column: wanted and key(column) == wanted,
    )
    return next((found for test in tests if (found := [column for column in columns if test(column)])), [])


def find(columns: Iterable[str], name: str, flag: str) -> str | None:
    """The column that `name` means, if there is one."""
    found = matching(columns, name)
    if len(found) > 1:
        raise GeocovError(f"'{name}' could mean any of the columns {quoted(found)}. Give {flag} the exact name.")
    return found[0] if found else None


def require(columns: Iterable[str], name: str, flag: str) -> str:
    columns = list(columns)
    found = find(columns, name, flag)
    if found is None:
        hint = f" Did you mean '{close}'?" if (close := likeliest(name, map(str, columns))) else ""
        raise GeocovError(f"There is no '{name}' in the data. Give {flag} one of {quoted(columns, 20)}.{hint}")
    return found


def quoted(names: Iterable[object], most: int = 8) -> str:
    return listed([f"'{name}'" for name in names], most)


def axis_columns(columns: Sequence[str], usual: frozenset[str]) -> list[str]:
    """The columns named as one coordinate axis: 'Lat', 'lat_dd' or 'decimalLatitude', else 'start_lat'."""
    closeness = [_closeness(column, usual) for column in columns]
    best = max([1, *closeness])
    found = [column for column, score in zip(columns, closeness, strict=True) if score == best]
    # Beside lat_d, lat_m and lat_s are its minutes and seconds.
    in_parts = any(words(column)[-1] in ("d", "deg") for column in found)
    return [column for column in found if not (in_parts and words(column)[-1] in ("m", "s"))]


@lru_cache(maxsize=16384)
def _closeness(column: str, usual: frozenset[str]) -> int:
    angular = usual in (LONGITUDE, LATITUDE)
    if angular and (vocabulary.MINUTES | vocabulary.SECONDS).intersection(words(column)[-1:]):
        return 0
    ignored = COORDINATE_QUALIFIERS.union(vocabulary.HEMISPHERES) - usual if angular else COORDINATE_QUALIFIERS
    own = words(_GLUED_SIDE.sub(r"\1 \2", split_units(column)[0]))
    glued = f"(coord|utm|point|dec|decimal|station)?({'|'.join(sorted(usual))})(coord|utm|dd|deg|loc|location|度)?"
    if re.fullmatch(glued, key(column)) or "".join(word for word in own if word not in ignored) in usual:
        return 2
    return int(bool((usual - vocabulary.AMBIGUOUS_AXES - COMPASS).intersection(own)))


def is_angular(name: str) -> bool:
    return bool(axis_columns([name], LONGITUDE) or axis_columns([name], LATITUDE))


def hemispheres(text: str) -> set[str]:
    """The letters "n", "s", "e", "w" and "o" for the hemispheres that a name or a cell mentions."""
    # As in з.д. and L.S.
    closed = re.sub(r"\b(\w)\. ?(\w)\b", r"\1\2", _GLUED_SIDE.sub(r"\1 \2", text))
    return {vocabulary.HEMISPHERES[word] for word in words(closed) if word in vocabulary.HEMISPHERES}


def coordinate_columns(columns: Sequence[str], x: str | None = None, y: str | None = None) -> set[str]:
    """Every column that could be a coordinate; empty unless there are enough to place a row."""
    found = {column for column in columns if key(column) in GEOMETRY}
    for usual_x, usual_y in ((LONGITUDE, LATITUDE), (EASTING, NORTHING)):
        across = (x and matching(columns, x)) or axis_columns(columns, usual_x)
        along = (y and matching(columns, y)) or axis_columns(columns, usual_y)
        if across and along and len({*across, *along}) > 1:
            found.update(across, along)
    return found


def station_columns(columns: Sequence[str]) -> list[str]:
    """The columns that name stations, best first."""
    return sorted((column for column in columns if _station_rank(column) is not None), key=_station_rank)  # type: ignore[arg-type]


def _joined(*sets: frozenset[str]) -> re.Pattern[str]:
    first, second = ("|".join(sorted(one)) for one in sets)
    return re.compile(f"({first})s?({second})|({second})(de|da|di|du|dela)?({first})")


_STATION_ID = _joined(vocabulary.STATION, vocabulary.IDENTIFIER)
_STATION_WORDS = vocabulary.STATION | vocabulary.IDENTIFIER | vocabulary.STATION_QUALIFIERS
_STATION_NAME = _joined(vocabulary.STATION, vocabulary.NAME)


@lru_cache(maxsize=16384)
def _station_rank(column: str) -> int | None:
    """An id names a station better than a name, and a bare "id" may only count rows."""
    name, own = key(column), set(words(split_units(column)[0]))
    endings = (name, "".join(words(split_units(column)[0])[-2:]))
    tests = (
        name in vocabulary.STATION_IDS or any(map(_STATION_ID.fullmatch, endings)),
        name in vocabulary.STATION or (bool(own & vocabulary.STATION) and own <= _STATION_WORDS),
        name in vocabulary.BARE_IDS or name == "locationid",
        name in vocabulary.BARE_NAMES or _STATION_NAME.fullmatch(name),
    )
    return next((rank for rank, holds in enumerate(tests) if holds), None)


def part_of_date(name: str) -> str | None:
    """'year', 'month', 'day', 'doy', 'hour' or 'minute'."""
    bare = "".join(word for word in words(split_units(name)[0]) if word not in vocabulary.TIME_ZONES)
    return next((part for part, usual in vocabulary.DATE_PARTS.items() if bare in usual), None)


def date_parts(columns: Sequence[str]) -> dict[str, str]:
    """The column of each part of the date, coarsest first. 'MM' is a month after a year, and a minute after an hour."""
    found: dict[str, str] = {}
    before = None
    for column in columns:
        following, short = vocabulary.FOLLOWING_PARTS.get(before or "", ("", frozenset()))
        before = following if key(column) in short else part_of_date(column)
        if before:
            found.setdefault(before, column)
    return {part: found[part] for part in vocabulary.DATE_PARTS if part in found}


def names_date(name: str) -> bool:
    return key(name) in vocabulary.DATE or bool(vocabulary.DATE_PATTERN.fullmatch(key(name)))


@lru_cache(maxsize=16384)
def has_time_name(name: str) -> bool:
    bare = "".join(word for word in words(split_units(name)[0]) if word not in vocabulary.TIME_ZONES)
    return bool(part_of_date(name)) or names_date(name) or bare in vocabulary.DATE | vocabulary.STEP


@lru_cache(maxsize=16384)
def hints_at_time(name: str) -> bool:
    """Whether a word of the name is one for time, as in 'MESS_DATUM' or 'Data Medicao'."""
    hints = vocabulary.DATE | vocabulary.STEP | vocabulary.MAYBE_DATE
    return has_time_name(name) or (len(words(name)) <= 5 and bool(hints.intersection(words(name))))


def named_as(columns: Iterable[str], usual: frozenset[str]) -> list[str]:
    return [column for column in columns if key(column) in usual]


def split_selection(where: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """What --select keeps, and what it leaves out. NAME!=VALUE arrives under the key "NAME!"."""
    unwanted = {name: values for name, values in where.items() if str(name).endswith("!")}
    wanted = {name: values for name, values in where.items() if name not in unwanted}
    return wanted, {name[:-1].strip(): values for name, values in unwanted.items()}
