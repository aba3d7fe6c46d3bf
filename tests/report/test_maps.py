"""What maps are drawn with: towns' names, contours and fonts."""

import logging
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.image import imread
from matplotlib.text import Text

import pmtorch
from pmtorch.report import fonts, smoothing, towns
from pmtorch.report.maps import TownName
from pmtorch.report.page import Picture, Section, write_page
from pmtorch.report.station_names import station_names
from pmtorch.report.style import panels
from pmtorch.report.surfaces import Quantity, stations_figure
from tests import small

DAY = pd.date_range("2023-01-01", periods=1)


def network_at(places, **columns):
    stations = pd.DataFrame(places.values(), list(places), ["lon", "lat"]).assign(**columns)
    readings = pd.DataFrame(20.0, pd.date_range("2023-01-01", periods=2), stations.index)
    return pmtorch.Network(stations, readings)


SOUTH_OF_POLAND = {
    "PL0012A": (19.926, 50.058),
    "PL0194A": (17.029, 51.129),
    "PL0141A": (21.005, 52.219),
    "PL0999A": (22.65, 49.17),
}


def test_a_station_without_a_name_goes_by_the_nearest_town(world_towns):
    names = station_names(network_at(SOUTH_OF_POLAND))
    assert names["PL0012A"] == "Kraków (PL0012A)"
    assert names["PL0141A"] == "Warsaw (PL0141A)"  # and not one of its districts


def test_a_name_gets_its_town_once_and_its_code_only_if_it_is_shared():
    names = ["Kraków, Aleja", "Rynek", "Rynek", None]
    network = network_at(SOUTH_OF_POLAND, name=names, town=["Krakow", "Opole", "Opole", None])
    expected = ["Kraków, Aleja", "Rynek, Opole (PL0194A)", "Rynek, Opole (PL0141A)", "PL0999A"]
    assert list(station_names(network)) == expected


@pytest.mark.parametrize("compact", [True, False])
def test_towns_names_are_few_and_never_touch(world_towns, monkeypatch, compact):
    """The witness is where Matplotlib draws each name."""
    boxes = {}
    draw = Text.draw

    def recording(text, renderer):
        if isinstance(text, TownName):
            boxes[text.get_text()] = Text.get_window_extent(text, renderer)
        draw(text, renderer)

    monkeypatch.setattr(Text, "draw", recording)
    level = Quantity("level", "", "", None, np.array([[1.0, 2, 3, 4]]))
    figure = stations_figure(network_at(SOUTH_OF_POLAND), level, 0, "", compact)
    figure.draw_without_rendering()
    assert {"Warsaw", "Kraków"} <= set(boxes)
    assert len(boxes) < 40
    assert not any(a.overlaps(b) for a, b in combinations(boxes.values(), 2))
    assert towns.CREDIT in [text.get_text() for text in figure.findobj(Text)]


@pytest.mark.parametrize("level", [0.1, 0.5, 0.9])
def test_the_contour_of_one_high_cell_is_round(level):
    """A diamond or a square has π/4 of the area that a circle of its perimeter has."""
    axis = np.arange(9.0)
    values = np.zeros((9, 9))
    values[4, 4] = 1
    ring = shapely.Polygon(smoothing.contour(axis, axis, values, level)[:-1])
    assert ring.contains(shapely.Point(4, 4))
    assert 4 * np.pi * ring.area / ring.length**2 > 0.92


def test_a_contour_stays_where_the_level_is():
    axis = np.arange(-15.0, 16)
    radius = np.hypot(*np.meshgrid(axis, axis))
    points = smoothing.contour(axis, axis, radius, 9.3)[:-1]
    assert np.hypot(*points.T) == pytest.approx(9.3, abs=0.05)


def drawn(title, folder):
    figure, (axes,) = panels(height=1, width=2)
    axes.set_title(title)
    write_page(folder, "", small.network(), [Section("", [Picture("name", figure, "")])])
    return imread(folder / "figures/name.png")


@pytest.mark.parametrize(("one", "other"), [("北京", "上海"), ("नगर", "कमल")])
def test_other_scripts_are_drawn_in_the_systems_fonts(tmp_path, one, other):
    """Boxes would look the same for both names."""
    if fonts._families_for(frozenset(one + other))[1]:
        pytest.skip("needs a font for this script")
    assert not np.array_equal(drawn(one, tmp_path), drawn(other, tmp_path))


def test_a_lacking_font_is_told_with_its_remedy(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(fonts, "system_fonts", list)
    with caplog.at_level(logging.WARNING, "pmtorch"):
        drawn("廣", tmp_path)
    assert "has the characters 廣" in caplog.text
    assert "fonts-noto-cjk" in caplog.text


def test_a_station_keeps_to_its_country_and_to_the_town_in_its_name(world_towns):
    def labels(places, names):
        stations = pd.DataFrame(places, columns=["lon", "lat"]).assign(name=names)
        return list(station_names(pmtorch.Network(stations, pd.DataFrame([[20.0, 30.0]], DAY))))

    lombard = ["Milano Via Senato", "Monza Via Machiavelli"]
    assert labels([(9.197, 45.470), (9.273, 45.601)], lombard) == lombard
    assert "Johor" not in " ".join(labels([(103.82, 1.418), (103.85, 1.3)], ["North", "South"]))
