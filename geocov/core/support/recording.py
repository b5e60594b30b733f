"""The recipe of the work in hand, for whatever writes its outputs."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from .version import __version__

RECIPE_TAG = "geocov_recipe"


@dataclass(frozen=True)
class Record:
    """`folders` are those of the job's files, which no output is to reveal."""

    recipe: str = ""
    folders: tuple[str, ...] = ()

    @classmethod
    def of(cls, recipe: str, paths: Iterable[str]) -> "Record":
        folders = {os.path.dirname(find(os.path.expanduser(path))) for path in paths for find in _ABSOLUTE}
        named = (folder for folder in folders if folder != os.path.dirname(folder))
        return cls(recipe, tuple(sorted(named, key=len, reverse=True)))

    def without_folders(self, text: str) -> str:
        for folder in self.folders:
            text = text.replace(folder + os.sep, "")
        return text

    def tags(self, own: Mapping[Any, Any]) -> dict[Any, Any]:
        """An output's `own` tags, with the recipe and geocov's version."""
        if not self.recipe:
            return dict(own)
        notes = {key: text for key, text in own.items() if str(key).endswith("notes") and isinstance(text, str)}
        notes = {key: self.without_folders(text) for key, text in notes.items()}
        return {"source": f"geocov {__version__}", **own, **notes, RECIPE_TAG: self.recipe}


_ABSOLUTE = (os.path.abspath, os.path.realpath)
_NONE = Record()
_record: ContextVar[Record] = ContextVar("geocov_record", default=_NONE)


def current_record() -> Record:
    return _record.get()


@contextmanager
def recording(record: Record | None) -> Iterator[None]:
    """Outputs that are written inside carry this recipe, unless an enclosing block has one."""
    token = _record.set(record if record and not _record.get().recipe else _record.get())
    try:
        yield
    finally:
        _record.reset(token)
