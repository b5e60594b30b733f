"""What the algorithms that give rasters share: fit, write each variable that was asked for, and say how it looks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.data.variable import Variable
from ..core.job.dataset import MapSet
from ..core.job.dataset.relations import sibling
from ..core.job.figures import write_figures
from ..core.job.order import Job
from ..core.products.bands import check_band_count
from ..core.products.mapping import MapJob
from ..core.support.errors import GeocovError
from ..display.look import Look
from .arguments import Arguments
from .jobs import regions
from .outcome import Outcome, fit, map_scores, write_documents
from .periods import periods
from .raster_files.contours import contour_table
from .raster_files.geotiff import GeoTiff, write_geotiffs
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
    styling = _styling(arguments, job, plan) if arguments["FIGURE"] else None
    job = fit(job, relay)
    scores = map_scores(job)
    relay.say(f"Grid: {plan.grid.shape[1]:,} x {plan.grid.shape[0]:,} cells")
    plan = job.bind(plan)
    results, variables, paths = _results(plan), {}, {}
    main = "prediction" if plan.ensemble is None else "simulation"
    for output, statistic in (
        {"OUTPUT": main} | {name: one for name, one in _EXTRAS.items() if arguments.get(name)}
    ).items():
        for index, result in enumerate(name for name, own in results.items() if own[1] == statistic):
            key = f"{output}_{result}" if index else output
            variables[key], paths[key] = (
                result,
                sibling(arguments[output], results[result][0]) if index else arguments[output],
            )
    for result, (_, statistic) in results.items():
        if statistic in arguments.get("STATISTICS", ()) and result not in variables.values():
            variables[f"OUTPUT_{result}"], paths[f"OUTPUT_{result}"] = result, sibling(arguments["OUTPUT"], result)
    plan = replace(plan, wanted=tuple(variables.values()))
    double = plan.seen is not None and not np.array_equal(plan.seen.astype(np.float32), plan.seen, equal_nan=True)
    files = write_geotiffs(plan, {variable: paths[output] for output, variable in variables.items()}, double)
    name = results[variables["OUTPUT"]][0] if plan.seen is None else arguments["INPUT"].name
    looks = {
        output: _look(plan, variable, files[variable], verb, None if plan.seen is None else name)
        for output, variable in variables.items()
    }
    tables = {}
    if arguments.get("CONTOURS"):
        main = looks["OUTPUT"]
        tables["CONTOURS"] = contour_table(files[variables["OUTPUT"]].path, main, interval, plan.grid.crs, plan.time)
        looks = {"CONTOURS": replace(main, name=f"{name} contours", palette="contours")} | looks
    if styling is not None:
        write_figures(plan, arguments["FIGURE"], styling, is_repeat=True)
    write_documents(arguments, relay, job, replace(plan, wanted=None))
    return Outcome(looks, tables, scores, {key: path for key, path in paths.items() if key not in arguments})


def _styling(arguments: Arguments, job: Job, plan: MapJob) -> Any:
    """BORDERS have been read as polygons by here. Matplotlib may be missing, so it is loaded only for a figure."""
    from ..core.report.basemap import Borders
    from ..core.report.figure import Styling

    outlines = None if arguments["BORDERS"] is None else regions(arguments["BORDERS"], job)
    borders = outlines and Borders([ring for own in outlines.rings for ring in own], outlines.crs)
    return Styling.of(plan.grid.crs, arguments["TITLE"], arguments["LEVELS"], borders)


def _results(plan: MapJob) -> dict[str, tuple[str, str]]:
    """The variable and the statistic of each."""
    if isinstance(plan, MapSet):
        return plan.outputs
    return {statistic: (plan.data.observations.name, statistic) for statistic in plan.variables}


def _look(plan: MapJob, result: str, file: GeoTiff, verb: str, layer_name: str | None) -> Look:
    name, variable = _results(plan)[result]
    data = plan.data
    if isinstance(plan, MapSet):
        # A direction, and the wind's components, have no model under their own name.
        data = plan.plans[name].data if name in plan.plans else replace(data, variable=Variable(name))
    name, units = layer_name or name, str(plan.attributes()[result].get("units", ""))
    times = () if plan.ensemble else periods(data.observations, plan.steps)
    main = Look(f"{name} {verb}", data.variable.quantity, file.low, file.high, name, units, "", times, plan.shape[0])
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
