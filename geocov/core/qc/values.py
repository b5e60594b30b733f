"""Which single values are suspect. Among very many, a quick look picks the candidates."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..data.variable import slightly_negative
from ..support.arrays import Array, slices, spread_indices
from ..support.feedback import checkpoint
from .departures import LEAST_SHARE, Departures
from .findings import LARGEST_SCORE, Suspect
from .robust import PER_MEDIAN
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
_TILE = 32
_CANDIDATE = 4.5
_BATCH = 2000
_PATCH = 10
#: Ordinary patches that show how large errors usually are.
_CONTROLS = 200
#: Batches go from the oddest candidates down, until one yields less than this share of suspects.
_WORTHWHILE = 0.2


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


def outliers_among_candidates(tables: Tables, is_raster: bool) -> list[Suspect]:
    z, suspects = tables.z, []
    low, high = _usual_range(z, tables.scale.zero_inflated) if is_raster else (0.0, 0.0)
    for step, column in enumerate(z.T):
        checkpoint()
        rows = np.flatnonzero(~np.isnan(column))
        if is_raster:
            oddness = np.maximum(low - column[rows], column[rows] - high)
        else:
            oddness = _oddness(column[rows], tables.points[rows, :2]) - _CANDIDATE
        candidates = np.flatnonzero(oddness > 0)
        if len(candidates) and len(rows) > _PATCH:
            suspects += _confirm(tables, step, rows, rows[candidates[np.argsort(-oddness[candidates])]])
    return suspects


def _usual_range(z: Array, zero_inflated: bool) -> tuple[float, float]:
    """A raster is a finished product, so its sharp details are real. Only cells far outside its range are not."""
    sample = z.ravel()[np.random.default_rng(0).integers(z.size, size=100_000)] if z.size > 100_000 else z.ravel()
    sample = sample[sample > (0 if zero_inflated else -np.inf)]
    low, high = np.quantile(sample, [0.01, 0.99]) if len(sample) else (0.0, 0.0)
    return 2 * low - high if not zero_inflated else -np.inf, 2 * high - low


def _oddness(z: Array, points: Array) -> Array:
    """Robust z-scores within tiles of neighbouring points, which are cut from strips."""
    if len(z) < _TILE:
        return np.full(len(z), np.inf)
    width, height = np.ptp(points, axis=0) + 1e-30
    strips = int(np.clip(np.sqrt(len(z) / _TILE * width / height), 1, len(z) / _TILE))
    order = np.concatenate(
        [strip[np.argsort(points[strip, 1])] for strip in np.array_split(np.argsort(points[:, 0]), strips)]
    )
    tiles = np.r_[order[: len(z) // _TILE * _TILE], order[-_TILE:]].reshape(-1, _TILE)
    sizes = np.abs(z[tiles] - np.median(z[tiles], axis=1, keepdims=True))
    spread = np.median(sizes, axis=1, keepdims=True)
    sample = z[spread_indices(len(z), 10_000)]
    least = max(np.median(spread), LEAST_SHARE * np.median(np.abs(sample - np.median(sample))), 1e-100)
    oddness = np.empty(len(z))
    oddness[tiles] = sizes / (PER_MEDIAN * np.maximum(spread, least))
    return oddness


def _confirm(tables: Tables, step: int, rows: Array, candidates: Array) -> list[Suspect]:
    tree, suspects = cKDTree(tables.points[rows], balanced_tree=False, compact_nodes=False), []
    controls = np.random.default_rng(0).choice(rows, _CONTROLS)
    for batch in (candidates[block] for block in slices(len(candidates), _BATCH)):
        patches = rows[np.unique(tree.query(tables.points[np.r_[batch, controls]], _PATCH)[1])]
        part, wanted = tables.take(patches, np.array([step])), np.isin(patches, batch)
        found = [suspect for suspect in outliers(part, part.departures()) if wanted[suspect.row]]
        suspects += [replace(suspect, row=int(patches[suspect.row]), first=step, last=step) for suspect in found]
        if len(found) < _WORTHWHILE * len(batch):
            break
    return suspects
