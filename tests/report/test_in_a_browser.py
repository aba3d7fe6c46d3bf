"""Every kind of page, in a headless browser. The witnesses are the files beside each page."""

import re
from functools import cache

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import sync_playwright

from pmtorch.report.explorer import WRITTEN
from tests.geography import to_utm
from tests.report import pages
from tests.report.browser import BROWSERS, DESK, Tab, installed_browser

pytestmark = pytest.mark.skipif(
    not installed_browser(), reason=f"needs a browser on PATH: one of {', '.join(BROWSERS)}"
)

NO_VALUE = r"\b(?:nan|NaN|NaT|inf|undefined)\b|<NA>|\bNone\b(?! of )"
WRONG_PLURAL = (
    r"(?<![\w.,-])1\s(?:more |new )?"
    r"(?:station|day|hour|year|reading|cell|finding|resident|death|fit|row|sensor|thread)s\b"
)
# The names that hold markup, and the pages that must show them.
NAMED = {
    pages.STATION: ["explore", "assessment", "screening", "siting"],
    pages.ZONE: ["explore", "assessment", "forecast", "siting", "trend", "comparison"],
}
# In the south-west, the north-west and the east.
CELLS = [(10.15, 44.5), (10.3, 44.9), (11.2, 44.55)]


@pytest.fixture(scope="module")
def context():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=installed_browser())
        yield browser.new_context(viewport=DESK, offline=True)
        browser.close()


@pytest.fixture(scope="module")
def folder_of(tmp_path_factory):
    return cache(lambda kind: pages.write(kind, tmp_path_factory.mktemp("page") / "out"))


@pytest.fixture
def opened(context, folder_of):
    """Open a kind of page. Its scripts must not fail, whatever the test does with it."""
    tabs = []

    def open_page(kind):
        tabs.append(Tab(context, folder_of(kind)))
        return tabs[-1]

    yield open_page
    for tab in tabs:
        tab.page.close()
        assert tab.errors == []
        assert tab.requests == []


@pytest.mark.parametrize(
    "kind",
    [*pages.COMMON, *(pytest.param(kind, marks=pytest.mark.slow) for kind in pages.RARER)],
)
def test_a_page_is_whole_and_fits_a_phone(opened, kind):
    tab = opened(kind)
    text = tab.text
    assert "Made with pmtorch" in text
    assert re.findall(NO_VALUE, text) == []
    assert re.findall(WRONG_PLURAL, text) == []
    assert tab.page.locator("img").count() == len(list(tab.folder.glob("figures/*.png")))
    assert tab.undecoded_pictures() == []
    assert tab.page.locator("#markup").count() == 0
    assert [name for name, kinds in NAMED.items() if kind in kinds and name not in text] == []
    assert tab.overflow_on_a_phone() <= 0


def test_the_faults_of_a_broken_page_are_seen(context, tmp_path):
    (tmp_path / "report.html").write_text(
        '<img src="beside.png" alt="lost"><script>unknown()</script><p style="width: 500px">wide'
    )
    tab = Tab(context, tmp_path)
    assert tab.requests == [(tmp_path / "beside.png").as_uri()]
    assert "unknown is not defined" in tab.errors
    assert tab.undecoded_pictures() == ["lost"]
    assert tab.overflow_on_a_phone() > 100


def km_of(lon, lat):
    return np.ravel(to_utm([lon], [lat])) / 1000


def at_station(tab, code):
    """Return the tooltip of a station, which comes after that of its cell."""
    return tab.hover(km_of(*pages.network().stations.loc[code, ["lon", "lat"]]))[-1]


def shown_value(tooltip, name):
    label, _, value = tooltip.rpartition(": ")
    assert label == name
    return float(value.replace(",", ""))


def to_three_digits(value):
    return pytest.approx(float(f"{value:.3g}"), rel=1e-9)


def known_cells(cells):
    """Yield the centre in km and the value of a few cells of one map."""
    for lon, lat in CELLS:
        x, y = 1000 * km_of(lon, lat)
        cell = cells.sel(x=x, y=y, method="nearest")
        yield np.array([cell["x"], cell["y"]]) / 1000, cell.item()


