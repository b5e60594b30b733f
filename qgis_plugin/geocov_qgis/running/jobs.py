"""From an algorithm's arguments to core's Job, which refuses bad input before the slow fit."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyproj import Transformer

from ..core.auto.covariates import Rasters
from ..core.auto.fit import Fit
from ..core.auto.options import TERRAINS, Options
from ..core.data.aggregating import Aggregation
from ..core.data.names import matching
from ..core.data.observations import Observations
from ..core.data.timing import Timing
from ..core.geometry.earth import Land
from ..core.geometry.grid import Grid
from ..core.geometry.raster import Raster
from ..core.geometry.raster_stack import RasterStack
from ..core.geometry.regions import Mask, Regions
from ..core.geometry.terrain import ELEVATION, is_terrain
from ..core.job.anomalies import NORMALS, Anomaly, names_years
from ..core.job.dataset import (
    DataSetOptions,
    check_variables,
    for_each,
    open_model,
    reused,
    split_settings,
    variable_names,
)
from ..core.job.grid_choice import GridChoice
from ..core.job.order import WITHOUT_REFIT, Job, reusable
from ..core.job.point_covariates import at_points
from ..core.storage.model_file import load_model
from ..core.support.arrays import Array
from ..core.support.errors import GeocovError
from ..core.support.feedback import listed, note
from .arguments import Arguments, given_fields, split_list, value_of
from .covariates import Covariate, pair_covariates, read_covariates, read_terrain
from .features import Polygons
from .overlays import overlay_crs
from .raster_files.reading import RasterFile
from .relay import FeedbackRelay
from .stations import Stations, read_stations
from .typed_text import chosen_steps, spelling


def points_job(arguments: Arguments, relay: FeedbackRelay, to_fill: bool = False) -> tuple[Job, Stations]:
    saved = relay.compute(lambda: _saved_model(arguments))
    stations = read_stations(arguments, relay, _needed(saved, arguments))
    dense = _covariate_at_points(arguments, relay)
    job = relay.compute(
        lambda: _checked_job(stations.data, stations.covariates, saved, arguments, relay.notes, to_fill, dense)
    )
    return job, stations


def data_set_job(arguments: Arguments, relay: FeedbackRelay) -> tuple[Job, Stations]:
    """As `points_job`, but of all value fields, and with directions on the circle. The stations are the first's."""
    wish, saved = DataSetOptions(**given_fields(arguments, DataSetOptions)), None
    names = variable_names(
        [*filter(None, [value_of(arguments)]), *arguments.get("MORE_FIELDS", [])], wish.wind_direction
    )
    if arguments.get("MODEL") is not None:
        opened = relay.compute(lambda: open_model(arguments["MODEL"]))
        saved, names, wish = reused(opened, names, wish, _changed_options(arguments))
    reading = {
        "units": split_list(arguments["UNITS"]),
        "error": arguments["ERROR"],
        "cumulative": arguments["CUMULATIVE"],
    }
    settings = split_settings(_given_options(arguments) | reading, names, wish.wind_direction)
    needed = _needed(None if saved is None else saved.fitted, arguments)

    def read(name: str) -> Stations:
        own = {key.upper(): settings[name].pop(key, None) for key in reading}
        own["VALUE_NAME" if name == arguments["VALUE_NAME"] else "FIELD"] = name or None
        return read_stations(arguments | {"FIELD": None, "VALUE_NAME": None} | own, relay, needed)

    def work() -> Job:
        _anomaly(arguments, every[0].data).refuse_with(False, wish.match_totals)
        check = _check(every[0].data, every[0].covariates, arguments, relay.notes, dense)
        options = saved or [Options(**own) for own in settings.values()]
        return check_variables([one.data for one in every], options, check, aggregation(arguments), wish)

    every, dense = list(for_each(list(settings), read).values()), _covariate_at_points(arguments, relay)
    return relay.compute(work), every[0]


