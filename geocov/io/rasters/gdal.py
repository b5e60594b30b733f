"""Rasters that GDAL reads: their cells, with masks, nodata and scales, and their variables and times."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import xarray as xr
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from xarray.backends import BackendArray
from xarray.core import indexing

from ...core.geometry.grib import grib_grids, with_gaussian_latitudes
from ...core.geometry.grid import Grid
from ...core.products.bands import LOCAL_TAG, STEPS_TAG, VARIABLE_TAG, tagged_steps
from ...core.support.arrays import Array
from ...core.support.errors import GeocovError
from ...core.support.feedback import listed, note
from ...core.support.truncation import RAW_DRIVERS, check_length
from ...core.tables.band_variables import Band, BandVariable, band_variables, grib_temperature_units
from ...core.tables.packing import Storage, unpack
from ..options import ReadOptions
from .layout import GRID_MAPPING, PIXELS
from .steps import time_coordinate, time_variables
from .variables import BAND_NAMES, BAND_NUMBERS, TIME_NAME

#: In the encoding of a Dataset whose one variable is all the bands of its file.
FROM_BANDS = "geocov_from_bands"
_RANGE_TAGS = ("valid_range", "valid_min", "valid_max")


@contextmanager
def open_quietly(path: Path | str, *arguments: Any, **keywords: Any) -> Iterator[Any]:
    """`rasterio.open` without its warning about plain pixel grids, which get a note of their own."""
    if str(path).lower().endswith(".gz"):
        path = f"/vsigzip/{path}"
    # GDAL would leave an index beside a large compressed file.
    with rasterio.Env(CPL_VSIL_GZIP_WRITE_PROPERTIES="NO"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            file = rasterio.open(path, *arguments, **keywords)
        with file:
            yield file


class Bands(BackendArray):
    """Reads on demand, and holds no file open in between.

    Bands that are stored alike are scaled here, and searched for codes later. Others are unpacked one by one, since
    their stored numbers cannot be recovered: `unpacking` is the name and the --nodata for that.
    """

    def __init__(
        self,
        source: str,
        storages: dict[int, Storage],
        shape: tuple[int, int],
        unpacking: tuple[str, Sequence[float]] | None,
    ) -> None:
        self.source, self.storages, self.unpacking = source, storages, unpacking
        self.shape, self.dtype = (len(storages), *shape), np.dtype(float)

    def __getitem__(self, key: Any) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple) -> Array:
        chosen = np.array(list(self.storages))[key[0]]
        numbers = np.atleast_1d(chosen).tolist()
        rows, columns = (np.arange(size)[part] for size, part in zip(self.shape[1:], key[1:], strict=True))
        window = tuple((int(axis.min()), int(axis.max()) + 1) for axis in (rows, columns))
        with open_quietly(self.source) as file:
            values = file.read(numbers, out_dtype="float64", window=window)
            # GDAL applies only the first of mask, nodata and alpha, and alpha only if it is of a few types.
            flags = file.mask_flag_enums
            for layer, number in zip(values, numbers, strict=True):
                if flags[number - 1] != [MaskFlags.all_valid]:
                    layer[file.read_masks(number, window=window) == 0] = np.nan
            for number, kind in zip(file.indexes, file.colorinterp, strict=True):
                if kind == ColorInterp.alpha and number not in self.storages:
                    values[:, ~(file.read(number, window=window) > 0)] = np.nan
        for layer, number in zip(values, numbers, strict=True):
            storage = self.storages[number]
            layer[:] = storage.decode(layer)[1] if self.unpacking is None else unpack(layer, storage, *self.unpacking)
        values = values if chosen.ndim else values[0]
        for axis, wanted, (start, stop) in zip((-2, -1), (rows, columns), window, strict=True):
            if not np.array_equal(wanted, np.arange(start, stop)):
                values = values.take(wanted - start, axis)
        return values


def is_gdal_raster(path: Path) -> bool:
    try:
        with open_quietly(path) as file:
            # The XYZ driver takes any table of three numeric columns for a raster, and the raw ones any file at all
            # that has a namesake .hdr.
            if file.driver == "XYZ" or (file.driver in RAW_DRIVERS and _is_text(path)):
                return False
            return bool(file.count or file.subdatasets)
    except (RasterioError, OSError):
        return False


def raster_names(path: Path) -> dict[str, str]:
    """What GDAL calls each raster in a file that can hold several."""
    if path.suffix.lower() in (".tif", ".tiff", ".gz"):
        return {}
    with open_quietly(path) as file:
        if file.driver == "GPKG" and file.count:
            return {file.tags().get("IDENTIFIER", path.stem): str(path.absolute())}
        return {} if file.count else {name.rpartition(":")[2].strip('"/'): name for name in file.subdatasets}


def open_gdal(path: Path, options: ReadOptions, part: str | None = None) -> xr.Dataset:
    """`part` is one of `raster_names`."""
    source = part or str(path.absolute())
    with open_quietly(source) as file:
        _require_readable(file, path, options)
        numbers = [band for band, kind in zip(file.indexes, file.colorinterp, strict=True) if kind != ColorInterp.alpha]
        grid = Grid.from_geotransform(file.transform.to_gdal(), file.shape, None) if _is_upright(file) else None
        if file.driver == "GRIB" and grid is not None:
            numbers, grid = _on_first_grib_grid(file, path, grid)
        descriptions, units, tags = file.descriptions, file.units, file.tags()
        bands = [Band(n, descriptions[n - 1] or "", units[n - 1] or "", file.tags(n)) for n in numbers or file.indexes]
        if file.driver == "GRIB" and len(fields := grib_grids(path)) == file.count:
            bands = [one.lasting(fields[one.number - 1].seconds) for one in bands]
        found = _own_variable(bands, tags) or band_variables(bands, tags)
        coords, arrays = _coordinates(file, grid), {}
        # The variables of a GRIB file need not have the same times.
        timelines = list(dict.fromkeys((one.steps.labels, one.steps.bounds) for one in found if one.steps))
        for variable in found:
            dim = "band"
            if variable.steps is not None:
                rank = timelines.index((variable.steps.labels, variable.steps.bounds))
                dim = f"time_{rank + 1}" if rank else variable.steps.name
                coords |= time_variables(variable.steps, dim)
            name = variable.name or Path(path.name.removesuffix(".gz")).stem
            arrays["value" if name in (*coords, dim, "x", "y") else name] = _array(file, source, variable, dim, options)
        dataset = xr.Dataset(arrays, coords)
        dataset.encoding[FROM_BANDS] = len(found) == 1 and file.driver != "GRIB"
    return dataset


def _is_text(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(512)
    return b"\n" in head and all(byte >= 32 or byte in b"\t\r\n" for byte in head) and b"\xff" not in head


def _is_upright(file: Any) -> bool:
    return file.transform.b == file.transform.d == 0


def _require_readable(file: Any, path: Path, options: ReadOptions) -> None:
    if not file.count:
        names = list(raster_names(path)) or ["NAME"]
        raise GeocovError(
            f"{path} holds several rasters: {listed(names, 20)}. Name one, as in {path.name}::{names[0]}."
        )
    if "complex" in file.dtypes[0]:
        raise GeocovError(f"{path} holds complex numbers. Save their amplitude or real part and use that.")
    if file.transform.to_gdal() == PIXELS and (file.gcps[0] or file.rpcs) and options.crs is None:
        raise GeocovError(
            f"{path.name} is placed by control points, so its cells form no grid on the ground. Warp it first, as with "
            f"gdalwarp {path.name} warped.tif."
        )
    if file.driver in RAW_DRIVERS and "NBITS" not in file.tags(1, ns="IMAGE_STRUCTURE"):
        with path.open("rb") as content:
            if content.read(2) != b"\x1f\x8b":  # ENVI may compress.
                check_length(path, file.count * math.prod(file.shape) * np.dtype(file.dtypes[0]).itemsize)


def _on_first_grib_grid(file: Any, path: Path, grid: Grid) -> tuple[list[int], Grid]:
    """GDAL lays every field on the first one's grid, whatever its own is."""
    grids = grib_grids(path)
    if len(grids) != file.count:
        return list(file.indexes), grid
    keys = {one.edition: one.key for one in reversed(grids)}
    numbers = [number for number, one in enumerate(grids, 1) if one.key == keys[one.edition]]
    if others := [file.tags(number).get("GRIB_ELEMENT") for number in set(file.indexes) - set(numbers)]:
        note(
            f"Left out {listed(sorted(set(others)))} in {path.name}, which lie on another grid than its first field. "
            "To use them, save them to a file of their own."
        )
    return numbers, with_gaussian_latitudes(grid, grids[0].parallels)


