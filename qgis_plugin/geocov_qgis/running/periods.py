"""When each band of a result starts and ends, for the Temporal Controller."""

from __future__ import annotations

from datetime import datetime

from ..core.data.observations import Observations
from ..core.support.arrays import Array


def periods(data: Observations, chosen: Array) -> tuple[tuple[datetime, datetime], ...]:
    """Empty unless the `chosen` steps are dates or years."""
    intervals = None if data.steps is None else data.steps.intervals(data.values)
    if intervals is None:
        return ()
    # QGIS shows the times as the clocks at the stations do.
    bounds = [(start[:19], end[:19]) for start, end in intervals.take(chosen).bounds()]
    try:
        return tuple((datetime.fromisoformat(start), datetime.fromisoformat(end)) for start, end in bounds)
    except ValueError:
        # A climate model's calendar has days that QGIS's lacks, such as 30 February.
        return ()
