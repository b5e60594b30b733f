"""Geometric anisotropy: a linear stretch of the metric frame, after which the covariogram is isotropic."""

import math
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array
from ...support.errors import GeocovError


@dataclass(frozen=True)
class Anisotropy:
    """Correlation reaches `ratio` times as far along `azimuth` (degrees clockwise from north) as across it.

    The stretch keeps areas, so a covariogram's distances are the geometric mean of those along the two axes.
    """

    azimuth: float = 0.0
    ratio: float = 1.0

    def __post_init__(self) -> None:
        if not (math.isfinite(self.azimuth) and 1 <= self.ratio <= 1000):
            raise GeocovError(
                f"Anisotropy needs an azimuth in degrees and a ratio from 1 to 1000 (long range over short range), "
                f"but got {self.azimuth} and {self.ratio}."
            )

    @classmethod
    def from_parameters(cls, parameters: Array) -> "Anisotropy":
        """From log(ratio) * (cos, sin) of twice the azimuth, which is smooth through isotropy."""
        azimuth = math.degrees(math.atan2(parameters[1], parameters[0])) / 2 % 180
        return cls(azimuth, math.exp(math.hypot(*parameters)))

    @property
    def matrix(self) -> Array:
        sine, cosine = math.sin(math.radians(self.azimuth)), math.cos(math.radians(self.azimuth))
        along, across = np.array([sine, cosine]), np.array([cosine, -sine])
        return np.outer(along, along) / math.sqrt(self.ratio) + np.outer(across, across) * math.sqrt(self.ratio)

    def stretch(self, points: Array) -> Array:
        return points if self.ratio == 1 else np.column_stack([points[:, :2] @ self.matrix, points[:, 2:]])

    def describe(self) -> str:
        return "none" if self.ratio == 1 else f"azimuth {self.azimuth:.0f}°, ratio {self.ratio:.2f}"


class StretchMetric:
    """Squared distance as a function of `Anisotropy.from_parameters`, for the likelihood."""

    def terms(self, differences: Array) -> Array:
        east, north, *up = differences.reshape(-1, differences.shape[-1]).T
        return np.array([east * east, 2 * east * north, north * north, up[0] ** 2 if up else 0 * east])

    def weights(self, parameters: Array) -> tuple[Array, Array]:
        steps = 1e-5 * np.eye(2)
        derivatives = [(self._weights(parameters + step) - self._weights(parameters - step)) / 2e-5 for step in steps]
        return self._weights(parameters), np.array(derivatives)

    def _weights(self, parameters: Array) -> Array:
        stretch = Anisotropy.from_parameters(parameters).matrix
        return np.r_[(stretch @ stretch)[np.triu_indices(2)], 1]
