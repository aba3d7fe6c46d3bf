"""The neighbour solver. With all earlier readings as neighbours, its witness is one dense Gaussian;
with few, the exact solver."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from torch.testing import assert_close

import pmtorch
from pmtorch import parts
from pmtorch.core.network import Sites
from pmtorch.inference.target import Target
from pmtorch.models.sums.bound import Sum
from pmtorch.models.sums.problem import Problem
from pmtorch.solvers.neighbours import fields, layout, posterior
from tests import small, witnesses

CPU, DAYS, STATIONS, ALL = torch.device("cpu"), 7, 5, 500
SEASON = ("normal", 0, 0.5)
TRUTH = {
    "noise_variance": 0.03,
    "noise_season": [0.3, -0.2],
    "field_variance": 0.2,
    "field_lengthscale": 60.0,
    "short_variance": 0.05,
    "short_lengthscale": 15.0,
    "local_variance": 0.02,
    "common_variance": 0.1,
    "station_variance": 0.04,
    "lasting_variance": 0.06,
    "lasting_lengthscale": 30.0,
    "pacf": [0.7, -0.2],
    "short_pacf": [0.3],
    "common_pacf": [0.9, -0.5],
    "field_season": [0.2, 0.4],
}


@pytest.fixture(params=["dense", "sparse"])
def size(request, monkeypatch):
    """Large networks take another path, which small ones can be sent down."""
    monkeypatch.setattr(posterior, "MEAN_TOLERANCE", 1e-9)
    if request.param == "sparse":
        monkeypatch.setattr(fields, "MOST_DENSE", 0)
        monkeypatch.setattr(posterior, "MANY_READINGS", 0)
        monkeypatch.setattr(posterior, "FEW_NEIGHBOURS", ALL)


def not_separable(neighbours=ALL, days=DAYS):
    data = small.network(STATIONS, days)
    data = small.with_readings(data, witnesses.with_gaps(data.readings.to_numpy()))
    sum_ = pmtorch.Model(
        parts.Covariates("altitude"),
        parts.Field(ar=parts.AR(2, season=SEASON)),
        parts.Field(ar=parts.AR(1, season=SEASON), name="short"),
        parts.StationEffect(parts.AR(0, season=SEASON)),
        parts.CommonSeries(parts.AR(2, season=SEASON, name="common")),
        parts.StationEffect(),
        parts.Field(ar=None),
        parts.Gaussian("season"),
        neighbours=neighbours,
    )
    model = Sum.of(data, sum_, CPU)
    sites = Sites(pd.concat([data.stations, data.holdout.stations]), data.days)
    return model, sites, {name: model.tensor(x).requires_grad_() for name, x in TRUTH.items()}


def dense(model, sites, v):
    """The covariance of the level, the noise, the response and its prior mean, day by day."""
    data, days, places = model.network, len(sites.days), len(sites.table)
    x = torch.tensor(data.plane.to_km(sites.coordinates))
    apart, same = torch.cdist(x, x), torch.eye(places).double()
    angle = 2 * np.pi * model.tensor(sites.days.day_of_year - 1) / 365
    waves = torch.stack([angle.sin(), angle.cos()], 1)

    def field(name):
        return v[f"{name}_variance"] * (-apart / v[f"{name}_lengthscale"]).exp()

    def in_time(name):
        return witnesses.toeplitz(witnesses.autocorrelations(v[name], days))

    scale = (waves @ v["field_season"]).exp().repeat_interleave(places)
    level = torch.kron(in_time("pacf"), field("field"))
    level = level + torch.kron(in_time("short_pacf"), field("short"))
    level = level + torch.kron(in_time("common_pacf"), v["common_variance"] * torch.ones_like(same))
    level = (level + v["local_variance"] * torch.eye(days * places)) * scale.outer(scale)
    level = level + (field("lasting") + v["station_variance"] * same).repeat(days, days)
    design, (mean, sd) = (
        torch.tensor(model.parts.design.at(sites)).flatten(0, 1),
        model.parts.beta_prior,
    )
    level = level + design * model.tensor(sd**2) @ design.T
    noise = v["noise_variance"] * (2 * waves @ v["noise_season"]).exp().repeat_interleave(places)
    table = data.readings.reindex(index=sites.days, columns=sites.table.index)
    centre = design @ model.tensor(mean)
    return level, noise, model.tensor(np.log(table)).flatten() - centre, centre


def test_likelihood_and_gradient_against_dense_algebra(size):
    model, sites, values = not_separable()
    level, noise, response, _ = dense(model, sites, values)
    expected = witnesses.log_density(level + noise.diag(), response)
    found = model.problem.log_likelihood(values)
    assert model.parts.solver.name == "neighbours"
    assert_close(found, expected, rtol=1e-7, atol=1e-6)
    slopes = [torch.autograd.grad(x, list(values.values())) for x in (found, expected)]
    assert_close(*slopes, rtol=1e-5, atol=1e-6)


@torch.no_grad()
def test_predictions_against_dense_algebra(size):
    model, sites, values = not_separable()
    level, noise, response, centre = dense(model, sites, values)
    shift, covariance = witnesses.conditioned(level, noise, response)
    given = model.conditional(values)
    moments = [x.flatten() for x in given.moments(sites, noise=False)]
    assert_close(moments, [centre + shift, covariance.diag()], rtol=1e-6, atol=1e-7)

    seen = response.isfinite()
    precision = torch.linalg.inv((level + noise.diag())[seen][:, seen])
    mean = (centre + response)[seen] - precision @ response[seen] / precision.diag()
    read = torch.tensor(model.network.readings.notna().to_numpy())
    found = [x[read] for x in given.leave_one_out()]
    assert_close(found, [mean, 1 / precision.diag()], rtol=1e-6, atol=1e-7)


@torch.no_grad()
@pytest.mark.parametrize("neighbours", [ALL, 3])
def test_draws_are_joint_in_time_and_among_stations_however_few_the_neighbours(size, neighbours):
    model, sites, values = not_separable(neighbours)
    level, noise, response, centre = dense(model, sites, values)
    shift, covariance = witnesses.conditioned(level, noise, response)
    covariance, given = covariance + noise.diag(), model.conditional(values)
    assert_close(given.moments(sites, False)[0].flatten(), centre + shift, rtol=0, atol=1e-6)
    draws, sd = given.draws(sites, 6000).flatten(1), covariance.diag().sqrt()
    assert ((draws.mean(0) - centre - shift) / sd).abs().max() < 0.06
    place = torch.arange(len(sites.table)).repeat(DAYS)
    joint = (place[:, None] == place) | (place[:, None] < STATIONS) | (place < STATIONS)
    assert ((draws.T.cov() - covariance) / sd.outer(sd))[joint].abs().max() < 0.07


@torch.no_grad()
def test_rolling_forecasts_against_dense_algebra():
    """β and the lasting effects are held by their priors, as later days do not update them."""
    whole, _, values = not_separable(days=9)
    values |= {name: 1e-12 * values[name] for name in ("station_variance", "lasting_variance")}
    held = replace(whole.parts, beta_prior=(whole.parts.beta_prior[0], np.full(2, 1e-7)))
    whole = Sum(Problem.of(held, whole.network))
    model, network = whole.given(whole.network.between(None, whole.network.days[5])), whole.network
    level, noise, response, centre = dense(whole, network.sites, values)
    mean, variance = model.rolling(values, network, 2)
    day = torch.arange(9).repeat_interleave(STATIONS)
    for ahead, target in ((1, 6), (1, 8), (2, 8)):
        known = response.where(day <= target - ahead, torch.nan)
        shift, covariance = witnesses.conditioned(level, noise, known)
        expected = [x[day == target] for x in (centre + shift, covariance.diag() + noise)]
        found = [x[ahead - 1, target - 6] for x in (mean, variance)]
        assert_close(found, expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("noise", ["gaussian", "student"])
def test_power_censoring_and_heavy_tails_as_in_the_exact_solver(noise):
    data = small.network(5, 8)
    limit = data.readings.stack().quantile(0.2)
    data = replace(data, censored=(0 * data.readings + limit).where(data.readings < limit))
    found = []
    for solver in ("exact", "neighbours"):
        options = {"noise": noise, "harmonics": [], "solver": solver, "neighbours": ALL}
        model = small.model("spacetime", data, **options)
        start = Target(model)
        target = Target(model.reweighted(start.constrain(start.start), 3))
        found.append(target.with_gradient(target.start[None] + 0.1))
    assert_close(*found, rtol=1e-4, atol=1e-4)


@torch.no_grad()
def test_thirty_neighbours_lose_little():
    data = small.network(60, 40, holdout=5)
    exact, near = (small.model("spacetime", data, solver=x) for x in ("exact", "neighbours"))
    target = Target(exact)
    values = target.constrain(target.start)
    lost = exact.problem.log_likelihood(values) - near.problem.log_likelihood(values)
    assert abs(lost) < 0.01 * data.n_observations
    for sites in (data.holdout.sites, data.sites):
        (mean, variance), ours = (m.conditional(values).moments(sites, True) for m in (exact, near))
        assert ((ours[0] - mean) / variance.sqrt()).abs().max() < 0.03
        assert ((ours[1] / variance).log().abs() < 0.1).all()


@torch.no_grad()
def test_draws_share_no_error_under_a_field_that_is_nearly_one_level():
    data = small.network(12, 150)
    exact, near = (small.model("spacetime", data, solver=x) for x in ("exact", "neighbours"))
    values = (target := Target(exact)).constrain(target.start)
    given = {"range_km": 1e5, "field_variance": 5, "pacf": [0.999], "noise_variance": 0.001}
    values |= {name: exact.tensor(x) for name, x in given.items()}
    mean, variance = exact.conditional(values).moments(data.sites, True)
    scores = (near.conditional(values).draws(data.sites, 20) - mean) / variance.sqrt()
    assert float(scores.square().mean()) == pytest.approx(1, abs=0.04)


def test_the_order_is_max_min_and_the_candidates_come_earlier():
    xyz = np.random.default_rng(0).random((40, 2))
    order, before = layout.max_min_order(xyz, 4)
    apart = np.linalg.norm(xyz[:, None] - xyz, axis=2)
    assert sorted(order) == list(range(40))
    for rank, station in enumerate(order[1:], 1):
        gaps = apart[:, order[:rank]].min(1)
        assert gaps[station] == gaps.max()
        closest = order[:rank][np.argsort(apart[station, order[:rank]])[:4]]
        assert list(before[station][:rank]) == list(closest)
