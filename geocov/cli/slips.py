"""Likely slips on the command line, many of them habits from gstat, PyKrige, GDAL or CDO, and what was meant.

Nothing here refuses a line that could have run, but for one that would name an output after a flag.
"""

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from ..core.job.option import INPUT_KINDS, Option
from ..core.job.option_table import METHODS, OPTIONS
from ..core.support.feedback import likeliest

_OWN_VARIOGRAM = 'geocov learns the variogram. To give your own, write --method "0.05 nugget + 0.6 spherical 900m".'
_BY_SUFFIX = "The output's suffix sets its format, as in -o map.tif or -o map.nc."
_ONLY_KRIGING = "geocov always kriges, and scores inverse-distance weighting beside it."
_AT_A_FILE = "--at takes a file of points, such as a .csv with the columns lon and lat."
#: What other tools call our flags, or the advice where we have no such flag.
_OTHER_NAMES = {
    "--value": "z zfield field column col var variable name selname selvar band",
    "--x": "lon long longitude easting xfield",
    "--y": "lat latitude northing yfield",
    "--crs": "s-srs a-srs srs epsg proj projection coordinates-type",
    "--out-crs": "t-srs to-crs dst-crs",
    "--resolution": "tr r res cellsize cell-size pixel-size spacing ts outsize",
    "--bounds": "te txe tye projwin extent bbox sellonlatbox",
    "--like": "grid template",
    "--at": "newdata points locations",
    "--mask": "cutline clip shapefile",
    "--nodata": "a-nodata srcnodata missing na setmissval",
    "--terrain": "dem dtm elevation",
    "--covariate": "drift drift-terms external-drift formula",
    "--neighbors": "nmax n-closest-points max-points",
    "--max-distance": "maxdist radius",
    "--method": "variogram variogram-model vgm a algorithm",
    "--anisotropy": "anis anisotropy-angle anisotropy-scaling",
    "--uncertainty": "std variance",
    "--select": "where year seldate selyear",
    "--count": "nsim",
    "--lags": "nlags",
    "--max-lag": "cutoff",
    "--folds": "nfold",
    "--figure": "plot",
    "--output": "out outfile",
    _OWN_VARIOGRAM: "sill psill range variogram-parameters",
    "To pick times, write --select time=2020-07-01, or a range such as --select time=2020-07..2020-09. "
    "--time names the column of dates.": "date start end from to start-date end-date period",
    _BY_SUFFIX: "f of format co",
    _ONLY_KRIGING: "idw idp power",
    "An input needs no flag: write its name after the command.": "i in input data file",
    "An output that exists is always replaced.": "overwrite force",
}
_MEANT = {name: meant for meant, names in _OTHER_NAMES.items() for name in names.split()}
_COMMANDS = {
    "interpolate": "krige kriging map grid idw predict remap",
    "validate": "cv krige.cv crossvalidate cross-validate",
    "check": "info sinfo describe",
    "fill": "fillmiss fillnodata",
    "average": "zonal fldmean",
    "--help": "help",
}
_SYNONYMS = {
    "avg": "mean",
    "average": "mean",
    "total": "sum",
    "daily": "day",
    "annual": "year",
    "hourly": "hour",
    "weekly": "week",
    "monthly": "month",
    "yearly": "year",
    "rain": "precipitation",
}
_KINDS_OF_KRIGING = ("ordinary", "universal", "simple", "ok", "uk", "ked", "kriging")
_TRUE, _FALSE = ("true", "yes", "on"), ("false", "no", "off")
_RASTERS = (".tif", ".tiff", ".vrt", ".asc")
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"


@dataclass(frozen=True)
class _Part:
    """A flag with the values that it takes; or, with no `option`, an input or an unknown flag."""

    word: str
    option: Option | None = None
    values: tuple[str, ...] = ()

    def __str__(self) -> str:
        return " ".join([self.word, *self.values])


def in_command(word: str, commands: Collection[str]) -> str:
    """For a first word that is no command."""
    meant = next((name for name, others in _COMMANDS.items() if word.lower() in others.split()), None)
    if meant := meant or likeliest(word, commands):
        return f"There is no command '{word}'. Did you mean geocov {meant}?"
    return f"'{word}' is no command, and one comes first: {', '.join(commands)}. For a map, use geocov interpolate."


