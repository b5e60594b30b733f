"""A NetCDF variable's place, from its own coordinates.

GDAL's geotransform ignores most units of the axes, takes split longitudes for even ones, and differs by version.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from osgeo import gdal
from pyproj import CRS

from ...core.data import names, vocabulary
from ...core.geometry.coordinates import axis_scale, degrees_per_unit, metres_per_unit, misplacement, states_unit
from ...core.geometry.crs import is_degrees, parse_crs
from ...core.geometry.grid import Grid
from ...core.geometry.grid_mappings import crs_from_cf
from ...core.support.arrays import Array
from ...core.support.feedback import note
from .failures import gdal_failures
from .placement import Placement, from_axes

_WGS84 = CRS.from_epsg(4326)


@contextmanager
def rows_as_stored() -> Iterator[None]:
    """For opening a NetCDF file in this thread. GDAL would otherwise turn it over, or not, by rules of its own."""
    gdal.SetThreadLocalConfigOption("GDAL_NETCDF_BOTTOMUP", "NO")
    try:
        yield
    finally:
        gdal.SetThreadLocalConfigOption("GDAL_NETCDF_BOTTOMUP", None)


@dataclass(frozen=True, eq=False)
class _Coordinate:
    name: str
    values: Array
    units: str

    def is_along(self, usual: frozenset[str], direction: str) -> bool:
        """Whether it is a true longitude or latitude: rotated ones have other names, and plain degrees."""
        directed = re.fullmatch(rf"degrees?[ _]?({direction}|{direction[0]})", self.units.lower())
        return bool(directed or (names.key(self.name) in usual and not metres_per_unit(self.units)))

    @property
    def degrees(self) -> Array:
        return self.values * (degrees_per_unit(self.units) or 1.0)


def netcdf_placement(file: Any, layer: str, shown_crs: CRS | None, is_crs_set: bool) -> Placement | None:
    """For `file` as `rows_as_stored` opens it. None if it has no coordinates.

    `shown_crs` is the layer's, which wins over the file's if the user set it.
    """
    given_crs = shown_crs if is_crs_set else None
    with gdal_failures(f"read the coordinates of {layer}"):
        whole = gdal.OpenEx(file.GetFileList()[0], gdal.OF_MULTIDIM_RASTER)
        root, source = whole.GetRootGroup(), file.GetDescription()
        name = source.rpartition(":")[2] if source.upper().startswith("NETCDF:") else ""
        variable = root.ResolveMDArray(name or file.GetRasterBand(1).GetMetadataItem("NETCDF_VARNAME"), "/")
        if variable is None or variable.GetDimensionCount() < 2:
            return None
        tags, plane = file.GetRasterBand(1).GetMetadata(), variable.GetDimensions()[-2:]
        y, x = (_coordinate(dimension.GetIndexingVariable()) for dimension in plane)
        group = variable.GetFullName().rpartition("/")[0] or "/"
        listed = [root.ResolveMDArray(one, group) for one in tags.get("coordinates", "").split()]
        spread = [_coordinate(one) for one in listed if one is not None and one.GetDimensionCount() >= 2]
        mapping_name = tags.get("grid_mapping", "").partition(":")[0].strip()
        mapping = root.ResolveMDArray(mapping_name, group) if mapping_name else None
        attributes = {} if mapping is None else {one.GetName(): one.Read() for one in mapping.GetAttributes()}
    true = _true_positions([one for one in spread if one], (file.RasterYSize, file.RasterXSize))
    if x is None or y is None or x.values.ndim > 1 or y.values.ndim > 1:
        return true
    if x.is_along(vocabulary.LATITUDE, "north") and y.is_along(vocabulary.LONGITUDE, "east"):
        latitude, longitude = np.meshgrid(x.degrees, y.degrees)
        return Placement(Grid(longitude, latitude, given_crs or _WGS84))
    declared = crs_from_cf(attributes, metres_per_unit(x.units) or 1) if attributes else None
    crs = given_crs or (declared and parse_crs(declared)) or shown_crs
    if x.is_along(vocabulary.LONGITUDE, "east") and y.is_along(vocabulary.LATITUDE, "north") and not is_degrees(crs):
        crs = _WGS84
    if true is not None and (crs is None or not (states_unit(x.units) or given_crs)):
        return true
    across, along = (one.values * axis_scale(one.units, crs, f"The axis {one.name} of {layer}") for one in (x, y))
    if true is not None and given_crs is None:
        distance, cell = misplacement(Grid(across, along, crs), true.grid.x, true.grid.y)
        if distance > cell:
            note(
                f"The axes of {layer} lie {distance / 1000:,.1f} km from its longitudes and latitudes, which were used."
            )
            return true
    return from_axes(across, along, crs)


def _true_positions(spread: list[_Coordinate], shape: tuple[int, int]) -> Placement | None:
    found, fitting = [], [one for one in spread if one.values.shape[-2:] == shape]
    for usual, direction, stem in ((vocabulary.LONGITUDE, "east", "lon"), (vocabulary.LATITUDE, "north", "lat")):
        matches = [one for one in fitting if one.is_along(usual, direction) or stem in one.name.lower()]
        if not matches:
            return None
        found.append(matches[0].degrees.reshape(-1, *shape)[0])
    off_earth = ~(np.abs(found[1]) <= 90.001)
    longitude, latitude = np.where(off_earth, np.nan, found)
    return Placement(Grid(longitude, latitude, _WGS84))


def _coordinate(array: Any) -> _Coordinate | None:
    if array is None or array.GetDataType().GetClass() != gdal.GEDTC_NUMERIC:
        return None
    stored = np.frombuffer(array.Read(buffer_datatype=gdal.ExtendedDataType.Create(gdal.GDT_Float64)))
    values = stored * (array.GetScale() or 1.0) + (array.GetOffset() or 0.0)
    return _Coordinate(
        array.GetName(), values.reshape([one.GetSize() for one in array.GetDimensions()]), array.GetUnit()
    )
