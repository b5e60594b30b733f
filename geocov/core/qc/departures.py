"""How far each value lies from what its neighbours say, in standard errors that bad values cannot inflate."""

from dataclasses import dataclass, fields
from functools import partial, reduce

import numpy as np
from scipy.special import stdtrit

from ..support.arrays import Array, spread_indices
from ..support.feedback import checkpoint
from .neighbours import SHAPES, Neighbours, Network
from .robust import PER_MEDIAN, medians, row_effects, slopes, spreads

#: Values beyond this many standard errors do not speak for their neighbours.
_DISTRUSTED = 4.5
_ROUNDS = 4
#: A covariate this many times the others' range away from them would bend every slope around it.
_WILD = 4
#: The share by which a slope varies from place to place.
_SLOPE_DRIFT = 0.07
#: This many of the nearest neighbours can bear out a value.
_NEAREST = 4
#: A station needs this many values before its static offset is taken from them.
STEPS_FOR_EFFECT = 5
#: No standard error is less than this share of the step's spread: smooth fields have tiny errors, and real kinks.
LEAST_SHARE = 0.08


@dataclass(frozen=True, eq=False)
class Departures:
    """(stations, steps) tables on the screening scale, NaN where a value could not be judged.

    spread: the standard error of `expected`. usual: the same for an ordinary station in that place and step.
    extra_error: a further error, where the station's covariates lie beyond all others'.
    support: how far towards the value the most similar of its nearest neighbours goes, 1 being all the way.
    """

    expected: Array
    spread: Array
    usual: Array
    extra_error: Array
    support: Array

    @classmethod
    def unknown(cls, shape: tuple[int, ...]) -> "Departures":
        return cls(*(np.full(shape, np.nan) for _ in fields(cls)))

    def put(self, where: tuple[Array, ...], part: "Departures") -> None:
        for field in fields(self):
            getattr(self, field.name)[where] = getattr(part, field.name)


def depart(
    z: Array, points: Array, covariates: list[Array], noise: Array, zero_inflated: bool, barred: Array | None = None
) -> Departures:
    """`z`, each covariate and the least standard error `noise` are (stations, steps).

    Values in the mask `barred` are judged like the rest, but say nothing about others.
    """
    result, seen = Departures.unknown(z.shape), ~np.isnan(z)
    if len(points) <= _NEAREST:
        return result
    network, heard = Network(points), seen if barred is None else seen & ~barred
    for table in covariates:
        heard = heard & ~_outside(table)[1]
    effects = np.zeros((len(z), 1)) if zero_inflated else _station_effects(z, network)
    anomalies = z - effects
    noise = np.hypot(noise, LEAST_SHARE * PER_MEDIAN * medians(np.abs(z - medians(z, 0)), 0))
    nearest = network.neighbourhoods(seen, heard, SHAPES[1])
    distrusted = _far_from_median(nearest, anomalies, noise, zero_inflated)
    shape = _best_shape(network, anomalies, heard & ~distrusted)
    trusted = heard if shape == SHAPES[1] else heard & ~distrusted
    near = nearest if shape == SHAPES[1] else network.neighbourhoods(seen, trusted, shape)
    for _ in range(_ROUNDS):
        checkpoint()
        near, trusted = network.revised(near, seen, trusted, heard & ~distrusted, shape), heard & ~distrusted
        if not len(near.rows):
            return result
        kriged = near.kriged(anomalies)
        plain = near.own(anomalies) - kriged
        explained, trend_error, coefficients = _trend(near, plain, covariates, trusted)
        if effects.any():
            explained = explained + _static_residual(near, plain - explained, z.shape)
        residual = plain - explained
        usual, own = _spreads(near, residual, anomalies, noise, zero_inflated)
        wild, size = _wild(near, residual, own, trend_error, z.shape)
        # A bad value spoils its neighbours' residuals too, so only the worst of a neighbourhood is newly set aside.
        largest = wild.around(wild.table(size, z.shape), partial(np.max, axis=1))
        before, distrusted = distrusted, wild.table(wild.own(distrusted) | (size >= largest), z.shape)
        if (distrusted == before).all():
            break
    detrended = anomalies - sum(table * slope for table, slope in zip(covariates, coefficients, strict=True))
    nearby = near.around(
        _relative(near, residual, own, z.shape) ** 2, lambda squares: np.einsum("ij->i", squares) / squares.shape[1], 8
    )
    spread = own * np.sqrt(np.maximum(nearby, 1))
    part = Departures(
        expected=effects[near.rows, 0] + kriged + explained,
        spread=np.hypot(spread, trend_error) * _small_sample(near, z.shape),
        usual=usual,
        extra_error=_extrapolation_error(near, covariates, coefficients, np.abs(plain) < 0.15 * np.abs(residual)),
        support=_support(near, nearest, detrended, residual),
    )
    result.put((near.rows, near.steps), part)
    return result


