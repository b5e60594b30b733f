"""Steps added to NetCDF files and Zarr stores, read back with xarray alone."""

import itertools
import os
import signal
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geocov
from geocov import GeocovError

both_formats = pytest.mark.parametrize("name", ["daily.nc", "daily.zarr"])
forks = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch, heard):
    monkeypatch.chdir(tmp_path)


def days(*numbers, version=0, length="1D"):
    """Two variables whose values tell their day, cell and version."""
    time = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.array(numbers) - 1, "D")
    values = np.add.outer(np.array(numbers) + version / 10, np.arange(12.0).reshape(3, 4) / 1000)
    values[:, 0, 0] = np.nan
    dims = ("time", "lat", "lon")
    dataset = xr.Dataset(
        {"tmin": (dims, values, {"units": "degC"}), "precip": (dims, 2 * values, {"units": "mm"})},
        {"time": time, "lat": [42.0, 41, 40], "lon": [5.0, 6, 7, 8]},
    )
    if length:
        dataset.coords["time_bnds"] = ("time", "bnds"), np.column_stack([time, time + pd.Timedelta(length)])
        dataset.time.encoding["bounds"] = "time_bnds"
    return dataset


def read(name):
    with xr.open_dataset(name) as dataset:
        return dataset.load()


def assert_holds(found, expected, atol=0):
    for name in ("tmin", "precip"):
        np.testing.assert_allclose(found[name], expected[name], atol=atol)
        assert found[name].units == expected[name].units
    for name in {"time", "time_bnds"} & set(expected.coords):
        np.testing.assert_array_equal(found[name], expected[name])


@both_formats
def test_steps_are_added_replaced_and_kept_in_order(name, heard):
    for step in (days(2), days(3, 5), days(6, length=None), days(1, 4)):
        geocov.write(step, name, append=True)
    assert_holds(read(name), days(1, 2, 3, 4, 5, 6))
    empty = days(3).where(False)
    for step in (days(6, 7, version=1), empty):
        geocov.write(step, name, append=True)
    assert_holds(read(name), xr.concat([days(1, 2), empty, days(4, 5), days(6, 7, version=1)], "time"))
    assert f"Replaced 1 step that {name} had" in heard() and os.listdir() == [name]


@both_formats
def test_a_map_with_a_scalar_date_starts_or_extends_a_data_set(name):
    geocov.write(days(1).isel(time=0), name)
    geocov.write(days(2).isel(time=0), name, append=True)
    assert_holds(read(name), days(1, 2))


@pytest.mark.parametrize("name", ["fixed.nc", "2.zarr", "3.zarr"])
def test_a_data_set_of_another_program_keeps_its_packing_and_times(name):
    pytest.importorskip("zarr", "3" if name == "3.zarr" else None)
    packed = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 5.0, "_FillValue": -32768}
    encoding = {"tmin": packed, "time": {"units": "hours since 2019-12-31 06:00", "dtype": "int32"}}
    encoding["time_bnds"] = encoding["time"]
    old = days(1, 2, 3).assign_attrs(institution="ours")
    old.time.attrs["bounds"] = old.time.encoding.pop("bounds")
    with warnings.catch_warnings(action="ignore"):
        if name.endswith(".nc"):
            old.to_netcdf(name, encoding=encoding)
        else:
            old.to_zarr(name, encoding=encoding, zarr_format=int(name[0]), consolidated=name[0] == "3")
    geocov.write(days(4, 5), name, append=True)
    with pytest.raises(GeocovError, match="stored as int16"):
        geocov.write(days(400), name, append=True)
    assert_holds(found := read(name), days(1, 2, 3, 4, 5), atol=0.006)
    assert found.institution == "ours"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda new: new.rename(tmin="tmax"), "holds tmin, precip, and the new steps have tmax"),
        (lambda new: new.drop_vars("precip"), "holds tmin, precip"),
        (lambda new: new.assign(tmin=new.tmin.assign_attrs(units="K")), "in degC, and the new steps are in K"),
        (lambda new: new.assign(tmin=(new.tmin.dims, new.tmin.values)), 'without a unit. Give units="degC"'),
        (lambda new: new.assign(tmin=new.tmin.assign_attrs(geocov_anomaly="difference")), "anomaly="),
        (lambda new: new.assign_coords(lon=new.lon + 0.1), "another grid"),
        (lambda new: days(32, length="29D"), "last 1 day, and the new ones 29 days"),
        (lambda new: days(2.375), "overlap"),
        (lambda new: new.drop_vars("time_bnds").convert_calendar("noleap"), "calendar"),
        (lambda new: new.isel(time=0, drop=True).drop_vars("time_bnds"), "needs steps with dates"),
    ],
)
def test_steps_that_do_not_belong_are_refused(change, message):
    geocov.write(days(1, 2), "daily.nc")
    before = Path("daily.nc").read_bytes()
    with pytest.raises(GeocovError, match=message):
        geocov.write(change(days(3)), "daily.nc", append=True)
    assert Path("daily.nc").read_bytes() == before and os.listdir() == ["daily.nc"]


