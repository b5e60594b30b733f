"""From a planned map to figures. Matplotlib is loaded only when one is drawn."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..products.mapping import MapJob
from ..products.origin import Derived, Origin
from ..support.errors import GeocovError
from ..support.feedback import collecting, progress
from ..support.files import PathLike, refuse_overwriting
from .dataset import MapSet
from .dataset.relations import WIND_COMPONENTS, sibling

if TYPE_CHECKING:
    from ..report.figure import Styling

SUFFIXES = (".png", ".pdf", ".svg")
#: A figure shows the first of these that a variable has.
SHOWN = ("exceedance", "quantile", "simulation", "prediction")


def is_figure(path: PathLike) -> bool:
    return Path(path).suffix.lower() in SUFFIXES


def check_figure(path: PathLike) -> None:
    if not is_figure(path):
        raise GeocovError(f"The format of the figure {path} is unknown. End its name in .png, .pdf or .svg.")


def origins(job: MapJob) -> dict[str, Origin]:
    """For each of the job's results."""
    if not isinstance(job, MapSet):
        names = {name: name for name in job.variables}
        return {name: Origin.of(job, name, names) for name in names}
    relations, outputs, found = job.relations, job.outputs, {}
    for name, (variable, statistic) in outputs.items():
        names, derived = {own: one for one, (of, own) in outputs.items() if of == variable}, None
        if variable in relations.directions:
            variable, derived = relations.models(variable)[0], Derived(variable, "°", True)
        elif variable not in relations.names:
            towards = ("eastward", "northward")[WIND_COMPONENTS.index(variable)]
            variable = relations.wind[0]
            derived = Derived(f"{towards} wind", job.plans[variable].data.observations.units, False)
        found[name] = Origin.of(job.plans[variable], statistic, names, derived)
    return found


def write_figures(
    job: MapJob, path: PathLike, styling: "Styling", inputs: Sequence[str] = (), is_repeat: bool = False
) -> None:
    """Computes only what a figure can show: the first few steps, on a grid no finer than print.

    Several variables get a file each.
    With `is_repeat`, the map has been computed before, so its notes have been given.
    """
    from ..report.figure import draw_figure, write_figure
    from ..report.mapped import MOST_CELLS, coarsened, first_panels, of_origin

    total, ensemble = job.shape[0], job.ensemble
    count = first_panels(total)
    grid, cells = coarsened(job.grid, MOST_CELLS / count)
    ensemble = ensemble and replace(ensemble, count=min(ensemble.count, count))
    draws = [""] if ensemble is None else [f"realisation {number + 1}" for number in range(ensemble.count)]
    steps = job.steps[: -(-count // len(draws))]
    changes: dict[str, Any] = {"grid": grid, "steps": steps, "ensemble": ensemble, "wanted": (*SHOWN, "std")}
    if isinstance(job, MapSet):
        changes["plans"] = {model: replace(plan, grid=grid) for model, plan in job.plans.items()}
    job = replace(job, seen=None if job.seen is None else job.seen[cells], **changes)
    with collecting(forward=not is_repeat):
        layers = job.assemble()
    bands = [(int(step), draw) for step in steps for draw in draws][:count]
    progress("Drawing the figure")
    shown = {name: origin for name, origin in origins(job).items() if _is_shown(origin)}
    for name, origin in shown.items():
        file = path if len(shown) == 1 else sibling(path, name)
        refuse_overwriting([file], inputs)
        mapped = replace(of_origin(origin, grid, layers, job.attributes()[name], bands), total=total)
        write_figure(file, draw_figure(mapped, styling), job.provenance())


def _is_shown(origin: Origin) -> bool:
    is_component = origin.derived is not None and not origin.derived.is_direction
    return not is_component and origin.statistic == next(one for one in SHOWN if one in origin.names)
