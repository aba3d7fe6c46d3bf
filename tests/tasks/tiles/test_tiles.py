"""Maps in tiles, held against the same maps made whole. Every cluster stays on the loopback."""

import os
import shutil
import socket
import sys
import threading
from dataclasses import replace
from pathlib import Path

import distributed
import numpy as np
import pandas as pd
import psutil
import pytest
import rasterio
import xarray as xr
from rasterio.transform import from_origin

import pmtorch
from pmtorch import InputError, parts
from pmtorch.report import prediction as page
from pmtorch.tasks import prediction
from pmtorch.tasks.tiles import files, making, maps
from pmtorch.tasks.tiles.clusters import started
from pmtorch.tasks.tiles.parcels import packed, unpacked
from tests import loopback, small
from tests.doubts import Doubt, expecting
from tests.geography import ACROSS, DOWN, geotiff, to_utm
from tests.tasks.runs.test_folders import files_of_at_most, posix

MODEL = {"name": "spacetime", "covariates": "altitude + rural + log(ctm)", "harmonics": []}
ASKED = {"cell_km": 4, "start": "2023-01-08", "end": "2023-01-10", "fields": True}
OWN_PARTS = """
import os
from pmtorch import InputError, parts

class Fussy(parts.Log):
    def forward(self, readings):
        return super().forward(readings) + OFFSET

    def inverse(self, values):
        return super().inverse(values - OFFSET)

    def moments(self, mixture):
        if os.environ.get("FUSSY") == "refuses":
            raise InputError("Fussy refuses. Ask nicely.")
        return parts.Transform.moments(self, mixture)

OFFSET = 1.5
"""


@pytest.fixture(autouse=True)
def sockets(tmp_path, monkeypatch):
    """Watch the sockets of this process and of each that it starts, and give what was seen."""
    (tmp_path / "watch").mkdir()
    shutil.copy(loopback.__file__, tmp_path / "watch" / "sitecustomize.py")
    monkeypatch.syspath_prepend(tmp_path / "watch")
    seen = tmp_path / "sockets.txt"
    seen.touch()
    monkeypatch.setenv("SOCKETS_SEEN", str(seen))
    yield seen
    assert {line.split()[-1] for line in seen.read_text().splitlines()} <= {"'127.0.0.1'", "'::1'"}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Its layers have a mountain, a lake, a town, and a gap on one day."""
    folder = tmp_path_factory.mktemp("layers")
    random = np.random.default_rng(0)
    metres = random.uniform(20, 200, (DOWN, ACROSS))
    metres[60:76, 90:110] = 4000
    metres[60:76, 190:206] = np.nan
    people = np.full((DOWN, ACROSS), 20.0)
    people[70:90, 140:160] = 2000
    ctm = random.uniform(10, 20, (24, 4, 6))
    ctm[8, 1, 2] = np.nan
    days = list(pd.date_range("2023-01-01", periods=24).strftime("%F"))
    layers = {
        "altitude": geotiff(folder / "dem.tif", metres),
        "population": geotiff(folder / "people.tif", people),
        "ctm": geotiff(folder / "ctm.tif", ctm, names=days),
    }
    return pmtorch.fit(small.network(20, 20, holdout=0, layers=layers), MODEL, small.QUICK)


@pytest.fixture(scope="module")
def whole(result):
    return result.predict(**ASKED)


def cluster_in_this_process():
    """Its protocol is named, as Dask's default for it would look for a route to a public host."""
    return distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )


@pytest.fixture
def scheduler(sockets):
    with cluster_in_this_process() as cluster:
        yield cluster.scheduler_address


def assert_same_map(tiled, whole):
    """Tiles are kept in single precision."""
    xr.testing.assert_allclose(tiled, whole, rtol=1e-6, atol=1e-9)
    assert tiled.attrs["warnings"] == whole.attrs["warnings"]
    assert sorted(tiled.attrs["notes"].split()) == sorted(whole.attrs["notes"].split())


def own_workers():
    children = psutil.Process().children()
    alive = (child for child in children if child.status() != psutil.STATUS_ZOMBIE)
    return [child for child in alive if "distributed.cli.dask_worker" in child.cmdline()]


