from pathlib import Path

import pandas as pd
import pytest
import yaml

from pmtorch.io.catalog import load_data
from pmtorch.io.layers import towns
from pmtorch.io.text.rules import file_defaults

STATIONS = """station,lon,lat,altitude,area,type
A,10.0,44.0,20,urban,traffic
B,10.1,44.0,350,rural,background
C,11.0,44.5,60,suburban,industrial
"""


@pytest.fixture(scope="session")
def load_files():
    defaults = file_defaults()

    def load(readings, columns=(), **options):
        columns = defaults["columns"] | dict(columns)
        return load_data(defaults | options | {"readings": readings, "columns": columns})

    return load


@pytest.fixture(scope="session")
def named():
    def load(name, **options):
        path = Path(__file__).parents[2] / "conf" / "data" / f"{name}.yaml"
        return load_data(yaml.safe_load(path.read_text(encoding="utf-8")) | options)

    return load


@pytest.fixture
def mock_towns(world_towns, monkeypatch):
    """Put these rows of longitude, latitude and residents in the place of the world's towns."""

    def install(rows, scale=1.0):
        table = pd.DataFrame(rows, columns=["lon", "lat", "residents"])
        table = table.assign(
            name="Town", country="XX", counted=scale * table["residents"], is_district=False
        )
        monkeypatch.setattr(towns, "_world", lambda: table)

    return install


@pytest.fixture
def write(tmp_path):
    def save(content, name="pm.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(load_files, write):
    """Load the text of a readings file, by default with the stations A, B and C."""

    def load(readings, stations=STATIONS, **options):
        for name in ("weather", "weather_stations"):
            if isinstance(options.get(name), str):
                options[name] = write(options[name], f"{name}.csv")
        listing = stations and write(stations, "stations.csv")
        return load_files(write(readings), stations=listing, **options)

    return load


@pytest.fixture(scope="session")
def counted():
    """The number on record for the changes whose description holds `phrase`."""
    return lambda network, phrase: sum(c.number for c in network.changes if phrase in c.what)


@pytest.fixture(scope="session")
def assert_same():
    def check(network, expected):
        pd.testing.assert_frame_equal(network.readings, expected.readings, check_freq=False)
        pd.testing.assert_frame_equal(
            network.stations, expected.stations, check_dtype=False, check_like=True, rtol=1e-12
        )
        assert (network.crs, network.pollutant) == (expected.crs, expected.pollutant)
        assert network.weather.keys() == expected.weather.keys()
        for name, table in expected.weather.items():
            pd.testing.assert_frame_equal(network.weather[name], table, check_freq=False)

    return check
