import os
import signal
import time

import dask
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream

import geocov
from geocov.core.products.mapping import MapJob


@pytest.fixture(scope="module")
def cluster():
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(processes=True, **settings) as started:
        yield started


@pytest.fixture
def model(stations):
    return geocov.fit(stations, "precip", method="exponential", terrain="none")


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_lazy_result_equals_the_eager_one_and_computes_each_chunk_once(annual, scheduler, monkeypatch):
    model = geocov.fit(annual, "precip", method="exponential", neighbors=20)
    expected, calls, compute = model.predict(resolution=0.5), [], MapJob.compute
    monkeypatch.setattr(MapJob, "compute", lambda *arguments: calls.append(1) or compute(*arguments))
    lazy = model.predict(resolution=0.5, chunks={"year": 2, "x": 7, "y": 6})
    assert not calls and lazy.chunks["year"] == (2, 2, 1)
    with dask.config.set(scheduler=scheduler):
        xr.testing.assert_allclose(lazy.compute(), expected)
        assert len(calls) == lazy.prediction.data.npartitions
        xr.testing.assert_allclose(
            model.simulate(2, resolution=0.5, chunks=9).compute(), model.simulate(2, resolution=0.5)
        )


def test_command_line_on_a_cluster_equals_local(run, model, cluster):
    model.save("model.json")
    # Under one name, which the file's recipe holds.
    line = "interpolate --model model.json --resolution 0.03 --exceed 400 -o map.tif"
    run(line)
    os.rename("map.tif", "local.tif")
    with Client(cluster) as client, get_task_stream(client) as stream:
        run(f"{line} --scheduler {cluster.scheduler_address}")
    assert sum("geocov-tile" in str(task["key"]) for task in stream.data) > 1
    with rasterio.open("local.tif") as local, rasterio.open("map.tif") as remote:
        np.testing.assert_allclose(remote.read(), local.read(), atol=1e-6)
        assert remote.descriptions == local.descriptions and remote.tags() == local.tags()


def test_the_model_reaches_each_worker_once(model, cluster):
    def arrivals(dask_worker):
        received = [key for transfer in dask_worker.transfer_incoming_log for key in transfer["keys"]]
        return [key for key in received if "geocov-model" in str(key)]

    with Client(cluster) as client, get_task_stream(client) as stream:
        model.predict(resolution=0.05, chunks=20).compute()
        received = client.run(arrivals)
    assert sum("geocov-model" in str(task["key"]) for task in stream.data) == 1
    assert sum("geocov-tile" in str(task["key"]) for task in stream.data) > 30
    assert all(len(keys) == len(set(keys)) for keys in received.values())


@pytest.mark.slow
@pytest.mark.posix
def test_result_survives_a_worker_killed_midway(model, cluster):
    lazy = model.predict(resolution=0.01, chunks=64)
    with Client(cluster) as client:
        before = set(client.run(os.getpid).values())
        future = client.compute(lazy)
        while not any(len(keys) > 8 for keys in client.has_what().values()):
            assert not future.done()
            time.sleep(0.01)
        os.kill(client.run(os.getpid)[max(client.has_what().items(), key=lambda item: len(item[1]))[0]], signal.SIGKILL)
        assert not future.done()
        result = future.result(timeout=120)
        assert not before <= set(client.run(os.getpid).values())
    xr.testing.assert_allclose(result, model.predict(resolution=0.01))


def test_the_steps_of_a_long_record_spread_over_chunks_that_each_hold_several():
    generator = np.random.default_rng(0)
    places = pd.DataFrame(generator.uniform(0, 100, (12, 2)), columns=["x", "y"])
    table = places.merge(pd.DataFrame({"year": 1900 + np.arange(100)}), how="cross").sample(frac=0.9, random_state=0)
    table["value"] = generator.normal(size=len(table))
    model = geocov.fit(table, "value", crs="local", method=geocov.Parametric("exponential", 1, 30, 0.1))
    lazy = model.predict(resolution=10, chunks="auto")
    assert len(lazy.chunks["year"]) >= 8 and lazy.chunks["year"][0] > 8
    with dask.config.set(scheduler="threads"):
        xr.testing.assert_allclose(lazy.compute(), model.predict(resolution=10))
    assert model.predict(resolution=0.05, chunks=-1).chunks["year"][0] == 1
