"""`geocov design` on real networks, against adding stations at random and by distance.

The stations are split at random into a present network, candidates and a test set. The model is fitted to the present
network alone. Each rule then adds some candidates, and that model maps the test stations from the larger network.
"""

import argparse
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial.distance import cdist

import geocov
from geocov.core.support.feedback import silenced

from .accuracy.records import EVERY, read
from .accuracy.tables import markdown
from .terrain import DEMS

NAMES = ("ebro_normals", "california_normals", "croatia_temp", "australia_tmax", "croatia_rain")
PRESENT, ADDED, RANDOM_DRAWS = 40, 15, 3


def by_distance(present: pd.DataFrame, candidates: pd.DataFrame) -> list[str]:
    """Each time, the one that is furthest from every station so far."""
    places, chosen = candidates[["east", "north"]].to_numpy(), []
    gaps = cdist(places, present[["east", "north"]]).min(axis=1)
    for _ in range(ADDED):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(places - places[chosen[-1]], axis=1))
    return list(candidates.station.iloc[chosen])


def one_split(
    name: str, rows: pd.DataFrame, arguments: argparse.Namespace, generator: np.random.Generator
) -> dict[str, float]:
    """The mean squared error at the test stations, by rule."""
    record = EVERY[name]
    stations = rows.drop_duplicates("station").sample(frac=1, random_state=generator)
    present, candidates, test = stations[:PRESENT], stations[PRESENT::2], stations[PRESENT + 1 :: 2]
    place = ["station", "lon", "lat", *record.covariates]
    rows = rows[[*place, record.value, *["time"] * ("time" in rows)]]
    dem = arguments.data / "weather" / f"{DEMS[name]}_dem.tif" if name in DEMS else None
    covariates = dict.fromkeys(record.covariates, dem)
    model = geocov.fit(rows[rows.station.isin(present.station)], record.value, covariates=covariates)
    # The area to map is where the whole network has stations, as a national border would say.
    area = gpd.GeoSeries(
        [shapely.concave_hull(shapely.multipoints(stations[["lon", "lat"]]), 0.3).buffer(0.1)], crs=4326
    )
    held = rows[rows.station.isin(test.station)]

    def error(added: list[str]) -> float:
        network = rows[rows.station.isin([*present.station, *added])]
        result = geocov.interpolate(network, record.value, model=model, at=held)
        return float(((result.prediction - held[record.value]) ** 2).mean())

    draws = [list(generator.choice(candidates.station, ADDED, replace=False)) for _ in range(RANDOM_DRAWS)]
    return {
        "none": error([]),
        "random": float(np.mean([error(added) for added in draws])),
        "distance": error(by_distance(present, candidates)),
        "design": error(list(model.design(ADDED, at=candidates[place], mask=area).station)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.design", description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds weather/")
    parser.add_argument("--only", nargs="+", default=NAMES, choices=NAMES)
    parser.add_argument("--splits", type=int, default=12)
    parser.add_argument("--seed", type=int, default=2026)
    arguments, table = parser.parse_args(), {}
    for name in arguments.only:
        rows, generator = read(name, arguments.data, False), np.random.default_rng(arguments.seed)
        with silenced():
            errors = pd.DataFrame([one_split(name, rows, arguments, generator) for _ in range(arguments.splits)])
        falls = 100 * (1 - np.sqrt(errors.drop(columns="none").div(errors["none"], axis=0)))
        table[name] = {f"By {rule}": f"{fall.mean():.1f} ± {fall.sem():.1f} %" for rule, fall in falls.items()}
    print(markdown(pd.DataFrame(table).T, "Fall in RMSE"))


if __name__ == "__main__":
    main()