def in_line(words: Sequence[str], command: str, options: Mapping[str, Sequence[Option]]) -> str | None:
    """What is wrong with the words after `command`, if it is a known slip. `options` has those of every command."""
    flags = {flag: option for option in options[command] for flag in option.flags}
    parts = list(_parts(words, flags))
    for part in parts:
        if part.option is None and _is_flag(part.word):
            return _unknown_flag(part.word, flags, options)
        if part.option is None and (hint := _misplaced_input(part.word, command, flags)):
            return hint
        if part.option is not None and part.option.kind == "output" and set(part.values) & set(flags):
            return f"{part.word} needs a file's name, and took {part.values[0]} for it."
        if part.option is not None and (hint := _bad_values(part, part.option)):
            return hint
    for before, part in pairwise([_Part(command), *parts]):
        if part.option is None and not _may_be_a_file(part.word) and (hint := _stray(part.word, before, parts)):
            return hint
    inputs = [part.word for part in parts if part.option is None]
    for option in options[command]:
        if option.required and all(part.option is not option for part in parts):
            flag = option.flags[0]
            if taker := next((part for part in parts if set(part.values) & set(option.flags)), None):
                return f"{taker.word} needs a value, and took {taker.values[-1]} for it."
            if len(inputs) > 1:
                return f"{command} needs {flag}. Did you mean {flag} {inputs[-1]}? {option.text}"
            return f"{command} needs {flag} {option.metavar}. {option.text}"
    return None


def notes_on(words: Sequence[str], options: Sequence[Option]) -> list[str]:
    """For slips in a line that runs all the same: scripts rely on the last of a flag's values counting."""
    parts = list(_parts(words, {flag: option for option in options for flag in option.flags}))
    inputs, notes = [part.word for part in parts if part.option is None], []
    rasters = [one for one in inputs if one.lower().endswith(_RASTERS)]
    has_table = any(one.lower().endswith((".csv", ".xlsx")) for one in inputs)
    if len(rasters) == 1 and has_table and OPTIONS["terrain"] in options and "--covariate" not in words:
        notes.append(f"For the map to follow {rasters[0]}, write --terrain or --covariate NAME= before it.")
    for option in options:
        own = [part for part in parts if part.option is option]
        if not (option.repeatable or option.by_variable) and len({part.values for part in own}) > 1:
            notes.append(f"{own[-1].word} takes one value for each run, so only the last counts: {own[-1]}.")
    return notes


def _misplaced_input(word: str, command: str, flags: Collection[str]) -> str | None:
    """For a recipe, or for a flag that is written as a keyword or with a word processor's dash."""
    if word.lower().endswith(".toml") and command != "run":
        return f"{word} is a recipe. Run it with geocov run {word}."
    if os.path.lexists(word):
        return None
    if word.startswith(("–", "—")):
        return f"'{word}' starts with a long dash, as a word processor writes it. Type it again with plain hyphens."
    name, equals, value = word.partition("=")
    if equals and (flag := f"--{name.replace('_', '-')}") in flags and not re.search(r"[/\\*?\[:]", value):
        return f"'{word}' is no file. Did you mean {flag} {value}?"
    return None


def _parts(words: Sequence[str], flags: Mapping[str, Option]) -> Iterator[_Part]:
    """As click will read them, but that it takes -output for -o utput."""
    rest = list(words[: words.index("--")] if "--" in words else words)
    while rest:
        word = rest.pop(0)
        flag, equals, value = word.partition("=") if word.startswith("--") else (word, "", "")
        if flag not in flags and word[:2] in flags and _meant(word, flags, exactly=True) is None:
            # Short flags run together, as in -qo map.tif or -omap.tif.
            flag = word[:2]
            rest.insert(0, word[2:] if _count(flags[flag]) else f"-{word[2:]}")
        if (option := flags.get(flag)) is None:
            yield _Part(flag if _is_flag(flag) else word)
            continue
        values = [value] if equals else []
        while rest and len(values) < _count(option):
            values.append(rest.pop(0))
        yield _Part(flag, option, tuple(values))


def _count(option: Option) -> int:
    return len(option.metavar.split()) if option.kind == "numbers" else int(option.kind not in ("switch", "yes_no"))


def _is_flag(word: str) -> bool:
    return bool(re.match(r"--?[A-Za-z]", word))


def _may_be_a_file(word: str) -> bool:
    return word == "-" or os.path.lexists(word) or bool(re.search(r"[/\\:*?\[~]|\.[A-Za-z]\w*$", word))


def _meant(word: str, flags: Collection[str], exactly: bool = False) -> str | None:
    """One of our flags, or a sentence of advice."""
    name = word.lstrip("-").lower().replace("_", "-")
    if f"--{name}" in flags:
        return f"--{name}"
    if name in _MEANT or exactly:
        return _MEANT.get(name)
    close = likeliest(name, [flag[2:] for flag in flags if flag.startswith("--")])
    return close and f"--{close}"


