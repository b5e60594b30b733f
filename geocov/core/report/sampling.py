"""Stand-ins for a model of so many places that drawing it in full would take as long as mapping it."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..auto.fit import Fit
from ..products.validation import BASELINE, Validation, inverse_distance, judge, score
from ..qc import Screening

LARGE = 60_000
SAMPLE = 15_000
_PATCHES, _PATCH = 40, 500


def is_large(fit: Fit) -> bool:
    return len(fit.observations) > LARGE


def thinned_fit(fit: Fit) -> Fit:
    """The same model, given a random sample of the places."""
    rows = np.sort(np.random.default_rng(0).choice(len(fit.observations), SAMPLE, replace=False))
    data, posterior = replace(fit.data, observations=fit.observations.take(rows)), fit.posterior.take(rows)
    return Fit(data, Screening(), posterior.model, posterior.data)


def validate_patches(fit: Fit) -> Validation:
    """Leave-one-out in the inner half of some random patches, where each place keeps all its real neighbours."""
    points = fit.data.stations.points
    centres = points[np.random.default_rng(0).choice(len(points), _PATCHES, replace=False)]
    members = cKDTree(points, balanced_tree=False, compact_nodes=False).query(centres, _PATCH)[1]
    rows, inner = np.unique(members), np.unique(members[:, : _PATCH // 2])
    observed = np.where(np.isnan(fit.training.constants), fit.values[rows], np.nan)
    if fit.data.selected is not None:
        observed[:, np.setdiff1d(fit.data.all_steps, fit.data.selected)] = np.nan
    within = np.searchsorted(rows, inner)
    baseline, observed = inverse_distance(points[rows], observed, None)[within], observed[within]
    results = judge(fit, fit.posterior.take(rows).held_out().take(within), observed)
    scored = np.isfinite(results["prediction"] + observed)
    scores = {
        fit.data.options.method_name: score(observed[scored], {name: table[scored] for name, table in results.items()}),
        BASELINE: score(observed[scored], {"prediction": baseline[scored]}),
    }
    results = {name: np.where(scored, table, np.nan) for name, table in results.items() if name != "crps"}
    results["residual"] = observed - results["prediction"]
    return Validation(fit.observations.take(inner), "loo", fit.data.options.method_name, results, scores)
