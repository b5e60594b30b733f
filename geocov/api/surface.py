"""A map that is ready to compute: into memory, lazily with Dask, or straight into files."""

import math
import operator
import uuid
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
import xarray as xr

from ..core.geometry.grid import Window
from ..core.job.dataset import MapSet
from ..core.job.figures import origins
from ..core.job.order import Job
from ..core.products.mapping import MapJob
from ..core.support.arrays import Array
from ..core.support.errors import GeocovError
from ..core.support.feedback import silenced
from ..core.support.files import PathLike
from ..core.support.parallel import serial
from ..io.output import check_outputs, stream, to_dataset
from ..io.output.blocks import AS_SERIES, without_step_dimension
from ..io.output.dataset import ORIGIN, REALISATION, step_keys
from ..io.output.naming import CHOSEN, grid_files, is_geotiff
from ..io.output.tables import INPUTS
from ..io.output.writing import remember_lazy
from ..io.rasters import Layout

_DEFAULT_SIDE, _VALUES_PER_CHUNK = 512, 2**21
_MOST_STEPS, _FEWEST_CHUNKS = 32, 8
#: 100 MB in double precision.
_LARGE_VALUES = 12_500_000


@dataclass(frozen=True, eq=False)
class Surface:
    """`inputs` are the files that writing must not replace. `dtype` is how the prediction is stored.

    is_chosen: the user named the statistics.
    """

    job: MapJob
    layout: Layout
    inputs: tuple[str, ...]
    dtype: str | None = None
    is_chosen: bool = False

    def check(self, chunks: Any) -> None:
        """Refuse a Dataset that would not fit in memory."""
        if chunks is None:
            self.job.require_room_in_memory()

    def fitted(self, job: Job) -> "Surface":
        return replace(self, job=job.bind(self.job))

    def result(self, chunks: Any = None) -> xr.Dataset:
        # This gives results their .rio accessor. It loads Dask, which commands need not wait for.
        import rioxarray  # noqa: F401

        job = self.job
        layers = job.assemble() if chunks is None else _lazy_layers(job, chunks, self.layout.dims)
        dataset = to_dataset(layers, self.layout, job.time, job.attributes(), self._provenance, self._realisations)
        dataset = without_step_dimension(dataset, job.time)
        for holder in (dataset, *(dataset[name] for name in layers)):
            holder.encoding[INPUTS] = self.inputs
        for name, origin in origins(job).items():
            leading = (one for one in dataset[name].dims[:-2] if one != REALISATION)
            time = None if job.time is None else next(leading, job.time.name)
            keys = [None] if time is None else step_keys(dataset[time])
            dataset[name].encoding[ORIGIN] = origin, time, dict(zip(keys, job.steps.tolist(), strict=True))
        for name, encoding in self._encodings(job).items():
            dataset[name].encoding.update(encoding)
        if chunks is not None:
            remember_lazy(dataset, job)
        return dataset

    def check_files(self, path: PathLike, uncertainty: PathLike | None) -> None:
        """Refuse files that cannot hold this map."""
        check_outputs([path, uncertainty], [], self.layout, self.job.shape[0])
        if is_geotiff(path) and self.job.threshold is not None and self.job.quantile is not None and not self.is_chosen:
            raise GeocovError("A GeoTIFF holds one map. Give --exceed or --quantile, or write a .nc file for both.")
        check_outputs(self.files(path, uncertainty), self.inputs)

    def files(self, path: PathLike, uncertainty: PathLike | None) -> list[PathLike]:
        """Those that `write` makes."""
        job = self._written(path, uncertainty)
        tags = self._choice | (job.relations.tags if isinstance(job, MapSet) else {})
        return [file for file, _ in grid_files(job.variables, tags, path, uncertainty)]

    def write(self, path: PathLike, uncertainty: PathLike | None = None, cog: bool = False, client: Any = None) -> None:
        """Block by block, and with just the variables that the files hold. `client` is that of a Dask cluster."""
        job = self._written(path, uncertainty)
        described = self.layout, job.time, job.attributes(), self._provenance, self._realisations
        stream(job, path, uncertainty, *described, cog, self._encodings(job), client)

    def _encodings(self, job: MapJob) -> dict[str, dict[str, Any]]:
        """A data set, or any large result, is stored in single precision and in chunks of several steps."""
        encodings: dict[str, dict[str, Any]] = {name: {} for name in job.variables}
        is_named = isinstance(job, MapSet) and job.relations.is_named
        if is_named or math.prod(job.shape) * len(encodings) >= _LARGE_VALUES:
            plans = job.plans.values() if isinstance(job, MapSet) else [job]
            single = {"dtype": "float32"} if all(map(_suits_single_precision, plans)) else {}
            encodings = {name: {AS_SERIES: True, **single} for name in encodings}
        if self.dtype and "prediction" in encodings:
            encodings["prediction"]["dtype"] = self.dtype
        return encodings

    def _written(self, path: PathLike, uncertainty: PathLike | None) -> MapJob:
        """A GeoTIFF holds the exceedance or the quantile if there is one, or else the prediction or simulation."""
        job = self.job
        if self.is_chosen or not is_geotiff(path) or job.ensemble is not None:
            return job
        main = "exceedance" if job.threshold is not None else "quantile" if job.quantile is not None else "prediction"
        return replace(job, wanted=(main,) if uncertainty is None else (main, "std"))

    @property
    def _choice(self) -> dict[str, str]:
        return {CHOSEN: " ".join(self.job.wanted or ())} if self.is_chosen else {}

    @property
    def _provenance(self) -> dict[str, str]:
        return self.job.provenance() | self._choice

    @property
    def _realisations(self) -> int | None:
        return None if self.job.ensemble is None else self.job.ensemble.count


