"""A data set with further steps: whether they belong in it, where each goes, and the numbers to store."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

import cftime
import numpy as np
import xarray as xr

from ...core.data.calendars import DAY, HOUR
from ...core.data.units import conversion
from ...core.geometry.grid import Grid
from ...core.gp.distribution import STATISTICS
from ...core.support.arrays import Array
from ...core.support.errors import GeocovError
from ...core.support.feedback import checkpoint, counted, listed, note
from .blocks import Stack, regions, with_step_dimension
from .dataset import REALISATION

#: Variables with these names say what they are of in their long name alone.
_UNNAMED = ("prediction", "simulation", "exceedance", "quantile", *STATISTICS[1:])
_MEANING = ("standard_name", "cell_methods", "reference_period")
_COVERAGE = ("time_coverage_start", "time_coverage_end", "time_coverage_calendar")
_CALENDARS = {"gregorian": "standard", "proleptic_gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}
_SECONDS = "seconds since 1970-01-01"


class Merge:
    """`old` and `new` are as `open_stored` gives them, and `name` is what messages call the old one.

    sources: for each step of the result, in order of time, its index among the old steps followed by the new.
    """

    def __init__(self, old: xr.Dataset, new: xr.Dataset, name: str) -> None:
        self._name = name
        self.old, stack, self.dim = along_steps(old, name)
        new, added, dim = along_steps(new, "the result")
        self.was_single, self.gridded = self.dim not in old.dims, stack.names
        self._check_variables(new, added.names)
        if not _are_same(stack.layout.grid, added.layout.grid):
            self._refuse("it is on another grid", f"Map the steps with like={name!r}")
        if self.old.sizes.get(REALISATION) != new.sizes.get(REALISATION):
            self._refuse("it has another number of realisations", "Give the same --count")
        names = dict(zip((dim, *added.layout.dims), (self.dim, *stack.layout.dims), strict=True))
        self._attributes, self._new = dict(new.attrs), {}
        for one in stack.names:
            own = new.variables[one]
            own = own.transpose(*sorted(own.dims, key=lambda d: self.old[one].dims.index(names.get(d, d))))
            self._new[one] = own
        times = self._times(new, dim)
        for one, values in times.items():
            self._new[one] = xr.Variable(self.old.variables[one].dims, values)
        if extra := [one for one in self.variables if one not in self._new]:
            self._refuse(f"it also has {listed(extra)} for each step", "Write a new data set")
        self.sources = self._order(times)

    @property
    def variables(self) -> list[Any]:
        """Those that have a value for each step."""
        return [name for name, one in self.old.variables.items() if self.dim in one.dims]

    @property
    def moves_steps(self) -> bool:
        """Whether old steps have to make way, as for a day that was missed."""
        kept = np.flatnonzero(self.sources < self.old.sizes[self.dim])
        return bool((self.sources[kept] != kept).any())

    def shape(self, name: Any) -> tuple[int, ...]:
        sizes = self.old.variables[name].sizes
        return tuple(len(self.sources) if dim == self.dim else size for dim, size in sizes.items())

    def changes(self, name: Any, chunks: tuple[int, ...], everything: bool) -> Iterator[tuple[Any, Array]]:
        """The regions of a variable that change, in whole chunks, each with the numbers to store there."""
        old, count = self.old.variables[name], self.old.sizes[self.dim]
        axis, steps = old.dims.index(self.dim), np.arange(len(self.sources))
        changed = steps if everything else steps[(self.sources != steps) | (steps >= count)]
        for region in regions(self.shape(name), chunks, {axis: changed}):
            checkpoint()
            sources = self.sources[region[axis]]
            values = np.empty([part.stop - part.start for part in region], old.dtype)
            for is_new in np.unique(sources >= count):
                own = np.flatnonzero((sources >= count) == is_new)
                picked = (*region[:axis], sources[own] - count * is_new, *region[axis + 1 :])
                found = self._stored(name, self._new[name][picked].to_numpy()) if is_new else old[picked].to_numpy()
                values[(slice(None),) * axis + (own,)] = found
            yield region, values

    def attributes(self, name: Any = None) -> dict[str, Any]:
        """A variable's attributes that change, or the data set's. None removes one."""
        own = self.old.attrs if name is None else self.old.variables[name].attrs
        changed: dict[str, Any] = {one: None for one in _COVERAGE if one in own and len(self.sources) > 1}
        if name is None:
            changed |= {one: None for one in own if one.startswith("geocov_")}
            changed |= {one: text for one, text in self._attributes.items() if one.startswith(("geocov_", "source"))}
        return changed

    def _check_variables(self, new: xr.Dataset, names: Collection[Any]) -> None:
        if set(names) != set(self.gridded):
            self._refuse(
                f"it holds {listed(self.gridded, 16)}, and the new steps have {listed(list(names), 16)}",
                "Give the same --value and --statistics as before",
            )
        telling = next((name for name in _UNNAMED if name in names), None)
        for name in self.gridded:
            before, now = self.old[name].attrs, new[name].attrs
            for what in ["long_name"] * (name == telling) + list(_MEANING):
                if what in before and what in now and str(before[what]).lower() != str(now[what]).lower():
                    self._refuse(
                        f"the {what} of its {name} is '{before[what]}', and that of the new steps '{now[what]}'",
                        "Make them as the earlier ones were made",
                    )
            if before.get("geocov_anomaly") != now.get("geocov_anomaly"):
                self._refuse(f"its {name} was made with another --anomaly, or with none", "Give the same as before")
            units = [str(one.get("units", "")) for one in (before, now)]
            change = conversion(units[0], units[1])
            if change is None or not change.is_identity or any(units) != all(units):
                was, given = (f"in {one}" if one else "without a unit" for one in units)
                fix = f"Give --units '{units[0]}' if that is their unit" if units[0] else "Leave out --units"
                self._refuse(f"its {name} is {was}, and the new steps are {given}", fix)

    def _times(self, new: xr.Dataset, dim: Any) -> dict[Any, Array]:
        """The new steps' coordinates and bounds, under the old ones' names and in their units."""
        found: dict[Any, Array] = {}
        for name in self.variables:
            own, given = self.old.variables[name], new.variables.get(dim if name == self.dim else name)
            if own.ndim > 1 or given is None:
                continue
            if _is_dated(own.attrs) != _is_dated(given.attrs) or _calendar(own.attrs) != _calendar(given.attrs):
                self._refuse("its steps are not dated in the same way, or in the same calendar", "Check --time")
            found[name] = _converted(given.to_numpy(), given.attrs, own.attrs)
            if (bounds := _bounds_of(own)) in self.old.variables and _bounds_of(given) in new.variables:
                found[bounds] = _converted(new[_bounds_of(given)].to_numpy(), given.attrs, own.attrs)
        time = self.old.variables[self.dim]
        if _is_dated(time.attrs) and "climatology" not in time.attrs:
            found |= self._checked_bounds(new, dim, found[self.dim])
        return found

    def _checked_bounds(self, new: xr.Dataset, dim: Any, times: Array) -> dict[Any, Array]:
        """Steps of another length are refused. Those that state none get the bounds of the days or hours before."""
        time, name = self.old.variables[self.dim], _bounds_of(self.old.variables[self.dim])
        before, now = _step_length(self.old, self.dim), _step_length(new, dim)
        if before is None and now is not None and time.size > 1:
            spacing = float(np.diff(np.sort(_seconds(time.to_numpy(), time.attrs))).min())
            before = spacing if now > 1.5 * spacing else None
        # Months and dekads vary in length.
        if before and (before > DAY + HOUR if now is None else not 0.7 < now / before < 1.45):
            self._refuse(
                f"its steps last {_duration(before)}, and the new ones {_duration(now) if now else 'an unknown time'}",
                "Give the same --aggregate and --per as before",
            )
        if name not in self.old.variables or now is not None:
            return {}
        return {name: times[:, None] + (self.old.variables[name][-1].to_numpy() - time[-1].to_numpy())}

    def _order(self, times: Mapping[Any, Array]) -> Array:
        time = self.old.variables[self.dim]
        count, name = time.size, _bounds_of(time) if "bounds" in time.attrs else None
        moments = np.r_[time.to_numpy(), times[self.dim]]
        moments = _seconds(moments, time.attrs) if _is_dated(time.attrs) else moments
        replaced = np.isin(moments[:count], moments[count:])
        if name in times:
            spans = _seconds(np.r_[self.old.variables[name].to_numpy(), times[name]], time.attrs)
            # Other programs date a step by its middle.
            marks = spans[:, 0] + 1j * spans[:, 1]
            replaced |= np.isin(marks[:count], marks[count:])
        sources = np.r_[np.flatnonzero(~replaced), np.arange(count, len(moments))]
        sources = sources[np.argsort(moments[sources], kind="stable")]
        if name in times:
            start, end = spans[sources].T
            if ((end[:-1] - start[1:] > 0.05 * (end - start)[1:]) & (np.diff(sources >= count) != 0)).any():
                self._refuse("the new steps overlap its own", "Give the same --day-start, --stamp and --per as before")
        elif _is_dated(time.attrs) and count > 2 and np.ptp(moments[:count] % DAY) == 0 < np.ptp(moments % DAY):
            note(f"The steps of {self._name} are all at one time of day, and the new ones at another. Check --per.")
        if replaced.any():
            note(f"Replaced {counted(int(replaced.sum()), 'step')} that {self._name} had already.")
        return sources

    def _stored(self, name: Any, values: Array) -> Array:
        """With the data set's own type, packing and mark for missing values."""
        own = self.old.variables[name]
        missing = np.isnan(values)
        values = (values - own.attrs.get("add_offset", 0)) / own.attrs.get("scale_factor", 1)
        fill = np.ravel(own.attrs.get("_FillValue", own.attrs.get("missing_value", np.nan)))[0]
        if own.dtype.kind != "f":
            whole, limits = np.rint(values), np.iinfo(own.dtype)
            unfit = (whole < limits.min) | (whole > limits.max) | (whole == fill) | (missing & np.isnan(fill))
            if unfit.any() or (name not in self.gridded and not np.allclose(whole, values, rtol=0, atol=1e-6)):
                self._refuse(f"its {name} is stored as {own.dtype}, which cannot hold the new values", "Write it anew")
            values = whole
        return np.where(missing, fill, values)

    def _refuse(self, cause: str, fix: str) -> None:
        raise GeocovError(f"Cannot append to {self._name}: {cause}. {fix}, or choose another output.")


