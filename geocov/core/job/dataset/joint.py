"""From each model's own results to those of the data set, alike for cells, points and zones.

Every table here is (steps, draws, places), where a statistic has one draw.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...auto.fit import Fit
from ...products.simulation import PARTS, Ensemble
from ...support.arrays import Array
from ...support.narrowing import required
from .correlation import error_correlations, mixed, square_root
from .directions import Tables, direction_of, drawn_directions, wind_components
from .ordering import in_order
from .relations import MAIN, WIND_COMPONENTS, Relations
from .totals import period_factor, periods_of_steps

#: Given a model and the statistics or `PARTS` that are needed of it, at least those.
Evaluate = Callable[[str, tuple[str, ...]], Tables]
#: Given a model and any of its steps, the prediction.
Predict = Callable[[str, Array], Array]
#: The factors of the latest periods at one set of places, by variable and period.
Factors = dict[tuple[str, int], Array]


@dataclass(frozen=True, eq=False)
class Joint:
    """`statistics` are those to give of each variable: just "simulation" if there is an `ensemble`."""

    relations: Relations
    fits: Mapping[str, Fit]
    statistics: Sequence[str]
    ensemble: Ensemble | None = None

    def own_ensemble(self, model: str) -> Ensemble | None:
        """With a seed for each model, so that their fields start independent."""
        if self.ensemble is None or not (index := self.relations.stepwise.index(model)):
            return self.ensemble
        return replace(
            self.ensemble, seed=int(np.random.SeedSequence([self.ensemble.seed, index]).generate_state(1)[0])
        )

    def results(self, steps: Array, evaluate: Evaluate, predict: Predict, factors: Factors) -> tuple[Tables, int]:
        """Each of the relations' `outputs`, and how many values were moved into order. `factors` is updated."""
        relations = self.relations
        found = self._summaries(evaluate) if self.ensemble is None else self._draws(steps, evaluate)
        for name in relations.matched:
            factor = self._factor(name, steps, predict, factors, next(iter(found[name].values())).shape[2])
            found[name] = {statistic: table * factor for statistic, table in found[name].items()}
        moved, units = 0, {name: self.fits[name].observations.units for name in relations.scalars}
        for statistic in (one for one in self.statistics if one != "std"):
            given = {name: found[name][statistic] for name in relations.scalars}
            for name, table in in_order(relations, given, units, statistic == "exceedance").items():
                if table is not given[name]:
                    moved += int((np.abs(table - given[name]) > 0).sum()) * (statistic in MAIN)
                    found[name][statistic] = table
        if relations.wind:
            found |= zip(WIND_COMPONENTS, wind_components(*(found[name] for name in relations.wind)), strict=True)
        outputs = relations.outputs(self.statistics).items()
        return {output: found[name][statistic] for output, (name, statistic) in outputs}, moved

    def _summaries(self, evaluate: Evaluate) -> dict[str, Tables]:
        found, moments = {}, ("prediction", "std")
        for name in self.relations.names:
            if name in self.relations.directions:
                found[name] = direction_of(*(evaluate(model, moments) for model in self.relations.models(name)))
            else:
                found[name] = evaluate(name, (*self.statistics, *(moments if name in self.relations.wind else ())))
        return found

    def _draws(self, steps: Array, evaluate: Evaluate) -> dict[str, Tables]:
        relations, found = self.relations, {}
        parts = [evaluate(name, PARTS) for name in relations.scalars]
        for name, own, scores in zip(relations.scalars, parts, mixed(parts, self._root), strict=True):
            location, variance, hidden = (own[key][:, 0].T for key in ("location", "variance", "hidden"))
            distribution = self.fits[name].posterior.distribution(location, variance, steps)
            values = distribution.from_normal(
                scores.transpose(2, 0, 1), None if required(self.ensemble).noise else hidden
            )
            found[name] = values.transpose(1, 2, 0)
        for name in relations.directions:
            found[name] = drawn_directions(*(evaluate(model, PARTS) for model in relations.models(name)))
        return {name: {"simulation": table} for name, table in found.items()}

    @cached_property
    def _root(self) -> Array:
        return square_root(error_correlations([self.fits[name] for name in self.relations.scalars]))

    @cached_property
    def _periods(self) -> dict[str, Array]:
        return {
            name: periods_of_steps(self.fits[name].observations, self.fits[self.relations.totals(name)].observations)
            for name in self.relations.matched
        }

    def _factor(self, name: str, steps: Array, predict: Predict, factors: Factors, places: int) -> Array:
        periods, result = self._periods[name], np.ones((len(steps), 1, places))
        predictors = partial(predict, name), partial(predict, self.relations.totals(name))
        for period in sorted(set(periods[steps].tolist()) - {-1}):
            if (factor := factors.get((name, period))) is None:
                # Steps come in order, so only the latest period is wanted again.
                for key in [key for key in list(factors) if key[0] == name]:
                    factors.pop(key, None)
                factor = factors[name, period] = period_factor(period, periods, *predictors)
            result[periods[steps] == period] = factor
        return result
