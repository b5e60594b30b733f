"""Global kriging of several steps at once: the covariances of a block of targets are built once for them all."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...support.arrays import Array, slices
from ...support.linear_algebra import row_squares, whitened_squares
from ...support.parallel import parallel_map
from .envelope import Envelope
from .expansion import Box, Expansion, Expansions
from .system import System

#: Numbers in the largest working array, so that it stays in the processor's cache.
_WORKING_SIZE = 300_000
_CACHE_BYTES = 40e6
_BOXES_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Member:
    """A system, the envelope's `rows` that are its places, and its `columns` that give the batch's `positions`."""

    system: System
    rows: Array
    positions: Array
    columns: Array


@dataclass(frozen=True, eq=False)
class _Reduced:
    """A batch's weights on the features of one box, and each system's loss as a quadratic form in its coordinates."""

    expansion: Expansion
    weights: Array
    losses: Array
    missed: Array


class Batch:
    def __init__(self, envelope: Envelope, members: Sequence[Member]) -> None:
        self._envelope, self._members = envelope, members
        self._downdates = [envelope.downdate(member.rows, member.system.data.noise) for member in members]
        self._steps, terms = sum(len(member.positions) for member in members), len(members[0].system.data.prior)
        self._member_of = np.empty(self._steps, dtype=int)
        self._coefficients, self._roots = np.empty((terms, self._steps)), np.empty((len(members), terms, terms))
        # Everything that is linear in the covariances: a row for each step's mean, then each system's trend terms.
        self._weights = np.zeros((self._steps + len(members) * terms, len(envelope.points)))
        leverages = self._weights[self._steps :].reshape(len(members), terms, -1)
        for index, member in enumerate(members):
            dual, coefficients, leverage, self._roots[index] = member.system.weights()
            self._weights[np.ix_(member.positions, member.rows)] = dual[:, member.columns].T
            self._coefficients[:, member.positions] = coefficients[:, member.columns]
            self._member_of[member.positions], leverages[index][:, member.rows] = index, leverage.T
        self._reduced: dict[tuple[float, Box], _Reduced] = {}
        self._lock = threading.Lock()

    def predict(
        self, targets: Array, design: Array, variance: bool, expansions: Expansions | None
    ) -> tuple[Array, Array]:
        """Means and variances, each (targets, steps). They are exact unless `expansions` are given."""
        means, variances = np.empty((len(targets), self._steps)), np.zeros((len(targets), self._steps))

        def store(rows: Array, linear: Array, unexplained: Array | None) -> None:
            means[rows] = self._means(linear, design[rows])
            if unexplained is not None:
                variances[rows] = np.maximum(self._with_trend(unexplained, linear, design[rows]), 0).T

        def exactly(rows: Array) -> None:
            covariances = self._envelope.table.between(targets[rows], self._envelope.points)
            weights = self._weights if variance else self._weights[: self._steps]
            store(rows, weights @ covariances.T, self._unexplained(covariances) if variance else None)

        def expanded(task: tuple[_Reduced | None, Array]) -> Array:
            """Returns the rows that need the exact form."""
            reduced, rows = task
            if reduced is None:
                return rows
            accurate = np.empty(len(rows), dtype=bool)
            for part in slices(len(rows), max(_WORKING_SIZE // max(reduced.weights.shape), 256)):
                features = reduced.expansion.features(targets[rows[part]])
                coordinates, least, accurate[part] = reduced.expansion.coordinates(features)
                unexplained = least + _quadratic_forms(reduced.losses, coordinates) if variance else None
                linear = reduced.weights @ features
                if len(reduced.missed):
                    covariances = self._envelope.table.between(targets[rows[part]], self._envelope.points)
                    linear[reduced.missed] = self._weights[reduced.missed] @ covariances.T
                store(rows[part], linear, unexplained)
            return rows[~accurate]

        rest = np.arange(len(targets))
        if expansions is not None:
            tasks, rest = expansions.boxes.divide(targets)
            for part in slices(len(tasks), _BOXES_AT_ONCE):
                boxes, rows = zip(*tasks[part], strict=True)
                reduced_tasks = list(zip(self._reduce(expansions, boxes), rows, strict=True))
                rest = np.concatenate([rest, *parallel_map(expanded, reduced_tasks)])
        size = max(_WORKING_SIZE // max(self._weights.shape), 256)
        list(parallel_map(exactly, [rest[part] for part in slices(len(rest), size)]))
        return means, variances

    def _means(self, linear: Array, design: Array) -> Array:
        trend = design @ self._coefficients if design.ndim == 2 else np.einsum("tks,ks->ts", design, self._coefficients)
        return np.add(trend, linear[: self._steps].T, out=trend)

    def _with_trend(self, unexplained: Array, linear: Array, design: Array) -> Array:
        """(steps, targets) variances, from each system's variance with a known trend."""
        known = linear[self._steps :].reshape(*self._roots.shape[:2], -1)
        if design.ndim == 2:
            errors = (self._roots.reshape(-1, design.shape[1]) @ design.T).reshape(known.shape)
            errors -= known
            return (unexplained + np.einsum("gkt,gkt->gt", errors, errors))[self._member_of]
        errors = self._roots[self._member_of] @ np.ascontiguousarray(design.T) - known[self._member_of]
        return unexplained[self._member_of] + np.einsum("skt,skt->st", errors, errors)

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

    @cached_property
    def _factors(self) -> list[tuple[Array, Array, bool]]:
        """Members of about one size, the stack of their transposed downdates or whitenings, and which of the two."""
        found, places = [], len(self._envelope.points)
        pairs = zip(self._members, self._downdates, strict=True)
        sizes = [len(member.rows if downdate is None else downdate) for member, downdate in pairs]
        for is_downdate in (False, True):
            own = [index for index, one in enumerate(self._downdates) if (one is not None) == is_downdate]
            own.sort(key=sizes.__getitem__)
            for part in slices(len(own), _WORKING_SIZE * 2 // places**2):
                stack = np.zeros((len(own[part]), places, sizes[own[part][-1]]), dtype=self._envelope.dtype)
                for factor, index in zip(stack, own[part], strict=True):
                    member, downdate = self._members[index], self._downdates[index]
                    if downdate is None:
                        factor[member.rows, : sizes[index]] = member.system.whitening.T
                    else:
                        factor[:, : sizes[index]] = downdate.T
                found.append((np.array(own[part]), stack, is_downdate))
        return found

    def _reduce(self, expansions: Expansions, boxes: Sequence[Box]) -> list[_Reduced | None]:
        found = {box: self._reduced.get((expansions.area, box)) for box in boxes}
        wanted = [box for box, reduced in found.items() if reduced is None]
        new = [expansion for expansion in parallel_map(expansions.of, wanted) if expansion is not None]

        def reduce(task: tuple[Expansion, Array]) -> _Reduced:
            expansion, losses = task
            missed = expansion.misses(self._weights[: self._steps])
            return _Reduced(expansion, expansion.reduce(self._weights), losses, missed)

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

        def fill(stack: tuple[Array, Array, bool]) -> None:
            members, factors, is_downdate = stack
            for own, parts in zip(losses, np.split(directions @ factors, np.cumsum(ranks[:-1]), axis=1), strict=True):
                squares = parts @ parts.transpose(0, 2, 1)
                own[members] = squares if is_downdate else np.eye(own.shape[1], dtype=dtype) - squares

        list(parallel_map(fill, self._factors))
        return losses


def _size(reduced: _Reduced) -> int:
    return reduced.losses.nbytes + reduced.weights.nbytes + reduced.expansion.far.nbytes


def _quadratic_forms(matrices: Array, vectors: Array) -> Array:
    """v' M v as (matrices, vectors), for each column v."""
    result, rank = np.zeros((len(matrices), vectors.shape[1]), dtype=matrices.dtype), len(vectors)
    vectors = vectors.astype(matrices.dtype)
    if matrices.any():
        for part in slices(len(matrices), _WORKING_SIZE // 3 // vectors.size):
            products = (matrices[part].reshape(-1, rank) @ vectors).reshape(-1, *vectors.shape)
            np.einsum("grt,rt->gt", products, vectors, out=result[part])
    return result
