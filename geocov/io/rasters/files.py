"""Opening array files as xarray Datasets."""

import mmap
import os
import re
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyogrio
import xarray as xr
from pyogrio.errors import DataSourceError

from ...core.support.errors import GeocovError
from ...core.support.feedback import counted, listed, note, progress
from ...core.support.files import PathLike, split_name
from ...core.support.input_files import ZARR_MARKERS
from ...core.support.narrowing import required
from ..options import ReadOptions
from . import containers
from .containers import scratch_folder
from .gdal import is_gdal_raster, open_gdal, raster_names
from .groups import open_group
from .series import join_series
from .variables import PICKS, matching

_MARKS = {b"\xef\xbb\xbf": "utf-8-sig", b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16"}
_HEADER = re.compile(rb"(?:\s*(?:ncols|nrows|[xy]ll\w+|cellsize|d[xy]|nodata_value)[ \t]+\S+)+", re.IGNORECASE)
_NO_DIGIT = re.compile(rb"[^\s\d.,eE+-]")
_WORD = re.compile(rb"\S*[^\s\d.,eE+-]\S*")
Source = PathLike | Sequence[PathLike] | xr.Dataset | xr.DataArray

_LOADED_BYTES = 200_000_000


def is_ascii_grid(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            header = _HEADER.match(_unmarked(file.read(400)))
    except OSError:
        return False
    return header is not None and len(header[0].split()) >= 10


def readable_copy(path: Path) -> Path:
    """A copy that GDAL reads right, or the file itself if that is no ASCII grid or needs none."""
    if not is_ascii_grid(path):
        return path
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
        header = _HEADER.match(mapped[:1000])
        if header and not _NO_DIGIT.search(mapped, header.end()):
            return path
        content = _unmarked(mapped[:])
    header = required(_HEADER.match(content))
    head, body = header[0], content[header.end() :].replace(b"\x1a", b"")
    if words := _WORD.findall(body):
        shown = listed([repr(word.decode(errors="replace")) for word in dict.fromkeys(words)], 4)
        note(f"Treated {counted(len(words), 'cell')} of {path.name} as missing because of text: {shown}.")
        stated = re.search(rb"(?i)\s*nodata_value\s+(\S+)", head)
        fill = stated[1] if stated and not _NO_DIGIT.search(stated[1]) else b"-2147483647"
        head = (head.replace(stated[0], b"") if stated else head) + b"\nNODATA_value " + fill
        body = _WORD.sub(fill, body)
    copy = scratch_folder() / path.name
    copy.write_bytes(head + body)
    for companion in (path.with_suffix(".prj"), Path(f"{path}.aux.xml")):
        if companion.is_file():
            shutil.copy(companion, copy.parent)
    return copy


def _unmarked(content: bytes) -> bytes:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    return content if encoding is None else content.decode(encoding, errors="ignore").encode()


def is_array_file(source: Any, layer: str | None = None, value: str | None = None) -> bool:
    """Whether `source` names GDAL rasters, NetCDF or Zarr, as opposed to tables or vector layers.

    `layer` and `value` decide for a GeoPackage that holds both. A pipe is never read.
    """
    if isinstance(source, list | tuple):
        return bool(source) and all(is_array_file(one, layer, value) for one in source)
    if not isinstance(source, str | os.PathLike):
        return False
    file, name = split_name(source)
    path = Path(os.path.expanduser(file))
    suffix = path.suffix.lower()
    if suffix in containers.TABLE_SUFFIXES:
        return False
    if not path.exists():
        return (
            suffix in (".tif", ".tiff")
            or _engine(path) is not None
            or containers.mostly_rasters(containers.matches(file))
        )
    if not (path.is_file() or path.is_dir()):
        return False
    if containers.is_container(path):
        return containers.holds_rasters(path)
    if suffix == ".gpkg":
        return is_gdal_raster(path) and not _means_points(path, name or layer, value)
    return suffix in (".tif", ".tiff") or _engine(path) is not None or is_ascii_grid(path) or is_gdal_raster(path)


def open_array(source: Source, options: ReadOptions, wanted: str | None = None) -> xr.Dataset:
    """The files as a Dataset that holds nothing open. A small one is loaded; a large one is read when indexed."""
    with opened(source, options, wanted) as dataset:
        return dataset.load() if dataset.nbytes <= _LOADED_BYTES else dataset


@contextmanager
def opened(source: Source, options: ReadOptions, wanted: str | None = None) -> Iterator[xr.Dataset]:
    """`source` as a Dataset whose values are not read yet. `wanted` is the variable that the caller will look for."""
    if isinstance(source, xr.DataArray):
        name = "value" if source.name is None or source.name in source.coords else source.name
        yield source.to_dataset(name=name)
        return
    if isinstance(source, xr.Dataset):
        yield source
        return
    files = array_files(source)
    datasets = {}
    for done, (path, name) in enumerate(files.items()):
        if len(files) > 1:
            progress("Reading", done / len(files))
        with reporting(path), _open(path, name, options, wanted) as datasets[path]:
            pass  # Closed again, because a series may have more files than can be open at once.
    dataset = join_series(datasets, options, wanted) if len(datasets) > 1 else datasets[path]
    origin = split_name(source if isinstance(source, str | os.PathLike) else source[0])[0]
    dataset.encoding["source"] = os.path.abspath(os.path.expanduser(origin))
    with reporting(origin), dataset:
        yield dataset


def array_files(source: Any) -> dict[Path, str | None]:
    """Each file that a path, a folder, a pattern, an archive or a list of them stands for, with its "::NAME"."""
    given = list(source) if isinstance(source, list | tuple) and source else [source]
    if odd := [one for one in given if not isinstance(one, str | os.PathLike)]:
        raise GeocovError(f"A raster must be a path, a Dataset or a DataArray, but got {type(odd[0]).__name__}.")
    return {path: name for file, name in map(split_name, given) for path in _files(file)}


@contextmanager
def reporting(path: object) -> Iterator[None]:
    """Turn the libraries' failures to read into an error for the user."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        cause = error.__cause__ or error
        raise GeocovError(
            f"Cannot read {path} as a raster: {str(getattr(cause, 'strerror', None) or cause).rstrip('.')}. "
            "Check that it is a complete GeoTIFF, NetCDF, Zarr or other GDAL raster."
        ) from error


def _files(file: str) -> list[Path]:
    path = Path(os.path.expanduser(file))
    if path.is_file() or path.is_dir():
        return containers.raster_files(path)
    if path.exists():
        raise GeocovError(f"{file} is a pipe or a device, and a raster cannot be read from one. Save it to a file.")
    if found := containers.matches(file):
        return containers.rasters_among(found, file)
    raise GeocovError(f"The file {file} does not exist. Check its name and folder.")


def _open(path: Path, name: str | None, options: ReadOptions, wanted: str | None) -> xr.Dataset:
    picks = name.split("::") if name else []
    if engine := _engine(path):
        return open_group(path, engine, picks or ([options.layer] if options.layer else []), wanted)
    path, part = readable_copy(path), None
    if parts := raster_names(path):
        named = matching(list(parts), picks[0] if picks else options.layer or wanted or "")
        part, picks = parts.get(named), picks if named is None else picks[1:]
    dataset = open_gdal(path, options, part)
    dataset.encoding[PICKS] = tuple(picks)
    return dataset


def _engine(path: Path) -> str | None:
    if path.suffix.lower() == ".zarr" or any(os.path.exists(path / marker) for marker in ZARR_MARKERS):
        return "zarr"
    if path.suffix.lower() in containers.NETCDF_SUFFIXES:
        return "netcdf4"
    try:
        with path.open("rb") as file:
            return "netcdf4" if file.read(4) in containers.NETCDF_SIGNATURES else None
    except OSError:
        return None


def _means_points(path: Path, layer: str | None, value: str | None) -> bool:
    """Whether a GeoPackage with a raster in it is meant for its stations."""
    try:
        layers = dict(pyogrio.list_layers(path).tolist())
    except DataSourceError:
        return False
    rasters = list(raster_names(path))
    if layer is not None:
        return matching(rasters, layer) is None and bool(layers)
    points = [name for name, kind in layers.items() if "Point" in str(kind)]
    if not points or (
        value is not None and matching([*rasters, "Height"], value) and not _has_field(path, points, value)
    ):
        return False
    if value is None:
        note(
            f"{path.name} holds points and a raster, and the points are used. {path.name}::{rasters[0]} is the raster."
        )
    return True


def _has_field(path: Path, layers: list[str], name: str) -> bool:
    return any(matching(list(pyogrio.read_info(path, layer=layer)["fields"]), name) for layer in layers)
