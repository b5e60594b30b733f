"""Time steps out of cells that are numbers, datetimes, ISO 8601 or any other text."""

import re
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from ..data.calendars import DAY, HOUR, Moments, Zone
from ..data.steps import Steps
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import note
from .parsing import is_missing, plain_text, readings

_ISO = re.compile(
    r"(\d{4})-(\d\d)(?:-(\d\d)(?:[t ](\d\d?)(?::(\d\d)(?::(\d\d(?:\.\d+)?))?)? ?(z|utc|[-+]\d\d(?::?\d\d)?)?)?)?"
)


def build_steps(cells: Any, name: str, calendar: str | None = None) -> tuple[Steps, Array]:
    """The distinct steps in time order, and each cell's index among them, -1 where it has no time.

    Cells are numbers, datetimes (NumPy's, Python's or cftime's) or text. Text that is neither a number nor ISO 8601
    is kept as it is, with 'run 2' before 'run 10'.
    """
    array = cells if isinstance(cells, np.ndarray) else np.array(cells, dtype=object)
    if array.dtype.kind in "biufM":
        distinct, inverse = np.unique(array, return_inverse=True)
        if array.dtype.kind == "M":
            distinct = distinct.astype("datetime64[us]")
    else:
        seen: dict[Any, int] = {}
        texts = (cell if isinstance(cell, str) else str(cell) for cell in array.flat)
        inverse = np.array([seen.setdefault(text, len(seen)) for text in texts], dtype=int)
        distinct = np.array(list(seen), dtype=object)
    present = [index for index, cell in enumerate(distinct) if not is_missing(cell)]
    calendars = (cell.calendar for cell in array.flat if hasattr(cell, "calendar"))
    calendar = calendar or ((next(calendars, None) or None) if array.dtype.kind == "O" else None)
    steps, labelled = _label([str(distinct[index]).strip() for index in present], name, calendar)
    labels = tuple(label for _, label in sorted(set(labelled)))
    position = {label: index for index, label in enumerate(labels)}
    lookup = np.full(len(distinct), -1)
    lookup[present] = [position[label] for _, label in labelled]
    return replace(steps, labels=labels), lookup[inverse.ravel()].reshape(array.shape)


def _label(texts: list[str], name: str, calendar: str | None) -> tuple[Steps, list[tuple[Any, str]]]:
    """Steps that have no labels yet, and a sorting key and label for each."""
    if all(map(readings, texts)):
        numbers = [next(iter(readings(text).values())) for text in texts]
        return Steps(name, (), "number", calendar), [(number, f"{number:.15g}") for number in numbers]
    matches = [match for text in texts if (match := _ISO.fullmatch(plain_text(text)))]
    if len(matches) < len(texts):
        parts = [re.split(r"(\d+)", text.lower()) for text in texts]
        keys = [tuple(int(part) if index % 2 else part for index, part in enumerate(split)) for split in parts]
        return Steps(name, (), "text", calendar), list(zip(keys, texts, strict=True))
    offsets = np.array([_offset(match[7]).total_seconds() for match in matches], dtype=np.int64)
    # Where hours run from 1 to 24, each time is the end of its hour, and a lone 24:00 is its date.
    at_24 = [match[4] == "24" for match in matches]
    at_0 = any(not any(float(part or 0) for part in match.group(4, 5, 6)) for match in matches)
    steps = Steps(name, (), "datetime", calendar, stamp="end" if any(at_24) and not all(at_24) and not at_0 else "")
    stamps = [_stamp(match, name, calendar, timedelta(days=all(at_24))) for match in matches]
    local = Moments.read(stamps, calendar)
    if local is not None and offsets.any() and not calendar:
        if (zone := _zone(local.seconds, offsets)) is not None:
            steps, utc = replace(steps, zone=zone), local.seconds - offsets
            if len(zone) > 1:
                return steps, list(zip(utc.tolist(), Zone(zone).labels(utc), strict=True))
        elif (local.seconds % DAY).any():
            note(f"The times in '{name}' have different UTC offsets, and were converted to UTC.")
            stamps = [_stamp(match, name, calendar, _offset(match[7])) for match in matches]
    for needless in (".000000", "T00:00:00"):
        if all(stamp.endswith(needless) for stamp in stamps):
            stamps = [stamp.removesuffix(needless) for stamp in stamps]
    return steps, [(stamp, stamp) for stamp in stamps]


def _zone(local: Array, offsets: Array) -> tuple[tuple[str, int], ...] | None:
    """The changes of the one time zone that these times are in, with its daylight saving. None if there are several."""
    utc, first = np.unique(local - offsets, return_index=True)
    changes = np.flatnonzero(np.diff(offsets[first], prepend=1))
    is_shared = (offsets[first][np.searchsorted(utc, local - offsets)] == offsets).all()
    if not is_shared or np.ptp(offsets) > HOUR or (np.diff(utc[changes[1:]]) < 20 * DAY).any():
        return None
    if len(changes) > 1 and len(utc) < 3:
        return None
    starts = first[changes]
    return tuple(zip(Moments(local[starts]).labels(clock=True), (offsets[starts] // 60).tolist(), strict=True))


def _offset(zone: str | None) -> timedelta:
    digits = re.sub(r"\D", "", zone or "").ljust(4, "0")
    return timedelta(hours=int(digits[:2]), minutes=int(digits[2:])) * (-1 if zone and zone[0] == "-" else 1)


def _stamp(match: re.Match[str], name: str, calendar: str | None, earlier: timedelta) -> str:
    year, month, day = (int(part or 1) for part in match.group(1, 2, 3))
    hour, minute, second = (float(part or 0) for part in match.group(4, 5, 6))
    if calendar:
        return f"{year:04}-{month:02}-{day:02}T{hour:02.0f}:{minute:02.0f}:{second:09.6f}"
    try:
        # Adding the clock to midnight lets 24:00 through.
        moment = datetime(year, month, day) + timedelta(hours=hour, minutes=minute, seconds=second)
        moment -= earlier
    except (ValueError, OverflowError):
        raise GeocovError(f"'{match[0]}' in '{name}' is not a date. Correct it or remove its rows.") from None
    return moment.isoformat(timespec="microseconds")
