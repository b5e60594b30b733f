"""Making one record of each station's rows, and reading its gaps as zeros where the user says that they are."""

from dataclasses import replace

import numpy as np

from ..support.arrays import Array
from ..support.feedback import counted, listed, note
from .calendars import DAY, Moments
from .observations import Observations
from .periods import Periods, reduce_steps
from .stacking import numbered, text_codes

#: A station that moves by less than this share of the network's extent keeps its record.
_SMALL_MOVE = 0.01


def join_records(data: Observations) -> Observations:
    """One row for each station: repeats of a step are averaged, and a small move does not cut a record in two."""
    if data.footprint is not None:
        return data
    x, y, name = data.x, data.y, np.zeros(len(data), dtype=int)
    if data.labels is not None:
        name = text_codes(data.labels)
        fullest_first = np.lexsort((np.isnan(data.values).sum(axis=1), name))
        main = fullest_first[np.searchsorted(name[fullest_first], name)]
        near = np.hypot(x - x[main], y - y[main]) <= _SMALL_MOVE * np.hypot(np.ptp(x), np.ptp(y))
        near &= data.labels != ""
        x, y = np.where(near, x[main], x), np.where(near, y[main], y)
    station = numbered(numbered(x, y), name)
    count = int(station.max()) + 1
    if count == len(data):
        return data

    def mean(table: Array) -> tuple[Array, Array]:
        means, counts = reduce_steps(table.reshape(len(data), -1).T, station, count, "mean")
        return means.T.reshape(count, *table.shape[1:]), counts.T

    values, counts = mean(data.values)
    joined = replace(data, x=x, y=y).take(np.unique(station, return_index=True)[1])
    if (moved := np.unique(station[(x != data.x) | (y != data.y)])).size:
        note(
            f"Kept the records of {counted(moved.size, 'station')} whole across a small move, at the position with "
            f"the most values: {listed([joined.label(row) for row in moved], 4)}."
        )
    if (repeated := counts > 1).any():
        stations = [joined.label(row) for row in np.flatnonzero(repeated.any(axis=1)).tolist()]
        note(
            f"Averaged {counted(int(counts[repeated].sum()), 'value')} that share a station and a time, so that each "
            f"time counts once: {listed(stations, 4)}."
        )
    return replace(
        joined,
        values=values,
        errors=None if data.errors is None else mean(data.errors)[0],
        failed=None if data.failed is None else mean(data.failed)[0] > 0,
        covariates={name: mean(column)[0] for name, column in data.covariates.items()},
    )


def zero_filled(data: Observations, periods: Periods | None = None) -> tuple[Observations, Array]:
    """With 0 in the gaps, and whether each station was at work in each of the `periods`.

    A value that the source marks as missing stays so. So do the years in which a station has no entry at all.
    """
    gaps = np.isnan(data.values)
    working = np.ones((len(data), len(periods.labels) if periods else 0), dtype=bool)
    moments = data.steps.moments() if data.steps else None
    idle = np.zeros_like(gaps)
    if moments is not None and np.ptp(moments.seconds) > 366 * DAY:
        years = moments.number("year")
        index = years - years.min()
        active = reduce_steps(data.values, index, index.max() + 1, "sum")[1] > 0
        idle = ~active[:, index]
        if periods is not None and periods.labels != ("all",) and (starts := Moments.read(periods.labels)):
            working = active[:, np.clip(starts.number("year") - years.min(), 0, index.max())]
    if data.labels is not None and data.steps is not None:
        # A station that has moved away is not dry at its old place.
        name = text_codes(data.labels)
        for row in np.flatnonzero((np.bincount(name)[name] > 1) & (data.labels != "")):
            seen = ~gaps[row]
            idle[row] |= (np.cumsum(seen) == 0) | (np.cumsum(seen[::-1])[::-1] == 0)
    kept = gaps & (idle if data.failed is None else idle | data.failed)
    if periods is not None:
        # A station that failed throughout a period says nothing about the days that nobody lists.
        lost, size = reduce_steps(kept, periods.index, len(periods.labels), "mean")
        working &= (size == 0) | (lost < 1)
    if zeros := int((gaps & ~kept).sum()):
        reasons = "that are marked as missing, or lie outside their station's years"
        rest = f" Kept {counted(int(kept.sum()), 'gap')} {reasons}." if kept.any() else ""
        note(f"Read {counted(zeros, 'blank or absent value')} of '{data.name}' as 0.{rest}")
    return replace(data, values=np.where(gaps & ~kept, 0.0, data.values), failed=None), working
