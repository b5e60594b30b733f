"""Polygons as a mask or as zones."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS

from ..core.geometry.crs import is_degrees, parse_crs
from ..core.support.arrays import Array
from ..core.support.errors import GeocovError
from ..core.support.feedback import counted, listed, note
from ..core.support.files import split_name
from .rasters.reference import assumed_crs, fits_degrees
from .rasters.variables import matching

_NAME_COLUMNS = ("name", "zone", "label", "id", "code")


@dataclass(frozen=True, eq=False)
class Polygons:
    """`table` has every row of the source, unchanged and in order, and `names` says what messages call each.

    `rings` holds, for each row, the closed (k, 2) outlines and holes of all its parts, in `crs`. A point is inside
    when an odd number of them enclose it. The list is empty for a row without area.
    """

    table: gpd.GeoDataFrame
    crs: CRS | None
    names: list[str]
    rings: list[list[Array]]


def read_polygons(source: Any, default_crs: CRS | None, layer: str | None = None) -> Polygons:
    """Read a file, GeoDataFrame, GeoSeries or shapely geometry. One without a CRS takes `default_crs`, the data's."""
    if is_path := isinstance(source, str | os.PathLike):
        source, name = split_name(source)
        layer = name or layer
    what = f"The polygon file {Path(source).name}" if is_path else "The polygon input"
    table = _read_file(Path(source).expanduser(), layer) if is_path else _as_table(source)
    names, shapes = _names(table), table.geometry.to_numpy()
    parts = [_polygons(shape) for shape in shapes]
    invalid = [row for row, own in enumerate(parts) if own and not shapely.MultiPolygon(own).is_valid]
    for row in invalid:
        # Part by part: parts that overlap then merge, where the even-odd rule would cut the overlap out.
        parts[row] = _polygons(shapely.union_all([whole for part in parts[row] for whole in _repaired(part)]))
    rings = [[shapely.get_coordinates(ring) for ring in shapely.get_rings(own)] if own else [] for own in parts]
    if not any(rings):
        kinds = listed(sorted(set(table.geom_type.dropna())))
        raise GeocovError(f"{what} has no polygon with an area{kinds and f', only {kinds}'}. Give a polygon layer.")
    if invalid:
        note(f"Repaired {counted(len(invalid), 'invalid polygon')}: {listed([names[row] for row in invalid])}.")
    if empty := [name for name, own in zip(names, rings, strict=True) if not own]:
        note(f"{what} has {counted(len(empty), 'row')} without any area: {listed(empty)}.")
    crs = _crs(table, np.concatenate([ring for own in rings for ring in own]), default_crs, what)
    return Polygons(table if table.crs is not None or crs is None else table.set_crs(crs), crs, names, rings)


def read_borders(source: Any, default_crs: CRS | None) -> tuple[list[Array], CRS | None]:
    """The lines and the polygons' outlines, each (k, 2), of whatever `read_polygons` takes. And their CRS."""
    if isinstance(source, str | os.PathLike):
        path, layer = split_name(source)
        table = _read_file(Path(path).expanduser(), layer)
    else:
        table = _as_table(source)
    parts = shapely.get_parts(shapely.get_parts(table.geometry.to_numpy()))
    lines = [*shapely.get_rings(parts), *(part for part in parts if isinstance(part, shapely.LineString))]
    if not (points := [shapely.get_coordinates(line) for line in lines if not line.is_empty]):
        raise GeocovError("The --borders have no lines or polygons. Give a layer that has.")
    crs = _crs(table, np.concatenate(points), default_crs, "The --borders layer")
    # A long straight edge, such as a parallel, is a curve in another CRS.
    return [
        shapely.get_coordinates(shapely.segmentize(line, line.length / 200)) for line in lines if line.length > 0
    ], crs


def _as_table(source: Any) -> gpd.GeoDataFrame:
    if isinstance(source, shapely.Geometry):
        return gpd.GeoDataFrame(geometry=[source])
    if isinstance(source, gpd.GeoSeries):
        return gpd.GeoDataFrame(geometry=source)
    if isinstance(source, gpd.GeoDataFrame) and source.active_geometry_name is not None:
        return source.copy()
    raise GeocovError(
        f"Polygons must be a file, a GeoDataFrame, a GeoSeries or a shapely geometry, but got {type(source).__name__} "
        "without geometry."
    )


