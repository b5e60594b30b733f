"""A gridded result as a stream of blocks, so that no writer needs all of it in memory."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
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

#: Of a time coordinate and its bounds, in a file that can grow.
STEPS_PER_CHUNK = 512
#: In the encoding of a scalar coordinate: it dates the one step of the result, which files give a dimension.
LONE_STEP = "geocov_lone_step"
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
        for name, one in dataset.coords.items():
            if one.ndim == 0 and one.encoding.get(LONE_STEP):
                dataset = with_step_dimension(dataset, name, names)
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


def with_step_dimension(dataset: xr.Dataset, time: Any, names: Iterable[Any]) -> xr.Dataset:
    """The scalar `time` as a dimension of length one, of its bounds and of the variables `names`."""
    dataset = dataset.copy()
    own = dataset.variables[time]
    links = {place.get(key) for place in (own.attrs, own.encoding) for key in ("bounds", "climatology")}
    grown = {}
    for name in (time, *names, *(links & set(dataset.variables))):
        one = dataset.variables[name]
        if "coordinates" in one.attrs:
            one.attrs["coordinates"] = " ".join(word for word in one.attrs["coordinates"].split() if word != time)
        grown[name] = one.set_dims((time, *one.dims))
    coords = {name: grown.pop(name) for name in list(grown) if name == time or name in dataset.coords}
    return dataset.drop_vars(list(coords)).assign(grown).assign_coords(coords)


def without_step_dimension(dataset: xr.Dataset, steps: Steps | None) -> xr.Dataset:
    """A map of a table with one date is a plain map in memory, with that date as a scalar."""
    if steps is None or not steps.is_lone or steps.name not in dataset.dims:
        return dataset
    dataset = dataset.squeeze(steps.name)
    dataset[steps.name].encoding[LONE_STEP] = True
    return dataset


def regions(
    shape: Sequence[int], chunks: Sequence[int], wanted: Mapping[int, Array] | None = None
) -> Iterator[tuple[slice, ...]]:
    """Boxes of whole chunks that cover an array or, along some axes, just the `wanted` indices."""
    parts = []
    for axis, (size, chunk) in enumerate(zip(shape, chunks, strict=True)):
        if wanted and axis in wanted:
            starts = np.unique(wanted[axis] // chunk) * chunk
            parts.append([slice(start, min(start + chunk, size)) for start in starts.tolist()])
        else:
            parts.append(slices(size, size if axis == len(shape) - 1 else chunk))
    return itertools.product(*parts)
