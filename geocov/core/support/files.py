"""Writing files whole or not at all, and never over an input."""

import ctypes
import errno
import mmap
import os
import secrets
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from .errors import GeocovError
from .input_files import ZARR_MARKERS, is_part_of, same_file
from .locks import replace_patiently

PathLike = str | os.PathLike[str]

# Statistics, overviews, masks and journals of an earlier file would be read as if they described the new one.
_SIDECARS = (".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", "-wal", "-shm", "-journal")
_ERDAS_SIGNATURE = b"EHFA_HEADER_TAG"
_ACCESS_LIST = "system.posix_acl_access"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


@dataclass(frozen=True)
class _Move:
    """`given` is the name that the user gave, which may be a link to `target`."""

    draft: Path
    target: Path
    given: Path


@dataclass
class _Batch:
    """The files of an outermost `replacing` block and of the blocks inside it."""

    cleanup: ExitStack
    folders: set[Path] = field(default_factory=set)
    moves: list[_Move] = field(default_factory=list)


_batch: ContextVar[_Batch | None] = ContextVar("geocov_batch", default=None)


@contextmanager
def replacing(*paths: PathLike) -> Iterator[list[Path]]:
    """Yield a temporary path for each target, and move them all into place if the block succeeds.

    Each has its target's name, in a hidden folder beside the target. Inside another `replacing` block the moves
    wait for the outermost one, so that several outputs land together or not at all.
    """
    with _joined_batch() as batch:
        targets = [resolved(path) for path in paths]
        try:
            drafts = [_draft(Path(path).name, target, batch) for path, target in zip(paths, targets, strict=True)]
            yield drafts
        except OSError as error:
            if not paths:
                raise
            raise unwritable(paths, error) from error
        for path, draft, target in zip(paths, drafts, targets, strict=True):
            move = _Move(draft, target, Path(os.path.abspath(os.path.expanduser(path))))
            if target.parent in batch.folders:
                # The target is itself an outer block's draft, which that block may want to read.
                _move_all([move])
            else:
                batch.moves.append(move)


@contextmanager
def writing_at_once(folder: Path) -> Iterator[None]:
    """Files that are written into this folder of drafts do not wait for an enclosing `replacing` block."""
    with _joined_batch() as batch:
        batch.folders.add(folder)
        yield


def put_in_place(draft: Path, target: Path) -> None:
    """Replace a file or a Zarr store. What was there is left beside the draft, for the caller to remove."""
    _move_all([_Move(draft, target, target)])


def pending() -> list[str]:
    """The absolute paths that the enclosing `replacing` block is to put in place so far."""
    batch = _batch.get()
    return [] if batch is None else [str(move.given) for move in batch.moves]


