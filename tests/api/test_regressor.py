"""The scikit-learn estimator."""

import runpy
import sys

import numpy as np
import pandas as pd
import pytest

import geocov

pytestmark = pytest.mark.usefixtures("heard")


@pytest.mark.slow
def test_scikit_learns_checks_pass():
    pytest.importorskip("sklearn.utils.estimator_checks").check_estimator(geocov.Regressor(), on_skip=None)


def test_it_is_geocovs_own_model_and_can_be_cross_validated(samples):
    selection = pytest.importorskip("sklearn.model_selection")
    table = pd.read_csv(samples / "colorado_normals.csv").dropna()[::3].rename(columns={"tmax": "value"})
    X, y = table[["lon", "lat", "elevation"]], table["value"]
    regressor = geocov.Regressor("exponential", crs="EPSG:4326")
    model = geocov.fit(table[10:], "value", method="exponential", covariates=["elevation"])
    expected = model.predict(at=X[:10])[["prediction", "std"]].to_numpy().T
    np.testing.assert_allclose(regressor.fit(X[10:], y[10:]).predict(X[:10], return_std=True), expected, rtol=1e-6)
    assert selection.cross_val_score(regressor, X, y, cv=selection.KFold(3, shuffle=True, random_state=0)).min() > 0.7
    with pytest.raises(geocov.GeocovError, match="not longitude and latitude"):
        regressor.fit(X[["lat", "lon"]], y)


def test_without_scikit_learn_only_making_one_fails(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    monkeypatch.delitem(sys.modules, "geocov.api.regressor", raising=False)
    with pytest.raises(geocov.GeocovError, match=r"\[sklearn\] extra"):
        runpy.run_module("geocov.api.regressor")["Regressor"]()
