"""A bare table of stations gets its mountains and its coast."""

import numpy as np
import pandas as pd
import pytest

import geocov


def test_the_land_mask_blanks_the_sea_and_keeps_the_grid():
    random = np.random.default_rng(0)
    sicily = pd.DataFrame({"lon": random.uniform(12, 16, 30), "lat": random.uniform(36, 39, 30)})
    sicily["v"] = sicily.lon + random.normal(0, 0.1, 30)
    model = geocov.fit(sicily, "v", method="exponential")
    whole, land = (model.predict(resolution=0.1, mask=mask).prediction for mask in (None, "land"))
    assert whole.shape == land.shape and np.allclose(land.fillna(whole), whole)
    y, x = land.dims
    assert land.sel({x: 14.2, y: 37.5}, method="nearest").notnull()
    assert land.sel({x: 13.0, y: 36.6}, method="nearest").isnull()
    with pytest.raises(geocov.GeocovError, match="--bounds"):
        model.predict(mask="land", crop=True)
