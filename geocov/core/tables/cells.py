"""One column of a table, however it is stored. A front end adds its own storage by subclassing `Cells`."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np

from ..support.arrays import Array, first_rows
from .columns import as_text


class Cells(ABC):
    """The methods that are not abstract suit any storage, and may be replaced by quicker ones."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, rows: Array | slice) -> "Cells": ...

    @abstractmethod
    def at(self, rows: Array | slice) -> list[Any]:
        """These rows' cells, as they are stored."""

    def coded(self) -> "CodedCells":
        """As text, in order of appearance. What was text keeps its padding."""
        return CodedCells.of(cell if isinstance(cell, str) else as_text(cell) for cell in self.at(slice(None)))

    @cached_property
    def texts(self) -> tuple[Array, Array]:
        """The distinct cells as trimmed text, in order of appearance, and each row's index among them."""
        coded = self.coded()
        trimmed = CodedCells.of(map(as_text, coded.distinct.tolist()))
        return trimmed.distinct, trimmed.codes[coded.codes]

    @property
    def may_be_real(self) -> bool:
        """False if the cells are stored as dates, durations or complex numbers."""
        return True

    def numbers(self) -> Array | None:
        """As floats, NaN where blank, if the cells are stored as numbers."""
        return None

    def written_numbers(self) -> Array | None:
        """As floats, NaN where blank, if it is quick to tell that each cell is a number with a decimal point."""
        return None

    def equals(self, cell: Any) -> Array:
        return np.array([own == cell for own in self.at(slice(None))], dtype=bool)

    def is_blank(self) -> Array:
        texts, codes = self.texts
        return (texts == "")[codes]

    def points(self) -> tuple[Array, Array]:
        """x and y of a column of shapes, NaN where a row has no single point."""
        raise NotImplementedError


class ArrayCells(Cells):
    """Numbers, texts, dates or None."""

    def __init__(self, cells: Array | Sequence[Any]) -> None:
        self.array = cells if isinstance(cells, np.ndarray) else np.fromiter(cells, object, len(cells))

    def __len__(self) -> int:
        return len(self.array)

    def take(self, rows: Array | slice) -> "ArrayCells":
        return type(self)(self.array[rows])

    def at(self, rows: Array | slice) -> list[Any]:
        return self.array[rows].tolist()

    def coded(self) -> "CodedCells":
        if self.array.dtype.kind not in "iuf":
            return super().coded()
        distinct, codes = np.unique(self.array, return_inverse=True)
        return CodedCells([as_text(number) for number in distinct.tolist()], codes).coded()

    def numbers(self) -> Array | None:
        if self.array.dtype.kind in "biuf":
            return self.array.astype(float)
        if all(cell is None or cell == "" or isinstance(cell, int | float) for cell in self.array):
            return np.where(self.equals(""), np.nan, self.array).astype(float)
        return None


class PointCells(ArrayCells):
    """Shapes, as the rows of an (n, 2) array of x and y."""

    def points(self) -> tuple[Array, Array]:
        return self.array[:, 0], self.array[:, 1]


class CodedCells(Cells):
    """Each row has the text that its code points at, so that a text is stored once however often it repeats."""

    def __init__(self, distinct: Array | Sequence[str], codes: Array) -> None:
        self.distinct, self.codes = np.asarray(distinct, dtype=object), codes

    @classmethod
    def of(cls, texts: Iterable[str]) -> "CodedCells":
        known: dict[str, int] = defaultdict(count().__next__)
        codes = np.fromiter(map(known.__getitem__, texts), np.int32)
        return cls(list(known), codes)

    @classmethod
    def constant(cls, text: str, length: int) -> "CodedCells":
        return cls([text], np.zeros(length, dtype=np.int8))

    @classmethod
    def end_to_end(cls, pieces: Sequence["CodedCells"]) -> "CodedCells":
        texts = cls.of(np.concatenate([piece.distinct for piece in pieces])).compact()
        starts = np.cumsum([0, *(len(piece.distinct) for piece in pieces)])
        codes = [texts.codes[start:][piece.codes] for start, piece in zip(starts, pieces, strict=False)]
        return cls(texts.distinct, np.concatenate(codes))

    def compact(self) -> "CodedCells":
        """With the smallest codes that will do."""
        return CodedCells(self.distinct, self.codes.astype(np.min_scalar_type(-len(self.distinct) - 1)))

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: Array | slice) -> "CodedCells":
        return CodedCells(self.distinct, self.codes[rows])

    def at(self, rows: Array | slice) -> list[Any]:
        return self.distinct[self.codes[rows]].tolist()

    def coded(self) -> "CodedCells":
        first = first_rows(self.codes)
        present = np.argsort(first)[: np.count_nonzero(first < len(self))]
        position = np.zeros(len(first), dtype=np.int32)
        position[present] = np.arange(len(present))
        return CodedCells(self.distinct[present], position[self.codes])

    def equals(self, cell: Any) -> Array:
        return (self.distinct == cell)[self.codes]
