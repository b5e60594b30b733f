"""The files that an input stands for: itself, or those of a list, a folder, a pattern or an archive."""

import glob
import io
import os
import re
import sys
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import Any

from ..data import names
from ..support.errors import GeocovError
from ..support.feedback import note
from .options import ReadOptions
from .sharing import once

LAYERS = {".gpkg", ".shp", ".dbf", ".geojson", ".geojsonl", ".json", ".fgb", ".gml", ".kml", ".kmz", ".gdb", ".sqlite"}
_NO_TABLES = re.compile(
    r"\.(shx|prj|cpg|qix|sb[nx]|qm[dl]|qgz|xml|html?|pdf|md|docx?|rtf|png|jpe?g|gif|svg|tiff?|ovr|py|r|sh|ipynb|log|ini"
    r"|db|md5|sha256)"
)
#: By name, since a Python may have been built without one of them.
_COMPRESSED = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_TAR = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")


@dataclass(frozen=True, eq=False)
class File:
    """`name` is how messages call it, and `location` is where GDAL finds it, if GDAL can."""

    name: str
    content: Callable[[], bytes]
    location: str | None = None

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    @property
    def stem(self) -> str:
        path = PurePosixPath(self.name)
        return (path.with_suffix("") if self.suffix in (".gz", ".bz2", ".xz") else path).stem

    @property
    def path(self) -> str:
        """The name without its endings, which may tell a station or a date."""
        return self.name[: self.name.rindex(self.stem)] + self.stem

    def read(self) -> bytes:
        """By content, since a pipe has no name to tell that it is compressed."""
        raw = self.content()
        module = next((module for mark, module in _COMPRESSED.items() if raw.startswith(mark)), None)
        return raw if module is None else import_module(module).decompress(raw)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Each format's library has errors of its own for a damaged file."""
    try:
        yield
    except (GeocovError, Warning, MemoryError):
        raise
    except Exception as error:
        cause = str(error).split(";")[0].rstrip(".")
        raise GeocovError(f"Cannot read '{name}': {cause}. Check it, or save it as CSV.") from error


def input_files(data: Any) -> list[str]:
    """The files on disk that `data` stands for."""
    if isinstance(data, list | tuple):
        return [path for one in data for path in input_files(one)]
    return [str(path) for path, _ in _on_disk(data)] if isinstance(data, str | os.PathLike) else []


def _on_disk(data: str | os.PathLike) -> list[tuple[Path, str]]:
    """Each file, with its name from the folder or the pattern on."""
    path = Path(data).expanduser()
    if not path.exists():
        matches = sorted(glob.glob(str(path), recursive=True))
        if not matches:
            return []
        root = Path(os.path.commonpath([os.path.dirname(os.path.abspath(match)) for match in matches]))
        found = [one for match in matches for one, _ in _on_disk(match) if _may_be_table(one.name)]
        return [
            (one, one.absolute().relative_to(root).as_posix() if one.absolute().is_relative_to(root) else one.name)
            for one in dict.fromkeys(found)
        ]
    if not path.is_dir() or path.suffix.lower() in (".gdb", ".parquet"):
        return [(path, path.name)]
    inside = {one.relative_to(path).as_posix(): one for one in sorted(path.rglob("*")) if one.is_file()}
    return [(inside[name], name) for name in _tables_among(list(inside))]


def _may_be_table(name: str) -> bool:
    path = PurePosixPath(name)
    hidden = any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in path.parts)
    return not hidden and not _NO_TABLES.fullmatch(path.suffix.lower())


def _tables_among(found: list[str]) -> list[str]:
    shapes = {name[:-4] for name in found if name.lower().endswith(".shp")}
    return [
        name for name in found if _may_be_table(name) and not (name.lower().endswith(".dbf") and name[:-4] in shapes)
    ]


