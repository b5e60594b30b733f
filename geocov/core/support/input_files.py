"""The files that stand behind an input: a folder's, a pattern's, a mosaic's or a Shapefile's."""

import glob
import html
import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata", ".zarray")
_SHAPEFILE_PARTS = {".shp", ".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx"}
_TABLES = {".csv", ".gpkg", ".geojson", ".parquet"}
# GDAL's own reader ignores case, defines no entities and takes a VRT that is not quite XML. So no XML parser is used.
_VRT_SOURCE = re.compile(
    r"<!--.*?-->|<(?:SourceFilename|SourceDataset|SrcDataSource)\b([^<>]*)>\s*(?:<!\[CDATA\[(.*?)]]>|([^<]*))",
    re.IGNORECASE | re.DOTALL,
)
_IS_RELATIVE = re.compile(r"""relativeToVRT\s*=\s*["']?(1|true|yes)""", re.IGNORECASE)


def same_file(first: Path, second: Path) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.normcase(first) == os.path.normcase(second)


def is_store(path: Path) -> bool:
    """Whether a folder is one data set, such as a Zarr store, rather than a collection of files."""
    markers = (*ZARR_MARKERS, "hdr.adf")
    return path.suffix.lower() in (".zarr", ".gdb") or any(os.path.exists(path / marker) for marker in markers)


def is_part_of(target: Path, source: str) -> bool:
    """Whether writing the resolved `target` would change what the input `source` gives."""
    pending, seen = _matches(source), set[Path]()
    while pending:
        given = pending.pop()
        path = Path(os.path.realpath(given))
        if path not in seen:
            seen.add(path)
            if same_file(target, path) or _is_in_folder(target, path) or _is_sibling(target, path):
                return True
            pending += _vrt_sources(path)
    return False


def state_of(source: str) -> list[tuple[str, int, int]] | None:
    """The path, size and time of change of every file behind an input. None if some are not on this machine."""
    pending, found = _matches(source), dict[Path, os.stat_result]()
    # A sidecar can hold a raster's scale or its mask.
    pending += [Path(one) for path in pending for one in glob.glob(glob.escape(str(path)) + ".*")]
    while pending:
        if (path := Path(os.path.realpath(pending.pop()))) not in found:
            try:
                found[path] = path.stat()
                pending += path.iterdir() if path.is_dir() else _vrt_sources(path)
            except OSError:
                return None
    return sorted((str(path), status.st_size, status.st_mtime_ns) for path, status in found.items())


def _matches(source: str) -> list[Path]:
    text = os.path.expanduser(source)
    return [Path(one) for one in ([text] if os.path.exists(text) else glob.glob(text, recursive=True) or [text])]


def _is_sibling(target: Path, source: Path) -> bool:
    parts = {source.suffix.lower(), target.suffix.lower()}
    return parts <= _SHAPEFILE_PARTS and same_file(target.with_suffix(source.suffix), source)


def _is_in_folder(target: Path, folder: Path) -> bool:
    """A map may lie beside a folder's tables, but nothing may replace its inputs or join them."""
    if not folder.is_dir():
        return False
    if not any(same_file(parent, folder) for parent in target.parents):
        return target.exists() and any(same_file(target, file) for file in folder.iterdir())
    if is_store(folder):
        return True
    suffix = target.suffix.lower()
    others = Counter(file.suffix.lower() for file in folder.rglob("*") if file.is_file() and file != target)
    if target.exists():
        return suffix in _TABLES or others[suffix] > 1 or others[suffix] >= max(others.values(), default=0)
    return others[suffix] > 0 and others[suffix] == max(others.values())


def _vrt_sources(path: Path) -> Iterator[Path]:
    if path.suffix.lower() != ".vrt" or not path.is_file():
        return
    try:
        text = path.read_text("utf-8", "surrogateescape")
    except OSError:
        return
    for attributes, literal, escaped in _VRT_SOURCE.findall(text):
        if source := (literal or html.unescape(escaped)).strip():
            # A part of a file is named as in NETCDF:"rain.nc":precip.
            part = re.match(r'\w{2,}:(?:"([^"]+)"|([^:]+))', source)
            name = part[1] or part[2] if part else source
            yield path.parent / name if _IS_RELATIVE.search(attributes) else Path(name)
