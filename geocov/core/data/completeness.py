"""Whether a station has reported enough of a period."""

from collections.abc import Sequence

import numpy as np

from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import counted, listed, note
from .observations import Observations

#: The World Meteorological Organization asks this share of the years of a normal.
USUAL_SHARE = 0.8


def judge_records(
    data: Observations, share: Array, reach: Array, labels: Sequence[str], how: str, complete: float | None, cut: bool
) -> tuple[Array, Array]:
    """The share of each period that each station counts as having, and whether that is enough. Notes say what follows.

    share: (stations, periods). reach: the share of each period for which any station has values.
    cut: whether the user has cut the periods short, by selecting rows.
    """
    least = USUAL_SHARE if complete is None else complete
    noun = {"sum": "total", "mean": "mean", "min": "minimum value", "max": "maximum value"}[how]
    hint = ""
    if how in ("sum", "mean") and _may_omit_zeros(data.values, share < least):
        hint = " If the data list only wet days, give --missing-is-zero."
    if not reach.any():
        raise GeocovError(f"'{data.name}' has no value in these steps. Check --value and --select.")
    if (cut or not complete) and reach.max() < USUAL_SHARE:
        # A sample or a seasonal record. Scaling a few days up to a month would invent most of it.
        note(
            f"The data cover at most {reach.max():.0%} of {'their span' if len(reach) == 1 else 'any period'}, so "
            f"each {noun} is of the steps that the data have, not of the whole period.{hint}"
        )
        share, hint = share / np.where(reach > 0, reach, 1), ""
    kept = (share >= least - 1e-9) & (share > 0)
    if not kept.any():
        raise GeocovError(
            f"No station reported {least:.0%} of any period. "
            f"Give --complete {np.floor(100 * share.max()) / 100:g} or less.{hint}"
        )
    if (short := (share > 0) & ~kept).any():
        empty = [label for label, gone in zip(labels, np.asarray(short.any(0) & ~kept.any(0)), strict=True) if gone]
        note(
            f"Left out {int(short.sum()):,} of {counted(int((share > 0).sum()), noun)}, where a station reported under "
            f"{least:.0%} of the period: {_stations(data, short)}. "
            + (f"None is left in {listed(empty, 4)}. " if empty else "")
            + f"Change the share with --complete.{hint}"
        )
    if (partial := kept & (share < 1)).any():
        done = "Scaled up" if how == "sum" else "Took"
        note(
            f"{done} {counted(int(partial.sum()), noun)} from incomplete records, which lack at most "
            f"{1 - share[partial].min():.0%} of the period: {_stations(data, partial)}. "
            "Give --complete 1 to leave them out."
        )
    return share, kept


def _may_omit_zeros(values: Array, short: Array) -> bool:
    """Whether the stations with short records have positive values only."""
    rows = np.flatnonzero(short.any(axis=1))[:1000]
    return bool(len(rows) and np.mean((values[rows] <= 0).any(axis=1)) < 0.5)


def _stations(data: Observations, cells: Array) -> str:
    rows = np.flatnonzero(cells.any(axis=1))
    return listed([data.label(row) for row in rows[:4]] + [""] * (len(rows) - 4), 4)
