"""One record for each station, and its gaps: those that are zeros, and those that a later total covers."""

from dataclasses import replace

import numpy as np

from ..support.arrays import Array
from ..support.feedback import counted, listed, note
from .calendars import DAY
from .completeness import stations_named
from .intervals import Intervals
from .observations import Observations
from .periods import Periods, reduce_steps
from .stacking import numbered, text_codes
from .steps import DAYS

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


def zero_filled(
    data: Observations, periods: Periods | None = None, group: Array | None = None
) -> tuple[Observations, Array]:
    """With 0 in the gaps, and whether each station was at work in each of the `periods`.

    group: the period of each step, or -1.
    A value that the source marks as missing stays so. So do the years in which a station has no entry at all.
    """
    gaps = np.isnan(data.values)
    working = np.ones((len(data), 0 if periods is None else len(periods)), dtype=bool)
    moments = data.steps.moments() if data.steps else None
    idle = np.zeros_like(gaps)
    if moments is not None and np.ptp(moments.seconds) > 366 * DAY:
        years = moments.number("year")
        index = years - years.min()
        active = reduce_steps(data.values, index, index.max() + 1, "sum")[1] > 0
        idle = ~active[:, index]
        if periods is not None and periods.kind is not None:
            own = periods.spans.local_moments.number("year")
            working = active[:, np.clip(own - years.min(), 0, index.max())]
    if data.labels is not None and data.steps is not None:
        # A station that has moved away is not dry at its old place.
        name = text_codes(data.labels)
        for row in np.flatnonzero((np.bincount(name)[name] > 1) & (data.labels != "")):
            seen = ~gaps[row]
            idle[row] |= (np.cumsum(seen) == 0) | (np.cumsum(seen[::-1])[::-1] == 0)
    kept = gaps & (idle if data.failed is None else idle | data.failed)
    if periods is not None and group is not None:
        # A station that failed throughout a period says nothing about the days that nobody lists.
        lost, size = reduce_steps(kept, group, len(periods), "mean")
        working &= (size == 0) | (lost < 1)
    if zeros := int((gaps & ~kept).sum()):
        reasons = "that are marked as missing, or lie outside their station's years"
        rest = f" Kept {counted(int(kept.sum()), 'gap')} {reasons}." if kept.any() else ""
        note(f"Read {counted(zeros, 'blank or absent value')} of '{data.name}' as 0.{rest}")
    return replace(data, values=np.where(gaps & ~kept, 0.0, data.values), failed=None), working


def without_long_totals(data: Observations, advice: str, longer_than: int | None = None) -> Observations:
    """Without the values that cover more seconds than that or, by default, than an ordinary value does."""
    if DAYS not in data.covariates or data.steps is None:
        return replace(data, covariates={name: one for name, one in data.covariates.items() if name != DAYS})
    seconds, covariates = data.covariates[DAYS] * DAY, dict(data.covariates)
    intervals = data.steps.intervals(data.values)
    if longer_than is None:
        ordinary = np.where(np.isnan(seconds), DAY if intervals is None else intervals.durations, seconds)
        longer_than = int(1.5 * np.median(ordinary[np.isfinite(data.values)]))
        del covariates[DAYS]
    long = (seconds > longer_than) & np.isfinite(data.values)
    if not long.any():
        return replace(data, covariates=covariates)
    note(f"Left out {counted(int(long.sum()), 'value')} over several steps: {stations_named(data, long)}. {advice}")
    failed = long.copy() if data.failed is None else long | (data.failed > 0)
    if intervals is not None:
        # The steps that such a value covers are not dry.
        order = np.argsort(intervals.moment)
        for row, step in zip(*np.nonzero(long), strict=True):
            edges = intervals.moment[step] - np.array([seconds[row, step] - intervals.length / 2, 0])
            failed[row, order[slice(*np.searchsorted(intervals.moment, edges, sorter=order))]] = True
    return replace(data, values=np.where(long, np.nan, data.values), covariates=covariates, failed=failed)


def spread_long_totals(
    data: Observations, steps: Intervals, periods: Periods
) -> tuple[Observations, Intervals, Array, Array | None]:
    """With each total over several steps shared evenly among them, for a sum. Steps that no station lists are added.

    Also those steps, which of them count, and by station and period the error of sharing a total between periods.
    """
    seconds = np.where(np.isfinite(data.values), data.covariates[DAYS], np.nan) * DAY
    data = replace(data, covariates={name: one for name, one in data.covariates.items() if name != DAYS})
    lengths = np.broadcast_to(steps.durations if steps.length < DAY else DAY, seconds.shape)
    row, column = np.nonzero(seconds > 1.5 * lengths)
    if not len(row):
        return data, steps, periods.used, None
    sizes = np.rint(seconds[row, column] / lengths[row, column]).astype(int)
    total = np.repeat(np.arange(len(row)), sizes)
    shift = (np.arange(len(total)) - np.searchsorted(total, total)) * lengths[row, column][total]
    # Whole days are counted on the local clock, so that they meet the other steps across a change of it.
    to_utc, to_local = (steps.zone.utc, steps.zone.local) if steps.length >= DAY else (np.asarray, np.asarray)
    start, end = (to_utc(to_local(edge[column][total]) - shift) for edge in (steps.start, steps.end))
    moment = start + (steps.moment - steps.start)[column][total]
    _, first, place = np.unique(np.r_[steps.start, start], return_index=True, return_inverse=True)
    added = first[first >= len(steps)] - len(steps)
    target = np.where(first < len(steps), first, len(steps) + np.cumsum(first >= len(steps)) - 1)[place[len(steps) :]]
    target = np.where(shift == 0, column[total], target)
    wider = replace(
        steps,
        start=np.r_[steps.start, start[added]],
        end=np.r_[steps.end, end[added]],
        moment=np.r_[steps.moment, moment[added]],
    )
    amounts = data.values[row, column]
    data = with_columns(data, np.r_[np.arange(len(steps)), np.full(len(added), -1)])
    data.values[row, column] = 0
    data.values[row[total], target] = np.nan_to_num(data.values[row[total], target]) + (amounts / sizes)[total]
    (whole, period), counts = np.unique([total, periods.of(wider)[target]], axis=1, return_counts=True)
    part, variance = counts / sizes[whole], np.zeros((len(data), len(periods) + 1))
    np.add.at(variance, (row[whole], period), amounts[whole] ** 2 * part * (1 - part))
    divided = len(np.unique(whole[(part < 1) & (period >= 0)]))
    note(
        f"Counted {counted(len(row), 'total')} over several steps for all of those steps."
        + f" Divided the {divided:,} that reach beyond their period by time, with an error." * bool(divided)
    )
    return data, wider, np.r_[periods.used, np.ones(len(added), dtype=bool)], np.sqrt(variance[:, :-1])


def with_columns(data: Observations, source: Array, factor: Array | float = 1.0) -> Observations:
    """With these columns of each table, empty for -1, and the values times `factor`. The steps stay as they are."""

    def taken(table: Array) -> Array:
        return np.where(source >= 0, table[:, source], np.nan)

    return replace(
        data,
        values=taken(data.values) * factor,
        errors=None if data.errors is None else taken(data.errors) * factor,
        covariates={name: taken(one) if one.ndim == 2 else one for name, one in data.covariates.items()},
        failed=None,
    )
