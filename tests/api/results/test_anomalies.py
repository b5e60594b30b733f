"""Anomalies, against a simulated truth and against plain arithmetic with pandas."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geocov
from geocov import GeocovError

QUICK = {"method": "exponential", "outliers": "keep"}


@pytest.fixture
def record():
    """Januaries and Julys with a warming trend. The stations' levels are rough, and their anomalies smooth."""
    rng = np.random.default_rng(0)
    places = pd.DataFrame({"station": range(40), "lon": rng.uniform(5, 9, 40), "lat": rng.uniform(44, 47, 40)})
    places["level"] = rng.normal(0, 3, 40)
    times = pd.DataFrame([(year, month) for year in range(2001, 2013) for month in (1, 7)], columns=["year", "month"])
    times = times.assign(tilt=rng.normal(0, 0.3, 24), mean=0.4 * (times.year - 2001) + rng.normal(0, 1, 24))
    table = places.merge(times, "cross")
    weather = table["mean"] + table.tilt * (table.lon - 7) + rng.normal(0, 0.1, len(table))
    table["temp"] = table.level + 2 * table.month + weather
    table["precip"] = 50 * np.exp(table.level / 6 + weather / 8)
    return table.drop(columns=["level", "tilt", "mean"])


def normals_of(record, value):
    return record[value].where(record.year <= 2008).groupby([record.station, record.month]).transform("mean")


def at_stations(table, value, **keywords):
    return geocov.interpolate(table, value, at=table.drop(columns=value), exact=True, **QUICK, **keywords)


def test_complete_records_depart_from_their_plain_means(record):
    found = at_stations(record, "temp", anomaly="difference", reference="2001-2008")
    np.testing.assert_allclose(found.prediction, record.temp - normals_of(record, "temp"), atol=1e-6)
    found = at_stations(record, "precip", anomaly="percent", reference=(2001, 2008))
    np.testing.assert_allclose(found.prediction, 100 * record.precip / normals_of(record, "precip"), rtol=1e-6)


@pytest.mark.parametrize(("value", "kind", "room"), [("temp", "difference", 0.2), ("precip", "percent", 3)])
def test_stations_that_opened_late_count_without_their_warm_bias(record, heard, value, kind, room):
    normals = normals_of(record, value)
    truth = record[value] - normals if kind == "difference" else 100 * record[value] / normals
    kept = (record.station >= 16) | (record.year > np.where(record.station < 8, 2008, 2005))
    found = at_stations(record[kept], value, anomaly=kind, reference="2001-2008")
    late = found.station < 16
    assert (found["std"] == 0).all() and "normals of 16 stations" in heard()
    assert np.sqrt(((found.prediction - truth[kept])[late] ** 2).mean()) < room


@pytest.mark.slow
def test_interpolated_anomalies_beat_two_maps_where_the_network_changes(record):
    truth, held = record.temp - normals_of(record, "temp"), (record.station >= 32) & (record.year == 2012)
    table = record[(record.station < 32) & ((record.station >= 12) | (record.year > 2008))]
    points = record[held].drop(columns="temp")
    direct = geocov.interpolate(table, "temp", anomaly="difference", reference="2001-2008", at=points, **QUICK)
    means = table[table.year <= 2008].groupby(["station", "month"], as_index=False)[["lon", "lat", "temp"]].mean()
    maps = [geocov.interpolate(one, "temp", at=points, **QUICK).prediction for one in (table, means)]
    assert 3 * (direct.prediction - truth[held]).abs().mean() < (maps[0] - maps[1] - truth[held]).abs().mean()


def test_dry_normals_give_no_infinities(record, heard):
    record.loc[(record.month == 7) & (record.lon < 7) & (record.year < 2012), "precip"] = 0
    result = geocov.interpolate(record, "precip", anomaly="percent", reference="2001-2008", resolution=1, **QUICK)
    assert np.isfinite(result.to_array()).all() and 0 <= result.lower.min() < result.prediction.max() < 400
    assert "too dry" in heard() and result.prediction.units == "%" and result.upper.geocov_anomaly == "percent"


def test_a_daily_normal_follows_the_seasons_and_not_the_days_noise():
    rng, time = np.random.default_rng(1), pd.date_range("2001-01-01", "2003-12-31")
    weather = rng.normal(0, 2, len(time))
    values = 10 * np.cos(2 * np.pi * time.dayofyear.to_numpy() / 365) + weather + rng.normal(0, 0.1, (8, len(time)))
    places = {"lon": ("station", rng.uniform(5, 9, 8)), "lat": ("station", rng.uniform(44, 47, 8))}
    data = xr.DataArray(values, {"time": time, **places}, ("station", "time"), name="temp")
    found = geocov.interpolate(data, anomaly="difference", at=np.array([[7, 45.5]]), **QUICK)
    # A mean of three years of the same day alone would be off by 2 / sqrt(3).
    assert np.abs(found.prediction - weather).mean() < 0.3


