"""Raster layers as variables, grids and arrays."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from osgeo import gdal
from pyproj import CRS

from ...core.geometry.crs import parse_crs
from ...core.geometry.grib import grib_grids, with_gaussian_latitudes
from ...core.geometry.grid import Grid
from ...core.geometry.raster import Raster
from ...core.geometry.raster_stack import RasterStack
from ...core.products.bands import STEPS_TAG, VARIABLE_TAG, tagged_steps
from ...core.support.arrays import Array, slices
from ...core.support.errors import GeocovError
from ...core.support.feedback import checkpoint, listed, note
from ...core.support.truncation import RAW_DRIVERS, check_classic_netcdf, check_length
from ...core.tables.band_times import dated_stack, layer_steps
from ...core.tables.band_variables import Band, BandVariable, band_variables, grib_temperature_units
from ...core.tables.packing import Storage, check_value_count, layer_reader, unpack
from ..arguments import RasterLayer
from ..overlays import overlay_crs
from .failures import gdal_failures
from .netcdf import netcdf_placement, rows_as_stored
from .placement import Placement, from_geotransform

_CELLS_PER_READ = 2_000_000
# Where QGIS draws an image that has no georeferencing.
_PIXELS = (0.0, 1.0, 0.0, 0.0, 0.0, -1.0)
_STORAGE_TAGS = ("valid_range", "valid_min", "valid_max", "_FillValue", "missing_value")


class RasterFile:
    """An open layer. Any thread may read it."""

    def __init__(self, layer: RasterLayer) -> None:
        self.layer, self._lock = layer, threading.Lock()
        with gdal_failures(f"read the raster {layer.name}"), rows_as_stored():
            self._file = gdal.Open(layer.source)
        self.shape = (self._file.RasterYSize, self._file.RasterXSize)
        self._driver, self._path = self._file.GetDriver().ShortName, next(iter(self._file.GetFileList() or []), "")
        every = range(1, self._file.RasterCount + 1)
        self._alphas = [number for number in every if self._band(number).GetColorInterpretation() == gdal.GCI_AlphaBand]
        self.bands = [number for number in every if number not in self._alphas]
        if not self.bands:
            raise GeocovError(
                f"The layer {layer.name} has no band of values. If its file holds several rasters, add one."
            )
        if gdal.DataTypeIsComplex(self._band(self.bands[0]).DataType):
            raise GeocovError(f"The raster {layer.name} holds complex numbers. Use their amplitude or real part.")
        self._require_whole()
        self._grib = grib_grids(self._path) if self._driver == "GRIB" and os.path.isfile(self._path) else []
        self._placement: Placement | None = None

    def description(self, number: int) -> str:
        return self._band(number).GetDescription()

    def variables(self, only: int | None = None) -> list[BandVariable]:
        """What the bands hold, or the band `only`. GRIB files and stacks of levels hold several variables."""
        tags, numbers = self._file.GetMetadata(), self._on_first_grid() if only is None else [only]
        if only not in (None, *self._on_first_grid()):
            raise GeocovError(f"Band {only} of {self.layer.name} lies on another grid. Save it to a file of its own.")
        bands = [
            Band(n, self.description(n), self._band(n).GetUnitType(), self._band(n).GetMetadata()) for n in numbers
        ]
        if len(self._grib) == len(self.bands):
            bands = [band.lasting(self._grib[band.number - 1].seconds) for band in bands]
        if VARIABLE_TAG not in tags:
            stored_as = bands[0].tags.get("NETCDF_VARNAME", "")
            return [replace(one, name=one.name or stored_as) for one in band_variables(bands, tags)]
        variable = band_variables([replace(band, tags={}) for band in bands], tags)[0]
        if steps := tagged_steps(tags.get(STEPS_TAG), [band.description for band in bands]):
            variable = replace(variable, steps=steps if len(steps.bounds) == len(bands) else replace(steps, bounds=()))
        return [replace(variable, name=tags[VARIABLE_TAG])]

    def attributes(self, variable: BandVariable) -> dict[str, str]:
        if not self._grib or "units" not in variable.attributes:
            return variable.attributes
        units = grib_temperature_units(variable.attributes["units"], lambda: self._stored(variable.bands[0]))
        return variable.attributes | {"units": units}

    def grid(self, data_crs: CRS | None) -> Grid:
        """`data_crs` is that of the data which it is combined with."""
        grid = self._placed(data_crs).grid
        if grid.crs is not None:
            return grid
        return replace(grid, crs=overlay_crs("", grid.x, grid.y, self.layer.name, data_crs))

    def read(self, bands: Sequence[int], name: str, codes: Sequence[float] = ()) -> Array:
        """(rows, columns, bands), unpacked, with NaN in the gaps. `codes` may be stored or unpacked numbers."""
        check_value_count((*self.shape, len(bands)), f"The raster {self.layer.name}")
        storages = [self._storage(number) for number in bands]
        if len(set(storages)) == 1:
            values = unpack(np.dstack([self._stored(number) for number in bands]), storages[0], name, codes)
        else:
            pairs = zip(bands, storages, strict=True)
            values = np.dstack([unpack(self._stored(number), storage, name, codes) for number, storage in pairs])
        if np.isnan(values).all():
            raise GeocovError(f"The raster {self.layer.name} is empty in every cell. Check its no-data value.")
        return values

    def covariate(
        self, variable: BandVariable, name: str, data_crs: CRS | None, codes: Sequence[float]
    ) -> Raster | RasterStack:
        """A stack is read only as far as it is needed."""
        grid, units, bands = self.grid(data_crs), self.attributes(variable).get("units", ""), np.array(variable.bands)
        if len(bands) == 1 or variable.steps is None:
            return Raster(grid, self.read(variable.bands, name, codes)[:, :, 0], units=units)
        if not any(map(self.description, variable.bands)) and variable.steps.kind != "datetime":
            note(f"The raster {self.layer.name} states no times, so its bands are numbered 1 to {len(bands)}.")
        if (steps := layer_steps(variable.steps)) is None:
            raise GeocovError(
                f"The raster {self.layer.name} has several bands ({listed(variable.steps.labels)}), which are not "
                "times. Save one band on its own, or name the layer after it."
            )
        check_value_count(self.shape, f"The raster {self.layer.name}")
        storages = {self._storage(number) for number in variable.bands}

        def layers(indices: Array) -> Array:
            numbers = bands[indices].tolist()
            if len(storages) == 1:
                return np.stack([self._stored(number) for number in numbers])
            return np.stack([unpack(self._stored(number), self._storage(number), name, codes) for number in numbers])

        storage = next(iter(storages)) if len(storages) == 1 else Storage()
        read = layer_reader(layers, (len(bands), *self.shape), storage, name, codes)
        return dated_stack(grid, steps, read, self.attributes(variable), name)

    def _band(self, number: int) -> Any:
        return self._file.GetRasterBand(number)

    def _require_whole(self) -> None:
        if not os.path.isfile(self._path):
            return
        check_classic_netcdf(self._path)
        band = self._band(1)
        if self._driver in RAW_DRIVERS and not band.GetMetadataItem("NBITS", "IMAGE_STRUCTURE"):
            with open(self._path, "rb") as file:
                signature = file.read(4)
            if signature == b"PK\x03\x04":
                raise GeocovError(
                    f"The layer {self.layer.name} reads a ZIP's bytes as numbers. Unzip it, and add that."
                )
            if signature[:2] != b"\x1f\x8b":
                cell = gdal.GetDataTypeSize(band.DataType) // 8
                check_length(self._path, self._file.RasterCount * math.prod(self.shape) * cell)

    def _on_first_grid(self) -> list[int]:
        """GDAL lays every field of a GRIB file on the first one's grid, whatever its own is."""
        if len(self._grib) != len(self.bands):
            return self.bands
        first = {one.edition: one.key for one in reversed(self._grib)}
        numbers = [number for number, one in zip(self.bands, self._grib, strict=True) if one.key == first[one.edition]]
        if others := sorted(set(self.bands) - set(numbers)):
            note(f"Left out the bands {listed(others)} of {self.layer.name}, which lie on another grid than the first.")
        return numbers

    def _placed(self, data_crs: CRS | None = None) -> Placement:
        if self._placement is None:
            crs = parse_crs(self.layer.crs) if self.layer.crs else None
            if self._driver == "netCDF":
                self._placement = netcdf_placement(self._file, self.layer.name, crs, self.layer.is_crs_set)
            self._placement = self._placement or self._by_geotransform(crs, data_crs)
        return self._placement

    def _by_geotransform(self, crs: CRS | None, data_crs: CRS | None) -> Placement:
        geotransform = self._file.GetGeoTransform(can_return_null=True)
        if geotransform is None and (self._file.GetGCPCount() or self._file.GetMetadata("RPC")):
            raise GeocovError(f"The raster {self.layer.name} is placed by control points. Warp it first, and use that.")
        if geotransform is None and data_crs is not None:
            raise GeocovError(f"The raster {self.layer.name} is not georeferenced, so it has no place among the data.")
        placement = from_geotransform(geotransform or _PIXELS, self.shape, crs)
        if self._grib and self._grib[0].parallels:
            return replace(placement, grid=with_gaussian_latitudes(placement.grid, self._grib[0].parallels))
        return placement

    def _storage(self, number: int) -> Storage:
        with self._lock:
            band = self._band(number)
            tags = self._file.GetMetadata() | band.GetMetadata()
            declared = {name: tags[name] for name in _STORAGE_TAGS if name in tags} | {"nodata": band.GetNoDataValue()}
            packing = {"scale_factor": band.GetScale(), "add_offset": band.GetOffset()}
            kind = gdal.GetDataTypeName(band.DataType).lower().replace("byte", "uint8")
        return Storage.declared(packing | (declared if self.layer.uses_declared_nodata[number - 1] else {}), kind)

    def _stored(self, number: int) -> Array:
        """The stored numbers, with NaN where a mask, an alpha band or the layer's own settings hide them."""
        values = np.empty(self.shape)
        for strip in slices(self.shape[0], max(_CELLS_PER_READ // self.shape[1], 1)):
            checkpoint()
            with self._lock, gdal_failures(f"read the raster {self.layer.name}"):
                values[strip] = self._strip(number, strip.start, len(values[strip]))
        return self._placed().ordered(values)

    def _strip(self, number: int, first: int, rows: int) -> Array:
        def cells(band: Any) -> Array:
            # Bytes rather than ReadAsArray, whose compiled module breaks when NumPy is upgraded.
            data = band.ReadRaster(0, first, self.shape[1], rows, buf_type=gdal.GDT_Float64)
            if data is None:
                raise RuntimeError("some of its cells cannot be read")
            return np.frombuffer(data).reshape(rows, -1)

        band = self._band(number)
        values = cells(band).copy()
        if band.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == "SIGNEDBYTE":
            # Before 3.7, GDAL has no signed byte.
            values[values > 127] -= 256
        # GDAL applies only the first of mask, nodata and alpha, and alpha only if it is of a few types.
        ignored = gdal.GMF_ALL_VALID | (0 if self.layer.uses_declared_nodata[number - 1] else gdal.GMF_NODATA)
        for mask in [*([] if band.GetMaskFlags() & ignored else [band.GetMaskBand()]), *map(self._band, self._alphas)]:
            values[~(cells(mask) > 0)] = np.nan
        for low, high in self.layer.nodata[number - 1]:
            # QGIS applies the user's ranges to unpacked values, typed in decimal. NaN marks an open end.
            shown = values * (band.GetScale() or 1.0) + (band.GetOffset() or 0.0)
            if band.DataType == gdal.GDT_Float32 or band.GetScale() not in (None, 1):
                shown, (low, high) = shown.astype(np.float32), np.array([low, high], np.float32)
            values[~((shown < low) | (shown > high))] = np.nan
        return values
