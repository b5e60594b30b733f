"""The colours of each kind of result, and the values at which they stand."""

from __future__ import annotations

import math

from qgis.core import QgsGradientColorRamp, QgsGradientStop
from qgis.PyQt.QtGui import QColor

from .look import Look

# Spelled out, because a profile's style library may lack any named ramp. "values" is viridis, and the others are
# Cynthia Brewer's ColorBrewer schemes YlGnBu, RdYlBu, Oranges, Blues and RdBu.
_PALETTES = {
    "values": ("#440154", "#472d7b", "#3b528b", "#2c728e", "#21918c", "#28ae80", "#5ec962", "#addc30", "#fde725"),
    "precipitation": ("#edf8b1", "#c7e9b4", "#7fcdbb", "#41b6c4", "#1d91c0", "#225ea8", "#253494", "#081d58"),
    "temperature": ("#313695", "#4575b4", "#74add1", "#abd9e9", "#ffffbf", "#fdae61", "#f46d43", "#d73027", "#a50026"),
    "uncertainty": ("#fff5eb", "#fdd0a2", "#fd8d3c", "#d94801", "#7f2704"),
    "probability": ("#f7fbff", "#c6dbef", "#6baed6", "#2171b5", "#08306b"),
    "residuals": ("#2166ac", "#92c5de", "#f7f7f7", "#f4a582", "#b2182b"),
}
#: The least that a gauge reports, in millimetres. The share stands in for it in larger units, such as inches or metres.
_DRY, _DRY_SHARE = 0.1, 0.005


def ramp(stops: list[tuple[float, QColor]]) -> QgsGradientColorRamp:
    (low, first), *between, (high, last) = stops
    inner = [QgsGradientStop((value - low) / (high - low), colour) for value, colour in between]
    return QgsGradientColorRamp(first, last, False, inner)


def limits(look: Look) -> tuple[float, float, int]:
    """A range that is never empty, rounded outward, and the decimals that it needs."""
    low, high = (look.low, look.high) if look.low <= look.high else (0.0, 1.0)
    if low == high:
        high += abs(high) or 1.0
    decimals = max(2 - math.floor(math.log10(high - low)), 0)
    return math.floor(low * 10**decimals) / 10**decimals, math.ceil(high * 10**decimals) / 10**decimals, decimals


def colour_stops(look: Look) -> list[tuple[float, QColor]]:
    """Values and their colours, rising."""
    low, high, _ = limits(look)
    colours = [QColor(colour) for colour in _PALETTES.get(look.palette, _PALETTES["values"])]
    shares = [index / (len(colours) - 1) for index in range(len(colours))]
    dry = min(_DRY, _DRY_SHARE * high)
    if look.palette != "precipitation" or not 0 <= low < dry:
        return [(low + (high - low) * share, colour) for share, colour in zip(shares, colours, strict=True)]
    clear = QColor(colours[0])
    clear.setAlpha(0)
    # Where some cells are dry, most wet ones lie far below the peak, so the colours crowd towards zero.
    wet = [(dry + (high - dry) * share**2, colour) for share, colour in zip(shares, colours, strict=True)]
    return [(0.0, clear), (0.99 * dry, clear), *wet]
