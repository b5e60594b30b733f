import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geocov.core.support import feedback

# For the workers and commands that the tests start: idle BLAS threads would spin on the core that another one needs.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    """The tests also open NetCDF files without geocov, which on Windows takes a path that is all ASCII."""
    if sys.platform == "win32" and not config.option.basetemp and not os.path.realpath(tempfile.gettempdir()).isascii():
        folder = config.option.basetemp = tempfile.mkdtemp(prefix="pytest-", dir=os.environ["PROGRAMDATA"])
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def pytest_runtest_setup(item):
    if sys.platform == "win32" and item.get_closest_marker("posix"):
        pytest.skip("not on Windows")


@pytest.fixture(scope="session")
def samples():
    return Path(__file__).parent.parent / "sample_rasters"


@pytest.fixture(scope="session")
def draw():
    """Exact Gaussian values (points, replicates) with a covariogram's covariance and nugget."""

    def values(covariogram, points, replicates=1, seed=0):
        matrix = covariogram.covariance(cdist(points, points)) + (covariogram.nugget + 1e-10) * np.eye(len(points))
        return np.linalg.cholesky(matrix) @ np.random.default_rng(seed).normal(size=(len(points), replicates))

    return values


@pytest.fixture
def heard():
    """Every note of the test so far, as one text."""
    with feedback.collecting(forward=False) as collected:
        yield lambda: "\n".join(collected)
