"""A job that has a model for each variable, and what front ends do with either kind of job."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...auto.fit import Fit
from ...data.names import matching
from ...geometry.grid import Grid
from ...gp.distribution import STATISTICS
from ...gp.solvers.kriger import Engine
from ...products.mapping import MapJob
from ...products.network.siting import Siting
from ...products.summary import accuracy_row, held_out, places_and_period
from ...products.validation import BASELINE, Validation, assign_folds
from ...storage.model_file import FitSet, load_fits, save_model
from ...support.arrays import Array
from ...support.errors import GeocovError
from ...support.feedback import listed, note, portion, silenced
from ...support.files import PathLike, refuse_overwriting, replacing
from ...support.narrowing import instance_of
from ..order import Job
from .describing import note_assumed_units
from .directions import Tables, validated_direction
from .joint import Joint
from .map_set import MapSet, note_moved
from .relations import Relations, for_each, sibling


@dataclass(frozen=True, eq=False)
class JobSet(Job):
    """`members` has a `Job` for each of the relations' models. The fields of `Job` are those of the first.

    All have the same steps, but for the models of totals.
    """

    members: Mapping[str, Job] = field(default_factory=dict)
    relations: Relations = field(default_factory=lambda: Relations(()))

    @staticmethod
    def joining(members: Mapping[str, Job], relations: Relations) -> Job:
        members, first = {model: members[model] for model in relations.all_models}, members[relations.stepwise[0]]
        if relations.is_plain:
            return first
        own = {one.name: getattr(first, one.name) for one in fields(Job)}
        return JobSet(**own, members=members, relations=relations)

    @property
    def fits(self) -> dict[str, Fit]:
        return {model: job.fitted for model, job in self.members.items()}

    def require_rasters(self) -> None:
        for job in self.members.values():
            job.require_rasters()

    def grid(self, *arguments: Any, **keywords: Any) -> Grid:
        """One that covers the stations of every variable."""
        self.require_rasters()
        first, every = (
            self.members[self.relations.stepwise[0]],
            [one.data.observations for one in self.members.values()],
        )
        places = np.unique(np.concatenate([np.column_stack([one.x, one.y]) for one in every]), axis=0)
        if len(places) > len(every[0]):
            first = replace(
                first, data=replace(first.data, observations=replace(every[0], x=places[:, 0], y=places[:, 1]))
            )
        return first.grid(*arguments, **keywords)

    def map(self, *arguments: Any, **product: Any) -> MapSet:
        plans = {model: job.map(*arguments, **product) for model, job in self.members.items()}
        return MapSet.joining(plans, self.relations)

    def fit(self, engine: Engine | None = None) -> Job:
        def fitted(model: str) -> Job:
            with portion(models.index(model) / len(models), (models.index(model) + 1) / len(models)):
                return self.members[model].fit(engine)

        if self.result is not None and engine is None:
            return self
        models = list(self.members)
        return self.joining(for_each(models, fitted), self.relations)

    def bind(self, plan: MapJob) -> MapSet:
        plan = instance_of(MapSet, plan)
        plans = {model: job.bind(plan.plans[model]) for model, job in self.members.items()}
        return replace(MapSet.joining(plans, self.relations), wanted=plan.wanted)

    @cached_property
    def error(self) -> dict[str, float] | None:
        """Of the first variable."""
        if (name := self.relations.names[0]) not in self.relations.directions:
            return self.members[name].error
        with silenced():
            own, *_ = picked(self, [name]).validate("loo", 5, 0)
        scores = {"rmse": own.scores[own.method]["rmse"], "idw_rmse": own.scores[BASELINE]["rmse"]}
        found = {key: score for key, score in scores.items() if score is not None}
        return found | {"count": own.scores[BASELINE]["count"] or 0} if found else None

    def summary(self, statistics: bool = False) -> list[tuple[str, str]]:
        """Each variable's rows in turn."""
        rows = []
        for name in self.relations.names:
            if name in self.relations.directions:
                rows += _direction_rows(name, self.members[self.relations.models(name)[0]], picked(self, [name]).error)
            else:
                rows += self.members[name].summary(statistics)
            if name in self.relations.matched:
                rows.append(("Totals", f"the steps are scaled to add up to each {self.relations.period}'s own map"))
        orders = [" ≤ ".join(names) for names in (*self.relations.chains, *self.relations.ceilings)]
        return rows + [("Order", f"{order} everywhere") for order in orders]

    def average(self, *arguments: Any, **keywords: Any) -> dict[str, Array]:
        def averaged(job: Job) -> Tables:
            return {name: table.T[:, None] for name, table in job.average(*arguments, **keywords).items()}

        def predict(model: str, steps: Array) -> Array:
            with silenced():
                return averaged(selecting(self.members[model], steps))["prediction"]

        own = for_each(self.relations.stepwise, lambda model: averaged(self.members[model]))
        joint = Joint(self.relations, self.fits, STATISTICS)
        tables, moved = joint.results(self.steps, lambda model, wanted: own[model], predict, {})
        note_moved(self.relations, moved)
        return {name: table[:, 0].T for name, table in tables.items()}

    def require_stations(self) -> None:
        self._only_scalar("A table of stations").require_stations()

    def siting(self, *arguments: Any, **keywords: Any) -> Siting:
        return self._only_scalar("A design").siting(*arguments, **keywords)

    def _only_scalar(self, what: str) -> Job:
        require_one_variable(self, what)
        if self.relations.directions:
            raise GeocovError(f"{what} cannot be made for a direction. Give the wind's speed as --value.")
        return self.members[self.relations.names[0]]

    def validate(self, scheme: str, folds: int, seed: int, methods: Sequence[str] = ()) -> list[Validation]:
        require_one_variable(self, "Validation")
        name = self.relations.names[0]
        if name in self.relations.matched:
            note("These scores are of the steps as they are before --match-totals scales them.")
        if name not in self.relations.directions:
            return self.members[name].validate(scheme, folds, seed, methods)
        sine, cosine = (self.members[model] for model in self.relations.models(name))
        fold, found = None if scheme == "loo" else assign_folds(sine.data, scheme, folds, seed), []
        for pair in zip(*(job.validate(scheme, folds, seed, methods) for job in (sine, cosine)), strict=True):
            found.append(validated_direction(name, sine.data.stations.points, pair, fold))
        return found


