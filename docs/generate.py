"""Rewrite what is made from the table of options: python docs/generate.py

That is the tables of reference.md, and the TypedDicts that type checkers need as source code.
"""

import re
from pathlib import Path

from geocov.core.job import option_table as table
from geocov.core.job.option import Option

ROOT = Path(__file__).resolve().parent.parent
#: Each TypedDict's bases and own options.
_TYPED = {
    "_Selecting": ("TypedDict", table.SELECTING + table.STAMPING),
    "_Reading": ("TypedDict", table.READING),
    "_Placing": ("TypedDict", table.PLACING + table.CHOOSING),
    "_Observing": ("_Selecting, _Reading", table.RECORDS + table.AGGREGATING + table.without(table.TIMING, "stamp")),
    "ReuseKeywords": ("_Selecting", table.COVARIATES + table.SOLVING + table.NAMING),
    "FitKeywords": ("_Observing, ReuseKeywords", table.ANOMALIES + table.MEANING + table.MODELLING + table.RELATING),
    "InterpolateKeywords": ("_Placing, FitKeywords", ()),
    "PredictKeywords": ("_Placing, ReuseKeywords, _Reading", ()),
    "EmpiricalKeywords": ("_Observing", table.LAGS),
}
_MARK = "# From here on, docs/generate.py writes this file from the table of options.\n"


def reference(page: str) -> str:
    """A table follows each line <!-- options: SECTION, SECTION -->."""

    def rewritten(found: re.Match[str]) -> str:
        options = (one for title in found[1].split(", ") for one in table.SECTIONS[title] if _is_listed(one, title))
        rows = "".join(map(_row, options))
        return f"<!-- options: {found[1]} -->\n\n| Option | Meaning |\n|---|---|\n{rows}"

    return re.sub(r"<!-- options: (.+) -->\n(?:\n(?:\|.*\n)+)?", rewritten, page)


def _is_listed(option: Option, section: str) -> bool:
    """Each once, though two commands may share it. The page's own text covers the other spellings."""
    first = next(title for title, options in table.SECTIONS.items() if option in options)
    return section == first and option.name not in ("data", "covariate", "methods")


def _row(option: Option) -> str:
    """What only Python's users need is left to the docstrings."""
    *others, last = [f"{option.name}="] if option.python_only else option.flags
    # A bar would end the cell.
    values = option.metavar.split("|") if option.name == "method" or not option.choices else option.choices
    value = "/".join(values)
    spellings = ", ".join(f"`{flag}`" for flag in [*others, f"{last} {value}".strip()])
    return f"| {spellings}{'…' * option.repeatable} | {option.text} |\n"


def type_hints(source: str) -> str:
    classes = (
        f"\n\nclass {name}({bases}, total=False):\n"
        + ("".join(f"    {option.name}: {option.annotation}\n" for option in options) or "    pass\n")
        for name, (bases, options) in _TYPED.items()
    )
    return source.partition(_MARK)[0] + _MARK + "".join(classes)


GENERATED = {ROOT / "docs" / "reference.md": reference, ROOT / "geocov" / "api" / "type_hints.py": type_hints}

if __name__ == "__main__":
    for path, rewrite in GENERATED.items():
        path.write_text(rewrite(path.read_text(encoding="utf-8")), encoding="utf-8")
