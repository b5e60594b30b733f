"""A Zarr store's chunks, written by whichever thread or process computes them, and kept if a run is interrupted.

They gather in a hidden folder beside the store. That has none of a store's descriptions, so no reader opens it.
"""

import ast
import math
import os
import secrets
import shutil
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core.support.arrays import Array
from ...core.support.errors import GeocovError
from ...core.support.feedback import note
from ...core.support.files import PathLike, resolved
from ...core.support.locks import locked, replace_patiently
from ..rasters.attributes import legal_name
from .blocks import Region, whole_chunks

UNFINISHED = ".unfinished"
_RECEIPTS = ".receipts"

#: The content of files, by their paths within the folder of chunks.
Files = dict[str, bytes]


def compressor() -> Any:
    from numcodecs import Blosc

    return Blosc("zstd", 1, Blosc.SHUFFLE)


@dataclass(frozen=True)
class ChunkWriter:
    """For variables of one `shape`. It is small, since it goes to the workers with each task.

    mark: an empty file of this run's, by which a worker knows that it shares the client's storage.
    """

    folder: Path
    mark: str
    dtypes: Mapping[Any, np.dtype]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    def write(self, region: Region, arrays: Mapping[Any, Array], counts: Counter | None = None) -> Files:
        """Compress and save a region of whole chunks. Returns the files that this process cannot save.

        With `counts`, a receipt follows the chunks, from which a later run learns that the region is done.
        """
        files = dict(self._compressed(region, arrays))
        if counts is not None:
            sizes = {name: len(content) for name, content in files.items()}
            files[_receipt(region)] = ascii((sizes, {key: int(count) for key, count in counts.items()})).encode()
        with suppress(OSError):
            if (self.folder / self.mark).exists():
                self.save(files)
                return {}
        return files

    def save(self, files: Files) -> None:
        """Each file appears whole, even if a worker is killed or two are given the same task."""
        for name, content in files.items():
            (draft := self.folder / secrets.token_hex(8)).write_bytes(content)
            replace_patiently(draft, self.folder / name)

    def earlier(self, region: Region) -> Counter | None:
        """The counts of a region that an earlier run finished. A power cut may have left its files short."""
        with suppress(OSError, SyntaxError, ValueError):
            sizes, counts = ast.literal_eval((self.folder / _receipt(region)).read_text("ascii"))
            if all((self.folder / name).stat().st_size == size for name, size in sizes.items()):
                return Counter(counts)
        return None

    def finished(self) -> dict[str, Path]:
        """Each variable's folder. A reader would take a missing chunk for empty cells, so they are counted."""
        folders = {legal_name(name): self.folder / legal_name(name) for name in self.dtypes}
        wanted = math.prod(math.ceil(size / chunk) for size, chunk in zip(self.shape, self.chunks, strict=True))
        for name, folder in folders.items():
            if (count := sum(1 for _ in os.scandir(folder))) != wanted:
                raise OSError(f"{name} has {count:,} of its {wanted:,} chunks")
        return folders

    def _compressed(self, region: Region, arrays: Mapping[Any, Array]) -> Iterator[tuple[str, bytes]]:
        codec = compressor()
        for name, dtype in self.dtypes.items():
            for corner, chunk in whole_chunks(region, arrays[name], self.chunks, dtype):
                key = ".".join(str(at // size) for at, size in zip(corner, self.chunks, strict=True))
                yield f"{legal_name(name)}/{key}", codec.encode(chunk)


@contextmanager
def gathering(
    path: PathLike,
    fingerprint: str | None,
    mode: int,
    dtypes: Mapping[Any, np.dtype],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
) -> Iterator[ChunkWriter]:
    """The chunks for the store at `path`. With a `fingerprint` of all that they depend on, they outlast a failure.

    `mode` gives the folder's permissions.
    """
    outer = unfinished_folder(path)
    # Named after the job, so that a worker that is still busy with an earlier one cannot write into it.
    folder = outer / (fingerprint or secrets.token_hex(8))
    with locked(outer):
        with suppress(OSError):
            outer.chmod(mode)
        for other in set(outer.iterdir()) - {folder}:
            note("An interrupted run left part of another map under this name, so this one starts anew.")
            shutil.rmtree(other, ignore_errors=True)
        is_worth_keeping = False
        try:
            for name in (_RECEIPTS, *map(legal_name, dtypes)):
                (folder / name).mkdir(parents=True, exist_ok=True)
            (mark := folder / secrets.token_hex(8)).touch()
            yield ChunkWriter(folder, mark.name, dtypes, shape, chunks)
        except BaseException as error:
            # A refused map would be refused again.
            is_refused = isinstance(error, GeocovError) and not isinstance(error, ClusterError)
            is_worth_keeping = not is_refused and any(folder.glob(f"{_RECEIPTS}/*"))
            raise
        finally:
            if not is_worth_keeping:
                shutil.rmtree(outer, ignore_errors=True)


def unfinished_folder(path: PathLike) -> Path:
    """It exists while the store at `path` is being written, and after an interruption."""
    target = resolved(path)
    return target.with_name(f".{target.name}{UNFINISHED}")


class ClusterError(GeocovError):
    """The cluster failed, rather than the job."""


def _receipt(region: Region) -> str:
    return f"{_RECEIPTS}/{'.'.join(str(part.start) for part in region)}"
