"""What --match-totals month does to errors at held-out stations, over the first year of a record of daily rain."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import geocov
from geocov.core.support.feedback import silenced

from .accuracy.records import read
from .accuracy.tables import markdown

NAMES = ("australia_rain", "catalonia_rain")


def held_out(table: pd.DataFrame, folds: int) -> pd.DataFrame:
    """Each value with its prediction and bounds, from the stations of the other folds."""
    parts = []
    for fold in np.unique(table.fold)[:folds]:
        train, test = table[table.fold != fold], table[table.fold == fold]
        places = test[["station", "lon", "lat"]].drop_duplicates()
        measured = test[["station", "precip"]].assign(time=pd.to_datetime(test.time))
        for match_totals in (None, "month"):
            found = geocov.interpolate(train, "precip", at=places, match_totals=match_totals)
            parts.append(found.merge(measured).assign(days="matched" if match_totals else "as mapped"))
    return pd.concat(parts, ignore_index=True).dropna(subset="prediction")


def scores(rows: pd.DataFrame) -> dict[str, str]:
    error, month = rows.prediction - rows.precip, rows.time.dt.to_period("M")
    months = error.groupby([rows.station, month]).agg(["sum", "size"])
    whole = months["size"] == months.index.get_level_values(1).days_in_month
    return {
        "Values": f"{len(rows):,}",
        "Daily RMSE": f"{np.sqrt(np.mean(error**2)):.2f}",
        "Daily MAE": f"{error.abs().mean():.2f}",
        "Bias": f"{error.mean():+.2f}",
        "Coverage": f"{100 * rows.precip.between(rows.lower, rows.upper).mean():.1f} %",
        "RMSE of monthly sums": f"{np.sqrt(np.mean(months['sum'][whole] ** 2)):.1f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.match_totals", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds weather/")
    parser.add_argument("--only", nargs="+", default=NAMES, choices=NAMES)
    parser.add_argument("--folds", type=int, default=5, help="how many folds to hold out in turn")
    arguments, table = parser.parse_args(), {}
    for name in arguments.only:
        rows = read(name, arguments.data, full=True)
        rows = rows.loc[rows.time.str[:4] == rows.time.min()[:4], ["station", "lon", "lat", "time", "fold", "precip"]]
        with silenced():
            results = held_out(rows, arguments.folds)
        table |= {f"{name}, {days}": scores(own) for days, own in results.groupby("days")}
    print(markdown(pd.DataFrame(table).T, "Record, days"))


if __name__ == "__main__":
    main()
