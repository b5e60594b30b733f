"""Which stations are wrong over many steps, stuck sensors among them, and which of them leave the map."""

from functools import partial

import numpy as np

from ..support.arrays import Array
from ..support.parallel import at_once
from . import records
from .departures import STEPS_FOR_EFFECT, Departures, depart
from .findings import LARGEST_SCORE, Suspect
from .tables import Tables
from .values import OVERWHELMING, SUSPECT, scores

_SHORTEST = 5
#: How many usual errors the expected value must vary by, as a standard deviation, during a run.
_VARIATION = 0.8
#: A step counts against a dry gauge only if gauges so placed are dry less often than this.
_RARELY = 0.15
#: No single step is stronger evidence than this chance, because one shower can fill several steps.
_LEAST_CHANCE = 0.04
_LEAST_SCORE = 7.0
#: Stations are far fewer than values, so chance explains less of an offset.
_OFFSET = 4.0
#: With no covariate to explain it, an offset may well be a real climate, such as a summit's.
_UNEXPLAINED_OFFSET = 10.0
#: Errors this many times the usual size make a station suspect, and drop it.
_ERRATIC, _USELESS = 4.0, 5.0
_SHIFTED, _WHOLLY_SHIFTED = 4.0, 7.0


def stuck_runs(z: Array, departures: Departures) -> list[tuple[int, int, int, float]]:
    """Row, first step, last step and score of each run of equal values that the neighbours contradict."""
    rows, steps = np.nonzero(~np.isnan(departures.expected))
    if not len(rows):
        return []
    values, expected = z[rows, steps], departures.expected[rows, steps]
    starts = np.flatnonzero(np.r_[True, (np.diff(values) != 0) | (np.diff(rows) != 0)])
    lengths = np.diff(np.r_[starts, len(rows)])

    def mean(column: Array) -> Array:
        return np.add.reduceat(column, starts) / lengths

    deviation = np.abs(expected - np.repeat(mean(expected), lengths))
    variation = 1.25 * mean(deviation) / mean(departures.usual[rows, steps])
    # Length counts for more than its square root, because exact repeats are unlikely in themselves.
    score = np.where(variation > _VARIATION, variation * (lengths - 1) ** 0.75, 0)
    for bound in _bounds(values, rows):
        surprise = lengths * mean(_surprise(values == bound, np.abs(expected - bound)))
        score = np.where(values[starts] == bound, np.sqrt(2 * surprise), score)
    return [
        (int(rows[start]), int(steps[start]), int(steps[start + lengths[run] - 1]), float(score[run]))
        for run in np.flatnonzero((lengths >= _SHORTEST) & (score > _LEAST_SCORE))
        for start in [starts[run]]
    ]


def _bounds(values: Array, rows: Array) -> list[float]:
    """Values at which many sound stations rest: no rain, no snow, saturated air."""
    ends = set(np.quantile(values, [0.01, 0.99], method="nearest"))
    stations = np.count_nonzero(np.bincount(rows))
    return [end for end in ends if np.count_nonzero(np.bincount(rows[values == end])) >= max(3, 0.2 * stations)]


def _surprise(at_bound: Array, distance: Array) -> Array:
    """Minus the log of how often the network's values are at the bound when expected this far from it."""
    if at_bound.all():
        return np.zeros(len(distance))
    kind = np.searchsorted(np.quantile(distance[~at_bound], [0.1, 0.25, 0.5, 0.75]), distance)
    chance = (np.bincount(kind, at_bound) / np.maximum(np.bincount(kind), 1))[kind]
    return np.where(chance < _RARELY, -np.log(np.maximum(chance, _LEAST_CHANCE)), 0)


def bad_stations(tables: Tables, departures: Departures) -> list[Suspect]:
    """A station is named for the first reason that applies to it, since the later ones follow from the earlier."""
    if tables.values.shape[1] < STEPS_FOR_EFFECT or np.isnan(departures.expected).all():
        return []
    scale, points, z, found = tables.scale, tables.points, tables.z.copy(), []
    for row, first, last, score in stuck_runs(z, departures):
        found.append(_suspect(tables, row, departures.expected[row, : last + 1], first, score, "stuck", True))
        z[row, first : last + 1] = np.nan
    (late, early), rough, elsewhere, (offset, lenient, mending) = at_once(
        partial(records.shifts, z, departures, points, scale.zero_inflated),
        partial(records.roughness, z, departures, points, scale.zero_inflated),
        partial(records.likeness_elsewhere, z, departures, points),
        partial(_offsets, tables, z, departures),
    )
    too_far = OVERWHELMING if tables.covariates or scale.zero_inflated else _UNEXPLAINED_OFFSET
    faulty = np.ones(len(z), dtype=bool) if scale.zero_inflated else ~records.could_be_real(z, departures, mending)
    checks = [
        ("late", late[0], late[0] > _SHIFTED, late[1] > _WHOLLY_SHIFTED),
        ("early", early[0], early[0] > _SHIFTED, early[1] > _WHOLLY_SHIFTED),
        ("misplaced", elsewhere, elsewhere > SUSPECT, elsewhere > SUSPECT),
        ("offset", offset, np.abs(offset) > _OFFSET, ((np.abs(lenient) > too_far) | (rough > _USELESS)) & faulty),
        ("erratic", rough, rough > _ERRATIC, (rough > _USELESS) & faulty),
    ]
    named = np.zeros(len(z), dtype=bool)
    for reason, evidence, flagged, dropped in checks:
        for row in np.flatnonzero(flagged & ~named).tolist():
            # The departures take a static offset for granted, so what they expect includes it.
            is_level = reason == "offset" and not scale.zero_inflated
            expected = z[row] + mending[row] if is_level else departures.expected[row] + 0 * z[row]
            found.append(_suspect(tables, row, expected, 0, evidence[row], reason, dropped[row]))
        named |= flagged
    return found


def _suspect(
    tables: Tables, row: int, expected: Array, start: int, score: float, reason: str, dropped: bool
) -> Suspect:
    """A station, over the steps from `start` on in which something is `expected` of it."""
    steps = start + np.flatnonzero(~np.isnan(expected[start:]))
    observed, usual = float(tables.values[row, steps].mean()), float(tables.scale.inverse(expected[steps]).mean())
    score = float(np.clip(score, -LARGEST_SCORE, LARGEST_SCORE))
    return Suspect(row, int(steps[0]), int(steps[-1]), observed, usual, score, reason, bool(dropped))


def _offsets(tables: Tables, z: Array, departures: Departures) -> tuple[Array, Array, Array]:
    """The scores of the stations' static levels, as `scores` gives them, and the change that would mend each."""
    levels, noise = records.levels(z, departures, tables.scale.zero_inflated)
    rows = np.flatnonzero(~np.isnan(levels))
    covariates = [table[rows].mean(axis=1, keepdims=True) for table in tables.covariates]
    own = depart(levels[rows, None], tables.points[rows], covariates, noise[rows, None], zero_inflated=False)
    result = np.zeros((3, len(z)))
    result[:, rows] = np.hstack([*scores(levels[rows, None], own), own.expected - levels[rows, None]]).T
    if tables.scale.zero_inflated:
        # A short record may cover a season that was dry in that district alone, which its neighbours then share.
        total, others = (np.nansum(np.maximum(table, 0) ** 2, axis=1) for table in (z, departures.expected + 0 * z))
        result[:2] *= (total > 2 * others) | (others > 2 * total)
    return result[0], result[1], result[2]