def along_steps(stored: xr.Dataset, what: str) -> tuple[xr.Dataset, Stack, Any]:
    """With a dimension for its steps even if it has just one, as a stack, and the name of that dimension."""
    stack = Stack.of(stored)
    dims = [dim for dim in stack.leading if dim != REALISATION]
    lone = [name for name, one in stored.variables.items() if one.ndim == 0 and _is_dated(one.attrs)]
    if not dims and lone:
        dims = [min(lone, key=lambda name: name != "time")]
        stored = with_step_dimension(stored, dims[0], stack.names)
    if len(dims) != 1 or dims[0] not in stored.variables or stored[dims[0]].dtype.kind not in "iuf":
        raise GeocovError(
            f"--append needs steps with dates or numbers, and {what} has none. Name their column with --time."
        )
    return stored, stack, dims[0]


def _are_same(old: Grid, new: Grid) -> bool:
    if old.x.shape != new.x.shape or old.y.shape != new.y.shape or (old.crs is None) != (new.crs is None):
        return False
    cell = max(np.nanmax(axis) - np.nanmin(axis) for axis in (old.x, old.y)) / max(old.shape)
    pairs = (old.x, new.x), (old.y, new.y)
    placed = all(np.allclose(one, other, rtol=1e-7, atol=1e-3 * cell, equal_nan=True) for one, other in pairs)
    return placed and (old.crs is None or old.crs.equals(new.crs, ignore_axis_order=True))


