"""Running a command, from its flags or from a recipe, and saving it as one."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..core.job.option_table import OPTIONS
from ..core.job.recipe import Recipe, option_named
from ..core.support.errors import GeocovError
from ..core.support.feedback import collecting
from ..core.support.files import PathLike, check_writable, refuse_overwriting, replacing
from ..core.support.recording import recording
from .commands import main
from .help import Flag
from .terminal import Terminal

_OF_THE_TERMINAL = ("quiet", "verbose")


def run(path: PathLike, **overrides: Any) -> Path | None:
    """Run a recipe, as `geocov run` does.

    Args:
        path: A TOML file, such as `--save-recipe` writes. The paths in it start from its own folder.
        **overrides: Keys of a recipe, in place of its own. `None` removes one.

    Returns:
        The path of the output, or None for a job that only prints.

    Examples:
        >>> with open("job.toml", "w") as file:
        ...     print('input = "sample_rasters/colorado_normals.csv"', 'value = "precip"', sep="\\n", file=file)
        >>> geocov.run("job.toml", resolution="20km", output="precip.nc").name
        'precip.nc'
    """
    with collecting() as notes:
        terminal = Terminal(quiet=True)
        terminal.notes = notes
        output = run_recipe(terminal, os.path.expanduser(path), overrides).get("output")
    return None if output is None else Path(output)


def run_recipe(terminal: Terminal, path: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the settings that it was run with."""
    recipe = Recipe.open(path, _commands())
    names, given = _commands()[recipe.command], dict(overrides)
    if "methods" in given and "methods" not in names:
        given["method"] = given.pop("methods")[-1]
    given = {option_named(key, recipe.command, names, "The call"): one for key, one in given.items()}
    given = {name: os.fspath(one) if isinstance(one, os.PathLike) else one for name, one in given.items()}
    if given.get("tuning"):
        given |= Recipe.of(recipe.command, {"tuning": given["tuning"]}).settings
    settings = recipe.overridden({name: one for name, one in given.items() if one is not None})
    settings = {name: one for name, one in settings.items() if given.get(name, one) is not None}
    terminal.quiet |= bool(settings.get("quiet"))
    terminal.verbose |= bool(settings.get("verbose"))
    perform(terminal, recipe.command, settings, os.path.dirname(path))
    return settings


def perform(terminal: Terminal, command: str, settings: Mapping[str, Any], folder: str = "") -> None:
    """`folder` is that of the recipe which the settings are from."""
    from . import actions

    given = {name: one for name, one in settings.items() if not (isinstance(one, list | tuple) and not one)}
    given = {name: one for name, one in given.items() if name not in _OF_THE_TERMINAL}
    saved = given.pop("save_recipe", None)
    recipe = Recipe.of(command, given)
    for flag in main.commands[command].params:
        option = flag.option if isinstance(flag, Flag) else OPTIONS["data"]
        if flag.required and option.name not in given:
            key = "input" if option.name == "data" else option.name
            raise GeocovError(f'The recipe has no {key}. Add a line {key} = "FILE", or give it after the recipe.')
        if option.default is not None and option.name not in _OF_THE_TERMINAL:
            given.setdefault(option.name, option.default)
    if saved is not None:
        _check_name(saved, [given[name] for name in given if OPTIONS[name].kind == "output"])
        folder = os.path.dirname(os.path.expanduser(saved))
    with recording(recipe.record(folder or ".")):
        getattr(actions, command)(terminal, **{"data": None} | given)
    if saved is not None:
        with replacing(saved) as (draft,):
            draft.write_text(recipe.text(folder or "."), encoding="utf-8")
        terminal.say(f"Wrote {saved}")


def _check_name(saved: str, outputs: list[str]) -> None:
    if Path(saved).suffix.lower() != ".toml":
        raise GeocovError(f"A recipe is TOML, and {saved} is not named so. End the name in .toml.")
    refuse_overwriting([*outputs, saved], [])
    check_writable(saved)


def _commands() -> dict[str, list[str]]:
    """The options of each command that a recipe can name."""
    jobs = {name: command for name, command in main.commands.items() if name != "run"}
    return {name: [str(flag.name) for flag in command.params] for name, command in jobs.items()}
