"""Many steps at once, and the boxes of large maps, against each step solved alone and exactly."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from geocov.core.gp.covariograms.multiscale import Multiscale
from geocov.core.gp.covariograms.parametric import Parametric
from geocov.core.gp.covariograms.table import CovarianceTable
from geocov.core.gp.kernels import Interaction, KernelSum
from geocov.core.gp.solvers import expansion, pool
from geocov.core.gp.solvers.envelope import Envelope
from geocov.core.gp.solvers.expansion import Boxes, Expansion
from geocov.core.gp.solvers.kriger import Kriger

STEPS = np.arange(4)


@pytest.fixture
def expanded(monkeypatch):
    """Whether each target that went through a box was accurate enough to stay there."""
    verdicts, coordinates = [], Expansion.coordinates

    def spy(*arguments):
        result = coordinates(*arguments)
        verdicts.extend(result[2])
        return result

    monkeypatch.setattr(Expansion, "coordinates", spy)
    return verdicts


def with_few_changes(made):
    """One step is complete, and the others miss or doubt a few stations."""
    made.values = np.random.default_rng(1).normal(size=made.values.shape)
    made.noise[:] = made.table.nugget
    made.values[:3, 1], made.noise[5:8, 2], made.values[9, 3], made.noise[4, 3] = np.nan, 1e6, np.nan, 0.4
    return made


def errors_in_boxes(kriger, targets, design, area=0.05):
    """The largest errors of the mean and of the standard deviation, in standard deviations."""
    steps = np.arange(kriger.values.shape[1])
    mean, variance = kriger.predict(targets, design, steps)
    approximate = kriger.predict(targets, design, steps, cell_area=area)
    std = np.sqrt(variance + 1e-12)
    return (np.abs(approximate[0] - mean) / std).max(), np.abs(np.sqrt(approximate[1] + 1e-12) / std - 1).max()


@pytest.mark.parametrize("interaction", [None, KernelSum((Interaction(0.3, ("height",), 40, (1.0,)),))])
def test_downdates_equal_a_dense_solve(network, scatter, interaction, monkeypatch):
    made, targets = with_few_changes(network()), scatter(30, 5)
    made.design, design = made.design[..., 0], made.design_at(targets)[..., 0]
    if interaction is not None:
        made.points, targets = (interaction.embed(at, np.sin(at[:, :1])) for at in (made.points, targets))
        made.table = CovarianceTable.for_points(made.table.covariogram, made.points, interaction)
    found, downdate = [], Envelope.downdate
    monkeypatch.setattr(Envelope, "downdate", lambda *given: found.append(downdate(*given)) or found[-1])
    means, variances = made.kriger().predict(targets, design, STEPS)
    assert [len(rows) for rows in found] == [0, 3, 3, 2]
    for step in STEPS:
        mean, covariance = made.solve(targets, design, step)
        np.testing.assert_allclose([means[:, step], variances[:, step]], [mean, covariance.diagonal()], atol=1e-8)


def test_steps_come_back_as_asked_however_few_solvers_fit_in_memory(network, scatter, monkeypatch):
    monkeypatch.setattr(pool, "_HELD_BYTES", 1)
    made, targets, steps = network(steps=11), scatter(7, 5), np.array([9, 2, 2, 5, 10, 0, 7, 1, 3, 4])
    made.values[:, 5], made.values[0] = np.nan, np.nan
    kriger, design = made.kriger(), made.design_at(targets)
    assert kriger.steps_at_once() == 4
    for asked in (steps, steps[:2], steps[1::-1]):
        means, variances = kriger.predict(targets, design[..., asked], asked)
        for position, step in enumerate(asked):
            mean, covariance = made.solve(targets, design[..., step], step) if step != 5 else (np.nan, np.nan)
            np.testing.assert_allclose(means[:, position], mean, atol=1e-7)
            np.testing.assert_allclose(variances[:, position], np.diag(np.broadcast_to(covariance, (7, 7))), atol=1e-7)


def test_a_long_record_is_factorised_in_stacks_of_single_precision(network, scatter, monkeypatch):
    """Its steps differ in size, in their number of replicates, and in the terms that they can determine."""
    monkeypatch.setattr(pool, "_WORK_FOR_STACKS", 0)
    monkeypatch.setattr(pool, "_PAIRS_PER_STACK", 20_000)
    made, targets, steps = network(40, 120), scatter(7, 5), np.arange(120)
    made.values[np.isfinite(made.values)] = np.random.default_rng(1).normal(size=np.isfinite(made.values).sum()) + 300
    made.prior[0], made.prior[1:, 10:] = 0, 0.5
    made.prior[1:, 3], made.design[:, 2, 3] = 0, 0
    for table in (made.design, made.noise, made.prior):
        table[..., 21] = table[..., 20]
    made.values[:, 21] = 2 * made.values[:, 20]
    sizes, together = [], pool.solve_together
    monkeypatch.setattr(pool, "solve_together", lambda *given: sizes.append(len(given[1])) or together(*given))
    design = made.design_at(targets)
    design[:, 2, 3] = 0
    means, variances = made.kriger().predict(targets, design, steps)
    assert sum(sizes) == 119 and max(sizes) > 10
    made.prior[2, 3] = 1
    for step in steps:
        mean, covariance = made.solve(targets, design[..., step], step)
        np.testing.assert_allclose([means[:, step], variances[:, step]], [mean, covariance.diagonal()], atol=2e-5)


def test_threads_share_the_solvers_of_the_steps_that_one_holds(network, scatter, monkeypatch):
    monkeypatch.setattr(pool, "_KEPT_BYTES", 0)
    built, system = [], pool.System
    monkeypatch.setattr(pool, "System", lambda *given: built.append(1) or system(*given))
    made = network(steps=8)
    kriger, design = made.kriger(), made.design_at(scatter(3))
    kriger.predict(scatter(3), design[..., :4], STEPS)
    with ThreadPoolExecutor(1) as other:
        for steps in (STEPS, STEPS + 4, STEPS + 3):
            other.submit(kriger.predict, scatter(3), design[..., steps], steps).result()
    assert len(built) == 8


def test_what_a_kriger_holds_does_not_grow_with_the_steps(network, scatter, monkeypatch):
    monkeypatch.setattr(pool, "_KEPT_BYTES", 1)
    held = []
    for count in (8, 40):
        made = network(150, count)
        kriger, design = made.kriger(), made.design_at(scatter(3))
        tracemalloc.start()
        kriger.leave_one_out()
        for steps in np.arange(count).reshape(-1, 4):
            kriger.predict(scatter(3), design[..., steps], steps)
        held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    assert held[1] < 1.2 * held[0]


@pytest.mark.parametrize(
    "covariogram",
    [
        Multiscale([0.2, 0.3, 0.5, 1], [0.5, 4, 15, 80], 0.02),
        Parametric("exponential", 1, 25, 0.1),
        Parametric("spherical", 1, 15, 0.1),
        Parametric("matern", 1, 8, 0.01, smoothness=2.5),
    ],
)
@pytest.mark.parametrize("changes", ["many", "few"])
def test_boxes_stay_within_a_hundredth_of_a_standard_deviation(network, scatter, covariogram, changes, expanded):
    made = network(300, covariogram=covariogram)
    made = with_few_changes(made) if changes == "few" else made
    targets = np.r_[1.4 * scatter(700, 3) - 20, made.points[:50], made.points[:50] + 0.2, [[1e5, 0]]]
    mean_error, std_error = errors_in_boxes(made.kriger(), targets, made.design_at(targets))
    assert np.sum(expanded) > 0.7 * len(targets)
    assert 0 < mean_error < 0.005 and 0 < std_error < 0.005


def test_boxes_give_way_where_a_station_without_noise_leaves_no_variance(network, expanded):
    made = with_few_changes(network(300, covariogram=Parametric("exponential", 1, 25)))
    targets = np.r_[made.points, made.points + 1e-6, made.points + 0.5]
    assert max(errors_in_boxes(made.kriger(), targets, made.design_at(targets))) < 0.01
    assert 250 < np.sum(expanded) < 320


def test_boxes_give_way_to_values_far_wilder_than_the_model(network, scatter):
    made, targets = network(300), scatter(300, 3)
    made.values[:, 1] *= 1e4
    assert max(errors_in_boxes(made.kriger(), targets, made.design_at(targets))) < 0.01


def test_boxes_give_way_wherever_too_few_coordinates_were_kept(network, scatter, expanded, monkeypatch):
    monkeypatch.setattr(expansion, "_LEFT_OUT_AT_NODES", 0.3)
    made, targets = network(300), scatter(200, 3)
    assert max(errors_in_boxes(made.kriger(), targets, made.design_at(targets))) < 0.01
    assert not np.all(expanded)


def test_boxes_see_a_peak_that_is_narrower_than_their_nodes(network, expanded):
    made = network(300, covariogram=Multiscale([1, 1], [0.02, 60], 0.1))
    targets = made.points + 0.01
    assert max(errors_in_boxes(made.kriger(), targets, made.design_at(targets))) < 0.01
    assert np.sum(expanded) > 100


def test_boxes_follow_the_earth_and_leave_its_far_side_exact(expanded):
    def on_earth(count, spread, seed):
        directions = np.random.default_rng(seed).normal([0, 0, 1], spread, (count, 3))
        return 6371 * (directions / np.linalg.norm(directions, axis=1, keepdims=True) - [0, 0, 1]) * [1.5, 1, 0.997]

    points, targets = (
        on_earth(300, 0.2, 0),
        np.r_[on_earth(400, 0.2, 1), on_earth(150, 3, 2), on_earth(50, 0.2, 3) * [1, 1, -1] - [0, 0, 12_700]],
    )
    values = np.random.default_rng(0).normal(size=(300, 2))
    values[:80, 1] = np.nan
    table = CovarianceTable.for_points(Parametric("exponential", 1, 3000, 0.1), points)
    assert (
        max(errors_in_boxes(Kriger(table, points, np.ones((300, 1)), values), targets, np.ones((600, 1)), 100)) < 0.01
    )
    assert np.sum(expanded) > 350
    assert set(np.flatnonzero(targets[:, 2] < -6500)) <= set(Boxes(points, 100).divide(targets)[1])


def test_a_value_from_a_box_depends_on_neither_the_other_targets_nor_the_other_steps(network, scatter):
    made, targets = network(300), scatter(400, 3)
    design = made.design_at(targets)

    def predict(*arguments, **keywords):
        return made.kriger().predict(*arguments, **keywords, cell_area=0.05)

    whole = np.array(predict(targets, design, STEPS))
    part = predict(targets[::37], design[::37, :, 2:3], STEPS[2:3])
    means = predict(targets[::37], design[::37], STEPS, variance=False)[0]
    np.testing.assert_allclose(part, whole[:, ::37, 2:3], rtol=1e-5, atol=1e-10)
    np.testing.assert_allclose(means, whole[0, ::37], atol=1e-10)


def test_a_stack_that_is_nearly_singular_is_solved_step_by_step(scatter):
    points, covariogram = scatter(60), Parametric("gaussian", 1, 45)
    values = np.sin(points[:, :1] / 30) * [1, 1]
    values[:4, 1] = np.nan
    table, ones = CovarianceTable.for_points(covariogram, points), np.ones((60, 1))
    together = Kriger(table, points, ones, values).predict(points, ones, np.arange(2))
    alone = Kriger(table, points, ones, values[:, 1:]).predict(points, ones, np.arange(1))
    np.testing.assert_array_equal(np.array(together)[..., 1:], alone)


def test_stacked_covariances_equal_plain_ones_far_from_the_origin_and_at_coincident_points(scatter):
    points = 5e6 + np.array([scatter(40), scatter(40, 1)])
    rough = Parametric("generalized-cauchy", 1, 10, power=0.3)
    table = CovarianceTable.for_points(rough, points[0])
    np.testing.assert_allclose(
        table.between_stacks(points, points), [table.between(at, at) for at in points], atol=1e-9
    )


@pytest.mark.parametrize("family", ["exponential", "gaussian"])
@pytest.mark.parametrize(("noise", "least", "most"), [(0.01, 1e-9, 1e-3), (0.009, 0, 0)])
def test_single_precision_needs_noise_and_then_hardly_shows(scatter, monkeypatch, family, noise, least, most):
    points, targets, ones = scatter(400), scatter(300, 1), np.ones((400, 1))
    values = np.sin(points[:, :1] / 9) + 0.1 * np.random.default_rng(0).normal(size=(400, 1))
    table = CovarianceTable.for_points(Parametric(family, 1, 30, noise), points)

    def kriged():
        mean, variance = Kriger(table, points, ones, values, 32).predict(targets, ones[:300], STEPS[:1])
        return np.array([mean, np.sqrt(variance + noise)])

    quick = kriged()
    monkeypatch.setattr("geocov.core.gp.covariograms.table._NOISE_FOR_SINGLE", np.inf)
    exact = kriged()
    assert least <= np.abs((quick - exact) / exact[1]).max() <= most
