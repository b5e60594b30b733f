"""Places in the metric frame, with their covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..support.arrays import Array


@dataclass(frozen=True, eq=False)
class Sites:
    """A covariate is (sites,), or (sites, `steps`) if it changes with the step. `steps` is None for all of them."""

    points: Array
    covariates: dict[str, Array]
    steps: Array | None = None

    def __len__(self) -> int:
        return len(self.points)

    def table(self, names: Sequence[str]) -> Array:
        """Covariates that do not change, as (sites, names)."""
        return np.column_stack([np.empty((len(self), 0)), *(self.covariates[name] for name in names)])

    @property
    def usable(self) -> Array:
        """A hole in a covariate that changes does no harm: the stations alone decide there."""
        fixed = [name for name, column in self.covariates.items() if column.ndim == 1]
        return np.isfinite(np.column_stack([self.points, self.table(fixed)])).all(axis=1)

    def take(self, rows: Array) -> "Sites":
        return Sites(self.points[rows], {name: column[rows] for name, column in self.covariates.items()}, self.steps)

    def at_steps(self, steps: Array) -> "Sites":
        """With just these steps of the covariates that change, in this order."""
        if all(column.ndim == 1 for column in self.covariates.values()):
            return self
        columns = steps
        if self.steps is not None:
            columns = np.array([self.steps.tolist().index(step) for step in steps.tolist()], dtype=int)
        covariates = {name: one if one.ndim == 1 else one[:, columns] for name, one in self.covariates.items()}
        return Sites(self.points, covariates, steps)

    def with_covariates(self, changed: dict[str, Array]) -> "Sites":
        return replace(self, covariates=self.covariates | changed)
