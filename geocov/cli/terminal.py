"""Progress with the time left, the summary, notes and errors on standard error."""

import signal
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from types import TracebackType

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from ..core.support.audience import addressing, as_flags
from ..core.support.errors import GeocovError
from ..core.support.feedback import collecting, listening

_BAD_INPUT = 2
_SECONDS_BETWEEN_LINES = 15
_LABEL_WIDTH = 10
#: An estimate from less than this many seconds, or this share of the work, would be a guess.
_LEAST_SECONDS, _LEAST_SHARE = 2.0, 0.02


class Terminal:
    """A live bar on a terminal, and in a log a line for each stage and more for long ones.

    Bad input ends the program with status 2.
    """

    def __init__(self, quiet: bool, verbose: bool = False) -> None:
        self.quiet, self.verbose = quiet, verbose
        self._stage, self._pace, self._last_line = "", Pace(), 0.0
        self._announced: set[str] = set()
        # Users' text is never markup.
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._live = self._console.is_terminal and not quiet
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        left = TextColumn("{task.fields[left]}")
        self._bar = Progress(*columns, left, console=self._console, transient=True, redirect_stdout=False)
        self._task = self._bar.add_task("Starting", total=None, left="")
        self._exits = ExitStack()
        self.notes: list[str] = []

    def __enter__(self) -> "Terminal":
        if threading.current_thread() is threading.main_thread():
            # Unwinding removes half-written drafts, which the default handler would leave behind.
            usual = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
            self._exits.callback(signal.signal, signal.SIGTERM, usual)
        self._exits.enter_context(addressing(as_flags))
        self._exits.enter_context(listening(lambda text: self._print("Note: ", text), self._advance))
        self.notes = self._exits.enter_context(collecting())
        if self._live:
            self._exits.enter_context(self._bar)
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._exits.close()
        if isinstance(error, GeocovError | MemoryError):
            lack = "Out of memory. Use a smaller part of the data, fewer steps, or a coarser --resolution."
            self._console.print(f"Error: {error.text if isinstance(error, GeocovError) else lack}")
            sys.exit(_BAD_INPUT)

    def say(self, text: str) -> None:
        if not self.quiet:
            self._console.print(text)

    def show(self, rows: Sequence[tuple[str, str]]) -> None:
        """Labelled lines. Those of one run line up, though they come at different times."""
        width = max([_LABEL_WIDTH, *(len(label) + 2 for label, _ in rows)])
        for label, text in () if self.quiet else rows:
            self._print(label.ljust(width), text)

    def _print(self, label: str, text: str) -> None:
        """A terminal would break a long line within a word. A log keeps it whole, for searching."""
        if self._console.is_terminal:
            room = max(self._console.width - len(label), 20)
            lines = textwrap.wrap(text, room, break_long_words=False, break_on_hyphens=False)
            text = f"\n{' ' * len(label)}".join(lines)
        self._console.print(label + text)

    def result(self, text: str) -> None:
        """What the command was asked for goes to standard output."""
        if self._live:
            self._bar.stop()
        print(text)

    def _advance(self, stage: str, fraction: float | None) -> None:
        self._pace.update(stage, fraction)
        left, is_new = self._pace.remaining(), stage != self._stage
        if is_new:
            self._stage = stage
            self._bar.remove_task(self._task)
            self._task = self._bar.add_task(stage, total=None, left="")
        self._bar.update(self._task, completed=fraction, total=None if fraction is None else 1, left=left)
        is_due = time.monotonic() > self._last_line + _SECONDS_BETWEEN_LINES
        if not self._live and (stage not in self._announced or (is_due and (left or is_new))):
            self._announced.add(stage)
            self._last_line = time.monotonic()
            self.say(f"{stage}... {fraction:.0%}, {left}" if left else f"{stage}...")


class Pace:
    """Stages whose fractions carry on from one another, as those of a fit do, are one piece of work."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._stage = clock, ""
        self._fraction: float | None = None
        self._started, self._start_fraction, self._updated = 0.0, 0.0, 0.0

    def update(self, stage: str, fraction: float | None) -> None:
        before = self._fraction
        continues = fraction is not None and before is not None and fraction >= before
        if not continues or (stage != self._stage and not fraction):
            self._started, self._start_fraction = self._clock(), fraction or 0.0
        if fraction != before:
            self._updated = self._clock()
        self._stage, self._fraction = stage, fraction

    def remaining(self) -> str:
        """Such as "about 3 min left"; empty until there is enough to go by."""
        if self._fraction is None or self._fraction >= 1:
            return ""
        elapsed, done = self._updated - self._started, self._fraction - self._start_fraction
        if elapsed < _LEAST_SECONDS or done < _LEAST_SHARE:
            return ""
        seconds = elapsed * (1 - self._fraction) / done
        if seconds < 90:
            return f"about {max(5 * round(seconds / 5), 5)} s left"
        return f"about {seconds / 60:.0f} min left" if seconds < 5400 else f"about {seconds / 3600:.1f} h left"
