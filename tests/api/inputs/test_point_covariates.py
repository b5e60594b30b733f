"""A sparse variable that follows a denser one, measured elsewhere."""

import numpy as np
import pandas as pd
import pytest

import geocov
from geocov import GeocovError, Parametric

PLANE = {"crs": "local"}


@pytest.fixture(scope="module")
def places(draw):
    """dew = 2 temp + a smooth rest. Rows 0-39 measure both, 0-199 temp, and the others are held out."""
    rng = np.random.default_rng(3)
    points = rng.uniform(0, 1000, (600, 2))
    temp = draw(Parametric("exponential", scale=150, variance=4), points, 2, seed=1)
    rest = draw(Parametric("exponential", scale=800, variance=0.3, nugget=0.02), points, 2, seed=2)
    days = [
        {"date": f"2020-01-0{day + 1}", "temp": temp[:, day], "dew": 2 * temp[:, day] + rest[:, day]} for day in (0, 1)
    ]
    return pd.concat([pd.DataFrame({"x": points[:, 0], "y": points[:, 1], **day}) for day in days])


def rows(places, start, stop, *columns):
    return places.loc[places.index.isin(range(start, stop)), ["x", "y", "date", *columns]].reset_index(drop=True)


@pytest.mark.parametrize("days", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_it_helps_and_its_error_enters_std_and_the_validation(places, days):
    places = places[: 600 * days]
    sparse, held = rows(places, 0, 40, "dew"), rows(places, 200, 600, "dew")
    rows(places, 0, 200, "temp").assign(other=1).rename(columns={"temp": "t"}).to_csv("dense.csv", index=False)
    alone = geocov.interpolate(sparse, "dew", at=held, **PLANE)
    model = geocov.fit(sparse, "dew", covariates="temp=dense.csv::t", **PLANE)
    found = model.predict(at=held)
    error, baseline = (np.sqrt(((one.prediction - held.dew) ** 2).mean()) for one in (found, alone))
    # Nearly all of the error is the covariate's: without it, std would be a fifth of the error.
    assert error < 0.8 * baseline and 0.8 < ((found.prediction - held.dew) / found["std"]).std() < 1.25
    model.save("model.json")
    for scores in (model.cross_validate().scores, geocov.load("model.json").cross_validate("kfold", folds=2).scores):
        assert 0.7 < scores.rmse.iloc[0] / error < 1.4 and scores.coverage.iloc[0] > 0.85
    # Where the covariate was measured, little is left unknown.
    assert model.predict(at=rows(places, 40, 200))["std"].mean() < 0.4 * found["std"].mean()
    again = geocov.load("model.json").predict(at=held, covariates={"temp": rows(places, 0, 200, "temp")})
    np.testing.assert_allclose(again["std"], found["std"], rtol=1e-6)
    grid = model.predict(resolution=100)
    assert grid["std"].notnull().all() and 0.8 < grid["std"].mean() / found["std"].mean() < 1.25


def test_its_steps_are_combined_as_the_datas_are(places):
    sparse, dense, held = rows(places, 0, 40, "dew"), rows(places, 0, 120, "temp"), rows(places, 40, 120, "dew")
    means = held.groupby(["x", "y"], as_index=False).dew.mean()
    found = geocov.interpolate(sparse, "dew", covariates={"temp": dense}, aggregate="mean", at=means, **PLANE)
    assert (found.prediction - means.dew).abs().mean() < 0.25
    with pytest.raises(GeocovError, match="No layer of temp"):
        geocov.fit(
            sparse, "dew", covariates={"temp": dense.assign(date=dense.date.str.replace("2020", "2021"))}, **PLANE
        )
