"""Keyword arguments: made from the table of options, and sorted into the dataclasses that own them.

`import geocov` loads this, so it stays light.
"""

import inspect
import os
import re
import textwrap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import fields
from difflib import get_close_matches
from functools import wraps
from typing import Any, TypeVar, cast

from ..core.job.option import Option
from ..core.job.option_table import OPTIONS
from ..core.support.audience import addressing, keep_verbatim
from ..core.support.errors import GeocovError

Function = TypeVar("Function", bound=Callable[..., Any])

_SECTION = re.compile(r"^Args:\n((?:    .*\n?)+)", re.MULTILINE)


def described(documented: Any) -> dict[str, str]:
    """Name -> text, from the docstring's "Args:"."""
    section = _SECTION.search(inspect.cleandoc(documented.__doc__ or ""))
    entries = re.findall(r"^    \*{0,2}(\w+): (.*(?:\n {8}.*)*)", section[1], re.MULTILINE) if section else []
    return {name: " ".join(text.split()) for name, text in entries}


def spelled_out(options: Iterable[Option] = (), ignoring: Collection[str] = ()) -> Callable[[Function], Function]:
    """Put `options` in the place of `**keywords`, in a function's signature and docstring, and refuse other keywords.

    Each defaults to None, which means not given. The table also describes the function's own parameters, unless its
    docstring does.

    ignoring: keywords that have no effect, and are accepted because a release accepted them.
    """

    def apply(function: Function) -> Function:
        signature = inspect.signature(function)
        parameters = {name: one for name, one in signature.parameters.items() if one.kind != one.VAR_KEYWORD}
        shared = {option.name: option.annotation for option in options if option.name not in parameters}
        for name, annotation in shared.items():
            parameters[name] = inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
            )

        @wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            for name in keywords:
                if name not in parameters and name not in ignoring:
                    hint = "".join(f" Did you mean {close!r}?" for close in get_close_matches(name, parameters, 1))
                    raise TypeError(f"Unexpected keyword argument {name!r}.{hint}")
            # An explicit neighbors=None undoes a fitted model's own number.
            unset = [name for name in shared if keywords.get(name) is None and name != "neighbors"]
            given = {name: one for name, one in keywords.items() if name not in (*unset, *ignoring)}
            with addressing():
                keep_verbatim(_names_in([*arguments, *given.values()]))
                return function(*arguments, **given)

        texts = {name: OPTIONS[name].described('"') for name in parameters if name in OPTIONS} | described(function)
        checked.__signature__ = signature.replace(parameters=list(parameters.values()))  # type: ignore[attr-defined]
        checked.__doc__ = _with_arguments(function, {name: texts[name] for name in parameters if name in texts})
        return cast(Function, checked)

    return apply


def _names_in(given: Any) -> Iterator[str]:
    """The texts and the files' names among arguments."""
    if isinstance(given, str | os.PathLike):
        yield from (str(given), os.path.basename(given))
    elif isinstance(given, list | tuple | dict):
        for one in [*given, *given.values()] if isinstance(given, dict) else given:
            yield from _names_in(one)


def _with_arguments(function: Callable[..., Any], texts: dict[str, str]) -> str:
    """The docstring with an "Args:" section of these texts, in place of its own."""
    wrapper = textwrap.TextWrapper(100, initial_indent=" " * 4, subsequent_indent=" " * 8, break_on_hyphens=False)
    section = "Args:\n" + "".join(wrapper.fill(f"{name}: {text}") + "\n" for name, text in texts.items())
    start, *rest = re.split(r"^(?=\w+:$)", _SECTION.sub("", inspect.cleandoc(function.__doc__ or "")), flags=re.M)
    return "\n".join([start.rstrip() + "\n", section, *(part.rstrip() + "\n" for part in rest)])


def take(keywords: dict[str, Any], owner: type) -> dict[str, Any]:
    """Remove and return the keywords that are fields of the dataclass `owner`."""
    return {field.name: keywords.pop(field.name) for field in fields(owner) if field.name in keywords}


def take_covariates(keywords: dict[str, Any]) -> dict[str, Any]:
    """Name -> raster, or None for a column. `covariate`, as the flag is spelled, means the same as `covariates`."""
    found: dict[str, Any] = {}
    for given in (keywords.pop("covariates", None), keywords.pop("covariate", None)):
        if isinstance(given, Mapping):
            found |= given
        elif given is not None:
            for text in _texts(given, "covariates", "{'elevation': 'dem.tif'}"):
                name, _, raster = text.partition("=")
                found[name.strip()] = raster or None
    return found


def selection(given: Any) -> dict[str, Any]:
    """Name -> a value or a list of them, from a mapping or from "NAME=VALUE" texts."""
    if given is None or isinstance(given, Mapping):
        for name, values in (given or {}).items():
            _refuse_comparison(f"{name}=", values)
        return dict(given or {})
    wanted: dict[str, list[str]] = {}
    for text in _texts(given, "select", "{'year': 1990}"):
        name, equals, value = text.replace("==", "=", 1).partition("=")
        _refuse_comparison(name + equals, value)
        if not (name.strip() and value.strip()):
            example = f"time={text}" if re.match(r"\d{4}\b", text) else "year=1990"
            raise GeocovError(f"--select needs NAME=VALUE, such as {example}, but got {text!r}.")
        wanted.setdefault(name.strip(), []).append(value.strip())
    return {name: values[0] if len(values) == 1 else values for name, values in wanted.items()}


def _refuse_comparison(head: str, value: object) -> None:
    """`head` runs up to the "=", if there is one. Names match whatever their signs, so year>= would pass for year=."""
    if found := re.fullmatch(r"(.+?)\s*([<>])\s*(?:=|([^=]+))", head):
        name, sign, limit = found[1], found[2], str(found[3] or value).strip()
        span = f"{limit}..LAST" if sign == ">" else f"FIRST..{limit}"
        raise GeocovError(f"--select takes no '{sign}'. Give a range with both its ends: --select '{name}={span}'.")


def _texts(given: Any, keyword: str, example: str) -> list[str]:
    texts = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(text, str) for text in texts):
        raise GeocovError(f"{keyword} takes text, a list of texts or a dict such as {example}.")
    return texts
