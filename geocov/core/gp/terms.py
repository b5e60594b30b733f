"""One additive term of a model: its parameters, its data, and its posterior."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..support.arrays import Array, Kept, spread_indices
from .kernels import Covariance
from .means import Mean, trend_of
from .sites import Sites
from .solvers.kriger import Engine, Kriger

_PLACES_FOR_COEFFICIENTS = 600
_KEPT_SITES = 1_000_000


@dataclass(frozen=True, eq=False)
class Term:
    """A Gaussian process with this mean and covariance: drawn anew in each step or, if `is_static`, once.

    loadings, scales: (steps,) factors on its mean and on its variance; None for ones.
    inflation: the factor on its kriging variance that allows for its parameters being estimated.
    """

    mean: Mean
    covariance: Covariance
    is_static: bool = False
    loadings: Array | None = None
    scales: Array | None = None
    inflation: float = 1.0

    @property
    def nugget(self) -> float:
        return self.covariance.covariogram.nugget

    def at_steps(self, steps: Array) -> "Term":
        loadings, scales = (None if one is None else one[steps] for one in (self.loadings, self.scales))
        return replace(self, loadings=loadings, scales=scales)

    def loading(self, steps: Array) -> Array:
        return np.ones(len(steps)) if self.loadings is None else self.loadings[steps]

    def scale(self, steps: Array) -> Array:
        return np.ones(len(steps)) if self.scales is None else self.scales[steps]


@dataclass(frozen=True, eq=False)
class TermData:
    """values: (n, steps), or (n, 1) for a static term. noise: (n, 1) or (n, steps), a variance added to the nugget."""

    values: Array
    noise: Array | None = None

    def take(self, rows: Array) -> "TermData":
        return TermData(self.values[rows], None if self.noise is None else self.noise[rows])


@dataclass(frozen=True)
class Solver:
    """neighbors: krige locally from this many. engine: another library's solver, for the predictions."""

    neighbors: int | None = None
    engine: Engine | None = None


@dataclass(frozen=True, eq=False)
class Kriged:
    """A term at some sites: its mean and variance (sites, columns), without the nugget, and the design there.

    `imputed` is the factor on the variance where a covariate had to be kriged too.
    """

    mean: Array
    variance: Array
    design: Array
    imputed: Array | float = 1.0


