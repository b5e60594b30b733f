"""python benchmarks/match_totals.py TABLE VALUE: what --match-totals month does to errors at held-out stations.

TABLE has station, lon, lat, a daily time, and fold, which holds out whole stations.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import geocov


def held_out(table: pd.DataFrame, value: str) -> pd.DataFrame:
    """Each value with its prediction and bounds, from the stations of the other folds."""
    parts = []
    for fold, test in table.groupby("fold"):
        train, places = table[table.fold != fold], test[["station", "lon", "lat"]].drop_duplicates()
        for match_totals in (None, "month"):
            found = geocov.interpolate(train, value, at=places, match_totals=match_totals)
            measured = test[["station", value]].assign(time=pd.to_datetime(test.time))
            parts.append(found.merge(measured).assign(map="matched" if match_totals else "plain"))
    return pd.concat(parts, ignore_index=True).dropna(subset=[value, "prediction"])


def scores(rows: pd.DataFrame, value: str) -> pd.Series:
    error, month = rows.prediction - rows[value], rows.time.dt.to_period("M")
    months = error.groupby([rows.station, month]).agg(["sum", "size"])
    whole = months["size"] == months.index.get_level_values(1).days_in_month
    return pd.Series(
        {
            "daily RMSE": np.sqrt(np.mean(error**2)),
            "daily MAE": error.abs().mean(),
            "bias": error.mean(),
            "coverage": rows[value].between(rows.lower, rows.upper).mean(),
            "monthly RMSE": np.sqrt(np.mean(months["sum"][whole] ** 2)),
            "values": len(rows),
        }
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", geocov.GeocovWarning)
    path, name = sys.argv[1:]
    results = held_out(pd.read_csv(path)[["station", "lon", "lat", "time", "fold", name]], name)
    print(pd.DataFrame({kind: scores(rows, name) for kind, rows in results.groupby("map")}).round(3).T.to_string())
