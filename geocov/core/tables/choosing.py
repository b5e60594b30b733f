"""Finding steps by what users call them: a label, a date, part of a date, or a range such as 1991..2020."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..data.calendars import Moments, Period, Zone
from ..data.intervals import LONGEST_DAY
from ..data.names import split_selection, words
from ..data.periods import season_start
from ..data.steps import Steps
from ..data.vocabulary import MONTHS, SEASONS
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import listed, note
from .dates import date_readings, epoch_date, is_year
from .parsing import plain_text, readings

TIME_NAMES = ("time", "date", "year")
#: What can be asked of any dates, with an example of each.
DATE_PARTS = {"month": "10", "season": "JJA", "day": "1", "hour": "12"}


def meaning(text: str) -> object:
    """What two spellings of one number, date, month or word have in common."""
    if date := date_readings(text).get(""):
        return date.removesuffix(":00").removesuffix(":00").removesuffix("T00")
    if numbers := readings(text):
        number = next(iter(numbers.values()))
        # A level such as 0.1 is often stored in single precision.
        return float(f"{number:.7g}") if number % 1 else number
    return MONTHS.get(plain_text(text)) or plain_text(text)


def names_time(steps: Steps | None, name: object) -> bool:
    """Whether `--select name=...` is about these steps."""
    if steps is None:
        return False
    given, own, dated = str(name).lower().removesuffix("!").strip(), steps.name.lower(), steps.kind == "datetime"
    return (
        given in (own, "time") or ((own == "time" or dated) and given in TIME_NAMES) or (dated and given in DATE_PARTS)
    )


def choose_steps(steps: Steps | None, where: Mapping[str, Sequence[str]]) -> tuple[int, ...] | None:
    """The steps that have one of the texts of each entry of `where`, or None if no entry names the time.

    An entry "NAME!" leaves steps out.
    """
    entries, unwanted = split_selection({name: texts for name, texts in where.items() if names_time(steps, name)})
    if steps is None or not (entries or unwanted):
        return None
    chosen = np.ones(len(steps.labels), dtype=bool)
    for name, texts in unwanted.items():
        chosen &= ~np.any([steps_named(steps, name, text) for text in texts], axis=0)
    if not chosen.any():
        raise GeocovError("--select leaves out every step. Reject fewer.")
    for name, texts in sorted(entries.items(), key=lambda entry: entry[0].lower() == "year"):
        if name.lower() == "year" and {"month", "season"} & set(map(str.lower, entries)):
            steps = _in_seasons(steps, chosen)
        found = [steps_named(steps, name, text) for text in texts]
        for text, matches in zip(texts, found, strict=True):
            if not matches.any():
                labels = steps.labels
                span = f"{labels[0]} to {labels[-1]}" if len(labels) > 12 else listed(labels, 12)
                raise GeocovError(f"No step has {name}={text}. Give --select one of the data's: {span}.")
        chosen &= np.any(found, axis=0)
    if not chosen.any():
        raise GeocovError(f"No step has that {' and that '.join(entries)} together. Leave out one --select.")
    return tuple(np.flatnonzero(chosen).tolist())


def _in_seasons(steps: Steps, chosen: Array) -> Steps:
    """With years that start as the `chosen` months do, if those run across New Year."""
    stamps = Moments.read(steps.labels, steps.calendar)
    if stamps is None or steps.year_start:
        return steps
    first = season_start(np.unique(_days_of(steps, stamps).months[chosen] % 12 + 1))
    if first > 1:
        note(
            "The selected months run across New Year, and a selected year is of the season that it holds most of. "
            "For calendar years, give --year-start 1."
        )
    return replace(steps, year_start=first)


def steps_named(steps: Steps, name: str, text: str) -> Array:
    """Whether each step is what `name=text` asks for."""
    part = name.lower()
    stamps = Moments.read(steps.labels, steps.calendar) if steps.kind == "datetime" else None
    if stamps is None:
        return matching_texts(steps.labels, text, False)
    text = "..".join(_local_time(steps, one.strip()) for one in text.split("..")) if text not in steps.labels else text
    days = stamps if part == "hour" or ":" in text else _days_of(steps, stamps)
    if part == "year" and steps.year_start > 1 and not date_readings(text):
        numbers = Period("year", year_start=steps.year_start).number(days)
    elif part not in DATE_PARTS or date_readings(text):
        found = matching_texts(steps.labels if days is stamps else days.labels(), text, True)
        return found if found.any() else matching_texts(steps.labels, text, True)
    elif part == "season":
        return days.number("season") % 4 + 1 == SEASONS.get(plain_text(text))
    else:
        numbers = {"month": days.months % 12 + 1, "day": days.days, "hour": days.number("hour") % 24}[part]
    distinct, inverse = np.unique(numbers, return_inverse=True)
    found = matching_texts([str(number) for number in distinct], text, False)
    first = meaning(text.partition("..")[0].strip())
    if part == "month" and ".." in text and found.sum() == 12 and first != 1 and not steps.year_start:
        note(f"month={text} is every month. For years that start with the first of them, give --year-start {first:g}.")
    return found[inverse]


def _local_time(steps: Steps, text: str) -> str:
    """A time with a UTC offset, as the steps' clocks show it. Any other text is unchanged."""
    date, zone = date_readings(text).get("", "").replace("z", "+00:00"), Zone(steps.zone)
    seconds = zone.read([date], steps.calendar) if re.search(r"T.*[-+]\d\d:\d\d$", date) else None
    return text if seconds is None else zone.labels(seconds, steps.calendar, clock=True)[0]


