"""Pages of a network whose stations span no area."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

import pmtorch
from pmtorch.report.maps import draw_stations, map_panels
from pmtorch.report.pictures import house_style, save_figure
from tests import small
from tests.core.networks import in_a_row

READINGS = np.random.default_rng(0).lognormal(3, 0.3, (365, 2))


@pytest.mark.parametrize(
    ("km", "scale"), [([7], "1 km"), ([7, 7], "1 km"), ([7, 7.04], "0.01 km"), ([7, 97], "20 km")]
)
def test_a_map_has_a_plain_scale_and_its_stations_in_the_middle(km, scale):
    _, (axes,) = map_panels(in_a_row([np.ones(len(km))], km))
    assert [text.get_text() for text in axes.texts] == [scale]
    assert np.mean(axes.get_xlim()) == pytest.approx(np.mean(km))
    assert axes.get_ylim()[0] < 0 < axes.get_ylim()[1]


def test_a_long_label_does_not_squeeze_the_map_of_a_row_of_stations(tmp_path):
    network = in_a_row([[1, 2, 3]])
    label = "% above the other stations, covariates allowed for"
    with house_style():
        figure, (axes,) = map_panels(network)
        draw_stations(axes, network, [1, 2, 3], label)
        save_figure(figure, tmp_path / "map.png", simulated=True)
    assert axes.get_position().width > 0.7


def explored(network, folder):
    pmtorch.explore(network, out=folder)
    return (folder / "report.html").read_text("utf-8")


def test_one_station_is_explored_in_the_singular_and_without_a_map(tmp_path):
    page = explored(in_a_row(READINGS[:20, :1], km=[7]), tmp_path)
    assert "from one spot, at x 7, y 0, so no map is drawn" in page
    assert '<b>1</b><span class="quiet">station</span>' in page
    assert "0 of 1 station read above" in page
    assert not list(tmp_path.glob("figures/*map.png"))


def test_one_station_within_a_border_has_its_map(tmp_path):
    network = replace(in_a_row(READINGS[:1, :1]), border=shapely.box(-5, -5, 5, 5))
    assert "no map is drawn" not in explored(network, tmp_path)
    assert (tmp_path / "figures/map.png").exists()


def test_one_spot_is_assessed_at_its_stations_alone():
    found = pmtorch.fit(in_a_row(READINGS, km=[7, 7]), "m1", small.QUICK).assess(draws=20, folds=0)
    assert found.cells is None
    assert any(note.startswith("No map is made") for note in found.notes)
    np.testing.assert_allclose(found.stations["annual_mean"], READINGS.mean(0))
