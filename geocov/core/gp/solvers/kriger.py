"""Kriging of replicates with gaps: steps that share their places, noise and trend share one solver."""

import sys
from collections.abc import Callable
from contextlib import nullcontext
from typing import Protocol

import numpy as np

from ...support.arrays import Array, ByColumn, slices
from ...support.errors import GeocovError
from ...support.parallel import single_threaded_blas
from ..covariograms.table import CovarianceTable
from .gaps import GapSolver
from .groups import Data, Groups
from .pool import GLOBAL_UP_TO as GLOBAL_UP_TO
from .pool import Solvers
from .system import System

#: A dense system of this size takes about 3 GB to factorise.
_LARGEST_SYSTEM = 12_000


class Solver(Protocol):
    def predict(self, targets: Array, design: Array, columns: Array, variance: bool = True) -> tuple[Array, Array]: ...


#: Builds another library's solver.
Engine = Callable[[CovarianceTable, Data], Solver]


def check_neighbors(neighbors: int | None, places: int = 0) -> None:
    if neighbors is None:
        return
    if not isinstance(neighbors, int | np.integer) or neighbors < 1:
        raise GeocovError(f"--neighbors must be a whole number, 1 or more, but is {neighbors!r}.")
    if min(places, 3.1 * neighbors) > _LARGEST_SYSTEM:
        raise GeocovError(
            f"--neighbors {neighbors:,} would solve for more than {_LARGEST_SYSTEM:,} places at once, which is the "
            f"limit. Give {int(_LARGEST_SYSTEM / 3.1):,} or fewer, or leave it out."
        )


