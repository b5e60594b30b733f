"""Tables as CSV, GeoPackage, GeoJSON and GeoParquet."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyogrio.errors import DataLayerError, DataSourceError

from ...core.geometry.crs import is_degrees, parse_crs
from ...core.support.arrays import Array, slices
from ...core.support.errors import GeocovError
from ...core.support.feedback import counted, listed, note
from ...core.support.parallel import parallel_map
from ...core.support.recording import RECIPE_TAG
from ..rasters.attributes import storable

POINTS, INPUTS = "geocov_points", "geocov_inputs"
#: Among a table's attributes: those of each of its columns.
COLUMNS = "geocov_columns"
#: Among those of a table of zones: how its rows and columns make time series, as JSON.
SERIES = "geocov_series"
#: These are for the writers, and go into no file.
PRIVATE = (POINTS, INPUTS, COLUMNS, SERIES)

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Signed numbers and angles in any spelling, and a lone dash, which spreadsheets cannot run.
_SIGNED_NUMBER = re.compile(r"[-+][\d .,:%°º'\"′″]*([eE][-+]?\d+)?[NSEW]?|-+")
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_ROWS_AT_ONCE = 100_000


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write in the format that the suffix names."""
    if path.suffix.lower() == ".csv":
        write_csv(without_geometry(table), path)
        return
    layer = _with_geometry(table, path)
    tags = storable(table.attrs).items()
    provenance = {name: str(value) for name, value in tags if name not in PRIVATE}
    layer.attrs = {}
    if path.suffix.lower() == ".parquet":
        layer.attrs = dict(provenance)
        layer.to_parquet(path, index=False)
    else:
        _write_layer(layer, path, provenance)


def write_csv(table: pd.DataFrame, path: Path, append: bool = False) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    names, guarded = _as_cells(table.columns.map(str).tolist())
    spelled = list(parallel_map(_cells, [column for _, column in table.items()]))
    columns, guarded = [cells for cells, _ in spelled], guarded + sum(count for _, count in spelled)
    # A blank line would not count as a row.
    blank = pc.JoinOptions("replace", '""' if len(columns) == 1 else "")
    with path.open("a" if append else "w", encoding="utf-8", newline="") as file:
        file.write("" if append else ",".join(names) + os.linesep)
        for part in slices(len(table) if columns else 0, _ROWS_AT_ONCE):
            rows = pc.binary_join_element_wise(
                *(cells[part].cast(pa.string()) for cells in columns), ",", options=blank
            )
            file.write(os.linesep.join([*rows.to_pylist(), ""]))
    if guarded and not append:
        note(f"In {path.name}, an apostrophe keeps spreadsheets from running {counted(guarded, 'text')} as a formula.")


def _number_cells(column: pd.Series) -> pa.DictionaryArray:
    """Most of the time goes into spelling numbers, and coordinates and readings recur."""
    codes, numbers = pd.factorize(column.to_numpy())
    # Arrow spells them as Python does, but for whole numbers and where either would use an exponent.
    differs = (numbers == numbers.round()) | (np.abs(numbers) < 1e-4) | (np.abs(numbers) >= 1e9)
    own = pa.array(list(map(repr, numbers[differs].tolist())), pa.string())
    texts = pc.replace_with_mask(pa.array(numbers).cast(pa.string()), pa.array(differs), own)
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), texts)


def _cells(column: pd.Series) -> tuple[pa.DictionaryArray, int]:
    """A column's cells as they are written, and how many were guarded."""
    if column.dtype == np.float64:
        return _number_cells(column), 0
    if column.dtype == object and pd.api.types.infer_dtype(column) != "string":
        column = column.map(str, na_action="ignore")
    codes, distinct = pd.factorize(column)
    texts, guarded = _as_cells(pd.Series(distinct).astype(str).tolist(), np.bincount(codes[codes >= 0]))
    return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), pa.array(texts, pa.string())), guarded


