"""Global kriging of several steps at once: the covariances of a block of targets are built once for them all."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array, slices
from ...support.linear_algebra import row_squares, whitened_squares
from ...support.narrowing import required
from ...support.parallel import parallel_map
from .envelope import Envelope
from .expansion import Box, Expansion, Expansions
from .system import System

#: Numbers in the largest working array, so that it stays in the processor's cache.
_WORKING_SIZE = 300_000
_CACHE_BYTES = 40e6
_BOXES_AT_ONCE = 16
_PANELS = 4


@dataclass(frozen=True, eq=False)
class Member:
    """A system, the envelope's `rows` that are its places, and its `columns` that give the batch's `positions`."""

    system: System
    rows: Array
    positions: Array
    columns: Array


@dataclass(frozen=True, eq=False)
class _Reduced:
    """A batch in one box: its duals on the features, and its leverages and losses on their first few coordinates."""

    expansion: Expansion
    duals: Array
    leverages: Array
    #: (systems, rank, rank): the quadratic forms by which each variance exceeds the envelope's.
    losses: Array
    #: The steps whose means need the exact covariances.
    missed: Array


class _Factors(NamedTuple):
    """Some `members`' transposed downdates or whitenings, as panels of (members, the first few `places`, columns)."""

    members: Array
    places: Array
    panels: list[Array]
    are_downdates: bool

    def times(self, covariances: Array) -> Array:
        """(members, rows, columns), for rows of covariances with all the envelope's places."""
        own, done = covariances.take(self.places, axis=1).astype(self.panels[0].dtype, copy=False), 0
        products = np.empty((len(self.members), len(own), sum(panel.shape[2] for panel in self.panels)), own.dtype)
        for panel in self.panels:
            np.matmul(own[:, : panel.shape[1]], panel, out=products[..., done : done + panel.shape[2]])
            done += panel.shape[2]
        return products


