import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geocov.core.auto.fitting import fit_observations
from geocov.core.auto.options import Options
from geocov.core.data.observations import Observations
from geocov.core.data.steps import Steps
from geocov.core.gp.covariograms.parametric import Parametric


@pytest.fixture(autouse=True)
def _keep_notes_out_of_warnings(heard):
    return heard


@pytest.fixture
def truth():
    return Parametric("exponential", variance=1.0, scale=25.0, nugget=0.05)


@pytest.fixture
def scatter():
    return lambda count, seed=0: np.random.default_rng(1000 + seed).uniform(0, 100, (count, 2))


@pytest.fixture
def rain(draw):
    """Amounts (points, steps) that are the square of a Gaussian field where it is positive, and dry elsewhere."""

    def amounts(points, steps=1, level=-0.3, seed=0):
        latent = draw(Parametric("exponential", variance=1.0, scale=30.0, nugget=0.03), points, steps, seed)
        return np.round(np.maximum(2 * (latent + level), 0) ** 2, 1)

    return amounts


@pytest.fixture
def fit():
    """A model of values at plane points. Several columns are time steps."""

    def fitted(points, values, name="value", covariates=None, units="", **options):
        values = np.reshape(values, (len(points), -1))
        steps = Steps("time", tuple(map(str, range(values.shape[1]))), "number") if values.shape[1] > 1 else None
        return fit_observations(
            Observations(*points.T, values, None, name, steps, covariates or {}, attributes={"units": units}),
            Options(**options),
        )

    return fitted


@pytest.fixture
def predict():
    def at(model, points, covariates=None, threshold=None):
        result = model.posterior.predict(
            model.data.locate(*points.T, None, covariates), model.data.all_steps
        ).summarise(threshold)
        return {name: table.squeeze() for name, table in result.items()}

    return at


@pytest.fixture
def dense():
    """Textbook universal kriging through the bordered system: the mean, and the surface's error covariance."""

    def solve(covariogram, points, values, targets, design=None, target_design=None):
        if design is None:
            design, target_design = np.ones((len(points), 1)), np.ones((len(targets), 1))
        matrix = covariogram.covariance(cdist(points, points)) + covariogram.nugget * np.eye(len(points))
        bordered = np.block([[matrix, design], [design.T, np.zeros((design.shape[1],) * 2)]])
        right = np.r_[covariogram.covariance(cdist(points, targets)), target_design.T]
        weights = np.linalg.solve(bordered, right)
        return weights[: len(points)].T @ values, covariogram.covariance(cdist(targets, targets)) - weights.T @ right

    return solve
