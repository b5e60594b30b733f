"""Record what commit 2c7f111 promises: its interface, and format 2 model files with all that they give.

The files beside this one were written from a checkout of that commit, and are never to be written again:

    PYTHONPATH=CHECKOUT python tests/data/released-2/record.py

The tests call `results` on the same files. The data are from sample_rasters/, whose README gives their credits.
"""

import gzip
import inspect
import json
import warnings
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import rioxarray
import shapely

import geocov
from geocov.accessor import Accessor
from geocov.cli import main

HERE = Path(__file__).parent
SAMPLES = HERE.parents[2] / "sample_rasters"
DEM = SAMPLES / "colorado_elevation.tif"
NEAR, FAR = {"resolution": 0.5}, {"resolution": 3, "bounds": [-130, 20, -80, 55]}
RANGE = {"resolution": 0.2, "bounds": [-107.4, 37, -103, 42]}
#: Mount Elbert, Pikes Peak and the lowest corner of the state.
EXTREMES = pd.DataFrame({"lon": [-106.445, -105.042, -102.1], "lat": [39.118, 38.84, 37.1]})
EXTREMES["elevation"] = 4401.0, 4302.0, 700.0
ZONES = geopandas.GeoDataFrame(geometry=[shapely.box(-106.4, 38.8, -105, 40)], crs=4326)


def raster(change):
    dem = rioxarray.open_rasterio(DEM, masked=True).squeeze(drop=True)
    return dem.copy(data=change(dem.to_numpy().astype(float)))


def belts(heights):
    return np.digitize(heights, [1500, 2200, 3600]) * 10.0


def normal(heights):
    return 120 + 0.16 * heights


def places(name):
    """The keywords of each map of a model."""
    heights = {"covariates": {"elevation": DEM}}
    return {
        "terrain": [NEAR | {"terrain": DEM}, {"at": EXTREMES, "terrain": DEM}],
        "lapse": [NEAR | heights, {"at": EXTREMES}],
        "inversion": [NEAR | heights, {"at": EXTREMES}],
        "valleys": [NEAR | heights, {"at": EXTREMES}],
        "years": [NEAR | heights, {"at": EXTREMES}],
        "feet": [{"at": EXTREMES.assign(z=EXTREMES.elevation * 3.28084)}],
        "classes": [NEAR | {"covariates": {"belt": raster(belts)}}],
        "estimate": [NEAR | {"covariates": {"rain_normal": raster(normal)}}],
        "radar": [{"resolution": 0.25, "covariates": {"radar": SAMPLES / "emilia_radar.nc"}}],
        "intensity": [RANGE | {"select": {"date": ["2013-09-12", "2013-09-20"]}}, FAR],
        "loadings": [RANGE | {"select": {"date": ["2013-09-12"]}}],
        "misnamed": [RANGE, FAR],
    }.get(name, [NEAR, FAR])


def cases():
    """Name, data, value, and the keywords of the fit."""
    normals = pd.read_csv(SAMPLES / "colorado_normals.csv", dtype={"station": str}).dropna()
    annual = pd.read_csv(SAMPLES / "colorado_annual.csv", dtype={"station": str})
    days = pd.read_csv(SAMPLES / "daily.csv").merge(pd.read_csv(SAMPLES / "stations.csv")).drop(columns="elevation")
    some, flood = normals.iloc[::3], days[days.date.between("2013-09-05", "2013-09-22")]
    low, heights = some[some.elevation < 2200], {"covariates": "elevation"}
    yield "terrain", some, "precip", {"terrain": DEM}
    yield "lapse", low, "tmax", heights
    yield "inversion", low.assign(tmax=low.tmax + 0.01 * low.elevation), "tmax", heights
    yield "valleys", low, "precip", heights | {"transform": "log", "interaction": True}
    years = annual[annual.year.between(1988, 1993) & annual.station.isin(low.station)]
    yield "years", years, "tmax", heights | {"select": {"year": [1989, 1990]}, "local_variance": True}
    yield "feet", low.assign(z=low.elevation * 3.28084), "tmax", {"covariates": "z"}
    yield "classes", some.assign(belt=belts(some.elevation)), "tmax", {"categorical": "belt"}
    yield "estimate", some.assign(rain_normal=normal(some.elevation)), "precip", {"covariates": "rain_normal"}
    yield "radar", SAMPLES / "emilia_gauges.csv", "precip", {"covariates": {"radar": SAMPLES / "emilia_radar.nc"}}
    yield "intensity", flood, "precip", {"units": "mm", "select": {"date": ["2013-09-10", "2013-09-12"]}}
    yield "loadings", flood, "precip", {"trend": "anova"}
    day = days[days.date == "2013-09-12"].drop(columns="date")
    yield "misnamed", day.rename(columns={"precip": "precip_bias_corrected"}), "precip_bias_corrected", {}
    yield "stations", some, "precip", {"local_variance": True, "trend": "linear", "transform": "log"}
    yield "quadratic", some, "tmax", {"trend": "quadratic", "anisotropy": (30, 2), "exact": True}
    yield "errors", some.assign(error=0.1 + some.elevation / 4000), "tmax", {"error": "error", "neighbors": 24}
    given = geocov.Parametric("exponential", 3e4, 8e4, 2e3)
    yield "given", some.assign(precip=(some.precip - 330).clip(lower=0)), "precip", {"method": given}


