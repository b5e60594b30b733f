import numpy as np
import pytest

from geocov.core.gp.covariograms.parametric import Parametric


@pytest.fixture
def rain(draw):
    """Amounts (points, steps) that are the square of a Gaussian field where it is positive, and dry elsewhere."""

    def amounts(points, steps=1, level=-0.3, seed=0):
        latent = draw(Parametric("exponential", variance=1.0, scale=30.0, nugget=0.03), points, steps, seed)
        return np.round(np.maximum(2 * (latent + level), 0) ** 2, 1)

    return amounts
