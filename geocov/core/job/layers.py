"""Readers that make the layers of a stack out of those of another, as they are asked for."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..geometry.grid import Window
from ..geometry.raster_stack import WHOLE, RasterStack, WindowReader, read_window
from ..support.arrays import Array, slices
from ..support.feedback import checkpoint

_VALUES_PER_READ = 4_000_000
_REDUCERS = {"sum": np.add, "mean": np.add, "min": np.fmin, "max": np.fmax}


@dataclass(frozen=True, eq=False)
class Share:
    """The `layers` that make up one period: what each is multiplied by, and the part of the period that it covers."""

    layers: Array
    factors: Array
    parts: Array


@dataclass(frozen=True, eq=False)
class Picked(WindowReader):
    """The layer `found` for each index, or an empty one for -1."""

    stack: RasterStack
    found: Array

    def __call__(self, indices: Array, window: Window = WHOLE) -> Array:
        result, found = np.full((len(indices), *self.stack.grid.cut(window).shape), np.nan), self.found[indices]
        order = np.argsort(found)
        distinct, first, counts = np.unique(found[order], return_index=True, return_counts=True)
        layers = _layers(self.stack, distinct[distinct >= 0], window)
        for layer, start, count in zip(layers, first[distinct >= 0], counts[distinct >= 0], strict=True):
            result[order[start : start + count]] = layer
        return result


@dataclass(frozen=True, eq=False)
class Combined(WindowReader):
    """Reads a period a few layers at a time. A cell needs the share `least` of it, and its total is scaled up."""

    stack: RasterStack
    shares: list[list[Share]]
    how: str
    least: float

    def __call__(self, indices: Array, window: Window = WHOLE) -> Array:
        result = np.full((len(indices), *self.stack.grid.cut(window).shape), np.nan)
        wanted = [self.shares[index] for index in indices]
        for layer, own in zip(result, wanted, strict=True):
            total, count = np.zeros(layer.shape), np.zeros(layer.shape)
            for share in own:
                period = self._period(share, window)
                total, count = total + np.nan_to_num(period), count + ~np.isnan(period)
            layer[:] = total / np.where(count > 0, count, np.nan)
        return result

    def _period(self, share: Share, window: Window) -> Array:
        reducer, shape = _REDUCERS[self.how], self.stack.grid.cut(window).shape
        result, covered = np.full(shape, 0.0 if reducer is np.add else np.nan), np.zeros(shape)
        # A layer of normals serves in every year.
        distinct, uses = np.unique(share.layers, return_inverse=True)
        parts = np.bincount(uses, share.parts)
        weights = np.bincount(uses, share.factors) if self.how == "sum" else parts
        for layer, weight, part in zip(_layers(self.stack, distinct, window), weights, parts, strict=True):
            result = reducer(result, np.nan_to_num(layer) * weight if reducer is np.add else layer)
            covered += ~np.isnan(layer) * part
        covered = np.where((covered >= self.least - 1e-9) & (covered > 0), np.round(covered, 12), np.nan)
        return result / covered if reducer is np.add else result + 0 * covered


def _layers(stack: RasterStack, indices: Array, window: Window) -> Iterator[Array]:
    rows, columns = stack.grid.cut(window).shape if isinstance(stack.read, WindowReader) else stack.grid.shape
    for part in slices(len(indices), _VALUES_PER_READ // (rows * columns)):
        checkpoint()
        yield from read_window(stack.read, indices[part], window)


@dataclass(frozen=True, eq=False)
class Rises(WindowReader):
    """Each layer times its factor, less the `earlier` one times its own. -1 stands for zero, and -2 for unknown."""

    stack: RasterStack
    earlier: Array
    factors: Array

    def __call__(self, indices: Array, window: Window = WHOLE) -> Array:
        earlier = self.earlier[indices]
        needed = np.unique(np.r_[indices, earlier[earlier >= 0]])
        layers = read_window(self.stack.read, needed, window) * self.factors[needed, None, None]
        before = np.where((earlier >= 0)[:, None, None], layers[np.searchsorted(needed, np.maximum(earlier, 0))], 0)
        rises = np.maximum(layers[np.searchsorted(needed, indices)] - before, 0)
        return np.where((earlier == -2)[:, None, None], np.nan, rises)
