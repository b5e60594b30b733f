"""Whether the stated uncertainty comes true: on small simulated networks, and for totals of real ensembles."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import geocov

from .accuracy.records import RECORDS, read
from .accuracy.tables import markdown

FIELDS = {
    "rough": geocov.Parametric("exponential", 1.0, 25.0, 0.05),
    "smooth": geocov.Parametric("matern", 1.0, 20.0, 0.02, smoothness=1.5),
    "noisy": geocov.Parametric("exponential", 1.0, 15.0, 0.4),
}
#: The number of stations, and the draws of each field.
SIZES = {15: 40, 25: 24, 50: 12}
TOTALS = ("front_range_rain", "catalonia_rain", "valparaiso_rain", "trentino_tmin", "croatia_temp")
_FRESH, _MEMBERS, _MONTHS = 150, 100, 8


def small_networks(seed: int) -> pd.DataFrame:
    rows = []
    for count, draws in SIZES.items():
        for index, covariogram in enumerate(FIELDS.values()):
            for draw in range(draws):
                generator = np.random.default_rng([seed, count, index, draw])
                points = generator.uniform(0, 100, (count + _FRESH, 2))
                matrix = covariogram.covariance(cdist(points, points)) + covariogram.nugget * np.eye(len(points))
                z = np.linalg.cholesky(matrix) @ generator.normal(size=len(points))
                table = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "z": z})
                model = geocov.fit(table[:count], "z", crs="local")
                fresh = model.predict(at=table[count:])
                rows.append(
                    {
                        "Stations": count,
                        "Fresh places covered": 100 * fresh.z.between(fresh.lower, fresh.upper).mean(),
                        "Reported": 100 * model.cross_validate().scores.coverage.iloc[0],
                    }
                )
    return pd.DataFrame(rows).groupby("Stations").mean()


def monthly_totals(name: str, data: Path, folds: int) -> dict[str, str]:
    """Held-out stations' complete months, against the members' 95 % range of the same month's total."""
    record, rows, covered = RECORDS[name], read(name, data, full=True), []
    rows = rows.assign(month=rows.time.str[:7])
    rows = rows[rows.month.isin(np.unique(rows.month)[:_MONTHS])]
    for fold in np.unique(rows.fold)[:folds]:
        columns = ["station", "lon", "lat", "time", *record.covariates]
        model = geocov.fit(
            rows[rows.fold != fold][[*columns, record.value]], record.value, covariates=record.covariates
        )
        held = rows[rows.fold == fold].reset_index(drop=True)
        members = model.simulate(_MEMBERS, at=held[columns]).filter(like="realisation_")
        months = members.assign(observed=held[record.value], days=1).dropna().groupby([held.station, held.month]).sum()
        months = months[months.pop("days") >= 25]
        observed = months.pop("observed")
        # Among a hundred members, these positions leave a new value outside one time in twenty.
        lower, upper = np.quantile(months, [0.025, 0.975], axis=1, method="weibull")
        covered += list(observed.between(lower, upper))
    return {"Station months": str(len(covered)), "Covered": f"{100 * np.mean(covered):.1f} %"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["small", "totals"])
    parser.add_argument("--data", type=Path, help="The folder with weather/, for the totals.")
    parser.add_argument("--records", nargs="+", default=TOTALS)
    parser.add_argument("--folds", type=int, default=4, help="How many folds to hold out in turn, for the totals.")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    warnings.simplefilter("ignore", geocov.GeocovWarning)
    if given.part == "small":
        print(markdown(small_networks(given.seed).round(1), "Stations"))
    else:
        totals = {name: monthly_totals(name, given.data, given.folds) for name in given.records}
        print(markdown(pd.DataFrame(totals).T, "Record"))


if __name__ == "__main__":
    main()
