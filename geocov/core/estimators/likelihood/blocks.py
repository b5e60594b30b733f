"""Cutting a sample into the blocks whose conditional densities make up its likelihood.

A few hundred places are one block, and the likelihood is exact. More are ordered from coarse to fine and grouped
into small blocks, each conditioned on near and far places that came earlier (Vecchia 1988; Stein, Chi and Welty 2004).
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.spatial import cKDTree

from ...support.arrays import Array, compact_blocks, estimable_terms, first_distinct, slices, spread_indices
from ...support.memo import remembered
from ...support.narrowing import required
from ...support.parallel import parallel_map
from ..empirical.sample import Sample

_FIRST_LEVEL = 128
_BLOCK, _NEAR, _FAR = 32, 48, 12
_BATCH = 16
#: Thinning for the sake of replicates stops at this many blocks.
_ENOUGH_BLOCKS = 80


@dataclass(frozen=True, eq=False)
class Batch:
    """Blocks of one size. Each row of `places` (blocks, size) starts with the `given` places it is conditioned on.

    `stands_for` is how many blocks of its level there are for each that thinning has kept.
    """

    places: Array
    given: int
    stands_for: float = 1.0


@dataclass(frozen=True, eq=False)
class Group:
    """Replicates seen at the same places. `values`, `design` and `noise` have a row for every place."""

    values: Array
    design: Array
    columns: Array
    batches: list[Batch]
    noise: Array

    @property
    def replicates(self) -> int:
        return len(self.columns)


def make_groups(
    sample: Sample, unit: float, exact_up_to: int, most_pairs: float = np.inf, most_places: float = np.inf
) -> list[Group]:
    """Blocks of the residuals in this `unit`, evenly thinned to `most_pairs` in all and `most_places` in each group.

    Thinning loses precision but adds no bias, because each block's own score has mean zero.
    """
    patterns, values = list(sample.patterns), sample.residuals / unit
    size = _BLOCK + _NEAR + _FAR

    def is_exact(rows: Array) -> bool:
        return sample.points is None or len(rows) <= max(exact_up_to, _FIRST_LEVEL)

    pairs = sum(len(rows) ** 2 if is_exact(rows) else len(rows) * size**2 / _BLOCK for rows, _ in patterns)
    if pairs > most_pairs:
        patterns.sort(key=lambda pattern: -len(pattern[0]) * len(pattern[1]))
        shared = [pattern for pattern in patterns[:2] if len(pattern[1]) > 1]
        rest = patterns[len(shared) :]
        patterns = shared + [rest[i] for i in spread_indices(len(rest), max(int(len(rest) * most_pairs / pairs), 4))]
    groups = []
    for rows, columns in patterns:
        design, noise = sample.design_of(columns[0]), sample.noise_of(columns[0]) / unit**2
        terms = estimable_terms(design[rows])
        if len(rows) <= len(terms):
            continue
        if is_exact(rows):
            batches = [Batch(rows[None], 0)]
        else:
            most_blocks = most_pairs / len(patterns) / size**2
            # Replicates repeat much of what a block says, but not all of it.
            enough = max(most_blocks / len(columns) ** 0.5, _ENOUGH_BLOCKS)
            most_blocks = min(most_blocks / max(len(columns) / 30, 1), enough, most_places / _BLOCK)
            found = vecchia_batches(required(sample.points)[rows], most_blocks)
            batches = [replace(batch, places=rows[batch.places]) for batch in found]
        groups.append(Group(_compressed(values[:, columns], rows), design[:, terms], columns, batches, noise))
    return groups


def _compressed(values: Array, rows: Array) -> Array:
    """The likelihood depends on replicates only through their scatter matrix, so `n` columns always suffice."""
    if values.shape[1] <= len(rows):
        return values
    compressed = np.zeros((len(values), len(rows)))
    compressed[rows] = np.transpose(np.linalg.qr(values[rows].T, mode="r"))
    return compressed


@remembered
def vecchia_batches(points: Array, most_blocks: float = np.inf) -> list[Batch]:
    """Levels four times as dense as the last, in a seeded random order. Thinning takes from the densest first."""
    order = np.random.default_rng(0).permutation(len(points))
    ends = [_FIRST_LEVEL]
    while ends[-1] < len(points):
        ends.append(len(points) if 6 * ends[-1] > len(points) else 4 * ends[-1])
    batches, coarse_trees = [Batch(order[None, :_FIRST_LEVEL], 0)], list[cKDTree]()
    alike: dict[tuple[int, float], list[Array]] = {}
    for level, (start, end) in enumerate(pairwise(ends)):
        count = -((start - end) // _BLOCK)
        chosen = spread_indices(count, int(min(count, max(most_blocks / (len(ends) - 1 - level), 4))))
        most_blocks -= len(chosen)
        order[start:end] = np.concatenate(compact_blocks(points, order[start:end], _BLOCK, chosen))
        ordered = points.take(order[:end], axis=0)
        coarse_trees.append(cKDTree(ordered[:start]))
        find = partial(_with_conditioning, cKDTree(ordered, balanced_tree=False), coarse_trees)
        firsts = start + _BLOCK * chosen
        found = order[np.concatenate(list(parallel_map(find, [firsts[part] for part in slices(len(firsts), 128)])))]
        # Only a level's last block can be short.
        for size in np.unique(sizes := np.minimum(end - firsts, _BLOCK)).tolist():
            kind = size, (end - start) / int(sizes.sum())
            alike.setdefault(kind, []).append(found[sizes == size, : _NEAR + _FAR + size])
    for (_, stands_for), parts in alike.items():
        rows = np.concatenate(parts)
        batches += [Batch(rows[part], _NEAR + _FAR, stands_for) for part in slices(len(rows), _BATCH)]
    return batches


def _with_conditioning(tree: cKDTree, coarse_trees: list[cKDTree], firsts: Array) -> Array:
    """Positions in the ordering, for the blocks that start at `firsts`.

    Each row holds its members' nearest earlier places, some from each coarser level, and then the members.
    """
    own = firsts[:, None] + np.arange(_BLOCK) % np.minimum(tree.n - firsts[:, None], _BLOCK)
    centres, found = tree.data[own].mean(axis=1), tree.query(tree.data[own], k=24)[1]
    found[found >= firsts[:, None, None]] = tree.n
    found = np.take_along_axis(found, np.argsort(found == tree.n, axis=2, kind="stable"), axis=2)
    around = coarse_trees[-1].query(centres, k=_NEAR + _FAR)[1]
    far = np.stack([coarse.query(centres, k=_FAR)[1] for coarse in coarse_trees[::-1]], axis=2)
    # The mark of a later place goes first, so that its repeats drop out.
    ranked = [np.full(len(firsts), tree.n), found.transpose(0, 2, 1).reshape(len(firsts), -1), around]
    near = first_distinct(np.column_stack(ranked), _NEAR + 1)[:, 1:]
    given = first_distinct(np.column_stack([near, far.reshape(len(firsts), -1), around]), _NEAR + _FAR)
    return np.column_stack([given, own])
