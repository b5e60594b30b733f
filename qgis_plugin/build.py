"""Build the plugin's ZIP: python qgis_plugin/build.py OUT.zip"""

import argparse
import ast
import os
import re
import runpy
import sys
import tomllib
import zipfile
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

FOLDER = "geocov_qgis"
_SOURCE = Path(__file__).resolve().parent / FOLDER
_PACKAGE = _SOURCE.parent.parent / "geocov"
_WEB = r"https?://[^\s/]+\S*"
#: What the official plugin repository requires of metadata.txt, and the form of each.
ADDRESSES = {"email": r"[^\s@]+@[^\s@]+", "homepage": _WEB, "tracker": _WEB, "repository": _WEB}


def contents(addresses: Mapping[str, str]) -> dict[str, bytes]:
    """Every file of the plugin folder, by its path there."""
    own = [path for path in _SOURCE.rglob("*") if path.suffix in (".py", ".svg", ".txt", ".html")]
    files = {path.relative_to(_SOURCE).as_posix(): path.read_bytes() for path in own}
    core = [path for path in (_PACKAGE / "core").rglob("*") if path.suffix in (".py", ".npz", ".txt")]
    files |= {path.relative_to(_PACKAGE).as_posix(): path.read_bytes() for path in core}
    version = runpy.run_path(str(_PACKAGE / "core" / "support" / "version.py"))["__version__"]
    # QGIS reads this file with configparser, to which a lone % is an error.
    added = "".join(f"{name}={address.replace('%', '%%')}\n" for name, address in addresses.items())
    files["metadata.txt"] = files["metadata.txt"].replace(b"{version}", version.encode()) + added.encode()
    files["sample/colorado_normals.csv"] = _sample()
    return files | _threadpoolctl() | _tomllib() | {"LICENSE": (_PACKAGE.parent / "LICENSE").read_bytes()}


def _sample() -> bytes:
    """With the units in its header, from where they reach the legend."""
    header, rows = (_PACKAGE.parent / "sample_rasters" / "colorado_normals.csv").read_text("utf-8").split("\n", 1)
    units = {"elevation": " (m)", "precip": " (mm)", "tmax": " (°C)"}
    return f"{','.join(name + units.get(name, '') for name in header.split(','))}\n{rows}".encode()


def _threadpoolctl() -> dict[str, bytes]:
    """This Python's copy and its licence, since QGIS's installers have none.

    It holds BLAS to one thread for small matrices. The OpenBLAS of newer QGIS builds waits for its threads without
    yielding: on two busy cores, version 0.3.34 took 39 ms to factorise 246 stations, against 0.3 ms with one thread.
    """
    try:
        installed = {path.name: path for path in metadata.files("threadpoolctl") or []}
        source, licence = (installed[name].read_text("utf-8") for name in ("threadpoolctl.py", "LICENSE"))
    except (metadata.PackageNotFoundError, KeyError):
        print(
            "Warning: this Python has no threadpoolctl to bundle, and without it maps can take many times longer. "
            "Run pip install threadpoolctl, and build again.",
            file=sys.stderr,
        )
        return {}
    # Its command line calls exec, for which the plugin repository refuses a ZIP.
    lines = source.splitlines(keepends=True)
    for node in reversed(ast.parse(source).body):
        guard = isinstance(node, ast.If) and "__main__" in ast.unparse(node.test)
        if guard or getattr(node, "name", "") == "_main":
            lines[node.lineno - 1 : node.end_lineno] = ["# The command line is left out of geocov's copy.\n"]
    source = "".join(["# mypy: ignore-errors\n", *lines])
    return {"bundled/threadpoolctl.py": source.encode(), "bundled/threadpoolctl.LICENSE": licence.encode()}


def _tomllib() -> dict[str, bytes]:
    """This Python's reader of recipes, for a QGIS with Python 3.10. It has the MIT licence, as geocov has."""
    files = {f"bundled/tomllib/{path.name}": path.read_bytes() for path in Path(tomllib.__file__).parent.glob("*.py")}
    licence = (_PACKAGE.parent / "LICENSE").read_bytes()
    return files | {
        "bundled/tomllib.LICENSE": re.sub(rb"(?m)^Copyright .+", b"Copyright (c) 2021 Taneli Hukkinen", licence)
    }


def build(target: Path, addresses: Mapping[str, str]) -> None:
    """The same sources give the same bytes: entries are sorted and carry no dates."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with zipfile.ZipFile(draft, "w") as archive:
            for name, data in sorted(contents(addresses).items()):
                entry = zipfile.ZipInfo(f"{FOLDER}/{name}")
                entry.external_attr = 0o100644 << 16
                archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Build the ZIP that QGIS installs.")
    parser.add_argument("target", metavar="OUT.zip", type=Path)
    parser.add_argument("--quiet", action="store_true", help="do not say how to install it")
    group = parser.add_argument_group("addresses", "The official plugin repository requires all four.")
    for name in ADDRESSES:
        group.add_argument(f"--{name}", metavar="ADDRESS" if name == "email" else "URL")
    given = vars(parser.parse_args())
    target, addresses = given["target"], {name: given[name] for name in ADDRESSES if given[name] is not None}
    if target.suffix.lower() != ".zip":
        parser.error(f"{target} must end in .zip")
    for name, address in addresses.items():
        if not re.fullmatch(ADDRESSES[name], address):
            form = "an email address" if name == "email" else "an address that starts with https://"
            parser.error(f"--{name} takes {form}, not {address!r}")
    try:
        build(target, addresses)
    except OSError as error:
        parser.error(f"cannot build {target}: {error}")
    if not given["quiet"]:
        print(f"Wrote {target}. In QGIS: Plugins > Manage and Install Plugins > Install from ZIP.")
    if lacking := [f"--{name}" for name in ADDRESSES if name not in addresses]:
        print(f"To upload it to the official plugin repository, build it with {', '.join(lacking)}.")


if __name__ == "__main__":
    main()