def _covariate_at_points(arguments: Arguments, relay: FeedbackRelay) -> Rasters:
    layer, name = arguments.get("COVARIATE_POINTS"), arguments.get("COVARIATE_POINTS_FIELD")
    if layer is None and name is None:
        return {}
    if layer is None or name is None:
        raise GeocovError("A covariate at points needs both --covariate-points and --covariate-points-field.")
    own = {"INPUT": layer, "FIELD": name, "COVARIATES": [], "COVARIATE_FIELDS": []}
    own |= dict.fromkeys(
        ("STATION_LIST", "STATION", "ERROR", "UNITS", "CATEGORICAL", "LEAVE_OUT", "CUMULATIVE", "TERRAIN")
    )
    own |= dict.fromkeys(("FILES", "INPUT_FILE", "VALUE_NAME", "STEPS", "X", "Y", "LAYER"))
    own |= {"CRS": None} if layer.sourceCrs().isValid() else {}
    if arguments["TIME_FIELD"] not in layer.fields().names():
        own |= {"TIME_PARTS": []} | dict.fromkeys(("TIME_FIELD", "STAMP", "DAY_START", "YEAR_START"))
        if arguments["TIME_FIELD"]:
            note(f"The points of {name} have no field {arguments['TIME_FIELD']}, so they serve for every step.")
    return {name: at_points(read_stations(arguments | own, relay).data)}


def _anomaly(arguments: Arguments, data: Observations) -> Anomaly:
    layer: Any = arguments.get("REFERENCE")
    years = arguments.get("REFERENCE_YEARS")
    if not names_years(years) or (layer and years):
        raise GeocovError("Give --reference-years such as 1991-2020, or else a raster as the --reference.")

    several = bool(arguments.get("MORE_FIELDS"))

    def read(name: str) -> Raster | RasterStack:
        if several and not matching([one.name for one in RasterFile(layer).variables(None)], name):
            raise GeocovError(f"The --reference has no variable {name}. Give normals of every field, or map it alone.")
        return read_covariates([Covariate(name, layer, None)], data.crs, spelling(arguments).nodata)[name]

    return Anomaly(arguments.get("ANOMALY"), layer or years, read, several)


def raster_job(arguments: Arguments, relay: FeedbackRelay) -> tuple[Job, Grid, Array]:
    """Also the raster's grid and its (rows, columns, steps) values."""
    saved, file = _saved_model(arguments), RasterFile(arguments["INPUT"])
    if arguments["BAND"] not in (None, *file.bands):
        raise GeocovError(f"The raster has no band {arguments['BAND']}. Set --band to one of {listed(file.bands)}.")
    variable, *others = file.variables(arguments["BAND"])
    if others:
        held = listed([f"{one.name} in band {listed(one.bands, 3)}" for one in (variable, *others)])
        raise GeocovError(f"The raster holds several variables ({held}). Set --band, or save one variable on its own.")
    name = variable.name or file.layer.name
    grid, values = file.grid(None), file.read(variable.bands, name, spelling(arguments).nodata)
    if grid.crs is None:
        note("The raster has no CRS, so its coordinates are taken as a plane in unknown units.")
    rows, columns = np.nonzero(~np.isnan(values).all(axis=2))
    x, y = (grid.x[columns], grid.y[rows]) if grid.x.ndim == 1 else (grid.x[rows, columns], grid.y[rows, columns])
    steps = variable.steps if len(variable.bands) > 1 else None
    cells = Observations(x, y, values[rows, columns], grid.crs, name, steps, attributes=file.attributes(variable))
    covariates = pair_covariates(arguments["COVARIATES"], [], [], _needed(saved, arguments))
    cells = replace(cells, footprint=grid.footprint())
    cells = Timing(**given_fields(arguments, Timing)).data(cells)
    return _checked_job(cells, covariates, saved, arguments, relay.notes), grid, values


