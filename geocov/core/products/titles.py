"""What a map is called: its quantity, unit and period, in a reader's words."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from ..auto.fit import Fit
from ..data.steps import Steps
from ..data.variable import named_quantities
from ..data.vocabulary import words
from ..support.arrays import Array
from ..support.errors import GeocovError
from .origin import Origin

#: Whether the fonts at hand have a text's characters.
CanShow = Callable[[str], bool]

_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
#: Abbreviations, as column names have them. Any other name is its author's own choice, and stays.
_SPELLED_OUT = {
    r"pr|prcp|prec|precip|ppt|pcp|rr|tp|p": "precipitation",
    r"rain": "rainfall",
    r"t ?max|tx|tasmax|temp ?max|max ?temp": "maximum temperature",
    r"t ?min|tn|tasmin|temp ?min|min ?temp": "minimum temperature",
    r"t ?(mean|avg)|tg|temp ?(mean|avg)|(mean|avg) ?temp": "mean temperature",
    r"t|temp|tas|t ?air|air ?temp|t ?2 ?m": "temperature",
    r"rh|relh|relhum|hurs": "relative humidity",
    r"wspd|sfc ?wind": "wind speed",
    r"wdir|wd|drct": "wind direction",
    r"sst": "sea surface temperature",
    r"lst": "land surface temperature",
}
_UNITS = {
    r"deg(rees?)?[ _]?c(elsius)?|celsius|c": "°C",
    r"deg(rees?)?[ _]?f(ahrenheit)?": "°F",
    r"percent": "%",
    "1": "",
}
_QUANTITIES = {"precipitation": "precipitation", "temperature": "temperature", "humidity": "relative humidity"}
_STATISTICS = {"mean": "mean", "maximum": "highest", "minimum": "lowest"}
_DATE = re.compile(r"(\d{4})-(\d\d)(?:-(\d\d))?(?:T(\d\d:\d\d))?")
_ANOMALY = re.compile(r"^anomaly of | as a percentage of normal$")


@dataclass(frozen=True)
class Subject:
    """What is mapped. `quantity` picks the colours, which diverge about `centre` if there is one."""

    name: str
    units: str
    quantity: str
    centre: float | None = None
    remark: str = ""

    @property
    def legend(self) -> str:
        return f"{self.name} ({self.units})" if self.units else self.name


def subject_of(
    name: str,
    attributes: Mapping[Any, Any],
    quantity: str | None,
    is_difference: bool = False,
    can_show: CanShow = bool,
) -> Subject:
    """From a variable's name and CF attributes. Without a `quantity`, the name tells it."""
    anomaly, text = attributes.get("geocov_anomaly"), " ".join(str(attributes.get("long_name") or name).split())
    text = _ANOMALY.sub("", text) if anomaly else text
    quantity = str(attributes.get("geocov_anomaly_of") or quantity or "")
    if not quantity or (is_difference and not anomaly):
        quantity = next(iter(named_quantities(f"{text} {attributes.get('standard_name', '')}")), "other")
    if (stated := str(attributes.get("units", ""))).isalpha() and len(stated) > 1:
        # The legend adds the unit, so precip_mm need not repeat it.
        text = re.sub(rf"(?i)(?<=\w)[ _]{re.escape(stated)}$", "", text)
    text, named_anomaly = re.subn(r"(?i)(?<=\w)[ _]anom(aly)?$", "", text)
    spaced = " ".join(words(text))
    known = (full for short, full in _SPELLED_OUT.items() if re.fullmatch(short, spaced))
    # A lone letter is an abbreviation only where something else says what the quantity is.
    text = next(known, text.replace("_", " ")) if len(spaced) > 1 or quantity in _QUANTITIES else text
    if text.lower() in ("value", "values", "prediction") or not can_show(text):
        text = _QUANTITIES.get(quantity, "value")
    text += " anomaly" * (named_anomaly and not anomaly)
    methods = re.findall(r"time: (\w+)(?! within years)\b", str(attributes.get("cell_methods", "")))
    statistic = _STATISTICS.get(methods[-1], "") if methods and not anomaly else ""
    if statistic and not re.search(rf"(?i)\b({statistic}|{methods[-1]}|normal|average)\b", text):
        text = f"{statistic} {in_a_sentence(text)}"
    # pH and eC keep their case.
    text = text[0].upper() + text[1:] if text.split()[0].islower() else text
    units = str(attributes.get("units", ""))
    units = next((shown for spelling, shown in _UNITS.items() if re.fullmatch(spelling, units.lower())), units)
    units = units if can_show(units) else ""
    if not anomaly:
        return Subject(text, units, quantity, 0.0 if is_difference else None)
    normal = " ".join(filter(None, ["the", str(attributes.get("reference_period", "")).replace("-", "–"), "normal"]))
    if anomaly == "percent":
        return Subject(text, "% of normal", quantity, 100.0, f"Percentage of {normal}")
    return Subject(f"{text} anomaly", units, quantity, 0.0, f"Difference from {normal}")


