from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geocov.core.auto.options import Options
from geocov.core.data.observations import Observations
from geocov.core.data.steps import Steps
from geocov.core.data.variable import resolve_variable
from geocov.core.qc import screen
from geocov.core.support.feedback import collecting


@dataclass
class Network:
    """Stations in a square of side 100, with a standard Gaussian field in each step."""

    points: np.ndarray
    field: np.ndarray
    notes: list = field(default_factory=list)

    def temperatures(self):
        return np.round(15 + 2 * self.field, 1)

    def rain(self):
        return np.round(8 * np.maximum(self.field, 0) ** 2, 1)

    def observations(self, values, name="temp", **more):
        steps = Steps("day", tuple(f"d{step}" for step in range(values.shape[1]))) if values.shape[1] > 1 else None
        labels = np.array([f"S{row}" for row in range(len(values))])
        return Observations(*self.points.T, values, None, name, steps, labels=labels, **more)

    def screen(self, values, name="temp", options=None, **more):
        with collecting(forward=False) as self.notes:
            data, options = self.observations(values, name, **more), options or Options()
            variable = resolve_variable(data, options.quantity, options.nonnegative)
            return screen(data, self.points, variable, options.categorical, options.outliers)

    def verdicts(self, values, name="temp", options=None, **more):
        """{(row, first step): (reason, dropped)}"""
        return {(s.row, s.first): (s.reason, s.dropped) for s in self.screen(values, name, options, **more).suspects}

    def nearest(self, row):
        return np.argsort(np.hypot(*(self.points - self.points[row]).T))[1:]


@pytest.fixture
def network():
    def make(count=60, steps=1, seed=0, scale=25, noise=0.1):
        generator = np.random.default_rng(seed)
        points = generator.uniform(0, 100, (count, 2))
        points[0] = 50
        lag = cdist(points, points) / scale
        factor = np.linalg.cholesky((1 + lag) * np.exp(-lag) + noise**2 * np.eye(count))
        return Network(points, factor @ generator.normal(size=(count, steps)))

    return make