class Batch:
    def __init__(self, envelope: Envelope, members: Sequence[Member]) -> None:
        self._envelope, self._members = envelope, members
        self._downdates = [envelope.downdate(member.rows, member.system.data.noise) for member in members]
        self._steps, terms = sum(len(member.positions) for member in members), len(members[0].system.data.prior)
        self._member_of = np.empty(self._steps, dtype=int)
        self._coefficients, self._roots = np.empty((terms, self._steps)), np.empty((len(members), terms, terms))
        self._duals = np.zeros((self._steps, len(envelope.points)))
        leverages = np.zeros((len(members), terms, len(envelope.points)))
        for index, member in enumerate(members):
            dual, coefficients, leverage, self._roots[index] = member.system.weights()
            self._duals[member.positions[:, None], member.rows] = dual[:, member.columns].T
            self._coefficients[:, member.positions] = coefficients[:, member.columns]
            self._member_of[member.positions], leverages[index][:, member.rows] = index, leverage.T
        self._leverages = leverages.reshape(-1, len(envelope.points))
        self._reduced: dict[tuple[float, Box], _Reduced] = {}
        self._lock = threading.Lock()

    def predict(
        self, targets: Array, design: Array, variance: bool, expansions: Expansions | None
    ) -> tuple[Array, Array]:
        """Means and variances, each (targets, steps). They are exact unless `expansions` are given."""
        means, variances = np.empty((len(targets), self._steps)), np.zeros((len(targets), self._steps))
        table, may_round = self._envelope.table, expansions is not None and self._envelope.hides_rounding

        def exactly(rows: Array) -> None:
            covariances = table.between(targets[rows], self._envelope.points)
            means[rows] = self._trend(design[rows]) + covariances @ self._duals.T
            if variance:
                known = self._leverages @ covariances.T
                unexplained = (self._unexplained_roughly if may_round else self._unexplained)(covariances)
                variances[rows] = self._with_trend(unexplained, known, design[rows])

        def expanded(task: tuple[_Reduced | None, Array]) -> Array:
            """Returns the rows that need the exact form."""
            reduced, rows = task
            if reduced is None:
                return rows
            accurate = np.empty(len(rows), dtype=bool)
            for part in slices(len(rows), max(_WORKING_SIZE // max(len(self._leverages), *reduced.duals.shape), 256)):
                own, features = rows[part], reduced.expansion.features(targets[rows[part]])
                coordinates, least, accurate[part] = reduced.expansion.coordinates(features)
                kriged = features.T @ reduced.duals.T
                if len(reduced.missed):
                    covariances = table.between(targets[own], self._envelope.points)
                    kriged[:, reduced.missed] = covariances @ self._duals[reduced.missed].T
                means[own] = self._trend(design[own]) + kriged
                if variance:
                    coordinates = coordinates.astype(self._envelope.dtype)
                    unexplained = least + _quadratic_forms(reduced.losses, coordinates)
                    variances[own] = self._with_trend(unexplained, reduced.leverages @ coordinates, design[own])
            return rows[~accurate]

        rest = np.arange(len(targets))
        if expansions is not None:
            tasks, rest = expansions.boxes.divide(targets)
            for part in slices(len(tasks), _BOXES_AT_ONCE):
                boxes, rows = zip(*tasks[part], strict=True)
                reduced_tasks = list(zip(self._reduce(expansions, boxes), rows, strict=True))
                rest = np.concatenate([rest, *parallel_map(expanded, reduced_tasks)])
        size = max(_WORKING_SIZE // max(self._steps, *self._leverages.shape), 256)
        list(parallel_map(exactly, [rest[part] for part in slices(len(rest), size)]))
        return means, variances

    def _trend(self, design: Array) -> Array:
        return design @ self._coefficients if design.ndim == 2 else np.einsum("tks,ks->ts", design, self._coefficients)

    def _with_trend(self, unexplained: Array, known: Array, design: Array) -> Array:
        """(targets, steps) variances, from each system's variance with a known trend and its leverages' products."""
        roots, design = (one.astype(known.dtype, copy=False) for one in (self._roots, design))
        known = known.reshape(*roots.shape[:2], -1)
        if design.ndim == 2:
            known -= (roots.reshape(-1, design.shape[1]) @ design.T).reshape(known.shape)
            total = (unexplained + np.einsum("gkt,gkt->gt", known, known))[self._member_of]
        else:
            errors = roots[self._member_of] @ np.ascontiguousarray(design.T) - known[self._member_of]
            total = unexplained[self._member_of] + np.einsum("skt,skt->st", errors, errors)
        return np.maximum(total, 0, out=total).T

    def _unexplained(self, covariances: Array) -> Array:
        """(systems, targets) variances with a known trend."""
        result, least = np.empty((len(self._members), len(covariances))), None
        total = self._envelope.table.variance
        for row, member, downdate in zip(result, self._members, self._downdates, strict=True):
            if downdate is None:
                row[:] = total - whitened_squares(covariances.take(member.rows, axis=1), member.system.whitening)
            else:
                least = total - whitened_squares(covariances, self._envelope.whitening) if least is None else least
                row[:] = least + row_squares((downdate @ covariances.T).T)
        return result

    def _unexplained_roughly(self, covariances: Array) -> Array:
        """The same from the factors that the boxes use."""
        result, total = np.empty((len(self._members), len(covariances))), self._envelope.table.variance
        least = total - whitened_squares(covariances, self._envelope.whitening)
        for factors in self._factors:
            squares = row_squares(factors.times(covariances))
            result[factors.members] = least + squares if factors.are_downdates else total - squares
        return result

    @cached_property
    def _factors(self) -> list[_Factors]:
        """In stacks of members of about one size."""
        pairs = zip(self._members, self._downdates, strict=True)
        found, sizes = [], [len(member.rows if downdate is None else downdate) for member, downdate in pairs]
        for is_downdate, stacked in ((False, self._whitenings), (True, self._stacked_downdates)):
            own = [index for index, one in enumerate(self._downdates) if (one is not None) == is_downdate]
            own.sort(key=sizes.__getitem__)
            for part in slices(len(own), _WORKING_SIZE * 2 // len(self._envelope.points) ** 2):
                found.append(stacked(own[part], sizes[own[part][-1]]))
        return found

    def _stacked_downdates(self, members: list[int], size: int) -> _Factors:
        stack = np.zeros((len(members), len(self._envelope.points), size), dtype=self._envelope.dtype)
        for factor, index in zip(stack, members, strict=True):
            downdate = required(self._downdates[index])
            factor[:, : len(downdate)] = downdate.T
        return _Factors(np.array(members), np.arange(stack.shape[1]), [stack], True)

    def _whitenings(self, members: list[int], size: int) -> _Factors:
        """Half of a whitening is zero, and so are the rows of stations that are closed. Most of both are left out."""
        own = [self._members[index] for index in members]
        places = np.unique(np.concatenate([member.rows for member in own]))
        stack = np.zeros((len(own), len(places), size), dtype=self._envelope.dtype)
        rows = [np.searchsorted(places, member.rows) for member in own]
        for factor, member, at in zip(stack, own, rows, strict=True):
            factor[at, : len(at)] = member.system.whitening.T
        panels = slices(size, -(-size // (8 * _PANELS)) * 8)
        ends = [max(at[: panel.stop][-1] for at in rows) + 1 for panel in panels]
        return _Factors(
            np.array(members), places, [stack[:, :end, one] for end, one in zip(ends, panels, strict=True)], False
        )

    def _reduce(self, expansions: Expansions, boxes: Sequence[Box]) -> list[_Reduced | None]:
        found = {box: self._reduced.get((expansions.area, box)) for box in boxes}
        wanted = [box for box, reduced in found.items() if reduced is None]
        new = [expansion for expansion in parallel_map(expansions.of, wanted) if expansion is not None]

        def reduce(task: tuple[Expansion, Array]) -> _Reduced:
            expansion, losses = task
            leverages = np.matmul(self._leverages, expansion.directions.T, dtype=losses.dtype)
            return _Reduced(expansion, expansion.reduce(self._duals), leverages, losses, expansion.misses(self._duals))

        for reduced in parallel_map(reduce, list(zip(new, self._losses(new), strict=True))):
            with self._lock:
                found[reduced.expansion.box] = self._reduced[expansions.area, reduced.expansion.box] = reduced
                # Windows come row by row, so the oldest box is the least likely to be needed again.
                while len(self._reduced) > 1 and sum(map(_size, self._reduced.values())) > _CACHE_BYTES:
                    del self._reduced[next(iter(self._reduced))]
        return list(found.values())

    def _losses(self, expansions: list[Expansion]) -> list[Array]:
        """For several boxes at once, as reading the members' factors takes longer than one box's product."""
        if not expansions:
            return []
        ranks, dtype = [len(expansion.directions) for expansion in expansions], self._envelope.dtype
        directions = np.concatenate([expansion.directions for expansion in expansions], dtype=dtype)
        losses = [np.empty((len(self._members), rank, rank), dtype=dtype) for rank in ranks]

        def fill(factors: _Factors) -> None:
            for own, parts in zip(
                losses, np.split(factors.times(directions), np.cumsum(ranks[:-1]), axis=1), strict=True
            ):
                squares = parts @ parts.transpose(0, 2, 1)
                own[factors.members] = squares if factors.are_downdates else np.eye(own.shape[1], dtype=dtype) - squares

        list(parallel_map(fill, self._factors))
        return losses


def _size(reduced: _Reduced) -> int:
    return sum(one.nbytes for one in (reduced.duals, reduced.leverages, reduced.losses, reduced.expansion.far))


def _quadratic_forms(matrices: Array, vectors: Array) -> Array:
    """v' M v as (matrices, vectors), for each column v."""
    result, rank = np.zeros((len(matrices), vectors.shape[1]), dtype=matrices.dtype), len(vectors)
    if matrices.any():
        for part in slices(len(matrices), _WORKING_SIZE // vectors.size):
            products = (matrices[part].reshape(-1, rank) @ vectors).reshape(-1, *vectors.shape)
            np.einsum("grt,rt->gt", products, vectors, out=result[part])
    return result
