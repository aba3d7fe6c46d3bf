"""The page of an assessment, as its reader sees it."""

import html
import re
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import shapely

import pmtorch
from pmtorch.core.layers import Layer
from pmtorch.io.layers import towns
from pmtorch.report import amounts, assessment, zones
from pmtorch.report.validation import of_the_map
from pmtorch.tasks.validation import Validation
from tests import small
from tests.doubts import Doubt, expecting

LIMITS = {"pm10": {"eu_2008": {"label": "Ours", "daily": None, "days": None, "yearly": 30}}}
MARKUP = "<b>$x$"


@pytest.fixture(scope="module")
def assessed():
    """Eight stations in a row, which read 15 in the west and rise to 50 in the east."""
    rng = np.random.default_rng(0)
    codes = [f"XX{n:04d}A" for n in range(8)]
    stations = pd.DataFrame({"x": 5.0 + 10 * np.arange(8), "y": [8.0, 22.0] * 4}, codes)
    stations["name"] = [f"Street {n}" for n in range(7)] + [MARKUP]
    stations["town"] = "Eastham"
    days = pd.date_range("2023-01-01", periods=30)
    levels = np.array([15, 15, 16, 17, 38, 42, 46, 50])
    noise = np.exp(rng.normal(0, 0.2, (30, 1)) + rng.normal(0, 0.05, (30, 8)))
    people = Layer(
        np.full((15, 40), 1234.0),
        1.0 + 2 * np.arange(40),
        1.0 + 2 * np.arange(15),
        "km",
        towns.NAME,
    )
    network = pmtorch.Network(
        stations,
        pd.DataFrame(levels * noise, days, codes),
        crs="km",
        layers={"population": people},
        zones={
            "A west": shapely.box(0, 0, 20, 30),
            "B middle": shapely.box(20, 0, 50, 30),
            "C east": shapely.box(50, 0, 80, 30),
        },
    )
    result = pmtorch.fit(network, {"name": "spacetime", "covariates": []}, small.QUICK)
    with expecting(Doubt.PART_OF_A_YEAR):
        return result._run, result.assess(cell_km=5, draws=40, limits=LIMITS)


@pytest.fixture(scope="module")
def page(assessed, tmp_path_factory):
    run, found = assessed
    found = replace(found, warnings=["XX0003A is odd. Set 'data.exclude=[XX0003A]'"])
    contradicted = {"station": ["XX0005A"], "year": 2023, "standard": "eu_2008"}
    contradicted |= {"p_station": 1.0, "p_cell": 0.01, "station_mean": 42.0, "cell_mean": 21.0}
    found.contradicted = pd.DataFrame(contradicted)
    folder = tmp_path_factory.mktemp("page")
    assessment.publish(run, found, None, folder)
    return (folder / "report.html").read_text("utf-8").rpartition("</head>")[2]


def words_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def test_the_answer_and_its_map_follow_the_warnings(page):
    header, _, rest = page.partition("<main>")
    first_screen = rest.partition("<nav>")[0]
    assert "Street 3, Eastham (XX0003A) is odd. Set 'data.exclude=[XX0003A]'" in words_of(header)
    assert "4 of 8 stations broke the limits of “Ours” within that period" in words_of(first_screen)
    assert first_screen.count("<img") == 1
    assert "XX000" not in words_of(first_screen)


def test_a_stations_name_stays_text(page):
    assert MARKUP not in page
    assert f"highest at {MARKUP}, Eastham." in words_of(page.partition("<nav>")[0])


def test_a_station_that_its_cell_contradicts_is_named(page):
    first_screen, _, rest = page.partition("<nav>")
    assert "contradicts what was measured at “Street 5, Eastham”" in words_of(first_screen)
    assert "chance 1%, mean 21.0" in rest


def test_residents_of_the_worlds_towns_are_rough(page):
    assert re.search(
        r"Roughly \d\d0,000 residents live above", words_of(page.partition("<nav>")[0])
    )
    assert "about 280,000 residents" in page  # 225 pixels of 1,234


def test_zones_come_worst_first_with_their_stations(assessed):
    run, found = assessed
    section = next(zones.sections(found, run.network, found.stations))
    table = section.blocks[-1].frame
    assert [zone.text for zone in table["zone"]] == ["C east", "B middle", "A west"]
    assert [count.text for count in table["stations over"]] == ["3 of 3", "1 of 3", "0 of 2"]
    assert [verdict.text for verdict in table["verdict"][:2]] == ["Over", "Over"]


@pytest.mark.parametrize(
    ("chances", "low", "high", "left_out", "verdict"),
    [
        ([1.0, 0.0], 0, 0, 0, "measured"),
        ([0.0], 5, 20, 0, "mapped"),
        ([0.5], 0, 0, 0, "doubt"),
        ([], 0, 20, 0, "doubt"),
        ([], 0, 0, 0, "within"),
        ([], 0, 0, 90, "unknown"),
        ([], np.nan, np.nan, 100, "unknown"),
    ],
)
def test_a_zones_verdict(chances, low, high, left_out, verdict):
    area = pd.Series({"q2.5": low, "q97.5": high, "total": 100, "left_out": left_out})
    assert zones.Zone("", pd.Series(chances, dtype=float), {"area_km2": area}).verdict == verdict


@pytest.mark.parametrize(
    ("rounding", "value", "text"),
    [
        (amounts.ROUGH, 8_949_000, "8.9 million"),
        (amounts.ROUGH, 998_000, "1 million"),
        (amounts.ROUGH, 1_400_000_000, "1,400 million"),
        (amounts.ROUGH, 263_400, "260,000"),
        (amounts.ROUGH, 120, "under 1,000"),
        (amounts.ROUGH, 0, "0"),
        (amounts.WHOLE_NUMBERS, 263_400, "263,000"),
        (amounts.PRECISE, 4.26, "4.3"),
    ],
)
def test_amounts_have_the_digits_that_they_deserve(rounding, value, text):
    assert rounding.text(value) == text


@pytest.mark.parametrize(
    ("ours", "words", "level"),
    [(4.6, "does worse than", "warning"), (4.05, "about as well", "note"), (3.6, "better", "good")],
)
def test_the_annual_error_stands_beside_that_of_inverse_distance(ours, words, level):
    scores = {"method": ["m", "inverse distance"], "rmse": [8.0, 9.0], "annual_rmse": [ours, 4.1]}
    notice = of_the_map(Mock(Validation, overall=pd.DataFrame(scores)), small.network())
    assert words in notice.text
    assert f"an annual mean by {ours:.2f} µg/m³ (RMSE), and inverse distance by 4.10" in notice.text
    assert notice.level == level