def _days_of(steps: Steps, stamps: Moments) -> Moments:
    """A time in the day that each step counts for, or starts on if it is longer. That is its stamp where it can be."""
    intervals = steps.intervals() if steps.bounds or steps.stamp or steps.day_start else None
    if intervals is None or steps.stamps is None:
        return stamps
    own = intervals.increments()[0]
    holds = (own.start <= steps.stamps) & (steps.stamps < own.end)
    inside = np.where(own.lengths > LONGEST_DAY, np.where(holds, steps.stamps, own.start), own.moment)
    return Moments(own.zone.local(inside) - steps.day_start, steps.calendar)


def matching_texts(texts: Sequence[str], wanted: str, dated: bool) -> Array:
    """Which texts are `wanted`, in any spelling, or lie in its range. If `dated`, they are ISO 8601 dates."""
    exact = np.array([text == wanted for text in texts], dtype=bool)
    if exact.any() and not dated:
        return exact
    first, is_range, last = (part.strip() for part in wanted.partition(".."))
    last = last if is_range else first
    if dated:
        low, high = _date_start(first), _date_start(last)
        stamps = [text if "T" in text else f"{text}T00:00:00" for text in texts]
        return exact | np.array(
            [bool(wanted) and low <= stamp and stamp[: len(high)] <= high for stamp in stamps], dtype=bool
        )
    meanings, least, most = [meaning(text) for text in texts], meaning(first), meaning(last)
    if not (is_range and isinstance(least, int | float) and isinstance(most, int | float)):
        return np.array([one == meaning(wanted) for one in meanings], dtype=bool)
    numbers = np.array([one if isinstance(one, int | float) else np.nan for one in meanings])
    # November to February runs through the new year.
    return (numbers >= least) & (numbers <= most) if least <= most else (numbers >= least) | (numbers <= most)


def _date_start(text: str) -> str:
    """As much of an ISO 8601 date as the text spells out: 'Oct 2021' is 2021-10."""
    date = epoch_date(text) or date_readings(text).get("")
    if date is None or is_year(text):
        return text.replace(" ", "T")
    whole_month = len(words(text)) == 2 or (text.isdecimal() and len(text) == 6)
    return date[:7] if whole_month and "T" not in date else date.removesuffix("z")
