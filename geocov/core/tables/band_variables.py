"""The variables among the bands of a GDAL raster, with their times and units, from what GDAL tells of each band."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..data.amounts import split_rate
from ..data.steps import Steps
from ..support.arrays import Array
from .band_times import cf_dates, steps_in_names

_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?")
_LEVEL_TAG = "NETCDF_DIM_"
_INTERVAL_TAG = "geocov_interval"
#: GRIB 2's product templates that end in a time interval, and its code table 4.10.
_INTERVAL_TEMPLATES = ("8", "9", "10", "11", "12")
_PROCESSES = {"0": "mean", "1": "sum", "2": "maximum", "3": "minimum"}


@dataclass(frozen=True)
class Band:
    """`number` counts from 1, and `tags` is the band's metadata."""

    number: int
    description: str = ""
    units: str = ""
    tags: Mapping[str, str] = field(default_factory=dict)

    def lasting(self, seconds: int) -> "Band":
        """With the length of the interval of a field of GRIB 1, which GDAL does not tell."""
        return replace(self, tags={**self.tags, _INTERVAL_TAG: str(seconds)})


@dataclass(frozen=True)
class BandVariable:
    """`bands` has the number of the band for each of `steps`. `name` is empty if the file gives none."""

    name: str
    bands: tuple[int, ...]
    steps: Steps | None
    attributes: dict[str, str]


def band_variables(bands: Sequence[Band], file_tags: Mapping[str, str]) -> list[BandVariable]:
    """One variable, unless the tags say that the bands hold several elements, levels or members, as in GRIB."""
    if all("GRIB_ELEMENT" in band.tags and "GRIB_VALID_TIME" in band.tags for band in bands):
        return _grib_variables(bands)
    dimensions = [key.removeprefix(_LEVEL_TAG) for key in bands[0].tags if key.startswith(_LEVEL_TAG)]
    for dimension in dimensions:
        if variables := _netcdf_variables(bands, file_tags, dimension, dimensions):
            return variables
    descriptions = [band.description for band in bands]
    if len(bands) == 1:
        return [BandVariable(descriptions[0], (bands[0].number,), None, _attributes(bands[0], file_tags))]
    named = all(descriptions) and len(set(descriptions)) == len(bands)
    steps = steps_from_labels(descriptions if named else [str(position + 1) for position in range(len(bands))])
    return [BandVariable("", tuple(band.number for band in bands), steps, _attributes(bands[0], file_tags))]


def steps_from_labels(labels: Sequence[str]) -> Steps:
    """The steps of a stack whose bands have these names."""
    if dated := steps_in_names(labels):
        return dated
    return Steps("band", tuple(labels), "number" if all(map(_NUMBER.fullmatch, labels)) else "text")


def grib_temperature_units(units: str, read: Callable[[], Array]) -> str:
    """GDAL labels every temperature "C", but converts only those of GRIB 2 from kelvin. `read` gives one band."""
    if units != "degC":
        return units
    values = read()
    return "K" if np.count_nonzero(values > 150) > np.count_nonzero(values <= 150) else units


def _attributes(band: Band, file_tags: Mapping[str, str]) -> dict[str, str]:
    tags = {**file_tags, **band.tags, **({"units": band.units} if band.units else {})}
    return {
        name: tags[name]
        for name in ("units", "long_name", "standard_name", "cell_methods", "GRIB_stepType")
        if tags.get(name)
    }


