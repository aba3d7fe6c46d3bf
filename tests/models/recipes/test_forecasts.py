"""What `spacetime` takes for the sake of its forecasts. The witness is simulated truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

import pmtorch
from pmtorch import parts
from tests import small
from tests.doubts import Doubt, allowing

HOURLY = {"name": "spacetime", "covariates": "", "cycles": 0, "transform": "log"}
LAST_FITTED = "2023-01-25"
BURN_IN = 500
# The sd and the inverse roots of each AR(2) series.
COMMON = 0.6, [0.93, 0.85]
DISTRICTS = 0.2, [0.6, 0.3]
NOISE_SD = 0.05


def with_momentum(rng, shape, sd, roots):
    shocks = rng.standard_normal((BURN_IN + shape[0], shape[1]))
    series = lfilter([1], np.poly(roots), shocks, axis=0)[BURN_IN:]
    return sd * series / series.std()


@pytest.fixture(scope="module")
def city():
    """The whole city rises and falls for many hours, and its districts soon forget."""
    layout = small.network(8, 28, step="hour", holdout=0)
    rng = np.random.default_rng(0)
    hours, stations = layout.readings.shape
    common = with_momentum(rng, (hours, 1), *COMMON)
    factor = np.linalg.cholesky(np.exp(-cdist(layout.km, layout.km) / 50))
    districts = with_momentum(rng, (hours, stations), *DISTRICTS) @ factor.T
    noise = NOISE_SD * rng.standard_normal((hours, stations))
    return small.with_readings(layout, np.exp(3 + common + districts + noise))


@pytest.fixture(scope="module")
def fitted(city):
    return pmtorch.fit(city.between(None, LAST_FITTED), HOURLY)


@pytest.fixture(scope="module")
def rolled(city, fitted):
    later = city.between("2023-01-26").readings.stack().rename("value").reset_index()
    return fitted.validate("forecast", update=later)


@pytest.mark.parametrize("hours", [6, 24])
def test_hourly_intervals_are_as_wide_as_the_truth_asks(rolled, hours):
    """What is unknown of each series is the share of its variance that later shocks bring."""
    variance = NOISE_SD**2
    for sd, roots in (COMMON, DISTRICTS):
        squares = lfilter([1], np.poly(roots), np.arange(BURN_IN) == 0) ** 2
        variance += sd**2 * squares[:hours].sum() / squares.sum()
    rows = rolled.predictions[rolled.predictions["horizon"] == hours]
    found = np.log(rows["q97.5"] / rows["q50"]).mean() / 1.96
    assert found == pytest.approx(np.sqrt(variance), rel=0.2)


def test_the_common_series_learns_a_slower_memory_than_the_field(fitted):
    found = fitted.summary["q50"]
    # Of AR(2) with the inverse roots a and b, (a + b) / (1 + ab) and −ab.
    assert found["common_pacf[1]"] == pytest.approx(0.994, abs=0.005)
    assert found["common_pacf[2]"] == pytest.approx(-0.79, abs=0.15)
    assert found["pacf[1]"] < 0.9


def test_memories_of_two_orders_leave_no_blank_in_the_summary(fitted):
    assert fitted.summary["mean"].notna().all()
    assert fitted.posterior["sudden_pacf"].shape[2:] == (1,)


def test_predict_gives_the_intervals_that_were_validated(fitted, rolled):
    ahead = fitted.predict(horizon=24)
    last = ahead["date"].max()
    columns = ["q2.5", "q50", "q97.5"]
    predicted = ahead[ahead["date"] == last].set_index("station")[columns]
    validated = rolled.predictions.query("horizon == 24 and date == @last").set_index("station")
    np.testing.assert_allclose(predicted, validated.loc[predicted.index, columns], rtol=0.1)


@pytest.mark.parametrize(
    ("step", "settings", "expected"),
    [
        ("hour", {}, [2, True]),
        ("hour", {"solver": "exact"}, [1, False]),
        ("day", {}, [1, False]),
    ],
)
def test_only_hours_with_several_memories_take_the_common_series(step, settings, expected):
    chosen = small.model("spacetime", small.network(4, 3, step=step), **settings).resolved
    assert [chosen["ar"], chosen["common_series"]] == expected


def test_a_run_that_states_neither_part_has_neither(tmp_path):
    without = {"common_series": False, "seasonal_weather": False}
    result = pmtorch.fit(small.network(4, 190), {"name": "spacetime"} | without, small.QUICK)
    folder = result.save(tmp_path / "run")
    (folder / "data" / "model.json").unlink()
    config = yaml.safe_load((folder / "config.yaml").read_text("utf-8"))
    config["model"] = {key: x for key, x in config["model"].items() if key not in without}
    (folder / "config.yaml").write_text(yaml.safe_dump(config), "utf-8")
    again = pmtorch.load(folder)
    assert {key: again.config["model"][key] for key in without} == without
    pd.testing.assert_frame_equal(small.predicted(again), small.predicted(result))


@allowing(Doubt.WEAK_FIELD)  # these readings have no field
def test_the_wind_may_clear_more_in_winter_than_in_summer():
    layout = small.network(6, 365, holdout=0)
    wind = layout.weather["wind"].to_numpy()
    regional = ((wind - wind.mean()) / wind.std(ddof=1)).mean(1, keepdims=True)
    winter = np.cos(2 * np.pi * np.arange(365) / 365)[:, None]
    noise = 0.1 * np.random.default_rng(0).standard_normal(wind.shape)
    data = small.with_readings(layout, np.exp(3 - (0.3 + 0.2 * winter) * regional + noise))
    model = {"name": "spacetime", "covariates": "wind", "transform": "log"}
    found = pmtorch.fit(data, model, small.QUICK).summary["mean"]
    assert found["beta[regional wind:b1]"] == pytest.approx(-0.2, abs=0.02)


def test_a_seasonal_curve_follows_its_term_to_later_days():
    whole = small.network(4, 400, holdout=0)
    fitted = whole.between(None, "2023-12-31")
    term = parts.Seasonal(1, times=parts.Regional("wind"), omit=["a1"])
    term.learn(fitted)
    later = replace(whole.sites, days=whole.days[365:])
    wind = fitted.weather["wind"].to_numpy()
    regional = (whole.weather["wind"][365:].mean(axis=1) - wind.mean()) / wind.std(ddof=1)
    expected = regional * np.cos(2 * np.pi * np.arange(35) / 365)
    np.testing.assert_allclose(term.given(whole).columns(later).ravel(), expected)
