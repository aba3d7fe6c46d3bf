"""Each layer is checked against a value found without pmtorch."""

from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from rasterio.transform import Affine, from_origin

import pmtorch
from pmtorch import InputError
from pmtorch.core.config import compose
from pmtorch.io.layers import reading, relief
from pmtorch.io.layers.files import LayerFile
from pmtorch.io.layers.joining import with_layers
from pmtorch.io.storage import load_network, save_network
from tests import small
from tests.geography import NORTH, UTM, WEST, geotiff, to_utm

NOISE = np.random.default_rng(0).uniform(1, 2, (40, 62))
PLAIN = small.network(days=4)
LON, LAT = PLAIN.sites.coordinates.T


def loaded(**layers):
    return small.network(days=4, layers=layers)


def degrees(times=None, lon=None, lat=None):
    """A grid on which each value spells its own place."""
    lon = np.arange(0, 360, 0.5) if lon is None else lon
    lat = np.arange(90, -90.1, -0.5) if lat is None else lat
    grid = xr.DataArray(lon + 1000 * lat[:, None], {"latitude": lat, "longitude": lon}, name="v")
    return grid if times is None else grid.expand_dims(time=times)


def spelled(lon=LON, lat=LAT):
    return np.round(2 * lon) / 2 % 360 + 1000 * np.round(2 * lat) / 2


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        (UTM, None),
        ("EPSG:4326", from_origin(8, 46, 0.1, 0.07)),
        ("EPSG:3035", from_origin(4_200_000, 2_550_000, 6000, 7000)),
        (UTM, Affine(5000, 0, WEST, 0, 5000, NORTH - 200_000)),
        (UTM, from_origin(WEST - 80_000, NORTH + 20_000, 8000, 8000) * Affine.rotation(-8)),
    ],
    ids=["utm", "degrees", "laea", "south up", "rotated"],
)
def test_a_geotiff_gives_what_gdal_samples(crs, transform, tmp_path):
    path = geotiff(tmp_path / "a.tif", NOISE, transform, crs)
    network = loaded(soot=path)
    for part in (network, network.holdout):
        places = pyproj.Transformer.from_crs(4326, crs, always_xy=True).itransform(
            part.sites.coordinates
        )
        with rasterio.open(path) as raster:
            assert list(part.stations["soot"]) == [x[0] for x in raster.sample(list(places))]


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize("shift", [0, -10.8, -100, 169.2], ids=["east", "0°", "west", "180°"])
def test_longitudes_from_0_to_360(engine, shift, tmp_path):
    degrees().T.to_netcdf(tmp_path / "a.nc", engine=engine)
    lon = (LON + shift + 180) % 360 - 180
    moved = pmtorch.Network(PLAIN.stations.assign(lon=lon), PLAIN.readings)
    network = with_layers(moved, {"v": LayerFile(file=tmp_path / "a.nc")})
    np.testing.assert_array_equal(network.stations["v"], spelled(lon))
    assert network.layers["v"].values.size < 300, "only the window is kept"


def test_a_projected_netcdf_in_km(tmp_path):
    x, y = np.arange(480.0, 820, 4), np.arange(4840.0, 5080, 4)
    axes = {"y": ("y", y, {"units": "km"}), "x": ("x", x, {"units": "km"})}
    about = pyproj.CRS(UTM).to_cf()
    del about["crs_wkt"]
    grid = xr.Dataset({"v": (("y", "x"), x + 1000 * y[:, None]), "proj": ((), 0, about)}, axes)
    grid.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    east, north = (np.round(np.array(metres) / 4000) * 4 for metres in to_utm(LON, LAT))
    np.testing.assert_array_equal(loaded(v=tmp_path / "a.nc").stations["v"], east + 1000 * north)


