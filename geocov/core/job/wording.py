"""Messages name an option by its flag. Here that becomes Python's keyword, or the label of a box in QGIS.

    Give --resolution 2km.    Give resolution="2km".    Set “Cell size” to 2km.

What follows a flag is its value if it is in quotes, has a digit or a "=", is in capitals, or is a word that the option
knows. So quote any other value, such as a column's name. Flags in quotes or in a path are the user's text, and stay.
QGIS loads this as it starts, so it suits Python 3.9.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace

from .option import Option
from .option_table import OPTIONS

# Reversed, since --method is `method` before it is `methods`.
_BY_FLAG = {flag: option for option in reversed(OPTIONS.values()) for flag in option.flags}
_QUOTED = r"""(?<!\w)(?:'.*?'|".*?"|“.*?”)(?!\w)"""
_FLAG = r"(?:\b(?P<verb>[Gg]ive|[Aa]dd) )?(?<![^\s(])(?P<flag>--[a-z]+(?:-[a-z]+)*|-o)(?=[.,:;?)]*(?:\s|$))"
_VALUE = re.compile(rf" ({_QUOTED}|\(.*?\)|[.,](?!\S)|\S+?(?=[.,:;?)]*(?:\s|$)))")
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,2}(,\d{3})+|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?")
_COMMON_WORDS = ("none", "nan", "inf", "local", "start", "end")


@dataclass(frozen=True)
class Mention:
    """A flag in a message. `option` is None for one that the table lacks, and `verb` a "give" or "add" before it."""

    flag: str
    option: Option | None
    values: tuple[str, ...] = ()
    verb: str = ""

    @property
    def state(self) -> bool | None:
        """What a switch is set to, or None for any other option."""
        if self.option is None or self.option.kind not in ("switch", "yes_no"):
            return None
        return not self.flag.startswith("--no-")

    def after_verb(self, text: str) -> str:
        return f"{self.verb} {text}".lstrip()


def in_python(message: str, verbatim: Collection[str] = ()) -> str:
    pieces = list(_split(message, verbatim))
    words = [piece if isinstance(piece, str) else _keyword(piece) for piece in pieces]
    return "".join(", " if piece == " " else word for piece, word in zip(pieces, words))  # noqa: B905


def _keyword(mention: Mention) -> str:
    option = mention.option
    if option is None:
        return mention.after_verb(" ".join([mention.flag, *mention.values]))
    literals = [_literal(value, option) for value in mention.values]
    if mention.state is not None:
        literals = [str(mention.state)]
    brackets = "()" if option.kind == "numbers" else "[]"
    given = "".join(literals) if len(literals) < 2 else ", ".join(literals).join(brackets)
    return mention.after_verb(f"{option.name}={given}")


def _literal(value: str, option: Option) -> str:
    if _NUMBER.fullmatch(value) and option.kind != "column":
        return value.replace(",", "")
    if value == option.metavar or option.kind == "numbers":
        return value
    return repr(value) if '"' in value or "\\" in value else f'"{value}"'


def in_dialog(message: str, verbatim: Collection[str], name: Callable[[Mention], str | None]) -> str:
    """`name` gives what the dialog has for a flag, or None. Advice that the dialog has no way to follow is left out."""
    sentences: list[list[str | Mention]] = [[]]
    for piece in _split(message, verbatim):
        # A lone space stands between two flags.
        piece = ", with " if piece == " " else piece
        first, *others = re.split(r"(?<=[.?])(?= [A-Z]| $)", piece) if isinstance(piece, str) else [piece]
        sentences[-1].append(first)
        sentences += [[other] for other in others]
    words: list[str] = []
    for index, sentence in enumerate(sentences):
        names = {piece: name(piece) for piece in sentence if isinstance(piece, Mention)}
        if index == 0 or not names or any(names.values()):
            words += [one if isinstance(one, str) else names[one] or as_box(one, _label(one)) for one in sentence]
    return "".join(words)


def _label(mention: Mention) -> str:
    return mention.option.box.label if mention.option and mention.option.box else mention.flag.lstrip("-")


def as_box(mention: Mention, label: str) -> str:
    """How to say a flag, with its value, of the box that has this label."""
    box, values = f"“{label.partition(',')[0]}”", " ".join(mention.values)
    if mention.state is not None and mention.verb:
        text = f"turn {'on' if mention.state else 'off'} {box}"
    elif mention.state is False:
        return f"{box} turned off"
    elif not values:
        return mention.after_verb(box)
    else:
        values = f"“{values}”" if values in ".," else values
        text = f"set {box} to {values}" if mention.verb else f"{box} set to {values}"
    return text[0].upper() + text[1:] if mention.verb.istitle() else text


def _split(message: str, verbatim: Collection[str]) -> Iterator[str | Mention]:
    own = [rf"(?<![\w-]){re.escape(text)}(?![\w-])" for text in sorted(verbatim, key=len, reverse=True)]
    kept = [found.span() for found in re.finditer("|".join([*own, _QUOTED]), message)]
    done = 0
    for found in re.finditer(_FLAG, message):
        if found.start() < done or any(start <= found.start("flag") < end for start, end in kept):
            continue
        yield message[done : found.start()]
        mention, done = _mention(found)
        yield mention
    yield message[done:]


def _mention(found: re.Match[str]) -> tuple[Mention, int]:
    """With its values, and where they end. A flag that is repeated at once is one mention."""
    flag, message, end = found["flag"], found.string, found.end()
    mention = Mention(flag, option := _BY_FLAG.get(flag), verb=found["verb"] or "")
    room = len(option.metavar.split()) if option and option.kind == "numbers" else int(mention.state is None)
    while room and (value := _VALUE.match(message, end)) and _is_value(value[1], option):
        text = value[1][1:-1] if value[1][0] in "'\"" else value[1]
        mention, end, room = replace(mention, values=(*mention.values, text)), value.end(), room - 1
        if message.startswith(f" {flag} ", end):
            end, room = end + len(flag) + 1, 1
    return mention, end


def _is_value(word: str, option: Option | None) -> bool:
    if word[0] == "(":
        return option is not None and option.kind == "numbers" and word[1] in "-0123456789"
    if word[0] in "'\"" or word in _COMMON_WORDS or word.isupper() or re.search(r"[\d=]", word):
        return True
    choices = (*option.choices, *(option.box.choices if option.box else ())) if option else ()
    return word in choices or bool(option and option.words and re.fullmatch(option.words, word))
