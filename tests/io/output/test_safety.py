import errno
import os
import signal

import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil

from geocov.core.geometry.grid import Grid
from geocov.core.support.errors import GeocovError
from geocov.core.support.files import refuse_overwriting, replacing, split_name
from geocov.io.output import blocks, check_outputs, geotiff, netcdf, write
from geocov.io.rasters import Layout


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def put(path, text):
    with replacing(path) as (draft,):
        draft.write_text(text)


def test_a_replaced_file_is_ordinary_and_loses_its_sidecars(tmp_path):
    for name in ("a.tif", "a.tif.aux.xml", "a.tif.ovr", "b.tif"):
        (tmp_path / name).write_text("old")
    put(tmp_path / "a.tif", "new")
    assert contents(tmp_path) == {"a.tif": "new", "b.tif": "old"}
    assert (tmp_path / "a.tif").stat().st_mode == (tmp_path / "b.tif").stat().st_mode


def test_nested_outputs_land_together_or_not_at_all(tmp_path):
    with pytest.raises(KeyboardInterrupt), replacing():
        put(tmp_path / "a", "new")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {}
    with replacing(tmp_path / "b") as (draft,):
        put(tmp_path / "a", "new")
        put(draft, "drafted")
        assert draft.read_text() == "drafted"
        assert not (tmp_path / "a").exists()
    assert contents(tmp_path) == {"a": "new", "b": "drafted"}


def test_a_move_that_fails_undoes_the_earlier_ones(tmp_path, monkeypatch):
    old = {"a": "old", "a.ovr": "old", "c": "old"}
    for name, text in old.items():
        (tmp_path / name).write_text(text)
    move = os.replace

    def locked(source, target):
        if os.path.basename(target) == "c":
            raise PermissionError(errno.EACCES, "Permission denied")
        move(source, target)

    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(GeocovError, match="c: Permission denied"), replacing():
        for name in "abc":
            put(tmp_path / name, "new")
    assert contents(tmp_path) == old


@pytest.mark.posix
def test_a_link_is_written_through(tmp_path):
    (tmp_path / "latest.txt").symlink_to(tmp_path / "real.txt")
    put(tmp_path / "latest.txt", "new")
    assert (tmp_path / "latest.txt").is_symlink()
    assert (tmp_path / "real.txt").read_text() == "new"


@pytest.mark.parametrize(
    ("outputs", "cause"),
    [
        (["map.png"], "format"),
        (["absent/map.tif"], "does not exist"),
        (["folder.tif"], "is a folder"),
        (["map.tif", "./map.tif"], "Two outputs"),
        (["folder.tif/../in.tif"], "overwrite the input"),
        pytest.param(["soft.tif"], "overwrite the input", marks=pytest.mark.posix),
        (["hard.tif"], "overwrite the input"),
        (["in.zarr/map.tif"], "overwrite the input"),
    ],
)
def test_bad_outputs_are_refused_before_any_work(tmp_path, monkeypatch, outputs, cause):
    monkeypatch.chdir(tmp_path)
    os.mkdir("folder.tif")
    os.mkdir("in.zarr")
    (tmp_path / "in.tif").touch()
    if "soft.tif" in outputs:
        os.symlink("in.tif", "soft.tif")
    os.link("in.tif", "hard.tif")
    inputs = [tmp_path / "in.tif", "in.zarr", None, pd.DataFrame()]
    check_outputs(["map.TIF", None, "in.nc"], inputs)
    with pytest.raises(GeocovError, match=cause):
        check_outputs(outputs, inputs)


def test_a_shapefile_s_siblings_are_inputs_too(tmp_path):
    refuse_overwriting([tmp_path / "zones.csv", tmp_path / "other.dbf"], [tmp_path / "zones.shp"])
    with pytest.raises(GeocovError, match="overwrite the input"):
        refuse_overwriting([tmp_path / "zones.dbf"], [tmp_path / "zones.shp"])


def test_a_result_never_overwrites_its_inputs(make_result, tmp_path):
    grid, table = make_result(), pd.DataFrame({"prediction": [1.0]})
    grid.encoding["geocov_inputs"] = table.attrs["geocov_inputs"] = [str(tmp_path / "in.csv")]
    for result in (grid, table):
        with pytest.raises(GeocovError, match="overwrite the input"):
            write(result, tmp_path / "in.csv")


@pytest.mark.parametrize(
    "name", ["cog.tif", "plain.tif", "map.nc", "series.nc", "map.csv", "map.gpkg", "map.geojson", "map.parquet"]
)
def test_a_full_disk_leaves_the_old_file(make_result, tmp_path, monkeypatch, name, capfd):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(geotiff, "_CHEAP_COG_VALUES", np.inf if name == "cog.tif" else 0)
    monkeypatch.setattr(netcdf, "_VALUES_FOR_THREADS", 0)
    # A module that is first imported under the limit would leave its bytecode cut short.
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    result = make_result(shape=(100, 100))
    result["prediction"].encoding[blocks.AS_SERIES] = name == "series.nc"
    (tmp_path / name).write_text("old")
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, limits[1]))
    try:
        with pytest.raises(GeocovError, match=f"Cannot write .*{name}"):
            write(result, tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert contents(tmp_path) == {name: "old"}


@pytest.mark.posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o640])
def test_a_replaced_file_keeps_its_permissions(tmp_path, mode):
    (tmp_path / "m.json").touch()
    (tmp_path / "m.json").chmod(mode)
    with replacing(tmp_path / "m.json") as (draft,):
        draft.write_text("new")
        assert mode & 0o004 or draft.parent.stat().st_mode & 0o077 == 0
    assert (tmp_path / "m.json").stat().st_mode & 0o777 == mode


