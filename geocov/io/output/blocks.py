"""A gridded result as a stream of blocks, so that no writer needs all of it in memory."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...core.data.steps import Steps
from ...core.geometry.grid import Window
from ...core.support.arrays import Array, slices
from ...core.support.errors import GeocovError
from ...core.support.feedback import listed, progress, silenced
from ..options import ReadOptions
from ..rasters.layout import Layout
from ..rasters.placement import find_layout
from ..rasters.steps import steps_along
from ..rasters.variables import gridded_names
from .dataset import REALISATION

# Bands, window, and each variable's (bands, rows, columns) there.
Block = tuple[slice, Window, Mapping[str, Array]]

_BLOCK_VALUES = 1_000_000


@dataclass(frozen=True, eq=False)
class Stack:
    """A gridded Dataset whose variables `names` all have the dimensions `leading`, then rows and columns."""

    dataset: xr.Dataset
    names: list[Any]
    layout: Layout
    leading: tuple[Any, ...]

    @classmethod
    def of(cls, dataset: xr.Dataset) -> "Stack":
        if any(key in array.attrs for array in dataset.data_vars.values() for key in ("_FillValue", "scale_factor")):
            # Still as stored, which is how rioxarray opens a raster by default.
            dataset = xr.decode_cf(dataset, decode_times=False, decode_timedelta=False, decode_coords=False)
        names = gridded_names(dataset)
        first = "prediction" if "prediction" in names else names[0]
        with silenced():
            layout = find_layout(dataset, first, ReadOptions(), "The result", (None,))
        dims = dataset[first].dims
        leading = sorted((dim for dim in dims if dim not in layout.dims), key=lambda dim: dim == REALISATION)
        names = [name for name in names if set(dataset[name].dims) == set(dims)]
        return cls(dataset.transpose(*leading, *layout.dims, ...), names, layout, tuple(leading))

    @property
    def leading_shape(self) -> tuple[int, ...]:
        return tuple(self.dataset.sizes[dim] for dim in self.leading)

    def bands(self) -> tuple[Steps | None, int | None]:
        """The steps and the number of realisations that make up the bands of a GeoTIFF."""
        others = [dim for dim in self.leading if dim != REALISATION]
        long = [dim for dim in others if self.dataset.sizes[dim] > 1]
        if len(long) > 1:
            raise GeocovError(f"A GeoTIFF's bands cannot run along {listed(long)} at once. Select one, or write .nc.")
        chosen = long or [dim for dim in others if dim != "band"]
        steps = steps_along(self.dataset, self.dataset[chosen[0]]) if chosen else None
        return steps, self.dataset.sizes.get(REALISATION)

    def blocks(self, names: list[Any]) -> Iterator[Block]:
        """Every cell of these variables once. Lazy chunks are computed a few at a time."""
        variables = self.dataset[names]
        lazy = any(variables[name].chunks for name in names)
        if lazy:
            from .chunks import computed_chunks

            pieces = computed_chunks(variables.reset_coords(drop=True))
        else:
            pieces = self._pieces(names)
        done, total = 0, variables[names[0]].size
        for region, arrays in pieces:
            yield from self._as_bands(region, arrays)
            done += arrays[names[0]].size
            progress("Computing and writing" if lazy else "Writing", done / total)

    def _pieces(self, names: list[Any]) -> Iterator[tuple[tuple[slice, ...], dict[str, Array]]]:
        rows, columns = self.layout.grid.shape
        height = max(_BLOCK_VALUES // columns // 256, 1) * 256
        depth = _BLOCK_VALUES // (min(height, rows) * columns)
        parts = [slices(size, 1) for size in self.leading_shape[:-1]]
        parts += [slices(size, depth) for size in self.leading_shape[-1:]]
        for region in itertools.product(*parts, slices(rows, height), [slice(0, columns)]):
            yield region, {name: self.dataset.variables[name][region].to_numpy() for name in names}

    def _as_bands(self, region: tuple[slice, ...], arrays: dict[str, Array]) -> Iterator[Block]:
        """Split a box of steps and realisations into runs of consecutive bands."""
        *leading, rows, columns = region
        if not leading:
            yield slice(0, 1), (rows, columns), {name: array[None] for name, array in arrays.items()}
            return
        *outer, run = leading
        for index in np.ndindex(*(part.stop - part.start for part in outer)):
            start = sum(
                (part.start + offset) * math.prod(self.leading_shape[axis + 1 :])
                for axis, (part, offset) in enumerate(zip(outer, index, strict=True))
            )
            bands = slice(start + run.start, start + run.stop)
            yield bands, (rows, columns), {name: array[index] for name, array in arrays.items()}