def _unknown_flag(word: str, flags: Collection[str], options: Mapping[str, Sequence[Option]]) -> str:
    meant = _meant(word, flags, exactly=True) or word
    if not meant.startswith("-"):
        return f"There is no {word}. {meant}"
    takers = [name for name, own in options.items() if name != "run" and any(meant in one.flags for one in own)]
    if meant == "--mask" and "--zones" in flags and meant not in flags:
        return f"This command has no {word}. Did you mean --zones?"
    if takers and meant not in flags:
        return (
            f"This command has no {meant}. It is for {' and '.join(takers) if len(takers) < 3 else ', '.join(takers)}."
        )
    close = _flag_with_choice(word.lstrip("-"), flags) or _meant(word, flags)
    return f"There is no {word}. " + (f"Did you mean {close}?" if close else "--help-all lists every flag.")


def _choices(option: Option) -> Sequence[str]:
    return option.choices or (option.box.choices if option.box else ())


def _flag_with_choice(word: str, flags: Collection[str]) -> str | None:
    """Such as "--per month" for "monthly", if just one of the flags offers that."""
    choice = _SYNONYMS.get(word.lower(), word.lower())
    takers = {one.flags[0] for one in OPTIONS.values() if choice in _choices(one) and one.flags[0] in flags}
    takers = takers & {"--per"} or takers
    return f"{takers.pop()} {choice}" if len(takers) == 1 else None


def _bad_values(part: _Part, option: Option) -> str | None:
    count = _count(option)
    if not count:
        return _switch_with_value(part, option, part.values[0]) if part.values else None
    if option.kind == "numbers" and (len(part.values) < count or not all(map(_is_number, part.values))):
        return f"{part.word} takes {count} numbers, with spaces between them and decimal points: {option.metavar}."
    if not part.values:
        return f"{part.word} needs a value{f', as in {part.word} {option.metavar}' * bool(option.metavar)}."
    if option.kind in ("number", "integer") and not _is_number(part.values[0]):
        return f"{part.word} takes a plain number, not '{part.values[0]}'. {_as_number(part.values[0], option)}"
    return None


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def _as_number(word: str, option: Option) -> str:
    if re.fullmatch(r"-?\d+,\d+", word):
        thousands = f", or {word.replace(',', '')}" if re.search(r"[1-9]\d*,\d{3}$", word) else ""
        return f"Write {word.replace(',', '.')}{thousands}."
    if found := re.fullmatch(rf"({_NUMBER}) ?(?P<unit>\D.*)", word):
        number, unit = float(found[1]), found["unit"]
        if unit == "%" and option.metavar in ("SHARE", "Q"):
            return f"Write {number / 100:g}."
        if unit in ("m", "km") and option.metavar == "METRES":
            return f"Write {number * (1000 if unit == 'km' else 1):.12g}, in metres."
        if option.metavar == "VALUE":
            return "Leave out the unit, and give it in that of the values."
    return option.text


def _switch_with_value(part: _Part, option: Option, value: str) -> str:
    if option.name == "nugget" and value.lower() not in (*_TRUE, *_FALSE):
        none = " For none, write --no-nugget." * (_is_number(value) and float(value) == 0)
        return f"{part.word} is a switch, and takes no value. {_OWN_VARIOGRAM}{none}"
    off = f"write {option.flags[1]}" if option.kind == "yes_no" else "leave it out"
    return f"{part.word} is a switch, and takes no value such as '{value}'. Write it alone, or {off}."


def _stray(word: str, before: _Part, parts: Sequence[_Part]) -> str | None:
    """For a word that click would take for an input, and that is no file."""
    option, start = before.option, f"'{word}' is no file, and"
    has_input = any(part.option is None and _may_be_a_file(part.word) for part in parts)
    if option is not None and not _count(option):
        is_value = _is_number(word) or word.lower() in (*_TRUE, *_FALSE)
        return _switch_with_value(before, option, word) if is_value or has_input else None
    if not has_input:
        return None
    if option is None:
        return f"{start} no flag comes before it. If it is the column to map, write --value {word}."
    first, start = before.values[0], f"{start} {before.word} takes only '{' '.join(before.values)}'."
    if _is_flag(first):
        return f"{before.word} needs a value, and took {first} for it."
    if "=VALUE" in option.metavar and "=" not in first:
        return f"{start} Write {before.word} {first}={word}."
    if option.metavar == "SIZE" and not _is_number(word):
        return f"{start} Write {before}{word}, with no space."
    if option.repeatable or option.by_variable:
        return f"{start} Repeat the flag: {before} {before.word} {word}. A name with a space needs double quotes."
    if option.name == "at" and _is_number(first):
        return _AT_A_FILE
    if option.kind != "text" or option.metavar == "SIZE":
        return f"{start} {option.text}"
    if _is_number(first) and _is_number(word):
        return f"{start} Join the numbers with commas: {before},{word}."
    return f"{start} Put a text with spaces in double quotes."


