"""The observations as tables on the screening scale, and their departures block by block."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ..data.observations import Observations
from ..geometry.terrain import is_terrain
from ..support.arrays import Array, is_skewed
from ..support.parallel import parallel_map
from .departures import Departures, depart
from .scale import Scale

_LARGEST_BLOCK = 400_000
_MOST_CLASSES = 20


@dataclass(frozen=True, eq=False)
class Tables:
    """`values` and their known `errors` (0 if unknown) are (stations, steps); a covariate may have one column."""

    values: Array
    errors: Array
    points: Array
    covariates: list[Array]
    scale: Scale

    @classmethod
    def of(cls, observations: Observations, points: Array, categorical: Collection[str], scale: Scale) -> "Tables":
        errors = np.zeros((len(points), 1)) if observations.errors is None else np.nan_to_num(observations.errors)
        covariates = []
        for name, column in observations.covariates.items():
            if is_terrain(name):
                # Many weak terms, such as the terrain's, would fit the bad values too.
                continue
            table = np.asarray(column, dtype=float).reshape(len(points), -1)
            if scale.power < 1 and name not in categorical and is_skewed(table):
                table = Scale(scale.power, float(np.quantile(table[table > 0], 0.1)) / 4).forward(table)
            covariates += _terms(table, name in categorical)
        return cls(observations.values, errors, points, covariates, scale)

    @property
    def z(self) -> Array:
        return self.scale.forward(self.values)

    def take(self, rows: Array, steps: Array) -> "Tables":
        def part(table: Array) -> Array:
            return np.broadcast_to(table, self.values.shape)[np.ix_(rows, steps)]

        covariates = [part(table) for table in self.covariates]
        return replace(
            self, values=part(self.values), errors=part(self.errors), points=self.points[rows], covariates=covariates
        )

    def without(self, mask: Array) -> "Tables":
        return replace(self, values=np.where(mask, np.nan, self.values))

    def departures(self, barred: Array | None = None) -> Departures:
        seen, result = ~np.isnan(self.values), Departures.unknown(self.values.shape)

        def judge(steps: Array) -> None:
            rows = np.flatnonzero(seen[:, steps].any(axis=1))
            part = self.take(rows, steps)
            noise = self.scale.noise(part.values, part.errors)
            block = np.ix_(rows, steps)
            silent = None if barred is None else barred[block]
            result.put(block, depart(part.z, part.points, part.covariates, noise, self.scale.zero_inflated, silent))

        list(parallel_map(judge, _dense_blocks(seen, np.arange(seen.shape[1]))))
        return result


def _terms(table: Array, categorical: bool) -> list[Array]:
    """A covariate without holes, or the indicators of its classes."""
    known = np.isfinite(table)
    if categorical:
        classes, counts = np.unique(table[known], return_counts=True)
        return [(table == code).astype(float) for code in classes[np.argsort(-counts)[1:_MOST_CLASSES]]]
    return [np.where(known, table, np.where(known, table, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1))]


def _dense_blocks(seen: Array, steps: Array) -> list[Array]:
    """Runs of steps that are small enough to hold, and in which the same stations mostly report."""
    part = seen[:, steps[0] : steps[-1] + 1]
    size = part.any(axis=1).sum() * len(steps)
    if len(steps) == 1 or (size <= _LARGEST_BLOCK and part.sum() >= 0.4 * size):
        return [steps]
    return [block for half in np.array_split(steps, 2) for block in _dense_blocks(seen, half)]
