"""Local kriging: one small system for each tile, solved in stacks and blended where tiles overlap."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from ...support.arrays import Array, slices, spread_indices
from ...support.linear_algebra import row_squares, whitening_stack
from ...support.parallel import parallel_map
from ..covariograms.table import CovarianceTable
from .groups import Data
from .system import System, careful_whitening, left_out
from .tiles import TARGETS_PER_SEARCH, Neighbourhoods, Reached

#: The factorisation by panels is trusted while the variance is at most this many times a leave-one-out variance.
_WORST_CONDITION = 1e8
DEFAULT_NEIGHBORS = (32, 200)
_PAIRS_PER_STACK = 700_000
_TARGETS_PER_PASS = 1024
_LARGEST_SYSTEM = 2500

#: Maps a stack, its members (tiles, size) and the rows of its targets (tiles, count) to means and variances.
Solve = Callable[["SystemStack", Array, Array], tuple[Array, Array]]


class SystemStack:
    """`System` with a leading axis on every array. Trend terms that a system cannot determine are left out of it."""

    def __init__(self, table: CovarianceTable, data: Data, dtype: DTypeLike) -> None:
        """`dtype` is the precision of the covariances and their factorisation."""
        self._dtype = dtype
        self._table, self._data, self._points, design = table, data, data.points, data.design
        self._certain = table.variance == 0 and not data.noise.any()
        self._whitening = _whitening(table, data.points, data.noise + self._certain, self._dtype)
        # Centring keeps the terms apart in a small tile, where they are all nearly constant.
        self._centre = design.mean(axis=1, keepdims=True) * (np.arange(design.shape[2]) > 0)
        # A prior is one more observation of each coefficient. Unscaled, a tight one would dwarf the other terms.
        scale = (1 + data.prior / row_squares((self._whitening @ design[..., :1])[..., 0])[:, None, None]) ** -0.5
        self._centre *= scale[..., :1] ** 2
        prior = self._centred(np.diag(np.sqrt(data.prior)))
        terms = np.concatenate([self._whitening @ self._centred(design), prior], axis=1) * scale
        basis, sizes, axes = np.linalg.svd(terms, full_matrices=False)
        kept = (sizes > 1e-6 * sizes[:, :1])[:, None]
        basis = basis[:, : design.shape[1]] * kept
        self._inverse_root = (axes * scale).transpose(0, 2, 1) * kept / np.where(kept, sizes[:, None], 1)
        white, back = self._whitening @ data.values, self._whitening.transpose(0, 2, 1)
        self._trend = basis.transpose(0, 2, 1) @ white
        self._dual, self._leverage = back @ (white - basis @ self._trend), back @ basis

    def predict(self, targets: Array, design: Array, variance: bool) -> tuple[Array, Array]:
        covariances = self._table.between_stacks(self._points, targets, self._dtype).astype(float, copy=False)
        by_target, terms = covariances.transpose(0, 2, 1), self._centred(design) @ self._inverse_root
        means = by_target @ self._dual + terms @ self._trend
        if not variance or self._certain:
            return means, np.zeros(means.shape[:2])
        variances = self._table.variance + row_squares(terms - by_target @ self._leverage)
        # Panels skip the zeros above the diagonal.
        for panel in slices(self._points.shape[1], 16):
            white = self._whitening[:, panel, : panel.stop] @ covariances[:, : panel.stop]
            variances -= np.einsum("snt,snt->st", white, white)
        return means, np.maximum(variances, 0)

    def leave_one_out(self) -> tuple[Array, Array]:
        return left_out(self._data, self._whitening, self._leverage, self._dual, self._certain)

    def _centred(self, design: Array) -> Array:
        return design - design[..., :1] * self._centre


def _whitening(table: CovarianceTable, points: Array, noise: Array, dtype: DTypeLike) -> Array:
    def columns(panel: slice) -> Array:
        covariances = table.between_stacks(points[:, : panel.stop], points[:, panel], dtype)
        along = np.arange(panel.stop - panel.start)
        covariances[:, panel.start + along, along] = table.variance + noise[:, panel]
        return covariances

    try:
        whitening = whitening_stack(columns, len(noise), noise.shape[1], dtype).astype(float, copy=False)
    except np.linalg.LinAlgError:
        whitening = np.full((*noise.shape, noise.shape[1]), np.nan)
    if noise.min() * _WORST_CONDITION < table.variance or np.isnan(whitening[0, 0, 0]):
        condition = row_squares(whitening.transpose(0, 2, 1)).max(axis=1) * table.variance
        for index in np.flatnonzero(~(condition < _WORST_CONDITION)):
            whitening[index] = careful_whitening(table, points[index], noise[index])
    return whitening


class LocalSolver:
    """Without `neighbors`, noisier data get larger neighbourhoods, as they have to be averaged over more places."""

    def __init__(self, table: CovarianceTable, data: Data, neighbors: int | None) -> None:
        self.table, self.data, self.points = table, data, data.points
        tree = cKDTree(table.places(data.points), balanced_tree=False)
        self._spacing = float(np.median(tree.query(tree.data[tree.indices[spread_indices(tree.n, 2000)]], k=[2])[0]))
        self._around = Neighbourhoods(tree, neighbors or _enough_neighbors(table, data.noise, self._spacing))
        self._tiles = self._around.tiles

    def predict(self, targets: Array, design: Array, columns: Array, variance: bool = True) -> tuple[Array, Array]:
        places, tree = self._tiles.clamped(self.table.places(targets)), self._around.tree
        nearest = parallel_map(lambda part: tree.query(places[part])[0], slices(len(places), TARGETS_PER_SEARCH))
        clearance = 1.5 * (np.concatenate([np.empty(0), *nearest]) - 1.5 * self._spacing)

        def solve(stack: SystemStack, members: Array, rows: Array) -> tuple[Array, Array]:
            return stack.predict(targets.take(rows, axis=0), design.take(rows, axis=0), variance)

        # The precision suits all the data, so that no system depends on the others of its stack.
        return self._blend(places, clearance, columns, solve, self.table.precision_for(float(self.data.noise.min())))

    def leave_one_out(self) -> tuple[Array, Array]:
        def solve(stack: SystemStack, members: Array, rows: Array) -> tuple[Array, Array]:
            means, variances = stack.leave_one_out()
            matches = rows[:, :, None] == members[:, None]
            own = np.arange(len(rows))[:, None], matches.argmax(axis=2)
            return means[own], np.where(members[own] == rows, variances[own], np.nan)

        columns = np.arange(self.data.values.shape[1])
        return self._blend(self._around.tree.data, np.zeros(len(self.points)), columns, solve, float)

    def system_around(self, targets: Array) -> System:
        """One system for all the targets, from the places nearest to each and the neighbourhood of their centre."""
        places, around = self.table.places(targets), self._around
        nearest = around.tree.query(places, k=list(range(1, min(len(self.points), 64) + 1)))[1].T.ravel()
        nearest = nearest[np.sort(np.unique(nearest, return_index=True)[1])][:_LARGEST_SYSTEM]
        tile = self._tiles.leaves(self._tiles.clamped(places.mean(axis=0)[None]), np.zeros(1)).tiles[-1:]
        return System(self.table, self.data.take(np.union1d(nearest, around.members(tile, gap=True))))

    def _blend(
        self, places: Array, clearance: Array, columns: Array, solve: Solve, dtype: DTypeLike
    ) -> tuple[Array, Array]:
        if not len(places):
            return np.empty((0, len(columns))), np.empty(0)
        leaves = self._tiles.leaves(places, clearance)
        starts = leaves.starts

        def weighted(task: tuple[bool, Array]) -> list[tuple[Array, Array]]:
            gap, chosen = task
            tiles, counts = leaves.tiles[chosen], leaves.counts[chosen, None]
            members = self._around.members(tiles, gap)
            data = self.data.take(members)
            stack = SystemStack(self.table, replace(data, values=data.values.take(columns, axis=2)), dtype)
            results = []
            for part in slices(int(counts.max()), _TARGETS_PER_PASS):
                # Tiles with fewer targets repeat their last, and the repeats' results are dropped.
                along = np.arange(part.start, part.stop)
                rows = leaves.indices[starts[chosen, None] + np.minimum(along, counts - 1)]
                means, variances = solve(stack, members, rows)
                weights = self._tiles.blending_weights(tiles, places.take(rows, axis=0), clearance[rows])
                values = np.dstack([means, variances, np.ones(rows.shape)])
                results.append(_sums(rows, values, weights, np.flatnonzero(along < counts)))
            return results

        totals = np.zeros((len(places), len(columns) + 2))
        for results in parallel_map(weighted, self._tasks(leaves)):
            for rows, sums in results:
                totals[rows] += sums
        return totals[:, :-2] / totals[:, -1:], totals[:, -2] / totals[:, -1]

    def _tasks(self, leaves: Reached) -> list[tuple[bool, Array]]:
        """Positions among the leaves, in stacks of one size and like numbers of targets."""
        tiles, around = leaves.tiles, self._around
        gaps = np.concatenate(list(parallel_map(around.beside_gap, [tiles[part] for part in slices(len(tiles), 800)])))
        sizes, order, tasks = around.sizes(tiles, gaps), np.argsort(-leaves.counts, kind="stable"), []
        for gap, size in sorted(set(zip(gaps.tolist(), sizes.tolist(), strict=True)), reverse=True):
            alike = order[(gaps[order] == gap) & (sizes[order] == size)]
            while len(alike):
                count = max(_PAIRS_PER_STACK // (size * max(size, leaves.counts[alike[0]])), 1)
                tasks.append((gap, alike[:count]))
                alike = alike[count:]
        return tasks


def _sums(rows: Array, values: Array, weights: Array, used: Array) -> tuple[Array, Array]:
    """The distinct rows, and the weighted sum of the values of each. `used` indexes the flattened `rows`."""
    used = used[np.argsort(rows.take(used), kind="stable")]
    ordered = rows.take(used)
    starts = np.flatnonzero(np.diff(ordered, prepend=-1, append=-1))
    summing = csr_matrix((weights.take(used), used, starts), shape=(len(starts) - 1, rows.size))
    return ordered[starts[:-1]], summing @ values.reshape(rows.size, -1)


def _enough_neighbors(table: CovarianceTable, noise: Array, spacing: float) -> int:
    """The weights of a rough field spread over a number of places that grows as (noise / signal)^(2/3)."""
    signal = table.covariogram.variance - float(table.covariogram.covariance(spacing))
    # Values that say almost nothing, such as those of gauges deep in a dry area, do not call for more neighbours.
    typical = float(np.quantile(noise, 0.25))
    return int(np.clip(10 * (typical / max(signal, 1e-6 * typical, 1e-300)) ** (2 / 3), *DEFAULT_NEIGHBORS))
