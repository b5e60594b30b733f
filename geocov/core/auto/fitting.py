"""From prepared data to a fit: screen, transform, decompose, learn or adopt each term, condition, and calibrate."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.cleaning import constant_steps
from ..data.observations import Observations
from ..data.units import Conversion, conversion
from ..geometry.earth_covariates import is_built_in
from ..gp.calibration import Calibration
from ..gp.covariograms.base import Rescaled
from ..gp.likelihoods import Warped
from ..gp.model import Model
from ..gp.posterior import TrainingData
from ..gp.restraint import Restraint
from ..gp.solvers.kriger import GLOBAL_UP_TO
from ..gp.terms import Term, TermData
from ..gp.transforms import Transform
from ..qc import Screening, screen
from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import collecting, note, portion, progress
from ..support.parallel import single_threaded_blas
from .calibrating import likeliest_errors, patches, variance_factors
from .censoring import pseudo_observations, with_room_above
from .covariates import Rasters
from .decomposition import Decomposition, decompose, with_evident_noise
from .design import Design
from .fit import Fit
from .learning import adopt_term, learn_term
from .noise import stated_noise
from .options import Options
from .preparing import Prepared, prepare
from .relief import offered, with_built_in
from .sampling import sampled_steps
from .transforming import bounded_likelihood, choose_transforms, plain_likelihood, require_transformable

_RESTRAINT: dict[str, Any] = {
    "margin": 0.15,
    "reach": 0.25,
    "inversion_reach": 0.1,
    "kept_error": 0.25,
    "lost_error": 0.75,
    "unseen_error": 0.3,
}


def fit_observations(observations: Observations, options: Options, rasters: Rasters | None = None) -> Fit:
    return fit_new(prepare(observations, options, rasters))


def fit_new(data: Prepared) -> Fit:
    data = with_built_in(data, ())
    with collecting() as notes, single_threaded_blas():
        with portion(0, 0.3):
            screened = _Screened.of(data, data.options.is_given)
        with portion(0.3, 0.35, "Fitting the variogram"):
            values = np.where(screened.training, screened.varying, np.nan)
            steps = sampled_steps(values)
            transform, design = choose_transforms(data, _with_extremes(values, steps))
        likelihood = screened.likelihood(transform)
        parts, one_reading = screened.decomposed(design, likelihood)
        design = replace(design, data=offered(data))
        # The shares of the time that long fits take. Station effects are one column, and so quick.
        marks = [*(0.35, 0.4)[: len(parts.responses)], 0.95 if parts.responses[-1].censoring is None else 0.5]
        terms = []
        for response, start, end in zip(parts.responses, marks, marks[1:], strict=False):
            with portion(start, end):
                sample = response.masked(screened.training).at_steps(steps)
                terms.append(learn_term(design, sample, not screened.is_plain))
        if one_reading and not screened.is_plain:
            # The scatter of repeats was fitted as a known noise, but a new measurement has it too.
            covariance = replace(terms[-1].covariance, covariogram=copy.copy(terms[-1].covariance.covariogram))
            covariance.covariogram.nugget += one_reading
            terms[-1] = replace(terms[-1], covariance=covariance)
        design = design.of_terms(*terms)
        design = replace(design, data=with_built_in(design.data, design.built_in))
        screened = replace(screened, data=design.data)
        with portion(marks[-1], 1):
            fit = _calibrated(screened.conditioned(design, likelihood, terms, parts, one_reading), screened.training)
    return fit.noting(notes)


def _with_extremes(values: Array, steps: Array) -> Array:
    """Just the values of these steps, and of those with the least and the greatest, which a transform has to take."""
    if len(steps) == values.shape[1]:
        return values
    kept = np.isin(np.arange(values.shape[1]), steps)
    kept[np.array([np.nanargmin(values), np.nanargmax(values)]) % len(kept)] = True
    return np.where(kept, values, np.nan)


def fit_like(saved: Fit, data: Prepared, held_out: Array | None = None) -> Fit:
    """With a saved fit's transforms, trend and covariances. The errors of `held_out` stations calibrate nothing."""
    model = saved.model
    with collecting() as notes, single_threaded_blas():
        data = _with_covariates_of(saved, data)
        screened, change = _Screened.of(data, model.is_plain), unit_change(saved, data.observations)
        likelihood = screened.likelihood(_transform_for(screened, model.transform, change))
        design = Design(data, model.covariate_transforms)
        if np.isfinite(screened.varying).any() and all(term.covariance.is_zero for term in model.terms):
            raise GeocovError(
                "The saved model saw no variation, as on a dry day, so it cannot map these data. Fit anew."
            )
        parts, one_reading = screened.decomposed(design, likelihood, saved)
        factor, terms = change.factor ** (2 * model.transform.power), []
        for response, term in zip(parts.responses, model.terms[-len(parts.responses) :], strict=True):
            term = term if change.is_identity else _rescaled(term, factor)
            sample = response.masked(screened.training).at_steps(sampled_steps(screened.varying))
            terms.append(adopt_term(design, sample, term, not model.is_plain))
        fit = screened.conditioned(design.of_terms(*terms), likelihood, terms, parts, one_reading)
        fit = replace(fit, model=replace(fit.model, errors_persist=model.errors_persist))
        fit = _calibrated(fit, screened.training, held_out)
    return fit.noting(notes)


