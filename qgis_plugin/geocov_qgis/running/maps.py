"""What the algorithms that give rasters share: fit, write each variable that was asked for, and say how it looks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..core.job.dataset import MapSet
from ..core.job.dataset.relations import sibling
from ..core.job.figures import origins, write_figures
from ..core.job.order import Job
from ..core.products.bands import check_band_count
from ..core.products.classes import parse_levels
from ..core.products.mapping import MapJob
from ..core.support.errors import GeocovError
from .arguments import Arguments
from .jobs import regions
from .looks import contour_look, raster_look
from .outcome import Outcome, fit, map_scores, write_documents
from .raster_files.contours import contour_table
from .raster_files.geotiff import write_geotiffs
from .relay import FeedbackRelay

_EXTRAS = {"UNCERTAINTY": "std", "EXCEEDANCE": "exceedance", "OUTPUT_QUANTILE": "quantile"}


def make_map(arguments: Arguments, relay: FeedbackRelay, job: Job, plan: MapJob) -> Outcome:
    """`plan` was made on the unfitted `job`."""
    check_band_count(plan.shape[0])
    if plan.grid.geotransform is None:
        remedy = (
            "Set a --resolution" if plan.seen is None else "Warp the raster first, or fill it from the command line"
        )
        raise GeocovError(f"The grid's cells are uneven or curved, which a GeoTIFF cannot hold. {remedy}.")
    if (interval := arguments.get("INTERVAL")) is not None and not interval > 0:
        raise GeocovError(f"--interval must be above zero, but is {interval:g}.")
    levels = parse_levels(arguments["LEVELS"])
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
    of_results, attributes = origins(plan), plan.attributes()
    draws = None if plan.ensemble is None else plan.ensemble.count
    looks = {
        output: raster_look(of_results[one], attributes[one], plan.steps, draws, files[one].sample, levels)
        for output, one in variables.items()
    }
    if plan.seen is not None:
        # Beside the raster with the gaps, which may have the same title.
        looks["OUTPUT"] = replace(looks["OUTPUT"], name=f"{looks['OUTPUT'].name}, filled")
    tables = {}
    if arguments.get("CONTOURS"):
        periods = looks["OUTPUT"].caption.periods
        tables["CONTOURS"] = contour_table(files[variables["OUTPUT"]], periods, interval, plan.grid.crs, plan.time)
        looks = {"CONTOURS": contour_look(looks["OUTPUT"])} | looks
    if styling is not None:
        write_figures(plan, arguments["FIGURE"], styling, is_repeat=True)
    write_documents(arguments, relay, job, replace(plan, wanted=None))
    return Outcome(looks, tables, scores, {key: path for key, path in paths.items() if key not in arguments})


def _styling(arguments: Arguments, job: Job, plan: MapJob) -> Any:
    """BORDERS have been read as polygons by here. Matplotlib may be missing, so it is loaded only for a figure."""
    from ..core.report.basemap import Borders
    from ..core.report.figure import Styling

    outlines = None if arguments["BORDERS"] is None else regions(arguments["BORDERS"], job)
    borders = None if outlines is None else Borders([ring for own in outlines.rings for ring in own], outlines.crs)
    return Styling.of(plan.grid.crs, arguments["TITLE"], arguments["LEVELS"], borders)


def _results(plan: MapJob) -> dict[str, tuple[str, str]]:
    """The variable and the statistic of each."""
    if isinstance(plan, MapSet):
        return plan.outputs
    return {statistic: (plan.data.observations.name, statistic) for statistic in plan.variables}
