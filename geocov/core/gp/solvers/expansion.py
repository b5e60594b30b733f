"""The covariances between a large map's cells and all the stations, through a few dozen features in each box of cells.

Across a box, the covariance with a far station is a smooth function of position, so polynomials carry all the far
stations at once. The features are those polynomials and the covariances with the near stations.
"""

import threading
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import solve_triangular

from ...support.arrays import Array
from ...support.linear_algebra import row_squares, whitened_panels
from .envelope import Envelope

#: A box is halved while more stations than this lie within half a side of it, and it has cells enough.
_MOST_NEAR, _FEWEST_CELLS = 30, 300


_DEGREE, _NODES_ACROSS = 9, 13
#: What a far station's misfit may do to the mean, in kriging standard deviations, if its value is an ordinary one.
_MISFIT = 3e-4
#: What all the far stations' misfits may do to it, with the values as they are.
_TOTAL_MISFIT = 0.01
#: The length of the coordinates that a step's variance leaves out, in standard deviations: at the nodes and anywhere.
#: By the Cauchy-Schwarz inequality, its standard deviation errs by at most half of that.
_LEFT_OUT_AT_NODES, _LEFT_OUT = 0.01, 0.018
_CACHE_BYTES = 50e6
_POWERS = np.nonzero(np.add.outer(range(_DEGREE + 1), range(_DEGREE + 1)) <= _DEGREE)


class Box(NamedTuple):
    x: float
    y: float
    half_width: float
    half_height: float

    def scaled(self, points: Array) -> Array:
        """(2, n) coordinates that run from -1 to 1 across the box."""
        return np.array([(points[:, 0] - self.x) / self.half_width, (points[:, 1] - self.y) / self.half_height])

    def holds(self, points: Array, enlarged: float = 1.0) -> Array:
        return np.abs(self.scaled(points)).max(axis=0) <= enlarged

    def halves(self) -> tuple[int, "Box", "Box"]:
        """The axis of the cut, and the boxes below and above it."""
        x, y, width, height = self
        if width >= height:
            return 0, Box(x - width / 2, y, width / 2, height), Box(x + width / 2, y, width / 2, height)
        return 1, Box(x, y - height / 2, width, height / 2), Box(x, y + height / 2, width, height / 2)


class Boxes:
    """A tree over the first two coordinates. In three dimensions, places lie on the Earth, which gives the third."""

    def __init__(self, stations: Array, area: float) -> None:
        self._stations, self._area = stations, area
        low, high = stations[:, :2].min(axis=0), stations[:, :2].max(axis=0)
        self._extent = float((high - low).max()) or 1.0
        x, y = ((low + high) / 2).tolist()
        self._root = Box(x, y, 4.02 * self._extent, 4.02 * self._extent)
        self._is_split: dict[Box, bool] = {}
        self._quadric: Array | None = None
        if stations.shape[1] == 3:
            x, y, z = stations.T / self._extent
            self._quadric = np.linalg.lstsq(np.column_stack([_quadratics(x, y), z * z]), z, rcond=None)[0]

    def lifted(self, plane: Array) -> Array:
        """The places with these first two coordinates, on the side of the Earth that faces up. NaN beyond its rim."""
        if self._quadric is None:
            return plane
        level = _quadratics(*plane.T / self._extent) @ self._quadric[:-1]
        with np.errstate(invalid="ignore"):
            return np.column_stack([plane, self._extent * 2 * level / (1 + np.sqrt(1 - 4 * self._quadric[-1] * level))])

    def divide(self, targets: Array) -> tuple[list[tuple[Box, Array]], Array]:
        """Each box with the indices of its targets, and the targets that lie in none."""
        inside = self._root.holds(targets)
        if self._quadric is not None:
            inside &= np.abs(self.lifted(targets[:, :2])[:, 2] - targets[:, 2]) < 1e-8 * self._extent
        found, pending = [], [(self._root, np.flatnonzero(inside))]
        while pending:
            box, rows = pending.pop()
            if len(rows) and self._splits(box):
                axis, first, second = box.halves()
                below = targets[rows, axis] < box[axis]
                pending += [(first, rows[below]), (second, rows[~below])]
            elif len(rows):
                found.append((box, rows))
        return found, np.flatnonzero(~inside)

    def _splits(self, box: Box) -> bool:
        if box not in self._is_split:
            has_cells = 4 * box.half_width * box.half_height >= 2 * _FEWEST_CELLS * self._area
            self._is_split[box] = has_cells and box.holds(self._stations, 2).sum() > _MOST_NEAR
        return self._is_split[box]


def _quadratics(x: Array, y: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y])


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