def resolved(path: PathLike) -> Path:
    """The absolute path, with ~ expanded and links followed."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def split_name(source: PathLike) -> tuple[str, str | None]:
    """The file and the name in "FILE::NAME", which picks a variable, group, band or layer. Without one, None."""
    text = os.fspath(source)
    if os.path.exists(os.path.expanduser(text)):
        return text, None
    # A folder's own name may hold two colons.
    parts = text.split("::")
    exists = (count for count in range(1, len(parts)) if os.path.exists(os.path.expanduser("::".join(parts[:count]))))
    count = next(exists, 1)
    return "::".join(parts[:count]), "::".join(parts[count:]) or None


def check_writable(path: PathLike) -> None:
    """`check_place`, and refuse a file that cannot be replaced at this moment."""
    check_place(path)
    if os.path.exists(target := resolved(path)):
        try:
            # This changes nothing, and fails on Windows if another program holds the file open.
            replace_patiently(target, target)
        except OSError as error:
            raise unwritable([path], error) from error


def check_place(path: PathLike) -> None:
    """Refuse a path at which no file can be written."""
    target = resolved(path)
    if not os.path.isdir(target.parent):
        raise GeocovError(f"Cannot write {path}: the folder {target.parent} does not exist. Create it first.")
    if os.path.exists(target) and not os.path.isfile(target) and not _is_replaceable_store(target):
        raise GeocovError(f"Cannot write {path}: it is a folder or a device. Give the name of a file.")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise GeocovError(f"Cannot write {path}: the folder {target.parent} is read-only. Choose another folder.")
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise GeocovError(f"Cannot write {path}: the file is read-only. Choose another name.")


def _is_replaceable_store(folder: Path) -> bool:
    """Its name alone does not make a folder a Zarr store."""
    if folder.suffix.lower() != ".zarr" or not folder.is_dir():
        return False
    return any((folder / marker).exists() for marker in ZARR_MARKERS) or not any(folder.iterdir())


def refuse_overwriting(outputs: Iterable[PathLike | None], inputs: Iterable[object]) -> None:
    """Refuse an output that is another output, an input, or part of an input. Inputs that are not paths are ignored."""
    sources = [source for source in inputs if isinstance(source, str | os.PathLike) and os.fspath(source)]
    earlier: list[Path] = []
    for output in outputs:
        if output is None:
            continue
        target = resolved(output)
        if any(same_file(target, other) for other in earlier):
            raise GeocovError(f"Two outputs would both be written to {output}. Give each a name of its own.")
        earlier.append(target)
        for source in sources:
            if is_part_of(target, split_name(source)[0]):
                raise GeocovError(f"The output {output} would overwrite the input {source}. Choose another name.")


@contextmanager
def _joined_batch() -> Iterator[_Batch]:
    if (outer := _batch.get()) is not None:
        yield outer
        return
    with ExitStack() as cleanup:
        batch = _Batch(cleanup)
        cleanup.callback(_batch.reset, _batch.set(batch))
        yield batch
        _move_all(batch.moves)


def _draft(name: str, target: Path, batch: _Batch) -> Path:
    # A folder rather than a file: drivers name layers after the file, and leave journals and sidecars beside it.
    check_place(target)
    # Not tempfile.mkdtemp: on Windows a file keeps that folder's owner-only access list when it moves out.
    private = target.exists() and not target.stat().st_mode & stat.S_IROTH
    folder = target.with_name(f".geocov-{secrets.token_hex(6)}")
    folder.mkdir(0o700 if private else 0o777)
    batch.cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
    batch.folders.add(folder)
    return folder / name


def _move_all(moves: list[_Move]) -> None:
    """Move every draft and its sidecars onto its target, and put the old files back if any move fails."""
    with ExitStack() as undo:
        for move in moves:
            try:
                _move(move.draft, move.target, undo)
                for number, old in enumerate([*_sidecars(move.target), *_sidecars(move.given)]):
                    if os.path.lexists(old):
                        aside = f"{move.draft}.old{number}"
                        shutil.move(old, aside)
                        undo.callback(shutil.move, aside, old)
                for ending in _SIDECARS:
                    if os.path.isfile(new := Path(f"{move.draft}{ending}")):
                        _move(new, Path(f"{move.target}{ending}"), undo)
            except OSError as error:
                raise unwritable([move.target], error) from error
        undo.pop_all()


def _sidecars(path: Path) -> list[Path]:
    found = [sidecar for ending in _SIDECARS if os.path.isfile(sidecar := Path(f"{path}{ending}"))]
    if path.suffix.lower() in (".tif", ".tiff", ".nc", ".gpkg"):
        found += [one for one in map(path.with_suffix, (".aux", ".AUX", ".rrd")) if _is_pyramid_of(one, path)]
    return found


def _is_pyramid_of(pyramid: Path, raster: Path) -> bool:
    """ERDAS pyramids go by the raster's stem. GDAL uses them unless they name another raster that exists."""
    try:
        with pyramid.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            if content[: len(_ERDAS_SIGNATURE)] != _ERDAS_SIGNATURE:
                return False
            namesakes = (one for one in raster.parent.iterdir() if one.stem == raster.stem)
            owners = (one for one in namesakes if one != raster and one.suffix.lower() not in (".aux", ".rrd"))
            return all(content.find(os.fsencode(one.name) + b"\0") < 0 for one in owners)
    except (OSError, ValueError):
        return False


def _copy_permissions(old: Path, new: Path) -> None:
    """As far as the file system and the user's rights allow."""
    status = old.stat()
    for owner in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError, AttributeError):
            os.chown(new, *owner)
    with suppress(OSError):
        os.chmod(new, status.st_mode & 0o777)
    with suppress(OSError, AttributeError):
        os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))


def _move(draft: Path, target: Path, undo: ExitStack) -> None:
    backup = Path(f"{draft}.old")
    if not target.exists():
        replace_patiently(draft, target)
        undo.callback(replace_patiently, target, draft)
        return
    _copy_permissions(target, draft)
    if draft.is_dir():
        _exchange(draft, target)
        undo.callback(_exchange, draft, target)
        return
    undo.callback(_restore, backup, target)
    try:
        # A second link keeps the target in place until the very moment it is replaced.
        os.link(target, backup)
    except OSError:
        replace_patiently(target, backup)
    replace_patiently(draft, target)


def _exchange(draft: Path, target: Path) -> None:
    """Swap two folders: on Linux in one step, so that the target is never missing."""
    with suppress(AttributeError, OSError, TypeError):
        names = os.fsencode(draft), os.fsencode(target)
        if not ctypes.CDLL(None).renameat2(_AT_FDCWD, names[0], _AT_FDCWD, names[1], _RENAME_EXCHANGE):
            return
    replace_patiently(target, aside := Path(f"{draft}.old"))
    try:
        replace_patiently(draft, target)
    finally:
        replace_patiently(aside, draft if target.exists() else target)


def _restore(backup: Path, target: Path) -> None:
    if backup.exists() and not same_file(backup, target):
        replace_patiently(backup, target)


def unwritable(paths: Iterable[PathLike], error: OSError) -> GeocovError:
    advice = "Check that the disk has room, or choose another folder."
    if isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY):
        # The folder and the file were found writable before any work was done.
        advice = (
            "Another program, such as QGIS or Excel, probably holds the file open. "
            "Close it or remove its layer there, or choose another name."
        )
    cause = str(error.strerror or error).rstrip(".")
    return GeocovError(f"Cannot write {' and '.join(map(str, paths))}: {cause}. {advice}")
