"""Whether a station has reported enough of a period, by the rules of WMO-No. 1203 or by a given share."""

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Array, slices
from ..support.errors import GeocovError
from ..support.feedback import checkpoint, counted, listed, note
from .calendars import DAY, HOUR, LENGTHS, Period
from .intervals import Intervals
from .observations import Observations
from .periods import Periods, month_edges, reduce_steps

#: Of the years of a normal, as the WMO asks, and of any period for which it has no rule.
USUAL_SHARE = 0.8
#: A month has no mean if it lacks this many days, or this many in a row.
_MISSING_DAYS, _GAP_DAYS = 11, 5
_NOUNS = {"sum": "total", "mean": "mean", "min": "minimum value", "max": "maximum value"}


@dataclass(frozen=True, eq=False)
class Coverage:
    """How much of some stretches of time, the groups, each station's values cover.

    share: (stations, groups). unlisted: the part of that share which no station lists, and which counts as zeros.
    network: (groups,), the share for which any station has a value. expected: the values of a complete record.
    """

    share: Array
    unlisted: Array
    network: Array
    expected: Array

    @classmethod
    def of(
        cls, present: Array, steps: Intervals, index: Array, wanted: Intervals, owner: Array, working: Array | bool
    ) -> "Coverage":
        """`index` is the group of each step or -1, and `owner` that of each stretch of `wanted` time.

        working: (stations, groups), whether a time that no station lists counts as a zero.
        """
        count, lengths = int(owner.max()) + 1, steps.measure(steps)
        whole = np.maximum(np.bincount(owner, steps.measure(wanted)), 1)
        usual = max(float(np.median(lengths)), 1)
        if (own := steps.by_station) is None:
            share = np.nan_to_num(reduce_steps(np.where(present, lengths, np.nan), index, count, "sum")[0]) / whole
            expected, slots = np.broadcast_to(whole / usual, share.shape), steps.start
        else:
            expected, slots = np.maximum(np.floor(whole / own + 0.05), 1), steps.moment // steps.length
            share = reduce_steps(np.where(present, 0.0, np.nan), index, count, "sum")[1] / expected
            whole = np.maximum(np.floor(whole / usual + 0.05), 1) * usual

        def share_of(chosen: Array) -> Array:
            columns = np.flatnonzero(chosen & (index >= 0))
            columns = columns[np.unique([index[columns], slots[columns]], axis=1, return_index=True)[1]]
            return np.minimum(np.bincount(index[columns], lengths[columns], count) / whole, 1)

        unlisted = (1 - share_of(index >= 0)) * np.broadcast_to(working, share.shape)
        share = np.where(share + unlisted > 1 - 1e-9, 1.0, share + unlisted)
        return cls(share, unlisted, np.maximum(share.max(axis=0), share_of(np.asarray(present.any(axis=0)))), expected)


@dataclass(frozen=True, eq=False)
class Records:
    """The stations' values on `steps`, each of which lies within one of the `periods` or, with `index` -1, in none."""

    data: Observations
    steps: Intervals
    periods: Periods
    index: Array
    #: (stations, periods), whether a time that no station lists counts as a zero.
    working: Array

    def coverage(self) -> Coverage:
        present, periods = np.isfinite(self.data.values), self.periods
        return Coverage.of(present, self.steps, self.index, periods.wanted, periods.owner, self.working)

    def judge(self, coverage: Coverage, how: str, complete: float | None, cut: bool) -> tuple[Array, Array, bool]:
        """The share of each period that each station counts as having, and whether that is enough. Also whether the
        data are a mere sample of their periods. Notes say what follows.

        cut: whether the user has cut the periods short, by selecting rows.
        """
        data, share, reach, noun = self.data, coverage.share, coverage.network, _NOUNS[how]
        least = USUAL_SHARE if complete is None else complete
        hint = ""
        if how in ("sum", "mean") and _may_omit_zeros(data.values, share < least):
            hint = " If the data list only wet days, give --missing-is-zero."
        if not reach.any():
            raise GeocovError(f"'{data.name}' has no value in these steps. Check --value and --select.")
        if is_sample := bool((cut or not complete) and reach.max() < USUAL_SHARE):
            # Scaling a few days up to a month would invent most of it.
            note(
                f"The data cover at most {reach.max():.0%} of {'their span' if len(reach) == 1 else 'any period'}, so "
                f"each {noun} is of the steps that the data have, not of the whole period.{hint}"
            )
            share, hint = share / np.where(reach > 0, reach, 1), ""
        kept, fault = share >= least - 1e-9, f"reported under {least:.0%} of the period"
        if complete is None and not is_sample and (share < 1).any():
            kept, fault = self._by_months(how, kept, fault)
        kept &= share > 0
        if not kept.any():
            raise GeocovError(
                f"No {noun} is left: in every period, each station {fault}. "
                f"Give --complete {np.floor(100 * share.max() + 1e-9) / 100:g} or less.{hint}"
            )
        if (short := (share > 0) & ~kept).any():
            empty = [self.periods.labels[one] for one in np.flatnonzero(short.any(0) & ~kept.any(0))[:4]]
            empty += [""] * int((short.any(0) & ~kept.any(0)).sum() - len(empty))
            note(
                f"Left out {int(short.sum()):,} of {counted(int((share > 0).sum()), noun)}, where a station {fault}: "
                f"{stations_named(data, short)}. "
                + (f"None is left in {listed(empty, 4)}. " if empty else "")
                + f"To ask only for a share of the period, give --complete.{hint}"
            )
        if (partial := kept & (share < 1)).any():
            note(
                f"{'Scaled up' if how == 'sum' else 'Took'} {counted(int(partial.sum()), noun)} from incomplete "
                f"records, which lack at most {1 - share[partial].min():.0%} of the period: "
                f"{stations_named(data, partial)}. "
                + "Each counts as an estimate, with an error. " * (how == "sum")
                + "Give --complete 1 to leave them out."
            )
        return share, kept, is_sample

    def _by_months(self, how: str, enough: Array, fault: str) -> tuple[Array, str]:
        """Whether each period has all its months, and what is wrong with the others. `enough` goes by the share."""
        periods, steps, kind = self.periods, self.steps, self.periods.kind
        if steps.length > LENGTHS["season"] or (kind is not None and kind.unit not in ("month", "season", "year")):
            return enough, fault
        if steps.length > LENGTHS["month"]:
            return (enough, fault) if kind is None else (self.coverage().share == 1, "lacks a season")
        day_start = kind.day_start if kind else 0
        parts, source = periods.wanted.cut(month_edges(periods.wanted, day_start))
        numbers = Period("month", day_start).number(parts.local_moments)
        (period, month), owner = np.unique([periods.owner[source], numbers], axis=1, return_inverse=True)
        owner = owner.ravel()
        index = np.where(self.index >= 0, np.append(owner, -1)[parts.holding(steps.moment)], -1)
        present = np.isfinite(self.data.values)
        share = Coverage.of(present, steps, index, parts, owner, self.working[:, period]).share
        days = np.bincount(owner, parts.lengths) / DAY
        if kind is None and (len(month) > 12 or days.min() < 27):
            # The WMO has no rule for a span of any length, but none can do without a part of the year.
            long, _ = reduce_steps(np.where(days < 27, np.nan, share), month % 12, 12, "max")
            return enough & ~(long == 0).any(axis=1, keepdims=True), f"{fault}, or nothing in some month of the year"
        if how == "mean" and steps.length >= DAY - HOUR:
            valid, limit = (1 - share) * days < _MISSING_DAYS - 0.5, f"{_MISSING_DAYS} days"
        else:
            valid, limit = share >= USUAL_SHARE - 1e-9, f"over {1 - USUAL_SHARE:.0%}"
        rows = np.flatnonzero((valid & (share < 1)).any(axis=1))
        covered = steps.take(index >= 0).merged() if self.working.any() else parts
        valid[rows] &= _longest_gaps(present[rows], steps, index, covered, parts, owner) < _GAP_DAYS * DAY - HOUR
        whole = reduce_steps(valid & (share > 0), period, len(periods), "min")[0] == 1
        lacks = "a month" if steps.unit == "month" else f"{limit} of a month, or {_GAP_DAYS} days in a row"
        return whole, f"lacks {lacks}"


