"""Naming covariate rasters, and pairing each with the points' own field for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pyproj import CRS

from ..core.data import names
from ..core.geometry.raster import Raster
from ..core.geometry.raster_stack import RasterStack
from ..core.geometry.terrain import ELEVATION
from ..core.support.errors import GeocovError
from ..core.support.feedback import listed, note
from .arguments import RasterLayer
from .raster_files.reading import RasterFile


@dataclass(frozen=True)
class Covariate:
    """It has a raster, a field or both."""

    name: str
    layer: RasterLayer | None
    field: str | None


def pair_covariates(
    layers: Sequence[RasterLayer], chosen: Sequence[str], fields: Sequence[str], needed: Sequence[str] | None
) -> list[Covariate]:
    """The `chosen` fields go with the layers in order, and any left over stand alone.

    `fields` are all that could be a covariate. `needed` are the covariates of a saved model, if there is one.
    """
    found = []
    for index, layer in enumerate(layers):
        variables = RasterFile(layer).variables()
        known = [layer.name, *([variables[0].name] if len(variables) == 1 else [])]
        field = chosen[index] if index < len(chosen) else _first_match(fields, known)
        name = _first_match(needed or [], [field or "", *known])
        if name is None and needed is not None and len(needed) == len(layers) == 1:
            name = needed[0]
            note(f"The raster {layer.name} is taken as the saved model's covariate {name}.")
        if name is not None:
            field = field or _first_match(fields, [name])
        if field is not None:
            note(f"Paired the raster {layer.name} with the field {field}: a point's own value wins where it has one.")
        found.append(Covariate(name or field or layer.name, layer, field))
    found += [Covariate(_first_match(needed or [], [field]) or field, None, field) for field in chosen[len(layers) :]]
    given = [covariate.name for covariate in found]
    if repeated := sorted({name for name in given if given.count(name) > 1}):
        raise GeocovError(f"Two covariates are both called {listed(repeated)}. Rename or remove one of the layers.")
    if needed is not None and (unknown := [name for name in given if name not in needed]):
        has = f"Name the layers after its own: {listed(needed)}" if needed else "Remove it, or fit a new model"
        raise GeocovError(f"The saved model was fitted without the covariate {listed(unknown)}. {has}.")
    alone = [name for name in needed or [] if name not in given]
    return found + [Covariate(name, None, field) for name in alone if (field := _first_match(fields, [name]))]


def read_covariates(
    covariates: Sequence[Covariate], data_crs: CRS | None, codes: Sequence[float]
) -> dict[str, Raster | RasterStack]:
    return {one.name: _read(one.layer, one.name, data_crs, codes) for one in covariates if one.layer is not None}


def read_terrain(layer: RasterLayer | None, data_crs: CRS | None, codes: Sequence[float]) -> Raster | None:
    terrain = None if layer is None else _read(layer, ELEVATION, data_crs, codes)
    if isinstance(terrain, RasterStack):
        raise GeocovError("The --terrain needs one band of heights, and this raster has several. Save one on its own.")
    return terrain


def _read(layer: RasterLayer, name: str, data_crs: CRS | None, codes: Sequence[float]) -> Raster | RasterStack:
    """The band or variable called `name`, or else the only variable."""
    file = RasterFile(layer)
    named = [number for number in file.bands if names.matching([file.description(number)], name)]
    variables = file.variables(named[0] if len(named) == 1 else None)
    if len(variables) > 1:
        called = names.matching([variable.name for variable in variables], name)
        if len(called) != 1:
            raise GeocovError(
                f"The raster {layer.name} holds several variables: {listed([one.name for one in variables])}. "
                "Name the layer after one of them."
            )
        variables = [variable for variable in variables if variable.name == called[0]]
    return file.covariate(variables[0], name, data_crs, codes)


def _first_match(candidates: Sequence[str], wanted: Sequence[str]) -> str | None:
    return next((match for name in wanted if name for match in names.matching(candidates, name)), None)
