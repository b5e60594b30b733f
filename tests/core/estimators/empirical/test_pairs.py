import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from geocov.core.estimators.empirical import LagOptions, scattered, scattered_lags
from geocov.core.estimators.empirical.scattered import pair_tiles
from geocov.core.support import feedback


def near_pairs(sample, reach):
    for rows, columns, distances in pair_tiles(sample, reach):
        row, column = np.nonzero(np.isfinite(distances) & (distances <= reach))
        yield rows[row], columns[column], distances[row, column]


@pytest.mark.parametrize("reach", [0.15, np.inf])
@pytest.mark.parametrize("as_matrix", [False, True])
def test_every_near_pair_comes_once(rng, sample_of, reach, as_matrix):
    sample = sample_of(rng.random((700, 3)), np.zeros(700))
    matrix = squareform(pdist(sample.points))
    if as_matrix:
        sample = replace(sample, points=None, matrix=matrix)
    i, j, distances = map(np.concatenate, zip(*near_pairs(sample, reach), strict=True))
    found = np.sort(np.minimum(i, j) * 700 + np.maximum(i, j))
    np.testing.assert_array_equal(found, np.flatnonzero(np.triu(matrix <= reach, 1)))
    np.testing.assert_allclose(distances, matrix[i, j])


def test_pairs_are_never_all_held(rng, sample_of):
    sample = sample_of(rng.random((6000, 2)), rng.normal(size=6000))
    tracemalloc.start()
    estimate = scattered_lags(sample, LagOptions(max_lag=1.5))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert estimate.pairs.sum() == 6000 * 5999 // 2
    assert peak < 2 * estimate.pairs.sum()  # One float for each pair would take four times this.


def test_huge_samples_are_thinned_only_when_their_pairs_are_too_many(rng, sample_of, notes, monkeypatch):
    monkeypatch.setattr(scattered, "_ALWAYS_WHOLE", 1000)
    monkeypatch.setattr(scattered, "_PAIR_BUDGET", 300_000)
    sample = sample_of(rng.random((4000, 2)), rng.normal(size=4000))
    near = scattered_lags(sample, LagOptions(max_lag=0.05))
    assert not notes
    assert near.pairs.sum() == (pdist(sample.points) <= 0.05).sum()
    first, second = scattered_lags(sample), scattered_lags(sample)
    assert "of the 4,000 places" in notes[0]
    assert first.pairs.sum() == pytest.approx(300_000, rel=0.1)
    np.testing.assert_array_equal(first.values, second.values)


def test_a_listener_can_cancel(rng, sample_of):
    def cancel():
        raise InterruptedError

    with feedback.listening(on_checkpoint=cancel), pytest.raises(InterruptedError):
        scattered_lags(sample_of(rng.random((50, 2)), rng.normal(size=50)))
