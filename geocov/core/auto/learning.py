"""Learning one term: its anisotropy, trend, interaction, covariogram and the prior of its coefficients."""

from dataclasses import replace

import numpy as np

from ..data.cleaning import FEW_STATIONS
from ..estimators.coefficient_prior import learn_prior
from ..estimators.empirical.sample import Sample
from ..estimators.likelihood.log_density import WHOLE_UP_TO
from ..estimators.methods import BY_LIKELIHOOD, estimate_sample
from ..gp.covariograms.anisotropy import Anisotropy
from ..gp.covariograms.base import Covariogram
from ..gp.covariograms.multiscale import Multiscale
from ..gp.covariograms.nested import Nested
from ..gp.covariograms.parametric import PureNugget
from ..gp.kernels import Covariance, Interaction, Kernel
from ..gp.means import DEGREES
from ..gp.terms import Term
from ..support.arrays import Array, estimable_terms, independent_columns
from ..support.errors import GeocovError
from ..support.feedback import collecting, note, portion
from .anisotropy import fit_anisotropy
from .censoring import CensoredSample
from .design import Design, Response
from .pilot import Pilot, noise_alone, run_pilot
from .relief import evident

#: Margins in log marginal likelihood. An interaction needs none: its prior already shrinks it.
_FOR_TREND, _FOR_STRUCTURE = 2.0, 2.0
_ENOUGH_FOR_STRUCTURE = 120
#: What a fit must gain over noise in log-likelihood where the monotone pilot found nothing, as on a periodic field.
_OVERRULES_PILOT = 8.0
_PLACES_PER_TERM, _PLACES_PER_OPTIONAL_TERM = 10, 3
_CENSORED_PILOTS = 3
#: A stretch up to this changes no other choice, so the pilots that make those are not run again for it.
_SLIGHT_RATIO = 1.3
#: Estimating a covariogram from n values both adds to the errors and biases the kriging variance low, each as 1 / n
#: (Harville and Jeske 1992). With 1 + this / n on the variance, intervals cover 95 % of simulated fields.
_COST_OF_FITTING = 7


def learn_term(design: Design, response: Response, borrow: bool) -> Term:
    """With `borrow`, each step's coefficients get a prior from the other steps'."""
    options, frame = design.data.options, design.data.frame
    anisotropy = options.given_anisotropy()
    if anisotropy.ratio != 1 and frame.kind == "globe":
        raise GeocovError("One azimuth has no meaning across the whole globe. Use --anisotropy none, or a region.")
    degree = DEGREES.index(options.trend) if options.trend in DEGREES else 0
    if isinstance(options.method, Covariogram):
        options.method.require_dimension(frame.dimension)
        if frame.kind == "local" and isinstance(options.method, Nested) and options.method.has_units:
            note("The local coordinates were taken to be metres. If they are not, give the ranges without a unit.")
        term = _term(design, response, degree, Covariance(options.method, anisotropy))
        return _with_prior(design, response, term, borrow)
    sample = _sample(design, response, anisotropy, degree)
    if not sample.values.size:
        if np.isfinite(response.z).any():
            raise GeocovError("Too few stations: no time step has more than one. Check --time, or add stations.")
        return _term(design, response, 0, Covariance(PureNugget()))
    _note_lost_terms(design, response, degree)
    if response.censoring is None or sample.is_flat:
        return _with_prior(design, response, _learn(design, response, anisotropy, degree), borrow)
    # The pseudo-observations depend on the covariogram and it on them, so the two take turns.
    censored, guess = CensoredSample(design, response), None
    for done in range(_CENSORED_PILOTS):
        shares = 0.3 * done / _CENSORED_PILOTS, 0.3 * (done + 1) / _CENSORED_PILOTS
        with portion(*shares, "Fitting the variogram"):
            guess = run_pilot(_sample(design, censored.standardised(), anisotropy, degree), near=guess).guess
            covariance = Covariance(Multiscale(guess.weights, guess.scales, guess.nugget), anisotropy)
            censored.improve(_term(design, response, degree, covariance))
    by_likelihood = options.method in BY_LIKELIHOOD and options.tuning.get("fitting") != "wls"
    with portion(0.3, 1):
        term = _learn(design, censored.standardised(), anisotropy, degree, None if by_likelihood else censored.plain())
    return _with_prior(design, censored.standardised(), term, borrow, censored.scales)


