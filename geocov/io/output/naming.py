"""Which files hold which variables of a grid. A GeoTIFF holds one, so several get a file each."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...core.job.dataset.relations import VARIABLES, sibling
from ...core.support.errors import GeocovError
from ...core.support.feedback import listed
from ...core.support.files import PathLike

#: The attribute of a result whose statistics the user chose. GeoTIFFs then hold them all.
CHOSEN = "geocov_statistics"
GEOTIFF = (".tif", ".tiff")


def is_geotiff(path: PathLike) -> bool:
    return Path(path).suffix.lower() in GEOTIFF


def grid_files(
    names: Sequence[Any], attributes: Mapping[Any, Any], path: PathLike, uncertainty: PathLike | None = None
) -> list[tuple[PathLike, list[Any]]]:
    """Each file with its variables, out of the `names` of a result that has these `attributes`."""
    variables = str(attributes.get(VARIABLES, "")).split()
    stds = {name: name.removesuffix("_std") for name in ("std", *(f"{one}_std" for one in variables)) if name in names}
    if uncertainty is not None and not stds:
        raise GeocovError(f"The result has {listed(names)} but no std to write to {uncertainty}. Leave it out.")
    main = list(names) if CHOSEN in attributes or not is_geotiff(path) else _main_variables(names, variables)
    if uncertainty is None:
        return _files(path, dict(zip(main, main, strict=True)))
    main = [name for name in main if name not in stds or not is_geotiff(path)]
    if set(main) <= set(stds):
        raise GeocovError(f"The uncertainty file {uncertainty} must be a .tif or .nc beside a file of predictions.")
    return _files(path, dict(zip(main, main, strict=True))) + _files(uncertainty, stds)


def _files(path: PathLike, endings: Mapping[Any, Any]) -> list[tuple[PathLike, list[Any]]]:
    if len(endings) == 1 or not is_geotiff(path):
        return [(path, list(endings))]
    return [(path if name == "prediction" else sibling(path, str(end)), [name]) for name, end in endings.items()]


def _main_variables(names: Sequence[Any], variables: Sequence[str]) -> list[Any]:
    for statistic in ("prediction", "exceedance", "quantile"):
        own = [name if statistic == "prediction" else f"{name}_{statistic}" for name in variables]
        if found := [name for name in (statistic, *own) if name in names]:
            return found
    if len(names) > 1:
        raise GeocovError(
            f"A GeoTIFF holds one variable, and the result has {listed(names)}. Pick one, or write a .nc file."
        )
    return list(names)
