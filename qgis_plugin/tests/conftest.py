"""A real QGIS with a clean profile, into which the built ZIP is unpacked. Run these with QGIS's own Python."""

import atexit
import csv
import gc
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis import utils
from qgis.core import (
    QgsApplication,
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProject,
    QgsVectorLayer,
)

ROOT = Path(__file__).resolve().parents[2]
CLI = os.environ.get("GEOCOV_CLI") or shutil.which("geocov")
# Those run inside the application, which test_desktop.py starts.
collect_ignore = ["desktop"]


def pytest_sessionfinish(session):
    """Leave without Python's own clean-up, which would close layers after their drivers have gone, and crash.

    QGIS keeps every refusal's exception, and through its frames the layers that the test had open.
    """

    def leave():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(int(session.exitstatus))

    atexit.register(leave)


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.lines, self.errors, self.percents = [], [], []
        self.progressChanged.connect(self.percents.append)

    def pushInfo(self, text):
        self.lines.append(text)

    pushWarning = setProgressText = pushInfo

    def reportError(self, text, fatalError=False):
        print(text)
        self.errors.append(text)

    def __contains__(self, text):
        return any(text in line for line in self.lines)


@pytest.fixture(scope="session")
def build():
    """With the Python that geocov is installed in, which has a threadpoolctl to bundle."""
    python = Path(CLI).with_name("python") if CLI else sys.executable
    return lambda *arguments: subprocess.run([python, ROOT / "qgis_plugin" / "build.py", *arguments], check=True)


@pytest.fixture(scope="session")
def archive(build, tmp_path_factory):
    path = tmp_path_factory.mktemp("build") / "geocov.zip"
    build(path)
    return path


@pytest.fixture(scope="session")
def plugins(archive, tmp_path_factory):
    """The profile's folder of plugins."""
    home = tmp_path_factory.mktemp("home")
    folder = home / "profiles" / "default" / "python" / "plugins"
    with zipfile.ZipFile(archive) as opened:
        opened.extractall(folder)
    for name in ("XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_CACHE_HOME"):
        os.environ.pop(name, None)
    os.environ.update(HOME=str(home), XDG_RUNTIME_DIR=str(home), QGIS_CUSTOM_CONFIG_PATH=str(home))
    os.environ.update(QT_QPA_PLATFORM="offscreen", QGIS_PLUGINPATH=str(folder), PATH="/usr/bin:/bin")
    return folder


@pytest.fixture(scope="session", autouse=True)
def application(plugins):
    application = QgsApplication([], True)
    application.initQgis()
    utils.plugin_paths = [str(plugins), str(Path(application.pkgDataPath()) / "python" / "plugins")]
    sys.path[:0] = utils.plugin_paths
    utils.updateAvailablePlugins()
    from processing.core.Processing import Processing

    Processing.initialize()
    assert utils.loadPlugin("geocov_qgis") and utils.startProcessingPlugin("geocov_qgis")
    yield application
    utils.unloadPlugin("geocov_qgis")
    # A layer or GDAL file that a caught exception still holds must not outlive the drivers.
    gc.collect()
    application.exitQgis()


@pytest.fixture(autouse=True)
def project(application):
    yield QgsProject.instance()
    QgsProject.instance().clear()


@pytest.fixture
def log():
    return Log()


@pytest.fixture
def run(log):
    """Run an algorithm as a script does, with a temporary OUTPUT unless one is given."""
    import processing

    def run(name, load=False, **parameters):
        parameters = {key: str(value) if isinstance(value, Path) else value for key, value in parameters.items()}
        runner = processing.runAndLoadResults if load else processing.run
        return runner(f"geocov:{name}", {"OUTPUT": "TEMPORARY_OUTPUT"} | parameters, feedback=log)

    return run


@pytest.fixture
def refusal(run, log):
    def refusal(name, **parameters):
        with pytest.raises(QgsProcessingException) as caught:
            run(name, **parameters)
        text = "\n".join([*log.errors, str(caught.value)])
        assert "Traceback" not in text and " --" not in text
        return text

    return refusal


