"""Forcing for hydrological models: zones cut into bands, ensembles of their means, and a column for each."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from pyproj import CRS

from ..data.units import Conversion, conversion
from ..geometry.crs import longitude_span, reproject
from ..geometry.earth import LONGITUDE_LATITUDE, is_on_earth, window
from ..geometry.elevation_bands import Bands, Heights, split_by_height
from ..geometry.raster import Raster
from ..geometry.regions import Regions
from ..geometry.terrain import height_column, is_terrain
from ..gp.sites import Sites
from ..products.averaging import FOR_DRAWS, Nodes, Quadrature, recentred
from ..products.simulation import Ensemble, Simulator
from ..support.arrays import Array, slices
from ..support.errors import GeocovError
from ..support.feedback import note, progress
from .dataset import for_each, parts_of
from .dataset.joint import Factors, Joint
from .dataset.ordering import in_order
from .order import Job

_VALUES_PER_BLOCK, _MOST_VALUES = 2_000_000, 200_000_000


def in_bands(job: Job, zones: Regions, width: float | None) -> Regions:
    """The zones as they are, or their bands of `width` metres. This needs no fit."""
    job.require_rasters()
    return zones if width is None else split_by_height(zones, width, _heights(job), job.data.frame)


def _heights(job: Job) -> Heights:
    """From the model's own elevation raster, or else the built-in relief."""
    rasters = {name: one for name, one in job.rasters.items() if isinstance(one, Raster)}
    if name := height_column(rasters) or next((name for name in rasters if name.lower() in ("dem", "dtm")), None):
        in_metres = conversion(rasters[name].units, "m") or Conversion()
        return lambda x, y, crs: in_metres(rasters[name].sample(x, y, crs))
    if not is_on_earth(job.data.observations.crs):
        raise GeocovError(
            "--bands needs heights. Give an elevation raster with --terrain, or the data's CRS with --crs."
        )
    note(
        "The bands are cut from the built-in relief, whose cells of 9 km smooth away peaks and valleys. "
        "--terrain gives an elevation raster of your own."
    )
    return _built_in_heights


def _built_in_heights(x: Array, y: Array, crs: CRS | None) -> Array:
    longitude, latitude = reproject(x, y, crs, CRS(LONGITUDE_LATITUDE))
    if not (placed := np.isfinite(longitude + latitude)).any():
        return np.full(len(x), np.nan)
    (west, east), (south, north) = longitude_span(longitude[placed]), np.quantile(latitude[placed], [0, 1])
    return window("height", (west - 0.2, south - 0.2, east + 0.2, north + 0.2)).sample(x, y, crs)


def zone_results(job: Job, zones: Regions, ensemble: Ensemble | None) -> dict[str, Array]:
    """A fitted job's results, each as (zones, steps), or as (zones, steps, realisations) for an ensemble."""
    if isinstance(zones, Bands) and not any(map(_is_height, job.data.observations.covariates)):
        note("The model does not follow height, so bands differ only by where they lie. --terrain DEM makes it do so.")
    return job.average(zones) if ensemble is None else _simulated(job, zones, ensemble)


def _is_height(covariate: str) -> bool:
    return is_terrain(covariate) or bool(height_column([covariate])) or covariate.lower() in ("dem", "dtm")