def results(name, model):
    """Every array that the model gives, by name."""
    found, middle = {}, 1.0 if name in ("radar", "intensity", "loadings") else 15.0 if "tmax" in repr(model) else 400.0
    for number, keywords in enumerate(places(name), start=1):
        surface = model.predict(**keywords)
        layers = {one: surface[one] for one in ("prediction", "std", "lower", "upper")}
        for one, result in (
            ("exceedance", model.exceedance(middle, **keywords)),
            ("quantile", model.quantile(0.99, **keywords)),
        ):
            layers[one] = result[one] if "at" in keywords else result
        if number == 1 and "at" not in keywords:
            layers["simulation"] = model.simulate(1, seed=3, **keywords).squeeze("realisation")
        found[f"{name}-{number}"] = layers
    if name in ("lapse", "valleys", "intensity", "stations", "given"):
        keywords = {one: value for one, value in places(name)[0].items() if one in ("covariates", "select")}
        found[f"{name}-zones"] = dict(model.average(ZONES, **keywords)[["prediction", "std", "lower", "upper"]])
    return {key: {one: np.asarray(layer, "float32") for one, layer in layers.items()} for key, layers in found.items()}


def interface():
    classes = [geocov.Model, geocov.Covariogram, geocov.Parametric, Accessor]
    members = {f"{one.__name__}.{name}": getattr(one, name) for one in classes for name in dir(one) if name[0] != "_"}
    calls = {name: getattr(geocov, name) for name in geocov.__all__} | members
    signatures = {
        name: {
            "positional": [one.name for one in own if one.kind == one.POSITIONAL_OR_KEYWORD],
            "keywords": [one.name for one in own if one.kind == one.KEYWORD_ONLY],
            "required": [one.name for one in own if one.default is one.empty and "VAR" not in one.kind.name],
        }
        for name, call in calls.items()
        if inspect.isfunction(call) or name == "Parametric"
        for own in [inspect.signature(call).parameters.values()]
    }
    commands = {
        name: {
            flag: {"values": 0 if one.is_flag else one.nargs, "repeats": one.multiple, "required": one.required}
            for one in command.params
            if one.param_type_name == "option"
            for flag in (*one.opts, *one.secondary_opts)
        }
        for name, command in main.commands.items()
    }
    return {"names": [*geocov.__all__, *members], "signatures": signatures, "commands": commands}


def record():
    (HERE / "interface.json").write_text(json.dumps(interface()) + "\n")
    arrays = {}
    for name, data, value, keywords in cases():
        geocov.fit(data, value, **keywords).save(path := HERE / f"{name}.json")
        for key, layers in results(name, geocov.load(path)).items():
            arrays |= {f"{key}.{one}": layer for one, layer in layers.items()}
        path.with_suffix(".json.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        path.unlink()
    np.savez_compressed(HERE / "maps.npz", **arrays)


if __name__ == "__main__":
    warnings.simplefilter("ignore", geocov.GeocovWarning)
    record()
