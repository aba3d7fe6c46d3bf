"""Attributable deaths, against WHO's AirQ+, healthiar, plain sums and plain Monte Carlo."""

import html
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import torch

import pmtorch
from pmtorch.core.config import compose, merged
from pmtorch.core.layers import Layer
from pmtorch.io import mortality
from pmtorch.tasks.impact.deaths import Deaths
from pmtorch.tasks.impact.options import ImpactOptions
from pmtorch.tasks.pieces import Pieces
from pmtorch.tasks.totals import Totals
from pmtorch.tasks.zones import Zones
from tests import small
from tests.doubts import Doubt, allowing, expecting

MODEL = {"name": "spacetime", "covariates": []}
RESIDENTS = 600_000
MARKUP = "=<b>east"
ZONES = {
    "Wést": shapely.box(0, 0, 20, 30),
    MARKUP: shapely.box(20, 0, 80, 30),
    "town": shapely.box(60, 10, 70, 20),
}
RATE = {"rate": 0.01}


def region(levels, scatter=0.2, **fields):
    """Eight stations in a row, on land with 250 residents a km²."""
    rng = np.random.default_rng(0)
    stations = pd.DataFrame({"x": 5.0 + 10 * np.arange(8), "y": [8.0, 22.0] * 4})
    noise = np.exp(scatter * (rng.normal(0, 1, (30, 1)) + rng.normal(0, 0.25, (30, 8))))
    readings = pd.DataFrame(levels * noise / noise.mean(0), pd.date_range("2023", periods=30))
    people = Layer(
        np.full((15, 40), 1000.0), 1.0 + 2 * np.arange(40), 1.0 + 2 * np.arange(15), "km", "census"
    )
    given = {"pollutant": "PM2.5", "layers": {"population": people}, "zones": ZONES} | fields
    return pmtorch.Network(stations, readings, crs="km", **given)


@pytest.fixture(scope="module")
def result():
    return pmtorch.fit(region(np.array([7, 8, 9, 11, 14, 20, 27, 30])), MODEL, small.QUICK)


@allowing(Doubt.PART_OF_A_YEAR)
def assessed(result, **settings):
    return result.assess(**{"cell_km": 5, "draws": 100, "impact": RATE} | settings)


@pytest.fixture(scope="module")
def found(result):
    return assessed(result)


def of_draws(found, annual, **impact):
    """Count the deaths of annual means [draws], which hold all over the map."""
    grid = found.grid
    count = len(grid.supported)
    totals = Totals(Zones(grid), Pieces(grid, grid.sites, np.arange(count), grid.supported))
    options = ImpactOptions.parse(merged(compose("assess")["impact"], impact))
    years = pd.DataFrame({"year": [2023], "whole_year": True})
    deaths = Deaths(options, grid.network, totals, found.standards, years, len(annual))
    deaths.add(np.arange(count), torch.tensor(annual).view(-1, 1, 1).expand(-1, count, 1))
    table = deaths.result().table.set_index(["zone", "scenario"])
    return table.loc["all", ["mean", "q2.5", "q97.5"]]


AIRQ = [
    (8.85, [1.369, 1.124, 1.664], 357.27, 8_606_096, 0, [3502, 1353, 5474]),
    (8.3, [1.12, 1.03, 1.3], 109.38, 8_605_778, 2, [345.53, 91.37, 780.70]),
]


@pytest.mark.parametrize(("level", "risk", "cases", "people", "digits", "printed"), AIRQ)
def test_airq_to_its_printed_digits(found, level, risk, cases, people, digits, printed):
    rate = cases / 100_000 * people / RESIDENTS
    table = of_draws(found, [level], rate=rate, pm25={"relative_risk": risk})
    assert table.loc["attributable"].round(digits).tolist() == printed


def test_a_nearly_certain_map_gives_airqs_figures_from_end_to_end():
    level, risk, cases, people, _, printed = AIRQ[1]
    result = pmtorch.fit(region(level, scatter=0.002), MODEL, small.QUICK)
    impact = {"rate": cases / 100_000 * people / RESIDENTS, "pm25": {"relative_risk": risk}}
    first = assessed(result, impact=impact).impact.iloc[0]
    assert first[["mean", "q2.5", "q97.5"]].tolist() == pytest.approx(printed, rel=1e-3)


