"""From the observations of each variable to one job that has yet to be fitted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...auto.fit import Fit
from ...auto.options import Options
from ...data.aggregating import Aggregation
from ...data.gaps import with_columns
from ...data.names import matching
from ...data.observations import Observations
from ...data.variable import named_quantities, resolve_variable
from ...support.errors import GeocovError
from ...support.feedback import collecting, counted, listed, note
from ..order import Job, reusable
from .describing import note_assumed_units
from .directions import as_components
from .job_set import JobSet, change_each, parts_of, picked
from .ordering import find_order, out_of_order
from .relations import Relations, for_each
from .settings import split_settings
from .totals import PERIODS, periods_of_steps

#: `Job.check`, given all but the data, their options or saved fit, and the keywords `aggregation` and `choose_steps`.
Check = Callable[..., Job]


@dataclass(frozen=True)
class DataSetOptions:
    """Each field is a Python keyword and a flag.

    named: call a single variable's results after it, as those of several are.
    wind_direction: the column of the direction that the wind blows from. One of the values is its speed.
    match_totals: the period, one of `PERIODS`, whose own map the steps of an amount add up to.
    """

    named: bool = False
    wind_direction: str | None = None
    match_totals: str | None = None

    def __post_init__(self) -> None:
        if self.match_totals not in (None, *PERIODS):
            raise GeocovError(f"--match-totals cannot be {self.match_totals!r}. Give {' or '.join(PERIODS)}.")


def reused(
    saved: Job, value: Any, wish: DataSetOptions, given: Mapping[str, Any]
) -> tuple[Job, list[str], DataSetOptions]:
    """A saved model with the `given` fields of `Options`, the columns to read for it, and the options that it has.

    `value` picks some of several variables. A single variable may go by another name in other data.
    """
    relations = parts_of(saved)[1]
    if wish.match_totals not in (None, relations.period) or (wish.wind_direction and not relations.wind):
        raise GeocovError("A saved model takes no new --match-totals or --wind-direction. Give them when fitting.")
    names = variable_names(value, wish.wind_direction)
    if names and (len(names) > 1 or len(relations.names) > 1):
        saved, names = picked(saved, names), []
    saved = change_each(saved, lambda job: Job.of(reusable(job.fitted, given)))
    relations = parts_of(saved)[1]
    return saved, names or list(relations.names), replace(wish, wind_direction=next(iter(relations.wind[1:]), None))


def variable_names(value: Any, direction: str | None = None) -> list[str]:
    """The columns to read, from one name or several. None gives an empty list."""
    is_one = isinstance(value, str) or not hasattr(value, "__iter__")
    names = [] if value is None else [value] if is_one else list(value)
    if direction is not None and not set(names) - {direction}:
        raise GeocovError("--wind-direction needs the wind's speed too. Name its column with --value.")
    if twice := [name for index, name in enumerate(names) if name in names[:index]]:
        raise GeocovError(f"{twice[0]} is given twice as a --value. Give each variable once.")
    return [name for name in names if name != direction] + ([] if direction is None else [direction])


def for_one_variable(value: Any, given: Mapping[str, Any], command: str) -> tuple[Any, dict[str, Any]]:
    """The `value` and the options of a command that takes a single one."""
    if len(names := variable_names(value)) > 1:
        raise GeocovError(f"{command} is for one variable at a time, and there are {listed(names)}. Give one --value.")
    (own,) = split_settings(given, names, None).values()
    return names[0] if names else None, own


def check_variables(
    observations: Sequence[Observations],
    options: Sequence[Options] | Job,
    check: Check,
    aggregation: Aggregation,
    wish: DataSetOptions,
) -> Job:
    """`options` are each variable's, or a saved model of the same variables. The wind's direction comes last."""
    observations, fits = _on_common_steps(observations), dict[str, Fit]()
    if isinstance(options, Job):
        members, relations = parts_of(options)
        relations = replace(relations, is_named=relations.is_named or wish.named)
        fits = {model: job.fitted for model, job in members.items()}
        own = {name: fits[relations.models(name)[0]].data.options for name in relations.names}
        quantities = {name: fits[relations.models(name)[0]].data.variable.quantity for name in relations.names}
    else:
        own = dict(zip(_distinct_names(observations), options, strict=True))
        quantities = {
            one.name: resolve_variable(one, given.quantity, given.nonnegative).quantity
            for one, given in zip(observations, options, strict=True)
        }
        relations = _planned(own, quantities, wish)
    data = dict(zip(relations.names, observations, strict=True))
    if relations.is_plain:
        return check(observations[0], fits.get(relations.names[0]) or own[relations.names[0]], aggregation=aggregation)
    with collecting() as earlier:
        aggregations = _aggregations(aggregation, quantities, relations)
        inputs = {
            model: (part, given, aggregations[name])
            for name in relations.names
            for model, (part, given) in _model_inputs(name, data, own[name], relations).items()
        }

    def checked(model: str) -> Job:
        part, given, combining = inputs[model]
        return check(_with_units_of(fits.get(model), part), fits.get(model) or given, aggregation=combining)

    jobs = for_each(list(inputs), checked)
    _require_same_steps(jobs)
    with collecting() as later:
        for name in relations.matched:
            model, summing = relations.totals(name), replace(aggregations[name], aggregate="sum", per=relations.period)
            if totals := _totals(jobs[name], data[name], fits.get(model) or own[name], summing, check):
                jobs[model] = totals
        relations = replace(relations, matched=tuple(one for one in relations.matched if relations.totals(one) in jobs))
        prepared = {name: jobs[name].data for name in relations.scalars}
        if not fits:
            chains, ceilings = find_order(prepared)
            relations = replace(relations, chains=chains, ceilings=ceilings)
        suspects = out_of_order(relations, prepared)
        if relations.is_named:
            note_assumed_units(relations, prepared)
    for model, job in jobs.items():
        notes = tuple(dict.fromkeys([*job.data.notes, *earlier, *later]))
        jobs[model] = replace(job, data=replace(job.data, suspects=tuple(suspects.get(model, ())), notes=notes))
    return JobSet.joining(jobs, relations)


def _model_inputs(
    name: str, data: Mapping[str, Observations], options: Options, relations: Relations
) -> dict[str, tuple[Observations, Options]]:
    """The data and the options of each model that maps a variable."""
    if name not in relations.directions:
        is_bare_speed = name in relations.wind and options.quantity is None
        return {name: (data[name], replace(options, quantity="amount") if is_bare_speed else options)}
    method = "auto" if options.is_given else options.method
    options = replace(options, method=method, quantity="direction", transform="none", limits=None, nonnegative=None)
    speed = data[relations.wind[0]] if name in relations.wind else None
    return {part.name: (part, options) for part in as_components(replace(data[name], name=name), speed)}


def _with_units_of(saved: Fit | None, data: Observations) -> Observations:
    """New data that state no unit are in the saved model's, which then need not be guessed."""
    if saved is None or data.units or not saved.observations.units:
        return data
    return replace(data, attributes=data.attributes | {"units": saved.observations.units})