def test_hours_become_daily_means_across_files(tmp_path):
    times = pd.date_range("2022-12-31", "2023-01-04 05:00", freq="h")
    hourly = degrees(times, np.arange(8, 14, 0.5), np.arange(43, 47, 0.5))
    hourly = hourly + xr.DataArray(np.arange(len(times)), {"time": times})
    for number, part in enumerate((hourly[:60], hourly[60:])):
        part.expand_dims(level=[0], axis=1).to_dataset(name="v").to_netcdf(
            tmp_path / f"{number}.nc"
        )
    table = loaded(ctm=tmp_path / "*.nc").weather["ctm"]
    np.testing.assert_allclose(table[:3], spelled() + np.array([[35.5], [59.5], [83.5]]))
    assert table.iloc[3].isna().all(), "six hours make no day"


def test_cmaqs_grid_and_times_are_in_attributes(tmp_path):
    cone = {"P_ALP": 40.0, "P_BET": 50.0, "P_GAM": 10.0, "XCENT": 10.0, "YCENT": 45.0, "GDTYP": 2}
    grid = {"XORIG": -240e3, "YORIG": -180e3, "XCELL": 12e3, "YCELL": 12e3, "TSTEP": 240000}
    flags = np.array([[[2023001 + day, 0]] for day in range(4)], "i4")
    values = np.arange(4 * 30 * 40, dtype="f4").reshape(4, 1, 30, 40)
    arrays = {"TFLAG": (("TSTEP", "VAR", "DATE-TIME"), flags)}
    arrays["PM10"] = ("TSTEP", "LAY", "ROW", "COL"), values
    xr.Dataset(arrays, attrs=cone | grid).to_netcdf(tmp_path / "a.nc", engine="scipy")
    x, y = pyproj.Proj(proj="lcc", lat_1=40, lat_2=50, lon_0=10, lat_0=45, R=6370000)(LON, LAT)
    picked = values[:, 0, ((y + 180e3) // 12e3).astype(int), ((x + 240e3) // 12e3).astype(int)]
    np.testing.assert_array_equal(loaded(ctm=tmp_path / "a.nc").weather["ctm"], picked)


def test_cams_counts_hours_from_a_day_named_in_words():
    grid = degrees(np.arange(48.0), np.r_[335:360:0.5, 0:45:0.5], np.arange(50, 40, -0.5))
    grid["time"].attrs = {"units": "hours", "long_name": "FORECAST time from 20230102"}
    table = loaded(ctm=grid).weather["ctm"]
    assert list(table.notna().all(axis=1)) == [False, True, True, False]
    np.testing.assert_array_equal(table.iloc[1], spelled())


def test_bands_named_by_dates_are_days(tmp_path):
    names = [f"2023-01-0{day}" for day in (1, 2, 3, 4)]
    path = geotiff(tmp_path / "a.tif", [day + 0 * NOISE for day in range(4)], names=names)
    assert list(loaded(aod=path).weather["aod"].iloc[:, 0]) == [0, 1, 2, 3]


def test_chimeres_own_file(real_data):
    path, stations = real_data / "emilia_grids" / "ctm.nc", pmtorch.load_data("emilia").stations
    readings = pd.DataFrame(1.0, pd.DatetimeIndex(["2015-03-02"]), stations.index)
    network = with_layers(pmtorch.Network(stations, readings), {"ctm": LayerFile(file=path)})
    with xr.open_dataset(path, engine="scipy") as file:
        lon, lat, daily = (x.values.ravel() for x in (file.lon, file.lat, file.pm10.mean("Time")))
    for name, (x, y) in stations[["lon", "lat"]].iterrows():
        metres = pyproj.Geod(ellps="WGS84").inv(lon, lat, x + 0 * lon, y + 0 * lat)[2]
        assert network.weather["ctm"][name].item() == pytest.approx(daily[metres.argmin()], 1e-5)
    assert np.isnan(network.layers["ctm"].at(np.array([[3.0, 44.0]]), network.crs)).all()


def test_beyond_the_last_pixel_there_is_no_value(tmp_path):
    layer = loaded(v=geotiff(tmp_path / "a.tif", NOISE)).layers["v"]
    points = np.array([[WEST + 1, 4_950_000], [WEST - 1, 4_950_000], [np.inf, 0]])
    assert list(np.isfinite(layer.at(points, UTM))) == [True, False, False]


@pytest.mark.parametrize(("value", "profile"), [(0, {"nodata": 0}), (-9999, {}), (np.nan, {})])
def test_a_gap_at_a_station_is_refused(value, profile, tmp_path):
    (east,), (north,) = to_utm(LON[:1], LAT[:1])
    values = NOISE.copy()
    values[int((NORTH - north) // 5000), int((east - WEST) // 5000)] = value
    with pytest.raises(InputError, match="has a gap at SIM001"):
        loaded(v=geotiff(tmp_path / "a.tif", values, **profile))


def test_a_fine_population_is_summed_when_it_is_coarsened(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "MOST_PIXELS", 300)
    network = loaded(population=geotiff(tmp_path / "a.tif", NOISE))
    assert network.layers["population"].values.size < 400
    assert network.layers["population"].values.sum() == pytest.approx(NOISE.sum())
    density = network.covariate_layers["population"].at(network.sites.coordinates, network.crs)
    np.testing.assert_allclose(density, 1.5 / 25, rtol=0.25)


def written(path, dataset):
    dataset.to_netcdf(path, engine="h5netcdf")
    return path


def text(path, content):
    path.write_bytes(content)
    return path


COARSE = degrees(None, np.arange(5, 15.0), np.arange(40, 50.0))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda p: p, "there is no file"),
        (lambda p: text(p, b"<VRTDataset/>"), "no GeoTIFF"),
        (lambda p: text(p, b"II*\0 cut short"), "cannot be read"),
        (lambda p: text(p, b"\x89HDF cut short"), "cannot be read"),
        (lambda p: geotiff(p, NOISE, crs=None), "does not name its reference system"),
        (lambda p: geotiff(p, NOISE, crs="EPSG:32615"), "lies away from the stations"),
        (lambda p: geotiff(p, NOISE, from_origin(WEST, NORTH, 2500, 5000)), "does not reach SIM"),
        (lambda p: geotiff(p, [NOISE, NOISE]), "variable: '1'"),
        (lambda p: written(p, xr.Dataset({"a": COARSE, "b": COARSE})), "holds a, b"),
        (lambda p: written(p, COARSE.expand_dims(height=[2, 10])), "level: 0"),
        (lambda p: written(p, xr.Dataset({"a": ("n", [1, 2])})), "found no grid"),
        (
            lambda p: written(p, COARSE.expand_dims(time=pd.date_range("2019", periods=3))),
            "runs from 2019",
        ),
        (
            lambda p: written(
                p, COARSE.expand_dims(time=pd.date_range("2023", periods=3, freq="MS"))
            ),
            "by month",
        ),
    ],
)
def test_a_layer_that_cannot_be_used(make, message, tmp_path):
    with pytest.raises(InputError, match=message):
        loaded(soot=make(tmp_path / "layer"))


def test_settings_need_no_plus_and_keep_a_files_name():
    lines = ["data=emilia", "data.layers.a=my (1),${x}.tif", "data.layers.b={file: b.nc, level: 0}"]
    data = compose("train", [*lines, "data.zones=2020"])["data"]
    assert data["layers"] == {"a": "my (1),${x}.tif", "b": {"file": "b.nc", "level": 0}}
    assert data["zones"] == "2020"


def test_layers_are_saved_with_the_network(tmp_path):
    network = loaded(ctm=COARSE.expand_dims(time=PLAIN.days.to_numpy()))
    save_network(network, tmp_path / "data")
    again = load_network(tmp_path / "data")
    for name, layer in network.layers.items():
        np.testing.assert_array_equal(
            *(x.at(PLAIN.sites.coordinates, PLAIN.crs) for x in (layer, again.layers[name]))
        )


@pytest.fixture
def mock_world(tmp_path, monkeypatch):
    """Land 110 m high, east of 10° E only."""
    with h5py.File(tmp_path / "world.h5", "w") as file:
        steps = file.create_dataset("Altitude", (2160, 4320), "u1", fillvalue=255, chunks=True)
        steps[500:600, 190 * 12 : 200 * 12] = 20
    monkeypatch.delenv("PMTORCH_WORLD_RELIEF")
    monkeypatch.setattr(relief, "_file", lambda: tmp_path / "world.h5")


def test_the_world_relief_is_the_default(mock_world):
    inland = PLAIN.select(PLAIN.stations.index[LON > 10.1])
    bare = pmtorch.Network(inland.stations[["lon", "lat"]], inland.readings)
    network = with_layers(bare, {})
    np.testing.assert_allclose(network.stations["altitude"], 110)
    assert "world relief" in network.changes[-1].what
    assert with_layers(bare, {"altitude": None}).layers == {}
    at_sea = replace(bare, stations=bare.stations.assign(lon=bare.stations["lon"] - 30))
    assert with_layers(at_sea, {}).layers == {}


def test_without_the_download_there_is_no_relief(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("PMTORCH_DATA", str(tmp_path))
    with caplog.at_level("INFO", "pmtorch"):
        assert relief._file.__wrapped__() is None
    assert "Maps will lack the world relief" in caplog.text


def test_the_real_reliefs_agree_with_the_stations(world_relief):
    network = pmtorch.load_data("emilia", correct_coordinates=True)
    for layer in (network.layers["altitude"], relief.world_relief(network)):
        error = layer.at(network.sites.coordinates, network.crs) - network.stations["altitude"]
        assert (error**2).mean(skipna=False) ** 0.5 < 65
    assert network.layers["population"].values.sum() == 3_995_481


def test_atlantas_grid_has_its_stations_values(real_data):
    network = pmtorch.load_data("atlanta", start="2004-06-01", end="2004-06-30")
    gridded = network.layers["ctm"].at(network.sites.coordinates, "km", network.days)
    read = network.readings.notna().to_numpy()
    assert np.isclose(gridded[read], network.weather["ctm"].to_numpy()[read]).mean() > 0.9


def unwritten(path, width, height, transform, **layout):
    """A GeoTIFF that declares its pixels and stores none."""
    about = {"sparse_ok": True, "compress": "deflate", "BIGTIFF": "YES", **layout}
    with rasterio.open(path, "w", "GTiff", width, height, 1, UTM, transform, "float32", **about):
        return path


@pytest.mark.parametrize(
    ("width", "height", "transform", "layout", "message"),
    [
        (40_000, 25_000, from_origin(WEST, NORTH, 7, 7), {"tiled": True}, "around the stations"),
        (500_000_000, 2, from_origin(WEST, NORTH, 0.001, 1e5), {}, "an axis of"),
        (40_000, 25_000, from_origin(WEST, NORTH, 1e3, 1e3), {"blockysize": 25_000}, "in blocks"),
        (40_000, 25_000, Affine(1e3, 9, WEST, 9, -1e3, NORTH), {"tiled": True}, "rotated"),
    ],
)
def test_a_billion_pixels_are_refused(width, height, transform, layout, message, tmp_path):
    with pytest.raises(InputError, match=message):
        loaded(ctm=unwritten(tmp_path / "huge.tif", width, height, transform, **layout))


def test_a_small_window_of_a_billion_pixels_is_read(tmp_path):
    transform = from_origin(WEST, NORTH, 1e3, 1e3)
    path = unwritten(tmp_path / "wide.tif", 40_000, 25_000, transform, tiled=True)
    assert loaded(ctm=path).layers["ctm"].values.size < 100_000
