"""The cells of one window of a map.

Whatever may be approximated is decided here from the whole map, so that no cell depends on how the map is cut up.
"""

from collections import Counter
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.grid import Window
from ..gp.sites import Sites
from ..support.arrays import Array, Kept, slices, spread_indices
from ..support.errors import GeocovError
from ..support.feedback import counted, note
from .extrapolation import Extrapolation, Reach
from .lattice import refined
from .simulation import PARTS, Simulator

if TYPE_CHECKING:
    from .mapping import MapJob

#: The back-transform makes many passes over its arrays, so they have to stay in the processor's cache.
_CACHED_VALUES, _KEPT_CELLS = 16_384, 500_000
#: Boxes pay from this many cells for each station, and this many over all steps.
_CELLS_FOR_BOXES = 10, 60
#: They are used once exact variances take this many operations.
_WORK_FOR_BOXES = 2e10
#: The lattice is used from this many cells, and cells for each station.
_CELLS_FOR_LATTICE = 500_000, 2000
#: What the lattice's coarser prediction may miss by: in standard deviations, and for positions in patch sides.
_LATTICE_ERROR, _POSITION_ERROR = 0.004, 1e-6
_CORNERS_AND_MIDDLE = np.array([[[0, 0]], [[0, 2]], [[1, 1]]])


