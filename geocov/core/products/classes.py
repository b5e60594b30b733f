"""Round classes and their colours. The palettes are ColorBrewer's and viridis, which colour-blind readers can order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.arrays import Array
from ..support.errors import GeocovError

MOST_LEVELS = 30
_CLASSES = 13
#: Evenly spaced colours, spelled out since QGIS may lack Matplotlib. They have the names that they have there.
_PALETTES = {
    "YlGnBu": "ffffd9 edf8b1 c7e9b4 7fcdbb 41b6c4 1d91c0 225ea8 253494 081d58",
    "RdYlBu_r": "313695 4575b4 74add1 abd9e9 e0f3f8 ffffbf fee090 fdae61 f46d43 d73027 a50026",
    "GnBu": "f7fcf0 e0f3db ccebc5 a8ddb5 7bccc4 4eb3d3 2b8cbe 0868ac 084081",
    "YlOrBr": "ffffe5 fff7bc fee391 fec44f fe9929 ec7014 cc4c02 993404 662506",
    "PuBu": "fff7fb ece7f2 d0d1e6 a6bddb 74a9cf 3690c0 0570b0 045a8d 023858",
    "BrBG": "543005 8c510a bf812d dfc27d f6e8c3 f5f5f5 c7eae5 80cdc1 35978f 01665e 003c30",
    "RdBu_r": "053061 2166ac 4393c3 92c5de d1e5f0 f7f7f7 fddbc7 f4a582 d6604d b2182b 67001f",
    "viridis": "440154 481c6e 453581 3d4d8a 34618d 2b748e 24878e 1f998a 25ac82 40bd72 67cc5c 98d83e cde11d fde725",
    "twilight": "e2d9e2 c4ced4 95b5c7 7297c1 6276ba 5e51ad 592a8f 45135c 2f1436 4a1342 741e4f 983550 b25652 c27c63 "
    "cca389 d8c7be e2d9e2",
}
#: Each palette with the part of it that is used: the darkest ends would hide the relief and the stations.
_SEQUENTIAL = {
    "precipitation": ("YlGnBu", 0.04, 0.95),
    "temperature": ("RdYlBu_r", 0.06, 0.96),
    "humidity": ("GnBu", 0.05, 0.95),
    "uncertainty": ("YlOrBr", 0.03, 0.85),
    "probability": ("PuBu", 0.0, 0.92),
    "direction": ("twilight", 1 / 16, 15 / 16),
}
_OTHER = ("viridis", 0.12, 1.0)
_DIVERGING = {"precipitation": "BrBG", "humidity": "BrBG"}
#: Round numbers of one decade, from coarse to fine, for amounts that span several.
_LADDERS = ((1, 3), (1, 2, 5), (1, 2, 3, 5), (1, 1.5, 2, 3, 5, 7), (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8))
_PERCENTS = ((25, 50, 75, 90, 100, 110, 125, 150, 200), (10, 25, 50, 75, 100, 150, 200, 300, 400))
#: A few extreme cells fall in an open class, rather than set the scale.
_EXTREME_SHARE = 0.002

Levels = int | Sequence[float]


@dataclass(frozen=True, eq=False)
class Classes:
    """`colours` has one more row than `levels`: the first is for values below them all, and the last above.

    below, above: whether any value lies there. is_dry: the first class is no rain to speak of, and so is white.
    """

    levels: Array
    colours: Array
    below: bool
    above: bool
    is_dry: bool = False

    @property
    def labels(self) -> list[str]:
        return [f"{level + 0:.10g}".replace("-", "−") for level in self.levels]


def parse_levels(given: Any) -> Levels | None:
    """A number of classes, or their limits, from numbers or from text such as "0,10,25"."""
    if given is None:
        return None
    try:
        numbers = np.array(
            given.replace(",", " ").replace(";", " ").split() if isinstance(given, str) else given, float
        )
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    numbers = numbers.ravel()
    if len(numbers) == 1 and numbers[0] in range(2, MOST_LEVELS + 1):
        return int(numbers[0])
    if not (2 <= len(numbers) <= MOST_LEVELS and np.isfinite(numbers).all() and (np.diff(numbers) > 0).all()):
        raise GeocovError(
            f"--levels takes from 2 to {MOST_LEVELS} rising numbers, such as 0,10,25,50, or a number of classes, "
            f"but got {given!r}."
        )
    return tuple(numbers.tolist())


def classify(
    values: Array,
    quantity: str,
    centre: float | None = None,
    levels: Levels | None = None,
    reliable: Array | None = None,
) -> Classes:
    """For a quantity, "uncertainty" or "probability" in per cent. The colours diverge about a `centre`.

    The `reliable` values, by default all, set the round levels.
    """
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    if levels is None or isinstance(levels, int):
        limits = _round_levels(known if reliable is None else reliable[np.isfinite(reliable)], quantity, centre, levels)
    else:
        limits = np.array(levels, dtype=float)
    below, above = bool(known.min() < limits[0]), bool(known.max() > limits[-1])
    if centre is not None:
        below = above = below or above
        below &= not (centre > 0 and limits[0] <= 0)
        return Classes(limits, _diverging(limits, centre, _DIVERGING.get(quantity, "RdBu_r")), below, above)
    name, start, end = _SEQUENTIAL.get(quantity, _OTHER)
    is_dry = bool(quantity == "precipitation" and below and known.min() < limits[0] / 10 < limits[-1] / 90)
    colours = _colours(name, np.linspace(start + 0.06 * is_dry, end, len(limits) - 1 + below + above - is_dry))
    colours = np.vstack([np.ones((int(is_dry), 4)), colours])
    colours = np.pad(colours, ((int(not below), int(not above)), (0, 0)), mode="edge")
    return Classes(limits, colours, below, above, is_dry)


def _colours(palette: str, shares: Array) -> Array:
    """Red, green, blue and opacity, from 0 to 1, at these shares of the palette's length."""
    stops = np.array([list(bytes.fromhex(f"{code}ff")) for code in _PALETTES[palette].split()]) / 255
    return np.column_stack([np.interp(shares, np.linspace(0, 1, len(stops)), channel) for channel in stops.T])