def list_files(data: Any, stack: ExitStack) -> list[File]:
    """Archives are listed by their members, and stay open as long as `stack`."""
    if hasattr(data, "read") or (isinstance(data, str) and data == "-"):
        stream = sys.stdin.buffer if data == "-" else data
        raw = once(id(stream), stream.read)[0]
        raw = raw.encode() if isinstance(raw, str) else raw
        return _unpacked(File("standard input" if data == "-" else "the stream", lambda: raw), stack)
    found = _on_disk(data)
    if not found:
        if Path(data).expanduser().is_dir():
            raise GeocovError(f"The folder '{data}' has no tables. Check the name.")
        raise GeocovError(f"There is no file '{data}'. Check the name and the folder.")
    if len(found) == 1:
        path, name = found[0]
        return _unpacked(File(name, path.read_bytes, str(path)), stack)
    return [
        member for path, name in found for member in unpacked_or_failing(File(name, path.read_bytes, str(path)), stack)
    ]


def unpacked_or_failing(file: File, stack: ExitStack) -> list[File]:
    """One damaged archive among many fails when it is read, like any other file."""
    try:
        return _unpacked(file, stack, among_others=True)
    except GeocovError:
        return [file]


def _unpacked(file: File, stack: ExitStack, among_others: bool = False) -> list[File]:
    on_disk = file.location is not None and os.path.isfile(file.location)
    prefix = f"{file.name}/" if among_others else ""
    with reading(file.name):
        if file.name.lower().endswith(_TAR):
            # A compressed stream is read once, from its start to its end.
            bundle = stack.enter_context(tarfile.open(fileobj=io.BytesIO(file.content())))  # noqa: SIM115
            entries = {entry.name.removeprefix("./"): entry for entry in bundle if entry.isfile()}
            members = [
                File(prefix + name, partial(_from_tar, bundle, entries[name])) for name in _tables_among(list(entries))
            ]
        elif file.suffix == ".zip" or (on_disk and not among_others and _is_misnamed_zip(file)):
            # From memory when there are many, which would otherwise all stay open.
            source = file.location if on_disk and not among_others else io.BytesIO(file.content())
            archive = stack.enter_context(zipfile.ZipFile(source))  # type: ignore[arg-type]
            location = os.path.abspath(str(file.location))
            inside = f"/vsizip/{location}" if file.suffix == ".zip" else f"/vsizip/{{{location}}}"
            found = _tables_among([name for name in archive.namelist() if not name.endswith("/")])
            if on_disk and any(".gdb/" in name.lower() for name in found):
                return [File(f"{file.stem}.gdb", file.content, inside)]
            members = [
                File(prefix + name, partial(archive.read, name), f"{inside}/{name}" if on_disk else None)
                for name in found
            ]
        else:
            return [file]
    if not members:
        raise GeocovError(f"'{file.name}' holds no tables. Check the name.")
    return [inner for member in members for inner in unpacked_or_failing(member, stack)]


def _is_misnamed_zip(file: File) -> bool:
    """Downloads are often archives under the name that was asked for. Workbooks and KMZ are archives too."""
    if file.suffix in LAYERS or not zipfile.is_zipfile(str(file.location)):
        return False
    with zipfile.ZipFile(str(file.location)) as archive:
        return not {"[Content_Types].xml", "mimetype"}.intersection(archive.namelist())


def _from_tar(bundle: tarfile.TarFile, entry: tarfile.TarInfo) -> bytes:
    stream = bundle.extractfile(entry)
    return stream.read() if stream else b""


def choose(present: list[str], likely: list[str], options: ReadOptions, source: str, noun: str) -> str:
    """The file, layer or sheet that --layer names, or else the only likely one."""
    if options.layer is not None:
        if found := names.matching(present, str(options.layer)):
            return found[0]
        raise GeocovError(f"{source} has no {noun} '{options.layer}'. Give --layer one of {names.quoted(present)}.")
    if len(present) == 1:
        return present[0]
    if len(likely) != 1:
        raise GeocovError(f"{source} has the {noun}s {names.quoted(present, 20)}. Choose one with --layer.")
    note(f"Read the {noun} '{likely[0]}' of {source}, the only one with points. Choose another with --layer.")
    return likely[0]
