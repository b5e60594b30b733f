"""Values as departures from their normals. The stations' anomalies are then fitted and mapped like any variable."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..auto.covariates import Rasters, sample_at_points
from ..auto.fit import Fit
from ..auto.options import Options
from ..auto.preparing import Prepared, prepare
from ..data.calendars import DAY
from ..data.completeness import USUAL_SHARE
from ..data.observations import Observations
from ..data.reference_normals import LEAST_YEARS, Seasons, station_normals
from ..geometry.raster import Raster
from ..geometry.raster_stack import RasterStack
from ..qc import screen
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import counted, listed, note
from ..support.narrowing import required
from .normals_file import in_data_units, normals_for_steps

KINDS = ("difference", "percent")
#: Attributes of an anomaly: its kind, the quantity that it is of, and the years of its normals.
KIND, OF, PERIOD = "geocov_anomaly", "geocov_anomaly_of", "reference_period"
#: After a variable's name, the covariate that holds its normals.
NORMALS = "_reference"

_YEARS = re.compile(r"(\d{4})\s*(?:-|–|\.\.|/|:|,|to|\s)\s*(\d{4})")
#: Those to which CF adds "_anomaly".
_STANDARD_NAMES = ("air_temperature", "air_pressure", "surface_temperature", "sea_water_temperature")
#: A normal under this share of the mean normal is too dry to divide by.
_DRY = 0.02
#: The normals become a covariate if they explain this share of the anomalies' departures from their neighbours.
_WORTH_FOLLOWING = 0.05


def names_years(reference: Any) -> bool:
    """Whether a --reference is years of the record, rather than a file."""
    is_text = isinstance(reference, str)
    return reference is None or _years(reference) is not None or (is_text and reference.lower() == "all")


def _years(reference: Any) -> tuple[int, int] | None:
    is_pair = isinstance(reference, tuple | list) and all(isinstance(one, int | np.integer) for one in reference)
    text = "-".join(map(str, reference)) if is_pair else reference
    found = _YEARS.fullmatch(text.strip()) if isinstance(text, str) else None
    return (int(found[1]), int(found[2])) if found else None


@dataclass(frozen=True, eq=False)
class Anomaly:
    """anomaly: one of `KINDS`, or None for the values themselves. reference: years, "all", or a source of normals.

    read: gives that source's normals of the variable with this name.
    is_among_several: percent then applies to the amounts alone.
    """

    anomaly: str | None = None
    reference: Any = None
    read: Callable[[str], Raster | RasterStack] | None = None
    is_among_several: bool = False

    def __post_init__(self) -> None:
        if self.anomaly not in (None, *KINDS):
            raise GeocovError(f"--anomaly cannot be {self.anomaly!r}. Give {' or '.join(KINDS)}.")
        if self.anomaly is None and self.reference is not None:
            raise GeocovError("--reference is for anomalies. Give --anomaly difference or --anomaly percent too.")
        if (years := _years(self.reference)) and years[0] >= years[1]:
            raise GeocovError(f"--reference cannot be {self.reference}. Give the first year and a later one.")

    def refuse_with(self, to_fill: bool, match_totals: str | None) -> None:
        if to_fill and self.anomaly:
            raise GeocovError("Gaps are filled with the values themselves. Leave out --anomaly.")
        if match_totals and self.anomaly:
            raise GeocovError("Anomalies do not add up to a total. Leave out --match-totals.")

    def applied(
        self, data: Observations, options: Options | Fit, rasters: Rasters
    ) -> tuple[Observations, Options | Fit, Rasters]:
        """The anomalies, the options that suit them, and the rasters with the normals if those are to be followed."""
        saved = options.observations if isinstance(options, Fit) else None
        if self.anomaly is None:
            _require_kind(saved, None)
            return data, options, rasters
        if saved is not None and saved.units == data.units == "%" and saved.attributes.get(OF) != "humidity":
            # Data without a unit have been given the saved model's.
            data = replace(data, attributes={**data.attributes, "units": ""})
        own = options if isinstance(options, Options) else Options(categorical=options.data.options.categorical)
        raw = prepare(data.uncensored("In anomalies"), own, rasters)
        data, kind = raw.observations, self._kind_for(raw)
        _require_kind(saved, kind)
        layers, period = None, ""
        if names_years(self.reference):
            normals, period = self._of_own_years(raw)
        else:
            layers = normals_for_steps(required(self.read)(data.name), raw, rasters)
            normals = _at_stations(layers, raw)
        anomalies = _anomalies(raw, normals, kind, period)
        if layers is not None:
            name = data.name + NORMALS
            if _follows(anomalies.values, normals, raw.stations.points) if saved is None else name in saved.covariates:
                rasters = {**rasters, name: layers}
                note(f"The anomalies of {data.name} follow detail of the normals, so those are a covariate, {name}.")
        if isinstance(options, Options):
            quantity = "amount" if kind == "percent" else "other"
            options = replace(options, quantity=quantity, limits=None, nonnegative=None)
        return anomalies.take(np.flatnonzero(np.isfinite(anomalies.values).any(axis=1))), options, rasters

    def _kind_for(self, raw: Prepared) -> str:
        variable = raw.variable
        if variable.quantity == "direction":
            raise GeocovError("A direction has no anomaly. Leave out --anomaly, or map the speed alone.")
        if self.anomaly == "percent" and (variable.signed or variable.quantity == "temperature"):
            if not self.is_among_several:
                raise GeocovError(
                    f"A percentage of normal is for amounts such as rain, and {variable.name} has no natural zero. "
                    "Give --anomaly difference."
                )
            note(f"Took the difference of {variable.name} from its normals, as a percentage has no meaning for it.")
            return "difference"
        return str(self.anomaly)

    def _of_own_years(self, raw: Prepared) -> tuple[Array, str]:
        data, options = raw.observations, raw.options
        steps = None if data.steps is None else data.steps.intervals(data.values)
        if data.steps is None or steps is None:
            raise GeocovError(
                "Normals of the same record need dated steps over several years. Check --time, give --per month or "
                "--per year with --aggregate, or give a file of normals as the --reference."
            )
        seasons = Seasons.of(steps, data.steps.year_start)
        have = np.unique(seasons.year[np.isfinite(data.values).any(axis=0)])
        first, last = _years(self.reference) or have[[0, -1]]
        covered = int(((have >= first) & (have <= last)).sum())
        if covered < LEAST_YEARS <= len(have):
            raise GeocovError(
                f"The data run from {have[0]} to {have[-1]}, with {counted(covered, 'year')} from {first} to {last}. "
                "Give other years as the --reference, or a file of normals."
            )
        # A gross error would stay in the normal after it has left the map.
        kept = screen(data, raw.stations.points, raw.variable, options.categorical, options.outliers).kept(data.values)
        in_reference = (seasons.year >= first) & (seasons.year <= last)
        by_ratio = raw.variable.quantity in ("precipitation", "amount")
        normals = station_normals(kept, raw.stations.points, seasons, in_reference, by_ratio)
        if self.reference is None:
            note(f"The normals are of the whole record, {first} to {last}. --reference gives other years.")
        elif covered <= last - first:
            note(f"The normals are of the {covered} of the {last - first + 1} years from {first} to {last} with data.")
        usable = np.isfinite(normals)
        short = usable.any(axis=1) & (usable[:, in_reference].mean(axis=1) < USUAL_SHARE)
        if short.any():
            note(
                f"The normals of {counted(int(short.sum()), 'station')} with under {USUAL_SHARE:.0%} of the reference "
                "period were adjusted to it, by comparison with their neighbours."
            )
        if lost := int((np.isfinite(kept) & ~usable).sum()):
            note(
                f"Left out {counted(lost, 'value')} of {data.name}, whose station or reference period has that time of "
                f"the year under {LEAST_YEARS} times. With a file of normals as the --reference, they count."
            )
        return normals, f"{first}-{last}"


def _require_kind(saved: Observations | None, kind: str | None) -> None:
    if saved is not None and (own := saved.attributes.get(KIND)) != kind:
        fix = f"Give --anomaly {own} and its --reference again" if own else "Leave out --anomaly, or fit anew"
        raise GeocovError(f"The saved model is of {'anomalies' if own else 'the values themselves'}. {fix}.")


def _at_stations(layers: Raster | RasterStack, raw: Prepared) -> Array:
    data = raw.observations
    found = sample_at_points(layers, data.x, data.y, data.crs, data.steps, False)[0].reshape(len(data), -1)
    normals = np.broadcast_to(in_data_units(found, layers.units, raw), data.values.shape)
    both, lacking = np.isfinite(data.values + normals), np.isfinite(data.values) & np.isnan(normals)
    if not both.any():
        raise GeocovError("The --reference has no normal for any value. Check its extent, its CRS and its months.")
    if lacking.any():
        stations = [data.label(row) for row in np.flatnonzero(lacking.any(axis=1)).tolist()]
        note(
            f"Left out {counted(int(lacking.sum()), 'value')} without a normal in the --reference: {listed(stations)}."
        )
    mean, usual = data.values[both].mean(), normals[both].mean()
    steps = None if data.steps is None else data.steps.intervals()
    is_long = steps is None or steps.lengths.sum() >= 27 * DAY
    if raw.variable.is_amount:
        is_far = is_long and not usual / 5 <= mean <= usual * 5
    else:
        is_far = abs(mean - usual) > (15 if raw.variable.quantity == "temperature" else 5 * data.values[both].std())
    if is_far:
        note(
            f"{data.name} averages {mean:.4g}, and its normals {usual:.4g}. Check that the --reference is of the same "
            "quantity, unit and length of period."
        )
    return normals


def _anomalies(raw: Prepared, normals: Array, kind: str, period: str) -> Observations:
    data, name = raw.observations, raw.observations.attributes.get("long_name", raw.observations.name)
    kept = ("units", "cell_methods", "time_coverage_", "geocov_")
    attributes = {key: one for key, one in data.attributes.items() if key.startswith(kept) and one}
    attributes |= {KIND: kind, OF: raw.variable.quantity} | ({PERIOD: period} if period else {})
    if kind == "difference":
        standard_name = data.attributes.get("standard_name")
        attributes |= {"standard_name": f"{standard_name}_anomaly"} if standard_name in _STANDARD_NAMES else {}
        return replace(data, values=data.values - normals, attributes=attributes | {"long_name": f"anomaly of {name}"})
    least = _DRY * np.nanmean(np.where(np.isfinite(data.values), normals, np.nan))
    dry = np.isfinite(data.values) & (normals <= least)
    if dry.sum() == np.isfinite(data.values + normals).sum():
        raise GeocovError(f"Every normal of {data.name} is zero, so there is no percentage. Give --anomaly difference.")
    if dry.any():
        note(
            f"Left out {counted(int(dry.sum()), 'value')} of {data.name} whose normal is under {least:.2g}, too dry "
            "for a percentage. There the map follows the wetter stations around. --anomaly difference keeps them."
        )
    factor = 100 / np.where(normals > least, normals, np.nan)
    return replace(
        data,
        values=data.values * factor,
        errors=None if data.errors is None else data.errors * factor,
        scatter=None if data.scatter is None else data.scatter * np.nan_to_num(factor) ** 2,
        attributes=attributes | {"units": "%", "long_name": f"{name} as a percentage of normal"},
    )


def _follows(anomalies: Array, normals: Array, points: Array) -> bool:
    """Whether, at held-out stations, the error of interpolated anomalies goes with that of interpolated normals.

    A slope of 0 on the normals interpolates the anomalies alone, and one of -1 is the map of the values less the map
    of the normals. The second is better where the file has detail that the measurements do not share.
    """
    ranks = list(range(2, min(9, len(points)) + 1))
    distance, nearest = cKDTree(points).query(points, k=ranks)
    known, total, means = np.isfinite(anomalies + normals), np.zeros(anomalies.shape), np.zeros((2, *anomalies.shape))
    tables = np.where(known, [anomalies, normals], 0)
    for rank in range(len(ranks)):
        weight = known[nearest[:, rank]] / np.maximum(distance[:, rank, None], 1e-100) ** 2
        total, means = total + weight, means + weight * tables[:, nearest[:, rank]]
    used = known & (total > 0)
    errors, detail = (tables - means / np.where(used, total, 1))[:, used]
    explained = (errors @ detail) ** 2 / max((errors @ errors) * (detail @ detail), 1e-300)
    # Among few stations, chance explains as much.
    return bool(explained > max(_WORTH_FOLLOWING, 6 / len(points)))
