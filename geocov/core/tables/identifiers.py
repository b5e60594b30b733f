"""Finding the station ids of one table among those of another."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..data.vocabulary import words
from ..support.arrays import Array


def _plain(text: str) -> str:
    """What 07001, 7001 and 7001.0 have in common, or 'St. Anna' and 'ST ANNA'."""
    return " ".join(word.lstrip("0") or "0" for word in words(re.sub(r"^(\d+)[.,]0+$", r"\1", text).lower()))


def match_ids(wanted: Sequence[str], known: Sequence[str], within: bool = False) -> Array:
    """For each wanted id, the index of the same id among the distinct `known` ones, or -1.

    With `within`, an id may also stand inside a longer text, such as the name of a file or of a column.
    """
    exact = {text: index for index, text in enumerate(known) if text}
    found = np.array([exact.get(text, -1) for text in wanted], dtype=int)
    if (found >= 0).all():
        return found
    plain: dict[str, int] = {}
    for text, index in exact.items():
        # Two known ids that differ only in their zeros match nothing but themselves.
        key = _plain(text)
        plain[key] = -1 if key in plain else index
    plain.pop("", None)
    rest = np.flatnonzero(found < 0).tolist()
    found[rest] = [plain.get(_plain(wanted[row]), -1) for row in rest]
    if within:
        rest = np.flatnonzero(found < 0).tolist()
        runs = [_runs(wanted[row]) for row in rest]
        # The 24 of rain_24h_0012 is in every name, and so names no station.
        uses = Counter(run for own in runs for run in own)
        for row, own in zip(rest, runs, strict=True):
            hits = [run for run in own if plain.get(run, -1) >= 0]
            hits = [run for run in hits if uses[run] < len(rest) or len(hits) == 1 == len(rest) or own.count(run) > 1]
            if hits:
                found[row] = plain[max(hits, key=len)]
    return found


def _runs(text: str) -> list[str]:
    """Each run of consecutive words and numbers."""
    parts = _plain(text).split()[:16]
    return [" ".join(parts[start:end]) for start in range(len(parts)) for end in range(start + 1, len(parts) + 1)]
