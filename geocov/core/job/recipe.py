"""A job as data: a command and values for rows of the table of options. docs/recipes.md describes the format.

Every released version must keep opening, so an option's name stays a key for good.
"""

import glob
import json
import math
import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, time
from difflib import get_close_matches
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from ..support.errors import GeocovError
from ..support.feedback import listed
from ..support.recording import Record
from ..support.version import __version__
from .option import INPUT_KINDS, Option
from .option_table import OPTIONS

VERSION = 1

#: How a job is run rather than what it is. A Dask scheduler can also run code on its clients.
_FLAGS_ONLY = ("scheduler", "chunks", "save_recipe")
#: Each way of saying where to predict replaces the others.
_PLACES = ({"resolution", "bounds", "out_crs"}, {"like"}, {"at"})
_KEYS = {"data": "input"}
_SPELLINGS = {flag.strip("-").replace("-", "_"): one.name for one in OPTIONS.values() for flag in one.flags[:1]}
_NAMES = {key: name for name, key in _KEYS.items()} | _SPELLINGS | {name: name for name in OPTIONS}
_NAMES |= {"covariate": "covariates", "method": "method"}
_EXPECTED = {"switch": "true or false", "yes_no": "true or false", "number": "a number", "integer": "a whole number"}
_REMOTE = re.compile(r"\w{2,}://|/vsi")


