"""What kind of quantity a variable is, from its name, its units and its values."""

import re

import numpy as np

from ..data.observations import Observations

_AMOUNT = re.compile(
    r"precip|rain|snow|niederschlag|neerslag|pluie|pioggia|lluvia|chuva|降水|강수|осадк"
    r"|(?<![a-z])(pr|prcp|prec|ppt|pcp|rr|tp)(?![a-z])"
)
_TEMPERATURE = re.compile(
    r"temp|celsius|fahrenheit|kelvin|°\s?[cf]\b|\bdeg(rees?)?[ _]?[cfk]\b|气温|気温|기온|темпер|^t(?!\S)"
    r"|(?<![a-z])(t_?(max|min|mean|avg|air|2m)|tas(max|min)?|t[xng]|lst|sst)(?![a-z])"
)
_DIFFERENCE = re.compile(r"anom|resid|change|diff|trend|bias")
_HEIGHT = re.compile(r"elev|altit|height|h(ö|oe)he|orog|topo|terrain|srtm|(?<![a-z])(alt|dem|dtm|hgt|z)(?![a-z])")
_RAIN_PRODUCT = re.compile(r"radar|satell|qpe|chirps|imerg|climatolog")


def kind_of_variable(text: str) -> str:
    """One of "rain" (any amount that falls), "temperature" and "", from a name with any description and units."""
    words = text.lower()
    if _DIFFERENCE.search(words):
        return ""
    return "rain" if _AMOUNT.search(words) else "temperature" if _TEMPERATURE.search(words) else ""


def kind_of(observations: Observations) -> str:
    return kind_of_variable(_description(observations))


def names_height(name: str) -> bool:
    return bool(_HEIGHT.search(name.lower()))


def names_rain(name: str) -> bool:
    """Whether a covariate's name says that it is itself an estimate of rain."""
    return kind_of_variable(name) == "rain" or bool(_RAIN_PRODUCT.search(name.lower()))


def is_nonnegative(observations: Observations) -> bool | None:
    """True for an amount such as rain, False for a quantity that may cross zero, None where nothing tells.

    A few negative values do not change what an amount is: they are trace codes, evaporation or typos.
    """
    values, kind = observations.values[~np.isnan(observations.values)], kind_of(observations)
    if kind == "temperature" or _DIFFERENCE.search(_description(observations).lower()):
        return False
    negative, zeros = values[values < 0], int((values == 0).sum())
    stray = int((negative < -slightly_negative(values)).sum())
    # Values that thin out smoothly below zero are a spread about it, and not a floor with a few strays.
    spread_about_zero = len(np.unique(negative)) > max(3, 0.1 * len(values)) or stray > max(1, 0.05 * len(values))
    if kind == "rain":
        return not spread_about_zero
    # A pile of exact zeros with next to nothing below it is a floor.
    if zeros >= max(2, 0.03 * len(values)) and len(negative) <= zeros / 10 and not stray:
        return True
    return False if len(negative) else None


def slightly_negative(values: np.ndarray) -> float:
    """How far below zero a reading of an amount can be and still mean none."""
    positive = values[values > 0]
    return max(0.1 * float(positive.mean()), min(float(positive.min()), 1.0)) if positive.size else 1.0


def _description(observations: Observations) -> str:
    described = (observations.attributes.get(key, "") for key in ("units", "long_name", "standard_name"))
    return " ".join(map(str, [observations.name, *described]))
