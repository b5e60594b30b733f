"""Array types and small array helpers."""

from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from .feedback import checkpoint

Array = NDArray[Any]
Result = TypeVar("Result")
#: Fewer places than this say nothing about dependence on distance.
MINIMUM_PLACES = 3


def group_by_presence(values: Array) -> list[tuple[Array, Array]]:
    """Group the columns of `values` by which rows are not NaN, as (rows, columns). Empty columns are left out."""
    present = ~np.isnan(values)
    groups: dict[bytes, list[int]] = {}
    for column in np.flatnonzero(present.any(axis=0)):
        groups.setdefault(np.packbits(present[:, column]).tobytes(), []).append(int(column))
    return [(np.flatnonzero(present[:, columns[0]]), np.array(columns)) for columns in groups.values()]


def independent_columns(matrix: Array, tolerance: float = 1e-6) -> Array:
    """Indices of the columns that are not combinations of earlier ones."""
    basis = np.empty((len(matrix), 0))
    kept = []
    for index, column in enumerate(matrix.T):
        rest = column - basis @ (basis.T @ column)
        size = np.linalg.norm(rest)
        if size > tolerance * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / size])
            kept.append(index)
    return np.array(kept, dtype=int)


def spread_indices(count: int, most: int) -> Array:
    """At most `most` evenly spaced indices out of `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def sampled_indices(count: int, most: int) -> Array:
    """The same, but at a seeded random place in each of `most` equal parts, so that they keep time with no cycle."""
    if count <= most:
        return np.arange(count)
    edges = np.arange(most + 1) * count // most
    return edges[:-1] + (np.random.default_rng(0).random(most) * np.diff(edges)).astype(int)


def columns_of(table: Array | None, columns: Array) -> Array | None:
    """Some columns of a table, unless it has one for all."""
    return table if table is None or table.shape[1] == 1 else table[:, columns]


class ByColumn:
    """A table whose columns, along its last axis, are each computed when they are first asked for."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._table, self._known = np.empty(shape), np.zeros(shape[-1], dtype=bool)

    def at(self, columns: Array, compute: Callable[[Array], Array]) -> Array:
        if len(new := np.unique(columns[~self._known[columns]])):
            self._table[..., new] = compute(new)
            self._known[new] = True
        return self._table[..., columns]


class Kept(Generic[Result]):
    """Results by key, until their sizes fill the `room`. Later ones are computed each time."""

    def __init__(self, room: int) -> None:
        self._room, self._results = room, dict[Hashable, Result]()

    def get(self, key: Hashable, size: int, compute: Callable[[], Result]) -> Result:
        if key in self._results:
            return self._results[key]
        result = compute()
        if size <= self._room:
            self._room, self._results[key] = self._room - size, result
        return result


def slices(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover `count` items."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def ranks(values: Array) -> Array:
    """Each value's place among the distinct ones."""
    if values.dtype.kind in "iu" and len(values) and 0 <= values.min() <= values.max() < 4 * len(values):
        return (np.cumsum(np.bincount(values) > 0) - 1)[values]
    ordered = np.sort(values)
    distinct = ordered[np.r_[True, ordered[1:] != ordered[:-1]][: len(values)]]
    # Sorting values is many times quicker than sorting their indices, and so is searching a few.
    if 20 * len(distinct) < len(values):
        return np.searchsorted(distinct, values)
    return np.unique(values, return_inverse=True)[1]


def code_count(codes: Array) -> int:
    """How many codes there are, if they count from 0."""
    return int(codes.max(initial=-1)) + 1


def first_rows(codes: Array) -> Array:
    """The first row of each code."""
    first = np.full(code_count(codes), len(codes))
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    return first


def first_distinct(ranked: Array, count: int) -> Array:
    """The first `count` distinct numbers of each row."""
    # With its position in its low bits, a number sorts before its repeats.
    bits = ranked.shape[1].bit_length()
    keys = np.sort((ranked << bits) + np.arange(ranked.shape[1]), axis=1)
    numbers, positions = keys >> bits, keys & ((1 << bits) - 1)
    positions[:, 1:][numbers[:, 1:] == numbers[:, :-1]] = ranked.shape[1]
    return np.take_along_axis(ranked, np.sort(positions, axis=1)[:, :count], axis=1)


def estimable_terms(design: Array) -> Array:
    """The trend terms that these rows can determine, with data to spare: the first alone if the rows are few."""
    terms = independent_columns(design)
    return terms if len(design) >= len(terms) + 2 else terms[:1]


def compact_blocks(points: Array, indices: Array, size: int, wanted: Array | None = None) -> list[Array]:
    """The indexed points in blocks of `size` (the last may be smaller), by halving along the widest axis.

    With `wanted`, the numbers of some blocks, runs of the others are left undivided.
    """
    if len(indices) <= size or (wanted is not None and not len(wanted)):
        return [indices]
    checkpoint()
    own = points.take(indices, axis=0).T.copy()
    half = size * ((len(indices) + size) // (2 * size))
    # The slight tilts settle ties, between axes and between the cells of a raster row, the same way in any units.
    axis = np.argmax(np.ptp(own, axis=1) * (1 + 1e-6 * np.arange(len(own))))
    ranked = indices[np.argpartition(own[axis] + 1e-6 * own.sum(axis=0), half)]
    cut = half // size
    before, after = (None, None) if wanted is None else (wanted[wanted < cut], wanted[wanted >= cut] - cut)
    return compact_blocks(points, ranked[:half], size, before) + compact_blocks(points, ranked[half:], size, after)


def is_skewed(table: Array) -> bool:
    """Whether the known entries are an amount with a long upper tail: none negative, and a skewness above one."""
    values = table.ravel()[spread_indices(table.size, 200_000)]
    values = values[np.isfinite(values)]
    return bool(len(values) and values.min() >= 0 and ((values - values.mean()) ** 3).mean() > values.std() ** 3 > 0)
