"""Columns that say how long each row lasts: its start and its end, or a number of days."""

import re
from dataclasses import replace

import numpy as np

from ..data import names
from ..data.calendars import DAY, HOUR, Zone
from ..data.intervals import Intervals
from ..data.steps import Steps
from ..support.arrays import Array
from ..support.feedback import silenced
from .columns import Columns, as_text
from .dates import steps_from_texts
from .parsing import readings
from .times import edge_of, holds_dates

_LENGTH_WORDS = re.compile(
    r"n?days?|dias|jours|tage|giorni|dagen|dager|period\w*|duration|dura[cdt]\w*|dauer|duree|length|span|ac+um\w*|dapr"
)
_PER_DAY = {"hours": 24, "hrs": 24, "h": 24, "minutes": 1440, "min": 1440}


def with_row_intervals(
    table: Columns, steps: Steps, index: Array, taken: set[str], date_order: str | None
) -> tuple[Steps, Array, Array | None]:
    """The steps with the bounds that their rows state, each row's index among them, and the days that it covers.

    Rows of one time that differ in length go to the step in which they end. `taken` are the columns in other use.
    """
    if steps.kind != "datetime" or steps.stamps is None:
        return steps, index, None
    if (edges := _edges(table, steps, steps.stamps[index], date_order)) is None:
        return steps, index, _days(table, taken)
    start, end, zone = *edges, Zone(steps.zone)
    own = np.zeros((2, len(steps.labels)), dtype=np.int64)
    own[:, index] = edges
    bounded = Intervals.between(own[0], own[1], steps.calendar, zone)
    are_days = not (zone.local(np.r_[start, end]) % DAY).any()
    # Among days, a longer row is a total over several. So is one that overlaps with the rows of other stations.
    is_mixed = (
        are_days and np.ptp(end - start) > HOUR and (np.median(end - start) == DAY or (own[0, 1:] < own[1, :-1]).any())
    )
    if (own[:, index] == edges).all() and not (is_mixed and (np.diff(own[0]) > 0).all()):
        return replace(steps, bounds=bounded.bounds()), index, None
    last, index = np.unique(zone.utc(zone.local(end) - DAY) if are_days else end, return_inverse=True)
    steps = replace(steps, labels=tuple(zone.labels(last, steps.calendar)), bounds=())
    return replace(steps, period="day") if are_days else replace(steps, stamp="end"), index, (end - start) / DAY


def _edges(table: Columns, steps: Steps, stamps: Array, date_order: str | None) -> Array | None:
    """The start and the end of each row in UTC seconds, unless they are rather those of its station's record."""
    found = []
    for edge in ("start", "end"):
        column = next((one for one in table.columns if edge_of(one) == edge and holds_dates(table, one)), None)
        if column is None:
            return None
        texts, codes = table.texts(column)
        with silenced():
            own, index = steps_from_texts(texts.tolist(), column, date_order, calendar=steps.calendar)
        if own.stamps is None or (index[codes] < 0).any():
            return None
        found.append(own.stamps[index[codes]])
    start, end = found
    if np.mean((stamps == start) | (stamps == end) | (np.abs(stamps - (start + end) // 2) <= DAY)) < 0.9:
        return None
    zone = Zone(steps.zone)
    if not (zone.local(np.r_[start, end]) % DAY).any():
        following = zone.utc(zone.local(end) + DAY)
        if (start == end).any() or np.isin(following, start).sum() > np.isin(end, start).sum():
            end = following  # The last day is included.
    return np.array([start, end]) if (end > start).all() else None


def _days(table: Columns, taken: set[str]) -> Array | None:
    """From a column that is named for a length of time. Whether it is one shows in the gaps of the records."""
    for column in table.columns:
        own = names.words(column)
        if column in taken or names.part_of_date(column) or not any(map(_LENGTH_WORDS.fullmatch, own)):
            continue
        cells = table.sample(column)
        if sum(bool(re.fullmatch(r"\d{1,4}([.,]0*)?", as_text(cell))) for cell in cells) >= 0.9 * len(cells):
            texts, codes = table.texts(column)
            numbers = np.array([next(iter(readings(text).values()), np.nan) for text in texts], dtype=float)
            return numbers[codes] / next((_PER_DAY[word] for word in own if word in _PER_DAY), 1)
    return None
