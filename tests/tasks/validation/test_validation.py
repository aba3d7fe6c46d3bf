from dataclasses import replace

import numpy as np
import pytest

import pmtorch
from pmtorch import InputError
from pmtorch.tasks.validation.folds import station_folds
from tests import small
from tests.doubts import Doubt, expecting

MODEL = {"name": "spacetime", "weather": False}


@pytest.fixture(scope="module")
def result():
    return pmtorch.fit(small.network(16, 70, holdout=4), MODEL, small.QUICK)


@pytest.mark.parametrize("blocks", [False, True])
def test_folds_hold_each_station_once(blocks):
    km = np.random.default_rng(0).uniform(0, 100, (23, 2))
    folds = station_folds(km, 5, blocks, {})
    assert sorted(np.concatenate(folds)) == list(range(23))
    assert {len(fold) for fold in folds} <= {4, 5}
    assert (np.mean([km[fold].std(0).mean() for fold in folds]) < 19) == blocks


@pytest.mark.parametrize("scheme", ["holdout", "stations", "loo"])
def test_intervals_hold_on_simulated_data(result, scheme):
    validation = result.validate(scheme)
    ours, plain = validation.scores.query("season == 'all'").to_dict("records")
    assert 0.88 < ours["coverage"] < 0.995
    assert ours["crps"] < plain["crps"]
    assert {"station", "observed", "q2.5", "pit"} <= set(validation.predictions)
    assert "not refitted" in " ".join(validation.notes)


def test_a_station_left_out_has_no_say_in_its_predictions(result):
    run, first = result._run, result.network.stations.index[0]
    # Reversed in time, which keeps the geometric mean that the power transform is centred on.
    series = result.network.readings[first].dropna()
    readings = result.network.readings.assign(**{first: series[::-1].set_axis(series.index)})
    altered = replace(run, network=replace(run.network, readings=readings))
    tables = [
        r.validate("stations", folds=4).predictions for r in (result, pmtorch.Result(altered, None))
    ]
    own = tables[0]["station"] == first
    np.testing.assert_allclose(tables[0]["mean"][own], tables[1]["mean"][own], rtol=1e-9)
    assert not np.allclose(tables[0]["mean"][~own], tables[1]["mean"][~own])


def test_a_forecast_from_within_the_fit_refits(result):
    until = result.network.days[49]
    validation = result.validate("forecast", until=until, horizon=2)
    assert validation.refitted
    assert validation.predictions["date"].min() > until
    assert set(validation.scores["method"]) == {"spacetime", "persistence", "seasonal mean"}
    with pytest.raises(InputError, match="no readings to forecast"):
        result.validate("forecast")


@expecting(Doubt.PART_OF_A_YEAR)
def test_an_assessment_keeps_the_readings_and_fills_only_gaps(result):
    assessment = result.assess(cell_km=40, draws=100)
    table, readings = assessment.stations.set_index("station"), result.network.readings
    over, gaps = (readings >= 50.5).sum(), readings.isna().sum()
    assert (table["days_over_50_q2.5"] >= over).all()
    assert (table["days_over_50_q97.5"] <= over + gaps).all()
    filled = result.tables["fitted"].groupby("station")["filled"].mean()
    np.testing.assert_allclose(table["annual_mean"], filled[table.index], rtol=0.02)
    assert not table["whole_year"].any()
    assert "70 days only" in assessment.notes[0]
    assert assessment.maps["p_eu_2008"].dims == ("year", "y", "x")


def test_compare_ranks_on_one_scale_and_refuses_other_readings(result):
    data = result.network
    scaled = pmtorch.fit(data, MODEL | {"transform": "standardised"}, small.QUICK)
    table = pmtorch.compare(
        {"m3": pmtorch.fit(data, "m3", "laplace"), "log": result, "scaled": scaled}
    )
    assert table["run"].iloc[-1] == "m3"
    assert table["difference"][2] > 4 * table["difference_se"][2]
    assert table["difference"][1] < 15
    shorter = pmtorch.fit(data.between(None, data.days[50]), "m1", small.QUICK)
    with pytest.raises(InputError, match="different readings"):
        pmtorch.compare([result, shorter])


def test_a_folds_weather_is_filled_from_the_whole_network():
    data = small.network()
    wind = data.weather["wind"].copy()
    wind.iloc[:3, 0] = np.nan
    model = MODEL | {"weather": True, "covariates": "wind"}
    fitted = pmtorch.fit(replace(data, weather={"wind": wind}), model, small.QUICK)
    assert len(fitted.validate(folds=6).predictions) == data.n_observations
