"""Options that may differ between the variables of one run: NAME=VALUE, or a bare value for those that it suits."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...data.names import matching
from ...data.units import parse_unit
from ...data.variable import named_quantities
from ...gp.distribution import STATISTICS
from ...support.errors import GeocovError
from ...support.feedback import listed
from .ordering import DEW_POINT, Role

#: The flag may be repeated, and Python takes a dictionary.
BY_NAME = ("quantity", "units", "error", "transform")
#: Right for one quantity and wrong for another.
_OF_ONE_QUANTITY = ("quantity", "error", "transform", "limits", "nonnegative")


def chosen_statistics(given: str | Sequence[str] | None) -> tuple[str, ...] | None:
    """From a list, or a text with commas."""
    if given is None:
        return None
    names = (given if isinstance(given, str) else " ".join(map(str, given))).replace(",", " ").lower().split()
    if not names or set(names) - set(STATISTICS):
        raise GeocovError(f"--statistics cannot be {given!r}. Give some of {','.join(STATISTICS)}.")
    return tuple(name for name in STATISTICS if name in names)


def split_settings(given: Mapping[str, Any], names: Sequence[str], direction: str | None) -> dict[str, dict[str, Any]]:
    """For each of `names`, the options as if it were mapped alone. The wind's `direction` is among them.

    Without names, the reader is to find the only variable, which here is called "".
    """
    names = names or [""]
    shared = {key: one for key, one in given.items() if key not in (*BY_NAME, *_OF_ONE_QUANTITY)}
    own = {name: dict(shared) for name in names}
    values = [name for name in names if name != direction]
    for key in dict.fromkeys((*BY_NAME, *_OF_ONE_QUANTITY)):
        by_name, bare = _split(key, given.get(key), names)
        quantities = {name: own[name].get("quantity") or _quantity(name) for name in values}
        rest, flag = [name for name in values if name not in by_name], f"--{key}"
        for one in bare:
            takers = _taking_unit(str(one), rest, quantities) if key == "units" and len(values) > 1 else rest
            if key != "units" and len({quantities[name] for name in rest} - {""}) > 1:
                remedy = f"Say whose it is, as in {flag} {rest[0]}={one}." if key in BY_NAME else "Map them apart."
                raise GeocovError(f"One {flag} cannot suit all of {listed(rest)}. {remedy}")
            if not takers or any(name in by_name for name in takers):
                raise GeocovError(f"It is not clear whose {flag} {one} is. Say so, as in {flag} {values[0]}={one}.")
            by_name |= dict.fromkeys(takers, one)
        for name, one in by_name.items():
            own[name][key] = one
    if direction is not None:
        own[direction]["quantity"] = "direction"
    # Only an amount is a running total.
    amounts = [name for name in values if (own[name].get("quantity") or _quantity(name)) == "precipitation"]
    for name in names:
        if name not in (amounts or values):
            own[name].pop("cumulative", None)
    return own


def _split(key: str, given: Any, names: Sequence[str]) -> tuple[dict[str, Any], list[Any]]:
    """The settings that name their variable, and the others."""
    if given is None:
        return {}, []
    texts = list(given) if key in BY_NAME and isinstance(given, list | tuple) else [given]
    pairs = [text.split("=", 1) for text in texts if isinstance(text, str) and "=" in text]
    bare = [text for text in texts if not isinstance(text, Mapping) and not (isinstance(text, str) and "=" in text)]
    by_name = {}
    for name, one in given.items() if isinstance(given, Mapping) else pairs:
        if not (found := matching(names, str(name).strip())):
            raise GeocovError(f"--{key} names {name}, which is not a --value. Give it for {listed(names)}.")
        by_name[found[0]] = one.strip() if isinstance(one, str) else one
    return by_name, bare


def _quantity(name: str) -> str:
    return "temperature" if Role.of(name, {}).kind == DEW_POINT else next(iter(named_quantities(name)), "")


def _taking_unit(text: str, names: Sequence[str], quantities: Mapping[str, str]) -> list[str]:
    """Those of the quantity that the unit is for or, failing that, those whose names tell no unit."""
    unit = parse_unit(text)
    dimension = "" if unit is None else "length" if unit.dimension == "speed" and unit.size < 0.002 else unit.dimension
    by_dimension = {"temperature": "temperature", "length": "precipitation", "share": "humidity", "angle": "direction"}
    suited = [name for name in names if quantities[name] == by_dimension.get(dimension)]
    return suited or [name for name in names if quantities[name] not in by_dimension.values()]
