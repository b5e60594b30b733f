"""Noise that some values have beyond the nugget: stated errors, repeated readings, crowded places and near twins."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..data.observations import Observations
from ..estimators.empirical.sample import Sample
from ..gp.transforms import Transform
from ..support.arrays import Array, spread_indices
from ..support.feedback import counted, listed, note
from ..support.narrowing import required
from .pilot import run_pilot

#: The scatter of repeats stands for every station's with this many degrees of freedom, from this share of values.
_REPEATS_FREEDOM, _REPEATS_SHARE = 8, 0.1
#: Places are crowded if their fourth neighbour is this many times nearer than is usual over the area.
_CROWDING, _FEWEST_OF_A_KIND = 4.0, 10
_CROWD_EVIDENCE = 4.0
#: Twins are closer than this share of the usual spacing, and differ by this many times what a rough field would.
_TWIN_DISTANCE, _TWIN_SURPRISE = 0.1, 2.0


def stated_noise(data: Observations, transform: Transform) -> tuple[Array | None, float]:
    """Each value's noise variance on the transformed scale, and the share of it that a new measurement has too."""
    seen = ~np.isnan(data.values)
    if data.errors is None and data.counts is None:
        return None, 0.0
    squared_slope = np.exp(2 * transform.log_slope(np.where(seen, data.values, np.nanmax(data.values))))
    if data.errors is not None:
        return compact(np.nan_to_num(data.errors) ** 2 * squared_slope, seen), 0.0
    counts = required(data.counts)
    freedom = (counts - 1) * seen
    if freedom.sum() < _REPEATS_FREEDOM or (freedom > 0).sum() < _REPEATS_SHARE * seen.sum():
        return None, 0.0
    one_reading = float((freedom * required(data.scatter) * squared_slope).sum() / freedom.sum())
    return compact(one_reading / counts, seen), one_reading


def compact(noise: Array, seen: Array) -> Array:
    """One column if each station's noise is the same in all its steps, so that the steps can share their solvers."""
    highest = np.where(seen, noise, 0).max(axis=1, keepdims=True)
    return highest if ((noise == highest) | ~seen).all() else noise


def crowd_noise(sample: Sample) -> Array | None:
    """A noise of their own for crowded places, (n, 1), if the likelihood clearly asks for one.

    Cheap sensors come in clusters. With one nugget for all, their scatter would drown the sparse good stations.
    """
    points = required(sample.points)
    if len(sample) < 2 * _FEWEST_OF_A_KIND or sample.is_flat:
        return None
    tree, some = cKDTree(points, balanced_tree=False), spread_indices(len(sample), 20_000)
    reach = tree.query(points[some], k=[5])[0][:, 0]
    # Weighted by the area that each place stands for, so that the crowd does not set the standard.
    ordered = np.sort(np.minimum(reach, np.quantile(reach, 0.97)))
    usual = ordered[np.searchsorted(np.cumsum(ordered**2), (ordered**2).sum() / 2)]
    share = (reach < usual / _CROWDING).mean()
    if min(share, 1 - share) * len(some) < _FEWEST_OF_A_KIND or share < 0.15:
        return None
    distances, nearest = tree.query(points, k=[2, 5])
    crowded = distances[:, 1] < usual / _CROWDING
    differences = sample.residuals[crowded] - sample.residuals[nearest[crowded, 0]]
    if np.isnan(differences).all():
        return None
    noise = crowded[:, None] * 0.8 * float(np.nanmean(differences**2)) / 2
    if run_pilot(replace(sample, noise=noise)).evidence < run_pilot(sample).evidence + _CROWD_EVIDENCE:
        return None
    note(
        f"The {int(crowded.sum()):,} stations that are crowded together are noisier than the others, so they count "
        "for less. --error gives each station's own error."
    )
    return noise


def twin_noise(sample: Sample, data: Observations, rows: Array) -> Array | None:
    """With no nugget, neighbours that disagree at almost one place get the noise that explains it, (n, 1).

    A smooth surface through both would have to be so steep there that it overshoots all around. `rows` are
    those of `data` that the sample holds.
    """
    points = required(sample.points)
    distances, nearest = (table[:, 0] for table in cKDTree(points).query(points, k=[2]))
    squares = (sample.residuals - sample.residuals[nearest]) ** 2
    known = ~np.isnan(squares)
    squares = np.nansum(squares, axis=1) / np.maximum(known.sum(axis=1), 1)
    close = distances < _TWIN_DISTANCE * sample.spacing
    if close.all() or not close.any():
        return None
    rough = float(np.median(squares[~close] / distances[~close])) / 0.455
    twins = close & (squares > _TWIN_SURPRISE**2 * rough * distances)
    if not twins.any():
        return None
    pairs = sorted({tuple(sorted(map(data.label, rows[[row, nearest[row]]]))) for row in np.flatnonzero(twins)})
    note(
        f"{counted(len(pairs), 'pair')} of stations at almost one place disagree, so the surface passes between them: "
        f"{listed([' and '.join(pair) for pair in pairs])}."
    )
    return (close * squares / 2)[:, None]
