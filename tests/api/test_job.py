"""The order of work: aggregating whatever the input is, refusing before the fit, and computing only what is written."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import geocov
from geocov.core.job import order
from geocov.core.products.mapping import MapJob

GIVEN = geocov.Parametric("exponential", 1, 500, 0.01)


@pytest.fixture
def days(scene):
    """January and February on a small raster, with a hole in January and a cell that lacks two days."""
    whole, time = scene[0][:6, :7], pd.date_range("2021-01-01", "2021-02-28")
    stack = (whole * xr.DataArray(np.linspace(1, 2, len(time)), {"time": time})).transpose("time", ...).rename("rain")
    stack[:31, 2, 3] = stack[:2, 0, 0] = np.nan
    return stack.assign_attrs(units="mm")


@pytest.fixture
def no_fit(monkeypatch):
    monkeypatch.setattr(order, "fit_new", lambda model: pytest.fail("The fit was started."))


@pytest.mark.parametrize("how", ["sum", "mean", "max"])
def test_a_raster_is_aggregated_and_then_filled(days, how):
    filled = geocov.fill(days, aggregate=how, per="month", method=GIVEN)
    expected = getattr(days.resample(time="MS"), how)(skipna=False).to_numpy()
    seen = ~np.isnan(expected)
    np.testing.assert_allclose(filled.prediction.to_numpy()[seen], expected[seen])
    assert filled.prediction.notnull().all()
    assert np.argwhere(filled["std"].to_numpy() > 0).tolist() == [[0, 2, 3]]


def test_a_raster_aggregates_to_one_map_and_one_variogram(days, run):
    days.to_netcdf("days.nc")
    february = days.sel(time="2021-02").sum("time")
    run("fill days.nc --aggregate sum --select time=2021-02 --method exponential -qo total.tif")
    with rasterio.open("total.tif") as file:
        np.testing.assert_allclose(file.read(), february.to_numpy()[None])
    lags = geocov.empirical(days, aggregate="sum", select={"time": "2021-02"})
    np.testing.assert_allclose(lags.values, geocov.empirical(february).values)


def test_stations_are_aggregated_before_the_fit(annual):
    complete = annual.dropna(subset="precip").groupby("station").filter(lambda rows: len(rows) == 5)
    means = complete.groupby(["station", "lon", "lat"]).precip.mean().reset_index()
    keywords = {"method": "exponential", "resolution": 1}
    expected = geocov.interpolate(means, "precip", **keywords)
    xr.testing.assert_allclose(
        geocov.interpolate(complete, "precip", aggregate="mean", **keywords), expected, rtol=1e-4
    )


def test_a_saved_model_cannot_aggregate_its_own_data(model):
    with pytest.raises(geocov.GeocovError, match="Give the INPUT too"):
        geocov.interpolate(None, model=model, aggregate="sum")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("interpolate annual.csv --resolution 0.005 -o out.gpkg", "points, and the limit"),
        ("interpolate annual.csv --resolution 0.00001 -o out.tif", "cells, and the limit"),
        ("simulate annual.csv --resolution 1 --count 10001 -o out.tif", "--count"),
        ("interpolate annual.csv --quantile 50 -o out.tif", "between 0 and 1"),
        ("interpolate annual.csv --quantile 50 --at annual.csv -o out.csv", "between 0 and 1"),
        ("interpolate annual.csv --exceed nan -o out.tif", "finite"),
        ("interpolate annual.csv --quantile 0.5 --exceed 1 -o out.tif", "holds one map"),
        ("interpolate annual.csv --max-distance far -o out.tif", "--max-distance"),
        ("validate annual.csv --scheme kfold --folds 1", "--folds"),
        ("interpolate annual.csv --engine other -o out.tif", "not an engine"),
        ("interpolate annual.csv --station-list annual.csv --at annual.csv -o annual.csv", "overwrite"),
    ],
)
def test_the_impossible_is_refused_before_the_fit(annual, run, no_fit, line, message):
    said = run(line, "--value", "precip", status=2).output
    assert message in said


def test_a_dataset_too_large_for_memory_is_refused_before_the_fit(annual, no_fit):
    with pytest.raises(geocov.GeocovError, match="chunks="):
        geocov.interpolate(annual, "precip", resolution=0.0005)


@pytest.mark.parametrize(
    ("flags", "variables"),
    [
        ("-o out.tif", ("prediction",)),
        ("-o out.tif --exceed 400 --uncertainty std.tif", ("std", "exceedance")),
        ("-o out.nc", ("prediction", "std", "lower", "upper")),
    ],
)
def test_only_what_is_written_is_computed(stations, run, monkeypatch, flags, variables):
    asked, blocks = [], MapJob.blocks
    monkeypatch.setattr(MapJob, "blocks", lambda job, *more: asked.append(job.variables) or blocks(job, *more))
    run(f"interpolate stations.csv --value precip --method exponential --resolution 1 -q {flags}")
    assert asked == [variables]


def test_too_many_bands_are_refused_before_the_fit(days, run, no_fit):
    days.to_netcdf("days.nc")
    assert "65,535" in run("simulate days.nc --count 2000 -o out.tif", status=2).output
