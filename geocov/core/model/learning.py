"""Learning one field: its anisotropy, trend, interaction, covariogram and slopes."""

from dataclasses import replace

import numpy as np

from ..data.cleaning import FEW_STATIONS
from ..estimators.empirical.sample import Sample
from ..estimators.likelihood.log_density import WHOLE_UP_TO
from ..estimators.methods import BY_LIKELIHOOD, estimate_sample
from ..gp.covariograms.anisotropy import Anisotropy
from ..gp.covariograms.base import Covariogram
from ..gp.covariograms.multiscale import Multiscale
from ..gp.covariograms.parametric import PureNugget
from ..support.arrays import Array, estimable_terms, independent_columns
from ..support.errors import GeocovError
from ..support.feedback import collecting, note, portion
from .censored_fit import CensoredPart
from .choices import (
    ENOUGH_FOR_STRUCTURE,
    choose_anisotropy,
    choose_degree,
    choose_interaction,
    has_clear_structure,
    has_structure,
)
from .field import Component
from .fitted import FittedModel
from .local_variance import fit_inflation
from .parts import Part
from .pilot import Pilot, noise_alone, run_pilot
from .slopes import learn_slopes
from .trend import DEGREES

#: What a fit must gain over noise in log-likelihood where the monotone pilot found nothing, as on a periodic field.
_OVERRULES_PILOT = 8.0
_PLACES_PER_OPTIONAL_TERM = 3
_CENSORED_PILOTS = 3


def learn_component(model: FittedModel, part: Part) -> Component:
    options = model.options
    anisotropy = options.given_anisotropy()
    if anisotropy.ratio != 1 and model.frame.kind == "globe":
        raise GeocovError("One azimuth has no meaning across the whole globe. Use --anisotropy none, or a region.")
    degree = DEGREES.index(options.trend) if options.trend in DEGREES else 0
    if isinstance(options.method, Covariogram):
        options.method.require_dimension(model.frame.dimension)
        return with_slopes(model, part, Component(options.method, anisotropy, degree))
    sample = _sample(model, part, anisotropy, degree)
    if not sample.values.size:
        if np.isfinite(part.values).any():
            raise GeocovError("Too few stations: no time step has more than one. Check --time, or add stations.")
        return Component(PureNugget())
    _note_lost_terms(model, part, sample, degree)
    if part.sides is None or sample.is_flat:
        return with_slopes(model, part, _learn(model, part, anisotropy, degree))
    # The working values depend on the covariogram and it on them, so the two take turns.
    censored, guess = CensoredPart(model, part), None
    for done in range(_CENSORED_PILOTS):
        with portion(
            0.3 * done / _CENSORED_PILOTS, 0.3 * (done + 1) / _CENSORED_PILOTS, "Fitting the values at the limit"
        ):
            guess = run_pilot(_sample(model, censored.standardised(), anisotropy, degree), near=guess).guess
            censored.improve(Component(Multiscale(guess.weights, guess.scales, guess.nugget), anisotropy, degree))
    by_likelihood = options.method in BY_LIKELIHOOD and options.tuning.get("fitting") != "wls"
    with portion(0.3, 1):
        lagged = None if by_likelihood else censored.plain()
        component = _learn(model, censored.standardised(), anisotropy, degree, lagged)
    return with_slopes(model, censored.standardised(), component, censored.scales)


def with_slopes(model: FittedModel, part: Part, component: Component, scales: Array | None = None) -> Component:
    """The priors on the trend's coefficients, which belong to these data's own standardised terms."""
    roles, trend = model.roles, model.trend(component.degree, part.lasting)
    families = [source if source in roles.classes or trend.is_optional(source) else "" for source in trend.sources]
    borrow = not model.is_textbook
    if len(families) == 1 or not (any(families) or (borrow and part.values.shape[1] > 1)):
        return replace(component, slopes=None)
    sample = replace(part.sample(model, component.anisotropy, component.degree), interaction=component.interaction)
    scales = None if scales is None else scales[part.columns]
    return replace(component, slopes=learn_slopes(sample, component.covariogram, families, borrow, scales))


def _sample(model: FittedModel, part: Part, anisotropy: Anisotropy, degree: int) -> Sample:
    """The restricted likelihood spends a station on each term, so optional ones are left out among few stations."""
    sample, trend = part.sample(model, anisotropy, degree), model.trend(degree, part.lasting)
    needed = np.array([not trend.is_optional(source) for source in trend.sources])
    if needed.all() or len(sample) >= _PLACES_PER_OPTIONAL_TERM * len(needed):
        return sample
    return replace(sample, design=sample.design[:, needed])


