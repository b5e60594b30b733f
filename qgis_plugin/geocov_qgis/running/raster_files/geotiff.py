"""GeoTIFF output through QGIS's own GDAL, block by block."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal

from ...core.products.band_periods import period_tags
from ...core.products.bands import band_labels, file_tags
from ...core.products.mapping import MapJob
from ...core.support.arrays import Array
from ...core.support.errors import GeocovError
from ...core.support.feedback import checkpoint
from ...core.support.files import replacing
from ...core.support.recording import current_record
from .failures import gdal_failures

_TILES = (16, 32, 64, 128, 256)
_SAMPLED_VALUES = 200_000


def write_geotiffs(job: MapJob, paths: Mapping[str, str], double: bool = False) -> dict[str, GeoTiff]:
    """Write each variable in `paths`. `double` is for the prediction."""
    with replacing(*paths.values()) as drafts:
        files = {
            name: GeoTiff(draft, job, name, double and name == "prediction")
            for name, draft in zip(paths, drafts, strict=True)
        }
        try:
            for bands, window, layers in job.blocks():
                for name, file in files.items():
                    file.write(bands.start, window[0].start, window[1].start, layers[name])
        finally:
            # Windows cannot move or delete a file that is open.
            for file in files.values():
                file.close()
    return files


def is_geocovs(path: str) -> bool:
    """Whether geocov wrote the file."""
    with suppress(GeocovError), gdal_failures(f"read {path}"):
        file = gdal.Open(path)
        return file is not None and file.GetMetadataItem("geocov_method") is not None
    return False


class GeoTiff:
    """`path` is the draft, which can be read until the run ends. `low` and `high` span every band."""

    def __init__(self, path: Path, job: MapJob, variable: str, double: bool) -> None:
        steps, realisations = job.time, None if job.ensemble is None else job.ensemble.count
        self.path, self._job, self._variable = path, job, variable
        self._labels = band_labels(variable, steps, realisations)
        self._periods = period_tags(steps, job.attributes()[variable], realisations)
        self._tags = current_record().tags(job.provenance()) | file_tags(variable, job.grid.crs, steps, realisations)
        self._dtype, self._kind = ("float64", gdal.GDT_Float64) if double else ("float32", gdal.GDT_Float32)
        self._file: Any = None
        self.low, self.high = math.inf, -math.inf
        self._sampled: list[Array] = []
        self._random = np.random.default_rng(0)

    @property
    def sample(self) -> Array:
        """Values from all bands, with both extremes, from which to choose the legend's classes."""
        return np.concatenate([[self.low, self.high], *self._sampled])

    def write(self, first_band: int, row: int, column: int, values: Array) -> None:
        _, rows, columns = values.shape
        if self._file is None:
            # A compressed tile that two blocks shared would be stored twice.
            self._create(next(tile for tile in _TILES if tile >= min(max(rows, columns), _TILES[-1])))
        for number, layer in enumerate(values, start=first_band + 1):
            checkpoint()
            with gdal_failures(f"write {self.path.name}"):
                band = self._file.GetRasterBand(number)
                band.WriteRaster(column, row, columns, rows, layer.astype(self._dtype).tobytes())
                # Otherwise GDAL's cache, which the map canvas shares, fills up first.
                band.FlushCache()
        if (known := values[np.isfinite(values)]).size:
            self.low, self.high = min(self.low, float(known.min())), max(self.high, float(known.max()))
            count = math.ceil(known.size * _SAMPLED_VALUES / math.prod(self._job.shape))
            self._sampled.append(self._random.choice(known, count) if count < known.size else known)

    def close(self) -> None:
        with gdal_failures(f"write {self.path.name}"):
            self._file = None

    def _create(self, tile: int) -> None:
        grid, attributes = self._job.grid, self._job.attributes()[self._variable]
        options = ["TILED=YES", f"BLOCKXSIZE={tile}", f"BLOCKYSIZE={tile}", "INTERLEAVE=BAND", "COMPRESS=DEFLATE"]
        # Every tile gets written, so being sparse only spares a cancelled run from filling in the rest.
        options += ["ZLEVEL=1", "PREDICTOR=3", "BIGTIFF=IF_SAFER", "SPARSE_OK=TRUE"]
        with gdal_failures(f"write {self.path.name}"):
            size = (*grid.shape[::-1], len(self._labels))
            self._file = gdal.GetDriverByName("GTiff").Create(str(self.path), *size, self._kind, options)
        with gdal_failures(f"write {self.path.name}"):
            self._file.SetGeoTransform(grid.geotransform)
            if grid.crs is not None:
                self._file.SetProjection(grid.crs.to_wkt())
            self._file.SetMetadata({name: str(text) for name, text in (self._tags | attributes).items()})
            for number, label in enumerate(self._labels, start=1):
                band = self._file.GetRasterBand(number)
                band.SetNoDataValue(math.nan)
                band.SetDescription(label)
                band.SetMetadata(self._periods[number - 1] if self._periods else {})
                band.SetUnitType(str(attributes.get("units", "")))
