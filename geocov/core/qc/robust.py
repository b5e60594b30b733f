"""Medians, spreads and slopes that a minority of wild values cannot move."""

import numpy as np

from ..support.arrays import Array

_CLIP = 3.0
#: The standard deviation of a Gaussian, over its mean absolute value and over its median absolute value.
_PER_MEAN, PER_MEDIAN = 1.2533, 1.4826


def medians(table: Array, axis: int) -> Array:
    """np.nanmedian of a table, but quick for many short rows, and silent on empty ones."""
    ordered = np.sort(table, axis=axis)
    count = (~np.isnan(table)).sum(axis=axis, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, index, axis) for index in (np.maximum(count - 1, 0) // 2, count // 2))
    return ((lower + upper) / 2).squeeze(axis)


def row_effects(table: Array) -> Array:
    """a_i in table[i, j] = a_i + b_j + residual, by Tukey's median polish."""
    effects = np.zeros(len(table))
    for _ in range(3):
        effects = medians(table - medians(table - effects[:, None], 0), 1)
    return effects


def spreads(sizes: Array, groups: Array, count: int, weight: float, prior: float | None = None) -> Array:
    """The standard deviation in each of `count` groups, from clipped absolute residuals.

    Each is drawn towards `prior`, by default the spread of all, as if that had been seen `weight` times.
    """
    if prior is None:
        prior = PER_MEDIAN * float(np.median(sizes)) if len(sizes) else 0.0
    members, spread = np.bincount(groups, minlength=count), np.full(count, prior)
    for _ in range(6):
        total = np.bincount(groups, np.minimum(sizes, _CLIP * spread[groups]), count)
        spread = (_PER_MEAN * total + weight * prior) / (members + weight)
    return spread


def slopes(design: Array, target: Array, groups: Array, count: int, trusted: Array) -> tuple[Array, Array]:
    """Slopes (groups, terms) through the origin, and the standard error of each row's fitted value.

    Rows count less as their residual or their leverage grows, and a small group leans on the slopes of all.
    """
    unit = np.mean(np.abs(design), axis=0)
    unit = np.where(unit > 1e-9, unit, np.inf)
    design, terms = design / unit, design.shape[1]
    # A row that is not trusted keeps a voice, as it may only have seemed wild before its covariates were heard.
    base = np.where(trusted, 1.0, 0.05) / np.maximum(np.abs(design).max(axis=1) / 3, 1) ** 2
    residual = target
    for _ in range(5):
        spread = spreads(np.abs(residual), groups, count, weight=4) + 1e-100
        weighted = design * (base / (1 + np.minimum(np.abs(residual) / spread[groups], 1e60) ** 2 / 6))[:, None]
        normal = np.array([[np.bincount(groups, left * right, count) for left in weighted.T] for right in design.T]).T
        totals = np.array([np.bincount(groups, left * target, count) for left in weighted.T]).T
        pooled = np.linalg.solve(normal.sum(axis=0) + 0.01 * np.eye(terms), totals.sum(axis=0))
        inverse = np.linalg.inv(normal + np.eye(terms))
        coefficients = np.einsum("gij,gj->gi", inverse, totals + pooled)
        residual = target - np.einsum("ij,ij->i", design, coefficients[groups])
    leverage = sum(design[:, term] * np.einsum("ij,ij->i", inverse[groups, term], design) for term in range(terms))
    return coefficients / unit, spread[groups] * np.sqrt(np.abs(leverage))