def _learn(
    model: FittedModel, part: Part, anisotropy: Anisotropy, degree: int, lagged: Part | None = None
) -> Component:
    """`lagged` takes the place of `part` for estimators that cannot weigh values by their noise."""
    options, interaction, structured, guess = model.options, None, True, None
    sample = _sample(model, part, anisotropy, degree)
    if not sample.is_flat:
        with portion(0, 0.4, f"Choosing the model for the {part.name}", rounds=40):
            anisotropy, degree, pilot = _choose_shape(model, part, anisotropy, degree)
        sample = _sample(model, part, anisotropy, degree)
    # A higher degree may have left nothing to explain.
    if not sample.is_flat:
        structured = not options.nugget or has_structure(pilot)
        # Without a nugget, the pilot's smooth field would be a start far from any good fit.
        guess = pilot.guess if options.nugget and structured else None
        if structured and len(sample) >= FEW_STATIONS and not has_clear_structure(pilot):
            note(f"The {part.name} show little or no spatial structure, so the detail in their map may be chance.")
        # With a noise of its own in every step, an interaction would make a year of maps many times slower.
        affordable = sample.noise is None or sample.noise.shape[1] == 1
        wanted = options.interaction or (options.chooses("interaction") and affordable)
        if structured and model.roles.plain and wanted:
            interaction = choose_interaction(sample, pilot, bool(options.interaction))
    sample = sample if lagged is None else _sample(model, lagged, anisotropy, degree)
    sample = replace(sample, interaction=interaction, guess=guess)
    with portion(0.45, 1, f"Fitting the covariogram of the {part.name}", 20), collecting(forward=False) as notes:
        covariogram = estimate_sample(sample, str(options.method), options.nugget, **options.tuning)
    inflation = fit_inflation(sample.values) if options.local_variance or options.chooses("local_variance") else 1.0
    if not structured:
        noise = noise_alone(pilot)
        # A log-likelihood that is scaled up from a share of the places has its chance gains scaled up too.
        margin = _OVERRULES_PILOT * max(len(sample) / WHOLE_UP_TO, 1)
        if not (covariogram.log_likelihood or -np.inf) > (noise.log_likelihood or 0) + margin:
            shape = "flat" if sample.design.shape[1] == 1 else "the trend alone"
            note(
                f"The {part.name} show no spatial structure: near stations are no more alike than far ones, "
                f"so their map is {shape}."
            )
            # Among few stations, finding no structure is as uncertain as any other finding.
            return Component(
                noise, Anisotropy(), degree, inflation=inflation if pilot.count < ENOUGH_FOR_STRUCTURE else 1.0
            )
    for text in notes:
        note(text)
    return Component(covariogram, anisotropy, degree, interaction, inflation=inflation)


def _choose_shape(model: FittedModel, part: Part, anisotropy: Anisotropy, degree: int) -> tuple[Anisotropy, int, Pilot]:
    """Replace the given anisotropy and degree where the options leave them to the data."""
    options, sample = model.options, _sample(model, part, anisotropy, degree)
    pilot = run_pilot(sample)
    if options.chooses("anisotropy") and model.frame.kind != "globe":
        anisotropy = choose_anisotropy(sample, pilot)
        if anisotropy.ratio != 1:
            pilot = run_pilot(_sample(model, part, anisotropy, degree), near=pilot.guess)
    if options.chooses("trend") or (options.trend == "anova" and options.method == "auto"):
        degree, pilot = choose_degree(lambda degree: _sample(model, part, anisotropy, degree), pilot)
    return anisotropy, degree, pilot


def _note_lost_terms(model: FittedModel, part: Part, sample: Sample, degree: int) -> None:
    trend = model.trend(degree, part.lasting)
    sources = [source for source in trend.sources if not trend.is_optional(source)]
    design = part.sample(model, Anisotropy(), degree).design
    design = design[:, [not trend.is_optional(source) for source in trend.sources]]
    stacked = design if design.ndim == 2 else np.moveaxis(design, 1, 2).reshape(-1, design.shape[1])
    kept = independent_columns(stacked)
    for name in dict.fromkeys(filter(None, sources)):
        if name not in [sources[index] for index in kept]:
            note(f"The covariate {name} is constant or repeats another, so it was left out of the trend.")
    if design.ndim == 2 and len(estimable_terms(design)) < len(kept):
        raise GeocovError(
            f"Too few stations for this trend: there are {len(sample)}, and the minimum is {len(kept) + 2}. "
            "Use --trend constant, or add stations."
        )
