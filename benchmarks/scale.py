"""Large data: a satellite scene, the growth from 100,000 to 1,000,000 points, and the error of each approximation."""

import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import xarray as xr
from scipy.spatial.distance import cdist

import geocov
from geocov.core.estimators.empirical.sample import Sample
from geocov.core.estimators.methods import estimate_sample
from geocov.core.products.averaging import Z_95
from geocov.core.support.arrays import Array

from .harness import SAMPLES, Setting, command, known_field, rmse, run_parts, target

SIDE = 1000.0
TRUTH = geocov.Parametric("exponential", variance=1.0, scale=100.0, nugget=0.05)


@cache
def scattered(count: int, cells_across: int) -> tuple[Array, Array, Array, Callable[[Array], Array]]:
    """Noisy values at random points, the centres of a north-up grid, and the true surface."""
    generator, field = np.random.default_rng(count), known_field(TRUTH, SIDE / count**0.5, SIDE * 2**0.5, seed=1)
    points = generator.uniform(0, SIDE, (count, 2))
    axis = (np.arange(cells_across) + 0.5) * SIDE / cells_across
    cells = np.column_stack([mesh.ravel() for mesh in np.meshgrid(axis, axis[::-1])])
    return points, field(points) + generator.normal(0, TRUTH.nugget**0.5, count), cells, field


def map_of_points(setting: Setting, count: int, cells_across: int) -> tuple[object, ...]:
    """The arguments of a command that maps `scattered` points, which this writes to a file."""
    (points, values, _, _), source = scattered(count, cells_across), setting.scratch / f"points_{count}.csv"
    pd.DataFrame(points, columns=["x", "y"]).assign(z=values).to_csv(source, index=False)
    grid = "--crs", "local", "--bounds", 0, 0, SIDE, SIDE, "--resolution", SIDE / cells_across
    return "interpolate", source, *grid, *setting.outputs


def band(path: Path) -> Array:
    with rasterio.open(path) as raster:
        return (raster.read(1, masked=True).astype(float) * raster.scales[0] + raster.offsets[0]).filled(np.nan)


def modis(setting: Setting) -> None:
    with tempfile.TemporaryDirectory() as folder:
        out, std = Path(folder, "filled.tif"), Path(folder, "std.tif")
        seconds, gigabytes = command("fill", setting.file("modis_train.tif"), "-o", out, "--uncertainty", std)
        truth = band(setting.file("modis_truth.tif"))
        cloud = np.isnan(band(setting.file("modis_train.tif"))) & ~np.isnan(truth)
        error, spread = (band(out) - truth)[cloud], band(std)[cloud]
    print(f"{cloud.sum():,} cloud cells, MAE {np.abs(error).mean():.3f}, {gigabytes:.2f} GB")
    target("RMSE", rmse(error, 0), high=1.53)
    target("Coverage", np.mean(np.abs(error) <= Z_95 * spread), 0.93, 0.97)
    target("Seconds", seconds, high=60)


def growth(setting: Setting) -> None:
    small, large = (command(*map_of_points(setting, *size)) for size in ((100_000, 632), (1_000_000, 2000)))
    print(f"100,000 points to 632 x 632 cells: {small}; a million to 2000 x 2000: {large}")
    target("Time for ten times the work", large.seconds / small.seconds, high=12)


def approximations(setting: Setting) -> None:
    points, values, cells, _ = scattered(5000, 150)
    outside_gap = np.hypot(*(points - SIDE / 2).T) > SIDE / 6
    points, values = points[outside_gap], values[outside_gap]
    exact, exact_variance = geocov.krige(TRUTH, points, values, cells, neighbors=len(points))
    for neighbors in (16, None, 200):
        local, variance = geocov.krige(TRUTH, points, values, cells, neighbors=neighbors)
        print(
            f"{neighbors or 'Default'} neighbours: off by {rmse((local - exact) / exact_variance**0.5, 0):.3f} std; "
            f"std x {np.sqrt(variance / exact_variance).mean():.4f}"
        )
    points, values = points[:2400], values[:2400]
    for method in ("exponential", "multiscale"):
        blocks = estimate_sample(Sample(values[:, None], np.ones((2400, 1)), 2, points), method, True)
        dense = geocov.estimate(cdist(points, points), values, method)
        lags = np.geomspace(5, 200, 50)
        print(
            f"Vecchia fit, {method}: exact log-likelihood {blocks.log_likelihood - dense.log_likelihood:+.2f}; "
            f"variogram within {np.abs(blocks.variogram(lags) / dense.variogram(lags) - 1).max():.1%}"
        )


def shortcuts(setting: Setting) -> None:
    """Large maps against exact kriging of 5,000 of their cells, which a table of points always gets."""
    rain = pd.read_csv(setting.file("croatia_rain.csv.gz"))
    cases = {
        "Boxes": (rain[rain.time.between("2008-03-20", "2008-03-31")], {"like": setting.file("croatia_dem.tif")}),
        "A lattice": (
            SAMPLES / "colorado_normals.csv",
            {"bounds": (-108, 36.5, -103, 41.5), "resolution": 0.0025},
        ),
    }
    for name, (data, grid) in cases.items():
        model, generator = geocov.fit(data, "precip"), np.random.default_rng(0)
        mapped = model.predict(**grid)
        y, x = mapped.prediction.dims[-2:]
        cells = mapped.isel({axis: xr.DataArray(generator.integers(mapped.sizes[axis], size=5000)) for axis in (x, y)})
        exact = model.predict(
            at=gpd.GeoSeries.from_xy(cells[x].values, cells[y].values, crs=mapped.rio.crs).to_frame("geometry")
        )
        # A step that is dry everywhere has no uncertainty, and one that is nearly so has hardly any to compare with.
        std = np.maximum(exact["std"].to_numpy(), 0.01)
        for variable in ("prediction", "std"):
            errors = (cells[variable].to_numpy().ravel() - exact[variable].to_numpy()) / std
            target(f"{name}: {variable} off by {rmse(errors, 0):.1e} std, and at most", np.abs(errors).max(), high=0.01)


if __name__ == "__main__":
    run_parts(__doc__, {"modis": modis, "growth": growth, "approximations": approximations, "shortcuts": shortcuts})
