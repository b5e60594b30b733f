"""Which coordinates say where on Earth, or on a plane, the cells of an xarray variable are."""

from typing import Any

import numpy as np
import xarray as xr

from ...core.geometry.coordinates import (
    misplacement,
)
from ...core.geometry.crs import is_degrees, parse_crs
from ...core.geometry.grid import Grid
from ...core.support.errors import GeocovError
from ...core.support.feedback import listed, note
from ..options import ReadOptions
from . import axes
from .georeferencing import DataCrs, accept_pixels, counts_cells, is_index, is_rotated, layout_of
from .layout import PIXELS, Layout
from .reference import Declared, assumed_crs, declared_reference
from .units import has_known_units, in_degrees


def find_layout(dataset: xr.Dataset, name: Any, options: ReadOptions, what: str, data_crs: DataCrs = None) -> Layout:
    """The layout of one variable. `what` names it in messages; see `assumed_crs` for `data_crs`."""
    array = dataset[name]
    own, spread = coordinate_pairs(dataset, array, options)
    pair = own or spread
    declared = _overridden(declared_reference(dataset, array, pair and pair[0]), options, what)
    if spread and not (own and _usable(own, declared)):
        _note_rivals(dataset, array, spread, options, what)
        return layout_of(dataset, spread, declared, what, data_crs, own)
    if own:
        layout = layout_of(dataset, own, declared, what, data_crs)
        if spread and options.crs is None and _is_contradicted(layout, array, own, spread, what):
            return layout_of(dataset, spread, declared, what, data_crs, own)
        return layout
    dims = _bare_dimensions(dataset, array, what)
    geotransform, crs = declared.geotransform or PIXELS, declared.crs
    grid = Grid.from_geotransform(geotransform, (array.sizes[dims[0]], array.sizes[dims[1]]), None)
    if geotransform == PIXELS:
        accept_pixels(declared, what, data_crs)
    elif not declared.known:
        crs = assumed_crs(grid.x, grid.y, what, data_crs)
    return Layout.from_grid(Grid(grid.x, grid.y, crs, geotransform), dims)


def coordinate_pairs(
    dataset: xr.Dataset, array: xr.DataArray, options: ReadOptions
) -> tuple[axes.Pair | None, axes.Pair | None]:
    """The array's 1-D x and y, and its 2-D x and y."""
    if options.x is not None or options.y is not None:
        pair = axes.named_pair(dataset, array.dims, options.x, options.y)
        return (pair, None) if pair[0].ndim == 1 else (None, pair)
    choices = [("degrees",), ("rotated",), ("plane",), ("degrees", "plane")]
    own = [pair for kinds in choices for pair in axes.find_pairs(dataset, array, kinds, 1)]
    spread = axes.find_pairs(dataset, array, ("degrees",), 2)
    if not own and not spread:
        spread = axes.find_pairs(dataset, array, ("plane",), 2)
    return next(iter(own), None), next(iter(spread), None)


def _note_rivals(dataset: xr.Dataset, array: xr.DataArray, pair: axes.Pair, options: ReadOptions, what: str) -> None:
    rivals = {
        x.name
        for x, _ in axes.find_pairs(dataset, array, ("degrees",), 2)
        if (x.name in array.coords) == (pair[0].name in array.coords)
    }
    if len(rivals) > 1 and options.x is None and pair[0].name not in axes.named_coordinates(array):
        note(
            f"{what} has several longitudes ({listed(sorted(map(str, rivals)))}) and does not say which belong to "
            f"{array.name!r}, so {pair[0].name} and {pair[1].name} are used. --x and --y choose others."
        )


def _is_contradicted(layout: Layout, array: xr.DataArray, own: axes.Pair, spread: axes.Pair, what: str) -> bool:
    """Whether 2-D longitudes and latitudes put the cells elsewhere than the axes do."""
    nominal, named = axes.kind_of(own) == "degrees", axes.named_coordinates(array)
    if layout.grid.crs is None or set(spread[0].dims) != set(layout.dims):
        return False
    if nominal and spread[0].name not in (named or array.coords):
        return False
    stated = (in_degrees(one).transpose(*layout.dims).to_numpy().astype(float) for one in spread)
    distance, cell = misplacement(layout.grid, *stated)
    # Beside projected axes, they may be those of the cells' corners, or rounded.
    if distance <= (0.1 if nominal else 0.75) * cell + 100:
        return False
    if not nominal:
        apart = f"{distance / 1000:,.1f} km from" if np.isfinite(distance) else "nowhere near"
        note(
            f"{what} has a projection that puts its cells {apart} its own {spread[0].name} and {spread[1].name}, so "
            f"those are used. To trust the projection, give --x '{own[0].name}' --y '{own[1].name}'."
        )
    return True


def _overridden(declared: Declared, options: ReadOptions, what: str) -> Declared:
    if options.crs is None:
        return declared
    crs = parse_crs(options.crs)
    if declared.crs is not None and (crs is None or not crs.equals(declared.crs, ignore_axis_order=True)):
        note(f"{what} declares the CRS '{declared.crs.name}'; --crs replaces it without moving any coordinate.")
    return Declared(True, crs, declared.geotransform, by_user=True)


def _usable(own: axes.Pair, declared: Declared) -> bool:
    """Whether 1-D coordinates place the cells, rather than count them beside 2-D longitudes and latitudes."""
    if axes.kind_of(own) == "degrees":
        return not is_rotated(declared.crs) and not counts_cells(*(one.to_numpy() for one in own))
    if not declared.known or is_degrees(declared.crs) or axes.kind_of(own) == "rotated":
        return False
    return declared.crs is None or (has_known_units(own, declared.crs) and not is_index(own))


def _bare_dimensions(dataset: xr.Dataset, array: xr.DataArray, what: str) -> tuple[Any, Any]:
    if axes.holds_stations(dataset):
        raise GeocovError(f"{what} has values at stations, not on a grid. Give a gridded file.")
    dims = axes.rows_and_columns(array.dims) or [dim for dim in array.dims if not axes.is_time(dataset[dim])][-2:]
    if len(dims) < 2 or not counts_cells(dataset[dims[0]].to_numpy(), dataset[dims[1]].to_numpy()):
        raise GeocovError(
            f"{what} has the dimensions {listed(array.dims)}, and it is not clear which two span a grid. "
            "Name its coordinates with --x and --y."
        )
    return dims[0], dims[1]
