"""Results as xarray objects, and as GeoTIFF, NetCDF and table files."""

from ..rasters.steps import time_coordinate
from .dataset import to_dataset
from .geotiff import stream_geotiffs
from .writing import check_outputs, write

__all__ = ["check_outputs", "stream_geotiffs", "time_coordinate", "to_dataset", "write"]
