"""Updates with new, missing, renamed and late stations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from gpytorch.kernels import MaternKernel
from scipy.spatial.distance import cdist

import pmtorch
from pmtorch import InputError, parts
from pmtorch.tasks import trust
from tests import small
from tests.doubts import TINY_CLUSTERING, Doubt, allowing, expecting

NEW = ["S10", "S11"]
FITTED_DAYS = 30


@pytest.fixture(scope="module")
def data():
    network = small.network(12, 36, holdout=0)
    stations = network.stations.set_axis([f"S{number:02}" for number in range(12)])
    stations = stations.assign(type=["background", "traffic"] * 6)
    readings = network.readings.set_axis(stations.index, axis=1)
    return pmtorch.Network(stations, readings, crs=network.crs, border=network.border)


def earlier(data):
    old = data.select(data.stations.index.drop(NEW))
    return replace(old, readings=old.readings.iloc[:FITTED_DAYS])


def later(data, placed=True, first=FITTED_DAYS):
    rows = data.readings.iloc[first:].reset_index().melt("date", value_name="pm10").dropna()
    return rows.merge(data.stations.reset_index()) if placed else rows


@pytest.fixture(scope="module")
def result(data):
    model = {"name": "spacetime", "covariates": "altitude + C(type)"}
    return pmtorch.fit(earlier(data), model, small.QUICK)


def forecast(result, update, **options):
    table = result.predict(horizon=1, update=update, **options)
    return table.set_index("station")["mean"], table.attrs


def test_a_new_station_informs_the_forecast_as_dense_algebra_says(data):
    model = pmtorch.Model(parts.Intercept(["normal", 3, 0.5]), parts.Field(MaternKernel(0.5), ar=1))
    fitted = pmtorch.fit(earlier(data), model, small.QUICK)
    table = fitted.predict(horizon=1, update=later(data))
    assert "adds 2 new stations: S10, S11" in table.attrs["notes"]

    at = {name: float(x) for name, x in fitted._run.support.values.items()}
    logs = np.log(data.readings.to_numpy())
    logs[:FITTED_DAYS, -2:] = np.nan
    day, station = np.nonzero(np.isfinite(logs))
    km = fitted.network.plane.to_km(data.sites.coordinates)
    space = np.exp(-cdist(km, km) / at["field_lengthscale"])

    def covariance(days, stations):
        memory = at["pacf"] ** abs(days[:, None] - day)
        return 0.25 + at["field_variance"] * memory * space[stations][:, station]

    among = covariance(day, station) + at["noise_variance"] * np.eye(len(day))
    cross = covariance(np.full(12, len(logs)), np.arange(12))
    expected = 3 + cross @ np.linalg.solve(among, logs[day, station] - 3)
    np.testing.assert_allclose(table["log_mean"], expected, rtol=1e-6)


@expecting(Doubt.STATIONS_LEFT_OUT)
def test_the_update_a_list_and_the_runs_own_list_place_it_alike(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data.stations.to_csv("stations.csv")
    earlier(data).readings.to_csv("pm10.csv")
    files = {"name": "files", "readings": "pm10.csv", "stations": "stations.csv"}
    fitted = pmtorch.fit(files, "spacetime", small.QUICK)
    expected, _ = forecast(fitted, later(data))
    assert list(expected.index[-2:]) == NEW
    wide = data.readings.iloc[FITTED_DAYS:].reset_index()
    monkeypatch.chdir(tmp_path.parent)
    pd.testing.assert_series_equal(forecast(fitted, wide)[0], expected)

    monkeypatch.chdir(tmp_path)
    del (
        fitted.network.rules["station_lists"],
        fitted.network.rules["registry"],
    )  # an earlier release
    pd.testing.assert_series_equal(forecast(fitted, wide)[0], expected)

    (tmp_path / "stations.csv").rename("moved.csv")
    assert "stations.csv, can no longer be read" in forecast(fitted, wide)[1]["warnings"]
    pd.testing.assert_series_equal(forecast(fitted, wide, new_stations="moved.csv")[0], expected)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"lon": np.nan, "lat": np.nan}, "No coordinates.*new_stations=FILE"),
        ({"lat": np.nan}, "no coordinates. Give its place.*named lon and lat"),
        ({"type": "industrial"}, "level industrial, which the fit never saw"),
        ({"type": None}, "needs its type"),
        ({"lon": 25.0}, "outside the map"),
        ({"lon": 44.5, "lat": 11.0}, "look swapped"),
        ({"instrument": "PurpleAir"}, "never saw its instrument, PurpleAir"),
        ({"pm10": 30_000.0}, "None of its readings"),
        ({"pm10": 0.0}, "None of its readings"),
    ],
)
@allowing(Doubt.READINGS_LEFT_OUT)
def test_one_that_cannot_join_is_named_and_changes_nothing(data, result, change, cause):
    update = later(data)
    is_bad = update["station"] == "S11"
    expected, _ = forecast(result, update[~is_bad])
    for column, value in change.items():
        update.loc[is_bad, column] = value
    with pytest.warns(UserWarning, match=f"Left out of update=: 1 station. S11: .*{cause}"):
        found, _ = forecast(result, update)
    pd.testing.assert_series_equal(found, expected)


@pytest.mark.parametrize(
    ("placed", "cause"), [(True, "S03x: It stands 0 m from S03"), (False, "If it is S03, correct")]
)
@pytest.mark.parametrize("days", [1, 6])
@expecting(Doubt.STATIONS_LEFT_OUT)
def test_a_misspelt_station_is_no_second_one(data, result, placed, cause, days):
    update = later(data, placed).query("station not in @NEW")
    misspelt = update.index[update["station"] == "S03"][-days:]
    update.loc[misspelt, "station"] = "S03x"
    found, told = forecast(result, update)
    assert "S03x" not in found
    assert "S03x: " in told["warnings"]
    assert cause in told["warnings"] or days == 1


@expecting(Doubt.STATION_MOVED)
def test_a_known_station_somewhere_else_is_noted(data, result):
    update = later(data)
    update.loc[update["station"] == "S03", "lat"] += 0.1
    assert "puts S03 far from where the run has" in forecast(result, update)[1]["warnings"]


@expecting(Doubt.STATIONS_LEFT_OUT)
def test_the_files_of_an_update_are_judged_together(data, result):
    update = later(data)
    expected, _ = forecast(result, update)
    is_early = update.duplicated("station", keep="last")
    unplaced = update[["date", "station", "pm10"]]
    found, _ = forecast(result, [unplaced[is_early], update[~is_early]])
    pd.testing.assert_series_equal(found, expected)
    stranger = unplaced.query("station == 'S11'").assign(station="stranger")
    found, told = forecast(result, [stranger, update])
    pd.testing.assert_series_equal(found, expected)
    assert "stranger: No coordinates" in told["warnings"]


@expecting(Doubt.STATIONS_LEFT_OUT)
def test_a_file_for_each_station_and_a_list_that_was_kept_up_to_date(data, tmp_path):
    register = tmp_path / "stations.csv"
    earlier(data).stations.to_csv(register)
    files = {"name": "files", "readings": earlier(data).readings, "stations": str(register)}
    fitted = pmtorch.fit(files, "spacetime", small.QUICK)
    data.stations.to_csv(register)
    (tmp_path / "each").mkdir()
    for name, rows in later(data).groupby("station"):
        rows[["date", "pm10"]].to_csv(tmp_path / "each" / f"{name}.csv", index=False)
    found, _ = forecast(fitted, tmp_path / "each")
    pd.testing.assert_series_equal(found, forecast(fitted, later(data))[0])

    earlier(data).stations.to_csv(register)
    found, told = forecast(fitted, tmp_path / "each")
    assert list(found.index) == list(earlier(data).stations.index)
    assert "S10.csv, S11.csv: It has no column of stations" in told["warnings"]


@expecting(Doubt.STATIONS_LEFT_OUT)
def test_a_new_station_that_is_renamed_midway_does_not_join_twice(data, result):
    update = later(data)
    update.loc[update.index[update["station"] == "S10"][-2:], "station"] = "Market"
    found, told = forecast(result, update)
    assert ("S10" in found, "Market" in found) == (True, False)
    assert "Market: It stands 0 m from S10" in told["warnings"]


@expecting(Doubt.HOLE_BEFORE_UPDATE)
def test_a_hole_between_the_fit_and_the_update_is_warned_of(data, result):
    assert "No station has a reading" not in forecast(result, later(data))[1]["warnings"]
    told = forecast(result, later(data, first=FITTED_DAYS + 4))[1]["warnings"]
    assert "No station has a reading from 2023-01-31 to 2023-02-03" in told


def test_a_point_may_name_a_new_station(data, result):
    table = result.predict(pd.DataFrame({"station": NEW}), horizon=1, update=later(data))
    np.testing.assert_allclose(table["mean"], forecast(result, later(data))[0][NEW])


def test_a_second_instrument_on_one_spot_joins(data, result):
    update = later(data)
    twin = update.query("station == 'S03'").assign(station="twin", pm10=lambda x: 1.1 * x["pm10"])
    assert "twin" in forecast(result, pd.concat([update, twin]))[0]


def test_a_former_code_is_the_same_station(data, result):
    update = later(data, placed=False).query("station not in @NEW")
    listed = data.stations.reset_index().assign(old_code=lambda x: "X, " + x["station"])
    found, told = forecast(
        result, update.replace("S03", "Park"), new_stations=listed.replace("S03", "Park")
    )
    pd.testing.assert_series_equal(found, forecast(result, update)[0])
    assert "Park as S03" in told["notes"]


def test_a_file_with_no_usable_station_is_an_error(data, result):
    with pytest.raises(InputError, match=r"no station S10, S11.*new_stations=FILE"):
        forecast(result, later(data, placed=False).query("station in @NEW"))
    with pytest.raises(InputError, match="no station that the model can take"):
        forecast(result, later(data).query("station in @NEW").assign(type="industrial"))
    with pytest.raises(InputError, match="Add update=FILE"):
        result.predict(horizon=1, new_stations=data.stations)


@expecting(Doubt.LATE_STATIONS)
def test_missing_and_late_stations_are_named(data, result):
    update = later(data).query("station != 'S02'")
    update = update[(update["date"] < data.days[-1]) | (update["station"] == "S10")]
    update = pd.concat([update, update.query("station == 'S10'")[-1:].assign(date=data.days[-1])])
    _, told = forecast(result, update)
    assert "no reading of 1 of the run's stations: S02." in told["notes"]
    assert "end earlier at 10 stations" in told["notes"]
    assert "only 1 of the usual" in told["warnings"]


@pytest.mark.parametrize(("age", "is_late"), [(1, False), (4, True), (400, False)])
def test_a_last_reading_that_is_days_old(data, age, is_late):
    doubts = trust.of_origin(data, data.days[-1] + pd.Timedelta(days=age))
    assert ("is 4 days old" in "".join(doubts)) == is_late
    assert ("tomorrow is 5 days ahead" in "".join(doubts)) == is_late


def test_the_map_keeps_its_cells(data, result):
    plain, updated = (result.predict(horizon=1, cell_km=30, update=u) for u in (None, later(data)))
    assert plain.attrs["crs"] == updated.attrs["crs"]
    np.testing.assert_array_equal(plain["x"], updated["x"])


def test_validation_scores_them_as_predict_forecasts_them(data, result, tmp_path):
    update = later(data)
    rolled = result.validate("forecast", update=update, horizon=1, out=tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert "at 12 stations" in page
    assert "unfinished" not in page
    assert "adds 2 new stations" in " ".join(rolled.notes)
    last = rolled.predictions[rolled.predictions["date"] == data.days[-1]].set_index("station")
    ahead, _ = forecast(result, update[update["date"] < data.days[-1]])
    assert set(NEW) & set(last.index)
    np.testing.assert_allclose(last["mean"], ahead[last.index], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "engine", "joins"),
    [
        ("m1", "laplace", True),
        ("m2", "laplace", True),
        ("m3", "laplace", True),
        ("spde", "laplace", True),
        ("dp_univariate", "gibbs", False),
    ],
)
@allowing(*TINY_CLUSTERING, Doubt.NARROW_INTERVALS, Doubt.STATIONS_LEFT_OUT)
def test_every_model_takes_it_or_says_so(data, name, engine, joins):
    model = {"name": name, **small.MODELS.get(name, {})}
    fitted = pmtorch.fit(earlier(data), model, {"name": engine, **small.ENGINES[engine]})
    found, told = forecast(fitted, later(data))
    assert ("S10" in found) == joins
    assert (f"S10, S11: model={name} takes no new station" in told["warnings"]) != joins
    scored = fitted.validate("forecast", update=later(data), horizon=1).predictions
    assert ("S10" in set(scored["station"])) == joins


def test_a_new_station_of_a_joint_model_may_measure_the_other_pollutant(data):
    noise = np.exp(np.random.default_rng(0).normal(0, 0.1, data.readings.shape))
    both = replace(data, others={"PM2.5": 0.6 * data.readings * noise})
    fitted = pmtorch.fit(earlier(both), "spacetime", small.QUICK)
    update = later(data).assign(pm25=lambda rows: 0.6 * rows["pm10"])
    is_fine_only = update["station"] == "S11"
    update.loc[is_fine_only, "pm10"] = np.nan
    usual, _ = forecast(fitted, update)
    update.loc[is_fine_only, "pm25"] *= 1.5
    assert forecast(fitted, update)[0]["S11"] > usual["S11"]
    assert len(fitted.validate("forecast", update=update, horizon=1).scores)


@expecting(Doubt.STATIONS_LEFT_OUT)
def test_a_new_sensor_needs_a_kind_that_the_fit_calibrated(data):
    kinds = ["reference"] * 6 + ["sensor"] * 4 + ["reference", "sensor"]
    mixed = replace(data, stations=data.stations.assign(instrument=kinds))
    fitted = pmtorch.fit(earlier(mixed), "spacetime", small.QUICK)
    found, told = forecast(fitted, later(mixed))
    assert ("S10" in found, "S11" in found) == (True, False)
    assert "adds 2 new stations" in told["notes"]
    assert len(fitted.validate("forecast", update=later(mixed), horizon=1).scores)
    _, told = forecast(fitted, later(mixed).drop(columns="instrument"))
    assert "S10, S11: The run has monitors and sensors" in told["warnings"]


@expecting(Doubt.SHORT_RECORD)
def test_a_new_station_of_an_hourly_run(data):
    hours = pd.date_range("2020-01-01", periods=len(data.days), freq="h", name="date")
    hourly = replace(data, readings=data.readings.set_axis(hours), step="hour")
    fitted = pmtorch.fit(earlier(hourly), "spacetime", small.QUICK)
    table = fitted.predict(horizon=2, update=later(hourly))
    assert set(NEW) < set(table["station"])
    assert table["date"].min() == hours[-1] + pd.Timedelta(hours=1)
