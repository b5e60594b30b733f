"""Array routines that kriging and the likelihood share, each against the plain way of doing it."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geocov.core.estimators.likelihood.knots import Knots, matrices_times
from geocov.core.support.arrays import compact_blocks, first_distinct
from geocov.core.support.linear_algebra import whitening_by_halves, whitening_stack


def by_panels(matrices):
    return whitening_stack(lambda panel: matrices[:, : panel.stop, panel], *matrices.shape[:2])


@pytest.mark.parametrize("size", [1, 15, 16, 17, 37, 96, 211])
def test_whitening_inverts_the_cholesky_factor(size):
    roots = np.random.default_rng(size).normal(size=(3, size, size + 5))
    matrices = roots @ roots.transpose(0, 2, 1)
    expected = np.linalg.inv(np.linalg.cholesky(matrices))
    np.testing.assert_allclose(by_panels(matrices), expected, atol=1e-10)
    np.testing.assert_allclose(whitening_by_halves(matrices[0]), expected[0], atol=1e-10)
    for wrong in (-1, np.nan):
        matrices[1, -1, -1] = wrong
        for whiten, given in ((by_panels, matrices), (whitening_by_halves, matrices[1])):
            with pytest.raises(np.linalg.LinAlgError):
                whiten(given)


@pytest.mark.parametrize("count", [1, 2, 30])
def test_curves_times_vectors_equal_the_matrices_built_outright(count):
    generator, knots, scales = np.random.default_rng(count), Knots(1e-4, 1.5), np.geomspace(0.05, 1, 40)
    distances = np.array([cdist(points, points) for points in generator.random((2, 170, 2))])
    vectors = generator.normal(size=(170, count))
    result = matrices_times(knots.stencil(distances**2), 1, np.exp(-knots.distances[:, None] / scales), vectors)
    np.testing.assert_allclose(result, vectors.T @ np.exp(-distances[1, :, :, None] / scales), atol=1e-7)


def test_wanted_blocks_are_where_they_would_be_among_all(scatter):
    points, wanted = scatter(1003), np.array([0, 9, 31])
    every, some = (compact_blocks(points, np.arange(1003), 32, which) for which in (None, wanted))
    assert len(some) < 16
    for block in wanted:
        assert set(np.concatenate(some)[32 * block : 32 * block + 32]) == set(every[block])


def test_first_distinct_keeps_the_order():
    ranked = np.random.default_rng(0).integers(0, 30, (20, 64))
    assert first_distinct(ranked, 12).tolist() == [list(dict.fromkeys(row))[:12] for row in ranked.tolist()]
