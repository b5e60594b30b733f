"""Noticing a covariate whose layers belong to other steps than those that they are dated for."""

from contextlib import suppress

import numpy as np

from ..data.aggregating import AGGREGATION
from ..data.calendars import HOUR
from ..data.intervals import Intervals
from ..data.observations import Observations
from ..data.timing import Timing, steps_of
from ..geometry.raster_stack import RasterStack
from ..support.arrays import Array, spread_indices
from ..support.errors import GeocovError
from ..support.feedback import counted, note, silenced
from ..support.narrowing import instance_of, required

#: How much of a stack is looked at to tell whether it is shifted, or holds running totals.
MOST_LAYERS, _MOST_STEPS, _MOST_STATIONS = 400, 48, 200


def at_stations(stack: RasterStack, data: Observations, layers: Array) -> tuple[Array, Array]:
    """Some rows of the data, and these layers there."""
    rows = spread_indices(len(data), _MOST_STATIONS)
    return rows, stack.sample(data.x[rows], data.y[rows], data.crs, layers)


def note_shift(stack: RasterStack, layers: Intervals, name: str, data: Observations, used: dict[int, Array]) -> None:
    """Say so if the stack fits the data far better some steps earlier or later. `used` has each step's layers."""
    steps = np.intersect1d(list(used), np.flatnonzero(np.isfinite(data.values).any(axis=0)))
    if not len(steps) or list(stack.times) != sorted(stack.times):
        return
    size = int(np.median([len(used[step]) for step in steps]))
    count = min(MOST_LAYERS // size - 2, _MOST_STEPS, len(steps))
    if count < 1:
        return
    spread = np.nan_to_num(np.fmax.reduce(data.values[:, steps]) - np.fmin.reduce(data.values[:, steps]))
    first = int(np.argmax(np.convolve(spread, np.ones(count), "valid")))
    members = [used[step] for step in steps[first : first + count]]
    # A time zone that nobody stated shifts hours by many steps.
    most = min(14, max(count // 3, 1)) if size == 1 and layers.length <= HOUR else 1
    shifts = sorted(range(-most, most + 1), key=abs)
    needed = np.unique(np.concatenate(members)[:, None] + size * np.array(shifts))
    rows, sampled = at_stations(stack, data, np.where(needed < len(stack.times), np.maximum(needed, -1), -1))
    values = data.values[np.ix_(rows, steps[first : first + count])]
    tables = {
        shift: np.stack([sampled[:, np.searchsorted(needed, own + size * shift)].mean(axis=1) for own in members], 1)
        for shift in shifts
    }
    fits = {shift: _correlations(values, tables[0], tables[shift]) for shift in shifts[1:]}
    shift = max(fits, key=lambda one: fits[one][1] - fits[one][0])
    own, best = fits[shift]
    if best > 0.4 and (best - abs(own) > 0.25 or (1 - best**2 < 0.5 * (1 - own**2) and own < 0.999)):
        note(
            f"{name} fits the data far better {counted(abs(shift), 'step')} {'later' if shift > 0 else 'earlier'} than "
            f"at their own time: the correlation is {best:.2f}, against {own:.2f}. {_way_out(stack, name, data, shift)}"
        )


def _correlations(values: Array, first: Array, second: Array) -> tuple[float, float]:
    """Of each table with the values, where all three have one. With many steps, each station's mean is taken out."""
    known = np.isfinite(values + first + second)
    if known.sum() < 20:
        return 0.0, 0.0
    tables = np.where(known, [values, first, second], 0)
    if known.any(axis=0).sum() >= 6:
        tables = tables - tables.sum(axis=2, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    products = np.cov(tables[:, known])
    if (np.diag(products) <= 1e-12 * np.mean(tables[:, known] ** 2, axis=1)).any():
        return 0.0, 0.0
    own, other = products[0, 1:] / np.sqrt(products[0, 0] * np.diag(products)[1:])
    return float(own), float(other)


def _way_out(stack: RasterStack, name: str, data: Observations, shift: int) -> str:
    """The --stamp under which each step meets the layers that it fits."""
    data_steps = required(data.steps)
    own, theirs = required(data_steps.intervals()), required(steps_of(stack).intervals())
    if theirs.length < 0.75 * own.length and data_steps.kind == "datetime":
        if shift == -1 and AGGREGATION not in data.attributes and not data_steps.stamp:
            return "If each value of the data is dated by the end of its step, give --stamp end."
    elif abs(shift) == 1:
        now = data_steps.find(steps_of(stack))
        stamps = [f"{name}=end", f"{name}=start"] + ["end", "start"] * (AGGREGATION not in data.attributes)
        for stamp in stamps:
            with silenced(), suppress(GeocovError):
                steps, other = Timing(stamp).data(data).steps, Timing(stamp).covariate(name, stack)
                then = required(steps).find(steps_of(instance_of(RasterStack, other)))
                if (both := (now >= 0) & (then >= 0)).any() and (then - now == shift)[both].all():
                    whose, end = name if "=" in stamp else "the data", stamp.rpartition("=")[2]
                    return f"If each time of {whose} marks the {end} of its step, give --stamp {stamp}."
    return "Check the dates of both. A time without a UTC offset, such as +02:00, is taken as UTC."
