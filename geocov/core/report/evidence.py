"""Everything that the plots and the text show, computed once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..estimators.empirical import LagEstimate
from ..model.fitted import FittedModel
from ..products.comparison import field_lags
from ..products.mapping import MapJob
from ..products.validation import Scores, Validation, cross_validate
from ..support.arrays import Array
from ..support.feedback import progress, silenced
from .preview import Preview, make_preview
from .sampling import is_large, thinned_model, validate_patches

#: More stations than this would hide the map beneath them, and are more likely cells or soundings.
MANY_STATIONS = 2500
#: Extrapolation in less of a map than this is not worth a panel or a sentence.
NOTABLE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Evidence:
    """`lags` has an entry for each of the model's components: None where nothing varies."""

    model: FittedModel
    preview: Preview
    validation: Validation
    lags: list[LagEstimate | None]
    #: Whether the validation covers only some patches of the places.
    is_sampled: bool = False

    @cached_property
    def residuals(self) -> Array:
        """Those of the values that were scored, which the dropped ones were not."""
        residuals = self.validation.results["residual"]
        return residuals if self.is_sampled else np.where(np.isnan(self.model.values), np.nan, residuals)

    @cached_property
    def screened(self) -> Array:
        """Which of the validation's values the screening named."""
        named = self.model.screening.suspect(self.model.values.shape)
        if not self.is_sampled:
            return named
        data, part = self.model.observations, self.validation.observations
        rows = np.flatnonzero(named.any(axis=1))
        return np.isin(part.x + 1j * part.y, data.x[rows] + 1j * data.y[rows])[:, None] & np.isfinite(part.values)

    @cached_property
    def surprises(self) -> list[tuple[int, int]]:
        """Row and step of each place's worst value that validation alone finds suspect, worst first."""
        sizes = np.where(self.validation.suspect & ~self.screened, np.abs(self.validation.results["z_score"]), 0)
        rows = np.flatnonzero(sizes.any(axis=1))
        return [(int(row), int(sizes[row].argmax())) for row in rows[np.argsort(-sizes[rows].max(axis=1))]]

    @property
    def has_dropped(self) -> bool:
        return any(suspect.dropped for suspect in self.model.screening.suspects)

    @property
    def is_censored(self) -> bool:
        """Whether some values, such as those of dry gauges, stand for anything beyond a limit."""
        return self.model.readings.values is not None

    @property
    def scores(self) -> Scores:
        return self.validation.scores[self.validation.method]

    @property
    def is_scored(self) -> bool:
        return bool(self.scores["count"])

    @property
    def is_constant(self) -> bool:
        return bool(np.isnan(self.model.transformed).all())

    @property
    def is_metric(self) -> bool:
        return self.model.frame.kind != "local"

    @property
    def noun(self) -> str:
        """What to call a place with a measurement."""
        if self.preview.fills_gaps:
            return "cell"
        return "point" if len(self.model.observations) > MANY_STATIONS else "station"

    @property
    def step_name(self) -> str:
        """The step on the map, such as "year 1990"; empty for data without time."""
        steps = self.model.observations.steps
        return "" if steps is None else f"{steps.name} {steps.labels[self.preview.step]}"


def gather(model: FittedModel, job: MapJob | None, validation: Validation | None) -> Evidence:
    progress("Drawing the map")
    preview = make_preview(model, job)
    is_sampled = validation is None and is_large(model)
    if validation is None:
        progress("Cross-validating")
        with silenced():
            validation = validate_patches(model) if is_sampled else cross_validate(model)
    progress("Drawing the variogram")
    return Evidence(model, preview, validation, [field_lags(field) for field in _as_fitted(model).fields], is_sampled)


def _as_fitted(model: FittedModel) -> FittedModel:
    """Without the stations whose suspect values are in the map, unless that would leave few: the fit ignored those."""
    if is_large(model):
        return thinned_model(model)
    kept = (model.screening.suspect(model.values.shape) & ~np.isnan(model.values)).any(axis=1)
    return model.without(np.asarray(kept)) if 0 < kept.mean() < 0.3 else model
