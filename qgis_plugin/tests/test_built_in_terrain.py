"""The built-in Earth is in the ZIP, and gives the command line's maps."""

import numpy as np
import pytest
from pyproj import CRS


@pytest.fixture
def sicily(run, memory, tmp_path):
    """A layer, and the command line's arguments for the same stations. The high ones are cold."""
    from geocov_qgis.core.geometry.earth import window

    random = np.random.default_rng(0)
    x, y = random.uniform(420_000, 530_000, 50).round(), random.uniform(4_120_000, 4_210_000, 50).round()
    heights = window("height", (13, 36, 16, 39)).sample(x, y, CRS(32633))
    warmth = (18 - 0.0065 * heights + random.normal(0, 0.3, 50)).round(2)
    rows = list(zip(x.tolist(), y.tolist(), warmth.tolist(), strict=True))
    (table := tmp_path / "sicily.csv").write_text("x,y,t\n" + "".join(f"{a},{b},{t}\n" for a, b, t in rows))
    layer = memory("Point", ["t:double"], [(f"Point({a} {b})", t) for a, b, t in rows])
    layer.setCrs(type(layer.crs())("EPSG:32633"))
    return layer, (table, "--value", "t", "--crs", "EPSG:32633", "--resolution", "5km")


def test_the_sea_is_blanked(run, cli, same, read, sicily, tmp_path):
    ours = run("interpolate", INPUT=sicily[0], FIELD="t", RESOLUTION="5km", LAND=True)["OUTPUT"]
    cli("interpolate", *sicily[1], "--mask", "land", "-o", tmp_path / "map.tif")
    same(ours, tmp_path / "map.tif")
    assert 0.05 < np.isnan(read(ours)).mean() < 0.4


def test_the_built_in_terrain_can_be_switched_off(run, cli, same, read, sicily, tmp_path):
    auto, none = (
        run("interpolate", INPUT=sicily[0], FIELD="t", RESOLUTION="5km", **more)["OUTPUT"]
        for more in ({}, {"BUILT_IN_TERRAIN": "none"})
    )
    cli("interpolate", *sicily[1], "--terrain", "none", "-o", tmp_path / "map.tif")
    same(none, tmp_path / "map.tif")
    assert np.abs(read(auto) - read(none)).max() > 0.5
