"""The line at the top of the workbench."""

from __future__ import annotations

from html import escape

from ..core.products.validation import BASELINE
from .axes import ALERT, short
from .study import Study


def verdict(study: Study) -> str:
    """As HTML: how good the current fit is, or why there is none."""
    if study.choices is None:
        return "Add points or a table of measurements to the project."
    if (trial := study.current) is None:
        if not study.ticked:
            return "Tick a method to fit it."
        if study.pending:
            return "Cancelled." if study.is_paused else "Each station is hidden in turn, and predicted from the others."
        error = next(study.errors[method] for method in ("", *study.ticked) if method in study.errors)
        return f'<span style="color: {ALERT}">{escape(error)}</span>'
    scores, data = trial.validation.scores[trial.method], trial.validation.observations
    if scores["rmse"] is None or scores["coverage"] is None:
        return "The values do not vary, so there is nothing to score."
    error = escape(f"{short(scores['rmse'])} {data.units}".strip())
    return (
        f"<big>Typical error <b>{error}</b></big>, against {short(trial.validation.scores[BASELINE]['rmse'])} by "
        f"inverse distance.<br><b>{100 * scores['coverage']:.0f} %</b> of {scores['count']:,} hidden values fell "
        "inside their 95 % interval."
    )
