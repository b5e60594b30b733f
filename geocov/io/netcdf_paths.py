"""Paths for the NetCDF library, which on Windows opens only those that are all ASCII.

It is handed UTF-8 and reads that in the system's code page. A file's short name, such as JOS~1 for José, gets around
this. Where a drive keeps no short names, the library works on a copy.
"""

import atexit
import ctypes
import hashlib
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from ..core.support.errors import GeocovError
from ..core.support.feedback import note

_NEEDS_ASCII = sys.platform == "win32"
_BYTES_WORTH_A_NOTE = 10**9
_LONGEST_PATH = 32767


def path_to_read(path: Path) -> Path:
    """Where the library finds this file's content, for as long as the process runs."""
    if alias := _alias(path):
        return alias
    status = path.stat()
    copy = _scratch() / f"{hashlib.sha256(os.fsencode(path.absolute())).hexdigest()[:16]}.nc"
    if not copy.exists() or (copy.stat().st_mtime_ns, copy.stat().st_size) != (status.st_mtime_ns, status.st_size):
        if status.st_size > _BYTES_WORTH_A_NOTE:
            note(f"{path} is read from a copy. A folder and a name in plain letters, A to Z, would save that time.")
        shutil.copyfile(path, copy)
        os.utime(copy, ns=(status.st_atime_ns, status.st_mtime_ns))
    return copy


@contextmanager
def path_to_write(draft: Path) -> Iterator[Path]:
    """Yield where the library is to make a new file, which is `draft` after the block."""
    if _is_usable(draft):
        yield draft
        return
    folder = _alias(draft.parent)
    file = (folder or _scratch()) / f"{secrets.token_hex(8)}.nc"
    try:
        yield file
        # A file that is moved would keep the scratch folder's owner-only access list.
        (os.replace if folder else shutil.copyfile)(file, draft)
    finally:
        file.unlink(missing_ok=True)


def _is_usable(path: Path) -> bool:
    return not _NEEDS_ASCII or os.path.abspath(path).isascii()


def _alias(path: Path) -> Path | None:
    """The path itself or its short form, if the library can open one of them."""
    if _is_usable(path):
        return path
    return short if _is_usable(short := _short_name(path)) else None


def _short_name(path: Path) -> Path:
    if sys.platform == "win32":
        found = ctypes.create_unicode_buffer(_LONGEST_PATH)
        if ctypes.windll.kernel32.GetShortPathNameW(os.path.abspath(path), found, len(found)):
            return Path(found.value)
    return path


@cache
def _scratch() -> Path:
    """The usual temporary folder lies in the user's own, and so has the user's name in its path."""
    for place in (tempfile.gettempdir(), os.environ.get("PROGRAMDATA"), os.environ.get("PUBLIC")):
        if place and (parent := _alias(Path(place))):
            try:
                folder = tempfile.mkdtemp(prefix="geocov-", dir=parent)
            except OSError:
                continue
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            return Path(folder)
    raise GeocovError(
        "On Windows, NetCDF needs a folder whose path has only plain letters, A to Z. "
        "Set the environment variable TMP to one, such as C:\\Temp."
    )
