"""From the numbers that an array file stores to values: one rule for fills, valid ranges, scales and codes."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..geometry.grid import Window
from ..geometry.raster_stack import WHOLE, WindowReader, read_window
from ..support.arrays import Array, spread_indices
from ..support.errors import GeocovError
from ..support.feedback import counted, listed, note, silenced
from .parsing import find_sentinels, mask_sentinels

MAX_VALUES = 150_000_000
_FILL_ATTRIBUTES = ("_FillValue", "missing_value", "nodata", "nodatavals")
# What NetCDF leaves in cells that were never written. The long ones are no measurement in any format.
_LONG_FILLS = (-2_147_483_647.0, 4_294_967_295.0, -(2.0**63), 2.0**64)
_SHORT_FILLS = {"int16": (-32_767.0,), "uint16": (65_535.0,)}
# Bytes often use their whole range, so these count only far from the other values.
_BYTE_FILLS = {"uint8": (255.0,), "int8": (-127.0, -128.0)}
_MOST_CODES = 16
_VALUES_AT_ONCE = 2_000_000
_KEEP = "Give --nodata nan to keep such values."


@dataclass(frozen=True)
class Storage:
    """How a file stores a variable: value = stored number * `scale` + `offset`.

    applied: the numbers at hand are values already, as xarray gives them by default.
    fills: the declared marks of missing values that are still among them.
    valid: the declared range, which is in stored numbers if `valid_is_stored`.
    """

    dtype: str = "float64"
    scale: float = 1.0
    offset: float = 0.0
    fills: tuple[float, ...] = ()
    declares_fill: bool = False
    default_fills: tuple[float, ...] = _LONG_FILLS
    valid: tuple[float, float] = (-math.inf, math.inf)
    valid_is_stored: bool = True
    applied: bool = False

    @classmethod
    def declared(cls, attributes: Mapping[Any, Any], dtype: Any, netcdf: bool = False) -> "Storage":
        """From CF attributes, as numbers or as the texts that GDAL makes of them."""
        dtype = np.dtype(dtype)
        if str(attributes.get("_Unsigned")).lower() == "true" and dtype.kind == "i":
            dtype = np.dtype(f"u{dtype.itemsize}")
        scale = next(iter(_numbers(attributes.get("scale_factor"))), 1.0) or 1.0
        offset = next(iter(_numbers(attributes.get("add_offset"))), 0.0)
        fills = tuple(number for name in _FILL_ATTRIBUTES for number in _numbers(attributes.get(name)))
        unwritten = netcdf and "_FillValue" not in attributes and _is_round(scale)
        defaults = _LONG_FILLS + (_SHORT_FILLS.get(dtype.name, ()) if unwritten else ())
        return cls(dtype.name, scale, offset, fills, bool(fills), defaults, *_valid_range(attributes, dtype))

    @property
    def is_packed(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def decode(self, numbers: Array) -> tuple[Array, Array]:
        """The stored numbers and the values, NaN for declared fills. They are one array if nothing is packed."""
        given = np.array(numbers, dtype=float)
        given[_among(given, self.fills)] = np.nan
        if self.applied and self.is_packed:
            stored = (given - self.offset) / self.scale
            whole = np.round(stored)
            np.copyto(stored, whole, where=np.abs(stored - whole) < 0.25)
            return stored, given
        if self.dtype.startswith("uint") and numbers.dtype.kind == "i":
            given[given < 0] += 2.0 ** (8 * numbers.dtype.itemsize)
        return given, given * self.scale + self.offset if self.is_packed else given


def check_value_count(shape: Sequence[int], what: str) -> None:
    if (count := math.prod(shape)) > MAX_VALUES:
        raise GeocovError(
            f"{what} has {' x '.join(f'{size:,}' for size in shape)} = {count:,} values ({count * 8 / 1e9:,.1f} GB in "
            f"memory), and the limit is {MAX_VALUES:,}. Crop it, coarsen it or split it by time first."
        )


def unpack(numbers: Array, storage: Storage, name: str, nodata: Sequence[float] = ()) -> Array:
    """Values as a float64 copy, with NaN for every kind of missing value, and a note for all but the declared fills.

    `nodata` may be stored numbers or values. NaN among them turns the search for undeclared codes off.
    """
    stored, values = storage.decode(numbers)
    low, high = _trusted_range(values, storage, name)
    if (outside := (values < low) | (values > high)).any():
        note(
            f"Treated {counted(int(outside.sum()), 'value')} in '{name}' as missing: outside its declared valid range."
        )
        stored[outside] = values[outside] = np.nan
    return _without_codes(stored, values, storage, name, nodata)


def layer_reader(
    read: Callable[[Array], Array], shape: Sequence[int], storage: Storage, name: str, nodata: Sequence[float] = ()
) -> Callable[[Array], Array]:
    """The `read` of a RasterStack of that (layers, rows, columns), given one that returns its stored numbers.

    A small stack is unpacked whole. In a long one each layer is judged against a few fixed ones, so that its values
    do not depend on which others are read with it.
    """
    if math.prod(shape) <= _VALUES_AT_ONCE:
        return unpack(read(np.arange(shape[0])), storage, name, nodata).__getitem__
    numbers = read(spread_indices(shape[0], min(max(_VALUES_AT_ONCE // math.prod(shape[1:]), 1), 8)))
    valid = _trusted_range(storage.decode(numbers)[1], storage, name)
    with silenced():
        ordinary = np.sort(numbers[~np.isnan(unpack(numbers, storage, name, nodata))])
    return _Layers(read, storage, name, tuple(nodata), valid, ordinary[spread_indices(len(ordinary), 1000)])


@dataclass(frozen=True, eq=False)
class _Layers(WindowReader):
    read: Callable[[Array], Array]
    storage: Storage
    name: str
    nodata: tuple[float, ...]
    valid: tuple[float, float]
    ordinary: Array

    def __call__(self, indices: Array, window: Window = WHOLE) -> Array:
        return np.stack([self._unpacked(numbers) for numbers in read_window(self.read, indices, window)])

    def _unpacked(self, numbers: Array) -> Array:
        stored, values = self.storage.decode(numbers)
        if (outside := (values < self.valid[0]) | (values > self.valid[1])).any():
            note(f"Treated the values of '{self.name}' outside its declared valid range as missing.")
            values[outside] = np.nan
        low, high = self.ordinary[[0, -1]] if len(self.ordinary) else (np.inf, -np.inf)
        unusual = (numbers < low) | (numbers > high) | _among(stored, self.nodata) | _among(values, self.nodata)
        if (unusual := unusual & ~np.isnan(values)).any():
            distinct, position = np.unique(numbers[unusual], return_inverse=True)
            with silenced():
                decoded = self.storage.decode(np.concatenate([distinct, self.ordinary]))
                judged = _without_codes(*decoded, self.storage, self.name, self.nodata)[: len(distinct)]
            values[unusual] = judged[position]
            for code in distinct[np.isnan(judged)][:_MOST_CODES]:
                advice = "" if self.nodata else f" {_KEEP}"
                note(f"Treated every {code:.10g} in '{self.name}' as a code for missing data.{advice}")
        return values


def _without_codes(stored: Array, values: Array, storage: Storage, name: str, nodata: Sequence[float]) -> Array:
    # A scale that was fitted to the data's range puts their real extremes on -32767 and 32767.
    may_be_coded = not storage.declares_fill and _is_round(storage.scale)
    if not np.isnan(nodata).any():
        codes = storage.default_fills + (_distant_byte_fills(stored, storage.dtype) if may_be_coded else ())
        if storage.is_packed and storage.declares_fill and _is_round(storage.scale):
            # A second code may lie far below the values. One far above them may be a peak that fills the range.
            codes += tuple(np.unique(stored[find_sentinels(stored)[0] & (stored < 0)]))
        if (coded := _among(stored, codes) & ~_among(stored, nodata)).any():
            shown = listed([f"{code:.10g}" for code in np.unique(stored[coded])])
            note(
                f"Treated {counted(int(coded.sum()), 'value')} of {shown} in '{name}' as missing: "
                f"a usual fill of empty cells in such files. {_KEEP}"
            )
            stored[coded] = values[coded] = np.nan
    if storage.is_packed and (may_be_coded or nodata):
        values[np.isnan(mask_sentinels(stored, name, nodata if may_be_coded else (*nodata, np.nan)))] = np.nan
    return mask_sentinels(values, name, nodata)


def _distant_byte_fills(stored: Array, dtype: str) -> tuple[float, ...]:
    if not (codes := _BYTE_FILLS.get(dtype, ())):
        return ()
    rest = stored[~_among(stored, codes) & ~np.isnan(stored)]
    if not rest.size or not np.ptp(rest):
        return ()
    return tuple(code for code in codes if max(code - rest.max(), rest.min() - code) > np.ptp(rest))


def _trusted_range(values: Array, storage: Storage, name: str) -> tuple[float, float]:
    """The valid range in values, or an endless one if the data contradict it."""
    endless = (-math.inf, math.inf)
    if storage.valid == endless:
        return endless
    given = np.array(storage.valid)
    readings = [np.sort(given * storage.scale + storage.offset), given][:: 1 if storage.valid_is_stored else -1]
    slack = abs(storage.scale) / 2 if storage.scale != 1 and "int" in storage.dtype else 0
    ranges = [(low - 1e-6 * abs(low) - slack, high + 1e-6 * abs(high) + slack) for low, high in readings]
    known = values[np.isfinite(values)]
    # A few codes, or a few outliers, are invalid. A whole field means that the range is in other units.
    for low, high in ranges:
        outside = known[(known < low) | (known > high)]
        if len(outside) <= 0.05 * len(known) or (len(outside) < len(known) and len(np.unique(outside)) <= _MOST_CODES):
            return low, high
    if len(np.unique(known)) == 1:
        return ranges[0]
    note(
        f"'{name}' has {counted(len(outside), 'value')} outside its declared valid range, too many to trust that range."
    )
    return endless


def _valid_range(attributes: Mapping[Any, Any], dtype: np.dtype) -> tuple[tuple[float, float], bool]:
    given = [attributes.get(name) for name in ("valid_range", "valid_min", "valid_max")]
    limits = _numbers(given[0]) or [*(_numbers(given[1]) or [-math.inf]), *(_numbers(given[2]) or [math.inf])]
    if len(limits) == 2 and dtype.kind == "u" and limits[1] < 0:
        limits[1] += 2.0 ** (8 * dtype.itemsize)
    if len(limits) != 2 or limits[0] >= limits[1]:
        return (-math.inf, math.inf), True
    # CF wants the range in stored numbers, but some producers of packed integers give it as unpacked floats.
    whole = any("." not in one if isinstance(one, str) else np.asarray(one).dtype.kind in "iu" for one in given)
    return (limits[0], limits[1]), whole or dtype.kind == "f"


def _numbers(given: Any) -> list[float]:
    if isinstance(given, str):
        given = [re.sub(r"(?<=[\d.])[fFsSbL]$", "", part) for part in re.findall(r"[^\s,;{}\[\]()]+", given)]
    try:
        numbers = np.array([] if given is None else given, dtype=float).ravel()
    except (TypeError, ValueError):
        return []
    return numbers[~np.isnan(numbers)].tolist()


def _among(numbers: Array, codes: Sequence[float]) -> Array:
    found = np.zeros(numbers.shape, dtype=bool)
    # Single-precision files hold -9999.9 as its nearest float32.
    with np.errstate(over="ignore"):
        for code in {*codes, *(float(np.float32(code)) for code in codes)}:
            found |= numbers == code
    return found


def _is_round(scale: float) -> bool:
    return math.isclose(scale, float(f"{scale:.1e}"), rel_tol=1e-6) or math.log2(abs(scale)).is_integer()
