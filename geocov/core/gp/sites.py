"""Places in the metric frame, with their covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..support.arrays import Array


@dataclass(frozen=True, eq=False)
class Sites:
    """A covariate is (sites,), or (sites, `steps`) if it changes with the step. `steps` is None for all of them.

    stds: of the covariates that are themselves predictions.
    unseen: at stations, the mean and std that such a covariate has without a measurement there, along a last axis.
    cell_area: that of the large map whose cells they are, where kriging may approximate. The whole map decides this,
        so that a cell's value does not depend on its chunk.
    """

    points: Array
    covariates: dict[str, Array]
    steps: Array | None = None
    stds: dict[str, Array] = field(default_factory=dict)
    unseen: dict[str, Array] = field(default_factory=dict)
    cell_area: float | None = None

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
        tables = self.covariates, self.stds, self.unseen
        covariates, stds, unseen = ({name: column[rows] for name, column in table.items()} for table in tables)
        return Sites(self.points[rows], covariates, self.steps, stds, unseen, self.cell_area)

    def as_unseen(self, unseen: dict[str, Array]) -> "Sites":
        """With the predicted covariates as a map has them, where nothing was measured."""
        means, stds = ({name: table[..., part] for name, table in unseen.items()} for part in (0, 1))
        return replace(self, covariates=self.covariates | means, stds=stds, unseen={})

    def at_steps(self, steps: Array) -> "Sites":
        """With just these steps of the covariates that change, in this order."""
        if all(column.ndim == 1 for column in self.covariates.values()):
            return self
        columns = steps
        if self.steps is not None:
            columns = np.array([self.steps.tolist().index(step) for step in steps.tolist()], dtype=int)
        tables = self.covariates, self.stds
        covariates, stds = (
            {name: one if one.ndim == 1 else one[:, columns] for name, one in own.items()} for own in tables
        )
        return Sites(self.points, covariates, steps, stds)

    def as_record_of(self, steps: Array) -> "Sites":
        """Stations as if their record had just these steps."""
        unseen = {name: one if one.ndim == 2 else one[:, steps] for name, one in self.unseen.items()}
        return replace(self.at_steps(steps), steps=None, unseen=unseen)

    def with_covariates(self, changed: dict[str, Array]) -> "Sites":
        return replace(self, covariates=self.covariates | changed)
