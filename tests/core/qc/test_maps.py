"""What a bad value does to the finished map."""

from pathlib import Path

import numpy as np
import pytest

from geocov.core.auto.fitting import fit_observations
from geocov.core.auto.options import Options
from geocov.core.data.observations import Observations
from geocov.core.support.feedback import silenced


def fitted(data, **options):
    with silenced():
        return fit_observations(data, Options(**options))


def mapped(model, x, y):
    return model.posterior.predict(model.data.locate(x, y, None), model.data.all_steps).summarise()["prediction"]


@pytest.mark.parametrize("case", ["typo_flat", "typo_streak"])
def test_one_typo_neither_flattens_nor_streaks_the_map(case):
    table = np.genfromtxt(Path(__file__).with_name(f"{case}.csv"), delimiter=",", names=True, dtype=None, encoding=None)
    data = Observations(table["x"], table["y"], table["temp"][:, None], None, "temp", labels=table["station"])
    x, y = np.indices((20, 20)).reshape(2, -1) * 5000.0 + [[502_500], [5_002_500]]
    model, right = fitted(data), mapped(fitted(data.take(np.arange(1, 60))), x, y)
    assert any(note.startswith("Dropped 1 suspect value: S0 (") for note in model.data.notes)
    assert right.std() > 1 and np.abs(mapped(model, x, y) - right).max() < 0.15
    kept = fitted(data, outliers="keep")
    assert mapped(kept, data.x[:1], data.y[:1]) > 40
    assert kept.model.terms[0].covariance.covariogram.variance == pytest.approx(
        model.model.terms[0].covariance.covariogram.variance, rel=0.05
    )


@pytest.mark.parametrize("dry", [False, True])
def test_a_downpour_keeps_its_peak(network, dry):
    net = network(40, 6, seed=1)
    values = np.round(net.rain() / 4, 1)
    values[:, 2] *= not dry
    values[0, 2] = 120
    model = fitted(net.observations(values, "precip"))
    assert [(row["station"], row["action"]) for row in model.screening.rows(model.observations)] == [("S0", "kept")]
    assert mapped(model, *net.points[:1].T)[0, 2] > 40


@pytest.mark.parametrize("reading", [-0.1, -50])
def test_a_negative_reading_leaves_rain_its_floor(network, reading):
    net = network(seed=1)
    values = net.rain()
    values[np.argmin(values)] = reading
    model = fitted(net.observations(values, "precip"))
    assert model.posterior.predict(model.data.stations, model.data.all_steps).summarise()["lower"].min() == 0
    assert len(model.screening.rows(model.observations)) == (reading < -1)
