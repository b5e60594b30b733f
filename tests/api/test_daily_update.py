"""A data set that grows by a day at a time."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geocov
from geocov.cli import main
from geocov.core.job.recipe import option_named

QUICK = "--method exponential --units degC -q"


@pytest.fixture
def downloads(samples):
    """A file for each of three days. The stations change, and with them the grid that each day would get."""
    table = pd.read_csv(samples / "victoria_daily.csv")
    table = table[table.station.isin(table.dropna().station.unique()[::2])]
    for day in (1, 2, 3):
        rows = table[(table.time == f"2020-01-0{day}") & (table.lon < 150 - day)]
        rows.to_csv(f"day{day}.csv", index=False)


def test_one_date_is_a_scalar_in_memory_and_a_dimension_in_files(downloads, run):
    table = pd.read_csv("day2.csv", parse_dates=["time"])
    stations = table.set_index("station")[["lon", "lat", "tmax"]].to_xarray().assign_coords(time=table.time[0])
    keywords = {"method": "exponential", "resolution": 1, "units": "degC"}
    result = geocov.interpolate(table, "tmax", **keywords)
    for one in (result, *(geocov.interpolate(own, **keywords) for own in (stations, result.prediction))):
        assert one.prediction.dims == ("y", "x") and one.time == np.datetime64("2020-01-02")
    geocov.write(result, "python.nc")
    run(f"interpolate day2.csv --value tmax --resolution 1 -o command.nc {QUICK}")
    for name in ("python.nc", "command.nc"):
        with xr.open_dataset(name) as file:
            assert file.prediction.dims == ("time", "y", "x") and file.prediction.units == "degC"
            assert file.time[0] == result.time and file.encoding["unlimited_dims"] == {"time"}
    towns = pd.DataFrame({"lon": [145.0], "lat": [-37.5], "date": ["1999-12-31"]})
    assert geocov.interpolate(table, "tmax", at=towns, method="exponential").prediction.notna().all()


@pytest.mark.slow
def test_each_day_is_mapped_on_the_data_sets_own_grid(downloads, run):
    name = "daily.nc"
    for day in (1, 3, 2):
        run(f"interpolate day{day}.csv --value tmax --resolution 50km --append -o {name} {QUICK}")
    with xr.open_dataset(name) as file:
        assert file.time.dt.day.values.tolist() == [1, 2, 3]
        alone = geocov.interpolate("day3.csv", "tmax", like=file, method="exponential")
        np.testing.assert_allclose(file.prediction[2], alone.prediction, atol=1e-4)
    refused = run(f"interpolate day3.csv --value tmin --report report.html --append -o {name} {QUICK}", status=2)
    assert "tmax" in refused.output and "tmin" in refused.output and len(os.listdir()) == 4


@pytest.mark.parametrize("flags", ["-o map.tif", "-o map.nc --uncertainty std.nc", "-o map.nc --at day1.csv"])
def test_only_one_gridded_data_set_can_be_appended_to(downloads, run, flags):
    assert "--append" in run(f"interpolate day1.csv --value tmax --append {flags}", status=2).output


FIRST = Path(__file__).parents[1] / "data" / "recipe-1"


@pytest.mark.parametrize("name", ["daily.nc", "daily.zarr"])
def test_a_released_recipe_extends_a_released_data_set(run, name):
    shutil.copytree(FIRST, "project")
    before = xr.load_dataset(f"project/{name}")
    run(f"run project/job.toml project/today.csv -o project/{name} -q")
    after = xr.load_dataset(f"project/{name}")
    xr.testing.assert_equal(after.isel(time=[0, 1]), before)
    assert after.time_bnds[2].dt.day.values.tolist() == [3, 4] and after.precip.attrs == before.precip.attrs
    today = pd.read_csv(FIRST / "today.csv").tmax
    assert today.min() < after.tmax[2].mean() < today.max()


def test_every_key_of_a_released_recipe_is_still_read():
    for command, kinds in json.loads((FIRST / "keys.json").read_text()).items():
        flags = {flag.name: flag.option.kind for flag in main.commands[command].params if hasattr(flag, "option")}
        assert {
            option_named(key, command, flags, "job.toml"): kind for key, kind in kinds.items()
        }.items() <= flags.items()
