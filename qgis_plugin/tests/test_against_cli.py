"""Every algorithm gives the command line's numbers, though the two run on different NumPy and SciPy releases."""

import csv
import json

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsVectorLayer

YEARS = {"FIELD": "rain (mm)", "TIME_FIELD": "year"}
YEAR_FLAGS = ("--value", "rain (mm)", "--time", "year", "--crs", "EPSG:32613")


@pytest.fixture
def zones(tmp_path):
    """In longitude and latitude: a square with a hole, and a bow tie."""
    square = [[-104.95, 39.8], [-104.8, 39.8], [-104.8, 39.95], [-104.95, 39.95], [-104.95, 39.8]]
    hole = [[-104.9, 39.85], [-104.85, 39.85], [-104.85, 39.9], [-104.9, 39.85]]
    bow = [[-104.78, 39.8], [-104.68, 39.9137], [-104.68, 39.8], [-104.78, 39.9137], [-104.78, 39.8]]
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": rings}}
        for name, rings in (("square", [square, hole]), ("bow", [bow]))
    ]
    path = tmp_path / "zones.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def test_colorado_with_elevation(run, cli, same, delimited, samples, tmp_path, log):
    table, elevation = samples / "colorado_normals.csv", samples / "colorado_elevation.tif"
    layer = delimited(table, "lon", "lat", "EPSG:4326")
    ours = run("interpolate", INPUT=layer, FIELD="tmax", COVARIATES=[str(elevation)], UNCERTAINTY="TEMPORARY_OUTPUT")
    outputs = ("-o", tmp_path / "map.tif", "--uncertainty", tmp_path / "std.tif")
    cli("interpolate", table, "--value", "tmax", "--covariate", f"elevation={elevation}", *outputs)
    same(ours["OUTPUT"], tmp_path / "map.tif")
    same(ours["UNCERTAINTY"], tmp_path / "std.tif")
    assert "Paired the raster colorado_elevation with the field elevation" in log


def test_exceedance_over_time_in_another_crs_with_a_mask(run, cli, same, delimited, years, zones, tmp_path):
    place = {"RESOLUTION": "0.005deg", "OUT_CRS": "EPSG:4326", "EXTENT": "-105,-104.6,39.75,40 [EPSG:4326]"}
    model = {"METHOD": "exponential", "TREND": "linear", "ANISOTROPY": "30,1.5", "NEIGHBORS": 20}
    ours = run("interpolate", INPUT=delimited(years), MASK=zones, THRESHOLD=50, **YEARS, **place, **model)
    flags = ("--resolution", "0.005deg", "--out-crs", "EPSG:4326", "--bounds", -105, 39.75, -104.6, 40, "--mask", zones)
    flags += ("--method", "exponential", "--trend", "linear", "--anisotropy", "30,1.5", "--neighbors", 20)
    cli("interpolate", years, *YEAR_FLAGS, *flags, "--exceed", 50, "-o", tmp_path / "chance.tif")
    same(ours["EXCEEDANCE"], tmp_path / "chance.tif")


def test_simulation_from_the_plugins_model_file(run, cli, same, delimited, years, tmp_path):
    model = tmp_path / "model.json"
    settings = {"COUNT": 3, "SEED": 7, "RESOLUTION": 1000, "STEPS": "2002, 2003", "METHOD": "exponential"}
    ours = run("simulate", INPUT=delimited(years), OUTPUT_MODEL=model, **YEARS, **settings)
    flags = ("--count", 3, "--seed", 7, "--resolution", 1000, "--select", "year=2002", "--select", "year=2003")
    cli("simulate", "--model", model, *flags, "-o", tmp_path / "draws.tif")
    same(ours["OUTPUT"], tmp_path / "draws.tif")


def test_fill(run, cli, same, write, read, tmp_path):
    rows, columns = np.mgrid[:16, :20]
    values = np.sin(rows / 4) + np.cos(columns / 5) + np.random.default_rng(0).normal(0, 0.05, rows.shape)
    values[4:9, 6:13] = -1000
    path = write(tmp_path / "gaps.tif", values, nodata=-1000)
    ours = run("fill", INPUT=path, UNCERTAINTY="TEMPORARY_OUTPUT", METHOD="exponential")
    cli("fill", path, "--method", "exponential", "-o", tmp_path / "map.tif", "--uncertainty", tmp_path / "std.tif")
    same(ours["OUTPUT"], tmp_path / "map.tif")
    same(ours["UNCERTAINTY"], tmp_path / "std.tif")
    assert (read(ours["OUTPUT"])[0] == values)[values != -1000].all()


