"""Models and tasks by the hour."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.linalg import toeplitz

import pmtorch
from pmtorch import parts
from pmtorch.core.errors import InputError
from pmtorch.io.sets.demo import cycle
from pmtorch.tasks import daily_means
from pmtorch.tasks.scoring import baselines
from tests.doubts import Doubt, allowing, expecting


def demo(**settings):
    return pmtorch.load_data("demo", step="hour", holdout=0, **settings)


@pytest.fixture(scope="module")
def fitted():
    """Ten days at four stations, the first of which has no gap."""
    network = demo(stations=4, days=10)
    readings = network.readings.copy()
    readings["SIM001"] = readings["SIM001"].interpolate(limit_direction="both")
    model = pmtorch.Model(parts.StationEffect(ar=1), transform=parts.Identity())
    return pmtorch.fit(replace(network, readings=readings), model, "laplace")


def test_cycles_follow_the_clocks_on_the_wall():
    """Least squares on the demo's own rush hours, in March and April, gives them back."""
    network = demo(stations=5, days=105).between("2023-03-11")
    traffic = (network.stations["type"] == "traffic").to_numpy()
    wall = (network.days - pd.Timedelta(hours=1)).tz_localize("UTC").tz_convert("Europe/Rome")
    truth = cycle(wall, traffic).ravel()

    def error(network):
        columns = [np.ones((len(truth), 1)), np.tile(traffic, len(wall))[:, None]]
        for term in parts.Cycles(), parts.Cycles(times="traffic"):
            term.learn(network)
            shape = (*network.readings.shape, len(term.names))
            columns.append(
                np.broadcast_to(term.columns(network.sites), shape).reshape(len(truth), -1)
            )
        design = np.hstack(columns)
        return np.std(truth - design @ np.linalg.lstsq(design, truth)[0]) / truth.std()

    assert error(network) < 0.2 < 0.25 < error(replace(network, timezone=None))


def test_past_weather_is_the_mean_of_the_hours_before():
    network = demo(stations=3, days=3)
    term = parts.Covariates("past(wind, 24)")
    term.learn(network)
    wind = network.weather["wind"].to_numpy()
    expected = np.array([wind[hour - 24 : hour].mean(0) for hour in range(24, 72)])
    found = term.columns(network.sites)[24:, :, 0]
    assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] == pytest.approx(1, abs=1e-12)


@expecting(Doubt.UNREAD_SEASON)
def test_a_daily_mean_has_the_spread_of_dependent_hours(fitted):
    """Far ahead the series is stationary, so 1'Σ1 / 24² is known from the hours' variance."""
    day, values = "2023-03-01", fitted.summary["q50"]
    hours = fitted.predict(date=day).query("station == 'SIM002'")
    mean = fitted.predict(date=day, step="day", draws=4000).set_index("station").loc["SIM002"]
    series, noise = values["local_variance"], values["noise_variance"]
    lost = series * (1 - toeplitz(values["pacf[1]"] ** np.arange(24)).mean()) + noise * 23 / 24
    assert mean["mean"] == pytest.approx(hours["mean"].mean())
    assert mean["sd"] ** 2 == pytest.approx(hours["sd"].pow(2).mean() - lost, rel=0.1)
    assert hours["p_exceed"].isna().all()
    assert 0 < mean["p_exceed"] < 1


@expecting(Doubt.SHORT_RECORD)
def test_a_stretch_of_the_record_gives_the_spread_that_all_of_it_does(fitted, monkeypatch):
    point = pd.DataFrame({"station": ["SIM002"], "date": ["2023-01-11"]})
    whole = fitted.predict(point, draws=2000)
    monkeypatch.setattr(daily_means, "MARGIN", pd.Timedelta(days=3))
    stretch = fitted.predict(point, draws=2000)
    assert stretch["mean"][0] == whole["mean"][0]
    assert stretch["sd"][0] != whole["sd"][0]
    assert stretch["sd"][0] == pytest.approx(whole["sd"][0], rel=0.1)


