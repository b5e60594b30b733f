"""The map of a data set, computed a window at a time like any other."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...auto.fit import Fit, provenance
from ...data.steps import Steps
from ...geometry.grid import Window
from ...gp.distribution import STATISTICS
from ...products.mapping import MapJob
from ...support.arrays import Array
from ...support.errors import GeocovError
from ...support.feedback import counted, note
from .describing import dated, output_attributes
from .directions import Tables
from .joint import Factors, Joint
from .relations import MAIN, Relations, attributed, cf_name, for_each


@dataclass(frozen=True, eq=False)
class MapSet(MapJob):
    """`plans` has the map of each model. The fields of `MapJob` are the first's.

    `wanted` may name results or statistics.
    """

    plans: Mapping[str, MapJob] = field(default_factory=dict)
    relations: Relations = field(default_factory=lambda: Relations(()))

    @classmethod
    def joining(cls, plans: Mapping[str, MapJob], relations: Relations) -> "MapSet":
        first = plans[relations.stepwise[0]]
        return cls(**{one.name: getattr(first, one.name) for one in fields(MapJob)}, plans=plans, relations=relations)

    @property
    def outputs(self) -> dict[str, tuple[str, str]]:
        """Each result, with its variable and its statistic."""
        offered = self.relations.outputs(offered_statistics(self.relations, self))
        return {name: own for name, own in offered.items() if self.wanted is None or {name, own[1]} & {*self.wanted}}

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.outputs)

    @property
    def time(self) -> Steps | None:
        steps = self.data.observations.steps
        return dated(steps).take(self.steps) if steps is not None and self.relations.is_named else super().time

    def block_size(self) -> tuple[int, int]:
        lengths, sides = zip(*(self.plans[model].block_size() for model in self.relations.stepwise), strict=True)
        return min(lengths), min(sides)

    def provenance(self) -> dict[str, str]:
        seed = {} if self.ensemble is None else {"geocov_seed": str(self.ensemble.seed)}
        return joint_provenance(self.relations, {model: plan.fit for model, plan in self.plans.items()}) | seed

    def attributes(self) -> dict[str, dict[str, Any]]:
        data = {model: plan.data for model, plan in self.plans.items()}
        return output_attributes(self.relations, data, self.outputs, self.threshold, self.quantile)

    @cached_property
    def mapper(self) -> "SetMapper":  # type: ignore[override]
        return SetMapper(self)


def offered_statistics(relations: Relations, product: Any) -> tuple[str, ...]:
    """Those of a `product` that has a `threshold`, a `quantile` and an `ensemble`, each of which may be None."""
    if product.threshold is not None and relations.matched:
        raise GeocovError("A probability cannot be scaled to a total. Leave out --exceed or --match-totals.")
    levels = {"exceedance": product.threshold, "quantile": product.quantile}
    extras = tuple(name for name, level in levels.items() if level is not None)
    if extras and not relations.scalars:
        raise GeocovError("Directions have no greater and smaller. Leave out --exceed and --quantile.")
    return (*STATISTICS, *extras) if product.ensemble is None else MAIN[1:]


def joint_provenance(relations: Relations, fits: Mapping[str, Fit]) -> dict[str, str]:
    """The tags of each model, under its name."""
    tags = {model: provenance(fit) for model, fit in fits.items()}
    found = {key: text for own in tags.values() for key, text in own.items() if not key.startswith("geocov_")}
    for model, own in tags.items():
        prefix = "geocov_" if model in relations.names and not relations.is_named else f"geocov_{cf_name(model)}_"
        found |= {key.replace("geocov_", prefix, 1): text for key, text in own.items() if key != "geocov_notes"}
    if notes := attributed({model: fit.data.notes for model, fit in fits.items()}):
        found["geocov_notes"] = "\n".join(notes)
    if relations.matched:
        found["geocov_match_totals"] = relations.period
    return found | relations.tags


def note_moved(relations: Relations, count: int) -> None:
    if count:
        orders = "; ".join(" <= ".join(names) for names in (*relations.chains, *relations.ceilings))
        note(f"Moved {counted(count, 'value')} of the result to keep the order {orders}.")


class SetMapper:
    """As `CellMapper`."""

    def __init__(self, job: MapSet) -> None:
        self._job, self._outputs = job, job.outputs
        statistics = tuple(dict.fromkeys(statistic for _, statistic in self._outputs.values()))
        fits = {model: plan.fit for model, plan in job.plans.items()}
        self._joint = Joint(job.relations, fits, statistics, job.ensemble)
        self._plans: dict[str, MapJob] = {}
        # A period's sum takes in the steps that --max-distance leaves empty.
        unbounded = {"wanted": ("prediction",), "ensemble": None, "max_distance": None}
        summed = [model for name in job.relations.matched for model in (name, job.relations.totals(name))]
        self._summed = {model: replace(job.plans[model], **unbounded) for model in summed}  # type: ignore[arg-type]
        self._factors: dict[tuple[int, ...], Factors] = {}

    def compute(self, steps: Array, window: Window, tally: bool = False) -> tuple[dict[str, Array], Counter]:
        counts, shape = Counter[object](), self._job.grid.cut(window).shape

        def evaluate(model: str, wanted: tuple[str, ...]) -> Tables:
            if model not in self._plans:
                ensemble = self._joint.own_ensemble(model)
                self._plans[model] = replace(self._job.plans[model], wanted=wanted, ensemble=ensemble)
            layers, found = self._plans[model].mapper.compute(steps, window, tally)
            counts.update({(model, key): count for key, count in found.items()})
            return {name: _flat(layer, steps) for name, layer in layers.items()}

        def predict(model: str, own: Array) -> Array:
            return _flat(self._summed[model].mapper.compute(own, window)[0]["prediction"], own)

        factors = self._factors.setdefault((window[0].start, window[1].start, *shape), {})
        tables, counts["", "moved"] = self._joint.results(steps, evaluate, predict, factors)
        return {name: tables[name].reshape(-1, *shape) for name in self._outputs}, counts

    def report(self, counts: Counter) -> None:
        def report(model: str) -> None:
            own = Counter({key: count for (owner, key), count in counts.items() if owner == model})
            self._plans.get(model, self._job.plans[model]).mapper.report(own)

        for_each(list(dict.fromkeys(model for model, _ in counts if model)) or list(self._job.plans), report)
        note_moved(self._job.relations, counts["", "moved"])


def _flat(layer: Array, steps: Array) -> Array:
    return np.reshape(layer, (len(steps), len(layer) // len(steps), -1))
