"""What each command does, given the flags that were set."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import pandas as pd

from ..api import jobs
from ..api.diagnostics import estimate_lags
from ..api.keywords import take, take_covariates
from ..api.network import SiteSearch
from ..api.sourced_job import SourcedJob
from ..api.surface import Surface
from ..api.tables import as_tables, filled_records
from ..api.targets import TargetOptions
from ..api.zones import ZoneJob, check_zone_options
from ..core.auto.options import parse_tuning
from ..core.data.variable import resolve_variable
from ..core.estimators.methods import check_method
from ..core.job.dataset import require_one_variable, save_job, write_reports
from ..core.job.option import INPUT_KINDS
from ..core.job.option_table import COMPUTING, DRAWING, OPTIONS, PLACING, WRITING
from ..core.products import summary
from ..core.products.mapping import MapJob
from ..core.products.simulation import Ensemble
from ..core.products.validation import Validation
from ..core.support.errors import GeocovError
from ..core.support.feedback import note, progress
from ..core.support.files import check_writable, pending, refuse_overwriting, replacing
from ..io.output import check_outputs, write
from ..io.output.appending import appending, has_steps
from ..io.output.naming import is_geotiff
from ..io.output.tables import without_geometry
from .drawing import Drawing
from .terminal import Terminal


def interpolate(
    terminal: Terminal,
    output: str,
    cog: bool,
    append: bool = False,
    uncertainty: str | None = None,
    report: str | None = None,
    scheduler: str | None = None,
    engine: str = "geocov",
    exceed: float | None = None,
    quantile: float | None = None,
    ensemble: Ensemble | None = None,
    **given: Any,
) -> None:
    drawing = Drawing.of(output, given, append or uncertainty is not None)
    with (
        _producing(terminal, given, [drawing.data, uncertainty], [report, drawing.path], append),
        appending(output, uncertainty is None and "at" not in given) if append else nullcontext(output) as file,
        _cluster(scheduler) as client,
    ):
        where = TargetOptions(**take(given, TargetOptions))
        if append and has_steps(output):
            where = where.on_grid_of(output)
        if where.at is not None:
            drawing.refuse("--at")
            _require_table(output, uncertainty, "--at")
        draft = _read(given)
        plan = draft.plan(draft.targets(where), threshold=exceed, quantile=quantile, ensemble=ensemble)
        if isinstance(plan, Surface):
            _write_map(terminal, draft, plan, str(file), uncertainty, report, cog, client, drawing, engine)
        else:
            plan.check(client)
            fitted = _fitted(terminal, draft, engine)
            write(plan.fitted(fitted.job).result(), output)
            _report(terminal, report, fitted)
        if exceed is not None or quantile is not None:
            terminal.show([summary.statistic_row(exceed, quantile, is_geotiff(output))])


def simulate(terminal: Terminal, count: int, seed: int, noise: bool, **given: Any) -> None:
    of_maps = [option.name for option in (*PLACING, *WRITING, *DRAWING, *COMPUTING) if option.name != "output"]
    check_zone_options(given, of_maps)
    if "zones" in given:
        average(
            terminal, ensemble=Ensemble(count, seed), **{name: given[name] for name in given if name not in of_maps}
        )
    else:
        interpolate(terminal, ensemble=Ensemble(count, seed, noise), **given)


def check(terminal: Terminal, output: str | None = None, **given: Any) -> None:
    if "tuning" in given:
        given["tuning"] = parse_tuning(given["tuning"])
    if output is not None and is_geotiff(output):
        raise GeocovError("check gives a table, with a row for each station. Write a .csv or .gpkg.")
    with _producing(terminal, given, [output], []):
        found = jobs.check(**given)
        terminal.result(repr(found))
        if output is not None:
            from ..core.products.network.health import describe_health

            write(table := found.stations, output)
            terminal.result("\n" + describe_health(list(table["station"]), list(table["findings"])))


def design(terminal: Terminal, add: int, output: str | None = None, **given: Any) -> None:
    if output is not None and is_geotiff(output):
        raise GeocovError("design gives a table, with a row for each site. Write a .csv or .gpkg.")
    with _producing(terminal, given, [output], []):
        where = [given.pop(name, None) for name in ("at", "mask", "bounds")]
        draft = _read(given)
        search = SiteSearch.plan(draft, add, *where)
        sites, sentence = search.result(_fitted(terminal, draft).job)
        if output is not None:
            write(sites, output)
    if output is None:
        scores = dict.fromkeys(("gain", "total_gain"), "{:.3g} %".format) | {"map_std": "{:.4g}".format}
        terminal.result(without_geometry(sites).to_string(index=False, formatters=scores, float_format="{:.7g}".format))
    terminal.result(sentence)


def fit(terminal: Terminal, output: str, report: str | None = None, **given: Any) -> None:
    with _producing(terminal, given, [], [output, report]):
        fitted = _fitted(terminal, _read(given))
        save_job(fitted.job, output)
        _report(terminal, report, fitted)


def fill(
    terminal: Terminal,
    output: str,
    cog: bool,
    uncertainty: str | None = None,
    report: str | None = None,
    scheduler: str | None = None,
    **given: Any,
) -> None:
    drawing = Drawing.of(output, given, uncertainty is not None)
    with (
        _producing(terminal, given, [drawing.data, uncertainty], [report, drawing.path]),
        _cluster(scheduler) as client,
    ):
        mask = given.pop("mask", None)
        draft = _read(given, to_fill=True)
        if draft.raster is not None:
            _write_map(terminal, draft, draft.gaps(mask), output, uncertainty, report, cog, client, drawing)
            return
        drawing.refuse("Filling stations' records")
        _require_table(output, uncertainty, "Filling stations' records")
        if mask is not None or client is not None:
            raise GeocovError("--mask and --scheduler apply to rasters, and these data are stations. Leave them out.")
        fitted = _fitted(terminal, draft)
        write(table := filled_records(fitted.job, fitted.inputs), output)
        units = fitted.job.data.observations.units
        terminal.show([summary.filled_row(table["filled"].to_numpy(), table["std"].to_numpy(), units)])
        _report(terminal, report, fitted)


def average(
    terminal: Terminal,
    output: str,
    zones_layer: str | None = None,
    bands: float | None = None,
    wide: bool = False,
    ensemble: Ensemble | None = None,
    **given: Any,
) -> None:
    _require_table(output, None, "--zones")
    if wide and Path(output).suffix.lower() != ".csv":
        raise GeocovError("--wide gives a plain table, with a column for each zone. Write a .csv, or leave out --wide.")
    with _producing(terminal, given, [output], []):
        zones = given.pop("zones")
        draft = _read(given)
        plan = ZoneJob.plan(draft, zones, zones_layer, bands)
        write(plan.result(_fitted(terminal, draft).job, ensemble, wide), output)


def validate(
    terminal: Terminal,
    scheme: str,
    folds: int,
    seed: int,
    as_json: bool,
    methods: tuple[str, ...] = (),
    output: str | None = None,
    report: str | None = None,
    **given: Any,
) -> None:
    _require_table(output, None, "validate")
    methods = tuple(method for method in methods if method != "idw")
    for method in methods:
        check_method(method)
    with _producing(terminal, given, [output], [report]):
        first = {"method": methods[0]} if methods and "model" not in given else {}
        draft = _read(given | first)
        require_one_variable(draft.job, "validate")
        draft.job.check_folds(scheme, folds, seed)
        if scheme == "loo" and folds != OPTIONS["folds"].default:
            note("--folds has no effect, as stations are held out one at a time. For groups, give --scheme kfold.")
        fitted = _fitted(terminal, draft, but=summary.ACCURACY)
        validations = fitted.job.validate(scheme, folds, seed, methods)
        terminal.show(summary.validation_rows(validations[0]))
        tables, data = as_tables(validations, fitted.inputs), validations[0].observations
        if output is not None:
            write(tables.residuals, output)
        _report(terminal, report, fitted, validation=validations[0])
    if as_json:
        scores = json.loads(tables.scores.to_json(orient="index", double_precision=15))
        document = {"value": data.name, "units": data.units, "scheme": scheme, "scores": scores}
        terminal.result(json.dumps(document | {"suspects": validations[0].suspects()}, indent=2))
    else:
        terminal.result(repr(tables))
        terminal.show([summary.SCORES_ROW])


def variogram(terminal: Terminal, output: str | None = None, plot: str | None = None, **given: Any) -> None:
    _require_table(output, None, "variogram")
    if plot is not None and Path(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise GeocovError(f"The format of the plot {plot} is unknown. End its name in .png, .svg or .pdf.")
    with _producing(terminal, given, [output], [plot]):
        estimate, data = estimate_lags(given.pop("data"), given.pop("value", None), given)
        terminal.show([*summary.data_rows(data, resolve_variable(data)), summary.lags_row(data)])
        table = pd.DataFrame(estimate.table())
        if output is not None:
            write(table, output)
        if plot is not None:
            from ..core.report import draw_lags

            with replacing(plot) as (draft,):
                draw_lags(estimate, metric=data.crs is not None, name=data.name, units=data.units).savefig(
                    draft, dpi=130
                )
    if output is None:
        terminal.result(table.to_string(index=False, float_format="{:.6g}".format))


def _read(given: dict[str, Any], to_fill: bool = False) -> SourcedJob:
    if "tuning" in given:
        given["tuning"] = parse_tuning(given["tuning"])
    return SourcedJob.read(given.pop("data", None), given.pop("value", None), given, to_fill)


def _fitted(terminal: Terminal, draft: SourcedJob, engine: str = "geocov", but: str = "") -> SourcedJob:
    """It shows the summary, `but` for the row of that label."""
    fitted = draft.fit(engine)
    if not terminal.quiet:
        terminal.show([row for row in fitted.job.summary(terminal.verbose) if row[0] != but])
    return fitted


def _write_map(
    terminal: Terminal,
    draft: SourcedJob,
    plan: Surface,
    output: str,
    uncertainty: str | None,
    report: str | None,
    cog: bool,
    client: Any,
    drawing: Drawing,
    engine: str = "geocov",
) -> None:
    if drawing.data is not None:
        plan.check_files(output, uncertainty)
    draw = drawing.prepare(plan)
    fitted = _fitted(terminal, draft, engine)
    surface = plan.fitted(fitted.job)
    terminal.show([summary.grid_row(surface.job.grid, len(fitted.job.steps))])
    if drawing.data is not None:
        surface.write(output, uncertainty, cog, client)
    draw(surface)
    _report(terminal, report, fitted, surface.job)


def _report(
    terminal: Terminal,
    path: str | None,
    fitted: SourcedJob,
    job: MapJob | None = None,
    validation: Validation | None = None,
) -> None:
    if path is not None:
        progress("Writing the report")
        if Path(path).suffix.lower() not in (".html", ".htm"):
            note(f"The report is a web page, whatever its name. To open {path} in a browser, end its name in .html.")
        write_reports(fitted.job, path, fitted.inputs, job, validation, terminal.notes)


@contextmanager
def _producing(
    terminal: Terminal, given: dict[str, Any], results: list[str | None], others: list[str | None], append: bool = False
) -> Iterator[None]:
    """Output files are checked before any work, and put in place together or not at all.

    `results` are maps and tables, and `others` any other files. `given` holds the command's flags.
    """
    flags = {name: one for name, one in given.items() if not (append and name == "like")}
    sources = list(take_covariates(flags).values())
    sources += [one for name, one in flags.items() if OPTIONS[name].kind in INPUT_KINDS]
    inputs = [one for source in sources for one in (source if isinstance(source, list) else [source])]
    refuse_overwriting([*results, *others], inputs)
    check_outputs(results, inputs)
    for path in filter(None, others):
        check_writable(path)
    with replacing():
        yield
        made = pending()
    asked = {os.path.abspath(os.path.expanduser(path)): path for path in [*results, *others] if path}
    # Several variables may have taken a file each, in place of the one that was named.
    files = made if set(made) - set(asked) else asked
    if written := [asked.get(path) or os.path.basename(path) for path in files]:
        terminal.say(f"Wrote {', '.join(written)}")


def _require_table(output: str | None, uncertainty: str | None, cause: str) -> None:
    if uncertainty is not None or (output is not None and is_geotiff(output)):
        raise GeocovError(
            f"{cause} gives one table, with std as a column. Write a .csv or .gpkg, without --uncertainty."
        )


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    """Connect to a Dask scheduler, if one is named, and yield its client."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise GeocovError("--scheduler needs Dask. Install geocov with its [dask] extra.") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise GeocovError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, and give its address."
        ) from None
    with client:
        if not client.nthreads():
            note(f"The scheduler has no workers yet, so this waits for one. Start it with: dask worker {address}")
            client.wait_for_workers(1)
        yield client
