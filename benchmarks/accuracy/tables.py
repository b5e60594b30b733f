"""Markdown tables of the results, as results/accuracy.md shows them."""

import numpy as np
import pandas as pd

from .records import EVERY
from .scores import LOSSES, reliability, score

TITLES = {"random": "Random stations", "areas": "Whole areas", "highest": "The highest stations"}
#: Where a peer has two scales, it is given the better of each score.
IDEAL = {"Bias": 0.0, "Coverage": 0.95, "Outside 99": 0.01, "Outside 99.9": 0.001}
OUTSIDE = ["Outside 99", "Outside 99.9"]


def markdown(table: pd.DataFrame, corner: str) -> str:
    rows = [[corner, *table.columns], ["---"] * (table.shape[1] + 1), *table.itertuples()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows).replace("| --- ", "|---") + "\n"


def scored(results: pd.DataFrame) -> pd.DataFrame:
    """Each score, by record and method."""
    groups = results.groupby(["record", "method", "scale"], sort=False)
    scores = pd.DataFrame({key: score(rows) for key, rows in groups}).T

    def best(column: pd.Series) -> float:
        distance = (column - IDEAL.get(column.name, 0)).abs()
        return column.iloc[distance.argmin()] if distance.notna().any() else np.nan

    return scores.groupby(level=[0, 1], sort=False).agg(best)


def over_networks(table: pd.DataFrame) -> pd.DataFrame:
    """The mean over each network's records, so that a network counts once."""
    return table.groupby(lambda record: EVERY[record].network).mean()


def summary(scores: pd.DataFrame, ours: str) -> str:
    rows = {}
    for method in scores.index.unique(1):
        own = scores.xs(method, level=1)
        logs = over_networks(np.log(scores.xs(ours, level=1)[LOSSES] / own[LOSSES]))
        rows[method] = {name: _cell(name, np.exp(mean), ".3f") for name, mean in logs.mean().items()}
        rows[method]["Networks where geocov's RMSE is lower"] = f"{(logs.RMSE < 0).sum()} of {logs.RMSE.count()}"
        if method == ours:
            rows[method] = dict.fromkeys(rows[method], "")
        means = over_networks(own).mean()
        rows[method]["Own coverage"] = _cell("Coverage", means.Coverage)
        rows[method] |= {name: _cell(name, means[name]) for name in OUTSIDE}
    return markdown(pd.DataFrame(rows).T, "geocov over")


def by_record(scores: pd.DataFrame, ours: str) -> str:
    """Our scores, and beside each loss the best of the other methods."""
    rows = {}
    for record in scores.index.unique(0):
        own, others = scores.loc[record].loc[ours].drop(OUTSIDE), scores.loc[record].drop(ours)
        rows[record] = {name: _cell(name, value) for name, value in own.items()}
        for name in others[LOSSES].dropna(axis=1, how="all"):
            rows[record][name] += f" ({others[name].idxmin()} {_cell(name, others[name].min())})"
    return markdown(pd.DataFrame(rows).T, "Record")


def every_score(scores: pd.DataFrame) -> str:
    cells = scores.apply(lambda column: column.map(lambda value: _cell(column.name, value)))
    return markdown(cells.set_axis([", ".join(key) for key in scores.index]), "Record, method")


def chances(results: pd.DataFrame) -> str:
    """Stated chance of rain / observed share (count), by bin."""
    names = [f"{20 * index} to {20 * index + 20} %" for index in range(5)]
    rows = {
        record: {
            names[int(index)]: f"{stated:.2f} / {observed:.2f} ({count:,})"
            for index, stated, observed, count in reliability(result).itertuples()
        }
        for record, result in results.dropna(subset="wet").groupby("record", sort=False)
    }
    return markdown(pd.DataFrame(rows).T.reindex(columns=names).fillna(""), "Stated / observed (values)")


def _cell(name: str, value: float, style: str | None = None) -> str:
    styles = {"Coverage": ".1%", "Bias": "+.3g", "Brier": ".3f", "Reliability": ".2f"} | dict.fromkeys(OUTSIDE, ".2%")
    return "" if np.isnan(value) else format(value, style or styles.get(name, ".4g")).replace("%", " %")
