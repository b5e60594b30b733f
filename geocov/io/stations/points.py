"""The places to predict at, with the rows they came from."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from ...core.data import names
from ...core.reading.assemble import covariate_columns, read_covariates, with_classes
from ...core.reading.coordinates import NOT_GIVEN, locate
from ...core.reading.gathering import open_table
from ...core.reading.options import ReadOptions
from ...core.reading.table import Table
from ...core.support.arrays import Array
from ...core.support.errors import GeocovError
from ...core.support.feedback import counted, note
from ...core.tables.columns import as_text
from ...core.tables.measurements import covariate_units, likely_decimal
from .datasets import points_table
from .frames import SeriesCells, frame_of
from .sources import FORMATS


@dataclass(frozen=True, eq=False)
class Points:
    """`table` has every original row in order; `x` and `y`, in `crs`, are NaN where a row cannot be placed."""

    table: pd.DataFrame
    x: Array
    y: Array
    crs: CRS | None
    covariates: dict[str, Array]
    #: The columns that the coordinates came from; none if they came from shapes.
    columns: tuple[str, ...] = ()
    covariate_units: dict[str, str] = field(default_factory=dict)


def read_points(
    at: Any,
    options: ReadOptions,
    covariates: Sequence[str] = (),
    optional_covariates: Sequence[str] = (),
    default_crs: Any = NOT_GIVEN,
    classes: Collection[str] = (),
) -> Points:
    """Read points like stations, or from an (n, 2) array of x and y.

    `default_crs`, None for a local plane, applies to points that state no CRS. `options` describe the stations
    first, so the names of columns and layers in them apply only if the points have them too.
    `classes` are the covariates that may hold the names of classes.
    """
    table = _open(at, replace(options, station=None, error=None))
    if not all(names.matching(table.columns, name) for name in (table.options.x, table.options.y) if name):
        table = replace(table, options=replace(table.options, x=None, y=None))
    places = locate(table, default_crs)
    if (unplaced := np.isnan(places.x)).any():
        note(
            f"No prediction for {counted(int(unplaced.sum()), 'row')} without one possible pair of coordinates: "
            f"{table.describe_rows(unplaced)}."
        )
    columns = covariate_columns(table, covariates, optional_covariates)
    numbers = read_covariates(with_classes(table, columns, classes), columns)
    if isinstance(at, pd.DataFrame):
        frame = at.copy()
    else:
        frame = _typed(table) if table.from_cells else frame_of(table)
        if table.geometry is not None:
            frame = gpd.GeoDataFrame(frame, geometry=table.geometry)
            frame = frame if frame.crs or places.columns else frame.set_crs(places.crs)
    is_plain = not isinstance(frame, gpd.GeoDataFrame) and "geometry" not in frame.columns
    if is_plain and any(name in frame and frame[name].dtype.kind == "O" for name in places.columns):
        # Coordinates written as text, such as degrees and minutes, cannot be turned into points later.
        shapes = gpd.points_from_xy(places.x, places.y, crs=places.crs)
        shapes[unplaced] = None
        frame = gpd.GeoDataFrame(frame, geometry=shapes)
    return Points(frame, places.x, places.y, places.crs, numbers, places.columns, covariate_units(columns, table.units))


def _open(at: Any, options: ReadOptions) -> Table:
    if isinstance(at, xr.Dataset | xr.DataArray):
        named = all(name in at.coords or name in getattr(at, "data_vars", ()) for name in (options.x, options.y))
        return points_table(at, options if named else replace(options, x=None, y=None))
    are_files = isinstance(at, list | tuple) and at and all(isinstance(one, str | os.PathLike) for one in at)
    if isinstance(at, np.ndarray | list | tuple) and not are_files:
        try:
            pairs = np.atleast_2d(np.asarray(at, dtype=float))
        except (TypeError, ValueError):
            pairs = np.empty(0)
        if pairs.ndim != 2 or pairs.shape[1] != 2:
            raise GeocovError("An array of points must hold numbers in the shape (n, 2): x or longitude, then y.")
        return open_table(pd.DataFrame(pairs, columns=["x", "y"]), replace(options, x=None, y=None), FORMATS)
    try:
        return open_table(at, options, FORMATS)
    except GeocovError:
        if options.layer is None and options.encoding is None:
            raise
        return open_table(at, replace(options, layer=None, encoding=None), FORMATS)


def _typed(table: Table) -> pd.DataFrame:
    """Columns of plain numbers as numbers. Ids, and anything else that a number would change, stay as they are."""
    frame = frame_of(table)
    ids = names.station_columns(table.columns)
    comma = (table.options.decimal or likely_decimal(table)) == ","
    plain = rf"-?(?:0|[1-9][0-9]{{0,14}})(?:[{',' if comma else '.'}][0-9]+(?:[eE][-+]?[0-9]+)?)?|"
    for column in table.columns:
        distinct, codes = table.texts(column)
        texts = pd.Series(distinct, dtype=str)
        if column not in ids and texts.str.fullmatch(plain).all() and (texts != "").any():
            numbers = np.array([float(text.replace(",", ".") or "nan") for text in distinct])[codes]
            whole = not texts.str.contains("[.,]").any()
            frame[column] = pd.array(numbers, dtype="Int64") if whole else numbers
        elif not isinstance(cells := table.cells[column], SeriesCells):
            frame[column] = [cell if isinstance(cell, str) else as_text(cell) for cell in cells.at(slice(None))]
        else:
            frame[column] = frame[column].str.lstrip(" ").astype(str)
    return frame
