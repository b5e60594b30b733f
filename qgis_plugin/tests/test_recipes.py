"""A tool's settings as a recipe that the command line runs, and the command line's recipes in QGIS."""

import csv
import shutil
import subprocess
import sys

import numpy as np
import pytest
from qgis.core import QgsProcessingFeatureSourceDefinition, QgsVectorLayer

QUICK = {"METHOD": "exponential", "RESOLUTION": "3km"}


def column(source, name):
    layer = source if isinstance(source, QgsVectorLayer) else QgsVectorLayer(str(source))
    return [float(feature[name]) for feature in layer.getFeatures()]


@pytest.fixture
def repeat(run, cli, tmp_path):
    """Run a tool, then its recipe on the command line, then that recipe in QGIS. Gives a copy of each result."""

    def repeat(tool, suffix, **parameters):
        output, recipe, copies = tmp_path / f"result{suffix}", tmp_path / "jobs" / "job.toml", []
        recipe.parent.mkdir()
        for way in (
            lambda: run(tool, OUTPUT=output, SAVE_RECIPE=recipe, **parameters),
            lambda: cli("run", recipe),
            lambda: run("recipe", RECIPE=recipe),
        ):
            way()
            copies.append(shutil.move(output, tmp_path / f"{len(copies)}{suffix}"))
        return copies

    return repeat


def test_a_map_is_the_same_by_tool_command_line_and_recipe(repeat, same, gauges, delimited, write, tmp_path):
    """Nothing but the layer says what the coordinates are, and nothing but the field what the raster holds."""
    with (tmp_path / "gauges.csv").open("w", newline="") as file:
        rows = [(f"G{row}", x, y, rain, (x - 5e5) / 900 + row % 3) for row, (x, y, rain) in enumerate(gauges)]
        csv.writer(file).writerows([("station", "across", "up", "rain (mm)", "slope"), *rows])
    raster = write(tmp_path / "tilt.tif", np.tile(np.arange(30, dtype="float32"), (30, 1)))
    tool, *others = repeat(
        "interpolate",
        ".tif",
        **QUICK | {"INPUT": delimited(tmp_path / "gauges.csv", "across", "up"), "FIELD": "rain (mm)"},
        **{"COVARIATES": [raster], "COVARIATE_FIELDS": ["slope"], "LEAVE_OUT": "G3; G8", "LIMITS": "0 inf"},
        **{"EXTENT": "503000,527000,4403000,4424000 [EPSG:32613]", "THRESHOLD": 55, "NUGGET": False},
    )
    for other in others:
        same(tool, other)
    assert 'input = "../gauges.csv"' in (tmp_path / "jobs" / "job.toml").read_text()
    assert (tmp_path / "result_exceedance.tif").exists()


def test_so_are_monthly_totals_of_a_table(repeat, same, samples, delimited):
    stations = delimited(samples / "stations.csv", "lon", "lat", "EPSG:4326")
    given = {"INPUT": samples / "daily.csv", "STATION_LIST": stations, "FIELD": "precip", "TIME_FIELD": "date"}
    tool, *others = repeat("totals", ".tif", **given | QUICK | {"STEPS": "2013-08, 2013-09", "RESOLUTION": "20km"})
    for other in others:
        same(tool, other)


def test_so_are_anomalies_and_the_ends_of_their_interval(repeat, run, cli, same, read, years, delimited, tmp_path):
    given = {"INPUT": delimited(years), "FIELD": "rain (mm)", "TIME_FIELD": "year", "ANOMALY": "percent", **QUICK}
    given |= {"REFERENCE_YEARS": "2001-2003", "BUILT_IN_TERRAIN": "none", "STATISTICS": ["lower", "upper"]}
    ours = run("interpolate", **given)
    tool, *others = repeat("interpolate", ".tif", **given)
    for other in others:
        same(tool, other)
    cli("run", tmp_path / "jobs" / "job.toml", "-o", tmp_path / "theirs.tif")
    for end in ("lower", "upper"):
        same(ours[f"OUTPUT_{end}"], tmp_path / f"theirs_{end}.tif")
    assert (read(ours["OUTPUT_lower"]) < read(tool)).all() and 98 < read(tool).mean() < 102


@pytest.mark.parametrize(
    ("tool", "field"), [("points", "prediction"), ("average", "std"), ("design", "gain"), ("check", "bias")]
)
def test_so_are_the_tables(repeat, years, delimited, memory, tmp_path, tool, field):
    import processing

    def saved(layer):
        return processing.run("native:savefeatures", {"INPUT": layer, "OUTPUT": str(tmp_path / "where.gpkg")})["OUTPUT"]

    square = "Polygon((505000 4405000, 515000 4405000, 515000 4415000, 505000 4415000, 505000 4405000))"
    sites = [("Point(-104.9 39.85)", "Mill"), ("Point(-104.8 39.9)", "Ford")]
    own = {
        "points": lambda: {"AT": saved(memory("Point", ["name:string"], sites, "EPSG:4326"))},
        "average": lambda: {"ZONES": saved(memory("Polygon", ["name:string"], [(square, "Creek")]))},
        "design": lambda: {"ADD": 1},
        "check": dict,
    }[tool]()
    given = {"INPUT": delimited(years), "FIELD": "rain (mm)", "TIME_FIELD": "year", "METHOD": "exponential"}
    first, *others = (sorted(column(file, field)) for file in repeat(tool, ".gpkg", **given | own))
    assert first and others == [pytest.approx(first, rel=1e-3, abs=1e-3)] * 2


