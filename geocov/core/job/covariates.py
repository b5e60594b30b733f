"""Covariate rasters, made ready for the data that they go with."""

from collections.abc import Collection

from ..auto.covariates import Rasters
from ..auto.preparing import Prepared
from ..data.observations import Observations
from ..geometry.raster import Raster
from ..geometry.raster_stack import RasterStack
from ..geometry.terrain import ELEVATION, is_terrain, terrain_rasters
from ..support.errors import GeocovError
from ..support.feedback import listed
from .matching import matched
from .point_covariates import AtPoints, mapped


def prepared(
    rasters: Rasters, terrain: Raster | None, data: Observations, saved: Prepared | None, earlier: Rasters | None = None
) -> Rasters:
    """With the covariates of the terrain, the elevation first, and with a layer of each stack for each step.

    Covariates at points are mapped, with the elevation among these or the `earlier` rasters.
    """
    derived = {} if terrain is None else terrain_rasters(terrain)
    if saved is not None:
        refuse_new_covariates(saved, [*rasters, *([ELEVATION] if derived else [])])
        derived = {name: raster for name, raster in derived.items() if name in saved.observations.covariates}
    ready: dict[str, Raster | RasterStack] = {**derived, **rasters}
    for name, raster in rasters.items():
        if isinstance(raster, RasterStack):
            ready[name] = matched(raster, name, data, None if saved is None else saved.observations)
    for name, raster in rasters.items():
        if isinstance(raster, AtPoints):
            ready[name] = mapped(raster, ready[name], name, data, {**(earlier or {}), **ready})
    return ready


def refuse_new_covariates(data: Prepared, names: Collection[str]) -> None:
    if unknown := [name for name in names if name not in data.observations.covariates]:
        raise GeocovError(f"The model was fitted without the covariate {listed(unknown)}. Fit again to use it.")


def require_terrain(data: Prepared, available: Collection[str]) -> None:
    if any(is_terrain(name) and name not in available for name in data.own_covariates):
        raise GeocovError("The model follows the terrain. Give its elevation raster again, with --terrain.")
