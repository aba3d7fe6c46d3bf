"""The named data sets, against their raw files and their published descriptions."""

import inspect
import zlib

import numpy as np
import pandas as pd
import pytest
import shapely

from pmtorch.core.errors import InputError
from pmtorch.io import download
from pmtorch.io.sets import ispra, lombardia, usa


@pytest.fixture(autouse=True)
def lasting_cache(request, monkeypatch):
    """R's files take a minute to unpack: keep their tables until their code changes."""
    code = "".join(inspect.getsource(module) for module in (download, ispra, lombardia, usa))
    if hasattr(request.config, "cache"):
        folder = request.config.cache.mkdir(f"pmtorch-{zlib.crc32(code.encode())}")
        monkeypatch.setenv("PMTORCH_CACHE", str(folder))


def share_inside(network):
    near = network.plane.shape_to_km(network.border)
    return shapely.dwithin(near, shapely.points(network.km), 2).mean()


def test_demo_is_seeded_and_says_that_it_is_simulated(named, assert_same):
    demo = named("demo")
    assert_same(named("demo"), demo)
    assert not named("demo", seed=1).readings.equals(demo.readings)
    assert (demo.readings.shape, len(demo.holdout.stations)) == ((365, 50), 8)
    assert "simulated" in repr(demo)
    assert share_inside(demo) == 1


def test_demo_has_seasons_weather_correlation_and_gaps(named):
    demo = named("demo")
    logs = np.log(demo.readings)
    assert 0.02 < logs.isna().mean(axis=None) < 0.1
    assert logs.loc["2023-01"].mean(axis=None) > logs.loc["2023-07"].mean(axis=None) + 0.2
    assert logs.corrwith(demo.weather["rain"]).mean() < -0.1
    changes, distance = logs.diff(), np.hypot(*(demo.km[:, None] - demo.km).T)
    together = changes.corr().to_numpy()
    assert together[(distance > 0) & (distance < 30)].mean() > together[distance > 120].mean() + 0.1
    assert logs.corrwith(logs.shift()).mean() > 0.5


def test_periods(named):
    demo = named("demo", days=800, start=2024, end=2024)
    assert (len(demo.days), len(demo.holdout.days), len(demo.weather["rain"])) == (366, 366, 366)
    with pytest.raises(InputError, match=r"data.start=March is not valid"):
        named("demo", start="March")


def test_emilia(named, real_data):
    emilia = named("emilia")
    assert (emilia.readings.shape, emilia.n_observations) == ((365, 49), 17_245)
    logs = pd.read_csv(real_data / "emilia" / "data.csv", index_col=0).to_numpy()
    seen = np.isfinite(logs)
    np.testing.assert_allclose(emilia.readings.to_numpy()[seen], 10 ** logs[seen], atol=1e-6)
    assert (emilia.readings.to_numpy()[~seen] == 1).sum() == emilia.changes[0].number == 54
    assert emilia.stations["area"].value_counts().to_dict() == {
        "urban": 23,
        "suburban": 14,
        "rural": 12,
    }
    moved = np.hypot(*(named("emilia", correct_coordinates=True).km - emilia.km).T)
    assert ((moved > 12) & (moved < 35)).sum() == (moved > 0).sum() == 5
    assert share_inside(emilia) == 1


def test_piemonte(named, real_data):
    piemonte = named("piemonte")
    assert (piemonte.readings.shape, piemonte.holdout.readings.shape) == ((182, 24), (182, 10))
    raw = pd.read_csv(real_data / "piemonte" / "Piemonte_data_byday.csv")
    np.testing.assert_array_equal(piemonte.readings.to_numpy().ravel(), raw["PM10"])
    np.testing.assert_array_equal(piemonte.weather["WS"].to_numpy().ravel(), raw["WS"])
    assert dict(piemonte.grid.sizes) == {"y": 72, "x": 56, "date": 182}
    # The grid is the right way round if it has the stations' temperatures.
    x, y = piemonte.stations[["x", "y"]].iloc[0]
    there = piemonte.grid["TEMP"].sel(x=x, y=y, method="nearest")
    np.testing.assert_allclose(there, piemonte.weather["TEMP"].iloc[:, 0], atol=1.5)
    assert share_inside(piemonte) == 1


@pytest.mark.slow
def test_italy_and_po_valley(named, real_data):
    whole = {"start": 2013, "end": 2020}
    italy, valley = named("italy", **whole), named("po_valley", **whole)
    assert (italy.readings.shape, valley.readings.shape) == ((2922, 355), (2922, 142))
    assert italy.changes[-1].number == 790 + 1
    for network in (italy, valley):
        assert network.stations.notna().all(axis=None)
        assert share_inside(network) > 0.99

    # ARPAE's own copy is an independent witness.
    emilia, year = named("emilia"), named("po_valley")
    assert year.days.equals(emilia.days)
    place = emilia.stations.loc["FEBBIO", ["lon", "lat"]].to_numpy(float)
    code = year.stations.index[np.hypot(*(year.sites.coordinates - place).T).argmin()]
    difference = (year.readings[code] - emilia.readings["FEBBIO"]).dropna()
    assert (len(difference) > 300, difference.abs().max()) == (True, 0)


@pytest.mark.slow
def test_lombardia(named, real_data):
    network = named("lombardia")
    assert network.readings.shape == (365, 30)
    assert all(table.notna().all(axis=None) for table in network.weather.values())
    # In mm, not in the source's metres.
    assert network.weather["rain"].min(axis=None) == 0
    assert 600 < network.weather["rain"].sum().median() < 2000
    fine = named("lombardia", pollutant="PM2.5")
    assert 0.5 < (fine.readings / network.readings).median(axis=None) < 0.9
    assert share_inside(network) == 1


def test_usa(named, world_relief):
    network = named("usa")
    assert network.readings.shape == (365, 930)
    assert network.stations.index.is_monotonic_increasing
    assert (network.n_observations, network.readings.iloc[:, ::10].count().sum()) == (
        165_642 + 18_096,
        18_096,
    )
    # The archive's first row.
    assert network.readings.loc["2014-01-02", "010030010"] == 8
    assert network.readings.min(axis=None) == 1
    assert network.stations.notna().all(axis=None)
    # The registry puts Truckee at 5,500 m and Santa Fe at 0.
    assert network.stations.loc[["060571001", "350490020"], "altitude"].between(1600, 2300).all()


def test_heaton_hides_the_studys_pixels(named, real_data):
    network = named("heaton")
    assert (network.n_observations, network.holdout.n_observations) == (105_569, 42_740)
    assert network.stations.index.intersection(network.holdout.stations.index).empty
