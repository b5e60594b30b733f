"""The two-way split of a time stack into static station effects and each step's departures from them."""

import numpy as np
from scipy.sparse import bmat, csr_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..gp.likelihoods import SCALE_PRIOR, standardised_errors
from ..support.arrays import Array, slices, spread_indices
from ..support.feedback import checkpoint
from ..support.parallel import parallel_map

_TWO_WAY_ROUNDS = 40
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
    """Station effects a, step means b and step spreads s in z = b + s (a + e), by the EM algorithm.

    The errors e are taken as independent, which costs precision but adds no bias.
    """
    seen = ~np.isnan(z)
    by_step, by_station = np.maximum(seen.sum(axis=0), 1), seen.sum(axis=1)
    means = np.nansum(z, axis=0) / by_step
    squares = np.nansum((z - means) ** 2, axis=0) / by_step
    usual = float(squares[seen.any(axis=0)].mean()) or 1.0
    spreads, effects = np.sqrt(squares + 0.3 * usual), np.zeros(len(z))
    uncensored, counts, used = (seen & (censoring == 0)).sum(axis=0), seen.sum(axis=0), seen.any(axis=0)
    blocks = [
        (steps, np.ascontiguousarray(z[:, steps]), np.ascontiguousarray(censoring[:, steps]))
        for steps in slices(z.shape[1], _VALUES_AT_ONCE // len(z))
    ]

    def sums(block: tuple[slice, Array, Array]) -> tuple[Array, Array]:
        """The scores and informations of its steps and of the stations."""
        steps, values, sides = block
        expected = means[steps] + spreads[steps] * effects[:, None]
        error, square = standardised_errors(values, sides, expected, spreads[steps] ** 2)
        information, missing = 1 - (square - error**2), np.isnan(values)
        for table in (error, square, information):
            np.copyto(table, 0, where=missing)
        of_steps = error.sum(axis=0), information.sum(axis=0), square.sum(axis=0) + effects @ error
        return np.array(of_steps), np.array([error.sum(axis=1), information.sum(axis=1)])

    for _ in range(_TWO_WAY_ROUNDS):
        of_steps, of_stations = zip(*parallel_map(sums, blocks), strict=True)
        score, information, squares = np.hstack(of_steps)
        # Newton steps: with nine gauges in ten dry, plain EM would need hundreds of rounds.
        means = means + 0.8 * spreads * score / (information + 0.3)
        logs = np.log(spreads)
        pull = (logs - logs[used].mean()) * 4 / SCALE_PRIOR**2
        spreads = spreads * np.exp(np.clip((squares - counts - pull) / (4 * uncensored + 12), -0.3, 0.3))
        if with_effects:
            score, information = np.sum(of_stations, axis=0)
            effects += 0.5 * (score - effects) / (information + 1)
            effects -= effects[by_station > 0].mean()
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