@pytest.mark.parametrize(
    "risk", [[1.08, 1.04, 1.08**2 / 1.04], [1.08] * 3, [1.02, 0.98, 1.02**2 / 0.98]]
)
def test_the_interval_is_that_of_plain_monte_carlo(found, risk):
    rng = np.random.default_rng(1)
    annual = rng.normal(12, 2, 2000)
    table = of_draws(found, annual, rate=0.01, pm25={"relative_risk": risk})
    risks = np.exp(rng.normal(np.log(risk[0]), np.log(risk[2] / risk[0]) / 1.96, (2000, 1)))
    for scenario, floor in (("attributable", 5), ("eu_2030", 10)):
        deaths = 0.01 * RESIDENTS * (1 - risks ** (-(annual - floor).clip(0) / 10))
        expected = np.quantile(deaths, [0.025, 0.975])
        found_ends = table.loc[scenario, ["q2.5", "q97.5"]].to_numpy(float)
        np.testing.assert_allclose(found_ends, expected, atol=0.02 * np.ptp(expected))


def test_a_limit_avoids_what_the_risk_at_that_limit_would_spare(found):
    table = of_draws(found, [20], rate=0.01)["mean"] / (0.01 * RESIDENTS)
    assert table["eu_2030"] == pytest.approx(1 - 1.08**0.5 / 1.08**1.5)
    assert table["eu_2008"] == 0
    assert table["who_2021"] == table["attributable"]
    assert of_draws(found, [20], rate=0.01, pm25={"cutoff": 12})["mean"].nunique() == 2


def attributable(found):
    return found.impact.query("scenario == 'attributable'").set_index("zone")["mean"]


def test_the_table_is_the_sum_over_the_cells(found):
    assert list(found.impact)[:6] == ["zone", "year", "scenario", "mean", "q2.5", "q97.5"]
    cells = found.cells
    plain = 0.01 * cells["residents"] @ (1 - 1.08 ** (-(cells["exposure"] - 5) / 10))
    deaths = attributable(found)
    assert deaths["all"] == pytest.approx(plain, rel=0.01)
    assert deaths["Wést"] + deaths[MARKUP] == pytest.approx(deaths["all"])


def test_the_total_does_not_follow_the_size_of_the_cells(result, found):
    coarse = attributable(assessed(result, cell_km=20))
    assert coarse["all"] == pytest.approx(attributable(found)["all"], rel=0.02)


def test_each_resident_has_the_rate_of_the_smallest_zone(result, found, tmp_path):
    file = tmp_path / "rates.csv"
    file.write_text(f"Zone;Rate\nWÉST;0,02\n{MARKUP};0,005\ntown;0,03\n", encoding="utf-8")
    own = attributable(assessed(result, impact={"rate": str(file)}))
    usual = attributable(found)
    east = (usual[MARKUP] - usual["town"]) / 2 + 3 * usual["town"]
    expected = [2 * usual["Wést"] + east, 2 * usual["Wést"], east, 3 * usual["town"]]
    np.testing.assert_allclose(own[["all", "Wést", MARKUP, "town"]], expected)


@pytest.mark.parametrize("written", ["{Wést: 0.02, all: 0.01}", "{'Wést':2e-2,all:0.01}"])
def test_a_rate_for_all_serves_the_other_zones(result, found, written):
    impact = compose("assess", [f"impact.rate={written}"])["impact"]
    own = attributable(assessed(result, impact=impact))
    np.testing.assert_allclose(
        own / attributable(found), [own["all"] / attributable(found)["all"], 2, 1, 1]
    )


