from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from gpytorch.kernels import MaternKernel, RBFKernel
from scipy import stats
from scipy.spatial.distance import cdist

import pmtorch
from pmtorch import InputError, parts
from tests import small
from tests.doubts import Doubt, allowing, expecting

COLUMNS = ["date", "mean", "sd", "q2.5", "q50", "q97.5", "p_exceed", "log_mean", "log_sd"]
PLAIN = (
    parts.Intercept(["normal", 3, 0.5]),
    parts.Field(MaternKernel(0.5), ar=1, name="daily"),
    parts.Field(RBFKernel(), ar=None, name="lasting"),
)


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


@pytest.fixture(scope="module")
def plain(data):
    model = pmtorch.Model(*PLAIN)
    return pmtorch.fit(replace(data.between(None, data.days[11]), later=None), model, small.QUICK)


class Dense:
    """The witness: `plain` at its mode, as one Gaussian of the logs."""

    def __init__(self, result):
        self.at = {name: float(x) for name, x in result._run.support.values.items()}
        logs = np.log(result.network.readings.to_numpy())
        self.days, stations = np.nonzero(np.isfinite(logs))
        self.km, self.noise = result.network.km[stations], self.at["noise_variance"]
        covariance = sum(self.crosses(self.km, self.days[:, None]).values())
        self.inverse = np.linalg.inv(covariance + self.noise * np.eye(len(self.km)))
        self.weights = self.inverse @ (logs[self.days, stations] - 3)

    def crosses(self, km, day):
        at, distance = self.at, cdist(km, self.km)
        daily = np.exp(-distance / at["daily_lengthscale"]) * at["pacf"] ** abs(day - self.days)
        lasting = np.exp(-((distance / at["lasting_lengthscale"]) ** 2) / 2)
        return {
            "intercept": 0.5**2,
            "daily": at["daily_variance"] * daily,
            "lasting": at["lasting_variance"] * lasting,
        }

    def moments(self, km, day):
        cross = sum(self.crosses(km, day).values())
        own = 0.5**2 + self.at["daily_variance"] + self.at["lasting_variance"]
        return 3 + cross @ self.weights, own - (cross @ self.inverse * cross).sum(1)


def assert_lognormal(table, mean, variance, threshold):
    law = stats.lognorm(np.sqrt(variance), scale=np.exp(mean))
    quantiles = law.ppf([[0.025], [0.5], [0.975]])
    expected = [law.mean(), law.std(), *quantiles, law.sf(threshold), mean, np.sqrt(variance)]
    np.testing.assert_allclose(table[COLUMNS[1:]].T, expected, rtol=1e-4, atol=1e-6)


@pytest.fixture
def points(data):
    table = data.stations[:2].reset_index(drop=True)
    return table.assign(lon=table["lon"] + 0.05, wind=2.0, date=data.days[5], name=["=1+1", "b"])


def test_points_keep_their_own_columns(result, points):
    table = result.predict(points, threshold=30)
    assert list(table.columns) == [*points.columns.drop("date"), *COLUMNS]
    assert list(table["name"]) == ["=1+1", "b"]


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


@expecting(Doubt.SHORT_RECORD)
def test_a_map_is_of_the_level(plain):
    maps = plain.predict(cell_km=40, date=plain.network.days[3], threshold=25)
    cells = maps.to_dataframe().dropna(subset="mean").reset_index()
    km = cells[["x", "y"]].to_numpy() * plain.network.plane.km_per_unit
    assert_lognormal(cells, *Dense(plain).moments(km, 3), threshold=25)
    assert maps["mean"].dims == ("date", "y", "x")
    assert maps["mean"].isnull().any(), "cells beyond the border stay blank"


