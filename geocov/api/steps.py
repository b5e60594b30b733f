"""Finding time steps by what users call them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.data.calendars import Zone
from ..core.data.intervals import Intervals
from ..core.data.steps import Steps
from ..core.support.arrays import Array
from ..core.tables.choosing import TIME_NAMES, choose_steps, meaning, names_time
from ..core.tables.columns import as_text
from ..core.tables.dates import date_readings
from ..io.stations.table import as_texts

__all__ = ["bands_as_times", "names_time", "select_steps", "steps_of_rows"]


def select_steps(steps: Steps | None, where: Mapping[str, Any]) -> tuple[int, ...] | None:
    """The steps that `where` picks, or None if it does not name the time. Part of a date picks all that it holds."""
    return choose_steps(steps, {name: as_texts(wanted) for name, wanted in where.items()})


def bands_as_times(steps: Steps | None, where: Mapping[str, Any]) -> Mapping[str, Any]:
    """A raster's dated bands are its times, and can still be picked as bands: by number or by date."""
    if steps is None or "band" not in where or steps.kind != "datetime":
        return where
    numbered = {str(number): label for number, label in enumerate(steps.labels, start=1)}
    return {**where, steps.name: [numbered.get(text, text) for text in as_texts(where["band"])]}


def steps_of_rows(steps: Steps, table: pd.DataFrame) -> Array | None:
    """The step that each row names, or -1. None if the table has no column of times."""
    columns = {str(name).lower(): table[name] for name in table.columns}
    if steps.kind == "datetime" and steps.name.lower() not in columns and {"year", "month"} <= set(columns):
        parts = {
            name: pd.to_numeric(columns[name], errors="coerce") for name in ("year", "month", "day") if name in columns
        }
        times = pd.to_datetime(pd.DataFrame({"day": 1} | parts).astype(float), errors="coerce")
    elif (name := _time_among(steps, columns)) is not None:
        times = columns[name]
    else:
        return None
    codes, distinct = pd.factorize(times)
    exact = {label: index for index, label in enumerate(steps.labels)}
    alike = {meaning(label): index for index, label in enumerate(steps.labels)}
    texts = [as_text(cell) for cell in distinct]
    found = np.array([exact.get(text, alike.get(meaning(text), -1)) for text in texts], dtype=int)
    unknown = np.flatnonzero(found < 0)
    dates = [date_readings(texts[row]).get("", "").replace("z", "+00:00") for row in unknown]
    dated = [position for position, date in enumerate(dates) if date]
    seconds = Zone(steps.zone).read([dates[position] for position in dated], steps.calendar)
    if seconds is not None and steps.kind == "datetime" and steps.stamps is not None:
        # A day within an aggregated month names that month, and a time in another zone its instant.
        within = steps.intervals() if steps.bounds else None
        within = Intervals.between(steps.stamps, steps.stamps + 1) if within is None else within
        is_date = np.array(["T" not in dates[position] for position in dated])
        found[unknown[dated]] = within.holding(seconds + steps.day_start * is_date)
    return np.append(found, -1)[codes]


def _time_among(steps: Steps, names: Iterable[str]) -> str | None:
    """The steps' own name if it is there, and otherwise the most precise word for time."""
    ranks = (steps.name.lower(), *TIME_NAMES)
    timely = (name for name in names if name.lower() in ranks and names_time(steps, name))
    return min(timely, key=lambda name: ranks.index(name.lower()), default=None)
