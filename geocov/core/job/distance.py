"""A distance as users write it."""

from pyproj import CRS

from ..geometry.grid import split_size
from ..support.errors import GeocovError

_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344, "deg": 111_195.0}


def parse_distance(given: str | float | None, crs: CRS | None) -> float | None:
    """Metres, or the units of local coordinates, from "50km" or a bare number of them."""
    if given is None:
        return None
    if (found := split_size(given)) is None or found[1] not in ("", *_METRES):
        raise GeocovError(
            f"--max-distance '{given}' is not understood. Give a positive number of metres, or one with a unit "
            f"({', '.join(_METRES)}), such as 50km."
        )
    size, unit = found
    if unit and crs is None:
        raise GeocovError(
            f"Local coordinates have unknown units, so --max-distance '{given}' cannot be converted. "
            "Give a bare number in the coordinates' own units."
        )
    return size * _METRES.get(unit, 1.0)
