"""The built-in Earth is in the ZIP, and gives the command line's maps."""

import numpy as np
import pytest


@pytest.fixture
def sicily(memory, tmp_path):
    """A layer, and the command line's arguments for the same stations. Those on Etna are cold."""
    random = np.random.default_rng(0)
    x, y = random.uniform(420_000, 530_000, 50).round(), random.uniform(4_120_000, 4_210_000, 50).round()
    warmth = (
        18 - 12 * np.exp(-((np.hypot(x - 499_500, y - 4_178_000) / 12_000) ** 2)) + random.normal(0, 0.3, 50)
    ).round(2)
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
