"""The command on a real `dask scheduler`, whose workers are processes of their own."""

import os
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import geocov

pytestmark = [pytest.mark.slow, pytest.mark.posix]

LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
MAP = "interpolate --model model.json --resolution 4 --named"
#: The first step of each part of the map.
STARTS = range(0, 512, 64)
#: Each worker logs the parts that it starts, and waits within the later ones while the file "hold" exists.
PRELOAD = """
import functools, inspect, os, pathlib, time
from geocov.core.products.mapping import MapJob

# Dask runs this file more than once.
compute = inspect.unwrap(MapJob.compute_part)

@functools.wraps(compute)
def logged(job, part):
    pathlib.Path(f"started-{part[0].start}-{os.getpid()}-{time.time_ns()}").touch()
    while part[0].start >= 256 and os.path.exists("hold"):
        time.sleep(0.05)
    return compute(job, part)

MapJob.compute_part = logged
"""


@pytest.fixture
def expected():
    generator = np.random.default_rng(0)
    places = pd.DataFrame(generator.uniform(0, 100, (30, 2)), columns=["x", "y"])
    table = places.merge(pd.DataFrame({"time": pd.date_range("2020-01-01", periods=STARTS.stop)}), how="cross")
    table = table.assign(level=generator.normal(size=len(table))).sample(frac=0.9, random_state=0)
    model = geocov.fit(table, "level", crs="local", method=geocov.Parametric("exponential", 1, 30, 0.1))
    model.save("model.json")
    return model.predict(resolution=4)


@pytest.fixture
def start():
    """Start `python -m` of a line. Whatever still runs is killed after the test."""
    with ExitStack() as running:

        def started(line):
            process = running.enter_context(subprocess.Popen([sys.executable, "-m", *line.split()]))
            running.callback(process.kill)
            return process

        yield started


@pytest.fixture
def cluster(start):
    """A client, and the two workers' processes by their ids."""
    Path("preload.py").write_text(PRELOAD)
    start(f"dask scheduler --port 0 --scheduler-file scheduler.json {LOOPBACK}")
    line = "dask worker --scheduler-file scheduler.json --nthreads 1 --no-nanny --local-directory dask"
    workers = [start(f"{line} --preload preload.py {LOOPBACK}") for _ in range(2)]
    with Client(scheduler_file="scheduler.json", set_as_default=False, timeout=60) as client:
        client.wait_for_workers(2, timeout=60)
        yield client, {worker.pid: worker for worker in workers}


def started_parts():
    """The first step of each, with its worker."""
    return [tuple(map(int, file.name.split("-")[1:3])) for file in Path().glob("started-*")]


def held_midway(start, client, output):
    """The command's process, once both workers wait within a part. Also returns those parts."""
    Path("hold").touch()
    command, deadline = start(f"geocov {MAP} --scheduler {client.scheduler.address} -o {output}"), time.time() + 60
    while len(held := {step: worker for step, worker in started_parts() if step >= 256}) < 2:
        assert command.poll() is None and time.time() < deadline
        time.sleep(0.05)
    return command, held


def assert_whole(path, expected):
    with xr.open_dataset(path) as stored:
        np.testing.assert_allclose(stored.level, expected.prediction, atol=1e-6)
        np.testing.assert_allclose(stored.level_std, expected["std"], atol=1e-6)


@pytest.mark.parametrize("output", ["out.zarr", "out.nc"])
def test_the_result_is_the_same_after_a_worker_is_killed_midway(expected, start, cluster, output):
    client, workers = cluster
    command, held = held_midway(start, client, output)
    workers[held[min(held)]].kill()
    os.remove("hold")
    assert command.wait(60) == 0
    assert Counter(step for step, _ in started_parts())[min(held)] == 2
    assert_whole(output, expected)


def test_workers_save_their_chunks_and_a_killed_command_resumes(expected, start, cluster, run):
    client, _ = cluster
    command, held = held_midway(start, client, "out.zarr")
    command.kill()
    command.wait()
    finished = {step for step, _ in started_parts()} - set(held)
    assert len(finished) >= 2

    (folder,) = Path(".out.zarr.unfinished").iterdir()
    for path in ("out.zarr", folder.parent, folder, folder / "level"):
        with pytest.raises((OSError, ValueError, KeyError)):
            xr.open_dataset(path, engine="zarr")
        run(f"{MAP.replace('--resolution 4', '--like')} {path} -o other.nc", status=2)
    assert "not finished" in " ".join(
        run(f"{MAP} --select time=2020-01-01 --append -o out.zarr", status=2).output.split()
    )

    # With no client left, only the workers can have saved these.
    os.remove("hold")
    deadline = time.time() + 60
    while not all((folder / ".receipts" / f"{step}.0.0").exists() for step in held):
        assert time.time() < deadline
        time.sleep(0.05)
    assert "Resumed" in run(f"{MAP} --scheduler {client.scheduler.address} -o out.zarr").output
    counts = Counter(step for step, _ in started_parts())
    assert set(counts) == set(STARTS) and all(counts[step] == 1 for step in (*finished, *held))
    assert_whole("out.zarr", expected)
    assert not folder.parent.exists()


def test_workers_that_do_not_see_the_folder_send_their_chunks_back(expected, cluster, run):
    def hide_folder():
        exists = Path.exists
        Path.exists = lambda path: ".unfinished" not in str(path) and exists(path)

    client, _ = cluster
    client.run(hide_folder)
    output = run(f"{MAP} --scheduler {client.scheduler.address} -o out.zarr").output
    assert "pass through this machine" in " ".join(output.split())
    assert_whole("out.zarr", expected)
