"""Gaps cut from simulated records, whose best possible filling is known."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from scipy.stats import truncnorm

from geocov.core.auto.fitting import fit_observations
from geocov.core.auto.options import Options
from geocov.core.data.observations import Observations
from geocov.core.data.steps import Steps
from geocov.core.products.filling import Gaps, fill_records, predict_at, with_missing_steps
from geocov.core.products.filling.autocorrelation import Autocorrelation
from geocov.core.products.filling.baseline import evidence
from geocov.core.products.filling.clock import Clock
from geocov.core.products.filling.neighbours import _completed
from geocov.core.support.errors import GeocovError
from geocov.core.support.feedback import collecting, silenced

STATIONS, STEPS, NOISE = 16, 360, 0.3
QUICK = Options(method="exponential", trend="anova")
MONTHS = np.arange("2020-01", "2021-05", dtype="datetime64[M]")


def dates(count, unit="D", start="2001-01-01"):
    first = np.datetime64(start, unit)
    return Steps(
        "time", tuple(np.datetime_as_string(first + np.arange(count), "s" if unit == "h" else "D")), "datetime"
    )


def weather(generator):
    """Places, and a field so smooth that the neighbours determine it almost exactly."""
    points = generator.uniform(0, 1e4, (STATIONS, 2))
    covariance = np.exp(-((cdist(points, points) / 3e4) ** 2)) + 1e-9 * np.eye(STATIONS)
    return points, 3 * np.linalg.cholesky(covariance) @ generator.normal(size=(STATIONS, STEPS))


def fitted(points, truth, steps, cut, name="temp", options=QUICK):
    with silenced():
        return fit_observations(Observations(*points.T, np.where(cut, np.nan, truth), None, name, steps), options)


def gaps(length=4):
    cut = np.zeros((STATIONS, STEPS), dtype=bool)
    for station in range(STATIONS):
        for start in range(5 * (station % 8) + 3, STEPS - length, 40):
            cut[station, start : start + length] = True
    return cut


def rmse(prediction, truth, cut):
    return np.sqrt(np.mean((prediction - truth)[cut] ** 2))


def test_a_suspect_value_that_stays_in_the_map_teaches_the_filling_nothing():
    generator = np.random.default_rng(0)
    (points, truth), cut = weather(generator), gaps()
    truth = truth + habit("drift", generator)[0] + NOISE * generator.normal(size=truth.shape)
    typo, options = truth.copy(), replace(QUICK, outliers="keep")
    # Just before the first gap of a station whose errors persist.
    typo[0, 2] += 60
    clean, kept = (fill_records(fitted(points, one, dates(STEPS), cut, options=options)) for one in (truth, typo))
    assert kept["prediction"][0, 2] == typo[0, 2]
    np.testing.assert_allclose(kept["prediction"][0, 3:7], clean["prediction"][0, 3:7], atol=0.5)


def habit(name, generator):
    """What one kind of habit adds to the stations, at a size of about one, and the steps that it needs."""
    turns, phases = np.arange(STEPS), generator.uniform(0, 7, (STATIONS, 1))
    if name == "offset":
        return generator.normal(size=(STATIONS, 1)), Steps("run", tuple(f"run {step}" for step in turns))
    if name == "season":
        months = np.datetime_as_string(np.datetime64("1980-01") + turns, "D")
        return 1.4 * np.sin(2 * np.pi * turns / 12 + phases), Steps("time", tuple(months), "datetime")
    if name == "day":
        return 1.4 * np.sin(2 * np.pi * turns / 24 + phases), dates(STEPS, "h")
    if name == "likeness":
        return generator.normal(size=(2, STEPS))[np.arange(STATIONS) % 2] * 1.4, dates(STEPS)
    return lfilter([0.2], [1, -0.98], generator.normal(size=(STATIONS, STEPS + 99)))[:, 99:], dates(STEPS)


@pytest.mark.parametrize(
    ("name", "reachable"), [("offset", 0.4), ("season", 0.42), ("day", 0.42), ("likeness", 0.42), ("drift", 0.55)]
)
def test_each_habit_is_learned(name, reachable):
    generator, cut = np.random.default_rng(1), gaps()
    (points, field), (added, steps) = weather(generator), habit(name, generator)
    truth = field + added + NOISE * generator.normal(size=field.shape)
    model = fitted(points, truth, steps, cut)
    result = fill_records(model)
    kriged = rmse(
        model.posterior.predict(model.data.stations, model.data.all_steps).summarise()["prediction"], truth, cut
    )
    assert NOISE < rmse(result["prediction"], truth, cut) < min(reachable, 0.95 * kriged)
    assert 0.92 < np.mean(((result["lower"] < truth) & (truth < result["upper"]))[cut]) < 0.98


@pytest.fixture(scope="module")
def plain():
    generator, cut = np.random.default_rng(2), gaps()
    points, field = weather(generator)
    truth = field + generator.normal(size=(STATIONS, 1)) + NOISE * generator.normal(size=field.shape)
    truth += 5 * np.sin(np.arange(STEPS) / 58.1)
    cut[:, 100] = True
    return fitted(points, truth, dates(STEPS), cut), truth, cut


def test_measured_values_stay_and_every_gap_is_filled(plain):
    model, truth, cut = plain
    with collecting(forward=False) as notes:
        result = fill_records(model)
    assert np.array_equal(result["filled"], cut) and np.array_equal(result["std"] > 0, cut)
    for name in ("prediction", "lower", "upper"):
        assert np.array_equal(result[name][~cut], truth[~cut]) and np.isfinite(result[name]).all()
    # With no station at all, the season is known and the day's weather, of deviation 3, is not.
    assert result["std"][:, 100] == pytest.approx(3, rel=0.15)
    assert result["prediction"][:, 100].mean() == pytest.approx(5, abs=1.2)
    assert "1 step without any data" in notes[0]


def test_a_point_on_a_station_gets_the_filled_value(plain):
    model, _, cut = plain
    data, steps = model.observations, np.array([4, 9, 100, 200])
    sites = model.data.locate(np.r_[data.x[[1, 0]], data.x[0] + 50, np.nan], data.y[[1, 0, 0, 0]], None)
    with silenced():
        filled, got = fill_records(model), predict_at(Gaps(model), sites, steps).summarise(1.0, 0.5)
    kriged, own = model.posterior.predict(sites, steps).summarise(), np.ix_([1, 0], steps)
    for name in ("prediction", "std", "lower", "upper"):
        assert got[name][:2] == pytest.approx(np.where(cut[own], filled[name][own], kriged[name][:2]))
        assert np.array_equal(got[name][2:], kriged[name][2:], equal_nan=True)
    assert got["quantile"][:2] == pytest.approx(got["prediction"][:2])
    assert np.array_equal(got["exceedance"][:2] > 0.5, got["prediction"][:2] > 1)
    old = replace(model, model=replace(model.model, errors_persist=False))
    assert np.array_equal(
        predict_at(Gaps(old), sites, steps).summarise()["std"],
        old.posterior.predict(sites, steps).summarise()["std"],
        equal_nan=True,
    )


def test_stations_that_the_model_merged_or_left_out_keep_their_records(plain):
    data = plain[0].observations
    values = data.values[[*range(STATIONS), 0, 1, 2], :40]
    values[-3], values[-1] = values[-3] + 0.1, np.nan
    values[-3, 20] = np.nan
    x, y = np.r_[data.x, data.x[0], np.nan, data.x[2] + 100], np.r_[data.y, data.y[:3]]
    records = Observations(x, y, values, None, "temp", dates(40), errors=0.1 + 0 * values)
    with collecting(forward=False) as notes:
        result = fill_records(fit_observations(records, QUICK), records)
    seen = ~np.isnan(values)
    assert np.array_equal(result["prediction"][seen], values[seen])
    assert np.array_equal(result["filled"], ~seen & np.isfinite(x)[:, None]) and "remain at 1 station" in notes[-1]
    assert result["prediction"][-3, 20] == pytest.approx(values[0, 20], abs=2 * NOISE)
    assert result["prediction"][0, 3:7] == pytest.approx(plain[1][0, 3:7], abs=3 * NOISE)


def test_rain_keeps_its_floor_and_its_dry_days():
    generator, cut = np.random.default_rng(3), gaps()
    points, field = weather(generator)
    truth = np.round(np.maximum(field - 1 + 0.5 * generator.normal(size=field.shape), 0) ** 2, 1)
    truth[0] = np.round(1.8 * truth[0], 1)
    cut[:, 100] = True
    model = fitted(points, truth, dates(STEPS), cut, "rain", Options())
    with silenced():
        result, kriged = (
            fill_records(model),
            model.posterior.predict(model.data.stations, model.data.all_steps).summarise()["prediction"],
        )
    assert result["lower"].min() == 0 and np.isfinite(result["upper"]).all()
    assert result["prediction"][1:, 100].mean() == pytest.approx(truth[1:].mean(), rel=0.35)
    cut[:, 100] = False
    dry = cut & (np.where(cut, 0, truth).max(axis=0) == 0)
    assert dry.sum() > 100 and result["prediction"][dry].max() < 0.05
    assert rmse(result["prediction"], truth, cut) < rmse(kriged, truth, cut)
    assert result["prediction"][cut].sum() == pytest.approx(truth[cut].sum(), rel=0.05)


def test_short_and_ragged_records():
    generator = np.random.default_rng(4)
    points, field = weather(generator)
    truth, cut = field[:, :3] + NOISE * generator.normal(size=(STATIONS, 3)), np.zeros((STATIONS, 3), dtype=bool)
    cut[:4, 1:], cut[4:8, 0] = True, True
    result = fill_records(fitted(points, truth, Steps("year", ("1993", "1990", "1991"), "number"), cut))
    assert rmse(result["prediction"], truth, cut) < 2 * NOISE and (result["std"][cut] < 3 * NOISE).all()
    with pytest.raises(GeocovError, match="time="):
        fill_records(fitted(points, truth[:, :1], None, False, options=Options(method="exponential")))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", ["dry", "nearly dry", "constant", "stuck", "a plane", "lonely steps", "humid"])
def test_awkward_records_come_back_whole(kind):
    generator = np.random.default_rng(7)
    points, values = generator.uniform(0, 1e4, (6, 2)), generator.normal(size=(6, 14)) + generator.normal(size=14)
    name, options, cut = "temp", Options(), generator.random(values.shape) < 0.2
    cut[:, 5] = True
    if "dry" in kind:
        name, values = "rain", np.maximum(values - 1.5, 0) * (kind != "dry")
    elif kind == "constant":
        values[:], cut[:3, np.arange(14) != 5], options = 4.0, False, Options(outliers="keep")
    elif kind == "stuck":
        values[0] = 1.0
    elif kind == "a plane":
        values = points[:, :1] / 1e3 + np.arange(14)
    elif kind == "lonely steps":
        cut[1:, :3], cut[0, :3], cut[0, 3:] = True, False, True
    else:
        values, options = np.minimum(90 + 10 * values, 100), Options(limits=(0, 100))
    result = fill_records(fitted(points, values, dates(14), cut, name, options))
    # The screening drops a stuck sensor, whose whole record is then a gap.
    cut[0] |= kind == "stuck"
    assert np.array_equal(result["filled"], cut) and all(np.isfinite(table).all() for table in result.values())
    assert (result["lower"] <= result["prediction"]).all() and (result["prediction"] <= result["upper"]).all()
    reach = 0.5 * np.ptp(values) + 0.01
    assert values.min() - reach < result["prediction"].min() and result["prediction"].max() < values.max() + reach
    assert result["upper"].max() <= 100


def test_the_seasons_repeat_each_year():
    yearly = Clock.of(dates(1500)).cycles[0]
    assert yearly[1461] == pytest.approx(yearly[0], abs=0.01) and yearly[183] == pytest.approx(-yearly[0], abs=0.02)


def test_persistence_is_that_of_an_autoregression():
    errors = lfilter([0.6], [1, -0.8], np.random.default_rng(5).normal(size=(30, 2000)))
    persistence = Autocorrelation.of(errors, Clock(np.arange(2000)))
    assert persistence.correlation(np.arange(4)) == pytest.approx(0.8 ** np.arange(4), abs=0.02)
    (stack,) = persistence.across_gaps(np.r_[0:50, 51:99], np.array([50]))
    steps, around, weights, left = (table[0] for table in stack)
    assert weights[0, np.isin(around, [49, 51])] == pytest.approx(0.8 / 1.64, abs=0.05)
    assert (steps[0], left[0]) == pytest.approx((50, 0.36 / 1.64), abs=0.03)


def test_a_neighbours_gap_gets_its_conditional_mean():
    generator = np.random.default_rng(6)
    first = generator.normal(size=3000)
    table = np.column_stack([first, -2 * first + generator.normal(size=3000), generator.normal(size=3000)])
    table[:200, 1] = table[100:300, 2] = np.nan
    assert _completed(table, np.eye(3))[:200, 1] == pytest.approx(-2 * first[:200], abs=0.3)


def test_a_bound_is_weighed_as_a_truncated_normal():
    score, information = evidence(np.array([0.7, 0.7, 0.7]), np.array([-1, 1, 0]))
    below, above = truncnorm(-np.inf, 0.7), truncnorm(0.7, np.inf)
    assert score == pytest.approx([below.mean(), above.mean(), 0.7])
    assert information == pytest.approx([1 - below.var(), 1 - above.var(), 1])


@pytest.mark.parametrize(
    ("labels", "added"),
    [
        ("2001-02-27 2001-02-28 2001-03-02 2001-03-03", "2001-03-01"),
        ("2001-01-01 2001-01-02 2001-01-05 2001-01-09", ""),
        ("1990 1991 1993 1994", "1992"),
        ("1990-06-30 1990-07-31 1990-08-31 1991-06-30 1991-08-31 1992-06-30 1992-07-31", "1991-07-31"),
        ("2001-01-01T00:00:00 2001-01-01T00:10:00 2001-01-01T00:30:00 2001-01-01T00:40:00", "2001-01-01T00:20:00"),
        ("north south east", ""),
    ],
)
def test_steps_that_no_station_reported(labels, added):
    labels = tuple(labels.split())
    steps = Steps("time", labels, "datetime" if "-" in labels[0] else "number" if labels[0].isdigit() else "text")
    values = np.arange(2.0 * len(labels)).reshape(2, -1)
    with collecting(forward=False) as notes:
        data = with_missing_steps(Observations(np.zeros(2), np.zeros(2), values, None, "v", steps, {"radar": values}))
    empty = np.isnan(data.values).all(axis=0)
    assert data.step_labels(empty) == added.split() and len(notes) == bool(added)
    assert data.step_labels(~empty) == list(labels) and np.array_equal(data.covariates["radar"][:, ~empty], values)


@pytest.mark.parametrize(
    ("edges", "labels"),
    [
        ([f"2020-01-{day:02}T09:00:00" for day in range(1, 9)], [f"2020-01-{day:02}" for day in range(2, 9)]),
        ([f"{month}-01" for month in MONTHS], [f"{month}-16" for month in MONTHS[:-1]]),
    ],
    ids=["rain days", "months"],
)
def test_added_steps_get_bounds_like_the_others(edges, labels):
    whole = Steps("time", labels, "datetime", bounds=tuple(pairwise(edges)))
    steps = whole.take([0, *range(2, len(labels))])
    data = Observations(np.zeros(2), np.zeros(2), np.ones((2, len(labels) - 1)), None, "v", steps)
    with silenced():
        assert with_missing_steps(data).steps == whole
    # A total over two steps leaves none missing.
    longer = replace(data, steps=replace(steps, bounds=(steps.bounds[0], (edges[1], edges[3]), *steps.bounds[2:])))
    assert with_missing_steps(longer) is longer
