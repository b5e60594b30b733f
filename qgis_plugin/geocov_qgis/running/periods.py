"""When each band of a result starts and ends, for the Temporal Controller."""

from __future__ import annotations

from datetime import datetime

from ..core.data.observations import Observations
from ..core.data.periods import Timeline
from ..core.support.arrays import Array


def periods(data: Observations, chosen: Array) -> tuple[tuple[datetime, datetime], ...]:
    """Empty unless the `chosen` steps are dates or years."""
    steps = data.steps
    if steps is None or steps.moments() is None:
        return ()
    bounds = steps.take(chosen).bounds or Timeline.of(steps, data.values).label_span(chosen, chosen)
    try:
        return tuple((datetime.fromisoformat(start), datetime.fromisoformat(end)) for start, end in bounds)
    except ValueError:
        # A climate model's calendar has days that QGIS's lacks, such as 30 February.
        return ()
