"""Core's job together with the files and objects that it was read from, which its results are dressed like."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from pyproj import CRS

from ..core.auto.options import TERRAINS, Options
from ..core.data.aggregating import Aggregation
from ..core.data.names import ANY_HEIGHT
from ..core.geometry.raster import Raster
from ..core.geometry.terrain import ELEVATION, is_terrain
from ..core.job.anomalies import NORMALS, Anomaly, names_years
from ..core.job.covariates import refuse_new_covariates
from ..core.job.dataset import (
    DataSetOptions,
    JobSet,
    change_each,
    check_variables,
    for_each,
    named,
    open_model,
    reused,
    selecting,
    split_settings,
    variable_names,
)
from ..core.job.dataset.settings import BY_NAME
from ..core.job.order import Job, reusable
from ..core.reading.heights import naming_heights
from ..core.reading.sharing import sharing_reads
from ..core.support.errors import GeocovError
from ..core.support.feedback import collecting, listed
from ..core.support.narrowing import required
from ..io.options import ReadOptions
from ..io.rasters import Layout, RasterData
from .engines import find_engine
from .keywords import selection, take, take_covariates
from .points import PointJob
from .sources import Source, is_word, paths_among, read_covariates, read_normals, read_source
from .steps import bands_as_times, names_time, select_steps
from .surface import Surface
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
    def read(
        cls, data: Any, value: Any, keywords: Mapping[str, Any], to_fill: bool = False, alone: bool = False
    ) -> "SourcedJob":
        """Not yet fitted, unless it is a saved model on its own data. `keywords` are those of `geocov.fit`.

        alone: take the variable as it is, with one model, as `to_fill` does too.
        """
        keywords = dict(keywords)
        terrain = _take_terrain_raster(keywords)
        aggregation, wish = Aggregation(**take(keywords, Aggregation)), DataSetOptions(**take(keywords, DataSetOptions))
        anomaly = Anomaly(keywords.get("anomaly"), keywords.get("reference"))
        source, saved = keywords.get("model"), None
        if source is not None:
            saved = source if isinstance(source, Job) else open_model(source)
            saved, names, wish = reused(saved, value, wish, take(keywords, Options))
        else:
            names = variable_names(value, wish.wind_direction)
        if data is None:
            if saved is None:
                raise GeocovError("There are no data. Give an INPUT file, or a saved --model.")
            if aggregation != Aggregation() or anomaly.anomaly:
                raise GeocovError(
                    "A saved model's own data cannot be aggregated anew, or made anomalies. Give the INPUT too."
                )
            return cls(saved, inputs=paths_among([source])).adjusted(
                keywords | {"named": wish.named, "terrain": terrain}
            )
        alone = alone or to_fill
        if to_fill and (len(names) > 1 or wish != DataSetOptions() or isinstance(saved, JobSet)):
            raise GeocovError(
                "fill takes one --value, without --named, --wind-direction or --match-totals. Fill each in its own run."
            )
        anomaly.refuse_with(to_fill, wish.match_totals)
        normals = None if names_years(anomaly.reference) else anomaly.reference
        covariates = take_covariates(keywords)
        where, given = selection(keywords.get("select")), take(keywords, Options) | take(keywords, ReadOptions)
        settings = split_settings(given, names, wish.wind_direction)
        readings = {name: ReadOptions(**take(own, ReadOptions)) for name, own in settings.items()}
        options, reading = [Options(**own) for own in settings.values()], next(iter(readings.values()))
        inputs = paths_among([data, source, terrain, normals, reading.station_list, *covariates.values()])
        classes = (options[0] if saved is None else saved.data.options).categorical
        needed = [name for name in classes if name not in covariates]
        if saved is not None:
            refuse_new_covariates(saved.data, covariates)
            needed = list(saved.data.observations.covariates)
            needed = [name for name in needed if not is_terrain(name) and (name != ELEVATION or terrain is None)]
        needed = [name for name in needed if normals is None or not name.endswith(NORMALS)]
        # A covariate that has a raster is an optional column.
        heights = {} if terrain is None else {ELEVATION: terrain, ANY_HEIGHT: terrain}

        # The other years are the reference, so a year picks steps and not rows.
        rows = {
            key: one
            for key, one in where.items()
            if not (anomaly.anomaly and normals is None and key.lower() == "year")
        }

        def read_one(name: str) -> Source:
            column = name if names else None
            return read_source(data, column, readings[name], heights | covariates, rows, needed, classes)

        with collecting() as notes:
            with sharing_reads() if len(names) > 1 else nullcontext():
                every = list(for_each(list(readings), read_one).values())
            found = every[0]
            sources = {name: one for name, one in found.covariates.items() if name not in heights or one is not terrain}
            rasters = read_covariates(sources, found.observations.crs, reading)
            observations = [naming_heights(one.observations, rasters, terrain is not None) for one in every]
            read = partial(read_normals, normals, found.observations.crs, reading, len(names) < 2)
            check = partial(
                Job.check,
                rasters=rasters,
                choose_steps=lambda steps: select_steps(
                    steps, where if found.raster is None else bands_as_times(steps, where)
                ),
                earlier_notes=notes,
                aggregation=aggregation,
                anomaly=replace(anomaly, read=read, is_among_several=len(names) > 1),
                to_fill=to_fill and found.raster is None,
                terrain=_read_terrain(terrain, found.observations.crs, reading),
            )
            if alone and len(names) < 2 and not isinstance(saved, JobSet):
                job = check(observations[0], options[0] if saved is None else saved.fitted)
            else:
                job = check_variables(observations, saved or options, check, aggregation, wish)
        return cls(job, reading, sources, terrain, inputs, found.raster)

    def fit(self, engine: str = "geocov") -> "SourcedJob":
        solver = find_engine(engine, len(self.job.data.observations), self.job.data.options.neighbors)
        return replace(self, job=self.job.fit(solver), raster=None)

    def adjusted(self, keywords: Mapping[str, Any]) -> "SourcedJob":
        """With the keywords that need no new fit: the groups `REUSE` and `READING`."""
        keywords = dict(keywords)
        terrain = _take_terrain_raster(keywords)
        given, data = take(keywords, Options), self.job.data.observations
        select, covariates = selection(keywords.get("select")), take_covariates(keywords)
        if unknown := [name for name in select if not names_time(data.steps, name)]:
            time = f"its time is called {data.steps.name}" if data.steps else "it has no time steps"
            raise GeocovError(f"A fitted model cannot select by {listed(unknown)}: {time}. Select when fitting.")
        refuse_new_covariates(self.job.data, covariates)
        job = change_each(self.job, lambda one: one.with_fit(reusable(one.fitted, given)))
        if select:
            steps = select_steps(data.steps, select)
            job = change_each(job, lambda one: selecting(one, steps), totals=False)
        # Units describe the values alone, and a fitted model has read those.
        own = {name: one for name, one in take(keywords, ReadOptions).items() if name not in BY_NAME}
        sources, reading = _with_rasters(covariates), replace(self.reading, **own)
        rasters = read_covariates(sources, data.crs, reading), _read_terrain(terrain, data.crs, reading)
        job = change_each(job, lambda one: one.with_rasters(*rasters))
        kept = {name: one for name, one in self.covariates.items() if terrain is None or name != ELEVATION}
        return replace(
            self,
            job=named(job) if keywords.get("named") else job,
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
        if (chosen := targets.statistics) and product.get("ensemble"):
            raise GeocovError("An ensemble has no statistics to choose from. Leave out --statistics.")
        if not isinstance(places, Layout):
            product |= {"mask": targets.mask, "max_distance": targets.max_distance, "statistics": chosen}
            return PointJob.plan(self.job, places, inputs, **product)
        if is_chosen := chosen is not None and "wanted" not in product:
            product["wanted"] = (*(chosen or ()), "exceedance", "quantile")
        plan = self.job.map(places.grid, targets.mask, targets.max_distance, **product)
        return Surface(plan, places, inputs, is_chosen=is_chosen)

    def gaps(self, mask: Any = None) -> Surface:
        """The raster with its gaps kriged, yet to be computed."""
        raster = required(self.raster)
        layout = raster.layout
        plan = self.job.gap_map(layout.grid, raster.values, read_mask(mask, layout.grid.crs))
        dtype = raster.exact_dtype if plan.seen is raster.values else "float64"
        return Surface(plan, layout, self.inputs + paths_among([mask]), dtype)


def _take_terrain_raster(keywords: dict[str, Any]) -> Any:
    """Remove and return `terrain`, unless it is one of the words that `Options` takes."""
    given = keywords.pop("terrain", None)
    if any(is_word(given, word) for word in TERRAINS):
        keywords["terrain"], given = given.lower(), None
    return given


def _read_terrain(source: Any, crs: CRS | None, reading: ReadOptions) -> Raster | None:
    if source is None:
        return None
    if not isinstance(raster := read_covariates({ELEVATION: source}, crs, reading)[ELEVATION], Raster):
        raise GeocovError("--terrain needs one layer of heights, and this raster has several. Give a single one.")
    return raster


def _with_rasters(covariates: Mapping[str, Any]) -> dict[str, Any]:
    return {name: raster for name, raster in covariates.items() if raster is not None}
