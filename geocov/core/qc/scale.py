"""The kind of variable, and the scale on which its errors are comparable from place to place."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..data.variable import Variable
from ..support.arrays import Array, spread_indices

_SAMPLE = 20_000
#: Amounts with this share of zeros come in showers.
_DRY_SHARE = 0.05
#: A variable with more negative values than this gets no power.
_NEGATIVE_SHARE = 0.1


@dataclass(frozen=True)
class Scale:
    """`power` is 1, 0.5 or 0. Both curves are straight within `knee` of zero and odd, so they take any typo.

    amount: the variable cannot be negative, as rain cannot. zero_inflated: it is often zero.
    resolution: the step in which values are recorded. least: the smallest standard error, on this scale.
    millimetre: its size in the values' unit, where that is a known depth.
    """

    power: float = 1.0
    knee: float = 1.0
    amount: bool = False
    zero_inflated: bool = False
    resolution: float = 0.0
    least: float = 0.0
    millimetre: float | None = None

    def forward(self, values: Array) -> Array:
        values = np.clip(values, -1e60, 1e60)
        if self.power == 0.5:
            return np.sign(values) * (np.sqrt(np.abs(values) + self.knee) - np.sqrt(self.knee))
        return values if self.power else np.arcsinh(values / self.knee)

    def inverse(self, z: Array) -> Array:
        if self.power == 0.5:
            z = np.sign(z) * ((np.abs(z) + np.sqrt(self.knee)) ** 2 - self.knee)
        elif self.power == 0:
            z = self.knee * np.sinh(np.clip(z, -200, 200))
        return np.maximum(z, 0) if self.amount else z

    def noise(self, values: Array, errors: Array) -> Array:
        """The least standard error on this scale, from rounding and from the values' known `errors`."""
        if self.power == 0.5:
            slope = 0.5 / np.sqrt(np.abs(values) + self.knee)
        else:
            slope = np.ones(values.shape) if self.power else 1 / np.hypot(values, self.knee)
        return np.hypot(np.hypot(self.resolution / 2, errors) * slope, self.least)


def choose_scale(table: Array, points: Array, variable: Variable) -> Scale:
    values = table[~np.isnan(table)]
    values = values[spread_indices(len(values), _SAMPLE)]
    unit, amount = variable.unit, variable.is_amount
    millimetre = 1e-3 / unit.size if unit is not None and unit.dimension == "length" else None
    scale = Scale(resolution=_resolution(values), millimetre=millimetre)
    positive, zeros = values[values > 0], np.sum(values <= 0)
    # Typos and codes may be all that is negative in a variable that nothing else tells of.
    crosses_zero = (values < 0).sum() > _NEGATIVE_SHARE * len(values) + 1 or (variable.signed and variable.source)
    if not len(positive) or (crosses_zero and not amount):
        return scale
    # A lone zero among amounts that come nowhere near it is more likely a gap in the record than a dry place.
    reaches_zero = zeros > 1 or positive.min() < np.median(positive) / 4
    zero_inflated = bool(amount and zeros >= _DRY_SHARE * len(values) and reaches_zero)
    scale = replace(scale, amount=amount, zero_inflated=zero_inflated, knee=float(np.quantile(positive, 0.1)) / 4)
    if zero_inflated:
        # Otherwise one wet gauge in a dry step would be infinitely surprising.
        return replace(scale, power=0.5, least=float(np.sqrt(np.median(positive))) / 5)
    return _likeliest(scale, table, points)


def _resolution(values: Array) -> float:
    gaps = np.diff(np.unique(values))
    # The one gap between a constant and a typo is no rounding step.
    size = float(np.median(np.abs(values[values != 0]))) if values.any() else 0.0
    step = min(float(np.quantile(gaps, 0.25)), size / 10) if len(gaps) else 0.0
    # Sums of equal values differ in their last bits.
    return max(step, 1e-6 * size)


def _likeliest(scale: Scale, values: Array, points: Array) -> Scale:
    """The power under which differences between neighbours depend least on their level; skewed, if in doubt."""
    if len(points) < 4:
        return scale
    rows = spread_indices(len(points), 2000)
    values = values[rows][:, spread_indices(values.shape[1], 20)]
    distance, nearest = cKDTree(points[rows]).query(points[rows], [2, 3, 4])
    first, second, distance = np.broadcast_arrays(values[:, None], values[nearest], distance[..., None])
    usable = (first > 0) & (second > 0) & (first != second)
    first, second = first[usable], second[usable]
    if len(first) < 3:
        return scale
    # Close pairs differ less at any level, so each is compared with pairs about as far apart.
    groups = np.array_split(np.argsort(distance[usable], kind="stable"), min(len(first) // 40 + 1, 6))

    def cost(candidate: Scale) -> float:
        steps = np.abs(candidate.forward(first) - candidate.forward(second)) + 1e-300
        size = np.empty(len(steps))
        for group in groups:
            size[group] = np.median(steps[group])
        # A Student density with four degrees of freedom, and the stretch of the scale.
        misfit = np.log(size) + 2.5 * np.log1p(np.minimum(steps / size, 10) ** 2 / 7)
        return float(np.sum(misfit - np.log(steps / np.abs(first - second)))) / 3 + 2 * candidate.power

    return min((replace(scale, power=power) for power in (1.0, 0.5, 0.0)), key=cost)
