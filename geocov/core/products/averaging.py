"""Block kriging: the mean of the surface over each zone, with the uncertainty of that mean."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import eval_hermitenorm, gammaincinv, ndtri

from ..auto.covariates import Rasters
from ..auto.fit import Fit
from ..geometry.regions import Regions
from ..gp.distribution import STATISTICS
from ..gp.model import Model
from ..gp.posterior import Posterior
from ..gp.sites import Sites
from ..gp.transforms import Transform, normal_quadrature
from ..support.arrays import Array
from ..support.feedback import listed, note, progress
from ..support.parallel import single_threaded_blas

#: Quadrature points, as (fewest, per station, most): for ensembles, for the variance, which costs their square, and
#: for the mean.
FOR_DRAWS, _FOR_VARIANCE, _FOR_MEAN = (300, 2, 1000), (600, 3, 2000), (1500, 4, 100_000)
_HERMITE_TERMS = 8
_FAR_IN_SPACINGS = 5
Z_95 = float(ndtri(0.975))
#: A mean that lies within this many standard deviations of a limit, such as zero, gets its bounds from draws. Under a
#: root, the gamma distribution serves until its density has a pole at zero.
_NEAR_LIMIT, _NEAR_LIMIT_OF_GAMMA, _DRAWS = 3.0, 1.0, 1000
_SCORES = np.linspace(-4, 4, 65)


@dataclass(frozen=True, eq=False)
class Nodes:
    """A zone's usable quadrature points: in its own CRS and as `sites`, with their shares of the ground area.

    covered: the share of the zone that they stand for.
    """

    points: Array
    sites: Sites
    weights: Array
    covered: float


class Quadrature:
    """Nodes for each zone, with more of them where it holds more stations."""

    def __init__(self, fit: Fit, zones: Regions, steps: Array, rasters: Rasters | None) -> None:
        self._fit, self._zones, self._steps, self._rasters = fit, zones, steps, rasters
        self._stations = cKDTree(fit.data.stations.points)
        some = self._stations.data[:: len(self._stations.data) // 5000 + 1]
        spacing, extent = np.median(self._stations.query(some, k=[3])[0]), self._stations.maxes - self._stations.mins
        self._far = max(_FAR_IN_SPACINGS * spacing, 0.05 * np.linalg.norm(extent))
        self._inside: dict[int, int] = {}
        self._trouble: dict[str, list[str]] = {}

    def nodes(self, index: int, sizes: tuple[int, int, int]) -> Nodes:
        if index not in self._inside:
            self._examine(index)
        fewest, rate, most = sizes
        return self._nodes(index, int(np.clip(rate * self._inside[index], fewest, most)))

    def mean(self, index: int, sizes: tuple[int, int, int] = _FOR_MEAN) -> Array:
        """The map's, in each step."""
        nodes = self.nodes(index, sizes)
        if not len(nodes.sites):
            return np.full(len(self._steps), np.nan)
        return nodes.weights @ self._fit.posterior.predict(nodes.sites, self._steps).mean

    def report(self) -> None:
        for problem, names in self._trouble.items():
            note(f"{len(names):,} of the zones {problem}: {listed(names)}.")

    def _examine(self, index: int) -> None:
        nodes, stations, problems = self._nodes(index, _FOR_VARIANCE[0]), self._stations.data, []
        self._inside[index] = 0
        if len(points := nodes.sites.points):
            self._inside[index] = int(
                ((stations >= points.min(axis=0)) & (stations <= points.max(axis=0))).all(1).sum()
            )
            if nodes.covered < 0.99:
                problems.append("lack a covariate in part, so only the rest is averaged")
            if nodes.weights @ self._stations.query(points)[0] > self._far:
                problems.append("are far from any data, so their averages are guesses")
            is_local = any(term.kriger.is_local(len(stations)) for term in self._fit.posterior.terms)
            if self._inside[index] > _FOR_VARIANCE[2] and is_local:
                problems.append("hold too many places to use all in the std, which errs high")
        elif len(self._zones.rings[index]):
            problems.append("have no area that the model can predict, so no average")
        for problem in problems:
            self._trouble.setdefault(problem, []).append(self._zones.name(index))

    def _nodes(self, index: int, count: int) -> Nodes:
        data, crs = self._fit.data, self._zones.crs
        points, areas = self._zones.quadrature(index, count)
        sites = data.locate(points[:, 0], points[:, 1], crs, rasters=self._rasters, steps=self._steps)
        if not sites.usable.any():
            return Nodes(points[:0], sites.take(sites.usable), np.empty(0), 0.0)
        ground = areas * data.frame.area_factor(points[:, 0], points[:, 1], crs, 1e-2 * np.sqrt(areas.mean()))
        usable = sites.usable & np.isfinite(ground)
        weights = ground[usable] / ground[usable].sum()
        return Nodes(points[usable], sites.take(usable), weights, areas[usable].sum() / areas.sum())


