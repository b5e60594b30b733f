"""What the numbers along a file's axes mean: their units, the numbering of longitudes, and whether two sets agree."""

import math
import re

import numpy as np
from pyproj import CRS

from ..support.arrays import Array, spread_indices
from ..support.errors import GeocovError
from ..support.narrowing import required
from .crs import is_degrees, reproject, unit_size, wrap_longitude
from .grid import Grid

_EARTH_RADIUS = 6_371_000.0
_US_FOOT = 1200 / 3937
_LENGTHS = {
    r"m|met(er|re|ro)s?|(meters?|metres?) ?(east|north)(ing)?": 1.0,
    r"kms?|kilomet(er|re|ro)s?": 1000.0,
    r"cm|centimet(er|re)s?": 0.01,
    r"mm|millimet(er|re)s?": 0.001,
    r"(international |intl )?(ft|foot|feet)": 0.3048,
    r"(us )?survey (ft|foot|feet)|us ?(ft|foot|feet)|(ft|foot|feet) ?us": _US_FOOT,
    r"yd|yards?": 0.9144,
    r"mi|miles?": 1609.344,
    r"nmi|nautical miles?": 1852.0,
}
_ANGLES = {
    r"rad|radians?( (east|north|e|n))?": 180 / math.pi,
    r"(micro|u|µ)rad(ians?)?": 180e-6 / math.pi,
    r"(milli|m)rad(ians?)?": 180e-3 / math.pi,
    r"arc ?min(utes?)?": 1 / 60,
    r"arc ?sec(onds?)?": 1 / 3600,
    r"micro ?deg.*": 1e-6,
    r"milli ?deg.*": 1e-3,
    r"gon|gradians?": 0.9,
    r"(\w+ |arc)?deg.*|.*[°º].*|grados?.*|graus?.*|gradi?|dd|[en]|east|north|l(at|on)\w*|wgs ?84": 1.0,
}
_UNSTATED = r"|1|none|null|nan|n/?a|unknown|unitless|dimensionless|no ?units?|index|pixels?|cells?|grid ?\w*|counts?"
_FACTOR = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)[ *]*(\D.*)")


def metres_per_unit(units: object) -> float | None:
    """The length of a unit such as "km", "US_survey_foot" or "1000 m". None if it is no length."""
    return _size(units, _LENGTHS)


def degrees_per_unit(units: object) -> float | None:
    """The size of a unit such as "degrees_east" or "radian". None if it is no angle."""
    return _size(units, _ANGLES)


def states_unit(units: object) -> bool:
    return not re.fullmatch(_UNSTATED, _plain(units))


def axis_scale(units: object, crs: CRS | None, what: str) -> float:
    """What to multiply coordinates in `units` by to have them in `crs`. A unit that does not fit is refused.

    `what` names the axis in that message. Angles on a geostationary grid are the satellite's scan angles.
    """
    if crs is None or not states_unit(units):
        return 1.0
    metres, degrees = metres_per_unit(units), degrees_per_unit(units)
    if is_degrees(crs):
        scale = degrees and math.radians(degrees) / unit_size(crs)
    elif degrees and (height := satellite_height(crs)):
        scale = math.radians(degrees) * height / unit_size(crs)
    else:
        scale = metres and metres / unit_size(crs)
    if not scale:
        raise GeocovError(
            f"{what} is in '{units}', which is not a known unit of {'angle' if is_degrees(crs) else 'length'}, as the "
            f"CRS '{crs.name}' needs. Correct its units attribute, or give the CRS of its numbers with --crs."
        )
    # "feet" on a grid in US survey feet means those.
    return 1.0 if math.isclose(scale, 1, rel_tol=1e-5) else scale


def satellite_height(crs: CRS) -> float | None:
    """In metres, for a geostationary projection."""
    operation = (crs.source_crs if crs.is_bound and crs.source_crs else crs).coordinate_operation
    heights = [one for one in (operation.params if operation else []) if one.name.lower() == "satellite height"]
    return float(heights[0].value) * heights[0].unit_conversion_factor if heights else None


def continuous_longitudes(longitudes: Array) -> Array:
    """A grid's columns, in their order, renumbered so that sorting them gives an unbroken run from west to east."""
    ordered = np.sort(longitudes)
    span = ordered[-1] - ordered[0]
    if len(ordered) > 1 and span < 360:
        gaps = np.diff(ordered)
        if gaps.max() > 1.5 * (360 - span) or (span > 180 and gaps.max() > 180):
            west = ordered[np.argmax(gaps) + 1]
            longitudes = np.where(longitudes < west, longitudes + 360, longitudes)
    if np.abs(longitudes).max() > 360 and np.ptp(longitudes) < 350:
        west = longitudes.min()
        longitudes = longitudes - 360 * round(float(west - wrap_longitude(west, -90.0 if west > 180 else 0.0)) / 360)
    return longitudes


def misplacement(grid: Grid, longitude: Array, latitude: Array) -> tuple[float, float]:
    """How far the grid's cells typically lie from their stated (rows, columns) positions, and their diagonal. Metres.

    A file rarely says on which datum its longitudes are, so the better of the grid's own and WGS 84 counts.
    """
    crs = required(grid.crs)
    rows, columns = (spread_indices(size, 20) for size in grid.shape)
    stated = longitude[np.ix_(rows, columns)], latitude[np.ix_(rows, columns)]
    x, y = np.meshgrid(grid.x[columns], grid.y[rows])
    width, height = (np.ptp(axis) / max(len(axis) - 1, 1) for axis in (grid.x, grid.y))
    found = []
    for datum in (crs.geodetic_crs, CRS.from_epsg(4326)):
        centre = reproject(x, y, crs, datum)
        distance = _distance(centre, stated)[np.abs(stated[1]) <= 90]
        diagonal = _distance(centre, reproject(x + width, y + height, crs, datum))
        found.append((_quantile(distance, 0.9, math.inf if distance.size else 0), _quantile(diagonal, 0.5, 0)))
    return min(found)


def _quantile(numbers: Array, share: float, otherwise: float) -> float:
    finite = numbers[np.isfinite(numbers)]
    return float(np.quantile(finite, share)) if finite.size else otherwise


def _distance(first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
    (x1, y1), (x2, y2) = np.radians(first), np.radians(second)
    haversine = np.sin((y2 - y1) / 2) ** 2 + np.cos(y1) * np.cos(y2) * np.sin((x2 - x1) / 2) ** 2
    return 2 * _EARTH_RADIUS * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))


def _plain(units: object) -> str:
    return re.sub(r"(?<!\de)-|[\s_()\[\]]+", " ", str(units).lower()).strip()


def _size(units: object, sizes: dict[str, float]) -> float | None:
    text, factor = _plain(units), 1.0
    if match := _FACTOR.fullmatch(text):
        factor, text = float(match[1]), match[2]
    return next((factor * size for pattern, size in sizes.items() if re.fullmatch(pattern, text)), None) or None
