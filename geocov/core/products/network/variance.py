"""The map's mean variance, and how it depends on where the stations are.

    V = sum over cells x and steps t of area(x) std(x, t)^2

To first order, std^2 is a weighted sum of the terms' kriging variances, which depend on no measured value. The weights
hold the calibration and the back-transform, so a rough or a wet district counts for more.
"""

from dataclasses import dataclass

import numpy as np
from pyproj import CRS
from scipy.spatial import cKDTree

from ...auto.covariates import Rasters
from ...auto.fit import Fit
from ...auto.preparing import Prepared
from ...geometry.earth import Land, is_on_earth
from ...geometry.grid import Grid
from ...geometry.regions import Mask
from ...geometry.terrain import is_terrain
from ...gp.sites import Sites
from ...gp.terms import TermPosterior
from ...support.arrays import Array
from ...support.errors import GeocovError
from ...support.feedback import checkpoint, listed, note
from ...support.parallel import single_threaded_blas

#: The cells that stand for the map: (fewest, for each station, most).
_CELLS = 1500, 5, 2500
_STEPS_FOR_WEIGHTS, _STEPS_FOR_LOSS = 120, 24
#: Losses take the cube of the number of stations in each step, and about this many operations in all.
_WORK_FOR_LOSS, MOST_FOR_LOSS = 3e10, 4000


@dataclass(frozen=True, eq=False)
class Places:
    """Points in `crs`, with their own values of any covariates."""

    x: Array
    y: Array
    crs: CRS | None
    covariates: dict[str, Array]

    def take(self, rows: Array) -> "Places":
        return Places(self.x[rows], self.y[rows], self.crs, {name: one[rows] for name, one in self.covariates.items()})

    def within(self, masks: list[Mask]) -> Array:
        """Whether each lies in them all."""
        inside = np.isfinite(self.x + self.y)
        for mask in masks:
            inside[inside] = mask.contain(self.x[inside], self.y[inside], self.crs)
        return inside


@dataclass(frozen=True, eq=False)
class Domain:
    """Cells that stand for a map, and the ground area of each, in any unit."""

    cells: Places
    areas: Array


