"""Time coordinates to `Steps` and back."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from ...core.data.calendars import Zone
from ...core.data.steps import Steps
from ...core.support.arrays import Array
from ...core.tables.band_times import cf_dates
from .attributes import describing, storable

_ISO_DATE = re.compile(r"(-?\d{4,})-(\d\d)(?:-(\d\d))?(?:[T ](\d\d):(\d\d)(?::(\d\d(?:\.\d+)?))?)?(?:Z|\+00:00)?")
_TIME_AXIS = {"standard_name": "time", "axis": "T"}
_PERIOD, _ZONE = "geocov_period", "geocov_zone"
BOUNDS_DIMENSION = "bnds"


def steps_from_coordinate(coordinate: xr.DataArray) -> Steps:
    name, values, attributes = str(coordinate.name), coordinate.to_numpy(), describing(coordinate.attrs)
    if attributes.get("long_name") == name:
        del attributes["long_name"]
    if values.dtype.kind in "MO":
        attributes = {key: value for key, value in attributes.items() if (key, value) not in _TIME_AXIS.items()}
    if values.dtype.kind == "O" and len(values) and isinstance(values[0], cftime.datetime):
        return Steps(
            name, _shortened([date.isoformat() for date in values]), "datetime", values[0].calendar, attributes
        )
    if values.dtype.kind == "M" or (values.dtype.kind == "O" and all(isinstance(date, datetime) for date in values)):
        dates = pd.to_datetime(values, utc=True).tz_localize(None)
        return Steps(name, _shortened([date.isoformat() for date in dates]), "datetime", None, attributes)
    if values.dtype.kind == "m":
        values, attributes = values / np.timedelta64(1, "h"), {**attributes, "units": "hours"}
    if values.dtype.kind in "iuf":
        labels = tuple(str(int(number)) if float(number).is_integer() else str(number) for number in values)
        return Steps(name, labels, "number", None, attributes)
    labels = tuple(label.decode(errors="replace") if isinstance(label, bytes) else str(label) for label in values)
    return Steps(name, labels, "text", None, attributes)


def steps_along(dataset: xr.Dataset, time: xr.DataArray) -> Steps:
    """The steps of a coordinate, with the bounds that the dataset gives them, in the zone that geocov wrote there."""
    steps = _steps_with_bounds(dataset, time)
    with suppress(ValueError, TypeError, KeyError):
        if steps.kind == "datetime":
            return _in_zone(steps, tuple((str(start), int(offset)) for start, offset in json.loads(time.attrs[_ZONE])))
    return steps


def _in_zone(steps: Steps, zone: tuple[tuple[str, int], ...]) -> Steps:
    """The same instants, as the clocks of that zone show them."""

    def shown(labels: Sequence[str]) -> list[str]:
        seconds = Zone(steps.zone).read(labels, steps.calendar)
        return [] if seconds is None else Zone(zone).labels(seconds, steps.calendar, clock=True)

    edges = shown([edge for pair in steps.bounds for edge in pair])
    bounds = tuple(zip(edges[::2], edges[1::2], strict=True))
    return replace(steps, labels=tuple(shown(steps.labels)), bounds=bounds, zone=zone)


def _steps_with_bounds(dataset: xr.Dataset, time: xr.DataArray) -> Steps:
    steps = steps_from_coordinate(xr.DataArray(np.atleast_1d(time.to_numpy()), name=time.name, attrs=time.attrs))
    steps = replace(steps, period=str(time.attrs.get(_PERIOD, "")))
    # Normals are numbered or named, and have their dates in a second coordinate.
    beside = [one for one in dataset.coords.values() if one.dims == time.dims and _stated(one, "climatology")]
    for holder in (time, *beside):
        name = _stated(holder, "bounds") or _stated(holder, "climatology")
        if name in dataset.variables and dataset[name].size == 2 * time.size and dataset[name].shape[-1] == 2:
            edges = dataset[name].to_numpy().ravel()
            if edges.dtype.kind in "iuf":
                described = {**holder.encoding, **holder.attrs, **dataset[name].attrs}
                texts = cf_dates(edges, str(described.get("units")), described.get("calendar"))
            else:
                texts = [] if pd.isna(edges).any() else list(steps_from_coordinate(xr.DataArray(edges)).labels)
            pairs = tuple((min(pair), max(pair)) for pair in zip((texts or [])[::2], (texts or [])[1::2], strict=True))
            if (steps.kind == "datetime") != bool(_stated(holder, "climatology")) and all(a < b for a, b in pairs):
                calendar = steps.calendar if holder is time else steps_from_coordinate(holder).calendar
                return replace(steps, bounds=pairs, calendar=calendar)
    return steps


def time_variables(steps: Steps, name: str | None = None) -> dict[str, xr.Variable]:
    """The coordinate of the steps, called `name`, and their bounds as CF has them. Times of day are in UTC."""
    zone = {_ZONE: json.dumps(steps.zone)} if steps.zone and steps.has_clock else {}
    steps = _in_zone(steps, ()) if zone else steps
    name, time = name or steps.name, time_coordinate(steps)
    attributes = time.attrs | ({_PERIOD: steps.period} if steps.period else {}) | zone
    if not {"long_name", "standard_name"} & set(attributes):
        attributes["long_name"] = name
    coordinate = xr.Variable(name, time.to_numpy(), attributes, time.encoding)
    if not steps.bounds:
        return {name: coordinate}
    edges = _dates([edge for pair in steps.bounds for edge in pair], steps.calendar).reshape(-1, 2)
    encoding = date_encoding(edges, *([time.to_numpy()] if steps.kind == "datetime" else []))
    bounds = xr.Variable((name, BOUNDS_DIMENSION), edges, encoding=dict(encoding))
    if steps.kind == "datetime":
        # As an attribute, it would outlive the bounds when one variable is taken out of the Dataset.
        coordinate.encoding |= {"bounds": f"{name}_bnds", **encoding}
        return {name: coordinate, f"{name}_bnds": bounds}
    dates = xr.Variable(name, edges[:, 0], _TIME_AXIS, {**encoding, "climatology": "climatology_bounds"})
    return {name: coordinate, "date" if name == "time" else "time": dates, "climatology_bounds": bounds}


def date_encoding(*dates: Array) -> dict[str, Any]:
    """How NetCDF stores these dates: exactly, in one unit, and as doubles, since CF 1.8 has no 64-bit integers."""
    labels = (steps_from_coordinate(xr.DataArray(one[~pd.isna(one)])).labels for one in dates)
    unit = "seconds" if any("T00:00:00" not in label and "T" in label for own in labels for label in own) else "days"
    return {"units": f"{unit} since 1970-01-01", "dtype": "float64", "_FillValue": None}


def _stated(coordinate: xr.DataArray, key: str) -> Any:
    return coordinate.attrs.get(key) or coordinate.encoding.get(key)


def time_values(steps: Steps) -> Array:
    """The labels as numbers, datetime64, cftime dates or text. Times are local."""
    if steps.kind == "datetime":
        return _dates([label[:19] for label in steps.labels] if len(steps.zone) > 1 else steps.labels, steps.calendar)
    labels = np.array(steps.labels, dtype=object)
    return pd.to_numeric(labels) if steps.kind == "number" else labels


def time_coordinate(steps: Steps) -> xr.DataArray:
    attributes, values = storable(steps.attributes), time_values(steps)
    if steps.kind == "datetime":
        # xarray chooses these when it writes dates, and refuses to find them set.
        attributes = {name: text for name, text in attributes.items() if name not in ("units", "calendar")}
        attributes = {**_TIME_AXIS, **attributes}
    coordinate = xr.Variable(steps.name, values, attributes, encoding={"_FillValue": None})
    return xr.DataArray(coordinate, coords={steps.name: coordinate}, name=steps.name)


def _shortened(labels: list[str]) -> tuple[str, ...]:
    at_midnight = all(label.endswith("T00:00:00") for label in labels)
    return tuple(label.removesuffix("T00:00:00") if at_midnight else label for label in labels)


def _dates(labels: Sequence[str], calendar: str | None) -> Array:
    if calendar in (None, "standard", "gregorian", "proleptic_gregorian"):
        try:
            return pd.to_datetime(list(labels), format="ISO8601", utc=True).tz_localize(None).as_unit("ns").to_numpy()
        except (ValueError, OverflowError):
            pass  # Beyond the years 1678 to 2262, which only cftime holds in every version of xarray.
    return np.array([_calendar_date(label, calendar or "proleptic_gregorian") for label in labels])


def _calendar_date(label: str, calendar: str) -> cftime.datetime:
    if not (match := _ISO_DATE.fullmatch(label)):
        raise ValueError(f"{label!r} is not an ISO 8601 date.")
    year, month, day, hour, minute, seconds = match.groups()
    second, microsecond = divmod(round(float(seconds or 0) * 1e6), 1_000_000)
    # xarray indexes only the calendar's own subclass of cftime.datetime.
    date_type = type(cftime.num2date(0, "days since 2000-01-01", calendar))
    return date_type(int(year), int(month), int(day or 1), int(hour or 0), int(minute or 0), second, microsecond)
