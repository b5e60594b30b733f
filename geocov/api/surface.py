"""A map that is ready to compute: into memory, lazily, or straight into files."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

from ..core.data.steps import Steps
from ..core.job import Job
from ..core.products.mapping import MapJob
from ..core.support.errors import GeocovError
from ..core.support.files import PathLike
from ..io.output import check_outputs, stream, to_dataset, write
from ..io.output.tables import INPUTS
from ..io.rasters import Layout
from .lazy import lazy_layers


@dataclass(frozen=True, eq=False)
class Surface:
    """`inputs` are the files that writing must not replace. `dtype` is how the prediction is stored."""

    job: MapJob
    layout: Layout
    inputs: tuple[str, ...]
    dtype: str | None = None

    def check(self, chunks: Any) -> None:
        """Refuse a Dataset that would not fit in memory."""
        if chunks is None:
            self.job.require_room_in_memory()

    def fitted(self, job: Job) -> "Surface":
        return replace(self, job=job.bind(self.job))

    def result(self, chunks: Any = None) -> xr.Dataset:
        job = self.job
        layers = job.assemble() if chunks is None else lazy_layers(job, chunks, self.layout.dims)
        dataset = to_dataset(layers, self.layout, self._steps, job.attributes(), job.provenance(), self._realisations)
        for holder in (dataset, *(dataset[name] for name in layers)):
            holder.encoding[INPUTS] = self.inputs
        if self.dtype:
            dataset["prediction"].encoding["dtype"] = self.dtype
        return dataset

    def check_files(self, path: PathLike, uncertainty: PathLike | None) -> None:
        """Refuse files that cannot hold this map."""
        check_outputs([path, uncertainty], [], self.layout, self.job.shape[0])
        if is_geotiff(path) and self.job.threshold is not None and self.job.quantile is not None:
            raise GeocovError("A GeoTIFF holds one map. Give --exceed or --quantile, or write a .nc file for both.")

    def write(self, path: PathLike, uncertainty: PathLike | None = None, cog: bool = False, chunks: Any = None) -> None:
        """Block by block, and with just the variables that the files hold."""
        job = self.job
        if is_geotiff(path):
            job = replace(job, wanted=(self._main,) if uncertainty is None else (self._main, "std"))
        if chunks is None:
            described = self.layout, self._steps, job.attributes(), job.provenance(), self._realisations
            stream(job.blocks(), path, uncertainty, *described, cog, {"prediction": self.dtype})
        else:
            write(replace(self, job=job).result(chunks), path, uncertainty, cog=cog)

    @property
    def _main(self) -> str:
        """What a GeoTIFF holds: the exceedance or the quantile if there is one, or the prediction or simulation."""
        variables = self.job.variables
        return next((name for name in ("exceedance", "quantile") if name in variables), variables[0])

    @property
    def _steps(self) -> Steps | None:
        steps = self.job.model.observations.steps
        return None if steps is None else steps.take(self.job.steps)

    @property
    def _realisations(self) -> int | None:
        return None if self.job.ensemble is None else self.job.ensemble.count


def is_geotiff(path: PathLike) -> bool:
    return Path(path).suffix.lower() in (".tif", ".tiff")
