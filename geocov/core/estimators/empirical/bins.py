"""Which pairs belong to which lag: bins of distance, and the search cone around a direction."""

import math
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array
from ...support.errors import GeocovError
from .options import MOST_LAGS, LagOptions

DEFAULT_LAGS = 15
# Lattice pairs often lie exactly on an edge, and rounding must not scatter them to both sides of it.
_SLACK = 1 + 1e-9


@dataclass(frozen=True)
class Cone:
    """Separations within `tolerance` degrees of an azimuth or its opposite, and within `bandwidth` of its axis."""

    azimuth: float
    tolerance: float
    bandwidth: float | None

    def along(self, east: Array, north: Array) -> Array:
        angle = math.radians(self.azimuth % 180)
        return east * math.sin(angle) + north * math.cos(angle)

    def contains(self, east: Array, north: Array, distances: Array) -> Array:
        across = np.abs(self.along(-north, east))
        reach = np.minimum(distances, np.finfo(float).max / 2) * (math.sin(math.radians(self.tolerance)) + 1e-9)
        return across <= (reach if self.bandwidth is None else np.minimum(reach, self.bandwidth * _SLACK))


class Bins:
    """Lag k holds the distances in (lower[k], upper[k]]. A lag that starts at zero also holds coincident places."""

    def __init__(self, lower: Array, upper: Array, cone: Cone | None = None) -> None:
        self.lower, self.upper, self.cone = lower, upper, cone
        self.reach = float(upper[-1]) * _SLACK
        self._touching = np.array_equal(lower[1:], upper[:-1])
        self._even = self._touching and lower[0] == 0 and np.allclose(upper - lower, upper[0], rtol=1e-10, atol=0)

    @classmethod
    def between(cls, edges: Array, cone: Cone | None = None) -> "Bins":
        return cls(edges[:-1], edges[1:], cone)

    def __len__(self) -> int:
        return len(self.upper)

    def index(self, distances: Array) -> Array:
        """The lag of each distance, or len(self) if it has none."""
        if self._even:
            scaled = distances * (len(self) / self.reach)
            return np.minimum(scaled, len(self), out=scaled).astype(np.intp)
        index = np.searchsorted(self.upper * _SLACK, distances)
        if self.lower[0] > 0 or not self._touching:
            floors = np.append(np.where(self.lower > 0, self.lower * _SLACK, -1), -1)
            index[distances <= floors[index]] = len(self)
        return index


def search_cone(options: LagOptions) -> Cone | None:
    return None if options.direction is None else Cone(options.direction, options.tolerance, options.bandwidth)


def krajewski_duffy_bins(options: LagOptions, nearest: float) -> Bins:
    """Evenly spaced rings as wide as the mean distance to the `nearest` neighbour, the first centred on it.

    Krajewski and Duffy (1988, Computers & Geosciences), scheme 1. The rings touch, unless a count and a largest
    lag together spread them out.
    """
    count = options.lags if isinstance(options.lags, int) else None
    if options.max_lag is None:
        last = count = count or DEFAULT_LAGS
        steps = np.linspace(1, last, count)
    else:
        room = options.max_lag * _SLACK / nearest
        if room < (count or 1):
            raise GeocovError(
                f"Krajewski-Duffy rings are {nearest:.4g} wide here, so only {int(room)} fit within max_lag. "
                "Raise max_lag or ask for fewer lags."
            )
        if count is None and room > MOST_LAGS:
            raise GeocovError(f"{int(room):,} Krajewski-Duffy rings fit within max_lag. Lower it, or give lags.")
        steps = np.arange(1.0, int(room) + 1) if count is None else np.linspace(1, options.max_lag / nearest, count)
    return Bins((steps - 0.5) * nearest, (steps + 0.5) * nearest, search_cone(options))
