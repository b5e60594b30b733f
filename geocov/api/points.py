"""Predictions at points: the user's own rows, with columns added."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..core.job.order import Job
from ..core.job.points import PointValues
from ..core.products.network.variance import Places
from ..core.support.errors import GeocovError
from ..io.options import ReadOptions
from ..io.output.tables import INPUTS, POINTS
from ..io.stations import Points
from ..io.stations.frames import plain_table
from .tables import with_results


@dataclass(frozen=True, eq=False)
class PointJob:
    values: PointValues
    points: Points
    inputs: tuple[str, ...]

    @classmethod
    def plan(cls, job: Job, points: Points, inputs: tuple[str, ...], **product: Any) -> "PointJob":
        """`product` holds further fields of `PointValues`."""
        places = Places(points.x, points.y, points.crs, points.covariates)
        rows = plain_table(points.table, ReadOptions())
        return cls(PointValues(job, places, rows, **product), points, inputs)

    def check(self, chunks: Any) -> None:
        if chunks is not None:
            raise GeocovError("Dask computes grids, not --at points. Leave out the chunks or the scheduler.")

    def fitted(self, job: Job) -> "PointJob":
        return replace(self, values=replace(self.values, job=job))

    def result(self, chunks: Any = None) -> pd.DataFrame:
        self.check(chunks)
        points, values = self.points, self.values
        table = with_results(values.job, points.table, values.results(), values.repeated_for)
        if points.columns:
            table.attrs[POINTS] = (*points.columns, None if points.crs is None else points.crs.to_wkt())
        table.attrs[INPUTS] = self.inputs
        return table
