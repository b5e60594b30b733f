"""Whom a message is for. Messages name an option by its flag, and `worded` gives the name that the user knows.

`core/job/wording.py` has the terms of Python and QGIS. QGIS loads this as it starts, so it suits Python 3.9.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: Rewords a message, and leaves alone the given texts of the user's own.
Wording = Callable[[str, Collection[str]], str]


def as_flags(message: str, verbatim: Collection[str] = ()) -> str:
    return message


_default: Wording = as_flags
_audience: ContextVar[tuple[Wording, set[str]] | None] = ContextVar("geocov_audience", default=None)


def address_by_default(wording: Wording) -> None:
    global _default
    _default = wording


@contextmanager
def addressing(wording: Wording | None = None) -> Iterator[None]:
    """Word the block's errors, warnings and reports so. None keeps the wording that applies already."""
    outer, verbatim = _audience.get() or (_default, set())
    token = _audience.set((wording or outer, verbatim))
    try:
        yield
    finally:
        _audience.reset(token)


def keep_verbatim(texts: Iterable[object]) -> None:
    """These are the user's own, such as names of columns and files, however much they look like flags."""
    if audience := _audience.get():
        audience[1].update(text for text in texts if isinstance(text, str) and "--" in text)


def worded(message: str) -> str:
    wording, verbatim = _audience.get() or (_default, set())
    return wording(message, verbatim)