def _round_levels(values: Array, quantity: str, centre: float | None, count: int | None) -> Array:
    if quantity == "direction":
        return np.arange(0.0, 361, 45)
    if quantity == "probability":
        return _even(0, 100, count or 10)
    low, median, high = np.quantile(values, [_EXTREME_SHARE, 0.5, 1 - _EXTREME_SHARE])
    if high - low <= 1e-9 * abs(high):
        low, high = values.min(), values.max()
    if centre is not None:
        reach = max(high - centre, centre - low) or 1.0
        if centre == 100 and reach > 40 and count is None:
            return np.array(_PERCENTS[bool(high > 300)], dtype=float)
        side = _even(0, reach, count // 2 if count else 7, inner=True)
        limits = np.r_[centre - side[:0:-1], centre + side]
        return limits[limits >= 0] if centre > 0 else limits
    if high - low <= 1e-9 * abs(high):
        # Rounding error is no pattern.
        if quantity == "precipitation" and high == 0:
            return np.array([0.1, 1, 10])
        return _even(low - 0.1 * abs(low), high + (0.1 * abs(high) or 1), 4)
    if quantity == "uncertainty":
        low = min(low, 0.8 * high)
    # Even classes would put most of a skewed map in the lowest two or three.
    if quantity != "temperature" and low >= 0 and high > 5 * low and median < 0.4 * high:
        floor = max(low, high / 300)
        fitting = [one for one in (_ladder(floor, high, steps) for steps in _LADDERS) if len(one) < (count or _CLASSES)]
        if fitting and len(fitting[-1]) > 2:
            return fitting[-1]
    limits = _even(low, high, count or _CLASSES, inner=count is None)
    if quantity == "precipitation" and limits[0] == 0 and values.min() < limits[1] / 100:
        limits[0] = 10.0 ** math.floor(math.log10(limits[1]) - 0.5)
    return limits


def _even(low: float, high: float, most: int, inner: bool = False) -> Array:
    """Multiples of a round step. With `inner`, an end class that the values hardly enter is left open."""
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    slack = 0.25 if inner else 1e-9
    steps = (1, 2, 2.5, 5, 10, 20) if power >= 10 else (1, 2, 5, 10, 20)
    for step in (power * one for one in steps):
        first, last = math.floor(low / step + slack), math.ceil(high / step - slack)
        if last - first <= most:
            break
    return np.array([float(f"{step * index:.12g}") for index in range(first, max(last, first + 1) + 1)])


def _ladder(low: float, high: float, steps: Sequence[float]) -> Array:
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    rungs = np.array([float(f"{step}e{decade}") for decade in decades for step in steps])
    return rungs[(rungs > low) & (rungs < high)]


def _diverging(levels: Array, centre: float, name: str) -> Array:
    """A class's colour is as strong as its rank from the centre. One that holds the centre is neutral."""
    under, over = np.r_[levels, np.inf] <= centre, np.r_[-np.inf, levels] >= centre
    ranks = np.cumsum(over) - np.cumsum(under[::-1])[::-1]
    ranks = ranks - 0.4 * np.sign(ranks) * (under | over).all()
    return _colours(name, 0.5 + 0.46 * ranks / np.abs(ranks).max())