@pytest.fixture(scope="session")
def cli():
    if CLI is None:
        pytest.skip("GEOCOV_CLI does not name the geocov command")

    def cli(*arguments):
        """What it prints: the results or, if there are none, the summary and the notes."""
        done = subprocess.run([CLI, *map(str, arguments)], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout or done.stderr

    return cli


@pytest.fixture(scope="session")
def samples():
    return ROOT / "sample_rasters"


@pytest.fixture(scope="session")
def read():
    """A raster as (bands, rows, columns)."""

    def read(path):
        file = gdal.Open(str(path))
        return file.ReadAsArray().reshape(file.RasterCount, file.RasterYSize, file.RasterXSize)

    return read


@pytest.fixture(scope="session")
def write():
    def write(path, values, geotransform=(500_000, 1000, 0, 4_430_000, 0, -1000), crs="EPSG:32613", nodata=None):
        values = values.reshape(-1, *values.shape[-2:])
        kind = {"float32": gdal.GDT_Float32, "float64": gdal.GDT_Float64, "int16": gdal.GDT_Int16}[values.dtype.name]
        file = gdal.GetDriverByName("GTiff").Create(str(path), *values.shape[::-1], kind)
        file.SetGeoTransform(geotransform)
        file.SetProjection(crs)
        for number, band in enumerate(values, start=1):
            file.GetRasterBand(number).WriteArray(band)
            if nodata is not None:
                file.GetRasterBand(number).SetNoDataValue(nodata)
        return str(path)

    return write


@pytest.fixture(scope="session")
def memory():
    """A memory layer from its fields, such as "rain:double", and rows of WKT and attributes."""

    def memory(kind, fields, rows, crs="EPSG:32613"):
        layer = QgsVectorLayer(f"{kind}?crs={crs}" + "".join(f"&field={field}" for field in fields), "test", "memory")
        features = [QgsFeature(layer.fields()) for _ in rows]
        for feature, (shape, *attributes) in zip(features, rows, strict=True):
            feature.setGeometry(QgsGeometry.fromWkt(shape))
            feature.setAttributes(attributes)
        assert layer.dataProvider().addFeatures(features)[0]
        layer.updateExtents()
        return layer

    return memory


@pytest.fixture(scope="session")
def delimited():
    def delimited(path, x="x", y="y", crs="EPSG:32613"):
        return QgsVectorLayer(f"{path.as_uri()}?xField={x}&yField={y}&crs={crs}", path.stem, "delimitedtext")

    return delimited


@pytest.fixture(scope="session")
def gauges():
    """x, y and rain at 45 places in a 30 km square."""
    generator = np.random.default_rng(1)
    east, north = generator.uniform(0, 30, (2, 45)).round(2)
    rain = (50 + 12 * np.sin(east / 5) + 9 * np.cos(north / 6) + generator.normal(0, 1, 45)).round(1)
    return np.column_stack([500_000 + 1000 * east, 4_400_000 + 1000 * north, rain]).round(1).tolist()


@pytest.fixture
def points(gauges, memory):
    return memory("Point", ["rain:double"], [(f"Point({x} {y})", rain) for x, y, rain in gauges])


@pytest.fixture(scope="session")
def years(gauges, tmp_path_factory):
    """A CSV of the gauges in three years, out of order, with a gap and a repeated row."""
    generator = np.random.default_rng(2)
    rows = [
        (f"G{index}", x, y, year, round(rain + 4 * np.sin(x / 7000 + year) + generator.normal(), 1))
        for year in (2003, 2001, 2002)
        for index, (x, y, rain) in enumerate(gauges)
    ]
    path = tmp_path_factory.mktemp("tables") / "years.csv"
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([("station", "x", "y", "year", "rain (mm)"), *rows[1:], rows[50]])
    return path


@pytest.fixture
def same(read):
    """Assert that two rasters have one grid, the same bands and, within rounding, the same values."""

    def same(ours, theirs):
        first, second = gdal.Open(str(ours)), gdal.Open(str(theirs))
        assert first.GetGeoTransform() == pytest.approx(second.GetGeoTransform(), rel=1e-12)
        assert first.GetSpatialRef().IsSame(second.GetSpatialRef())
        described = [
            [
                (band.GetDescription(), band.GetUnitType(), band.GetMetadata())
                for band in map(file.GetRasterBand, (1, file.RasterCount))
            ]
            for file in (first, second)
        ]
        assert described[0] == described[1]
        np.testing.assert_allclose(read(ours), read(theirs), rtol=0, atol=2e-3 * np.nanstd(read(theirs)))

    return same
