"""What a user can say about an input that the input does not say itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..data.timing import Timing
from ..support.errors import GeocovError

CHOICES = {"date_order": ("dmy", "mdy", "ymd"), "decimal": (".", ",")}


@dataclass(frozen=True)
class ReadOptions:
    """How to read an input. Each field is a Python keyword and, with dashes, a command-line flag.

    x, y: the names of the coordinate columns or variables.
    crs: anything `core.crs.parse_crs` takes, "local" included; None means not given.
    time: the name of the time column or dimension.
    station: the name of the column that identifies the stations.
    nodata: a number or a text, or several, that stand for a missing value.
    layer: the layer of a GIS file or the sheet of a workbook.
    units: the units of the values.
    date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/2020.
    decimal: "." or ",", for numbers such as 1,250.
    encoding: the text encoding of the file, such as "cp1252".
    station_list: a table or layer with the stations' coordinates and covariates, joined on the station id.
    error: the name of the column with each measurement's standard error.
    stamp, day_start, year_start, cumulative: as in `Timing`.
    """

    x: str | None = None
    y: str | None = None
    crs: Any = None
    time: str | None = None
    nodata: float | str | Sequence[float | str] | None = None
    layer: str | None = None
    units: str | None = None
    station: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    station_list: Any = None
    error: str | None = None
    stamp: str | Sequence[str] | Mapping[str, str] | None = None
    day_start: Any = None
    year_start: int | str | None = None
    cumulative: bool = False

    def __post_init__(self) -> None:
        Timing(self.stamp, self.day_start, self.year_start)
        for name, choices in CHOICES.items():
            given = getattr(self, name)
            if given is not None and given not in choices:
                flag = "--" + name.replace("_", "-")
                raise GeocovError(f"{flag} cannot be {given!r}. Give one of {', '.join(map(repr, choices))}.")

    @property
    def timing(self) -> Timing:
        return Timing(self.stamp, self.day_start, self.year_start, self.cumulative)

    @property
    def nodata_values(self) -> tuple[float, ...]:
        """The numbers among `nodata`, those typed as text included."""
        return tuple(code for code in self._nodata_codes() if isinstance(code, float))

    @property
    def nodata_texts(self) -> tuple[str, ...]:
        """The texts among `nodata` that are no numbers."""
        return tuple(code for code in self._nodata_codes() if isinstance(code, str))

    def _nodata_codes(self) -> list[float | str]:
        given: Any = () if self.nodata is None else self.nodata
        several = hasattr(given, "__iter__") and not isinstance(given, str) and getattr(given, "ndim", 1) > 0
        codes: list[float | str] = []
        for code in given if several else [given]:
            try:
                codes.append(float(code))
            except (TypeError, ValueError):
                if not isinstance(code, str):
                    raise GeocovError(f"--nodata cannot be {code!r}. Give a number or text, such as -9999.") from None
                codes.append(code)
        return codes
