"""Each kind of model is fitted on a GPU, and each task then answers there as on the processor.

Without a GPU, the stand-in of `tests/stand_in.py` takes its place.
"""

import logging
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from gpytorch import kernels

import pmtorch
from pmtorch import parts
from pmtorch.inference import minibatch, mode
from pmtorch.tasks import fitting
from pmtorch.tasks.runs import storage
from tests import small
from tests.doubts import SHORT_CHAINS, TINY_FITS, Doubt, allowing, expecting
from tests.models.test_pyro_functions import with_everything
from tests.parts.own import Inversion, Valley, WaveKernel, described, roadside
from tests.stages import slow_but_for
from tests.tasks.test_every_model import PAIRS

pytestmark = pytest.mark.usefixtures("accelerator")
DRAWS = 400


def daily():
    """It has no weather, which a forecast would ask for."""
    return replace(small.network(), weather={})


def censored():
    data = daily()
    limit = data.readings.stack().quantile(0.15)
    limits = (data.readings * 0 + limit).where(data.readings < limit)
    return replace(data, readings=data.readings.clip(lower=limit), censored=limits)


def two_pollutants():
    data = daily()
    scatter = np.random.default_rng(0).lognormal(0, 0.1, data.readings.shape)
    return replace(data, others={"PM2.5": 0.6 * data.readings * scatter}, holdout=None)


def hourly():
    return replace(small.network(5, 4, step="hour"), weather={})


def spacetime(**options):
    return {"name": "spacetime", **options}


OWN = pmtorch.Model(
    parts.Intercept(),
    Inversion(),
    parts.Field(WaveKernel() + kernels.RQKernel(), ar=1),
)
LEARNT = pmtorch.Model(
    parts.Mean(roadside),
    parts.Smooth("altitude"),
    parts.GroupEffect("operator"),
    parts.Field(ar=None, times="weekend"),
    Valley(),
    parts.Field(),
    parts.Gaussian(by="method"),
)
CASES = {
    "m3": (daily, "m3"),
    "exact": (daily, spacetime(ar=2, anisotropic=True)),
    "neighbours": (daily, spacetime(solver="neighbours")),
    "spde": (daily, "spde"),
    "student": (daily, spacetime(noise="student")),
    "student by neighbours": (daily, spacetime(noise="student", solver="neighbours")),
    "censored": (censored, spacetime()),
    "two pollutants": (two_pollutants, spacetime()),
    "hourly": (hourly, spacetime()),
    "own": (daily, OWN),
    "learnt": (lambda: replace(described(small.network()), weather={}), LEARNT),
    "sparse": (daily, pmtorch.Model(parts.MeshField(ar=None), parts.Gaussian(), solver="sparse")),
    "gamma": (daily, pmtorch.Model(parts.Field(), parts.StationEffect(), parts.Gamma())),
}
# A case is quick or slow with all its tasks, so that it is fitted in one stage only.
QUICK_CASES = ["exact", "neighbours", "sparse"]
EACH_ENGINE = [
    ("m1", "nuts"),
    ("m1", "svi"),
    ("m1", "laplace"),
    ("kriging", "mle"),
    ("dp_univariate", "gibbs"),
    ("sources", "gauss_newton"),
]


@pytest.fixture(scope="module", autouse=True)
def short_searches():
    """One run is compared with itself on another device, so it need not have found its mode."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(mode, "MOST_STEPS", 3)
        patch.setattr(minibatch, "STEPS_PER_EPOCH", 2)
        patch.setattr(minibatch, "MOST_ROUNDS", 2)
        yield


@pytest.fixture(scope="module")
def on_both(accelerator, tmp_path_factory):
    """Gives a case's fit on the GPU, and the same run opened on the processor."""

    @cache
    def runs(case):
        data, model = CASES[case]
        result = pmtorch.fit(data(), model, small.QUICK, device="cuda")
        folder = result.save(tmp_path_factory.mktemp("gpu") / "run")
        return result, pmtorch.load(folder, "cpu", model if model in (OWN, LEARNT) else None)

    return runs


def at_points(result):
    return small.predicted(result)["q50"]


def on_a_map(result):
    day = result.network.days[2].date()
    return result.predict(date=day, cell_km=40, step="day", draws=DRAWS)["mean"]


def forecast(result):
    return result.predict(horizon=2)["q50"]


@allowing(Doubt.HOLE_BEFORE_UPDATE)
@expecting(Doubt.LATE_STATIONS)
def after_an_update(result):
    network = result.network
    step = network.days[-1] - network.days[-2]
    date = network.days[-1] + 2 * step
    update = pd.DataFrame({"station": network.stations.index[:2], "date": date, "pm10": 30.0})
    return result.predict(horizon=2, update=update)["q50"]


