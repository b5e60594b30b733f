"""Between core and QGIS's feedback: notes, progress and cancelling, with the work on a thread of its own."""

from __future__ import annotations

import contextvars
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from qgis.core import QgsProcessingMultiStepFeedback
from qgis.PyQt.QtCore import QCoreApplication

from ..core.support.audience import worded
from ..core.support.feedback import listening
from .loaded_files import on_main_thread

Result = TypeVar("Result")
_POLL_SECONDS = 0.05
#: The share of what remains of a phase that a stage of unknown length is taken to use.
_UNKNOWN_STAGE = 0.15


class Cancelled(Exception):
    """Raised at core's next checkpoint. Not a GeocovError, which core may catch to try something else."""


class FeedbackRelay:
    """Only the thread that made it talks to `feedback`, whose slots may belong to widgets."""

    def __init__(self, feedback: Any) -> None:
        self.notes: list[str] = []
        self._feedback = feedback
        self._owner = threading.get_ident()
        self._messages: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._stop = threading.Event()
        self._stage, self._percent, self._phase = "", 0.0, (0.0, 5.0)

    @contextmanager
    def listening(self) -> Iterator[None]:
        with listening(self._note, self._progress, self._checkpoint):
            yield

    def phase(self, until: float) -> None:
        """The coming stages take the progress bar from where it is to `until` per cent."""
        self._percent = self._phase[1]
        self._phase = (self._percent, until)

    def say(self, text: str) -> None:
        self._send(partial(self._feedback.pushInfo, worded(text)))

    def compute(self, work: Callable[[], Result]) -> Result:
        """Call `work` on a new Python thread, and wait for it.

        Some pyproj releases crash QGIS when a thread of Qt's pool uses them a second time.
        """
        with ThreadPoolExecutor(1, "geocov") as pool:
            future = pool.submit(contextvars.copy_context().run, work)
            future.add_done_callback(lambda _: self._messages.put(lambda: None))
            try:
                while not (future.done() and self._messages.empty()):
                    self._relay()
            except BaseException:
                self._stop.set()
                raise
        return future.result()

    def _relay(self) -> None:
        try:
            self._messages.get(timeout=_POLL_SECONDS)()
        except queue.Empty:
            # The batch dialog runs algorithms on the main thread, and would not see its Cancel button.
            if isinstance(self._feedback, QgsProcessingMultiStepFeedback) and on_main_thread():
                QCoreApplication.processEvents()
        if self._feedback.isCanceled():
            self._stop.set()

    def _send(self, message: Callable[[], None]) -> None:
        if threading.get_ident() == self._owner:
            message()
        else:
            self._messages.put(message)

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self._send(partial(self._feedback.pushWarning, worded(text)))

    def _progress(self, stage: str, fraction: float | None) -> None:
        start, end = self._phase
        if stage != self._stage:
            self._stage = stage
            self._send(partial(self._feedback.setProgressText, stage))
            if fraction is None:
                self._percent += _UNKNOWN_STAGE * (end - self._percent)
        if fraction is not None:
            self._percent = max(self._percent, start + min(fraction, 1) * (end - start))
        self._send(partial(self._feedback.setProgress, self._percent))

    def _checkpoint(self) -> None:
        if self._stop.is_set() or (threading.get_ident() == self._owner and self._feedback.isCanceled()):
            raise Cancelled
