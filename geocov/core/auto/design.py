"""How the covariates enter a model, and the sample that an estimator sees of one term."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..estimators.empirical.sample import Sample
from ..geometry.earth_covariates import BUILT_IN, RELIEF, RISES, SEA, SURROUNDINGS
from ..geometry.terrain import ELEVATION, FLOOR, HEIGHTS, SLOPES, is_terrain
from ..gp.covariograms.anisotropy import Anisotropy
from ..gp.kernels import Kernel, KernelSum
from ..gp.means import Basis, Classes, Clipped, Linear, Mean, Polynomial, Terrain
from ..gp.model import CovariateTransform, transformed
from ..gp.sites import Sites
from ..gp.terms import Term
from ..support.arrays import Array, columns_of
from .preparing import Prepared

#: A valley's own climate, such as its pool of cold air, fades by a factor of e in this many metres above its floor.
_VALLEY_DEPTH = 150.0
_COAST_KM = 12
_DERIVED = dict.fromkeys(HEIGHTS.values(), "surrounding heights") | dict.fromkeys(SLOPES, "broad slopes")
#: The built-in covariates are kept or dropped in families, each of which has one label in a mean.
FAMILIES = {
    RELIEF: RELIEF,
    **dict.fromkeys(SURROUNDINGS, "surrounding relief"),
    **dict.fromkeys(RISES, "slopes"),
    **dict.fromkeys(SEA, "nearness of the sea"),
}


@dataclass(frozen=True, eq=False)
class Response:
    """What one term is fitted to, under a `name` for messages.

    z: (n, columns), with the threshold in place of a censored value. censoring: its indicator; None if no value is.
    noise: a known variance, added to the nugget. steps: those that the columns are; None for the whole record.
    """

    name: str
    z: Array
    censoring: Array | None = None
    noise: Array | None = None
    is_static: bool = False
    steps: Array | None = None

    def at_steps(self, steps: Array) -> "Response":
        """Some columns of a whole record's."""
        if self.is_static:
            return self
        censoring, noise = columns_of(self.censoring, steps), columns_of(self.noise, steps)
        return replace(self, z=self.z[:, steps], censoring=censoring, noise=noise, steps=steps)

    @property
    def columns(self) -> Array:
        """Those that say something about differences between places."""
        return np.flatnonzero((~np.isnan(self.z)).sum(axis=0) > 1)

    def masked(self, training: Array) -> "Response":
        """With just the values of a boolean (n, steps) array, or the effects of the stations that have one."""
        kept = training.any(axis=1, keepdims=True) if self.is_static else training
        return replace(self, z=np.where(kept, self.z, np.nan))


@dataclass(frozen=True, eq=False)
class Design:
    """The covariates of some data, under their transforms. Of the built-in ones, only `built_in` count."""

    data: Prepared
    transforms: dict[str, CovariateTransform] = field(default_factory=dict)
    built_in: tuple[str, ...] = ()

    def using(self, built_in: Iterable[str]) -> "Design":
        names = tuple(filter(set(built_in).__contains__, BUILT_IN))
        return self if names == self.built_in else replace(self, built_in=names)

    def of_terms(self, *terms: Term) -> "Design":
        """With the built-in covariates that these use."""
        bases = (basis for term in terms for basis in term.mean.bases)
        return self.using(basis.covariate for basis in bases if isinstance(basis, Linear | Clipped))

    @cached_property
    def stations(self) -> Sites:
        return transformed(self.data.stations, self.transforms)

    @property
    def static(self) -> tuple[str, ...]:
        """The continuous covariates that do not change with the step."""
        own = (name for name in self.data.continuous if name not in self.data.changing)
        return (*own, *[RELIEF] * (RELIEF in self.built_in))

    @property
    def interacting(self) -> tuple[str, ...]:
        """Weather follows a ridge more than one spot, so the terrain's broad heights are among them.

        So is the sea, which cools one coast while it warms another.
        """
        heights = (name for name in (HEIGHTS[6], HEIGHTS[16]) if name in self.stations.covariates)
        return (*self.static, *heights, *(name for name in self.built_in if SEA.get(name) == _COAST_KM))

    @property
    def restrained(self) -> tuple[str, ...]:
        """The static ones, but for any that is about proportional to the variable, as radar is to rain."""
        if self.data.variable.signed:
            return self.static
        data = self.data.observations
        return tuple(
            name for name in self.static if name == RELIEF or not _is_proportional(data.covariates[name], data.values)
        )

    def mean(self, degree: int, is_static: bool = False) -> Mean:
        """A static term leaves out the covariates that change."""
        data, covariates, bases = self.data, self.stations.covariates, list[Basis]()
        for name, column in covariates.items():
            if not (is_terrain(name) or (is_static and name in data.changing)):
                bases.append(Linear.of(name, column) if name in data.continuous else Classes.of(name, column))
        if FLOOR in covariates:
            bases.append(Terrain.of(covariates, ELEVATION, FLOOR, _DERIVED, _VALLEY_DEPTH))
        for name in self.built_in:
            column = covariates[name]
            bases.append(Linear.of(name, column) if name == RELIEF else Clipped.of(name, FAMILIES[name], column))
        if degree:
            bases.append(Polynomial.of(degree, self.stations.points[:, : 3 if data.frame.kind == "globe" else 2]))
        return Mean(tuple(bases))

    def rows(self, response: Response) -> Array:
        """The stations with a value, in the order of their positions."""
        rows = self.data.order
        return rows[~np.isnan(response.z[rows]).all(axis=1)]

    def sample(
        self,
        response: Response,
        anisotropy: Anisotropy | None = None,
        degree: int = 0,
        kernels: tuple[Kernel, ...] = (),
    ) -> Sample:
        rows, columns, noise = self.rows(response), response.columns, response.noise
        steps = columns if response.steps is None else response.steps[columns]
        stations, kernel = self.stations.take(rows).at_steps(steps), KernelSum(kernels)
        noise = columns_of(noise, columns)
        return Sample(
            response.z[np.ix_(rows, columns)],
            self.mean(degree, response.is_static).design(stations),
            self.data.frame.dimension,
            (anisotropy or Anisotropy()).stretch(stations.points),
            kernel=kernel if kernels else None,
            covariates=stations.table(kernel.covariates),
            noise=None if noise is None else noise[rows],
        )


def _is_proportional(column: Array, values: Array) -> bool:
    """Whether the two are closely correlated, with like coefficients of variation."""
    seen = ~np.isnan(values)
    column, values = np.broadcast_to(column[:, None], values.shape)[seen], values[seen]
    if column.min() < 0 or not min(column.std(), values.std(), values.mean()) > 0:
        return False
    variation = column.std() / column.mean() / (values.std() / values.mean())
    return bool(0.5 < variation < 2 and np.corrcoef(column, values)[0, 1] > 0.8)