def _read_file(path: Path, layer: str | None) -> gpd.GeoDataFrame:
    if not path.exists():
        raise GeocovError(f"The polygon file {path} does not exist. Check its name and folder.")
    try:
        if path.suffix.lower() in (".parquet", ".geoparquet"):
            table = gpd.read_parquet(path)
        else:
            table = gpd.read_file(path, layer=_layer(path, layer), engine="pyogrio", on_invalid="fix")
    except GeocovError:
        raise
    except (DataSourceError, DataLayerError, OSError, ValueError) as error:
        raise GeocovError(
            f"Cannot read polygons from {path}: {str(error).split(';')[0].rstrip('.')}. "
            "Give a GeoPackage, Shapefile, GeoJSON or GeoParquet file."
        ) from error
    if not isinstance(table, gpd.GeoDataFrame):
        raise GeocovError(f"{path} has no geometry. Give a GeoPackage, Shapefile, GeoJSON or GeoParquet of polygons.")
    return table


def _layer(path: Path, wanted: str | None) -> str | None:
    layers = gpd.list_layers(path)
    names = list(layers["name"])
    if wanted is not None:
        if (name := matching(names, wanted)) is None:
            raise GeocovError(f"{path} has no layer {wanted!r}. It has {listed(names, 20)}.")
        return name
    kinds = layers["geometry_type"].fillna("")
    candidates = list(layers["name"][kinds.str.contains("Polygon|Surface")]) or list(layers["name"][kinds == "Unknown"])
    if len(candidates) > 1:
        raise GeocovError(
            f"{path} has several polygon layers: {listed(candidates, 20)}. Name one, as in {path}::{candidates[0]}."
        )
    return next(iter(candidates or names), None)


def _names(table: gpd.GeoDataFrame) -> list[str]:
    columns = [name for name in table.columns if name != table.geometry.name]
    usual = [name for wanted in _NAME_COLUMNS for name in columns if str(name).lower() == wanted]
    alike = [name for name in columns if "name" in str(name).lower()]
    text = [name for name in columns if table[name].dtype.kind == "O" and table[name].astype(str).is_unique]
    numbered = [name for name in columns if re.search(r"(?i)(id|code|no|nr)$", str(name)) and table[name].is_unique]
    chosen = next(iter(usual + alike + text + numbered), None)
    labels = [""] * len(table) if chosen is None else table[chosen].astype(object).fillna("")
    return [str(label).strip() or f"row {row + 1}" for row, label in enumerate(labels)]


def _polygons(shape: Any) -> list[shapely.Polygon]:
    if shape is None or shape.is_empty:
        return []
    if isinstance(shape, shapely.Polygon):
        return [shape]
    return [polygon for part in getattr(shape, "geoms", ()) for polygon in _polygons(part)]


def _repaired(polygon: shapely.Polygon) -> list[shapely.Polygon]:
    return _polygons(shapely.make_valid(polygon)) if np.isfinite(shapely.get_coordinates(polygon)).all() else []


def _crs(table: gpd.GeoDataFrame, vertices: Array, default_crs: CRS | None, what: str) -> CRS | None:
    x, y = vertices.T
    # GeoPackage records a missing CRS under names like "Undefined geographic SRS".
    if table.crs is None or table.crs.name.lower().startswith("undefined"):
        return assumed_crs(x, y, what, (default_crs,))
    crs = parse_crs(table.crs)
    if is_degrees(crs) and not fits_degrees(x, y):
        # GDAL calls every GeoJSON file WGS 84, whatever its numbers are.
        if is_degrees(default_crs):
            raise GeocovError(f"{what} is marked as degrees, but its coordinates cannot be. Save it with its real CRS.")
        note(f"{what} is marked as degrees, but its coordinates cannot be, so it is taken to share the data's CRS.")
        table.set_crs(default_crs, allow_override=True, inplace=True)
        return default_crs
    return crs
