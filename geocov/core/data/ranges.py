"""Whether values are possible in their unit, and how they get into the unit that the user asked for."""

import numpy as np

from ..support.arrays import Array, spread_indices
from ..support.feedback import counted, listed, note
from .observations import Observations
from .units import Conversion, conversion, parse_unit
from .variable import Variable, named_quantities, resolve_variable

#: Just beyond the world's records, by quantity and dimension, in the dimension's own unit.
_EXTREMES = {
    ("temperature", "temperature"): (-95.0, 60.0),
    ("precipitation", "length"): (-np.inf, 27.0),
    ("precipitation", "speed"): (-np.inf, 0.04 / 60),
    ("humidity", "share"): (0.0, 1.1),
    ("direction", "angle"): (-360.0, 360.0),
}
#: What a quantity without a stated unit may be in, and then what else its numbers often turn out to be in.
_USUAL_UNITS = {"temperature": ("degC", "degF", "K"), "humidity": ("%",), "direction": ("degrees",)}
_OTHER_UNITS = {
    "temperature": ("degC", "degF", "K", "0.1 degC", "0.01 degC"),
    "precipitation": ("mm", "0.1 mm", "mm/day"),
    "humidity": ("%", "0.1 %"),
    "direction": (),
}
_MOST_VALUES = 1_000_000


def note_impossible(data: Observations, variable: Variable) -> None:
    """Name values that no weather has reached, and the way out."""
    quantity, values = _claimed(variable), _some(data.values)
    if quantity not in _OTHER_UNITS or not values.size:
        return
    intervals = data.steps.intervals() if data.steps and quantity == "precipitation" else None
    seconds = None if intervals is None else max(float(intervals.lengths.max()), 3600.0)
    candidates = [variable.units] if variable.units else _USUAL_UNITS.get(quantity, ("mm",))
    if variable.units.lower() in ("deg", "degrees", "°") and quantity == "temperature":
        candidates = _USUAL_UNITS[quantity]
    beyond = min((_impossible(values, quantity, units, seconds) for units in candidates), key=np.count_nonzero)
    if not beyond.any():
        return
    distinct = np.unique(values[beyond])
    fitting = [
        units
        for units in _OTHER_UNITS[quantity]
        if _can_judge(quantity, units) and not _impossible(values, quantity, units, seconds).any()
    ]
    # A wrong unit is mostly of the right dimension.
    fitting.sort(key=lambda units: conversion(variable.units, units) is None)
    if len(distinct) <= 2:
        found = listed([f"{one:g}" for one in distinct])
        fix = f"If that is a code or an error, give {' '.join(f'--nodata {one:.10g}' for one in distinct)}."
    else:
        found = f"{distinct[0]:g} to {distinct[-1]:g}"
        fix = "Check its unit."
        if fitting and (not variable.units or _is_mislabelled(values, quantity, variable.units, fitting[0])):
            fix = f"If the values are in {fitting[0]}, give --units '{fitting[0]}'."
        elif fitting:
            fix = f"If the values are in {fitting[0]}, correct the unit in the data."
    share = (
        counted(int(beyond.sum()), "value") if data.values.size <= _MOST_VALUES else f"{beyond.mean():.2%} of values"
    )
    unit = f"in {variable.units}" if variable.units else f"in {' or '.join(candidates)}"
    note(
        f"'{variable.name}' has {share} that {quantity} {unit} never reaches"
        f"{' in one step' if seconds else ''}: {found}. {fix} "
        f"If it is not {quantity}, give --quantity other."
    )


def _claimed(variable: Variable) -> str:
    """Impossible values make a variable lose its quantity, which its name still claims."""
    if variable.quantity != "other" or variable.source:
        return variable.quantity
    # Humidity also comes in g/kg, and a direction in words such as 'radiation, dir'.
    claims = named_quantities(variable.name)[:1]
    return next(
        (one for one in claims if _can_judge(one, variable.units) or (one == "humidity" and not variable.units)), ""
    )


def _some(values: Array) -> Array:
    values = values.ravel()
    values = values[spread_indices(values.size, _MOST_VALUES)] if values.size > _MOST_VALUES else values
    return values[np.isfinite(values)]


def _can_judge(quantity: str, units: str) -> bool:
    return (unit := parse_unit(units)) is not None and (quantity, unit.dimension) in _EXTREMES


def _impossible(values: Array, quantity: str, units: str, seconds: float | None = None) -> Array:
    unit = parse_unit(units)
    if unit is None or not _can_judge(quantity, units):
        return np.zeros(values.shape, dtype=bool)
    low, high = _EXTREMES[quantity, unit.dimension]
    if seconds and (quantity, unit.dimension) == ("precipitation", "length"):
        # The greatest falls on record follow 0.42 m * hours^0.475 (Jennings, 1950). Later ones pass it by half.
        high = 0.65 * (seconds / 3600) ** 0.475
    own = values * unit.size + unit.offset
    return (own < low) | (own > high)


def _is_mislabelled(values: Array, quantity: str, stated: str, other: str) -> bool:
    """Whether more than a stray value is impossible in the stated unit, and far fewer are in the other."""
    wrongly, rightly = (int(_impossible(values, quantity, units).sum()) for units in (stated, other))
    return wrongly > max(2 * rightly, 0.02 * len(values))


def in_result_units(
    values: Array, name: str, stated: str, wanted: str | None, scale: float = 1.0
) -> tuple[Array, str, float]:
    """The values, their unit, and the factor for their errors. They are stored as multiples of `scale` `stated`.

    `wanted` is --units. It names the unit of the result, and describes the input only where that states none, or one
    in which its values are impossible.
    """
    if scale != 1:
        stored = f"{scale:g} {stated}".strip()
        if wanted is not None and wanted.split()[:1] == [f"{scale:g}"]:
            return values, wanted, 1 / scale
        # Dividing by 10 gives the decimals that were meant, and multiplying by 0.1 does not.
        values = values / (1 / scale)
        note(
            f"'{name}' is stored in units of {stored}, and was divided by {1 / scale:g}. "
            f"Give --units '{stored}' to keep the numbers."
        )
    if wanted is None:
        return values, stated, 1.0
    change, units = _change(values, name, stated, wanted)
    return values if change.is_identity else change(values), units, change.factor


def _change(values: Array, name: str, stated: str, wanted: str) -> tuple[Conversion, str]:
    old, new = parse_unit(stated), parse_unit(wanted)
    if old is None or new is None or old == new:
        return Conversion(), wanted
    some = _some(values)
    variable = resolve_variable(
        Observations(some[:0], some[:0], some[:, None], None, name, attributes={"units": stated})
    )
    is_mislabelled = _is_mislabelled(some, _claimed(variable), stated, wanted)
    if (old.dimension, new.dimension) == ("speed", "length") and old.size == 1e-3 and not is_mislabelled:
        note(f"'{name}' is a rate in {stated}, so it stays one. Its --aggregate sum is in {wanted}.")
        return Conversion(old.size / new.size), f"{wanted}/s"
    change = conversion(stated, wanted, variable.is_difference)
    if change is None or is_mislabelled:
        note(f"'{name}' states the unit {stated}, but its numbers were taken as {wanted}. If not, leave out --units.")
        return Conversion(), wanted
    if some.size:
        note(
            f"Converted '{name}' from {stated} to {wanted}: {some.max():.4g} is {float(change(some.max())):.4g}. "
            f"If it is in {wanted} already, correct the unit in the data."
        )
    return change, wanted
