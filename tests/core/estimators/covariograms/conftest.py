import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geocov.core.estimators.empirical.sample import Sample
from geocov.core.support import feedback


@pytest.fixture(autouse=True)
def notes():
    with feedback.collecting(forward=False) as collected:
        yield collected


@pytest.fixture
def sample_of():
    """A sample with a constant mean, from points and values."""

    def make(points, values):
        return Sample(values.reshape(len(points), -1), np.ones((len(points), 1)), points.shape[1], points)

    return make


@pytest.fixture
def field():
    """Random points in the unit cube, and Gaussian values there."""

    def draw(count, covariance=lambda h: np.exp(-h / 0.2), nugget=0.1, replicates=1, dimension=2, seed=0):
        generator = np.random.default_rng(seed)
        points = generator.random((count, dimension))
        root = np.linalg.cholesky(covariance(cdist(points, points)) + (nugget + 1e-10) * np.eye(count))
        return points, root @ generator.normal(size=(count, replicates))

    return draw
