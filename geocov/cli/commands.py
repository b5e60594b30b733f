"""The commands and their help. Their flags are rows of the table of options."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any

import click

from ..core.job import option_table as table
from ..core.job.option import Option
from ..core.job.option_table import named, without
from ..core.support.errors import GeocovError
from ..core.support.version import __version__
from . import slips
from .help import HELP_ALL, Flag, write_flags


class Command(click.Command):
    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*super().get_params(ctx), HELP_ALL]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_flags(self, ctx, formatter)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing and not {*ctx.help_option_names, *HELP_ALL.opts} & set(args):
            options = {name: _options(name) for name in main.commands}
            if hint := slips.in_line(args, str(self.name), options):
                raise click.UsageError(hint, ctx)
            for text in slips.notes_on(args, options[str(self.name)]):
                click.echo(f"Note: {text}", err=True)
        return super().parse_args(ctx, args)


class Group(click.Group):
    def main(self, *arguments: Any, **keywords: Any) -> Any:
        # On Windows a redirected stream has the system's code page, which lacks most of the world's letters.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                is_settled = stream.isatty() or os.environ.get("PYTHONIOENCODING")
                stream.reconfigure(encoding=None if is_settled else "utf-8", errors="backslashreplace")
        # There click would also take every argument for a pattern, even --nodata "***". The readers expand their own.
        keywords.setdefault("windows_expand_args", False)
        return super().main(*arguments, **keywords)

    def list_commands(self, ctx: click.Context) -> list[str]:
        """In the order in which they were added, which starts with the most used."""
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        own = {*self.commands, *ctx.help_option_names, "--version", "--"}
        if args[:1] == HELP_ALL.opts:
            raise click.UsageError("Name a command first, as in geocov interpolate --help-all.", ctx)
        if args and args[0] not in own and not ctx.resilient_parsing:
            raise click.UsageError(slips.in_command(args[0], self.commands), ctx)
        return super().parse_args(ctx, args)


@click.group(cls=Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="geocov")
def main() -> None:
    """Kriged maps with honest uncertainty, from a covariogram learned from the data.

    \b
    geocov check stations.csv --value precip
    geocov interpolate stations.csv --value precip --resolution 2km -o precip.tif
    geocov interpolate --help
    """


def _command(
    name: str,
    text: str,
    output: str | None,
    options: tuple[Option, ...],
    prints: bool = False,
    needs_input: bool = False,
) -> None:
    """Add the command that calls the function `name` of `actions`. One that `prints` needs no output file."""
    own = [] if output is None else [replace(table.OPTIONS["output"], text=output, required=not prints)]
    flags = [
        Flag(option)
        for option in (*own, *named("quiet", "verbose", "save_recipe", "value"), *options)
        if not option.python_only
    ]
    inputs = click.Argument(["data"], metavar="INPUT...", nargs=-1, required=needs_input)
    main.add_command(Command(name, callback=_action(name), params=[inputs, *flags], help=text))


def _action(name: str) -> Callable[..., None]:
    def run(quiet: bool, verbose: bool, **flags: Any) -> None:
        from .terminal import Terminal

        with Terminal(quiet, verbose) as terminal:
            from .running import perform

            _load_actions()
            with _hinting(name, given := _given(flags)):
                perform(terminal, name, given)

    return run


@cache
def _load_actions() -> None:
    """Python would search the libraries for garbage as they load and again as it exits, which takes half a second."""
    gc.disable()
    try:
        import_module(".actions", __package__)
    finally:
        gc.freeze()
        gc.enable()
    atexit.register(gc.freeze)


@contextmanager
def _hinting(command: str, given: dict[str, Any]) -> Iterator[None]:
    try:
        yield
    except GeocovError as error:
        flags = [flag for option in _options(command) for flag in option.flags]
        raise GeocovError(slips.after_refusal(error.text, given, flags)) from error


def _options(command: str) -> list[Option]:
    return [flag.option for flag in main.commands[command].params if isinstance(flag, Flag)]


def _run_recipe(recipe: str, quiet: bool | None, verbose: bool | None, **flags: Any) -> None:
    from .terminal import Terminal

    with Terminal(bool(quiet), bool(verbose)) as terminal:
        from .running import run_recipe

        _load_actions()
        with _hinting("run", given := _given(flags)):
            run_recipe(terminal, recipe, given)


def _given(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were set. Where one value is usual, a single one is not in a list."""
    given = {name: list(one) if isinstance(one, tuple) else one for name, one in flags.items() if one not in (None, ())}
    usual = (name for name in given if name == "data" or table.OPTIONS[name].by_variable)
    return given | {name: given[name][0] for name in usual if len(given[name]) == 1}


