"""Model files of format 3, and their maps. Run it from the checkout's root, only to add a case."""

import gzip
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import geocov

HERE = Path(__file__).parent
SAMPLES = HERE.parents[2] / "sample_rasters"


def fits():
    normals = pd.read_csv(SAMPLES / "colorado_normals.csv")[::3]
    days = pd.read_csv(SAMPLES / "victoria_daily.csv")
    days = days[days.time.isin(days.time.unique()[:14])]
    limited = normals.assign(precip=normals.precip.astype(str).where(normals.precip > 320, "<320"))
    return {
        "built-in": lambda: geocov.fit(normals[["lon", "lat", "tmax"]], "tmax"),
        "limits": lambda: geocov.fit(limited, "precip", units="mm"),
        "given": lambda: geocov.fit(normals, "tmax", method="0.5 nugget + 9 spherical 150km"),
        "days": lambda: geocov.fit(days, "tmax"),
        "rain": lambda: geocov.fit(days, "precip", units="mm"),
        "data-set": lambda: geocov.fit(days, ["tmin", "tmax"]),
    }


def results(model):
    """Coarse maps, which reach into the corners and out to sea."""
    maps = model.predict(resolution=0.6)
    return {name: layer.to_numpy() for name, layer in maps.data_vars.items() if layer.ndim > 1 and "x" in layer.dims}


if __name__ == "__main__":
    warnings.simplefilter("ignore", geocov.GeocovWarning)
    for name, fit in fits().items():
        if not (path := HERE / f"{name}.json.gz").exists():
            with tempfile.TemporaryDirectory() as folder:
                (model := fit()).save(plain := Path(folder, "model.json"))
                path.write_bytes(gzip.compress(plain.read_bytes(), mtime=0))
            np.savez_compressed(HERE / f"{name}.npz", **{k: v.astype(np.float32) for k, v in results(model).items()})
