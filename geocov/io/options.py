"""Rasters are read with the same options as stations."""

from ..core.reading.options import ReadOptions

__all__ = ["ReadOptions"]