def adopt_term(design: Design, response: Response, saved: Term, borrow: bool) -> Term:
    """A saved term's covariance and degree, with a mean for these data."""
    design = design.of_terms(saved)
    term = _term(design, response, saved.mean.degree, saved.covariance, saved.inflation)
    if response.censoring is None or not term.mean.bases:
        return _with_prior(design, response, term, borrow)
    censored = CensoredSample(design, response)
    censored.improve(term)
    return _with_prior(design, censored.standardised(), term, borrow, censored.scales)


def _term(design: Design, response: Response, degree: int, covariance: Covariance, inflation: float = 1.0) -> Term:
    return Term(design.mean(degree, response.is_static), covariance, response.is_static, inflation=inflation)


def _with_prior(design: Design, response: Response, term: Term, borrow: bool, scales: Array | None = None) -> Term:
    mean, covariance = term.mean, term.covariance
    columns = zip(mean.labels, mean.basis_of_column, strict=True)
    families = [label if basis is not None and basis.is_shrunk else "" for label, basis in columns]
    if not mean.bases or not (any(families) or (borrow and response.z.shape[1] > 1)):
        return term
    sample = design.of_terms(term).sample(response, covariance.anisotropy, mean.degree, covariance.kernels)
    scales = None if scales is None else scales[response.columns]
    return replace(
        term, mean=replace(mean, prior=learn_prior(sample, covariance.covariogram, families, borrow, scales))
    )


def _sample(
    design: Design, response: Response, anisotropy: Anisotropy, degree: int, kernels: tuple[Kernel, ...] = ()
) -> Sample:
    """The restricted likelihood spends a station on each column, so optional ones are left out among few stations."""
    sample = design.sample(response, anisotropy, degree, kernels)
    optional = design.mean(degree, response.is_static).optional
    if not optional.any() or len(sample) >= _PLACES_PER_OPTIONAL_TERM * len(optional):
        return sample
    return replace(sample, design=sample.design[:, ~optional])


def _learn(
    design: Design, response: Response, anisotropy: Anisotropy, degree: int, unweighted: Response | None = None
) -> Term:
    """`unweighted` takes the place of `response` for estimators that cannot weigh values by their noise."""
    options, name, kernels, structured, guess = design.data.options, response.name, tuple[Kernel, ...](), True, None
    sample = _sample(design, response, anisotropy, degree)
    if not sample.is_flat:
        with portion(0, 0.4, "Fitting the variogram", rounds=40):
            design, pilot = _choose_built_in(design, response, anisotropy, degree, run_pilot(sample))
            piloted = anisotropy
            if options.chooses("anisotropy") and design.data.frame.kind != "globe":
                anisotropy = fit_anisotropy(pilot)
                if anisotropy.ratio > _SLIGHT_RATIO:
                    piloted = anisotropy
                    pilot = run_pilot(_sample(design, response, piloted, degree), near=pilot.guess)
            if options.chooses("trend") or (options.trend == "anova" and options.method == "auto"):
                degree, pilot = _choose_degree(design, response, piloted, pilot)
        sample = _sample(design, response, anisotropy, degree)
    # A higher degree may have left nothing to explain.
    if not sample.is_flat:
        # Few stations cannot show much structure, and that is no evidence against it, so less is asked of them.
        needed = _FOR_STRUCTURE * min(pilot.count / _ENOUGH_FOR_STRUCTURE, 1)
        structured = not options.nugget or len(sample) < FEW_STATIONS or pilot.structure > needed
        # Without a nugget, the pilot's smooth field would be a start far from any good fit.
        guess = pilot.guess if options.nugget and structured else None
        if structured and len(sample) >= FEW_STATIONS and pilot.structure <= _FOR_STRUCTURE:
            note(f"The {name} show little or no spatial structure, so the detail in their map may be chance.")
        # With a noise of its own in every step, an interaction would make a year of maps many times slower.
        affordable = (sample.noise is None or sample.noise.shape[1] == 1) and len(sample) >= FEW_STATIONS
        if structured and design.static and (options.interaction or (options.chooses("interaction") and affordable)):
            kernels = _interaction(design, response, piloted, degree, pilot)
    sample = replace(_sample(design, unweighted or response, anisotropy, degree, kernels), guess=guess)
    with portion(0.45, 1, "Fitting the variogram", 20), collecting(forward=False) as notes:
        covariogram = estimate_sample(sample, str(options.method), options.nugget, **options.tuning)
    inflation = 1.0
    if options.local_variance or options.chooses("local_variance"):
        inflation += _COST_OF_FITTING / max(int(np.isfinite(sample.values).sum()), _COST_OF_FITTING)
    if not structured:
        noise = noise_alone(pilot)
        # A log-likelihood that is scaled up from a share of the places has its chance gains scaled up too.
        margin = _OVERRULES_PILOT * max(len(sample) / WHOLE_UP_TO, 1)
        if not (covariogram.log_likelihood or -np.inf) > (noise.log_likelihood or 0) + margin:
            shape = "flat" if sample.design.shape[1] == 1 else "the trend alone"
            note(
                f"The {name} show no spatial structure: near stations are no more alike than far ones, "
                f"so their map is {shape}."
            )
            # Among few stations, finding no structure is as uncertain as any other finding.
            inflation = inflation if pilot.count < _ENOUGH_FOR_STRUCTURE else 1.0
            return _term(design, response, degree, Covariance(noise), inflation)
    for text in notes:
        note(text)
    return _term(design, response, degree, Covariance(covariogram, anisotropy, kernels), inflation)


