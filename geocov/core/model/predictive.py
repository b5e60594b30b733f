"""The one predictive distribution, from which maps, bounds, averages, ensembles and validation all come."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..support.arrays import Array
from .field import Field
from .intensity import Intensity
from .local_variance import LocalVariance
from .restraint import Ranges, Settling, levelling_doubt
from .sites import Sites
from .transform import Transform


@dataclass(frozen=True, eq=False)
class Latent:
    """A new measurement on the transformed scale. All are (sites, steps), NaN at unusable sites.

    The variance is the fields' own, `kriged`, times a factor, plus `beyond`: one error that all sites share, of how
    the trend goes on outside the stations' range.
    """

    mean: Array
    variance: Array
    kriged: Array
    beyond: Array | float = 0.0

    @property
    def factor(self) -> Array:
        return np.maximum(self.variance - self.beyond, 0) / np.maximum(self.kriged, 1e-300)


@dataclass(frozen=True, eq=False)
class Predictive:
    """A sum of fields. In each step, a field's mean is multiplied by its `loadings` and its variance by its `scales`.

    transformed: the stations' values. levels: the constant of each step that has one, else NaN.
    lean: the standard deviations by which each mean is moved.
    settles_at: the multiple of the data's variance from which means settle; None if they never do.
    exact_at: the stations' points, if each measurement itself is to be returned there.
    """

    fields: list[Field]
    loadings: list[Array]
    scales: list[Array]
    transform: Transform
    transformed: Array
    levels: Array
    ranges: Ranges
    local_variance: LocalVariance | None
    censored: bool
    lean: float
    intensity: Intensity | None
    settles_at: float | None
    exact_at: Array | None

    def at(self, sites: Sites, steps: Array) -> Latent:
        usable = sites.usable
        if usable.all():
            return self._at_usable(sites, steps)
        part = self._at_usable(sites.take(usable), steps)
        whole = np.full((4, len(sites), len(steps)), np.nan)
        for table, known in zip(whole, (part.mean, part.variance, part.kriged, part.beyond), strict=True):
            table[usable] = known
        return Latent(*whole)

    def _at_usable(self, sites: Sites, steps: Array) -> Latent:
        held = self.ranges.held(sites)
        mean, variance, kriged = self._of_field(len(self.fields) - 1, held, steps)
        if len(self.fields) == 2:
            effects = self._of_field(0, held, steps)
            mean += effects[0] * self.loadings[0][steps]
            variance += effects[1]
            kriged += effects[2]
        if self.local_variance is not None:
            variance *= self.local_variance.factor(sites.points)[:, None]
        if self.lean:
            mean += self.lean * np.sqrt(variance)
        if self.intensity is not None:
            self.intensity.apply(mean, variance)
        beyond = self._extrapolate(sites, steps, mean, variance)
        if self.exact_at is not None:
            tree = self._station_tree
            reach = 1e-7 * float(np.linalg.norm(tree.maxes - tree.mins))
            distance, station = tree.query(sites.points, distance_upper_bound=reach)
            rows = np.flatnonzero(np.isfinite(distance))
            measured = self.transformed[np.ix_(station[rows], steps)]
            mean[rows] = np.where(np.isnan(measured), mean[rows], measured)
            variance[rows] *= np.isnan(measured)
        flat = ~np.isnan(self.levels[steps])
        mean[:, flat], variance[:, flat], kriged[:, flat] = self.transform.forward(self.levels[steps][flat]), 0, 0
        return Latent(mean, variance, kriged, beyond if isinstance(beyond, float) else beyond * (variance > 0))

    def _of_field(self, index: int, sites: Sites, steps: Array) -> tuple[Array, Array, Array]:
        """Its mean, its variance as it is to be stated, and its variance from kriging alone."""
        field, scale = self.fields[index], self.scales[index][steps]
        (points, design, holes), columns = field.inputs(sites, steps), field.columns(steps)
        mean, variance = field.kriger.predict(points, design, columns)
        if field.prior_means is not None:
            mean += field.prior_trend(design)
        kriged = stated = (variance + field.nugget) * scale
        if self.settles_at is not None:
            mean, tamed = self._settling[index].apply(design, columns, mean, variance)
            stated = kriged if tamed is variance else (tamed + field.nugget) * scale
        stated = stated * (field.component.inflation * (1 if holes is None else holes))
        # Working values do not show how far a censored field ranges.
        if self.settles_at is not None and not (self.censored and index == len(self.fields) - 1):
            rows, doubt = self._settling[index].bend(sites.points, design, columns, mean)
            stated[rows] += doubt * self.loadings[index][steps] ** 2
        return mean, stated, kriged

    def _extrapolate(self, sites: Sites, steps: Array, mean: Array, variance: Array) -> Array | float:
        """Add, in place, what lies beyond the stations and their covariates' range. Returns the variance added."""
        doubts = []
        for part, loading in zip(self.fields, self.loadings, strict=True):
            rows, doubt = levelling_doubt(part, sites.points, steps)
            doubts.append((rows, doubt * loading[steps] ** 2))
        if self.ranges.limits:
            rows, shift, doubt = self.ranges.beyond(sites, steps, self.fields, self.loadings, self.scales)
            mean[rows] += shift
            doubts.append((rows, doubt))
        reached = np.unique(np.concatenate([rows for rows, _ in doubts]))
        if not len(reached):
            return 0.0
        beyond = np.zeros(mean.shape)
        for rows, doubt in doubts:
            beyond[rows] += doubt
        if not self.transform.is_identity:
            # A variance raises the back-transformed mean, so it must not grow without bound.
            beyond[reached] = self._spreads[steps] * np.log1p(beyond[reached] / self._spreads[steps])
        variance[reached] += beyond[reached]
        return beyond

    @cached_property
    def _spreads(self) -> Array:
        """The variance of each step's transformed values."""
        seen = ~np.isnan(self.transformed)
        count, values = np.maximum(seen.sum(axis=0), 1), np.nan_to_num(self.transformed)
        return ((values - values.sum(axis=0) / count) ** 2 * seen).sum(axis=0) / count + 1e-100

    @cached_property
    def _settling(self) -> list[Settling]:
        assert self.settles_at is not None
        scales = [np.ones(1)] * (len(self.fields) - 1) + self.scales[-1:]
        tame = not self.transform.is_identity
        return [Settling(*pair, self.settles_at, tame) for pair in zip(self.fields, scales, strict=True)]

    @cached_property
    def _station_tree(self) -> cKDTree:
        return cKDTree(self.exact_at)


