"""Rasters and very many points: a quick look picks candidates, and only their surroundings are kriged."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..support.arrays import Array, slices, spread_indices
from ..support.feedback import checkpoint
from .departures import LEAST_SHARE
from .findings import Suspect
from .robust import PER_MEDIAN
from .tables import Tables
from .values import outliers

_TILE = 32
_CANDIDATE = 4.5
_BATCH = 2000
_PATCH = 10
#: Ordinary patches that show how large errors usually are.
_CONTROLS = 200
#: Batches go from the oddest candidates down, until one yields less than this share of suspects.
_WORTHWHILE = 0.2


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