class Kriger:
    """`values` is (n, steps) with NaN gaps. Results are (targets, steps), NaN for a step with no data.

    design: (n, terms), or (n, terms, steps) if it changes with the step. The targets' design then has a last axis
        too, for the steps that are asked for.
    noise: (n, 1) or (n, steps), each value's whole noise variance, in place of the table's nugget.
    prior: (terms,) or (terms, steps), precisions of independent zero-mean priors on the trend's coefficients.
        Zero is flat.
    engine: makes the predictions. Everything else comes from geocov's own solvers.

    Variances are those of the surface: they include the trend's uncertainty, and no noise.
    """

    def __init__(
        self,
        table: CovarianceTable,
        points: Array,
        design: Array,
        values: Array,
        neighbors: int | None = None,
        engine: Engine | None = None,
        noise: Array | None = None,
        prior: Array | None = None,
    ) -> None:
        self.table, self.points, self.design, self.values = table, points, design, values
        self.neighbors, self.engine = neighbors, engine
        self.noise = np.full((len(points), 1), table.nugget) if noise is None else noise
        self.prior = np.zeros((design.shape[1], 1)) if prior is None else np.reshape(prior, (design.shape[1], -1))
        self._groups = Groups(points, np.atleast_3d(design), values, self.noise, self.prior)
        self._solvers = Solvers(table, self._groups, neighbors)
        self._coefficients = ByColumn((2, design.shape[1], values.shape[1]))

    def is_local(self, count: int) -> bool:
        return self._solvers.is_local(count)

    @property
    def is_global(self) -> bool:
        """In every step."""
        return not self.is_local(self._groups.counts.max(initial=0))

    def steps_at_once(self) -> int:
        """Calls for up to this many steps are quick to repeat for other targets, as their solvers are held."""
        return self._solvers.most if len(self._groups.steps) > self._solvers.most else sys.maxsize

    def rows(self, step: int) -> Array:
        """The places that report in a step."""
        return self._groups.rows(step)

    def alike(self, steps: Array) -> list[Array]:
        """Positions in `steps`, grouped so that each group has one error covariance. Empty steps are left out."""
        return list(self._groups.split(steps).values())

    def for_replicates(self, step: int, values: Array) -> "Kriger":
        """A kriger with one step's places, noise, design and prior, for (`rows(step)`, replicates) other values."""
        data = self._groups.data(np.array([step]))
        return Kriger(
            self.table, data.points, data.design, values, self.neighbors, None, data.noise[:, None], data.prior
        )

    def predict(
        self, targets: Array, design: Array, steps: Array, variance: bool = True, cell_area: float | None = None
    ) -> tuple[Array, Array]:
        """Means and variances. The variances are left at zero unless asked for.

        With a `cell_area`, the targets are cells of a large map, and kriging may approximate.
        """
        if design.ndim == 3 and design.shape[2] == 1:
            design = design[..., 0]
        is_plain = self.engine is None and design.ndim == 2 and self._solvers.expansions(cell_area) is None
        shared, served = self._served(steps) if is_plain else (None, np.zeros(len(steps), dtype=bool))
        if shared is not None and served.all():
            return shared.predict(targets, design, steps, variance)
        rest = np.flatnonzero(~served)
        split = self.alike(steps[rest])
        parts = [rest[np.sort(np.concatenate(split[part]))] for part in slices(len(split), self._solvers.most)]
        # Only a large factorisation gains from BLAS's own threads.
        with single_threaded_blas() if self._groups.counts.max(initial=0) < 1500 else nullcontext():
            if len(parts) == 1 and len(parts[0]) == len(steps):
                return self._predict(targets, design, steps, variance, cell_area)
            means, variances = np.full((2, len(targets), len(steps)), np.nan)
            if shared is not None:
                means[:, served], variances[:, served] = shared.predict(targets, design, steps[served], variance)
            for part in parts:
                terms = design if design.ndim == 2 else design[..., part]
                means[:, part], variances[:, part] = self._predict(targets, terms, steps[part], variance, cell_area)
        return means, variances

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each value's place from the others of its step, as (n, steps). NaN where there is no value."""
        means, variances = np.full((2, *self.values.shape), np.nan)
        steps = np.arange(self.values.shape[1])
        shared, served = self._served(steps, any_noise=True)
        if shared is not None:
            cells = np.ix_(self._groups.reporting, served)
            means[cells], variances[cells] = shared.leave_one_out(steps[served])
        groups = list(self._groups.split(steps[~served]))
        for group, (mean, spread) in self._solvers.each(groups, lambda one: one.leave_one_out()):
            own = self._groups.steps[group]
            cells = np.ix_(self.rows(own[0]), own)
            means[cells], variances[cells] = mean, spread[:, None]
        return means, variances

    def error_covariance(self, targets: Array, design: Array, step: int) -> Array:
        """The covariance matrix of one step's prediction errors. `design` is that step's."""
        group = int(self._groups.of_step[step])
        if group < 0:
            return np.full((len(targets), len(targets)), np.nan)
        with single_threaded_blas():
            return self._solvers.of(group).system_around(targets).covariance(targets, design.reshape(design.shape[:2]))

    def coefficients(self, steps: Array) -> tuple[Array, Array]:
        """Means and variances of the trend's coefficients, each (terms, steps). Global kriging only.

        A term that a step cannot determine has a mean of zero and an infinite variance.
        """
        means, variances = self._coefficients.at(steps, self._new_coefficients)
        return means, variances

    def _new_coefficients(self, steps: Array) -> Array:
        found, (shared, served) = np.full((2, self.design.shape[1], len(steps)), np.nan), self._served(steps)
        if shared is not None:
            found[..., served] = shared.coefficients(steps[served])
        rest = np.flatnonzero(~served)
        split = self._groups.split(steps[rest])
        for group, (mean, spread) in self._solvers.each(list(split), System.coefficients):
            own = rest[split[group]]
            found[0][:, own], found[1][:, own] = mean[:, self._groups.columns(group, steps[own])], spread[:, None]
        return found

    def _served(self, steps: Array, any_noise: bool = False) -> tuple[GapSolver | None, Array]:
        """The solver for steps that differ only in their gaps, if it serves any of these, and which it does.

        Steps with noise of their own gain from it only at the stations: a map needs their own systems anyway.
        """
        shared = self._solvers.across_gaps if any_noise or self.noise.shape[1] == 1 else None
        served = np.zeros(len(steps), dtype=bool) if shared is None else shared.serves(steps)
        return shared if served.any() else None, served

    def fitted_trend(self, targets: Array, design: Array, steps: Array) -> Array:
        """The generalised least-squares trend with any further kernel's share. Global kriging only."""
        trend = np.full((len(targets), len(steps)), np.nan)
        with single_threaded_blas():
            for group, positions in self._groups.split(steps).items():
                solver, columns = self._solvers.of(group), self._groups.columns(group, steps[positions])
                for terms, part in _designs(design, positions):
                    trend[:, positions[part]] = solver.fitted_trend(targets, terms)[:, columns[part]]
        return trend

    def _predict(
        self, targets: Array, design: Array, steps: Array, variance: bool, cell_area: float | None
    ) -> tuple[Array, Array]:
        """For steps that have data, and whose solvers fit in memory together."""
        split = self._groups.split(steps)
        solvers: dict[int, Solver]
        if self.engine is None:
            expansions = self._solvers.expansions(cell_area)
            held = self._solvers.hold(steps, together=len(split) > 1 or design.ndim == 3 or expansions is not None)
            if held.batch is not None:
                return held.batch.predict(targets, design, variance, expansions)
            solvers = held.solvers
        else:
            solvers = {group: self.engine(self.table, self._groups.data(self._groups.steps[group])) for group in split}
        means, variances = np.empty((2, len(targets), len(steps)))
        for group, positions in split.items():
            columns = self._groups.columns(group, steps[positions])
            for terms, part in _designs(design, positions):
                mean, spread = solvers[group].predict(targets, terms, columns[part], variance)
                means[:, positions[part]], variances[:, positions[part]] = mean, spread[:, None]
        return means, variances


def _designs(design: Array, positions: Array) -> list[tuple[Array, slice]]:
    """The targets' designs for steps of one group, each with the part of the group that it serves."""
    if design.ndim == 2:
        return [(design, slice(None))]
    return [(design[..., position], slice(index, index + 1)) for index, position in enumerate(positions)]
