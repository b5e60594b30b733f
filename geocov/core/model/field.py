"""One Gaussian field of a model, conditioned on its values."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..estimators.empirical.sample import Sample
from ..gp.covariograms.anisotropy import Anisotropy
from ..gp.covariograms.base import Covariogram
from ..gp.covariograms.interaction import Interaction
from ..gp.covariograms.table import CovarianceTable
from ..gp.solvers.kriger import Engine, Kriger
from ..support.arrays import Array, spread_indices
from .sites import Sites
from .slopes import Slopes
from .trend import Trend

_PLACES_FOR_SLOPES = 600


@dataclass(frozen=True)
class Component:
    """What was learned of one field: its covariogram, the stretch under which that is isotropic, and its trend.

    inflation: the factor on its variances that allows for all this being estimated.
    """

    covariogram: Covariogram
    anisotropy: Anisotropy = field(default_factory=Anisotropy)
    degree: int = 0
    interaction: Interaction | None = None
    slopes: Slopes | None = None
    inflation: float = 1.0


@dataclass(frozen=True, eq=False)
class Solving:
    """What all fields of a model share. `interacting` names the covariates that an interaction may cover."""

    stations: Sites
    interacting: tuple[str, ...]
    neighbors: int | None = None
    engine: Engine | None = None


class Field:
    """`values` has a column for each step, or one that serves them all. `noise` adds to the nugget."""

    def __init__(
        self, solving: Solving, trend: Trend, component: Component, values: Array, noise: Array | None
    ) -> None:
        self.component, self.trend, self._solving = component, trend, solving
        self.nugget = component.covariogram.nugget
        points, design = self._points(solving.stations), trend.design(solving.stations)
        table = CovarianceTable.for_points(component.covariogram, points, component.interaction)
        self._table_points_design = table, points, design
        self.prior_means = None if component.slopes is None else np.array(component.slopes.means)
        self._precisions = None if component.slopes is None else np.array(component.slopes.precisions)
        self.values, self.kriger = values, self.kriger_for(values, noise)

    def kriger_for(self, values: Array, noise: Array | None) -> Kriger:
        """It kriges what is left after the trend's prior mean."""
        table, points, design = self._table_points_design
        whole = None if noise is None else np.maximum(self.nugget + noise, 0)
        solving = self._solving
        left = values - self.prior_trend(design)
        return Kriger(table, points, design, left, solving.neighbors, solving.engine, whole, self._precisions)

    @property
    def flat_terms(self) -> int:
        return len(self.trend.sources) if self._precisions is None else int((self._precisions == 0).sum())

    def prior_trend(self, design: Array) -> Array | float:
        return 0.0 if self.prior_means is None else trend_of(design, self.prior_means[:, None])

    def columns(self, steps: Array) -> Array:
        return steps if self.values.shape[1] > 1 else np.zeros(1, dtype=int)

    def inputs(self, sites: Sites, steps: Array) -> tuple[Array, Array, Array | None]:
        """The kriger's points and design, and the factor on the variance where a covariate has a hole, if one has."""
        points, design = self._points(sites), self.trend.design(sites.at_steps(steps))
        holes = np.isnan(design) if design.ndim == 3 else np.zeros(0)
        if not holes.any():
            return points, design, None
        factor = np.ones((len(points), len(steps)))
        for term in np.flatnonzero(holes.any(axis=(0, 2))).tolist():
            rows = np.flatnonzero(holes[:, term].any(axis=1))
            # With the term itself kriged, its slope cancels, and the weights are those of the stations alone.
            guess = self._term_krigers[term].predict(points[rows], np.ones((len(rows), 1)), steps, False)[0]
            design[rows, term] = np.where(holes[rows, term], np.nan_to_num(guess), design[rows, term])
            factor += holes[:, term] * self._hole_costs[term][steps]
        return points, design, factor

    def leave_one_out(self, kriger: Kriger | None = None, gaps: bool = False) -> tuple[Array, Array]:
        """Each value's mean, and its variance with the nugget, from the other stations. NaN in gaps, unless `gaps`."""
        mean, variance = self._left_out if kriger is None else kriger.leave_one_out()
        own, missing = self.kriger, np.isnan(self.values) & ~np.isnan(self.values).all(axis=0)
        if gaps and missing.any():
            rows, steps = np.flatnonzero(missing.any(axis=1)), np.flatnonzero(missing.any(axis=0))
            design = own.design[rows] if own.design.ndim == 2 else own.design[rows][..., steps]
            mean, variance, cells = mean.copy(), variance.copy(), np.ix_(rows, steps)
            for table, kriged in zip((mean, variance), own.predict(own.points[rows], design, steps), strict=True):
                table[cells] = np.where(missing[cells], kriged, table[cells])
        return mean + self.prior_trend(own.design), variance + self.nugget

    @cached_property
    def coefficients(self) -> tuple[Array, Array]:
        """The means and variances of the trend's coefficients, (terms, columns); zero where they are unknown."""
        found = self.kriger.coefficients()
        if found is None:
            own = self.kriger
            rows = np.lexsort(own.points.T)[spread_indices(len(own.points), _PLACES_FOR_SLOPES)]
            data = own.points[rows], own.design[rows], own.values[rows]
            found = Kriger(own.table, *data, noise=own.noise[rows], prior=self._precisions).coefficients()
            assert found is not None
        means, variances = (np.nan_to_num(table, posinf=0) for table in found)
        return means + (0 if self.prior_means is None else self.prior_means[:, None]), variances

    @cached_property
    def rise(self) -> float:
        """The variogram, without the nugget, a tenth of the way across the stations."""
        covariogram, places = self.component.covariogram, self.kriger.table.places(self.kriger.points)
        return max(
            covariogram.variance - float(covariogram.covariance(0.1 * np.linalg.norm(np.ptp(places, axis=0)))), 0
        )

    def sample(self) -> Sample:
        kriger = self.kriger
        used = ~np.isnan(self.values).all(axis=0)
        places, design = kriger.table.places(kriger.points), kriger.design
        return Sample(self.values[:, used], design if design.ndim == 2 else design[..., used], places.shape[1], places)

    def detrended(self) -> Sample:
        """What the covariogram describes. Plain least squares can give covariates quite different slopes."""
        kriger, sample = self.kriger, self.sample()
        if sample.design.shape[1] == 1 or kriger.is_local(len(sample)) or sample.is_flat:
            return sample
        used = np.flatnonzero(~np.isnan(self.values).all(axis=0))
        values = kriger.values[:, used] - kriger.fitted_trend(kriger.points, sample.design, used)
        return replace(sample, values=values, design=np.ones((len(sample), 1)))

    def _points(self, sites: Sites) -> Array:
        """Stretched, and followed by the interaction's coordinates if there is one."""
        points, interaction = self.component.anisotropy.stretch(sites.points), self.component.interaction
        return points if interaction is None else interaction.embed(points, sites.table(self._solving.interacting))

    @cached_property
    def _left_out(self) -> tuple[Array, Array]:
        return self.kriger.leave_one_out()

    @cached_property
    def _term_krigers(self) -> dict[int, Kriger]:
        own, changing = self.kriger, self.trend.changing
        ones, gaps = np.ones((len(own.points), 1)), 0 * own.values
        return {
            term: Kriger(own.table, own.points, ones, own.design[:, term] + gaps, own.neighbors, noise=own.noise)
            for term in np.flatnonzero(changing).tolist()
        }

    @cached_property
    def _hole_costs(self) -> dict[int, Array]:
        """For each step, the share by which the squared error grows when a term has to be kriged too."""
        errors = self.kriger.values - self._left_out[0]
        weights = 1 / (self._left_out[1] + self.kriger.noise + 1e-300)
        usual, costs = np.nansum(weights * errors**2, axis=0), {}
        for term, kriger in self._term_krigers.items():
            further = self.coefficients[0][term] * (kriger.values - kriger.leave_one_out()[0])
            without = np.nansum(weights * (errors + further) ** 2, axis=0)
            costs[term] = np.clip(without / np.maximum(usual, 1e-300) - 1, 0, 100)
        return costs


def trend_of(design: Array, coefficients: Array) -> Array:
    """(n, steps), from coefficients (terms, steps) or (terms, 1)."""
    if design.ndim == 2:
        return design @ coefficients
    return np.einsum("ijt,jt->it", design, np.broadcast_to(coefficients, design.shape[1:]))