def fit_subject(fit: Fit, can_show: CanShow = bool) -> Subject:
    data, variable = fit.observations, fit.data.variable
    return subject_of(data.name, data.attributes, variable.quantity, variable.is_difference, can_show)


def variable_subject(origin: Origin, can_show: CanShow = bool) -> Subject:
    """Of the variable itself, whichever of its statistics the result holds."""
    if (derived := origin.derived) is None:
        return fit_subject(origin.fit, can_show)
    # What is not a direction is a component of the wind, which has a sign.
    quantity = "direction" if derived.is_direction else "other"
    return subject_of(derived.name, {"units": derived.units}, quantity, not derived.is_direction, can_show)


def period_names(fit: Fit) -> list[str]:
    data = fit.observations
    return [coverage_name(data.attributes)] if data.steps is None else step_names(data.steps, data.values)


def as_statistic(subject: Subject, statistic: str, attributes: Mapping[Any, Any]) -> Subject:
    """What is mapped, if it is not the prediction itself. The long name holds a threshold or a quantile's level."""
    long_name, name = str(attributes.get("long_name", "")).split(), subject.name
    lowered = in_a_sentence(name)
    if statistic == "std":
        return replace(subject, name=f"Standard deviation of {lowered}", quantity="uncertainty", centre=None)
    if statistic == "exceedance" and long_name:
        return Subject(f"Chance of {lowered} above {long_name[-1]} {subject.units}".rstrip(), "%", "probability")
    if statistic == "quantile" and long_name:
        return replace(subject, name=f"{name}, {long_name[0]} quantile")
    suffix = {"lower": ", lower 95 % bound", "upper": ", upper 95 % bound", "simulation": ", simulated"}
    return replace(subject, name=name + suffix.get(statistic, ""))


def in_a_sentence(name: str) -> str:
    """Without its capital, unless it has others or is a lone letter."""
    return name.lower() if len(name) > 2 and name[1:].islower() else name


def step_names(steps: Steps, values: Array | None = None) -> list[str]:
    """Such as "September 2013", "1990" or "July 1991–2020". `values` tell how often stations report."""
    if steps.kind != "datetime":
        names = [_undated(steps, label) for label in steps.labels]
        if not steps.bounds or all(re.fullmatch(r"\d{4}", label) for label in steps.labels):
            return names
        # Normals, whose bounds run from the first year to the last. A winter belongs to the year in which it ends.
        spans = (
            (int(start[:4]) + (label == "DJF"), int(end[:4]) - (end[5:10] == "01-01"))
            for label, (start, end) in zip(steps.labels, steps.bounds, strict=True)
        )
        return [f"{name} {first}–{last}" for name, (first, last) in zip(names, spans, strict=True)]
    bounds = steps.bounds
    if not bounds and (steps.is_stated or not steps.has_clock):
        with suppress(GeocovError):
            intervals = steps.intervals(values)
            bounds = intervals.bounds() if intervals is not None else ()
    return [period_name(*pair, steps.calendar) for pair in bounds or zip(steps.labels, steps.labels, strict=True)]


