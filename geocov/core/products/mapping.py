"""A model's map on a grid, computed a window at a time so that memory does not grow with the grid."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, groupby
from typing import Any, TypeVar

import numpy as np

from ..auto.fit import Fit, provenance
from ..auto.preparing import Prepared
from ..data.steps import Steps
from ..geometry.grid import Grid, Window
from ..geometry.raster import Raster
from ..geometry.raster_stack import RasterStack
from ..geometry.regions import Mask
from ..gp.distribution import STATISTICS, check_levels
from ..support.arrays import Array, slices
from ..support.errors import GeocovError
from ..support.feedback import counted, progress
from ..support.narrowing import required
from ..support.parallel import parallel_map
from .map_cells import CellMapper
from .simulation import Ensemble

#: Limits on cells x bands x variables: for a result held in memory (8 GB), and for one streamed to a file.
MOST_IN_MEMORY, MOST_IN_FILES = 1_000_000_000, 100_000_000_000
_VALUES_PER_BLOCK, _VALUES_PER_ENSEMBLE = 2**19, 8_000_000
_MOST_STEPS, _FEWEST_WINDOWS, _MOST_RUNS = 64, 6, 3
#: The steps of a block on a small grid, where what each block does anew is a large part of the work.
_LONG_RUN = 96

Block = tuple[slice, Window, dict[str, Array]]
#: What is computed at once: a slice of a map's steps, and a window.
Part = tuple[slice, Window]
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class MapJob:
    """Each variable has a band for each of `steps`, or for each step and realisation, step by step.

    threshold, quantile: add the variables "exceedance" and "quantile".
    ensemble: gives the variable "simulation" in place of the others.
    wanted: the only variables to compute or, of an ensemble, its `PARTS`.
    max_distance: leaves cells empty that lie further than this from every station that reports in the step. It is in
        metres, or in the units of local coordinates.
    seen: (rows, columns, all steps) of a raster to fill. Its cells that are not NaN are kept, with no uncertainty.
    bound: the fit of the `data`. A map is planned before there is one, so that an impossible map is refused early.
    """

    data: Prepared
    grid: Grid
    steps: Array
    rasters: Mapping[str, Raster | RasterStack] = field(default_factory=dict)
    mask: Mask | None = None
    threshold: float | None = None
    ensemble: Ensemble | None = None
    seen: Array | None = None
    quantile: float | None = None
    max_distance: float | None = None
    wanted: tuple[str, ...] | None = None
    bound: Fit | None = None

    @classmethod
    def of(cls, fit: Fit, grid: Grid, steps: Array, **product: Any) -> "MapJob":
        return cls(fit.data, grid, steps, bound=fit, **product)

    def __post_init__(self) -> None:
        check_levels(self.threshold, self.quantile)
        if self.max_distance is not None and not self.max_distance > 0:
            raise GeocovError(f"--max-distance must be more than zero, but is {self.max_distance:g}.")
        # Locating one cell finds a missing covariate or an unrelated CRS before any work is done.
        x, y = self.grid.centres((slice(1), slice(1)))
        self.data.locate(x.ravel(), y.ravel(), self.grid.crs, rasters=self.rasters, steps=self.steps[:1])
        self._require_at_most(MOST_IN_FILES, "Choose a coarser --resolution or fewer steps with --select.")

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def fit(self) -> Fit:
        return required(self.bound)

    @property
    def variables(self) -> tuple[str, ...]:
        if self.ensemble is not None:
            return ("simulation",)
        extras = {"exceedance": self.threshold, "quantile": self.quantile}
        offered = (*STATISTICS, *(name for name, level in extras.items() if level is not None))
        return tuple(name for name in offered if self.wanted is None or name in self.wanted)

    @property
    def time(self) -> Steps | None:
        steps = self.data.observations.steps
        return None if steps is None else steps.take(self.steps)

    @property
    def bands_per_step(self) -> int:
        return 1 if self.ensemble is None else self.ensemble.count

    @property
    def shape(self) -> tuple[int, int, int]:
        return (len(self.steps) * self.bands_per_step, *self.grid.shape)

    def compute(self, positions: slice, window: Window) -> dict[str, Array]:
        """Each variable as (bands, rows, columns), for a slice of this job's steps."""
        return self.mapper.compute(self.steps[positions], window)[0]

    def blocks(self) -> Iterator[Block]:
        """(bands, window, variables) for the whole map, with progress."""
        parts = self.parts()
        return self.reported(parts, self.on_threads(self.compute_part, parts))

    def parts(self) -> list[Part]:
        length, side = self.block_size()
        windows = self.grid.windows(side)
        return [(positions, window) for positions in slices(len(self.steps), length) for window in windows]

    def bands(self, positions: slice) -> slice:
        return slice(positions.start * self.bands_per_step, positions.stop * self.bands_per_step)

    def compute_part(self, part: Part) -> tuple[Block, Counter]:
        """Its block, and the counts of cells that the map's notes are made of."""
        positions, window = part
        layers, counts = self.mapper.compute(self.steps[positions], window, tally=positions.start == 0)
        return (self.bands(positions), window, layers), counts

    def on_threads(self, function: Callable[[Part], Result], parts: Sequence[Part]) -> Iterator[Result]:
        """`function`, which computes a part, of each in order."""
        runs = [list(group) for _, group in groupby(parts, lambda part: part[0])]
        if runs and not self.ensemble and len(runs[0]) < _FEWEST_WINDOWS <= len(runs):
            # A small grid has too few windows, so each thread takes a run of steps, with solvers of its own.
            yield from map(function, runs[0])
            yield from chain.from_iterable(parallel_map(lambda run: [*map(function, run)], runs[1:], most=_MOST_RUNS))
            return
        for alike in runs:
            # The first window builds what the others share. A few, or an ensemble's, are threaded within instead.
            alone = len(alike) if self.ensemble or len(alike) < _FEWEST_WINDOWS else 1
            yield from chain(map(function, alike[:alone]), parallel_map(function, alike[alone:], lazily=True))

    def reported(self, parts: Sequence[Part], results: Iterable[tuple[Result, Counter]]) -> Iterator[Result]:
        """The results of all the parts, with progress, and then the notes on the whole map."""
        stage, counts = "Simulating" if self.ensemble else "Kriging", Counter[object]()
        done, total = 0, len(self.steps) * self.grid.shape[0] * self.grid.shape[1]
        progress(stage, 0.0)
        for (result, found), (positions, window) in zip(results, parts, strict=True):
            counts += found
            done += math.prod(span.stop - span.start for span in (positions, *window))
            progress(stage, done / total)
            yield result
        self.mapper.report(counts)

    def block_size(self) -> tuple[int, int]:
        """The steps of a block and the side of its window. Steps share the work that depends on position alone."""
        if self.ensemble is not None:
            return 1, _side_within(_VALUES_PER_ENSEMBLE / self.ensemble.count)
        krigers = [term.kriger for term in self.fit.posterior.terms]
        held, cells = min(kriger.steps_at_once() for kriger in krigers), math.prod(self.grid.shape)
        most, values = _MOST_STEPS, _VALUES_PER_BLOCK
        # Local tiles that straddle windows are solved for each, and a stack of rasters is read for each.
        large_windows = any(kriger.is_local(len(kriger.points)) for kriger in krigers)
        if large_windows or any(isinstance(raster, RasterStack) for raster in self.rasters.values()):
            most, values = most // 4, 2 * values
        elif cells * most <= values and held >= _LONG_RUN and len(self.steps) >= _LONG_RUN * _FEWEST_WINDOWS:
            return _LONG_RUN, max(self.grid.shape)
        length = math.ceil(len(self.steps) / math.ceil(len(self.steps) / min(most, held)))
        side = _side_within(values / length)
        while side > 128 and not large_windows and len(self.grid.windows(side)) < 2 * _FEWEST_WINDOWS:
            side //= 2
        return length, side

    def assemble(self) -> dict[str, Array]:
        """The whole map in memory."""
        self.require_room_in_memory()
        result = {name: np.empty(self.shape) for name in self.variables}
        for bands, window, layers in self.blocks():
            for name, layer in layers.items():
                result[name][bands, window[0], window[1]] = layer
        return result

    def require_room_in_memory(self) -> None:
        advice = "Choose a coarser --resolution, write a GeoTIFF from the command line, which streams, or pass chunks=."
        self._require_at_most(MOST_IN_MEMORY, advice)

    def provenance(self) -> dict[str, str]:
        """Text tags for an output file."""
        seed = {} if self.ensemble is None else {"geocov_seed": str(self.ensemble.seed)}
        return provenance(self.fit) | seed

    def attributes(self) -> dict[str, dict[str, Any]]:
        """Each variable's long name, units and period. The prediction keeps all of the input's attributes."""
        data = self.data.observations
        described = described_statistics({"long_name": data.name} | data.attributes, self.threshold, self.quantile)
        return {variable: described[variable] for variable in self.variables}

    @cached_property
    def mapper(self) -> CellMapper:
        return CellMapper(self)

    def _require_at_most(self, limit: int, advice: str) -> None:
        bands, rows, columns = self.shape
        size = bands * rows * columns * len(self.variables)
        if size > limit:
            raise GeocovError(
                f"The result would hold {size:,} numbers ({columns:,} x {rows:,} cells, {counted(bands, 'band')}, "
                f"{counted(len(self.variables), 'variable')}), and the limit is {limit:,}. {advice}"
            )


