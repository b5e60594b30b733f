"""Steps that share their places, noise, design and prior, and so one kriging system, and that system's data."""

import hashlib
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array, estimable_terms


@dataclass(frozen=True, eq=False)
class Data:
    """Replicates with no gaps that share their places, noise, trend and prior."""

    #: (n, dimensions)
    points: Array
    #: (n, terms). The first term is the constant.
    design: Array
    #: (n, replicates)
    values: Array
    #: (n,): each value's whole noise variance.
    noise: Array
    #: (terms,): precisions of zero-mean priors on the trend's coefficients; zero is flat.
    prior: Array

    def take(self, rows: Array) -> "Data":
        """Some of the places. A table of rows gives a stack, with a leading axis on all but the prior."""
        by_place = self.points, self.design, self.values, self.noise
        points, design, values, noise = (part.take(rows, axis=0) for part in by_place)
        return Data(points, design, values, noise, self.prior)

    def estimable_terms(self) -> Array:
        """The terms with a prior, and those of the others that the places can determine."""
        kept, considered = self.prior > 0, np.r_[0, 1 + np.flatnonzero(self.prior[1:] == 0)]
        kept[considered[estimable_terms(self.design[:, considered])] if len(considered) > 1 else 0] = True
        return np.flatnonzero(kept)


class Groups:
    """The last axis of `design`, `noise` and `prior` holds either every step of `values` or one for all."""

    def __init__(self, points: Array, design: Array, values: Array, noise: Array, prior: Array) -> None:
        self.points, self._design, self._values, self._noise, self._prior = points, design, values, noise, prior
        changing, found = [array for array in (noise, design) if array.shape[-1] > 1], dict[bytes, list[int]]()
        present = ~np.isnan(values)
        for step in np.flatnonzero(present.any(axis=0)).tolist():
            rows = present[:, step]
            parts = [np.packbits(rows), _of_step(prior, step), *(array[rows, ..., step] for array in changing)]
            found.setdefault(hashlib.blake2b(b"".join(part.tobytes() for part in parts)).digest(), []).append(step)
        #: Each group's steps, and how many places report in it.
        self.steps = [np.array(steps) for steps in found.values()]
        self.counts = present.sum(axis=0)[[steps[0] for steps in found.values()]]
        #: The places that ever report.
        self.reporting = np.flatnonzero(present.any(axis=1))
        #: Each step's group; -1 for an empty step.
        self.of_step = np.full(values.shape[1], -1)
        for group, steps in enumerate(self.steps):
            self.of_step[steps] = group

    def split(self, steps: Array) -> dict[int, Array]:
        """The positions in `steps` of each group's steps."""
        groups = self.of_step[steps]
        return {group: np.flatnonzero(groups == group) for group in np.unique(groups[groups >= 0]).tolist()}

    def columns(self, group: int, steps: Array) -> Array:
        """Where some of a group's steps lie among the columns of its data."""
        return np.searchsorted(self.steps[group], steps)

    def rows(self, step: int) -> Array:
        return np.flatnonzero(~np.isnan(self._values[:, step]))

    def data(self, steps: Array) -> Data:
        """For steps of one group."""
        step = int(steps[0])
        rows = self.rows(step)
        design, noise = _of_step(self._design, step)[rows], _of_step(self._noise, step)[rows]
        return Data(self.points[rows], design, self._values[np.ix_(rows, steps)], noise, _of_step(self._prior, step))

    def shared(self) -> tuple[Data, Array, Array] | None:
        """If the steps share a trend: the places that ever report with their least noise, their values and noise."""
        if self._design.shape[-1] > 1 or self._prior.shape[-1] > 1:
            return None
        places = Data(self.points, self._design[..., 0], self._values[:, :0], self.least_noise(), self._prior[..., 0])
        return places.take(self.reporting), self._values[self.reporting], self._noise[self.reporting]

    def least_noise(self) -> Array:
        """Over all steps; infinite at a place that never reports."""
        noise = np.broadcast_to(self._noise, self._values.shape)
        return noise.min(axis=1, where=~np.isnan(self._values), initial=np.inf)


def _of_step(array: Array, step: int) -> Array:
    return array[..., step if array.shape[-1] > 1 else 0]
