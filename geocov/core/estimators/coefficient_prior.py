"""Gaussian priors on the trend's coefficients, learned by marginal likelihood.

Over many steps they say what a slope usually is, so a step with few stations borrows from the others. Centred on
zero, they let the evidence keep, shrink or drop a term (automatic relevance determination; MacKay 1994).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..gp.covariograms.base import Covariogram
from ..gp.covariograms.table import CovarianceTable
from ..gp.means import CoefficientPrior
from ..support.arrays import Array, spread_indices
from ..support.feedback import checkpoint
from ..support.linear_algebra import whitening_matrix
from .empirical.sample import Sample

STEPS_TO_BORROW = 4
#: The work is limited to about this many of the cube of the number of places.
_WORK, _MOST_PLACES, _MOST_PATTERNS = 3e9, 1400, 150
#: Bounds on the log of a prior's standard deviation, in units of the data's spread.
_LOG_SPREADS = (-7.0, 3.0)
#: Every fit of stations selects, mostly to find nothing, so that gets less work.
_WORK_TO_SELECT, _PATTERNS_TO_SELECT = 4e8, 30
#: A family that adds less than this to the log marginal likelihood is shrunk to next to nothing, and so is dropped.
_LEAST_GAIN = 0.5


class _Equations(NamedTuple):
    """X' K^-1 X and X' K^-1 z for each of the `replicates`, from `size` values in all."""

    information: Array
    scores: Array
    replicates: Array
    size: int


def learn_prior(
    sample: Sample, covariogram: Covariogram, families: list[str], borrow: bool, scales: Array | None = None
) -> CoefficientPrior | None:
    """`families` has a name for each term whose prior is centred on zero, and "" for the others.

    Terms of one name share their variance. The others get a prior only with `borrow` and enough replicates.
    `scales` are the variances by which the replicates have been divided.
    """
    replicates = sample.values.shape[1]
    borrow = borrow and replicates >= STEPS_TO_BORROW
    terms = np.array([index for index, name in enumerate(families) if index and (name or borrow)], dtype=int)
    if not terms.size or sample.is_flat or covariogram.variance + covariogram.nugget == 0:
        return None
    patterns = [sample.patterns[index] for index in spread_indices(len(sample.patterns), _MOST_PATTERNS)]
    found = _normal_equations(sample, covariogram, terms, patterns, _WORK)
    if found is None:
        return None
    roots = np.ones(len(found.replicates)) if scales is None else np.sqrt(scales[found.replicates])
    means, precisions = np.zeros((2, len(families)))
    _, means[terms], variances = _best_prior(found, [families[term] for term in terms], roots, sample.spread)
    precisions[terms] = 1 / variances
    return CoefficientPrior(tuple(means.tolist()), tuple(precisions.tolist()))


def relevant_families(
    sample: Sample, covariogram: Covariogram, families: list[str], margin: float, margin_per_value: float
) -> set[str]:
    """The named families that the evidence keeps; none unless together they raise it by both margins."""
    terms = np.flatnonzero([bool(name) for name in families])
    patterns = [sample.patterns[index] for index in spread_indices(len(sample.patterns), _PATTERNS_TO_SELECT)]
    found = _normal_equations(sample, covariogram, terms, patterns, _WORK_TO_SELECT)
    if found is None:
        return set()
    names = np.array(families)[terms]

    def gain(chosen: set[str]) -> float:
        at = np.flatnonzero(np.isin(names, list(chosen)))
        part = found._replace(information=found.information[:, at][:, :, at], scores=found.scores[:, at])
        return _best_prior(part, list(names[at]), np.ones(len(part.scores)), sample.spread)[0] if chosen else 0.0

    kept, best = set(names), gain(set(names))
    if best < margin + margin_per_value * found.size:
        return set()
    for name in dict.fromkeys(names[::-1]):
        if (without := gain(kept - {name})) > best - _LEAST_GAIN:
            kept, best = kept - {name}, without
    return kept


def _best_prior(found: _Equations, families: list[str], roots: Array, spread: float) -> tuple[float, Array, Array]:
    """Its log marginal likelihood over that of coefficients fixed at zero, and its means and variances."""
    information, scores, centred = found.information, found.scores, np.array([not name for name in families])
    shared = np.unique([name or f"\0{term}" for term, name in enumerate(families)], return_inverse=True)[1]

    def solve(log_spreads: Array) -> tuple[float, Array, Array]:
        """The negative log marginal likelihood at the best means, its gradient, and those means."""
        variances = np.exp(2 * log_spreads[shared]) * spread**2
        inflated = np.eye(len(families)) + information * variances
        weights, pulls = np.linalg.solve(inflated, information), np.linalg.solve(inflated, scores[..., None])[..., 0]
        means = np.zeros(len(families))
        total = (weights / roots[:, None, None] ** 2).sum(axis=0)[np.ix_(centred, centred)]
        # The slight ridge leaves a term that the constant explains at zero.
        ridge = 1e-8 / spread**2 * np.eye(len(total))
        means[centred] = np.linalg.solve(total + ridge, (pulls / roots[:, None]).sum(axis=0)[centred])
        shift = means / roots[:, None]
        left = pulls - np.einsum("tij,tj->ti", weights, shift)
        value = ((scores * variances * pulls).sum() + (shift * (pulls + left)).sum()) / 2
        value -= np.linalg.slogdet(inflated)[1].sum() / 2
        gradient = np.bincount(shared, variances * (left**2 - np.einsum("tii->ti", weights)).sum(axis=0))
        # Each learned mean uses up one replicate's worth of spread, which keeps that spread off zero.
        spent = np.bincount(shared, centred)
        return -float(value + spent @ log_spreads), -(gradient + spent), means

    start = np.full(shared.max() + 1, -1.0)
    best = minimize(lambda at: solve(at)[:2], start, jac=True, method="L-BFGS-B", bounds=[_LOG_SPREADS] * len(start)).x
    cost, _, means = solve(best)
    return -cost, means, np.exp(2 * best[shared]) * spread**2


def _normal_equations(
    sample: Sample, covariogram: Covariogram, terms: Array, patterns: list[tuple[Array, Array]], work: float
) -> _Equations | None:
    """For these terms, with all others projected out."""
    table, flat = CovarianceTable(covariogram, sample.extent), np.setdiff1d(range(sample.design.shape[1]), terms)
    most = min(int((work / len(patterns)) ** (1 / 3)), _MOST_PLACES)
    information, scores, used, count = [], [], [], 0
    for rows, columns in patterns:
        checkpoint()
        rows = rows[spread_indices(len(rows), most)]
        matrix = table.at_squared(sample.distances(rows, rows) ** 2)
        if sample.kernel is not None:
            matrix += sample.known_covariances(rows[None])[0]
        matrix[np.diag_indices(len(rows))] += table.nugget + 1e-7 * table.variance + sample.noise_of(columns[0])[rows]
        try:
            whitening = whitening_matrix(matrix)
        except np.linalg.LinAlgError:
            continue
        design, values = (
            whitening @ sample.design_of(columns[0])[rows],
            whitening @ sample.values[np.ix_(rows, columns)],
        )
        own = design[:, terms] - design[:, flat] @ np.linalg.lstsq(design[:, flat], design[:, terms], rcond=1e-9)[0]
        information += [own.T @ own] * len(columns)
        scores += list(values.T @ own)
        used += list(columns)
        count += values.size
    return _Equations(np.array(information), np.array(scores), np.array(used), count) if used else None
