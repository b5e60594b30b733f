"""Dataclasses, covariograms and arrays as JSON, and back. Only the types that a caller lists are built."""

import base64
import math
import zlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from ..estimators.methods import KINDS
from ..gp.covariograms.base import Covariogram, Rescaled

_COVARIOGRAMS = KINDS | {Rescaled.kind: Rescaled}


def with_subclasses(*types: type) -> Iterator[type]:
    for one in types:
        yield one
        yield from with_subclasses(*one.__subclasses__())


def encode(value: Any) -> Any:
    if isinstance(value, Covariogram):
        stored = {"kind": value.kind, "parameters": encode(value.parameters())}
        return {"type": "Covariogram", **stored, "log_likelihood": encode(value.log_likelihood)}
    if is_dataclass(value):
        return {"type": type(value).__name__} | {one.name: encode(getattr(value, one.name)) for one in fields(value)}
    if isinstance(value, np.ndarray):
        with np.errstate(over="ignore"):
            dtype = "<f4" if np.array_equal(value.astype("<f4"), value, equal_nan=True) else "<f8"
        data = base64.b64encode(zlib.compress(value.astype(dtype).tobytes(), 2)).decode()
        return {"type": "array", "shape": list(value.shape), "dtype": dtype, "data": data}
    if isinstance(value, dict):
        # Pairs keep their order, and users' names never stand where a tag is looked for.
        return {"type": "dict", "items": [[str(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def decode(value: Any, types: dict[str, type]) -> Any:
    """Lists come back as tuples."""
    if isinstance(value, list):
        return tuple(decode(item, types) for item in value)
    if not isinstance(value, dict):
        return value
    if value["type"] == "array":
        data = zlib.decompressobj().decompress(base64.b64decode(value["data"]), 8 * math.prod(value["shape"]) + 1)
        dtype = {"<f4": "<f4", "<f8": "<f8"}[value.get("dtype", "<f8")]
        return np.frombuffer(data, dtype).reshape(value["shape"]).astype(float)
    stored = {name: decode(item, types) for name, item in value.items() if name != "type"}
    if value["type"] == "dict":
        return dict(stored["items"])
    if value["type"] == "Covariogram":
        return covariogram(stored)
    return types[value["type"]](**stored)


def covariogram(stored: dict[str, Any]) -> Covariogram:
    found = _COVARIOGRAMS[stored["kind"]](**stored["parameters"])
    found.log_likelihood = None if stored["log_likelihood"] is None else float(stored["log_likelihood"])
    return found
