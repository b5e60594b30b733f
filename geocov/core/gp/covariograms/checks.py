"""Checks on tuning keywords and on the parameters read from model files."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...support.arrays import Array
from ...support.errors import GeocovError


def checked_number(name: str, value: Any, lowest: float = 0.0, highest: float = math.inf) -> float:
    """`value` as a finite float above `lowest` and at most `highest`."""
    number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if not (number and lowest < value <= highest and math.isfinite(value)):
        limit = f" and at most {highest:g}" if highest < math.inf else ""
        raise GeocovError(f"{name} must be a number above {lowest:g}{limit}, but is {value!r}.")
    return float(value)


def checked_count(name: str, value: Any, lowest: int, highest: int) -> int:
    if isinstance(value, bool) or value not in range(lowest, highest + 1):
        raise GeocovError(f"{name} must be a whole number from {lowest} to {highest}, but is {value!r}.")
    return int(value)


def checked_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if value not in choices:
        raise GeocovError(f"{name} must be one of {', '.join(map(repr, choices))}, but is {value!r}.")


def checked_list(name: str, values: ArrayLike) -> Array:
    """`values` as a one-dimensional array of finite numbers, none negative."""
    problem = GeocovError(f"The {name} must be a list of finite numbers, zero or more. Fit the model again.")
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise problem from None
    if array.ndim != 1 or not array.size or not np.all(np.isfinite(array) & (array >= 0)):
        raise problem
    return array
