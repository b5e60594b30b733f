"""A smoothing-spline spectrum under non-negativity: Huang, Hsing and Cressie (2011), Biometrika 98."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ...gp.covariograms.base import Covariogram
from ...gp.covariograms.bessel_mixture import BesselMixture, bessel_basis
from ...gp.covariograms.checks import checked_choice, checked_count, checked_list, checked_number
from ...support.arrays import Array
from ...support.errors import GeocovError
from ..empirical.sample import Sample
from .pooled_lags import Lags, lag_reach, pooled_lags, resolution
from .weighted_fit import WEIGHTINGS, Origin, best_fit, lag_weights, solve

#: The values of lambda that the paper searches, against squares summed over every pair.
_LAMBDAS = np.logspace(0, 6, 20)
#: Cross-validation can smooth a sharp peak away. The safeguard also tries these, and keeps the likeliest.
_RIVALS = (1e2, 1.0, 1e-2, 1e-4)
_MOST_KNOTS = 200
#: The paper's lambda and r(w) = 1 + 1 / w^2 depend on the unit of distance, in which its cutoffs are 6 and 10.
_CUTOFF_IN_UNITS = 8


class Spectral(BesselMixture):
    """A Bessel mixture with evenly spaced frequencies up to `cutoff`: the Riemann sum of a spectral density."""

    kind = "spectral"

    def __init__(
        self,
        cutoff: float,
        weights: ArrayLike,
        dimension: int,
        nugget: float = 0.0,
        microscale: ArrayLike | None = None,
    ) -> None:
        checked_choice("dimension", dimension, (1, 2, 3))
        self.cutoff = checked_number("cutoff", cutoff)
        count = len(checked_list("weights", weights))
        super().__init__(self.cutoff * (np.arange(1, count + 1) / count), weights, dimension, nugget, microscale)

    def spectrum(self, frequencies: ArrayLike | None = None) -> tuple[Array, Array]:
        """Frequencies in radians per unit of distance, and the variance per unit of frequency at each.

        The density is radial: it integrates over frequency to the variance, less any micro-scale term. The paper's
        f is twice this, divided by its r. It is linear between the knots and zero above the cutoff.
        """
        wanted = self.frequencies.copy() if frequencies is None else np.asarray(frequencies, dtype=float)
        return wanted, np.interp(np.abs(wanted), self.frequencies, self.weights / self.frequencies[0], right=0)

    def parameters(self) -> dict[str, Any]:
        parameters = super().parameters()
        del parameters["frequencies"]
        return {"cutoff": self.cutoff, **parameters}

    def describe(self) -> str:
        return f"spectral ({self.dimension}-D, shortest wavelength {2 * math.pi / self.cutoff:.4g})"


def fit_spectral(
    sample: Sample,
    nugget: bool,
    *,
    cutoff: float | None = None,
    knots: int | None = None,
    smoothing: float | None = None,
    unit: float | None = None,
    lags: int = 200,
    max_lag: float | None = None,
    weights: str = "cressie",
    safeguard: bool = True,
) -> Covariogram:
    """`cutoff` and `knots` are the paper's nu and L. `smoothing` is its lambda, made free of units.

    `unit` is the distance that counts as one in the paper's r(w) and in the range over which it searches lambda.
    """
    checked_choice("weights", weights, WEIGHTINGS)
    if sample.dimension > 3:
        raise GeocovError(
            f"The spectral method has forms for 1, 2 and 3 dimensions, not {sample.dimension}. Use shapiro-botha."
        )
    # The paper's rule: pi over the diagonal of a grid cell.
    highest = math.pi / (math.sqrt(2) * resolution(sample)) if cutoff is None else checked_number("cutoff", cutoff)
    reach = lag_reach(sample, max_lag)
    count = int(np.clip(3 * highest * reach / math.pi + 1e-6, 20, _MOST_KNOTS))
    count = count if knots is None else checked_count("knots", knots, 4, 500)
    if max_lag is None:
        # A sum over evenly spaced frequencies stops resembling its integral at longer distances.
        reach = min(reach, max(count * math.pi / (2 * highest), 4 * sample.spacing))
    pooled = pooled_lags(sample, reach, lags)
    weighting = lag_weights(pooled, weights)

    steps = np.arange(1, count + 1) / count
    basis = bessel_basis(pooled.distances, highest * steps, sample.dimension)
    top = _CUTOFF_IN_UNITS if unit is None else highest * checked_number("unit", unit)
    regulariser = 1 + (top * steps) ** -2.0
    roughness = roughness_root(count)
    if smoothing is None:
        # Equation 11 over the number of pairs. A weight is top / count * r * f / 2, and the knots are as far apart.
        penalty = roughness / regulariser / math.sqrt(pooled.pairs.sum() * (top / count) ** 5)
        scores = np.array(
            [cross_validation_score(pooled, basis, weighting, nugget, np.sqrt(value) * penalty) for value in _LAMBDAS]
        )
        chosen = float(_LAMBDAS[scores <= scores.min() * (1 + 1e-6) + 1e-20].max())
        strengths = [chosen, *(rival for rival in _RIVALS if safeguard and rival < chosen)]
    else:
        data_size = np.average((((1 - basis) * regulariser) ** 2).sum(axis=1), weights=weighting)
        penalty = roughness / regulariser / np.linalg.norm(roughness)
        strengths = [checked_number("smoothing", smoothing) * data_size]

    def fit(strength: float, origin: Origin) -> Covariogram:
        solution = solve(pooled, basis, weighting, origin, math.sqrt(strength) * penalty)
        return Spectral(highest, solution.coefficients, sample.dimension, solution.nugget, origin.microscale)

    return best_fit(sample, nugget, [(pooled, partial(fit, strength)) for strength in strengths], safeguard)


def roughness_root(count: int) -> Array:
    """R with |R g|^2 the integrated squared second derivative of the natural spline through g at 1, 2, ..."""
    overlaps = linalg.toeplitz(np.r_[2 / 3, 1 / 6, np.zeros(count - 4)])
    return linalg.solve_triangular(np.linalg.cholesky(overlaps), np.diff(np.eye(count), 2, axis=0), lower=True)


def cross_validation_score(lags: Lags, basis: Array, weights: Array, nugget: bool, penalty: Array) -> float:
    """The paper's equation 15, RSS / (1 - tr(W A(lambda)) / tr(W A(0)))^2, over the terms that are not held at zero."""
    solution = solve(lags, basis, weights, Origin(nugget), penalty)
    free = np.r_[solution.coefficients, solution.nugget] > 0
    design = (np.column_stack([1 - basis, np.ones(len(basis))]) * np.sqrt(weights / weights.sum())[:, None])[:, free]
    penalised = np.vstack([design, np.column_stack([penalty, np.zeros(len(penalty))])[:, free]])
    # Only the design alone can lack rank, and a QR is several times quicker than the SVD that copes with that.
    spans = np.linalg.qr(penalised)[0][: len(basis)], linalg.orth(design, 1e-10)
    smoothed, unsmoothed = (weights @ (span**2).sum(axis=1) for span in spans)
    if smoothed >= unsmoothed * (1 - 1e-6):
        return math.inf
    return float(np.sum(solution.residuals[: len(basis)] ** 2) / (1 - smoothed / unsmoothed) ** 2)