@dataclass(frozen=True)
class Recipe:
    """`settings` are by the options' names, as the command line gives them: texts, numbers, switches and lists."""

    command: str
    settings: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, command: str, given: Mapping[str, Any]) -> "Recipe":
        """From flags or Python's keywords. An object in memory is named by its type, as in <DataFrame>."""
        settings: dict[str, Any] = {}
        for key, one in given.items():
            option = OPTIONS.get(_NAMES.get(key, key))
            if option is not None and one is not None and option.name not in (*_FLAGS_ONLY, "quiet", "verbose"):
                plain = _plain(option, one)
                if plain != [] and (plain or option.kind != "switch"):
                    settings[option.name] = settings.get(option.name, []) + plain if isinstance(plain, list) else plain
        return cls(command, settings)

    @classmethod
    def open(cls, path: str, commands: Mapping[str, Collection[str]]) -> "Recipe":
        """`commands` has the names of the options that each takes."""
        # Python 3.10 has it only once the plugin has put its own copy on the path.
        import tomllib

        try:
            # Notepad starts a file with a byte-order mark.
            document = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
        except OSError as error:
            raise GeocovError(f"Cannot read the recipe {path}: {error.strerror}. Check the path.") from None
        except (ValueError, RecursionError) as error:
            raise GeocovError(
                f'{path} is not a recipe in TOML ({error}). Write lines such as value = "tmax", in UTF-8, with texts '
                "in quotes and / between folders."
            ) from None
        return cls.read(document, commands, path)

    @classmethod
    def read(cls, document: Mapping[str, Any], commands: Mapping[str, Collection[str]], path: str) -> "Recipe":
        """From the parsed file at `path`."""
        document = dict(document)
        version, command = document.pop("version", VERSION), document.pop("command", "interpolate")
        if not isinstance(version, int) or not 1 <= version <= VERSION:
            raise GeocovError(
                f"{path} has version = {version!r}, and this geocov reads recipes up to version {VERSION}. "
                "Upgrade geocov to run it."
            )
        if not isinstance(command, str) or command not in commands:
            raise GeocovError(f"{path} has command = {command!r}. Give one of {listed(list(commands), 20)}.")
        settings = {}
        for key, one in document.items():
            name = option_named(key, command, commands[command], path)
            if name in _FLAGS_ONLY:
                raise GeocovError(f"{path} cannot set {key}. Give it as a flag: geocov run {path} --{key} ...")
            if name in settings:
                raise GeocovError(f"{path} sets {key} twice, under two spellings. Remove one.")
            settings[name] = _checked(OPTIONS[name], one, f"{key} in {path}")
        # Not the folder of a link to the recipe.
        folder = os.path.dirname(os.path.realpath(path) if os.path.islink(path) else path)
        return cls(command, settings).with_paths(lambda text: _joined(folder, text))

    def overridden(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The settings with those `given`. Of NAME=VALUE pairs, only those of the same names are replaced."""
        settings = dict(self.settings)
        for place in _PLACES:
            if place & set(given):
                settings = {name: one for name, one in settings.items() if name not in set().union(*_PLACES) - place}
        for name, one in given.items():
            option = OPTIONS[name]
            if _takes_pairs(option) and name in settings and _are_texts(texts := _as_list(_plain(option, one))):
                names = {_pair_name(option, text) for text in texts}
                one = [text for text in _as_list(settings[name]) if _pair_name(option, text) not in names] + texts
            settings[name] = one
        return settings

    def with_paths(self, change: Callable[[str], str]) -> "Recipe":
        """With `change` applied to the name of each file."""

        def changed(option: Option, text: str) -> str:
            name, equals, path = text.partition("=") if _takes_pairs(option) else ("", "", text)
            if not path or path.startswith("<") or re.fullmatch(option.words, path.strip().lower()):
                return text
            path = change(path)
            return name + equals + "./" * bool(re.fullmatch(option.words, path.lower())) + path

        settings = dict(self.settings)
        for name, one in self.settings.items():
            if (option := OPTIONS[name]).kind in (*INPUT_KINDS, "output"):
                settings[name] = (
                    [changed(option, text) for text in one] if isinstance(one, list) else changed(option, one)
                )
        return replace(self, settings=settings)

    def text(self, folder: str) -> str:
        """The TOML of a recipe that lies in `folder`."""
        return self.with_paths(lambda path: _relative(path, folder))._toml()

    def record(self, folder: str = ".") -> Record:
        """For outputs to carry. A file within `folder` keeps its path from there, and any other just its name."""
        paths: list[str] = []

        def private(path: str) -> str:
            if _REMOTE.match(path):
                # An address may hold a password or a token.
                return path.partition("?")[0].rpartition("/")[2]
            paths.append(path)
            relative = _relative(path, folder)
            shows_home = Path(os.path.realpath(folder)) in Path(os.path.expanduser("~")).parents
            return (
                Path(relative).name if relative.startswith("..") or os.path.isabs(relative) or shows_home else relative
            )

        return Record.of(self.with_paths(private)._toml(), paths)

    def _toml(self) -> str:
        order = ["data", "value", *(name for name in OPTIONS if OPTIONS[name].kind != "output"), *OPTIONS]
        rows = [("version", VERSION), ("command", self.command)]
        rows += [(_KEYS.get(name, name), self.settings[name]) for name in dict.fromkeys(order) if name in self.settings]
        lines = [f"{key} = {_spelled(one)}\n" for key, one in rows]
        return f"# Written by geocov {__version__}, for: geocov run FILE\n" + "".join(lines)


def option_named(key: str, command: str, names: Collection[str], where: str) -> str:
    """The option among `names` that a key stands for, spelled as the keyword or as the flag."""
    spelled = key.replace("-", "_")
    name = _NAMES.get(spelled)
    name = "methods" if name == "method" and "methods" in names else name
    if name in names:
        return str(name)
    if name is not None:
        raise GeocovError(f"{where} has {key}, which {command} does not take. Remove it, or change the command.")
    known = ["version", "command", *(_KEYS.get(one, one) for one in names)]
    hint = "".join(f" Did you mean {close!r}?" for close in get_close_matches(spelled.lower(), known, 1))
    raise GeocovError(f"{where} has the unknown key {key!r}.{hint or f' The keys are the flags of geocov {command}.'}")


def _takes_pairs(option: Option) -> bool:
    return "=" in option.metavar or (option.by_variable and option.name != "value")


def _takes_several(option: Option) -> bool:
    return option.repeatable or option.by_variable or option.name == "data"


def _pair_name(option: Option, text: str) -> str:
    """A covariate's name may stand alone. Any other bare text is a value."""
    return text.partition("=")[0].strip() if "=" in text or option.name == "covariates" else ""


def _as_list(one: Any) -> list[Any]:
    return list(one) if isinstance(one, list | tuple) else [one]


def _are_texts(items: list[Any]) -> bool:
    return all(isinstance(one, str) and not one.endswith(">") for one in items)


def _plain(option: Option, one: Any) -> Any:
    if option.kind == "numbers" and not isinstance(one, str):
        return [(-math.inf, math.inf)[index > 0] if end is None else float(end) for index, end in enumerate(one)]
    if isinstance(one, dict) and _takes_pairs(option):
        if option.kind == "settings":
            return [f"{name}={json.dumps(value, default=str)}" for name, value in one.items()]
        pairs = [(name, item) for name, value in one.items() for item in _as_list(value)]
        return [str(name) if item is None else f"{name}={_scalar(option, item)}" for name, item in pairs]
    if isinstance(one, list | tuple) and _takes_several(option):
        return list(dict.fromkeys(_scalar(option, item) for item in one))
    if isinstance(one, list | tuple) and all(isinstance(item, str | Real) for item in one):
        return ",".join(map(str, one))
    return [_scalar(option, one)] if option.repeatable else _scalar(option, one)


def _scalar(option: Option, one: Any) -> Any:
    if isinstance(one, str | os.PathLike):
        return os.fspath(one)
    if option.kind in ("switch", "yes_no"):
        return bool(one)
    if isinstance(one, Real) and option.kind in ("number", "integer"):
        return int(one) if isinstance(one, Integral) else float(one)
    is_text = isinstance(one, Real | date | time) or option.kind == "crs" or option.name == "select"
    return str(one) if is_text else f"<{type(one).__name__}>"


def _checked(option: Option, one: Any, what: str) -> Any:
    """A value of the file as the command line would give it."""

    def scalar(item: Any, kind: str) -> Any:
        types: Any = {"switch": bool, "yes_no": bool, "number": int | float, "integer": int}.get(kind)
        if isinstance(item, types or str | int | float | date | time) and isinstance(item, bool) == (types is bool):
            if types is None and "\0" not in str(item):
                return item.isoformat() if isinstance(item, date | time) else str(item)
            if types is not None:
                return float(item) if kind == "number" else item
        raise GeocovError(f"{what} cannot be {item!r}. Give {_EXPECTED.get(kind, 'one text in quotes')}.")

    if option.kind == "numbers":
        if not isinstance(one, list) or len(one) != len(option.metavar.split()):
            raise GeocovError(f"{what} cannot be {one!r}. Give the numbers [{', '.join(option.metavar.split())}].")
        return [scalar(item, "number") for item in one]
    if isinstance(one, dict) and _takes_pairs(option):
        one = _plain(option, one)
    if isinstance(one, list) and one and (_takes_several(option) or option.name in ("statistics", "anisotropy")):
        texts = [scalar(item, option.kind) for item in one]
        return ",".join(texts) if not _takes_several(option) else texts if option.repeatable or texts[1:] else texts[0]
    if one == [] and option.repeatable:
        return []
    return [scalar(one, option.kind)] if option.repeatable else scalar(one, option.kind)


def _joined(folder: str, path: str) -> str:
    if _REMOTE.match(path) or path.startswith("~"):
        return path
    is_pattern = glob.has_magic(path) and not os.path.exists(os.path.join(folder, path))
    return os.path.join(glob.escape(folder) if is_pattern else folder, path)


def _relative(path: str, folder: str) -> str:
    """With forward slashes, which every system reads."""
    if _REMOTE.match(path):
        return path
    file, colons, name = (path, "", "") if os.path.exists(path) else path.partition("::")
    parent, leaf = os.path.split(os.path.expanduser(file).rstrip("/") or "/")
    # A link within the folder is kept. The way out of one that is itself a link depends on where it really lies.
    for absolute in (os.path.abspath, os.path.realpath):
        try:
            relative = os.path.relpath(os.path.join(absolute(parent), leaf), absolute(folder))
        except ValueError:
            # It is on another drive.
            return os.path.abspath(file) + colons + name
        if not relative.startswith(".."):
            break
    return relative.replace(os.sep, "/") + colons + name


def _spelled(one: Any) -> str:
    if isinstance(one, list):
        return f"[{', '.join(map(_spelled, one))}]"
    if isinstance(one, float):
        return repr(one)
    # JSON's texts are TOML's, but for the delete character and the stand-ins for bytes that are not UTF-8.
    return json.dumps(one, ensure_ascii=False).replace("\x7f", "\\u007f").encode(errors="replace").decode()
