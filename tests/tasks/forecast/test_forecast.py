"""A forecast's bands, zones, recent skill and page."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import pmtorch
from pmtorch import InputError
from pmtorch.core.config import compose
from pmtorch.core.layers import Layer
from pmtorch.io.places import countries
from pmtorch.report.surfaces import Quantity
from pmtorch.tasks import trust
from pmtorch.tasks.forecast import outlook
from pmtorch.tasks.forecast.indices import IndexOptions
from tests import small
from tests.doubts import Doubt, allowing, expecting

WEST, EAST = "<b>west</b>", "=east"
OWN_INDEX = "ours:\n  label: Our index\n  bands: [low, high]\n  edges: {PM10: [1]}\n"


@pytest.fixture(scope="module")
def data():
    """A square of 100 km in two halves, with three times as many residents in the east."""
    demo = small.network(12, 70, holdout=0)
    rng = np.random.default_rng(0)
    stations = pd.DataFrame(rng.uniform(5, 95, (12, 2)), demo.stations.index, ["x", "y"])
    centres = np.arange(5.0, 100, 10)
    residents = np.tile(np.where(centres < 50, 100.0, 300.0), (10, 1))
    return pmtorch.Network(
        stations,
        demo.readings,
        crs="km",
        zones={WEST: shapely.box(0, 0, 50, 100), EAST: shapely.box(50, 0, 100, 100)},
        layers={"population": Layer(residents, centres, centres, "km", "a census")},
    )


@pytest.fixture(scope="module")
def result(data):
    earlier = replace(data, readings=data.readings.iloc[:40])
    return pmtorch.fit(earlier, {"name": "spacetime", "covariates": "1"}, small.QUICK)


@expecting(Doubt.ANOTHER_DAILY_LIMIT)
def test_a_country_with_its_own_daily_limit_is_told_how_to_use_it(result, monkeypatch):
    monkeypatch.setattr(countries, "country_of", lambda network: "US")
    limits = {"pm10": {"ours": {"label": "Ours", "daily": 150, "days": 1, "countries": ["US"]}}}
    usual = result.predict(horizon=1, by_zone=True, limits=limits)
    assert "own 150 µg/m³, add standards=ours" in usual.attrs["warnings"]
    named = result.predict(horizon=1, by_zone=True, limits=limits, standards="ours")
    assert "standards=ours" not in named.attrs["warnings"]
    assert named["p_exceed"][0] < usual["p_exceed"][0]


def test_each_point_has_its_own_rows(result):
    points = pd.DataFrame({"name": ["School", "Park"], "x": [20, 70], "y": [30, 60]})
    table = result.predict(points, horizon=2).set_index(["name", "date"])
    zones = result.predict(points, horizon=2, by_zone=True).set_index(["zone", "date"])
    np.testing.assert_allclose(zones.loc[table.index, "mean"], table["mean"])
    assert zones.loc[table.index, "band"].notna().all()


def options(index="auto"):
    return IndexOptions(index=index, indices=compose("predict")["indices"])


@pytest.mark.parametrize(
    ("index", "pollutant", "levels", "names"),
    [
        ("us_aqi", "PM2.5", [9.0, 9.1, 225.5], ["good", "moderate", "hazardous"]),
        ("us_aqi", "PM10", [54, 255, np.nan], ["good", "unhealthy", None]),
        ("european", "PM10", [15, 45.1, 271], ["good", "moderate", "extremely poor"]),
        ("european", "PM2.5", [5.1, 90, 91], ["fair", "poor", "very poor"]),
    ],
)
def test_the_shipped_bands_and_their_colours_on_a_map(index, pollutant, levels, names):
    from matplotlib.colors import to_hex

    bands = options().indices[index].of(pollutant)
    assert list(bands.named(levels)) == names
    style = Quantity("mean", "", "", None, bands=bands).colouring
    drawn = [to_hex(style["cmap"](style["norm"](level))) for level in levels[:2]]
    assert drawn == [bands.colour(name) for name in names[:2]]


@pytest.mark.parametrize(("country", "word"), [("NO", "European"), ("US", "US"), (None, "US")])
def test_the_index_follows_the_country(data, monkeypatch, country, word):
    monkeypatch.setattr(countries, "country_of", lambda _: country)
    assert options().bands(data).label.startswith(word)
    assert options().bands(replace(data, pollutant="NO2")) is None
    assert options("none").bands(data) is None


def test_an_index_of_the_user(result, tmp_path):
    (tmp_path / "ours.yaml").write_text(OWN_INDEX)
    zones = result.predict(horizon=1, by_zone=True, indices=tmp_path / "ours.yaml", index="ours")
    assert set(zones["band"]) == {"high"}


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"index": "europe"}, "Did you mean european"),
        ({"indices": {"us_aqi": {"edges": {"pm10": [1, 2]}}}}, "6 bands need 5 edges"),
        ({"indices": {"us_aqi": {"edges": {"pm10": [5, 4, 3, 2, 1]}}}}, "must rise"),
        ({"indices": {"us_aqi": {"colours": ["red;x:y"] * 6}}}, "colours"),
        ({"horizon": None, "date": "2018-01-05", "by_zone": True}, "sums up a forecast"),
    ],
)
def test_bad_settings(result, given, cause):
    with pytest.raises(InputError, match=cause):
        result.predict(**{"horizon": 1} | given)


def test_zones_of_stations_equal_plain_pandas(data, result):
    asked = {"horizon": 2, "threshold": 30}
    table = result.predict(**asked)
    table["zone"] = np.where(table["x"] < 50, WEST, EAST)
    groups = table.groupby(["zone", "date"])
    zones = (
        result.predict(**asked, by_zone=True).set_index(["zone", "date"]).loc[groups.size().index]
    )
    np.testing.assert_allclose(zones[["mean", "p_exceed"]], groups[["mean", "p_exceed"]].mean())
    np.testing.assert_allclose(zones["highest"], groups["mean"].max())
    likely = groups["p_exceed"].agg(lambda chances: (chances > 0.5).sum())
    np.testing.assert_array_equal(zones["places_likely_above"], likely)
    assert zones["residents"].isna().all()


@expecting(Doubt.UNSUPPORTED_POINTS)
def test_residents_above_equal_the_mean_of_joint_draws(result):
    x, y = np.meshgrid(*[np.arange(5.0, 100, 10)] * 2)
    points = pd.DataFrame({"x": x.ravel(), "y": y.ravel()})
    residents = np.where(points["x"] < 50, 100, 300)
    draws = result.draws(points, 4000, horizon=1)
    limit = float(np.median(draws))
    zones = result.predict(horizon=1, cell_km=10, threshold=limit, by_zone=True).set_index("zone")
    np.testing.assert_allclose(zones["residents"], [20_000, 5_000, 15_000])
    for zone, own in {"all": residents, EAST: residents * (points["x"] > 50).to_numpy()}.items():
        row = zones.loc[zone]
        above = ((draws > limit) @ own).mean()
        assert row["residents_expected_above"] == pytest.approx(above, rel=0.05)
        assert row["p_exceed"] == pytest.approx(above / own.sum(), abs=0.025)
        assert row["mean"] == pytest.approx((draws @ own).mean() / own.sum(), rel=0.03)
    parts = zones.filter(like="residents")
    np.testing.assert_allclose(parts.iloc[1:].sum(), parts.iloc[0], atol=1e-6)


def test_the_recent_skill_is_that_of_forecasts_made_then(data, result, tmp_path):
    update = data.readings.iloc[40:].reset_index()
    result.predict(horizon=2, update=update, out=tmp_path / "out")
    skill = pd.read_csv(tmp_path / "out" / "skill.csv").set_index("ahead")
    rolled = result.validate("forecast", update=update, horizon=2).predictions
    rolled = rolled[rolled["date"] >= data.days[-28]]
    for ahead, rows in rolled.groupby("horizon"):
        persistence = (data.readings - data.readings.ffill().shift(ahead)).iloc[-28:].stack()
        expected = [np.sqrt((x**2).mean()) for x in (rows["mean"] - rows["observed"], persistence)]
        np.testing.assert_allclose(skill.loc[ahead, ["rmse", "persistence_rmse"]], expected, 1e-5)
        assert skill.loc[ahead, "n"] == len(rows)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "None of these days was in the fit" in page
    assert "cannot foresee an episode" in page


def test_the_page_of_a_map(result, tmp_path):
    maps = result.predict(horizon=2, cell_km=20, index="european", out=tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text()
    for day in maps.indexes["date"]:
        assert f"{day:%A} {day.day} {day:%B}: " in page
        for name in ("mean", "sd", "p_exceed"):
            assert (tmp_path / "out" / "figures" / f"{name}_{day:%Y-%m-%d}.png").exists()
    for words in ("50 µg/m³ (EU today)", "made for hours", "secondary sources", "were in the fit"):
        assert words in page
    assert WEST not in page
    assert "'=east" in (tmp_path / "out" / "zones.csv").read_text()


def test_the_page_of_points_on_the_dates_ahead(data, result, tmp_path):
    points = pd.DataFrame({"x": [20.0, 70.0], "y": 50.0})
    table = result.predict(points, start=data.days[41], end=data.days[42], out=tmp_path / "out")
    zones = pd.read_csv(tmp_path / "out" / "zones.csv")
    np.testing.assert_allclose(zones["mean"][:2], table.groupby("date")["mean"].mean())
    assert pd.read_csv(tmp_path / "out" / "skill.csv")["ahead"].tolist() == [1, 2, 3]


@allowing(Doubt.WEAK_FIELD)
@expecting(Doubt.SHORT_RECORD, Doubt.TOO_SHORT_FOR_SKILL)
def test_each_day_of_an_hourly_run_is_told_by_its_worst_hour(data, tmp_path):
    hours = pd.date_range("2020-01-01", periods=len(data.days), freq="h")
    hourly = replace(data, readings=data.readings.set_axis(hours), step="hour")
    fitted = pmtorch.fit(hourly, "spacetime", small.QUICK)
    zones = fitted.predict(horizon=6, by_zone=True, out=tmp_path / "out").query("zone == 'all'")
    page = (tmp_path / "out" / "report.html").read_text()
    worst = zones.loc[zones["mean"].iloc[2:].idxmax(), "date"]
    assert "Saturday 4 January, 00:00 to 03:59" in page
    assert f"At its worst, at {worst:%H:%M}" in page
    assert "applied here to hours" in page


def test_the_skill_is_for_the_page_alone_and_cannot_lose_it(result, tmp_path, monkeypatch):
    def failing(*_):
        raise RuntimeError("no memory")

    monkeypatch.setattr(outlook, "recent_skill", failing)
    assert "no memory" not in result.predict(horizon=1, by_zone=True).attrs["notes"]
    with pytest.warns(UserWarning, match="has lately done is unknown: no memory"):
        table = result.predict(horizon=1, index="none", out=tmp_path / "out")
    assert "has lately done is unknown: no memory" in table.attrs["warnings"]
    assert "No index is shown" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("scores", "words"),
    [
        ({}, None),
        ({"rmse": [8, 12]}, "2 days ahead has done no better"),
        ({"coverage": [0.7, 0.8]}, "1 and 2 days ahead have held as few as 70%"),
        ({"foreseen": [5, 40]}, "not foreseen 1 day ahead: at best, 5 of 50"),
    ],
)
def test_poor_skill_is_warned_of(scores, words):
    table = {"ahead": [1, 2], "n": 300, "rmse": 8, "persistence_rmse": 10, "coverage": 0.95}
    table |= {"exceedances": 50, "foreseen": 40}
    doubts = trust.of_recent_skill(pd.DataFrame(table | scores), "day")
    assert [words in doubt for doubt in doubts] == ([True] if words else [])


@pytest.mark.parametrize("maps_days", [False, True])
def test_no_map_of_a_daily_field_is_told_to_use_one(data, maps_days):
    table = pd.DataFrame({"date": data.days[:5], "mean": 1.0, "q50": 1.0})
    doubts = " ".join(trust.of_prediction(data, table, True, maps_days))
    assert "under half of what was read" in doubts
    assert ("model=spacetime" in doubts) != maps_days
