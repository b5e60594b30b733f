"""Station data and target points from text files, workbooks, GIS layers, data frames and xarray objects."""

from ...core.reading.files import input_files
from .datasets import is_station_data
from .points import Points, read_points
from .read import read_stations

__all__ = ["Points", "input_files", "is_station_data", "read_points", "read_stations"]