def _simulated(job: Job, zones: Regions, ensemble: Ensemble) -> dict[str, Array]:
    """Means of the fields that `simulate` draws without noise, so zones, steps and variables err together as there."""
    (members, relations), steps = parts_of(job), job.steps
    shape = len(zones.rings), len(steps), ensemble.count
    if np.prod(shape, dtype=float) > _MOST_VALUES:
        raise GeocovError(
            f"{shape[0]:,} zones, {shape[1]:,} steps and {shape[2]:,} realisations are more than {_MOST_VALUES:,} "
            "numbers. Give a smaller --count, or fewer steps with --select."
        )
    fits = {model: one.fitted for model, one in members.items()}
    joint = Joint(relations, fits, ["simulation"], replace(ensemble, noise=False))
    simulators = for_each(
        relations.stepwise, lambda model: Simulator(fits[model], joint.own_ensemble(model) or ensemble)
    )
    quadratures = {model: Quadrature(fits[model], zones, steps, members[model].rasters) for model in relations.stepwise}
    first = quadratures[relations.stepwise[0]]
    nodes = [first.nodes(index, FOR_DRAWS) for index in range(shape[0])]
    outputs = {output: name for output, (name, _) in relations.outputs(["simulation"]).items()}
    found = {name: np.full(shape, np.nan) for name in outputs.values()}

    def locate(points: Array, model: str, own: Array) -> Sites:
        return fits[model].data.locate(points[:, 0], points[:, 1], zones.crs, rasters=members[model].rasters, steps=own)

    def evaluate(points: Array, own: Array, model: str, wanted: tuple[str, ...]) -> dict[str, Array]:
        parts = simulators[model].parts(locate(points, model, own), own)
        return {name: table.transpose(1, 2, 0) for name, table in parts.items()}

    def predict(points: Array, model: str, own: Array) -> Array:
        return fits[model].posterior.predict(locate(points, model, own), own).mean.T[:, None]

    sizes = np.array([len(one.weights) for one in nodes])
    blocks = np.cumsum(sizes) * ensemble.count // _VALUES_PER_BLOCK
    for block in np.unique(blocks[sizes > 0]):
        rows, factors = np.flatnonzero((blocks == block) & (sizes > 0)), Factors()
        points = np.concatenate([nodes[row].points for row in rows])
        for part in slices(len(steps), min(_VALUES_PER_BLOCK // (len(points) * ensemble.count), 16)):
            progress("Simulating", (sizes[: rows[0]].sum() + len(points) * part.start / len(steps)) / sizes.sum())
            at_nodes = partial(evaluate, points, steps[part]), partial(predict, points)
            for output, table in joint.results(steps[part], *at_nodes, factors)[0].items():
                is_angle = outputs[output] in relations.directions
                found[outputs[output]][rows, part] = _means(table, [nodes[row] for row in rows], is_angle)
    # The few nodes of the draws miss a little of the relief, which the many of `average` do not.
    for name in relations.scalars:
        for row in np.flatnonzero(sizes).tolist():
            own = predict(nodes[row].points, name, steps)[:, 0] @ nodes[row].weights
            wanted = quadratures[name].mean(row)
            found[name][row] = recentred(fits[name].model.transform, found[name][row], own[:, None], wanted[:, None])
    first.report()
    units = {name: fits[name].observations.units for name in relations.scalars}
    found |= in_order(relations, {name: found[name] for name in relations.scalars}, units)
    return {output: found[name] for output, name in outputs.items()}


def _means(table: Array, zones: Sequence[Nodes], is_angle: bool) -> Array:
    """(zones, steps, draws) from (steps, draws, all their nodes)."""
    values = np.exp(1j * np.radians(table)) if is_angle else table
    starts = np.cumsum([0, *(len(one.weights) for one in zones[:-1])])
    means = np.add.reduceat(values * np.concatenate([one.weights for one in zones]), starts, axis=2).transpose(2, 0, 1)
    return np.degrees(np.angle(means)) % 360 if is_angle else means


def long_columns(zones: Regions, results: Mapping[str, Array]) -> dict[str, Array]:
    """Each column as (zones, steps): those of any bands, and then the results, with one for each realisation."""
    shape = next(iter(results.values())).shape[:2]
    own = zones.columns if isinstance(zones, Bands) else {}
    columns = {name: np.broadcast_to(column[:, None], shape) for name, column in own.items()}
    for name, table in results.items():
        columns |= dict(zip(column_names(name, table), np.moveaxis(np.atleast_3d(table), 2, 0), strict=True))
    return columns


def column_names(name: str, table: Array) -> list[str]:
    """Of one result."""
    if table.ndim == 2:
        return [name]
    return [f"{'realisation' if name == 'simulation' else name}_{index + 1}" for index in range(table.shape[2])]


def wide_columns(job: Job, zones: Regions, results: Mapping[str, Array]) -> tuple[Array, dict[str, Array]]:
    """Each row's step, and a column for each zone and variable. Realisations follow one another."""
    relations, time = parts_of(job)[1], job.data.observations.steps
    main = [name for name in (*relations.outputs(["prediction"]), "simulation") if name in results]
    count, is_ensemble = np.atleast_3d(results[main[0]]).shape[2], results[main[0]].ndim == 3
    columns = {"realisation": np.repeat(np.arange(count) + 1, len(job.steps))} if is_ensemble else {}
    names = distinct_names(zones, [*columns, *([] if time is None else [time.name])])
    for name in main:
        ending = f"_{name}" * (len(main) > 1)
        columns |= {zone + ending: table.T.ravel() for zone, table in zip(names, results[name], strict=True)}
    return np.tile(job.steps, count), columns


def distinct_names(zones: Regions, taken: Sequence[str] = ()) -> list[str]:
    """A name that several zones have, or that is taken, gets the number of its zone's row."""
    names = [zones.name(index) for index in range(len(zones.rings))]
    rows = zones.zones if isinstance(zones, Bands) else range(len(names))
    counts = Counter(name.casefold() for name in (*names, *taken))
    return [name + f" (row {row + 1})" * (counts[name.casefold()] > 1) for name, row in zip(names, rows, strict=True)]
