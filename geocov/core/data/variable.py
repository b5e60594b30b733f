"""What a variable's numbers mean: its quantity, unit and bounds. They are resolved once, here."""

import re
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..support.arrays import Array, spread_indices
from ..support.errors import GeocovError
from .observations import Observations
from .units import Unit, parse_unit
from .vocabulary import words

QUANTITIES = ("precipitation", "temperature", "humidity", "direction", "amount", "other")
Limits = tuple[float | None, float | None]

#: Whole words. Languages that join words, or write no spaces, have their long stems matched anywhere in one.
_WORDS = {
    "amount": r"[chg]dd|degree ?days?|(wind)?speed|gusts?|sfc ?wind|wspd",
    "temperature": r"(air|max|min|mean|avg)?temp(max|min|mean|avg)?|t ?(max|min|mean|avg|air|med|moy|2 m)|^t$"
    r"|tas(max|min)?|t[xng]|lst|sst|dew ?point|celsius|fahrenheit|kelvin|\w*(temperat|気温|气温|기온|темпер)\w*",
    "precipitation": r"precip|rain(fall)?|snow(fall)?|pr|prcp|prec|ppt|pcp|rr|tp|pluies?|pioggia|lluvias?|chuvas?"
    r"|\w*(precipit|niederschlag|neerslag|降水|강수|осадк)\w*",
    "humidity": r"rh|relh(um)?|hurs|humidity|humidite|humedad|umidita|umidade|\w*feuchte",
    "direction": r"(w|wind)?dir|wd|dd|drct|aspect|azimuth|bearing|direc[ct]ion|\w*richtung",
}
_DIFFERENCE = re.compile(
    r"\b(anom(al\w+)?|resid(uals?)?|change|diff(erence)?|trend|tendency|bias(?! (corr|adj|free))|balance)\b"
)
_MOST_VALUES, _MOST_PLACES = 2_000_000, 5000


@dataclass(frozen=True)
class Variable:
    """quantity: one of `QUANTITIES`. units: as they were stated, or "".
    low, high: what no value can pass; None where there is no bound.
    signed: it is known to have no natural zero, or to cross it, so no power of it is taken unasked.
    is_difference: it is an anomaly or the like, so a change of unit adds no offset.
    source: what told the quantity, in the user's words.
    """

    name: str
    quantity: str = "other"
    units: str = ""
    low: float | None = None
    high: float | None = None
    signed: bool = False
    is_difference: bool = False
    source: str = ""

    def __post_init__(self) -> None:
        check_quantity(self.quantity)

    @property
    def is_amount(self) -> bool:
        """Whether it cannot be negative."""
        return self.low is not None and self.low >= 0

    @property
    def unit(self) -> Unit | None:
        return parse_unit(self.units)

    def describe(self) -> str:
        text = self.quantity + f" in {self.units}" * bool(self.units) + f" (from {self.source})" * bool(self.source)
        if self.high is not None or self.low:
            low, high = -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high
            return f"{text}; from {low:g} to {high:g}"
        return text + "; never negative" * self.is_amount


def check_quantity(quantity: str) -> None:
    if quantity not in QUANTITIES:
        raise GeocovError(f"--quantity cannot be {quantity!r}. Choose from {', '.join(QUANTITIES)}.")


def resolve_variable(
    data: Observations, quantity: str | None = None, nonnegative: bool | None = None, limits: Limits | None = None
) -> Variable:
    """In this order: what the user said, the CF standard name, the unit, a whole word of the name, the values."""
    values = data.values.ravel()
    values = values[spread_indices(len(values), _MOST_VALUES)] if len(values) > _MOST_VALUES else values
    values = values[np.isfinite(values)]
    standard_name, long_name = (str(data.attributes.get(key, "")) for key in ("standard_name", "long_name"))
    is_difference = any(names_difference(text) for text in (standard_name, data.name, long_name))
    if quantity is not None:
        source, is_difference = "--quantity", is_difference and quantity == "other"
    elif is_difference:
        quantity, source = "other", "its name, which speaks of a difference"
    else:
        quantity, source = _inferred(data, values, standard_name, long_name)
    low, high = 0.0 if quantity in ("precipitation", "amount", "humidity") else None, None
    if quantity == "humidity":
        high = _saturation(parse_unit(data.units), values)
    signed = low is None and (quantity != "other" or is_difference or bool((values < 0).any()))
    variable = Variable(data.name, quantity, data.units, low, high, signed, is_difference, source)
    if nonnegative is not None:
        quantity = "amount" if nonnegative and quantity == "other" else quantity
        variable = replace(variable, quantity=quantity, source=source or "--nonnegative")
        variable = replace(variable, low=0.0 if nonnegative else None, signed=not nonnegative)
    if limits is not None:
        low = variable.low if limits[0] is None else limits[0]
        variable = replace(variable, low=low, high=limits[1], signed=variable.signed or (low or 0) < 0)
    return variable


