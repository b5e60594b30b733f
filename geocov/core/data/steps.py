"""The time steps of a stack."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.errors import GeocovError
from .calendars import Moments
from .names import key
from .vocabulary import MONTHS

_UNITS = ("", "hour", "day", "month", "season", "year")


@dataclass(frozen=True)
class Steps:
    """The time steps of a stack, as text so that they survive a model file.

    `kind` says how to read the labels: "number" ("1990"), "datetime" (ISO 8601, in `calendar`) or "text".
    period: "hour", "day", "month", "season" or "year", if each step is known to stand for one.
    bounds: empty, or when each step starts and ends, in ISO 8601; the end itself belongs to the next period.
    Steps that have bounds but are not dates are normals, whose bounds run from the first year to the last.
    """

    name: str
    labels: tuple[str, ...]
    kind: str = "text"
    calendar: str | None = None
    attributes: dict[str, Any] = field(default_factory=dict)
    period: str = ""
    bounds: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        # JSON turns tuples into lists.
        object.__setattr__(self, "labels", tuple(self.labels))
        object.__setattr__(self, "bounds", tuple(map(tuple, self.bounds)))

    def named(self, text: str) -> list[int]:
        """The step with this label or, for the start of a date, every step within it."""
        within = (f"{text}-", f"{text}T", f"{text}:") if self.kind == "datetime" else ()
        return [index for index, label in enumerate(self.labels) if label == text or label.startswith(within)]

    def take(self, indices: Sequence[int] | Array) -> "Steps":
        bounds = tuple(self.bounds[index] for index in indices) if self.bounds else ()
        return replace(self, labels=tuple(self.labels[index] for index in indices), bounds=bounds)

    def moments(self) -> Moments | None:
        """When each step is: the middle of its bounds if it has them, and 1 January for a year. None without dates."""
        if self.kind == "datetime" and self.bounds:
            edges = Moments.read([edge for pair in self.bounds for edge in pair], self.calendar)
            return edges and Moments(edges.seconds.reshape(-1, 2).sum(axis=1) // 2, self.calendar)
        return _moments(self.labels, self.calendar)

    def match(self, times: Sequence[str]) -> Array:
        """For each step, the index of its time among `times`, which are ISO 8601 texts or band labels, or -1.

        Stamps need not be equal: noon finds its day, a day finds its month, and any October finds a band 'Oct'.
        """
        times = [str(time) for time in times]
        own, theirs = self.moments(), _moments(times, self.calendar)
        if own is None or theirs is None:
            if own is not None and all(key(time) in MONTHS for time in times):
                return _lookup((own.months % 12 + 1).tolist(), [MONTHS[key(time)] for time in times])
            if theirs is not None and self.name.lower() == "month" and len(set(theirs.months % 12)) == len(times):
                times = [str(month % 12 + 1) for month in theirs.months]
            return _lookup(list(map(_plain, self.labels)), list(map(_plain, times)))
        stamps = _moments(self.labels, self.calendar) or own
        whole_days = "day" if not any("T" in label for label in self.labels) else ""
        stated = self.period or ("year" if self.kind == "number" else whole_days)
        if stated and len(np.unique(theirs.number(stated))) < len(set(times)):
            raise GeocovError(
                f"The covariate has several layers in one {stated}, and the data have one value for each {stated}. "
                f"Give a stack with one layer for each {stated}."
            )
        exact = _lookup(stamps.seconds.tolist(), theirs.seconds.tolist())
        spacing = "year" if all(map(str.isdecimal, times)) else theirs.spacing()
        if len(times) == 1 and "T" in times[0]:
            spacing = ""
        unit = max(stated, spacing, key=_UNITS.index)
        if not unit or ((exact >= 0).all() and not self.period):
            return exact
        return _lookup(own.number(unit).tolist(), theirs.number(unit).tolist())


def _moments(labels: Sequence[str], calendar: str | None) -> Moments | None:
    years = all(re.fullmatch(r"[12]\d{3}", label) for label in labels)
    return Moments.read([f"{label}-01" for label in labels] if years else labels, calendar)


def _plain(label: str) -> object:
    try:
        return float(label)
    except ValueError:
        return MONTHS.get(key(label), label.strip().casefold())


def _lookup(wanted: list[Any], among: list[Any]) -> Array:
    position = {one: index for index, one in reversed(list(enumerate(among)))}
    return np.array([position.get(one, -1) for one in wanted], dtype=int)