def _direction_rows(name: str, sine: Job, error: dict[str, float] | None) -> list[tuple[str, str]]:
    rows = [
        ("Read", f"{name}, taken as a direction in degrees, and mapped by its sine and cosine"),
        ("From", places_and_period(sine.data.observations)),
    ]
    return rows if error is None else [*rows, accuracy_row(error, "degrees", held_out(sine.fitted))]


def selecting(job: Job, steps: Iterable[int] | None) -> Job:
    """A fitted job that produces these steps."""
    data = replace(job.fitted.data, selected=None if steps is None else tuple(map(int, steps)))
    return job.with_fit(replace(job.fitted, data=data))


def parts_of(job: Job) -> tuple[Mapping[str, Job], Relations]:
    if isinstance(job, JobSet):
        return job.members, job.relations
    return {job.data.observations.name: job}, Relations((job.data.observations.name,))


def change_each(job: Job, change: Callable[[Job], Job], totals: bool = True) -> Job:
    """With `change` made to the job of each model: to those of totals too, unless it concerns the steps."""
    members, relations = parts_of(job)
    changed = for_each(list(members) if totals else relations.stepwise, lambda model: change(members[model]))
    return JobSet.joining({**members, **changed}, relations)


def named(job: Job) -> Job:
    """With results that are called after their variable."""
    members, relations = parts_of(job)
    if not relations.is_named:
        note_assumed_units(relations, {model: one.data for model, one in members.items()})
    return JobSet.joining(members, replace(relations, is_named=True))


def picked(job: Job, names: Sequence[str]) -> Job:
    """Just these variables of a job."""
    members, relations = parts_of(job)
    found = [next(iter(matching(relations.names, name)), None) for name in names]
    if None in found:
        raise GeocovError(f"The model has no variable {names[found.index(None)]}. It has {listed(relations.names)}.")
    return JobSet.joining(members, relations.among(list(filter(None, found))))


def by_variable(job: Job) -> dict[str, Job]:
    """The plain jobs that a report or a plot can show. A direction's sine does only if there is nothing else."""
    members, relations = parts_of(job)
    if not relations.scalars:
        note(f"A direction has two models. This shows that of the {relations.stepwise[0]}.")
    return {model: members[model] for model in relations.scalars or relations.stepwise[:1]}


def write_reports(
    job: Job,
    path: PathLike,
    inputs: Sequence[str],
    plan: MapJob | None = None,
    validation: Validation | None = None,
    notes: Sequence[str] = (),
) -> None:
    """A page for each variable: the first's at `path`, and the others' beside it. None may replace `inputs`."""
    from ...report import write_report

    jobs = by_variable(job)
    files = [sibling(path, name) if index else path for index, name in enumerate(jobs)]
    refuse_overwriting(files, inputs)
    plans = plan.plans.values() if isinstance(plan, MapSet) else [plan] if plan else []
    with replacing():
        for file, own in zip(files, jobs.values(), strict=True):
            shown = next((replace(one, wanted=None) for one in plans if one.bound is own.fitted), None)
            scores = validation if validation and validation.observations is own.fitted.observations else None
            write_report(file, own.fitted, shown or own.preview(), scores, notes)


def require_one_variable(job: Job, what: str) -> None:
    if len(names := parts_of(job)[1].names) > 1:
        raise GeocovError(
            f"{what} is for one variable at a time, and there are {listed(names)}. "
            f"Give a single --value or, in Python, pick one as in model[{names[0]!r}]."
        )


def save_job(job: Job, path: PathLike) -> None:
    """One file for all of its models."""
    save_model(FitSet(job.fits, asdict(job.relations)) if isinstance(job, JobSet) else job.fitted, path)


def open_model(path: PathLike) -> Job:
    if isinstance(saved := load_fits(path), Fit):
        return Job.of(saved)
    try:
        return JobSet.joining({model: Job.of(fit) for model, fit in saved.fits.items()}, Relations(**saved.relations))
    except (LookupError, TypeError) as error:
        raise GeocovError(f"The model file {path} is damaged ({error!r}). Fit and save the model again.") from None
