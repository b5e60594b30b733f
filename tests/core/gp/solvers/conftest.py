from dataclasses import dataclass

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.gp.covariograms.table import CovarianceTable
from geocov.core.gp.solvers.kriger import Kriger


@dataclass
class Network:
    """Stations with gaps, and with noise, a covariate and priors that change with the step."""

    table: CovarianceTable
    points: np.ndarray
    design: np.ndarray
    values: np.ndarray
    noise: np.ndarray
    prior: np.ndarray

    def kriger(self, **options):
        return Kriger(self.table, self.points, self.design, self.values, noise=self.noise, prior=self.prior, **options)

    def design_at(self, targets):
        radar = np.sin(targets[:, :1] / 9 + np.arange(self.values.shape[1]))
        return np.stack(np.broadcast_arrays(1.0, radar, np.cos(targets[:, 1:2] / 20)), axis=1)

    def solve(self, targets, design, step, without=-1):
        """Mean and error covariance, from the bordered system of the textbooks."""
        rows = np.setdiff1d(np.flatnonzero(~np.isnan(self.values[:, step])), without)
        points, terms = self.points[rows], self.design[rows, :, step] if self.design.ndim == 3 else self.design[rows]
        among = self.covariance(points, points) + np.diag(self.noise[rows, step])
        matrix = np.block([[among, terms], [terms.T, -np.diag(self.prior[:, step])]])
        sides = np.vstack([self.covariance(points, targets), design.T])
        weights = np.linalg.solve(matrix, sides)
        return weights[: len(rows)].T @ self.values[rows, step], self.covariance(targets, targets) - weights.T @ sides

    def covariance(self, first, second):
        result = self.table.covariogram.covariance(cdist(self.table.places(first), self.table.places(second)))
        return result if self.table.addend is None else result + self.table.addend.between(first, second)


@pytest.fixture
def network():
    def make(count=60, steps=4, covariogram=None, seed=0):
        generator = np.random.default_rng(seed)
        points = generator.uniform(0, 100, (count, 2))
        table = CovarianceTable.for_points(covariogram or Parametric("exponential", 1, 25, 0.1), points)
        noise = generator.choice([0.02, 0.1, 2, 1e6], (count, steps), p=[0.4, 0.3, 0.2, 0.1])
        prior = generator.choice([0, 0.5, 20, 1e14], (3, steps))
        made = Network(table, points, np.empty(0), np.empty((count, steps)), noise, prior)
        made.design = made.design_at(points)
        field = np.linalg.cholesky(made.covariance(points, points) + 1e-9 * np.eye(count))
        made.values = field @ generator.normal(size=noise.shape) + generator.normal(size=noise.shape) * noise**0.5
        made.values[generator.random(noise.shape) < 0.1] = np.nan
        return made

    return make
