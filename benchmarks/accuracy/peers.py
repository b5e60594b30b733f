"""The other tools. Each gets plane kilometres, the covariates as a drift, and steps scaled to one residual variance."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from .records import Record
from .scores import COLUMNS, LEVELS, QUANTILES, TAILS, WET

PLACE = ["east", "north"]
#: From training rows (with `z` and its least-squares `residual`), test rows and the covariates' names, to the mean and
#: variance of a new measurement of z at each test row, as two columns.
Kriging = Callable[[pd.DataFrame, pd.DataFrame, list[str]], np.ndarray]
#: Each scale's way there and back.
SCALES = {
    "raw": (lambda value: value, lambda z: z),
    "sqrt": (np.sqrt, lambda z: np.maximum(z, 0) ** 2),
    "log": (np.log, np.exp),
}
#: Experts differ on whether to transform amounts, so both are run.
SCALES_OF = {"plain": ["raw"], "rain": ["raw", "sqrt"], "positive": ["raw", "log"]}


def with_peer(peer: str, scale: str, record: Record, train: pd.DataFrame, test: pd.DataFrame) -> pd.DataFrame:
    covariates, (forward, inverse) = list(record.covariates), SCALES[scale]
    # Two stations at one place make the peers' systems singular.
    train = train.groupby(["step", *PLACE], as_index=False)[[record.value, *covariates]].mean()
    train["z"], test = forward(train[record.value]), test.reset_index(drop=True)
    for name in covariates:
        train[name], test[name] = ((rows[name] - train[name].mean()) / train[name].std() for rows in (train, test))
    if peer == "IDW":
        prediction = _inverse_distance(train, test, covariates)
        floor = -np.inf if record.kind == "plain" else 0
        return pd.DataFrame({"prediction": np.maximum(prediction, floor)}).reindex(columns=COLUMNS)
    train["residual"] = pd.concat(rows.z - _trend(rows, rows, covariates) for _, rows in train.groupby("step"))
    centres, spreads = train.groupby("step").z.mean(), train.groupby("step").residual.std()
    # A step without variation, such as a dry day, is its own prediction.
    varies = spreads > 1e-9
    train, kriged = train[train.step.map(varies)], test.step.map(varies).to_numpy()
    train = train.assign(z=train.z - train.step.map(centres))
    train[["z", "residual"]] = train[["z", "residual"]].div(train.step.map(spreads), axis=0)
    moments = np.zeros((len(test), 2))
    moments[kriged] = KRIGING[peer](train, test.loc[kriged, ["step", *PLACE, *covariates]], covariates)
    spread = test.step.map(spreads).to_numpy()
    mean = test.step.map(centres).to_numpy() + spread * moments[:, 0]
    std = spread * np.sqrt(np.maximum(moments[:, 1], 0))

    def at(scores: np.ndarray) -> np.ndarray:
        values = inverse(mean[:, None] + std[:, None] * scores)
        return values if record.kind == "plain" else np.maximum(values, 0)

    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    levels = [0.025, 0.975, *LEVELS, *TAILS.values()]
    result = pd.DataFrame(at(ndtri(levels)), columns=["lower", "upper", *QUANTILES, *TAILS])
    result["prediction"] = at(np.zeros(1))[:, 0] if scale == "raw" else at(nodes) @ weights / weights.sum()
    result["wet"] = ndtr((mean - forward(WET)) / np.maximum(std, 1e-12)) if record.kind == "rain" else np.nan
    return result


def _design(rows: pd.DataFrame, covariates: list[str]) -> np.ndarray:
    return np.column_stack([np.ones(len(rows)), rows[covariates].to_numpy(float)])


def _trend(train: pd.DataFrame, rows: pd.DataFrame, covariates: list[str]) -> np.ndarray:
    return _design(rows, covariates) @ np.linalg.lstsq(_design(train, covariates), train.z, rcond=None)[0]


def _by_step(
    train: pd.DataFrame, test: pd.DataFrame, predict: Callable[[pd.DataFrame, pd.DataFrame], tuple]
) -> np.ndarray:
    result = np.empty((len(test), 2))
    for step, positions in test.groupby("step").indices.items():
        result[positions] = np.column_stack(predict(train[train.step == step], test.iloc[positions]))
    return result


def _varying(rows: pd.DataFrame, covariates: list[str]) -> list[str]:
    return [name for name in covariates if rows[name].std() > 1e-9]


def _inverse_distance(train: pd.DataFrame, test: pd.DataFrame, covariates: list[str]) -> np.ndarray:
    """The power, and whether to take out a regression on the covariates, are chosen by leave-one-out."""

    def predict(power: float, terms: list[str], known: pd.DataFrame, wanted: pd.DataFrame) -> np.ndarray:
        weights = np.maximum(cdist(wanted[PLACE], known[PLACE]), 1e-3) ** -power
        if wanted is known:
            np.fill_diagonal(weights, 0)
        residuals = known.z.to_numpy() - _trend(known, known, terms)
        return _trend(known, wanted, terms) + weights @ residuals / weights.sum(axis=1)

    steps = [rows for _, rows in train.groupby("step")]
    settings = [(power, terms) for power in (1, 1.5, 2, 3, 4) for terms in ([[], covariates] if covariates else [[]])]
    best = min(settings, key=lambda one: sum(((predict(*one, rows, rows) - rows.z) ** 2).sum() for rows in steps))
    return _by_step(train, test, lambda known, wanted: (predict(*best, known, wanted),) * 2)[:, 0]


def _pykrige(train: pd.DataFrame, test: pd.DataFrame, covariates: list[str]) -> np.ndarray:
    """Left to itself, UniversalKriging fits its variogram to the values with their drift still in them."""
    from pykrige import OrdinaryKriging, UniversalKriging

    def predict(known: pd.DataFrame, wanted: pd.DataFrame) -> tuple:
        place, names = (known.east, known.north), _varying(known, covariates)
        fitted = OrdinaryKriging(*place, known.residual.to_numpy(), "exponential", nlags=20, weight=True)
        model = dict(zip(("psill", "range", "nugget"), fitted.variogram_model_parameters, strict=True))
        kriging = UniversalKriging(
            *place,
            known.z.to_numpy(),
            "exponential",
            model,
            drift_terms=["specified"] if names else [],
            specified_drift=[known[name].to_numpy() for name in names],
            exact_values=False,
        )
        drift = [wanted[name].to_numpy() for name in names]
        return kriging.execute("points", wanted.east, wanted.north, specified_drift_arrays=drift)

    return _by_step(train, test, predict)


def _gpboost(train: pd.DataFrame, test: pd.DataFrame, covariates: list[str]) -> np.ndarray:
    """Matérn with a range for each axis, by likelihood with steps as replicates. The likelier smoothness is kept."""
    from gpboost import GPModel

    def model(rows: pd.DataFrame, shape: float) -> GPModel:
        return GPModel(
            gp_coords=rows[PLACE].to_numpy(),
            cov_function="matern_ard",
            cov_fct_shape=shape,
            cluster_ids=rows.step.to_numpy(),
            num_parallel_threads=1,
        )

    def design(rows: pd.DataFrame) -> np.ndarray:
        return _design(rows, _varying(rows, covariates))

    # About 1,500 values settle four parameters, and each step costs a factorisation in each iteration.
    sample = train[train.step.isin(np.unique(train.step)[:: -(-len(train) // 1500)])]
    terms = np.column_stack(
        [
            _design(sample, _varying(rows, covariates)) * (sample.step == step).to_numpy()[:, None]
            for step, rows in sample.groupby("step")
        ]
    )
    fits = {shape: model(sample, shape).fit(sample.z.to_numpy(), terms) for shape in (0.5, 1.5)}
    shape = min(fits, key=lambda shape: fits[shape].get_current_neg_log_likelihood())
    found = np.asarray(fits[shape].get_cov_pars(format_pandas=False)).ravel()
    fixed = {"init_cov_pars": found, "estimate_cov_par_index": [0] * len(found)}

    def predict(known: pd.DataFrame, wanted: pd.DataFrame) -> tuple:
        fitted = model(known, shape).fit(known.z.to_numpy(), design(known), params=fixed)
        result = fitted.predict(
            gp_coords_pred=wanted[PLACE].to_numpy(),
            cluster_ids_pred=wanted.step.to_numpy(),
            X_pred=_design(wanted, _varying(known, covariates)),
            predict_var=True,
            predict_response=True,
        )
        return result["mu"], result["var"]

    return _by_step(train, test, predict)


def _in_r(tool: str, train: pd.DataFrame, test: pd.DataFrame, covariates: list[str]) -> np.ndarray:
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs R with gstat and fields (Debian: r-cran-gstat r-cran-fields).")
    with tempfile.TemporaryDirectory() as folder:
        train.to_csv(Path(folder, "train.csv"), index=False)
        test.to_csv(Path(folder, "test.csv"), index=False)
        line = ["Rscript", str(Path(__file__).resolve().with_name("peers.R")), tool, *covariates]
        run = subprocess.run(line, cwd=folder, capture_output=True, text=True)
        if run.returncode:
            raise RuntimeError(f"{tool} failed:\n{run.stderr}")
        return pd.read_csv(Path(folder, "result.csv")).to_numpy(float)


KRIGING: dict[str, Kriging] = {
    "PyKrige": _pykrige,
    "gstat": partial(_in_r, "gstat"),
    "fields": partial(_in_r, "fields"),
    "GPBoost": _gpboost,
}
PEERS = (*KRIGING, "IDW")
