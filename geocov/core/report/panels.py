"""The plots of a model, with their captions. The report, the notebook view and `draw_model` all show these."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..auto.fit import Fit
from ..geometry.terrain import is_terrain
from ..products.mapping import MapJob
from ..products.validation import Validation
from ..qc import Suspect
from . import maps, residuals
from .curves import draw_dependence
from .evidence import NOTABLE_SHARE, Evidence, gather
from .mapped import MANY_STATIONS
from .sampling import SAMPLE
from .style import PANEL, new_figure


@dataclass(frozen=True)
class Panel:
    name: str
    caption: str
    draw: Callable[[Axes], None]


def draw_model(
    fit: Fit, figure: Figure | None = None, job: MapJob | None = None, validation: Validation | None = None
) -> Figure:
    """The report's plots on one figure. A given figure is cleared, and sized to hold them."""
    panels = all_panels(gather(fit, job, validation))
    columns = len(panels) if len(panels) < 4 else 2 if len(panels) == 4 else 3 if len(panels) < 7 else 4
    rows = -(-len(panels) // columns)
    figure = new_figure() if figure is None else figure
    figure.clear()
    figure.set_layout_engine("constrained", wspace=0.05, hspace=0.06)
    figure.set_size_inches(columns * PANEL[0], rows * PANEL[1])
    for index, panel in enumerate(panels, start=1):
        panel.draw(figure.add_subplot(rows, columns, index))
    return figure


def all_panels(evidence: Evidence) -> list[Panel]:
    return map_panels(evidence) + variogram_panels(evidence) + validation_panels(evidence)


def map_panels(evidence: Evidence) -> list[Panel]:
    preview, noun = evidence.preview, evidence.noun
    marks = _marks(maps.suspects_on_map(evidence))
    if not preview.layers:
        covariates = evidence.fit.data.own_covariates
        names = ", ".join(dict.fromkeys("the terrain" if is_terrain(name) else name for name in covariates))
        reason = f"it needs {names} in each cell" if names else "the preview's coarse cells all fall outside it"
        caption = f"The {noun}s and their values. No map is drawn here, because {reason}."
        return [Panel("Measurements", caption + marks, partial(maps.draw_prediction, evidence))]
    shown = f"A preview of the map{f' for {evidence.step_name}' if evidence.step_name else ''}."
    if not np.isnan(evidence.fit.training.constants[preview.step]):
        shown += " It is flat because all the values are equal."
    if maps.shows_stations(evidence):
        shown += " Dots are the stations, coloured by what they measured."
    shown += " Any hatched part is too uncertain to rely on."
    doubt = "A new measurement should fall within about two standard deviations of the map, 19 times out of 20."
    if not evidence.fit.model.transform.is_linear:
        doubt = "The standard deviation of a new measurement. Errors are skewed: for intervals, use the bounds."
    if preview.is_thinned:
        shown += f" It rests on a random {SAMPLE:,} of the {noun}s, so the real map has more detail."
        doubt += f" With all the {noun}s, the real map's is somewhat smaller."
    if preview.fills_gaps:
        doubt += " Cells that had a value keep it, with no uncertainty."
    panels = [
        Panel("Prediction", shown + marks, partial(maps.draw_prediction, evidence)),
        Panel("Uncertainty", doubt, partial(maps.draw_uncertainty, evidence)),
    ]
    if preview.threshold is not None:
        caption = f"The probability that a new measurement exceeds {preview.threshold:g}."
        panels.append(Panel("Exceedance", caption, partial(maps.draw_exceedance, evidence)))
    if preview.extrapolated_share >= NOTABLE_SHARE:
        caption = f"Coloured cells lie beyond what the {noun}s cover. Validation says nothing about the map there."
        panels.append(Panel("Extrapolation", caption, partial(maps.draw_extrapolation, evidence)))
    return panels


def _marks(suspects: Sequence[Suspect]) -> str:
    fates = {suspect.dropped for suspect in suspects[: maps.MOST_MARKS]}
    words = {True: " Red crosses mark suspects that were dropped.", False: " Red rings mark suspects that were kept."}
    worst = f" Only the worst {maps.MOST_MARKS} are marked." if len(suspects) > maps.MOST_MARKS else ""
    return "".join(text for dropped, text in words.items() if dropped in fates) + worst


def variogram_panels(evidence: Evidence) -> list[Panel]:
    fit, panels = evidence.fit, []
    parts = [("Variogram", "two measurements")]
    if len(fit.model.terms) == 2:
        parts = [
            ("Variogram of the station effects", f"two {evidence.noun}s' long-term levels"),
            ("Variogram of the departures", f"two {evidence.noun}s' departures from those levels in one step"),
        ]
    for (title, subject), term, lags in zip(parts, fit.model.terms, evidence.lags, strict=True):
        if lags is None:
            continue
        caption = (
            f"Half the mean squared difference between {subject}, by their distance apart. "
            "Larger dots rest on more pairs. The line is the model: it matters most at short distances, and may "
            "part from the dots at long ones."
        )
        if len(fit.observations) > MANY_STATIONS:
            caption += " With many thousands of places, the dots come from a random sample."
        units = fit.observations.units
        if not fit.model.transform.is_identity:
            caption += f" Values are transformed: {fit.model.transform.describe()}."
            units = ""
        if evidence.is_censored and term is fit.model.terms[-1]:
            caption += " Values at a limit, such as zero rain, enter with estimates, so the dots may lie low."
        if term.mean.degree or fit.observations.covariates:
            caption += " The trend is taken out."
        if term.covariance.anisotropy.ratio != 1:
            caption += " Distances are stretched to undo the anisotropy."
        draw = partial(
            draw_dependence,
            estimate=lags,
            covariogram=term.covariance.covariogram,
            metric=evidence.is_metric,
            title=title,
            units=units,
        )
        panels.append(Panel(title, caption, draw))
    return panels


def validation_panels(evidence: Evidence) -> list[Panel]:
    if not evidence.is_scored:
        return []
    validation, noun = evidence.validation, evidence.noun
    agreement = f"Each value against its prediction from other {noun}s. The nearer the line, the better."
    if (evidence.scores["count"] or 0) > residuals.MOST_DOTS:
        agreement += f" A random {residuals.MOST_DOTS:,} are drawn."
    places = f"Red {noun}s measured more than predicted, and blue ones less. Patches of one colour are missed patterns."
    places += _marks(evidence.fit.screening.suspects)
    if evidence.surprises:
        places += " Black rings mark other values that surprised the model."
    spread = (
        "If the stated uncertainty is right, the bars follow the curve; a wider spread means that it is too small. "
        f"Errors beyond ±{residuals.Z_LIMIT} count in the end bars."
    )
    panels = [Panel("Measured against predicted", agreement, partial(residuals.draw_agreement, evidence))]
    # A censored value has no z-score of its own, so the bars would not follow the curve however good the model.
    if np.isfinite(validation.results["z_score"]).any() and not evidence.is_censored:
        panels.append(Panel("Histogram of z-scores", spread, partial(residuals.draw_z_scores, evidence)))
    return [*panels, Panel("Map of errors", places, partial(maps.draw_errors, evidence))]