def average_zones(fit: Fit, zones: Regions, steps: Array, rasters: Rasters | None = None) -> dict[str, Array]:
    """prediction, std, lower and upper, each (zones, steps), for the true areal mean: without measurement noise."""
    results = {name: np.full((len(zones.rings), len(steps)), np.nan) for name in STATISTICS}
    quadrature, posterior, transform = Quadrature(fit, zones, steps, rasters), fit.posterior, fit.model.transform
    margin = _NEAR_LIMIT_OF_GAMMA if 0 < transform.power < 1 else _NEAR_LIMIT
    for index in range(len(zones.rings)):
        progress("Averaging", index / len(zones.rings))
        if not len((nodes := quadrature.nodes(index, _FOR_VARIANCE)).sites):
            continue
        mean = quadrature.mean(index)
        with single_threaded_blas():
            std = np.sqrt(_variances(posterior, nodes.sites, nodes.weights, steps))
            bounds, reach = np.array(_interval(transform, mean, std)), mean + margin * std * np.array([[-1], [1]])
            near = np.flatnonzero((transform.clipped(reach) != reach).any(axis=0) & (std > 0))
            if len(near) and not _is_gaussian(fit.model):
                bounds[:, near] = _drawn_bounds(posterior, quadrature.nodes(index, FOR_DRAWS), steps[near], mean[near])
        # As on a map, the mean of rain that is very unlikely can exceed its 97.5 % quantile.
        found = mean, std, np.minimum(bounds[0], mean), np.maximum(bounds[1], mean)
        for table, row in zip(results.values(), found, strict=True):
            table[index] = row
    quadrature.report()
    return results


def recentred(transform: Transform, values: Array, own: Array, wanted: Array) -> Array:
    """Means over a few nodes, where the map's mean is `own`, moved to where that over many is. Zero stays zero."""
    if transform.nonnegative or not transform.is_identity:
        return transform.clipped(values * np.divide(wanted, own, out=np.ones(own.shape), where=own > 1e-200))
    return transform.clipped(values + wanted - own)


def _is_gaussian(model: Model) -> bool:
    return model.transform.is_identity and (
        model.is_plain or (model.transform.is_linear and model.calibration.errors.is_normal)
    )


def _variances(posterior: Posterior, sites: Sites, weights: Array, steps: Array) -> Array:
    """The variance of a weighted sum of back-transformed values, by their Hermite expansion (Mehler's formula).

    The values' own variance includes the nugget and their covariance does not, so noise shifts the mean but adds no
    variance.
    """
    latent, model = posterior.latent(sites, steps), posterior.model
    if _is_gaussian(model):
        expansion = {1: np.sqrt(latent.variance)}
    else:
        nodes, node_weights = normal_quadrature(32)
        values = posterior.distribution(latent.mean, latent.variance, steps).from_normal(nodes)
        # A linear transform leaves an odd function of the normal score, whose terms fall off quickly.
        orders = (1, 3) if model.transform.is_linear else range(1, _HERMITE_TERMS + 1)
        expansion = {order: values @ (node_weights * eval_hermitenorm(order, nodes)) for order in orders}
    variances = np.where(np.isnan(posterior.data.constants[steps]), np.nan, 0.0)
    for position, correlation in posterior.correlations(sites, steps, latent):
        variances[position], power = 0.0, np.ones(correlation.shape)
        for order in range(1, max(expansion) + 1):
            power *= correlation
            if order in expansion:
                term = weights * expansion[order][:, position]
                variances[position] += term @ power @ term / math.factorial(order)
    return np.maximum(variances, 0)


def _interval(transform: Transform, mean: Array, std: Array) -> list[Array]:
    """Of a normal, log-normal or gamma distribution with these moments, as skewed as the transform makes it."""
    if transform.is_identity:
        return [transform.clipped(mean + side * Z_95 * std) for side in (-1, 1)]
    relative = np.maximum(std / np.maximum(mean, 1e-100), 1e-12) ** 2
    if transform.power == 0:
        spread = np.log1p(relative)
        bounds = [mean * np.exp(side * Z_95 * np.sqrt(spread) - spread / 2) for side in (-1, 1)]
    else:
        bounds = [mean * relative * gammaincinv(1 / relative, level) for level in (0.025, 0.975)]
    return [transform.clipped(np.where(std > 0, one, mean)) for one in bounds]


def _drawn_bounds(posterior: Posterior, nodes: Nodes, steps: Array, mean: Array) -> Array:
    """The areal mean's 2.5 and 97.5 % quantiles, (2, steps). Two moments cannot tell how often a zone is dry."""
    latent, count = posterior.latent(nodes.sites, steps), len(nodes.sites)
    noise, strata = np.random.default_rng(0).standard_normal((count, _DRAWS)), ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
    bounds, starts = np.full((2, len(steps)), np.nan), np.arange(count)[:, None] * len(_SCORES)
    for position, correlation in posterior.correlations(nodes.sites, steps, latent):
        at, share = [position], np.clip(correlation.diagonal(), 1e-12, 1)[:, None]
        distribution = posterior.distribution(latent.mean[:, at], latent.variance[:, at], steps[at])
        # The back-transform is costly, so it is tabulated for each node.
        table = distribution.from_normal((np.sqrt(share) * _SCORES)[:, None], 1 - share)[:, 0]
        root = _square_root(correlation)
        # Most of the mean's variance lies along one direction, so the draws are spread evenly along that.
        direction = (nodes.weights * (table[:, -9] - table[:, 8]) / np.sqrt(share[:, 0])) @ root
        direction /= np.linalg.norm(direction) or 1.0
        scores = root @ (noise + np.outer(direction, strata - direction @ noise)) / np.sqrt(share)
        place = np.clip((scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0, len(_SCORES) - 1.001)
        below = place.astype(int)
        low, high = table.take(starts + below), table.take(starts + below + 1)
        bounds[:, position] = np.quantile(nodes.weights @ (low + (high - low) * (place - below)), [0.025, 0.975])
    own = nodes.weights @ posterior.distribution(latent.mean, latent.variance, steps).mean
    return recentred(posterior.model.transform, bounds, own, mean)


def _square_root(covariance: Array) -> Array:
    try:
        return np.linalg.cholesky(covariance + 1e-10 * np.eye(len(covariance)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))
