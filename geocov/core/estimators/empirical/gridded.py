"""The pairs of a raster or a regular series, by FFTs, and recognising one that arrived as a list of places."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.spatial import cKDTree

from ...support import feedback
from ...support.arrays import Array, spread_indices
from .bins import Bins
from .sample import Sample
from .scattered import Scattered
from .source import LagSums, Source, Term

# Below this share of cells with values, most pairs of cells drawn at random would have a gap at one end.
_SPARSE = 0.1
# Whole-number coordinates put any places on a lattice, but leave nearly all of it empty.
_LEAST_FILLED = 0.1
# In steps: coordinates written to a text file are rounded.
_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class Offsets:
    """Steps from a cell to another, one of each opposite two, with the lag that each belongs to."""

    down: Array
    right: Array
    distances: Array
    index: Array


class Gridded(Source):
    """Residuals (rows, columns, replicates) on cells of a given width and height. Rows run north to south."""

    def __init__(self, residuals: Array, width: float, height: float) -> None:
        self.residuals, self.width, self.height = residuals, width, height
        self.present = ~np.isnan(residuals)
        self.shape = rows, columns = residuals.shape[:2]
        steps = [step for step, count in ((height, rows), (width, columns)) if count > 1]
        self.dimension, self.spacing = len(steps), min(steps)
        # The farthest two cells are each at an end of their row.
        filled = np.asarray(self.present.any(axis=2))
        used = np.flatnonzero(filled.any(axis=1))
        ends = np.r_[filled[used].argmax(axis=1), columns - 1 - filled[used, ::-1].argmax(axis=1)]
        outline = self._points(np.r_[used, used], ends)
        self.extent = Sample(np.empty((len(ends), 0)), np.empty((len(ends), 0)), 2, outline).extent

    def _points(self, rows: Array, columns: Array) -> Array:
        return np.column_stack([columns * self.width, -rows * self.height])

    def mean_nearest(self) -> float:
        if self.present.all():
            return self.spacing
        places = self._points(*np.nonzero(self.present.any(axis=2)))
        tree = cKDTree(places, balanced_tree=False)
        return float(tree.query(places[spread_indices(len(places), 200_000)], k=[2])[0].mean())

    def offsets(self, bins: Bins) -> Offsets:
        """The offsets that fit in the raster and belong to a lag."""
        most_down = int(min(self.shape[0] - 1, bins.reach / self.height))
        most_right = int(min(self.shape[1] - 1, bins.reach / self.width))
        down, right = np.ogrid[-most_down : most_down + 1, : most_right + 1]
        east, north = right * self.width, -down * self.height
        distances = np.hypot(east, north)
        index = bins.index(distances)
        wanted = (index < len(bins)) & ((right > 0) | (down < 0))
        if bins.cone is not None:
            wanted &= bins.cone.contains(east, north, distances)
        rows, columns = np.nonzero(wanted)
        return Offsets(rows - most_down, columns, distances[wanted], index[wanted])

    def sums(self, bins: Bins, term: Term) -> LagSums:
        if term == "root":
            raise ValueError("Roots of differences have no Fourier form; draw the pairs with `members`.")
        offsets = self.offsets(bins)
        pairs, terms = self._sums_at(offsets, term)
        columns = pairs, pairs * offsets.distances, terms
        return LagSums(*(np.bincount(offsets.index, column, len(bins)) for column in columns))

    def separations(self, bins: Bins) -> Iterator[tuple[Array, Array, Array, Array]]:
        offsets = self.offsets(bins)
        yield offsets.right * self.width, -offsets.down * self.height, *self._sums_at(offsets, "square")

    def _sums_at(self, offsets: Offsets, term: Term) -> tuple[Array, Array]:
        """The number of pairs and the sum of the term at each offset."""
        # Padding by the longest offset keeps the circular correlation from wrapping round.
        padded = [
            fft.next_fast_len(size + int(np.abs(steps).max(initial=0)), real=True)
            for size, steps in zip(self.shape, (offsets.down, offsets.right), strict=True)
        ]
        pair_spectrum, term_spectrum = np.zeros((2, padded[0], padded[1] // 2 + 1))
        for replicate in range(self.residuals.shape[2]):
            feedback.checkpoint()
            present = self.present[..., replicate]
            values = np.where(present, self.residuals[..., replicate], 0)
            mask = fft.rfft2(present.astype(float), padded)
            pair_spectrum += np.abs(mask) ** 2
            term_spectrum += np.abs(fft.rfft2(values, padded)) ** 2 * (1 if term == "product" else -2)
            if term == "square":
                feedback.checkpoint()
                mask = np.conjugate(mask, out=mask)
                mask *= fft.rfft2(values**2, padded)
                term_spectrum += 2 * mask.real
            del mask
        feedback.checkpoint()
        pairs = np.rint(fft.irfft2(pair_spectrum, padded)[offsets.down, offsets.right])
        terms = np.where(pairs > 0, fft.irfft2(term_spectrum, padded)[offsets.down, offsets.right], 0)
        return pairs, terms if term == "product" else np.maximum(terms, 0)

    def members(self, bins: Bins, values: Array, shares: Array, pairs: Array) -> Iterator[tuple[int, Array, Array]]:
        filled = self.present.any(axis=2)
        if filled.mean() < _SPARSE and filled.sum() <= 30_000:
            places = Sample(values[filled], np.empty((filled.sum(), 0)), 2, self._points(*np.nonzero(filled)))
            yield from Scattered(places).members(bins, places.values, shares, pairs)
            return
        offsets = self.offsets(bins)
        sign = np.ones_like(offsets.down)
        if bins.cone is not None:
            sign[bins.cone.along(offsets.right * self.width, -offsets.down * self.height) < 0] = -1
        generator = np.random.default_rng(0)
        for lag in np.flatnonzero(pairs):
            own = offsets.index == lag
            drawn = _draw(values, offsets.down[own] * sign[own], offsets.right[own] * sign[own], shares[lag], generator)
            tails, heads = np.concatenate(list(drawn), axis=1)
            yield int(lag), tails, heads


def _draw(values: Array, down: Array, right: Array, share: float, generator: np.random.Generator) -> Iterator[Array]:
    """Number all pairs at these offsets, and take each with chance `share` by jumping from one taken to the next."""
    rows, columns, replicates = values.shape
    widths = columns - np.abs(right)
    starts = np.r_[0, np.cumsum((rows - np.abs(down)) * widths * replicates, dtype=np.int64)]
    last = -1
    while last < starts[-1]:
        feedback.checkpoint()
        numbers = last + np.cumsum(generator.geometric(share, int(min(starts[-1] * share + 1, 100_000))))
        last, numbers = numbers[-1], numbers[numbers < starts[-1]]
        offset = np.searchsorted(starts, numbers, side="right") - 1
        cell, replicate = np.divmod(numbers - starts[offset], replicates)
        row, column = np.divmod(cell, widths[offset])
        row, column = row + np.maximum(-down[offset], 0), column + np.maximum(-right[offset], 0)
        ends = np.array([values[row, column, replicate], values[row + down[offset], column + right[offset], replicate]])
        yield ends[:, ~np.isnan(ends).any(axis=0)]


def as_grid(sample: Sample) -> Gridded | None:
    """The sample's values on the lattice that its places form along the axes, if they form one."""
    if sample.points is None or sample.points.shape[1] > 2:
        return None
    across = _steps(sample.points[:, 0])
    down = _steps(-sample.points[:, 1] if sample.points.shape[1] == 2 else np.zeros(len(sample)))
    if across is None or down is None:
        return None
    (columns, width), (rows, height) = across, down
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    if shape[0] * shape[1] * _LEAST_FILLED > len(sample) or len(np.unique(rows * shape[1] + columns)) < len(sample):
        return None
    values = np.full((*shape, sample.values.shape[1]), np.nan)
    values[rows, columns] = sample.values
    return Gridded(values, width, height)


def _steps(coordinates: Array) -> tuple[Array, float] | None:
    """How many steps each coordinate lies from the lowest, and the length of a step."""
    shifted = coordinates - coordinates.min()
    gaps = np.diff(np.unique(shifted))
    if not len(gaps):
        return np.zeros(len(shifted), dtype=np.int64), 1.0
    gaps = gaps[gaps > 1e-6 * gaps.max()]
    step = float(shifted.max() / np.rint(gaps / gaps[gaps < 1.5 * gaps.min()].mean()).sum())
    counts = np.rint(shifted / step)
    return (counts.astype(np.int64), step) if np.abs(shifted / step - counts).max() <= _TOLERANCE else None
