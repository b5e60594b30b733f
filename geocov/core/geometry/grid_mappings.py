"""A CRS from and to the attributes of a CF grid mapping, where pyproj alone gets them wrong."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from ..support.narrowing import required
from .crs import unit_size

_SYNONYMS = (
    ("longitude_of_central_meridian", "longitude_of_projection_origin"),
    ("straight_vertical_longitude_from_pole", "longitude_of_projection_origin"),
    ("scale_factor_at_central_meridian", "scale_factor_at_projection_origin"),
)
_ORIGIN = {
    "Latitude of natural origin": "latitude_of_projection_origin",
    "Longitude of natural origin": "longitude_of_projection_origin",
    "Scale factor at natural origin": "scale_factor_at_projection_origin",
    "False easting": "false_easting",
    "False northing": "false_northing",
}
_ELLIPSOID = ("semi_major_axis", "semi_minor_axis", "inverse_flattening", "reference_ellipsoid_name")
_DATUM = ("prime_meridian_name", "horizontal_datum_name", "geographic_crs_name")


def crs_from_cf(mapping: Mapping[str, Any], metres: float = 1) -> CRS | None:
    """`metres` is the unit of the coordinates, in which CF gives false easting and northing. None if it is no CRS."""
    try:
        return CRS.from_cf(dict(mapping) if {"crs_wkt", "spatial_ref"} & set(mapping) else _completed(mapping, metres))
    except (CRSError, KeyError, ValueError, TypeError):
        return None


def cf_from_crs(crs: CRS) -> dict[str, Any]:
    """`crs_wkt` is always exact. Of the projections that CF does not name, only that is given."""
    attributes: dict[str, Any] = {"crs_wkt": crs.to_wkt()}
    crs = crs.source_crs if crs.is_bound and crs.source_crs else crs
    crs = _in_cf_units(crs) if crs.is_projected else crs
    with warnings.catch_warnings():
        # pyproj warns or fails when the parameters differ from those that CF names.
        warnings.simplefilter("ignore", UserWarning)
        try:
            named = {name: value for name, value in crs.to_cf().items() if value is not None}
        except KeyError:
            return attributes
    method = crs.coordinate_operation.method_name if crs.is_projected and crs.coordinate_operation else ""
    if method in ("Popular Visualisation Pseudo Mercator", "Oblique Stereographic"):
        own = {_ORIGIN[one.name]: one.value for one in required(crs.coordinate_operation).params if one.name in _ORIGIN}
        # CF's stereographic is within metres of the oblique one over a country.
        named = required(crs.geodetic_crs).to_cf() | own | {"grid_mapping_name": "stereographic"}
        if "Mercator" in method:
            dropped = (*_ELLIPSOID, *_DATUM, "latitude_of_projection_origin")
            sphere = {
                "grid_mapping_name": "mercator",
                "standard_parallel": 0.0,
                "earth_radius": named["semi_major_axis"],
            }
            named = {name: value for name, value in named.items() if name not in dropped} | sphere
    kind = named.get("grid_mapping_name")
    if kind == "lambert_conformal_conic":
        named.setdefault("latitude_of_projection_origin", named["standard_parallel"])
    elif kind == "polar_stereographic":
        named.setdefault("latitude_of_projection_origin", math.copysign(90, named.get("standard_parallel", 1)))
    elif kind == "oblique_mercator":
        named["azimuth"] = named["azimuth_of_central_line"]
    if crs.prime_meridian is not None and "longitude_of_prime_meridian" in named:
        named["longitude_of_prime_meridian"] = math.degrees(
            crs.prime_meridian.longitude * float(crs.prime_meridian.unit_conversion_factor)
        )
    return named | attributes


def _completed(mapping: Mapping[str, Any], metres: float) -> dict[str, Any]:
    """pyproj takes any parameter that it does not find for zero, and any length for metres."""
    given = dict(mapping)
    for name, other in (*_SYNONYMS, *(pair[::-1] for pair in _SYNONYMS)):
        if other in mapping:
            given.setdefault(name, mapping[other])
    given |= {name: float(given[name]) * metres for name in ("false_easting", "false_northing") if name in given}
    if float(given.get("earth_radius", np.inf)) < 10_000:
        given["earth_radius"] = 1000 * float(given["earth_radius"])
    if "conic" in str(given.get("grid_mapping_name")) and "standard_parallel" in given:
        text = given["standard_parallel"]
        parallels = np.array(text.replace(",", " ").split() if isinstance(text, str) else text, dtype=float).ravel()
        if parallels.size == 1:
            # Given one parallel, it ignores Lambert's origin, and takes the equator for Albers' other parallel.
            given.setdefault("latitude_of_projection_origin", parallels[0])
        given["standard_parallel"] = np.resize(parallels, 2).tolist()
    return given


def _in_cf_units(crs: CRS) -> CRS:
    """The same projection with its angles in degrees, and its eastings and northings in the unit of its axes."""
    definition = crs.to_json_dict()
    if "conversion" not in definition or crs.coordinate_operation is None:
        return crs
    for parameter, own in zip(
        definition["conversion"].get("parameters", []), crs.coordinate_operation.params, strict=False
    ):
        if own.unit_category == "angular" and not math.isclose(own.unit_conversion_factor, math.radians(1)):
            parameter |= {"value": math.degrees(float(own.value) * own.unit_conversion_factor), "unit": "degree"}
        elif own.unit_category == "linear" and any(word in own.name.lower() for word in ("easting", "northing")):
            unit = definition["coordinate_system"]["axis"][0]["unit"]
            parameter |= {"value": float(own.value) * (own.unit_conversion_factor / unit_size(crs)), "unit": unit}
    return CRS.from_json_dict(definition)
