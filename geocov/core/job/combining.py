"""Aggregating the data, and a raster whose cells they are."""

from dataclasses import dataclass, replace

import numpy as np

from ..data.aggregating import Aggregation, aggregate_selected
from ..data.observations import Observations
from ..support.arrays import Array
from ..support.feedback import silenced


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
        if self.aggregation == Aggregation() and not (self.data.steps and self.data.steps.cumulative):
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
