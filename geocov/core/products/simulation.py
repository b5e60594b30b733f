"""Conditional simulation: the kriged map plus the kriging error of an unconditional field."""

import threading
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import nnls

from ..auto.fit import Fit
from ..estimators.empirical.sample import Sample
from ..gp.likelihoods import standardised_errors
from ..gp.random_field import white_noise
from ..gp.sites import Sites
from ..gp.solvers.kriger import Kriger
from ..gp.terms import TermPosterior
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import note

MOST_REALISATIONS = 10_000
#: What `Simulator.parts` gives.
PARTS = ("location", "variance", "hidden", "scores")
_LENGTHS = np.array([2, 4, 8, 16, 32, 64, 128, 512])
_LONGEST_LAG, _LEAST_SHARE = 60, 0.015


@dataclass(frozen=True)
class Ensemble:
    """With `noise`, each value is a possible new measurement, as `std` describes; without, the surface alone."""

    count: int
    seed: int = 0
    noise: bool = True

    def __post_init__(self) -> None:
        if not (isinstance(self.count, int | np.integer) and 1 <= self.count <= MOST_REALISATIONS):
            raise GeocovError(f"--count must be a whole number from 1 to {MOST_REALISATIONS:,}, but is {self.count!r}.")
        if not (isinstance(self.seed, int | np.integer) and self.seed >= 0):
            raise GeocovError(f"--seed must be a whole number, 0 or more, but is {self.seed!r}.")


class Simulator:
    """A value depends only on its place, step, realisation and seed, so any tiling gives the same fields."""

    def __init__(self, fit: Fit, ensemble: Ensemble) -> None:
        self._posterior, self._ensemble, terms = fit.posterior, ensemble, fit.posterior.terms
        durations = [{1: 1.0}] * (len(terms) - 1) + [error_durations(fit)]
        self._errors = [_Errors(term, ensemble, index, durations[index]) for index, term in enumerate(terms)]
        # A realisation errs in one way about the trend beyond the stations, in all its cells and steps.
        self._shared = np.random.default_rng([ensemble.seed, len(terms)]).standard_normal(ensemble.count)
        transform = fit.model.transform
        if fit.model.is_plain and transform.is_identity and transform.nonnegative and (fit.values == 0).any():
            note(
                "The realisations are clipped at zero one by one, so their mean is above the map where it is nearly "
                "dry. A new fit with a method's name treats zeros as dry, and then the two agree."
            )

    def simulate(self, sites: Sites, steps: Array) -> Array:
        """(sites, steps, realisations) in the data's units."""
        parts = self.parts(sites, steps)
        location, variance, hidden = (parts[name][..., 0] for name in PARTS[:3])
        distribution = self._posterior.distribution(location, variance, steps)
        return distribution.from_normal(parts["scores"], None if self._ensemble.noise else hidden)

    def parts(self, sites: Sites, steps: Array) -> dict[str, Array]:
        """What `Distribution.from_normal` makes the values from: "scores" as (sites, steps, realisations), and the
        others as (sites, steps, 1).
        """
        posterior, terms = self._posterior, self._posterior.model.terms
        latent, inside = posterior.latent(sites, steps), posterior.clipped(sites)
        precision = np.divide(1, latent.variance, out=np.zeros(latent.variance.shape), where=latent.variance > 0)
        scores, factor = np.sqrt(latent.shared * precision)[..., None] * self._shared, latent.factor * precision
        for position, step in enumerate(steps):
            uncertain = np.flatnonzero(factor[:, position] > 0)
            if len(uncertain):
                chosen, parts = inside.take(uncertain), zip(self._errors, terms, strict=True)
                error = sum(errors.at(chosen, step) * np.sqrt(term.scale(steps)[position]) for errors, term in parts)
                scores[uncertain, position] += error * np.sqrt(factor[uncertain, position, None])
        # Without noise, the surface is the mean of the measurements that could be made on it, as the map is.
        hidden = factor * sum(term.nugget * term.scale(steps) for term in terms) * (not self._ensemble.noise)
        return dict(zip(PARTS, map(np.atleast_3d, (latent.mean, latent.variance, hidden, scores)), strict=True))