def _distinct_names(observations: Sequence[Observations]) -> list[str]:
    names = [one.name for one in observations]
    if twice := [name for name in names if len(matching(names, name)) > 1]:
        raise GeocovError(f"Two of the values are both called {twice[0]}. Give each once, or rename one.")
    return names


def _planned(options: Mapping[str, Options], quantities: Mapping[str, str], wish: DataSetOptions) -> Relations:
    """All but the orders, which the cleaned values have to bear out."""
    names, wind, matched = tuple(options), tuple[str, ...](), tuple[str, ...]()
    # A covariogram that was given describes the angles themselves or, for wind, the speed.
    learned = [name for name in names if not options[name].is_given or (wish.wind_direction and name == names[-1])]
    directions = tuple(name for name in learned if quantities[name] == "direction")
    if wish.wind_direction is not None:
        speeds = [name for name in names[:-1] if quantities[name] in ("amount", "other")]
        speeds = [name for name in speeds if "amount" in named_quantities(name)] or speeds
        if not speeds:
            raise GeocovError(f"None of {listed(names[:-1])} can be the wind's speed. Name its column with --value.")
        if len(speeds) > 1:
            note(f"Took {speeds[0]} as the wind's speed. To take {speeds[1]}, put it first among the --value.")
        wind = speeds[0], names[-1]
    if wish.match_totals is not None and not (matched := tuple(_amounts(quantities, wind))):
        raise GeocovError(
            f"--match-totals is for amounts that add up, such as rain, and {listed(names)} is not known to be one. "
            "Leave it out, or give --quantity precipitation."
        )
    return Relations(names, wish.named or len(names) > 1, (), (), directions, wind, matched, wish.match_totals or "")


def _amounts(quantities: Mapping[str, str], wind: Sequence[str]) -> list[str]:
    """The variables that add up over time."""
    rain = [name for name, quantity in quantities.items() if quantity == "precipitation"]
    return rain or [name for name, quantity in quantities.items() if quantity == "amount" and name not in wind]


