"""Adding steps to a NetCDF file or a Zarr store, so that a process killed at any moment does it no harm.

Whatever changes is drafted in a hidden folder beside the data set, and then renamed into place. HDF5 has no journal,
so a NetCDF file is changed in a copy. A store gets its new chunks first, and then the descriptions that count them.
"""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from ...core.support.errors import GeocovError
from ...core.support.feedback import note, progress
from ...core.support.files import (
    PathLike,
    check_place,
    check_writable,
    put_in_place,
    resolved,
    unwritable,
    writing_at_once,
)
from ...core.support.locks import locked, replace_patiently
from ..netcdf_paths import path_to_read, path_to_write
from .blocks import STEPS_PER_CHUNK
from .merging import Merge, along_steps
from .netcdf import library_errors
from .tiling import TILE
from .zarr_chunks import UNFINISHED, unfinished_folder
from .zarr_store import as_json, consolidate, open_stored, write_store, writing_empty_chunks

_DESCRIPTIONS = (".zarray", ".zattrs", ".zgroup", "zarr.json", ".zmetadata")


def has_steps(path: PathLike) -> bool:
    """Whether there is anything to append to."""
    target = resolved(path)
    return any(target.iterdir()) if target.is_dir() else target.is_file() and target.stat().st_size > 0


@contextmanager
def appending(path: PathLike, is_one_grid: bool = True) -> Iterator[Path]:
    """Yield where to write new steps. They are then added to the data set at `path`, or start it.

    Processes that append to one data set take turns.
    """
    if not is_one_grid:
        raise GeocovError("--append adds maps to one data set, which holds std too. Leave out --at and --uncertainty.")
    is_store = Path(path).suffix.lower() == ".zarr"
    if not is_store and Path(path).suffix.lower() != ".nc":
        raise GeocovError(f"--append adds steps to a .nc or a .zarr, and {path} is neither. Choose one of those.")
    check_place(path)
    _check_finished(path)
    target = resolved(path)
    try:
        with _draft_folder(target) as folder, writing_at_once(folder):
            # Not before it is this process's turn, since the one ahead has the data set open.
            check_writable(path)
            steps, draft = folder / f"steps{Path(path).suffix}", folder / f"draft{Path(path).suffix}"
            yield steps
            progress("Appending")
            with open_stored(steps) as new, library_errors():
                along_steps(new, "the result")
                if has_steps(target):
                    is_whole = (_draft_store if is_store else _draft_file)(target, new, draft, os.fspath(path))
                else:
                    is_whole, draft = True, steps
            _flush(draft)
            if is_whole:
                put_in_place(draft, target)
            else:
                _move_into(draft, target)
    except OSError as error:
        raise unwritable([path], error) from error


def _check_finished(path: PathLike) -> None:
    """New steps would otherwise pass for the whole of an archive that was never put in place."""
    if (folder := unfinished_folder(path)).exists():
        if not has_steps(path):
            raise GeocovError(
                f"Cannot append to {path}: the run that writes it has not finished. Wait for it or run it again, "
                f"or delete {folder.name} beside it to start a new data set."
            )
        note(f"A run that is to replace {path} has not finished, so these steps are added to the earlier one.")


def _draft_file(target: Path, new: xr.Dataset, draft: Path, name: str) -> bool:
    with _opened(target, name) as old, path_to_write(draft) as draft:
        merge = Merge(old, new, name)
        anew = merge.dim not in old.encoding.get("unlimited_dims", ())
        if anew:
            with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(path_to_read(target)) as file:
                _refuse_groups(list(file.groups), name)
            _with_room(merge).to_netcdf(draft, engine="netcdf4", unlimited_dims=[merge.dim])
        else:
            _copy(target, draft)
        with NETCDF4_PYTHON_LOCK:
            file = netCDF4.Dataset(draft, "a")
        try:
            file.set_auto_maskandscale(False)
            for one in merge.variables:
                chunks = file[one].chunking()
                chunks = tuple(chunks) if isinstance(chunks, list) else (1, *merge.shape(one)[1:])
                for region, values in merge.changes(one, chunks, anew):
                    with NETCDF4_PYTHON_LOCK:
                        file[one][region] = values
            with NETCDF4_PYTHON_LOCK:
                for one in (None, *merge.gridded):
                    holder = file if one is None else file[one]
                    for key, text in merge.attributes(one).items():
                        holder.delncattr(key) if text is None else holder.setncattr(key, text)
        finally:
            with NETCDF4_PYTHON_LOCK:
                file.close()
    return True