def summarise(
    transform: Transform,
    levels: Array,
    mean: Array,
    variance: Array,
    threshold: float | None,
    quantile: float | None,
    variables: Collection[str] | None,
) -> dict[str, Array]:
    """`levels` has the constant of each column's step, or NaN."""
    wanted = {"prediction", "std", "lower", "upper"}
    wanted = wanted if variables is None else wanted & set(variables)
    result: dict[str, Array] = {}
    if wanted & {"lower", "upper"}:
        result = transform.summarise(mean, variance)
    elif "std" in wanted:
        result["prediction"], result["std"] = transform.moments(mean, variance)
    elif wanted:
        result["prediction"] = transform.mean(mean, variance)
    if threshold is not None:
        result["exceedance"] = transform.exceedance(mean, variance, threshold)
    if quantile is not None:
        result["quantile"] = transform.quantile(mean, variance, quantile)
    result = {name: table for name, table in result.items() if variables is None or name in variables}
    flat = np.flatnonzero(~np.isnan(levels))
    if len(flat):
        # Constant steps are returned as they were measured, free of the transform's rounding.
        constant, unusable = levels[flat], np.isnan(mean[:, flat])
        exact: dict[str, Any] = {"std": 0.0, "exceedance": constant > (threshold or 0)}
        for name, table in result.items():
            result[name] = table = table.copy() if table is mean else table
            table[:, flat] = np.where(unusable, np.nan, exact.get(name, constant))
    return result