class TermPosterior:
    """A term, given its data at the `stations`."""

    def __init__(self, term: Term, stations: Sites, data: TermData, solver: Solver) -> None:
        self.term, self.values, self._solver = term, data.values, solver
        self.points, self.design = term.covariance.embed(stations), term.mean.design(stations)
        self._table, prior = term.covariance.table(self.points), term.mean.prior
        self._prior_means = None if prior is None else np.array(prior.means)[:, None]
        self._precisions = None if prior is None else np.array(prior.precisions)
        self.kriger, self._static = self.kriger_for(data), Kept[tuple[Array, Array]](_KEPT_SITES)

    def kriger_for(self, data: TermData) -> Kriger:
        """It kriges what is left after the prior mean."""
        noise = None if data.noise is None else np.maximum(self.term.nugget + data.noise, 0)
        left, solver = data.values - self._prior_mean(self.design), self._solver
        return Kriger(
            self._table, self.points, self.design, left, solver.neighbors, solver.engine, noise, self._precisions
        )

    @property
    def places(self) -> Array:
        """The stations' stretched positions."""
        return self._table.places(self.points)

    @property
    def flat_coefficients(self) -> int:
        """How many have no prior."""
        return self.design.shape[1] if self._precisions is None else int((self._precisions == 0).sum())

    def columns(self, steps: Array) -> Array:
        """The columns of its data that serve these steps."""
        return steps if self.values.shape[1] > 1 else np.zeros(1, dtype=int)

    def inputs(self, sites: Sites, steps: Array) -> tuple[Array, Array, Array | float]:
        """The kriger's points and design, with the holes of changing covariates kriged, and `Kriged.imputed`."""
        points, design = self.term.covariance.embed(sites), self.term.mean.design(sites.at_steps(steps))
        holes = np.isnan(design) if design.ndim == 3 else np.zeros(0)
        if not holes.any():
            return points, design, 1.0
        factor = np.ones((len(points), len(steps)))
        for column in np.flatnonzero(holes.any(axis=(0, 2))).tolist():
            rows = np.flatnonzero(holes[:, column].any(axis=1))
            # With the covariate itself kriged, its slope cancels, and the weights are those of the stations alone.
            guess = self._covariate_krigers[column].predict(points[rows], np.ones((len(rows), 1)), steps, False)[0]
            design[rows, column] = np.where(holes[rows, column], np.nan_to_num(guess), design[rows, column])
            factor += holes[:, column] * self._imputation_costs[column][steps]
        return points, design, factor

    def predict(self, sites: Sites, steps: Array) -> Kriged:
        points, design, imputed = self.inputs(sites, steps)
        predict = partial(self.kriger.predict, points, design, self.columns(steps), cell_area=sites.cell_area)
        if self.term.is_static:
            # A long record's map asks for the same sites again with each run of steps.
            key = hashlib.blake2b(points.tobytes() + design.tobytes()).digest(), sites.cell_area
            mean, variance = (table.copy() for table in self._static.get(key, len(points), predict))
        else:
            mean, variance = predict()
        if self._prior_means is not None:
            mean += self._prior_mean(design)
        return Kriged(mean, variance, design, imputed)

    def leave_one_out(self, gaps: bool = False, kriger: Kriger | None = None) -> Kriged:
        """Each station from the others. NaN where it has no value, unless `gaps`."""
        mean, variance = self._left_out if kriger is None else kriger.leave_one_out()
        missing = np.isnan(self.values) & ~np.isnan(self.values).all(axis=0)
        if gaps and missing.any():
            rows, steps = np.flatnonzero(missing.any(axis=1)), np.flatnonzero(missing.any(axis=0))
            design = self.design[rows] if self.design.ndim == 2 else self.design[rows][..., steps]
            mean, variance, cells = mean.copy(), variance.copy(), np.ix_(rows, steps)
            found = self.kriger.predict(self.points[rows], design, steps)
            for table, kriged in zip((mean, variance), found, strict=True):
                table[cells] = np.where(missing[cells], kriged, table[cells])
        return Kriged(mean + self._prior_mean(self.design), variance, self.design)

    @property
    def coefficients(self) -> tuple[Array, Array]:
        return self.coefficients_at(np.arange(self.values.shape[1]))

    def coefficients_at(self, columns: Array) -> tuple[Array, Array]:
        """The means and variances of the mean's coefficients, (design's columns, these); zero where unknown."""
        means, variances = (np.nan_to_num(table, posinf=0) for table in self._global_kriger.coefficients(columns))
        return means + (0 if self._prior_means is None else self._prior_means), variances

    @cached_property
    def _global_kriger(self) -> Kriger:
        if (own := self.kriger).is_global:
            return own
        rows = np.lexsort(own.points.T)[spread_indices(len(own.points), _PLACES_FOR_COEFFICIENTS)]
        data = own.points[rows], own.design[rows], own.values[rows]
        return Kriger(own.table, *data, noise=own.noise[rows], prior=self._precisions)

    def covariate_effect(self, design: Array, columns: Array) -> Array | float:
        """The part of the mean that the covariates give."""
        chosen = np.array([bool(label) for label in self.term.mean.labels])
        return trend_of(design[:, chosen], self.coefficients_at(columns)[0][chosen]) if chosen.any() else 0.0

    def _prior_mean(self, design: Array) -> Array | float:
        return 0.0 if self._prior_means is None else trend_of(design, self._prior_means)

    @cached_property
    def _left_out(self) -> tuple[Array, Array]:
        return self.kriger.leave_one_out()

    @cached_property
    def _covariate_krigers(self) -> dict[int, Kriger]:
        own = self.kriger
        ones, gaps = np.ones((len(own.points), 1)), 0 * own.values
        return {
            column: Kriger(own.table, own.points, ones, own.design[:, column] + gaps, own.neighbors, noise=own.noise)
            for column in np.flatnonzero(self.term.mean.changing).tolist()
        }

    @cached_property
    def _imputation_costs(self) -> dict[int, Array]:
        """For each step, the share by which the squared error grows when a covariate has to be kriged too."""
        errors = self.kriger.values - self._left_out[0]
        weights = 1 / (self._left_out[1] + self.kriger.noise + 1e-300)
        usual, costs = np.nansum(weights * errors**2, axis=0), {}
        for column, kriger in self._covariate_krigers.items():
            further = self.coefficients[0][column] * (kriger.values - kriger.leave_one_out()[0])
            without = np.nansum(weights * (errors + further) ** 2, axis=0)
            costs[column] = np.clip(without / np.maximum(usual, 1e-300) - 1, 0, 100)
        return costs