@allowing(Doubt.VAGUE_MEANS)
@expecting(Doubt.PART_OF_A_YEAR)
def test_limits_count_days_and_never_hours(fitted):
    readings = fitted.network.readings["SIM001"]
    days = readings.to_numpy().reshape(10, 24).mean(1)
    limit = round(float(np.median(days)))
    limits = {"pm10": {"eu_2008": {"daily": limit, "decimals": None}}}
    found = fitted.assess(draws=40, cell_km=40, limits=limits)
    row, column = found.stations.set_index("station").loc["SIM001"], f"days_over_{limit}"
    assert row[column] == row[f"recorded_{column}"] == (days > limit).sum()
    assert row["annual_mean"] == pytest.approx(readings.mean())
    assert (row["days"], row["readings"]) == (10, 10)
    assert 0 < found.cells[f"{column}_q97.5"].max() <= 10
    filled = fitted.predict(start="2023-01-01", step="day").query("station == 'SIM001'")
    np.testing.assert_allclose(filled[["mean", "q2.5"]].T, [days, days])


@allowing(Doubt.PEAK_MISSED)
@expecting(Doubt.SHORT_RECORD)
def test_points_and_maps_are_of_an_hour_or_of_a_day(fitted, tmp_path):
    times = ["2023-01-05 08:00", "2023-01-05T09:00+02:00", "2023-01-06 23:30"]
    hours = fitted.predict(pd.DataFrame({"station": "SIM002", "date": times}))
    assert hours["date"].dt.strftime("%d %H").tolist() == ["05 08", "05 08", "06 23"]
    table = fitted.tables["fitted"].set_index(["station", "date"]).loc["SIM002", "mean"]
    np.testing.assert_allclose(hours["mean"], table[hours["date"]])
    days = fitted.predict(pd.DataFrame({"station": "SIM002", "date": ["2023-01-07", "2023-01-05"]}))
    np.testing.assert_allclose(days["mean"], table.resample("D").mean()[days["date"]])

    fitted.predict(cell_km=40, date="2023-01-05T08:00", out=tmp_path / "map")
    saved = xr.load_dataset(tmp_path / "map/maps.nc", engine="h5netcdf")
    # xarray gives the times in UTC, an hour behind Rome.
    assert list(saved.indexes["date"]) == [pd.Timestamp("2023-01-05 07:00")]
    assert saved["date"].attrs["utc_offset"] == "+01:00"
    in_tiles = fitted.predict(cell_km=40, date="2023-01-05T08:00", workers=1)
    assert list(in_tiles.indexes["date"]) == [pd.Timestamp("2023-01-05 08:00")]
    assert saved["mean"].attrs["cell_methods"].startswith("date: mean (over the hour")
    assert fitted.predict(cell_km=40, date="2023-01-05", draws=20).sizes["date"] == 1
    ahead = fitted.predict(horizon=3)["date"].unique()
    assert list(ahead) == list(pd.date_range("2023-01-11", periods=3, freq="h"))


def test_a_run_reopens_by_the_hour(fitted, tmp_path):
    again = pmtorch.load(fitted.save(tmp_path / "run"))
    assert again.network.clock == fitted.network.clock
    assert again.tables["fitted"]["date"].equals(fitted.tables["fitted"]["date"])


def test_forecasts_are_scored_by_the_hour_beside_baselines(fitted):
    more = demo(stations=4, days=12).readings["2023-01-11":].iloc[:30]
    update = more.reset_index().melt("date", value_name="pm10")
    scores = fitted.validate("forecast", update=update).scores
    assert scores["horizon"].max() == 24
    assert scores["method"].nunique() == 4
    assert scores["brier"].isna().all()


def test_hourly_baselines():
    values = np.array([[1, 2, np.nan, 8, 4, 6, 7.0]]).T
    line = baselines.between_neighbours(values)[0][:, 0]
    np.testing.assert_allclose(line[[0, 1, 3, 4, 6]], [2, 1 + 7 / 3, 2 + 4 / 3, 7, 6])
    assert baselines.persistence(values, 7, 1, cycle=2)[0][2:, 0].tolist() == [1, 2, 1, 8, 4]


def test_screening_finds_a_wild_hour_and_a_stuck_day():
    network = demo(stations=8, days=30)
    assert pmtorch.screen(network).empty
    readings = network.readings.copy()
    readings.loc["2023-01-10 05:00", "SIM002"] = 999
    readings.loc["2023-01-20 06:00":"2023-01-21 18:00", "SIM005"] = 41.3
    found = pmtorch.screen(replace(network, readings=readings))
    assert found["kind"].tolist() == ["spike", "stuck"]
    assert found.attrs["exclude"] == ["SIM002@2023-01-10", "SIM005@2023-01-20..2023-01-21"]


@pytest.mark.parametrize("model", ["m3", "kriging", "dp_univariate", "sources"])
def test_daily_models_refuse_hours(model):
    with pytest.raises(InputError, match=r"data\.step=day"):
        pmtorch.fit(demo(stations=4, days=2), model)
