"""`.geocov` on xarray objects."""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api.model import Model


class Accessor:
    """The functions of the same names, with this Dataset or DataArray as their data."""

    def __init__(self, data: Any) -> None:
        self._data = data

    def interpolate(self, value: str | None = None, **keywords: Any) -> Any:
        """See `geocov.interpolate`."""
        from .api.jobs import interpolate

        return interpolate(self._data, value, **keywords)

    def fit(self, value: str | None = None, **keywords: Any) -> "Model":
        """See `geocov.fit`."""
        from .api.jobs import fit

        return fit(self._data, value, **keywords)

    def fill(self, value: str | None = None, **keywords: Any) -> Any:
        """See `geocov.fill`."""
        from .api.jobs import fill

        return fill(self._data, value, **keywords)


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
