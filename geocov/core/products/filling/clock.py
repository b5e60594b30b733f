"""Where the steps of a record lie in time, in the year and in the day."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...data.calendars import DAY, HOUR, Moments, month_start
from ...data.observations import Observations
from ...data.steps import Steps
from ...support.arrays import Array
from ...support.feedback import counted, listed, note


@dataclass(frozen=True, eq=False)
class Clock:
    """ticks: each step's time, in whole usual steps; None where steps have no order.
    cycles: groups of (steps, terms) waves. day: the ticks in a day, or 0 unless that is several.
    """

    ticks: Array | None
    cycles: tuple[Array, ...] = ()
    day: float = 0.0

    @classmethod
    def of(cls, steps: Steps) -> "Clock":
        if steps.kind == "number":
            return cls(_ticks(np.array(steps.labels, dtype=float))[0])
        moments = steps.moments() if steps.kind == "datetime" else None
        if moments is None:
            return cls(None)
        ticks, step = _ticks(moments.seconds)
        year = month_start(np.array(4800), moments.calendar) / 400
        seasons = [_waves(moments.seconds / year, order) for order in (1, 2, 3) if 2.5 * order * step < year]
        hours = [_waves(moments.seconds / DAY, order) for order in (1, 2, 3, 4) if 1.9 * order * step < DAY]
        if not hours:
            return cls(ticks, tuple(seasons))
        # The daily cycle itself changes through the year.
        both = (np.hstack(hours[:2])[:, :, None] * seasons[0][:, None, :]).reshape(len(ticks), -1)
        return cls(ticks, (*seasons, *hours, both), DAY / step)


def _ticks(times: Array) -> tuple[Array, float]:
    gaps = np.diff(np.unique(times))
    step = float(np.quantile(gaps, 0.25, method="lower")) if len(gaps) else 1.0
    order = np.argsort(times, kind="stable")
    ticks = np.zeros(len(times), dtype=np.int64)
    # Rounding each interval, rather than each time, keeps months of unequal length one tick apart.
    ticks[order[1:]] = np.cumsum(np.maximum(np.rint(np.diff(times[order]) / step), 1))
    return ticks, step


def _waves(turns: Array, order: int) -> Array:
    return np.column_stack([np.cos(2 * np.pi * order * turns), np.sin(2 * np.pi * order * turns)])


def with_missing_steps(data: Observations) -> Observations:
    """A regular record with an empty column for each step that no station reported.

    Months and hours that the record never covers, such as the winters of a summer record, are not missing.
    """
    steps = data.steps
    found = None if steps is None or len(steps.labels) < 3 else _regular(steps)
    if steps is None or found is None:
        return data
    whole, own = _with_labels(steps, *found)
    labels = whole.labels
    added = np.setdiff1d(np.arange(len(labels)), own)
    if not added.size:
        return data
    note(f"Added {counted(len(added), 'step')} that no station reported: {listed([labels[one] for one in added])}.")

    def widened(table: Array) -> Array:
        result = np.full((len(table), len(labels)), np.nan)
        result[:, own] = table
        return result

    tables = {name: getattr(data, name) for name in ("values", "errors", "counts", "scatter")}
    wider: dict[str, Any] = {name: widened(table) for name, table in tables.items() if table is not None}
    if data.censoring is not None:
        wider["censoring"] = np.nan_to_num(widened(data.censoring))
    return replace(
        data,
        steps=whole,
        covariates={name: one if one.ndim == 1 else widened(one) for name, one in data.covariates.items()},
        **wider,
    )


def _with_labels(steps: Steps, labels: list[str], own: Array) -> tuple[Steps, Array]:
    """The whole sequence, with bounds if `steps` have them, and the positions of `steps` in it.

    An added step lies about its label as a usual one does. One that another's bounds cover is not missing.
    """
    whole = replace(steps, labels=tuple(labels), bounds=())
    stamps = Moments.read(labels, steps.calendar) if steps.kind == "datetime" and steps.bounds else None
    edges = Moments.read([edge for pair in steps.bounds for edge in pair], steps.calendar)
    if stamps is None or edges is None:
        return whole, own
    known = edges.seconds.reshape(-1, 2)
    usual = np.argsort(known[:, 1] - known[:, 0], kind="stable")[(len(known) - 1) // 2]
    if stamps.spacing() in ("month", "year"):
        # An edge keeps its distance from the nearest start of a month, since months differ in length.
        months = Moments(known[usual] + 14 * DAY, steps.calendar).months
        later = months + (stamps.months - stamps.months[own[usual]])[:, None]
        seconds = month_start(later, steps.calendar) + known[usual] - month_start(months, steps.calendar)
    else:
        seconds = known[usual] + (stamps.seconds - stamps.seconds[own[usual]])[:, None]
    texts = Moments(seconds.ravel(), steps.calendar).labels(clock="T" in steps.bounds[usual][0])
    bounds = dict(enumerate(zip(texts[::2], texts[1::2], strict=True)))
    bounds.update(zip(own.tolist(), steps.bounds, strict=True))
    started, ended = (np.searchsorted(np.sort(edge), seconds.mean(axis=1), "right") for edge in known.T)
    kept = np.union1d(np.flatnonzero(started == ended), own)
    return replace(whole, bounds=tuple(bounds.values())).take(kept), np.searchsorted(kept, own)


def _regular(steps: Steps) -> tuple[list[str], Array] | None:
    """The labels of the whole sequence, and the positions of `steps` in it. None if there is no such sequence."""
    moments = Moments.read(steps.labels, steps.calendar) if steps.kind == "datetime" else None
    monthly = moments is not None and moments.spacing() in ("month", "year")
    if moments is not None:
        numbers = moments.months if monthly else moments.seconds
    elif steps.kind == "number" and all(label.isdecimal() for label in steps.labels):
        numbers = np.array(steps.labels, dtype=np.int64)
    else:
        return None
    gaps = np.diff(np.sort(numbers))
    step = int(np.gcd.reduce(gaps))
    if np.mean(gaps == step) < 0.5 or not 0 < np.ptp(numbers) < 10 * step * len(numbers):
        return None
    whole = np.arange(numbers.min(), numbers.max() + 1, step)
    if moments is None:
        labels, covered = [str(number) for number in whole], np.ones(len(whole), dtype=bool)
    else:
        every = Moments(_like(moments, whole) if monthly else whole, steps.calendar)
        labels = every.labels(clock="T" in steps.labels[0])
        covered = np.isin(every.months % 12, moments.months % 12)
        covered &= np.isin(every.seconds % DAY // HOUR, moments.seconds % DAY // HOUR)
    if covered.sum() > 2 * len(numbers):
        return None
    own = np.searchsorted(whole[covered], numbers)
    labels = [label for label, kept in zip(labels, covered, strict=True) if kept]
    for position, label in zip(own, steps.labels, strict=True):
        labels[position] = label
    return labels, own


def _like(moments: Moments, months: Array) -> Array:
    """Seconds of a stamp in each of these months, as far into it as the record's own stamps are."""
    if moments.days.min() >= 28:
        return month_start(months + 1, moments.calendar) - DAY + moments.seconds[0] % DAY
    return month_start(months, moments.calendar) + moments.seconds[0] - month_start(moments.months[0], moments.calendar)
