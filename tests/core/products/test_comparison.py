"""Methods side by side."""

import numpy as np
import pytest

from geocov.core.auto.fitting import fit_observations
from geocov.core.auto.options import Options
from geocov.core.data.observations import Observations
from geocov.core.products.comparison import fitted_variograms, ranked, suspects_of
from geocov.core.products.validation import cross_validate
from geocov.core.support.feedback import silenced


def fitted(typo=0.0, **options):
    generator = np.random.default_rng(0)
    x, y = generator.uniform(0, 30, (2, 110))
    values = 50 + 12 * np.sin(x / 5) + 9 * np.cos(y / 6) + generator.normal(0, 1, 110)
    values[7] += typo
    with silenced():
        return fit_observations(Observations(x, y, values[:, None], None), Options(**{"method": "gaussian"} | options))


def test_the_ranking_follows_the_errors_and_has_the_baseline():
    validations = [cross_validate(fitted(method=method)) for method in ("exponential", "gaussian")]
    errors = {one.method: np.sqrt(np.mean(one.results["residual"] ** 2)) for one in validations}
    assert list(ranked(validations)) == ["gaussian", "exponential", "idw"]
    assert {method: ranked(validations)[method]["rmse"] for method in errors} == pytest.approx(errors)


def test_curves_follow_the_dots_and_share_a_plot_only_on_one_scale():
    plain, other, logged = (
        fitted_variograms(fitted(**options))[0] for options in ({}, {"method": "matern"}, {"transform": "log"})
    )
    assert plain.scale == other.scale != logged.scale and logged.is_transformed and not plain.is_transformed
    for one in (plain, logged):
        assert np.interp(one.lags.lags[:5], one.distances, one.curve) == pytest.approx(one.lags.values[:5], rel=0.6)


@pytest.mark.parametrize("outliers", ["keep", "drop"])
def test_a_typo_is_suspect_once_and_its_neighbours_are_not(outliers):
    model = fitted(typo=40, outliers=outliers)
    assert [suspect.row for suspect in suspects_of(model, cross_validate(model))] == [7]
