"""Pseudo-observations for a term's censored values: on a sample of them to learn from, and on all of them to krige."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ..estimators.station_effects import censored_two_way
from ..gp.likelihoods import Censored, PseudoObservations, first_guess, propagate
from ..gp.terms import Solver, Term, TermData, TermPosterior
from ..support.arrays import Array, spread_indices
from ..support.feedback import portion
from ..support.narrowing import required
from ..support.parallel import parallel_map
from .design import Design, Response
from .sampling import ENOUGH_VALUES

#: Every step has its own noise and so its own factorisation. Learning uses about this many pairs of values, or more
#: where that would leave a step too few places.
_PAIRS, _FEWEST_PLACES, _MOST_STEPS = 700_000, 110, 100
#: A step to learn from has at least this share of its values uncensored, if enough steps do.
_INFORMATIVE_SHARE = 0.15
_LEARNING_ROUNDS = 4
#: A long record gets fewer rounds. After two, a prediction is within a tenth of its standard deviation of the eighth's.
_FEWEST_ROUNDS, _MOST_ROUNDS = 2, 8
#: A long record is taken in blocks of at least this size, to save memory. Steps share only their scales' mean.
_VALUES_AT_ONCE, _STEPS_AT_ONCE = 250_000, 365
_MOST_ROOM = 5.0


class CensoredSample:
    """A sample of a response, with its pseudo-observations."""

    def __init__(self, design: Design, response: Response) -> None:
        self._design, self._response = design, response.masked(_to_learn_from(design, response))
        self._pseudo = _independent(self._response)

    @property
    def scales(self) -> Array:
        return self._pseudo.scales

    def improve(self, term: Term) -> None:
        self._pseudo = _propagated(self._design, self._response, term, self._pseudo, _LEARNING_ROUNDS, False)

    def standardised(self) -> Response:
        """As ordinary values with known noise, each step divided by its own spread."""
        pseudo = _with_known_noise(self._pseudo, self._response)
        return replace(self._response, z=pseudo.values / np.sqrt(self.scales), censoring=None, noise=pseudo.noise)

    def plain(self) -> Response:
        """The same with the thresholds as values, which keeps the covariogram's shape roughly, but not its size."""
        return replace(self._response, z=self._response.z / np.sqrt(self.scales), censoring=None, noise=None)


def pseudo_observations(design: Design, response: Response, term: Term) -> PseudoObservations:
    """For the whole response. The noise includes its own."""
    # A covariogram of the user's own keeps its size.
    rescale = not design.data.options.is_given
    share = ENOUGH_VALUES / np.isfinite(response.z).sum() if response.z.shape[1] > 1 else 1
    rounds = int(np.clip(round(_MOST_ROUNDS * share), _FEWEST_ROUNDS, _MOST_ROUNDS))
    pseudo, count = _independent(response), response.z.shape[1]
    blocks = np.array_split(np.arange(count), min(response.z.size // _VALUES_AT_ONCE, count // _STEPS_AT_ONCE) or 1)

    def improve(steps: Array) -> None:
        start = PseudoObservations(pseudo.values[:, steps], pseudo.noise[:, steps], pseudo.scales[steps])
        if not np.isnan(start.values).all():
            with portion(steps[0] / count, (steps[-1] + 1) / count):
                found = _propagated(design, response.at_steps(steps), term, start, rounds, rescale)
            pseudo.values[:, steps], pseudo.noise[:, steps] = found.values, found.noise
            pseudo.scales[steps] = found.scales

    list(parallel_map(improve, blocks, most=3))
    pseudo = _with_known_noise(pseudo, response)
    if rounds == _MOST_ROUNDS:
        return pseudo
    # Their further digits mean nothing, and would double the size of a model file.
    values, noise = (table.astype(np.float32).astype(float) for table in (pseudo.values, pseudo.noise))
    return replace(pseudo, values=values, noise=noise)


def with_room_above(likelihood: Censored, values: Array, censoring: Array | None) -> Censored:
    """The transform turns linear above the largest value, which a value such as >500 leaves unknown.

    It is taken to be as many times the limit as the limit is the least value.
    """
    transform = likelihood.transform
    if censoring is None or transform.top is None or not (above := (censoring > 0) & (values > 0)).any():
        return likelihood
    top = float(values[above].max() * min(values[above].max() / values[values > 0].min(), _MOST_ROOM))
    return Censored(replace(transform, top=max(transform.top, top)))


def _independent(response: Response) -> PseudoObservations:
    censoring = required(response.censoring)
    _, means, spreads = censored_two_way(response.z, censoring, with_effects=False)
    return first_guess(response.z, censoring, means, spreads)


def _with_known_noise(pseudo: PseudoObservations, response: Response) -> PseudoObservations:
    return pseudo if response.noise is None else replace(pseudo, noise=pseudo.noise + response.noise / pseudo.scales)


def _propagated(
    design: Design, response: Response, term: Term, start: PseudoObservations, rounds: int, final: bool
) -> PseudoObservations:
    stations = design.stations if response.steps is None else design.stations.as_record_of(response.steps)
    posterior = TermPosterior(term, stations, TermData(start.values), Solver(design.data.options.neighbors))

    def leave_one_out(pseudo: PseudoObservations) -> tuple[Array, Array, Array, int]:
        noise = _with_known_noise(pseudo, response).noise
        kriger = posterior.kriger_for(TermData(pseudo.values, noise))
        kriged = posterior.leave_one_out(kriger=kriger)
        variance = kriged.variance + term.nugget + (noise - pseudo.noise)
        least = 1e-12 * kriger.table.variance + 1e-300
        return kriger.values, kriged.mean, np.maximum(variance, least), posterior.flat_coefficients

    return propagate(response.z, required(response.censoring), start, leave_one_out, rounds, final)


def _to_learn_from(design: Design, response: Response) -> Array:
    """A boolean array. Among many stations, the steps take turns at a compact group and at a scattered one."""
    censoring = required(response.censoring)
    seen, order = ~np.isnan(response.z), design.rows(response)
    shares = (seen & (censoring == 0)).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    usable = shares[seen.sum(axis=0) > 1]
    least = min(_INFORMATIVE_SHARE, float(np.sort(usable)[-min(len(usable), 20)]))
    steps = np.flatnonzero((shares >= least) & (shares > 0) & (seen.sum(axis=0) > 1))
    places = int(np.median(seen[:, steps].sum(axis=0))) if len(steps) else 0
    if len(steps) <= 2 or len(steps) * places**2 <= _PAIRS:
        return (
            seen & np.isin(np.arange(len(shares)), steps[spread_indices(len(steps), _MOST_STEPS)])
            if len(steps)
            else seen
        )
    size = min(max(int((_PAIRS / len(steps)) ** 0.5), _FEWEST_PLACES), places)
    kept, generator = np.zeros(seen.shape, dtype=bool), np.random.default_rng(0)
    for turn, step in enumerate(steps[spread_indices(len(steps), _MOST_STEPS)]):
        rows = generator.permutation(order[seen[order, step]])
        if turn % 2 and len(rows) > size:
            centre = design.stations.points[rows[np.argmax(censoring[rows, step] == 0)]]
            rows = rows[cKDTree(design.stations.points[rows]).query(centre, k=size)[1]]
        kept[rows[:size], step] = (censoring[rows[:size], step] == 0).any()
    return kept if kept.any() else seen
