"""Dates in their many spellings, turned into time steps."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np

from ..data import names
from ..data.calendars import Moments
from ..data.steps import Steps
from ..data.vocabulary import MONTHS, SEASONS
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import counted, note
from .parsing import is_missing, plain_text, readings
from .stamps import build_steps

_FILLERS = re.compile(r"st|nd|rd|th|of|de|年|月|日|년|월|일|г|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?")
_CLOCK = re.compile(
    r"[t ,]+(\d\d?):(\d\d)(:\d\d(?:\.\d+)?)?\s?(?:([ap])\.?\s?m\.?)? ?"
    r"(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?(?:[a-z]{1,3}t)?$"
)
_YEAR = r"(1[6-9]\d\d|2[01]\d\d)"
_COMPACT = re.compile(rf"{_YEAR}(0[1-9]|1[0-2])(?:([0-3]\d)(?:[t: ]?([0-2]\d)([0-5]\d)?([0-5]\d)?)?)?")
_PLAIN_ISO = re.compile(rf"{_YEAR}[-/]?(\d\d)[-/]?(\d\d)(?:[T ]?(\d\d)(?::?(\d\d)(?::?(\d\d))?)?)?Z?", re.ASCII)
_INTERVAL = re.compile(r"(\d{4}-\d\d(?:-\d\d)?)/((?:\d{4}-)?\d\d(?:-\d\d)?)")
_PART_OF_MONTH = re.compile(rf"{_YEAR}[-._ ]?(0[1-9]|1[0-2])[-._ ]?((?:d|dk|dek|dekad|p|pentad)?)[-._ ]?([1-6])", re.I)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def is_year(text: str) -> bool:
    return re.fullmatch(_YEAR, text) is not None


def is_date(text: str) -> bool:
    """Whether the text is a year, the name of a month, or a date."""
    return is_year(text) or names.key(text) in MONTHS or bool(date_readings(text))


def date_readings(cell: str) -> dict[str, str]:
    """A date as ISO 8601 under each order of its parts that makes sense; under "" if the spelling leaves no doubt."""
    text, clock = re.sub(r"^(\d{4}-\d\d-\d\d[t ]\d\d|\d{10}(?=:))(:\d\d)?$", _with_clock, plain_text(cell)), ""
    if time := _CLOCK.search(text):
        hours = int(time[1]) % 12 + 12 * (time[4] == "p") if time[4] else int(time[1])
        text, clock = text[: time.start()], f"T{hours:02}:{time[2]}{time[3] or ''}{(time[5] or '').replace('gmt', 'z')}"
    if compact := _COMPACT.fullmatch(text):
        if compact[4]:
            clock = "T" + ":".join(part or "00" for part in compact.group(4, 5, 6))
        return _valid({"": (compact[1], compact[2], compact[3] or "1")}, clock)
    if len(text) == 8 and text.isdecimal() and is_year(text[4:]):
        text = f"{text[:2]}/{text[2:4]}/{text[4:]}"
    parts = [word for word in names.words(text) if not _FILLERS.fullmatch(word)]
    numbers = [part for part in parts if part.isdecimal()]
    months = [str(MONTHS[part]) for part in parts if part in MONTHS]
    if len(numbers) + len(months) != len(parts) or len(months) > 1 or len(parts) not in (2, 3):
        return {}
    if months and len(numbers) == 1:
        # Jan-90 is how spreadsheets show a month.
        monthly = len(numbers[0]) == 4 or text.endswith("-" + numbers[0])
        return _valid({"": (numbers[0], months[0], "1")} if monthly else {}, clock)
    if months:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return _valid({"": (year, months[0], day)}, clock)
    if len(numbers) == 2:
        month, year = sorted(numbers, key=len)
        # 1990.5 is a decimal year.
        return _valid({"": (year, month, "1")} if is_year(year) and not readings(text) else {}, clock)
    first, second, third = numbers
    if len(first) == 4:
        return _valid({"": (first, second, third)}, clock)
    return _valid({"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}, clock)


def _with_clock(match: re.Match[str]) -> str:
    """'2020031406:30' and '2020-03-14 06' in the usual spelling."""
    return f"{match[1][:-2].rstrip('t ')} {match[1][-2:]}{match[2] or ':00'}"


def _valid(orders: dict[str, tuple[str, str, str]], clock: str) -> dict[str, str]:
    found = {}
    for order, (year, month, day) in orders.items():
        if len(year) not in (2, 4):
            continue
        # Observations lie in the past.
        century = 0 if len(year) == 4 else 2000 if int(year) <= date.today().year % 100 else 1900
        try:
            found[order] = date(century + int(year), int(month), int(day)).isoformat() + clock
        except (ValueError, OverflowError):
            continue
    return found


def steps_from_texts(
    texts: Sequence[str], name: str, order: str | None, serial: bool = False, calendar: str | None = None
) -> tuple[Steps, Array]:
    """Like `build_steps`, for any spelling of dates. With `serial`, five-digit numbers count spreadsheet days."""
    if calendar:
        return build_steps(list(texts), name, calendar)
    if (quick := _plain_iso_steps(texts, name)) is not None:
        return quick
    present = [text for text in texts if not is_missing(text)]
    if periods := _iso_intervals(present) or _parts_of_months(present, name):
        starts, bounds = periods
        steps, index = build_steps([starts.get(text) for text in texts], name)
        return replace(steps, bounds=tuple((label, bounds[label]) for label in steps.labels)), index
    found = {text: date_readings(text) for text in present}
    if serial and (days := {text: serial_date(text) for text in present if serial_date(text)}):
        example = next(iter(days))
        note(f"Read {counted(len(days), 'number')} in '{name}' as spreadsheet dates: {example} is {days[example]}.")
        found.update({text: {"": day} for text, day in days.items()})
    dated = {text: options for text, options in found.items() if options}
    if present and 2 * len(dated) >= len(present):
        order = _settle_order(dated, name, order)
        iso = {text: options.get("") or options[order] for text, options in dated.items()}
        if short := [text for text in dated if not re.search(r"\d{4}", text)]:
            note(f"The dates in '{name}' have two-digit years: '{short[0]}' was read as {iso[short[0]]}.")
        return build_steps([iso.get(text) for text in texts], name)
    numeric = {text for text in present if readings(text)}
    if 2 * len(numeric) > len(present):
        return build_steps([text if text in numeric else None for text in texts], name)
    steps, index = build_steps(list(texts), name)
    if steps.kind != "text":
        return steps, index
    ordered = sorted(range(len(steps.labels)), key=lambda step: _calendar_key(steps.labels[step]))
    return steps.take(ordered), np.where(index < 0, -1, np.argsort(ordered)[index])


def _iso_intervals(texts: Sequence[str]) -> tuple[dict[str, str], dict[str, str]] | None:
    """The start of each text such as 2001-06/08 or 2001-06-01/10, and the end of its last month or day."""
    starts, ends = {}, {}
    for text in texts:
        if not (found := _INTERVAL.fullmatch(text)) or len(found[2]) > len(found[1]):
            return None
        try:
            first, last = np.datetime64(found[1]), np.datetime64(found[1][: -len(found[2])] + found[2])
        except ValueError:
            return None
        starts[text] = str(first.astype("datetime64[D]"))
        ends[starts[text]] = str((last + 1).astype("datetime64[D]"))
    return (starts, ends) if texts and all(start < end for start, end in ends.items()) else None


def _parts_of_months(texts: Sequence[str], name: str) -> tuple[dict[str, str], dict[str, str]] | None:
    """The start of each dekad or pentad, as in 2021011 or 2021-01-D1, and its end."""
    matches = []
    for text in texts:
        if not (match := _PART_OF_MONTH.fullmatch(text)):
            return None
        matches.append(match)
    parts, months = {int(match[4]) for match in matches}, {match.group(1, 2) for match in matches}
    # The first days of a month could be written so too, and 2021011 could be the eleventh day of the year.
    if not matches or not (matches[0][3] or (len(months) > 1 and max(parts) in (3, 6))):
        return None
    unit = "pentad" if max(parts) > 3 or matches[0][3].lower().startswith("p") else "dekad"
    starts = {match[0]: part_start(int(match[1]), int(match[2]), int(match[4]), unit) for match in matches}
    ends = {starts[one[0]]: part_start(int(one[1]), int(one[2]), int(one[4]) + 1, unit) for one in matches}
    note(f"Read '{name}' as {unit}s: {texts[0]} starts on {starts[texts[0]]}.")
    return starts, ends


def part_start(year: int, month: int, number: int, unit: str) -> str:
    """When a dekad or pentad starts, whose `number` counts from 1 in that month and may run on through the year."""
    return Moments.starts(
        np.array([(year * 12 + month - 1) * (3 if unit == "dekad" else 6) + number - 1]), unit, None
    ).labels()[0]


def _plain_iso_steps(texts: Sequence[str], name: str) -> tuple[Steps, Array] | None:
    """Years of hours are read at once where every text is plain ISO 8601, with or without its punctuation."""
    matches = [match for text in texts if (match := _PLAIN_ISO.fullmatch(text))]
    if not matches or len(matches) < len(texts):
        return None
    stamps = ["{}-{}-{}T{}:{}:{}".format(*match.groups("00")) for match in matches]
    try:
        distinct, index = np.unique(np.array(stamps, dtype="datetime64[s]"), return_inverse=True)
    except ValueError:
        days = {stamp[5:10] for stamp in stamps}
        is_model = "02-30" in days and not any(day.endswith("31") for day in days) and len(days) == 360
        return build_steps(stamps, name, "360_day") if is_model else None
    whole_days = (distinct == distinct.astype("datetime64[D]")).all()
    return Steps(name, tuple(np.datetime_as_string(distinct, "D" if whole_days else "s").tolist()), "datetime"), index


def _calendar_key(label: str) -> list[tuple[int, str]]:
    """Puts months and seasons in the order of the year."""
    ranks = MONTHS | SEASONS
    return [(int(word), "") if word.isdecimal() else (ranks.get(word, 0), word) for word in names.words(label)]


def serial_date(text: str) -> str:
    days = next(iter(readings(text).values()), 0)
    if not 10_000 <= days < 80_000:
        return ""
    return (_SPREADSHEET_EPOCH + timedelta(seconds=round(days * 86400))).isoformat().removesuffix("T00:00:00")


def epoch_date(text: str) -> str:
    """The time of a count of seconds or milliseconds since 1970, from 2001 to 2029; later ones look like 1900s."""
    if not re.fullmatch(r"1[0-8][0-9]{8}([0-9]{3})?", text):
        return ""
    return (datetime(1970, 1, 1) + timedelta(seconds=int(text[:10]))).isoformat()


def _settle_order(dated: dict[str, dict[str, str]], name: str, given: str | None) -> str:
    """The one order of day, month and year that fits every date."""
    doubtful = {text: options for text, options in dated.items() if "" not in options}
    if not doubtful:
        return ""
    misfits = {
        order: [text for text, options in doubtful.items() if order not in options] for order in ("dmy", "mdy", "ymd")
    }
    if given is not None:
        if misfits[given]:
            raise GeocovError(f"'{misfits[given][0]}' in '{name}' is no date with --date-order {given}. Check both.")
        return given
    fitting = [order for order, texts in misfits.items() if not texts]
    if not fitting:
        raise GeocovError(
            f"'{name}' has dates with the month first ('{misfits['dmy'][0]}') and with the day first "
            f"('{misfits['mdy'][0]}'). Write them all in one way, such as 2020-03-14."
        )
    for text, options in doubtful.items():
        # Two-digit years come first only in dates written with dashes.
        orders = [order for order in fitting if order != "ymd" or "-" in text] or fitting
        if len({options[order] for order in orders}) > 1:
            raise GeocovError(
                f"The date '{text}' in '{name}' could be {' or '.join(options[order][:10] for order in orders)}. "
                f"Say whether the day or the month comes first: {' or '.join(f'--date-order {o}' for o in orders)}."
            )
    return fitting[0]
