import numpy as np
import pytest

from geocov.core.qc import run
from geocov.core.qc.tables import Tables

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def seasons(net):
    """Temperatures with weather that all stations share, and a climate of their own."""
    generator = np.random.default_rng(9)
    return (
        net.temperatures() + generator.normal(0, 3, net.field.shape[1]) + generator.normal(0, 0.3, (len(net.field), 1))
    )


def test_a_sensor_is_dropped_while_it_is_stuck(network):
    net = network(40, 60)
    values = seasons(net)
    values[0, 20:35] = 12.3
    values[0, 25] = np.nan
    (suspect,) = net.screen(values).suspects
    assert (suspect.row, suspect.first, suspect.last, suspect.reason, suspect.dropped) == (0, 20, 34, "stuck", True)
    assert "S0 (12.3, d20 to d34) repeats one value" in net.notes[0]


def test_a_long_record_with_a_bad_station_is_judged_only_once(network, monkeypatch):
    net = network(30, 2600)
    values = seasons(net)
    values[0], values[5, 1000:1020], values[7, 77] = 1.8 * values[0] + 32, 12.3, 60
    judged, departures = [], Tables.departures
    monkeypatch.setattr(
        Tables, "departures", lambda *given: judged.append(given[0].values.shape[1]) or departures(*given)
    )
    found = net.verdicts(values)
    assert sum(judged) < 1.4 * 2600 and found[0, 0] == ("offset", True) and {(5, 1000), (7, 77)} < set(found)
    monkeypatch.setattr(run, "_LONG_RECORD", 10_000)
    assert net.verdicts(values) == found


def test_repeats_in_calm_weather_and_saturated_air_are_not_stuck(network):
    net = network(40, 80)
    calm = np.round(15 + 0.3 * net.field + np.arange(80) // 20)
    fog = np.minimum(90 + 6 * net.field + 25 * (np.arange(80) // 10 % 2) * (net.points[:, :1] > 50), 100)
    assert not net.verdicts(calm) and not net.verdicts(fog, "humidity")


def test_a_dead_gauge_is_dropped_but_a_drought_is_not(network):
    net = network(40, 200)
    values = net.rain()
    values[:, 40:80] = 0
    assert not net.verdicts(values, "rain")
    values[0, 130:] = 0
    (suspect,) = net.screen(values, "rain").suspects
    assert (suspect.row, suspect.last, suspect.reason, suspect.dropped) == (0, 199, "stuck", True)
    assert 120 < suspect.first <= 130


@pytest.mark.parametrize(("shift", "reason"), [(1, "late"), (-1, "early")])
@pytest.mark.parametrize("name", ["temp", "rain"])
def test_readings_dated_a_day_apart(network, shift, reason, name):
    net = network(40, 120)
    values = seasons(net) if name == "temp" else net.rain()
    values[0] = np.roll(values[0], shift)
    assert net.verdicts(values, name) == {(0, 0): (reason, True)}
    assert f"S0 seems dated a step {'later' if shift > 0 else 'earlier'}" in net.notes[0]


def test_a_gauge_read_at_another_hour_is_named_and_kept_but_not_its_typo(network):
    net = network(40, 300)
    values, share = net.rain(), np.random.default_rng(0).random(300) < 0.6
    values[0] = np.roll(values[0] * share, 1) + values[0] * ~share
    values[0, 100] = 5000
    assert net.verdicts(values, "rain") == {(0, 0): ("late", False), (0, 100): ("outlier", True)}
    assert np.argwhere(net.screen(values, "rain").suspect(values.shape)).tolist() == [[0, 100]]
    assert "Kept 1 station that may be read at another hour: S0 seems" in net.notes[1]


def test_a_wrong_height_shows_as_an_offset(network):
    net, height = network(40, 12), np.random.default_rng(1).uniform(0, 2500, 40)
    height[0] = 500
    values = seasons(net) - 0.0065 * height[:, None]
    assert not net.verdicts(values, covariates={"height": height})
    height[0] = 2000
    (suspect,) = net.screen(values, covariates={"height": height}).suspects
    assert (suspect.row, suspect.first, suspect.last, suspect.reason, suspect.dropped) == (0, 0, 11, "offset", False)
    assert suspect.observed - suspect.expected == pytest.approx(0.0065 * 1500, abs=1)


def test_a_summit_is_kept_when_no_height_is_given(network):
    net = network(40, 12)
    values = seasons(net)
    values[0] -= 4
    assert net.verdicts(values) == {(0, 0): ("offset", False)}


@pytest.mark.parametrize("factor", [10, 1 / 25.4])
def test_a_gauge_in_other_units(network, factor):
    net = network(40, 150)
    values = net.rain()
    values[0] *= factor
    assert net.verdicts(values, "rain") == {(0, 0): ("offset", True)}


def test_a_station_in_the_wrong_place(network):
    net = network(60, 100, scale=15)
    values = seasons(net)
    here, there = (np.argmin(np.hypot(*(net.points - corner).T)) for corner in (15, 85))
    values[here] = values[there] + np.random.default_rng(0).normal(0, 0.2, 100)
    assert net.verdicts(values) == {(here, 0): ("misplaced", True)}


def test_a_noisy_sensor_is_dropped_and_no_longer_hides_its_neighbours_typo(network):
    net = network(40, 60)
    values, neighbour = seasons(net), net.nearest(0)[0]
    values[0] += np.random.default_rng(0).normal(0, 6, 60)
    values[neighbour, 30] += 5
    assert net.verdicts(values) == {(0, 0): ("erratic", True), (neighbour, 30): ("outlier", True)}


def test_gauges_that_share_an_odd_hour_are_outvoted_by_a_wider_circle(network):
    net = network(60, 400, scale=60)
    values, group = net.rain(), [0, *net.nearest(0)[:3]]
    share = np.random.default_rng(0).random(400) < 0.9
    values[group] = np.roll(values[group] * share, 1, axis=1) + values[group] * ~share
    assert {row for (row, _), (reason, _) in net.verdicts(values, "rain").items() if reason == "late"} == set(group)


def test_a_valley_that_warms_half_an_hour_late_has_no_wrong_clock(network):
    net = network(30, 400)
    hours = np.arange(400) - 0.63 * (np.arange(30)[:, None] == 0)
    weather = np.interp(hours, np.arange(400), np.cumsum(np.random.default_rng(0).normal(size=400)))
    assert not net.verdicts(weather + 0.3 * net.field)


def test_a_short_record_in_a_local_drought_is_no_offset(network):
    net = network(60, 120, scale=60)
    values = net.rain()
    values[net.points[:, 0] < 75, :40] /= 50
    values[0, 40:] = np.nan
    assert "offset" not in [reason for reason, _ in net.verdicts(values, "rain").values()]


@pytest.mark.parametrize("level", [4.0, 0.0, 1013.25])
def test_a_constant_record_with_gaps_has_no_suspects(network, level):
    values = np.where(np.random.default_rng(0).random((6, 14)) < 0.15, np.nan, level)
    assert not network(6, 14).verdicts(values)


@pytest.mark.parametrize(
    ("swing", "offset", "dropped"), [(0.25, 6, False), (1, -12, False), (1.8, 44, True), (1, 273, True)]
)
def test_a_coast_or_a_summit_is_named_but_kept_and_a_wrong_unit_is_dropped(network, swing, offset, dropped):
    net = network(60, 40)
    values = seasons(net)
    values[0] = values[0].mean() + offset + swing * (values[0] - values[0].mean())
    assert [fate for (row, _), (_, fate) in net.verdicts(values).items() if row == 0] == [dropped]
