"""How data sets are stored, and what becomes of a Zarr store whose run is interrupted."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from dask.base import tokenize
from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

import geocov
from geocov.cli import main
from geocov.core.products.mapping import MapJob
from geocov.core.tables import packing
from geocov.io.output.fingerprint import fingerprint
from geocov.io.rasters.covariates import read_covariate

DAYS = 192
MAP = "interpolate --model model.json --resolution 2.5 --named"
UNFINISHED = Path(".out.zarr.unfinished")


def fitted(table, **options):
    return geocov.fit(table, "level", crs="local", method=geocov.Parametric("exponential", 1, 30, 0.1), **options)


@pytest.fixture(scope="module")
def table():
    generator = np.random.default_rng(0)
    places = pd.DataFrame(generator.uniform(0, 100, (30, 2)), columns=["x", "y"])
    rows = places.merge(pd.DataFrame({"time": pd.date_range("2020-01-01", periods=DAYS)}), how="cross")
    return rows.assign(level=generator.normal(size=len(rows)))


@pytest.fixture(scope="module")
def model(table):
    return fitted(table)


@pytest.fixture(scope="module")
def expected(model):
    return model.predict(resolution=2.5)


@pytest.fixture(autouse=True)
def _in_a_folder_with_the_model(tmp_path, monkeypatch, model):
    monkeypatch.chdir(tmp_path)
    model.save("model.json")


@pytest.fixture
def computed(monkeypatch):
    """The first step of each part that is computed. Ctrl+C is pressed at the steps in `stops`, once for each."""

    class Starts(list):
        stops = ()

    starts, compute = Starts(), MapJob.compute_part

    def watched(job, part):
        if part[0].start in starts.stops:
            starts.stops = set(starts.stops) - {part[0].start}
            raise KeyboardInterrupt
        starts.append(part[0].start)
        return compute(job, part)

    monkeypatch.setattr(MapJob, "compute_part", watched)
    return starts


def run(line, succeeds=True):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert (result.exit_code == 0) == succeeds, result.output
    return " ".join(result.output.split())


def interrupt(computed, line=f"{MAP} -o out.zarr"):
    computed.stops = {128}
    run(line, succeeds=False)
    assert set(computed) == {0, 64}
    computed.clear()


def assert_whole(path, expected):
    with xr.open_dataset(path) as stored:
        np.testing.assert_allclose(stored.level, expected.prediction, atol=1e-6)
        np.testing.assert_allclose(stored.level_std, expected["std"], atol=1e-6)
        np.testing.assert_array_equal(stored.time, expected.time)
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("name", ["out.zarr", "out.nc"])
def test_a_data_set_is_single_precision_in_chunks_for_maps_and_series(name, expected):
    run(f"{MAP} -o {name}")
    assert_whole(name, expected)
    with xr.open_dataset(name) as stored:
        steps, rows, columns = stored.level.encoding.get("chunksizes") or stored.level.encoding["chunks"]
        assert stored.level.dtype == stored.level_std.dtype == np.float32
        assert steps == 32 and 16 <= min(rows, columns) <= max(rows, columns) <= 32
    files = [Path(name), *Path(name).rglob("*")]
    assert sum(one.stat().st_size for one in files if one.is_file()) < 0.8 * 4 * 4 * expected.prediction.size


def test_values_that_vary_in_their_last_digits_keep_double_precision(table):
    gravity = fitted(table[table.time < "2020-01-04"].eval("level = 980_000 + level"))
    gravity.save("model.json")
    run(f"{MAP} -o out.zarr")
    assert_whole("out.zarr", gravity.predict(resolution=2.5))


@pytest.mark.parametrize("flag", ["", "--append"])
def test_an_interrupted_run_leaves_no_store_and_resumes(computed, expected, flag):
    interrupt(computed, line := f"{MAP} -o out.zarr {flag}")
    assert not os.path.exists("out.zarr")
    assert not [one for one in Path().rglob("*") if one.name in (".zarray", ".zgroup", ".zmetadata", "zarr.json")]
    assert "had finished 66 %" in run(line)
    assert set(computed) == {128}
    assert_whole("out.zarr", expected)


def test_a_lazy_result_resumes_unless_it_was_changed(computed, model, expected):
    computed.stops = {128}
    with pytest.raises(KeyboardInterrupt):
        geocov.write(model.predict(resolution=2.5, chunks="auto"), "out.zarr")
    computed.clear()
    lazy = model.predict(resolution=2.5, chunks="auto")
    geocov.write(lazy, "out.zarr")
    assert set(computed) == {128}
    geocov.write(lazy.assign(prediction=lazy.prediction + 1), "changed.zarr")
    for name, shift in ("out.zarr", 0), ("changed.zarr", 1):
        np.testing.assert_allclose(xr.load_dataset(name).prediction, expected.prediction + shift, atol=1e-6)


def test_a_chunk_that_was_cut_short_is_computed_again(computed, expected):
    interrupt(computed)
    next(UNFINISHED.glob("*/level/2.0.0")).write_bytes(b"")
    run(f"{MAP} -o out.zarr")
    assert set(computed) == {64, 128}
    assert_whole("out.zarr", expected)


def test_chunks_of_other_data_are_not_resumed(computed, table):
    interrupt(computed)
    corrected = fitted(table.assign(level=table.level.where(table.index != 3, 0.5)))
    corrected.save("model.json")
    assert "starts anew" in run(f"{MAP} -o out.zarr")
    assert_whole("out.zarr", corrected.predict(resolution=2.5))


def test_steps_are_not_appended_to_an_unfinished_store(computed, expected):
    interrupt(computed)
    assert "has not finished" in run(f"{MAP} --select time=2020-01-05 --append -o out.zarr", succeeds=False)
    assert not os.path.exists("out.zarr")
    run(f"{MAP} -o out.zarr")
    computed.clear()
    interrupt(computed)
    assert "added to the earlier one" in run(f"{MAP} --select time=2020-01-05 --append -o out.zarr")
    np.testing.assert_allclose(xr.load_dataset("out.zarr").level, expected.prediction, atol=1e-6)


def test_appending_a_day_neither_reads_nor_rewrites_earlier_chunks(expected):
    run(f"{MAP} --select time=2020-01-01..2020-07-09 -o out.zarr")
    depth = xr.open_dataset("out.zarr").level.encoding["chunks"][0]
    earlier = [one for one in Path("out.zarr").glob("level*/[0-9]*") if int(one.name.split(".")[0]) < 191 // depth]
    contents = {one: one.read_bytes() for one in earlier}
    assert contents
    for one in earlier:
        one.write_bytes(b"unreadable")
    run(f"{MAP} --select time=2020-07-10 --append -o out.zarr")
    for one, content in contents.items():
        assert one.read_bytes() == b"unreadable"
        one.write_bytes(content)
    assert_whole("out.zarr", expected)


@pytest.mark.parametrize("name", ["out.zarr", pytest.param("out.nc", marks=pytest.mark.slow)])
def test_the_command_appends_without_loading_matplotlib(name, expected):
    run(f"{MAP} --select time=2020-01-01..2020-01-02 -o {name}")
    line = f"-X importtime -m geocov {MAP} --select time=2020-01-03 --append -o {name}"
    imports = subprocess.run([sys.executable, *line.split()], capture_output=True, check=True).stderr
    assert b" xarray." in imports and b" matplotlib." not in imports
    assert_whole(name, expected.isel(time=slice(3)))


def test_a_large_covariate_stack_is_known_by_its_files_without_being_read(monkeypatch):
    axis = np.arange(20.0)
    coords = {"time": pd.date_range("2020-01-01", periods=3), "lat": axis, "lon": axis}
    xr.DataArray(np.arange(1200.0).reshape(3, 20, 20), coords, name="radar").to_netcdf("stack.nc")
    monkeypatch.setattr(packing, "_VALUES_AT_ONCE", 400)
    first, again = (read_covariate("stack.nc", "radar", None) for _ in range(2))
    os.utime("stack.nc", (0, 0))
    changed = read_covariate("stack.nc", "radar", None)
    monkeypatch.setattr(NetCDF4ArrayWrapper, "__getitem__", lambda *_: pytest.fail("The stack was read."))
    assert fingerprint(first) == fingerprint(again) != fingerprint(changed)
    assert tokenize(first) == tokenize(again) != tokenize(changed)
