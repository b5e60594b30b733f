"""Paths, arguments, streams and locks, as Windows has them. `.ci/windows` runs these under Wine."""

import gzip
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geocov
from geocov.io import netcdf_paths
from geocov.io.options import ReadOptions
from geocov.io.rasters.files import open_array

only_on_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows locks an open file")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch, heard):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["short names", "no short names"])
def ascii_only(request, monkeypatch):
    """Elsewhere than on Windows, the NetCDF library is given its fault."""
    if request.param == "no short names":
        monkeypatch.setattr(netcdf_paths, "_short_name", lambda path: path)
    elif sys.platform != "win32":
        pytest.skip("only Windows has short names")
    if sys.platform != "win32":
        dataset = netCDF4.Dataset

        class Refusing(type):
            def __call__(cls, path, *arguments, **keywords):
                assert os.path.abspath(path).isascii()
                return dataset(path, *arguments, **keywords)

        monkeypatch.setattr(netCDF4, "Dataset", Refusing("Dataset", (), {}))
        monkeypatch.setattr(netcdf_paths, "_NEEDS_ASCII", True)


def days(*numbers):
    """Maps that hold the number of their day."""
    time = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.array(numbers) - 1, "D")
    values = np.multiply.outer(np.array(numbers, dtype=float), np.ones((3, 4)))
    coordinates = {"time": time, "lat": [42.0, 41, 40], "lon": [5.0, 6, 7, 8]}
    return xr.Dataset({"precip": (("time", "lat", "lon"), values, {"units": "mm"})}, coordinates)


def days_in(name):
    return open_array(name, ReadOptions()).precip[:, 0, 0].values.tolist()


def stations(name, shift=0.0):
    lon, lat = np.random.default_rng(0).uniform(0, 1, (2, 24))
    table = pd.DataFrame({"name": [f"Łódź {one}" for one in range(24)], "lon": lon + 19 + shift, "lat": lat + 51})
    table["t"] = (10 + 3 * lon + lat).round(2)
    table.loc[2, "t"] += 30
    table.to_csv(name, index=False)


def command(*arguments, **variables):
    """With the streams redirected."""
    environment = {name: text for name, text in os.environ.items() if name not in ("PYTHONIOENCODING", "PYTHONUTF8")}
    environment["PYTHONPATH"] = str(Path(geocov.__file__).parent.parent)
    done = subprocess.run(
        [sys.executable, "-m", "geocov", *arguments], capture_output=True, env=environment | variables
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("name", ["José/map.nc", "降水/降水.nc", "März.nc", "降水/map.zarr"])
def test_any_name_is_written_read_replaced_and_appended_to(ascii_only, name):
    (folder := Path(name).parent).mkdir(exist_ok=True)
    geocov.write(days(1, 2), name)
    assert days_in(name) == [1, 2]
    geocov.write(days(3, 4), name)
    assert days_in(name) == [3, 4]
    geocov.write(days(5), name, append=True)
    assert days_in(name) == [3, 4, 5]
    assert os.listdir(folder) == [Path(name).name]


def test_another_program_s_file_is_unpacked_and_appended_to_under_any_name(ascii_only):
    days(1, 2).to_netcdf("plain.nc")
    Path("März.nc.gz").write_bytes(gzip.compress(Path("plain.nc").read_bytes()))
    assert days_in("März.nc.gz") == [1, 2]
    geocov.write(days(3), shutil.move("plain.nc", "März.nc"), append=True)
    assert days_in("März.nc") == [1, 2, 3]


def test_a_table_is_written_as_netcdf_under_any_name(ascii_only):
    geocov.write(pd.DataFrame({"prediction": [1.5, 2.5]}), "降水.nc")
    with xr.open_dataset(shutil.move("降水.nc", "plain.nc")) as table:
        assert table.prediction.values.tolist() == [1.5, 2.5]


def test_only_an_input_is_a_pattern():
    stations("a1.csv")
    stations("a2.csv", shift=2)
    stations("b.csv", shift=4)
    command("fit", "a?.csv", "--value", "t", "--nodata", "***", "--terrain", "none", "-o", "model.json")
    assert "at 48 places" in str(geocov.load("model.json"))


def test_redirected_output_is_utf_8():
    stations("a.csv")
    no_utf_8 = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    assert "Łódź 2" in command("validate", "a.csv", "--value", "t", "--terrain", "none", **no_utf_8).stdout.decode()


@pytest.mark.parametrize("name", ["daily.nc", "daily.zarr"])
def test_those_who_append_at_once_take_turns(name):
    geocov.write(days(1), name)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda day: geocov.write(days(day), name, append=True), (2, 3, 4)))
    assert days_in(name) == [1, 2, 3, 4]
    assert os.listdir() == [name]


@only_on_windows
@pytest.mark.parametrize(
    ("name", "held", "append"),
    [
        ("map.nc", "map.nc", False),
        ("map.nc", "map.nc", True),
        ("map.zarr", "map.zarr/.zmetadata", True),
        ("map.zarr", "map.zarr/time/0", True),
    ],
)
def test_a_file_that_is_held_open_stays_as_it_is_until_it_is_let_go(name, held, append):
    geocov.write(days(1, 2), name)
    with open(held, "rb") as file:
        with pytest.raises(geocov.GeocovError, match="holds the file open"):
            geocov.write(days(3, 4), name, append=append)
        assert days_in(name) == [1, 2] and os.listdir() == [name]
        # As a virus scanner would.
        threading.Timer(0.3, file.close).start()
        geocov.write(days(3, 4), name, append=append)
    assert days_in(name) == [1, 2, 3, 4][0 if append else 2 :]
