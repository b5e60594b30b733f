"""What users type into the boxes for codes, steps and stations."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..core.data.observations import Observations
from ..core.data.steps import Steps
from ..core.support.errors import GeocovError
from ..core.support.feedback import counted, listed, note
from ..core.tables.choosing import choose_steps
from ..core.tables.measurements import Spelling
from .arguments import Arguments, split_list

_MARKS = {"point": ".", "comma": ",", None: None}


def spelling(arguments: Arguments) -> Spelling:
    """The decimal mark, and the numbers and texts that mean missing."""
    numbers, texts = [], []
    for code in filter(None, re.split(r"[\s;]+|,\s+|,(?=-)", arguments["NODATA"] or "")):
        try:
            numbers.append(float(code))
        except ValueError:
            if re.fullmatch(r"[-+\d.]+,[\d.,]+", code):
                raise GeocovError(
                    f"{code} is unclear. In --nodata, write decimals with a point, and a space between codes."
                ) from None
            texts.append(code)
    return Spelling(_MARKS[arguments.get("DECIMAL")], tuple(numbers), tuple(texts))


def without_stations(data: Observations, unwanted: str | None) -> Observations:
    """`unwanted` holds names or coordinates as messages give them, separated by semicolons."""
    given = set(split_list(unwanted))
    if not given:
        return data
    known = [{data.label(row), coordinates_of(data, row)} & given for row in range(len(data))]
    if unknown := sorted(given.difference(*known)):
        some = listed([data.label(row) for row in range(min(len(data), 3))])
        raise GeocovError(f"No station is called {listed(unknown)}. Give --leave-out names such as {some}.")
    note(f"Left out {counted(len(given), 'station')}, as --leave-out says: {listed(sorted(given))}.")
    return data.take(np.array([not found for found in known]))


def coordinates_of(data: Observations, row: int) -> str:
    """What messages call a station that has no name."""
    return replace(data, labels=None).label(row)


def selection(wanted: str | None) -> dict[str, list[str]]:
    """The entries such as "month=10" and "flag!=8", which may be about rows as well as steps."""
    where: dict[str, list[str]] = {}
    for name, equals, text in (entry.partition("=") for entry in _entries(wanted)):
        if equals:
            where.setdefault(name.strip(), []).append(text.strip())
    return where


def _entries(wanted: str | None) -> list[str]:
    return list(filter(None, re.split(r"\s*[,;]\s*", (wanted or "").strip())))


def chosen_steps(steps: Steps | None, wanted: str | None) -> tuple[int, ...] | None:
    """The steps that a list such as "1990, 1991", "1991..2020" or "month=10" names. The reader has chosen the rows."""
    is_label = steps is not None and wanted in steps.labels
    bare = [wanted] if wanted and is_label else [entry for entry in _entries(wanted) if "=" not in entry]
    if steps is None:
        if bare:
            raise GeocovError("--steps needs data with times. Set --time, or clear it.")
        return None
    where = {} if is_label else selection(wanted)
    if bare:
        where[steps.name] = [*where.get(steps.name, ()), *bare]
    return choose_steps(steps, where)
