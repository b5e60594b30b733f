"""Attributes as JSON values on the way in, and as NetCDF values on the way out."""

import json
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

# How the source was stored or laid out, or what its values were; none of it holds for a result.
_STORAGE = {
    *("scale_factor", "add_offset", "scales", "offsets", "missing_value", "nodata", "nodatavals", "fill_value"),
    *("valid_min", "valid_max", "valid_range", "actual_range", "unpacked_valid_range"),
    *("coordinates", "grid_mapping", "bounds", "climatology", "cell_measures", "ancillary_variables", "grid_type"),
    *("crs", "crs_wkt", "esri_pe_string", "transform", "res", "is_tiled", "descriptions", "AREA_OR_POINT"),
}
_STORAGE_PREFIXES = ("_", "STATISTICS_", "TIFFTAG_", "NETCDF_", "geocov_")


def describing(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes that say what a variable is, as JSON values."""
    kept = {
        str(name): _plain(value)
        for name, value in attributes.items()
        if name not in _STORAGE and not str(name).startswith(_STORAGE_PREFIXES)
    }
    # rioxarray lists these band by band.
    for name in ("units", "long_name"):
        if isinstance(kept.get(name), list):
            kept[name] = kept[name][0] if len(set(map(str, kept[name]))) == 1 else None
    return {name: value for name, value in kept.items() if value is not None}


def storable(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes as text, numbers and lists of numbers, which is all that NetCDF and GDAL hold."""
    stored: dict[str, Any] = {}
    for name, value in attributes.items():
        items = list(value) if isinstance(value, list | tuple) or np.ndim(value) == 1 else [value]
        numeric = bool(items) and all(isinstance(item, Real) and not isinstance(item, bool) for item in items)
        if value is not None:
            plain = value if numeric else _plain(value)
            stored[legal_name(name)] = (
                plain if numeric or isinstance(plain, str) else json.dumps(plain, ensure_ascii=False)
            )
    return stored


def legal_name(name: Any) -> str:
    """Names such as "Date/Time" or "% cover" are not allowed in NetCDF."""
    text = str(name).strip().replace("/", "_")
    return text if text[:1].isalnum() or text[:1] == "_" else f"_{text}"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, int | str) else str(value)