def _longest_gaps(
    present: Array, steps: Intervals, index: Array, counting: Intervals, parts: Intervals, owner: Array
) -> Array:
    """In seconds, by station and group. Only the time within `counting` counts."""
    edges = np.c_[counting.start, counting.end].ravel()
    elapsed = np.r_[0, np.repeat(np.cumsum(counting.lengths), 2)][:-1]
    groups = parts.runs(owner)[0]
    order = np.lexsort((steps.start, index))[np.count_nonzero(index < 0) :]
    group = index[order]
    low, high = (np.interp(edge, edges, elapsed)[group] for edge in (groups.start, groups.end))
    start, end = (np.clip(np.interp(edge[order], edges, elapsed), low, high) for edge in (steps.start, steps.end))
    following = np.where(np.diff(group, append=-1) == 0, np.roll(start, -1), high)
    leading = np.where(np.diff(group, prepend=-1) == 0, 0, start - low)
    longest = np.zeros((len(present), len(groups)))
    for rows in slices(len(present), 2_000_000 // len(order)):
        checkpoint()
        reached = np.maximum.accumulate(np.where(present[rows][:, order], end, low), axis=1)
        longest[rows] = reduce_steps(np.maximum(following - reached, leading), group, len(groups), "max")[0]
    return np.nan_to_num(longest)


def scaling_errors(values: Array, index: Array, share: Array) -> Array:
    """The standard error of each total that was divided by its `share`.

    With n values at hand and m missing, its variance is s² m (1 + m / n) + b². s² is the variance of the station's
    values in the period, or their squared mean if that is larger. b is what the same scaling gets wrong of the
    network's mean, and is large if the gap was a storm.
    """
    count, present = share.shape[1], np.isfinite(values)
    mean, seen = reduce_steps(values, index, count, "mean")
    variance = np.maximum(reduce_steps(values**2, index, count, "mean")[0] - mean**2, mean**2)
    missing = seen * (1 / np.where(share > 0, share, 1) - 1)
    network = np.nansum(values, axis=0) / np.where(present.any(axis=0), present.sum(axis=0), np.nan)
    while_present = reduce_steps(np.where(present, network, np.nan), index, count, "mean")[0]
    while_absent = reduce_steps(np.where(present, np.nan, network), index, count, "mean")[0]
    bias = missing * np.nan_to_num(while_absent - while_present)
    return np.sqrt(np.nan_to_num(variance) * missing * (1 + missing / np.maximum(seen, 1)) + bias**2)


def _may_omit_zeros(values: Array, short: Array) -> bool:
    """Whether the stations with short records have positive values only."""
    rows = np.flatnonzero(short.any(axis=1))[:1000]
    return bool(len(rows) and np.mean((values[rows] <= 0).any(axis=1)) < 0.5)


def stations_named(data: Observations, cells: Array) -> str:
    rows = np.flatnonzero(cells.any(axis=1))
    return listed([data.label(row) for row in rows[:4]] + [""] * (len(rows) - 4), 4)
