from dataclasses import replace

import numpy as np
import pytest

from geocov.core.auto.options import Options
from geocov.core.geometry.terrain import HEIGHTS, SLOPES
from geocov.core.qc import run

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
DROPPED, KEPT = ("outlier", True), ("outlier", False)


def test_clean_fields_have_next_to_no_suspects(network):
    found = []
    for seed in range(25):
        net = network([6, 12, 30, 100, 40][seed % 5], 30 if seed % 5 == 4 else 1, seed, scale=[6, 25][seed % 2])
        for values, name in ((net.temperatures(), "temp"), (np.exp(1.5 * net.field), "zinc"), (net.rain(), "rain")):
            found += net.screen(values, name).suspects
    assert len(found) <= 1 and not any(suspect.dropped for suspect in found)


@pytest.mark.parametrize("factor", [10, -1, 0, 1e30])
@pytest.mark.parametrize("name", ["temp", "value"])
def test_a_typo_is_dropped_and_its_true_value_expected(network, factor, name):
    net = network()
    values = net.temperatures()
    true, values[0] = values[0, 0], values[0] * factor
    (suspect,) = net.screen(values, name).suspects
    assert (suspect.row, suspect.dropped, np.sign(suspect.score)) == (0, True, np.sign(factor - 1))
    assert suspect.expected == pytest.approx(true, abs=1)
    assert len(net.notes) == 1 and "Dropped 1 suspect value: S0 (" in net.notes[0] and "--outliers keep" in net.notes[0]


def test_typos_side_by_side_neither_mask_each_other_nor_condemn_their_neighbours(network):
    net = network()
    values, rows = net.temperatures(), [0, *net.nearest(0)[:3]]
    values[rows, 0] *= [10, 10, -1, 1000]
    assert net.verdicts(values) == {(row, 0): DROPPED for row in rows}


def test_many_errors_in_a_gappy_stack(network):
    net, generator = network(50, 40), np.random.default_rng(1)
    # The stations' lasting offsets must not hide anything.
    values = net.temperatures() + generator.normal(0, 2.5, (50, 1))
    values[generator.random(values.shape) < 0.3] = np.nan
    bad = (generator.random(values.shape) < 0.03) & ~np.isnan(values)
    values[bad] += generator.choice([-9, 9], bad.sum())
    screening = net.screen(values)
    assert not (screening.suspect(values.shape) & ~bad).any()
    assert screening.dropped(values.shape)[bad].mean() > 0.75
    assert " at d" in net.notes[0]


def test_steps_that_share_no_station_are_each_screened(network):
    net = network(600, 20, scale=60)
    values = np.where(np.arange(600)[:, None] % 20 == np.arange(20), net.temperatures(), np.nan)
    values[47, 7] *= 10
    assert net.verdicts(values) == {(47, 7): DROPPED}


def test_moderate_evidence_names_a_value_but_keeps_it_and_the_option_overrides(network):
    net = network()
    fates = []
    for added in np.arange(0, 6, 0.25):
        values = net.temperatures()
        values[0] += added
        fates.append(net.verdicts(values).get((0, 0)))
        if fates[-1] == KEPT:
            assert "Kept 1 suspect value in the map" in net.notes[0] and "--outliers drop" in net.notes[0]
            assert net.verdicts(values, options=Options(outliers="drop")) == {(0, 0): DROPPED}
    assert list(dict.fromkeys(fates)) == [None, KEPT, DROPPED]
    assert net.verdicts(values, options=Options(outliers="keep")) == {(0, 0): KEPT}


def test_a_neighbour_bears_out_a_local_extreme(network):
    net = network()
    values = net.temperatures()
    values[0] -= 7
    assert net.verdicts(values) == {(0, 0): DROPPED}
    values[net.nearest(0)[0]] -= 7
    assert DROPPED not in net.verdicts(values).values()


def test_a_stormy_step_and_a_restless_station_have_wider_margins(network):
    net = network(40, 60)
    values = net.temperatures()
    values[:, 5] += np.random.default_rng(2).normal(0, 4, 40)
    values[0, 20] += 5
    assert set(net.verdicts(values)) == {(0, 20)}
    values[0] += np.random.default_rng(3).normal(0, 1.2, 60) * (np.arange(60) != 20)
    assert not net.verdicts(values)


def test_a_known_error_excuses_a_value(network):
    net = network()
    values, errors = net.temperatures(), np.full((60, 1), np.nan)
    values[0] += 10
    errors[0] = 5
    assert net.verdicts(values) and not net.verdicts(values, errors=errors)


