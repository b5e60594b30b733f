"""Options whose work is core's reach it from Python and from the command line, and come back as users expect."""

import re

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import geocov


@pytest.fixture
def storm():
    """Gauges that read 1.5 times a patchy radar stack, and that stack. Also saved as gauges.csv and radar.nc."""
    random, time = np.random.default_rng(0), pd.date_range("2021-01-28", periods=8)
    axes = {"time": time, "lat": 45 + 0.05 * np.arange(12), "lon": 10 + 0.05 * np.arange(14)}
    radar = xr.DataArray(random.uniform(1, 5, (8, 12, 14)) * np.arange(1, 9)[:, None, None], axes, name="radar")
    cells = random.choice(12 * 14, 40, replace=False)
    at = {"lat": xr.DataArray(cells // 14, dims="station"), "lon": xr.DataArray(cells % 14, dims="station")}
    gauges = radar.isel(at).to_dataframe().reset_index()
    gauges["precip"] = 1.5 * gauges.radar + random.normal(0, 0.1, len(gauges))
    gauges.to_csv("gauges.csv", index=False)
    radar.to_netcdf("radar.nc")
    return gauges, radar


def test_points_use_each_rows_own_covariate(storm):
    gauges, radar = storm
    model = geocov.fit(gauges, "precip", covariates="radar")
    cells = radar.to_dataframe().reset_index().sample(200, random_state=0)
    np.testing.assert_allclose(model.predict(at=cells).prediction, 1.5 * cells.radar, atol=0.6, rtol=0.03)
    from_stack = model.predict(at=cells.drop(columns="radar"), covariates={"radar": radar})
    np.testing.assert_allclose(from_stack.prediction, model.predict(at=cells).prediction, rtol=1e-5)


def test_a_column_without_a_time_cannot_stand_for_a_covariate_that_changes(storm, heard):
    gauges, radar = storm
    model, points = geocov.fit(gauges, "precip", covariates="radar"), gauges[["lon", "lat", "radar"]][:3]
    with pytest.raises(geocov.GeocovError, match="changes with the step"):
        model.predict(at=points)
    one = model.predict(at=points, select={"time": "2021-01-28"})
    np.testing.assert_allclose(one.prediction, 1.5 * points.radar, atol=0.5)
    every = model.predict(at=points, covariates={"radar": radar})
    assert "Took radar from its raster" in heard() and every.prediction.iloc[-3:].min() > 10


@pytest.mark.parametrize("per", ["all", "month"])
def test_a_stack_is_aggregated_with_its_gauges(storm, run, per):
    gauges, radar = storm
    gauges.drop(columns="radar").to_csv("gauges.csv", index=False)
    run(f"fit gauges.csv --value precip --covariate radar=radar.nc::radar --aggregate sum --per {per} -qo model.json")
    run("interpolate --model model.json --covariate radar=radar.nc -qo out.nc")
    total = radar.sum("time") if per == "all" else radar.resample(time="MS").sum()
    np.testing.assert_allclose(xr.load_dataset("out.nc").prediction, 1.5 * total, rtol=0.05)


@pytest.mark.parametrize("per", ["all", "month"])
def test_a_days_covariate_does_not_pass_for_that_of_its_period(storm, per):
    gauges, radar = storm
    model = geocov.fit(gauges, "precip", covariates="radar", aggregate="sum", per=per)
    with pytest.raises(geocov.GeocovError, match="varies within the model's periods"):
        model.predict(at=gauges)
    periods = gauges.time.dt.month if per == "month" else gauges.time.dt.year
    totals = gauges.groupby(["station", periods])[["radar", "precip"]].transform("sum")
    advised = gauges.assign(radar=totals.radar)
    for result in (model.predict(at=advised), model.predict(at=gauges, covariates={"radar": radar})):
        np.testing.assert_allclose(result.prediction, totals.precip, rtol=0.03)


def test_a_model_of_months_says_so_when_applied_to_days(storm, heard):
    geocov.fit(storm[0], model=geocov.fit(storm[0], "precip", aggregate="sum", per="month"))
    assert "learned from a value for each month" in heard()


def test_quantiles_agree_with_the_bounds_and_the_exceedance(model, run):
    surface = model.predict(resolution=1)
    np.testing.assert_allclose(model.quantile(0.975, resolution=1), surface.upper, rtol=1e-4)
    level = model.quantile(0.3, at=[[-105, 39]])["quantile"].item()
    assert model.exceedance(level, at=[[-105, 39]]).exceedance.item() == pytest.approx(0.7, abs=1e-3)
    model.save("model.json")
    run("interpolate --model model.json --resolution 1 --quantile 0.025 -qo low.tif --uncertainty std.tif")
    with rasterio.open("low.tif") as low, rasterio.open("std.tif") as std:
        np.testing.assert_allclose([low.read(1), std.read(1)], [surface.lower, surface["std"]], rtol=1e-4)


def test_suspects_are_a_table_that_follows_outliers(stations):
    stations.loc[20, "tmax"] *= 10
    for outliers, action in (("auto", "dropped"), ("keep", "kept")):
        worst = geocov.fit(stations, "tmax", outliers=outliers).suspects.iloc[0]
        assert (worst.station, worst.observed, worst.action) == (stations.station[20], stations.tmax[20], action)
    none = geocov.fit(stations, "tmax", method=geocov.Parametric("exponential", 9, 5e4, 1)).suspects
    assert none.empty and "expected" in none


def test_limits_and_classes_come_from_the_flags(stations, run):
    cover = np.array([10, 20, 30])[np.arange(len(stations)) % 3]
    stations.assign(cover=cover, humid=np.where(cover == 20, 98, 60) + stations.tmax / 20).to_csv("in.csv", index=False)
    run("interpolate in.csv --value humid --categorical cover --limits 0 100 --at in.csv -qo out.csv")
    result = pd.read_csv("out.csv")
    assert result.upper.max() <= 100 and abs(result.prediction - result.humid).max() < 2


def test_the_summary_gives_the_error_beside_that_of_idw(stations, run):
    model = geocov.fit(stations, "precip", method="exponential")
    model.save("model.json")
    said = run("interpolate --model model.json --resolution 1 -o out.tif").output
    scores = model.cross_validate().scores
    for text in (said, repr(model)):
        figures = re.search(r"typically ([\d.]+) .* against ([\d.]+) for inverse", text).groups()
        np.testing.assert_allclose(np.array(figures, float), scores.rmse, rtol=0.01)


def test_terrain_gives_the_grid_and_is_asked_for_again(stations, samples, run):
    dem = samples / "colorado_elevation.tif"
    model = geocov.fit(stations.rename(columns={"elevation": "Alt (m)"}), "tmax", terrain=dem)
    model.save("model.json")
    assert "--terrain" in run("interpolate --model model.json -o out.tif", status=2).output
    run("interpolate --model model.json -qo out.tif --terrain", dem)
    with rasterio.open("out.tif") as out, rasterio.open(dem) as heights:
        assert out.transform.almost_equals(heights.transform)
        np.testing.assert_allclose(out.read(1), model.predict().prediction, atol=1e-3)
    tower = pd.DataFrame({"lon": -104.5, "lat": 39.0, "altitude": [1800, 2300]})
    assert -5 < model.predict(at=tower).prediction.diff().iloc[1] < -2


def test_fill_completes_stations_records(annual, run):
    known = annual.dropna(subset="precip").query("year != 1990")
    twin = known[known.station == known.station.iloc[0]].assign(station="twin", precip=lambda rows: rows.precip + 7)
    known = pd.concat([known, twin])
    known.to_csv("in.csv", index=False)
    run("fill in.csv --value precip --method exponential -o out.csv")
    table = pd.read_csv("out.csv", dtype={"station": str})
    assert len(table) == 5 * known.station.nunique() and table.precip.notna().all()
    both = table.merge(known[["station", "year", "precip"]], "left", ["station", "year"], suffixes=("", "_known"))
    assert both.filled.equals(both.precip_known.isna()) and both.filled.equals(both["std"] > 0)
    np.testing.assert_array_equal(both.precip[~both.filled], both.precip_known[~both.filled])
    one = geocov.fill(known, "precip", method="exponential", select={"year": 1991})
    np.testing.assert_allclose(one.precip, table.query("year == 1991").precip, rtol=1e-5)
    assert "gives one table" in run("fill in.csv --value precip -o out.tif", status=2).output


def test_several_inputs_are_read_as_one_and_none_is_overwritten(annual, run):
    annual[annual.year < 1990].to_csv("early.csv", index=False)
    annual[annual.year >= 1990].to_csv("late.csv", index=False)
    options = "--value precip --method exponential --resolution 1"
    run(f"interpolate early.csv late.csv {options} -qo parts.nc")
    run(f"interpolate annual.csv {options} -qo whole.nc")
    xr.testing.assert_allclose(xr.load_dataset("parts.nc"), xr.load_dataset("whole.nc"), rtol=1e-4)
    assert "overwrite" in run(f"interpolate early.csv late.csv {options} -o late.csv", status=2).output
    with pytest.raises(geocov.GeocovError, match="overwrite"):
        geocov.write(geocov.interpolate(["early.csv", "late.csv"], "precip", method="exponential"), "late.csv")
