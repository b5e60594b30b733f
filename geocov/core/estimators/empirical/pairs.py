"""Walk through the pairs of a sample in cache-sized blocks, never holding them all."""

from collections.abc import Iterator

import numpy as np

from ...support import feedback
from ...support.arrays import Array, slices
from .sample import Sample

_GROUP_SIZE = 256


def pair_tiles(sample: Sample, max_distance: float) -> Iterator[tuple[Array, Array, Array]]:
    """Yield (rows, columns, their distance matrix), skipping tiles that lie wholly beyond `max_distance`.

    Entries that would repeat a pair, or pair a place with itself, are infinite.
    """
    if sample.points is None:
        groups = [np.arange(part.start, part.stop) for part in slices(len(sample), _GROUP_SIZE)]
        low = high = np.zeros((len(groups), 1))
    else:
        groups = _compact_groups(sample.points, np.arange(len(sample)))
        low = np.array([sample.points[group].min(axis=0) for group in groups], dtype=float)
        high = np.array([sample.points[group].max(axis=0) for group in groups], dtype=float)
    for first, rows in enumerate(groups):
        gaps = np.maximum(np.maximum(low[first:] - high[first], low[first] - high[first:]), 0)
        for second in first + np.flatnonzero(np.linalg.norm(gaps, axis=1) <= max_distance * (1 + 1e-12)):
            feedback.checkpoint()
            distances = np.asarray(sample.distances(rows, groups[second]), dtype=float)
            if first == second:
                distances[np.tri(len(rows), dtype=bool)] = np.inf
            yield rows, groups[second], distances


def _compact_groups(points: Array, members: Array) -> list[Array]:
    """Halve along the longest side until the groups are small, so that most far pairs are skipped unseen."""
    if len(members) <= _GROUP_SIZE:
        return [members]
    own = points[members]
    half = len(members) // 2
    order = members[np.argpartition(own[:, np.ptp(own, axis=0).argmax()], half)]
    return _compact_groups(points, order[:half]) + _compact_groups(points, order[half:])
