"""Remembering what was worked out from a set of points, which every candidate model of a fit shares."""

import hashlib
import threading
from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np

from .arrays import Array

Others = ParamSpec("Others")
Result = TypeVar("Result")

_MOST_KEPT = 4


def remembered(function: Callable[Concatenate[Array, Others], Result]) -> Callable[Concatenate[Array, Others], Result]:
    """Keep the last few results, by the content of the first argument. Callers must not change them."""
    kept, lock = dict[object, Result](), threading.Lock()

    def recall(points: Array, /, *others: Others.args, **named: Others.kwargs) -> Result:
        digest = hashlib.blake2b(np.ascontiguousarray(points, dtype=float).data).digest()
        key = digest, points.shape, others, tuple(named.items())
        with lock:
            if key in kept:
                return kept[key]
        result = function(points, *others, **named)
        with lock:
            kept[key] = result
            if len(kept) > _MOST_KEPT:
                del kept[next(iter(kept))]
        return result

    return wraps(function)(recall)
