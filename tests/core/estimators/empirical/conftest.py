import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from geocov.core.estimators.empirical.sample import Sample
from geocov.core.support import feedback


@pytest.fixture(autouse=True)
def notes():
    heard = []
    with feedback.listening(on_note=heard.append):
        yield heard


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def sample_of():
    def build(points, values):
        points, values = (np.reshape(array, (len(array), -1)).astype(float) for array in (points, values))
        return Sample(values, np.ones((len(values), 1)), points.shape[1], points)

    return build


@pytest.fixture
def cells_of(sample_of):
    """A raster's cells as a sample of places."""

    def build(raster, cell_size):
        rows, columns = np.indices(raster.shape[:2]).reshape(2, -1)
        return sample_of(np.c_[columns * cell_size[0], -rows * cell_size[1]], raster.reshape(len(rows), -1))

    return build


@pytest.fixture
def field(rng):
    """A raster of unit variance with covariance exp(-(h / scale)^2), h in cells."""

    def build(size, scale):
        smooth = gaussian_filter(rng.normal(size=(size, size)), scale / 2, mode="wrap")
        return smooth * scale * np.sqrt(np.pi)

    return build
