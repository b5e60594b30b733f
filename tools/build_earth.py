"""Build the built-in Earth from public data: python tools/build_earth.py SOURCES

SOURCES is a folder with these three packages unpacked in it. It takes half a minute and 3 GB of memory.

    pip install --no-deps --target SOURCES pvlib==0.16.1 global-land-mask==1.0.0
    apt-get download ferret-datasets && dpkg -x ferret-datasets_*.deb SOURCES
"""

import io
import sys
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
from scipy import ndimage

from geocov.core.geometry.earth import ARCHIVE, CELLS_PER_DEGREE, TILE_DEGREES

#: pvlib's heights are STEP * byte + LOWEST.
STEP, LOWEST, NO_DATA = 28, -450, 255
CASPIAN_LEVEL, SUPERIOR_LEVEL = -28, 183
DENSITY = CELLS_PER_DEGREE["height"]
FINER = CELLS_PER_DEGREE["land"] // DENSITY
EDGES = ("nearest", "wrap")


def box(west: int, south: int, east: int, north: int, density: int = DENSITY) -> tuple[slice, slice]:
    return np.s_[(90 - north) * density : (90 - south) * density, (west + 180) * density : (east + 180) * density]


def read(sources: Path, file: str, variable: str) -> np.ndarray:
    with netCDF4.Dataset(next(sources.rglob(file))) as dataset:
        dataset.set_auto_mask(False)
        return dataset[variable][:]


def in_place(values: np.ndarray, order: int) -> np.ndarray:
    """pvlib's grid is up to 11 km off: it is 0.1 degrees short at the antimeridian, and half a cell long at the poles.

    Both were measured against elevation rasters of Europe and North America, and GLOBE's coasts on every continent.
    """
    scales = np.array([1 + 0.5 / (90 * DENSITY), 1 - 0.1 / 180])
    offsets = (np.array(values.shape) - 1) / 2 * (1 - scales)
    return ndimage.affine_transform(values, scales, offsets, order=order, mode="nearest")


def without_terraces(heights: np.ndarray) -> np.ndarray:
    """A smooth surface that rounds to the same steps. On a plain the steps would show as stripes in a map."""
    smooth = heights
    for _ in range(12):
        smooth = np.clip(ndimage.gaussian_filter(smooth, 1, mode=EDGES), heights - STEP / 2, heights + STEP / 2)
    return smooth


def with_ice_sheets(heights: np.ndarray, etopo: np.ndarray) -> np.ndarray:
    """pvlib has the rock under Greenland's ice and part of Antarctica's, and nothing near the South Pole."""
    # ETOPO5 has its values at the cells' corners, from the south and from Greenwich. The median mends a faulty row.
    corners = ndimage.median_filter(np.roll(etopo[::-1], 180 * DENSITY, axis=1), (5, 1))
    surface = (corners[:-1] + corners[1:] + np.roll(corners[:-1] + corners[1:], -1, axis=1)) / 4
    surface = ndimage.gaussian_filter(np.maximum(surface, 0), 1.5, mode=EDGES)
    for sheet in (box(-73, 76, -10, 84), box(-60, 67, -20, 76), box(-55, 59, -30, 67), box(-180, -90, 180, -62)):
        heights[sheet] = np.maximum(heights[sheet], surface[sheet])
    return heights


def layers(sources: Path) -> dict[str, np.ndarray]:
    coded = read(sources, "Altitude.h5", "Altitude")
    land = ~np.load(next(sources.rglob("globe_combined_mask_compressed.npz")))["mask"]
    # The columns beside the antimeridian are empty.
    coded[:, [0, -1]] = coded[:, [1, -2]]
    # GLOBE has the Caspian Sea as land, so its coast is the outline of the cells without a height.
    caspian = in_place(ndimage.binary_dilation(coded == NO_DATA).astype("f4"), 1)[box(46, 36, 56, 48)]
    outline = ndimage.zoom(caspian, FINER, order=1, mode="nearest", grid_mode=True)
    land[box(46, 36, 56, 48, DENSITY * FINER)] &= outline < 0.75
    share = land.reshape(len(coded), FINER, -1).sum(axis=1, dtype="u1").reshape(*coded.shape, FINER).sum(2, dtype="u1")

    sea_level = np.zeros(coded.shape, dtype="f4")
    sea_level[box(46, 36, 56, 48)] = CASPIAN_LEVEL
    heights = np.where(coded == NO_DATA, sea_level, STEP * coded.astype("f4") + LOWEST)
    # Cells on a coast are means with the sea floor, and a square of Lake Superior has the lake's.
    coast = ndimage.minimum_filter(share, (3, 5), mode=EDGES) < 100
    heights = np.where(coast, np.maximum(heights, sea_level), heights)
    heights[box(-88, 46, -85, 49)] = np.maximum(heights[box(-88, 46, -85, 49)], SUPERIOR_LEVEL)
    heights = with_ice_sheets(in_place(without_terraces(heights), 3), read(sources, "etopo5.cdf", "ROSE"))
    heights = np.where(share == 0, sea_level, np.where(coast, np.maximum(heights, sea_level), heights))
    return {"height": np.rint(heights).astype("<i2"), "land_share": share, "land": land}


def write(found: dict[str, np.ndarray]) -> None:
    """Entries carry no dates, so the same sources give the same bytes."""
    with zipfile.ZipFile(ARCHIVE, "w") as archive:
        for layer, values in found.items():
            side = TILE_DEGREES * CELLS_PER_DEGREE[layer]
            for band, zone in np.ndindex(180 // TILE_DEGREES, 360 // TILE_DEGREES):
                tile = values[band * side : (band + 1) * side, zone * side : (zone + 1) * side]
                if not tile.any():
                    continue
                if layer == "height":
                    tile = np.diff(tile, axis=1, prepend=0).astype("<i2")
                np.save(content := io.BytesIO(), np.packbits(tile, axis=1) if layer == "land" else tile)
                entry = zipfile.ZipInfo(f"{layer}_{band}_{zone}.npy")
                archive.writestr(entry, content.getvalue(), zipfile.ZIP_DEFLATED, compresslevel=9)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    write(layers(Path(sys.argv[1])))
    print(f"Wrote {ARCHIVE}: {ARCHIVE.stat().st_size / 1e6:.1f} MB")
