"""Low-cost sensors beside monitors. The witnesses are dense algebra and simulated truth."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.spatial.distance import cdist

import pmtorch
from experiments.collocated import collocated_pairs
from pmtorch import parts
from pmtorch.core.instruments import references
from pmtorch.models.sums.bound import Sum
from pmtorch.tasks import trust
from tests import small, witnesses
from tests.doubts import Doubt, allowing, expecting
from tests.sensors import town, with_values

TOWN = town()
BROKEN = with_values(TOWN.network, "S3", slice(-12, None), np.linspace(1650, 1750, 12))
SMALL = town(4, 8, 4, 25).network
POINTS = TOWN.network.holdout.stations[["x", "y"]].reset_index(drop=True)


def fit(network, **settings):
    return pmtorch.fit(network, {"name": "spacetime", **settings}, small.QUICK)


def bias_and_coverage(validation):
    scores = validation.overall.iloc[0]
    return scores["bias"] / validation.predictions["observed"].mean(), scores["coverage"]


@pytest.fixture(scope="module")
def result():
    return fit(BROKEN)


def test_the_density_and_the_map_are_those_of_dense_algebra():
    network = town(2, 3, 2, 5).network
    network = replace(network, weather={}, readings=network.readings.mask(np.eye(5, dtype=bool)))
    own = pmtorch.Model(parts.Intercept(["normal", 3, 2]), parts.Field(lengthscale=20.0, ar=1))
    model = Sum.of(network, own, torch.device("cpu"))
    numbers = {"noise_variance": 0.01, "field_variance": 0.3, "pacf": [0.6]}
    numbers |= {"sensor_slope": [1.3], "sensor_noise_variance": [0.04]}
    numbers |= {f"sensor_{name}_variance": [x] for name, x in (("gain", 0.05), ("drift", 0.02))}
    numbers["sensor_shared_variance"] = [0.03]
    values = {name: model.tensor(number) for name, number in numbers.items()}
    held = model.problem.with_transform_at(values)

    km = np.vstack([network.km, network.plane.to_km(network.holdout.sites.coordinates)])
    sensor = np.array([0, 0, 1, 1, 1, 0, 0.0])
    both = np.outer(sensor, sensor)
    in_space = 0.3 * np.exp(-cdist(km, km) / 20) + 0.02 * np.diag(sensor)
    in_space += 0.03 * both * np.exp(-cdist(km, km) / 100)
    lasting = 4 + model.parts.beta_prior[1][1] ** 2 * both + 0.05 * np.diag(sensor)
    in_time = 0.6 ** np.abs(np.subtract.outer(range(5), range(5)))
    level = torch.tensor(np.kron(in_time, in_space) + np.kron(np.ones((5, 5)), lasting))
    noise = torch.tensor(np.tile(0.01 + 0.03 * sensor, 5))
    logs = np.log(network.readings)
    centre = logs.iloc[:, 2:].mean().mean()
    logs.iloc[:, 2:] = centre + (logs.iloc[:, 2:] - centre) / 1.3
    response = torch.tensor(np.hstack([logs, np.full((5, 2), np.nan)]).ravel()) - 3

    # Each sensor's mean is held, so one reading of each adds nothing to the Jacobian.
    jacobian = -(12 - 3) * np.log(1.3)
    expected = witnesses.log_density(level + noise.diag(), response) + jacobian
    assert float(held.log_likelihood(values)) == pytest.approx(float(expected), abs=1e-4)
    mean, covariance = witnesses.conditioned(level, noise, response)
    found = replace(model, problem=held).conditional(values).moments(network.holdout.sites, False)
    assert found[0].numpy() == pytest.approx(3 + mean.view(5, 7)[:, 5:].numpy(), abs=1e-5)
    assert found[1].numpy() == pytest.approx(covariance.diag().view(5, 7)[:, 5:].numpy(), abs=1e-5)


@pytest.mark.parametrize("solver", ["exact", "neighbours"])
def test_the_map_is_on_the_references_scale_and_better_for_the_sensors(solver, result):
    found = result if solver == "exact" else fit(BROKEN, solver=solver)
    assert found.metrics["healthy"]
    slope = found.summary.loc["sensor_slope[box]"]
    assert slope["sd"] < 0.06
    assert slope["mean"] == pytest.approx(1.25, abs=3 * slope["sd"])
    validation = found.validate("holdout")
    bias, coverage = bias_and_coverage(validation)
    assert abs(bias) < 0.04
    assert 0.91 < coverage < 0.99
    alone = fit(references(BROKEN)).validate("holdout").overall["crps"].iloc[0]
    assert validation.overall["crps"].iloc[0] < 0.85 * alone
    with_them, without = found.tables["sensors_added"]["crps"]
    assert with_them < without


def test_the_gains_and_the_corrected_series_hold_the_truth(result):
    corrected = result.tables["corrected"]
    truth = TOWN.truth.stack().loc[list(zip(corrected["date"], corrected["station"], strict=True))]
    corrected = corrected.assign(truth=truth.to_numpy())
    assert 0.91 < corrected["truth"].between(corrected["q2.5"], corrected["q97.5"]).mean() < 0.995
    sums = corrected.query("~discounted").groupby("station")[["observed", "truth"]].sum()
    sensors = result.tables["sensors"].set_index("station")
    gain = (sums["observed"] / sums["truth"])[sensors.index]
    assert gain.between(sensors["gain_q2.5"], sensors["gain_q97.5"]).mean() >= 0.85
    assert gain.corr(sensors["gain"]) > 0.9


def test_the_calibration_curve_is_the_regression_of_the_truth_on_the_readings(result):
    sound = TOWN.network.readings.filter(like="S")
    humidity, truth = (x[sound.columns] for x in (TOWN.network.weather["humidity"], TOWN.truth))

    def columns(readings, humidity):
        logs = np.log(np.ravel(readings))
        return np.column_stack([np.ones_like(logs), logs, np.ravel(humidity)])

    coefficients = np.linalg.lstsq(columns(sound, humidity), np.log(np.ravel(truth)))[0]
    curve = result.tables["calibration"]
    expected = np.exp(columns(curve["reading"], curve["humidity"]) @ coefficients)
    assert curve["q50"].to_numpy() == pytest.approx(expected, rel=0.15)


def test_the_broken_sensor_is_named_and_no_other(result):
    (spell,) = result.tables["spells"].itertuples()
    assert (spell.station, spell.readings, spell.last) == ("S3", 12, BROKEN.days[-1])
    assert list(result.tables["sensors"].dropna(subset="service")["station"]) == ["S3"]


def test_only_references_are_scored_or_held_to_a_limit(result):
    monitors = set(references(BROKEN).stations.index)
    with expecting(Doubt.PART_OF_A_YEAR):
        assessed = result.assess(cell_km=10, draws=20)
    tables = [result.tables["fitted"], result.tables["pointwise"], assessed.stations]
    tables += [result.validate(scheme, folds=2).predictions for scheme in ("stations", "loo")]
    with pytest.warns(UserWarning, match="faulty"):
        tables += [result.predict(horizon=1), pmtorch.explore(BROKEN)["years"]]
    assert all(set(table["station"]) == monitors for table in tables)
    true_mean = TOWN.truth.mean(axis=None)
    assert assessed.cells["annual_mean"].mean() == pytest.approx(true_mean, rel=0.08)


def test_a_point_is_predicted_as_a_reference_would_read_even_at_a_sensor(result):
    at_sensor = BROKEN.stations.loc[["S0"]].reset_index()
    found = result.predict(at_sensor, date=BROKEN.days[5])
    own = result.tables["corrected"].query("station == 'S0'").iloc[5]
    assert found[["mean", "sd"]].iloc[0].tolist() == pytest.approx([own["mean"], own["sd"]])


def test_a_saved_run_predicts_the_same_and_its_page_has_the_sensors(result, tmp_path):
    folder = result.save(tmp_path / "run")
    page = (folder / "report.html").read_text("utf-8")
    assert all(words in page for words in ("What the sensors add", "Corrected series", "S3"))
    again = pmtorch.load(folder)
    day = BROKEN.days[5]
    pd.testing.assert_frame_equal(again.predict(POINTS, date=day), result.predict(POINTS, date=day))
    assert again.tables["sensors"]["service"].count() == 1


def test_a_run_that_was_saved_with_all_instruments_alike_opens_so(tmp_path):
    alike = fit(replace(SMALL, reference=()), weather=False)
    about = alike.save(tmp_path / "run") / "data" / "network.json"
    saved = json.loads(about.read_text())
    del saved["reference"]
    about.write_text(json.dumps(saved))
    before, after = (x.predict(horizon=1) for x in (alike, pmtorch.load(tmp_path / "run")))
    pd.testing.assert_frame_equal(before, after)
    assert len(after) == len(SMALL.stations)


def test_new_readings_of_sensors_alone_move_the_map(result):
    tomorrow = BROKEN.days[-1] + pd.Timedelta(days=1)
    sensors = [f"S{number}" for number in range(30) if number != 3]
    usual = BROKEN.readings[sensors].median()

    def mapped(factor):
        update = pd.DataFrame({"station": sensors, "date": tomorrow, "pm10": factor * usual})
        return result.predict(POINTS, date=tomorrow, update=update)["q50"].median()

    assert mapped(2) / mapped(1) == pytest.approx(2 ** (1 / 1.25), rel=0.1)


# A known false alarm: the prediction at a point is held against the references alone.
@allowing(Doubt.UNLIKE_THE_DAY)
def test_a_plume_that_only_sensors_see_is_on_the_map():
    network = TOWN.network
    places = network.stations[["x", "y"]]
    away = cdist(places.filter(like="S", axis=0), places.filter(like="M", axis=0)).min(1)
    centre = places.filter(like="S", axis=0).iloc[[away.argmax()]]
    rise = 1 + 7 * np.exp(-((cdist(centre, places)[0] / 9) ** 2))
    rise **= np.where(places.index > "S", 1.25, 1)
    smoky = with_values(network, places.index, slice(20, 21), rise * network.readings.iloc[[20]])
    found = fit(smoky).predict(centre.reset_index(drop=True) + 0.1, date=network.days[20])
    true_peak = 8 * TOWN.truth.loc[network.days[20], centre.index[0]]
    assert found["mean"].item() == pytest.approx(true_peak, rel=0.35)


def test_a_yes_or_no_column_marks_sensors_and_is_no_covariate():
    stations = SMALL.stations[["x", "y"]].assign(is_sensor=(SMALL.stations.index > "S") * 1)
    found = fit(replace(SMALL, stations=stations))
    assert found.config["model"]["covariates"] == ""
    assert abs(bias_and_coverage(found.validate("holdout"))[0]) < 0.08


def test_a_column_about_instruments_is_never_interpolated():
    stations = SMALL.stations.assign(firmware=np.where(SMALL.stations.index < "S", 0, range(12)))
    found = fit(replace(SMALL, stations=stations), covariates="firmware")
    notes = found.predict(cell_km=10, date=SMALL.days[3]).attrs["notes"]
    assert "firmware: 0, as at a reference" in notes


def test_forecasts_and_refits_keep_the_sensors():
    found = fit(SMALL.between(None, SMALL.days[-6]))
    ahead = found.validate("forecast", horizon=1)
    refitted = found.validate(folds=2, refit=True)
    assert set(ahead.predictions["station"]) == {"M0", "M1", "M2", "M3"}
    ours, without_sensors = refitted.overall["crps"]
    assert ours < 0.8 * without_sensors


def test_a_model_that_cannot_calibrate_fits_the_references_and_says_so():
    with pytest.warns(UserWarning, match="leaves out all 8"):
        found = pmtorch.fit(SMALL, "m1", small.QUICK)
    assert found.metrics["n_stations"] == 4


def test_sensors_without_a_reference_are_warned_of():
    stations = SMALL.stations.assign(instrument="PurpleAir")
    with pytest.warns(UserWarning, match="No station is a reference"):
        fit(replace(SMALL, stations=stations, holdout=None), weather=False)


def test_sensors_that_never_read_beside_a_reference_are_warned_of():
    monitors = references(SMALL).stations.index
    apart = with_values(SMALL, monitors, slice(12, None), np.nan)
    apart = with_values(apart, SMALL.stations.index.difference(monitors), slice(12), np.nan)
    with pytest.warns(UserWarning, match="too little to calibrate"):
        fit(apart)


def test_a_mark_under_an_unknown_name_is_warned_of():
    marks = (TOWN.network.stations.index > "S") * 1
    stations = TOWN.network.stations[["x", "y"]].assign(citizen=marks)
    (doubt,) = trust.of_instruments(replace(TOWN.network, stations=stations))
    assert "whose citizen is 1 read 1." in doubt
    by_chance = stations.assign(citizen=np.arange(len(stations)) % 2)
    assert not trust.of_instruments(replace(TOWN.network, stations=by_chance))


def test_sensors_that_do_not_follow_the_air_are_warned_of():
    sensors = SMALL.stations.index[4:]
    other_days = town(4, 8, 4, 25, seed=5).network.readings[sensors]
    with pytest.warns(UserWarning, match="only loosely"):
        fit(with_values(SMALL, sensors, slice(None), other_days))


def test_a_file_that_calls_its_stations_references_and_sensors_is_understood():
    rows = SMALL.readings.stack().rename("pm10").reset_index()
    stations = SMALL.stations.rename(columns={"instrument": "sensor_type"})
    stations = stations.replace({"box": "low-cost"}).reset_index()
    network = pmtorch.load_data("files", readings=rows, stations=stations, crs="km")
    assert list(references(network).readings) == list(SMALL.readings)[:4]


def test_the_remedies_work_on_files():
    rows = SMALL.readings.stack().rename("pm10").reset_index()
    stations = SMALL.stations[["x", "y"]].assign(citizen=(SMALL.stations.index > "S") * 1)
    settings = {"columns": {"instrument": "citizen"}, "reference": 0, "references_only": True}
    files = {"readings": rows, "stations": stations.reset_index(), "crs": "km"}
    assert (
        list(pmtorch.load_data("files", **files, **settings).readings) == list(SMALL.readings)[:4]
    )


def test_an_instrument_for_each_sensor_is_refused():
    own = BROKEN.stations.index.where(BROKEN.stations.index > "S", "reference")
    with pytest.raises(pmtorch.InputError, match="Name the make"):
        fit(replace(BROKEN, stations=BROKEN.stations.assign(instrument=own)))


@pytest.mark.slow
def test_purpleair_stands_in_for_a_monitor_better_than_by_the_epas_correction(real_data):
    """On these days the US EPA's correction has an RMSE of 2.77."""
    scores = pmtorch.fit(collocated_pairs(), "spacetime").validate(folds=6).overall.iloc[0]
    assert scores["rmse"] < 2.5
