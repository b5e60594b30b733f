"""How an input was understood, for the user to compare with what they know of it."""

import importlib.resources
import re
import zoneinfo
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta, timezone
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS, Geod

from ..core.data.observations import Observations
from ..core.data.steps import Steps
from ..core.data.variable import Variable
from ..core.geometry.crs import longitude_span, reproject
from ..core.support.arrays import Array, spread_indices
from ..core.support.audience import worded
from ..core.support.feedback import collecting, counted, listed

_SHOWN = 5
_COLUMNS = (
    *("station", "completeness", "bias", "rmse", "suspect_values"),
    *("breaks", "break_time", "break_size", "drift", "map_loss", "findings"),
)
_MOST_PLACES, _MOST_VALUES = 20_000, 2_000_000
_DURATIONS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}


@dataclass(frozen=True, eq=False, repr=False)
class Overview:
    """summary: a sentence for each of "Variable", "Places", "Location", "Time", "Values" and so on.
    first: the first few values as they were read, with a row for each place and a column for each step.
    notes: whatever was dropped, merged or assumed.
    stations: a row for each station, with its health. It takes a fit, which is made when it is first asked for.
        Indexing, and a table's methods such as `to_csv`, go to it.
    """

    summary: dict[str, str]
    first: pd.DataFrame
    notes: tuple[str, ...]
    _judge: Callable[[], pd.DataFrame]

    @cached_property
    def stations(self) -> pd.DataFrame:
        with collecting():
            return self._judge()

    def __getitem__(self, key: Any) -> Any:
        return self.stations[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.stations)

    def __len__(self) -> int:
        return len(self.stations)

    def __bool__(self) -> bool:
        return True

    def __getattr__(self, name: str) -> Any:
        # Notebooks probe for all sorts of names, which must not start a fit.
        if name.startswith("_") or not (name in _COLUMNS or hasattr(pd.DataFrame, name)):
            raise AttributeError(f"The result of check has no {name!r}. It has summary, first, notes and stations.")
        return getattr(self.stations, name)

    def __repr__(self) -> str:
        indent = max(map(len, self.summary)) + 2
        lines = [label.ljust(indent) + text for label, text in self.summary.items()]
        table = self.first.to_string(index=False, na_rep="-", float_format="{:.7g}".format)
        notes = ["Notes", *(f"- {text}" for text in self.notes)] if self.notes else ["No notes."]
        return "\n".join([*lines, "", "First values, as read", table, "", *notes])


def overview(
    read: Observations,
    used: Observations | None,
    variable: Variable,
    notes: list[str],
    judge: Callable[[], pd.DataFrame],
) -> Overview:
    """`read` are the data as read, and `used` what a fit would get of them, if there are enough for one."""
    stated = "" if variable.units else "; no unit is stated"
    summary = {
        "Variable": f"{variable.name}: {variable.describe()}{stated}",
        "Places": _places(read),
        "Location": _location(read),
        "Time": _time(read.steps, read.values),
        "Values": _values(read),
    }
    if used is not None and used.covariates:
        summary["Covariates"] = listed(list(used.covariates))
    if used is not None and (used.values.shape != read.values.shape):
        steps = "" if used.steps is None else f" and {counted(len(used.steps.labels), 'step')}"
        summary["For the fit"] = f"{counted(len(used), 'place')}{steps}; {_values(used)}"
    return Overview(summary, _first(read), tuple(map(worded, notes)), judge)


def _places(data: Observations) -> str:
    system = "on a local plane" if data.crs is None else f"in {data.crs.name}"
    return f"{counted(len(data), 'station' if data.footprint is None else 'cell')}, {system}"


def _location(data: Observations) -> str:
    x, y = data.x, data.y
    if len(x) > _MOST_PLACES:
        rows = np.r_[spread_indices(len(x), _MOST_PLACES), x.argmin(), x.argmax(), y.argmin(), y.argmax()]
        x, y = x[rows], y[rows]
    lon, lat = (x[:0], y[:0]) if data.crs is None else reproject(x, y, data.crs, CRS.from_epsg(4326))
    lon, lat = lon[np.isfinite(lon + lat)], lat[np.isfinite(lon + lat)]
    if not len(lon):
        return f"x from {x.min():.7g} to {x.max():.7g}, y from {y.min():.7g} to {y.max():.7g}; nowhere on Earth"
    west, east = longitude_span(lon)
    extent = (
        f"{_angle(lat.min(), 'NS')} to {_angle(lat.max(), 'NS')}, "
        f"{_angle((west + 180) % 360 - 180, 'EW')} to {_angle(180 - (180 - east) % 360, 'EW')}"
    )
    return extent + _landmark(float(np.median((lon - west) % 360) + west), float(np.median(lat)))


