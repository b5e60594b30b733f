"""The report as one self-contained page, and its short form for notebooks."""

from collections.abc import Sequence

from ..auto.fit import Fit, summary_rows
from ..products.mapping import MapJob
from ..products.validation import BASELINE, Validation, is_small
from ..support.audience import worded
from ..support.files import PathLike, replacing
from ..support.recording import current_record
from ..support.version import __version__
from .evidence import Evidence, gather
from .markup import STYLE, bullets, element, plots, table
from .panels import all_panels, map_panels, validation_panels, variogram_panels
from .sentences import findings, number
from .suspects import suspects_section

#: Merely displaying a model must not start a cross-validation that takes minutes.
_MOST_PLACES_IN_NOTEBOOK = 50_000
_SCHEMES = {
    "loo": "Leave-one-out, with the model fitted once to all the data",
    "kfold": "Random folds, with the model fitted again without each",
    "blocks": "Spatial blocks, with the model fitted again without each fold",
}
_SCORES = {
    "rmse": "Typical error (RMSE)",
    "mae": "Mean absolute error (MAE)",
    "bias": "Bias (predicted − measured)",
    "crps": "Error of the whole distribution (CRPS)",
    "interval_score": "Interval width, plus misses (interval score)",
    "coverage": "Values inside the 95 % interval",
}


def render_report(
    fit: Fit, job: MapJob | None = None, validation: Validation | None = None, notes: Sequence[str] = ()
) -> str:
    """The page. `job` says where to map; without a `validation`, each station is left out in turn."""
    evidence = gather(fit, job, validation)
    data = fit.observations
    title = f"Kriging report: {data.attributes.get('long_name') or data.name}"
    record = current_record()
    distinct = list(dict.fromkeys(map(record.without_folders, [*fit.data.notes, *notes])))
    variograms = variogram_panels(evidence)
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        element("title", title),
        STYLE,
        '</head>\n<body>\n<main class="geocov">',
        element("h1", title),
        _findings(evidence),
        element("h2", "Map"),
        plots(map_panels(evidence)),
        *_validation(evidence),
        *suspects_section(evidence),
        *([element("h2", "Variogram"), plots(variograms)] if variograms else []),
        element("h2", "What was dropped or assumed"),
        bullets(map(worded, distinct)) if distinct else element("p", "Nothing was dropped, merged or assumed."),
        element("h2", "The model"),
        table(summary_rows(fit)),
        *([element("h2", "Recipe"), element("pre", record.recipe)] if record.recipe else []),
        element("p", f"Made with geocov {__version__}.", "aside"),
        "</main>\n</body>\n</html>\n",
    ]
    return "\n".join(parts)


def write_report(
    path: PathLike,
    fit: Fit,
    job: MapJob | None = None,
    validation: Validation | None = None,
    notes: Sequence[str] = (),
) -> None:
    with replacing(path) as (draft,):
        # A note may quote a file name whose bytes are not valid text.
        draft.write_text(render_report(fit, job, validation, notes), encoding="utf-8", errors="replace")


def notebook_html(fit: Fit, job: MapJob | None = None) -> str:
    """A fragment with the findings, the summary and the report's plots; for a large model, the summary alone."""
    summary = table(summary_rows(fit))
    if len(fit.observations) > _MOST_PLACES_IN_NOTEBOOK:
        parts = [STYLE, summary, element("p", "The plots of so many places take a while: call plot().", "aside")]
    else:
        evidence = gather(fit, job, None)
        parts = [STYLE, _findings(evidence), summary, plots(all_panels(evidence))]
    return f'<div class="geocov">{"".join(parts)}</div>'


def _findings(evidence: Evidence) -> str:
    return f'<div class="findings">{"".join(element("p", text) for text in findings(evidence))}</div>'


def _validation(evidence: Evidence) -> list[str]:
    if not evidence.is_scored:
        return []
    validation = evidence.validation
    units = validation.observations.units or "the data's units"
    columns = [evidence.scores, validation.scores[BASELINE]]
    return [
        element("h2", "Validation"),
        element("p", _scheme(evidence)),
        table(
            [[label, *(_score(scores[name], name, evidence) for scores in columns)] for name, label in _SCORES.items()],
            ["Score", f"Kriging ({validation.method})", "Inverse distance"],
        ),
        element("p", f"Errors are in {units}; nearer zero is better. Inverse distance gives no interval.", "aside"),
        plots(validation_panels(evidence)),
    ]


def _scheme(evidence: Evidence) -> str:
    scheme = evidence.validation.scheme
    text = _SCHEMES[scheme]
    if scheme == "loo" and is_small(evidence.fit):
        text = "Leave-one-out, each station predicted by a model that was fitted without it"
    elif evidence.is_sampled:
        text += ", in random patches"
    unscored = " Dropped values are not scored." if evidence.has_dropped else ""
    return f"{text}: {evidence.scores['count']:,} values.{unscored}"


def _score(value: float | None, name: str, evidence: Evidence) -> str:
    if value is None:
        return "–"
    return f"{100 * value:.1f} %" if name == "coverage" else number(value, evidence.scores["rmse"])
