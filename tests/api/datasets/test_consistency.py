"""Temperatures keep their order, ensemble errors are correlated, and days add up to their month."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import geocov
from geocov import GeocovError
from geocov.core.job.dataset.ordering import Role, isotonic
from geocov.core.support.feedback import silenced

QUICK = {"method": "exponential", "trend": "constant"}
GRID = {"resolution": "30km"}


def test_the_minimum_stays_under_the_maximum_and_nothing_else_moves(together, heard):
    result = together.predict(**GRID)
    low, high = (together[name].predict(like=result) for name in ("tmin", "tmax"))
    crossed = (low.prediction > high.prediction).values
    assert 0.02 < crossed.mean() < 0.5 and "keep the order tmin <= tmax" in heard()
    assert_allclose(result.tmin.values[~crossed], low.prediction.values[~crossed])
    assert_allclose(result.tmax.values[crossed], ((low.prediction + high.prediction) / 2).values[crossed])
    for end in ("", "_lower", "_upper"):
        assert (result[f"tmin{end}"] <= result[f"tmax{end}"]).all()
    for name in ("tmin", "tmax"):
        assert ((result[f"{name}_lower"] <= result[name]) & (result[name] <= result[f"{name}_upper"])).all()
    members = together.simulate(8, select="date=2021-02-05", **GRID)
    assert (members.tmin <= members.tmax).all() and (members.tmin < members.tmax).mean() > 0.5
    assert_array_equal(together.predict(statistics="lower", **GRID).tmin_lower, result.tmin_lower)


def test_the_dew_point_gives_way_to_the_temperature_in_any_unit(weather):
    table = weather[weather.date < "2021-02-04"].rename(columns={"tmax": "temp"})
    table["dewpoint"] = table.tmin + 278
    model = geocov.fit(table, ["dewpoint", "temp"], units={"dewpoint": "K", "temp": "degC"}, **QUICK)
    result = model.predict(**GRID)
    assert (model["dewpoint"].predict(like=result).prediction.values - 273.15 > result.temp.values + 1).any()
    assert (result.dewpoint - 273.15 <= result.temp + 1e-9).all()
    assert_allclose(result.temp, model["temp"].predict(like=result).prediction)


def test_three_in_order_are_the_nearest_that_are():
    rows = np.random.default_rng(0).normal(size=(3, 12))
    rising = {"type": "ineq", "fun": np.diff}
    for given, found in zip(rows.T, isotonic(rows).T, strict=True):
        nearest = minimize(lambda x, given=given: ((x - given) ** 2).sum(), np.zeros(3), constraints=rising, tol=1e-12)
        assert_allclose(found, nearest.x, atol=1e-5)
    assert_array_equal(isotonic(np.array([[3.0], [np.nan], [1.0]]))[:, 0], [2, np.nan, 2])


@pytest.mark.parametrize(
    ("names", "kind", "subject"),
    [
        ("tmin TN tasmin MinTemp t2m_min air_temperature_min temperature_2m_min", "minimum", ()),
        ("TMAX tx tasmax temp_max_c", "maximum", ()),
        ("tmean TAVG tg", "mean", ()),
        ("tdew dew_point d2m Td dewpoint_temperature", "dew point", ()),
        ("temp t2m tas", "", ()),
        ("soil_tmin", "minimum", ("soil",)),
        ("rh_max", "maximum", ("rh",)),
    ],
)
def test_names_tell_what_is_to_be_in_order(names, kind, subject):
    assert {Role.of(name, {}) for name in names.split()} == {Role(kind, subject)}


@pytest.mark.parametrize(("outliers", "action"), [("keep", "kept"), ("drop", "dropped")])
def test_rows_out_of_order_are_suspects(weather, heard, outliers, action):
    table = weather[weather.date < "2021-02-04"].copy()
    row = (table.tmax - table.tmin).idxmin()
    table.loc[row, ["tmin", "tmax"]] = table.loc[row, ["tmin", "tmax"]].mean() + np.array([0.1, -0.1])
    geocov.fit(table, ["tmin", "tmax"], outliers=outliers, **QUICK).save("model.json")
    found = geocov.load("model.json").suspects.query("reason == 'order'")
    where = table.station[row], table.date[row]
    assert sorted(found[["variable", "station", "step", "action"]].itertuples(index=False)) == [
        (name, *where, action) for name in ("tmax", "tmin")
    ]
    assert "tmin is above tmax in 1 suspect row: {} at {}".format(*where) in heard()


def test_swapped_columns_are_named_and_left_alone(weather, heard):
    table = weather[weather.date < "2021-02-03"].rename(columns={"tmin": "tmax", "tmax": "tmin"})
    result = geocov.interpolate(table, ["tmin", "tmax"], **GRID, **QUICK)
    assert "swapped" in heard() and (result.tmin - result.tmax).median() > 3


@pytest.mark.slow
def test_ensemble_errors_are_correlated_as_held_out_errors_are(together):
    residuals = [
        together[name].cross_validate().residuals.set_index(["station", "date"]).z_score for name in ("tmin", "tmax")
    ]
    where = {"at": pd.DataFrame({"lon": [10.3, 10.6], "lat": [50.4, 51.1]}), "select": "date=2021-02-10"}
    members, stated = together.simulate(600, **where), together.predict(**where)
    tmin, tmax, rain = (members.filter(regex=f"{name}_").to_numpy() for name in ("tmin", "tmax", "rain"))
    assert (held_out := residuals[0].corr(residuals[1])) > 0.6
    for row in range(2):
        assert np.corrcoef(tmin[row], tmax[row])[0, 1] == pytest.approx(held_out, abs=0.08)
        assert abs(np.corrcoef(tmin[row], rain[row])[0, 1]) < 0.2
    assert_allclose(tmax.std(axis=1), stated.tmax_std, rtol=0.15)
    assert_allclose(tmax.mean(axis=1), stated.tmax, atol=0.2)


@pytest.fixture(scope="module")
def matched(weather):
    with silenced():
        return geocov.fit(weather, "rain", match_totals="month", **QUICK)


@pytest.fixture(scope="module")
def monthly(weather):
    with silenced():
        return geocov.fit(weather, "rain", aggregate="sum", per="month", **QUICK)


def test_the_days_add_up_to_the_map_of_their_month(matched, monthly, together):
    days, plain = matched.predict(**GRID), together["rain"].predict(**GRID)
    month = monthly.predict(**GRID).prediction[0]
    assert abs(plain.prediction[:28].sum("date") / month - 1).max() > 0.05
    assert_allclose(days.prediction[:28].sum("date"), month, rtol=1e-9)
    assert ((days.lower <= days.prediction) & (days.prediction <= days.upper)).all()
    assert_allclose(days.prediction[28:], plain.prediction[28:])
    assert any("leaves 2 steps of rain unscaled" in note for note in matched.notes)


def test_any_part_of_a_matched_map_is_as_in_the_whole(matched):
    whole, day = matched.predict(**GRID), {"select": "date=2021-02-09"}
    matched.save("matched.json")
    assert_allclose(geocov.load("matched.json").predict(**GRID, **day).upper[0], whole.upper[8])
    assert_allclose(matched.predict(chunks={"time": 20, "x": 3}, **GRID).prediction, whole.prediction)
    rows = pd.DataFrame({"lon": whole.x[:2], "lat": float(whole.y[1]), "date": ["2021-02-09", "2021-02-20"]})
    assert_allclose(matched.predict(at=rows).prediction, [whole.prediction[8, 1, 0], whole.prediction[19, 1, 1]])


def test_zone_means_add_up_and_members_are_scaled_as_the_map_is(matched, monthly, together):
    zone, day = shapely.box(10.4, 50.4, 10.9, 51), {"select": "date=2021-02-09", **GRID}
    assert matched.average(zone).prediction[:28].sum() == pytest.approx(monthly.average(zone).prediction[0])
    factor = matched.predict(**day).prediction / together["rain"].predict(**day).prediction
    assert_allclose(matched.simulate(2, **day), together["rain"].simulate(2, **day) * factor)


def test_what_cannot_be_matched_is_refused_or_named(weather, matched, heard):
    with pytest.raises(GeocovError, match="amounts that add up"):
        geocov.fit(weather, "tmax", match_totals="month")
    with pytest.raises(GeocovError, match="cannot be scaled"):
        matched.exceedance(5)
    march = geocov.interpolate(weather[weather.date > "2021-02-28"], model=matched, **GRID)
    assert march.prediction.notnull().all() and "--match-totals" in heard()