def test_a_table_of_sites_is_placed_as_on_the_command_line(repeat, refusal, years, delimited, log, tmp_path):
    (sites := tmp_path / "sites.csv").write_text("name,lon,lat\nMill,-104.9,39.85\nLost,,\nFord,-104.8,39.9\n")
    given = {"INPUT": delimited(years), "FIELD": "rain (mm)", "TIME_FIELD": "year", "METHOD": "exponential"}
    layers = [QgsVectorLayer(str(file)) for file in repeat("points", ".gpkg", AT=sites, STEPS="2001", **given)]
    first, *others = ([row["prediction"] or 0 for row in layer.getFeatures()] for layer in layers)
    assert np.flatnonzero(first).tolist() == [0, 2] and others == [pytest.approx(first, rel=1e-3)] * 2
    assert "No prediction for 1 row of sites" in log
    (names := tmp_path / "names.csv").write_text("name,owner\nMill,Council\n")
    assert "Found no coordinates" in refusal("points", AT=names, **given)


def test_points_repeat_for_each_step_in_fields_named_after_the_variable(run, years, delimited, memory, project):
    sites = memory("Point", ["name:string"], [("Point(510000 4410000)", "Mill"), ("Point(520000 4415000)", "Ford")])
    given = {"INPUT": delimited(years), "FIELD": "rain (mm)", "TIME_FIELD": "year", "METHOD": "exponential"}
    run("points", load=True, AT=sites, NAMED=True, STEPS="2001, 2002", **given)
    (layer,) = project.mapLayers().values()
    rows = list(layer.getFeatures())
    assert [(row["name"], row["year"]) for row in rows] == [(n, y) for y in (2001, 2002) for n in ("Mill", "Ford")]
    assert all(row["rain_lower"] < row["rain"] < row["rain_upper"] for row in rows)
    assert layer.temporalProperties().isActive()


def test_the_command_lines_recipe_leaves_columns_to_be_found(run, cli, same, samples, log, tmp_path):
    flags = ["--value", "precip", "--method", "exponential", "--resolution", "0.5", "--mask", "land"]
    files = ["-o", tmp_path / "a.tif", "--save-recipe", tmp_path / "a.toml"]
    cli("interpolate", samples / "colorado_normals.csv", *flags, *files)
    shutil.move(tmp_path / "a.tif", tmp_path / "theirs.tif")
    same(run("recipe", RECIPE=tmp_path / "a.toml")["OUTPUT"], tmp_path / "theirs.tif")
    (tmp_path / "b.toml").write_text((tmp_path / "a.toml").read_text().replace("a.tif", "b.nc"))
    same(run("recipe", RECIPE=tmp_path / "b.toml")["OUTPUT"], tmp_path / "theirs.tif")
    assert "Only the command line writes b.nc" in log and not list(tmp_path.glob("b.[nt][ci]*"))


@pytest.mark.parametrize(
    ("line", "sentence"),
    [
        ("append = true", "sets append, which “Make a map (kriging)” has no box for"),
        ('resolutoin = "2km"', "Did you mean 'resolution'"),
        ("resolution = 2km", "not a recipe in TOML"),
    ],
)
def test_a_recipe_is_never_run_in_part(refusal, years, tmp_path, line, sentence):
    (tmp_path / "job.toml").write_text(f"input = '{years}'\nvalue = 'rain'\noutput = 'map.tif'\n{line}")
    assert sentence in refusal("recipe", RECIPE=tmp_path / "job.toml")
    assert not (tmp_path / "map.tif").exists()


def test_what_a_file_does_not_hold_is_not_saved(refusal, log, points, years, delimited, project, tmp_path):
    filtered, selected = delimited(years), project.addMapLayer(delimited(years))
    filtered.setSubsetString("year = 2001")
    selected.selectByExpression("year = 2001")
    for layer, field, sentence in (
        (points, "rain", "test is not one"),
        (filtered, "rain (mm)", "only in part"),
        (QgsProcessingFeatureSourceDefinition(selected.id(), True), "rain (mm)", "only in part"),
    ):
        log.errors.clear()
        assert sentence in refusal("interpolate", INPUT=layer, FIELD=field, SAVE_RECIPE=tmp_path / "job.toml", **QUICK)
    assert not list(tmp_path.iterdir())


def test_recipes_open_where_python_has_no_tomllib(plugins, tmp_path):
    """Python 3.10, as the standard library's copy is hidden."""
    (tmp_path / "job.toml").write_text("value = 'rain'")
    script = """
import importlib.machinery, importlib.util, sys
sys.path.insert(0, sys.argv[1])
from geocov_qgis.requirements import load_requirements
load_requirements()
class Hiding:
    def find_spec(name, path=None, target=None):
        return importlib.machinery.PathFinder.find_spec(name, sys.path[-1:]) if name == "tomllib" else None
sys.meta_path.insert(0, Hiding)
from geocov_qgis.core.job.recipe import Recipe
print(Recipe.open(sys.argv[2], {"interpolate": ["value"]}).settings, sys.modules["tomllib"].__file__)
"""
    done = subprocess.run(
        [sys.executable, "-c", script, plugins, tmp_path / "job.toml"], capture_output=True, text=True
    )
    assert done.stdout.startswith("{'value': 'rain'}") and "bundled" in done.stdout, done.stderr