def test_a_store_is_replaced_whole_but_no_other_folder_is():
    geocov.write(days(1, 2, 3), "daily.zarr")
    geocov.write(days(4), "daily.zarr")
    assert_holds(read("daily.zarr"), days(4))
    Path("notes.zarr").mkdir()
    Path("notes.zarr/thesis.txt").touch()
    for append in (False, True):
        with pytest.raises(GeocovError, match="it is a folder"):
            geocov.write(days(4), "notes.zarr", append=append)


def test_the_earlier_chunks_of_a_store_are_not_touched():
    geocov.write(days(*range(1, 9)), "daily.zarr")
    chunks = {one: one.stat() for one in Path("daily.zarr/tmin").glob("[0-9]*")}
    geocov.write(days(9), "daily.zarr", append=True)
    assert len(chunks) == 8 and all(one.stat().st_ctime_ns == was.st_ctime_ns for one, was in chunks.items())


def _in_a_child(work):
    with warnings.catch_warnings(action="ignore"):
        child = os.fork()
    if not child:
        try:
            work()
            os._exit(0)
        finally:
            os._exit(1)
    return child


@forks
@pytest.mark.parametrize(
    ("name", "day"), [("daily.nc", 4), *(pytest.param("daily.zarr", day, marks=pytest.mark.slow) for day in (4, 2))]
)
def test_a_killed_process_leaves_the_old_steps_or_all_and_a_rerun_completes(name, day):
    def append_and_die(count):
        """At one of the moments at which a file of the data set is about to change, or the drafts to be removed."""
        calls = itertools.count()

        def fatal(function, is_moment):
            def call(*arguments, **keywords):
                if is_moment(*map(str, arguments)) and next(calls) == count:
                    os.kill(os.getpid(), signal.SIGKILL)
                return function(*arguments, **keywords)

            return call

        os.replace = fatal(os.replace, lambda source, target: ".geocov" not in target)
        os.chmod = fatal(os.chmod, lambda path, *mode: path.endswith(f"draft{Path(name).suffix}"))
        os.rmdir = fatal(os.rmdir, lambda path: path.endswith(".geocov"))
        geocov.write(days(day), name, append=True)

    old, whole, seen = days(1, 3), days(*sorted([1, 3, day])), set()
    for count in itertools.count():
        geocov.write(old, name)
        status = os.waitpid(_in_a_child(lambda count=count: append_and_die(count)), 0)[1]
        found = read(name)
        assert_holds(found, old if found.time.size == 2 else whole)
        seen.add(found.time.size)
        if not status:
            break
        assert os.WTERMSIG(status) == signal.SIGKILL
        geocov.write(days(day), name, append=True)
        assert_holds(read(name), whole)
        assert os.listdir() == [name]
    assert seen == {2, 3}


@forks
@pytest.mark.slow
def test_processes_that_append_at_once_lose_no_step():
    geocov.write(days(1), "daily.nc")
    children = [_in_a_child(lambda day=day: geocov.write(days(day), "daily.nc", append=True)) for day in (2, 3, 4)]
    assert [os.waitpid(child, 0)[1] for child in children] == [0, 0, 0]
    assert_holds(read("daily.nc"), days(1, 2, 3, 4))
