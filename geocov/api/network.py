"""The table of the stations' health, and the sites for new ones."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import pandas as pd
from pyproj import CRS

from ..core.auto.fit import provenance
from ..core.geometry.crs import is_degrees
from ..core.geometry.grid import Bounds
from ..core.job.order import Job
from ..core.products.network.siting import Siting
from ..core.products.network.variance import Places
from ..core.support.arrays import Array
from ..core.support.narrowing import instance_of
from ..io.output import time_values
from ..io.output.tables import INPUTS, POINTS
from ..io.stations import Points
from .sourced_job import SourcedJob
from .sources import paths_among
from .tables import with_results
from .targets import TargetOptions, read_mask


def health_table(sourced: SourcedJob) -> pd.DataFrame:
    """A row for each station. The job is fitted here, if it has not been."""
    sourced.job.require_stations()
    job = sourced.fit().job
    data, columns = job.data.observations, job.health()
    places = _coordinates(data.x, data.y, data.crs)
    table = pd.DataFrame({"station": [data.label(row) for row in range(len(data))]} | places | columns)
    times = pd.Series([] if data.steps is None else time_values(data.steps))
    times = times.astype("Int64") if times.dtype.kind == "i" else times
    table["break_time"] = times.reindex(columns["break_time"]).reset_index(drop=True)
    table.attrs = provenance(job.fitted) | {
        INPUTS: sourced.inputs,
        POINTS: (*places, None if data.crs is None else data.crs.to_wkt()),
    }
    return table


@dataclass(frozen=True, eq=False)
class SiteSearch:
    """A `Siting`, with the user's own table of candidates if there is one."""

    siting: Siting
    points: Points | None
    inputs: tuple[str, ...]

    @classmethod
    def plan(cls, sourced: SourcedJob, count: int, at: Any, mask: Any, bounds: Bounds | None) -> "SiteSearch":
        """This needs no fit, so bad input is refused before one."""
        job, points, candidates = sourced.job, None, None
        if at is not None:
            points = instance_of(Points, sourced.targets(TargetOptions(at=at)).places)
            candidates = Places(points.x, points.y, points.crs, dict(points.covariates))
        siting = job.siting(count, read_mask(mask, job.data.observations.crs), bounds, candidates)
        return cls(siting, points, sourced.inputs + paths_among([at, mask]))

    def result(self, job: Job) -> tuple[gpd.GeoDataFrame, str]:
        """The sites, and a sentence on what they bring."""
        sites = self.siting.choose(job.fitted)
        places = sites.places
        if self.points is None:
            rows = pd.DataFrame(_coordinates(places.x, places.y, places.crs))
        else:
            rows = pd.DataFrame(self.points.table.iloc[sites.rows])
            rows = rows.drop(
                columns=[name for name in rows if rows[name].dtype.name == "geometry" or name == "geometry"]
            )
        table = with_results(job, rows, {name: one[:, None] for name, one in sites.columns().items()}, None)
        layer = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(places.x, places.y, crs=places.crs))
        layer.attrs = table.attrs | {INPUTS: self.inputs}
        return layer, sites.describe(job.data.observations.units)


def _coordinates(x: Array, y: Array, crs: CRS | None) -> dict[str, Array]:
    return {"longitude": x, "latitude": y} if is_degrees(crs) else {"x": x, "y": y}
