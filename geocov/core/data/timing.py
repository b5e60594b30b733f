"""What users can say about time that their files do not: --stamp, --day-start, --year-start and --cumulative."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..geometry.raster import Raster
from ..geometry.raster_stack import RasterStack
from ..support.errors import GeocovError
from ..support.feedback import listed, note
from .amounts import running_stamp
from .calendars import DAY, HOUR
from .names import key
from .observations import Observations
from .steps import Steps
from .vocabulary import MONTHS

_DATA = ""


@dataclass(frozen=True)
class Timing:
    """Each field is a Python keyword and a flag.

    stamp: "start" or "end" for the data, "NAME=end" for a covariate, several of those, or a mapping from names.
    day_start: a time of day, such as "09:00". year_start: a month, as a number or a name.
    """

    stamp: str | Sequence[str] | Mapping[str, str] | None = None
    day_start: Any = None
    year_start: int | str | None = None
    cumulative: bool = False

    def __post_init__(self) -> None:
        self._stamps(), self._day_start(), self.first_month()

    def first_month(self) -> int:
        """Of the year, or 0 if it is not given."""
        text = str(self.year_start).strip()
        month = int(text) if text.isdecimal() else MONTHS.get(key(text), 0)
        if self.year_start is not None and not 1 <= month <= 12:
            raise GeocovError(f"--year-start cannot be {self.year_start!r}. Give a month, such as 10 for October.")
        return month

    def check_names(self, covariates: Collection[str]) -> None:
        if unknown := [name for name in self._stamps() if name not in (_DATA, *covariates)]:
            known = f"Give it one of {listed(list(covariates))}" if covariates else "Give --stamp start or --stamp end"
            raise GeocovError(f"--stamp names {listed(unknown)}, which is no covariate. {known}.")

    def data(self, data: Observations) -> Observations:
        stamp, steps = self._stamps().get(_DATA, ""), data.steps
        given = {"--stamp": stamp, "--day-start": self.day_start is not None, "--year-start": self.year_start}
        needing = [flag for flag, value in given.items() if value and (steps is None or steps.stamps is None)]
        if needing := needing + ["--cumulative"] * (self.cumulative and steps is None):
            raise GeocovError(f"{needing[0]} needs data with dates. Name their column with --time, or leave it out.")
        if steps is None:
            return data
        if self._day_start() or self.year_start or self.cumulative:
            steps = replace(steps, day_start=self._day_start(), year_start=self.first_month())
            steps = replace(steps, cumulative=bool(self.cumulative))
        if self.cumulative and not (stamp or steps.is_stated) and steps.has_clock:
            stamp = running_stamp(steps, data.values)
        steps = stamped(steps, stamp, f"'{data.name}'") if stamp else as_accumulated(steps, data.attributes, data.name)
        return replace(data, steps=steps)

    def covariate(self, name: str, raster: Raster | RasterStack) -> Raster | RasterStack:
        stamp = self._stamps().get(name, "")
        if not isinstance(raster, RasterStack) or (intervals := (steps := steps_of(raster)).intervals()) is None:
            if stamp:
                raise GeocovError(f"--stamp {name}={stamp} needs a raster with dated layers. Leave it out.")
            return raster
        if not stamp and _DATA in self._stamps() and not steps.is_stated and intervals.length < DAY - HOUR:
            note(f"Took the times of {name} as the starts of its steps. If they are the ends, give --stamp {name}=end.")
            stamp = "start"
        return replace(raster, stamp=stamp, bounds=stamped(steps, stamp, name).bounds) if stamp else raster

    def _stamps(self) -> dict[str, str]:
        given = [self.stamp] if isinstance(self.stamp, str) else self.stamp or ()
        if isinstance(given, Mapping):
            given = [f"{name or _DATA}={end}" for name, end in given.items()]
        pairs = [str(entry).rpartition("=") for entry in (given if isinstance(given, Collection) else [given])]
        stamps = {name.strip(): end.strip().lower() for name, _, end in pairs}
        if set(stamps.values()) - {"start", "end"}:
            raise GeocovError(f"--stamp cannot be {self.stamp!r}. Give start or end, or for a covariate NAME=end.")
        return stamps

    def _day_start(self) -> int:
        if self.day_start is None:
            return 0
        clock = re.fullmatch(r"([01]?\d|2[0-3])(?:[:h]?([0-5]\d))?(?::00|h)?", str(self.day_start).strip())
        if clock is None:
            raise GeocovError(f"--day-start cannot be {self.day_start!r}. Give a time of day, such as 09:00.")
        return int(clock[1]) * HOUR + int(clock[2] or 0) * 60


def steps_of(stack: RasterStack) -> Steps:
    return Steps("time", stack.times, "datetime", stack.calendar, {}, stack.period, stack.bounds, stamp=stack.stamp)


def stamped(steps: Steps, stamp: str, what: str) -> Steps:
    """With labels that mark the start or the end of their steps. Bounds that say otherwise are dropped."""
    if steps.bounds and (intervals := steps.intervals()) is not None:
        if np.all(steps.stamps == (intervals.end if stamp == "end" else intervals.start)):
            return replace(steps, stamp=stamp)
        note(f"Set aside the time bounds of {what}, whose times --stamp says are the {stamp}s of their steps.")
    return replace(steps, stamp=stamp, bounds=())


def as_accumulated(steps: Steps, attributes: Mapping[str, Any], name: str) -> Steps:
    """GRIB's accumulations end at their time, also once they are NetCDF. Days may have been made of them since."""
    if attributes.get("GRIB_stepType") != "accum" or steps.is_stated or not steps.has_clock:
        return steps
    if (intervals := steps.intervals()) is None or intervals.length >= DAY - HOUR:
        return steps
    note(f"'{name}' is an accumulation from GRIB, so each time was taken as the end of its step. Change with --stamp.")
    return replace(steps, stamp="end")
