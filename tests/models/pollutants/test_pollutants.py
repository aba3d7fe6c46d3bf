"""A joint model of several pollutants, against dense algebra and simulated truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

import pmtorch
from pmtorch import parts
from pmtorch.core.network import Sites
from pmtorch.models.base import QuadraturePoints
from pmtorch.models.sums.bound import Sum
from tests.doubts import Doubt, expecting

CPU = torch.device("cpu")
NAMES = ["NO2", "PM10", "PM2.5"]


def places(count, rng):
    return pd.DataFrame(rng.uniform(0, 60, (count, 2)), [f"S{n}" for n in range(count)], ["x", "y"])


def sum_of_parts(**options):
    return pmtorch.Model(
        parts.Intercept(["normal", 3, 2]),
        parts.Field(ar=1, variance=0.2, lengthscale=40),
        parts.StationEffect(ar=1, variance=0.05),
        parts.StationEffect(variance=0.1),
        noise=parts.Gaussian(variance=0.03),
        **options,
    )


def test_three_pollutants_against_one_dense_gaussian():
    rng, days = np.random.default_rng(0), pd.date_range("2020", periods=9)
    stations = places(5, rng)
    logs = rng.normal(3, 0.5, (3, 9, 5))
    logs[rng.random(logs.shape) < 0.1] = logs[2, :, 4] = logs[0, :, 0] = np.nan
    tables = {
        k: pd.DataFrame(np.exp(x), days, stations.index) for k, x in zip(NAMES, logs, strict=True)
    }
    network = pmtorch.Network(
        stations, tables.pop("PM2.5"), crs="km", pollutant="PM2.5", others=tables
    )
    joint = Sum.of(network, sum_of_parts(), CPU)

    values, matrices = {"pacf": joint.tensor([0.6])}, {}
    for name in ("field", "local", "station"):
        (a, b, c), sd = rng.uniform(-0.9, 0.9, 3), np.r_[1, rng.uniform(0.5, 2, 2)]
        values[f"{name}_correlation"] = joint.tensor([a, b, c])
        values[f"{name}_sd_ratio"] = joint.tensor(sd[1:])
        last = a * b + c * np.sqrt((1 - a**2) * (1 - b**2))
        matrices[name] = np.array([[1, a, b], [a, 1, last], [b, last, 1]]) * np.outer(sd, sd)
    # The stations, and one more place.
    km = np.vstack([stations, [[20, 25]]])
    apart = np.abs(np.arange(9)[:, None] - np.arange(9))
    covariance = (
        np.kron(matrices["field"], np.kron(0.6**apart, 0.2 * np.exp(-cdist(km, km) / 40)))
        + np.kron(matrices["local"], np.kron(0.6**apart, 0.05 * np.eye(6)))
        + np.kron(matrices["station"], np.kron(np.ones((9, 9)), 0.1 * np.eye(6)))
        + np.kron(4 * np.eye(3), np.ones((54, 54)))
        + np.kron(np.diag(0.03 / joint.several.stack.precision), np.eye(54))
    )
    y = np.dstack([logs, np.full((3, 9), np.nan)]).ravel() - 3
    seen = np.isfinite(y)
    among = covariance[seen][:, seen]
    density = multivariate_normal(cov=among).logpdf(y[seen])
    assert float(joint.problem.log_likelihood(values)) == pytest.approx(density, abs=1e-4)

    weights = np.linalg.solve(among, covariance[seen])
    mean = (3 + y[seen] @ weights).reshape(3, 9, 6)
    variance = (covariance.diagonal() - (covariance[seen] * weights).sum(0)).reshape(3, 9, 6)
    support = QuadraturePoints({k: x[None] for k, x in values.items()}, joint.tensor([1]))
    # Unnamed, and on the spots of stations that measure only the others.
    sites = Sites(pd.DataFrame(km[[0, 4, 5]], columns=["x", "y"]), days)
    for at, column in ((0, 0), (0, 2), (2, 1), (2, 2)):
        model = Sum.of(network.of(NAMES[at]), sum_of_parts(), CPU).settled(support)
        ours = model.conditional(values).moments(sites, noise=True)
        for found, expected in zip(ours, (mean, variance), strict=True):
            np.testing.assert_allclose(found[:, column], expected[at, :, [0, 4, 5][column]], 1e-5)


def test_a_hill_with_only_pm10_lowers_pm25_too():
    rng, days = np.random.default_rng(2), pd.date_range("2020", periods=40)
    stations = places(6, rng).assign(hill=[0, 0, 0, 0, 1, 1])
    logs = rng.normal(3, 0.5, (40, 1)) - 0.7 * stations["hill"].to_numpy()
    coarse, fine = (
        pd.DataFrame(np.exp(logs + rng.normal(shift, 0.05, logs.shape)), days, stations.index)
        for shift in (0, -0.4)
    )
    network = pmtorch.Network(
        stations, fine.iloc[:, :4], crs="km", pollutant="PM2.5", others={"PM10": coarse}
    )
    model = pmtorch.Model(parts.Covariates("hill", ["normal", 0, 0.5]), parts.Field(ar=0))
    result = pmtorch.fit(network, model, {"name": "laplace", "method": "mode"})
    hills = result.summary["mean"][["beta[PM10: hill]", "beta[PM2.5: hill]"]]
    np.testing.assert_allclose(hills, -0.7, atol=0.06)
    assert log_error(result.tables["fitted"].query("station == 'S5'"), fine) < 0.1


@pytest.fixture(scope="module")
def simulated():
    """PM2.5 is 60% of PM10, give or take 8%, and is measured at half of the stations."""
    rng, days = np.random.default_rng(1), pd.date_range("2020", periods=50)
    stations = places(10, rng)
    covariance = 0.2 * np.exp(-cdist(stations, stations) / 60) + 0.06 * np.eye(10)
    logs = 3.3 + rng.multivariate_normal(np.zeros(10), covariance, 50) + rng.normal(0, 0.2, 10)
    coarse = pd.DataFrame(np.exp(logs), days, stations.index)
    fine = 0.6 * coarse * rng.lognormal(0, 0.08, coarse.shape)
    network = pmtorch.Network(
        stations, fine.iloc[:, :5], crs="km", pollutant="PM2.5", others={"PM10": coarse}
    )
    return network.between(None, days[43]), fine


@pytest.fixture(scope="module")
def run(simulated, tmp_path_factory):
    model = pmtorch.Model(parts.Field(), parts.StationEffect(ar=1), parts.StationEffect())
    folder = tmp_path_factory.mktemp("joint") / "run"
    pmtorch.fit(simulated[0], model, {"name": "laplace", "method": "mode"}, out=folder)
    return folder


def log_error(rows, truth):
    truth = truth.unstack()[pd.MultiIndex.from_frame(rows[["station", "date"]])].to_numpy()
    return np.sqrt(np.mean(np.log(rows["q50"] / truth) ** 2))


def test_a_stations_pm10_gives_its_pm25(run, simulated):
    result = pmtorch.load(run)
    fitted = result.tables["fitted"]
    assert log_error(fitted[fitted["observed"].isna()], simulated[1]) < 0.11
    loadings = result.tables["loadings"].query("quantity == 'correlation'").set_index("component")
    assert loadings["q2.5"]["field"] > 0.9
    assert "correlate at" in (run / "report.html").read_text(encoding="utf-8")


def test_validation_keeps_the_other_pollutant_unless_it_is_of_a_map(run, simulated):
    result = pmtorch.load(run)
    kept, hidden = (result.validate(folds=5, as_map=x).predictions for x in (False, True))
    assert log_error(kept, simulated[1]) < 0.11 < 0.25 < log_error(hidden, simulated[1])
    assert set(kept["station"]) == set(simulated[1].columns[:5])
    ahead = result.validate("forecast", horizon=2).predictions
    assert log_error(ahead, simulated[1]) > 0.3


@expecting(Doubt.PART_OF_A_YEAR)
def test_maps_and_assessments_of_either(run):
    result = pmtorch.load(run)
    fine, coarse = (result.predict(cell_km=15, pollutant=x)["q50"] for x in (None, "pm10"))
    np.testing.assert_allclose((fine / coarse).to_series().dropna(), 0.6, rtol=0.05)
    fine, coarse = (result.assess(draws=40, cell_km=15, pollutant=x) for x in ("PM2.5", "PM10"))
    for table in ("stations", "cells"):
        ratio = getattr(fine, table)["annual_mean"] / getattr(coarse, table)["annual_mean"]
        np.testing.assert_allclose(ratio.dropna(), 0.6, rtol=0.12)
    assert fine.standards["eu_2008"].yearly == 25
    with pytest.raises(pmtorch.InputError, match=r"no pollutant=no2.*PM10"):
        result.predict(horizon=1, pollutant="no2")


def test_the_neighbour_solver_agrees(run, simulated):
    result, means = pmtorch.load(run), []
    support = result._run.support
    for solver in ("exact", "neighbours"):
        own = pmtorch.Model(
            parts.Field(), parts.StationEffect(ar=1), parts.StationEffect(), solver=solver
        )
        model = Sum.of(simulated[0], own, CPU).settled(support)
        means.append(model.conditional(support.points()[0]).moments(simulated[0].sites, True)[0])
    assert (means[0] - means[1]).square().mean().sqrt() < 0.02


def test_refusals(simulated):
    network = simulated[0]
    with pytest.raises(pmtorch.InputError, match="Fit model=spacetime"):
        pmtorch.fit(network, "m3")
    with pytest.raises(pmtorch.InputError, match="PM10 has 10 readings"):
        pmtorch.fit(replace(network, others={"PM10": network.others["PM10"].iloc[:1]}), "spacetime")


@pytest.mark.parametrize("pollutant", ["PM10", "PM2.5"])
@expecting(Doubt.SHORT_RECORD)
def test_each_pollutants_fields_add_up_to_its_map(pollutant):
    """With an intercept as the only term, the fields are all that varies on the log scale."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2020", periods=9)
    stations = places(8, rng)
    first, second = (
        pd.DataFrame(np.exp(logs), days, stations.index) for logs in rng.normal(3, 0.5, (2, 9, 8))
    )
    network = pmtorch.Network(stations, first, crs="km", others={"PM2.5": second})
    model = pmtorch.Model(parts.Field(ar=1), parts.Field(ar=None), parts.StationEffect())
    result = pmtorch.fit(network, model, {"name": "laplace", "method": "mode", "draws": 100})
    maps = result.predict(cell_km=10, fields=True, pollutant=pollutant)
    rest = maps["log_mean"] - maps["lasting_field"] - maps["daily_field"]
    assert float(maps["daily_field"].std()) > 1e-4
    assert float(maps["lasting_field"].std()) > 1e-6
    assert float(rest.std()) < 1e-9
