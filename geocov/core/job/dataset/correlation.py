"""Ensembles of several variables, whose errors are correlated as their leave-one-out errors are."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from ...auto.fit import Fit
from ...gp.likelihoods import standardised_errors
from ...support.arrays import Array
from .ordering import shared_stations

#: A correlation is shrunk as if this many more pairs had shown none.
_PRIOR_PAIRS = 5


def error_correlations(fits: Sequence[Fit]) -> Array:
    """Of the standardised errors, at the stations and steps that each pair shares."""
    matrix = np.eye(len(fits))
    errors = [_errors(fit) for fit in fits] if len(fits) > 1 else []
    for i, j in combinations(range(len(fits)), 2):
        rows, others = shared_stations(fits[i].observations, fits[j].observations)
        (first, first_shown), (second, second_shown) = errors[i], errors[j]
        both = np.isfinite(first[rows] + second[others])
        a, b = first[rows][both], second[others][both]
        if (size := np.sqrt(np.sum(a * a) * np.sum(b * b) * first_shown * second_shown)) > 0:
            matrix[i, j] = matrix[j, i] = np.sum(a * b) / size * len(a) / (len(a) + _PRIOR_PAIRS)
    return np.clip(matrix, -1, 1)


def _errors(fit: Fit) -> tuple[Array, float]:
    """(stations, steps), and the share of the real errors' variance that they show: a dry gauge's is only expected."""
    left_out = fit.posterior.leave_one_out()
    with np.errstate(divide="ignore", invalid="ignore"):
        errors, squares = standardised_errors(*fit.posterior.observed, left_out.location, left_out.variance)
    seen = np.isfinite(errors) & ~fit.screening.suspect(errors.shape)
    return np.where(seen, errors, np.nan), float(np.sum(errors[seen] ** 2) / max(np.sum(squares[seen]), 1e-300))


def square_root(correlations: Array) -> Array:
    """The symmetric one, which leaves each variable as much of its own field as it can.

    Pairs were estimated apart, so an eigenvalue may be negative. It counts as zero.
    """
    values, vectors = np.linalg.eigh(correlations)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def mixed(parts: Sequence[Mapping[str, Array]], root: Array) -> list[Array]:
    """The independent scores of each variable's `Simulator.parts`, made correlated. Each keeps its variance."""
    sizes = [np.where(one["variance"] > 0, np.sqrt(np.maximum(1 - one["hidden"], 0)), 0) for one in parts]
    standard = [
        np.where(size > 0, one["scores"] / np.maximum(size, 1e-150), 0) for one, size in zip(parts, sizes, strict=True)
    ]
    found = []
    for weights, size in zip(root, sizes, strict=True):
        # A variable that is certain here, as rain on a dry day, has no error to lend.
        variance = sum(weight**2 * (other > 0) for weight, other in zip(weights, sizes, strict=True))
        scores = sum(weight * other for weight, other in zip(weights, standard, strict=True))
        found.append(scores * size / np.sqrt(np.maximum(variance, 1e-300)))
    return found