def test_a_draft_s_folder_is_as_open_as_any_other(tmp_path):
    """On Windows a file keeps the access list of the folder that it was made in."""
    (tmp_path / "plain").mkdir()
    with replacing(tmp_path / "a") as (draft,):
        draft.touch()
        assert draft.parent.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_file_held_open_is_refused_before_any_work(tmp_path, monkeypatch):
    def held(source, target):
        raise PermissionError(errno.EACCES, "The process cannot access the file")

    (tmp_path / "map.tif").touch()
    monkeypatch.setattr(os, "replace", held)
    check_outputs([tmp_path / "other.tif"], [])
    with pytest.raises(GeocovError, match="holds the file open") as refusal:
        check_outputs([tmp_path / "map.tif"], [])
    assert "disk" not in str(refusal.value)


def with_erdas_pyramids(path):
    with rasterio.Env(USE_RRD="YES", TIFF_USE_OVR="YES"), rasterio.open(path, "r+") as file:
        file.build_overviews([2])
    assert path.with_suffix(".aux").exists()


@pytest.mark.posix
def test_no_old_pyramids_or_statistics_survive_under_either_name(make_result, tmp_path):
    old = make_result(shape=(20, 20))
    write(old, tmp_path / "source.tif")
    rasterio.shutil.copy(tmp_path / "source.tif", tmp_path / "a.tif")
    with_erdas_pyramids(tmp_path / "a.tif")
    (tmp_path / "link.tif").symlink_to("a.tif")
    (tmp_path / "link.tif.aux.xml").write_text("<PAMDataset/>")
    write(old + 100, tmp_path / "link.tif")
    assert sorted(os.listdir(tmp_path)) == ["a.tif", "link.tif", "source.tif"]


def test_another_file_s_aux_is_left_alone(make_result, tmp_path):
    write(make_result(shape=(20, 20)), tmp_path / "b.tif")
    rasterio.shutil.copy(tmp_path / "b.tif", tmp_path / "a.tiff")
    with_erdas_pyramids(tmp_path / "a.tiff")
    (tmp_path / "b.aux").write_text("\\relax")
    for name in ("a.tif", "b.tif"):
        write(make_result(), tmp_path / name)
    assert (tmp_path / "a.aux").exists() and (tmp_path / "b.aux").exists()


@pytest.mark.parametrize(
    ("source", "refused", "allowed"),
    [
        ("outer.vrt", ["tiles/1.tif", "rain.nc", "inner.vrt"], ["tiles/2.tif", "1.tif"]),
        ("rain.nc::precip", ["rain.nc"], ["precip.nc"]),
        ("tiles/*.tif", ["tiles/2.tif"], ["tiles/map.nc"]),
        ("tiles", ["tiles/2.tif", "tiles/4.tif"], ["tiles/map.nc"]),
        ("tables", ["tables/a.csv", "tables/c.csv"], ["tables/map.tif", "tables/std.tif", "tables/map.nc"]),
    ],
)
def test_the_files_behind_an_input_are_inputs_too(tmp_path, monkeypatch, source, refused, allowed):
    monkeypatch.chdir(tmp_path)
    tables = ["tables/a.csv", "tables/b.csv", "tables/c2.csv", "tables/map.tif", "tables/std.tif"]
    for name in ("tiles/1.tif", "tiles/2.tif", "tiles/3.tif", "rain.nc", *tables):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    for name, parts in {"outer": ["inner.vrt", 'NETCDF:"rain.nc":pr'], "inner": ["tiles/1.tif", "outer.vrt"]}.items():
        named = "".join(f'<SourceFilename relativeToVRT="1">{part}</SourceFilename>' for part in parts)
        (tmp_path / f"{name}.vrt").write_text(f"<VRTDataset>{named}</VRTDataset>")
    refuse_overwriting(allowed, [source])
    for name in refused:
        with pytest.raises(GeocovError, match="overwrite the input"):
            refuse_overwriting([name], [source])


def test_a_vrt_is_read_as_gdal_reads_it(tmp_path):
    (tmp_path / "all.vrt").write_text(
        "<VRTDataset><!-- <SourceFilename relativeToVRT='1'>old.tif</SourceFilename> -->"
        "<sourcefilename shared='0' relativetoVRT='1'> R&amp;D é.tif </sourcefilename>"
        f"<SourceDataset><![CDATA[{tmp_path / 'a&amp;b.tif'}]]></SourceDataset></VRTDataset>",
        "utf-8",
    )
    refuse_overwriting([tmp_path / "old.tif"], [tmp_path / "all.vrt"])
    for name in ("R&D é.tif", "a&amp;b.tif"):
        with pytest.raises(GeocovError, match="overwrite the input"):
            refuse_overwriting([tmp_path / name], [tmp_path / "all.vrt"])


@pytest.mark.posix
def test_a_name_is_split_from_its_file(tmp_path):
    (tmp_path / "a::b.nc").touch()
    assert split_name(tmp_path / "a::b.nc") == (str(tmp_path / "a::b.nc"), None)
    assert split_name(tmp_path / "a::b.nc::t::850") == (str(tmp_path / "a::b.nc"), "t::850")
    assert split_name("absent.nc::t") == ("absent.nc", "t")


def test_steps_count_towards_a_format_s_limit(tmp_path):
    layout = Layout.from_grid(Grid.from_geotransform((0, 1, 0, 0, 0, -1), (1000, 1000), None))
    check_outputs([tmp_path / "o.gpkg"], [], layout, 5)
    with pytest.raises(GeocovError, match=r"6,000,000 points.*5,000,000"):
        check_outputs([tmp_path / "o.gpkg"], [], layout, 6)
    with pytest.raises(GeocovError, match="70,000 bands"):
        check_outputs([tmp_path / "o.tif"], [], layout, 70_000)