def _choose_built_in(
    design: Design, response: Response, anisotropy: Anisotropy, degree: int, pilot: Pilot
) -> tuple[Design, Pilot]:
    """The design with the evident built-in covariates, and its pilot.

    A covariogram that has absorbed the mountains hides the coast, so the choice is made again without them in it.
    """
    for _ in range(2):
        chosen = design.using(evident(design, response, anisotropy, degree, pilot))
        if chosen is design or (sample := _sample(chosen, response, anisotropy, degree)).is_flat:
            break
        design, pilot = chosen, run_pilot(sample, near=pilot.guess)
    return design, pilot


def _choose_degree(design: Design, response: Response, anisotropy: Anisotropy, constant: Pilot) -> tuple[int, Pilot]:
    """The polynomial's degree, and its pilot."""
    degree, best, spread = 0, constant, constant.likelihood.sample.spread
    for higher in (1, 2):
        sample = _sample(design, response, anisotropy, higher)
        if len(sample) < _PLACES_PER_TERM * sample.design.shape[1]:
            break
        if sample.is_flat:
            return higher, best
        pilot = run_pilot(sample, near=constant.guess)
        if pilot.evidence_with_prior(spread) > best.evidence_with_prior(spread) + _FOR_TREND * (higher - degree):
            degree, best = higher, pilot
    return degree, best


def _interaction(
    design: Design, response: Response, anisotropy: Anisotropy, degree: int, without: Pilot
) -> tuple[Kernel, ...]:
    """One or none. Only its variance is learned: its reach and widths hardly matter, and few data could tell them."""
    sample, columns = without.likelihood.sample, design.stations.take(design.rows(response)).table(design.interacting)
    widths = tuple(2 * float(column.std() or 1) for column in columns.T)
    guess = Interaction(0.07 * sample.spread**2, design.interacting, 0.45 * sample.extent, widths)
    pilot = run_pilot(_sample(design, response, anisotropy, degree, (guess,)), near=without.guess)
    fitted = replace(guess, variance=guess.variance * float(np.exp(pilot.extras[0])))
    return (fitted,) if design.data.options.interaction or pilot.evidence > without.evidence else ()


def _note_lost_terms(design: Design, response: Response, degree: int) -> None:
    mean, sample = design.mean(degree, response.is_static), design.sample(response, degree=degree)
    labels, matrix = np.array(mean.labels)[~mean.optional], sample.design[:, ~mean.optional]
    kept = independent_columns(matrix if matrix.ndim == 2 else np.moveaxis(matrix, 1, 2).reshape(-1, matrix.shape[1]))
    for name in dict.fromkeys(filter(None, labels)):
        if name not in labels[kept]:
            note(f"The covariate {name} is constant or repeats another, so it was left out of the trend.")
    if matrix.ndim == 2 and len(estimable_terms(matrix)) < len(kept):
        raise GeocovError(
            f"Too few stations for this trend: there are {len(sample)}, and the minimum is {len(kept) + 2}. "
            "Use --trend constant, or add stations."
        )
