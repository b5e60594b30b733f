"""What this QGIS lacks, found without importing it, so that start-up stays quick."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib.util import find_spec

_OLDEST_PYTHON = (3, 10)
_PACKAGES = {"numpy": "NumPy", "scipy": "SciPy", "pyproj": "pyproj", "osgeo": "GDAL", "matplotlib": "matplotlib"}
_ALWAYS = ("numpy", "scipy", "pyproj", "osgeo")


def missing_requirements(modules: Sequence[str] = _ALWAYS) -> str:
    """Sentences that name what is missing and how to get it; empty if nothing is."""
    sentences = []
    if tuple(sys.version_info[:2]) < _OLDEST_PYTHON:
        needed, found = (".".join(map(str, version[:2])) for version in (_OLDEST_PYTHON, sys.version_info))
        sentences.append(f"geocov needs Python {needed} or later, and this QGIS has {found}. Install a newer QGIS.")
    if absent := [module for module in modules if find_spec(module) is None]:
        names = ", ".join(_PACKAGES[module] for module in absent)
        packages = " ".join(f"python3-{'gdal' if module == 'osgeo' else module}" for module in absent)
        sentences.append(
            f"geocov needs {names}, which this QGIS lacks. Add {packages} with the OSGeo4W setup program or your "
            "system's package manager, or use the full QGIS installer. Then restart QGIS."
        )
    return " ".join(sentences)
