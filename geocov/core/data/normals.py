"""The mean of each month, season or year over many years."""

import re
from dataclasses import replace

import numpy as np

from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import counted, note
from ..support.narrowing import required
from .completeness import USUAL_SHARE
from .observations import Observations
from .periods import reduce_steps
from .steps import Steps
from .vocabulary import SEASON_NAMES

PARTS_OF_A_YEAR = {"pentad": 72, "dekad": 36, "month": 12, "season": 4, "year": 1}


def normal_years(given: object) -> tuple[int, int] | None:
    """The first and last year of "1991-2020" or (1991, 2020); None for "all"."""
    if given is True or str(given).lower() == "all":
        return None
    years = [int(year) for year in re.findall(r"\d+", str(given))]
    if len(years) != 2 or years[0] > years[1]:
        raise GeocovError(f"--normals cannot be {given!r}. Give the first and last year, as in 1991-2020, or all.")
    return years[0], years[1]


def to_normals(
    data: Observations, numbers: Array, years: str, complete: float | None, chosen: Array, method: str
) -> tuple[Observations, Array]:
    """The normals of aggregated `data`, whose periods have these running `numbers`, and which normals were chosen.

    A winter belongs to the year of its January.
    """
    steps = required(data.steps)
    in_year = PARTS_OF_A_YEAR[steps.period]
    year, part = np.divmod(numbers, in_year)
    first, last = normal_years(years) or (year[chosen].min(), year[chosen].max())
    used = (year >= first) & (year <= last) & np.isin(year, year[chosen])
    if not used.any():
        raise GeocovError(
            f"The data have no step in {first} to {last}. Give --normals {year.min()}-{year.max()}, or all."
        )
    parts = np.unique(part[used])
    index = np.where(used, np.searchsorted(parts, part), -1)
    values, counts = reduce_steps(data.values, index, len(parts), "mean")
    wanted = last - first + 1
    least = USUAL_SHARE if complete is None else complete
    covered = np.unique(year[used & ~np.isnan(data.values).all(axis=0)]).size
    possible = np.minimum(np.bincount(index[used]), covered)
    if complete is not None and normal_years(years) is not None:
        possible = np.full(len(parts), wanted - len(np.setdiff1d(year[(year >= first) & (year <= last)], year[used])))
    elif covered < wanted:
        few = f" The WMO asks for {USUAL_SHARE:.0%} of them." if covered < USUAL_SHARE * wanted else ""
        note(f"The normals are of the {covered} of the {wanted} years from {first} to {last} that the data have.{few}")
    needed = np.ceil(least * possible - 1e-9)
    if (short := (counts > 0) & (counts < needed)).any():
        if not (counts >= np.maximum(needed, 1)).any():
            raise GeocovError(
                f"No station has {least:.0%} of the years from {first} to {last}. "
                f"Give --complete {np.floor(100 * (counts / np.maximum(possible, 1)).max()) / 100:g}, "
                "or fewer years to --normals."
            )
        note(
            f"Left out {int(short.sum()):,} of {counted(int((counts > 0).sum()), 'normal')}, at "
            f"{counted(int(short.any(axis=1).sum()), 'station')} with under {least:.0%} of the years. "
            "Change the share with --complete."
        )
    errors = None
    if data.errors is not None:
        squares = np.where(np.isnan(data.values), np.nan, data.errors**2)
        errors = np.sqrt(reduce_steps(squares, index, len(parts), "mean")[0] / np.maximum(counts, 1))
    covariates = {
        name: reduce_steps(column, index, len(parts), "mean")[0] if column.ndim == 2 else column
        for name, column in data.covariates.items()
    }
    members = [np.flatnonzero(index == position) for position in range(len(parts))]
    bounds = tuple((steps.bounds[found[0]][0], steps.bounds[found[-1]][1]) for found in members)
    attributes = data.attributes | {"cell_methods": f"time: {method} within years time: mean over years"}
    labels = tuple(SEASON_NAMES[one] if steps.period == "season" else str(one + 1) for one in parts)
    kind = "text" if steps.period == "season" else "number"
    normal_steps = Steps(steps.period, labels, kind, steps.calendar, {}, steps.period, bounds, steps.zone)
    values, failed = np.where(short, np.nan, values), short
    if data.failed is not None:
        failed = short | ((counts == 0) & (reduce_steps(data.failed, index, len(parts), "max")[0] > 0))
    normals = replace(data, values=values, errors=errors, failed=failed, covariates=covariates, attributes=attributes)
    return replace(normals, steps=normal_steps), np.isin(parts, part[chosen])
