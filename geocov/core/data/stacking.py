"""From the rows of a long or wide table to a matrix of stations by steps."""

from dataclasses import replace

import numpy as np

from ..support.arrays import Array, code_count, first_rows, ranks
from ..support.errors import GeocovError
from ..support.feedback import checkpoint, counted, note
from .calendars import DAY
from .intervals import LONGEST_DAY
from .observations import Observations
from .steps import DAYS, Steps

MOST_VALUES = 250_000_000


def stack(rows: Observations, steps: Steps, index: Array) -> Observations:
    """Gather the rows of each station. `index` gives the step of each value, or -1 for a day that does not exist.

    Repeats of a step get rows of their own, which cleaning merges with a note.
    """
    station = numbered(rows.x, rows.y)
    if rows.labels is not None:
        named = numbered(station, text_codes(rows.labels))
        # Ids that count rows rather than stations would leave one value in each row of the matrix.
        if named.max() <= 2 * station.max() + 1:
            station = named
    visit = numbered(station, index[:, 0])
    if visit.max() + 1 < len(rows):
        order, repeat = np.argsort(visit, kind="stable"), np.empty(len(rows), dtype=int)
        repeat[order] = np.arange(len(rows)) - np.searchsorted(visit[order], visit[order])
        station = numbered(station, repeat)
    first = first_rows(station)
    if len(first) * len(steps.labels) > MOST_VALUES:
        raise GeocovError(
            f"{len(first):,} places at {len(steps.labels):,} times exceed the limit of {MOST_VALUES:,} values. "
            "Round the times, or keep fewer rows."
        )
    dated = index >= 0
    cells = np.broadcast_to(station[:, None], index.shape)[dated], index[dated]

    def spread(table: Array, empty: float = np.nan) -> Array:
        matrix = np.full((len(first), len(steps.labels)), empty)
        matrix[cells] = np.broadcast_to(table.reshape(len(rows), -1), index.shape)[dated]
        return matrix

    if lost := int(np.isfinite(rows.values[~dated]).sum()):
        note(f"Dropped {counted(lost, 'value')} on days that do not exist, such as 30 February.")
    values = spread(rows.values)
    covariates = {name: settled(spread(column), name) for name, column in rows.covariates.items() if name != DAYS}
    if DAYS in rows.covariates and _covers_gaps(days := spread(rows.covariates[DAYS]), values, steps):
        covariates[DAYS] = days
    return replace(
        rows.take(first),
        values=values,
        steps=steps,
        covariates=covariates,
        errors=None if rows.errors is None else spread(rows.errors),
        failed=None if rows.failed is None else spread(rows.failed, False),
        censoring=None if rows.censoring is None else spread(rows.censoring, 0),
    )


def _covers_gaps(days: Array, values: Array, steps: Steps) -> bool:
    """Whether the values said to cover several steps follow gaps of that length. A count of wet days does not."""
    if steps.kind != "datetime" or steps.stamps is None or len(steps.labels) < 2:
        return False
    if steps.period == "day":
        return True
    row, column = np.nonzero(np.isfinite(values))
    follows = np.diff(row) == 0
    elapsed, stated = np.diff(steps.stamps[column])[follows], days[row, column][1:][follows] * DAY
    shortest = np.diff(steps.stamps).min()
    long = (stated > 1.5 * shortest) & (shortest <= LONGEST_DAY)
    return bool(long.any() and np.mean(np.abs(stated - elapsed)[long] <= 0.1 * stated[long]) >= 0.6)


def numbered(first: Array, second: Array) -> Array:
    """A number for each distinct pair, in order of appearance."""
    second = ranks(second)
    pairs = ranks(ranks(first) * code_count(second) + second)
    checkpoint()
    return ranks(first_rows(pairs))[pairs]


def text_codes(texts: Array) -> Array:
    """A number for each distinct text, in order of appearance."""
    starts = np.r_[True, texts[1:] != texts[:-1]][: len(texts)]
    codes: dict[object, int] = {}
    heads = [codes.setdefault(text, len(codes)) for text in texts[starts].tolist()]
    return np.array(heads, dtype=int)[np.cumsum(starts) - 1]


def settled(matrix: Array, name: str) -> Array:
    """A covariate by station and step if it changes with the step, and otherwise one value for each station."""
    low, high = np.fmin.reduce(matrix, axis=1), np.fmax.reduce(matrix, axis=1)
    varying, known = high > low, ~np.isnan(matrix)
    if not varying.any():
        return low
    mean = np.nansum(matrix, axis=1) / np.maximum(known.sum(axis=1), 1)
    # A revised or rounded height changes by little, or at few stations and once or twice. Weather does neither.
    slight = np.nanmax(high - low) <= 0.01 * (np.nanmax(high) - np.nanmin(low))
    changes = [np.count_nonzero(np.diff(row[has])) for row, has in zip(matrix[varying], known[varying], strict=True)]
    repeating = known.sum(axis=1) > 1
    seldom = max(changes) <= 2 and 4 * sum(changes) <= known.sum() - known.any(axis=1).sum()
    # A shower that passes over a few gauges changes seldom too, but then the others share one value.
    if not slight and not (seldom and 2 * len(np.unique(low[repeating])) > repeating.sum()):
        return matrix
    note(f"'{name}' changes over time at {counted(int(varying.sum()), 'station')}, where its mean was used.")
    return np.where(varying, mean, low)