def _own_variable(bands: Sequence[Band], tags: dict[str, str]) -> list[BandVariable]:
    """The variable of a file that geocov wrote."""
    if VARIABLE_TAG not in tags:
        return []
    variable = band_variables([replace(band, tags={}) for band in bands], tags)[0]
    if steps := tagged_steps(tags.get(STEPS_TAG), [band.description for band in bands]):
        # Another program may have renamed or dropped bands, and kept the tag.
        steps = steps if len(steps.bounds) == len(bands) else replace(steps, bounds=())
        with suppress(ValueError, TypeError):
            time_coordinate(steps)
            variable = replace(variable, steps=steps)
    return [replace(variable, name=tags[VARIABLE_TAG])]


def _array(file: Any, source: str, variable: BandVariable, dim: str, options: ReadOptions) -> xr.Variable:
    tags = {**file.tags(), **file.tags(variable.bands[0])}
    ranges = {name: tags[name] for name in _RANGE_TAGS if name in tags}
    packings = list(zip(file.dtypes, file.scales, file.offsets, file.nodatavals, strict=True))
    described = {
        number: dict(zip(("dtype", "scale_factor", "add_offset", "nodata"), packings[number - 1], strict=True))
        for number in variable.bands
    }
    storages = {number: Storage.declared(own | ranges, own["dtype"]) for number, own in described.items()}
    alike = len(set(storages.values())) == 1
    bands = Bands(source, storages, file.shape, None if alike else (variable.name or "value", options.nodata_values))
    attributes = variable.attributes | (ranges if alike else {})
    if "GRIB_UNIT" in tags and "units" in attributes:
        attributes["units"] = grib_temperature_units(
            attributes["units"], lambda: file.read(variable.bands[0], masked=True).compressed()
        )
    encoding: dict[str, Any] = described[variable.bands[0]] if alike else {}
    encoding |= {BAND_NUMBERS: variable.bands, TIME_NAME: dim if dim.startswith("time_") else None}
    descriptions = file.descriptions
    names = [descriptions[number - 1] or "" for number in variable.bands]
    if len(names) == 1 or (all(names) and len(set(names)) == len(names)):
        encoding[BAND_NAMES] = names
    return xr.Variable((dim, "y", "x"), indexing.LazilyIndexedArray(bands), attributes, encoding)


def _coordinates(file: Any, grid: Grid | None) -> dict[str, xr.Variable]:
    geotransform, tags = file.transform.to_gdal(), file.tags()
    if geotransform == PIXELS and not file.crs:
        return {}
    mapping = {"GeoTransform": " ".join(map(repr, geotransform))}
    if file.crs:
        mapping["crs_wkt"] = file.crs.to_wkt(version="WKT2_2019")
    elif LOCAL_TAG in tags:
        mapping[LOCAL_TAG] = tags[LOCAL_TAG]
    coords = {GRID_MAPPING: xr.Variable((), 0, mapping)}
    return coords if grid is None else coords | {"x": xr.Variable("x", grid.x), "y": xr.Variable("y", grid.y)}
