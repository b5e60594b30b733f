"""Building the solvers of a stack, and holding few enough of them that memory does not grow with the steps."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from ...support.arrays import Array, slices
from ...support.feedback import checkpoint
from ...support.narrowing import required
from ...support.parallel import parallel_map, single_threaded_blas
from ..covariograms.table import CovarianceTable
from .batch import Batch, Member
from .envelope import Envelope
from .expansion import Expansions
from .gaps import GapSolver
from .groups import Groups
from .local import LocalSolver
from .system import System, solve, solve_together

Result = TypeVar("Result")

GLOBAL_UP_TO = 2500
_LARGEST_ENVELOPE = 3000
#: Smaller systems spend their time in Python, where threads only get in each other's way.
_FEWEST_FOR_THREADS = 200
#: With fewer patterns of gaps than this, a system for each is as quick as one for all.
_FEWEST_PATTERNS = 24
#: This many small systems, with this sum of cubed sizes, are factorised in stacks and in single precision.
_FEWEST_FOR_STACKS, _WORK_FOR_STACKS, _PAIRS_PER_STACK = 100, 1e9, 600_000
#: Memory for the solvers of the steps at hand, and for those that are kept from call to call.
_HELD_BYTES, _KEPT_BYTES = 80e6, 10e6


@dataclass(eq=False)
class Held:
    """The solver of each group among some steps and, if they can share their covariances, a batch of them."""

    solvers: dict[int, Any] = field(default_factory=dict)
    batch: Batch | None = None
    is_built: bool = False
    lock: threading.Lock = field(default_factory=threading.Lock)


class Solvers:
    def __init__(self, table: CovarianceTable, groups: Groups, neighbors: int | None) -> None:
        self._table, self._groups, self._neighbors = table, groups, neighbors
        self._bytes = max([(200 if self.is_local(n) else 8 * n) * n for n in groups.counts.tolist()], default=1)
        #: How many can be held at once.
        self.most = max(int(_HELD_BYTES / self._bytes), 4)
        # Any thread can use a solver for as long as it is among the first few, or some thread holds its steps.
        self._kept, self._own, self._lock = list[Any](), threading.local(), threading.Lock()
        self._alive, self._held = WeakValueDictionary[int, Any](), WeakValueDictionary[tuple[bytes, bool], Held]()
        self._expansions: Expansions | None = None

    def is_local(self, count: int) -> bool:
        return bool(count > (GLOBAL_UP_TO if self._neighbors is None else self._neighbors))

    def of(self, group: int) -> Any:
        return self._solvers_of([group])[0]

    def each(self, groups: Sequence[int], function: Callable[[Any], Result]) -> Iterator[tuple[int, Result]]:
        """Each group with `function` of its solver, in any order."""
        counts = self._groups.counts
        largest, ordered = counts.max(initial=0), sorted(groups, key=counts.__getitem__)
        size = _PAIRS_PER_STACK // largest**2 if self._in_stacks else 1
        parts = [ordered[part] for part in slices(len(ordered), size)]

        def results(part: list[int]) -> list[tuple[int, Result]]:
            return [(group, function(solver)) for group, solver in zip(part, self._solvers_of(part), strict=True)]

        # A local solver has threads of its own.
        on_threads = (largest >= _FEWEST_FOR_THREADS or self._in_stacks) and not self.is_local(largest)
        with single_threaded_blas():
            yield from chain.from_iterable((parallel_map if on_threads and len(parts) > 1 else map)(results, parts))

    def hold(self, steps: Array, together: bool) -> Held:
        """For steps that have data. These replace the ones that this thread held before."""
        with self._lock:
            held = self._held.setdefault((steps.tobytes(), together), Held())
        with held.lock:
            if not held.is_built:
                split = self._groups.split(steps)
                # Those that serve again stay alive, and the rest make room.
                held.solvers, self._own.held = {group: self._alive.get(group) for group in split}, held
                # A lone system may be large enough to gain from BLAS's own threads.
                if len(split) == 1:
                    held.solvers = {group: self.of(group) for group in split}
                else:
                    held.solvers = dict(self.each(list(split), lambda solver: solver))
                if together and self._envelope is not None:
                    members = [
                        Member(held.solvers[group], self._rows(group), own, self._groups.columns(group, steps[own]))
                        for group, own in split.items()
                    ]
                    held.batch = Batch(self._envelope, members)
                held.is_built = True
        self._own.held = held
        return held

    def expansions(self, area: float | None) -> Expansions | None:
        """For a large map with cells of this area."""
        # A further kernel follows the covariates, so it is not smooth across a map.
        if area is None or self._table.addend is not None or self._groups.points.shape[1] not in (2, 3):
            return None
        with self._lock:
            if self._envelope is not None and (self._expansions is None or self._expansions.area != area):
                self._expansions = Expansions(self._envelope, area)
            return self._expansions

    @cached_property
    def across_gaps(self) -> GapSolver | None:
        """For many steps that differ only in their gaps and their noise."""
        if len(self._groups.steps) < _FEWEST_PATTERNS or (found := self._groups.shared()) is None:
            return None
        # The envelope is there only if the system of all places is small and well conditioned.
        if self._envelope is None:
            return None
        places, values, noise = found
        is_dear = self._in_stacks and noise.shape[1] > 1
        return GapSolver(System(self._table, places), values, noise, np.float32 if is_dear else float)

    def _solvers_of(self, groups: list[int]) -> list[Any]:
        found = {group: self._alive.get(group) for group in groups}
        if new := [group for group, solver in found.items() if solver is None]:
            for group, solver in zip(new, self._build(new), strict=True):
                found[group] = self._alive[group] = solver
                if len(self._kept) * self._bytes < _KEPT_BYTES:
                    self._kept.append(solver)
        return list(found.values())

    def _build(self, groups: list[int]) -> list[Any]:
        checkpoint()
        table, data = self._table, [self._groups.data(self._groups.steps[group]) for group in groups]
        if (among := self._among) is None:
            return [
                LocalSolver(table, one, self._neighbors) if self.is_local(len(one.points)) else System(table, one)
                for one in data
            ]
        rows = [self._rows(group) for group in groups]
        if self._in_stacks:
            solved = solve_together(self._among_single, rows, data)
        else:
            solved = [solve(table, one, among.take(own, 0).take(own, 1)) for own, one in zip(rows, data, strict=True)]
        return [System(table, *parts) for parts in zip(data, solved, strict=True)]

    @cached_property
    def _in_stacks(self) -> bool:
        counts = self._groups.counts
        is_long = len(counts) >= _FEWEST_FOR_STACKS and (counts**3.0).sum() >= _WORK_FOR_STACKS
        if not is_long or counts.max() ** 2 > _PAIRS_PER_STACK or self._among is None:
            return False
        return self._envelope is not None and self._envelope.hides_rounding

    @cached_property
    def _among_single(self) -> Array:
        return required(self._among).astype(np.float32)

    def _rows(self, group: int) -> Array:
        """A group's places among those that ever report."""
        return np.searchsorted(self._groups.reporting, self._groups.rows(self._groups.steps[group][0]))

    @cached_property
    def _share_places(self) -> bool:
        counts = self._groups.counts
        return not self.is_local(counts.max()) and len(self._groups.reporting) <= min(
            _LARGEST_ENVELOPE, 5 * counts.mean()
        )

    @cached_property
    def _among(self) -> Array | None:
        """The covariance matrix of all the places, where it serves several groups."""
        points, counts = self._groups.points[self._groups.reporting], self._groups.counts
        return (
            self._table.between(points, points) if self._share_places and counts @ counts > len(points) ** 2 else None
        )

    @cached_property
    def _envelope(self) -> Envelope | None:
        if not self._share_places:
            return None
        rows = self._groups.reporting
        try:
            return Envelope(self._table, self._groups.points[rows], self._groups.least_noise()[rows])
        except np.linalg.LinAlgError:
            return None
