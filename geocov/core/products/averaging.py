"""Block kriging: the mean of the surface over each zone, with the uncertainty of that mean."""

import math

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import eval_hermitenorm, gammaincinv, ndtri

from ..auto.covariates import Rasters
from ..auto.fit import Fit
from ..geometry.regions import Regions, quadrature
from ..gp.posterior import Posterior
from ..gp.sites import Sites
from ..gp.transforms import Transform, normal_quadrature
from ..support.arrays import Array
from ..support.feedback import listed, note, progress
from ..support.parallel import single_threaded_blas

#: Quadrature points for the variance, which costs their square, and for the mean: (fewest, per station, most).
_FOR_VARIANCE, _FOR_MEAN = (600, 3, 2000), (1500, 4, 100_000)
_HERMITE_TERMS = 8
_FAR_IN_SPACINGS = 5
Z_95 = float(ndtri(0.975))


def average_zones(fit: Fit, zones: Regions, steps: Array, rasters: Rasters | None = None) -> dict[str, Array]:
    """prediction, std, lower and upper, each (zones, steps), for the true areal mean: without measurement noise."""
    mean, variance = np.full((2, len(zones.rings), len(steps)), np.nan)
    stations = cKDTree(fit.data.stations.points)
    spacing = np.median(stations.query(stations.data[:: len(stations.data) // 5000 + 1], k=[3])[0])
    far = max(_FAR_IN_SPACINGS * spacing, 0.05 * np.linalg.norm(stations.maxes - stations.mins))
    trouble: dict[str, list[str]] = {}
    for index, rings in enumerate(zones.rings):
        progress("Averaging", index / len(zones.rings))
        sites, weights, covered = _sites(fit, zones, index, _FOR_VARIANCE[0], rasters, steps)
        if not len(sites):
            if len(rings):
                trouble.setdefault("have no area that the model can predict, so no average", []).append(
                    zones.name(index)
                )
            continue
        if covered < 0.99:
            trouble.setdefault("lack a covariate in part, so only the rest is averaged", []).append(zones.name(index))
        if weights @ stations.query(sites.points)[0] > far:
            trouble.setdefault("are far from any data, so their averages are guesses", []).append(zones.name(index))
        low, high = sites.points.min(axis=0), sites.points.max(axis=0)
        inside = int(((stations.data >= low) & (stations.data <= high)).all(axis=1).sum())
        coarse, fine = (int(np.clip(rate * inside, few, most)) for few, rate, most in (_FOR_VARIANCE, _FOR_MEAN))
        if coarse > _FOR_VARIANCE[0]:
            sites, weights, _ = _sites(fit, zones, index, coarse, rasters, steps)
        if inside > _FOR_VARIANCE[2] and any(term.kriger.is_local(len(stations.data)) for term in fit.posterior.terms):
            trouble.setdefault("hold too many places to use all in the std, which errs high", []).append(
                zones.name(index)
            )
        with single_threaded_blas():
            variance[index] = _variances(fit.posterior, sites, weights, steps)
        sites, weights, _ = _sites(fit, zones, index, fine, rasters, steps)
        mean[index] = weights @ fit.posterior.predict(sites, steps).mean
    for problem, names in trouble.items():
        note(f"{len(names):,} of the zones {problem}: {listed(names)}.")
    return _with_interval(fit.model.transform, mean, np.sqrt(variance))


def _sites(
    fit: Fit, zones: Regions, index: int, count: int, rasters: Rasters | None, steps: Array
) -> tuple[Sites, Array, float]:
    """Usable quadrature sites, their shares of the ground area, and the share of the zone that they cover."""
    points, areas = quadrature(zones.rings[index], count)
    sites = fit.data.locate(points[:, 0], points[:, 1], zones.crs, rasters=rasters, steps=steps)
    if not sites.usable.any():
        return sites.take(sites.usable), np.empty(0), 0.0
    step = 1e-2 * np.sqrt(areas.mean())
    east = fit.data.frame.to_metric(points[:, 0] + step, points[:, 1], zones.crs) - sites.points
    north = fit.data.frame.to_metric(points[:, 0], points[:, 1] + step, zones.crs) - sites.points
    ground = areas * np.sqrt(np.maximum((east**2).sum(1) * (north**2).sum(1) - (east * north).sum(1) ** 2, 0))
    usable = sites.usable & np.isfinite(ground)
    return sites.take(usable), ground[usable] / ground[usable].sum(), areas[usable].sum() / areas.sum()


def _variances(posterior: Posterior, sites: Sites, weights: Array, steps: Array) -> Array:
    """The variance of a weighted sum of back-transformed values, by their Hermite expansion (Mehler's formula).

    The values' own variance includes the nugget and their covariance does not, so noise shifts the mean but adds no
    variance.
    """
    latent, model = posterior.latent(sites, steps), posterior.model
    if model.transform.is_identity and (
        model.is_plain or (model.transform.is_linear and model.calibration.errors.is_normal)
    ):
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


def _with_interval(transform: Transform, mean: Array, std: Array) -> dict[str, Array]:
    """A normal, log-normal or gamma distribution with these moments, as skewed as the transform makes it."""
    if transform.is_identity:
        lower, upper = (mean + side * Z_95 * std for side in (-1, 1))
    else:
        relative = np.maximum(std / np.maximum(mean, 1e-100), 1e-12) ** 2
        if transform.power == 0:
            spread = np.log1p(relative)
            lower, upper = (mean * np.exp(side * Z_95 * np.sqrt(spread) - spread / 2) for side in (-1, 1))
        else:
            lower, upper = (mean * relative * gammaincinv(1 / relative, level) for level in (0.025, 0.975))
        lower, upper = (
            np.where(std > 0, np.minimum(lower, mean), mean),
            np.where(std > 0, np.maximum(upper, mean), mean),
        )
    return {"prediction": mean, "std": std, "lower": transform.clipped(lower), "upper": transform.clipped(upper)}
