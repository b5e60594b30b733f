"""The two-way split of a time stack into static station effects and each step's departures from them."""

import numpy as np
from scipy.sparse import bmat, csr_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..gp.likelihoods import SCALE_PRIOR, standardised_errors
from ..support.arrays import Array, spread_indices
from ..support.feedback import checkpoint

_TWO_WAY_ROUNDS = 40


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
    for _ in range(_TWO_WAY_ROUNDS):
        checkpoint()
        error, square = map(
            np.nan_to_num, standardised_errors(z, censoring, means + spreads * effects[:, None], spreads**2)
        )
        # Newton steps: with nine gauges in ten dry, plain EM would need hundreds of rounds.
        information = np.where(seen, 1 - (square - error**2), 0)
        means = means + 0.8 * spreads * error.sum(axis=0) / (information.sum(axis=0) + 0.3)
        logs = np.log(spreads)
        pull = (logs - logs[seen.any(axis=0)].mean()) * 4 / SCALE_PRIOR**2
        slope = (square + error * effects[:, None]).sum(axis=0) - seen.sum(axis=0) - pull
        spreads = spreads * np.exp(np.clip(slope / (4 * (seen & (censoring == 0)).sum(axis=0) + 12), -0.3, 0.3))
        if with_effects:
            effects += 0.5 * (error.sum(axis=1) - effects) / (information.sum(axis=1) + 1)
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
