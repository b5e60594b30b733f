"""The units that weather data come in, as people and CF spell them, and conversions between them."""

import re
from dataclasses import dataclass

from ..support.arrays import Array


@dataclass(frozen=True)
class Unit:
    """value * `size` + `offset` is in the dimension's own unit: m, m/s, °C, °C days, 1, degrees or Pa."""

    dimension: str
    size: float = 1.0
    offset: float = 0.0


#: A mass of water on a square metre is a depth, and geopotential is a height.
_SPELLINGS = {
    r"mm|millimet(er|re)s?|(kg|l) ?(/m2|m-2)": Unit("length", 1e-3),
    r"cm|centimet(er|re)s?": Unit("length", 1e-2),
    r'in|inch(es)?|"': Unit("length", 0.0254),
    r"g?p?m|met(er|re)s?|m ?a\.?s\.?l\.?": Unit("length"),
    r"km|kilomet(er|re)s?": Unit("length", 1e3),
    r"ft|feet|foot|ftus|us survey foot": Unit("length", 0.3048),
    r"mi|miles?": Unit("length", 1609.344),
    r"m2 ?(/s2|s-2)": Unit("length", 1 / 9.80665),
    r"(deg(rees?)? ?)?(c|celsius|centigrade)|℃": Unit("temperature"),
    r"(deg(rees?)? ?)?(f|fahrenheit)|℉": Unit("temperature", 5 / 9, -160 / 9),
    r"(deg(rees?)? ?)?(k|kelvins?)": Unit("temperature", 1.0, -273.15),
    r"(deg(rees?)? ?[ck]?|[ck])[ .*·-]*d(ays?)?": Unit("degree days"),
    r"(deg(rees?)? ?)?f[ .*·-]*d(ays?)?": Unit("degree days", 5 / 9),
    r"kts?|kn|knots?": Unit("speed", 1852 / 3600),
    r"mph": Unit("speed", 0.44704),
    r"kph|kmh": Unit("speed", 1 / 3.6),
    r"%( ?rh)?|percent|pct": Unit("share", 0.01),
    r"1|fraction": Unit("share"),
    r"deg(rees?)?( true)?": Unit("angle"),
    r"pa": Unit("pressure"),
    r"hpa|mb|mbar|millibars?": Unit("pressure", 100.0),
    r"kpa": Unit("pressure", 1e3),
}
_SECONDS = {
    r"s|sec|seconds?": 1.0,
    r"min|minutes?": 60.0,
    r"h|hr|hours?": 3600.0,
    r"d|days?": 86_400.0,
    r"mon|months?": 2_629_800.0,
    r"a|yr?|years?": 31_557_600.0,
}
_FACTOR = re.compile(
    r"(?:1/(?P<part>\d+)|(?P<number>\d*\.?\d+(?:e-?\d+)?)|(?P<word>tenth|hundredth)s?(?: of)?(?: an?)?) ?(?=\D)"
)
_RATE = re.compile(r"(.+?)(?: ?/ ?| per )([a-z]+)|(.+?)[ .]([a-z]+)-1")


def parse_unit(text: str) -> Unit | None:
    """None for a unit that is not known."""
    text = re.sub(r"\*\*|\^|[\[\]()]", "", text.lower().replace("_", " ").translate(str.maketrans("²⁻¹", "2-1")))
    text = " ".join(re.sub(r"[°º]", " deg ", text).split())
    if (unit := _plain(text)) is not None or not (factor := _FACTOR.match(text)):
        return unit
    if (unit := _plain(text[factor.end() :])) is None:
        return None
    size = float(factor["number"] or 1) / float(
        factor["part"] or {"tenth": 10, "hundredth": 100}.get(factor["word"], 1)
    )
    return Unit(unit.dimension, unit.size * size, unit.offset) if size else None


def _plain(text: str) -> Unit | None:
    for spelling, unit in _SPELLINGS.items():
        if re.fullmatch(spelling, text):
            return unit
    if rate := _RATE.fullmatch(text):
        length, time = _plain(rate[1] or rate[3]), rate[2] or rate[4]
        seconds = next((size for spelling, size in _SECONDS.items() if re.fullmatch(spelling, time)), None)
        if length is not None and length.dimension == "length" and seconds:
            return Unit("speed", length.size / seconds)
    return None


@dataclass(frozen=True)
class Conversion:
    """new value = `factor` * old value + `offset`."""

    factor: float = 1.0
    offset: float = 0.0

    @property
    def is_identity(self) -> bool:
        return abs(self.factor - 1) < 1e-12 and abs(self.offset) < 1e-12

    def __call__(self, values: Array) -> Array:
        return values * self.factor + self.offset


def conversion(source: str, target: str, of_differences: bool = False) -> Conversion | None:
    """None if the two cannot be converted. A unit that is not stated is taken to be the other."""
    if not source or not target or "".join(source.lower().split()) == "".join(target.lower().split()):
        return Conversion()
    old, new = parse_unit(source), parse_unit(target)
    if old is None or new is None or old.dimension != new.dimension:
        return None
    return Conversion(old.size / new.size, 0.0 if of_differences else (old.offset - new.offset) / new.size)
