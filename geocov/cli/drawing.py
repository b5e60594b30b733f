"""The figure that a command was asked for, as its output or beside it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ..api.figures import read_styling
from ..api.surface import Surface
from ..core.job.figures import check_figure, is_figure, write_figures
from ..core.job.option_table import DRAWING
from ..core.support.errors import GeocovError


@dataclass(frozen=True)
class Drawing:
    """`path` is the figure's and `data` the other output's. Either may be None. `flags` style the figure."""

    path: str | None
    data: str | None
    flags: Mapping[str, Any]

    @classmethod
    def of(cls, output: str, given: Mapping[str, Any], needs_data: bool) -> "Drawing":
        """`needs_data` says whether some flag applies only to a file of data."""
        flags = {option.name: given[option.name] for option in DRAWING if option.name in given}
        path, data = flags.pop("figure", None), None if is_figure(output) else output
        if data is None and (path is not None or needs_data):
            raise GeocovError(
                f"{output} is a figure, so there is no file of data for --figure, --uncertainty or --append to go "
                "with. Give the data to -o, as a .tif or .nc, and the figure to --figure."
            )
        if (path := output if data is None else path) is not None:
            check_figure(path)
        elif flags:
            raise GeocovError(f"--{next(iter(flags))} applies to a figure. Add --figure MAP.png, or leave it out.")
        return cls(path, data, flags)

    def refuse(self, cause: str) -> None:
        if self.path is not None:
            raise GeocovError(f"{cause} gives a table, and a figure needs a grid. Write a .csv or .gpkg alone.")

    def prepare(self, plan: Surface) -> Callable[[Surface], None]:
        """Refuses bad flags before the fit, and gives what draws the fitted map."""
        if (path := self.path) is None:
            return lambda surface: None
        styling = read_styling(plan.job.grid.crs, **self.flags)

        def draw(surface: Surface) -> None:
            write_figures(surface.job, path, styling, surface.inputs, is_repeat=self.data is not None)

        return draw
