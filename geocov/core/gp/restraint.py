"""What keeps a prediction plausible where no station informs it: beyond their values, and beyond their covariates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.arrays import Array


class Slope(NamedTuple):
    """A covariate's effect for one range of it, as (steps,) arrays: its estimate, and that estimate's variance."""

    mean: Array
    variance: Array


@dataclass(frozen=True)
class Restraint:
    """Both rules are free of units. docs/methods.md has them as equations.

    covariates: those that kriging sees clipped to their range at the stations, with a damped trend added beyond.
    is_temperature: whether falling carries on undamped, and rising is taken for an inversion.
    margin: the share of the stations' range of values by which a mean may leave it freely, and again at most.
    reach: the ranges over which a slope fades, for each standard error by which it differs from zero.
    inversion_reach: the ranges within which an inversion ends.
    kept_error, lost_error: standard deviations, as shares of the effect that is carried on and of that which is not.
    unseen_error: the standard deviation for each range travelled, as a share of that between neighbouring stations.
    usual_slopes: each covariate's mean slope over a long record. Without them, those of all steps are averaged.
    """

    covariates: tuple[str, ...]
    is_temperature: bool
    margin: float
    reach: float
    inversion_reach: float
    kept_error: float
    lost_error: float
    unseen_error: float
    usual_slopes: dict[str, float] | None = None

    def soft_clip(self, mean: Array, low: Array, high: Array, from_below: bool) -> tuple[Array, Array, Array]:
        """The rows of `mean` that lie too far outside [low, high], and for them a shift and a further variance."""
        room = self.margin * (high - low)
        least, most = low - room if from_below else np.array(-np.inf), high + room
        rows = np.flatnonzero(((mean > most) | (mean < least)).any(axis=1))
        least, most, room = (np.broadcast_to(one, mean.shape)[rows] for one in (least, most, np.maximum(room, 1e-100)))
        excess = mean[rows] - np.clip(mean[rows], least, most)
        removed = np.nan_to_num(excess - room * np.tanh(excess / room))
        return rows, -removed, (self.lost_error * removed) ** 2

    def damped_trend(self, excess: Array, slope: Slope, usual: float, scatter: Array) -> tuple[Array, Array]:
        """The effect of a covariate that is `excess` ranges beyond the stations', (sites, 1), and its variance.

        usual: the mean slope of all steps. scatter: the variance between neighbouring stations in each step.
        """
        error, distance = np.sqrt(slope.variance), np.abs(excess)
        reach = self.reach * (0.2 + np.abs(slope.mean) / np.maximum(error, 1e-9 * np.abs(slope.mean) + 1e-100))
        final = np.zeros(excess.shape)
        if self.is_temperature:
            # Air cools with height for as high as maps go, whereas it warms with height only in a layer.
            final = np.where(excess > 0, min(usual, 0.0), 0.0)
            reach = np.where(excess > 0, np.where(slope.mean < final, 1e6, self.inversion_reach), reach)
        kept = -reach * np.expm1(-distance / reach)
        effect = slope.mean * kept + final * (distance - kept)
        variance = (self.kept_error * effect) ** 2 + (self.lost_error * (slope.mean - final) * (distance - kept)) ** 2
        variance += slope.variance * kept * (kept + 1) + scatter * (self.unseen_error * distance) ** 2
        return np.sign(excess) * effect, variance
