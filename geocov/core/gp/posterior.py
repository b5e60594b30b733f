"""A model given its data. Maps, points, zone means, ensembles and leave-one-out all come from here."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import cKDTree

from ..support.arrays import Array, ByColumn, columns_of
from ..support.feedback import checkpoint
from ..support.narrowing import required
from .distribution import Distribution
from .likelihoods import standardised_errors
from .restraint import Slope
from .sites import Sites
from .terms import Kriged, Solver, TermData, TermPosterior

if TYPE_CHECKING:
    from .model import Model

#: A station that extends a covariate's range by less than this share is left out in closed form, like any other.
_NEGLIGIBLE_EXCESS = 0.01


@dataclass(frozen=True, eq=False)
class TrainingData:
    """values: (n, steps) at the `stations`, in the data's units, NaN where missing.
    constants: (steps,), the value of each step in which all stations read the same, and NaN for the others.
    effects: the static term's data, if there is one.
    noise: (n, 1) or (n, steps), added to the last term's nugget.
    pseudo_values: (n, steps), the last term's data where values are censored. `noise` is then theirs.
    censoring: (n, steps), -1 or 1 where a value is a limit that the truth lies below or above.
    """

    stations: Sites
    values: Array
    constants: Array
    effects: TermData | None = None
    noise: Array | None = None
    pseudo_values: Array | None = None
    censoring: Array | None = None

    def take(self, rows: Array) -> "TrainingData":
        tables = (None if one is None else one[rows] for one in (self.noise, self.pseudo_values, self.censoring))
        effects = None if self.effects is None else self.effects.take(rows)
        return TrainingData(self.stations.take(rows), self.values[rows], self.constants, effects, *tables)

    def at_steps(self, steps: Array) -> "TrainingData":
        tables = (columns_of(one, steps) for one in (self.noise, self.pseudo_values, self.censoring))
        stations = self.stations.as_record_of(steps)
        return TrainingData(stations, self.values[:, steps], self.constants[steps], self.effects, *tables)


@dataclass(frozen=True, eq=False)
class Latent:
    """A new measurement on the transformed scale. All are (sites, steps), NaN at unusable sites.

    variance = factor * kriged + shared, where `kriged` is the terms' own kriging variance, and `shared` that of one
    error which all sites have in common: of how the trend goes on beyond the stations.
    """

    mean: Array
    variance: Array
    kriged: Array
    shared: Array | float = 0.0

    @property
    def factor(self) -> Array:
        return np.maximum(self.variance - self.shared, 0) / np.maximum(self.kriged, 1e-300)


#: Some rows, and a variance for them that all sites share.
Shared = tuple[Array, Array]


class Posterior:
    def __init__(self, model: "Model", data: TrainingData, solver: Solver, exact: bool) -> None:
        self.model, self.data, self.solver, self.exact = model, data, solver, exact
        self.all_steps = np.arange(data.values.shape[1])
        self._value_ranges = [ByColumn((2, len(self.all_steps))) for _ in model.terms]
        self._spreads = ByColumn(self.all_steps.shape)

    def take(self, rows: Array) -> "Posterior":
        """The same parameters, given only these stations."""
        model = replace(self.model, calibration=self.model.calibration.take(rows))
        return model.condition(self.data.take(rows), self.solver)

    def at_steps(self, steps: Array) -> "Posterior":
        """The same parameters, as if the record had just these steps, which are in order."""
        if len(steps) == len(self.all_steps):
            return self
        terms, calibration = tuple(term.at_steps(steps) for term in self.model.terms), self.model.calibration
        model = replace(self.model, terms=terms, calibration=calibration.at_steps(steps))
        return model.condition(self.data.at_steps(steps), self.solver, self.exact)

    @cached_property
    def z(self) -> Array:
        """The transformed values. NaN in constant steps, which say nothing about the covariance."""
        return np.where(np.isnan(self.data.constants), self.model.transform.forward(self.data.values), np.nan)

    @property
    def observed(self) -> tuple[Array, Array]:
        """The values as the likelihood sees them: z, and the censoring indicator."""
        return self.model.likelihood.latent(self.data.values, self.data.censoring)

    @cached_property
    def stations(self) -> Sites:
        """With their covariates as the terms see them."""
        return self.model.transformed(self.data.stations)

    @cached_property
    def terms(self) -> list[TermPosterior]:
        data, terms = self.data, self.model.terms
        values = self.z if data.pseudo_values is None else data.pseudo_values
        if data.effects is not None and data.pseudo_values is None:
            values = values - data.effects.values * terms[0].loading(self.all_steps)
        tables = [one for one in (data.effects, TermData(values, data.noise)) if one is not None]
        return [TermPosterior(term, self.stations, one, self.solver) for term, one in zip(terms, tables, strict=True)]

    @property
    def is_censored(self) -> bool:
        return self.data.pseudo_values is not None

    def distribution(self, mean: Array, variance: Array, steps: Array) -> Distribution:
        model = self.model
        return Distribution(mean, variance, model.transform, model.calibration.errors, self.data.constants[steps])

    def predict(self, sites: Sites, steps: Array) -> Distribution:
        latent = self.latent(sites, steps)
        return self.distribution(latent.mean, latent.variance, steps)

    def latent(self, sites: Sites, steps: Array) -> Latent:
        usable = sites.usable
        if not usable.all():
            part, whole = self.latent(sites.take(usable), steps), np.full((4, len(sites), len(steps)), np.nan)
            for table, known in zip(whole, (part.mean, part.variance, part.kriged, part.shared), strict=True):
                table[usable] = known
            return Latent(*whole)
        latent = self._uncertain(sites, steps)
        mean, variance = latent.mean, latent.variance
        if self.exact:
            tree = self._station_tree
            reach = 1e-7 * float(np.linalg.norm(tree.maxes - tree.mins))
            distance, station = tree.query(sites.points, distance_upper_bound=reach)
            rows = np.flatnonzero(np.isfinite(distance))
            measured = self.z[np.ix_(station[rows], steps)]
            if self.data.censoring is not None:
                measured[self.data.censoring[np.ix_(station[rows], steps)] != 0] = np.nan
            mean[rows] = np.where(np.isnan(measured), mean[rows], measured)
            variance[rows] *= np.isnan(measured)
        constants = self.data.constants[steps]
        flat = ~np.isnan(constants)
        mean[:, flat], variance[:, flat], latent.kriged[:, flat] = self.model.transform.forward(constants[flat]), 0, 0
        return latent if isinstance(latent.shared, float) else replace(latent, shared=latent.shared * (variance > 0))

    def leave_one_out(self, gaps: bool = False) -> Distribution:
        """What `predict` gives at each station once it is taken out, but with its own known noise.

        NaN in constant steps, and where a station has no value unless `gaps` asks for those.
        """
        kriged = [term.leave_one_out(gaps) for term in self.terms]
        factor = self.model.calibration.left_out_factor(self.squared_errors)
        latent = self._combined(kriged, self.all_steps, factor, None)
        mean, variance = latent.mean, latent.variance
        for row in self._stations_beyond_the_others():
            others = self.take(np.delete(np.arange(len(mean)), row))
            alone = others.latent(self.data.stations.take(np.array([row])), self.all_steps)
            mean[row], variance[row] = (one[0] + 0 * mean[row] for one in (alone.mean, alone.variance))
        return self.distribution(mean, variance + factor * self._known_noise, self.all_steps)

    def held_out(self, gaps: bool = False) -> Distribution:
        """`leave_one_out` as a map would have it: a predicted covariate was not measured at the station either."""
        found, stations, steps = self.leave_one_out(gaps), self.data.stations, self.all_steps
        if not stations.unseen:
            return found
        unseen = stations.as_unseen(stations.unseen)
        changes = {name: unseen.covariates[name] - stations.covariates[name] for name in stations.unseen}
        shift = sum(self._response(name, stations, change, steps) for name, change in changes.items())
        return replace(
            found, location=found.location + shift, variance=found.variance + self._covariate_variance(unseen, steps)
        )

    @cached_property
    def squared_errors(self) -> Array:
        """The squared standardised leave-one-out errors of the terms alone, before any calibration or restraint."""
        mean, variance = self.kriged_left_out()
        return standardised_errors(*self.observed, mean, variance)[1]

    def kriged_left_out(self, gaps: bool = False) -> tuple[Array, Array]:
        mean, variance = np.zeros((2, *self.data.values.shape))
        for posterior in self.terms:
            term, kriged = posterior.term, posterior.leave_one_out(gaps)
            mean += kriged.mean * term.loading(self.all_steps)
            variance += (kriged.variance + term.nugget) * term.scale(self.all_steps)
        return mean, variance + self._known_noise

    def correlations(self, sites: Sites, steps: Array, latent: Latent) -> Iterator[tuple[int, Array]]:
        """For each position in `steps` with data, the covariances of the surface's errors over those of measurements.

        The diagonal is under one, since the surface lacks the nugget.
        """
        std, inside = np.sqrt(np.maximum(latent.variance, 1e-300)), self.clipped(sites)
        root, shared = np.sqrt(latent.factor) / std, np.sqrt(latent.shared) / std
        *static, own = self.terms
        effects = [term.kriger.error_covariance(*term.inputs(inside, steps)[:2], 0) for term in static]
        (points, design, _), scales = own.inputs(inside, steps), [term.scale(steps) for term in self.model.terms]
        for positions in own.kriger.alike(steps):
            checkpoint()
            covariance = None
            for at in positions:
                if covariance is None or design.ndim == 3:
                    columns = design if design.ndim == 2 else design[..., at]
                    covariance = own.kriger.error_covariance(points, columns, steps[at])
                whole = sum(matrix * scale[at] for matrix, scale in zip([*effects, covariance], scales, strict=True))
                yield at, whole * np.outer(root[:, at], root[:, at]) + np.outer(shared[:, at], shared[:, at])

    def clipped(self, sites: Sites) -> Sites:
        """As the terms see them: with their covariates transformed, and held to the stations' range."""
        sites = self.model.transformed(sites)
        return sites.with_covariates(
            {name: np.clip(sites.covariates[name], *ends) for name, ends in self.ranges.items()}
        )

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        names = () if self.model.restraint is None else self.model.restraint.covariates
        return {name: (self.stations.covariates[name].min(), self.stations.covariates[name].max()) for name in names}

    def slope(self, covariate: str, steps: Array) -> Slope:
        """Over all terms, for one range of the covariate."""
        mean, variance = np.zeros((2, len(steps)))
        for posterior in self.terms:
            if (found := posterior.term.mean.linear(covariate)) is not None:
                size = np.ptp(self.ranges[covariate]) / found[1].size
                means, variances = (table[found[0]] for table in posterior.coefficients_at(posterior.columns(steps)))
                mean += means * posterior.term.loading(steps) * size
                variance += variances * posterior.term.scale(steps) * size**2
        return Slope(mean, variance * self._step_factors(steps))

    def scatter(self, steps: Array) -> Array:
        """The variogram a tenth of the way across the stations."""
        total = np.zeros(len(steps))
        for posterior in self.terms:
            term, width = posterior.term, np.linalg.norm(np.ptp(posterior.places, axis=0))
            total += max(term.covariance.covariogram.variogram(0.1 * width), term.nugget) * term.scale(steps)
        return total * self._step_factors(steps)

    def with_shared(self, latent: Latent, shared: list[Shared], steps: Array) -> Latent:
        """With these variances added, in place."""
        rows = np.unique(np.concatenate([np.zeros(0, dtype=int), *(rows for rows, _ in shared)]))
        if not len(rows):
            return latent
        total = np.zeros(latent.mean.shape)
        for own, variance in shared:
            total[own] += variance
        if not self.model.transform.is_identity:
            # A variance raises the back-transformed mean, so beyond the data's own it grows only by its logarithm.
            spreads = self._spreads.at(steps, self._variance_of_values)
            total[rows] = spreads * np.log1p(total[rows] / spreads)
        latent.variance[rows] += total[rows]
        return replace(latent, shared=total)

    def _uncertain(self, sites: Sites, steps: Array) -> Latent:
        """At usable sites, before what is known exactly takes its place."""
        inside = self.clipped(sites)
        kriged = [term.predict(inside, steps) for term in self.terms]
        latent = self._combined(kriged, steps, self.model.calibration.factor(sites.points, steps), sites)
        if sites.stds:
            latent.variance[:] += self._covariate_variance(sites.at_steps(steps), steps)
        return latent

    def _covariate_variance(self, sites: Sites, steps: Array) -> Array:
        """(slope x std)^2 of each predicted covariate, less its mean at the stations, which the terms have absorbed."""
        total, stations = np.zeros((len(sites), len(steps))), self.data.stations.at_steps(steps)
        measured = np.isfinite(self.data.values[:, steps])
        for name, std in sites.stds.items():
            at_stations = self._response(name, stations, stations.stds.get(name, 0.0), steps) ** 2
            usual = (at_stations * measured).sum(axis=0) / np.maximum(measured.sum(axis=0), 1)
            total += np.maximum(self._response(name, sites, std, steps) ** 2 - usual, 0)
        return total

    def _response(self, covariate: str, sites: Sites, change: Array | float, steps: Array) -> Array:
        """(sites, steps): how far the mean moves with this change of a covariate."""
        own = self.model.covariate_transforms.get(covariate, np.asarray)
        column, slope = sites.covariates[covariate], np.zeros(len(steps))
        for posterior in self.terms:
            if (found := posterior.term.mean.linear(covariate)) is not None:
                coefficients = posterior.coefficients_at(posterior.columns(steps))[0][found[0]]
                slope += coefficients * posterior.term.loading(steps) / found[1].size
        return np.nan_to_num(own(column + change) - own(column)).reshape(len(sites), -1) * slope

    def _combined(self, kriged: list[Kriged], steps: Array, factor: Array | float, sites: Sites | None) -> Latent:
        """The sum of the terms, calibrated and restrained. Without `sites`, it is at the stations, each left out."""
        restraint, shared, parts = self.model.restraint, list[Shared](), []
        for index, (posterior, own) in enumerate(zip(self.terms, kriged, strict=True)):
            term, columns = posterior.term, posterior.columns(steps)
            if restraint is not None:
                if sites is None:
                    ends = _value_range(posterior, columns, left_out=True)
                else:
                    ends = self._value_ranges[index].at(columns, partial(_value_range, posterior))
                own_part = own.mean - posterior.covariate_effect(own.design, columns) if term.mean.bases else own.mean
                # Pseudo-observations do not show how far below its threshold a censored field goes.
                is_floored = not term.is_static and self.is_censored and np.isfinite(self.model.transform.thresholds[0])
                rows, shift, variance = restraint.soft_clip(own_part, ends[0], ends[1], not is_floored)
                own.mean[rows] += shift
                shared.append((rows, variance * term.loading(steps) ** 2))
            variance = (own.variance + term.nugget) * term.scale(steps)
            mean = own.mean * term.loading(steps) if term.is_static else own.mean
            parts.append((mean, variance * (term.inflation * own.imputed * factor), variance))
        latent = Latent(*(sum(others, first) for first, *others in zip(*parts, strict=True)))
        if restraint is not None and sites is not None:
            shared += self._extrapolated(self.model.transformed(sites), steps, latent.mean)
        return self.with_shared(latent, shared, steps)

    def _extrapolated(self, sites: Sites, steps: Array, mean: Array) -> Iterator[Shared]:
        """Adds, in place, the effect of each covariate beyond the stations' range."""
        for name, (low, high) in self.ranges.items():
            excess = sites.covariates[name] - np.clip(sites.covariates[name], low, high)
            if high > low and len(rows := np.flatnonzero(excess)):
                beyond = excess[rows, None] / (high - low), self.slope(name, steps), self.usual_slopes[name]
                effect, variance = required(self.model.restraint).damped_trend(*beyond, self.scatter(steps))
                mean[rows] += effect
                yield rows, variance

    @cached_property
    def usual_slopes(self) -> dict[str, float]:
        if self.model.restraint is not None and self.model.restraint.usual_slopes is not None:
            return self.model.restraint.usual_slopes
        steps = np.flatnonzero(np.isfinite(self.z).any(axis=0))
        return {name: float(self.slope(name, steps).mean.sum()) / max(len(steps), 1) for name in self.ranges}

    def _stations_beyond_the_others(self) -> list[int]:
        """Those without which a covariate's range would be smaller."""
        rows = set()
        for name in self.ranges:
            column = self.stations.covariates[name]
            for values in (column, -column):
                row, (second, last) = int(values.argmax()), np.partition(values, -2)[-2:]
                if last - second > _NEGLIGIBLE_EXCESS * np.ptp(values):
                    rows.add(row)
        return sorted(rows)

    def _step_factors(self, steps: Array) -> Array | float:
        return 1.0 if self.model.calibration.steps is None else self.model.calibration.steps.factors[steps]

    @property
    def _known_noise(self) -> Array | float:
        return 0.0 if self.is_censored or self.data.noise is None else self.data.noise

    def _variance_of_values(self, steps: Array) -> Array:
        """That of each step's transformed values."""
        z = self.z[:, steps]
        seen = ~np.isnan(z)
        count, values = np.maximum(seen.sum(axis=0), 1), np.nan_to_num(z)
        return ((values - values.sum(axis=0) / count) ** 2 * seen).sum(axis=0) / count + 1e-100

    @cached_property
    def _station_tree(self) -> cKDTree:
        return cKDTree(self.stations.points)


def _value_range(term: TermPosterior, columns: Array, left_out: bool = False) -> Array:
    """The least and greatest of a term's data less the covariates' effect: in each column, or for each value."""
    design = term.design if term.design.ndim == 2 else term.design[..., columns]
    values, ends = term.values[:, columns] - term.covariate_effect(design, columns), []
    for sign in (1, -1):
        least = np.fmin.reduce(sign * values, axis=0)
        if left_out:
            least = np.where(sign * values == least, np.partition(sign * values, 1, axis=0)[1], least)
        ends.append(sign * least)
    return np.array(ends)
