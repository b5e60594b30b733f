"""A periodic field through the whole fit: its anisotropy and its model file."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import j0

import geocov
from geocov.core.gp.covariograms.anisotropy import Anisotropy


def fitted_rings(seed, truth):
    generator = np.random.default_rng([seed, 5])
    points = 100 * generator.random((200, 2))
    distances = cdist(truth.stretch(points), truth.stretch(points))
    root = np.linalg.cholesky(j0(distances / 2.6) * np.exp(-distances / 150) + 0.05 * np.eye(200))
    stations = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "height": root @ generator.normal(size=200)})
    return geocov.fit(stations, "height", crs="local")


@pytest.mark.parametrize(("seed", "truth"), [(1, Anisotropy()), (2, Anisotropy()), (0, Anisotropy(30, 1.4))])
def test_anisotropy_is_fitted_with_the_wave_and_saved(seed, truth, tmp_path):
    model = fitted_rings(seed, truth)
    model.save(tmp_path / "model.json")
    np.testing.assert_allclose(model.anisotropy.matrix, truth.matrix, atol=0.03)
    assert 2 * np.pi / model.covariogram.waves[0].frequency == pytest.approx(16.3, abs=0.4)
    places = pd.DataFrame({"x": [10.0, 50.0, 75.0], "y": [30.0, 50.0, 95.0]})
    pd.testing.assert_frame_equal(geocov.load(tmp_path / "model.json").predict(at=places), model.predict(at=places))
