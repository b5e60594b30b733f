"""Which single values are suspect, and against which the evidence is overwhelming."""

import numpy as np

from ..data.variable import slightly_negative
from ..support.arrays import Array
from .departures import Departures
from .findings import LARGEST_SCORE, Suspect
from .scale import Scale
from .tables import Tables

#: Scores, in standard errors, from which a value is suspect and from which it leaves the map.
SUSPECT, OVERWHELMING = 5.0, 7.0
#: A shower can hit or miss one gauge, so its errors have far longer tails.
_SHOWER_TAILS = 2.0
#: What is left of a score when a near neighbour goes most of the same way.
_SUPPORTED = 0.4
#: A downpour can leave this many millimetres more in one gauge than in the next.
_DOWNPOUR = 300.0
#: In an unknown unit, it is the larger of these times the least amount recorded, and the usual one.
_DOWNPOUR_IN_LEAST, _DOWNPOUR_IN_USUAL = 3000.0, 200.0
#: Skewed quantities have real hot spots, so a high value needs this many times the evidence to be dropped.
_HOT_SPOT = 1.5


def scores(z: Array, departures: Departures, zero_inflated: bool = False) -> tuple[Array, Array]:
    """Signed evidence against each value, zero where there is none; and the same allowing for `extra_error`."""
    departure = (z - departures.expected) * np.interp(departures.support, [0.4, 0.7], [1, _SUPPORTED])
    departure = departure / (_SHOWER_TAILS if zero_inflated else 1)
    full, lenient = departure / departures.spread, departure / np.hypot(departures.spread, departures.extra_error)
    return np.nan_to_num(full).clip(-LARGEST_SCORE, LARGEST_SCORE), np.nan_to_num(lenient)


def outliers(tables: Tables, departures: Departures) -> list[Suspect]:
    values, expected = tables.values, tables.scale.inverse(departures.expected)
    score, lenient = scores(tables.z, departures, tables.scale.zero_inflated)
    skewed = tables.scale.power < 1 and not tables.scale.amount
    dropped = (lenient < -OVERWHELMING) | (lenient > OVERWHELMING * (_HOT_SPOT if skewed else 1))
    if tables.scale.amount:
        dropped &= (score < 0) | _beyond_any_downpour(values, expected, score, tables.scale)
    suspects = []
    for row, step in np.argwhere(np.abs(score) > SUSPECT).tolist():
        observed, usual, evidence = (float(table[row, step]) for table in (values, expected, score))
        suspects.append(Suspect(row, step, step, observed, usual, evidence, "outlier", bool(dropped[row, step])))
    return suspects


def _beyond_any_downpour(values: Array, expected: Array, score: Array, scale: Scale) -> Array:
    # The record itself shows what its climate can do.
    ordinary = values[(score < SUSPECT / 2) & (values > 0)]
    least, usual, largest = np.quantile(ordinary, [0, 0.5, 1]) if len(ordinary) else (0, 0, 0)
    if scale.zero_inflated:
        unknown = max(_DOWNPOUR_IN_LEAST * least, _DOWNPOUR_IN_USUAL * usual)
        downpour = max(_DOWNPOUR * scale.millimetre, 30 * usual) if scale.millimetre else unknown
        return (values - expected > downpour) & (values > 2 * largest)
    if scale.millimetre:
        return (values - expected > _DOWNPOUR * scale.millimetre) & (values > 3 * expected)
    # Nothing tells yearly totals from a wet day, so only a slipped decimal point counts, or what no storm can do.
    return (np.abs(values - 10 * expected) < 4 * expected) | (values > 50 * np.maximum(expected, usual))


def grossly_negative(tables: Tables) -> Array:
    values = tables.values
    if not tables.scale.amount or not (values < 0).any():
        return np.zeros(values.shape, dtype=bool)
    return values < -slightly_negative(values[~np.isnan(values)])