@pytest.mark.parametrize("steps", [1, 3])
def test_covariates_explain_a_cold_summit_and_expose_a_warm_one(network, steps):
    net = network(steps=steps)
    height = np.random.default_rng(4).uniform(0, 2500, 60)
    height[0] = 2400
    # Over several steps the covariate itself changes, and has holes.
    column = height if steps == 1 else height[:, None] * [1, 0.5, 1]
    values = net.temperatures() - 0.0065 * column.reshape(60, -1)
    if steps > 1:
        column[:, 1] = np.nan
    assert not net.verdicts(values, covariates={"height": column})
    values[0, 0] += 9
    assert net.verdicts(values, covariates={"height": column}) == {(0, 0): DROPPED}
    assert not net.verdicts(values)


def test_classes_are_not_amounts(network):
    net, classes = network(), {"cover": np.array([40.0, 10, 50, 80] * 15)}
    values = net.temperatures() + 6 * (classes["cover"][:, None] == 50)
    values[0] += 6
    assert net.verdicts(values, options=Options(categorical=("cover",)), covariates=classes) == {(0, 0): DROPPED}
    assert not net.verdicts(values, covariates=classes)


def test_the_one_station_above_an_inversion_stays_but_a_mistyped_height_goes(network):
    net, height = network(), np.random.default_rng(5).uniform(400, 800, 60)
    values = net.temperatures() + 0.015 * height[:, None]
    summit = values.copy()
    summit[0] -= 12
    assert net.verdicts(summit, covariates={"height": np.r_[2800, height[1:]]}) == {(0, 0): KEPT}
    assert net.verdicts(values, covariates={"height": height * np.r_[10, np.ones(59)]}) == {(0, 0): DROPPED}


@pytest.mark.parametrize("floor", [0, 5])
@pytest.mark.parametrize(("units", "factor"), [("mm", 1), ("in", 1 / 25.4), ("0.1 mm", 10), ("", 1), ("", 10)])
def test_a_downpour_stays_but_an_impossible_amount_goes(network, floor, units, factor):
    net = network(seed=1)
    values = np.round(net.rain() / 4 + floor, 1)
    for amount, verdict in ((150, KEPT), (999.9, DROPPED)):
        values[0] = amount
        assert net.verdicts(values * factor, "precip", attributes={"units": units}) == {(0, 0): verdict}


def test_a_deluge_stays_where_the_record_has_others(network):
    net = network(40, 30)
    values = net.rain()
    values[:, 3] = 300 + 30 * net.field[:, 3]
    values[0, 9] = 500
    assert net.verdicts(values, "precip") == {(0, 9): KEPT}


def test_a_downpour_in_tenths_of_a_millimetre_stays(network):
    net = network(seed=1)
    values = net.rain()
    values *= 60 / np.median(values[values > 0])
    values[0] = 1700
    assert DROPPED not in net.verdicts(np.minimum(values, np.r_[1700, [400] * 59][:, None]), "precip").values()


def test_one_shower_on_a_dry_day_is_no_surprise(network):
    net, values = network(), np.zeros((60, 1))
    values[0] = 3.2
    assert not net.verdicts(values, "precip")


@pytest.mark.parametrize("factor", [0, 10])
def test_typos_in_yearly_rain_are_dropped(network, factor):
    net = network()
    values = np.round(200 * np.exp(0.3 * net.field + (net.points[:, :1] / 70) ** 2.5))
    assert 10 * values[0] < 4 * values.max()
    values[0] *= factor
    assert net.verdicts(values, "precip") == {(0, 0): DROPPED}


def test_trace_codes_pass_and_negative_rain_does_not(network):
    net = network(seed=1)
    values = net.rain()
    values[np.flatnonzero(values == 0)[:12]] = -0.1
    assert (values < 0).sum() == 12 and not net.verdicts(values, "precip")
    values[0] = -40
    assert net.verdicts(values, "precip") == {(0, 0): ("negative", True)}
    assert "S0 (-40, a negative amount)" in net.notes[0]
    assert not net.verdicts(np.round(3 * net.field), "precip_index")


def test_north_is_no_typo(network):
    net = network()
    values = np.round(40 + 10 * net.field)
    values[[0, 7]] = 359
    assert not net.verdicts(values, "wind_direction") and net.verdicts(values, "temp")


@pytest.mark.parametrize("seed", range(12))
def test_awkward_tables_give_finite_findings(network, seed):
    generator = np.random.default_rng(seed)
    net = network(int(generator.choice([3, 4, 5, 7, 20])), int(generator.choice([1, 2, 6, 25])), seed)
    values = [net.temperatures(), net.rain(), 0 * net.field, 1.0 * (net.field > 0)][seed % 4]
    values[1:][generator.random(values[1:].shape) < generator.choice([0, 0.5])] = np.nan
    values[0, 0] = 1e20
    covariates = {"level": np.ones(len(values))} if seed % 3 == 0 else {}
    for name in ("rain", "temp", "value"):
        screening = net.screen(values, name, covariates=covariates)
        assert all(np.isfinite([one.observed, one.expected, one.score]).all() for one in screening.suspects)
        assert (~screening.suspect(values.shape)).any(axis=1).sum() >= 3 + len(covariates)


