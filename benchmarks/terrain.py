"""What terrain gains, on the accuracy benchmark's held-out stations.

bare: the built-in terrain, for a table with no covariate. covariates: the same, beside each record's own covariates.
raster: `--terrain DEM` against `--covariate elevation`.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from .accuracy.cache import cached
from .accuracy.product import with_geocov
from .accuracy.records import EVERY, RECORDS, SAMPLES, read
from .accuracy.splits import SCHEMES, held_out
from .accuracy.tables import markdown

#: Every record whose region has an elevation raster.
DEMS = {
    "ebro_normals": "ebro",
    "california_normals": "california",
    "trentino_tmin": "trentino",
    "trentino_hourly_temp": "trentino",
    "croatia_temp": "croatia",
    "colorado_tmax": None,
    "colorado_precip": None,
    "catalonia_rain": "catalonia",
    "croatia_rain": "croatia",
    "front_range_rain": "front_range",
}
AUSTRALIA = ["australia_tmin", "australia_tmax"]
TABLES = {
    "bare": [*AUSTRALIA, "colorado_tmax", "colorado_precip", "croatia_temp", "california_normals", "ebro_normals"],
    "covariates": [*AUSTRALIA, *(name for name, record in RECORDS.items() if record.crs != "local")],
    "raster": list(DEMS),
}


def scores(name: str, arguments: argparse.Namespace, with_terrain: bool) -> tuple[float, float]:
    """The RMSE and the coverage."""
    rows, record = read(name, arguments.data, arguments.full), EVERY[name]
    keywords: dict[str, object] = {"terrain": "auto"}
    if arguments.table == "bare":
        record = replace(record, covariates=())
    elif arguments.table == "raster":
        rows, record = rows.assign(elevation=rows.height), replace(record, covariates=("elevation",))
        folder = arguments.data / "weather"
        keywords["terrain"] = folder / f"{DEMS[name]}_dem.tif" if DEMS[name] else SAMPLES / "colorado_elevation.tif"
    parts = []
    for fold, mask in held_out(rows, arguments.scheme, arguments.full).items():
        file = f"{name}.{arguments.scheme}.{fold}{'.full' * arguments.full}.npy"
        path = arguments.cache and arguments.cache / arguments.table / ("with" if with_terrain else "without") / file
        predict = partial(with_geocov, record, rows[~mask], rows[mask], False, **(keywords if with_terrain else {}))
        parts.append(cached(path, predict).assign(observed=rows[record.value][mask].to_numpy()))
    found = pd.concat(parts)
    inside = (found.lower <= found.observed) & (found.observed <= found.upper)
    return float(np.sqrt(np.mean((found.prediction - found.observed).to_numpy() ** 2))), float(inside.mean())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.terrain", description=__doc__)
    add = parser.add_argument
    add("table", choices=TABLES)
    add("--data", type=Path, required=True, help="the folder that holds weather/")
    add("--cache", type=Path, help="a folder that keeps the predictions")
    add("--only", nargs="+", default=[""], metavar="TEXT", help="the records whose names hold this")
    add("--scheme", choices=SCHEMES, default="random")
    add("--full", action="store_true", help="every fold and every step")
    arguments = parser.parse_args()
    names = [name for name in TABLES[arguments.table] if any(text in name for text in arguments.only)]
    rows, ratios = {}, []
    for name in names:
        without, (rmse, coverage) = scores(name, arguments, False)[0], scores(name, arguments, True)
        ratios.append(rmse / without)
        rows[name] = {
            "RMSE without": f"{without:.4g}",
            "RMSE with": f"{rmse:.4g}",
            "Change": f"{100 * (ratios[-1] - 1):+.1f} %",
            "Coverage": f"{100 * coverage:.1f} %",
        }
    print(markdown(pd.DataFrame(rows).T, "Record"))
    print(f"Geometric mean: {100 * (np.exp(np.log(ratios).mean()) - 1):+.1f} %")


if __name__ == "__main__":
    main()