def test_tiles_equal_the_whole_map_and_say_the_same(result, whole):
    assert whole.sizes["x"] > 3 * making.SIDE_STEP
    for words in ("Left blank", "cannot support", "% of the values"):
        assert words in whole.attrs["notes"]
    assert_same_map(result.predict(**ASKED, workers=1), whole)


@pytest.mark.parametrize("solver", ["exact", "neighbours"])
@expecting(Doubt.SHORT_RECORD)
def test_they_do_with_the_worlds_towns_beyond_a_layer(solver, world_towns, tmp_path):
    east, north = to_utm(*small.network(10, 12, holdout=0).sites.coordinates.T)
    shape = int(np.ptp(north) / 1000) + 4, int(np.ptp(east) / 1000) + 4
    corner = from_origin(min(east) - 2000, max(north) + 2000, 1000, 1000)
    people = np.random.default_rng(0).uniform(20, 500, shape)
    around_stations = {"population": geotiff(tmp_path / "people.tif", people, corner)}
    network = small.network(10, 12, holdout=0, layers=around_stations)
    network = replace(network, simulated=False)  # or it would have no towns
    model = {"name": "spacetime", "covariates": "near_density + far_density", "solver": solver}
    result = pmtorch.fit(network, model, small.QUICK)
    asked = {"cell_km": 5}
    whole = result.predict(**asked)
    assert "beyond the layer" in whole.attrs["notes"]
    assert_same_map(result.predict(**asked, workers=1), whole)


def test_a_map_too_large_to_hold_is_tiled_by_itself(result, whole, tmp_path, monkeypatch):
    monkeypatch.setattr(prediction, "MOST_ROWS", 1000)
    with pytest.raises(InputError, match="Give out=FOLDER"):
        result.predict(**ASKED)
    out = tmp_path / "map"
    assert_same_map(result.predict(**ASKED, out=out), whole)
    assert not (out / "predictions.csv").exists()
    store = xr.open_zarr(out / "maps.zarr", chunks=None, decode_coords="all")
    crs = rasterio.CRS.from_wkt(whole["spatial_ref"].attrs["crs_wkt"])
    assert rasterio.CRS.from_wkt(store["mean"]["spatial_ref"].attrs["crs_wkt"]) == crs
    assert store["sd"].attrs["units"] == "ug m-3"
    rows, columns = np.nonzero(np.isfinite(whole["sd"][0].to_numpy()))
    centres = list(zip(whole["x"].to_numpy()[columns], whole["y"].to_numpy()[rows], strict=True))
    for path in (out / "sd.tif", f'ZARR:"{out / "maps.zarr"}":/sd'):
        with rasterio.open(path) as raster:
            assert raster.crs == crs
            assert raster.block_shapes[0] == (16, 16)
            read = raster.read()
            at_centres = read[:, *rasterio.transform.rowcol(raster.transform, *zip(*centres))]  # noqa: B905
        np.testing.assert_allclose(at_centres, whole["sd"].to_numpy()[:, rows, columns], 1e-6)
        assert np.isfinite(read).sum() == at_centres.size


@expecting(Doubt.FEW_REPORTING, Doubt.EXTREME_READINGS)
def test_a_page_of_some_cells_speaks_of_all(result, tmp_path, monkeypatch):
    headlines = []
    monkeypatch.setattr(page, "say", headlines.append)
    monkeypatch.setattr(page, "write_page", lambda *_: None)
    monkeypatch.setattr(maps, "MOST_SQUARES_SHOWN", 100)
    doubtful = {"cell_km": 4, "date": "2023-01-09", "threshold": 30}
    readings = result.network.readings.copy()
    readings.loc["2023-01-09"] = readings.loc["2023-01-09"].where(lambda x: x == x.max()) * 30
    spiked = pmtorch.fit(replace(result.network, readings=readings), MODEL, small.QUICK)
    whole = spiked.predict(**doubtful, out=tmp_path / "whole")
    tiled = spiked.predict(**doubtful, workers=1, out=tmp_path / "tiled")
    assert "Under a quarter of the stations" in whole.attrs["warnings"]
    assert tiled.attrs["warnings"] == whole.attrs["warnings"]
    assert headlines[0] == headlines[1]
    assert "The page shows one cell in" in tiled.attrs["notes"]


