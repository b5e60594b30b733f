"""How much of an ensemble of zone means lies within the 95 % bounds of `geocov average`, on real rain."""

import argparse
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import geocov
from geocov.core.support.feedback import silenced

from .accuracy.tables import markdown

NAMES, DAYS, MEMBERS = ("catalonia_rain", "front_range_rain"), 30, 300


def agreement(rows: pd.DataFrame, transform: str, generator: np.random.Generator) -> dict[str, str]:
    """The zones are squares of 0.1, 0.3 and 0.8 degrees, each around a station. Wholly dry days are left out."""
    centres = rows.drop_duplicates("station").sample(3, random_state=generator)
    squares = shapely.buffer(shapely.points(centres[["lon", "lat"]]), [0.05, 0.15, 0.4], cap_style="square")
    model, zones = geocov.fit(rows, "precip", transform=transform), gpd.GeoSeries(squares, crs=4326)
    means, members = model.average(zones), model.simulate(MEMBERS, zones=zones).filter(like="realisation_")
    inside = (members.ge(means["lower"], axis=0) & members.le(means["upper"], axis=0)).mean(axis=1)[means["std"] > 0]
    return {
        "Zones and days": str(len(inside)),
        "Members within the bounds": f"{100 * inside.mean():.1f} %",
        "In the worst": f"{100 * inside.min():.0f} %",
        "Ensemble's total over the average's": f"{members.mean(axis=1).sum() / means['prediction'].sum():.3f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.zones", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds weather/")
    parser.add_argument("--seed", type=int, default=2026)
    arguments, table = parser.parse_args(), {}
    generator = np.random.default_rng(arguments.seed)
    for name in NAMES:
        rows = pd.read_csv(arguments.data / "weather" / f"{name}.csv.gz", dtype={"station": str})
        days = np.unique(rows.time)[generator.integers(rows.time.nunique() - DAYS) :][:DAYS]
        rows = rows.loc[rows.time.isin(days), ["station", "lon", "lat", "time", "precip"]]
        for transform in ("log", "sqrt"):
            with silenced():
                table[f"{name}, {transform}"] = agreement(rows, transform, generator)
    print(markdown(pd.DataFrame(table).T, "Record"))


if __name__ == "__main__":
    main()
