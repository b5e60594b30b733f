import numpy as np
import pytest

from geocov.core.qc import COLUMNS, Screening, Suspect
from geocov.core.qc.neighbours import SHAPES, Network
from geocov.core.qc.notes import figures

SCREENING = Screening((Suspect(2, 1, 1, 162.0, 16.2, 40.0, "outlier", True), Suspect(0, 1, 2, 9.0, 3.0, 5.0, "offset")))


def test_masks_and_rows_say_the_same(network):
    assert np.argwhere(SCREENING.suspect((5, 4))).tolist() == [[0, 1], [0, 2], [2, 1]]
    assert np.argwhere(SCREENING.dropped((5, 4))).tolist() == [[2, 1]]
    rows = SCREENING.rows(network(5).observations(np.zeros((5, 4))))
    assert [[row[column] for column in COLUMNS] for row in rows] == [
        ["S2", "d1", 162, 16.2, 40, "outlier", "dropped"],
        ["S0", "d1 to d2", 9, 3, 5, "offset", "kept"],
    ]


def test_figures_show_the_difference():
    assert figures(Suspect(0, 0, 0, 1019.25, 1013.2468, 9)) == ("1019.25", "1013.2")
    assert figures(Suspect(0, 0, 5, 5.04321, 12.4321, 9)) == ("5.04", "12.4")


@pytest.mark.parametrize("shape", SHAPES)
def test_weights_are_those_of_ordinary_kriging_from_the_nearest_trusted_stations(network, shape):
    net, trusted = network(30), np.random.default_rng(0).random((30, 3)) < 0.7
    stations = Network(net.points)
    near = stations.neighbourhoods(np.ones((30, 3), dtype=bool), trusted, shape)
    distances = np.linalg.norm(net.points[:, None] - net.points, axis=2)
    variogram = (shape[0] + (distances / np.median(np.sort(distances)[:, 2])) ** shape[1]) * (distances > 0)
    assert len(near.rows) == 90
    for index, (row, step) in enumerate(zip(near.rows, near.steps, strict=True)):
        members = [other for other in net.nearest(row) if trusted[other, step]][:12]
        system = np.block([[variogram[np.ix_(members, members)], np.ones((12, 1))], [np.ones(12), 0]])
        target = np.r_[variogram[row, members], 1]
        solution = np.linalg.solve(system, target)
        assert near.members[near.which[index]].tolist() == members
        found = [*near.weights[near.which[index]], near.error[index] ** 2]
        assert found == pytest.approx([*solution[:12], solution @ target])


@pytest.mark.parametrize("count", [14, 60, 600])
def test_revised_neighbourhoods_equal_new_ones(count):
    generator = np.random.default_rng(count)
    stations, z = Network(generator.random((count, 2))), generator.normal(size=(count, 6))
    wanted, before = generator.random((2, count, 6)) < np.array([0.9, 0.3, 0.8, 0.8, 0.8, 0.1])
    trusted = before ^ (generator.random(z.shape) < np.array([0, 0.2, 0.02, 0, 0.1, 0.1]))
    revised = stations.revised(stations.neighbourhoods(wanted, before, SHAPES[0]), wanted, before, trusted, SHAPES[0])
    new = stations.neighbourhoods(wanted, trusted, SHAPES[0])
    np.testing.assert_allclose(*(one.table(one.kriged(z) + one.error, z.shape) for one in (revised, new)))
