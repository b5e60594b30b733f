"""What the algorithms that give rasters share: fit, write each variable that was asked for, and say how it looks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.job.order import Job
from ..core.products.bands import check_band_count
from ..core.products.mapping import MapJob
from ..core.support.errors import GeocovError
from ..display.look import Look
from .arguments import Arguments
from .outcome import Outcome, fit, map_scores, write_documents
from .periods import periods
from .raster_files.contours import contour_table
from .raster_files.geotiff import GeoTiff, mapped_steps, write_geotiffs
from .relay import FeedbackRelay

_EXTRAS = {"UNCERTAINTY": "std", "EXCEEDANCE": "exceedance", "OUTPUT_QUANTILE": "quantile"}


def make_map(arguments: Arguments, relay: FeedbackRelay, job: Job, plan: MapJob, verb: str) -> Outcome:
    """`plan` was made on the unfitted `job`. The layer is named after the variable and `verb`."""
    check_band_count(plan.shape[0])
    if plan.grid.geotransform is None:
        remedy = (
            "Set a --resolution" if plan.seen is None else "Warp the raster first, or fill it from the command line"
        )
        raise GeocovError(f"The grid's cells are uneven or curved, which a GeoTIFF cannot hold. {remedy}.")
    if (interval := arguments.get("INTERVAL")) is not None and not interval > 0:
        raise GeocovError(f"--interval must be above zero, but is {interval:g}.")
    job = fit(job, relay)
    scores = map_scores(job)
    relay.say(f"Grid: {plan.grid.shape[1]:,} x {plan.grid.shape[0]:,} cells")
    variables = {"OUTPUT": plan.variables[0]} | {name: one for name, one in _EXTRAS.items() if arguments.get(name)}
    plan = replace(job.bind(plan), wanted=tuple(variables.values()))
    double = plan.seen is not None and not np.array_equal(plan.seen.astype(np.float32), plan.seen, equal_nan=True)
    files = write_geotiffs(plan, {variable: arguments[output] for output, variable in variables.items()}, double)
    name = plan.data.observations.name if plan.seen is None else arguments["INPUT"].name
    looks = {output: _look(plan, variable, files[variable], name, verb) for output, variable in variables.items()}
    tables = {}
    if arguments.get("CONTOURS"):
        main = looks["OUTPUT"]
        tables["CONTOURS"] = contour_table(files["prediction"].path, main, interval, plan.grid.crs, mapped_steps(plan))
        looks = {"CONTOURS": replace(main, name=f"{name} contours", palette="contours")} | looks
    write_documents(arguments, relay, job, replace(plan, wanted=None))
    return Outcome(looks, tables, scores)


def _look(plan: MapJob, variable: str, file: GeoTiff, name: str, verb: str) -> Look:
    data = plan.data.observations
    times = () if plan.ensemble else periods(data, plan.steps)
    main = Look(
        f"{name} {verb}", plan.data.variable.quantity, file.low, file.high, name, data.units, "", times, plan.shape[0]
    )
    if variable == "std":
        quantity = f"standard deviation of {name}"
        return replace(main, name=f"{name} uncertainty", palette="uncertainty", quantity=quantity, hidden=True)
    if variable == "exceedance":
        title = f"Probability of {name} above {plan.threshold:g}"
        return replace(
            main, name=title, palette="probability", low=0, high=1, quantity="probability", units="", hidden=True
        )
    if variable == "quantile":
        return replace(main, name=f"{name}, {plan.quantile:g} quantile", hidden=True)
    return main