def _add_run() -> None:
    """It takes the flags of every command, since the recipe has yet to say which it is for."""
    options = (one for one in without(tuple(table.OPTIONS.values()), "method") if not one.python_only)
    usual = ("output", "append", "save_recipe", "quiet", "verbose")
    flags = [Flag(replace(one, required=False, default=None, everyday=one.name in usual)) for one in options]
    arguments = [
        click.Argument(["recipe"], metavar="JOB.toml"),
        click.Argument(["data"], metavar="[INPUT]...", nargs=-1),
    ]
    text = """Repeat a job that --save-recipe wrote. An INPUT, and any flag of its command, replace the recipe's own.

    \b
    geocov run job.toml
    geocov run job.toml today.csv --append
    """
    main.add_command(Command("run", callback=_run_recipe, params=[*arguments, *flags], help=text))


_command(
    "interpolate",
    """Map stations or a raster.

    An INPUT may also be a folder, a glob or a ZIP of tables. FILE::NAME picks a variable, group or layer.

    \b
    geocov interpolate stations.csv --value precip --units mm --resolution 2km -o precip.tif
    geocov interpolate stations.csv --value tmax --terrain dem.tif --mask land -o tmax.png
    geocov interpolate daily.csv --station-list stations.csv --aggregate sum --per month -o monthly.nc
    geocov interpolate gauges.csv --covariate radar=radar.nc --select time=2022-09-17 -o storm.nc
    """,
    "The map: a .tif, a .nc or .zarr (with its uncertainty), a .png, .pdf or .svg. With --at, a .csv or .gpkg.",
    table.INTERPOLATE
    + table.PROBABILITIES
    + table.DRAWING
    + table.COMPUTING
    + named("uncertainty", "report", "cog", "append"),
)
_command(
    "check",
    """Show how an input is read, and how sound its stations are.

    It gives the quantity, location, period and values, and every note. With -o, it also fits a model and judges each
    station by it.

    \b
    geocov check stations.csv --value precip
    geocov check daily.csv --station-list stations.csv -o health.csv
    """,
    "A .csv or .gpkg with a row for each station: completeness, bias, suspect values, breaks, drift and map loss.",
    table.FIT,
    prints=True,
    needs_input=True,
)
_command(
    "fit",
    """Learn a model and save it, for --model.

    \b
    geocov fit archive.csv --value tmax -o model.json
    geocov interpolate today.csv --model model.json -o today.tif
    """,
    "The model, as JSON.",
    table.FIT + named("report"),
)
_command(
    "validate",
    """Score the map on held-out stations, and name suspect ones.

    \b
    geocov validate stations.csv --value precip
    geocov validate stations.csv --value precip --scheme blocks --method auto --method spherical
    """,
    "Write each held-out value and its residual to a .csv or .gpkg.",
    table.VALIDATING + without(table.FIT, "method") + named("report", "as_json"),
    prints=True,
)
_command(
    "fill",
    """Fill the gaps in a raster, or in stations' records. What was measured stays.

    \b
    geocov fill cloudy.tif -o filled.tif --uncertainty std.tif
    geocov fill daily.csv --station-list stations.csv --value precip -o filled.csv
    """,
    "For a raster, a .tif or .nc on its own grid. For stations, a .csv or .gpkg.",
    table.FIT + table.DRAWING + named("mask", "uncertainty", "report", "cog", "scheduler"),
    needs_input=True,
)
_command(
    "simulate",
    """Draw plausible fields that agree with the data.

    \b
    geocov simulate stations.csv --value precip --count 50 --resolution 5km -o ensemble.nc
    """,
    "A .tif with a band for each realisation, a .nc, or with --at or --zones a .csv or .gpkg.",
    (
        *table.SIMULATING,
        replace(table.OPTIONS["zones"], required=False, text="Give the mean over each of these polygons, not a map."),
        *(replace(option, everyday=False) for option in without(table.AVERAGING, "zones")),
        *without(table.INTERPOLATE, "statistics"),
        *table.DRAWING,
        *named("cog", "scheduler", "append"),
    ),
)
_command(
    "average",
    """Estimate the mean over each polygon, with its error.

    \b
    geocov average daily.csv --station-list stations.csv --zones catchments.gpkg -o means.csv
    """,
    "A .csv or .gpkg: the zones with prediction, std, lower and upper. A .nc has a time series for each.",
    table.AVERAGING + table.FIT,
)
_command(
    "design",
    """Find where new stations would help the map most.

    Each lowers its mean variance the most, and is chosen given the earlier ones, on land and within any --mask.

    \b
    geocov design stations.csv --value precip --add 5 --mask basin.gpkg -o sites.gpkg
    """,
    "Write the sites to a .csv or .gpkg instead of printing them.",
    (
        *table.DESIGNING,
        replace(table.OPTIONS["at"], text="Choose only among these points."),
        replace(table.OPTIONS["mask"], text="The area to map, which the sites lie in too."),
        replace(table.OPTIONS["bounds"], text="The west, south, east and north edges of that area, in the data's CRS."),
        *table.FIT,
    ),
    prints=True,
)
_command(
    "variogram",
    """Tabulate and plot an empirical variogram.

    \b
    geocov variogram stations.csv --value precip --plot variogram.png
    """,
    "Write the table to a .csv instead of printing it.",
    table.EMPIRICAL + named("plot"),
    prints=True,
    needs_input=True,
)
_add_run()
