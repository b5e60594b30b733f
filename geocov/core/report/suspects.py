"""The report's section on suspect values and stations."""

from ..qc.notes import REASONS, figures
from ..support.audience import worded
from ..support.feedback import counted
from .evidence import Evidence
from .markup import element, table
from .sentences import number

_MOST_ROWS = 20


def suspects_section(evidence: Evidence) -> list[str]:
    parts = _screened(evidence) + _surprising(evidence)
    if not parts and not evidence.is_scored:
        return []
    nothing = element("p", "None: no value is further from its prediction than chance explains.")
    return [element("h2", f"Suspect {evidence.noun}s"), *(parts or [nothing])]


def _header(evidence: Evidence) -> list[str]:
    steps = evidence.fit.observations.steps
    return [evidence.noun.capitalize(), *([steps.name] if steps else []), "Measured"]


def _worst_of(count: int) -> str:
    return f" These are the worst {_MOST_ROWS} of {count:,}." if count > _MOST_ROWS else ""


def _screened(evidence: Evidence) -> list[str]:
    data, suspects = evidence.fit.observations, evidence.fit.screening.suspects
    if not suspects:
        return []
    # A whole station matters more than one value, whatever their scores.
    shown = sorted(suspects, key=lambda suspect: suspect.first == suspect.last)[:_MOST_ROWS]
    rows = [
        [
            data.label(suspect.row),
            *([suspect.when(data) or ""] if data.steps else []),
            figures(suspect)[0],
            *(("–", "–") if suspect.reason == "negative" else (figures(suspect)[1], f"{suspect.score:+.1f}")),
            "Dropped" if suspect.dropped else "Kept",
            f"It {REASONS[suspect.reason]}",
        ]
        for suspect in shown
    ]
    text = (
        f"Before the fit, each value was compared with its neighbours, which gave {counted(len(suspects), 'suspect')}. "
        "Those that were kept are in the map, as they may be real; --outliers decides otherwise. "
        "Unless only its dates are in doubt, none steered the fit. The score is the evidence, in standard errors."
    )
    if any(suspect.first < suspect.last for suspect in shown):
        text += " Over several steps, the figures are means."
    header = [*_header(evidence), "Expected", "Score", "In the map", "Why"]
    return [element("p", worded(text) + _worst_of(len(suspects))), table(rows, header, words_from=len(header) - 2)]


def _surprising(evidence: Evidence) -> list[str]:
    """The worst value of each place that validation finds odd, and the screening did not."""
    validation, found = evidence.validation, evidence.surprises
    if not found:
        return []
    data, rows = validation.observations, []
    for row, step in found[:_MOST_ROWS]:
        names = [data.label(row), *([data.steps.labels[step]] if data.steps else [])]
        values = data.values[row, step], validation.results["prediction"][row, step]
        shown = (number(float(value), evidence.scores["rmse"]) for value in values)
        rows.append([*names, *shown, f"{validation.results['z_score'][row, step]:+.1f}"])
    text = (
        "In validation, these values were further from their predictions than the model expects. Each may be a real "
        "local extreme, or a wrong value, unit or position. They were used like any other."
    )
    return [element("p", text + _worst_of(len(found))), table(rows, [*_header(evidence), "Predicted", "z-score"])]
