"""The variables of a data set, the models that each takes, and the names of its results."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from ...support.errors import GeocovError
from ...support.feedback import collecting, note
from ...support.files import PathLike

Result = TypeVar("Result")

WIND_COMPONENTS = ("u", "v")
#: The statistics that take their variable's bare name.
MAIN = ("prediction", "simulation")
#: The attribute that lists the variables of a result whose statistics are named after them.
VARIABLES = "geocov_variables"


@dataclass(frozen=True)
class Relations:
    """A model file stores these fields.

    names: the variables, as they were read.
    is_named: results are called tmin, tmin_std and so on, and not prediction and std.
    chains: variables that keep an order, lowest first.
    ceilings: pairs of which the first never exceeds the second, which does not move.
    directions: the angles among `names`. Each has two models, of its sine and its cosine.
    wind: a speed and a direction, or nothing.
    matched: the amounts whose steps add up to each `period`. Each has a second model, of those totals.
    """

    names: tuple[str, ...]
    is_named: bool = False
    chains: tuple[tuple[str, ...], ...] = ()
    ceilings: tuple[tuple[str, ...], ...] = ()
    directions: tuple[str, ...] = ()
    wind: tuple[str, ...] = ()
    matched: tuple[str, ...] = ()
    period: str = ""

    @property
    def is_plain(self) -> bool:
        """Whether one `Job` says it all."""
        return len(self.names) == 1 and not (self.is_named or self.directions or self.matched)

    @property
    def scalars(self) -> list[str]:
        return [name for name in self.names if name not in self.directions]

    @property
    def tags(self) -> dict[str, str]:
        """For an output file."""
        return {VARIABLES: " ".join(self.outputs(MAIN[:1])), "title": ", ".join(self.names)} if self.is_named else {}

    def models(self, name: str) -> tuple[str, ...]:
        """Those that map a variable at its own steps."""
        return components(name) if name in self.directions else (name,)

    @property
    def stepwise(self) -> list[str]:
        return [model for name in self.names for model in self.models(name)]

    def totals(self, name: str) -> str:
        """The model of a matched variable's totals."""
        return f"{name} per {self.period}"

    @property
    def all_models(self) -> list[str]:
        return [*self.stepwise, *map(self.totals, self.matched)]

    def among(self, names: Collection[str]) -> "Relations":
        """What holds for these variables alone."""

        def kept(group: Iterable[str]) -> tuple[str, ...]:
            return tuple(name for name in group if name in names)

        return replace(
            self,
            names=kept(self.names),
            is_named=len(kept(self.names)) > 1,
            chains=tuple(kept(chain) for chain in self.chains if len(kept(chain)) > 1),
            ceilings=tuple(pair for pair in self.ceilings if kept(pair) == pair),
            directions=kept(self.directions),
            wind=self.wind if kept(self.wind) == self.wind else (),
            matched=kept(self.matched),
        )

    def outputs(self, statistics: Sequence[str]) -> dict[str, tuple[str, str]]:
        """The name of each result, with its variable and its statistic."""
        found: dict[str, tuple[str, str]] = {}
        for name in (*self.names, *(WIND_COMPONENTS if self.wind else ())):
            for statistic in statistics:
                # Angles have no order, so they have no quantiles, and nor have the components made from them.
                if statistic in ("exceedance", "quantile") and name not in self.scalars:
                    continue
                own = cf_name(name) + ("" if statistic in MAIN else f"_{statistic}") if self.is_named else statistic
                if own in found:
                    raise GeocovError(f"Two results would both be called {own}. Rename the column {name}.")
                found[own] = name, statistic
        return found


def components(direction: str) -> tuple[str, str]:
    return f"sine of {direction}", f"cosine of {direction}"


def cf_name(name: str) -> str:
    """Of letters, digits and underscores, with a letter first. It is safe in a file's name too."""
    text = re.sub(r"\W+", "_", name).strip("_")
    return text if text[:1].isalpha() else f"value_{text}"


def sibling(path: PathLike, name: str) -> str:
    """out_tmin.tif for out.tif."""
    stem, suffix = os.path.splitext(path)
    return f"{stem}_{cf_name(name)}{suffix}"


def for_each(names: Sequence[str], work: Callable[[str], Result]) -> dict[str, Result]:
    """The result of `work` for each name. Its notes and errors say which variable they are about."""
    if len(names) == 1:
        return {names[0]: work(names[0])}
    results, notes = {}, dict[str, list[str]]()
    try:
        for name in names:
            with collecting(forward=False) as notes[name]:
                results[name] = work(name)
    except GeocovError as error:
        raise GeocovError(_about(name, error.text)) from error
    finally:
        for text in attributed(notes):
            note(text)
    return results


def attributed(notes: Mapping[str, Sequence[str]]) -> list[str]:
    """Each note once, after the names of the variables that it is about, unless it is about all."""
    about: dict[str, list[str]] = {}
    for name, texts in notes.items():
        for text in texts:
            about.setdefault(text, []).append(name)
    return [text if len(names) == len(notes) else _about(", ".join(names), text) for text, names in about.items()]


def _about(name: str, text: str) -> str:
    return text if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text) else f"{name}: {text}"
