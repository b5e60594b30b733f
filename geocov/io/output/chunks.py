"""Computing a Dask-backed Dataset a few chunks at a time, on whatever scheduler is active."""

import math
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dask.base
import dask.core
import dask.optimization
import dask.system
import numpy as np
import xarray as xr

from ...core.support.arrays import Array, slices
from .blocks import Region, Result

_BATCH_BYTES = 64_000_000
_CHUNKS_PER_THREAD = 2


def computed_chunks(
    dataset: xr.Dataset, function: Callable[[Region, dict[Any, Array]], Result]
) -> Iterator[tuple[Region, Result]]:
    """Each chunk's region and `function` of its values, for variables that all have the same dimensions."""
    lazy = next(array for array in dataset.data_vars.values() if array.chunks)
    # A selection can leave chunks of several sizes, which no file's would fit.
    sizes = dict(zip(lazy.dims, lazy.data.chunksize, strict=True))
    arrays = {name: array.chunk(sizes).data for name, array in dataset.data_vars.items()}
    first = next(iter(arrays.values()))
    spans = [slices(size, length) for size, length in zip(first.shape, first.chunksize, strict=True)]
    # The steps of one window come together, because they tend to share their work.
    indices = sorted(np.ndindex(*first.numblocks), key=lambda index: index[-2:])
    # One graph for all variables, left unoptimised: fusing would give each its own copy of the tasks they share.
    graph: dict[Any, Any] = {}
    for array in arrays.values():
        graph.update(array.__dask_graph__())
    regions = [tuple(span[at] for span, at in zip(spans, index, strict=True)) for index in indices]
    name = f"geocov-write-{uuid.uuid4().hex}"
    keys = [(name, *index) for index in indices]
    for key, region in zip(keys, regions, strict=True):
        inputs = ((array.name, *key[1:]) for array in arrays.values())
        graph[key] = (partial(_applied, function, region, list(arrays)), *inputs)
    get = dask.base.get_scheduler(collections=[first])
    client = getattr(get, "__self__", None)
    threads = sum(client.nthreads().values()) if client is not None else dask.system.CPU_COUNT
    chunk_bytes = math.prod(first.chunksize) * sum(array.dtype.itemsize for array in arrays.values())
    parts = slices(len(indices), max(_BATCH_BYTES // chunk_bytes, _CHUNKS_PER_THREAD * threads))
    for part, results in zip(parts, _run(graph, [keys[part] for part in parts], get, client), strict=True):
        yield from zip(regions[part], results, strict=True)


def _applied(
    function: Callable[[Region, dict[Any, Array]], Result], region: Region, names: list[Any], *values: Any
) -> Result:
    return function(region, dict(zip(names, map(np.asarray, values), strict=True)))


def _run(graph: dict[Any, Any], batches: list[list[Any]], get: Any, client: Any) -> Iterator[list[Any]]:
    """Compute each batch of keys. What the next batch also needs, such as the model, is kept rather than redone."""
    held: dict[Any, Any] = {}
    for keys, following in zip(batches, [*batches[1:], []], strict=True):
        current = {**graph, **held}
        needed, _ = dask.optimization.cull(current, keys)
        upcoming, dependencies = dask.optimization.cull(current, following)
        shared = list({key for task in upcoming if task not in needed for key in dependencies[task] if key in needed})
        if client is None:
            results, kept = get(needed, [keys, shared])
            held = {key: (dask.core.literal(value),) for key, value in zip(shared, kept, strict=True)}
        else:
            # Shared results stay on the workers, as futures.
            futures, kept = client.get(needed, [keys, shared], sync=False)
            held = dict(zip(shared, kept, strict=True))
            results = client.gather(futures)
            del futures
        yield results