def described_statistics(
    attributes: dict[str, Any], threshold: float | None, quantile: float | None
) -> dict[str, dict[str, Any]]:
    """The attributes of each statistic of a variable whose own include its "long_name"."""
    name = str(attributes["long_name"])
    period = {key: text for key, text in attributes.items() if key.startswith("time_coverage_")}
    units = period | ({"units": str(attributes["units"])} if attributes.get("units") else {})
    values = units | {
        key: text
        for key, text in attributes.items()
        if key in ("cell_methods", "geocov_anomaly", "geocov_anomaly_of", "reference_period")
    }
    return {
        "prediction": attributes | {"long_name": name},
        "simulation": attributes | {"long_name": f"simulated {name}"},
        "std": units | {"long_name": f"standard deviation of {name}"},
        "lower": values | {"long_name": f"lower 95 % bound of {name}"},
        "upper": values | {"long_name": f"upper 95 % bound of {name}"},
        "exceedance": period | {"units": "1", "long_name": f"probability that {name} exceeds {threshold or 0:g}"},
        "quantile": values | {"long_name": f"{quantile or 0:g} quantile of {name}"},
    }


def _side_within(cells: float) -> int:
    """A power of two, as the tiles of a file are."""
    return 2 ** min(int(math.log2(cells) / 2), 9)
