import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geocov
from geocov.core.estimators.methods import ESTIMATORS

RELEASED = Path(__file__).parent.parent / "data"


@pytest.mark.parametrize("method", [*ESTIMATORS, geocov.Parametric("matern", 9, 5e4, 1, smoothness=1.5)], ids=str)
def test_every_method_maps_and_survives_a_file(stations, method):
    model = geocov.fit(stations, "tmax", method=method)
    model.save("model.json")
    loaded = geocov.load("model.json")
    xr.testing.assert_identical(loaded.predict(resolution=1), model.predict(resolution=1))
    assert loaded.cross_validate().scores.rmse.iloc[0] < stations.tmax.std()
    assert np.isfinite(loaded.simulate(2, resolution=1)).all()


def test_a_stack_keeps_its_steps_selection_and_covariate(annual):
    model = geocov.fit(annual, "precip", covariates="elevation", select={"year": 1990}, exact=True, units="mm")
    model.save("model.json")
    points = annual.drop(columns="year")[:9]
    pd.testing.assert_frame_equal(geocov.load("model.json").predict(at=points), model.predict(at=points))
    assert set(geocov.load("model.json").predict(at=points).year) == {1990}


def test_a_saved_model_applies_to_new_data_without_a_refit(stations):
    model = geocov.fit(stations, "tmax", method="exponential")
    warmer = geocov.fit(stations.assign(tmax=2 * stations.tmax + 3), model=model)
    before, after = model.predict(resolution=1), warmer.predict(resolution=1)
    np.testing.assert_allclose(after.prediction, 2 * before.prediction + 3)
    np.testing.assert_allclose(after["std"], before["std"])


def test_a_model_of_a_dry_day_refuses_wet_data(stations):
    with pytest.raises(geocov.GeocovError, match="saw no variation"):
        geocov.fit(stations, model=geocov.fit(stations.assign(precip=0), "precip"))


@pytest.mark.parametrize("name", sorted(path.stem for path in RELEASED.glob("model-*.json")))
def test_released_files_still_open_and_predict_the_same(name):
    expected = pd.read_csv(RELEASED / "predictions.csv").query("model == @name")
    got = geocov.load(RELEASED / f"{name}.json").predict(at=expected[["lon", "lat", "elevation"]].drop_duplicates())
    np.testing.assert_allclose(got[["prediction", "std"]], expected[["prediction", "std"]], rtol=1e-6)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda document: document.update(version=4), "Upgrade geocov"),
        (lambda document: document.update(format="other"), "not a whole geocov model"),
        (lambda document: document["data"]["x"].pop("shape"), "damaged"),
        (lambda document: document["model"]["terms"][0].update(inflation=2.0), "checksum"),
    ],
)
def test_damaged_files_are_refused(model, damage, message):
    model.save("model.json")
    document = json.loads(Path("model.json").read_text())
    damage(document)
    Path("model.json").write_text(json.dumps(document))
    with pytest.raises(geocov.GeocovError, match=message):
        geocov.load("model.json")