@pytest.mark.parametrize(
    ("impact", "message"),
    [
        ({"rate": 1050}, "1,050 in 100,000, is 0.0105"),
        ({"rate": "1,05"}, "no number from 0 to 1"),
        ({"rate": -0.01}, "no number from 0 to 1"),
        ({"rate": {"West": 0.01}}, "Did you mean Wést"),
        ({"rate": {"Wést": 0.01}}, "no rate for the residents of =<b>east"),
        ({"rate": {"Wést": 0.01, "wést": 0.02}}, "two rates"),
        ({"rate": "{Wést: 0,01}"}, "cannot be read"),
        ({"rate": "nowhere.csv"}, "nowhere.csv"),
        ({"rate": pd.DataFrame({"zone": ["town"], "deaths": [3]})}, "columns zone and rate"),
        ({"rate": pd.DataFrame({"zone": ["town"] * 2, "rate": 0.01})}, "listed twice"),
        ({"rate": pd.DataFrame({"zone": ["town"], "rate": np.nan})}, "lacks a zone or a rate"),
        ({"pm25": {"relative_risk": [1.06, 1.08, 1.09]}}, r"\[estimate, low, high\]"),
        ({"pm25": {"relative_risk": [0.08, 0.06, 0.09]}}, "estimate of 1 or more"),
        ({"pm25": {"relative_risk": 1.08}}, r"\[estimate, low, high\]"),
        ({"pm25": {"cut_off": 0}}, "no setting impact.pm25.cut_off"),
        ({"rates": 0.01}, "no setting impact.rates. Did you mean rate"),
    ],
)
def test_bad_settings_name_their_remedy(result, impact, message):
    with pytest.raises(pmtorch.InputError, match=message):
        assessed(result, impact=impact)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"impact": {"rate": "auto"}}, "country, or its year, is not known"),
        ({"impact": {"rate": None}}, "impact.rate is null"),
        ({"impact": RATE | {"pm25": None}}, "no relative risk is known for PM2.5"),
        ({"map": False}, "need a map"),
    ],
)
def test_without_a_number_a_note_says_why(result, settings, reason):
    found = assessed(result, **settings)
    assert found.impact is None
    assert any(reason in note for note in found.notes)


def test_a_zone_whose_residents_are_unknown_gets_no_number():
    network = region(np.full(8, 15.0))
    people = network.layers["population"]
    people = replace(people, values=np.where(people.x < 20, np.nan, people.values))
    result = pmtorch.fit(replace(network, layers={"population": people}), MODEL, small.QUICK)
    with pytest.warns(UserWarning, match="no value in nearly all of Wést"):
        deaths = attributable(assessed(result))
    assert deaths.isna().to_dict() == {"all": False, "Wést": True, MARKUP: False, "town": False}


def test_a_risk_that_may_be_none_gives_a_plain_zero(found):
    low = of_draws(found, [20], rate=0.01, pm25={"relative_risk": [1.01, 1, 1.02]})["q2.5"]
    assert f"{low['attributable']:g}" == "0"


def test_unlikely_rates_and_shares_are_doubted(result):
    with pytest.warns(UserWarning, match="If it is in percent"):
        assessed(result, impact={"rate": 0.9})
    with pytest.warns(UserWarning, match="likely too many"):
        assessed(result, impact=RATE | {"pm25": {"relative_risk": [1.5, 1.4, 1.6]}})