def _aggregations(wish: Aggregation, quantities: Mapping[str, str], relations: Relations) -> dict[str, Aggregation]:
    """A sum, and zeros for what is missing, are meant for the amounts. Directions have only a mean."""
    amounts, found = _amounts(quantities, relations.wind) or relations.scalars, {}
    for name, quantity in quantities.items():
        # Sunshine and degree days add up beside rain, and a speed does not.
        adds_up = name in amounts or (quantity == "amount" and name not in relations.wind and not _is_speed(name))
        takes_mean = name in relations.directions or (wish.aggregate == "sum" and not adds_up)
        how = "mean" if takes_mean and wish.aggregate else wish.aggregate
        found[name] = replace(wish, aggregate=how, missing_is_zero=wish.missing_is_zero and name in amounts)
    if averaged := [name for name, own in found.items() if own.aggregate != wish.aggregate]:
        note(f"Took the mean of {listed(averaged)}, for which --aggregate {wish.aggregate} has no meaning.")
    return found


def _is_speed(name: str) -> bool:
    return any(stem in name.lower() for stem in ("wind", "speed", "gust", "wspd"))


def _on_common_steps(observations: Sequence[Observations]) -> Sequence[Observations]:
    """With an empty column for each step that only other variables have."""
    every = [one.steps for one in observations if one.steps is not None]
    if 0 < len(every) < len(observations):
        timeless = [one.name for one in observations if one.steps is None]
        raise GeocovError(f"{listed(timeless)} has no time steps, and the other values have. Map it in its own run.")
    if len({steps.labels for steps in every}) < 2:
        return observations
    if len({(steps.kind, steps.calendar, steps.has_clock, bool(steps.bounds)) for steps in every}) > 1:
        raise GeocovError(f"{listed([one.name for one in observations])} have unlike times. Map each in its own run.")
    bounds = {label: edges for steps in every for label, edges in zip(steps.labels, steps.bounds, strict=False)}
    labels = list(dict.fromkeys(label for steps in every for label in steps.labels))
    if every[0].kind != "text":
        labels.sort(key=float if every[0].kind == "number" else str)
    found = []
    for one, steps in zip(observations, every, strict=True):
        columns = {label: column for column, label in enumerate(steps.labels)}
        source = np.array([columns.get(label, -1) for label in labels])
        wider = replace(steps, labels=tuple(labels), bounds=tuple(bounds[label] for label in labels if bounds))
        # Steps that were never part of this record are not dry, even with --missing-is-zero.
        failed = (source < 0) | (np.zeros((len(one), 1), dtype=bool) if one.failed is None else one.failed[:, source])
        censoring = None if one.censoring is None else one.censoring[:, source] * (source >= 0)
        found.append(replace(with_columns(one, source), steps=wider, failed=failed, censoring=censoring))
    return found


def _require_same_steps(jobs: Mapping[str, Job]) -> None:
    def steps(job: Job) -> tuple[Any, ...]:
        return job.data.observations.steps and job.data.observations.steps.labels, job.steps.tolist()

    (name, first), *others = jobs.items()
    for other, job in others:
        if steps(job) != steps(first):
            raise GeocovError(f"{name} and {other} give different time steps. --select the same, or map them apart.")


def _totals(job: Job, data: Observations, options: Options | Fit, summing: Aggregation, check: Check) -> Job | None:
    """The job of each period's totals, or None if the steps make up no whole period."""
    own, per = job.data.observations, summing.per
    if own.steps is None or summing.normals or own.steps.intervals(own.values) is None:
        raise GeocovError(f"--match-totals needs dated steps within each {per}. Check --time, --per and --normals.")
    try:
        with collecting(forward=False) as notes:
            totals = check(data, options, aggregation=summing, choose_steps=lambda steps: None)
    except GeocovError as error:
        note(f"Left {own.name} as it is, since --match-totals finds no totals for a {per}. {error.text}")
        return None
    periods = periods_of_steps(own, totals.data.observations)[job.steps]
    if unmatched := int((periods < 0).sum()):
        note(f"--match-totals leaves {counted(unmatched, 'step')} of {own.name} unscaled: their {per} is not complete.")
    if (periods_of_steps(own, totals.data.observations) < 0).all():
        return None
    for text in notes:
        if text not in job.data.notes:
            note(f"{own.name} per {per}: {text}")
    return totals