@dataclass(frozen=True, eq=False)
class _Screened:
    """values: those that were not dropped. training: the mask of those that the fit may learn from.
    is_plain: whether they are for universal kriging and nothing else.
    """

    data: Prepared
    screening: Screening
    values: Array
    constants: Array
    training: Array
    is_plain: bool

    @classmethod
    def of(cls, data: Prepared, is_plain: bool) -> "_Screened":
        options, values, screening = data.options, data.observations.values, Screening()
        if not is_plain or options.outliers != "auto":
            points = data.stations.points
            # A limit is no reading: many stations share it, and it may be far from what the neighbours read.
            measured = replace(data.observations, values=np.where(data.observations.is_censored, np.nan, values))
            screening = screen(measured, points, data.variable, options.categorical, options.outliers)
        if data.suspects:
            dropped = screening.dropped(values.shape)
            screening = Screening((*screening.suspects, *(s for s in data.suspects if not dropped[s.row, s.first])))
        values, training = screening.kept(values), ~screening.suspect(values.shape)
        return cls(data, screening, values, constant_steps(values, data.variable.is_amount), training, is_plain)

    @property
    def varying(self) -> Array:
        return np.where(np.isnan(self.constants), self.values, np.nan)

    def likelihood(self, base: Transform) -> Warped:
        if self.is_plain:
            return plain_likelihood(base, self.data, self.varying)
        likelihood = bounded_likelihood(base, self.data.variable, self.varying)
        return with_room_above(likelihood, self.varying, self.data.observations.censoring)

    def decomposed(self, design: Design, likelihood: Warped, saved: Fit | None = None) -> tuple[Decomposition, float]:
        """With each value's known noise, and the part of that which a new measurement has too."""
        noise, one_reading = stated_noise(self.data.observations, likelihood.transform)
        z, censoring = likelihood.latent(self.varying, self.data.observations.censoring)
        parts = decompose(design, z, censoring, self.training, noise, saved.posterior if saved else None)
        if noise is None and not self.is_plain:
            responses = tuple(with_evident_noise(design, one, self.training) for one in parts.responses)
            parts = replace(parts, responses=responses)
        return parts, one_reading

    def conditioned(
        self, design: Design, likelihood: Warped, terms: Sequence[Term], parts: Decomposition, one_reading: float
    ) -> Fit:
        (*static, last), (*effects, response) = terms, parts.responses
        if response.noise is not None and one_reading:
            # The nugget includes the noise of one reading, so a mean of several has less.
            response = replace(response, noise=min(one_reading, last.nugget) * (response.noise / one_reading - 1))
        static_data = next((TermData(one.z, one.noise) for one in effects), None)
        training = TrainingData(self.data.stations, self.values, self.constants, static_data, response.noise)
        training = replace(training, censoring=self.data.observations.censoring)
        if response.censoring is not None and not last.covariance.is_zero and np.isfinite(response.z).any():
            pseudo = pseudo_observations(design, response, last)
            last = replace(last, scales=pseudo.scales)
            training = replace(training, noise=pseudo.noise, pseudo_values=pseudo.values)
        if parts.loadings is not None:
            static = [replace(static[0], loadings=parts.loadings, scales=parts.loadings**2)]
        is_temperature = self.data.variable.quantity == "temperature"
        restraint = None if self.is_plain else Restraint(design.restrained, is_temperature, **_RESTRAINT)
        model = Model((*static, last), likelihood, design.transforms, restraint=restraint)
        return Fit(self.data, self.screening, model, training)


