"""Table 3 of Wang and Ghosh (2023): annual precipitation at 189 stations over 40 years."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyproj import Proj

from geocov.core.estimators.methods import estimate_sample

from .common import make_sample, print_table

FILE = "us_precip_residuals.csv"
_PLAIN = {"max_lag": 2200, "safeguard": False}
#: A label, the method, its tuning, and the published log-likelihood, nugget and variance.
ROWS: list[tuple[str, str, dict[str, Any], tuple[float, ...]]] = [
    ("`sieve`", "sieve", {}, (-0.703, 7.38, 48.3)),
    ("`multiscale`", "multiscale", {}, ()),
    ("`spectral`, the paper's weights", "spectral", {"weights": "pairs", **_PLAIN}, (-0.725, 4.09, 56.74)),
    ("`spectral`, defaults", "spectral", {}, ()),
    (
        "`bspline`, the paper's weights",
        "bspline",
        {"weights": "modified", "estimator": "classical", **_PLAIN},
        (-1.69, 14.93, 37.42),
    ),
    ("`bspline`, defaults", "bspline", {}, ()),
    ("`kernel`, defaults", "kernel", {}, ()),
    ("`shapiro-botha`, defaults", "shapiro-botha", {}, ()),
]


def run(reference: Path) -> None:
    table = pd.read_csv(reference / FILE).pivot(index=["station", "lon", "lat"], columns="year", values="residual")
    lon, lat = (table.index.get_level_values(name).to_numpy() for name in ("lon", "lat"))
    points = np.column_stack(Proj(proj="aeqd", lon_0=lon.mean(), lat_0=lat.mean(), units="km")(lon, lat))
    sample = make_sample(points, table.to_numpy(), zero_mean=True)
    rows = []
    for label, method, tuning, published in ROWS:
        fitted = estimate_sample(sample, method, True, **tuning)
        assert fitted.log_likelihood is not None
        # The paper's scale: per observation, of the values over 4, without the 2 pi term.
        likelihood = fitted.log_likelihood / sample.values.size + np.log(4) + np.log(2 * np.pi) / 2
        cells = [f"{likelihood:.4f}", f"{fitted.nugget:.2f}", f"{fitted.variance:.1f}"]
        rows.append([label, *([f"{a} / {b:g}" for a, b in zip(cells, published, strict=False)] or cells)])
    print_table("Wang and Ghosh, Table 3", ["Method", "Log-likelihood", "Nugget", "Variance"], rows)