def test_validate(run, cli, delimited, years, log):
    ours = run("validate", INPUT=delimited(years), METHOD="exponential", SCHEME="kfold", FOLDS=3, SEED=4, **YEARS)
    flags = ("--method", "exponential", "--scheme", "kfold", "--folds", 3, "--seed", 4, "--json")
    scores = json.loads(cli("validate", years, *YEAR_FLAGS, *flags))["scores"]
    for name, score in scores["exponential"].items():
        assert ours[name.upper()] == pytest.approx(score, abs=2e-3)
    assert ours["IDW_RMSE"] == pytest.approx(scores["idw"]["rmse"])
    residuals = list(ours["OUTPUT"].getFeatures())
    assert np.sqrt(np.mean([(row["observed"] - row["prediction"]) ** 2 for row in residuals])) == pytest.approx(
        ours["RMSE"]
    )
    with years.open() as file:
        measured = {(row["station"], int(row["year"])): float(row["rain (mm)"]) for row in csv.DictReader(file)}
    assert {(row["station"], row["year"]): row["observed"] for row in residuals} == measured
    assert "Typical error (RMSE)" in log


def test_average(run, cli, delimited, years, zones, tmp_path, log):
    target = tmp_path / "means.gpkg"
    run("average", INPUT=delimited(years), ZONES=zones, METHOD="exponential", OUTPUT=target, **YEARS)
    cli("average", years, *YEAR_FLAGS, "--method", "exponential", "--zones", zones, "-o", tmp_path / "means.csv")
    with (tmp_path / "means.csv").open() as file:
        theirs = list(csv.DictReader(file))
    ours = list(QgsVectorLayer(str(target)).getFeatures())
    assert [(row["name"], row["year"]) for row in ours] == [(row["name"], int(row["year"])) for row in theirs]
    for name in ("prediction", "std", "lower", "upper"):
        assert [row[name] for row in ours] == pytest.approx([float(row[name]) for row in theirs], abs=5e-3)
    assert "Repaired 1 invalid polygon of zones: bow" in log


@pytest.mark.parametrize("wide", [False, True])
def test_ensembles_of_zone_means(run, cli, delimited, years, zones, tmp_path, wide):
    ours = run(
        "average", INPUT=delimited(years), ZONES=zones, METHOD="exponential", COUNT=2, WIDE=wide, BANDS=5000, **YEARS
    )
    flags = ("--method", "exponential", "--zones", zones, "--count", 2, "--bands", 5000, *["--wide"] * wide)
    cli("simulate", years, *YEAR_FLAGS, *flags, "-o", tmp_path / "members.csv")
    with (tmp_path / "members.csv").open() as file:
        theirs = list(csv.DictReader(file))
    for name in list(theirs[0])[-3:]:
        expected = [float(row[name]) for row in theirs]
        assert [row[name] for row in ours["OUTPUT"].getFeatures()] == pytest.approx(expected, rel=0.01)


def test_compare_ranks_the_command_lines_scores(run, cli, delimited, years):
    ours = run("compare", INPUT=delimited(years), METHODS="spherical,9,sieve", **YEARS)
    flags = [flag for method in ("spherical", "gaussian", "sieve") for flag in ("--method", method)]
    scores = json.loads(cli("validate", years, *YEAR_FLAGS, *flags, "--json"))["scores"]
    rows = list(ours["OUTPUT"].getFeatures())
    assert [row["method"] for row in rows] == sorted(scores, key=lambda method: scores[method]["rmse"])
    for row in rows:
        theirs = {name: score for name, score in scores[row["method"]].items() if score is not None}
        assert {name: row[name] for name in theirs} == pytest.approx(theirs, abs=5e-3)
    assert (ours["BEST"], ours["RMSE"], ours["IDW_RMSE"]) == (rows[0]["method"], rows[0]["rmse"], rows[-1]["rmse"])


def test_variogram(run, cli, delimited, years, tmp_path):
    settings = {"ESTIMATOR": "cressie-hawkins", "LAGS": 6, "MAX_LAG": 15000, "DIRECTION": 30, "TUNING": "tolerance=40"}
    ours = run("variogram", INPUT=delimited(years), STEPS="2002", PLOT=tmp_path / "lags.png", **YEARS, **settings)
    flags = ("--estimator", "cressie-hawkins", "--lags", 6, "--max-lag", 15000, "--direction", 30, "--tolerance", 40)
    cli("variogram", years, *YEAR_FLAGS, *flags, "--select", "year=2002", "-o", tmp_path / "lags.csv")
    theirs = np.genfromtxt(tmp_path / "lags.csv", delimiter=",", names=True)
    assert ours["OUTPUT"].fields().names() == list(theirs.dtype.names)
    np.testing.assert_allclose([row.attributes() for row in ours["OUTPUT"].getFeatures()], theirs.tolist(), rtol=1e-6)
    assert gdal.Open(ours["PLOT"]).RasterXSize > 300
