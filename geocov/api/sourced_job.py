"""Core's job together with the files and objects that it was read from, which its results are dressed like."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from pyproj import CRS

from ..core.auto.fit import Fit
from ..core.auto.options import Options
from ..core.data.aggregating import Aggregation
from ..core.data.names import ANY_HEIGHT
from ..core.geometry.raster import Raster
from ..core.geometry.regions import Regions
from ..core.geometry.terrain import ELEVATION, is_terrain
from ..core.job.covariates import refuse_new_covariates
from ..core.job.order import Job, reusable
from ..core.storage.model_file import load_model
from ..core.support.errors import GeocovError
from ..core.support.feedback import collecting, listed
from ..io.options import ReadOptions
from ..io.output.tables import INPUTS
from ..io.polygons import Polygons
from ..io.rasters import Layout, RasterData
from .engines import find_engine
from .keywords import selection, take, take_covariates
from .points import PointJob
from .sources import naming_heights, paths_among, read_covariates, read_source
from .steps import bands_as_times, names_time, select_steps
from .surface import Surface
from .tables import with_results
from .targets import TargetOptions, Targets, read_mask


@dataclass(frozen=True, eq=False)
class SourcedJob:
    """covariates, terrain: the job's rasters as they were given. inputs: files that no output may replace.
    raster: the data before the fit, if they were gridded.

    Wherever a method takes `product`, that holds fields of `MapJob`, such as `threshold`.
    """

    job: Job
    reading: ReadOptions = field(default_factory=ReadOptions)
    covariates: Mapping[str, Any] = field(default_factory=dict)
    terrain: Any = None
    inputs: tuple[str, ...] = ()
    raster: RasterData | None = None

    @classmethod
    def read(cls, data: Any, value: str | None, keywords: Mapping[str, Any], to_fill: bool = False) -> "SourcedJob":
        """Not yet fitted, unless it is a saved model on its own data. `keywords` are those of `geocov.fit`."""
        keywords = dict(keywords)
        given, aggregation = take(keywords, Options), Aggregation(**take(keywords, Aggregation))
        source, saved = keywords.get("model"), None
        if source is not None:
            saved = reusable(source if isinstance(source, Fit) else load_model(source), given)
        if data is None:
            if saved is None:
                raise GeocovError("There are no data. Give an INPUT file, or a saved --model.")
            if aggregation != Aggregation():
                raise GeocovError("A saved model's own data cannot be aggregated anew. Give the INPUT too.")
            return cls(Job.of(saved), inputs=paths_among([source])).adjusted(keywords)
        covariates, terrain = take_covariates(keywords), keywords.get("terrain")
        where, reading = selection(keywords.get("select")), ReadOptions(**take(keywords, ReadOptions))
        inputs = paths_among([data, source, terrain, reading.station_list, *covariates.values()])
        options = Options(**given) if saved is None else saved.data.options
        needed = [name for name in options.categorical if name not in covariates]
        if saved is not None:
            refuse_new_covariates(saved.data, covariates)
            value, needed = value or saved.observations.name, list(saved.observations.covariates)
            needed = [name for name in needed if not is_terrain(name) and (name != ELEVATION or terrain is None)]
        # A covariate that has a raster is an optional column.
        heights = {} if terrain is None else {ELEVATION: terrain, ANY_HEIGHT: terrain}
        with collecting() as notes:
            found = read_source(data, value, reading, heights | covariates, where, needed, options.categorical)
            sources = {name: one for name, one in found.covariates.items() if name not in heights or one is not terrain}
            rasters = read_covariates(sources, found.observations.crs, reading)
            observations = naming_heights(found.observations, rasters, terrain is not None)
            job = Job.check(
                observations,
                saved or options,
                rasters,
                lambda steps: select_steps(steps, where if found.raster is None else bands_as_times(steps, where)),
                notes,
                aggregation=aggregation,
                to_fill=to_fill and found.raster is None,
                terrain=_read_terrain(terrain, observations.crs, reading),
            )
        return cls(job, reading, sources, terrain, inputs, found.raster)

    def fit(self, engine: str = "geocov") -> "SourcedJob":
        solver = find_engine(engine, len(self.job.data.observations), self.job.data.options.neighbors)
        return replace(self, job=self.job.fit(solver), raster=None)

    def adjusted(self, keywords: Mapping[str, Any]) -> "SourcedJob":
        """With the keywords that need no new fit: the groups `REUSE` and `READING`."""
        keywords = dict(keywords)
        fit, data = reusable(self.job.fitted, take(keywords, Options)), self.job.data.observations
        select, covariates, terrain = (
            selection(keywords.get("select")),
            take_covariates(keywords),
            keywords.get("terrain"),
        )
        if unknown := [name for name in select if not names_time(data.steps, name)]:
            time = f"its time is called {data.steps.name}" if data.steps else "it has no time steps"
            raise GeocovError(f"A fitted model cannot select by {listed(unknown)}: {time}. Select when fitting.")
        refuse_new_covariates(fit.data, covariates)
        if select:
            fit = replace(fit, data=replace(fit.data, selected=select_steps(data.steps, select)))
        sources = _with_rasters(covariates)
        job, reading = self.job.with_fit(fit), replace(self.reading, **take(keywords, ReadOptions))
        kept = {name: one for name, one in self.covariates.items() if terrain is None or name != ELEVATION}
        return replace(
            self,
            job=job.with_rasters(
                read_covariates(sources, data.crs, reading), _read_terrain(terrain, data.crs, reading)
            ),
            reading=reading,
            covariates=kept | sources,
            terrain=self.terrain if terrain is None else terrain,
            inputs=self.inputs + paths_among([terrain, *sources.values()]),
        )

    def targets(self, options: TargetOptions) -> Targets:
        """This needs no fit, so bad input is refused before one."""
        return options.read(self.job, {ELEVATION: self.terrain, **self.covariates}, self.reading)

    def plan(self, targets: Targets, **product: Any) -> Surface | PointJob:
        """A result that has yet to be computed. This refuses what is impossible, also before the fit."""
        places, inputs = targets.places, self.inputs + targets.inputs
        if isinstance(places, Layout):
            return Surface(self.job.map(places.grid, targets.mask, targets.max_distance, **product), places, inputs)
        return PointJob(self.job, places, inputs, targets.mask, targets.max_distance, **product)

    def gaps(self, mask: Any = None) -> Surface:
        """The raster with its gaps kriged, yet to be computed."""
        assert self.raster is not None
        layout = self.raster.layout
        plan = self.job.gap_map(layout.grid, self.raster.values, read_mask(mask, layout.grid.crs))
        dtype = self.raster.exact_dtype if plan.seen is self.raster.values else "float64"
        return Surface(plan, layout, self.inputs + paths_among([mask]), dtype)

    def average(self, polygons: Polygons) -> pd.DataFrame:
        results = self.job.average(Regions(polygons.rings, polygons.crs, polygons.names))
        table = with_results(self.job.fitted, polygons.table, results, self.job.steps)
        table.attrs[INPUTS] = self.inputs
        return table


def _read_terrain(source: Any, crs: CRS | None, reading: ReadOptions) -> Raster | None:
    if source is None:
        return None
    if not isinstance(raster := read_covariates({ELEVATION: source}, crs, reading)[ELEVATION], Raster):
        raise GeocovError("--terrain needs one layer of heights, and this raster has several. Give a single one.")
    return raster


def _with_rasters(covariates: Mapping[str, Any]) -> dict[str, Any]:
    return {name: raster for name, raster in covariates.items() if raster is not None}
