from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pmtorch
from pmtorch import InputError
from tests import small

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COLUMNS = ["date", "mean", "sd", "q2.5", "q50", "q97.5", "p_exceed", "log_mean", "log_sd"]


@pytest.fixture(scope="module")
def data():
    return small.network(12, 40)


@pytest.fixture(scope="module")
def result(data):
    model = {"name": "spde", "covariates": "altitude + C(area) + wind"}
    return pmtorch.fit(data, model, small.QUICK)


@pytest.fixture(scope="module")
def dry(data):
    model = {"name": "spacetime", "weather": False}
    return pmtorch.fit(replace(data.between(None, data.days[29]), later=None), model, small.QUICK)


@pytest.fixture
def points(data):
    table = data.stations[:2].reset_index(drop=True)
    return table.assign(lon=table["lon"] + 0.05, wind=2.0, date=data.days[5], name=["=1+1", "b"])


def test_points_keep_their_own_columns(result, points):
    table = result.predict(points, threshold=30)
    assert list(table.columns) == [*points.columns.drop("date"), *COLUMNS]
    assert list(table["name"]) == ["=1+1", "b"]
    assert ((table["q2.5"] < table["q50"]) & (table["q50"] < table["mean"])).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: p.assign(lon=p["lon"] + 10), "outside the mesh"),
        (lambda p: p.assign(lon=p["lat"], lat=p["lon"]), "swapped"),
        (lambda p: p.assign(lon=600_000.0, lat=4_900_000.0), "units|degrees"),
        (lambda p: p.drop(columns="wind"), "wind is missing"),
        (lambda p: p.assign(area="lunar"), "lunar"),
        (lambda p: p.assign(date="2108-01-01"), "2108"),
    ],
)
def test_bad_points_get_an_error(result, points, change, message):
    with pytest.raises(InputError, match=message):
        result.predict(change(points))


def test_a_covariate_that_neither_the_points_nor_a_layer_has(data, points):
    result = pmtorch.fit(replace(data, layers={}), "m1", small.QUICK)
    with pytest.raises(InputError, match="altitude is missing"):
        result.predict(points.drop(columns="altitude"))


def test_a_level_that_no_station_has(data, points):
    stations = data.stations.assign(soil=["clay", "sand"] * 6)
    model = {"name": "spde", "covariates": "soil"}
    result = pmtorch.fit(replace(data, stations=stations), model, small.QUICK)
    with pytest.raises(InputError, match="peat"):
        result.predict(points.assign(soil="peat"))


def test_a_map_is_of_the_level_and_a_point_of_a_reading(dry):
    maps = dry.predict(cell_km=30, date=dry.network.days[3])
    cell = maps.to_dataframe().dropna(subset="mean").reset_index().iloc[:1]
    assert maps["mean"].dims == ("date", "y", "x")
    assert maps["mean"].isnull().any(), "cells beyond the border stay blank"
    assert 0 < cell["log_sd"][0] < 1


def test_forecasts_widen_with_the_horizon(dry):
    table = dry.predict(horizon=5)
    assert table["date"].min() == dry.network.days[-1] + pd.Timedelta(days=1)
    assert table.groupby("date")["log_sd"].mean().is_monotonic_increasing


def test_days_ahead_need_their_weather(result):
    with pytest.raises(InputError, match=r"needs wind.*update=FILE"):
        result.predict(horizon=2)


def later_readings(data):
    rows = data.readings.iloc[30:].stack().dropna().rename("pm10")
    return rows.reset_index()


def test_an_update_equals_the_rolling_forecast(data, dry):
    update = later_readings(data)
    known = update[update["date"] <= data.days[33]]
    ahead = dry.predict(horizon=2, update=known).query("date == @data.days[35]")
    rolled = dry.validate("forecast", update=update, horizon=2).predictions.query("horizon == 2")
    both = ahead.merge(rolled, on=["station", "date"])
    assert len(both) > 6
    np.testing.assert_allclose(both[["mean_x", "sd_x"]], both[["mean_y", "sd_y"]], rtol=1e-7)


def test_a_later_reading_leaves_an_earlier_forecast_as_it_was(data, dry):
    update, day = later_readings(data), data.days[35]
    changed = update.assign(pm10=update["pm10"].mask(update["date"] == day, 300.0))
    before, after = (
        dry.validate("forecast", update=u, horizon=3).predictions for u in (update, changed)
    )
    origin = before["date"] - pd.to_timedelta(before["horizon"], "D")
    pd.testing.assert_frame_equal(
        before[origin < day][COLUMNS], after[origin < day][COLUMNS], check_exact=True
    )
    assert (before["mean"] != after["mean"])[origin == day].all()


def test_changes_come_back_as_micrograms(data):
    model = {"name": "spde", "transform": "differenced", "covariates": ""}
    table = pmtorch.fit(data, model, small.QUICK).predict(horizon=1).set_index("station")
    ratio = (table["q50"] / data.readings.iloc[-1]).dropna()
    assert ratio.between(0.6, 1.6).all()
