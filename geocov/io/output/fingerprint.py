"""Telling whether two runs compute the same map."""

import dataclasses
import hashlib
import pickle  # nosec B403: nothing is unpickled
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...core.geometry.raster_stack import WindowReader
from ...core.support.version import __version__


def fingerprint(*things: Any) -> str:
    """The same in every process for things with the same content."""
    digest = hashlib.sha256()
    pickler = _ByContent(SimpleNamespace(write=digest.update))
    # Otherwise it would matter which of the equal objects are one and the same.
    pickler.fast = True
    pickler.dump((__version__, things))
    return digest.hexdigest()[:24]


class _ByContent(pickle.Pickler):
    def persistent_id(self, thing: Any) -> Any:
        """What stands for a thing whose pickle would hold its caches or its order in memory, or would read a file."""
        if isinstance(thing, WindowReader) and hasattr(thing, "__dask_tokenize__"):
            return thing.__dask_tokenize__()
        if dataclasses.is_dataclass(thing) and not isinstance(thing, type):
            return type(thing).__name__, [getattr(thing, field.name) for field in dataclasses.fields(thing)]
        if isinstance(thing, np.ndarray) and thing.dtype.kind in "biuf":
            return thing.dtype.str, thing.shape, hashlib.sha256(np.ascontiguousarray(thing).data).digest()
        if isinstance(thing, set | frozenset):
            return sorted(map(fingerprint, thing))
        return None
