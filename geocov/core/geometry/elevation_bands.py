"""Zones cut into bands of elevation, as snow and runoff models take them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
from pyproj import CRS

from ..support.arrays import Array, compact_blocks
from ..support.errors import GeocovError
from ..support.feedback import listed, note, progress
from .frame import Frame
from .regions import Regions

#: The points at which a zone's heights are read, and the most bands that it may have.
_POINTS, _MOST_BANDS = 20_000, 200

#: Given x, y and their CRS, the heights in metres.
Heights = Callable[[Array, Array, CRS | None], Array]


@dataclass(frozen=True, eq=False)
class Bands(Regions):
    """Each region is one band of a zone, and has that zone's rings.

    zones: the index of each one's zone. columns: what a table says of each.
    samples: for each, rows of x, y, height and the plane area that the point stands for.
    """

    zones: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    columns: dict[str, Array] = field(default_factory=dict)
    samples: list[Array] = field(default_factory=list)

    def quadrature(self, index: int, count: int) -> tuple[Array, Array]:
        """Near samples are pooled at the one in their middle, since their centroid may lie in another band."""
        samples = self.samples[index]
        if len(samples) <= count:
            return samples[:, :2], samples[:, 3]
        spread = np.ptp(samples[:, :3], axis=0)
        scaled = samples[:, :3] / np.maximum([spread[:2].max(), spread[:2].max(), 4 * spread[2]], 1e-300)
        blocks = compact_blocks(scaled, np.arange(len(samples)), math.ceil(len(samples) / count))
        middles = [rows[((scaled[rows] - scaled[rows].mean(axis=0)) ** 2).sum(axis=1).argmin()] for rows in blocks]
        return samples[middles, :2], np.array([samples[rows, 3].sum() for rows in blocks])


def split_by_height(zones: Regions, width: float, heights: Heights, frame: Frame) -> Bands:
    """Bands start at multiples of `width` metres. A zone with no height at all keeps one row, which stays empty."""
    if isinstance(width, bool) or not (isinstance(width, Real) and 0 < width < math.inf):
        raise GeocovError(f"--bands must be the height of a band in metres, such as 500, but is {width!r}.")
    owners, samples, rows, uncovered = [], [], [], []
    for index in range(len(zones.rings)):
        progress("Cutting the zones into bands", index / len(zones.rings))
        points, areas = zones.quadrature(index, _POINTS)
        own = np.column_stack([points, heights(*points.T, zones.crs) if len(points) else areas, areas])
        own = own[np.isfinite(own[:, 2])]
        if own[:, 3].sum() < 0.99 * areas.sum():
            uncovered.append(zones.name(index))
        levels = np.floor(own[:, 2] / width)
        if len(found := np.unique(levels)) > _MOST_BANDS:
            raise GeocovError(
                f"--bands {width:g} would cut {zones.name(index)} into {len(found):,} bands. It is the height of one "
                "band in metres, not their number: give a larger one, such as 500."
            )
        for level in found:
            band = own[levels == level]
            ground = band[:, 3] * frame.area_factor(*band[:, :2].T, zones.crs, 1e-2 * np.sqrt(areas.mean()))
            rows.append((level * width, (level + 1) * width, ground @ band[:, 2] / ground.sum(), ground.sum()))
            samples.append(band)
        if not len(found):
            rows.append((np.nan,) * 4)
            samples.append(own)
        owners += [index] * max(len(found), 1)
    low, high, middle, area = np.array(rows).T
    if np.isnan(area).all():
        raise GeocovError("The elevation raster covers none of the zones. Check its extent and CRS, and theirs.")
    if uncovered:
        note(f"{len(uncovered):,} of the zones lack heights in part, which is in no band: {listed(uncovered)}.")
    names = [
        zones.name(index) + ("" if np.isnan(start) else f"_{start + 0:g}-{end:g}")
        for index, start, end in zip(owners, low, high, strict=True)
    ]
    columns = {"band_low": low, "band_high": high, "band_elevation": middle}
    columns |= {"area": area} if frame.crs is None else {"area_km2": area / 1e6}
    return Bands([zones.rings[index] for index in owners], zones.crs, names, np.array(owners), columns, samples)
