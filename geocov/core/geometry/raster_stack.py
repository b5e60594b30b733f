"""A raster with a layer for each time, read only as far as it is needed: a covariate that changes with the step."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyproj import CRS

from ..support.arrays import Array, slices
from ..support.feedback import checkpoint
from .grid import Grid, Window
from .raster import Raster
from .sampling import Sampler

_VALUES_PER_READ = 4_000_000
WHOLE: Window = (slice(None), slice(None))


class WindowReader(ABC):
    """A `read` for a stack that can spare the cells outside a window: a valley needs little of a global grid."""

    @abstractmethod
    def __call__(self, indices: Array, window: Window = WHOLE) -> Array: ...


def read_window(read: Callable[[Array], Array], indices: Array, window: Window) -> Array:
    return read(indices, window) if isinstance(read, WindowReader) else read(indices)[:, window[0], window[1]]


@dataclass(frozen=True, eq=False)
class RasterStack:
    """`times` are ISO 8601 texts in `calendar`, or band labels. `period`, `bounds` and `stamp` are as in `Steps`.

    `read` takes an ascending array of indices and gives those layers as (layers, rows, columns), NaN where there are
    no data. It must be picklable and safe to call from threads: `array.__getitem__` will do for a stack in memory.
    """

    grid: Grid
    times: tuple[str, ...]
    read: Callable[[Array], Array]
    categorical: bool = False
    units: str = ""
    calendar: str | None = None
    period: str = ""
    bounds: tuple[tuple[str, str], ...] = ()
    stamp: str = ""

    def layer(self, index: int) -> Raster:
        layers = self.read(np.array([range(len(self.times))[index]]))
        return Raster(self.grid, layers[0], self.categorical, self.units)

    def sample(self, x: Array, y: Array, crs: CRS | None, indices: Sequence[int] | Array) -> Array:
        """(points, len(indices)), as `Raster.sample` gives for each layer. An index of -1 gives a column of NaN."""
        indices = np.asarray(indices, dtype=int)
        wanted, position = np.unique(indices, return_inverse=True)
        sampled = np.full((len(wanted), len(x)), np.nan)
        stencil = self._sampler.stencil(x, y, crs, self.categorical)
        if not stencil.inside.any():
            return sampled[position].T
        window, stencil = stencil.cropped()
        rows, columns = self.grid.cut(window).shape if isinstance(self.read, WindowReader) else self.grid.shape
        present = np.flatnonzero(wanted >= 0)
        for part in slices(len(present), _VALUES_PER_READ // (rows * columns)):
            checkpoint()
            for row, layer in zip(present[part], read_window(self.read, wanted[present[part]], window), strict=True):
                sampled[row] = stencil.apply(layer)
        return (sampled if np.array_equal(wanted, indices) else sampled[position]).T

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self.grid)
