"""Results as tables: at points and over zones, of filled records, and of cross-validation."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.auto.fit import provenance
from ..core.geometry.crs import is_degrees
from ..core.gp.distribution import STATISTICS
from ..core.job.dataset import JobSet
from ..core.job.dataset.describing import output_attributes
from ..core.job.dataset.map_set import joint_provenance
from ..core.job.order import Job
from ..core.products.validation import BASELINE, SCORES, Validation
from ..core.support.arrays import Array
from ..core.support.feedback import listed, note
from ..core.support.narrowing import required
from ..io.output import time_values
from ..io.output.tables import COLUMNS, INPUTS, POINTS


def with_results(job: Job, rows: pd.DataFrame, results: Mapping[str, Array], steps: Array | None) -> pd.DataFrame:
    """`rows` once for each of `steps`, with a column for the time and for each (rows, steps) result."""
    time = job.data.observations.steps
    added = {name: values.T.ravel() for name, values in results.items()}
    table = rows.copy()
    if time is not None and steps is not None and not time.is_lone:
        added = {time.name: np.repeat(time_values(time.take(steps)), len(rows))} | added
        if len(steps) > 1:
            table = rows.iloc[np.tile(np.arange(len(rows)), len(steps))].reset_index(drop=rows.index.name is None)
    clashes = [name for name in table.columns if str(name).lower() in map(str.lower, added)]
    for name in clashes:
        renamed = f"{name}_input"
        while renamed in table.columns:
            renamed += "_"
        table = table.rename(columns={name: renamed})
    if clashes:
        note(f"Added _input to the names of columns that the results also use: {listed(clashes)}.")
    table = pd.concat([table, pd.DataFrame(added, index=table.index)], axis=1)
    table.attrs = _described(job, results)
    return table


def _described(job: Job, columns: Iterable[str]) -> dict[Any, Any]:
    if not isinstance(job, JobSet):
        units = job.data.observations.units
        return provenance(job.fitted) | ({"units": units} if units else {})
    relations, data = job.relations, {model: one.data for model, one in job.members.items()}
    outputs = {name: own for name, own in relations.outputs(STATISTICS).items() if name in columns}
    described = output_attributes(relations, data, outputs)
    tags = joint_provenance(relations, job.fits)
    if relations.is_named:
        return tags | {COLUMNS: described}
    units = "degree" if relations.directions else job.data.observations.units
    return tags | ({"units": units} if units else {})


def filled_records(job: Job, inputs: tuple[str, ...]) -> pd.DataFrame:
    """A row for each station and step, station by station. The values keep their name, so it reads back as data."""
    data, steps, results = job.filled_stations, job.steps, job.fill_records()
    x, y = ("longitude", "latitude") if is_degrees(data.crs) else ("x", "y")
    own = ({} if data.labels is None else {"station": data.labels}) | {x: data.x, y: data.y}
    columns = {name: np.repeat(column, len(steps)) for name, column in own.items()}

    def unused(name: str) -> str:
        return f"{name}_input" if name.lower() in {*columns, "std", "lower", "upper", "filled"} else name

    columns[unused(required(data.steps).name)] = np.tile(time_values(required(data.steps).take(steps)), len(data))
    columns[unused(data.name)] = results.pop("prediction").ravel()
    table = pd.DataFrame(columns | {name: values.ravel() for name, values in results.items()})
    table.attrs = provenance(job.fitted) | ({"units": data.units} if data.units else {})
    table.attrs |= {INPUTS: inputs, POINTS: (x, y, None if data.crs is None else data.crs.to_wkt())}
    return table


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """scores: a row for each method and for inverse-distance weighting ("idw"), in the data's units.
    residuals: a row for each held-out value, as the first method predicted it.
    suspects: the stations whose values are implausible given the others, worst first.
    """

    scheme: str
    scores: pd.DataFrame
    residuals: pd.DataFrame
    suspects: pd.DataFrame

    def __repr__(self) -> str:
        text = self.scores.to_string(float_format="{:.4g}".format, na_rep="-", index_names=False)
        if self.suspects.empty:
            return f"{text}\n\nNo suspect stations."
        shown = self.suspects.dropna(axis=1, how="all").head(20).to_string(float_format="{:.4g}".format, index=False)
        return f"{text}\n\nSuspect stations ({len(self.suspects):,}):\n{shown}"


def as_tables(validations: Sequence[Validation], inputs: tuple[str, ...]) -> CrossValidation:
    first = validations[0]
    rows = {one.method: one.scores[one.method] for one in validations} | {BASELINE: first.scores[BASELINE]}
    scores = pd.DataFrame.from_dict(rows, orient="index", dtype=float)[list(SCORES)].astype({"count": int})
    suspects = pd.DataFrame(first.suspects(), columns=["station", "step", "observed", "prediction", "z_score"])
    residuals = _residuals(first)
    residuals.attrs[INPUTS] = inputs
    return CrossValidation(first.scheme, scores.rename_axis("method"), residuals, suspects)


def _residuals(validation: Validation) -> pd.DataFrame:
    data = validation.observations
    cells = rows, steps = np.nonzero(np.isfinite(validation.results["residual"]))
    columns = {} if data.labels is None else {"station": data.labels[rows]}
    columns |= {"x": data.x[rows], "y": data.y[rows]}
    if data.steps is not None:
        columns[data.steps.name] = time_values(data.steps)[steps]
    tables = {"observed": data.values, **validation.results, "suspect": validation.suspect}
    table = pd.DataFrame(columns | {name: values[cells] for name, values in tables.items()})
    table.attrs[POINTS] = ("x", "y", None if data.crs is None else data.crs.to_wkt())
    return table
