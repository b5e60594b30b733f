"""The covariogram of a field with ridges, dunes or bands: a Gaussian scale mixture plus damped waves."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...gp.covariograms.base import Covariogram
from ...gp.covariograms.bessel_mixture import bessel_basis
from ...gp.covariograms.checks import checked_choice, checked_number
from ...gp.covariograms.multiscale import Multiscale
from ...support.arrays import Array
from ...support.errors import GeocovError


@dataclass(frozen=True)
class Wave:
    """variance * ((1 - fill) Omega_d + fill Omega_(d+1))(frequency h) * exp(-(h / reach)^power).

    The spectrum of Omega_d (see `bessel_basis`) is a ring, and that of Omega_(d+1) fills the ring with longer waves.
    Each factor is positive definite in d dimensions, so their product is.
    """

    variance: float
    frequency: float
    reach: float
    power: float
    fill: float

    def __post_init__(self) -> None:
        for name in ("variance", "frequency", "reach"):
            checked_number(f"A wave's {name}", getattr(self, name))
        checked_number("A wave's power", self.power, highest=2)
        if not 0 <= self.fill <= 1:
            raise GeocovError(f"A wave's fill must be from 0 to 1, but is {self.fill!r}.")

    def scaled(self, values: float, distances: float) -> "Wave":
        """The wave of a field whose values and distances are multiplied by these factors."""
        return Wave(
            self.variance * values**2, self.frequency / distances, self.reach * distances, self.power, self.fill
        )

    def decay(self, distances: Array) -> Array:
        """Minus the log of the damping. The cap keeps exp away from subnormal results, which are slow."""
        return np.minimum((distances / self.reach) ** self.power, 200.0)

    def forms(self, distances: Array, dimension: int) -> Array:
        """(2, distances): the covariance with no fill, and with all."""
        both = [bessel_basis(distances, np.array([self.frequency]), form)[:, 0] for form in (dimension, dimension + 1)]
        return self.variance * np.exp(-self.decay(distances)) * both

    def covariance(self, distances: Array, dimension: int) -> Array:
        return np.array([1 - self.fill, self.fill]) @ self.forms(distances, dimension)


class Oscillating(Covariogram):
    """A `Multiscale` of `weights` and `scales`, plus `waves`. It is valid in up to `dimension` dimensions."""

    kind = "oscillating"

    def __init__(
        self,
        weights: ArrayLike,
        scales: ArrayLike,
        waves: Sequence[dict[str, float]],
        dimension: int,
        nugget: float = 0.0,
    ) -> None:
        super().__init__(nugget)
        checked_choice("dimension", dimension, (1, 2, 3))
        self.monotone = Multiscale(weights, scales)
        self.waves = [Wave(**wave) for wave in waves]
        self.max_dimension = self.dimension = dimension

    def _evaluate(self, distances: Array) -> Array:
        waves = (wave.covariance(distances, self.dimension) for wave in self.waves)
        return sum(waves, self.monotone._evaluate(distances))

    def parameters(self) -> dict[str, Any]:
        waves = [asdict(wave) for wave in self.waves]
        return self.monotone.parameters() | {"waves": waves, "dimension": self.dimension, "nugget": self.nugget}

    def describe(self) -> str:
        lengths = " and ".join(f"{2 * math.pi / wave.frequency:.4g}" for wave in self.waves)
        return f"oscillating ({len(self.monotone.scales)} scales, wavelength {lengths})"
