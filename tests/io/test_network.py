from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pmtorch.core.errors import InputError
from pmtorch.core.network import Change, Network
from pmtorch.io.storage import load_network, save_network

STATIONS = pd.DataFrame({"lon": [10.0, 10.0], "lat": [44.0, 45.0]}, ["007", "=1+1"])
DAYS = pd.to_datetime(["2018-01-04", "2018-01-01", "2018-01-02"])
READINGS = pd.DataFrame({"=1+1": [4, 1, 2], "007": [40, 10, np.nan]}, DAYS)


def test_readings_and_weather_are_aligned_on_every_day():
    network = Network(STATIONS, READINGS, {"wind": READINGS[["=1+1"]]})
    np.testing.assert_array_equal(network.readings["007"], [10, np.nan, np.nan, 40])
    np.testing.assert_array_equal(network.weather["wind"].iloc[-1], [np.nan, 4])
    assert network.n_observations == 5
    assert repr(network) == "network: 5 PM10 readings at 2 stations, 2018-01-01 to 2018-01-04"


def test_a_degree_of_latitude_is_111_km():
    km = Network(STATIONS, READINGS).km
    assert np.hypot(*(km[1] - km[0])) == pytest.approx(111.1, abs=0.1)


def test_the_days_cut_off_are_kept_for_later(assert_same):
    whole = Network(STATIONS, READINGS, {"wind": 2 * READINGS})
    first = whole.between(end="2018-01-02").between(end="2018-01-01")
    assert (len(first.days), len(first.later.days)) == (1, 3)
    assert_same(first.with_later(), whole)
    assert_same(first.select(["007"]).with_later(), whole.select(["007"]))
    with pytest.raises(InputError, match="within 2018-01-01 to 2018-01-04"):
        whole.between("2019-01-01")


@pytest.mark.parametrize(
    ("stations", "readings", "cause"),
    [
        (STATIONS.iloc[[0, 0, 1]], READINGS, "listed twice: 007"),
        (STATIONS[["lon"]], READINGS, "no coordinates"),
        (STATIONS.assign(lat=[44, None]), READINGS, "without coordinates: =1"),
        (STATIONS[:1], READINGS, "not listed: =1"),
        (STATIONS, READINGS.reset_index(drop=True), "DatetimeIndex"),
        (STATIONS, READINGS.shift(freq="h"), "no time of day"),
    ],
)
def test_bad_tables(stations, readings, cause):
    with pytest.raises(InputError, match=cause):
        Network(stations, readings)


def test_a_network_of_very_many_stations_is_stored_with_a_row_for_each(tmp_path, assert_same):
    random = np.random.default_rng(0)
    stations = pd.DataFrame(random.uniform(10, 11, (6000, 2)), columns=["lon", "lat"])
    readings = pd.DataFrame(random.uniform(1, 50, (3, 6000)), DAYS)
    network = Network(stations, readings, {"wind": readings / 10})
    save_network(network, tmp_path / "saved")
    assert pd.read_parquet(tmp_path / "saved" / "readings.parquet").shape == (6000, 4)
    assert_same(load_network(tmp_path / "saved"), network)


def test_every_field_survives_storage(named, tmp_path, assert_same):
    demo = named("demo", stations=4, days=9, end="2023-01-06")
    coords = {"date": demo.days, "station": list(demo.stations.index), "species": ["Fe", "Zn"]}
    network = replace(
        demo,
        weather={"../a/b": demo.weather["wind"]},
        changes=(Change("zeros in Forlì", 3),),
        column_names={"lon": "Longitudine"},
        rules={"floor": 2},
        zones={"../a": demo.border},
        land=demo.border.envelope,
        grid=xr.Dataset({"altitude": (("y", "x"), np.eye(2))}),
        species=xr.DataArray(np.ones((6, 4, 2)), coords).to_dataset(name="value"),
    )
    save_network(network, tmp_path / "saved")
    loaded = load_network(tmp_path / "saved")
    assert_same(loaded, network)
    for field in fields(Network):
        ours, theirs = getattr(loaded, field.name), getattr(network, field.name)
        if isinstance(theirs, Network):
            assert_same(ours, theirs)
        elif isinstance(theirs, xr.Dataset):
            xr.testing.assert_equal(ours, theirs)
        elif field.name not in ("stations", "readings", "weather", "layers"):
            assert ours == theirs, field.name
