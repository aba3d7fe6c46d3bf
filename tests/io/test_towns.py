"""The world's towns as a layer, against SciPy's normal distribution and published totals."""

import numpy as np
import pytest
from scipy.stats import norm

import pmtorch
from pmtorch.io.layers import towns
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
    sd = 1000 * np.sqrt(0.5 + 200_000 / (2 * np.pi * 4000))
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
    assert (polish["residents"] * polish["scale"]).sum() == pytest.approx(38e6, rel=0.04)
    assert list(polish[["lon", "lat"]].iloc[0]) == pytest.approx([21.0, 52.23], abs=0.05)
