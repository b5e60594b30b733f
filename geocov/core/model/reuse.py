"""A fitted model's transform, trend and covariograms, applied to other observations without a new fit."""

from dataclasses import replace

import numpy as np

from ..support.arrays import Array
from ..support.errors import GeocovError
from ..support.feedback import collecting
from ..support.parallel import single_threaded_blas
from .censored_fit import CensoredPart
from .conditioning import conditioned, scaled_to_errors, screened, weighed_parts, with_transform
from .field import Component
from .fitted import FittedModel
from .learning import with_slopes
from .noise import stated_noise
from .parts import Part
from .transform import Transform, require_transformable


def condition_draft(saved: FittedModel, model: FittedModel, held_out: Array | None = None) -> FittedModel:
    """The errors of the `held_out` stations, a boolean array, do not scale the uncertainty."""
    data = model.observations
    saved.require_covariates(set(data.covariates))
    if (data.crs is None) != (saved.frame.crs is None):
        raise GeocovError("Either the model or the data are in local coordinates, but not both. Fit a new model.")
    covariates = {name: data.covariates[name] for name in saved.observations.covariates}
    if saved.format == 1:
        covariates = {name: one if one.ndim == 1 else np.nanmean(one, axis=1) for name, one in covariates.items()}
    model = replace(model, observations=replace(data, covariates=covariates), format=saved.format)
    with collecting() as notes, single_threaded_blas():
        model, trusted = screened(model)
        model = with_transform(model, _transform_for(model, saved.transform))
        if np.isfinite(model.transformed).any():
            model = _with_components_of(saved, model, trusted)
            model = scaled_to_errors(model, trusted if held_out is None else trusted & ~held_out[:, None])
    return model.amended(notes=(*model.notes, *notes))


def _transform_for(model: FittedModel, saved: Transform) -> Transform:
    transform = Transform(saved.power, saved.shift, saved.nonnegative)
    if not transform.is_identity:
        varying = replace(model.observations, values=np.where(model.levels == 0, 1.0, model.values))
        require_transformable(varying, transform.describe(), bool(transform.power or transform.shift))
    elif np.nanmin(model.values) < 0:
        return Transform()
    return transform


def _with_components_of(saved: FittedModel, model: FittedModel, trusted: Array) -> FittedModel:
    if not any(one.covariogram.variance + one.covariogram.nugget for one in saved.components):
        raise GeocovError("The saved model saw no variation, as on a dry day, so it cannot map these data. Fit anew.")
    stated, one_reading = (None, 0.0) if saved.format == 1 else stated_noise(model.observations, model.transform)
    parts, readings = weighed_parts(model, trusted, stated, saved)
    pairs = zip(parts, saved.components[-len(parts) :], strict=True)
    components = [_adopted(model, part.steering(trusted), component) for part, component in pairs]
    return conditioned(model, components, parts[-1], readings, one_reading)


def _adopted(model: FittedModel, part: Part, component: Component) -> Component:
    """A saved component with slopes for these data, whose terms are standardised differently."""
    if not model.roles.suits(component.interaction):
        raise GeocovError("A covariate changes with the step in the model or the data, but not in both. Fit anew.")
    component = replace(component, slopes=None)
    if part.sides is None or len(model.trend(component.degree).sources) == 1:
        return with_slopes(model, part, component)
    censored = CensoredPart(model, part)
    censored.improve(component)
    return with_slopes(model, censored.standardised(), component, censored.scales)
