"""Values such as <200: from the cell to the map, the model file, the scores and the filled record."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import geocov
from geocov.core.gp.likelihoods import truncated_quantile
from geocov.core.reading.table import Table
from geocov.core.tables.measurements import Spelling, read_covariate, read_measurements

pytestmark = pytest.mark.usefixtures("heard")


@pytest.fixture(scope="module")
def soil(draw):
    points = np.random.default_rng(1).uniform(0, 3000, (90, 2))
    logs = 5.5 + draw(geocov.Parametric("exponential", 0.5, 600, 0.03), points, 4, seed=2)
    table = pd.DataFrame(
        {"x": np.tile(points[:, 0], 4), "y": np.tile(points[:, 1], 4), "truth": np.exp(logs.T.ravel())}
    )
    return table.assign(truth=table["truth"].round(1), year=np.repeat(np.arange(2001, 2005), 90))


def written(table, sign, limit):
    beyond = table["truth"] < limit if sign == "<" else table["truth"] > limit
    cells = table["truth"].astype(str).where(~beyond, f"{sign}{limit:g}")
    return table.drop(columns="truth").assign(zinc=cells), beyond.to_numpy()


def test_cells_give_their_limit_and_side(heard):
    cells = np.array(["12,5", "<0,5", "≤ 2", "＞9999", ">=7", "<LOD", "3", "<5"], dtype=object)
    found = read_measurements(Table.of_arrays({"v": cells}), ["v"], "v", Spelling(nodata_texts=["<5"]))
    np.testing.assert_array_equal(found.values[:, 0], [12.5, 0.5, 2, 9999, 7, np.nan, 3, np.nan])
    assert found.censoring[:, 0].tolist() == [0, -1, -1, 1, 1, 0, 0, 0]
    assert "4 values of 'v' as censored" in heard() and "write the limit itself" in heard()
    covariate = read_covariate(Table.of_arrays({"v": np.array(["1", "2", "<3"], dtype=object)}), "v", Spelling())
    assert np.isnan(covariate).tolist() == [False, False, True]


@pytest.mark.parametrize("side", [-1, 1])
def test_truncated_quantiles_are_scipys(side):
    z, ends = np.array([-9.0, 0.5, 12.0]), np.full(3, side * np.inf)
    expected = stats.truncnorm.ppf(0.2, *np.sort([(z - 1) / 2, ends], axis=0), loc=1, scale=2)
    np.testing.assert_allclose(truncated_quantile(0.2, z, np.full(3, side), np.ones(3), np.full(3, 4.0)), expected)


def test_one_censored_value_gives_the_exact_posterior_mean():
    """With one such value, expectation propagation is exact. A large constant in the covariance is the unknown mean."""
    points = np.array([[0, 0], [100, 0], [0, 100], [100, 100], [200, 50], [50, 50], [60, 40.0]])
    values, matrix = np.array([3, 4, 5, 3.5, 2]), np.exp(-cdist(points, points) / 150) + 0.1 * np.eye(7) + 1e5
    weights = np.linalg.solve(matrix[:5, :5], matrix[:5, 5:])
    mean, rest = values @ weights, matrix[5:, 5:] - matrix[5:, :5] @ weights
    below = stats.truncnorm.mean(-np.inf, (3 - mean[0]) / rest[0, 0] ** 0.5, scale=rest[0, 0] ** 0.5)
    table = pd.DataFrame({"x": points[:6, 0], "y": points[:6, 1], "v": [*map(str, values), "<3"]})
    found = geocov.interpolate(table, "v", crs="local", method="0.1 nugget + 1 exponential 150", at=points[6:])
    assert found["prediction"].item() == pytest.approx(mean[1] + rest[0, 1] / rest[0, 0] * below, abs=0.005)


@pytest.mark.parametrize(("sign", "share"), [("<", 0.55), (">", 0.75)])
def test_the_map_comes_near_the_hidden_values_and_survives_a_file(soil, tmp_path, sign, share):
    year = soil[soil["year"] == 2001].drop(columns="year")
    limit = round(year["truth"].quantile(share))
    table, beyond = written(year, sign, limit)
    table.to_csv(tmp_path / "soil.csv", index=False)
    model = geocov.fit(tmp_path / "soil.csv", crs="local", transform="log", method="exponential", exact=True)
    at, truth = year[beyond][["x", "y"]], year["truth"][beyond].mean()
    found = model.predict(at=at)
    assert abs(found["prediction"].mean() - truth) < 0.6 * abs(limit - truth) and (found["std"] > 0).all()
    assert model.suspects.empty and f"{beyond.sum()} values censored" in repr(model)

    model.save(tmp_path / "model.json")
    loaded = geocov.load(tmp_path / "model.json")
    np.testing.assert_allclose(loaded.predict(at=at)["prediction"], found["prediction"])
    checked = loaded.cross_validate("kfold", folds=2)
    rows = checked.residuals[beyond]
    right = rows["prediction"] < limit if sign == "<" else rows["prediction"] > limit
    assert right.any() and (rows["residual"][right] == 0).all() and (rows["residual"][~right] != 0).all()
    assert checked.scores["coverage"].iloc[0] > 0.8


def test_filling_puts_censored_values_beyond_their_limits(soil):
    table, beyond = written(soil, "<", 200)
    filled = geocov.fill(table, "zinc", crs="local", transform="log", method="exponential")
    filled = soil.merge(filled, on=["x", "y", "year"])
    assert (filled["filled"] == beyond).all() and (filled["upper"][beyond] <= 200).all()
    hidden = filled[beyond]
    assert hidden["truth"].between(hidden["lower"], hidden["upper"]).mean() > 0.85
    assert hidden["zinc"].mean() == pytest.approx(hidden["truth"].mean(), rel=0.1)


def test_where_numbers_are_needed_half_the_limit_is_taken_with_a_note(soil, heard):
    table, beyond = written(soil, "<", 200)
    given = {"crs": "local", "method": "1 nugget + 1 exponential 600", "exact": True, "at": soil[["x", "y"]][:90]}
    means = geocov.interpolate(table, "zinc", aggregate="mean", **given)["prediction"]
    np.testing.assert_allclose(means, np.where(beyond, 100, soil["truth"]).reshape(4, 90).mean(axis=0))
    assert f"In totals and means, {beyond.sum()} censored values" in heard()

    table.loc[table["year"] == 2002, "zinc"] = "<10"
    assert (geocov.interpolate(table, "zinc", select="year=2002", **given)["prediction"] == 5).all()
    with pytest.raises(geocov.GeocovError, match="Every value of zinc is censored"):
        geocov.fit(table.assign(zinc="<10"), "zinc", crs="local")


def test_readings_at_one_place_stay_censored_only_if_all_are(soil):
    table = soil[:20].assign(zinc=soil["truth"].astype(str))[["x", "y", "zinc"]]
    table = pd.concat([table[2:], table[:2].assign(zinc="<100"), table[:2].assign(zinc=["<200", "150"])])
    model = geocov.fit(table, "zinc", crs="local", method="1000 nugget + 9000 exponential 600", exact=True)
    found = model.predict(at=soil[["x", "y"]][:2])
    assert "1 value censored" in repr(model) and found["std"][0] > 0 and found["prediction"][1] == 100
