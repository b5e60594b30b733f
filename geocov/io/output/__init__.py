"""Results as xarray objects, and as GeoTIFF, NetCDF and table files."""

from ..rasters.steps import time_values
from .dataset import to_dataset
from .writing import check_outputs, stream, write

__all__ = ["check_outputs", "stream", "time_values", "to_dataset", "write"]
