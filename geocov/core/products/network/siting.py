"""Sites for new stations, chosen one at a time so that each lowers the map's mean variance the most.

A measurement at c lowers a term's kriging variance at x by C(x, c)^2 / (C(c, c) + nugget), where C is the covariance of
the kriging errors. C is then conditioned on it, so the next site is chosen given the earlier ones.
"""

from dataclasses import dataclass

import numpy as np

from ...auto.covariates import Rasters
from ...auto.fit import Fit
from ...auto.preparing import Prepared
from ...geometry.grid import Grid
from ...geometry.regions import Mask
from ...gp.sites import Sites
from ...support.arrays import Array
from ...support.errors import GeocovError
from ...support.feedback import counted, note, progress
from .variance import Domain, MeanVariance, Places, locate, map_domain

#: Each step that is sampled holds a matrix of the cells by the candidates.
_MOST_STEPS, _MOST_CANDIDATES = 4, 3000


@dataclass(frozen=True, eq=False)
class Siting:
    """A search for `count` sites, which is planned before the fit so that an impossible one is refused early.

    candidates: the only places to choose from, and `rows` their positions in the user's list. By default, the cells.
    """

    count: int
    domain: Domain
    rasters: Rasters
    steps: Array
    candidates: Places | None = None
    rows: Array | None = None

    @classmethod
    def plan(
        cls,
        data: Prepared,
        count: int,
        grid: Grid,
        mask: Mask | None,
        rasters: Rasters,
        steps: Array,
        candidates: Places | None = None,
    ) -> "Siting":
        if isinstance(count, bool) or not (isinstance(count, int | np.integer) and count >= 1):
            raise GeocovError(f"The number of new sites must be whole, 1 or more, but is {count!r}.")
        domain, rows = map_domain(data, grid, mask, rasters, steps), None
        if candidates is not None:
            if len(candidates.x) > _MOST_CANDIDATES:
                raise GeocovError(
                    f"--at gives {len(candidates.x):,} candidates, and the limit is {_MOST_CANDIDATES:,}. Thin them, "
                    "or give their area as --mask."
                )
            # The user knows better than the built-in coast whether a harbour or an islet can take a station.
            usable = locate(data, candidates, rasters, steps[:1]).usable
            rows = np.flatnonzero(usable & candidates.within([] if mask is None else [mask]))
            if lost := len(candidates.x) - len(rows):
                note(f"Left out {counted(lost, 'candidate')} outside the mask, or without a place or a covariate.")
            candidates = candidates.take(rows)
        if count > (room := len((candidates or domain.cells).x)):
            raise GeocovError(f"There are only {counted(room, 'place')} to choose from. Ask for that many at most.")
        return cls(int(count), domain, rasters, steps, candidates, rows)

    def choose(self, fit: Fit) -> "NewSites":
        variance = MeanVariance(fit, self.domain, self.rasters, self.steps)
        if not variance.mean > 0:
            raise GeocovError("The values do not vary, so a new station would add nothing. Check --value and --select.")
        sites, cells = variance.sites, len(variance.sites)
        if self.candidates is not None:
            sites = _joined(
                sites, fit.posterior.clipped(locate(fit.data, self.candidates, self.rasters, variance.steps))
            )
        first, parts = 0 if self.candidates is None else cells, variance.parts(_MOST_STEPS)
        covariances: list[Array] = []
        for part in parts:
            progress("Choosing sites", 0.5 * len(covariances) / len(parts))
            covariances.append(part.term.kriger.error_covariance(*part.inputs(sites), part.column)[:, first:].copy())
        # The floor keeps rounding from making a gain of a place that is known exactly.
        noises = [
            part.term.term.nugget + 1e-8 * one[first:].max() + 1e-300
            for part, one in zip(parts, covariances, strict=True)
        ]
        chosen, gains = list[int](), []
        for done in range(self.count):
            progress("Choosing sites", 0.5 + 0.5 * done / self.count)
            totals = [
                np.maximum(one[first:].diagonal(), 0) + noise for one, noise in zip(covariances, noises, strict=True)
            ]
            gain = np.zeros(len(sites) - first)
            for part, covariance, total in zip(parts, covariances, totals, strict=True):
                gain += np.einsum("x,xc,xc->c", part.weights, covariance[:cells], covariance[:cells]) / total
            gain[chosen] = -1
            chosen.append(best := int(gain.argmax()))
            gains.append(gain[best])
            for covariance, total in zip(covariances, totals, strict=True):
                covariance -= np.outer(covariance[:, best] / total[best], covariance[first + best])
        places = (self.candidates or self.domain.cells).take(np.array(chosen))
        return NewSites(places, None if self.rows is None else self.rows[chosen], np.array(gains), variance.mean)


@dataclass(frozen=True, eq=False)
class NewSites:
    """In the order of choice. `rows` are among the user's candidates, and `gains` shares of the present `variance`."""

    places: Places
    rows: Array | None
    gains: Array
    variance: float

    def columns(self) -> dict[str, Array]:
        total = np.cumsum(self.gains)
        return {
            "rank": np.arange(len(total)) + 1,
            "gain": 100 * self.gains,
            "total_gain": 100 * total,
            "map_std": np.sqrt(self.variance * np.maximum(1 - total, 0)),
        }

    def describe(self, units: str) -> str:
        before, after = np.sqrt(self.variance), self.columns()["map_std"][-1]
        return (
            f"With {counted(len(self.gains), 'new station')}, the map's mean variance falls by "
            f"{100 * self.gains.sum():.3g} %, and its typical uncertainty (std) "
            f"from {before:.4g} to {after:.4g}{f' {units}'.rstrip()}."
        )


def _joined(first: Sites, second: Sites) -> Sites:
    covariates = {name: np.concatenate([one, second.covariates[name]]) for name, one in first.covariates.items()}
    return Sites(np.concatenate([first.points, second.points]), covariates, first.steps)
