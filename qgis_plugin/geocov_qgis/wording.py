"""What a dialog calls the options that core's messages name."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from .choices import choice_label
from .core.job.wording import Mention, as_box, in_dialog
from .parameters import WORD_BOXES

#: Where the data are a raster, it holds the values, the times and the extent.
_IN_A_RASTER = ("value", "time", "select", "bounds")


def in_dialog_terms(algorithm: Any, message: str, verbatim: Collection[str] = ()) -> str:
    return in_dialog(message, verbatim, lambda mention: _in_terms_of(algorithm, mention))


def _in_terms_of(algorithm: Any, mention: Mention) -> str | None:
    """A flag that the table of options lacks is a parameter's own name, as --leave-out is LEAVE_OUT."""
    name = mention.option.name if mention.option else mention.flag[2:].replace("-", "_")
    key, equals, value = "".join(mention.values).partition("=")
    if name == "crs" and (key == "local" or algorithm.parameterDefinition("CRS") is None):
        return mention.after_verb("a layer of points without a CRS" if key == "local" else "the layer's properties")
    if name == "select" and equals and algorithm.parameterDefinition("STEPS") is None:
        kept = f'"{key[:-1]}" IS NULL OR "{key[:-1]}" <>' if key.endswith("!") else f'"{key}" ='
        return mention.after_verb(f"the layer filter {kept} '{value}'")
    if mention.option and name in WORD_BOXES and re.fullmatch(mention.option.words, key):
        mention = replace(mention, option=WORD_BOXES[name])
    definition = algorithm.parameterDefinition(mention.option.parameter if mention.option else name.upper())
    if definition is None and name in _IN_A_RASTER:
        definition = algorithm.parameterDefinition("INPUT")
    if definition is None:
        return None
    if name == "covariates" and key:
        return mention.after_verb(f"a layer named {key} in “{definition.description()}”")
    if definition.type() == "enum" and mention.values:
        mention = replace(mention, values=tuple(f"“{choice_label(definition.name(), one)}”" for one in mention.values))
    return as_box(mention, definition.description())