def _angle(degrees: float, sides: str) -> str:
    return f"{abs(degrees):.2f}° {sides[int(degrees < 0)]}"


def _landmark(lon: float, lat: float) -> str:
    """The nearest of the cities that time zones are named after, which shows a wrong sign or a swap at a glance."""
    cities = re.findall(r"(?m)^(\w\w)\t([-+]\d+)([-+]\d+)\t(\S+)", _time_zone_table("zone.tab"))
    if not cities:
        return ""
    places = np.array([(_degrees(city[2], 4), _degrees(city[1], 3)) for city in cities])
    centre = np.tile([lon, lat], (len(places), 1))
    bearing, _, metres = Geod(ellps="WGS84").inv(places[:, 0], places[:, 1], centre[:, 0], centre[:, 1])
    nearest = int(np.argmin(metres))
    code, *_, zone = cities[nearest]
    country = dict(re.findall(r"(?m)^(\w\w)\t(.+)", _time_zone_table("iso3166.tab"))).get(code, code)
    side = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
    way = f"{round(metres[nearest] / 1000, -1):,.0f} km {side[round(bearing[nearest] / 45) % 8]} of"
    city = zone.rpartition("/")[2].replace("_", " ")
    return f"; centred {way if metres[nearest] > 15_000 else 'on'} {city}, {country}"


def _time_zone_table(name: str) -> str:
    """From the system's time zone database or, as on Windows, from the package that stands in for it."""
    for folder in zoneinfo.TZPATH:
        with suppress(OSError):
            return (Path(folder) / name).read_text(encoding="utf-8")
    with suppress(ImportError, OSError):
        return (importlib.resources.files("tzdata") / "zoneinfo" / name).read_text(encoding="utf-8")
    return ""


def _degrees(text: str, width: int) -> float:
    """From ISO 6709's ±DDMM, whose sign and degrees take `width` letters."""
    return float(np.copysign(abs(int(text[:width])) + int(text[width : width + 2]) / 60, float(text[:width])))


def _time(steps: Steps | None, values: Array) -> str:
    if steps is None:
        return "none: one value for each place"
    span = f"{counted(len(steps.labels), 'step')} in '{steps.name}', from {steps.labels[0]} to {steps.labels[-1]}"
    if (intervals := steps.intervals(values)) is None:
        return f"{span}; these are labels, not dates"
    length = _duration(intervals.length)
    if intervals.unit and not intervals.unit[0].isdecimal() and intervals.length > _DURATIONS["day"]:
        length = counted(round(intervals.length / 2_629_800) if intervals.unit == "month" else 1, intervals.unit)
    marked = f", and its time marks its {steps.stamp}" if steps.stamp else ""
    offsets = " and ".join(
        timezone(timedelta(minutes=offset)).tzname(None) for offset in sorted({*dict(steps.zone).values()})
    )
    return f"{span}; a step lasts {length}{marked}" + (f"; times are in {offsets}" if offsets else "")


def _duration(seconds: float) -> str:
    unit = next(unit for unit, size in _DURATIONS.items() if seconds % size == 0 or size == 1)
    return counted(round(seconds / _DURATIONS[unit]), unit)


def _values(data: Observations) -> str:
    known = data.values[np.isfinite(data.values)]
    if not known.size:
        return "none"
    some = known[spread_indices(known.size, _MOST_VALUES)]
    low, middle, high = (f"{number:.6g}" for number in (known.min(), np.median(some), known.max()))
    shares = {"zero": np.mean(some == 0), "missing": 1 - known.size / data.values.size}
    counts = "".join(f"; {100 * share:.3g} % {name}" for name, share in shares.items() if share)
    return f"{known.size:,} values from {low} to {high}{f' {data.units}'.rstrip()}, median {middle}{counts}"


def _first(data: Observations) -> pd.DataFrame:
    """From the first step on at which the first place has a value."""
    known: Array = np.isfinite(data.values)
    rows = np.arange(len(data))[:_SHOWN] if data.footprint is None else np.flatnonzero(known.any(axis=1))[:_SHOWN]
    start = int(known[rows[0]].argmax()) if len(rows) else 0
    labels = (data.name,) if data.steps is None else data.steps.labels
    angular = data.crs is not None and data.crs.is_geographic
    places = {} if data.labels is None else {"station": data.labels[rows]}
    places |= dict(zip(("longitude", "latitude") if angular else ("x", "y"), (data.x[rows], data.y[rows]), strict=True))
    shown = slice(start, start + _SHOWN)
    return pd.concat([pd.DataFrame(places), pd.DataFrame(data.values[rows, shown], columns=labels[shown])], axis=1)
