"""Notes and progress, routed to whoever is listening: the terminal, the QGIS log or Python's warnings."""

import math
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from difflib import get_close_matches

from .audience import worded
from .errors import GeocovWarning


def _warn(text: str) -> None:
    """Attributed to the first caller outside this package."""
    package, frame, level = __name__.partition(".")[0], sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == package:
        frame, level = frame.f_back, level + 1
    warnings.warn(worded(text), GeocovWarning, stacklevel=level)


@dataclass(frozen=True)
class _Listener:
    on_note: Callable[[str], None] = _warn
    on_progress: Callable[[str, float | None], None] = lambda stage, fraction: None
    on_checkpoint: Callable[[], None] = lambda: None
    #: The name of the innermost `portion` that has one.
    stage: str = ""
    on_round: Callable[[], None] = lambda: None


_DEFAULT = _Listener()
_listener: ContextVar[_Listener] = ContextVar("geocov_listener", default=_DEFAULT)


def note(text: str) -> None:
    """Report, as a full sentence, something that was dropped, merged, regularised or assumed."""
    _listener.get().on_note(text)


def progress(stage: str, fraction: float | None = None) -> None:
    """Report how far `stage` has come; None when its length is unknown. Also a checkpoint."""
    checkpoint()
    _listener.get().on_progress(stage, fraction)


def checkpoint() -> None:
    """Give the listener a chance to cancel by raising. Long loops call this several times a second."""
    _listener.get().on_checkpoint()


@contextmanager
def listening(
    on_note: Callable[[str], None] | None = None,
    on_progress: Callable[[str, float | None], None] | None = None,
    on_checkpoint: Callable[[], None] | None = None,
) -> Iterator[None]:
    """Replace the given callbacks inside the block. `on_checkpoint` may be called from worker threads."""
    given = {"on_note": on_note, "on_progress": on_progress, "on_checkpoint": on_checkpoint}
    changes: dict = {name: callback for name, callback in given.items() if callback is not None}
    token = _listener.set(replace(_listener.get(), **changes))
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def collecting(forward: bool = True) -> Iterator[list[str]]:
    """Gather each distinct note of the block, and pass it on once unless `forward` is false."""
    notes: list[str] = []
    outer = _listener.get().on_note

    def keep(text: str) -> None:
        if text not in notes:
            notes.append(text)
            if forward:
                outer(text)

    with listening(on_note=keep):
        yield notes


@contextmanager
def silenced() -> Iterator[None]:
    """Hide the notes and progress of inner work, such as the refits of a cross-validation."""
    with listening(on_note=lambda text: None, on_progress=lambda stage, fraction: None):
        yield


@contextmanager
def portion(start: float, end: float, stage: str = "", rounds: int = 30) -> Iterator[None]:
    """Count the block as the part from `start` to `end` of the enclosing work. Portions nest.

    Progress inside is scaled to that part and never falls back. Without a `stage`, the enclosing portion's applies.
    `rounds` is about how often the block will call `round_done`.
    """
    outer = _listener.get()
    stage, furthest, done = stage or outer.stage, 0.0, 0

    def scaled(name: str, fraction: float | None) -> None:
        nonlocal furthest
        furthest = max(furthest, fraction or 0.0)
        if name:
            outer.on_progress(name, start + (end - start) * furthest)

    def count() -> None:
        nonlocal done
        done += 1
        # Nearly in step with the rounds at first, and never quite at the end.
        progress(stage, math.tanh(done / rounds))

    token = _listener.set(replace(outer, on_progress=scaled, stage=stage, on_round=count))
    try:
        progress(stage, 0.0)
        yield
        progress(stage, 1.0)
    finally:
        _listener.reset(token)


def round_done() -> None:
    """Advance the innermost `portion` by one round of a search whose length is not known."""
    _listener.get().on_round()


def counted(count: int, noun: str) -> str:
    """'1 station', '1,200 stations'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def likeliest(word: str, known: Iterable[str]) -> str | None:
    """The one that `word` abbreviates or misspells, if any."""
    word, by_lower = word.lower(), {one.lower(): one for one in known}
    begun = [one for one in by_lower if len(word) > 2 and one.startswith(word)]
    return next((by_lower[one] for one in [*sorted(begun, key=len), *get_close_matches(word, by_lower, 1, 0.75)]), None)


def listed(items: Sequence[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"
