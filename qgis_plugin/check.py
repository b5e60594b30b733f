"""Check the plugin's ZIP before it is published: python qgis_plugin/check.py PLUGIN.zip

QGIS's plugin repository blocks a ZIP in which Bandit or detect-secrets finds anything. QGIS 4 has PyQt6, which lacks
some of PyQt5's names.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import zipfile
from importlib.util import find_spec
from pathlib import Path

#: A check that misses its fault in this file has not worked.
_DECOY, _FAULTS = "decoy.py", 'from qgis.PyQt.QtCore import Qt\n\nassert Qt.AlignLeft\npassword = "tr0ub4dor"\n'
_QT_MODULES = ("QtCore", "QtGui", "QtPrintSupport", "QtSvg", "QtWidgets", "QtXml")
#: What QGIS adds to PyQt6, so that plugins keep working.
_ADDED_TO_WIDGETS = "QAction", "QActionGroup", "QShortcut"
_ADDED_TO_QVARIANT = '"type[QVariant]" has no attribute'


def bandit(folder: Path) -> list[str]:
    form = "{relpath}:{line}: {test_id} {msg}"
    return _run(folder, "bandit -q -r . --ignore-nosec --format custom --msg-template", form).splitlines()


def detect_secrets(folder: Path) -> list[str]:
    found = json.loads(_run(folder, "detect_secrets scan --all-files --no-verify ."))["results"]
    return [f"{name}:{one['line_number']}: {one['type']}" for name, secrets in found.items() for one in secrets]


def qt6_names(folder: Path) -> list[str]:
    """mypy follows each attribute, also of an instance, once `qgis.PyQt` stands for PyQt6. QGIS's own stay unknown."""
    with tempfile.TemporaryDirectory() as stubs:
        (qt := Path(stubs, "qgis", "PyQt")).mkdir(parents=True)
        for package in (qt, qt.parent):
            (package / "__init__.pyi").write_text("def __getattr__(name: str): ...\n")
        moved = "".join(f"from PyQt6.QtGui import {name} as {name}\n" for name in _ADDED_TO_WIDGETS)
        for module in _QT_MODULES:
            (qt / f"{module}.pyi").write_text(f"from PyQt6.{module} import *\n{moved if module == 'QtWidgets' else ''}")
        users = [path for path in folder.rglob("*.py") if "qgis.PyQt" in path.read_text("utf-8")]
        flags = "--ignore-missing-imports --no-strict-optional --check-untyped-defs --cache-dir"
        lines = _run(folder, f"mypy {flags}", Path(stubs, "cache"), *users, MYPYPATH=stubs).splitlines()
    about_qt = (line for line in lines if re.search(r"\bQ[A-Zt].*\[(attr-defined|union-attr)]$", line))
    return [line for line in about_qt if _ADDED_TO_QVARIANT not in line]


def _run(folder: Path, line: str, *more: str | Path, **variables: str) -> str:
    command = [sys.executable, "-m", *line.split(), *more]
    return subprocess.run(command, cwd=folder, env=os.environ | variables, stdout=subprocess.PIPE, text=True).stdout


def passes(archive: Path) -> bool:
    """Prints what each check finds."""
    if lacking := [name for name in ("bandit", "detect_secrets", "mypy", "PyQt6") if not find_spec(name)]:
        sys.exit(f'This Python lacks {", ".join(lacking)}. Run pip install -e ".[release]".')
    faults = 0
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(archive) as opened:
        opened.extractall(folder := Path(scratch))
        (folder / _DECOY).write_text(_FAULTS)
        for title, check in {"Bandit": bandit, "detect-secrets": detect_secrets, "PyQt6's names": qt6_names}.items():
            lines = check(folder)
            found = [line for line in lines if not line.startswith(_DECOY)]
            if len(found) == len(lines):
                found.append("It missed a fault that was put there on purpose.")
            print(f"{title}: {'FAILED' if found else 'passed'}", *found, sep="\n  ", flush=True)
            faults += len(found)
    return not faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Check the plugin's ZIP with Bandit, detect-secrets and PyQt6.")
    parser.add_argument("archive", metavar="PLUGIN.zip", type=Path)
    if not zipfile.is_zipfile(archive := parser.parse_args().archive):
        parser.error(f"{archive} is not a ZIP. qgis_plugin/build.py makes one.")
    sys.exit(0 if passes(archive) else 1)
