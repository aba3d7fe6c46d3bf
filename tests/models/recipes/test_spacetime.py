"""The witness is one dense Gaussian over the stations and two new places, on all days."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.spatial.distance import cdist
from torch.testing import assert_close

import pmtorch
from pmtorch import InputError
from pmtorch.core import memory
from pmtorch.core.config import compose
from pmtorch.core.network import Sites
from pmtorch.models.sums.conditional import Conditioned
from tests import small, witnesses
from tests.doubts import Doubt, allowing, expecting

COARSE = {
    "inner_edge": 400,
    "outer_edge": 900,
    "inner_margin": 60,
    "outer_margin": 200,
    "sides": [4, 4],
}
CASES = {
    "everything": ("spacetime", 5, {"covariates": "altitude + lag(wind, 1)"}),
    "AR(2), standardised": (
        "spacetime",
        5,
        {"ar": 2, "weather": False, "transform": "standardised"},
    ),
    "AR(3) on a mesh": ("spde", 5, {"ar": 3, "covariates": "altitude", "mesh": {"inner_edge": 40}}),
    "more stations than vertices": ("spde", 30, {"ar": 2, "covariates": "", "mesh": COARSE}),
    "a mesh and a local part": (
        "spacetime",
        12,
        {"field": "spde", "covariates": "", "mesh": COARSE},
    ),
    "no memory, no shared field": ("spacetime", 5, {"ar": 0, "field": None, "covariates": "wind"}),
}
PLAIN = {"spacetime": {"transform": "log", "height": False}, "spde": {"station_effects": False}}
TRUTH = {
    "noise_variance": 0.05,
    "field_variance": 0.3,
    "range_km": 150,
    "local_variance": 0.04,
    "station_variance": 0.02,
    "lasting_variance": 0.06,
    "lasting_range_km": 90,
    "pacf": [0.7, -0.3, 0.2],
    "noise_season": [0.1, -0.3],
    "field_season": [0.4, 0.2],
}
DAYS = 11


class Case:
    def __init__(self, name, stations, options):
        data = small.network(stations, DAYS)
        table = data.stations.copy()
        table.iloc[1, :2] = table.iloc[0, :2]  # two stations at one spot
        data = small.with_readings(
            replace(data, stations=table), witnesses.with_gaps(data.readings.to_numpy())
        )
        self.model = model = small.model(
            name, data, **PLAIN[name] | options, priors={"beta": ["normal", 0.1, 0.5]}
        )
        self.settings = compose("train", [f"model={name}"])["model"] | PLAIN[name] | options
        truth = TRUTH | {"pacf": TRUTH["pacf"][: model.resolved["ar"]]}
        self.values = {name: model.tensor(truth[name]) for name in model.parts.priors}
        held = data.holdout
        weather = {k: pd.concat([v, held.weather[k]], axis=1) for k, v in data.weather.items()}
        self.sites = Sites(pd.concat([table, held.stations]), data.days, weather)
        self.shape, self.stations = (DAYS, stations + 2), stations
        self.logs = model.tensor(np.log(data.readings.reindex(columns=self.sites.table.index)))
        self.mean, self.level, self.noise = self.prior(self.values)

    def prior(self, values):
        """Mean, covariance and noise variance of the logs, flattened day by day."""
        model, value = self.model, lambda name: values.get(name, torch.zeros(()).double())
        km = model.network.plane.to_km(self.sites.coordinates)
        distance, unit = torch.tensor(cdist(km, km)), torch.eye(len(km)).double()
        shared = (-2 * distance / values.get("range_km", 1)).exp()
        if self.settings["field"] == "spde":
            on_mesh = model.parts.latent.daily[0]
            elements, rows = (
                on_mesh.elements,
                torch.tensor(on_mesh.triangulation.projection(km).toarray()),
            )
            kappa_squared, mass = 8 / values["range_km"] ** 2, torch.tensor(elements.mass)
            operator = kappa_squared * mass.diag() + elements.stiffness.to_dense()
            precision = operator / mass @ operator / (4 * np.pi * kappa_squared)
            shared = rows @ torch.linalg.solve(precision, rows.T)
        passing = value("field_variance") * shared + value("local_variance") * unit
        lasting = (
            value("lasting_variance") * (-2 * distance / values.get("lasting_range_km", 1)).exp()
        )
        lasting = lasting + value("station_variance") * unit
        angle = 2 * np.pi * torch.arange(DAYS).double() / 365
        waves = torch.stack([angle.sin(), angle.cos()], 1)
        field, noise = ((waves * value(f"{x}_season")).sum(1).exp() for x in ("field", "noise"))
        pacf = values.get("pacf", torch.zeros(1).double())
        in_time = (
            witnesses.toeplitz(witnesses.autocorrelations(pacf, DAYS)) * field * field[:, None]
        )
        design = torch.tensor(model.parts.design.at(self.sites)).flatten(0, 1)
        level = torch.kron(in_time, passing) + lasting.repeat(DAYS, DAYS)
        level = level + design * model.tensor(model.parts.beta_prior[1]) ** 2 @ design.T
        noise = (values["noise_variance"] * noise**2).repeat_interleave(len(km))
        centre, scale = model.transform.location, model.transform.unit
        return (
            centre + scale * design @ model.problem.data.beta_mean,
            scale**2 * level,
            scale**2 * noise,
        )

    def given(self, logs):
        mean, covariance = witnesses.conditioned(self.level, self.noise, logs.flatten() - self.mean)
        return (self.mean + mean).view(self.shape), covariance + self.noise.diag()


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return Case(*CASES[request.param])


def close(found, expected):
    """The stated jitter of 1e-8 is all that separates the two."""
    assert_close(found, expected, rtol=2e-6, atol=2e-6, equal_nan=True)


def test_the_smaller_space_is_taken(case):
    model = case.model
    if case.stations == 30:
        assert (
            len(model.problem.anchors.km)
            <= len(model.parts.latent.daily[0].triangulation.vertices)
            < 30
        )
    else:
        assert len(model.problem.anchors.km) == case.stations


def test_likelihood_and_gradient(case):
    model, values = case.model, {k: v.clone().requires_grad_() for k, v in case.values.items()}
    mean, level, noise = case.prior(values)
    jacobian = model.network.n_observations * np.log(model.transform.unit)
    expected = witnesses.log_density(level + noise.diag(), case.logs.flatten() - mean) + jacobian
    found = model.problem.log_likelihood(values)
    close(found, expected)
    slopes = [torch.autograd.grad(x, list(values.values())) for x in (found, expected)]
    assert_close(*slopes, rtol=1e-5, atol=1e-5)


def test_smoother_at_stations_and_new_places(case):
    mean, covariance = case.given(case.logs)
    variance, conditional = covariance.diag().view(case.shape), case.model.conditional(case.values)
    close(conditional.moments(case.sites, noise=True), (mean, variance))
    own = conditional.moments(case.model.network.sites, noise=True)
    close(own, (mean[:, : case.stations], variance[:, : case.stations]))
    middle = conditional.moments(replace(case.sites, days=case.sites.days[4:6]), noise=False)
    close(middle, (mean[4:6], (variance - case.noise.view(case.shape))[4:6]))


def test_leave_one_out(case):
    means, variances = case.model.conditional(case.values).leave_one_out()
    for day, station in case.logs.isfinite().nonzero()[::9].tolist():
        others = case.logs.clone()
        others[day, station] = torch.nan
        mean, covariance = case.given(others)
        close(means[day, station], mean[day, station])
        close(variances[day, station], covariance.diag().view(case.shape)[day, station])


def test_draws_are_joint_over_days(case):
    count, (mean, covariance) = 20_000, case.given(case.logs)
    draws = case.model.conditional(case.values).draws(case.sites, count)
    for place in (0, case.stations + 1):
        expected = covariance.view(*case.shape, *case.shape)[:, place, :, place]
        sd = expected.diag().sqrt()
        assert ((draws[..., place].mean(0) - mean[:, place]).abs() < 4.5 * sd / count**0.5).all()
        assert (
            (draws[..., place].T.cov() - expected).abs() < 6 * sd * sd[:, None] / count**0.5
        ).all()


def test_rolling_forecasts(case):
    whole, fitted = case.model.network, 7
    earlier = case.model.given(whole.between(None, whole.days[fitted - 1]))
    means, variances = earlier.rolling(case.values, whole, horizon=3)
    for origin in range(fitted - 1, DAYS - 1):
        known = case.logs.clone()
        known[origin + 1 :] = torch.nan
        mean, covariance = case.given(known)
        for day in range(origin + 1, min(origin + 4, DAYS)):
            at = (day - origin - 1, day - fitted)
            close(means[at], mean[day, : case.stations])
            close(variances[at], covariance.diag().view(case.shape)[day, : case.stations])


def test_changes_add_up_from_the_last_reading():
    data = small.network(4, 12, holdout=0)
    values = data.readings.ffill().bfill().to_numpy(copy=True)
    values[9:], values[0, 1] = np.nan, np.nan
    model = small.model(
        "spde", small.with_readings(data, values), transform="differenced", covariates="", ar=2
    )
    truth = {
        k: model.tensor(v)
        for k, v in (TRUTH | {"pacf": [-0.5, -0.2]}).items()
        if k in model.parts.priors
    }
    changes = Conditioned(model.problem, truth).draws(data.sites, 40_000)
    ahead = model.tensor(np.log(values[8])) + changes[:, 9:].cumsum(1)
    many = [model.conditional(truth).moments(data.sites, noise=True) for _ in range(32)]
    mean, variance = (torch.stack(part).mean(0) for part in zip(*many, strict=True))
    assert_close(mean[9:], ahead.mean(0), rtol=0, atol=0.01)
    assert_close(variance[9:], ahead.var(0), rtol=0.1, atol=0)
    assert mean[0, 1].item() == pytest.approx(
        np.log(values[1, 1]) - changes[:, 1, 1].mean().item(), abs=0.01
    )
    with pytest.raises(InputError, match=r"model\.transform=log"):
        model.conditional(truth).moments(data.sites, noise=False)


def test_a_fit_recovers_simulated_parameters():
    settings = {"name": "spacetime", "weather": False, "seasonal_variance": False}
    data, truth = pmtorch.simulate(settings, stations=25, days=150)
    summary = pmtorch.fit(data, settings, small.QUICK).summary
    truth = truth.set_index("parameter")["value"]
    for name in ("noise_variance", "field_variance", "range_km", "pacf[1]", "beta[altitude]"):
        assert abs(summary["mean"][name] - truth[name]) < 3.5 * summary["sd"][name], name


@pytest.mark.parametrize("name", ["spde", "spacetime"])
@allowing(Doubt.READING_DISCOUNTED, Doubt.COARSE_MESH)
def test_pure_noise_ends_in_a_warning(name):
    data = small.network(15, 60)
    noise = np.random.default_rng(0).lognormal(3, 0.4, data.readings.shape)
    with expecting(Doubt.WEAK_FIELD):
        result = pmtorch.fit(
            small.with_readings(data, noise), {"name": name, "covariates": ""}, small.QUICK
        )
    assert result.tables["fitted"]["mean"].between(noise.min(), noise.max()).all()


def test_a_coarse_narrow_mesh_is_warned_of():
    mesh = {"inner_edge": 120, "inner_margin": 20, "outer_margin": 30}
    with expecting(Doubt.COARSE_MESH, Doubt.NARROW_MARGIN):
        result = pmtorch.fit(small.network(12, 60), {"name": "spde", "mesh": mesh}, small.QUICK)
    said = " ".join(result.metrics["warnings"])
    assert "model.mesh.inner_edge=" in said
    assert "model.mesh.outer_margin=" in said


def test_with_every_part_off_it_is_least_squares():
    off = dict.fromkeys(
        ["local", "station_effects", "lasting_field", "seasonal_variance", "regional_weather"],
        False,
    )
    data = small.network(8, 40)
    settings = {
        "name": "spacetime",
        "transform": "log",
        "field": None,
        "harmonics": [],
        "covariates": "wind",
        **off,
    }
    summary = pmtorch.fit(data, settings, small.QUICK | {"draws": 4000}).summary
    seen, wind = data.readings.notna().to_numpy(), data.weather["wind"].to_numpy()
    slope = np.polyfit(wind[seen] / wind.std(ddof=1), np.log(data.readings.to_numpy()[seen]), 1)[0]
    assert list(summary.index) == ["beta[intercept]", "beta[wind]", "noise_variance"]
    assert summary["mean"]["beta[wind]"] == pytest.approx(slope, abs=0.003)


def test_what_cannot_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "capacity", lambda device: 1e8)
    with pytest.raises(InputError, match=r"needs about .* GB.*data\.start"):
        small.model("spacetime", small.network())


@allowing(Doubt.NARROW_MARGIN, Doubt.NARROW_INTERVALS)
def test_cameletti_2013(real_data):
    with expecting(Doubt.NARROW_MARGIN):
        result = pmtorch.fit(experiment="cameletti2013", inference={"method": "design"})
    published = {
        "beta[A]": (-0.20, 0.05),
        "beta[WS]": (-0.06, 0.01),
        "noise_variance": (0.0326, 0.0014),
        "field_variance": (1.276, 0.240),
        "range_km": (275, 16.8),
        "pacf[1]": (0.9601, 0.0081),
    }
    for name, (mean, sd) in published.items():
        assert result.summary["mean"][name] == pytest.approx(mean, abs=sd), name
    assert result.validate("holdout").scores["log_rmse"][0] <= 0.37
    maps = result.predict(grid="default", date="2006-01-30", valid={"altitude": [0, 1000]})
    high = result.network.grid["altitude"].to_numpy() > 1000
    assert maps["mean"][0].isnull().to_numpy()[high].all()
    # The paper finds the highest chances around Turin.
    turin = maps["p_exceed"].sel(x=397, y=4992, method="nearest").item()
    assert turin > 0.9
    assert maps["p_exceed"].median() < 0.5


@pytest.mark.slow
def test_the_recommended_model_beats_the_published_predictions(real_data):
    default, log = (
        pmtorch.fit("piemonte", {"name": "spacetime", **settings})
        .validate("holdout")
        .scores.iloc[0]
        for settings in ({}, {"transform": "log"})
    )
    assert log["log_rmse"] <= 0.342
    # The learned power gives up a little on the log scale for a gain in µg/m³.
    assert default["log_rmse"] < 0.3476
    assert default["crps"] < log["crps"]
    assert (
        0.93
        <= min(log["coverage"], default["coverage"])
        <= max(log["coverage"], default["coverage"])
        <= 0.97
    )
