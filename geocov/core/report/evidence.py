"""Everything that the plots and the text show, computed once."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..auto.fit import Fit
from ..estimators.empirical import LagEstimate
from ..gp.posterior import Posterior
from ..products.comparison import term_lags
from ..products.mapping import MapJob
from ..products.titles import period_names
from ..products.validation import Scores, Validation, cross_validate
from ..support.arrays import Array
from ..support.feedback import progress, silenced
from .basemap import Basemap
from .mapped import MANY_STATIONS
from .preview import Preview, make_preview
from .sampling import is_large, thinned_fit, validate_patches

#: Extrapolation in less of a map than this is not worth a panel or a sentence.
NOTABLE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Evidence:
    """`lags` has an entry for each of the model's terms: None where nothing varies."""

    fit: Fit
    preview: Preview
    validation: Validation
    lags: list[LagEstimate | None]
    #: Whether the validation covers only some patches of the places.
    is_sampled: bool = False
    #: Those that have been drawn, by whether they are fitted to the stations rather than to the preview.
    basemaps: dict[bool, Basemap] = field(default_factory=dict)

    @cached_property
    def residuals(self) -> Array:
        """Those of the values that were scored, which the dropped ones were not."""
        residuals = self.validation.results["residual"]
        return residuals if self.is_sampled else np.where(np.isnan(self.fit.values), np.nan, residuals)

    @cached_property
    def screened(self) -> Array:
        """Which of the validation's values the screening named."""
        named = self.fit.screening.suspect(self.fit.values.shape)
        if not self.is_sampled:
            return named
        data, part = self.fit.observations, self.validation.observations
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
        return any(suspect.dropped for suspect in self.fit.screening.suspects)

    @property
    def is_censored(self) -> bool:
        """Whether some values, such as those of dry gauges, stand for anything beyond a limit."""
        return self.fit.posterior.is_censored

    @property
    def scores(self) -> Scores:
        return self.validation.scores[self.validation.method]

    @property
    def is_scored(self) -> bool:
        return bool(self.scores["count"])

    @property
    def is_constant(self) -> bool:
        return bool(np.isnan(self.fit.posterior.z).all())

    @property
    def is_metric(self) -> bool:
        return self.fit.data.frame.kind != "local"

    @property
    def noun(self) -> str:
        """What to call a place with a measurement."""
        if self.preview.fills_gaps:
            return "cell"
        return "point" if len(self.fit.observations) > MANY_STATIONS else "station"

    @cached_property
    def step_name(self) -> str:
        """The step on the map, such as "July 1990"; empty for data without time."""
        return period_names(self.fit)[self.preview.step]


def gather(fit: Fit, job: MapJob | None, validation: Validation | None) -> Evidence:
    progress("Drawing the map")
    preview = make_preview(fit, job)
    is_sampled = validation is None and is_large(fit)
    if validation is None:
        progress("Cross-validating")
        with silenced():
            validation = validate_patches(fit) if is_sampled else cross_validate(fit)
    progress("Drawing the variogram")
    return Evidence(fit, preview, validation, [term_lags(term) for term in _as_fitted(fit).terms], is_sampled)


def _as_fitted(fit: Fit) -> Posterior:
    """Without the stations whose suspect values are in the map, unless that would leave few: the fit ignored those."""
    if is_large(fit):
        return thinned_fit(fit).posterior
    kept = (fit.screening.suspect(fit.values.shape) & ~np.isnan(fit.values)).any(axis=1)
    return fit.posterior.take(np.flatnonzero(~kept)) if 0 < kept.mean() < 0.3 else fit.posterior
