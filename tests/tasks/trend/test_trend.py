"""Trends, against simulated truth, dense algebra and rmweather."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pmtorch
from pmtorch.cli.main import main
from pmtorch.io.download import read_r_object
from pmtorch.tasks.trend import series
from tests.doubts import Doubt, allowing, expecting

DAYS = pd.date_range("2012-01-01", "2017-12-31")
YEARS = np.arange(len(DAYS))[:, None] / 365.25


def network(logs, **weather):
    """Four stations with a season and a little noise, on top of `logs`."""
    rng, names = np.random.default_rng(0), list("ABCD")
    logs = logs + 3 + 0.3 * np.cos(2 * np.pi * YEARS) + rng.normal(0, 0.05, (len(DAYS), 4))
    return pmtorch.Network(
        pd.DataFrame({"x": [0, 9, 0, 9], "y": [0, 0, 9, 9]}, names),
        pd.DataFrame(np.exp(logs), DAYS, names),
        {k: pd.DataFrame(np.tile(v, 4), DAYS, names) for k, v in weather.items()},
        crs="km",
        pollutant="NO₂",
    )


def test_one_covariance_gives_the_interval_of_generalised_least_squares():
    months = np.delete(np.arange(48), [5, 6, 30])
    rng = np.random.default_rng(1)
    columns = series.calendar(pd.date_range("2012", periods=48, freq="MS"), pd.Timestamp("2014-03"))
    values, variance = np.full(48, np.nan), np.linspace(0.5, 1.5, 48)
    values[months] = rng.normal(size=len(months))
    prior = (series.GRID == (0.9, 12, 0.3)).all(1).astype(float)
    given = series.Series(values, variance, np.zeros((48, 0)), np.zeros(48, int))
    line = series.fit_line(given, columns, prior)

    apart, sd = np.abs(months[:, None] - months), np.sqrt(variance[months])
    wander = 0.81 * np.exp(-apart / 12)
    inverse = np.linalg.inv(wander + 0.3**apart * np.outer(sd, sd) / np.median(sd**2))
    x, y = np.column_stack([columns[months], np.ones(len(months))]), values[months]
    spread = np.linalg.inv(x.T @ inverse @ x)
    beta, degrees = spread @ x.T @ inverse @ y, len(y) - x.shape[1]
    residuals = y - x @ beta
    errors = np.sqrt(spread.diagonal() * (residuals @ inverse @ residuals) / degrees)
    for at, draws in enumerate([line.slope, line.step]):
        assert stats.kstest(draws, stats.t(degrees, beta[at], errors[at]).cdf).pvalue > 0.001
    kriged = wander @ inverse @ residuals
    np.testing.assert_allclose((line.level - line.straight)[months], kriged, atol=1e-4)


def test_weather_that_drifts_is_no_trend():
    rng = np.random.default_rng(2)
    wind = np.exp(rng.normal(1, 0.4, YEARS.shape) + 0.06 * YEARS)
    direction = rng.normal(30 - 10 * YEARS, 70) % 360
    logs = np.log(0.98) * YEARS - 0.5 * np.log(wind) + 0.2 * np.sin(np.radians(direction))
    data = network(logs, wind=wind, wd=direction, ctm=np.exp(logs))
    found = pmtorch.trend(data)
    np.testing.assert_allclose(found.table["percent_per_year"], -2, atol=0.3)
    assert found.metrics["weather"] == ["wind", "wd"]
    assert pmtorch.trend(data, weather=False).table["q97.5"][0] < -4


def test_a_dirty_station_that_closes_is_no_improvement():
    data = network(np.array([1.5, 0, 0, -1]))
    readings = data.readings.copy()
    readings.loc["2015":, "A"] = readings.loc[:"2016", "D"] = np.nan
    readings.loc["2013-02":"2013-09", "B"] = np.nan
    found = pmtorch.trend(replace(data, readings=readings))
    whole, table = found.table.iloc[0], found.table.set_index("station")
    assert -0.4 < whole["q2.5"] < 0 < whole["q97.5"] < 0.4
    assert table["months"].tolist() == [72, 36, 64, 72, 12]
    assert np.isnan(table["percent_per_year"]["D"])
    assert "network's: D." in " ".join(found.notes)


@expecting(Doubt.FEW_YEARS, Doubt.NETWORK_REPLACED)
def test_stations_replaced_all_at_once_share_no_level():
    data = network(np.array([1, 1, 0, 0]) + np.log(1.03) * YEARS)
    readings = data.readings.copy()
    readings.loc["2015":, ["A", "B"]] = readings.loc[:"2014", ["C", "D"]] = np.nan
    found = pmtorch.trend(replace(data, readings=readings))
    assert found.table["percent_per_year"][0] == pytest.approx(3, abs=0.4)
    assert "replaced at once" in " ".join(found.warnings)


def test_a_step_inside_a_zone_shows_through_what_all_stations_share():
    shared = np.random.default_rng(3).normal(0, 0.2, 72)[12 * (DAYS.year - 2012) + DAYS.month - 1]
    step = np.outer(DAYS >= "2015-04-08", [np.log(0.9), np.log(0.9), 0, 0])
    found = pmtorch.trend(network(shared[:, None] + step), date="2015-04-08", inside=["A", "B"])
    whole, contrast = found.steps.iloc[0], found.steps.iloc[1]
    assert -12 < contrast["q2.5"] < -10 < contrast["q97.5"] < -8
    assert whole["q2.5"] < -5 < 0 < whole["q97.5"]


@pytest.mark.parametrize(
    ("end", "options", "message"),
    [
        ("2013-06-30", {}, "Too short for a trend"),
        (None, {"date": "2017-10-01"}, "6 months of readings on either side"),
        (None, {"inside": ["A"]}, "Add date="),
        (None, {"inside": ["E"], "date": "2015-01-01"}, "E, which is no station"),
        (None, {"weather": ["wind"]}, "data.weather=FILE"),
    ],
)
def test_refusals(end, options, message):
    with pytest.raises(pmtorch.InputError, match=message):
        pmtorch.trend(network(0).between(None, end), **options)


def test_hours_are_refused():
    hours = pd.DataFrame({"A": 20.0}, pd.date_range("2020", periods=48, freq="h"))
    with pytest.raises(pmtorch.InputError, match=r"data\.step=day"):
        pmtorch.trend(pmtorch.Network(network(0).stations, hours, crs="km", step="hour"))


def test_the_command_on_a_users_file(tmp_path):
    data = network(np.log(0.95) * YEARS).between("2014")
    rows = data.readings.stack().rename("NO2").reset_index().join(data.stations, on="station")
    rows.to_csv(tmp_path / "no2.csv", index=False)
    out, files = tmp_path / "out", [f"data.readings={tmp_path / 'no2.csv'}", "data.crs=km"]
    assert main(["trend", "data=files", *files, "date=2016-01-01", f"out={out}"]) == 0
    table = pd.read_csv(out / "trends.csv", index_col="station")
    assert list(table.index) == ["network", *"ABCD"]
    assert list(table)[:3] == ["percent_per_year", "q2.5", "q97.5"]
    np.testing.assert_allclose(table["percent_per_year"], -5, atol=0.8)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert all(x in page for x in ("NO2 fell by", "no clear change", "EU from 2030 20"))
    assert "under 5 years" in json.loads((out / "metrics.json").read_text())["warnings"][0]


@expecting(Doubt.BENT_TREND)
def test_london_agrees_with_rmweather(real_data):
    theirs = read_r_object(real_data / "london" / "data_london_normalised.rda")["value_predict"]
    ours = pmtorch.trend("london").series.query("station == 'network'")["normalised"]
    assert np.corrcoef(ours, theirs)[0, 1] > 0.88


@allowing(Doubt.CORRELATED_MONTHS)
def test_each_zone_has_its_own_trend_or_says_why_not(tmp_path):
    rng = np.random.default_rng(3)
    zones = ["=falling"] * 3 + ["rising"] * 3 + ["lone"] + ["new"] * 2
    slopes = np.array([-0.04] * 3 + [0.02] * 6)
    logs = 3 + slopes * YEARS + rng.normal(0, 0.1, (len(DAYS), 9))
    logs[:-400, -2:] = np.nan
    names = list("ABCDEFGHI")
    stations = pd.DataFrame({"x": range(9), "y": [0, 5, 9] * 3, "zone": zones}, names)
    data = pmtorch.Network(stations, pd.DataFrame(np.exp(logs), DAYS, names), crs="km")
    found = pmtorch.trend(data, date="2015-01-01", out=tmp_path / "out")
    table = found.zones.set_index("zone")
    for zone, slope in {"=falling": -0.04, "rising": 0.02}.items():
        row = table.loc[zone]
        assert row["q2.5"] < 100 * np.expm1(slope) < row["q97.5"] < row["q2.5"] + 2
        assert row["step_q2.5"] < 0 < row["step_q97.5"]
    assert table.loc[["lone", "new"], "percent_per_year"].isna().all()
    assert table.loc["lone", "remark"].startswith("too few stations")
    assert table.loc["new", "remark"] == "too few years"
    assert "'=falling" in (tmp_path / "out" / "zones.csv").read_text()
    assert "too few years" in (tmp_path / "out" / "report.html").read_text()
    assert pmtorch.trend(network(0 * YEARS)).zones is None


def test_a_change_that_rounds_to_nothing_has_no_sign(tmp_path):
    pmtorch.trend(network(-0.0002 * YEARS), out=tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert "0.0%" in page
    assert "−0.0%" not in page
    assert "+0.0%" not in page
