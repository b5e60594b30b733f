"""Lag estimates of observations in any CRS."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.observations import Observations
from ..estimators.empirical import LagEstimate, LagOptions, gridded_lags, scattered_lags
from ..estimators.empirical.sample import Sample
from ..geometry.frame import Frame, choose_frame
from ..geometry.grid import Grid
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import counted, note

#: How much a raster's cells may vary in ground size and still count as one lattice.
_CELL_VARIATION = 0.1
#: Rows and columns, in halves of the grid, of its middle and its corners.
_PROBES = ((1, 0, 0, 2, 2), (1, 0, 2, 0, 2))


def lag_estimate(
    observations: Observations,
    options: LagOptions,
    steps: Sequence[int] | None = None,
    cells: tuple[Grid, Array] | None = None,
) -> LagEstimate:
    """`cells` holds the grid and (rows, columns, steps) values of a raster, which lets FFTs do the work."""
    chosen = slice(None) if steps is None else list(steps)
    observations = observations.uncensored("In the empirical variogram")
    observations = replace(observations, values=observations.values[:, chosen])
    seen = np.asarray(np.isfinite(observations.values).any(axis=1))
    if seen.sum() < 2:
        raise GeocovError(f"A variogram needs two or more places with a value of {observations.name}. Check --value.")
    if cells is None and not seen.all():
        note(f"Dropped {counted(int((~seen).sum()), 'station')} with no value of {observations.name}.")
    data = observations.take(seen)
    frame = choose_frame(data.x, data.y, data.crs)
    if cells is not None and (size := _cell_size(cells[0], frame)):
        grid, values = cells
        north_up, eastward = np.sign(grid.y[0] - grid.y[-1]), np.sign(grid.x[-1] - grid.x[0])
        return gridded_lags(values[:: int(north_up), :: int(eastward), chosen], size, options)
    points = frame.to_metric(data.x, data.y, data.crs)
    return scattered_lags(Sample(data.values, np.ones((len(data), 1)), frame.dimension, points), options)


def _cell_size(grid: Grid, frame: Frame) -> tuple[float, float] | None:
    """The ground width and height of the middle cell, if it is a rectangle and the corner cells are much the same."""
    if grid.x.ndim == 2 or min(grid.shape) < 2 or grid.geotransform is None:
        return None
    rows, columns = (np.array(shares) * (count - 2) // 2 for shares, count in zip(_PROBES, grid.shape, strict=True))
    here, east, south = (
        frame.to_metric(grid.x[columns + right], grid.y[rows + down], grid.crs)
        for down, right in ((0, 0), (0, 1), (1, 0))
    )
    sizes = np.linalg.norm([east - here, south - here], axis=2)
    variation = float(np.abs(sizes / sizes[:, :1] - 1).max())
    shear = np.abs(((east - here) * (south - here)).sum(axis=1) / sizes.prod(axis=0)).max()
    if not max(variation, shear) <= _CELL_VARIATION:
        return None
    if variation > 0.005:
        note(f"Lags take every cell to be as large as the middle one. Others differ by up to {variation:.1%}.")
    return float(sizes[0, 0]), float(sizes[1, 0])