def at_stations_left_out(result):
    return result.validate("stations", folds=2).predictions["q50"]


def of_later_forecasts(result):
    network = result.network
    step = network.days[-1] - network.days[-2]
    later = network.readings[-6:].shift(6, step).rename_axis(index="date", columns="station")
    update = later.stack().dropna().rename("pm10").reset_index()
    return result.validate("forecast", horizon=2, update=update).predictions["q50"]


def of_past_forecasts(result):
    until = result.network.days[len(result.network.days) // 2].date()
    return result.validate("forecast", until=until, horizon=2, refit=True).predictions["q50"]


@expecting(Doubt.PART_OF_A_YEAR)
def of_the_period(result):
    return result.assess(draws=DRAWS, cell_km=40).cells["annual_mean"]


def gain_of_new_stations(result):
    return result.site(add=2, cell_km=40).sites.select_dtypes("number")


TASKS = [
    at_points,
    on_a_map,
    forecast,
    after_an_update,
    at_stations_left_out,
    of_later_forecasts,
    of_the_period,
    gain_of_new_stations,
]


def by_draws(case, task):
    """A GPU has random numbers of its own, so these agree only within their Monte Carlo error."""
    return task is of_the_period or (case, task) == ("hourly", on_a_map)


@pytest.mark.parametrize(
    ("case", "task"),
    [
        pytest.param(case, task, marks=() if case in QUICK_CASES else pytest.mark.slow)
        for case in CASES
        for task in TASKS
        if (case, task) != ("two pollutants", gain_of_new_stations)
    ],
)
@allowing(
    Doubt.MODE_NOT_REACHED,
    Doubt.INDEFINITE_HESSIAN,
    Doubt.WEAK_FIELD,
    Doubt.SHORT_RECORD,
    Doubt.BEATEN_BY_INVERSE_DISTANCE,
)
def test_a_task_answers_alike_on_both(on_both, case, task):
    on_gpu, on_processor = (np.asarray(task(result), float) for result in on_both(case))
    assert np.isfinite(on_processor).any()
    np.testing.assert_allclose(on_gpu, on_processor, rtol=0.1 if by_draws(case, task) else 1e-4)


@pytest.mark.parametrize(
    "case", ["exact", "neighbours", pytest.param("student", marks=pytest.mark.slow)]
)
@allowing(Doubt.MODE_NOT_REACHED, Doubt.INDEFINITE_HESSIAN)
def test_a_refit_answers_alike_on_both(on_both, case):
    """These start from the readings' moments. A start drawn from a prior differs on a GPU."""
    on_gpu, on_processor = (of_past_forecasts(result) for result in on_both(case))
    np.testing.assert_allclose(on_gpu, on_processor, rtol=1e-4)


@pytest.mark.parametrize(("name", "engine"), slow_but_for(EACH_ENGINE, PAIRS))
@allowing(*TINY_FITS, Doubt.MODE_NOT_REACHED)
def test_a_run_of_every_engine_predicts_alike_on_both(name, engine, tmp_path):
    result = small.fitted(name, engine, "cuda")
    again = pmtorch.load(result.save(tmp_path / "run"), "cpu")
    tolerance = 0.5 if name == "sources" else 1e-5  # Its predictions are by Monte Carlo.
    pd.testing.assert_series_equal(at_points(again), at_points(result), rtol=tolerance)


@allowing(Doubt.MODE_NOT_REACHED)
def test_auto_takes_the_gpu_for_a_large_job(caplog, monkeypatch, tmp_path):
    monkeypatch.setattr(fitting, "GAINFUL_FLOPS", 0)
    monkeypatch.setattr(storage, "GAINFUL_STATION_DAYS", 0)
    with caplog.at_level(logging.INFO):
        result = pmtorch.fit(daily(), "m1", small.QUICK)
        pmtorch.load(result.save(tmp_path / "run"))
    assert result.metrics["device"] != "cpu"
    assert caplog.text.count(f"device=auto takes the GPU, {result.metrics['device']}") == 2


@pytest.mark.slow
@allowing(*SHORT_CHAINS)
def test_a_pyro_function_has_the_same_posterior_on_both():
    on_gpu, on_processor = (
        pmtorch.fit(daily(), with_everything, {"warmup": 100, "draws": 200}, device=device).summary
        for device in ("cuda", "cpu")
    )
    assert ((on_gpu["mean"] - on_processor["mean"]).abs() < 0.4 * on_processor["sd"]).all()


@pytest.mark.parametrize("model", ["m3", "spacetime", "dp_multivariate", "sources"])
def test_a_seed_fixes_a_simulation(model):
    first, second = (
        pmtorch.simulate(model, stations=5, days=12, device="cuda")[1] for _ in range(2)
    )
    pd.testing.assert_frame_equal(first, second)
