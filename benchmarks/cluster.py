"""The rain archive from a saved model to Zarr, on a `dask scheduler` with one worker process and with two."""

import os
import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
import xarray as xr
from distributed import Client

from .archive import CROATIA, YEARS, rain_archive
from .harness import ROOT, Setting, command, run_parts, target

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@contextmanager
def _dask(*arguments: object) -> Iterator[None]:
    line = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
    # One core for each worker, and this checkout's code.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(ROOT)}
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=environment) as process:
        try:
            yield
        finally:
            process.kill()


@contextmanager
def _cluster(folder: Path, workers: int) -> Iterator[Client]:
    """New each time, so that no worker has anything left from an earlier run. Its processes have imported geocov."""
    (file := folder / "scheduler.json").unlink(missing_ok=True)
    with ExitStack() as running:
        running.enter_context(_dask("scheduler", "--port", 0, "--scheduler-file", file))
        for _ in range(workers):
            own = "--nthreads", 1, "--no-nanny", "--local-directory", folder
            running.enter_context(_dask("worker", "--scheduler-file", file, *own))
        client = running.enter_context(Client(scheduler_file=str(file), timeout=60))
        client.wait_for_workers(workers, timeout=60)
        for run in (client.run_on_scheduler, client.run):
            run(lambda: import_module("geocov.api.surface").__name__)
        yield client


def _processor_seconds(client: Client) -> np.ndarray:
    """So far: of the commands that have ended, the scheduler and the workers."""
    ended = resource.getrusage(resource.RUSAGE_CHILDREN)
    scheduler, workers = client.run_on_scheduler(lambda: time.process_time()), client.run(lambda: time.process_time())
    return np.array([ended.ru_utime + ended.ru_stime, scheduler, sum(workers.values())])


def _costs(setting: Setting, model: Path, workers: int) -> list[float]:
    """The whole command's seconds, then `_processor_seconds`."""
    shutil.rmtree(store := setting.scratch / f"{workers}.zarr", ignore_errors=True)
    with _cluster(setting.scratch, workers) as client:
        before, where = _processor_seconds(client), ("--scheduler", client.scheduler.address)
        cost = command("interpolate", "--model", model, *CROATIA, "--named", *where, "-o", store)
        return [cost.seconds, *(_processor_seconds(client) - before)]


def scaling(years: int, setting: Setting) -> None:
    source, model = setting.scratch / "rain.csv", setting.scratch / "model.json"
    rain_archive(setting.folder, years).to_csv(source, index=False)
    print(f"The fit, which no worker shares: {command('fit', source, '--value', 'precip', '-o', model)}", flush=True)
    runs = [[_costs(setting, model, workers) for workers in (1, 2)] for _ in range(setting.repeats)]
    one, two = np.median(runs, axis=0)
    for name, (seconds, client, scheduler, workers) in ("One worker", one), ("Two workers", two):
        print(f"{name}: {seconds:.1f} s; CPU: client {client:.1f}, scheduler {scheduler:.1f}, workers {workers:.1f} s")
    with xr.open_dataset(setting.scratch / "1.zarr") as first, xr.open_dataset(setting.scratch / "2.zarr") as second:
        cell_steps, some = first.precip.size, {"time": slice(None, None, 97)}
        difference = float(abs(first.precip[some] - second.precip[some]).max())
    stored = sum(file.stat().st_size for file in (setting.scratch / "2.zarr").rglob("*"))
    print(f"For each cell and step: {1e6 * two[3] / cell_steps:.2f} µs of a worker, {stored / cell_steps:.1f} bytes")
    target("Largest difference between the two results, in mm", difference, high=1e-3)
    target("Speed of two workers / of one", one[0] / two[0], low=1.7)
    target("The client's share of CPU time", two[1] / two[1:].sum(), high=0.1)


if __name__ == "__main__":
    run_parts(__doc__, {"one_year": partial(scaling, 1), "archive": partial(scaling, YEARS)})
