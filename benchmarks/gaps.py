"""Gaps cut from real records: `geocov fill` against kriging alone, which forgets the station's own record."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import CRS

from geocov.core.auto.fit import Fit
from geocov.core.auto.fitting import fit_observations
from geocov.core.auto.options import Options
from geocov.core.data.observations import Observations
from geocov.core.data.steps import Steps
from geocov.core.products.filling import Gaps, predict_at
from geocov.core.support.feedback import silenced

from .accuracy.records import RECORDS, SAMPLES, read
from .accuracy.tables import markdown

#: Each case's record, the length of a gap in steps, the share that is cut, and the most steps that are used.
CASES = {
    "trentino_tmin, a week": ("trentino_tmin", 7, 0.05, 730),
    "trentino_hourly_temp, six hours": ("trentino_hourly_temp", 6, 0.05, 1416),
    "trentino_tmin, three months": ("trentino_tmin", 91, 0.1, 730),
    "trentino_hourly_temp, a week": ("trentino_hourly_temp", 168, 0.1, 1416),
    "croatia_temp, a week": ("croatia_temp", 7, 0.05, 366),
    "northwest_temp, three days": ("northwest_temp", 3, 0.05, 20),
    "colorado_tmax, single years": ("colorado_tmax", 1, 0.2, 30),
    "colorado_precip, single years": ("colorado_precip", 1, 0.2, 30),
    "colorado_tmax, ten years": ("colorado_tmax", 10, 0.1, 30),
    "catalonia_rain, a week": ("catalonia_rain", 7, 0.1, 365),
    "front_range_rain, a week": ("front_range_rain", 7, 0.1, 642),
    "valparaiso_rain, a week": ("valparaiso_rain", 7, 0.2, 243),
    "emilia_hourly_rain, six hours": ("emilia_hourly_rain", 6, 0.1, 191),
}


def observations(name: str, data: Path, most: int) -> Observations:
    record = RECORDS[name]
    if name.startswith("colorado"):
        rows = pd.read_csv(SAMPLES / "colorado_annual.csv").rename(columns={"year": "time"})
    else:
        rows = read(name, data, full=True)
    table = rows.pivot(index="station", columns="time", values=record.value).iloc[:, :most].dropna(how="all")
    stations = rows.groupby("station").first().loc[table.index].drop_duplicates(["lon", "lat"])
    labels = tuple(str(time).replace(" ", "T") for time in table.columns)
    return Observations(
        stations.lon.to_numpy(),
        stations.lat.to_numpy(),
        table.loc[stations.index].to_numpy(copy=True),
        CRS.from_epsg(4326),
        record.value,
        Steps("time", labels, "datetime" if "-" in labels[0] else "number"),
        {name: stations[name].to_numpy(float) for name in record.covariates},
    )


def with_gaps(case: str, data: Path, seed: int) -> tuple[Fit, np.ndarray]:
    """A model that was fitted without the gaps, and what was cut, as (stations, steps) with NaN elsewhere."""
    name, length, share, most = CASES[case]
    whole, generator = observations(name, data, most), np.random.default_rng(seed)
    values, truth = whole.values, np.full(whole.values.shape, np.nan)
    for _ in range(round(share * values.size / length)):
        row, start = generator.integers(len(values)), generator.integers(values.shape[1] - length + 1)
        gap = slice(start, start + length)
        # A station keeps at least one value, or it would not be in the table.
        if np.isfinite(values[row]).sum() > np.isfinite(values[row, gap]).sum():
            truth[row, gap], values[row, gap] = np.fmax(truth[row, gap], values[row, gap]), np.nan
    return fit_observations(whole, Options()), truth


def in_gaps(result: dict[str, np.ndarray], truth: np.ndarray) -> pd.DataFrame:
    cut = ~np.isnan(truth)
    return pd.DataFrame({name: table[cut] for name, table in (result | {"truth": truth}).items()})


def scores(values: pd.DataFrame, has_dry: bool) -> tuple[float, float, float, float]:
    """RMSE, interval score, coverage, and the coverage with each dry value spread evenly over its chance.

    An interval that starts at zero holds every dry value, so its plain coverage is above 95 % however honest it is.
    """
    outside = np.maximum(values.lower - values.truth, 0) + np.maximum(values.truth - values.upper, 0)
    chance = np.maximum(1 - values.exceedance, 1e-12)
    inside = np.where(has_dry & (values.truth == 0), (np.clip(chance, 0.025, 0.975) - 0.025) / chance, outside == 0)
    return (
        np.sqrt(np.mean((values.prediction - values.truth) ** 2)),
        np.mean(values.upper - values.lower + 40 * outside),
        np.mean(outside == 0),
        np.mean(inside),
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gaps", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds weather/")
    parser.add_argument("--only", nargs="+", default=[""], metavar="TEXT", help="the cases whose names hold this")
    parser.add_argument(
        "--seeds", nargs="+", type=int, default=[1, 2, 3], help="each draws gaps; the method was developed on 0"
    )
    arguments, rows = parser.parse_args(), {}
    for case in (case for case in CASES if any(text in case for text in arguments.only)):
        draws = []
        for seed in arguments.seeds:
            with silenced():
                model, truth = with_gaps(case, arguments.data, seed)
            everywhere = model.data.stations, model.data.all_steps
            predicted = model.posterior.predict(*everywhere), predict_at(Gaps(model), *everywhere)
            draws.append([in_gaps(one.summarise(threshold=0.0), truth) for one in predicted])
        has_dry = RECORDS[CASES[case][0]].kind == "rain"
        kriged, filled = (scores(pd.concat(side), has_dry) for side in zip(*draws, strict=True))
        rows[case] = {
            "RMSE, kriging alone": f"{kriged[0]:.4g}",
            "RMSE, filled": f"{filled[0]:.4g}",
            "Change": f"{100 * (filled[0] / kriged[0] - 1):+.1f} %",
            "Change in interval score": f"{100 * (filled[1] / kriged[1] - 1):+.1f} %",
            "Coverage": f"{100 * filled[2]:.1f} %",
            "With dry values spread": f"{100 * filled[3]:.1f} %" if has_dry else "",
        }
    print(markdown(pd.DataFrame(rows).T, "Record, gaps"))


if __name__ == "__main__":
    main()