def _checked_job(
    data: Observations,
    covariates: list[Covariate],
    saved: Fit | None,
    arguments: Arguments,
    notes: list[str],
    to_fill: bool = False,
    dense: Rasters | None = None,
) -> Job:
    _anomaly(arguments, data).refuse_with(to_fill, None)
    return _check(data, covariates, arguments, notes, dense or {})(
        data, saved or Options(**_given_options(arguments)), to_fill=to_fill
    )


def _check(
    data: Observations, covariates: list[Covariate], arguments: Arguments, notes: list[str], dense: Rasters
) -> partial[Job]:
    """`Job.check`, still to be given the data and their options."""
    codes = spelling(arguments).nodata
    rasters, terrain = read_covariates(covariates, data.crs, codes), read_terrain(arguments["TERRAIN"], data.crs, codes)
    rasters = {**rasters, **dense}
    timing = Timing(**given_fields(arguments, Timing))
    timing.check_names(rasters)
    rasters = {name: timing.covariate(name, raster) for name, raster in rasters.items()}
    choose = partial(chosen_steps, wanted=arguments.get("STEPS"))
    return partial(
        Job.check,
        rasters=rasters,
        choose_steps=choose,
        earlier_notes=notes,
        aggregation=aggregation(arguments),
        terrain=terrain,
        anomaly=_anomaly(arguments, data),
    )


def aggregation(arguments: Arguments) -> Aggregation:
    return Aggregation(**given_fields(arguments, Aggregation))


def grid_choice(arguments: Arguments, job: Job) -> GridChoice:
    like = arguments["LIKE"] and RasterFile(arguments["LIKE"]).grid(job.data.observations.crs)
    return GridChoice(arguments["RESOLUTION"], arguments["EXTENT"], arguments["OUT_CRS"], like, bool(arguments["CROP"]))


def data_bounds(arguments: Arguments, job: Job) -> tuple[float, float, float, float] | None:
    """The extent in the data's CRS."""
    extent, given, crs = arguments["EXTENT"], arguments.get("OUT_CRS"), job.data.observations.crs
    if extent is None or given is None or crs is None:
        return extent
    return Transformer.from_crs(given, crs, always_xy=True).transform_bounds(*extent)


def mask_of(given: Polygons | Land | None, job: Job) -> Mask | None:
    return regions(given, job) if isinstance(given, Polygons) else given


def regions(polygons: Polygons, job: Job) -> Regions:
    x, y = np.concatenate([ring for own in polygons.rings for ring in own]).T
    crs = overlay_crs(polygons.crs, x, y, polygons.layer, job.data.observations.crs)
    return Regions(polygons.rings, crs, polygons.names)


def _needed(saved: Fit | None, arguments: Arguments) -> list[str] | None:
    """A saved model's covariates, but for those that the terrain gives."""
    if saved is None:
        return None
    names = [name for name in saved.observations.covariates if not is_terrain(name)]
    names = [name for name in names if name != arguments.get("COVARIATE_POINTS_FIELD") and not name.endswith(NORMALS)]
    return [name for name in names if name != ELEVATION or not arguments["TERRAIN"]]


def _saved_model(arguments: Arguments) -> Fit | None:
    if arguments.get("MODEL") is None:
        return None
    return reusable(load_model(arguments["MODEL"]), _changed_options(arguments))


def _changed_options(arguments: Arguments) -> dict[str, Any]:
    # The dialog fills in every box, so a default cannot count as something that the user gave.
    given, defaults = _given_options(arguments), Options()
    return {name: value for name, value in given.items() if name in WITHOUT_REFIT or value != getattr(defaults, name)}


def _given_options(arguments: Arguments) -> dict[str, Any]:
    word = arguments.get("BUILT_IN_TERRAIN")
    given = given_fields(arguments | {"TERRAIN": word if word in TERRAINS else None}, Options)
    if "anisotropy" in given:
        given["anisotropy"] = given["anisotropy"].lower()
    return given
