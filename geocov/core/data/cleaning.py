"""Making observations fit for a model, with a note for everything dropped or merged."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..geometry.frame import Frame, choose_frame
from ..geometry.terrain import is_terrain
from ..support.arrays import MINIMUM_PLACES, Array
from ..support.errors import GeocovError
from ..support.feedback import checkpoint, counted, listed, note
from ..support.linear_algebra import principal_axes
from .observations import Observations

FEW_STATIONS = 20
#: Copies are looked for in networks of up to this size.
_MOST_STATIONS = 20_000
#: As shares of the distance to a station's fourth neighbour: within which an exact copy, or any other, may lie.
_EXACT_COPY_DISTANCE, _COPY_DISTANCE = 0.1, 0.03
#: Copies that are not exact need this share of the stations, and to differ by at most this share of what others do.
_COPIED_SHARE, _COPY_DIFFERENCE = 0.1, 0.1
_TELLING_STEPS = 3


def clean(
    observations: Observations, categorical: Sequence[str] = (), merge_copies: bool = True
) -> tuple[Observations, Frame]:
    """Usable, distinct places in their original order, and the metric frame for them."""
    if infinite := int(np.isinf(observations.values).sum()):
        note(f"Treated {counted(infinite, 'infinite value')} as missing.")
    values = np.where(np.isfinite(observations.values), observations.values, np.nan).astype(float)
    observations = replace(observations, values=values)
    observations = _drop(observations, np.isnan(values).all(axis=1), f"no value of {observations.name}")
    observations = _drop(observations, ~np.isfinite(observations.x + observations.y), "no coordinates")
    for name in observations.covariates:
        missing = ~np.isfinite(observations.covariates[name])
        if missing.all() and len(missing):
            raise GeocovError(f"No station has a value of the covariate {name}. Check its raster's extent and CRS.")
        # One that changes with the step may have holes, where the stations alone decide.
        if missing.ndim == 1:
            observations = _drop(observations, missing, f"no value of the covariate {name}")
    _require_enough(observations)
    observations = _with_whole_errors(observations)
    frame = choose_frame(observations.x, observations.y, observations.crs)
    points = frame.to_metric(observations.x, observations.y, observations.crs)
    has_copies = merge_copies and observations.footprint is None and 10 <= len(points) <= _MOST_STATIONS
    measured = np.where(observations.is_censored, np.nan, observations.values)
    copies = _copies(measured, points) if has_copies else np.empty((0, 2), dtype=int)
    observations = _merge_coincident(observations, points, categorical, copies)
    _require_enough(observations)
    observations = _with_informative_censoring(observations)
    if len(observations) < FEW_STATIONS:
        note(
            f"Only {counted(len(observations), 'station')}: too few to learn the variogram well, "
            "so treat the map and its uncertainty as rough."
        )
    if principal_axes(points[:, :2]).shape[1] < 2:
        note("The stations lie on a line, so the map away from it assumes the same behaviour in every direction.")
    return observations, frame


def constant_steps(values: Array, is_amount: bool) -> Array:
    """For each step, the value that every station shares (a dry day), or NaN. A lone station counts only if dry."""
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    same = high - low <= 1e-11 * np.abs(high)
    return np.where(
        same & (((~np.isnan(values)).sum(axis=0) >= MINIMUM_PLACES) | ((low == 0) & is_amount)), low, np.nan
    )


def note_special_steps(observations: Observations, is_amount: bool) -> None:
    levels, empty = (
        constant_steps(observations.values, is_amount),
        np.asarray(np.isnan(observations.values).all(axis=0)),
    )
    if observations.steps is None:
        if not np.isnan(levels[0]):
            note(f"All values are equal, so the map is constant at {levels[0]:g}, with no uncertainty.")
        return
    if empty.any():
        labels = observations.step_labels(empty)
        note(f"No data, and so an empty map, in {counted(len(labels), 'step')}: {listed(labels)}.")
    if (flat := ~np.isnan(levels)).any():
        note(
            f"All values are equal (dry, if zero), and so the map is constant, in {counted(int(flat.sum()), 'step')}: "
            f"{listed(observations.step_labels(flat))}."
        )


def _require_enough(observations: Observations) -> None:
    minimum = MINIMUM_PLACES + sum(not is_terrain(name) for name in observations.covariates)
    if len(observations) < minimum:
        raise GeocovError(
            f"Too few stations: {observations.name} is usable at {counted(len(observations), 'distinct place')}, "
            f"and the minimum is {minimum}. Add stations, or check --value."
        )


def _with_informative_censoring(data: Observations) -> Observations:
    """A step in which nothing but limits is known has no level that a likelihood could find."""
    if data.censoring is None:
        return data
    measured = np.where(data.is_censored, np.nan, data.values)
    if np.isnan(measured).all():
        raise GeocovError(
            f"Every value of {data.name} is censored, so its level is unknown. Add values that were measured, "
            "or write numbers in place of the limits."
        )
    flat = np.isnan(measured).all(axis=0) | ~np.isnan(constant_steps(data.values, False))
    return data.uncensored("In steps with no measured value but the limit", flat)


def _named(observations: Observations, rows: Array) -> str:
    return listed([observations.label(row) for row in rows[:8]] + [""] * (len(rows) - 8))


def _drop(observations: Observations, unusable: Array, reason: str) -> Observations:
    if not unusable.any():
        return observations
    rows = np.flatnonzero(unusable)
    note(f"Dropped {counted(len(rows), 'station')} with {reason}: {_named(observations, rows)}.")
    return observations.take(~unusable)


def _copies(values: Array, points: Array) -> Array:
    """Pairs of rows that are one station listed twice, as by two sources with different datums or rounding.

    Taken for independent readings, they would say that the field is smooth and has no noise.
    """
    distances, nearest = cKDTree(points).query(points, k=[1, 2, 5])
    rows = np.flatnonzero(distances[:, 1] < _EXACT_COPY_DISTANCE * distances[:, 2])
    # At no distance at all, either of the two may come first.
    twins, others = np.where(nearest[rows, 0] == rows, nearest[rows, 1], nearest[rows, 0]), nearest[rows, 2]
    # The sum of the differences from the twin, and from another neighbour, in the steps that all three have.
    apart = np.abs(values[rows] - values[np.stack([twins, others])])
    apart = np.where(np.isnan(apart).any(axis=0), 0, apart)
    (own, usual), telling = apart.sum(axis=2), (apart[1] > 0).sum(axis=1)
    exact, close = (own == 0) & (usual > 0), (distances[rows, 1] < _COPY_DISTANCE * distances[rows, 2]) & (usual > 0)
    many = max(_COPIED_SHARE * len(points), 10)
    alike = close.sum() >= many and np.median(own[close]) < _COPY_DIFFERENCE * np.median(usual[close])
    # Two real stations may well agree in one rounded value.
    exact &= close | (telling >= _TELLING_STEPS) | (exact.sum() >= many)
    return np.column_stack([rows, twins])[exact | (close & alike)]


def _merge_coincident(
    observations: Observations, points: Array, categorical: Sequence[str], copies: Array
) -> Observations:
    """Average the `copies`, and places that are far closer than both the extent and the usual spacing."""
    extent = float(np.linalg.norm(np.ptp(points, axis=0)))
    # Exact repeats go first: thousands of rows at one place would otherwise make millions of pairs.
    cells = np.round(points / (1e-10 * extent or 1.0))
    order = np.lexsort(cells.T)
    is_new = np.r_[True, np.diff(cells[order], axis=0).any(axis=1)]
    place = np.empty(len(points), dtype=int)
    place[order] = np.cumsum(is_new) - 1
    checkpoint()
    distinct = points[order[is_new]]
    pairs = cKDTree(distinct, balanced_tree=False).query_pairs(
        min(1e-5 * extent, 1e-3 * extent / np.sqrt(len(distinct))), output_type="ndarray"
    )
    pairs = np.concatenate([pairs, place[copies]])
    links = csr_matrix((np.ones(len(pairs)), pairs.T), shape=(len(distinct),) * 2)
    count, cluster = connected_components(links, directed=False)
    if count == len(points):
        return observations
    cluster = cluster[place]
    sizes = np.bincount(cluster)
    # The member that comes first by coordinates speaks for each cluster, whatever the order of the rows.
    kept = np.sort(order[np.unique(cluster[order], return_index=True)[1]])
    members = csr_matrix((np.ones(len(cluster)), (cluster, np.arange(len(cluster)))))[cluster[kept]]
    shared = kept[sizes[cluster[kept]] > 1]
    note(
        f"Merged {counted(int(sizes[sizes > 1].sum()), 'duplicate or nearly coincident station')} into "
        f"{len(shared):,}, by averaging: {_named(observations, shared)}."
    )
    place = np.empty(count, dtype=int)
    place[cluster[kept]] = np.arange(count)
    if observations.censoring is not None:
        # The mean of values that are all below their limits is below the mean of the limits.
        sides = _average(members, observations.censoring, ~np.isnan(observations.values))
        mixed = np.abs(sides[place[cluster]]) < 1
        observations = observations.uncensored("Beside other readings at the same place", mixed)
    merged = _combine_readings(observations.take(kept), observations, place[cluster])
    if observations.censoring is not None:
        merged = replace(merged, censoring=np.trunc(np.nan_to_num(sides)))
    covariates = {
        name: column[kept] if name in categorical else _average(members, column, np.ones(column.shape))
        for name, column in observations.covariates.items()
    }
    return replace(merged, covariates=covariates)


def _combine_readings(merged: Observations, readings: Observations, place: Array) -> Observations:
    """Each place's mean, with what is known of its error: from the readings' own errors, or else their scatter."""
    members, values = csr_matrix((np.ones(len(place)), (place, np.arange(len(place))))), readings.values
    seen = ~np.isnan(values)
    if readings.errors is not None:
        weights = seen / np.maximum(np.nan_to_num(readings.errors), 1e-6 * (np.nanmax(readings.errors) or 1)) ** 2
        with np.errstate(divide="ignore"):
            errors = np.where(members @ seen.astype(float) > 0, (members @ weights) ** -0.5, np.nan)
        return replace(merged, values=_average(members, values, weights), errors=errors)
    means, counts = _average(members, values, seen), members @ seen.astype(float)
    squares = members @ np.nan_to_num(values - means[place]) ** 2
    # A place whose readings all agree to the last digit holds copies of one reading.
    repeats = (squares > 1e-20 * means**2).any(axis=1, keepdims=True) & (counts > 1)
    if not repeats.any():
        return replace(merged, values=means)
    counts = np.where(repeats, counts, 1)
    return replace(merged, values=means, counts=counts, scatter=squares * repeats / np.maximum(counts - 1, 1))


def _average(members: csr_matrix, table: Array, weights: Array) -> Array:
    weights = weights * ~np.isnan(table)
    with np.errstate(invalid="ignore"):
        return (members @ (weights * np.nan_to_num(table))) / (members @ weights.astype(float))


def _with_whole_errors(observations: Observations) -> Observations:
    if observations.errors is None:
        return observations
    seen = ~np.isnan(observations.values)
    errors = np.where(seen & np.isfinite(observations.errors), observations.errors, np.nan)
    if np.isnan(errors).all() or np.nanmin(errors) < 0:
        raise GeocovError(
            f"The --error column must hold standard errors of {observations.name}, zero or more, but it "
            f"{'is empty' if np.isnan(errors).all() else f'goes down to {np.nanmin(errors):g}'}. "
            "Name another column, or name its missing-value code with --nodata."
        )
    if unknown := int((seen & np.isnan(errors)).sum()):
        typical = float(np.nanmedian(errors))
        note(f"Gave {counted(unknown, 'value')} with no --error the median of the others, {typical:.3g}.")
        errors = np.where(seen & np.isnan(errors), typical, errors)
    return replace(observations, errors=errors)
