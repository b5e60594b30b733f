"""The pipeline from observations to a fitted model: clean, frame, screen, transform, learn each field, condition."""

import copy
from dataclasses import replace

import numpy as np

from ..data.cleaning import clean, note_special_steps
from ..data.observations import Observations
from ..gp.covariograms.parametric import PureNugget
from ..gp.solvers.kriger import GLOBAL_UP_TO, check_neighbors
from ..support.feedback import collecting, note, portion, progress
from ..support.parallel import single_threaded_blas
from .choices import choose_transform
from .conditioning import conditioned, scaled_to_errors, screened, weighed_parts, with_transform
from .covariates import Rasters, check_covariates, with_covariates
from .field import Component
from .fitted import FittedModel
from .learning import learn_component
from .limits import note_blank_amounts, within_limits
from .noise import stated_noise
from .options import Options
from .plausibility import note_doubts
from .transform import Transform


def fit_model(observations: Observations, options: Options, rasters: Rasters | None = None) -> FittedModel:
    """`rasters` supply the covariates that the observations lack."""
    return fit_draft(draft_model(observations, options, rasters))


def draft_model(observations: Observations, options: Options, rasters: Rasters | None = None) -> FittedModel:
    """Clean data in their frame, with nothing learned yet: enough to check a request before the slow part."""
    progress("Checking the data")
    with collecting() as notes:
        note_doubts(observations, rasters or {}, options)
        note_blank_amounts(observations)
        observations, frame = clean(with_covariates(observations, rasters or {}, options), options.categorical)
        check_covariates(observations, options)
        observations = within_limits(observations, options)
        note_special_steps(observations)
        largest = int((~np.isnan(observations.values)).sum(axis=0).max())
        check_neighbors(options.neighbors, largest)
        if options.exact and options.nugget:
            note("--exact acts only at the stations themselves. For a surface through them, add --no-nugget.")
        if options.neighbors is None and largest > GLOBAL_UP_TO:
            note(f"With more than {GLOBAL_UP_TO:,} places, kriging is local, in blended tiles. --neighbors sizes them.")
    return FittedModel(observations, frame, Transform(), (Component(PureNugget()),), options, notes=tuple(notes))


def fit_draft(model: FittedModel) -> FittedModel:
    with collecting() as notes, single_threaded_blas():
        with portion(0, 0.06):
            model, trusted = screened(model)
        with portion(0.06, 0.1, "Choosing the transform"):
            model = with_transform(model, choose_transform(model, trusted))
        stated, one_reading = stated_noise(model.observations, model.transform)
        parts, readings = weighed_parts(model, trusted, stated)
        # The shares of the time that long fits take. Station effects are one column, and so quick.
        marks = [*(0.1, 0.2)[: len(parts)], 0.95 if parts[-1].sides is None else 0.7]
        components = []
        for part, start, end in zip(parts, marks, marks[1:], strict=False):
            with portion(start, end):
                components.append(learn_component(model, part.steering(trusted)))
        if one_reading and not model.is_textbook:
            # The scatter of repeats was fitted as a known noise, but a new measurement has it too.
            components[-1] = replace(components[-1], covariogram=copy.copy(components[-1].covariogram))
            components[-1].covariogram.nugget += one_reading
        with portion(marks[-1], 1):
            model = scaled_to_errors(conditioned(model, components, parts[-1], readings, one_reading), trusted)
    return model.amended(notes=(*model.notes, *notes))


def redrafted(model: FittedModel) -> FittedModel:
    """A model's data with nothing learned."""
    return FittedModel(model.observations, model.frame, Transform(), (Component(PureNugget()),), model.options)
