"""What the learned covariogram adds on real networks: auto against auto with an exponential in its place."""

import argparse
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import geocov
from geocov.core.estimators.methods import ESTIMATORS
from geocov.core.support import feedback

from .accuracy.records import RECORDS, Record, read
from .papers.common import print_table

#: One record from each of six networks.
CHOSEN = ("sic97", "meuse", "ebro_normals", "california_normals", "trentino_tmin", "valparaiso_rain")
FOLDS = (1, 2, 3, 4)


def held_out_rmse(record: Record, rows: pd.DataFrame) -> float:
    known = [name for name in ("lon", "lat", "time") if name in rows] if "lon" in rows else ["x", "y"]
    known += record.covariates
    errors = []
    for fold in sorted(set(FOLDS) & set(rows.fold)):
        train, test = rows[rows.fold != fold], rows[rows.fold == fold]
        test = test[test.step.isin(train.step)]
        columns = ["station", record.value, *known]
        model = geocov.fit(train[columns], record.value, crs=record.crs, covariates=list(record.covariates))
        errors.append(model.predict(at=test[known])["prediction"].to_numpy() - test[record.value].to_numpy())
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.one_family", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds reference/ and weather/")
    parser.add_argument("--records", nargs="+", choices=RECORDS, default=CHOSEN)
    arguments = parser.parse_args()
    table, ratios = [], []
    with feedback.silenced():
        for name in arguments.records:
            rows = read(name, arguments.data, full=False)
            learned = held_out_rmse(RECORDS[name], rows)
            # Swapping the estimator itself keeps every other choice that the name "auto" turns on.
            with patch.dict(ESTIMATORS, auto=ESTIMATORS["exponential"]):
                plain = held_out_rmse(RECORDS[name], rows)
            ratios.append(plain / learned)
            table.append([name, f"{learned:.4g}", f"{plain:.4g}", f"{ratios[-1]:.3f}"])
    table.append(["geometric mean", "", "", f"{np.exp(np.log(ratios).mean()):.3f}"])
    print_table("RMSE at held-out stations", ["Record", "`auto`", "Exponential", "Ratio"], table)


if __name__ == "__main__":
    main()
