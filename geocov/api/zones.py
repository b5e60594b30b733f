"""Means over zones, and ensembles of them, as a long or a wide table."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..core.geometry.elevation_bands import Bands
from ..core.geometry.regions import Regions
from ..core.job.dataset import parts_of
from ..core.job.dataset.describing import dated, output_attributes
from ..core.job.order import Job
from ..core.job.zones import column_names, distinct_names, in_bands, long_columns, wide_columns, zone_results
from ..core.products.simulation import Ensemble
from ..core.support.arrays import Array
from ..core.support.errors import GeocovError
from ..core.support.feedback import listed
from ..io.output import time_values
from ..io.output.tables import INPUTS, SERIES
from ..io.output.zone_series import describe_series
from ..io.polygons import read_polygons
from .sourced_job import SourcedJob
from .sources import paths_among
from .tables import with_results


def check_zone_options(given: Mapping[str, Any], of_maps: Collection[str]) -> None:
    """An ensemble is either of zones or of a map, and takes no option of the other."""

    def flags(names: Collection[str]) -> str:
        used = [name for name in names if given.get(name) is not None and given[name] is not False]
        return listed([f"--{name.replace('_', '-')}" for name in used]) if used else ""

    if given.get("zones") is None and (wrong := flags(("bands", "wide", "zones_layer"))):
        raise GeocovError(f"{wrong} needs polygons. Give them with --zones.")
    if given.get("zones") is not None and (wrong := flags(of_maps)):
        raise GeocovError(f"--zones gives a table of their means, and no map. Leave out {wrong}.")


@dataclass(frozen=True, eq=False)
class ZoneJob:
    """`rows` has the user's own row for each of the `zones`, which may be bands."""

    zones: Regions
    rows: pd.DataFrame
    inputs: tuple[str, ...]

    @classmethod
    def plan(cls, sourced: SourcedJob, source: Any, layer: str | None, bands: float | None) -> "ZoneJob":
        """This needs no fit, so bad input is refused before one."""
        polygons = read_polygons(source, sourced.job.data.observations.crs, layer)
        zones, rows = (
            in_bands(sourced.job, Regions(polygons.rings, polygons.crs, polygons.names), bands),
            polygons.table,
        )
        if isinstance(zones, Bands):
            rows = rows.iloc[zones.zones]
            rows = rows.reset_index(drop=True) if rows.index.name is None else rows
        return cls(zones, rows, sourced.inputs + paths_among([source]))

    def result(self, job: Job, ensemble: Ensemble | None = None, wide: bool = False) -> pd.DataFrame:
        results = zone_results(job, self.zones, ensemble)
        table = self._wide(job, results) if wide else self._long(job, results, ensemble)
        table.attrs |= {INPUTS: self.inputs} | ({} if ensemble is None else {"geocov_seed": str(ensemble.seed)})
        return table

    def _long(self, job: Job, results: Mapping[str, Array], ensemble: Ensemble | None) -> pd.DataFrame:
        table = with_results(job, self.rows, long_columns(self.zones, results), job.steps)
        (members, relations), time = parts_of(job), job.data.observations.steps
        outputs = relations.outputs(["prediction", "std", "lower", "upper"] if ensemble is None else ["simulation"])
        attributes = output_attributes(relations, {model: one.data for model, one in members.items()}, outputs)
        for name, own in attributes.items():
            if outputs[name][1] != "std":
                own["cell_methods"] = f"{own.get('cell_methods', '')} area: mean".strip()
        variables = {name: (column_names(name, one), attributes[name]) for name, one in results.items()}
        steps = None if time is None else (time.take(job.steps), dated(time).take(job.steps))
        table.attrs[SERIES] = describe_series(table, distinct_names(self.zones), steps, variables)
        return table

    def _wide(self, job: Job, results: Mapping[str, Array]) -> pd.DataFrame:
        (steps, columns), time = wide_columns(job, self.zones, results), job.data.observations.steps
        table = pd.DataFrame(({} if time is None else {time.name: time_values(time)[steps]}) | columns)
        table.attrs = with_results(job, pd.DataFrame(), {}, None).attrs
        return table