def test_the_page_states_its_assumptions_and_credits_no_source_falsely(result, tmp_path):
    own = RATE | {"pm25": {"relative_risk": [1.1, 1.06, 1.13]}}
    assessed(result, impact=own, folds=0, out=tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert MARKUP not in page
    for words in (
        "statistical estimate",
        "if the mean of these days held for a whole year",
        "by 1.1 (1.06 to 1.13), as given in the settings",
        "Nothing is counted below 5 µg/m³",
        "6,000 deaths a year, at the rate given, 10 in 1,000 residents",
        "must not be added",
    ):
        assert words in html.unescape(page)
    assert f"'{MARKUP}" in set(pd.read_csv(tmp_path / "out/impact.csv")["zone"])


def test_italys_deaths_from_age_30(real_data):
    rate = mortality.national_rate("IT", 2018)
    assert rate.rate * 60.52e6 == pytest.approx(628_000, rel=0.002)
    assert mortality.national_rate("IT", 2026) == rate
    assert mortality.national_rate("IT", 2014).period == "2010 to 2015"
    assert mortality.national_rate("AD", 2018) is None


def test_without_the_worlds_files_nothing_is_downloaded(monkeypatch):
    monkeypatch.delenv("PMTORCH_DATA", raising=False)
    with pytest.raises(pmtorch.InputError, match="refuses their download"):
        mortality.national_rate("IT", 2018)


@expecting(Doubt.PART_OF_A_YEAR)
def test_a_map_of_two_countries_gives_each_its_rate(real_data, world_towns):
    """Its halves lie around San Diego and Tijuana."""
    stations = pd.DataFrame({"lon": [-117.1, -116.9] * 3, "lat": np.linspace(32.4, 32.8, 6)})
    readings = region(np.full(8, 15.0), scatter=0.01).readings.iloc[:, :6]
    zones = {
        "US": shapely.box(-117.1, 32.7, -116.9, 32.8),
        "MX": shapely.box(-117.05, 32.4, -116.85, 32.48),
    }
    lon = np.arange(-117.3, -116.7, 0.01)
    lat = np.arange(32.3, 32.9, 0.01)
    people = Layer(np.full((len(lat), len(lon)), 1000.0), lon, lat, "EPSG:4326", "census")
    network = pmtorch.Network(
        stations, readings, pollutant="PM2.5", zones=zones, layers={"population": people}
    )
    found = pmtorch.fit(network, MODEL, small.QUICK).assess(cell_km=1, draws=20)
    for code in zones:
        residents = found.deaths.residents.loc[code, "counted"]
        expected = mortality.national_rate(code, 2023).rate * residents * (1 - 1 / 1.08)
        assert attributable(found)[code] == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
# The covariate explains the readings exactly, which leaves the field nothing to learn.
@allowing(Doubt.WEAK_FIELD, Doubt.INDEFINITE_HESSIAN)
@expecting(Doubt.PART_OF_A_YEAR)
def test_brussels_residents_and_exposure_are_healthiars(real_data, world_towns, tmp_path):
    """The stations read its raster of PM2.5, which the model then has as a covariate."""
    folder = real_data / "brussels"
    municipalities = folder / "municipalities_brussels.gpkg"
    rng = np.random.default_rng(0)
    with rasterio.open(folder / "pm25.tif") as raster:
        pixels = np.argwhere(raster.read_masks(1))[::6]
        lon, lat = raster.xy(*pixels.T)
    stations = pd.DataFrame({"lon": lon, "lat": lat, "station": range(len(pixels))})
    days = pd.DataFrame({"date": pd.date_range("2019", periods=20)})
    layers = {
        "pm": folder / "pm25.tif",
        "population": {"file": municipalities, "variable": "population"},
    }
    readings = stations.merge(days, how="cross")
    readings["pm25"] = rng.uniform(9, 12, len(readings))
    zones = {"file": municipalities, "name": "region"}
    network = pmtorch.load_data("files", readings=readings, layers=layers, zones=zones)
    true = network.layers["pm"].at(network.sites.coordinates, network.crs)
    exact = true + rng.normal(0, 0.002, network.readings.shape)
    model = {"name": "spacetime", "covariates": "log(pm)", "transform": "log"}
    result = pmtorch.fit(small.with_readings(network, exact), model, small.QUICK)
    found = pmtorch.load(result.save(tmp_path / "run")).assess(draws=40)
    table = found.zones.query("standard == 'eu_2030' and quantity == 'exposure'").set_index("zone")
    names = ["Center", "East", "North", "South", "West"]
    residents = [203_105, 187_907, 257_573, 308_860, 298_802]
    np.testing.assert_allclose(table.loc[names, "total"], residents, rtol=0.005)
    exposure = [11.473, 11.107, 11.487, 11.099, 11.388]
    np.testing.assert_allclose(table.loc[names, "mean"], exposure, rtol=0.005)
    assert "Belgium" in found.deaths.rates[2019]
