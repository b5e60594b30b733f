"""The covariances between a box's cells and all the stations, through a few dozen features of each cell.

Across a box, the covariance with a far station is a smooth function of position, so polynomials carry all the far
stations at once. The features are those polynomials and the covariances with the near stations.
"""

import threading
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import solve_triangular

from ...support.arrays import Array
from ...support.linear_algebra import row_squares, whitened_panels
from .boxes import Box, Boxes
from .envelope import Envelope

_DEGREE, _NODES_ACROSS = 9, 13
#: What a far station's misfit may do to the mean, in kriging standard deviations, if its value is an ordinary one.
_MISFIT = 1e-4
#: What all the far stations' misfits may do to it, with the values as they are.
_TOTAL_MISFIT = 0.01
#: What the directions that a step's variance leaves out may do to its standard deviation, at the nodes and anywhere.
_LEFT_OUT_AT_NODES, _LEFT_OUT = 0.005, 0.009
_CACHE_BYTES = 30e6
_POWERS = np.nonzero(np.add.outer(range(_DEGREE + 1), range(_DEGREE + 1)) <= _DEGREE)


@dataclass(frozen=True, eq=False)
class Expansion:
    envelope: Envelope
    box: Box
    near: Array
    #: (polynomials, n): the far stations' coefficients.
    far: Array
    #: The largest error in each station's covariance.
    misfit: Array
    #: Turns features into orthonormal coordinates of the envelope's whitened covariances, the largest first.
    rotation: Array
    #: (rank, n): the covariances that the first few coordinates stand for.
    directions: Array
    #: The least variance for which the misfit is small enough.
    floor: float

    def features(self, targets: Array) -> Array:
        """(features, targets)"""
        near = self.envelope.table.between(self.envelope.points[self.near], targets)
        return np.concatenate([near, _polynomials(self.box.scaled(targets))])

    def reduce(self, weights: Array) -> Array:
        """Rows of weights on the stations' covariances, as weights on the features."""
        return np.concatenate([weights[:, self.near], weights @ self.far.T], axis=1)

    def misses(self, duals: Array) -> Array:
        """For which rows of dual weights the mean needs the exact covariances: values far wilder than the model."""
        return np.flatnonzero(np.abs(duals) @ self.misfit > _TOTAL_MISFIT * np.sqrt(self.floor))

    def coordinates(self, features: Array) -> tuple[Array, Array, Array]:
        """The first few coordinates, the envelope's variance, and whether the two are accurate enough."""
        coordinates, rank = self.rotation @ features, len(self.directions)
        left_out = row_squares(coordinates[rank:].T)
        variance = self.envelope.table.variance - row_squares(coordinates[:rank].T) - left_out
        return coordinates[:rank], variance, (variance >= self.floor) & (left_out <= _LEFT_OUT**2 * variance)


class Expansions:
    """The boxes of one map, each expanded when it is first needed."""

    def __init__(self, envelope: Envelope, area: float) -> None:
        self.envelope, self.area, self.boxes = envelope, area, Boxes(envelope.points, area)
        self._kept: dict[Box, Expansion | None] = {}
        self._bytes, self._lock = 0, threading.Lock()

    def of(self, box: Box) -> Expansion | None:
        """None where too many stations are near for an expansion to pay."""
        if box in self._kept:
            return self._kept[box]
        made = self._expand(box)
        with self._lock:
            self._bytes += 0 if made is None else made.far.nbytes + made.directions.nbytes + made.rotation.nbytes
            if made is None or self._bytes < _CACHE_BYTES:
                self._kept[box] = made
        return made

    def _expand(self, box: Box) -> Expansion | None:
        envelope, (unit, polynomials, fit) = self.envelope, _nodes()
        table, stations = envelope.table, envelope.points
        nodes = self.boxes.lifted(unit.T * box[2:] + box[:2])
        if np.isnan(nodes).any():
            return None
        # A cusp or a narrow peak at a station can fall between the nodes, so the stations are probed too.
        probes = np.concatenate([nodes, stations[box.holds(stations)]])
        covariances = table.between(probes, stations)
        white = self._whitened(covariances)
        variances = table.variance - row_squares(white)
        floor = max(variances.min(), 1e-3 * np.median(variances), 1e-9 * table.variance) / 2

        far = fit @ covariances[: len(nodes)]
        misfit = np.abs(polynomials.T @ far - covariances[: len(nodes)]).max(axis=0)
        near = np.flatnonzero((misfit**2 * envelope.precisions > _MISFIT**2 * floor) | box.holds(stations, 1.2))
        if len(near) + len(far) > 0.8 * len(stations):
            return None
        far[:, near], misfit[near] = 0, 0

        basis, root = np.linalg.qr(np.column_stack([envelope.whitening[:, near], self._whitened(far).T]))
        relative = white @ basis / np.sqrt(np.maximum(variances, floor))[:, None]
        axes = np.linalg.eigh(relative.T @ relative)[1][:, ::-1]
        tails = np.cumsum((relative @ axes)[:, ::-1] ** 2, axis=1).max(axis=0)
        rank = max(int((tails > _LEFT_OUT_AT_NODES**2).sum()), 1)
        directions = solve_triangular(envelope.whitening, basis @ axes[:, :rank], lower=True, check_finite=False)
        return Expansion(envelope, box, near, far, misfit, axes.T @ root, np.ascontiguousarray(directions.T), floor)

    def _whitened(self, rows: Array) -> Array:
        return np.column_stack(list(whitened_panels(rows, self.envelope.whitening)))


def _polynomials(scaled: Array) -> Array:
    first, second = np.moveaxis(chebvander(scaled, _DEGREE), 2, 1)
    return first[_POWERS[0]] * second[_POWERS[1]]


@cache
def _nodes() -> tuple[Array, Array, Array]:
    """Chebyshev's extreme points on a square, the polynomials there, and the matrix that fits them."""
    along = np.cos(np.pi * np.arange(_NODES_ACROSS) / (_NODES_ACROSS - 1))
    unit = np.array(np.meshgrid(along, along)).reshape(2, -1)
    polynomials = _polynomials(unit)
    return unit, polynomials, np.linalg.pinv(polynomials.T)