def _draft_store(target: Path, new: xr.Dataset, draft: Path, name: str) -> bool:
    """Whether the draft is a whole store, rather than just the files that change."""
    import zarr

    if not (target / ".zmetadata").exists() and (target / ".zgroup").exists():
        # Readers then see the arrays grow all at once.
        _copy_descriptions(target, draft)
        consolidate(draft)
        replace_patiently(draft / ".zmetadata", target / ".zmetadata")
    with _opened(target, name) as old, writing_empty_chunks():
        merge = Merge(old, new, name)
        _refuse_groups(list(zarr.open_group(str(target), mode="r").group_keys()), name)
        if merge.was_single:
            write_store(_with_room(merge), draft)
        else:
            _copy_descriptions(target, draft)
        for one in merge.variables:
            array = zarr.open_array(str(draft / one), mode="r+")
            array.resize(merge.shape(one))
            for region, values in merge.changes(one, getattr(array, "shards", None) or array.chunks, merge.was_single):
                array[region] = values
        for one in (None, *merge.gridded):
            if changed := merge.attributes(one):
                holder = zarr.open(str(draft / (one or "")), mode="r+")
                attributes = dict(holder.attrs) | changed
                holder.attrs.put(as_json({key: text for key, text in attributes.items() if text is not None}))
        consolidate(draft)
    if merge.moves_steps and not merge.was_single:
        # Between two renames a map would be under another's date, so the store is exchanged as a whole.
        shutil.copytree(target, draft, copy_function=_link_if_missing, dirs_exist_ok=True)
    return merge.moves_steps or merge.was_single


def _opened(target: Path, name: str) -> xr.Dataset:
    try:
        if target.is_dir():
            # The arrays differ in length if a process was killed among them. The consolidated ones are those before.
            with suppress(ValueError):
                return open_stored(target, consolidated=False)
            return open_stored(target, consolidated=True)
        return open_stored(target)
    except (OSError, ValueError, KeyError) as error:
        raise GeocovError(f"Cannot append to {name}, as it cannot be read ({error}). Choose another output.") from None


def _with_room(merge: Merge) -> xr.Dataset:
    """The data set's first step, to be stored so that more can follow."""
    first = merge.old.isel({merge.dim: slice(1)}).drop_encoding()
    first.encoding["unlimited_dims"] = {merge.dim}
    for name, one in first.variables.items():
        one.encoding = {} if "_FillValue" in one.attrs else {"_FillValue": None}
        if name in merge.gridded:
            chunks = (*[1] * (one.ndim - 2), *(min(size, TILE) for size in one.shape[-2:]))
            one.encoding |= {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": chunks}
        elif merge.dim in one.dims:
            one.encoding["chunksizes"] = (STEPS_PER_CHUNK, *one.shape[1:])
    return first


def _refuse_groups(groups: list[Any], name: str) -> None:
    if groups:
        raise GeocovError(f"Cannot append to {name}, which has the group {groups[0]}. Choose another output.")


def _copy(source: Path, target: Path) -> None:
    """Where the file system can, as XFS and Btrfs do, the copy shares the original's blocks."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError), source.open("rb") as old, target.open("wb") as new:
            while os.copy_file_range(old.fileno(), new.fileno(), 2**30):
                pass
            if target.stat().st_size == source.stat().st_size:
                return
    shutil.copyfile(source, target)


def _copy_descriptions(store: Path, draft: Path) -> None:
    """Without listing the chunks, of which there may be millions."""
    for folder in (store, *(one for one in store.iterdir() if one.is_dir())):
        (own := draft / folder.relative_to(store)).mkdir(exist_ok=True)
        for name in _DESCRIPTIONS[:-1]:
            if (folder / name).exists():
                shutil.copyfile(folder / name, own / name)


def _link_if_missing(source: str, target: str) -> None:
    if not os.path.exists(target):
        try:
            os.link(source, target)
        except OSError:
            shutil.copy2(source, target)


def _move_into(draft: Path, store: Path) -> None:
    """Chunks, then the arrays' descriptions, then the store's own."""
    files = [one.relative_to(draft) for one in draft.rglob("*") if one.is_file()]
    for one in sorted(files, key=lambda one: (one.name in _DESCRIPTIONS, -len(one.parts), one.name == ".zmetadata")):
        (store / one).parent.mkdir(parents=True, exist_ok=True)
        replace_patiently(draft / one, store / one)


def _flush(draft: Path) -> None:
    """After a power cut, a name must not lead to a file whose content never reached the disk."""
    for one in [draft] if draft.is_file() else draft.rglob("*"):
        if one.is_file() and one.stat().st_nlink == 1:
            with one.open("r+b") as file:
                os.fsync(file.fileno())


@contextmanager
def _draft_folder(target: Path) -> Iterator[Path]:
    """A folder for this process alone. Its name is fixed, so that a rerun clears what a killed one left."""
    folder = target.with_name(f".{target.name}.geocov")
    with locked(folder):
        if not target.exists() and (aside := next(folder.glob("draft*.old"), None)):
            # Killed between the two renames, on a system that cannot exchange folders in one.
            aside.rename(target)
        _clear(folder)
        try:
            yield folder
        finally:
            with suppress(OSError):
                _clear(folder)
                folder.rmdir()


def _clear(folder: Path) -> None:
    """All but the finished chunks of an interrupted run."""
    for left in folder.iterdir():
        if left.suffix != UNFINISHED:
            shutil.rmtree(left) if left.is_dir() else left.unlink()
