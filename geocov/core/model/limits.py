"""Readings that lie just outside what the variable can be, or that may stand for its floor."""

from dataclasses import replace

import numpy as np

from ..data.observations import Observations
from ..support.errors import GeocovError
from ..support.feedback import counted, note
from .kinds import is_nonnegative, kind_of, slightly_negative
from .options import Options

#: With more than this share of the values outside the limits, the limits are what is wrong.
_MOST_OUTSIDE = 0.3
_OFTEN_BLANK = 1 / 3


def note_blank_amounts(data: Observations) -> None:
    """Some networks write nothing for a dry gauge, and a map of the wet ones alone is wet all over."""
    blank = np.isnan(data.values) if data.failed is None else np.isnan(data.values) & ~data.failed
    # A long record is blank wherever a station did not exist yet, so that says nothing.
    if data.steps is None and blank.mean() > _OFTEN_BLANK and kind_of(data) == "rain" and not (data.values == 0).any():
        note(
            f"{data.name} is never zero, and is blank at {counted(int(blank.sum()), 'station')}. "
            "If blank means dry, give --missing-is-zero."
        )


def within_limits(data: Observations, options: Options) -> Observations:
    """Grossly negative amounts are left for the screening to name."""
    values = data.values
    if options.limits is not None:
        low, high = options.limits
        clipped = np.clip(values, -np.inf if low is None else low, np.inf if high is None else high)
        outside = int((np.abs(clipped - values) > 0).sum())
        if outside > _MOST_OUTSIDE * np.isfinite(values).sum():
            raise GeocovError(
                f"{counted(outside, 'value')} of {data.name} lie outside the --limits: they run from "
                f"{np.nanmin(values):g} to {np.nanmax(values):g}. Check the units, or widen the limits."
            )
        if outside:
            note(f"Moved {counted(outside, 'value')} from outside the --limits onto them.")
        return replace(data, values=clipped)
    if not (values < 0).any() or options.nonnegative is False:
        return data
    if not (options.nonnegative or is_nonnegative(data)):
        if kind_of(data) == "rain":
            note(
                f"{data.name} is named like an amount, but has {counted(int((values < 0).sum()), 'negative value')}, "
                "so its map has no floor at zero. --nonnegative gives it one, and --nodata names a missing-value code."
            )
        return data
    slight = (values < 0) & (values >= -slightly_negative(values))
    if slight.any():
        note(
            f"Took {counted(int(slight.sum()), 'slightly negative value')} of {data.name} as zero, down to "
            f"{values[slight].min():g}. --no-nonnegative keeps negative values."
        )
    return replace(data, values=np.where(slight, 0.0, values))
