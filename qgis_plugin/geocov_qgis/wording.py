"""Core's messages name the command line's flags. In QGIS they name the dialog's boxes instead."""

from __future__ import annotations

import re
from typing import Any

from .core.job.option_table import OPTIONS

_PHRASES = {
    r"Give its raster with --covariate (.+?)=RASTER, or points that have a column .+": (
        r"Add a layer named \1 to --covariates."
    ),
    r"Give the decimal mark with --decimal , or --decimal \.": "Choose it under --decimal.",
    r"Give the real CRS with --crs, or swap --x and --y": "Set the layer's real CRS, or swap its X and Y fields",
    r", or give the CRS of its numbers with --crs": "",
    r", or write a \.nc file| For a value at places without one, use interpolate with --at\.": "",
    r"--select '([^'=]+)!=([^']*)'": 'the layer filter "\\1" IS NULL OR "\\1" <> \'\\2\'',
    r"--select '([^'=]+)=([^']*)'": "the layer filter \"\\1\" = '\\2'",
    r"as in --covariate (\S+)=RASTER": r"such as \1",
    r"as in --time year\+month\+day": "and --time-parts",
    r"(--(?:outliers|trend|transform|aggregate|per)) (keep|drop|constant|anova|none|sum|month)\b": r"\1 set to \2",
    r"add --no-nugget": "turn off --nugget",
    r"--no-nonnegative": "Setting --nonnegative to no",
    r"--station (DATA_COLUMN=LIST_COLUMN)": r"\1 under --station",
    r" with --crs": " in the layer's properties",
    r"Make one with: geocov fit .+": "Save one with the --output-model output.",
    r"(?<=[Gg]ive )(--nodata) (\S+?)(?=\.?( |$))": r"\2 under \1",
}
#: Where the data are a raster, it holds the values, the times and the extent.
_IN_A_RASTER = ("value", "time", "select", "bounds")


def in_dialog_terms(message: str, algorithm: Any) -> str:
    def label(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        definition = algorithm.parameterDefinition(OPTIONS[name].parameter if name in OPTIONS else name.upper())
        if definition is None and name in _IN_A_RASTER:
            definition = algorithm.parameterDefinition("INPUT")
        return flag[0] if definition is None else f"“{definition.description().partition(',')[0]}”"

    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    return re.sub(r"(?<!\S)--([a-z]+(?:-[a-z]+)*)", label, message)
