"""What the headers of a GRIB file say about its grids, and GDAL does not pass on."""

import os
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from scipy.special import roots_legendre

from ..support.errors import GeocovError
from ..support.files import PathLike
from .grid import Grid

_SEARCH_BYTES = 4096
_TIME_UNITS = {0: 60, 1: 3600, 2: 86400, 10: 10800, 11: 21600, 12: 43200}


@dataclass(frozen=True)
class GribGrid:
    """`key` is equal for messages of one edition on one grid. A Gaussian grid has `parallels` in each hemisphere.

    `seconds` is the length of the interval that ends at a field's time, in the first edition, or 0 for an instant.
    """

    edition: int
    key: bytes
    parallels: int = 0
    seconds: int = 0


def grib_grids(path: PathLike) -> list[GribGrid]:
    """The grid of each field, in the order of GDAL's bands. Refuses a file that ends inside a message."""
    grids: list[GribGrid] = []
    size, start = os.path.getsize(path), 0
    with open(path, "rb") as file:
        while (skipped := _at(file, start, _SEARCH_BYTES).find(b"GRIB")) >= 0:
            start += skipped
            head = _at(file, start, 16).ljust(16, b"\xff")
            edition, length = head[7], _number(head[4:7] if head[7] == 1 else head[8:16])
            if edition not in (1, 2) or length < 16 or (edition == 1 and length >= 0x800000):
                return []  # The length of a very large message is coded in other ways.
            if start + length > size:
                raise GeocovError(f"{os.path.basename(path)} ends in the middle of a field. Download it again.")
            grids += [_first_edition(file, start)] if edition == 1 else _second_edition(file, start, length)
            start += length
    return grids


def with_gaussian_latitudes(grid: Grid, parallels: int) -> Grid:
    """GDAL places the first row of a Gaussian grid right, and spaces the others evenly."""
    if not 0 < parallels < 10_000 or grid.y.ndim != 1:
        return grid
    latitudes = np.degrees(np.arcsin(roots_legendre(2 * parallels)[0]))[::-1]
    first = int(np.abs(latitudes - grid.y[0]).argmin())
    rows = latitudes[first : first + len(grid.y)]
    return Grid(grid.x, rows, grid.crs) if len(rows) == len(grid.y) else grid


def _first_edition(file: BinaryIO, start: int) -> GribGrid:
    product = _at(file, start + 8, 21).ljust(21, b"\0")
    unit, first, last, kind = product[17:21]
    # A range, an average and an accumulation run from the first time to the last.
    seconds = max(last - first, 0) * _TIME_UNITS.get(unit, 0) if kind in (2, 3, 4) else 0
    if not product[7] & 0x80:
        return GribGrid(1, product[6:7], 0, seconds)
    section = _at(file, start + 8 + _number(product[:3]), 28).ljust(28, b"\0")
    return GribGrid(1, section[5:16] + section[17:23], _number(section[25:27]) if section[5] == 4 else 0, seconds)


def _second_edition(file: BinaryIO, start: int, length: int) -> list[GribGrid]:
    grids, grid, position = [], GribGrid(2, b""), start + 16
    while position < start + length - 8:
        section = _at(file, position, 72)
        if section[4] == 3:
            gaussian = _number(section[12:14]) == 40
            key = section[6:14] + section[30 : _number(section[:4])]
            grid = GribGrid(2, key, _number(section[67:71]) if gaussian else 0)
        elif section[4] == 7:
            grids.append(grid)
        position += max(_number(section[:4]), 5)
    return grids


def _at(file: BinaryIO, position: int, count: int) -> bytes:
    file.seek(position)
    return file.read(count)


def _number(digits: bytes) -> int:
    return int.from_bytes(digits, "big")