def _calibrated(fit: Fit, training: Array, held_out: Array | None = None) -> Fit:
    options, model, posterior, calibration = fit.data.options, fit.model, fit.posterior, Calibration()
    sample = posterior.at_steps(steps := sampled_steps(posterior.z))
    if sample is not posterior and model.restraint is not None:
        model = replace(model, restraint=replace(model.restraint, usual_slopes=sample.usual_slopes))
    if not (options.local_variance or options.chooses("local_variance")) or np.isnan(posterior.z).all():
        return fit.calibrated(model)
    judged = np.ones((len(training), 1), dtype=bool) if held_out is None else ~held_out[:, None]
    progress("Checking the uncertainty")
    # Censored steps have their variances already. Any other step gets a factor from its own errors.
    if posterior.is_censored:
        posterior, training = sample, training[:, steps]
    if options.local_variance or len(training) <= GLOBAL_UP_TO:
        calibration = variance_factors(posterior, training & judged, bool(options.local_variance))
    else:
        rows = patches(posterior.stations.points, fit.data.order)
        sample, judged = sample.take(rows), judged[rows]
    if not model.is_plain:
        calibration = replace(calibration, errors=likeliest_errors(calibration.at_steps(steps), sample, judged))
    return fit.calibrated(replace(model, calibration=calibration))


def unit_change(saved: Fit, data: Observations) -> Conversion:
    """From the unit of a saved fit's variable to that of other data."""
    variable = saved.data.variable
    change = conversion(variable.units, data.units, variable.is_difference)
    if change is None or (change.offset and not saved.model.transform.is_identity):
        raise GeocovError(
            f"The saved model is of {variable.name} in {variable.units}, and cannot be converted to {data.units}. "
            f"Fit anew or, if the two units are the same, give --units '{variable.units}'."
        )
    return change


def options_like(saved: Fit, data: Observations) -> Options:
    """A saved fit's options, for data that may be in another unit."""
    options, change = saved.data.options, unit_change(saved, data)
    if change.is_identity:
        return options
    note(f"Converted the saved model from {saved.data.variable.units} to the data's unit, {data.units}.")
    low, high = (None if end is None else float(change(np.array(end))) for end in options.limits or (None, None))
    return replace(options, limits=options.limits and (low, high))


def _rescaled(term: Term, factor: float) -> Term:
    covariance = term.covariance
    kernels = tuple(replace(kernel, variance=kernel.variance * factor) for kernel in covariance.kernels)
    return replace(
        term, covariance=replace(covariance, covariogram=Rescaled(covariance.covariogram, factor), kernels=kernels)
    )


def _with_covariates_of(saved: Fit, data: Prepared) -> Prepared:
    saved.data.require_covariates(data.observations.covariates)
    if (data.observations.crs is None) != (saved.data.frame.crs is None):
        raise GeocovError("Either the model or the data are in local coordinates, but not both. Fit a new model.")
    data = with_built_in(data, list(filter(is_built_in, saved.observations.covariates)))
    covariates = {name: data.observations.covariates[name] for name in saved.data.observations.covariates}
    in_kernels = {name for term in saved.model.terms for one in term.covariance.kernels for name in one.covariates}
    for name in data.changing:
        if name in covariates and name not in saved.data.changing and (saved.model.is_plain or name in in_kernels):
            note(f"The saved model has one {name} for all steps, so each station's mean was taken.")
            covariates[name] = np.nanmean(covariates[name], axis=1)
    return replace(data, observations=replace(data.observations, covariates=covariates))


def _transform_for(screened: _Screened, saved: Transform, change: Conversion) -> Transform:
    transform = Transform(saved.power, saved.shift * change.factor, saved.nonnegative and not change.offset)
    if not transform.is_identity:
        values = np.where(screened.constants == 0, 1.0, screened.values)
        require_transformable(screened.data.variable, values, saved.describe(), bool(saved.power or saved.shift))
    elif np.nanmin(screened.values) < 0:
        return Transform()
    return transform
