"""Which places rest on extrapolation: far from every station, or outside a covariate's range at the stations."""

from collections import Counter
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..auto.fit import Fit
from ..geometry.earth_covariates import RELIEF
from ..geometry.terrain import is_terrain
from ..gp.sites import Sites
from ..support.arrays import Array, spread_indices
from ..support.feedback import counted, note

FAR = "far"
#: A place is far beyond this many times the distance within which nine stations in ten have three others, and beyond
#: this share of the network's width.
_SPACINGS, _SHARE_OF_WIDTH = 1.5, 0.08
#: A few cells just outside a range are in every map, and not worth a note.
_NOTABLE_SHARE, _NOTABLE_EXCESS = 0.01, 0.25
_MOST_QUERIES = 20_000
_NEAREST = 6
_EARTH_RADIUS = 6_371_000.0


class Extrapolation:
    """`tally` any number of blocks of sites, add the results up, and `note` the total."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self._fit.data.stations.points, balanced_tree=False)

    @cached_property
    def reach(self) -> float:
        """The distance from the nearest station beyond which a place is far."""
        tree = self._tree
        third = tree.query(tree.data[spread_indices(tree.n, 5000)], k=[min(4, tree.n)])[0]
        return max(
            _SPACINGS * float(np.quantile(third, 0.9)), _SHARE_OF_WIDTH * float(np.linalg.norm(tree.maxes - tree.mins))
        )

    def is_far(self, points: Array) -> Array:
        far, placed = np.zeros(len(points), dtype=bool), np.isfinite(points).all(axis=1)
        far[placed] = np.isinf(self._tree.query(points[placed], distance_upper_bound=self.reach)[0])
        return far

    def excesses(self, sites: Sites) -> dict[tuple[str, str], Array]:
        """For each covariate and side ("above", "below" or "class"), how far out each site is, in ranges; else zero."""
        data, found = self._fit.data, {}
        for name, column in sites.covariates.items():
            known = data.stations.covariates[name]
            if is_terrain(name) and name != RELIEF:
                continue
            if name in data.options.categorical:
                found[name, "class"] = (~np.isin(column, known) & ~np.isnan(column)) * 1.0
            elif column.ndim == 1 and (width := np.ptp(known)) > 0:
                found[name, "above"] = np.fmax(column - known.max(), 0) / width
                found[name, "below"] = np.fmax(known.min() - column, 0) / width
        return found

    def tally(self, sites: Sites) -> Counter:
        """Among very many sites, the far ones are counted on an even sample."""
        sites, counts = sites.take(sites.usable), Counter[object]()
        if not len(sites):
            return counts
        counts["all"] = len(sites)
        counts[FAR] = round(self.is_far(sites.points[spread_indices(len(sites), _MOST_QUERIES)]).mean() * len(sites))
        for key, excess in self.excesses(sites).items():
            counts[key], counts[key, "well"] = int((excess > 0).sum()), int((excess > _NOTABLE_EXCESS).sum())
        return counts

    def note(self, counts: Counter, noun: str = "cell") -> None:
        fit, total = self._fit, counts["all"]
        if not total or np.isnan(fit.posterior.z).all():
            return

        def share(key: object) -> str:
            percent = 100 * counts[key] / total
            return f"{counted(counts[key], noun)} ({f'{percent:.0f}' if percent >= 1 else 'under 1'} %)"

        if counts[FAR] >= _NOTABLE_SHARE * total:
            is_local = fit.data.frame.kind == "local"
            size = float(f"{self.reach / (1 if is_local else 1000):.2g}")
            reach = f"{size:,g}" if is_local else f"{size:,g} km"
            note(
                f"Extrapolated in {share(FAR)}: more than {reach} from any station, the map is a guess, and may leave "
                "the data's range. --max-distance or --mask leaves such places empty."
            )
        for name, known in fit.data.stations.covariates.items():
            for side in ("above", "below", "class"):
                # Nobody asked for the relief, and some of it is nearly always a little beyond the stations'.
                often = counts[name, side] >= _NOTABLE_SHARE * total and name != RELIEF
                if often or counts[(name, side), "well"]:
                    note(f"Extrapolated in {share((name, side))}: {_outside(name, side, known)}")


def _outside(name: str, side: str, known: Array) -> str:
    if side == "class":
        return f"{name} has a class that no station has, which gets the classes' average and a wider interval."
    unit = ""
    if name == RELIEF:
        name, known, unit = "the built-in relief", known.round(), " m"
    edge = f"highest station's {known.max():.6g}" if side == "above" else f"lowest station's {known.min():.6g}"
    return f"{name} is {side} the {edge}{unit}, so its effect there is a guess. The uncertainty map shows how rough."


class Reach:
    """Which places lie within a distance of a station that reports. `reporting` is (stations, steps)."""

    def __init__(self, stations: Array, reporting: Array, distance: float) -> None:
        self._tree, self._reporting, self._distance = cKDTree(stations), reporting, distance * (1 + 1e-9)

    @classmethod
    def of(cls, fit: Fit, distance: float) -> "Reach":
        """`distance` is in metres along the ground, or in the units of local coordinates."""
        if fit.data.frame.dimension == 3:
            distance = 2 * _EARTH_RADIUS * np.sin(min(distance / (2 * _EARTH_RADIUS), np.pi / 2))
        return cls(fit.data.stations.points, ~np.isnan(fit.values), distance)

    def covers(self, points: Array, steps: Array) -> Array:
        """(points, steps). The nearest few stations settle most points for all steps at once."""
        # The tree marks a missing neighbour with the index after the last.
        reporting = np.vstack([self._reporting[:, steps], np.zeros(len(steps), dtype=bool)])
        ranks = range(1, 2 if reporting[:-1].all() else _NEAREST + 1)
        nearest = self._tree.query(points, k=list(ranks), distance_upper_bound=self._distance)[1]
        covered = reporting[nearest].any(axis=1)
        unsettled = ~covered & (nearest[:, -1:] < self._tree.n)
        for position in np.flatnonzero(unsettled.any(axis=0) & reporting.any(axis=0)):
            rows, tree = unsettled[:, position], cKDTree(self._tree.data[reporting[:-1, position]])
            covered[rows, position] = np.isfinite(tree.query(points[rows], distance_upper_bound=self._distance)[0])
        return covered
