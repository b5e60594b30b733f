"""A gridded result as a stream of blocks, so that no writer needs all of it in memory."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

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
from .tiling import SERIES_STEPS, TILE, fitting, series_chunks, tile_shape

# Bands, window, and each variable's (bands, rows, columns) there.
Block = tuple[slice, Window, Mapping[str, Array]]
#: A slice along each of a variable's dimensions.
Region = tuple[slice, ...]
Result = TypeVar("Result")

#: Of a time coordinate and its bounds, in a file that can grow.
STEPS_PER_CHUNK = 512
#: In the encoding of a scalar coordinate: it dates the one step of the result, which files give a dimension.
LONE_STEP = "geocov_lone_step"
#: In the encoding of a variable: it will be read as cells' series, as well as step by step.
AS_SERIES = "geocov_as_series"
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

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.leading_shape, *self.layout.grid.shape)

    @property
    def has_series(self) -> bool:
        along_steps = len(self.leading) == 1 and self.leading[0] != REALISATION and self.leading[0] in self.dataset
        return along_steps and any(self.dataset[name].encoding.get(AS_SERIES) for name in self.names)

    def stored_type(self, name: Any) -> np.dtype:
        array = self.dataset[name]
        dtype = np.dtype(array.encoding.get("dtype", array.dtype))
        return dtype if dtype.kind == "f" else np.dtype(np.int8) if array.dtype == bool else array.dtype

    def chunks(self, first: Region, must_fit: bool) -> tuple[int, ...]:
        """For a file that is written in regions like the `first`. With `must_fit`, no chunk straddles two."""
        lengths, grid = [part.stop - part.start for part in first], self.layout.grid.shape
        if self.has_series:
            return series_chunks(lengths, self.shape)
        sides = map(fitting, (TILE, TILE), lengths[-2:], grid) if must_fit else tile_shape((first[-2], first[-1]), grid)
        return (*[1] * len(self.leading), *map(min, sides, grid))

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
        for region, arrays in self.processed(names, _as_they_are):
            yield from self._as_bands(region, arrays)

    def processed(
        self, names: list[Any], function: Callable[[Region, dict[Any, Array]], Result]
    ) -> Iterator[tuple[Region, Result]]:
        """Regions of one size, each with `function` of its values. For lazy ones, that runs where they are computed."""
        if lazy := any(self.dataset[name].chunks for name in names):
            from .chunks import computed_chunks

            results = computed_chunks(self.dataset[names].reset_coords(drop=True), function)
        else:
            results = ((region, function(region, self._values(names, region))) for region in self._regions())
        done = 0
        for region, result in results:
            yield region, result
            done += math.prod(part.stop - part.start for part in region)
            progress("Computing and writing" if lazy else "Writing", done / math.prod(self.shape))

    def first_region(self, names: list[Any]) -> Region:
        """Of those that `processed` gives."""
        if lazy := [self.dataset[name] for name in names if self.dataset[name].chunks]:
            return tuple(slice(0, size) for size in lazy[0].data.chunksize)
        return next(self._regions())

    def _values(self, names: list[Any], region: Region) -> dict[Any, Array]:
        return {name: self.dataset.variables[name][region].to_numpy() for name in names}

    def _regions(self) -> Iterator[Region]:
        rows, columns = self.layout.grid.shape
        height = max(_BLOCK_VALUES // columns // 256, 1) * 256
        depth = _BLOCK_VALUES // (min(height, rows) * columns)
        depth = max(depth // SERIES_STEPS, 1) * SERIES_STEPS if self.has_series else depth
        parts = [slices(size, 1) for size in self.leading_shape[:-1]]
        parts += [slices(size, depth) for size in self.leading_shape[-1:]]
        return itertools.product(*parts, slices(rows, height), [slice(0, columns)])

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


def _as_they_are(region: Region, arrays: dict[Any, Array]) -> dict[Any, Array]:
    return arrays


def region_of(bands: slice, window: Window, leading_shape: tuple[int, ...]) -> Region:
    """Where a block lies. Its bands differ only along the last leading dimension."""
    starts = [int(index) for index in np.unravel_index(bands.start, leading_shape)]
    lengths = [1] * (len(starts) - 1) + [bands.stop - bands.start]
    return (*(slice(start, start + length) for start, length in zip(starts, lengths, strict=False)), *window)


def as_region(block: Block, leading_shape: tuple[int, ...]) -> tuple[Region, dict[Any, Array]]:
    region = region_of(block[0], block[1], leading_shape)
    shape = [part.stop - part.start for part in region]
    return region, {name: np.reshape(array, shape) for name, array in block[2].items()}


def whole_chunks(
    region: Region, values: Array, chunks: Sequence[int], dtype: np.dtype
) -> Iterator[tuple[tuple[int, ...], Array]]:
    """Where each chunk of a region starts, and its values. Those at the array's edge are padded."""
    for offset in itertools.product(
        *(range(0, length, size) for length, size in zip(values.shape, chunks, strict=True))
    ):
        own = values[tuple(slice(at, at + size) for at, size in zip(offset, chunks, strict=True))]
        chunk = np.full(chunks, np.nan if dtype.kind == "f" else 0, dtype)
        chunk[tuple(map(slice, own.shape))] = own
        yield tuple(part.start + at for part, at in zip(region, offset, strict=True)), chunk


@contextmanager
def in_the_background(write: Callable[[Block], None], threads: int = 1) -> Iterator[Callable[[Block], None]]:
    """Blocks are compressed and written while the next are computed."""
    started = deque[Future[None]]()
    with ThreadPoolExecutor(threads, thread_name_prefix="geocov-writer") as pool:

        def add(block: Block) -> None:
            started.append(pool.submit(write, block))
            if len(started) > threads:
                started.popleft().result()

        yield add
        for last in started:
            last.result()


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
