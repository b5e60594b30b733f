"""Computing a map's parts on this machine's threads or on a Dask cluster, and storing each where it was computed."""

import itertools
import pickle  # nosec B403: the workers unpickle only what their client sends
import sys
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from typing import Any, TypeVar

from ...core.products.mapping import MapJob, Part
from ...core.support.feedback import checkpoint, note, silenced
from ...core.support.parallel import serial
from ...core.support.version import __version__
from .blocks import Block, as_region, region_of
from .zarr_chunks import ChunkWriter, ClusterError, Files

Result = TypeVar("Result")

#: Enough that no thread waits for the client, and few enough that results do not pile up.
_TASKS_PER_THREAD = 3
#: A task conditions on its steps once for all of its windows.
_MOST_WINDOWS_PER_TASK = 8


def active_client() -> Any:
    """The client of a cluster, if that is what Dask would compute on."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, sys.modules["distributed"].Client) else None


def computed_blocks(job: MapJob, client: Any) -> Iterator[Block]:
    """As `MapJob.blocks`, on the cluster if there is a client."""
    if client is None:
        return job.blocks()
    parts = job.parts()
    return job.reported(parts, _on_cluster(client, job, MapJob.compute_part, parts, 1))


def store_map(job: MapJob, client: Any, writer: ChunkWriter, is_resumable: bool) -> None:
    """Compute and write whichever parts no earlier run has finished."""
    parts, leading = job.parts(), writer.shape[:-2]
    earlier = [writer.earlier(region_of(job.bands(steps), window, leading)) for steps, window in parts]
    left = [part for part, counts in zip(parts, earlier, strict=True) if counts is None]
    done = [part for part, counts in zip(parts, earlier, strict=True) if counts is not None]
    if done:
        note(f"Resumed an interrupted run, which had finished {len(done) * 100 // len(parts)} % of the map.")
    store = partial(_store_part, writer, is_resumable)
    if client is None:
        results = job.on_threads(partial(store, job), left)
    else:
        results = _on_cluster(client, job, store, left, _MOST_WINDOWS_PER_TASK)
    kept: Iterator[tuple[Files, Counter]] = (({}, counts) for counts in earlier if counts is not None)
    save_for_workers(writer, job.reported([*done, *left], itertools.chain(kept, results)), client)


def save_for_workers(writer: ChunkWriter, unsaved: Iterator[Files], client: Any) -> None:
    """Save the files that came back because their workers could not."""
    is_noted = client is None
    for files in filter(None, unsaved):
        writer.save(files)
        if not is_noted:
            is_noted = True
            note("Some workers cannot write to the output's folder, so their chunks pass through this machine.")


def _store_part(writer: ChunkWriter, is_resumable: bool, job: MapJob, part: Part) -> tuple[Files, Counter]:
    block, counts = job.compute_part(part)
    return writer.write(*as_region(block, writer.shape[:-2]), counts if is_resumable else None), counts


def _on_cluster(
    client: Any, job: MapJob, function: Callable[[MapJob, Part], Result], parts: Sequence[Part], most_per_task: int
) -> Iterator[Result]:
    """`function` of each part, in order."""
    import distributed

    # Older releases have no class for this error.
    closed = getattr(distributed.client, "ClosedClientError", ConnectionError)
    token, started = uuid.uuid4().hex, deque[Any]()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As bytes, which Dask neither hashes nor opens. Unlike scattered data, a task outlives its worker.
            model = client.submit(partial(_unpacked, __version__), pickle.dumps(job), key=f"geocov-model-{token}")
        size = max(min(most_per_task, len(parts) // _room(client)), 1)
        for number, task in enumerate(_tasks(parts, size)):
            key = f"geocov-tile-{token}", number
            started.append(client.submit(partial(_run, function, task), model, key=key, priority=-number))
            # Asked anew each time, as workers come and go.
            while len(started) >= _room(client):
                yield from _awaited(started.popleft())
        while started:
            yield from _awaited(started.popleft())
    except (distributed.KilledWorker, CancelledError, closed, ConnectionError) as error:
        raise _failure(error) from error


def _tasks(parts: Sequence[Part], size: int) -> Iterator[list[Part]]:
    for _, alike in itertools.groupby(parts, lambda part: part[0]):
        while task := list(itertools.islice(alike, size)):
            yield task


def _room(client: Any) -> int:
    try:
        return _TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1)
    except (OSError, AttributeError) as error:
        # A client that has lost its scheduler has None in its place.
        raise _failure(error) from error


def _awaited(future: Any) -> Any:
    checkpoint()
    return future.result()


def _failure(error: BaseException) -> ClusterError:
    return ClusterError(
        f"The Dask cluster failed ({type(error).__name__}). Look at its log and its workers' memory, and run this "
        "again: a .zarr goes on from where it stopped."
    )


def _unpacked(version: str, pickled: bytes) -> MapJob:
    if version != __version__:
        raise ClusterError(f"A worker has geocov {__version__}, and this is {version}. Install the same on both.")
    return pickle.loads(pickled)  # nosec B301


def _run(function: Callable[[MapJob, Part], Result], parts: list[Part], job: MapJob) -> list[Result]:
    with serial(), silenced():
        return [function(job, part) for part in parts]