def named_quantities(text: str) -> list[str]:
    """The quantities of which a name has a whole word, the most specific first."""
    spaced = " ".join(words(text))
    return [quantity for quantity, pattern in _WORDS.items() if re.search(rf"\b({pattern})\b", spaced)]


def slightly_negative(values: Array) -> float:
    """How far below zero a reading of an amount can be and still mean none."""
    positive = values[values > 0]
    if not positive.size:
        return 0.0
    return max(0.1 * float(positive.mean()), float(positive.min()) if (values == 0).any() else 0.0)


def names_difference(text: str) -> bool:
    return bool(_DIFFERENCE.search(" ".join(words(text))))


def _inferred(data: Observations, values: Array, standard_name: str, long_name: str) -> tuple[str, str]:
    """The first claim that neither the unit nor the values contradict, and its source."""
    unit = parse_unit(data.units)
    claims = {
        "its standard name": named_quantities(standard_name),
        "its unit": _quantities_of_unit(unit),
        "its name": [*named_quantities(data.name), *named_quantities(long_name)],
    }
    for source, quantities in claims.items():
        for quantity in quantities:
            if _suits_unit(quantity, unit) and _suits_values(quantity, values, unit):
                return quantity, source
    if (unit is None or unit.dimension == "angle") and _suits_values("direction", values, unit) and _wraps(data):
        return "direction", "its values"
    negative, zeros = values[values < 0], int((values == 0).sum())
    # A pile of exact zeros with next to nothing below it is a floor.
    if zeros >= max(2, 0.03 * len(values)) and len(negative) <= zeros / 10 and not _strays(values):
        return "amount", "its values"
    return "other", ""


def _quantities_of_unit(unit: Unit | None) -> list[str]:
    if unit is None:
        return []
    # Up to inches, and to inches in an hour or millimetres in a second. Heights and winds come in larger units.
    if (unit.dimension == "length" and unit.size < 0.03) or (unit.dimension == "speed" and unit.size < 0.002):
        return ["precipitation"]
    return {"temperature": ["temperature"], "degree days": ["amount"]}.get(unit.dimension, [])


def _suits_unit(quantity: str, unit: Unit | None) -> bool:
    dimensions = {
        "precipitation": ("length", "speed"),
        "temperature": ("temperature",),
        "humidity": ("share",),
        "direction": ("angle",),
    }
    if unit is None or quantity not in dimensions:
        return True
    # A bare "degrees" is also written for temperatures.
    return unit.dimension in dimensions[quantity] or (quantity, unit.dimension) == ("temperature", "angle")


def _suits_values(quantity: str, values: Array, unit: Unit | None) -> bool:
    if not len(values):
        return True
    if quantity == "temperature":
        # Degree days and counts of frosts carry a temperature's name or unit, but stop at zero.
        return bool(values.min() < 0 or (values == 0).sum() < max(5, 0.15 * len(values)))
    low, high = np.quantile(values, [0.02, 0.98])
    if quantity == "direction":
        return bool(180 < high - low <= 360 and low >= -180 and high <= 360)
    if quantity == "humidity":
        # Sensors overshoot a little. Specific and absolute humidity stay far below saturation's number.
        full = _saturation(unit, values)
        return bool(low >= 0 and (0.3 * full if unit is None else 0) < high <= 1.03 * full)
    # A few negative amounts are trace codes or typos. Values that thin out smoothly below zero have no floor.
    distinct = len(np.unique(values[values < 0]))
    return distinct <= max(3, 0.1 * len(values)) and _strays(values) <= max(1, 0.05 * len(values))


def _strays(values: Array) -> int:
    return int((values < -slightly_negative(values)).sum())


def _saturation(unit: Unit | None, values: Array) -> float:
    if unit is not None and unit.dimension == "share":
        return 1 / unit.size
    return 1.0 if len(values) and np.quantile(values, 0.98) <= 1.03 else 100.0


def _wraps(data: Observations) -> bool:
    """Whether neighbours often differ by nearly 360, and seldom by about 180, as angles do that pass through north."""
    rows = spread_indices(len(data), _MOST_PLACES)
    rows = rows[np.isfinite(data.x[rows] + data.y[rows])]
    values = data.values[np.ix_(rows, spread_indices(data.values.shape[1], 120))]
    if len(rows) < 10 or not np.isfinite(values).any() or np.nanmax(values) - np.nanmin(values) > 360:
        return False
    places = np.column_stack([data.x[rows], data.y[rows]])
    jumps = np.abs(values[cKDTree(places).query(places, 5)[1][:, 1:]] - values[:, None])
    return bool((jumps > 300).sum() >= max(6, 4 * ((jumps > 120) & (jumps < 240)).sum()))
