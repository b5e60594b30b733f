"""Finding time steps by what users call them."""

from collections.abc import Mapping
from typing import Any

from ..core.data.steps import Steps
from ..core.reading.table import as_texts
from ..core.tables.choosing import choose_steps, names_time

__all__ = ["bands_as_times", "names_time", "select_steps"]


def select_steps(steps: Steps | None, where: Mapping[str, Any]) -> tuple[int, ...] | None:
    """The steps that `where` picks, or None if it does not name the time. Part of a date picks all that it holds."""
    return choose_steps(steps, {name: as_texts(wanted) for name, wanted in where.items()})


def bands_as_times(steps: Steps | None, where: Mapping[str, Any]) -> Mapping[str, Any]:
    """A raster's dated bands are its times, and can still be picked as bands: by number or by date."""
    if steps is None or "band" not in where or steps.kind != "datetime":
        return where
    numbered = {str(number): label for number, label in enumerate(steps.labels, start=1)}
    return {**where, steps.name: [numbered.get(text, text) for text in as_texts(where["band"])]}
