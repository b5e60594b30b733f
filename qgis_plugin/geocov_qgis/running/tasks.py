"""What each algorithm does: convert its inputs, call core, and convert the results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..core.auto.options import parse_tuning
from ..core.data.aggregating import aggregate_selected
from ..core.estimators.empirical import LagOptions
from ..core.geometry.earth import Land
from ..core.geometry.elevation_bands import Bands
from ..core.job.distance import parse_distance
from ..core.job.order import Job
from ..core.job.points import PointValues
from ..core.job.zones import column_names, in_bands, long_columns, wide_columns, zone_results
from ..core.products.comparison import ranked
from ..core.products.diagnostics import lag_estimate
from ..core.products.network.health import describe_health
from ..core.products.simulation import Ensemble
from ..core.products.summary import filled_row
from ..core.products.validation import BASELINE, Validation
from ..core.support.errors import GeocovError
from ..core.support.feedback import listed, note
from ..core.support.files import replacing
from ..display.look import Look
from ..scores import SCORES
from .arguments import Arguments, given_fields
from .at_points import read_targets
from .features import Polygons, read_polygons
from .jobs import aggregation, data_bounds, data_set_job, grid_choice, mask_of, points_job, raster_job, regions
from .looks import feature_look, residual_look, table_look
from .maps import make_map
from .outcome import Outcome, fit, map_scores, scores_of, write_documents
from .relay import FeedbackRelay
from .stations import read_stations
from .tables import health_table, plain_table, record_table, residual_table, site_table, with_time, zone_table
from .typed_text import chosen_steps


def interpolate(arguments: Arguments, relay: FeedbackRelay) -> Outcome:
    return _map_of_points(arguments, relay, threshold=arguments["THRESHOLD"], quantile=arguments["QUANTILE"])


totals = interpolate


def points(arguments: Arguments, relay: FeedbackRelay) -> Outcome:
    def work() -> Outcome:
        reach = parse_distance(arguments["MAX_DISTANCE"], draft.data.observations.crs)
        levels = {"threshold": arguments["THRESHOLD"], "quantile": arguments["QUANTILE"]}
        where = targets.places(draft, arguments), targets.rows.table, mask_of(polygons, draft), reach
        plan = PointValues(draft, *where, statistics=tuple(arguments["STATISTICS"]) or None, **levels)
        job = fit(draft, relay)
        columns, data = replace(plan, job=job).results(), job.data.observations
        write_documents(arguments, relay, job)
        ending, repeats = f"at {targets.layer}", plan.repeated_for is not None
        if "prediction" in (plan.statistics or ["prediction"]) and (repeats or len(job.steps) == 1):
            look = feature_look(job.fitted, job.steps, ending, columns, next(iter(columns)))
        else:
            look = table_look(job.fitted, job.steps, ending)
        time, steps = (data.steps, job.steps) if repeats else (None, job.steps[:1])
        table = zone_table(targets, columns, time, steps, look.caption.periods)
        return Outcome({"OUTPUT": look}, {"OUTPUT": table}, map_scores(job))

    draft, polygons = data_set_job(arguments, relay)[0], _mask(arguments)
    targets = read_targets(arguments, draft.data.observations.crs)
    return relay.compute(work)


def simulate(arguments: Arguments, relay: FeedbackRelay) -> Outcome:
    ensemble = Ensemble(arguments["COUNT"], arguments["SEED"], arguments["NOISE"] is not False)
    return _map_of_points(arguments, relay, ensemble=ensemble)


def fill(arguments: Arguments, relay: FeedbackRelay) -> Outcome:
    def work() -> Outcome:
        job, grid, seen = raster_job(arguments, relay)
        plan = job.gap_map(grid, seen, mask_of(polygons, job))
        return make_map(arguments, relay, job, plan)

    polygons, arguments = _mask(arguments), _with_borders(arguments)
    return relay.compute(work)


def fillrecords(arguments: Arguments, relay: FeedbackRelay) -> Outcome:
    def work() -> Outcome:
        job = fit(draft, relay)
        results, data = job.fill_records(), job.filled_stations
        filled = int(results["filled"].sum())
        relay.say(": ".join(filled_row(results["filled"], results["std"], data.units)))
        write_documents(arguments, relay, job)
        table = record_table(data, job.steps, results, stations.names)
        return Outcome(
            {"OUTPUT": table_look(job.fitted, job.steps, "records filled")}, {"OUTPUT": table}, {"FILLED": filled}
        )

    draft, stations = points_job(arguments, relay, to_fill=True)
    return relay.compute(work)


def validate(arguments: Arguments, relay: FeedbackRelay) -> Outcome:
    def work() -> Outcome:
        job, (validation,) = _validated(draft, arguments, relay)
        write_documents(arguments, relay, job, validation=validation)
        scores = scores_of(validation)
        for name, label in SCORES.items():
            if scores[name] is not None:
                relay.say(f"{label}: {scores[name]:{',' if name == 'COUNT' else '.4g'}}")
        if suspects := [suspect["station"] for suspect in validation.suspects()]:
            note(f"Further from their predictions than chance explains, so worth checking: {listed(suspects)}.")
        look = residual_look(job.fitted, job.steps, validation.results["prediction"])
        return Outcome({"OUTPUT": look}, {"OUTPUT": residual_table(validation, stations.names)}, scores)

    draft, stations = data_set_job(arguments, relay)
    return relay.compute(work)


def compare(arguments: Arguments, relay: FeedbackRelay) -> Outcome:
    def work() -> Outcome:
        job, validations = _validated(draft, arguments, relay, methods)
        ranking = ranked(validations)
        if ranking[BASELINE]["rmse"] is None:
            raise GeocovError("The values do not vary, so no method can be scored. Check --value.")
        for rank, (method, scores) in enumerate(ranking.items(), start=1):
            relay.say(f"{rank}. {method}: RMSE {scores['rmse']:.4g}, CRPS {scores['crps']:.4g}")
        columns = {"rank": np.arange(len(ranking)) + 1, "method": np.array(list(ranking), dtype=object)}
        for name in ranking[BASELINE]:
            columns[name] = np.array([scores[name] for scores in ranking.values()], int if name == "count" else float)
        best = next(method for method in ranking if method != BASELINE)
        values = {"BEST": best, "RMSE": ranking[best]["rmse"], "IDW_RMSE": ranking[BASELINE]["rmse"]}
        look = Look(f"{job.data.observations.name}: methods ranked")
        return Outcome({"OUTPUT": look}, {"OUTPUT": plain_table(columns)}, values)

    if not (methods := arguments["METHODS"]):
        raise GeocovError("There is nothing to compare. Choose one or more --methods.")
    draft, _ = data_set_job(arguments | {"METHOD": methods[0]}, relay)
    return relay.compute(work)


def variogram(arguments: Arguments, relay: FeedbackRelay) -> Outcome:
    def work() -> Outcome:
        picked = chosen_steps(stations.data.steps, arguments["STEPS"])
        data, steps = aggregate_selected(stations.data, aggregation(arguments), picked)
        estimate = lag_estimate(data, options, steps)
        if arguments["PLOT"]:
            from ..core.report import draw_lags

            with replacing(arguments["PLOT"]) as (draft,):
                figure = draw_lags(estimate, metric=data.crs is not None, name=data.name, units=data.units)
                figure.savefig(draft, dpi=130)
        return Outcome({"OUTPUT": Look(f"{data.name} {estimate.kind}")}, {"OUTPUT": plain_table(estimate.table())})

    known = [option.name for option in fields(LagOptions)]
    given = parse_tuning((arguments["TUNING"] or "").split(";"))
    if unknown := [name for name in given if name not in known]:
        raise GeocovError(f"An estimator has no setting {listed(unknown)}. Give --tuning some of {listed(known, 30)}.")
    options, stations = LagOptions(**given_fields(arguments, LagOptions) | given), read_stations(arguments, relay)
    return relay.compute(work)


def average(arguments: Arguments, relay: FeedbackRelay) -> Outcome:
    def work() -> Outcome:
        areas = in_bands(draft, regions(zones, draft), arguments["BANDS"])
        ensemble = Ensemble(arguments["COUNT"], arguments["SEED"]) if arguments["COUNT"] else None
        job = fit(draft, relay)
        scores, results, data = map_scores(job), zone_results(job, areas, ensemble), job.data.observations
        write_documents(arguments, relay, job)
        if arguments["WIDE"]:
            steps, columns = wide_columns(job, areas, results)
            table = plain_table(with_time(columns, data.steps, steps))
            return Outcome({"OUTPUT": table_look(job.fitted, job.steps, "by zone")}, {"OUTPUT": table}, scores)
        columns, column = long_columns(areas, results), column_names(*next(iter(results.items())))[0]
        if isinstance(areas, Bands):
            # A zone's bands share its outline, so colours would show only the highest.
            rows = replace(zones, features=[zones.features[row] for row in areas.zones])
            look = table_look(job.fitted, job.steps, "by zone and height")
        else:
            rows, ending = zones, "by zone, realisation 1" if ensemble else "by zone"
            look = feature_look(job.fitted, job.steps, ending, columns, column)
        table = zone_table(rows, columns, data.steps, job.steps, look.caption.periods)
        return Outcome({"OUTPUT": look}, {"OUTPUT": table}, scores)

    draft, zones = data_set_job(arguments, relay)[0], read_polygons(arguments["ZONES"])
    return relay.compute(work)


def check(arguments: Arguments, relay: FeedbackRelay) -> Outcome:
    def work() -> Outcome:
        draft.require_stations()
        job = fit(draft, relay)
        columns, data = job.health(), job.data.observations
        relay.say(describe_health([data.label(row) for row in range(len(data))], list(columns["findings"])))
        write_documents(arguments, relay, job)
        return Outcome(
            {"OUTPUT": Look(f"{data.name} stations")}, {"OUTPUT": health_table(data, columns, stations.names)}
        )

    draft, stations = points_job(arguments, relay)
    return relay.compute(work)


def design(arguments: Arguments, relay: FeedbackRelay) -> Outcome:
    def work() -> Outcome:
        siting = draft.siting(arguments["ADD"], mask_of(polygons, draft), data_bounds(arguments, draft))
        job = fit(draft, relay)
        sites, data = siting.choose(job.fitted), job.data.observations
        relay.say(sites.describe(data.units))
        write_documents(arguments, relay, job)
        return Outcome({"OUTPUT": Look(f"{data.name}: new sites")}, {"OUTPUT": site_table(sites)})

    draft, polygons = points_job(arguments, relay)[0], _mask(arguments)
    return relay.compute(work)


def _map_of_points(arguments: Arguments, relay: FeedbackRelay, **product: Any) -> Outcome:
    def work() -> Outcome:
        mask = mask_of(polygons, job)
        plan = job.map(job.grid(grid_choice(arguments, job), mask), mask, arguments["MAX_DISTANCE"], **product)
        return make_map(arguments, relay, job, plan)

    job, polygons = data_set_job(arguments, relay)[0], _mask(arguments)
    arguments = _with_borders(arguments)
    return relay.compute(work)


def _validated(
    draft: Job, arguments: Arguments, relay: FeedbackRelay, methods: Sequence[str] = ()
) -> tuple[Job, list[Validation]]:
    splits = (arguments["SCHEME"], arguments["FOLDS"], arguments["SEED"])
    draft.check_folds(*splits)
    job = fit(draft, relay)
    return job, job.validate(*splits, methods)


def _with_borders(arguments: Arguments) -> Arguments:
    """Layers are read before the work moves to another thread."""
    return arguments if arguments["BORDERS"] is None else arguments | {"BORDERS": read_polygons(arguments["BORDERS"])}


def _mask(arguments: Arguments) -> Polygons | Land | None:
    if arguments["LAND"]:
        if arguments["MASK"] is not None:
            raise GeocovError("Give either mask polygons or “Blank the sea”, not both.")
        return Land()
    return None if arguments["MASK"] is None else read_polygons(arguments["MASK"])