class CellMapper:
    def __init__(self, job: "MapJob") -> None:
        self._job, self._fit, self._grid = job, job.fit, job.grid
        self._reach = None if job.max_distance is None else Reach.of(job.fit, job.max_distance)
        self._simulator = None if job.ensemble is None else Simulator(job.fit, job.ensemble)
        self._located = Kept[Sites](_KEPT_CELLS)
        self._extrapolation = Extrapolation(job.fit)
        cells, stations = np.prod(job.grid.shape, dtype=float), len(job.data.stations)
        approximate = job.fit.engine is None and job.seen is None
        pays = cells / stations >= max(_CELLS_FOR_BOXES[0], _CELLS_FOR_BOXES[1] / len(job.steps))
        large = pays and cells * stations**2 * len(job.steps) >= _WORK_FOR_BOXES
        self._cell_area = self._typical_area() if approximate and large else None
        fine = cells >= max(_CELLS_FOR_LATTICE[0], _CELLS_FOR_LATTICE[1] * stations)
        # The built-in covariates are splines, whereas a raster may change with every cell.
        smooth = job.grid.geotransform is not None and not job.fit.data.own_covariates and job.ensemble is None
        self._on_lattice = approximate and fine and smooth

    def compute(self, steps: Array, window: Window, tally: bool = False) -> tuple[dict[str, Array], Counter]:
        """Each variable as (bands, rows, columns), and counts to add up for `report`. `tally` each window once."""
        job = self._job
        x, y = self._grid.centres(window)
        wanted = np.ones(x.shape, dtype=bool)
        if job.mask is not None:
            wanted = job.mask.contain(x.ravel(), y.ravel(), self._grid.crs).reshape(x.shape)
        counts = Counter[object](inside=int(wanted.sum()) * tally)
        seen = None if job.seen is None else np.moveaxis(job.seen[window][:, :, steps], 2, 0)
        if seen is not None:
            wanted &= np.isnan(seen).any(axis=0)
        sites = self._sites(x, y, window, wanted, steps)
        usable, far = sites.usable, np.zeros((len(sites), 1), dtype=bool)
        counts["lost"] = int((~usable).sum()) * tally
        if self._reach is not None:
            far = np.ones((len(sites), len(steps)), dtype=bool)
            far[usable] = ~self._reach.covers(sites.points[usable], steps)
            counts["blanked"], kept = int(far[usable].sum()), np.flatnonzero(~far.all(axis=1))
            wanted[wanted] = ~far.all(axis=1)
            sites, far = sites.take(kept), far[kept]
        layers = {}
        tables = self._values(replace(sites, cell_area=self._cell_area), steps, window, wanted)
        for name, table in tables.items():
            if far.any():
                table[far.T.repeat(len(table) // len(steps), axis=0)] = np.nan
            layer = _on_window(table, wanted)
            if seen is not None:
                known = 0.0 if name == "std" else job.threshold < seen if name == "exceedance" else seen
                layer = np.where(np.isnan(seen), layer, known)
            layers[name] = layer
        return layers, counts + self._extrapolation.tally(sites) if tally else counts

    def report(self, counts: Counter) -> None:
        """Say which cells of the whole map are empty or rest on extrapolation, or refuse a map with none left."""
        inside, lost, blanked, steps = counts["inside"], counts["lost"], counts["blanked"], len(self._job.steps)
        if not inside:
            raise GeocovError(
                "The mask covers no cell of the grid. Check its CRS, or set --bounds or a finer --resolution."
            )
        lack = "a covariate" if self._fit.data.observations.covariates else "a place on Earth"
        if lost == inside:
            raise GeocovError(f"Every cell of the grid lacks {lack}. Check the grid's and the rasters' extent and CRS.")
        if lost:
            note(f"Left {counted(lost, 'cell')} empty for lack of {lack}.")
        if blanked:
            distance, is_local = self._job.max_distance or 0, self._fit.data.frame.kind == "local"
            beyond = f"more than {distance:g}" if is_local else f"more than {distance / 1000:g} km"
            if blanked == (inside - lost) * steps:
                raise GeocovError(
                    f"Every cell lies {beyond} from the stations. Give a larger --max-distance, "
                    "whose bare number is in metres."
                )
            cells = counted(blanked, "cell") + (f" over {steps:,} steps" if steps > 1 else "")
            note(f"Left {cells} empty, {beyond} from any station that reports (--max-distance).")
        self._extrapolation.note(counts)

    def _sites(self, x: Array, y: Array, window: Window, wanted: Array, steps: Array) -> Sites:
        if self._on_lattice and wanted.any():
            points = refined(self._positions, _is_flat_enough, self._grid.shape, window, wanted)
            return self._fit.data.locate(x[wanted], y[wanted], self._grid.crs, points=points[..., 0])
        data, rasters = self._fit.data, self._job.rasters
        locate = partial(data.locate, x[wanted], y[wanted], self._grid.crs, rasters=rasters, steps=steps)
        if data.changing or self._job.seen is not None or len(steps) == len(self._job.steps):
            return locate()
        # Each run of steps has the same sites.
        key = tuple((span.start, span.stop) for span in window)
        return replace(self._located.get(key, x.size, locate), steps=steps)

    def _values(self, sites: Sites, steps: Array, window: Window, wanted: Array) -> dict[str, Array]:
        """Each variable as (bands, sites)."""
        job, posterior = self._job, self._fit.posterior
        if self._simulator is not None and job.wanted == PARTS:
            parts = self._simulator.parts(sites, steps).items()
            return {name: table.reshape(len(sites), len(steps) * table.shape[2]).T.copy() for name, table in parts}
        if self._simulator is not None:
            return {"simulation": self._simulator.simulate(sites, steps).reshape(-1, len(steps) * job.bands_per_step).T}
        if self._on_lattice and wanted.any():
            mean, variance = self._latent_on_lattice(steps, window, wanted)
        else:
            latent = posterior.latent(sites, steps)
            mean, variance = latent.mean, latent.variance
        tables = {name: np.empty((len(steps), len(sites))) for name in job.variables}
        for part in slices(len(sites), _CACHED_VALUES // len(steps)):
            found = posterior.distribution(mean[part], variance[part], steps).summarise(
                job.threshold, job.quantile, job.variables
            )
            for name, table in tables.items():
                table[:, part] = found[name].T
        return tables

    def _latent_on_lattice(self, steps: Array, window: Window, wanted: Array) -> tuple[Array, Array]:
        def latent(rows: Array, columns: Array) -> Array:
            sites = self._fit.data.locate(*self._centres(rows, columns), self._grid.crs)
            found = self._fit.posterior.latent(replace(sites, cell_area=self._cell_area), steps)
            return np.stack((found.mean, found.variance), axis=1)

        values = refined(latent, self._is_smooth_enough, self._grid.shape, window, wanted)
        return values[:, 0], np.maximum(values[:, 1], 0)

    def _is_smooth_enough(self, values: Array, errors: Array, corners: Array, side: int) -> Array:
        least = np.nan_to_num(values[:, :, :, 1]).min(axis=(1, 2))
        smooth = (errors[:, 0] <= _LATTICE_ERROR * np.sqrt(least)) & (errors[:, 1] <= 2 * _LATTICE_ERROR * least)
        # A station's cusp, or a peak narrower than the lattice, can hide between the nodes.
        within = np.minimum(corners + side // 2 * _CORNERS_AND_MIDDLE, np.subtract(self._grid.shape, 1))
        points = self._positions(*within.reshape(-1, 2).T).reshape(3, len(corners), self._fit.data.frame.dimension)
        radius = np.linalg.norm(points[:2] - points[2], axis=2).max(axis=0)
        clear = np.isfinite(radius)
        clear[clear] = self._stations.query(points[2, clear])[0] > 1.3 * radius[clear]
        return smooth & clear[:, None]

    def _positions(self, rows: Array, columns: Array) -> Array:
        """(cells, dimensions, 1) in the metric frame."""
        return self._fit.data.frame.to_metric(*self._centres(rows, columns), self._grid.crs)[..., None]

    def _centres(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        x, y = self._grid.x, self._grid.y
        return (x[columns], y[rows]) if x.ndim == 1 else (x[rows, columns], y[rows, columns])

    def _typical_area(self) -> float | None:
        if min(self._grid.shape) < 2:
            return None
        rows, columns = (axis.ravel() for axis in np.meshgrid(*(spread_indices(n - 1, 7) for n in self._grid.shape)))
        here = self._positions(rows, columns)
        down, across = (
            np.linalg.norm(self._positions(rows + i, columns + j) - here, axis=1) for i, j in ((1, 0), (0, 1))
        )
        areas = (down * across)[down * across > 0]
        return float(np.median(areas)) if len(areas) else None

    @cached_property
    def _stations(self) -> cKDTree:
        return cKDTree(self._fit.data.stations.points)


def _is_flat_enough(values: Array, errors: Array, corners: Array, side: int) -> Array:
    return errors.max(axis=1) <= _POSITION_ERROR * np.linalg.norm(values[:, 0, 0] - values[:, 0, -1], axis=1)


def _on_window(table: Array, wanted: Array) -> Array:
    """(bands, rows, columns) from (bands, wanted cells)."""
    if wanted.all():
        return table.reshape(-1, *wanted.shape)
    layer = np.full((len(table), *wanted.shape), np.nan)
    layer[:, wanted] = table
    return layer
