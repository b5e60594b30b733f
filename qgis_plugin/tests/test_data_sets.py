"""Several value fields, wind and matched totals give the command line's maps."""

from pathlib import Path

import numpy as np
import pytest

QUICK = {"METHOD": "exponential", "TREND": "constant", "RESOLUTION": "20km"}


@pytest.fixture
def days(delimited, tmp_path):
    """The layer's arguments, and the command line's for the same February."""
    random, lines = np.random.default_rng(0), ["x,y,date,tmin,tmax,rain,speed,dir"]
    for x, y in random.uniform(0, 100, (22, 2)).round(2):
        for day in range(1, 29):
            wave, noise = np.sin(x / 30 + day) + np.cos(y / 40 - day), random.normal(0, 0.3, 5)
            values = np.array([wave, 5 + wave, 2 * wave, 5 + wave, 30 * wave]) + noise
            values[2], values[4] = max(values[2], 0), values[4] % 360
            place = f"{500_000 + 1000 * x:.0f},{4_400_000 + 1000 * y:.0f}"
            lines.append(f"{place},2021-02-{day:02},{','.join(f'{value:.2f}' for value in values)}")
    (table := tmp_path / "days.csv").write_text("\n".join(lines))
    flags = ["--crs", "EPSG:32613", "--method", "exponential", "--trend", "constant", "--resolution", "20km"]
    return {"INPUT": delimited(table), "TIME_FIELD": "date", **QUICK}, (table, *flags)


def test_each_field_gets_its_own_layer(run, cli, read, days, project, tmp_path):
    given = {"FIELD": "tmin", "MORE_FIELDS": ["tmax", "rain"], "MATCH_TOTALS": "month", **days[0]}
    files = {"OUTPUT": str(tmp_path / "ours.tif"), "OUTPUT_MODEL": str(tmp_path / "model.json")}
    ours = run("interpolate", load=True, UNITS="degC; rain=mm", **given, **files)
    values = ["--value", "tmin", "--value", "tmax", "--value", "rain", "--match-totals", "month"]
    cli("interpolate", *days[1], *values, "-o", tmp_path / "map.tif")
    assert Path(ours["OUTPUT_rain"]).name == "ours_rain.tif"
    for output, name in (("OUTPUT", "tmin"), ("OUTPUT_tmax", "tmax"), ("OUTPUT_rain", "rain")):
        np.testing.assert_allclose(read(ours[output]), read(tmp_path / f"map_{name}.tif"), atol=1e-3)
    names = {layer.name().replace(", 1–28 February 2021", "") for layer in project.mapLayers().values()}
    assert names == {"Minimum temperature (°C)", "Maximum temperature (°C)", "Rainfall (mm)"}
    reused = {key: one for key, one in days[0].items() if key not in ("METHOD", "TREND")}
    again = run("interpolate", FIELD="rain", MODEL=files["OUTPUT_MODEL"], **reused)
    np.testing.assert_allclose(read(again["OUTPUT"]), read(ours["OUTPUT_rain"]), atol=0.01)


def test_wind_and_directions_are_on_the_circle(run, read, days):
    ours = run("interpolate", FIELD="speed", WIND_DIRECTION="dir", STEPS="2021-02-03", **days[0])
    speed, angle, u, v = (read(ours[name]) for name in ("OUTPUT", "OUTPUT_dir", "OUTPUT_u", "OUTPUT_v"))
    np.testing.assert_allclose(np.hypot(u, v), speed, rtol=1e-5)
    assert (np.cos(np.radians(angle)) > 0.3).all()
    stations = {key: one for key, one in days[0].items() if key != "RESOLUTION"}
    assert run("validate", FIELD="dir", QUANTITY="direction", **stations)["RMSE"] < 15
