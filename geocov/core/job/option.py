"""What a row of the table of options holds. QGIS loads this as it starts, so it suits Python 3.9."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

#: Each kind of value, with its usual type in Python.
KINDS = {
    "text": "str",
    "number": "float",
    "integer": "int",
    "numbers": "Sequence[float]",  # one for each word of the metavar
    "switch": "bool",  # --name
    "yes_no": "bool",  # --name or --no-name
    "settings": "Mapping[str, Any]",  # NAME=VALUE
    "column": "str",
    "crs": "Any",
    "raster": "Raster",
    "table": "Table",
    "polygons": "Any",
    "model": "Model | Path",
    "output": "Path",
}
#: The kinds that name a file to read.
INPUT_KINDS = ("raster", "table", "polygons", "model")


@dataclass(frozen=True)
class Box:
    """An option's parameter in QGIS. Whatever is not set here is the option's own.

    unset: a first entry for the list of choices, which stands for not given.
    """

    label: str
    help: str = ""
    name: str = ""
    kind: str = ""
    # It may be a list, and options are keys where messages are worded.
    default: Any = field(default=None, hash=False)
    choices: tuple[str, ...] = ()
    unset: str = ""


@dataclass(frozen=True)
class Option:
    """A flag, a Python keyword and, if it has a `box`, a QGIS parameter.

    name: the keyword, and the field of the dataclass that takes the value and checks it.
    kind: one of `KINDS`.
    metavar: what stands for the value in --help. A short list of choices needs none.
    text: the meaning, in words that suit every front end.
    more: Markdown that the docstring and the reference add to `text`.
    choices: QGIS's scripts may hold a choice's position, so these only ever grow at their end.
    repeatable: the flag may be repeated, and the value is then a list.
    by_variable: it may be given once, or for each of several variables.
    everyday: --help shows it, among at most 25. --help-all shows the others.
    default: only where no dataclass has one. An option that is not given is otherwise left out.
    least: the smallest integer that QGIS's box takes.
    hint: the type in Python, if it is not the kind's usual one.
    words: a regular expression for the values that name no file, if its kind is that of one.
    flag: its spellings, if they do not follow from the name.
    """

    name: str
    kind: str
    metavar: str
    text: str
    box: Box | None = None
    more: str = ""
    choices: tuple[str, ...] = ()
    repeatable: bool = False
    by_variable: bool = False
    everyday: bool = False
    required: bool = False
    default: Any = None
    least: int = 0
    hint: str = ""
    words: str = ""
    flag: str = ""
    python_only: bool = False

    @property
    def flags(self) -> list[str]:
        dashed = self.name.replace("_", "-")
        return self.flag.split() or [f"--{dashed}", *[f"--no-{dashed}"] * (self.kind == "yes_no")]

    @property
    def annotation(self) -> str:
        usual = KINDS[self.kind]
        hint = self.hint or (f"{usual} | Sequence[{usual}]" if self.repeatable and self.kind != "settings" else usual)
        return hint if hint == "Any" else f"{hint} | None"

    @property
    def parameter(self) -> str:
        """Its name in QGIS."""
        return (self.box.name if self.box else "") or self.name.upper()

    def described(self, quote: str) -> str:
        """In full, with each choice between two `quote`s."""
        choices = ", ".join(f"{quote}{choice}{quote}" for choice in self.choices)
        return " ".join(filter(None, [self.text, choices and f"Choices: {choices}.", self.more]))