def _is_dated(attributes: Mapping[Any, Any]) -> bool:
    return " since " in str(attributes.get("units", ""))


def _calendar(attributes: Mapping[Any, Any]) -> str:
    name = str(attributes.get("calendar", "standard")).lower()
    return _CALENDARS.get(name, name)


def _bounds_of(time: xr.Variable) -> Any:
    return time.attrs.get("bounds") or time.attrs.get("climatology")


def _converted(numbers: Array, source: Mapping[Any, Any], target: Mapping[Any, Any]) -> Array:
    """Times from the units and epoch of one coordinate to those of another. Dates are made of two numbers only."""
    if not _is_dated(source):
        return numbers
    with suppress(ValueError):
        dates = cftime.num2date([0, DAY], _SECONDS, str(target.get("calendar", "standard")))
        (old, old_next), (new, new_next) = (cftime.date2num(dates, one["units"]) for one in (source, target))
        return new + (numbers.astype(float) - old) * (new_next - new) / (old_next - old)
    raise GeocovError(f"Times in '{target['units']}' or '{source['units']}' cannot be added to. Count them in days.")


def _seconds(numbers: Array, attributes: Mapping[Any, Any]) -> Array:
    return np.round(_converted(numbers, attributes, {**attributes, "units": _SECONDS}))


def _step_length(stored: xr.Dataset, dim: Any) -> float | None:
    """That of the last step, in seconds, if the steps have bounds."""
    time = stored.variables[dim]
    if _bounds_of(time) not in stored.variables:
        return None
    return float(np.ptp(_seconds(stored.variables[_bounds_of(time)][-1].to_numpy(), time.attrs))) or None


def _duration(seconds: float) -> str:
    return counted(round(seconds / DAY), "day") if seconds >= DAY - HOUR else f"{seconds / HOUR:g} h"