def _static_residual(near: Neighbours, residual: Array, shape: tuple[int, ...]) -> Array:
    """What the station effects missed, as medians of whole records are noisier than medians of residuals."""
    long = np.bincount(near.rows, minlength=shape[0]) >= 2 * STEPS_FOR_EFFECT
    return np.where(long, medians(near.table(residual, shape, np.nan), 1), 0)[near.rows]


def _station_effects(z: Array, network: Network) -> Array:
    """Each station's static offset. One with a short record takes its neighbours'."""
    long = (~np.isnan(z)).sum(axis=1, keepdims=True) >= STEPS_FOR_EFFECT
    if long.mean() < 0.5:
        return np.zeros((len(z), 1))
    effects = row_effects(z)[:, None]
    borrowed = medians(np.where(long, effects, np.nan)[network.nearest[:, :5], 0], 1)[:, None]
    return np.where(long | np.isnan(borrowed), effects, borrowed)


def _far_from_median(near: Neighbours, z: Array, noise: Array, zero_inflated: bool) -> Array:
    """A first guess at the bad values, which no number of them short of half can spoil."""
    far = np.zeros(z.shape, dtype=bool)
    if len(near.rows):
        residual = near.own(z) - near.around(z, _middle, 7)
        wild, _ = _wild(near, residual, _spreads(near, residual, z, noise, zero_inflated)[1], 0.0, z.shape)
        far[wild.rows, wild.steps] = True
    return far