def test_a_forecast_in_tiles_has_its_zones_and_its_page(result, tmp_path):
    whole = result.predict(cell_km=6, horizon=2, by_zone=True)
    tiled = result.predict(cell_km=6, horizon=2, by_zone=True, workers=1, out=tmp_path / "out")
    pd.testing.assert_frame_equal(tiled, whole, rtol=1e-5)
    assert {"zones.csv", "maps.zarr", "report.html"} < set(os.listdir(tmp_path / "out"))


def test_two_workers_lose_nothing_when_one_is_killed(result, whole, sockets, monkeypatch, caplog):
    write = files.MapFiles.write
    written = []

    def killing(self, made):
        written.append(made.tile[:2])
        if len(written) == 1:
            for worker in own_workers():  # both, as either may hold the next tiles
                worker.kill()
        write(self, made)

    monkeypatch.setattr(files.MapFiles, "write", killing)
    tiled = result.predict(**ASKED, workers=2)
    assert caplog.text.count("Another takes over") == 2
    assert len(written) == len(set(written)) > 6
    assert_same_map(tiled, whole)
    assert not own_workers()
    assert len({line.split()[0] for line in sockets.read_text().splitlines()}) >= 4


@expecting(Doubt.LATE_STATIONS)
def test_a_schedulers_workers_take_an_update_and_keep_nothing(result, scheduler):
    update = pd.DataFrame({"station": ["SIM001"], "date": ["2023-01-21"], "pm10": [70.0]})
    asked = {"cell_km": 6, "horizon": 2, "update": update}
    assert_same_map(result.predict(**asked, scheduler=scheduler), result.predict(**asked))
    with distributed.Client(scheduler, set_as_default=False) as client:
        (plugins,) = client.run(lambda dask_worker: list(dask_worker.plugins)).values()
    assert not [name for name in plugins if name.startswith("pmtorch")]


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["exact", "neighbours"])
@expecting(Doubt.SHORT_RECORD)
def test_drawn_daily_means_do_not_depend_on_who_makes_a_tile(solver, scheduler, monkeypatch):
    network = pmtorch.load_data("demo", step="hour", holdout=0, stations=8, days=3)
    model = {"name": "spacetime", "solver": solver, "weather": False}
    result = pmtorch.fit(network, model, small.QUICK)
    asked = {"cell_km": 10, "date": "2023-01-02", "draws": 200}
    alone = result.predict(**asked, workers=1)
    tiles_of = making.tiles_of
    monkeypatch.setattr(maps, "tiles_of", lambda *given: tiles_of(*given)[::-1])
    xr.testing.assert_allclose(result.predict(**asked, scheduler=scheduler), alone, rtol=1e-5)
    whole = result.predict(**asked)
    xr.testing.assert_allclose(alone["mean"], whole["mean"], rtol=1e-6)
    # The sd of 200 draws is off by some 5%, in each of the two.
    assert float(np.log(alone["sd"] / whole["sd"]).std()) < 0.1


