"""What a task hands back, and the steps that most tasks share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..core.job.dataset import save_job, write_reports
from ..core.job.order import Job
from ..core.products.mapping import MapJob
from ..core.products.validation import BASELINE, Validation
from ..core.support.feedback import progress
from ..display.look import Look
from ..scores import MAP_SCORES
from .arguments import Arguments
from .relay import FeedbackRelay
from .tables import Table

_FITTED_PERCENT, _COMPUTED_PERCENT = 40, 92


@dataclass(frozen=True, eq=False)
class Outcome:
    """By output name. `looks` has an entry for each layer, topmost first. `tables` are still to be written.

    `files` are those of further variables, for which the algorithm has no output.
    """

    looks: dict[str, Look]
    tables: dict[str, Table] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)


def fit(job: Job, relay: FeedbackRelay) -> Job:
    relay.phase(_FITTED_PERCENT)
    job = job.fit()
    for label, text in job.summary():
        relay.say(f"{label}: {text}")
    relay.phase(_COMPUTED_PERCENT)
    return job


def scores_of(validation: Validation) -> dict[str, Any]:
    """By output name."""
    own = {name.upper(): score for name, score in validation.scores[validation.method].items()}
    return own | {"IDW_RMSE": validation.scores[BASELINE]["rmse"]}


def map_scores(job: Job) -> dict[str, Any]:
    """The figures of the summary's line on the error. They are None if the values do not vary."""
    return {name: (job.error or {}).get(name.lower()) for name in MAP_SCORES}


def write_documents(
    arguments: Arguments,
    relay: FeedbackRelay,
    job: Job,
    plan: MapJob | None = None,
    validation: Validation | None = None,
) -> None:
    relay.phase(100)
    if arguments["OUTPUT_MODEL"]:
        progress("Saving the model")
        save_job(job, arguments["OUTPUT_MODEL"])
    if arguments["REPORT"]:
        progress("Writing the report")
        write_reports(job, arguments["REPORT"], (), plan, validation, relay.notes)
