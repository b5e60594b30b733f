"""Cross-validation: how well a model predicts stations that it has not seen."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtri

from ..auto.design import Design
from ..auto.fit import Fit
from ..auto.fitting import fit_like, fit_observations
from ..auto.preparing import Prepared
from ..auto.sampling import sampled_steps
from ..data.observations import Observations
from ..gp.distribution import Distribution
from ..gp.likelihoods import standardised_errors
from ..gp.solvers.kriger import GLOBAL_UP_TO
from ..support.arrays import Array, group_by_presence, slices
from ..support.errors import GeocovError
from ..support.feedback import checkpoint, note, progress, silenced

SCHEMES = ("loo", "kfold", "blocks")
SCORES = ("rmse", "mae", "bias", "crps", "coverage", "interval_score", "count")
BASELINE = "idw"
_IDW_NEIGHBOURS = 12
_BLOCKS_PER_FOLD = 3
#: With at most this many values, a fit follows each so closely that leaving one out has to mean fitting again.
_REFIT_UP_TO, _REFIT_FROM, _REFITS = 100, 8, 5
_HEADLINE_PLACES = 1000

Scores = dict[str, float | None]


@dataclass(frozen=True, eq=False)
class Validation:
    """Held-out results as (stations, steps) arrays in the data's units, NaN where nothing was predicted.

    `results` has prediction, std, lower, upper, residual (observed less predicted) and z_score.
    `scores` has a row for the model's method and one for inverse-distance weighting on the same splits.
    """

    observations: Observations
    scheme: str
    method: str
    results: dict[str, Array]
    scores: dict[str, Scores]

    @property
    def suspect(self) -> Array:
        """Values further from their prediction than chance would put any in 19 data sets out of 20."""
        z_scores = self.results["z_score"]
        return np.abs(np.nan_to_num(z_scores)) > max(3.0, -ndtri(0.025 / max(np.isfinite(z_scores).sum(), 1)))

    def suspects(self) -> list[dict[str, str | float | None]]:
        """The worst value of each suspect station, worst first."""
        data, sizes = self.observations, np.abs(np.nan_to_num(self.results["z_score"]))
        rows = np.flatnonzero(self.suspect.any(axis=1))
        return [
            {
                "station": data.label(row),
                "step": None if data.steps is None else data.steps.labels[step],
                "observed": float(data.values[row, step]),
                "prediction": float(self.results["prediction"][row, step]),
                "z_score": float(self.results["z_score"][row, step]),
            }
            for row in rows[np.argsort(-sizes[rows].max(axis=1))]
            for step in [int(sizes[row].argmax())]
        ]


def cross_validate(fit: Fit, scheme: str = "loo", folds: int = 5, seed: int = 0) -> Validation:
    """Leave out each station in closed form ("loo"), or refit without random ("kfold") or spatial ("blocks") folds.

    The error of a censored value is how far the prediction lies on the wrong side of its limit, if it does.
    A station leaves with all its steps. Steps in which all values are equal are not scored, and nor are values that
    the screening dropped, though they are predicted. Under "loo", a small network is fitted anew without each station.
    """
    if scheme not in SCHEMES:
        raise GeocovError(f"{scheme!r} is not a validation scheme. Choose from {', '.join(SCHEMES)}.")
    fold = None if scheme == "loo" else assign_folds(fit.data, scheme, folds, seed)
    observed = _observed(fit, fit.observations.values)
    results = _left_out(fit, observed, seed) if fold is None else _refitted(fit, fold, observed, whole=False)
    results = {
        name: np.where(np.isfinite(results["prediction"] + observed), table, np.nan) for name, table in results.items()
    }
    kept = _observed(fit, fit.values)
    scored, baseline = np.isfinite(results["prediction"] + kept), _baseline(fit, fit.observations, kept, fold)
    observed = _nearest_possible(fit.observations, observed, results["prediction"])
    scores = {
        fit.data.options.method_name: score(observed[scored], {name: table[scored] for name, table in results.items()}),
        BASELINE: score(_nearest_possible(fit.observations, kept, baseline)[scored], {"prediction": baseline[scored]}),
    }
    del results["crps"]
    results["residual"] = observed - results["prediction"]
    return Validation(fit.observations, scheme, fit.data.options.method_name, results, scores)


def _baseline(fit: Fit, data: Observations, observed: Array, fold: Array | None) -> Array:
    values = np.where(np.isnan(observed), np.nan, data.substituted)
    return inverse_distance(fit.data.stations.points, values, fold)


def _nearest_possible(data: Observations, observed: Array, predicted: Array) -> Array:
    """Of all that a censored value may stand for, what is nearest to the prediction."""
    censoring = data.censoring
    return observed if censoring is None else np.where(censoring * (predicted - observed) > 0, predicted, observed)


def _left_out(fit: Fit, observed: Array, seed: int) -> dict[str, Array]:
    if is_small(fit):
        try:
            return _refitted(fit, assign_folds(fit.data, "kfold", _REFITS, seed), observed, whole=True)
        except GeocovError:
            note("Too few stations are left to fit the model without some, so leave-one-out flatters it.")
    progress("Cross-validating")
    predicted = fit.posterior.held_out(gaps=bool(np.isnan(fit.values[~np.isnan(observed)]).any()))
    return judge(fit, predicted, observed, fit.observations.censoring)


def is_small(fit: Fit) -> bool:
    """Whether leave-one-out refits the model, rather than holding it fixed."""
    few = (
        len(fit.observations) >= _REFIT_FROM + len(Design(fit.data).mean(0).labels)
        and np.isfinite(fit.values).sum() <= _REFIT_UP_TO
    )
    return bool(few) and not fit.model.is_plain and bool(np.isfinite(fit.posterior.z).any())


def headline(fit: Fit) -> dict[str, float] | None:
    """The cross-validated `rmse` and that of IDW, `idw_rmse`, over `count` values; None if nothing can be scored.

    Where kriging is local, a sample of the stations is held out at once, which is far quicker than each in turn.
    Of a long record, a sample of the steps is scored.
    """
    observed, count, data = _observed(fit, fit.values), len(fit.observations), fit.observations
    steps = sampled_steps(observed)
    posterior, observed, data = fit.posterior.at_steps(steps), observed[:, steps], data.at_steps(steps)
    with silenced():
        if is_small(fit):
            predicted, fold = cross_validate(fit).results["prediction"][:, steps], None
        elif count <= GLOBAL_UP_TO:
            predicted, fold = posterior.held_out().mean, None
        else:
            rows = np.random.default_rng(0).choice(count, min(_HEADLINE_PLACES, count // 10), replace=False)
            fold = np.full(count, -1)
            fold[fit.data.order[rows]] = 0
            predicted, rest = np.full(observed.shape, np.nan), posterior.take(fold != 0)
            predicted[fold == 0] = rest.predict(posterior.data.stations.take(fold == 0), posterior.all_steps).mean
    baseline = _baseline(fit, data, observed, fold)
    scored = np.isfinite(observed + predicted + baseline)
    if not scored.any():
        return None
    tables = {"rmse": predicted, "idw_rmse": baseline}
    errors = {name: (table - _nearest_possible(data, observed, table))[scored] for name, table in tables.items()}
    return {name: float(np.sqrt(np.mean(error**2))) for name, error in errors.items()} | {"count": int(scored.sum())}


def _observed(fit: Fit, values: Array) -> Array:
    """The values that are to be predicted."""
    observed = np.where(np.isnan(fit.training.constants), values, np.nan)
    if fit.data.selected is not None:
        observed[:, np.setdiff1d(fit.data.all_steps, fit.data.selected)] = np.nan
    return observed


def score(observed: Array, results: dict[str, Array]) -> Scores:
    """Bias is predicted less observed. A prediction with no uncertainty has its absolute error as its CRPS."""
    scores: Scores = dict.fromkeys(SCORES) | {"count": len(observed)}
    if not len(observed):
        return scores
    error = results["prediction"] - observed
    scores |= {
        "rmse": float(np.sqrt(np.mean(error**2))),
        "mae": float(np.abs(error).mean()),
        "bias": float(error.mean()),
    }
    scores["crps"] = float(results.get("crps", np.abs(error)).mean())
    if "lower" in results:
        outside = np.maximum(results["lower"] - observed, 0) + np.maximum(observed - results["upper"], 0)
        scores["coverage"] = float((outside == 0).mean())
        scores["interval_score"] = float((results["upper"] - results["lower"] + 2 / 0.05 * outside).mean())
    return scores


def inverse_distance(points: Array, values: Array, fold: Array | None) -> Array:
    """Inverse squared distance weighting of the nearest stations outside each one's fold. Fold -1 is left out."""
    predicted = np.full(values.shape, np.nan)
    for rows, columns in group_by_presence(values):
        splits = [(rows, rows)]
        if fold is not None:
            splits = [(rows[fold[rows] != k], rows[fold[rows] == k]) for k in range(fold.max() + 1)]
        for train, test in splits:
            skip = int(fold is None)
            ranks = list(range(1 + skip, min(_IDW_NEIGHBOURS + skip, len(train)) + 1))
            tree = cKDTree(points[train], balanced_tree=False)
            for part in slices(len(test), 200_000 // len(columns)) if ranks else []:
                checkpoint()
                distances, nearest = tree.query(points[test[part]], k=ranks)
                weights = distances**-2 / (distances**-2).sum(axis=1, keepdims=True)
                neighbours = values[train[nearest][:, :, None], columns]
                predicted[np.ix_(test[part], columns)] = np.einsum("ik,ikc->ic", weights, neighbours)
    return predicted


def judge(fit: Fit, predicted: Distribution, observed: Array, censoring: Array | None = None) -> dict[str, Array]:
    """A censored value's z-score is the one expected of all that it may stand for.

    Its CRPS counts only what is predicted on the wrong side of its limit, as twice the mean quantile loss.
    """
    latent = fit.model.likelihood.latent(observed, censoring)
    errors, crps = standardised_errors(*latent, predicted.location, predicted.variance)[0], predicted.crps(observed)
    if censoring is not None:
        levels = (np.arange(100) + 0.5) / 100
        excesses = ((level, observed - predicted.quantile(level)) for level in levels)
        losses = sum(excess * (level - (excess < 0)) * (censoring * excess > 0) for level, excess in excesses)
        crps = np.where(censoring == 0, crps, 2 * losses / len(levels))
    return predicted.summarise() | {"z_score": np.where(predicted.variance > 0, errors, np.nan), "crps": crps}


def _refitted(fit: Fit, fold: Array, observed: Array, whole: bool) -> dict[str, Array]:
    """Each fold from a fit without it. With `whole`, that fit then kriges each of its stations from all the others."""
    results: dict[str, Array] = {}
    for index in range(fold.max() + 1):
        progress("Cross-validating", index / (fold.max() + 1))
        held, test = fold == index, fit.observations.take(fold == index)
        with silenced():
            refit = fit_observations(fit.observations.take(~held), replace(fit.data.options, exact=False))
            if whole and _can_take(refit, fit):
                refit = fit_like(refit, fit.data, held)
                predicted = refit.posterior.held_out(gaps=True).take(held)
            else:
                sites = refit.data.locate(test.x, test.y, test.crs, test.covariates).as_unseen(
                    fit.data.stations.take(held).unseen
                )
                predicted = refit.posterior.predict(sites, refit.data.all_steps)
        for name, table in judge(refit, predicted, observed[held], test.censoring).items():
            results.setdefault(name, np.full(observed.shape, np.nan))[held] = table
    return results


def _can_take(refit: Fit, fit: Fit) -> bool:
    """Whether a fit to part of the data applies to all: the rest may be all that varies, or the only zero."""
    transform, lowest = refit.model.transform, np.nanmin(fit.values)
    varies = not all(term.covariance.is_zero for term in refit.model.terms)
    return varies and bool(transform.is_identity or lowest > 0 or (transform.power and lowest == 0))


def assign_folds(data: Prepared, scheme: str, folds: int, seed: int) -> Array:
    count = len(data.observations)
    if not (isinstance(folds, int | np.integer) and 2 <= folds <= count and seed >= 0):
        raise GeocovError(f"--folds must be from 2 to the {count:,} stations and --seed not negative: {folds}, {seed}.")
    order = data.order
    groups = (
        list(order[:, None]) if scheme == "kfold" else _blocks(data.stations.points, order, folds * _BLOCKS_PER_FOLD)
    )
    fold = np.empty(count, dtype=int)
    drawn = np.random.default_rng(seed).permutation(len(groups)) % folds
    fold[np.concatenate(groups)] = np.repeat(drawn, [len(group) for group in groups])
    return fold


def _blocks(points: Array, rows: Array, count: int) -> list[Array]:
    """Compact blocks with equal numbers of stations."""
    count = min(count, len(rows))
    if count == 1:
        return [rows]
    rows = rows[np.argsort(points[rows, np.argmax(np.ptp(points[rows], axis=0))], kind="stable")]
    cut = round(len(rows) * (count // 2) / count)
    return _blocks(points, rows[:cut], count // 2) + _blocks(points, rows[cut:], count - count // 2)