def coverage_name(attributes: Mapping[Any, Any]) -> str:
    """The period of a map that has no steps."""
    start, end, calendar = (attributes.get(f"time_coverage_{part}") for part in ("start", "end", "calendar"))
    return period_name(str(start), str(end), calendar) if start and end else ""


def period_name(start: str, end: str, calendar: str | None = None) -> str:
    """From ISO 8601 times. The end itself belongs to the next period."""
    first, after = _DATE.match(start), _DATE.match(end)
    if first is None or after is None:
        return start
    (year, month, day), (last_year, last_month, last_day) = (
        (int(one[1]), int(one[2]), int(one[3] or 1)) for one in (first, after)
    )
    clock, end_clock = first[4] or "00:00", after[4] or "00:00"
    date = f"{day} {_MONTHS[month - 1]} {year}"
    if start == end:
        return f"{date}, {first[4]}" if first[4] else date
    if end_clock == "00:00" or (end_clock == clock and day == last_day == 1):
        last_day, end_clock = last_day - 1, "24:00" if clock != end_clock else "00:00"
    if last_day == 0:
        last_year, last_month = (last_year, last_month - 1) if last_month > 1 else (last_year - 1, 12)
        if day == 1 and end_clock == "00:00":
            if (month, last_month) == (1, 12):
                return _span([str(year)], [str(last_year)])
            return _span([_MONTHS[month - 1], str(year)], [_MONTHS[last_month - 1], str(last_year)])
        last_day = _days_in(last_year, last_month, calendar)
    last_date = f"{last_day} {_MONTHS[last_month - 1]} {last_year}"
    if clock == end_clock == "00:00":
        return _span(date.split(), last_date.split())
    if date == last_date:
        return f"{date}, {clock}–{end_clock}"
    if clock == end_clock:
        return f"{_span(date.split(), last_date.split())}, {clock} to {clock}"
    return f"{date}, {clock} – {last_date}, {end_clock}"


def joined_periods(first: str, last: str) -> str:
    """From one day, month or year to another. Empty for any other names, which would not read as one period."""
    plain = rf"((\d\d? )?({'|'.join(_MONTHS)}) )?\d{{4}}"
    is_plain = re.fullmatch(plain, first) and re.fullmatch(plain, last) and first.count(" ") == last.count(" ")
    return _span(first.split(), last.split()) if is_plain else ""


def _span(first: list[str], last: list[str]) -> str:
    """With what both ends share said once: 9–15 September 2013."""
    own = len(first)
    while own and first[own - 1] == last[own - 1]:
        own -= 1
    return f"{' '.join(first[:own])}{('', '–', ' – ', ' – ')[own]}{' '.join(last)}"


def _days_in(year: int, month: int, calendar: str | None) -> int:
    if calendar == "360_day":
        return 30
    is_leap = year % 4 == 0 and (calendar == "julian" or year % 100 > 0 or year % 400 == 0)
    is_leap = calendar in ("all_leap", "366_day") or (is_leap and calendar not in ("noleap", "365_day"))
    return (31, 28 + is_leap, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)[month - 1]


def _undated(steps: Steps, label: str) -> str:
    if steps.name.lower() == "month" and label.isdecimal() and 1 <= int(label) <= 12:
        return _MONTHS[int(label) - 1]
    if re.fullmatch(r"[12]\d{3}", label):
        month, _, day = steps.part_of_year.partition("-")
        return " ".join(filter(None, [day.lstrip("0"), month and _MONTHS[int(month) - 1], label]))
    return label if steps.kind == "text" else f"{steps.name} {label}"