def after_refusal(error: str, given: Mapping[str, Any], flags: Collection[str]) -> str:
    """The message of a job that was refused, with a hint if what was `given` for the command's `flags` explains it."""
    for name, values in given.items():
        for value in values if isinstance(values, list) else [values]:
            if name == "data" and _is_saved_model(value):
                return f"{value} is a saved model. Give it with --model {value}."
            is_named = isinstance(value, str) and value in error
            if is_named and (hint := _about_value(OPTIONS[name], value, error, given, flags)):
                return hint
    return error


def _is_saved_model(path: str) -> bool:
    if not (path.lower().endswith(".json") and os.path.isfile(path)):
        return False
    with suppress(OSError), open(path, "rb") as file:
        return b'"geocov' in file.read(100)
    return False


def _about_value(
    option: Option, value: str, error: str, given: Mapping[str, Any], flags: Collection[str]
) -> str | None:
    flag, is_quoted = option.flags[0], repr(value) in error
    if option.name == "model" and not _may_be_a_file(value):
        family = likeliest(value, METHODS) or "NAME"
        return f"--model names a saved model's file, and there is no '{value}'. For a variogram, use --method {family}."
    if option.name == "covariates" and "=" not in value:
        if is_quoted and os.path.isfile(value):
            return f"A covariate's file needs a name: write --covariate NAME={value}. For heights, use --terrain."
        inputs = given.get("data") if isinstance(given.get("data"), list) else []
        rasters = [one for one in inputs or () if one.lower().endswith(_RASTERS)]
        if len(rasters) == 1 and f"{value}=RASTER" in error:
            return f"{rasters[0]} was taken for an input. Write --covariate {value}={rasters[0]}, with no space."
    if option.name == "at" and re.fullmatch(rf"{_NUMBER}, ?{_NUMBER}", value):
        return _AT_A_FILE
    if option.name == "mask" and value.lower() in ("sea", "ocean", "water", "coast") and "not exist" in error:
        return f"{error} To blank the sea, give --mask land."
    if option.name == "terrain" and not _may_be_a_file(value) and "not exist" in error:
        return f"{error} --terrain takes a raster of heights, auto or none. A column is a --covariate."
    if option.name == "output" and "format of the output" in error and "--figure" in flags:
        return f"{error} For a picture, end it in .png, .pdf or .svg."
    if option.kind == "crs" and is_quoted and "utm" in value.lower():
        return f"{error} UTM zone 13 on WGS 84 is EPSG:32613 in the north, and EPSG:32713 in the south."
    if option.name == "select" and "No step has" in error and re.search(r"=\d\d?[/.]\d\d?[/.]\d", value):
        return f"{error} Write the year first."
    if option.kind in INPUT_KINDS and (close := _similar_file(value)):
        return f"{error} Did you mean {close}?"
    if not is_quoted:
        return None
    is_absent = f"There is no {value!r}" in error
    if option.name == "value" and is_absent and "," in value:
        return f"{error} For several, write {' '.join(f'--value {one}' for one in value.split(','))}."
    if option.name == "time" and is_absent and re.fullmatch(r"\d{4}(-\d\d){0,2}", value):
        return f"{error} To pick a time, write --select time={value}."
    if flag == "--method" and value.lower() in (*_KINDS_OF_KRIGING, "idw"):
        advice = "Leave it out, or give --trend constant for ordinary kriging, and --trend linear for universal."
        return f"--method says how the variogram is learned. {_ONLY_KRIGING if value.lower() == 'idw' else advice}"
    if not (choices := _choices(option)) or value in choices:
        return None
    if close := likeliest(_SYNONYMS.get(value.lower(), value), choices):
        return f"{error} Did you mean {flag} {close}?"
    return (other := _flag_with_choice(value, flags)) and f"{error} Did you mean {other}?"


def _similar_file(path: str) -> str | None:
    """For a plain file's name that does not exist."""
    folder, name = os.path.split(path)
    if os.path.lexists(path) or not re.fullmatch(r"[^:*?\[=]+\.\w+", name):
        return None
    try:
        close = likeliest(name, os.listdir(folder or "."))
    except OSError:
        return None
    return close and os.path.join(folder, close)
