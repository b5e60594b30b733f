"""The time axis of stations and stacks alike."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.narrowing import required
from .calendars import DAY, HOUR, Moments, Period, Zone
from .intervals import Intervals
from .names import key
from .vocabulary import MONTHS

#: Among the covariates of data that have yet to be aggregated: how many days each value covers, where a column says.
DAYS = "<days>"


@dataclass(frozen=True)
class Steps:
    """The time steps of a stack, as text so that they survive a model file.

    `kind` says how to read the labels: "number" ("1990"), "datetime" (ISO 8601, in `calendar`) or "text".
    period: a `Period`'s unit, such as "day", "dekad" or "3h", if each step is known to stand for one.
    bounds: empty, or when each step starts and ends, in ISO 8601; the end itself belongs to the next period.
    Steps that have bounds but are not dates are normals, whose bounds run from the first year to the last.
    zone: the changes of a `Zone`. Labels and bounds are local times.
    stamp: "start" or "end", if it is known which of them a label marks.
    day_start, year_start: as in `Period`, or 0 if nobody has said.
    part_of_year: of steps that are years, the one month or day that each is of, as "06" or "06-15".
    cumulative: the values are running totals.
    is_lone: this is the one date of data that are a single map, rather than a stack of one.
    """

    name: str
    labels: tuple[str, ...]
    kind: str = "text"
    calendar: str | None = None
    attributes: dict[str, Any] = field(default_factory=dict)
    period: str = ""
    bounds: tuple[tuple[str, str], ...] = ()
    zone: tuple[tuple[str, int], ...] = ()
    stamp: str = ""
    day_start: int = 0
    year_start: int = 0
    cumulative: bool = False
    part_of_year: str = ""
    is_lone: bool = False

    def __post_init__(self) -> None:
        # JSON turns tuples into lists.
        object.__setattr__(self, "labels", tuple(self.labels))
        object.__setattr__(self, "bounds", tuple(map(tuple, self.bounds)))
        object.__setattr__(self, "zone", tuple(map(tuple, self.zone)))

    def take(self, indices: Sequence[int] | Array) -> "Steps":
        bounds = tuple(self.bounds[index] for index in indices) if self.bounds else ()
        return replace(self, labels=tuple(self.labels[index] for index in indices), bounds=bounds)

    @property
    def has_clock(self) -> bool:
        return self.kind == "datetime" and any("T" in label for label in self.labels)

    @property
    def is_stated(self) -> bool:
        """Whether the intervals are known, rather than assumed from the stamps alone."""
        return bool(self.bounds or self.stamp or self.period)

    @cached_property
    def stamps(self) -> Array | None:
        """The labels in UTC seconds, with the middle of the year for a year. None without dates."""
        years = all(re.fullmatch(r"[12]\d{3}", label) for label in self.labels)
        labels = [f"{label}-{self.part_of_year or '07'}" for label in self.labels] if years else self.labels
        return Zone(self.zone).read(labels, self.calendar)

    def moments(self) -> Moments | None:
        """When each step is: the middle of its bounds if it has them, and 1 January for a year. None without dates."""
        if self._bounded is not None:
            return self._bounded.local_moments
        years = all(re.fullmatch(r"[12]\d{3}", label) for label in self.labels)
        return Moments.read([f"{label}-01" for label in self.labels] if years else self.labels, self.calendar)

    def intervals(self, values: Array | None = None) -> Intervals | None:
        """What each step covers; None without dates. `values`, by station and step, tell how often each reports."""
        if self._bounded is not None or self.stamps is None:
            return self._bounded
        are_years = self.labels[0].isdecimal()
        unit = {0: "year", 2: "month", 5: "day"}[len(self.part_of_year)] if are_years else self.period
        period = Period(unit, self.day_start, self.year_start or 1)
        stamps = Moments(self.stamps, self.calendar)
        return Intervals.implied(stamps, Zone(self.zone), period, "" if are_years else self.stamp, values)

    def with_bounds(self, values: Array | None = None) -> "Steps":
        """With the bounds that a stated `stamp` or `day_start` implies."""
        if self.bounds or self.kind != "datetime" or not (self.stamp or self.day_start):
            return self
        intervals = self.intervals(values)
        if intervals is None or (not self.stamp and self.has_clock):
            return self
        return replace(self, bounds=intervals.bounds())

    def match(self, times: Sequence[str]) -> Array:
        """For each step, the index of its time among `times`, which are ISO 8601 texts or band labels, or -1."""
        if tuple(times) == self.labels:
            return np.arange(len(times))
        return self.find(Steps("time", tuple(map(str, times)), "datetime", self.calendar))

    def find(self, layers: "Steps") -> Array:
        """For each step, the layer that holds it, or -1: noon finds its day, and any October finds a band 'Oct'."""
        own, original = self.intervals(), layers.intervals()
        if own is None or original is None:
            return self._find_by_label(layers)
        theirs = original.seen_from(own)
        is_instants = self.has_clock and not self.is_stated
        if theirs.length < 0.75 * own.length and not is_instants:
            unit = own.unit or "step"
            raise GeocovError(
                f"The covariate has several layers in one {unit}, and the data have one value for each {unit}. "
                f"Give a stack with one layer for each {unit}."
            )
        stamps = required(self.stamps)
        if theirs.length < DAY - HOUR and not layers.stamp and not (self.is_stated and layers.is_stated):
            # Where one side does not say which end its times mark, equal times are taken to mean the same.
            equal = _lookup(stamps.tolist(), (required(layers.stamps) + theirs.start - original.start).tolist())
            if (equal >= 0).any() or not (self.is_stated or layers.is_stated):
                return equal
        return theirs.holding(stamps if is_instants and theirs.length < DAY - HOUR else own.moment)

    def _find_by_label(self, layers: "Steps") -> Array:
        times, own, theirs = layers.labels, self.moments(), layers.moments()
        if own is not None and all(key(time) in MONTHS for time in times):
            return _lookup((own.months % 12 + 1).tolist(), [MONTHS[key(time)] for time in times])
        if theirs is not None and self.name.lower() == "month" and len(set(theirs.months % 12)) == len(times):
            times = tuple(str(month % 12 + 1) for month in theirs.months)
        return _lookup(list(map(_plain, self.labels)), list(map(_plain, times)))

    @cached_property
    def _bounded(self) -> Intervals | None:
        edges = [edge for pair in self.bounds for edge in pair] if self.kind == "datetime" else []
        seconds = Zone(self.zone).read(edges, self.calendar)
        if seconds is None or (seconds[1::2] <= seconds[::2]).any():
            return None
        return Intervals.stated(seconds, self.calendar, Zone(self.zone), self.period)


def _plain(label: str) -> object:
    try:
        return float(label)
    except ValueError:
        return MONTHS.get(key(label), label.strip().casefold())


def _lookup(wanted: list[Any], among: list[Any]) -> Array:
    position = {one: index for index, one in reversed(list(enumerate(among)))}
    return np.array([position.get(one, -1) for one in wanted], dtype=int)