@pytest.mark.parametrize(("solver", "slack"), [("exact", 1e-5), ("neighbours", 0.01)])
@expecting(Doubt.SHORT_RECORD)
def test_each_field_is_mapped_alone(plain, solver, slack):
    model = pmtorch.Model(*PLAIN, solver=solver)
    run = replace(plain._run, parts=model)
    maps = pmtorch.Result(run, None).predict(cell_km=40, date=plain.network.days[3], fields=True)
    cells, dense = maps.to_dataframe().dropna(subset="mean").reset_index(), Dense(plain)
    crosses = dense.crosses(cells[["x", "y"]].to_numpy() * plain.network.plane.km_per_unit, 3)
    for name in ("lasting", "daily"):
        expected = crosses[name] @ dense.weights
        assert np.ptp(expected) > 0.1
        np.testing.assert_allclose(cells[f"{name}_field"], expected, atol=slack)


def test_a_point_is_of_a_new_reading(plain, points):
    dense, km = Dense(plain), plain.network.plane.to_km(points[["lon", "lat"]].to_numpy())
    mean, variance = dense.moments(km, 5)
    assert_lognormal(plain.predict(points, threshold=30), mean, variance + dense.noise, 30)


@expecting(Doubt.SHORT_RECORD)
def test_a_forecast_is_of_a_new_reading_at_each_station(plain):
    table, dense, network = plain.predict(horizon=3), Dense(plain), plain.network
    for ahead in (1, 2, 3):
        rows = table[table["date"] == network.days[-1] + pd.Timedelta(days=ahead)]
        mean, variance = dense.moments(network.km, len(network.days) - 1 + ahead)
        assert list(rows["station"]) == list(network.stations.index)
        assert_lognormal(rows, mean, variance + dense.noise, 50)


def test_days_ahead_need_their_weather(result):
    with pytest.raises(InputError, match=r"needs wind.*update=FILE"):
        result.predict(horizon=2)


def later_readings(data):
    rows = data.readings.iloc[30:].stack().dropna().rename("pm10")
    return rows.reset_index()


@allowing(Doubt.UNLIKE_THE_RUN, Doubt.LOW_COVERAGE, Doubt.NARROW_INTERVALS)
def test_an_update_equals_the_rolling_forecast(data, dry):
    update = later_readings(data)
    known = update[update["date"] <= data.days[33]]
    ahead = dry.predict(horizon=2, update=known).query("date == @data.days[35]")
    rolled = dry.validate("forecast", update=update, horizon=2).predictions.query("horizon == 2")
    both = ahead.merge(rolled, on=["station", "date"])
    assert len(both) > 6
    np.testing.assert_allclose(both[["mean_x", "sd_x"]], both[["mean_y", "sd_y"]], rtol=1e-7)


@allowing(Doubt.LOW_COVERAGE, Doubt.NARROW_INTERVALS)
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


@allowing(Doubt.UNLIKE_THE_STATION, Doubt.BEATEN_BY_INVERSE_DISTANCE)
def test_changes_add_up_from_the_last_reading(data):
    """With a known drift and independent changes, the log is a random walk."""
    steps = parts.DifferencedLog(centre=0.1, scale=2)
    walk = pmtorch.Model(parts.Intercept(["normal", 0, 1e-7]), transform=steps)
    readings = data.readings.ffill().bfill()
    readings.iloc[-2:, 0] = np.nan
    result = pmtorch.fit(replace(data, readings=readings), walk, small.QUICK)
    table, since = result.predict(horizon=1), np.r_[3, np.ones(readings.shape[1] - 1)]
    sd = 2 * (since * float(result._run.support.values["noise_variance"])) ** 0.5
    np.testing.assert_allclose(table["q50"], readings.ffill().iloc[-1] * np.exp(0.1 * since), 1e-5)
    np.testing.assert_allclose(table["log_sd"][1:], sd[1:], rtol=1e-5)
    assert table["log_sd"][0] == pytest.approx(sd[0], rel=0.25), "over a gap, by 64 draws"
    left_out = result.validate("loo").predictions.set_index(["station", "date"])["q50"]
    before = readings.shift().unstack().reindex(left_out.index)
    np.testing.assert_allclose(left_out, before * np.exp(0.1), rtol=1e-5)