def monthly_grid(values, units):
    coords = {"month": np.arange(1, 13), "lat": np.arange(48, 43, -0.1), "lon": np.arange(4, 10, 0.1)}
    grid = xr.DataArray(np.zeros([len(one) for one in coords.values()]), coords)
    return (grid + values(grid)).rename("normal").assign_attrs(units=units)


def test_days_take_their_share_of_a_month_in_the_datas_unit(record):
    day = record[(record.year == 2001) & (record.month == 1)][["lon", "lat"]].assign(date="2021-07-01")
    rain = monthly_grid(lambda grid: grid.month * 3.1 / 7, "cm")
    found = at_stations(day.assign(precip=day.lon / 4), "precip", units="mm", anomaly="percent", reference=rain)
    np.testing.assert_allclose(found.prediction, 100 * day.lon / 4, rtol=1e-6)
    # The first of July lies halfway between the middles of June and July.
    warmth = monthly_grid(lambda grid: 273.15 + 3 * grid.month, "K")
    found = at_stations(day.assign(temp=day.lat / 2), "temp", units="degC", anomaly="difference", reference=warmth)
    np.testing.assert_allclose(found.prediction, day.lat / 2 - 19.55, atol=0.02)
    with pytest.raises(GeocovError, match="is in K"):
        at_stations(day.assign(precip=day.lon), "precip", units="mm", anomaly="percent", reference=warmth)


def test_detail_that_only_the_normals_have_is_subtracted_from_the_map(record):
    rough = np.random.default_rng(2).normal(0, 2, (50, 60))
    normals = monthly_grid(lambda grid: grid.month + xr.DataArray(rough, dims=("lat", "lon")), "degC")
    table = record[(record.year == 2012) & (record.month == 7)].assign(temp=lambda rows: rows.lon + np.sin(rows.lat))
    result = geocov.interpolate(table, "temp", anomaly="difference", reference=normals, like=normals, **QUICK)
    # Interpolated anomalies alone would be off by that detail, 1.6 on average.
    truth = normals.lon + np.sin(normals.lat) - normals.sel(month=7)
    assert np.abs(result.prediction - truth).sel(lon=slice(5.5, 8.5), lat=slice(46.5, 44.5)).mean() < 0.6


@pytest.mark.slow
def test_geocovs_own_normals_serve_several_variables(record, run):
    record.to_csv("record.csv", index=False)
    record[record.year == 2012].to_csv("new.csv", index=False)
    shared = "--value temp --value precip --units degC --units mm --method exponential -q"
    run(f"interpolate record.csv {shared} --normals 2001-2008 --resolution 0.1 -o normals.nc")
    run(f"interpolate new.csv {shared} --resolution 0.5 -o plain.nc")
    run(f"interpolate new.csv {shared} --anomaly percent --reference normals.nc --like plain.nc -o file.nc")
    own = "--anomaly percent --reference 2001-2008 --select year=2012"
    run(f"interpolate record.csv {shared} {own} --like plain.nc -o own.nc")
    file, own = xr.load_dataset("file.nc"), xr.load_dataset("own.nc")
    assert (file.temp.units, file.precip.units, own.temp.reference_period) == ("degC", "%", "2001-2008")
    assert (
        abs((file.temp - own.temp).mean()) < 0.7 < own.temp.mean() and abs((file.precip / own.precip).mean() - 1) < 0.2
    )
    one = xr.load_dataset("normals.nc")[["temp"]].rename(temp="prediction")
    with pytest.raises(GeocovError, match="no variable temp"):
        geocov.interpolate("new.csv", ["temp", "precip"], anomaly="difference", reference=one)


def test_normals_at_stations_are_a_reference_too(record):
    normals = record.assign(temp=normals_of(record, "temp"))[record.year == 2001].drop(columns=["year", "precip"])
    new = record[record.year == 2012]
    found = at_stations(new, "temp", anomaly="difference", reference=normals)
    np.testing.assert_allclose(found.prediction, (record.temp - normals_of(record, "temp"))[new.index], atol=1e-6)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"anomaly": "percent"}, "no natural zero"),
        ({"anomaly": "difference", "reference": "1961-1990"}, "run from 2001 to 2012"),
        ({"anomaly": "difference", "aggregate": "mean"}, 'give per="month"'),
        ({"reference": "2001-2008"}, "Give anomaly="),
    ],
)
def test_impossible_anomalies_are_refused(record, keywords, message):
    with pytest.raises(GeocovError, match=message):
        geocov.fit(record, "temp", **keywords)


def test_a_saved_model_of_anomalies_is_not_applied_to_plain_values(record):
    keywords = {"anomaly": "percent", "reference": "2001-2008"}
    model = geocov.fit(record, "precip", **keywords, **QUICK)
    model.save("model.json")
    again = geocov.interpolate(record, "precip", model="model.json", resolution=1, **keywords)
    np.testing.assert_allclose(again.prediction, model.predict(resolution=1).prediction, rtol=0.01)
    with pytest.raises(GeocovError, match='Give anomaly="percent"'):
        geocov.interpolate(record, "precip", model="model.json")