def test_findings_do_not_depend_on_units_or_order(network):
    net = network(40, 8)
    values = net.temperatures()
    values[3, 2] = 40
    (suspect,) = net.screen(values).suspects
    (again,) = replace(net, points=net.points[::-1] * 1000).screen(values[::-1] * 1.8 + 32).suspects
    assert (again.row, again.score) == (36, pytest.approx(suspect.score, rel=1e-3))


def test_the_sieve_finds_the_typos_among_many_points_but_spares_a_cliff(network, monkeypatch):
    monkeypatch.setattr(run, "CANDIDATES_ABOVE", 1000)
    monkeypatch.setattr("geocov.core.qc.values._BATCH", 20)
    generator = np.random.default_rng(0)
    net = replace(network(5), points=generator.uniform(0, 100, (6000, 2)))
    x, y = net.points.T[:, :, None]
    values = 15 + np.sin(x / 9) + 5 * (x + y > 90) + generator.normal(0, 0.2, (6000, 2))
    values[:9, 1] = np.nan
    values[100:150, 1] *= -1
    screening = net.screen(values)
    assert np.argwhere(screening.dropped(values.shape)).tolist() == [[row, 1] for row in range(100, 150)]
    assert len(screening) < 53


def test_a_raster_keeps_its_sharp_details_but_not_a_wild_cell(network):
    net = replace(network(5), points=np.indices((50, 50)).reshape(2, -1).T * 2.0)
    x, y = net.points.T[:, :, None]
    values = 15 + 5 * np.sin(x / 20) * np.cos(y / 15)
    values[1234] += 6
    values[777] = -999
    assert net.verdicts(values, footprint=(0, 0, 100, 100)) == {(777, 0): DROPPED}
    assert (1234, 0) in net.verdicts(values)


def test_suspects_that_all_lean_one_way_are_a_warning_about_the_rest(network):
    net = network(900)
    for signs, warned in ((1, True), (np.resize([[1], [-1]], (60, 1)), False)):
        values = net.temperatures()
        values[:60] += 15 * signs
        net.screen(values)
        assert any("100 % of the suspect values are too high" in note for note in net.notes) == warned


def test_a_noisy_town_has_wider_margins_than_the_country(network):
    net = network(300, scale=60)
    town = np.hypot(*(net.points - 50).T)[:, None] < 22
    values = net.temperatures() + town * np.random.default_rng(0).normal(0, 0.9, (300, 1))
    assert list(net.verdicts(values).values()) in ([], [KEPT], [KEPT, KEPT])


def test_a_stormy_step_is_judged_by_its_own_errors(network):
    net = network(60, 12, scale=60)
    values = 15 + net.field * np.where(np.arange(12) < 8, 6, 0.5)
    values[0, 10] += 2.5
    assert set(net.verdicts(values)) == {(0, 10)}


def test_a_slight_kink_in_a_smooth_field_passes(network):
    net = network(200)
    values = 0.2 * net.points[:, :1]
    values[0] += 1
    assert not net.verdicts(values)


def test_twins_may_differ_in_a_smooth_field(network):
    net = network(60, noise=0.001)
    net.points[1] = net.points[0] + 0.01
    values = 15 + 2 * net.field
    values[1] = values[0] + 0.9
    assert not net.verdicts(values)


def test_a_station_with_one_reading_is_judged_by_its_neighbours_climate(network):
    net = network(40, 10)
    values = net.temperatures()
    values[0, 1:] = np.nan
    values[0, 0] *= 10
    assert net.verdicts(values) == {(0, 0): DROPPED}


def test_showers_and_hot_spots_take_more_evidence(network):
    net = network(seed=1)
    rain, zinc = net.rain() / 4, np.exp(net.field)
    rain[0] += 12
    assert not net.verdicts(rain, "precip")
    fates = {}
    for factor in np.exp(np.arange(0.5, 3.5, 0.1)):
        changed = zinc.copy()
        changed[0] *= factor
        fates |= {round(suspect.score): suspect.dropped for suspect in net.screen(changed, "zinc").suspects}
    assert not fates[9] and fates[12]


def test_radar_bears_out_a_shower_and_terrain_terms_are_left_out(network):
    net = network(seed=1)
    values = net.rain() / 4
    values[0] = 150
    assert net.verdicts(values, "precip") and not net.verdicts(values, "precip", covariates={"radar": values[:, 0]})
    names, values = [*HEIGHTS.values(), *SLOPES], net.temperatures()
    weak = dict(zip(names, np.random.default_rng(0).normal(size=(len(names), 60)), strict=True))
    values[0] += 6
    assert net.screen(values, covariates=weak) == net.screen(values)


@pytest.mark.parametrize("name", ["temp", "rain"])
def test_values_that_differ_only_by_rounding_are_equal(network, name):
    net, values = network(), np.full((60, 1), 40.0)
    values[:20] += np.spacing(40.0)
    values[30] += 1e-12
    assert not net.verdicts(values, name)
