"""Stations' names and towns, as registers give them."""

import pytest

import pmtorch
from tests import small
from tests.doubts import Doubt, allowing

READINGS = "station,date,pm10\n" + "".join(
    f"S{station},2023-01-0{day},{20 + 3 * day + station}\n"
    for station in (1, 2, 3)
    for day in range(1, 8)
)


def loaded(tmp_path, header, rows):
    places = ["S1,19.9,50.0", "S2,20.1,50.2", "S3,20.3,49.9"]
    lines = [f"{place},{row}" for place, row in zip(places, rows, strict=True)]
    (tmp_path / "stations.csv").write_text(
        "\n".join([f"station,lon,lat,{header}", *lines]), "utf-8"
    )
    (tmp_path / "readings.csv").write_text(READINGS)
    files = {name: str(tmp_path / f"{name}.csv") for name in ("readings", "stations")}
    return pmtorch.load_data("files", **files)


@pytest.mark.parametrize(
    "header",
    [
        "Nazwa stacji,Miejscowość",
        "Nome stazione,Comune",
        "Stationsname,Gemeinde",
        "Nom de la station,Commune",
        "Local Site Name,City Name",
        "监测点名称,城市",
    ],
)
def test_names_and_towns_are_read_and_codes_stay_the_keys(tmp_path, header):
    stations = loaded(
        tmp_path, header, ["Rynek,Kraków", "Park,Not in a City", "万寿西宫,北京"]
    ).stations
    assert list(stations.index) == ["S1", "S2", "S3"]
    assert list(stations["name"]) == ["Rynek", "Park", "万寿西宫"]
    assert list(stations["town"].fillna("")) == ["Kraków", "", "北京"]


def test_a_name_that_all_share_is_no_stations(tmp_path):
    assert "name" not in loaded(tmp_path, "name", ["The network"] * 3).stations


# The readings are a straight line without noise.
@allowing(Doubt.INDEFINITE_HESSIAN)
def test_names_and_towns_are_no_covariates(tmp_path):
    network = loaded(tmp_path, "name,town", ["Rynek,Kraków", "Park,Kraków", "Most,Tarnów"])
    bare = pmtorch.Network(network.stations[["lon", "lat"]], network.readings)
    named, plain = (pmtorch.fit(x, "spacetime", small.QUICK).summary for x in (network, bare))
    assert named.equals(plain)
