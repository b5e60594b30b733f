"""The commands and their help. Their flags are rows of the table of options."""

import io
import os
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click

from ..core.job import option_table as table
from ..core.job.option import Option
from ..core.job.option_table import named, without
from ..core.support.version import __version__

_TYPES = {"number": float, "numbers": float, "integer": int}
#: Choices that take more room than this are listed in the help's text, and not beside the flag.
_WIDEST_METAVAR = 26


class Flag(click.Option):
    """None means not given."""

    def __init__(self, option: Option) -> None:
        self.option = option
        metavar, text = option.metavar or "|".join(option.choices), option.text
        if option.choices and (option.metavar or len(metavar) > _WIDEST_METAVAR):
            metavar, text = option.metavar or "NAME", f"{text} Choices: {', '.join(option.choices)}."
        several = option.repeatable or option.by_variable
        settings: dict[str, Any] = {} if several or option.required else {"default": option.default}
        if option.kind in ("switch", "yes_no"):
            settings["is_flag"] = True
        else:
            settings |= {"type": _TYPES.get(option.kind, str), "metavar": metavar}
            settings["nargs"] = len(metavar.split()) if option.kind == "numbers" else 1
        names = [*(["/".join(option.flags)] if option.kind == "yes_no" else option.flags), option.name]
        super().__init__(names, help=text, multiple=several, required=option.required, **settings)


class Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = [one for one in self.get_params(ctx) if isinstance(one, click.Option)]
        records = {flag.name: record for flag in flags if (record := flag.get_help_record(ctx))}
        sections = {
            title: [records.pop(option.name) for option in options if option.name in records]
            for title, options in table.SECTIONS.items()
        }
        for title, rows in (sections | {"Help": list(records.values())}).items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


class Group(click.Group):
    def main(self, *arguments: Any, **keywords: Any) -> Any:
        # On Windows a redirected stream has the system's code page, which lacks most of the world's letters.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                is_settled = stream.isatty() or os.environ.get("PYTHONIOENCODING")
                stream.reconfigure(encoding=None if is_settled else "utf-8", errors="backslashreplace")
        # There click would also take every argument for a pattern, even --nodata "***". The readers expand their own.
        return super().main(*arguments, **{"windows_expand_args": False} | keywords)


@click.group(cls=Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="geocov")
def main() -> None:
    """Kriged maps with honest uncertainty, from a covariogram learned from the data."""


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

            perform(terminal, name, _given(flags))

    return run


def _run_recipe(recipe: str, quiet: bool | None, verbose: bool | None, **flags: Any) -> None:
    from .terminal import Terminal

    with Terminal(bool(quiet), bool(verbose)) as terminal:
        from .running import run_recipe

        run_recipe(terminal, recipe, _given(flags))


def _given(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were set. Where one value is usual, a single one is not in a list."""
    given = {name: list(one) if isinstance(one, tuple) else one for name, one in flags.items() if one not in (None, ())}
    usual = (name for name in given if name == "data" or table.OPTIONS[name].by_variable)
    return given | {name: given[name][0] for name in usual if len(given[name]) == 1}


def _add_run() -> None:
    """It takes the flags of every command, since the recipe has yet to say which it is for."""
    options = (one for one in without(tuple(table.OPTIONS.values()), "method") if not one.python_only)
    flags = [Flag(replace(option, required=False, default=None)) for option in options]
    for flag in flags:
        flag.hidden = flag.name not in ("output", "append", "save_recipe", "quiet", "verbose")
    arguments = [
        click.Argument(["recipe"], metavar="JOB.toml"),
        click.Argument(["data"], metavar="[INPUT]...", nargs=-1),
    ]
    text = """Repeat a job that --save-recipe wrote. An INPUT, and any flag of its command, replace the recipe's own.

    \b
    geocov run job.toml
    geocov run job.toml today.csv --append
    """
    main.add_command(click.Command("run", callback=_run_recipe, params=[*arguments, *flags], help=text))


_command(
    "interpolate",
    """Map stations or a raster.

    An INPUT may also be a folder, a glob or a ZIP of tables. FILE::NAME picks a variable, group or layer.

    \b
    geocov interpolate stations.csv --value precip --resolution 2km -o precip.tif --uncertainty std.tif
    geocov interpolate daily.csv --station-list stations.csv --value precip --aggregate sum --per month -o m.tif
    """,
    "A .png, .pdf or .svg figure, .tif (the prediction), .nc or .zarr (all variables), or with --at a .csv or .gpkg.",
    table.INTERPOLATE
    + table.PROBABILITIES
    + table.DRAWING
    + table.COMPUTING
    + named("uncertainty", "report", "cog", "append"),
)
_command(
    "check",
    """Show how an input is read: its quantity, location, period and values, and every note.

    With -o, also fit a model and judge each station by it.
    """,
    "A .csv or .gpkg with a row for each station: completeness, bias, suspect values, breaks, drift and map loss.",
    table.FIT,
    prints=True,
    needs_input=True,
)
_command("fit", "Learn a model and save it, for --model.", "The model, as JSON.", table.FIT + named("report"))
_command(
    "validate",
    "Score methods on held-out stations, and name suspect ones. Repeat --method to compare several.",
    "Write each held-out value and its residual to a .csv or .gpkg.",
    table.VALIDATING + without(table.FIT, "method") + named("report", "as_json"),
    prints=True,
)
_command(
    "fill",
    "Fill the gaps in a raster, or in stations' records. What was measured stays.",
    "For a raster, a .tif or .nc on its own grid. For stations, a .csv or .gpkg.",
    table.FIT + table.DRAWING + named("mask", "uncertainty", "report", "cog", "scheduler"),
    needs_input=True,
)
_command(
    "simulate",
    "Draw plausible fields that agree with the data.",
    "A .tif with a band for each realisation, a .nc, or with --at or --zones a .csv or .gpkg.",
    (
        *table.SIMULATING,
        replace(table.OPTIONS["zones"], required=False, text="Give the mean over each of these polygons, not a map."),
        *without(table.AVERAGING, "zones"),
        *without(table.INTERPOLATE, "statistics"),
        *table.DRAWING,
        *named("cog", "scheduler", "append"),
    ),
)
_command(
    "average",
    "Estimate the mean over each polygon, with its error.",
    "A .csv or .gpkg: the zones with prediction, std, lower and upper. A .nc has a time series for each.",
    table.AVERAGING + table.FIT,
)
_command(
    "design",
    """Find the sites where new stations would lower the map's mean variance the most.

    Each is chosen given the earlier ones, on land and within any --mask.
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
    "Tabulate and plot an empirical variogram.",
    "Write the table to a .csv instead of printing it.",
    table.EMPIRICAL + named("plot"),
    prints=True,
    needs_input=True,
)
_add_run()
