"""Taking turns with other processes at a file."""

import errno
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

#: Seconds between attempts. A virus scanner or an indexer holds a new file for a moment; QGIS holds one for good.
_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8) if sys.platform == "win32" else ()
_SECONDS_BETWEEN_POLLS = 0.1


def replace_patiently(source: Path | str, target: Path | str) -> None:
    """`os.replace`, which Windows refuses while any program has either file open."""
    _patiently(lambda: os.replace(source, target))


def _patiently(attempt: Callable[[], T]) -> T:
    for pause in _PAUSES:
        try:
            return attempt()
        except PermissionError:
            time.sleep(pause)
    return attempt()


if sys.platform == "win32":
    import msvcrt

    @contextmanager
    def locked(folder: Path) -> Iterator[None]:
        """Make the folder and lock it, through a file beside it. The system releases that however the process ends."""
        name = f"{folder}.lock"
        handle = _patiently(lambda: os.open(name, os.O_CREAT | os.O_RDWR))
        try:
            while _is_taken(handle):
                time.sleep(_SECONDS_BETWEEN_POLLS)
            folder.mkdir(exist_ok=True)
            yield
        finally:
            os.close(handle)
            # This fails while another process waits at the file, and the last one removes it.
            with suppress(OSError):
                os.unlink(name)

    def _is_taken(handle: int) -> bool:
        """Take the lock unless another has it. Some network file systems have no locks."""
        try:
            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        except OSError as error:
            return error.errno == errno.EACCES
        return False

else:
    import fcntl

    @contextmanager
    def locked(folder: Path) -> Iterator[None]:
        """Make the folder and lock it. The system releases the lock however the process ends."""
        while True:
            folder.mkdir(exist_ok=True)
            try:
                handle = os.open(folder, os.O_RDONLY)
            except FileNotFoundError:
                continue
            try:
                # Some network file systems have no locks.
                with suppress(OSError):
                    fcntl.flock(handle, fcntl.LOCK_EX)
                # Whoever held the lock has removed the folder.
                if folder.exists() and os.path.samestat(os.fstat(handle), folder.stat()):
                    yield
                    return
            finally:
                os.close(handle)
