"""Recognise a raster or a regular series that arrived as a list of places."""

import numpy as np

from ...support.arrays import Array
from .gridded import Gridded
from .sample import Sample

# Whole-number coordinates put any places on a lattice, but leave nearly all of it empty.
_LEAST_FILLED = 0.1
# In steps: coordinates written to a text file are rounded.
_TOLERANCE = 0.02


def as_grid(sample: Sample) -> Gridded | None:
    """The sample's values on the lattice that its places form along the axes, if they form one."""
    if sample.points is None or sample.points.shape[1] > 2:
        return None
    across = _steps(sample.points[:, 0])
    down = _steps(-sample.points[:, 1] if sample.points.shape[1] == 2 else np.zeros(len(sample)))
    if across is None or down is None:
        return None
    (columns, width), (rows, height) = across, down
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    if shape[0] * shape[1] * _LEAST_FILLED > len(sample) or len(np.unique(rows * shape[1] + columns)) < len(sample):
        return None
    values = np.full((*shape, sample.values.shape[1]), np.nan)
    values[rows, columns] = sample.values
    return Gridded(values, width, height)


def _steps(coordinates: Array) -> tuple[Array, float] | None:
    """How many steps each coordinate lies from the lowest, and the length of a step."""
    shifted = coordinates - coordinates.min()
    gaps = np.diff(np.unique(shifted))
    if not len(gaps):
        return np.zeros(len(shifted), dtype=np.int64), 1.0
    gaps = gaps[gaps > 1e-6 * gaps.max()]
    step = float(shifted.max() / np.rint(gaps / gaps[gaps < 1.5 * gaps.min()].mean()).sum())
    counts = np.rint(shifted / step)
    return (counts.astype(np.int64), step) if np.abs(shifted / step - counts).max() <= _TOLERANCE else None
