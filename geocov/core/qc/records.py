"""Stations whose whole record does not fit: too high or low, unlike their neighbours, or dated a step apart."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from ..support.arrays import Array
from ..support.linear_algebra import row_squares
from .departures import LEAST_SHARE, STEPS_FOR_EFFECT, Departures
from .robust import PER_MEDIAN, medians, row_effects

#: A record must be this long before its ups and downs are compared with others'.
_STEPS_FOR_PATTERN = 20
_LEAST_WET_STEPS = 10
#: Totals of rain are never known better than this share, however alike the neighbours' are.
_TOTAL_NOISE = 0.1
#: Gauges that are read at the same odd hour come in groups, which only a wider circle outvotes.
_WIDE_CIRCLE = 24
_MOST_TRACED = 200
#: A real climate swings at most this many times as much as its neighbours', follows theirs with this correlation, and
#: lies within this many of the network's standard deviations of it.
_REAL_SWING, _REAL_CORRELATION, _REAL_OFFSET = 1.4, 0.3, 8.0


def levels(z: Array, departures: Departures, zero_inflated: bool) -> tuple[Array, Array]:
    """Each station's static level, NaN if its record is short, and the standard error of that.

    The level is its median offset or, for showers, the log of its share of the rain.
    """
    count = (~np.isnan(z + departures.expected)).sum(axis=1)
    if not zero_inflated:
        noise = medians(departures.spread, 1) / np.sqrt(np.maximum(count, 1))
        return np.where(count >= STEPS_FOR_EFFECT, row_effects(z), np.nan), noise
    amounts, seen = np.maximum(np.nan_to_num(z), 0) ** 2, ~np.isnan(z)
    wet = np.minimum(count, (amounts > 0).sum(axis=1))
    # Each total lacks its largest value, so that one downpour or typo does not condemn a gauge.
    own = np.where(wet >= _LEAST_WET_STEPS, amounts.sum(axis=1) - amounts.max(axis=1), np.nan)
    usual = seen @ (amounts.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(own / usual).clip(-30), np.hypot(_TOTAL_NOISE, 1 / np.sqrt(wet))


def roughness(z: Array, departures: Departures, points: Array, zero_inflated: bool) -> Array:
    """How many times the usual size each station's errors are; zero where a neighbour's are larger, and the cause."""
    # However well the others agree, errors that are slight beside the weather's own swings condemn no sensor.
    swings = medians(np.abs(departures.expected - medians(departures.expected, 1)[:, None]), 1)[:, None]
    sizes = np.abs(z - departures.expected) / np.maximum(departures.usual, LEAST_SHARE * swings)
    if zero_inflated:
        sizes = np.where(np.maximum(z, departures.expected) > departures.usual, sizes, np.nan)
    enough = (~np.isnan(sizes)).sum(axis=1) >= _STEPS_FOR_PATTERN
    if enough.sum() < 5:
        return np.zeros(len(z))
    sizes = np.where(enough, PER_MEDIAN * medians(sizes, 1), np.nan)
    around = sizes[_nearest(points, 6)]
    ratio = sizes / np.fmax(medians(around, 1), max(np.nanmedian(sizes), 0.7))
    return np.where(sizes > 0.7 * np.fmax.reduce(around, axis=1), ratio, 0)


def could_be_real(z: Array, departures: Departures, offsets: Array) -> Array:
    """Whether each record could be a coast's or a summit's: offset, and damped or weakly tied to its neighbours.

    A wrong unit widens the swings or moves them out of all range, and a broken sensor does not follow the weather.
    """
    own, expected, whole = z + 0 * departures.expected, departures.expected + 0 * z, z.reshape(1, -1)
    swing, usual, spread = (
        PER_MEDIAN * medians(np.abs(one - medians(one, 1)[:, None]), 1) for one in (own, expected, whole)
    )
    follows = (_correlation(own, expected)[0] > _REAL_CORRELATION) | (medians(departures.extra_error, 1) > 0)
    return follows & (swing < _REAL_SWING * usual) & (np.abs(offsets) < _REAL_OFFSET * spread)


def likeness_elsewhere(z: Array, departures: Departures, points: Array) -> Array:
    """The evidence that a station goes up and down with some distant one, far more closely than with its neighbours."""
    evidence, near = np.zeros(len(z)), _nearest(points, min(_WIDE_CIRCLE, len(z) // 3))
    common = medians(z, 0)
    anomalies = z - common
    local, count = _correlation(anomalies, departures.expected - common)
    count = np.minimum(count, (np.abs(anomalies) > 0).sum(axis=1))
    long = np.flatnonzero(count >= _STEPS_FOR_PATTERN)
    standard = _centred(_tamed(anomalies), ~np.isnan(anomalies))
    standard /= np.sqrt(row_squares(standard))[:, None] + 1e-100
    traced = long[np.argsort(local[long])[:_MOST_TRACED]]
    # Steps that only one of two stations has count as disagreement, which errs on the safe side.
    for row, likeness in zip(traced, np.clip(standard[traced] @ standard.T, -0.999, 0.999), strict=True):
        here = max(local[row], likeness[near[row]].max(initial=0))
        likeness[row] = 0
        # One twin could be a second summit or shore. A place has several stations.
        there = np.sort(likeness)[-3]
        if there > 0.5 and here < there / 2:
            evidence[row] = (np.arctanh(there) - np.arctanh(here)) * np.sqrt(count[row] / 2)
    return evidence


def shifts(z: Array, departures: Departures, points: Array, zero_inflated: bool) -> list[Array]:
    """For stations dated a step late, then for those dated a step early: two rows of evidence.

    The first is that they lean that way at all, and is zero unless that step fits them better than their own.
    The second is that it fits better.
    """
    seen = ~np.isnan(z)
    circle = _nearest(points, _WIDE_CIRCLE)
    members = csr_matrix((np.ones(circle.size), circle.ravel(), np.arange(len(z) + 1) * circle.shape[1]), (len(z),) * 2)
    centred = np.nan_to_num(z - (0 if zero_inflated else medians(z, 1)[:, None]))
    with np.errstate(invalid="ignore"):
        wide = (members @ centred) / (members @ seen.astype(float))
    (near, count), (far, _) = (_lagged(z, others, zero_inflated) for others in (departures.expected, wide))
    weight = np.sqrt(count / 2) * (count >= _STEPS_FOR_PATTERN)
    results = []
    for way in (1, -1):
        fits = (near[way] > near[0]) | (far[way] > far[0] + np.where(near[way] > 0.7 * near[0], 0, 0.3))
        if not zero_inflated:
            # The sun reaches a valley late, and that is no fault of its clock.
            fits = near[way] > np.maximum(near[0] + 0.3, 0.6)
        lean = np.maximum(near[way] - near[-way], far[way] - far[-way])
        results.append(
            weight * np.array([lean * (fits & (np.maximum(near[way], far[way]) > 0.3)), near[way] - near[0]])
        )
    return results


def _lagged(own: Array, others: Array, zero_inflated: bool) -> tuple[Array, Array]:
    """Fisher's z of the correlation with the others' same, previous and next step; and how many steps count."""
    if not zero_inflated:
        # Seasons and daily cycles make any two nearby steps alike, but not their changes.
        own, others = np.diff(own, axis=1), np.diff(others, axis=1)
    tamed, others = _tamed(own), _tamed(others)
    same, count = _pearson(tamed, others)
    previous, following = _pearson(tamed[:, 1:], others[:, :-1])[0], _pearson(tamed[:, :-1], others[:, 1:])[0]
    return np.arctanh([same, previous, following]), np.minimum(count, 2 * (np.abs(own) > 0).sum(axis=1))


def _nearest(points: Array, count: int) -> Array:
    return cKDTree(points).query(points, min(count + 1, len(points)))[1][:, 1:]


def _correlation(first: Array, second: Array) -> tuple[Array, Array]:
    """Row by row, with the number of pairs."""
    return _pearson(_tamed(first + 0 * second), _tamed(second + 0 * first))


def _pearson(first: Array, second: Array) -> tuple[Array, Array]:
    both = ~np.isnan(first + second)
    first, second = _centred(first, both), _centred(second, both)
    products = np.einsum("ij,ij->i", first, second) / (np.sqrt(row_squares(first) * row_squares(second)) + 1e-100)
    return np.clip(products, -0.999, 0.999), both.sum(axis=1)


def _tamed(table: Array) -> Array:
    """Rows about their medians, with wild values clipped."""
    table = table - medians(table, 1)[:, None]
    limit = 6 * np.nan_to_num(medians(np.where(table != 0, np.abs(table), np.nan), 1))[:, None]
    return np.minimum(np.maximum(table, -limit, out=table), limit, out=table)


def _centred(table: Array, used: Array) -> Array:
    """Rows with mean zero; zero where not `used`."""
    table = np.where(used, table, 0)
    table -= table.sum(axis=1, keepdims=True) / np.maximum(used.sum(axis=1, keepdims=True), 1)
    table *= used
    return table
