"""The name rules and corrections with which a model of format 2 predicts. Frozen: no new fit uses any of it.

tests/data/released-2 holds the maps that these must keep giving.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..auto.preparing import Prepared
from ..data.observations import Observations
from ..estimators.empirical.sample import Sample
from ..gp.distribution import Distribution
from ..gp.means import Polynomial
from ..gp.model import Model
from ..gp.posterior import Latent, Posterior, Shared, TrainingData
from ..gp.sites import Sites
from ..gp.terms import Kriged, Solver, TermPosterior
from ..support.arrays import Array, spread_indices

_AMOUNT = re.compile(
    r"precip|rain|snow|niederschlag|neerslag|pluie|pioggia|lluvia|chuva|降水|강수|осадк"
    r"|(?<![a-z])(pr|prcp|prec|ppt|pcp|rr|tp)(?![a-z])"
)
_TEMPERATURE = re.compile(
    r"temp|celsius|fahrenheit|kelvin|°\s?[cf]\b|\bdeg(rees?)?[ _]?[cfk]\b|気温|気温|기온|темпер|^t(?!\S)"
    r"|(?<![a-z])(t_?(max|min|mean|avg|air|2m)|tas(max|min)?|t[xng]|lst|sst)(?![a-z])"
)
_DIFFERENCE = re.compile(r"anom|resid|change|diff|trend|bias")
_HEIGHT = re.compile(r"elev|altit|height|h(ö|oe)he|orog|topo|terrain|srtm|(?<![a-z])(alt|dem|dtm|hgt|z)(?![a-z])")
_RAIN_PRODUCT = re.compile(r"radar|satell|qpe|chirps|imerg|climatolog")
#: The standard deviation of an effect that is held back, as a share of it.
_LOST_ERROR = 0.75


def quantity_of(data: Observations) -> str:
    described = (data.attributes.get(key, "") for key in ("units", "long_name", "standard_name"))
    return _quantity(" ".join(map(str, [data.name, *described])).lower())


def _quantity(text: str) -> str:
    if _DIFFERENCE.search(text):
        return "other"
    return "precipitation" if _AMOUNT.search(text) else "temperature" if _TEMPERATURE.search(text) else "other"


def estimates_of(data: Prepared) -> tuple[str, ...]:
    """The covariates that were taken for estimates of the variable, as radar is of rain."""

    def estimates(name: str, table: Array) -> bool:
        values, column = np.broadcast_arrays(data.observations.values, table.reshape(len(table), -1))
        both = np.isfinite(values + column)
        values, column = values[both], column[both]
        if _HEIGHT.search(name) or not both.any() or column.min() < 0 or not values.mean() > 0:
            return False
        if _quantity(name) == "precipitation" or _RAIN_PRODUCT.search(name):
            return True
        ratio = column.mean() / values.mean()
        if table.ndim == 2:
            return bool(0.25 < ratio < 4)
        return bool(0.5 < ratio < 2 and column.std() * values.std() > 0 and np.corrcoef(values, column)[0, 1] > 0.8)

    return tuple(name for name in data.continuous if estimates(name.lower(), data.observations.covariates[name]))


@dataclass(frozen=True)
class Intensity:
    """A factor on the latent variance: exp(wet (1 - exp(-3 x)) + growth x), with x = log(1 + (mean / unit)^2).

    It is one where the mean is not positive, and constant above the mean `top`.
    """

    unit: float
    top: float
    wet: float
    growth: float

    def apply(self, means: Array, variances: Array) -> None:
        """In place. The mean falls so that the expected amount stays what it was."""
        raining = means > 0
        mean, variance = means[raining], variances[raining]
        size = 1 + (np.minimum(mean, self.top) / self.unit) ** 2
        added = variance * np.expm1(self.wet * (1 - 1 / (size * size * size)) + self.growth * np.log(size))
        slope = 2 * np.sqrt(np.maximum(mean**2 - added / 2, 0) + 2 / np.pi * variance)
        means[raining], variances[raining] = mean - added / slope, variance + added


@dataclass(frozen=True, eq=False)
class LevelledPolynomial(Polynomial):
    """It holds out to 1.2 times the stations' outline, and levels off within a further 0.25.

    outline: columns u such that the stations just fit inside the polygon of points p with every p @ u at most one.
    """

    outline: Array

    def outwardness(self, points: Array) -> Array:
        return (self.coordinates(points) @ self.outline).max(axis=1, initial=0)

    def columns(self, sites: Sites) -> Iterable[Array]:
        out = np.maximum(self.outwardness(sites.points), 1.2)[:, None]
        return self.monomials(self.coordinates(sites.points) * ((1.2 + 0.25 * np.tanh((out - 1.2) / 0.25)) / out))


@dataclass(frozen=True, eq=False)
class Format2Model(Model):
    """extent: the stations' outline; None on the globe. restrained: the covariates that are held to their range.
    heights: those of them that are the height of a temperature. lean: the standard deviations that move each mean.
    """

    extent: LevelledPolynomial | None = None
    restrained: tuple[str, ...] = ()
    heights: tuple[str, ...] = ()
    lean: float = 0.0
    intensity: Intensity | None = None

    @property
    def is_plain(self) -> bool:
        return False

    def condition(self, data: TrainingData, solver: Solver | None = None, exact: bool = False) -> Posterior:
        return _Format2Posterior(self, data, solver or Solver(), exact)


def with_corrections(
    model: Model, data: Prepared, restrained: tuple[str, ...], lean: float, intensity: dict[str, Any] | None
) -> Model:
    extent, terms = None, model.terms
    if data.frame.kind != "globe":
        plain = Polynomial.of(1, data.stations.points[:, :2])
        along, angles = plain.coordinates(data.stations.points), np.arange(24) * np.pi / 12
        directions = np.array([np.cos(angles), np.sin(angles)]) if along.shape[1] == 2 else np.array([[1.0, -1.0]])
        outline = directions / np.array([(along @ direction).max() for direction in directions.T])
        extent = LevelledPolynomial(1, plain.centre, plain.axes, outline)
        terms = tuple(
            replace(term, mean=replace(term.mean, bases=(*term.mean.bases[:-1], replace(extent, degree=degree))))
            if (degree := term.mean.degree)
            else term
            for term in terms
        )
    heights = tuple(
        name for name in restrained if data.variable.quantity == "temperature" and _HEIGHT.search(name.lower())
    )
    shared = terms, model.likelihood, model.covariate_transforms, model.calibration, None, True
    return Format2Model(
        *shared, extent, restrained, heights, lean, None if intensity is None else Intensity(**intensity)
    )


class _Format2Posterior(Posterior):
    model: Format2Model

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        covariates = self.stations.covariates
        return {name: (covariates[name].min(), covariates[name].max()) for name in self.model.restrained}

    def leave_one_out(self, gaps: bool = False) -> Distribution:
        (mean, variance), steps, terms = self.kriged_left_out(gaps), self.all_steps, self.model.terms
        spreads = [(one.leave_one_out().variance + one.term.nugget) * one.term.scale(steps) for one in self.terms]
        shares = [np.nansum(spread) / max(np.isfinite(spread).sum(), 1) for spread in spreads]
        inflation = np.average([term.inflation for term in terms], weights=shares) if sum(shares) else 1.0
        variance = variance * inflation * self.model.calibration.left_out_factor(self.squared_errors)
        self._adjust(mean, variance)
        return self.distribution(mean, variance, steps)

    def _uncertain(self, sites: Sites, steps: Array) -> Latent:
        inside, calibration, shared = self.clipped(sites), self.model.calibration, list[Shared]()
        by_step = 1.0 if calibration.steps is None else calibration.steps.factors[steps]
        mean, variance, kriged = np.zeros((3, len(sites), len(steps)))
        for posterior, limit in zip(self.terms, self._variance_limits, strict=True):
            term, own, columns = posterior.term, posterior.predict(inside, steps), posterior.columns(steps)
            kriged += (own.variance + term.nugget) * term.scale(steps)
            self._settle(posterior, own, columns, limit)
            variance += (own.variance + term.nugget) * term.scale(steps) * by_step * term.inflation * own.imputed
            if (extent := self.model.extent) is not None:
                outwardness = extent.outwardness(sites.points)
                if term.is_static or not self.is_censored:
                    rows, further = self._bend(posterior, own, columns, outwardness)
                    variance[rows] += further * term.loading(steps) ** 2
                if term.mean.degree:
                    rows, levelled = np.flatnonzero(outwardness > 1.2), replace(extent, degree=term.mean.degree)
                    lost = levelled.monomials(levelled.coordinates(sites.points[rows])) - np.array(
                        levelled.columns(sites.take(rows))
                    )
                    effect = lost.T @ posterior.coefficients[0][-len(lost) :, columns]
                    shared.append((rows, (_LOST_ERROR * effect * term.loading(steps)) ** 2))
            mean += own.mean * term.loading(steps)
        if calibration.local is not None:
            variance *= calibration.local.at(sites.points)[:, None]
        self._adjust(mean, variance)
        shared += [self._beyond(name, sites, steps, mean) for name, (low, high) in self.ranges.items() if high > low]
        return self.with_shared(Latent(mean, variance, kriged), shared, steps)

    def _adjust(self, mean: Array, variance: Array) -> None:
        if self.model.lean:
            mean += self.model.lean * np.sqrt(variance)
        if self.model.intensity is not None:
            self.model.intensity.apply(mean, variance)

    @cached_property
    def _variance_limits(self) -> list[float]:
        limits, by_step = [], self.model.calibration.steps
        for posterior in self.terms:
            term, used = posterior.term, ~np.isnan(posterior.values).all(axis=0)
            scales = term.scale(self.all_steps) * (1.0 if by_step is None else by_step.factors)
            rows, columns = (
                spread_indices(len(posterior.values), 20_000),
                np.array([True, *map(bool, term.mean.labels[1:])]),
            )
            values = posterior.values[rows][:, used] / (1.0 if term.is_static else np.sqrt(scales[used]))
            design = posterior.design[rows][:, columns]
            sample = Sample(values, design if design.ndim == 2 else design[..., used], 2)
            limits.append(np.inf if sample.is_flat else (4.0 if self.is_censored else 1.5) * sample.spread**2)
        return limits

    @cached_property
    def _residuals(self) -> dict[TermPosterior, tuple[Array, Array, Array]]:
        """The mean, least and greatest of each term's data less the covariates' effect."""
        found = {}
        for term in self.terms:
            left = term.values - term.covariate_effect(term.design, np.arange(term.values.shape[1]))
            level = np.nansum(left, axis=0) / np.maximum((~np.isnan(left)).sum(axis=0), 1)
            found[term] = level, np.fmin.reduce(left, axis=0), np.fmax.reduce(left, axis=0)
        return found

    def _settle(self, term: TermPosterior, own: Kriged, columns: Array, limit: float) -> None:
        """Where the kriging variance passes the limit, the mean is shrunk to the data's, in place."""
        rows = np.flatnonzero(np.fmax.reduce(own.variance, axis=1, initial=0) > limit)
        if len(rows):
            excess = np.maximum(own.variance[rows] / limit, 1)
            level = self._residuals[term][0][columns] + term.covariate_effect(own.design[rows], columns)
            own.mean[rows] = level + (own.mean[rows] - level) / excess
            if not self.model.transform.is_identity:
                own.variance[rows] *= (1 + np.log(excess)) / excess

    def _bend(self, term: TermPosterior, own: Kriged, columns: Array, outwardness: Array) -> Shared:
        """Outside the stations' outline, a mean that has left their range is softly clipped, in place."""
        outside = np.clip((outwardness - 1) / 0.2, 0, 1)
        rows, (low, high) = np.flatnonzero(outside), (ends[columns] for ends in self._residuals[term][1:])
        mean, room = own.mean[rows] - term.covariate_effect(own.design[rows], columns), 0.15 * (high - low)
        excess, room = mean - np.clip(mean, low - room, high + room), np.maximum(room, 1e-100)
        removed = np.nan_to_num(excess - room * np.tanh(excess / room)) * outside[rows, None]
        own.mean[rows] -= removed
        variance = (_LOST_ERROR * removed) ** 2
        return rows, variance if self.model.transform.is_identity else np.nan_to_num(
            room**2 * np.log1p(variance / room**2)
        )

    def _beyond(self, name: str, sites: Sites, steps: Array, mean: Array) -> Shared:
        """Adds, in place, the damped effect of a covariate beyond its range. Distances are in ranges."""
        (low, high), (slope, variance) = self.ranges[name], self.slope(name, steps)
        excess = (sites.covariates[name] - np.clip(sites.covariates[name], low, high)) / (high - low)
        rows = np.flatnonzero(excess)
        excess, distance = excess[rows, None], np.abs(excess[rows, None])
        reach = 0.05 + 0.25 * np.abs(slope) / np.maximum(np.sqrt(variance), 1e-9 * np.abs(slope) + 1e-100)
        onward = np.zeros(excess.shape)
        if name in self.model.heights:
            onward = np.where(excess > 0, -0.0036 * (high - low), 0)
            reach = np.where(slope < onward, 1e6, 0.1)
        kept = -reach * np.expm1(-distance / reach)
        carried = slope * kept + onward * (distance - kept)
        mean[rows] += np.sign(excess) * carried
        total = (0.2 * carried) ** 2 + (_LOST_ERROR * (slope - onward) * (distance - kept)) ** 2
        total += (_LOST_ERROR * onward * distance) ** 2 + variance * kept * (kept + 1)
        return rows, total + self.scatter(steps) * (0.3 * distance) ** 2