def _middle(entries: Array) -> Array:
    ordered, count = np.sort(entries, axis=1), entries.shape[1]
    return (ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2


def _best_shape(network: Network, z: Array, trusted: Array) -> tuple[float, float]:
    steps, rows = spread_indices(z.shape[1], 12), spread_indices(len(z), 1000)
    z, trusted = z[:, steps], trusted[:, steps]
    wanted = np.zeros(z.shape, dtype=bool)
    wanted[rows] = trusted[rows]
    return min(SHAPES, key=lambda shape: np.abs(network.neighbourhoods(wanted, trusted, shape).residual(z)).sum())


def _trend(near: Neighbours, residual: Array, covariates: list[Array], trusted: Array) -> tuple[Array, Array, Array]:
    """The covariates' part of the kriging residuals, the error of that part, and the slopes (covariates, steps).

    Slopes come from what kriging leaves of values and covariates alike, so regional differences do not bias them.
    """
    if not covariates:
        return np.zeros(len(residual)), np.zeros(len(residual)), np.zeros((0, trusted.shape[1]))
    design = np.column_stack([near.residual(table) for table in covariates])
    coefficients, error = slopes(design, residual, near.steps, trusted.shape[1], near.own(trusted))
    explained = np.einsum("ij,ij->i", design, coefficients[near.steps])
    return explained, np.hypot(error, _SLOPE_DRIFT * explained), coefficients.T


def _spreads(near: Neighbours, residual: Array, z: Array, noise: Array, zero_inflated: bool) -> tuple[Array, ...]:
    """Two standard errors: one that allows for the step, and one that allows for the station's record too."""
    # Twins differ by more than any variogram of the whole network says.
    error = np.maximum(near.error, 0.8 * np.median(near.error))
    size, lively = (
        np.abs(residual) / error,
        near.around(z, lambda entries: _across(np.logical_or, entries != entries[:, :1]), _NEAREST),
    )
    by_step = spreads(size[lively], near.steps[lively], z.shape[1], weight=4)
    if zero_inflated and lively.any():
        by_step = np.maximum(by_step, np.median(by_step[near.steps[lively]]))
    usual = np.hypot(by_step[near.steps] * error, near.own(noise)) + 1e-100
    size = np.abs(residual) / usual
    by_station = spreads(size[lively], near.rows[lively], len(z), weight=8, prior=1.0)
    if z.shape[1] < STEPS_FOR_EFFECT:
        by_station[:] = 1
    return usual, usual * np.maximum(by_station, 0.8)[near.rows]


def _relative(near: Neighbours, residual: Array, spread: Array, shape: tuple[int, ...]) -> Array:
    return near.table(np.minimum(np.abs(residual) / spread, 2 * _DISTRUSTED), shape)


def _wild(
    near: Neighbours, residual: Array, spread: Array, trend_error: Array | float, shape: tuple[int, ...]
) -> tuple[Neighbours, Array]:
    """The values that are too many standard errors off to be trusted, and how many.

    The error grows with the median of the residuals around, which a bad value cannot spoil to hide itself.
    """
    far = np.flatnonzero(np.abs(residual) > _DISTRUSTED * spread)
    middle = near.take(far).around(_relative(near, residual, spread, shape), _middle)
    error = np.hypot(spread[far] * np.maximum(middle, 1), np.broadcast_to(trend_error, spread.shape)[far])
    size = np.abs(residual[far]) / error
    return near.take(far[size > _DISTRUSTED]), size[size > _DISTRUSTED]


def _small_sample(near: Neighbours, shape: tuple[int, ...]) -> Array:
    """How much wider a far tail is for a spread that was learned from few values."""
    counts = np.bincount(near.steps, minlength=shape[1])
    freedom = np.maximum(counts + min(counts.sum() / 4, 30) * (shape[1] > 1) - 2, 3)
    return (stdtrit(freedom, 2e-3) / stdtrit(1e6, 2e-3))[near.steps]


def _support(near: Neighbours, nearest: Neighbours, z: Array, residual: Array) -> Array:
    """Distrusted neighbours are heard here too: two gauges under one cloudburst distrust each other."""
    lowest, highest = (
        near.own(nearest.table(nearest.around(z, partial(_across, end), _NEAREST), z.shape, np.nan))
        for end in (np.minimum, np.maximum)
    )
    return 1 + (np.where(residual > 0, highest, lowest) - near.own(z)) / np.where(residual == 0, np.inf, residual)


def _across(function: np.ufunc, entries: Array) -> Array:
    """Column by column, as NumPy reduces short rows slowly."""
    return reduce(function, entries.T)


def _outside(table: Array) -> tuple[Array, Array]:
    """How far each entry is outside the range of all but two at either end of its column; and whether wildly so."""
    low, high = np.sort(table, axis=0)[[2, -3]]
    beyond = np.maximum(np.maximum(table - high, low - table), 0)
    return beyond, (beyond > _WILD * (high - low)) & (high > low)


def _extrapolation_error(near: Neighbours, covariates: list[Array], coefficients: Array, ordinary: Array) -> Array:
    """Half of what the covariates are credited with beyond the other stations' range, where slopes may change.

    An `ordinary` value, much like its neighbours', gets none for a covariate that is wildly out: that is the typo.
    """
    extra_error = np.zeros(len(near.rows))
    for table, slope in zip(covariates, coefficients, strict=True):
        beyond, wild = map(near.own, _outside(table))
        extra_error += np.where(wild & ordinary, 0, beyond * np.abs(slope[near.steps]) / 2)
    return extra_error