def _grib_variables(bands: Sequence[Band]) -> list[BandVariable]:
    groups: dict[tuple[str, ...], dict[int, Band]] = {}
    seen: Counter[tuple] = Counter()
    for band in bands:
        kind = tuple(band.tags.get(f"GRIB_{name}", "") for name in ("ELEMENT", "SHORT_NAME", "COMMENT"))
        time = int(float(band.tags["GRIB_VALID_TIME"].split()[0]))
        # Members of an ensemble, or successive forecasts, give the same field for the same time.
        seen[kind, time] += 1
        groups.setdefault((*kind, str(seen[kind, time])), {})[time] = band
    levels = Counter(element for element, _ in {key[:2] for key in groups})
    names = [
        f"{element}_{level.replace('-', '_')}" if levels[element] > 1 else element for element, level, *_ in groups
    ]
    variables = []
    for position, (name, timed) in enumerate(zip(names, groups.values(), strict=True)):
        times = sorted(timed)
        tags = timed[times[0]].tags
        units = tags.get("GRIB_UNIT", "").strip("[]-")
        attributes = {
            "long_name": tags.get("GRIB_COMMENT", "").split(" [")[0],
            "units": "degC" if units == "C" else units,
        }
        steps, method = _grib_steps([timed[time].tags for time in times], times)
        if method:
            attributes["cell_methods"] = f"time: {method}"
        if method == "sum" and (rate := split_rate(units)):
            # GDAL gives the units of the parameter, which is a rate, and not those of its accumulation.
            attributes["units"] = rate[0]
        variables.append(
            BandVariable(
                name if names.count(name) == 1 else f"{name}_{names[: position + 1].count(name)}",
                tuple(timed[time].number for time in times),
                steps,
                {key: text for key, text in attributes.items() if text},
            )
        )
    return variables


def _grib_steps(fields: Sequence[Mapping[str, str]], times: Sequence[int]) -> tuple[Steps, str]:
    """The steps of fields that are valid at these `times`, and the CF name of what each is over its interval."""

    def dates(seconds: Sequence[int]) -> list[str]:
        return cf_dates(np.array(seconds), "seconds since 1970-01-01") or []

    steps, starts, methods = Steps("time", tuple(dates(times)), "datetime"), [], set()
    for tags, end in zip(fields, times, strict=True):
        template = tags.get("GRIB_PDS_TEMPLATE_ASSEMBLED_VALUES", "").split()
        if tags.get("GRIB_PDS_PDTN") in _INTERVAL_TEMPLATES and len(template) > 6:
            start = sum(int(float(tags.get(f"GRIB_{one}", "0").split()[0])) for one in ("REF_TIME", "FORECAST_SECONDS"))
            methods.add(_PROCESSES.get(template[-6], ""))
        else:
            start = end - int(tags.get(_INTERVAL_TAG, 0))
        starts.append(start)
    if not all(start < end for start, end in zip(starts, times, strict=True)):
        return steps, ""
    edges = dates([*starts, *times])
    bounds = tuple(zip(edges[: len(times)], edges[len(times) :], strict=True))
    return replace(steps, bounds=bounds), methods.pop() if len(methods) == 1 else ""


def _netcdf_variables(
    bands: Sequence[Band], file_tags: Mapping[str, str], time: str, dimensions: Sequence[str]
) -> list[BandVariable]:
    """A NetCDF variable as GDAL shows it, also after gdal_translate. Empty unless the dimension `time` has dates."""
    try:
        numbers = np.array([band.tags[_LEVEL_TAG + time] for band in bands], dtype=float)
    except (KeyError, ValueError):
        return []
    calendar = file_tags.get(f"{time}#calendar", "standard").lower()
    if not (dates := cf_dates(numbers, file_tags.get(f"{time}#units", ""), calendar)):
        return []
    groups: dict[tuple[str, ...], dict[str, Band]] = {}
    for band, date in zip(bands, dates, strict=True):
        place = (band.tags.get(_LEVEL_TAG + other, "") for other in dimensions if other != time)
        groups.setdefault((band.tags.get("NETCDF_VARNAME", ""), *place), {})[date] = band
    if sum(map(len, groups.values())) < len(bands):
        return []
    own = None if calendar in ("standard", "gregorian", "proleptic_gregorian") else calendar
    return [
        BandVariable(
            "_".join(key) if len(groups) > 1 else key[0],
            tuple(band.number for band in dated.values()),
            Steps("time", tuple(dated), "datetime", own),
            _attributes(next(iter(dated.values())), file_tags),
        )
        for key, dated in groups.items()
    ]
