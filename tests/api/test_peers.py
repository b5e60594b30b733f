import io
import os
import shutil
import subprocess

import gstools
import numpy as np
import pandas as pd
import pytest
import shapely
from pykrige import OrdinaryKriging
from scipy.spatial.distance import cdist

import geocov


@pytest.fixture
def plane(draw):
    points = np.random.default_rng(0).uniform(0, 100, (80, 2))
    return points[:60], 10 + draw(geocov.Parametric("exponential", 1, 25, 0.2), points[:60])[:, 0], points[50:]


@pytest.mark.parametrize("method", ["sieve", "multiscale", "spherical"])
def test_pykrige_and_gstools_krige_alike_with_our_model(plane, method):
    points, values, targets = plane
    fitted = geocov.estimate(cdist(points, points), values, method)
    ours = geocov.krige(fitted, points, values, targets)
    np.testing.assert_allclose(
        OrdinaryKriging(*points.T, values, **fitted.to_pykrige()).execute("points", *targets.T), ours, atol=1e-6
    )
    theirs = gstools.krige.Ordinary(fitted.to_gstools(), points.T, values, exact=False)(targets.T)
    np.testing.assert_allclose(theirs, ours, atol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"method": "sieve"}, {"trend": "linear", "anisotropy": (30, 2), "exact": True}]
)
@pytest.mark.parametrize("stretch", [1, 8])
def test_pykrige_engine_agrees(stations, options, stretch):
    stations = stations.assign(lon=(stations.lon + 105) * stretch)
    model = geocov.fit(stations, "precip", **options)
    ours, theirs = (model.predict(resolution=stretch, engine=engine) for engine in ("geocov", "pykrige"))
    for name in ours.data_vars:
        np.testing.assert_allclose(theirs[name], ours[name], rtol=0, atol=1e-6 * stations.precip.std())


@pytest.mark.skipif(not shutil.which("Rscript") and not os.environ.get("CI"), reason="needs R with gstat")
def test_block_kriging_matches_gstat(plane):
    points, values, _ = plane
    table = pd.DataFrame(points, columns=["x", "y"]).assign(z=values)
    table.to_csv("points.csv", index=False)
    script = """
    offsets <- expand.grid(x = (1:60 - 30.5) / 2, y = (1:40 - 20.5) / 2)
    kriged <- gstat::krige(z ~ 1, ~ x + y, read.csv("points.csv"), data.frame(x = c(30, 80), y = c(40, 95)),
                           gstat::vgm(1, "Exp", 25, 0.2), block = offsets, debug.level = 0)
    write.csv(kriged)
    """
    theirs = pd.read_csv(io.StringIO(subprocess.run(["Rscript", "-e", script], capture_output=True, text=True).stdout))
    model = geocov.fit(table, "z", crs="local", method=geocov.Parametric("exponential", 1, 25, 0.2))
    ours = pd.concat(model.average(shapely.box(x - 15, y - 10, x + 15, y + 10)) for x, y in ((30, 40), (80, 95)))
    np.testing.assert_allclose(ours.prediction, theirs["var1.pred"], atol=1e-3)
    np.testing.assert_allclose(ours["std"] ** 2, theirs["var1.var"], rtol=0.01)
