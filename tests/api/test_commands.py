import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr

import geocov

PRECIP = "stations.csv --value precip"


def bands(path):
    with rasterio.open(path) as raster:
        return raster.read()


def test_interpolate_writes_what_python_computes(run, model):
    result = run(f"interpolate {PRECIP} --resolution 20km -o a.tif --uncertainty b.tif --report c.html")
    surface = model.predict(resolution="20km")
    np.testing.assert_allclose(bands("a.tif")[0], surface.prediction, rtol=1e-6)
    np.testing.assert_allclose(bands("b.tif")[0], surface["std"], rtol=1e-6)
    with rasterio.open("a.tif") as raster:
        assert raster.transform.almost_equals(surface.rio.transform()) and raster.crs.to_epsg() == 4326
        assert raster.tags()["geocov_method"] == "auto"
    assert "Accuracy" in result.stderr and not result.stdout
    assert "<img" in Path("c.html").read_text()


def test_fit_then_use_the_model_with_or_without_input(run, stations):
    run(f"fit {PRECIP} --method sieve --tuning m=4 -o model.json")
    run("interpolate --model model.json --resolution 1 -o a.nc")
    run(f"interpolate {PRECIP} --model model.json --like a.nc -o b.nc")
    xr.testing.assert_allclose(xr.load_dataset("a.nc"), xr.load_dataset("b.nc"))
    assert geocov.load("model.json").covariogram.m == 4


def test_points_come_back_in_order_with_their_text(run, stations):
    Path("at.csv").write_text("id,lon,lat\n007,105°30'W,39°N\n001,104°W,38°N\n")
    run(f"interpolate {PRECIP} --at at.csv --exceed 400 -o a.csv")
    run(f"interpolate {PRECIP} --at at.csv -o a.gpkg")
    table, layer = pd.read_csv("a.csv", dtype={"id": str}), gpd.read_file("a.gpkg")
    assert table.id.tolist() == ["007", "001"] and table.exceedance.between(0, 1).all()
    assert layer.geometry.x.tolist() == [-105.5, -104]
    np.testing.assert_allclose(layer.prediction, table.prediction)


def test_exceed_simulate_and_average(run, annual):
    source = "annual.csv --value precip --method exponential"
    model = geocov.fit(annual, "precip", method="exponential")
    run(f"interpolate {source} --resolution 1 --exceed 400 -o a.tif")
    np.testing.assert_allclose(bands("a.tif"), model.exceedance(400, resolution=1), atol=1e-6)
    run(f"simulate {source} --resolution 1 --select year=1991 --count 3 --seed 5 -o b.tif")
    np.testing.assert_allclose(bands("b.tif"), model.simulate(3, 5, resolution=1).sel(year=1991), rtol=1e-6)
    gpd.GeoDataFrame({"name": ["=A1"]}, geometry=[shapely.box(-107, 38, -105, 40)], crs=4326).to_file("zones.gpkg")
    run(f"average {source} --zones zones.gpkg -o c.csv")
    np.testing.assert_allclose(pd.read_csv("c.csv").prediction, model.average("zones.gpkg").prediction)
    assert pd.read_csv("c.csv").name[0] == "'=A1"


def test_fill(run, scene):
    whole, cloudy = scene
    cloudy.rio.to_raster("in.tif")
    run("fill in.tif -o a.tif --uncertainty b.tif")
    seen = cloudy.notnull().values
    np.testing.assert_array_equal(bands("a.tif")[0][seen], whole.values[seen])
    np.testing.assert_allclose(bands("a.tif")[0], whole, atol=0.01)
    np.testing.assert_array_equal(bands("b.tif")[0] == 0, seen)


def test_validate_and_variogram_print_their_results(run, model):
    printed = json.loads(run(f"validate {PRECIP} --method auto --method spherical --json -o a.gpkg").stdout)
    assert list(printed["scores"]) == ["auto", "spherical", "idw"]
    assert printed["scores"]["auto"]["rmse"] == pytest.approx(model.cross_validate().scores.rmse["auto"])
    assert len(gpd.read_file("a.gpkg")) == printed["scores"]["auto"]["count"]
    run(f"variogram {PRECIP} --estimator qn --lags 6 -o a.csv --plot a.png")
    expected = geocov.empirical("stations.csv", "precip", estimator="qn", lags=6)
    np.testing.assert_allclose(pd.read_csv("a.csv").semivariance, expected.values)
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("interpolate nowhere.csv --value precip -o old.tif", "nowhere.csv"),
        ("interpolate stations.csv --value [red]rain -o old.tif", "[red]rain"),
        (f"interpolate {PRECIP} --resolution 1m -o old.tif", "the limit is 2,000,000,000"),
        (f"interpolate {PRECIP} --method best -o old.tif", "Choose from auto"),
        (f"interpolate {PRECIP} --at stations.csv -o old.tif", ".csv or .gpkg"),
        (f"interpolate {PRECIP} --at stations.csv -o stations.csv", "input"),
        (f"interpolate {PRECIP} -o old.tif --uncertainty missing/std.tif", "does not exist"),
        (f"interpolate {PRECIP} -o old.tif --report old.tif", "old.tif"),
        ("interpolate xy.csv --value precip -o old.tif", "--crs"),
        (f"fit {PRECIP} -o stations.csv", "input"),
        (f"fill {PRECIP} -o old.tif", "needs several time steps"),
        ("interpolate --model stations.csv -o old.tif", "not a whole geocov model"),
    ],
)
def test_bad_input_exits_with_2_before_any_fit_and_loses_nothing(run, stations, line, message):
    stations.rename(columns={"lon": "x", "lat": "y"}).to_csv("xy.csv")
    Path("old.tif").write_text("earlier")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = run(line, status=2)
    assert message in result.stderr.split("Error: ")[1] and "Fitting" not in result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.posix
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_the_old_output(stations, stop):
    Path("old.tif").write_text("earlier")
    line = [sys.executable, "-m", "geocov", *f"interpolate {PRECIP} --resolution 50m -o old.tif".split()]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731  (background jobs ignore SIGINT)
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, preexec_fn=restore) as process:
        assert any("Kriging" in text for text in process.stderr)
        time.sleep(0.3)
        process.send_signal(stop)
        assert process.wait(60) != 0 and "Traceback" not in process.stderr.read()
    assert Path("old.tif").read_text() == "earlier"
    assert sorted(path.name for path in Path().iterdir()) == ["old.tif", "stations.csv"]


def test_help_loads_no_numerical_library():
    line = [sys.executable, "-X", "importtime", "-m", "geocov", "interpolate", "--help"]
    result = subprocess.run(line, capture_output=True, text=True)
    assert "--resolution" in result.stdout and "click" in result.stderr and "numpy" not in result.stderr