def _as_cells(texts: list[str], counts: Array | int = 1) -> tuple[list[str], int]:
    """Guarded and quoted, and how many cells were guarded if the texts occur `counts` times."""
    risky = np.array([_is_formula(text) for text in texts], dtype=bool)
    texts = [f"'{text}" if is_risky else text for text, is_risky in zip(texts, risky, strict=True)]
    quoted = ['"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text for text in texts]
    return quoted, int((risky * counts).sum())


def without_geometry(table: pd.DataFrame) -> pd.DataFrame:
    """Points become two columns, unless the table has them already. Other shapes are left out."""
    table = _with_index_as_columns(table)
    if not isinstance(table, gpd.GeoDataFrame) or table.active_geometry_name is None:
        return pd.DataFrame(table)
    geometry, plain = table.geometry, pd.DataFrame(table.drop(columns=table.geometry.name))
    named = table.attrs.get(POINTS)
    if (named and set(named[:2]) <= set(plain.columns)) or not (geometry.dropna().geom_type == "Point").all():
        return plain
    axes = geometry.x.to_numpy(), geometry.y.to_numpy()
    numbers = plain.select_dtypes("number").to_numpy(dtype=float, na_value=np.nan).T
    if not all(any(np.array_equal(axis, column, equal_nan=True) for column in numbers) for axis in axes):
        names = ("longitude", "latitude") if is_degrees(geometry.crs) else ("x", "y")
        for position, (name, axis) in enumerate(zip(names, axes, strict=True)):
            plain.insert(position, _unused(name, list(plain.columns)), axis)
    return plain


def _is_formula(cell: str) -> bool:
    return cell.lstrip(" ").startswith(_FORMULA_STARTS) and not _is_number(cell)


def _is_number(text: str) -> bool:
    return bool(_SIGNED_NUMBER.fullmatch(text.strip(" ")))


def _with_index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    named = [name for name in table.index.names if name is not None and name not in table.columns]
    return (table.reset_index(named) if named else table).reset_index(drop=True)


def _unused(name: str, taken: list[Any]) -> str:
    """`name`, numbered if need be. GIS formats ignore case."""
    folded = {str(other).casefold() for other in taken}
    candidates = (name, *(f"{name}_{number}" for number in range(2, len(taken) + 3)))
    return next(candidate for candidate in candidates if candidate.casefold() not in folded)


def _with_geometry(table: pd.DataFrame, path: Path) -> gpd.GeoDataFrame:
    layer = _with_index_as_columns(table)
    if not isinstance(layer, gpd.GeoDataFrame) or layer.active_geometry_name is None:
        x, y, crs = table.attrs.get(POINTS) or (None, None, None)
        if x not in layer.columns or y not in layer.columns:
            raise GeocovError(f"The table has no points to put in {path.name}. Pass a GeoDataFrame, or write a .csv.")
        x, y = (pd.to_numeric(layer[name], errors="coerce").to_numpy(float, na_value=np.nan) for name in (x, y))
        points = gpd.points_from_xy(x, y, crs=None if crs is None else parse_crs(crs))
        if (unplaced := ~(np.isfinite(x) & np.isfinite(y))).any():
            points[unplaced] = None
            note(f"{path.name} has no point for {counted(int(unplaced.sum()), 'row')} without coordinates.")
        name = _unused("geometry", list(layer.columns))
        layer = gpd.GeoDataFrame(layer.assign(**{name: points}), geometry=name)
    for name in layer.columns[layer.dtypes == np.dtype(object)]:
        if pd.api.types.infer_dtype(layer[name]).startswith("mixed"):
            layer[name] = layer[name].map(str, na_action="ignore")
    return layer.rename(columns=str)


def _write_layer(layer: gpd.GeoDataFrame, path: Path, provenance: dict[str, str]) -> None:
    names: list[str] = []
    # From the right, so that the result's own columns keep their names.
    for name in reversed(layer.columns):
        names.insert(0, name if name == layer.geometry.name else _unused(name, names))
    if changed := [f"{old} to {new}" for old, new in zip(layer.columns, names, strict=True) if old != new]:
        note(f"Column names in {path.name} must differ by more than case, so geocov renamed {listed(changed)}.")
        layer.columns = names
    if path.suffix.lower() == ".gpkg":
        # A column called fid or geom would otherwise be taken for the layer's own.
        own = {"FID": _unused("fid", names), "GEOMETRY_NAME": _unused("geom", names)}
        options: dict[str, Any] = {"driver": "GPKG", "VERSION": "1.2", "metadata": provenance or None, **own}
    else:
        options = {"driver": "GeoJSON"} | ({"DESCRIPTION": provenance[RECIPE_TAG]} if RECIPE_TAG in provenance else {})
        if layer.crs is None:
            note(f"{path.name} holds local coordinates, which readers of GeoJSON will take for longitude and latitude.")
        elif not layer.crs.equals("EPSG:4326", ignore_axis_order=True):
            note(f"GeoJSON is always in WGS 84 longitude and latitude, so {path.name} was converted to it.")
            layer = layer.to_crs("EPSG:4326")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            layer.to_file(path, index=False, engine="pyogrio", **options)
    except (DataSourceError, DataLayerError) as error:
        raise OSError(str(error)) from error
