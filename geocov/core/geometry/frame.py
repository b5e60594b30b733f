"""The metric frame: coordinates in which straight-line distance is distance on the ground."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyproj import CRS, Geod

from ..support.arrays import Array, spread_indices
from ..support.errors import GeocovError
from .crs import could_be_degrees, is_degrees, reproject, unit_size

_LARGEST_SCALE_ERROR = 0.005
#: Arc from the centre at which an azimuthal equidistant plane errs by that much, as arc^2 / 6.
_PLANE_RADIUS = np.sqrt(6 * _LARGEST_SCALE_ERROR)
#: Beyond this arc from the centre, "north" and "a plane" mean too little for anisotropy or a planar trend.
_CONTINENT_RADIUS = np.radians(40)
_WGS84 = CRS.from_epsg(4326)
_ELLIPSOID = Geod(ellps="WGS84")
KINDS = {
    "local": "plane coordinates in unknown units",
    "projected": "the projected CRS, in metres",
    "plane": "a local azimuthal equidistant plane, in metres",
    "continent": "3-D chords through the Earth, in metres",
    "globe": "3-D chords through the Earth, in metres",
}


@dataclass(frozen=True)
class Frame:
    """`centre` is in `crs` for the kinds "local" and "projected", and a WGS 84 longitude and latitude otherwise.

    The axes point east and north at the centre (along the grid, for a projected CRS), and up.
    """

    kind: str
    crs: CRS | None
    centre: tuple[float, float]

    @property
    def dimension(self) -> int:
        return 3 if self.kind in ("continent", "globe") else 2

    def to_metric(self, x: Array, y: Array, crs: CRS | None) -> Array:
        """(n, dimension) coordinates, NaN for a point that is nowhere on Earth."""
        if self.kind in ("local", "projected"):
            offsets = np.column_stack(reproject(x, y, crs, self.crs)) - self.centre
            return offsets if self.crs is None else offsets * unit_size(self.crs)
        longitude, latitude = reproject(x, y, crs, _WGS84)
        latitude = np.where(np.abs(latitude) <= 90 + 1e-9, np.clip(latitude, -90, 90), np.nan)
        if self.kind == "plane":
            origin = np.full(len(x), self.centre[0]), np.full(len(x), self.centre[1])
            azimuth, _, distance = _ELLIPSOID.inv(*origin, longitude, latitude)
            return np.column_stack([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]) * distance[:, None]
        return (_geocentric(longitude, latitude) - _geocentric(*np.transpose([self.centre]))) @ self._axes.T

    def area_factor(self, x: Array, y: Array, crs: CRS | None, step: float) -> Array:
        """The ground area of one square unit of `crs` at each point, measured over a small `step` in those units."""
        here = self.to_metric(x, y, crs)
        east, north = self.to_metric(x + step, y, crs) - here, self.to_metric(x, y + step, crs) - here
        return np.sqrt(np.maximum((east**2).sum(1) * (north**2).sum(1) - (east * north).sum(1) ** 2, 0)) / step**2

    @cached_property
    def _axes(self) -> Array:
        up = _directions(*np.transpose([self.centre]))[0]
        east = np.array([-np.sin(np.radians(self.centre[0])), np.cos(np.radians(self.centre[0])), 0])
        return np.array([east, np.cross(up, east), up])

    def describe(self) -> str:
        return KINDS[self.kind]


def choose_frame(x: Array, y: Array, crs: CRS | None) -> Frame:
    """The simplest frame whose distances are right to within 0.5 % over these points, or else chords."""
    middle = (float(x.min() + x.max()) / 2, float(y.min() + y.max()) / 2)
    if crs is None:
        return Frame("local", None, middle)
    if is_degrees(crs) and np.isclose(unit_size(crs), np.pi / 180) and not could_be_degrees(x, y).all():
        raise GeocovError(
            f"The CRS '{crs.name}' is in degrees, but x reaches {np.abs(x).max():,.6g} and y {np.abs(y).max():,.6g}. "
            "Give the real CRS with --crs, or swap --x and --y."
        )
    probes = np.r_[spread_indices(len(x), 2000), x.argmin(), x.argmax(), y.argmin(), y.argmax()]
    longitude, latitude = reproject(x[probes], y[probes], crs, _WGS84)
    if np.isnan(longitude).any():
        raise GeocovError(f"Some coordinates lie outside the CRS '{crs.name}'. Give the right one with --crs.")
    if not is_degrees(crs) and _scale_error(x[probes], y[probes], crs) < _LARGEST_SCALE_ERROR:
        return Frame("projected", crs, middle)
    directions = _directions(longitude, latitude)
    axis = directions.min(axis=0) + directions.max(axis=0)
    centre = (
        float(np.degrees(np.arctan2(axis[1], axis[0]))),
        float(np.degrees(np.arctan2(axis[2], np.hypot(*axis[:2])))),
    )
    radius = np.arccos(np.clip(directions @ _directions(*np.transpose([centre]))[0], -1, 1)).max()
    return Frame(
        "plane" if radius < _PLANE_RADIUS else "continent" if radius < _CONTINENT_RADIUS else "globe", crs, centre
    )


def _scale_error(x: Array, y: Array, crs: CRS) -> float:
    """Measured against geodesics, because a projection's own scale factors ignore Web Mercator's false sphere."""
    step, start = 100 / unit_size(crs), reproject(x, y, crs, _WGS84)
    errors = []
    for angle in np.radians([0, 45, 90, 135]):
        end = reproject(x + step * np.cos(angle), y + step * np.sin(angle), crs, _WGS84)
        errors.append(np.abs(_ELLIPSOID.inv(*start, *end)[2] / 100 - 1).max())
    return float(np.max(errors))


def _directions(longitude: Array, latitude: Array) -> Array:
    longitude, latitude = np.radians(longitude), np.radians(latitude)
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


def _geocentric(longitude: Array, latitude: Array) -> Array:
    normal = _directions(longitude, latitude)
    return normal * [1, 1, 1 - _ELLIPSOID.es] * (_ELLIPSOID.a / np.sqrt(1 - _ELLIPSOID.es * normal[:, 2:] ** 2))
