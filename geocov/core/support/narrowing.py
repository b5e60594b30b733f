"""Checks of what geocov's own code has made sure of earlier. They narrow a type, and `python -O` keeps them.

A failure is a fault of geocov's. Bad input is refused before, with a `GeocovError`.
"""

from typing import TypeVar

T = TypeVar("T")


def required(value: T | None) -> T:
    if value is None:
        raise TypeError("A value that is required here is None. This is a fault in geocov: please report it.")
    return value


def instance_of(kind: type[T], value: object) -> T:
    if not isinstance(value, kind):
        raise TypeError(
            f"Expected {kind.__name__}, not {type(value).__name__}. This is a fault in geocov: please report it."
        )
    return value
