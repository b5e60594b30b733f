"""The two-way split of a time stack into static station effects and each step's departures from them."""

import numpy as np
from scipy.sparse import bmat, csr_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..gp.likelihoods import SCALE_PRIOR, standardised_errors
from ..support.arrays import Array, slices, spread_indices
from ..support.feedback import checkpoint
from ..support.parallel import parallel_map

#: The rounds end once no estimate moves by more than this many standard deviations of the errors.
_MOST_ROUNDS, _TOLERANCE = 40, 0.02
#: The precision of the prior on a step's log spread, which is half its log variance.
_SPREAD_PRECISION = 4 / SCALE_PRIOR**2
#: So that the working arrays stay in the processor's cache.
_VALUES_AT_ONCE = 60_000


def station_effects(values: Array) -> Array:
    """a_i in values[i, j] = a_i + b_j + residual, with mean b_j zero (Wang and Ghosh 2023, section 5).

    Gaps make this a general least-squares problem, which is solved for the shorter of the two sets of effects.
    """
    used = ~np.isnan(values).all(axis=0)
    seen, filled = ~np.isnan(values[:, used]), np.nan_to_num(values[:, used])
    checkpoint()
    if seen.shape[1] <= len(seen):
        step_effects = _column_effects(seen, filled)
    else:
        step_effects = ((filled - _column_effects(seen.T, filled.T)[:, None]) * seen).sum(axis=0) / seen.sum(axis=0)
    with np.errstate(invalid="ignore"):
        return ((filled - step_effects + step_effects.mean()) * seen).sum(axis=1) / seen.sum(axis=1)


def _column_effects(seen: Array, filled: Array) -> Array:
    shares = seen / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    normal = np.diag(seen.sum(axis=0)) - shares.T @ seen
    totals = filled.sum(axis=0) - shares.T @ filled.sum(axis=1)
    # Adding a constant to the matrix pins the mean of the effects, which is otherwise free.
    return np.linalg.lstsq(normal + 1, totals, rcond=1e-10)[0]


def censored_two_way(z: Array, censoring: Array, with_effects: bool) -> tuple[Array, Array, Array]:
    """Station effects a, step means b and step spreads s in z = b + s (a + e), by Newton's method.

    The errors e are taken as independent, which costs precision but adds no bias. A step's log-likelihood is concave
    in b / s and 1 / s (Olsen 1978), so those are what it moves.
    """
    seen = ~np.isnan(z)
    by_step, by_station = np.maximum(seen.sum(axis=0), 1), seen.sum(axis=1)
    means = np.nansum(z, axis=0) / by_step
    squares = np.nansum((z - means) ** 2, axis=0) / by_step
    usual = float(squares[seen.any(axis=0)].mean()) or 1.0
    spreads, effects = np.sqrt(squares + 0.3 * usual), np.zeros(len(z))
    uncensored, used = (seen & (censoring == 0)).sum(axis=0), seen.any(axis=0)
    blocks = [
        (steps, np.ascontiguousarray(z[:, steps]), np.ascontiguousarray(censoring[:, steps]))
        for steps in slices(z.shape[1], _VALUES_AT_ONCE // len(z))
    ]

    def sums(block: tuple[slice, Array, Array]) -> tuple[Array, Array]:
        """The scores and informations of its steps and of the stations."""
        steps, values, sides = block
        scaled = (values - means[steps]) / spreads[steps]
        error, square = standardised_errors(scaled, sides, effects[:, None], np.ones(1))
        information, missing = 1 - (square - error**2), np.isnan(values)
        for table in (scaled, error, information):
            np.copyto(table, 0, where=missing)
        mixed = information * scaled
        of_steps = [table.sum(axis=0) for table in (error, error * scaled, information, mixed, mixed * scaled)]
        return np.array(of_steps), np.array([error.sum(axis=1), information.sum(axis=1)])

    for _ in range(_MOST_ROUNDS):
        of_steps, of_stations = zip(*parallel_map(sums, blocks), strict=True)
        for_mean, for_spread, of_mean, of_both, of_spread = np.hstack(of_steps)
        logs = np.log(spreads)
        for_spread -= uncensored + _SPREAD_PRECISION * (logs - logs[used].mean())
        # A step whose values are all censored has no likeliest mean, so its information is kept from vanishing.
        of_mean, of_spread = of_mean + 0.3, of_spread + uncensored + _SPREAD_PRECISION
        stretch = np.clip((for_spread - of_both * for_mean / of_mean) / (of_spread - of_both**2 / of_mean), -0.5, 0.3)
        shift = (for_mean - of_both * stretch) / of_mean
        spreads = spreads / (1 - stretch)
        means, moves = means + spreads * shift, [shift, stretch]
        if with_effects:
            score, information = np.sum(of_stations, axis=0)
            moves.append(0.7 * (score - effects) / (information + 1))
            effects += moves[-1]
            effects -= effects[by_station > 0].mean()
        if np.abs(np.concatenate(moves)).max() < _TOLERANCE:
            break
    return np.where(by_station > 0, effects, np.nan), means, spreads


def steps_are_linked(values: Array) -> bool:
    """Whether shared stations tie every step to every other, so that station and step effects can be told apart."""
    seen = ~np.isnan(values)
    links = csr_matrix(seen[seen.any(axis=1)][:, seen.any(axis=0)])
    return links.shape[1] > 1 and connected_components(bmat([[None, links], [links.T, None]]))[0] == 1


def changing_share(values: Array, design: Array, changing: Array, points: Array) -> Array:
    """The part of the values that the `changing` terms of an (n, terms, steps) design explain, as (n, steps).

    It is kept out of the station effects. The slopes come from differences between neighbours, which is near to what
    kriging would find: over long distances any two weather fields look alike.
    """
    rows = spread_indices(len(points), 1000)
    first, second = rows.repeat(2), cKDTree(points).query(points[rows], k=[2, 3])[1].ravel()
    target, terms = values[first] - values[second], np.moveaxis(design[first] - design[second], 1, 2)
    known = ~np.isnan(target)
    slopes = np.linalg.lstsq(terms[known], target[known], rcond=1e-9)[0] if known.any() else np.zeros(design.shape[1])
    return np.einsum("ijt,j->it", design[:, changing], slopes[changing])
