"""What the CF conventions call each variable of a data set, its unit and its time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...auto.plausibility import DIRECTION
from ...auto.preparing import Prepared
from ...data.calendars import DAY, HOUR
from ...data.steps import Steps
from ...data.units import parse_unit
from ...data.vocabulary import words
from ...products.mapping import described_statistics
from ...support.feedback import listed, note
from .ordering import DEW_POINT, RANKS, Role
from .relations import MAIN, WIND_COMPONENTS, Relations

Attributes = dict[str, Any]

#: As UDUNITS spells them.
_UNITS = (
    *("degC", "degF", "K", "mm", "cm", "inch", "m", "mm s-1", "mm h-1", "mm d-1", "inch h-1", "inch d-1"),
    *("m s-1", "km h-1", "knot", "mile h-1", "%", "1", "degree", "Pa", "hPa", "kPa"),
)


def dated(steps: Steps) -> Steps:
    """Along `time`, with bounds wherever the labels name whole days, months or years."""
    steps = replace(steps, is_lone=False)
    if (intervals := steps.intervals()) is None or (steps.bounds and steps.kind != "datetime"):
        return steps
    bounds = steps.bounds or (() if steps.has_clock else intervals.bounds())
    if steps.kind == "datetime":
        return replace(steps, name="time", bounds=bounds)
    starts = tuple(start for start, _ in intervals.bounds(explicit=True))
    return replace(steps, name="time", labels=starts, kind="datetime", attributes={}, bounds=bounds)


def note_assumed_units(relations: Relations, data: Mapping[str, Prepared]) -> None:
    bare = {name: _likely_unit(data[name]) for name in relations.scalars if not data[name].observations.units}
    if assumed := [f"{name} in {unit}" for name, unit in bare.items() if unit]:
        note(f"The data state no unit, so the results give {listed(assumed)}. --units NAME=UNIT says otherwise.")
    if unknown := [name for name, unit in bare.items() if not unit]:
        note(f"The results have no unit for {listed(unknown)}. Give one with --units {unknown[0]}=UNIT.")


def output_attributes(
    relations: Relations,
    data: Mapping[str, Prepared],
    outputs: Mapping[str, tuple[str, str]],
    threshold: float | None = None,
    quantile: float | None = None,
) -> dict[str, Attributes]:
    """Those of each of `outputs`, which are some of the relations' own. `data` are by model."""
    variables, found = _variables(relations, data), {}
    for output, (name, statistic) in outputs.items():
        own = variables[name]
        found[output] = described_statistics(own, threshold, quantile)[statistic]
        if relations.is_named and statistic == "std" and " " not in str(own.get("standard_name", " ")):
            found[output]["standard_name"] = f"{own['standard_name']} standard_error"
        others = [other for other, (variable, _) in outputs.items() if variable == name and other != output]
        if relations.is_named and statistic in MAIN and others:
            found[output]["ancillary_variables"] = " ".join(others)
    return found


def _variables(relations: Relations, data: Mapping[str, Prepared]) -> dict[str, Attributes]:
    found = {}
    for name in relations.names:
        own = data[relations.models(name)[0]]
        found[name] = {"long_name": name} | own.observations.attributes
        found[name].pop("ancillary_variables", None)
        if name in relations.directions:
            is_wind = name in relations.wind or words(name)[:1] in (("wind",), ("wd",), ("wdir",), ("winddir",))
            standard_name = found[name].pop(DIRECTION, "") or "wind_from_direction" * is_wind
            found[name] |= {"units": "degree"} | ({"standard_name": standard_name} if standard_name else {})
        elif relations.is_named:
            found[name] |= _by_quantity(name, own, name in relations.wind)
    for name, towards in zip(WIND_COMPONENTS if relations.wind else (), ("eastward", "northward"), strict=False):
        speed = found[relations.wind[0]]
        found[name] = {key: text for key, text in speed.items() if key == "units" or key.startswith("time_coverage_")}
        found[name]["long_name"] = f"{towards} wind"
        found[name] |= {"standard_name": f"{towards}_wind"} if "units" in speed else {}
    return found


def _by_quantity(name: str, data: Prepared, is_wind: bool) -> Attributes:
    """What the input does not state itself. A standard name is given only with a unit that suits it."""
    stated, quantity = data.observations.attributes, data.variable.quantity
    units = data.observations.units or _likely_unit(data)
    if (unit := parse_unit(units)) is None:
        return {}
    units = next((text for text in _UNITS if parse_unit(text) == unit), units)
    if data.variable.is_difference:
        return {"units": units}
    steps, role = data.observations.steps, Role.of(name, stated)
    intervals = None if steps is None else dated(steps).intervals() if dated(steps).bounds else None
    is_daily = intervals is not None and bool((np.abs(intervals.lengths - DAY) <= HOUR).all())
    standard_name, method = "", role.kind if is_daily and role.kind in RANKS else ""
    if unit.dimension == "temperature" and not role.subject:
        standard_name = "dew_point_temperature" if role.kind == DEW_POINT else "air_temperature"
    elif quantity == "humidity":
        standard_name = "relative_humidity"
    elif is_wind and unit.dimension == "speed":
        standard_name = "wind_speed"
    elif quantity == "precipitation" and "standard_name" not in stated and not _may_not_be_water(data):
        if unit.dimension == "length" and is_daily:
            # The numbers are the same, and indices such as wet days are defined on a rate.
            return {"units": f"{units} d-1", "standard_name": "lwe_precipitation_rate", "cell_methods": "time: mean"}
        is_depth = unit.dimension == "length"
        standard_name = "lwe_thickness_of_precipitation_amount" if is_depth else "lwe_precipitation_rate"
        method = "sum" * (is_depth and intervals is not None)
    found = {"standard_name": standard_name, "cell_methods": method and f"time: {method}"}
    # A standard name may need the unit as it was stated: a flux in kg m-2 s-1 is not a speed.
    keeps_unit = "standard_name" in stated and data.observations.units and quantity == "precipitation"
    return {key: text for key, text in found.items() if text and key not in stated} | (
        {} if keeps_unit else {"units": units}
    )


def _may_not_be_water(data: Prepared) -> bool:
    """Millimetres alone may be of snow or of evaporation."""
    own = " ".join(words(data.observations.name))
    return any(stem in own for stem in ("snow", "snw", "swe", "evap", "pet"))


def _likely_unit(data: Prepared) -> str:
    variable, values = data.variable, data.observations.values
    if variable.quantity == "temperature" or Role.of(variable.name, {}).kind == DEW_POINT:
        middle, high = np.nanquantile(values, [0.5, 0.98])
        return "degC" if high < 55 else "degF" if high < 130 else "K" if middle > 200 and high < 330 else ""
    if variable.quantity == "humidity":
        return "1" if variable.high == 1 else "%"
    return "mm" if variable.quantity == "precipitation" else ""
