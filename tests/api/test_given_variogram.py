"""A variogram as text."""

import re

import numpy as np
import pandas as pd
import pytest

import geocov

pytestmark = pytest.mark.usefixtures("heard")

TABLE = pd.DataFrame(
    {
        "x": [0, 410, 930, 150, 620, 1210, 340, 880],
        "y": [0, 120, 60, 540, 700, 480, 1010, 1130],
        "v": [5.1, 5.9, 6.8, 4.7, 6.1, 7.2, 5.0, 6.4],
    }
)
AT = np.array([[500.0, 400], [1500, 900]])
#: From gstat's krige(v ~ 1, ...) with vgm's Nug, Sph, Exp, Gau, Mat and Hol: var1.pred and var1.var.
GSTAT = [[5.844216864, 6.236637411], [0.373423441, 0.664177868]]


@pytest.mark.parametrize(
    "text",
    [
        "0.05 Nug(0) + 0.2 Sph(900) + 0.1 Exp(300) + 0.1 Gau(500) + 0.15 Mat(200, kappa = 1.5) + 0.03 Hol(100)",
        "5e-2 nugget+.2 spherical 0.9km + 0.1 exponential 300 m + 0.1 gaussian 5e+02 + 0.15 matern 200 smoothness=1.5"
        " + 0.03 wave 100",
    ],
)
def test_nested_sums_give_gstats_map_also_from_a_file(text, tmp_path):
    geocov.fit(TABLE, "v", crs="local", method=text).save(tmp_path / "model.json")
    found = geocov.load(tmp_path / "model.json").predict(at=AT)
    np.testing.assert_allclose([found["prediction"], found["std"] ** 2], GSTAT, rtol=1e-7)


@pytest.mark.parametrize("family", ["spherical", "matern", "power"])
def test_the_summarys_text_can_be_given_back(samples, family):
    table = pd.read_csv(samples / "colorado_normals.csv")[::5]
    fitted = geocov.fit(table, "tmax", method=family)
    given = geocov.fit(table, "tmax", method=re.search(r"Covariogram +(.*)", repr(fitted))[1])
    lags = np.geomspace(1e3, 5e5, 9)
    np.testing.assert_allclose(given.covariogram.variogram(lags), fitted.covariogram.variogram(lags), rtol=1e-3)


def test_texts_are_compared_under_their_own_names():
    texts = ["0.1 nugget + 1 spherical 900", "1 nugget"]
    scores = geocov.fit(TABLE, "v", crs="local", method=texts[0]).cross_validate(methods=texts).scores
    assert list(scores.index) == [*texts, "idw"] and scores["rmse"].iloc[0] < scores["rmse"].iloc[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,05 nugget + 0,6 spherical 900", "not understood"),
        ("0.6 spherical 1,200", "not understood"),
        ("-1 spherical 900", "not understood"),
        ("0.6 spherical 900 +", "not understood"),
        ("0.6 spherical", "needs a range"),
        ("0.6 circular 900", "not a variogram family"),
        ("0.6 matern 900", "needs its smoothness"),
        ("0.6 spherical 900 nugget=0.1", "no parameter 'nugget'"),
        ("0.1 nugget 50", "a sill and nothing else"),
        ("0 nugget", "no sill above zero"),
    ],
)
def test_bad_text_is_refused(text, message):
    with pytest.raises(geocov.GeocovError, match=message):
        geocov.fit(TABLE, "v", crs="local", method=text)
