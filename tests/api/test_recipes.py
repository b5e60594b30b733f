"""Jobs saved as files, and run again."""

import json
import os
import shutil
import tomllib
from pathlib import Path

import geopandas
import numpy as np
import pyogrio
import pytest
import rasterio
import xarray as xr

import geocov
from geocov import GeocovError
from geocov.cli import main
from geocov.core.job.recipe import Recipe

QUICK = "--value precip --method exponential --resolution 1 -q"


def write(text, name="job.toml"):
    Path(name).write_text('input = "stations.csv"\nvalue = "precip"\nmethod = "exponential"\n' + text)


def test_a_saved_job_repeats_from_another_place(stations, samples, run, tmp_path, monkeypatch):
    Path("old/jobs").mkdir(parents=True)
    shutil.move("stations.csv", "old/all stations.csv")
    shutil.copy(samples / "colorado_elevation.tif", "old/jobs/dem.tif")
    flags = f"{QUICK} --mask land --limits 0 inf --no-nugget --covariate elevation=old/jobs/dem.tif::1 -o old/map.nc"
    run(f"interpolate {flags} --save-recipe old/jobs/job.toml", tmp_path / "old/all*.csv")
    assert tomllib.loads(Path("old/jobs/job.toml").read_text()) == {
        **{"version": 1, "command": "interpolate", "input": "../all*.csv", "value": "precip", "output": "../map.nc"},
        **{"covariates": ["elevation=dem.tif::1"], "method": "exponential", "resolution": "1", "mask": "land"},
        **{"limits": [0, np.inf], "nugget": False},
    }
    first = xr.load_dataset("old/map.nc")
    os.remove("old/map.nc")
    shutil.move("old", "new [2]")
    monkeypatch.chdir(samples)
    assert geocov.run(tmp_path / "new [2]/jobs/job.toml").samefile(tmp_path / "new [2]/map.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "new [2]/map.nc"), first)


def test_flags_and_keywords_override_a_recipe(annual, stations, run):
    write('select = ["year=1990", "station!=050848"]\nout-crs = 32613\nresolution = "90km"\noutput = "a.nc"')
    run("run -q job.toml annual.csv --select year=1991 --method matern -o b.nc --save-recipe b.toml")
    geocov.run("job.toml", input=annual, select=None, like="b.nc", tuning={}, output=Path("c.nc"))
    saved = tomllib.loads(Path("b.toml").read_text())
    assert saved["select"] == ["station!=050848", "year=1991"] and saved["input"] == "annual.csv"
    one, all_years = xr.load_dataset("b.nc"), xr.load_dataset("c.nc")
    assert one.year.values.tolist() == [1991] and one.geocov_method == "matern" and not Path("a.nc").exists()
    assert all_years.year.size == 5 and all_years.x.equals(one.x)


@pytest.mark.slow
def test_other_commands_have_recipes_too(stations, run):
    flags = "--value precip --method exponential --method spherical --json -q"
    first = run(f"validate stations.csv {flags} --save-recipe job.toml")
    assert json.loads(run("run job.toml").stdout) == json.loads(first.stdout)
    assert "validate does not take" in run("run job.toml --resolution 1", status=2).output


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('resolutoin = "2km"', "unknown key 'resolutoin'. Did you mean 'resolution'"),
        ('[grid]\nresolution = "2km"', "unknown key 'grid'"),
        ('crop = "yes"', "crop in job.toml cannot be 'yes'. Give true or false"),
        ("bounds = [1, 2]", r"Give the numbers \[W, S, E, N\]"),
        ("neighbors = 2.5", "a whole number"),
        ("resolution = 2km", "not a recipe in TOML.*line 4"),
        ("version = 2", "Upgrade geocov"),
        ('command = "run"', "Give one of interpolate"),
        ('scheduler = "tcp://localhost:1"', "cannot set scheduler"),
        ("out_crs = 1\nout-crs = 2", "twice"),
        ("", "no output"),
        ("output = 'a.nc'\nresolution = '__import__(\"os\").mkdir(\"ran\")'", "__import__"),
        ("output = 'a.nc'\nlike = '$(mkdir ran)'", r"\$\(mkdir ran\)"),
    ],
)
def test_a_faulty_recipe_is_refused_and_runs_no_code(stations, text, message):
    write(text)
    with pytest.raises(GeocovError, match=message):
        geocov.run("job.toml")
    assert sorted(os.listdir()) == ["job.toml", "stations.csv"]


def test_every_flag_survives_the_file():
    awkward = 'a "b"\\c\'\n\x7f°😀'
    values = {"number": 0.5, "integer": 3, "switch": True, "yes_no": False}
    for name, command in main.commands.items():
        options = [flag.option for flag in command.params if hasattr(flag, "option") and name != "run"]
        given = {}
        for option in (one for one in options if one.name not in ("scheduler", "save_recipe", "quiet", "verbose")):
            one = values.get(option.kind, awkward.replace("\\", "") if os.name == "nt" else awkward)
            given[option.name] = [one] if option.repeatable else one
            if option.kind == "numbers":
                given[option.name] = [-np.inf] * len(option.metavar.split())
        document = tomllib.loads(Recipe.of(name, given).text("."))
        assert Recipe.read(document, {name: list(given)}, "job.toml").settings == given


def test_outputs_carry_the_recipe_without_the_users_folders(stations, run, tmp_path, monkeypatch):
    Path("private").mkdir()
    source = shutil.move("stations.csv", tmp_path / "private/stations.csv")
    Path("work").mkdir()
    monkeypatch.chdir("work")
    run(f"interpolate {QUICK} -o a.tif --uncertainty a.nc --report", tmp_path / "work/a.html", source)
    run("fit --value precip --method exponential -q -o model.json", source)
    model = geocov.fit(source, "precip", method="exponential")
    geocov.write(model.exceedance(400, resolution=1), "b.zarr")
    for name in ("b.gpkg", "b.parquet"):
        geocov.write(model.predict(at=stations[["lon", "lat"]]), name)
    with rasterio.open("a.tif") as file:
        tags = [file.tags(), xr.load_dataset("a.nc").attrs, xr.load_dataset("b.zarr").attrs]
    tags += [pyogrio.read_info("b.gpkg")["layer_metadata"], geopandas.read_parquet("b.parquet").attrs]
    texts = [one["geocov_recipe"] for one in tags] + [json.loads(Path("model.json").read_text())["recipe"]]
    recipes = list(map(tomllib.loads, texts))
    assert all(one["source"] == f"geocov {geocov.__version__}" for one in tags)
    assert {(one["input"], one["method"]) for one in recipes} == {("stations.csv", "exponential")}
    assert recipes[2]["exceed"] == 400 and recipes[3]["at"] == "<DataFrame>" and recipes[0]["report"] == "a.html"
    assert "stations.csv" in Path("a.html").read_text()
    assert [file for file in Path().rglob("*.*") if file.is_file() and b"private" in file.read_bytes()] == []


def test_no_address_or_note_gives_a_secret_away(tmp_path):
    record = Recipe.of(
        "fit", {"data": ["https://me:secret@example.org/a.csv?token=secret", tmp_path / "b.csv"]}
    ).record()
    assert tomllib.loads(record.recipe)["input"] == ["a.csv", "b.csv"]
    assert record.tags({"geocov_notes": f"Skipped {tmp_path / 'c.csv'}."})["geocov_notes"] == "Skipped c.csv."