def _suits_single_precision(job: MapJob) -> bool:
    """Not so values that vary only in their last digits, as absolute gravity does, or that lie beyond its range."""
    values = job.data.observations.values
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    size = max(abs(low), abs(high))
    return low == high or (high - low > 1e-3 * size and 1e-30 < size < 1e30)


def _lazy_layers(job: MapJob, chunks: Any, dims: tuple[str, str]) -> dict[str, Any]:
    """`chunks` is a side in cells, "auto", or sizes by dimension name. A chunk holds all realisations of its steps."""
    try:
        import dask.array
        from dask.highlevelgraph import HighLevelGraph
    except ImportError:
        raise GeocovError("Computing in chunks needs Dask. Install geocov with its [dask] extra.") from None
    sizes = dask.array.core.normalize_chunks(_sizes(job, chunks, dims), (len(job.steps), *job.grid.shape))
    spans = [[slice(*ends) for ends in pairwise(np.cumsum([0, *lengths]).tolist())] for lengths in sizes]
    indices = list(product(*(range(len(lengths)) for lengths in sizes)))
    # The job is one task that every chunk depends on, so a worker receives it, and factorises it, once.
    token = uuid.uuid4().hex
    shared, tile = f"geocov-model-{token}", f"geocov-tile-{token}"
    layers: dict[str, Any] = {shared: {shared: (partial(_itself, job),)}}
    layers[tile] = {
        (tile, i, j, k): (partial(_compute, spans[0][i], (spans[1][j], spans[2][k])), shared) for i, j, k in indices
    }
    bands = tuple(length * job.bands_per_step for length in sizes[0])
    arrays = {}
    for variable in job.variables:
        name = f"geocov-{variable}-{token}"
        picks: dict[Any, Any] = {(name, *index): (operator.itemgetter(variable), (tile, *index)) for index in indices}
        graph = HighLevelGraph({**layers, name: picks}, {shared: set(), tile: {shared}, name: {tile}})
        arrays[variable] = dask.array.Array(graph, name, (bands, *sizes[1:]), meta=np.empty((0, 0, 0)))
    return arrays


def _sizes(job: MapJob, chunks: Any, dims: tuple[str, str]) -> tuple[int, ...]:
    steps = job.time
    axes = {"time": 0, "y": 1, "x": 2, dims[0]: 1, dims[1]: 2} | ({steps.name: 0} if steps else {})
    # The steps of a chunk share much of their work, but there must be chunks enough to go round.
    length = 1 if job.ensemble else min(max(len(job.steps) // _FEWEST_CHUNKS, 1), _MOST_STEPS)
    side = max(int(_DEFAULT_SIDE / max(job.bands_per_step / 16, 1) ** 0.5), 1) // (2 if length > 8 else 1)
    sizes = [0, side, side]
    if isinstance(chunks, tuple | list) and len(chunks) in (2, 3):
        chunks = dict(zip(("time", "y", "x")[-len(chunks) :], chunks, strict=True))
    elif not isinstance(chunks, dict):
        chunks = dict.fromkeys("yx", "auto" if chunks is True else chunks)
    for name, size in chunks.items():
        if name not in axes or not (
            size == "auto" or (isinstance(size, int | np.integer) and (size > 0 or size == -1))
        ):
            raise GeocovError(f"chunks cannot have {name}={size!r}. Give positive sizes for {', '.join(axes)}.")
        sizes[axes[name]] = sizes[axes[name]] if size == "auto" else int(size)
    rows, columns = (
        whole if size == -1 else min(size, whole) for size, whole in zip(sizes[1:], job.grid.shape, strict=True)
    )
    return sizes[0] or max(min(length, _VALUES_PER_CHUNK // (rows * columns)), 1), *sizes[1:]


def _itself(job: MapJob) -> MapJob:
    return job


def _compute(positions: slice, window: Window, job: MapJob) -> dict[str, Array]:
    with serial(), silenced():
        return job.compute(positions, window)
