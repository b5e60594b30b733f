"""Where each row lies, and in which CRS."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyproj import CRS

from ..data import names
from ..geometry.crs import could_be_degrees, is_degrees, parse_crs
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import note
from ..tables.columns import holds_numbers
from ..tables.measurements import read_numbers
from ..tables.parsing import find_sentinels
from .angles import read_angles, spelled_as_angles, unpacked
from .table import Table

NOT_GIVEN: Any = object()
_WGS84 = CRS.from_epsg(4326)


@dataclass(frozen=True, eq=False)
class Places:
    """The coordinates of each row, NaN where missing or impossible, and the columns they came from."""

    x: Array
    y: Array
    crs: CRS | None
    columns: tuple[str, ...]


def locate(table: Table, default_crs: Any = NOT_GIVEN, listing: bool = False) -> Places:
    """With a `default_crs` the rows are targets: what they say about their own CRS then comes before --crs.

    `listing` says that the table is a station list, for the messages.
    """
    options = table.options
    columns: tuple[str, ...] = ()
    angular, stated = False, table.crs
    if table.geometry is not None and options.x is None and options.y is None:
        x, y = table.cells[table.geometry].points()
    else:
        if not names.coordinate_columns(table.columns) and options.x is None and options.y is None:
            raise _no_coordinates(table, listing, default_crs is not NOT_GIVEN)
        columns = _choose_columns(table, default_crs)
        x, y, angular = _from_columns(table, columns)
        shapes = None if table.geometry is None else table.cells[table.geometry].points()
        if shapes is not None and not np.allclose((x, y), shapes, rtol=1e-4, equal_nan=True):
            stated = None  # The layer's CRS describes its shapes, not these columns.
    # A station's rows mostly follow each other, and need judging only once.
    starts = np.r_[True, (x[1:] != x[:-1]) | (y[1:] != y[:-1])]
    starts |= starts.sum() < 100
    x, y = _without_placeholders(x[starts], y[starts], options.nodata_values)
    subject = f"The coordinates '{columns[0]}' and '{columns[1]}'" if columns else "The coordinates"
    if np.isnan(x).all():
        raise GeocovError(f"{subject} are missing or unreadable in every row. Name other columns with --x and --y.")
    crs = _decide_crs(x, y, angular, stated, options.crs, default_crs, subject)
    if is_degrees(crs):
        x, y = unpacked(x, y, subject)
        _check_degrees(x, y, columns, subject)
        possible = could_be_degrees(x, y)
        x, y = np.where(possible, x, np.nan), np.where(possible, y, np.nan)
    run = np.cumsum(starts) - 1
    return Places(x[run], y[run], crs, columns)


def _no_coordinates(table: Table, listing: bool, targets: bool) -> GeocovError:
    """Advise only what the table allows: naming two of its columns, or joining it to a list."""
    columns = table.columns
    taken = {
        *names.station_columns(columns),
        *names.date_parts(columns).values(),
        *filter(names.hints_at_time, columns),
    }
    numeric = [c for c in columns[:30] if c not in taken and (holds_numbers(table, c) or spelled_as_angles(table, c))]
    # Where stations have many rows, their coordinates repeat with them.
    if (ids := names.station_columns(columns)) and 2 * len(table.texts(ids[0])[0]) <= len(table):
        numeric = [column for column in numeric if len(table.texts(column)[0]) <= 1.5 * len(table.texts(ids[0])[0])]
    elif not (listing or targets) and (len(numeric) < 3 or (len(numeric) > 6 and taken and not ids)):
        numeric = []
    fixes = [] if listing or targets else ["give a table with the stations' ids and coordinates with --station-list"]
    if len(numeric) > 1:
        fixes.append("name them with --x and --y, if they are among those")
    fix = ", or ".join(fixes) or "add columns of longitude and latitude"
    where = " in the station list" if listing else ""
    return GeocovError(f"Found no coordinates{where} among {names.quoted(columns, 12)}. {fix[0].upper()}{fix[1:]}.")


def _choose_columns(table: Table, default_crs: Any) -> tuple[str, ...]:
    options, columns = table.options, table.columns
    given = {
        flag: [names.require(columns, name, flag)]
        for flag, name in (("--x", options.x), ("--y", options.y))
        if name is not None
    }
    free = [column for column in columns if [column] not in given.values()]
    families = [(names.LONGITUDE, names.LATITUDE), (names.EASTING, names.NORTHING)]
    crs = default_crs if options.crs is None else parse_crs(options.crs)
    if (crs is not NOT_GIVEN and not is_degrees(crs)) or any(not names.is_angular(name) for (name,) in given.values()):
        families.reverse()
    pairs = [
        (given.get("--x") or names.axis_columns(free, across), given.get("--y") or names.axis_columns(free, along))
        for across, along in families
    ]
    pairs = [(_decimal_first(across), _decimal_first(along)) for across, along in pairs if across and along]
    if not pairs:
        raise GeocovError(f"Found only one coordinate among {names.quoted(columns, 20)}. Give both --x and --y.")
    for found, flag in zip(pairs[0], ("--x", "--y"), strict=True):
        if any(not _alike(table, other, found[0]) for other in found[1:]):
            raise GeocovError(f"The columns {names.quoted(found)} could each be the coordinate. Pick one with {flag}.")
    x, y = (found[0] for found in pairs[0])
    if x == y:
        raise GeocovError(f"Both coordinates would come from '{x}'. Name two columns with --x and --y.")
    if not given and len(pairs) > 1:
        other = " and ".join(f"'{found[0]}'" for found in pairs[1])
        note(f"Took the coordinates from '{x}' and '{y}', not {other}. Choose with --x and --y.")
    return x, y


def _decimal_first(found: list[str]) -> list[str]:
    """Of a latitude given both in decimal degrees and in packed digits, the decimal one."""
    decimal = [column for column in found if {"decimal", "dec", "dd"}.intersection(names.words(column))]
    return decimal if len(decimal) == 1 and len({names.key(column) for column in found}) == 1 else found


def _alike(table: Table, one: str, other: str) -> bool:
    (texts, codes), (other_texts, other_codes) = table.texts(one), table.texts(other)
    return bool((texts[codes] == other_texts[other_codes]).all())


def _from_columns(table: Table, columns: tuple[str, ...]) -> tuple[Array, Array, bool]:
    """The two columns as numbers, and whether their names, units or spelling say that they are degrees."""
    angular = all(
        names.is_angular(column)
        or spelled_as_angles(table, column)
        or str(table.attributes.get(column, {}).get("units")).lower().startswith(("degrees_", "degree_"))
        or table.attributes.get(column, {}).get("standard_name") in ("longitude", "latitude")
        for column in columns
    )
    if not angular and (table.options.crs is None or not is_degrees(parse_crs(table.options.crs))):
        x, y = (read_numbers(table, column, table.options.decimal) for column in columns)
        return x, y, False
    (x, x_sides), (y, y_sides) = map(read_angles, (table, table), columns, (names.LONGITUDE, names.LATITUDE))
    if (x_sides and x_sides <= {"n", "s"}) or (y_sides and y_sides <= {"e", "w"}):
        raise _swapped(columns, "their hemisphere letters belong to the other axis")
    return x, y, angular


def _without_placeholders(x: Array, y: Array, nodata: tuple[float, ...]) -> tuple[Array, Array]:
    """NaN for both coordinates where one is missing or a code for missing, or both are a far-off (0, 0)."""
    missing = ~(np.isfinite(x) & np.isfinite(y))
    for axis in (x, y):
        # -99.9 is a longitude in Kansas.
        missing |= (find_sentinels(axis)[0] | np.isin(axis, nodata)) & ((np.abs(axis) > 360) | (x == y))
    origin = (x == 0) & (y == 0)
    others = ~(missing | origin)
    if origin.any() and others.sum() > 2:
        extent = 5 * np.median(np.hypot(x[others] - np.median(x[others]), y[others] - np.median(y[others])))
        if np.hypot(x[others], y[others]).min() > max(extent, 10):
            missing |= origin
    return np.where(missing, np.nan, x), np.where(missing, np.nan, y)


def _decide_crs(
    x: Array, y: Array, angular: bool, stated: CRS | None, given: Any, default: Any, subject: str
) -> CRS | None:
    targets = default is not NOT_GIVEN
    degrees = could_be_degrees(x, y)[~np.isnan(x)].mean()
    if stated is not None and (targets or given is None) and (is_degrees(stated) or not angular or degrees < 0.5):
        return stated
    if given is not None:
        crs = parse_crs(given)
        if crs is not None and crs.is_projected and angular and degrees > 0.5:
            if targets:
                return _WGS84
            raise GeocovError(
                f"{subject} are degrees, but --crs names the projected '{crs.name}'. "
                "--crs describes the input: leave it out, and set the CRS of the map with --out-crs."
            )
        if stated is not None and (crs is None or not crs.equals(stated, ignore_axis_order=True)):
            note(f"The data state the CRS '{stated.name}', but were read in the one given with --crs.")
        return crs
    if angular and (not targets or degrees > 0.5):
        return _WGS84
    if targets:
        if default is not None and default.is_projected and degrees == 1:
            note(f"{subject} could be degrees, but were read in '{default.name}'. If they are, name them lon and lat.")
        return _WGS84 if angular and could_be_degrees(y, x).any() else default
    # A few stray rows among degrees do not make a plane, but a plot 100 m wide is one.
    strays = ~could_be_degrees(x, y) & ~np.isnan(x)
    if degrees == 1 or (degrees >= 0.8 and np.abs(y[strays]).min() > 1.5 * np.abs(y[could_be_degrees(x, y)]).max()):
        raise GeocovError(
            f"{subject} have no CRS. Are they longitude and latitude? If so, give --crs EPSG:4326. "
            "If not, give their CRS, or --crs local for a plane in unknown units."
        )
    fix = "Give --crs if they have one."
    if could_be_degrees(y, x)[~np.isnan(x)].all():
        fix = "If they are latitude and longitude, in that order, swap them with --x and --y, and give --crs EPSG:4326."
    note(f"{subject} have no CRS and cannot be degrees, so they were taken as a local plane. {fix}")
    return None


def _check_degrees(x: Array, y: Array, columns: tuple[str, ...], subject: str) -> None:
    """Refuse coordinates that are wrong as a whole. Single wrong rows are left for the caller to drop."""
    present = ~np.isnan(x)
    x, y = x[present], y[present]
    possible, reversed_possible = could_be_degrees(x, y), could_be_degrees(y, x)
    mended = ~possible & reversed_possible
    # Swapped data that straddle 90° run on across it; a typing error stands alone.
    straddles = mended.sum() > 1 and reversed_possible.all() and np.abs(y[possible]).max(initial=0) > 85
    if mended.mean() > 0.5 or straddles:
        raise _swapped(columns, f"the latitude reaches {y[mended][np.argmax(np.abs(y[mended]))]:g}")
    if possible.mean() < 0.5:
        raise GeocovError(
            f"{subject} cannot be degrees: they run from ({x.min():.7g}, {y.min():.7g}) to "
            f"({x.max():.7g}, {y.max():.7g}). Give their real CRS with --crs, or --crs local."
        )


def _swapped(columns: tuple[str, ...], reason: str) -> GeocovError:
    fix = f"Give --x '{columns[1]}' --y '{columns[0]}'" if columns else "Swap x and y in the layer"
    return GeocovError(f"Latitude and longitude appear to be swapped: {reason}. {fix}, or the real CRS with --crs.")
