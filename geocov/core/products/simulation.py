"""Conditional simulation: the kriged map plus the kriging error of an unconditional field."""

import threading
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..gp.covariograms.parametric import Parametric
from ..gp.random_field import Waves, white_noise
from ..gp.solvers.kriger import Kriger
from ..model.field import Field
from ..model.fitted import FittedModel
from ..model.sites import Sites
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import note
from .persistence import persistence

MOST_REALISATIONS = 10_000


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

    def __init__(self, model: FittedModel, ensemble: Ensemble) -> None:
        self.model, self._ensemble = model, ensemble
        memories = [{1: 1.0}] * (len(model.fields) - 1) + [persistence(model)]
        self._errors = [_Errors(part, ensemble, index, memories[index]) for index, part in enumerate(model.fields)]
        # A realisation errs in one way about the slopes beyond the stations, in all its cells and steps.
        self._beyond = np.random.default_rng([ensemble.seed, len(model.fields)]).standard_normal(ensemble.count)
        if (
            model.is_textbook
            and model.transform.is_identity
            and model.transform.nonnegative
            and (model.values == 0).any()
        ):
            note(
                "The realisations are clipped at zero one by one, so their mean is above the map where it is nearly "
                "dry. A new fit with a method's name treats zeros as dry, and then the two agree."
            )

    def simulate(self, sites: Sites, steps: Array) -> Array:
        """(sites, steps, realisations) in the data's units."""
        model, held = self.model, self.model.ranges.held(sites)
        latent = model.predictive.at(sites, steps)
        result = (
            latent.mean[..., None]
            + np.sqrt(np.broadcast_to(latent.beyond, latent.mean.shape))[..., None] * self._beyond
        )
        factor = np.where(latent.variance > 0, latent.factor, 0)
        for position, step in enumerate(steps):
            uncertain = np.flatnonzero(factor[:, position] > 0)
            if len(uncertain):
                chosen = held.take(uncertain)
                parts = zip(self._errors, model.scales, strict=True)
                error = sum(errors.at(chosen, step) * np.sqrt(scale[step]) for errors, scale in parts)
                result[uncertain, position] += error * np.sqrt(factor[uncertain, position, None])
        if self._ensemble.noise:
            return model.transform.inverse(result)
        # The surface is the mean of the measurements that could be made on it, as the map is.
        nugget = sum(part.nugget * scale[steps] for part, scale in zip(model.fields, model.scales, strict=True))
        return model.transform.mean(result, (factor * nugget)[..., None])


@dataclass(frozen=True, eq=False)
class _Draw:
    """One step's unconditional field. `keys` seed its white noise, with the share of the variance that each has."""

    column: int
    coefficients: Array
    slopes: Array
    keys: list[tuple[float, Array]]


class _Errors:
    """Draws of one field's kriging error. Station effects have one column, so a realisation keeps them over time.

    `memory` gives the share of the variance that stays the same for each number of steps.
    """

    def __init__(self, field: Field, ensemble: Ensemble, index: int, memory: dict[int, float]) -> None:
        self._field, self._ensemble, self._index, self._memory = field, ensemble, index, memory
        sample = field.sample()
        self._waves = Waves(field.component.covariogram, sample.dimension, sample.spacing, sample.extent)
        if (interaction := field.component.interaction) is not None:
            exponential = Parametric("exponential", interaction.variance, interaction.reach)
            self._waves.add(Waves(exponential, field.kriger.points.shape[1], sample.spacing, sample.extent))
        self._cell = 1e-8 * np.pi * sample.extent
        self._lock = threading.Lock()
        self._latest: tuple[_Draw, Kriger] | None = None
        self._spell = lru_cache(2 * len(memory))(self._new_spell)

    def at(self, sites: Sites, step: int) -> Array:
        steps = np.array([step])
        draw, kriger = self._conditioned(int(self._field.columns(steps)[0]))
        points, design, _ = self._field.inputs(sites, steps)
        design = design.reshape(design.shape[:2])
        error = self._surface(draw, points, design)
        error -= kriger.predict(points, design, np.arange(self._ensemble.count), variance=False)[0]
        return error + np.sqrt(self._field.nugget) * self._noise(draw, points, 0) if self._ensemble.noise else error

    def _surface(self, draw: _Draw, points: Array, design: Array) -> Array:
        return self._waves.evaluate(points, draw.coefficients) + design @ draw.slopes

    def _noise(self, draw: _Draw, points: Array, stream: int) -> Array:
        cells = np.rint(self._field.kriger.table.places(points) / self._cell)
        return np.asarray(sum(np.sqrt(share) * white_noise(cells, keys[:, stream]) for share, keys in draw.keys))

    def _conditioned(self, column: int) -> tuple[_Draw, Kriger]:
        with self._lock:
            if self._latest is None or self._latest[0].column != column:
                draw, own = self._draw(column), self._field.kriger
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
        for length, share in self._memory.items():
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
        count, precisions = self._ensemble.count, self._field.kriger.prior[:, 0]
        seed = [self._ensemble.seed, self._index, spell, *([length] if length > 1 else [])]
        for_waves, for_noise, for_slopes = np.random.SeedSequence(seed).spawn(3)
        spreads = np.where(precisions > 0, np.maximum(precisions, 1e-300) ** -0.5, 0)
        return (
            self._waves.draw(np.random.default_rng(for_waves), count),
            (np.random.default_rng(for_slopes).standard_normal((count, len(spreads))) * spreads).T,
            for_noise.generate_state(2 * count, np.uint64).reshape(count, 2).T,
        )