def error_durations(fit: Fit) -> dict[int, float]:
    """The shares of the last term's error variance that stay the same for each number of steps. They sum to one.

    A spell of L steps at a random phase has the correlation 1 - lag / L, so any such mixture is valid. It is fitted to
    the correlations of the leave-one-out errors.
    """
    count = len(steps := fit.data.all_steps)
    if not fit.model.errors_persist or count < 4:
        return {1: 1.0}
    z, censoring = fit.posterior.observed
    *static, last = fit.posterior.terms
    z = z - sum(one.values * one.term.loading(steps) for one in static)
    kriged, by_step = last.leave_one_out(), fit.model.calibration.steps
    variance = (
        (kriged.variance + last.term.nugget) * last.term.scale(steps) * (1 if by_step is None else by_step.factors)
    )
    errors, squares = standardised_errors(z, censoring, kriged.mean, variance)
    seen = np.isfinite(errors) & ~fit.screening.suspect(errors.shape)
    if not seen.any() or not (size := float(np.mean(squares[seen]))) > 0:
        return {1: 1.0}
    errors = np.where(seen, errors, 0)
    # The expected error of a dry gauge shows only part of the real one, which weakens each correlation twice over.
    shown = float(np.mean(errors[seen] ** 2)) / size
    lags = np.arange(1, min(count // 2, _LONGEST_LAG) + 1)
    pairs = np.array([(seen[:, lag:] & seen[:, :-lag]).sum() for lag in lags])
    products = np.array([(errors[:, lag:] * errors[:, :-lag]).sum() for lag in lags])
    correlations, weights = products / np.maximum(pairs, 1) / (size * shown**2), np.sqrt(pairs / lags)
    shares = nnls(np.maximum(1 - lags[:, None] / _LENGTHS, 0) * weights[:, None], correlations * weights)[0]
    shares = np.where(shares >= _LEAST_SHARE, shares / max(shares.sum() / (1 - _LEAST_SHARE), 1), 0)
    longer = {int(length): float(share) for length, share in zip(_LENGTHS, shares, strict=True) if share}
    return {1: 1 - float(shares.sum())} | longer


@dataclass(frozen=True, eq=False)
class _Draw:
    """One step's unconditional field. `keys` seed its white noise, with the share of the variance that each has."""

    column: int
    coefficients: Array
    slopes: Array
    keys: list[tuple[float, Array]]


class _Errors:
    """Draws of one term's kriging error. Station effects have one column, so a realisation keeps them over time.

    `durations` gives the share of the variance that stays the same for each number of steps.
    """

    def __init__(self, posterior: TermPosterior, ensemble: Ensemble, index: int, durations: dict[int, float]) -> None:
        self._posterior, self._ensemble, self._index, self._durations = posterior, ensemble, index, durations
        sample = Sample(posterior.values, posterior.design, posterior.places.shape[1], posterior.places)
        self._waves = posterior.term.covariance.waves(sample.dimension, sample.spacing, sample.extent)
        self._cell = 1e-8 * np.pi * sample.extent
        self._lock = threading.Lock()
        self._latest: tuple[_Draw, Kriger] | None = None
        self._spell = lru_cache(2 * len(durations))(self._new_spell)

    def at(self, sites: Sites, step: int) -> Array:
        steps = np.array([step])
        draw, kriger = self._conditioned(int(self._posterior.columns(steps)[0]))
        points, design, _ = self._posterior.inputs(sites, steps)
        design = design.reshape(design.shape[:2])
        error = self._surface(draw, points, design)
        error -= kriger.predict(points, design, np.arange(self._ensemble.count), False, sites.cell_area)[0]
        return (
            error + np.sqrt(self._posterior.term.nugget) * self._noise(draw, points, 0)
            if self._ensemble.noise
            else error
        )

    def _surface(self, draw: _Draw, points: Array, design: Array) -> Array:
        return self._waves.evaluate(points, draw.coefficients) + design @ draw.slopes

    def _noise(self, draw: _Draw, points: Array, stream: int) -> Array:
        cells = np.rint(self._posterior.kriger.table.places(points) / self._cell)
        return np.asarray(sum(np.sqrt(share) * white_noise(cells, keys[:, stream]) for share, keys in draw.keys))

    def _conditioned(self, column: int) -> tuple[_Draw, Kriger]:
        with self._lock:
            if self._latest is None or self._latest[0].column != column:
                draw, own = self._draw(column), self._posterior.kriger
                rows = own.rows(column)
                design = own.design[rows] if own.design.ndim == 2 else own.design[rows, :, column]
                noise = own.noise[rows, min(column, own.noise.shape[1] - 1), None]
                measured = self._surface(draw, own.points[rows], design)
                measured += np.sqrt(noise) * self._noise(draw, own.points[rows], 1)
                self._latest = draw, own.for_replicates(column, measured)
            return self._latest

    def _draw(self, column: int) -> _Draw:
        """A sum of fields that are each renewed after their own number of steps, at a phase of each realisation's."""
        coefficients, slopes, keys = 0.0, 0.0, []
        for length, share in self._durations.items():
            spell, passed = divmod(column, length)
            drawn = self._spell(length, spell)
            if passed:
                phases = np.random.default_rng([self._ensemble.seed, self._index, length]).random(self._ensemble.count)
                renewed = passed + np.floor(phases * length) >= length
                drawn = tuple(
                    np.where(renewed, new, old) for new, old in zip(self._spell(length, spell + 1), drawn, strict=True)
                )
            coefficients, slopes = coefficients + np.sqrt(share) * drawn[0], slopes + np.sqrt(share) * drawn[1]
            keys.append((share, drawn[2].T))
        return _Draw(column, np.asarray(coefficients), np.asarray(slopes), keys)

    def _new_spell(self, length: int, spell: int) -> tuple[Array, ...]:
        """The waves' coefficients, the trend's, and two noise keys: each with a column for each realisation."""
        count, precisions = self._ensemble.count, self._posterior.kriger.prior[:, 0]
        seed = [self._ensemble.seed, self._index, spell, *([length] if length > 1 else [])]
        for_waves, for_noise, for_slopes = np.random.SeedSequence(seed).spawn(3)
        spreads = np.where(precisions > 0, np.maximum(precisions, 1e-300) ** -0.5, 0)
        return (
            self._waves.draw(np.random.default_rng(for_waves), count),
            (np.random.default_rng(for_slopes).standard_normal((count, len(spreads))) * spreads).T,
            for_noise.generate_state(2 * count, np.uint64).reshape(count, 2).T,
        )