def map_domain(data: Prepared, grid: Grid, mask: Mask | None, rasters: Rasters, steps: Array) -> Domain:
    """The grid's cells in the mask and, unless most stations are at sea, on land.

    They are pooled in squares, and the one nearest to the middle of each stands for it.
    """
    stations, masks = data.observations, [] if mask is None else [mask]
    if is_on_earth(stations.crs) and Land().contain(stations.x, stations.y, stations.crs).mean() > 0.5:
        masks.append(Land())
    x, y = (axis.ravel() for axis in grid.centres())
    kept = np.flatnonzero(Places(x, y, grid.crs, {}).within(masks))
    if lacking := _without_raster(data, rasters):
        note(f"With no raster of {listed(lacking)}, each part of the map takes that of its nearest station.")
    kept = kept[locate(data, Places(x[kept], y[kept], grid.crs, {}), rasters, steps[:1]).usable]
    if not len(kept):
        raise GeocovError(
            "No part of the map is on land, within the mask and covered by the covariates. Check --mask, --bounds "
            "and the CRS."
        )
    count = np.clip(_CELLS[1] * len(data.observations), _CELLS[0], _CELLS[2])
    positions, side = np.column_stack(np.unravel_index(kept, grid.shape)), max(np.sqrt(len(kept) / count), 1)
    while True:
        squares = np.unique((positions // side) @ [grid.shape[1], 1], return_inverse=True)[1]
        if squares.max() < 1.2 * count:
            break
        side *= 1.1
    middles = np.column_stack([np.bincount(squares, axis) / np.bincount(squares) for axis in positions.T])
    order = np.lexsort([np.linalg.norm(positions - middles[squares], axis=1), squares])
    chosen = kept[order[np.unique(squares[order], return_index=True)[1]]]
    step = 1e-4 * max(np.ptp(grid.x), np.ptp(grid.y), 1e-6)
    areas = np.bincount(squares) * data.frame.area_factor(x[chosen], y[chosen], grid.crs, step)
    return Domain(Places(x[chosen], y[chosen], grid.crs, {}), np.nan_to_num(areas))


def locate(data: Prepared, places: Places, rasters: Rasters, steps: Array) -> Sites:
    """A covariate that has neither a raster nor a column is the nearest station's."""
    columns = dict(places.covariates)
    if lacking := [name for name in _without_raster(data, rasters) if name not in columns]:
        points = np.nan_to_num(data.frame.to_metric(places.x, places.y, places.crs))
        nearest = data.stations.at_steps(steps).take(cKDTree(data.stations.points).query(points)[1])
        columns |= {name: nearest.covariates[name] for name in lacking}
    return data.locate(places.x, places.y, places.crs, columns, rasters, steps)


def _without_raster(data: Prepared, rasters: Rasters) -> list[str]:
    return [name for name in data.observations.covariates if name not in rasters and not is_terrain(name)]


@dataclass(frozen=True, eq=False)
class Part:
    """A term, given the stations that report in `step`. `weights` make its variances at the cells a share of V."""

    term: TermPosterior
    step: int
    weights: Array

    @property
    def column(self) -> int:
        return int(self.term.columns(np.array([self.step]))[0])

    def inputs(self, sites: Sites) -> tuple[Array, Array]:
        points, design, _ = self.term.inputs(sites, np.array([self.step]))
        return points, design.reshape(design.shape[:2])


class MeanVariance:
    """V over a domain, from a sample of the `steps`. `mean` is its value, in the square of the data's units."""

    def __init__(self, fit: Fit, domain: Domain, rasters: Rasters, steps: Array) -> None:
        self._posterior = posterior = fit.posterior
        varying = steps[np.isfinite(posterior.z[:, steps]).any(axis=0)]
        # An even stride could keep to one hour of the day.
        stretches = np.array_split(varying, min(max(len(varying), 1), _STEPS_FOR_WEIGHTS)) if len(varying) else []
        generator = np.random.default_rng(0)
        self.steps = np.array([generator.choice(stretch) for stretch in stretches], dtype=int)
        self.mean = 0.0
        if len(varying):
            sites = locate(fit.data, domain.cells, rasters, self.steps)
            self.sites, latent = posterior.clipped(sites), posterior.latent(sites, self.steps)
            variance = posterior.distribution(latent.mean, latent.variance, self.steps).moments()[1] ** 2
            variance = np.nan_to_num(variance) * domain.areas[:, None] / (domain.areas.sum() * len(self.steps))
            self.mean = float(variance.sum())
            self._weights = np.nan_to_num(variance * latent.factor / np.maximum(latent.variance, 1e-300))

    def parts(self, most_steps: int) -> list[Part]:
        """Each term in up to so many steps, which are drawn in proportion to their weight."""
        parts = []
        for term in self._posterior.terms:
            weights = self._weights * term.term.scale(self.steps) / self.mean
            shares = np.cumsum(weights.sum(axis=0)) / max(weights.sum(), 1e-300)
            groups = [np.arange(len(self.steps))] if term.term.is_static else term.kriger.alike(self.steps)
            if len(groups) <= most_steps:
                parts += [Part(term, int(self.steps[own[0]]), weights[:, own].sum(axis=1)) for own in groups]
            elif shares[-1] > 0:
                drawn = np.searchsorted(shares, (np.arange(most_steps) + 0.5) / most_steps)
                for position, count in zip(*np.unique(drawn, return_counts=True), strict=True):
                    parts.append(Part(term, int(self.steps[position]), weights.sum(axis=1) * count / most_steps))
        return parts

    def losses(self) -> Array:
        """The share by which V grows without each station.

        At a cell, the kriging variance grows by the square of the station's kriging weight there, times the variance
        of its own leave-one-out error.
        """
        count = len(self._posterior.stations)
        if not self.mean > 0 or count > MOST_FOR_LOSS:
            return np.full(count, np.nan)
        losses = np.zeros(count)
        for part in self.parts(int(np.clip(_WORK_FOR_LOSS / count**2 / (count + len(self.sites)), 1, _STEPS_FOR_LOSS))):
            checkpoint()
            kriger, column = part.term.kriger, part.column
            rows = kriger.rows(column)
            with single_threaded_blas():
                units = kriger.for_replicates(column, np.eye(len(rows)))
                weights = units.predict(*part.inputs(self.sites), np.arange(len(rows)), variance=False)[0]
            noise = kriger.noise[rows, min(column, kriger.noise.shape[1] - 1)]
            losses[rows] += part.weights @ weights**2 * (part.term.leave_one_out().variance[rows, column] + noise)
        return losses
