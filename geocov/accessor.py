"""`.geocov` on xarray objects."""

from __future__ import annotations

import sys
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any, Unpack

from .api.keywords import spelled_out
from .core.job.option_table import FIT, INTERPOLATE

if TYPE_CHECKING:
    from .api.model import Model
    from .api.type_hints import Chunks, FitKeywords, InterpolateKeywords, Values


class Accessor:
    """The functions of the same names, with this Dataset or DataArray as their data.

    Args:
        data: The object that xarray attaches it to, as `.geocov`.

    Examples:
        The methods' examples use this raster.

        >>> import rioxarray
        >>> dem = rioxarray.open_rasterio("sample_rasters/colorado_elevation.tif", masked=True)[0, 40:52, 60:72]
    """

    def __init__(self, data: Any) -> None:
        self._data = data

    @spelled_out(INTERPOLATE)
    def interpolate(
        self,
        value: Values | None = None,
        *,
        chunks: Chunks | None = None,
        engine: str = "geocov",
        **keywords: Unpack[InterpolateKeywords],
    ) -> Any:
        """Fit a model and predict with it, as `geocov.interpolate` does.

        Examples:
            >>> dem.geocov.interpolate(resolution="2km", out_crs="EPSG:32613").rio.resolution()
            (2000.0, -2000.0)
        """
        from .api.jobs import interpolate

        return interpolate(self._data, value, chunks=chunks, engine=engine, **keywords)

    @spelled_out(FIT)
    def fit(self, value: Values | None = None, **keywords: Unpack[FitKeywords]) -> Model:
        """Learn a model, as `geocov.fit` does.

        Examples:
            >>> dem.geocov.fit(method="spherical").method
            'spherical'
        """
        from .api.jobs import fit

        return fit(self._data, value, **keywords)

    @spelled_out(FIT)
    def fill(
        self,
        value: str | None = None,
        *,
        mask: Any = None,
        chunks: Chunks | None = None,
        **keywords: Unpack[FitKeywords],
    ) -> Any:
        """Fill the gaps, as `geocov.fill` does.

        Examples:
            >>> int(dem.where(dem < dem.max()).geocov.fill().prediction.isnull().sum())
            0
        """
        from .api.jobs import fill

        return fill(self._data, value, mask=mask, chunks=chunks, **keywords)


def register_with_xarray() -> None:
    """Now if xarray is loaded, and otherwise when it is: importing it here would slow every command's start."""
    if "xarray" in sys.modules:
        _register(sys.modules["xarray"])
    else:
        sys.meta_path.insert(0, _AfterXarray())


def _register(xarray: ModuleType) -> None:
    if not hasattr(xarray.Dataset, "geocov"):
        xarray.register_dataset_accessor("geocov")(Accessor)
        xarray.register_dataarray_accessor("geocov")(Accessor)


class _AfterXarray:
    """An import hook that lets the usual finders locate xarray, and registers the accessor once it has loaded."""

    _searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "xarray" or self._searching:
            return None
        self._searching = True
        try:
            spec = find_spec(name)
        finally:
            self._searching = False
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_and_register(module: ModuleType) -> None:
                execute(module)
                if module.__name__ == "xarray":
                    _register(module)

            spec.loader.exec_module = execute_and_register  # type: ignore[method-assign]
        return spec
