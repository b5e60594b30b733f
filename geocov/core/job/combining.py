"""Aggregating rasters as their stations are: the data's own cells, and the layers of a covariate."""

from dataclasses import dataclass, replace

import numpy as np

from ..data.aggregating import Aggregation, aggregate_selected
from ..data.calendars import Moments
from ..data.observations import Observations
from ..geometry.grid import Window
from ..geometry.raster_stack import WHOLE, RasterStack, WindowReader, read_window
from ..support.arrays import Array, slices
from ..support.feedback import checkpoint, note, silenced

_VALUES_PER_READ = 4_000_000
_REDUCERS = {"sum": np.add, "mean": np.add, "minimum": np.fmin, "maximum": np.fmax}


@dataclass(frozen=True, eq=False)
class Combining:
    """An aggregation of `data`, of which the user picked the steps `picked`."""

    data: Observations
    aggregation: Aggregation
    picked: tuple[int, ...] | None

    def observations(self) -> tuple[Observations, tuple[int, ...] | None]:
        """The aggregated data, and the steps of theirs to produce."""
        return aggregate_selected(self.data, self.aggregation, self.picked)

    def cells(self, values: Array) -> Array:
        """The raster that the data are the cells of, as (rows, columns, steps), aggregated in the same way."""
        if self.aggregation == Aggregation():
            return values
        table = values.reshape(-1, values.shape[2])
        seen = np.flatnonzero(~np.isnan(table).all(axis=1))
        # Each cell's number stands in for its coordinates, and so survives any dropping of rows.
        cells = replace(self.data, x=seen.astype(float), y=np.zeros(len(seen)), values=table[seen], covariates={})
        with silenced():
            cells = replace(self, data=cells).observations()[0]
        combined = np.full((len(table), cells.values.shape[1]), np.nan)
        combined[cells.x.astype(int)] = cells.values
        return combined.reshape(*values.shape[:2], -1)


def over_periods(stack: RasterStack, name: str, data: Observations) -> RasterStack:
    """A stack that is finer than aggregated data, with a layer for each of their periods. Any other is unchanged."""
    how = str(data.attributes.get("cell_methods", "")).removeprefix("time: ")
    whole = tuple(data.attributes.get(f"time_coverage_{edge}") for edge in ("start", "end"))
    bounds = [whole] if data.steps is None else data.steps.bounds
    if how not in _REDUCERS or not bounds or not all(bounds[0]):
        return stack
    calendar = stack.calendar if data.steps is None else data.steps.calendar
    times = Moments.read(stack.times, calendar)
    edges = Moments.read([str(edge) for pair in bounds for edge in pair], calendar)
    if times is None or edges is None:
        return stack
    spans = edges.seconds.reshape(-1, 2)
    members = [np.flatnonzero((start <= times.seconds) & (times.seconds < end)) for start, end in spans]
    if max(map(len, members)) < 2:
        return stack
    note(f"Took the {how} of the layers of {name} in each period, as for the data.")
    covered = [index for index, layers in enumerate(members) if len(layers)]
    labels = ("all",) if data.steps is None else data.steps.take(covered).labels
    return replace(stack, times=labels, read=_Reduced(stack, [members[index] for index in covered], how))


@dataclass(frozen=True, eq=False)
class _Reduced(WindowReader):
    """Reads a period a few layers at a time. A total is scaled up for the layers in which a cell is empty."""

    stack: RasterStack
    members: list[Array]
    how: str

    def __call__(self, indices: Array, window: Window = WHOLE) -> Array:
        return np.array([self._period(self.members[index], window) for index in indices])

    def _period(self, members: Array, window: Window) -> Array:
        reducer, shape = _REDUCERS[self.how], self.stack.grid.cut(window).shape
        result, count = np.full(shape, 0.0 if reducer is np.add else np.nan), np.zeros(shape)
        rows, columns = shape if isinstance(self.stack.read, WindowReader) else self.stack.grid.shape
        for part in slices(len(members), _VALUES_PER_READ // (rows * columns)):
            checkpoint()
            for layer in read_window(self.stack.read, members[part], window):
                result = reducer(result, np.nan_to_num(layer) if reducer is np.add else layer)
                count += ~np.isnan(layer)
        if reducer is not np.add:
            return result
        return result / np.where(count > 0, count, np.nan) * (len(members) if self.how == "sum" else 1)