@pytest.mark.slow
def test_workers_get_a_model_file_and_send_back_its_errors(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own").mkdir()
    Path("own/fussy_parts.py").write_text(OWN_PARTS)
    model = "parts: [{_target_: Field, ar: 1}]\ntransform: {_target_: fussy_parts.Fussy}"
    Path("own/model.yaml").write_text(model)
    result = pmtorch.fit(small.network(), "own/model.yaml", small.QUICK)
    result.save("run")
    result = pmtorch.load("run", model="own/model.yaml")
    shutil.rmtree("own")  # as if the workers had another disk
    whole = result.predict(cell_km=6)
    assert_same_map(result.predict(cell_km=6, workers=2), whole)
    monkeypatch.setenv("FUSSY", "refuses")
    with pytest.raises(InputError, match=r"^Fussy refuses\. Ask nicely\.$"):
        result.predict(cell_km=6, workers=2, out="map")
    assert not list(Path().glob("map*"))
    assert not own_workers()


def test_a_model_that_cannot_be_sent_is_refused(scheduler):
    class Locked(parts.Log):
        lock = threading.Lock()

    result = pmtorch.fit(small.network(), pmtorch.Model(transform=Locked()), small.QUICK)
    with pytest.raises(InputError, match=r"cannot be sent to workers.*workers=1"):
        result.predict(cell_km=10, scheduler=scheduler)


def test_an_interrupted_map_leaves_the_earlier_one(result, tmp_path, monkeypatch):
    monkeypatch.setattr("pmtorch.report.prediction.write_page", lambda *_: None)
    before = result.predict(cell_km=6, workers=1, out=tmp_path / "maps" / "a").load()

    def interrupted(self):
        assert not (self.folder / "pmtorch.json").exists()
        raise KeyboardInterrupt

    monkeypatch.setattr(files.MapFiles, "finish", interrupted)
    with pytest.raises(KeyboardInterrupt):
        result.predict(cell_km=8, workers=1, out=tmp_path / "maps" / "a", overwrite=True)
    assert os.listdir(tmp_path / "maps") == ["a"]
    xr.testing.assert_equal(files.opened(tmp_path / "maps" / "a"), before)


@posix
@pytest.mark.parametrize("most_bytes", [5000, 12_000])
def test_a_geotiff_that_does_not_fit_is_an_error(result, most_bytes, tmp_path):
    with pytest.raises(InputError, match="Free some space"), files_of_at_most(most_bytes):
        result.predict(**ASKED, workers=1, out=tmp_path / "map")
    assert not list(tmp_path.glob("map*"))


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"cell_km": 10, "workers": 0}, "workers"),
        ({"cell_km": 10, "scheduler": ""}, "scheduler"),
        ({"horizon": 2, "workers": 2}, "Give cell_km=4"),
        ({"cell_km": 10, "workers": 2, "scheduler": "127.0.0.1:1"}, "not both"),
        ({"cell_km": 10, "workers": 1, "valid": {"altitude": (5000, 6000)}}, "No cell"),
    ],
)
def test_bad_settings_are_explained(result, asked, message):
    with pytest.raises(InputError, match=message):
        result.predict(**asked)


def test_a_scheduler_that_does_not_answer_is_explained(result, monkeypatch):
    monkeypatch.setattr("pmtorch.tasks.tiles.clusters.SECONDS_TO_CONNECT", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            result.predict(cell_km=10, scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_scheduler_that_is_lost_is_explained(result, tmp_path, monkeypatch):
    monkeypatch.setattr("pmtorch.tasks.tiles.clusters.SECONDS_TO_CONNECT", 1)
    with cluster_in_this_process() as cluster:
        monkeypatch.setattr(files.MapFiles, "write", lambda *_: cluster.close())
        with pytest.raises(InputError, match="The scheduler was lost"):
            result.predict(**ASKED, scheduler=cluster.scheduler_address, out=tmp_path / "map")
    assert not list(tmp_path.glob("map*"))


def test_a_scheduler_without_workers_is_explained(result, monkeypatch):
    monkeypatch.setattr("pmtorch.tasks.tiles.sharing.SECONDS_WITHOUT_WORKERS", 0.5)
    with started(0) as client, pytest.raises(InputError, match="has had no worker"):
        result.predict(cell_km=10, scheduler=client.scheduler.address)


@pytest.mark.parametrize(("package", "workers"), [("zarr", 1), ("distributed", 2)])
def test_a_missing_extra_is_named(result, package, workers, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=rf'{package}.*pip install "pmtorch\[tiles\]"'):
        result.predict(cell_km=6, workers=workers)


def test_a_worker_builds_its_model_on_the_runs_device(accelerator, monkeypatch):
    result = pmtorch.fit(small.network(), "spacetime", small.QUICK, device="cuda")
    made = making.Maker.made
    devices = set()

    def watched(self, tile):
        assert self.scope.model is not result._run.model
        devices.add(self.scope.model.device)
        return made(self, tile)

    monkeypatch.setattr(
        making.Maker, "made", lambda self, tile: watched(unpacked(packed(self)), tile)
    )
    assert_same_map(result.predict(cell_km=10, workers=1), result.predict(cell_km=10))
    assert devices == {accelerator}
