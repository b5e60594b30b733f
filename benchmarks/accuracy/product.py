"""geocov, called as a user would call it."""

import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from .records import Record
from .scores import COLUMNS, LEVELS, QUANTILES, TAILS, WET


def with_geocov(
    record: Record, train: pd.DataFrame, test: pd.DataFrame, every_score: bool = True, **keywords: Any
) -> pd.DataFrame:
    """Peers have no built-in terrain, so geocov has none either unless `terrain` asks for it."""
    # Imported late, so that --source can choose the version.
    import geocov

    # Older versions have no such terrain, and would take the word for a file.
    if find_spec("geocov.core.geometry.earth"):
        keywords = {"terrain": "none"} | keywords
    place = ["lon", "lat"] if "lon" in train else ["x", "y"]
    known = [*place, *record.covariates, *(["time"] if "time" in train else [])]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", geocov.GeocovWarning)
        keywords = {"crs": record.crs, "covariates": list(record.covariates)} | keywords
        model = geocov.fit(train[["station", record.value, *known]], record.value, **keywords)
        result = model.predict(at=test[known])[["prediction", "lower", "upper"]]
        if not every_score:
            return result.reindex(columns=COLUMNS)
        result["wet"] = model.exceedance(WET, at=test[known])["exceedance"] if record.kind == "rain" else np.nan
        for name, level in (dict(zip(QUANTILES, LEVELS, strict=True)) | TAILS).items():
            result[name] = model.quantile(level, at=test[known])["quantile"]
    return result
