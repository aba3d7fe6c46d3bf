"""The world's towns as a layer, against SciPy's normal distribution and published totals."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import pmtorch
from pmtorch.io.layers import towns
from pmtorch.io.layers.apportioning import apportioned
from pmtorch.tasks.runs.inputs import require_inputs
from tests import small
from tests.geography import geotiff, readings_at, to_utm

STATIONS = readings_at([(9.5, 44.5), (11, 44.5), (10, 45.3)])


def loaded(**layers):
    return pmtorch.load_data("files", readings=STATIONS, layers=layers)


def test_a_town_is_a_gaussian_scaled_to_its_country(mock_towns):
    mock_towns([(10, 45, 200_000)], scale=1.5)
    network = loaded()
    layer = network.layers["population"]
    sd = 1000 * np.sqrt(0.5 + 300_000 / (2 * np.pi * 4000))
    across, up = (
        norm.cdf(axis + 500, centre, sd) - norm.cdf(axis - 500, centre, sd)
        for axis, (centre,) in zip((layer.x, layer.y), to_utm([10], [45]), strict=True)
    )
    np.testing.assert_allclose(layer.values, 300_000 * np.outer(up, across), rtol=2e-3, atol=5)
    assert layer.values.sum() == pytest.approx(300_000)
    assert "GeoNames" in network.credit


def test_far_towns_are_left_out(mock_towns):
    mock_towns([(10, 45, 1000), (20, 45, 5000), (-170, -45, 7000), (-172, 45, 9000)])
    assert loaded().layers["population"].values.sum() == pytest.approx(1000)


def test_auto_asks_for_them_and_null_or_a_file_does_not(mock_towns, tmp_path):
    mock_towns([(10, 45, 1000)])
    assert loaded(population="auto").layers["population"].source == towns.NAME
    require_inputs("train", {"data": {"layers": {"population": "auto"}}})
    assert "population" not in loaded(population=None).layers
    own = loaded(population=geotiff(tmp_path / "own.tif", np.full((40, 62), 2500)))
    assert own.layers["population"].source == "own.tif"
    assert "GeoNames" not in own.credit


def test_auto_replaces_a_data_sets_own_layer(mock_towns, real_data):
    mock_towns([(11, 44.5, 1000)])
    network = pmtorch.load_data("emilia", end="2018-01-05", layers={"population": "auto"})
    assert network.layers["population"].values.sum() == pytest.approx(1000)


def test_only_population_and_altitude_can_be_auto():
    with pytest.raises(pmtorch.InputError, match="there is no file auto"):
        require_inputs("train", {"data": {"layers": {"soot": "auto"}}})


def test_a_simulation_and_the_environment_refuse_them(mock_towns, monkeypatch):
    mock_towns([(10, 45, 1000)])
    assert "population" not in small.network().layers
    monkeypatch.setenv("PMTORCH_WORLD_TOWNS", "0")
    assert "population" not in loaded().layers


def test_the_real_towns_of_poland(world_towns):
    corners = readings_at([(14, 49), (24.2, 49), (24.2, 55), (14, 55)])
    found = towns.towns_around(pmtorch.load_data("files", readings=corners))
    polish = found[found["country"] == "PL"]
    assert polish["counted"].sum() == pytest.approx(38e6, rel=0.04)
    assert list(polish[["lon", "lat"]].iloc[0]) == pytest.approx([21.0, 52.23], abs=0.05)


def test_a_borough_counts_once_and_the_unlisted_live_outside_the_city():
    towns = pd.DataFrame(
        [
            ("city", "A", 10.0, 45.0, 2_000_000),
            ("borough", "A", 10.05, 45.0, 500_000),
            ("abroad", "B", 10.0, 45.03, 60_000),
            ("quarter", "A", 10.06, 45.0, 50_000),
            ("town", "A", 12.0, 45.0, 20_000),
            ("village", "A", 13.0, 45.0, 10_000),
            ("hamlet", "C", 14.0, 45.0, 0),
        ],
        columns=["name", "country", "lon", "lat", "residents"],
    )
    counted = apportioned(towns, {"A": 2_530_000, "B": 30_000})["counted"]
    assert list(counted) == pytest.approx([1.7e6, 450_000, 30_000, 50_000, 220_000, 110_000, 0])


@pytest.mark.parametrize(
    ("centre", "millions"), [((-73.98, 40.75), 12), ((72.88, 19.07), 19), ((21.01, 52.23), 2.7)]
)
def test_real_cities_have_about_their_residents_within_25_km(centre, millions, world_towns):
    """New York, Mumbai and Warsaw, whose districts are listed beside them."""
    network = pmtorch.load_data("files", readings=readings_at([centre, np.add(centre, 0.1)]))
    found = towns.towns_around(network)
    near = np.hypot(*(found[["x", "y"]] - network.km[0]).to_numpy().T) < 25
    assert found.loc[near, "counted"].sum() / 1e6 == pytest.approx(millions, rel=0.35)