def assert_cells_show(tab, cells):
    """Hover near two opposite corners of each, so that a shift by a tenth of a cell shows."""
    for centre, value in known_cells(cells):
        for side in (-0.4, 0.4):
            tooltip = tab.hover(centre + side * pages.CELL_KM)[0]
            assert shown_value(tooltip, "cell") == to_three_digits(value)


def maps_of(tab):
    return xr.load_dataset(tab.folder / "maps.nc")


def test_a_map_shows_each_days_cells_and_readings(opened):
    tab = opened("map")
    maps = maps_of(tab)
    readings = pages.network().readings
    assert tab.frame_label.startswith(f"{maps['mean'].mean(['x', 'y']).to_series().idxmax():%F}")
    for share, day in ((1, "2024-01-02"), (1 / 3, "2023-12-31")):
        tab.slide_to(share)
        assert tab.frame_label.startswith(day)
        assert_cells_show(tab, maps["mean"].sel(date=day))
        shown = shown_value(at_station(tab, "XX0008A"), pages.STATION)
        assert shown == to_three_digits(readings.loc[day, "XX0008A"])
    assert np.isnan(readings.loc[day, "XX0000A"])
    assert at_station(tab, "XX0000A") == "Street 0"
    assert tab.page.locator("#markup").count() == 0
    tab.choose("Standard deviation of PM10")
    assert_cells_show(tab, maps["sd"].sel(date=day))


def test_a_maps_colours_lie_where_its_values_do(opened):
    """The picture is drawn apart from the values that the mouse finds."""
    tab = opened("map")
    tab.slide_to(1)
    levels = np.linspace(*tab.colour_scale, 256)
    colours = matplotlib.colormaps["YlOrRd"](np.linspace(0, 1, 256))[:, :3]
    for centre, value in known_cells(maps_of(tab)["mean"].isel(date=-1)):
        nearest = np.abs(colours - tab.colour(centre)).sum(1).argmin()
        assert levels[nearest] == pytest.approx(value, abs=0.02 * np.ptp(levels))


def test_a_hovered_value_has_no_exponent_in_smog(opened):
    script = f"values => {{ {WRITTEN}; return values.map(written) }}"
    texts = opened("map").page.evaluate(script, [0.001234, 999.4, 999.6, 1234.4])
    assert texts == ["0.00123", "999", "1,000", "1,234"]


def test_a_line_is_explained_only_where_it_is_drawn(opened):
    tab = opened("assessment")
    means = maps_of(tab)["annual_mean"].sel(year=2024)
    assert means.min() < 40 < means.max()
    assert "The black line is the limit of 40 µg/m³" in tab.frame_label
    tab = opened("map")
    tab.slide_to(0)
    assert maps_of(tab)["mean"].isel(date=0).max() < 50
    assert tab.frame_label == "2023-12-30"


def test_a_forecast_shows_its_cells_and_names_its_stations(opened):
    tab = opened("forecast")
    tab.slide_to(1)
    assert tab.frame_label.startswith("2024-01-22")
    assert_cells_show(tab, maps_of(tab)["mean"].sel(date="2024-01-22"))
    assert at_station(tab, "XX0008A") == pages.STATION


def test_an_assessment_shows_each_years_cells_and_stations(opened):
    tab = opened("assessment")
    stations = pd.read_csv(tab.folder / "assessment.csv", index_col=["station", "year"])
    assert tab.frame_label.startswith("Part of 2024")
    assert_cells_show(tab, maps_of(tab)["annual_mean"].sel(year=2024))
    tab.slide_to(0)
    assert tab.frame_label.startswith("Part of 2023")
    assert_cells_show(tab, maps_of(tab)["annual_mean"].sel(year=2023))
    shown = shown_value(at_station(tab, "XX0003A"), "Street 3")
    assert shown == to_three_digits(stations.loc[("XX0003A", 2023), "annual_mean"])
    tab.choose("Days above 50 µg/m³")
    days_over = (pages.network().readings.loc["2023", "XX0008A"] > 50).sum()
    assert shown_value(at_station(tab, "XX0008A"), pages.STATION) == days_over
