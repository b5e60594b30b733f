"""A table of zones as CF's time series: the orthogonal multidimensional form of its appendix H.2."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from ...core.data.steps import Steps
from ...core.geometry.earth import is_on_earth
from ..rasters.steps import time_values, time_variables
from .tables import SERIES

_EQUAL_AREA = "EPSG:6933"
_BAND_COLUMNS = {
    "band_low": {"long_name": "lower edge of the band", "units": "m"},
    "band_high": {"long_name": "upper edge of the band", "units": "m"},
    "band_elevation": {"long_name": "mean height of the band", "units": "m"},
    "area_km2": {"long_name": "area", "units": "km2"},
}


def describe_series(
    table: gpd.GeoDataFrame,
    names: Sequence[str],
    steps: tuple[Steps, Steps] | None,
    variables: Mapping[str, tuple[Sequence[str], Mapping[str, Any]]],
) -> str:
    """For a table that starts with a row for each of the zones `names`.

    steps: as the table's column has them, and as the file is to. variables: the columns and attributes of each.
    """
    zones = dict(zip(_keys(table.iloc[: len(names)], None), names, strict=True))
    described = {"zones": zones, "steps": steps and [asdict(one) for one in steps], "variables": variables}
    return json.dumps(described, default=lambda value: np.asarray(value).tolist())


def as_series(table: pd.DataFrame) -> xr.Dataset | None:
    """None unless it is a table of zones. Its rows may have been sorted, and some left out."""
    if SERIES not in table.attrs or not isinstance(table, gpd.GeoDataFrame) or table.active_geometry_name is None:
        return None
    described = json.loads(table.attrs[SERIES])
    steps = [Steps(**one) for one in described["steps"] or ()]
    time = table.get(steps[0].name) if steps and not steps[0].is_lone else None
    if table.empty or (time is None and steps and len(steps[0].labels) > 1):
        return None
    step = np.zeros(len(table), int) if time is None else pd.Index(time_values(steps[0])).get_indexer(time)
    zone = pd.Index(list(described["zones"])).get_indexer(_keys(table, step))
    if min(step.min(), zone.min()) < 0:
        return None
    (zones, first, row), (used, column) = np.unique(zone, True, True), np.unique(step, return_inverse=True)
    coords = time_variables(steps[1].take(used)) if steps else {}
    dims, shape = ("zone", *[one.name for one in steps[1:]]), (len(zones), len(used))
    data, results = {}, {one.name for one in steps[:1]}
    for name, (columns, attributes) in described["variables"].items():
        results |= set(columns)
        if kept := [one for one in columns if one in table]:
            values = np.full((len(kept), *shape), np.nan)
            values[:, row, column] = table[kept].to_numpy(float, na_value=np.nan).T
            values = values if steps else values[..., 0]
            if columns == [name]:
                data[name] = xr.Variable(dims, values[0], attributes)
            else:
                data[name] = xr.Variable(("realisation", *dims), values, attributes)
                numbers = [columns.index(one) + 1 for one in kept]
                coords["realisation"] = xr.Variable("realisation", numbers, {"standard_name": "realization"})
    names = np.array(list(described["zones"].values()), dtype=object)[zones]
    own = _zone_variables(
        table.iloc[first].drop(columns=list(results), errors="ignore"), names, {*data, *coords, *dims}
    )
    is_series = bool(steps) and "latitude" in own
    return xr.Dataset(data, coords | own, {"featureType": "timeSeries"} if is_series else {})


def _keys(table: gpd.GeoDataFrame, step: np.ndarray | None) -> list[str]:
    """A zone is known by its extent and its band and, among equals, by its turn within the step."""
    marks = np.column_stack([table.geometry.bounds, *([table["band_low"]] if "band_low" in table else [])])
    hashes = pd.util.hash_pandas_object(pd.DataFrame(marks), index=False)
    turns = hashes.groupby([hashes] if step is None else [hashes, step]).cumcount()
    return [f"{mark:x}.{turn}" for mark, turn in zip(hashes, turns, strict=True)]


def _zone_variables(zones: gpd.GeoDataFrame, names: np.ndarray, taken: set[str]) -> dict[str, xr.Variable]:
    """The name, a point inside, the area, and the user's own columns."""
    found = {"zone_name": xr.Variable("zone", names, {"long_name": "name of the zone", "cf_role": "timeseries_id"})}
    shapes = zones.geometry.make_valid()
    points, on_earth = shapes.representative_point(), is_on_earth(zones.crs)
    if on_earth:
        points = points.to_crs("EPSG:4326")
        for name, values, unit in (("longitude", points.x, "degrees_east"), ("latitude", points.y, "degrees_north")):
            found[name] = xr.Variable("zone", values.to_numpy(), {"standard_name": name, "units": unit})
        if "band_low" not in zones:
            area = shapes.to_crs(_EQUAL_AREA).area.to_numpy() / 1e6
            found["area_km2"] = xr.Variable("zone", area, _BAND_COLUMNS["area_km2"])
    else:
        found |= {"x": xr.Variable("zone", points.x.to_numpy()), "y": xr.Variable("zone", points.y.to_numpy())}
    plain = pd.DataFrame(zones.drop(columns=zones.geometry.name))
    for label, column in (plain if plain.index.name is None else plain.reset_index(allow_duplicates=True)).items():
        name = str(label)
        while name in found or name in taken:
            name += "_input"
        if column.dtype.kind in "iufb":
            values = column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy()
        else:
            values = column.astype(object).map(str, na_action="ignore").fillna("").to_numpy(dtype=object)
        found[name] = xr.Variable("zone", values, _BAND_COLUMNS.get(name, {}) if "band_low" in zones else {})
    return found
