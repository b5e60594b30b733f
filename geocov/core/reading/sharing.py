"""Reading a file or a stream once, however many of its variables are asked for."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Content = TypeVar("Content")

_read: ContextVar[dict[Hashable, Any] | None] = ContextVar("geocov_read", default=None)


@contextmanager
def sharing_reads() -> Iterator[None]:
    token = _read.set({})
    try:
        yield
    finally:
        _read.reset(token)


def once(key: Hashable, read: Callable[[], Content]) -> tuple[Content, bool]:
    """What `read` gives, and whether it had to be called. Outside `sharing_reads` it always has."""
    if (known := _read.get()) is None:
        return read(), True
    if is_new := key not in known:
        known[key] = read()
    return known[key], is_new
