"""Learned transforms, warped distances, censored and heavy-tailed readings."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import integrate, stats
from scipy.linalg import expm
from scipy.spatial.distance import cdist
from torch.testing import assert_close

import pmtorch
from pmtorch import parts
from pmtorch.core.network import Sites
from pmtorch.inference.target import Target
from pmtorch.models.sums.bound import Sum
from pmtorch.parts.noise import Cavity
from pmtorch.solvers.mixture import Mixture
from tests import small, witnesses
from tests.doubts import TINY_CLUSTERING, Doubt, allowing, expecting

CPU = torch.device("cpu")
VALUES = {
    "noise_variance": 0.05,
    "f_variance": 0.3,
    "f_lengthscale": 80,
    "f_height_factor": 150,
    "f_stretch": [0.3, -0.2],
    "pacf": [0.6, -0.2],
    "power": 0.55,
}


@pytest.mark.parametrize("ar", [None, 2])
def test_power_height_and_anisotropy_against_dense_algebra(ar):
    data = small.network(6, 9)
    data = small.with_readings(data, witnesses.with_gaps(data.readings.to_numpy()))
    field = parts.Field(ar=ar, height=True, anisotropic=True, name="f")
    model = Sum.of(
        data, pmtorch.Model(field, parts.Intercept(["normal", 3, 1]), parts.Power()), CPU
    )
    values = {name: model.tensor(VALUES[name]) for name in model.parts.priors}
    table = pd.concat([data.stations, data.holdout.stations])
    sites, (a, b) = Sites(table, data.days), VALUES["f_stretch"]
    km = data.plane.to_km(sites.coordinates) @ expm(-np.array([[a, b], [b, -a]]))
    x = np.column_stack([km, 0.150 * table["altitude"]])
    in_time = (
        witnesses.toeplitz(witnesses.autocorrelations(values["pacf"], 9)) if ar else np.ones((9, 9))
    )
    level, noise = (
        torch.tensor(np.kron(in_time, 0.3 * np.exp(-cdist(x, x) / 80)) + 1),
        torch.full((72,), 0.05).double(),
    )
    y = data.readings.reindex(columns=table.index).to_numpy().ravel()
    g = np.exp(np.nanmean(np.log(y)))
    z = torch.tensor(np.log(g) + ((y / g) ** 0.55 - 1) / 0.55 - 3)

    expected = witnesses.log_density(level + noise.diag(), z) + 0.55 * np.nansum(np.log(y / g))
    assert_close(model.problem.log_likelihood(values), expected, rtol=1e-6, atol=1e-6)
    held = model.settled(small.support_at(values))
    mean, covariance = witnesses.conditioned(level, noise, z)
    found = [x.flatten() for x in held.conditional(values).moments(sites, noise=False)]
    assert_close(found, [3 + mean, covariance.diag()], rtol=1e-5, atol=1e-6)

    target = Target(model)
    points = target.start + 0.2 * torch.randn(3, target.size).double()
    heights, slopes = target.with_gradient(points)
    assert_close(heights, torch.cat([target.log_density(point[None]) for point in points]))
    for step in 1e-5 * torch.eye(target.size).double():
        rise = (target.log_density(points + step) - target.log_density(points - step)) / 2
        assert_close(rise, slopes @ step, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("power", [-0.3, 0, 0.45, 1])
def test_a_power_inverts_and_has_the_moments_and_crps_of_its_draws(power):
    transform, readings = parts.Power(power=power), torch.logspace(-3, 5, 50).double()
    transform.learn(small.network())
    assert_close(transform.inverse(transform.forward(readings)), readings)
    mixture = Mixture(*torch.tensor([[[1.0]], [[2.9]], [[0.25]]]).double())
    draws = transform.inverse(2.9 + 0.25 * torch.tensor(stats.norm.ppf(np.arange(0.5, 2e5) / 2e5)))
    expected = [draws.mean(), draws.std(), draws.log().mean(), draws.log().std()]
    found = [x for pair in transform.moments(mixture) for x in pair]
    np.testing.assert_allclose(torch.cat(found), expected, rtol=0.01)
    crps = (draws - 25).abs().mean() - (draws - draws[torch.randperm(len(draws))]).abs().mean() / 2
    assert transform.crps(mixture, torch.tensor([25.0]).double()).item() == pytest.approx(
        crps.item(), rel=0.005
    )


def test_the_direction_and_ratio_of_a_stretched_field_are_recovered():
    model = pmtorch.Model(parts.Field(ar=0, anisotropic=True))
    bound = Sum.of(small.network(25, 60), model, CPU)
    # Three times the range towards the north-east.
    truth = {
        "field_stretch": bound.tensor([0, np.log(3) / 2]),
        "field_lengthscale": bound.tensor(80),
    }
    summary = pmtorch.fit(bound.simulate(truth)[0], model, small.QUICK).summary["mean"]
    assert summary["field_range_ratio"] == pytest.approx(3, rel=0.25)
    assert summary["field_direction"] == pytest.approx(45, abs=8)


def cavity(response, censored):
    numbers = torch.tensor([[response], [0.3], [0.2], [0.1]]).double()
    return Cavity(*numbers, torch.tensor([censored]), numbers[0].exp(), torch.tensor([False]))


@pytest.mark.parametrize("limit", [-3.0, 0.0, 2.0])
def test_a_working_value_matches_the_moments_of_a_censored_level(limit):
    offset, weight = (x.item() for x in parts.Gaussian().working(cavity(limit, True), {}))
    level = np.linspace(-6, 5, 20_001)
    density = stats.norm.pdf(level, 0.3, 0.2**0.5) * stats.norm.cdf(limit, level, 0.1**0.5)
    mean = np.average(level, None, density)
    precision = 1 / 0.2 + weight / 0.1
    assert (0.3 / 0.2 + weight * (limit + offset) / 0.1) / precision == pytest.approx(
        mean, abs=1e-6
    )
    assert 1 / precision == pytest.approx(np.average((level - mean) ** 2, None, density), rel=1e-5)


@pytest.mark.parametrize("reading", [0.5, 6.0])
def test_a_student_density_equals_quadrature(reading):
    def joint(level):
        return stats.norm.pdf(level, 0.3, 0.2**0.5) * stats.t.pdf(reading, 4, level, 0.1**0.5)

    expected = np.log(integrate.quad(joint, -5, 8)[0])
    assert parts.Student().left_out_density(cavity(reading, False), {}).item() == pytest.approx(
        expected, abs=1e-3
    )


def test_a_known_level_gives_a_student_weight_its_posterior_mean():
    """A t is a normal whose precision is multiplied by a gamma weight."""
    given = cavity(1.5, False)
    given = given._replace(variance=0 * given.variance)

    def joint(weight, power):
        reading = stats.norm.pdf(1.5, 0.3, (0.1 / weight) ** 0.5)
        return weight**power * stats.gamma.pdf(weight, 2, scale=1 / 2) * reading

    mass, first = (integrate.quad(joint, 0, 30, args=power)[0] for power in (0, 1))
    assert parts.Student().working(given, {})[1].item() == pytest.approx(first / mass)


def censor(data, share=0.3):
    limit = float(np.nanquantile(data.readings, share))
    low = data.readings < limit
    return replace(
        data, readings=data.readings.mask(low, 1.0), censored=(low * limit).where(low)
    ), limit


def test_a_censored_regression_equals_the_tobit_posterior():
    data, limit = censor(small.network(5, 40))
    model = pmtorch.Model(
        parts.Intercept(["normal", 3, 10]), parts.Gaussian(variance=["lognormal", -1, 2])
    )
    summary = pmtorch.fit(data, model).summary
    mean, log_variance = np.meshgrid(np.linspace(2.5, 4.5, 200), np.linspace(-3, 0.5, 200))
    logs, sd = (
        np.log(data.readings.where(data.censored.isna()).stack().dropna()),
        np.exp(log_variance / 2),
    )
    height = sum(stats.norm.logpdf(x, mean, sd) for x in logs) + stats.norm.logpdf(
        log_variance, -1, 2
    )
    height += data.censored.count().sum() * stats.norm.logcdf(np.log(limit), mean, sd)
    weights = np.exp(height - height.max())
    for name, grid in (("beta[intercept]", mean), ("noise_variance", sd**2)):
        centre = np.average(grid, None, weights)
        spread = np.average((grid - centre) ** 2, None, weights) ** 0.5
        assert summary["mean"][name] == pytest.approx(centre, abs=0.3 * spread)
        assert summary["sd"][name] == pytest.approx(spread, rel=0.2)


@expecting(Doubt.PART_OF_A_YEAR)
def test_censored_readings_are_filled_assessed_and_saved(tmp_path):
    whole = small.network(8, 60, holdout=0)
    data, limit = censor(whole)
    result = pmtorch.fit(data, "spacetime", small.QUICK)
    again, truth = pmtorch.load(result.save(tmp_path / "run")), whole.readings.mean()
    pd.testing.assert_frame_equal(small.predicted(again), small.predicted(result), rtol=1e-8)
    fitted = result.tables["fitted"].dropna(subset="observed")
    assert fitted["filled"][fitted["censored"]].between(1, limit).all()
    halved = (whole.readings.mask(data.censored.notna(), limit / 2).mean() - truth).mean()
    assert abs((fitted.groupby("station")["filled"].mean() - truth).mean()) < abs(halved) / 3
    uncensored = pmtorch.fit(whole, "spacetime", small.QUICK).assess(map=False, draws=50).stations
    bias = (
        again.assess(map=False, draws=50).stations["annual_mean"] - uncensored["annual_mean"]
    ).mean()
    assert abs(bias) < abs(halved) / 3
    assert again.validate(folds=2).predictions["observed"].min() >= limit
    assert again.validate("forecast", until="2023-02-15", horizon=2).scores["coverage"][0] > 0.8


@pytest.mark.parametrize("name", ["m3", "dp_univariate"])
@allowing(*TINY_CLUSTERING, Doubt.FIT_BEYOND_READINGS)
def test_other_models_say_how_they_treat_a_limit(name):
    engine = "laplace" if name == "m3" else "gibbs"
    result = pmtorch.fit(
        censor(small.network())[0], name, {"name": engine, **small.ENGINES[engine]}
    )
    assert ("anywhere below it" in " ".join(result.metrics["notes"])) == (name == "m3")
    assert np.isfinite(result.metrics["waic"])


@expecting(Doubt.FAULTY_READINGS, Doubt.READING_DISCOUNTED, Doubt.EXTREME_READINGS)
def test_one_wild_reading_moves_nothing_else():
    clean = small.network(10, 40)
    readings = clean.readings.copy()
    readings.iloc[20, 0] = 999
    dirty, day = replace(clean, readings=readings), clean.days[20]
    fits = [pmtorch.fit(data, "spacetime", small.QUICK) for data in (clean, dirty)]
    assert [fit.config["model"]["noise"] for fit in fits] == ["gaussian", "student"]
    before, after = (
        small.predicted(fit).query("date == @day", local_dict={"day": day})["q50"] for fit in fits
    )
    np.testing.assert_allclose(after, before, rtol=0.1)
    assert fits[1].metrics["readings_discounted"] == 1
    assert fits[1].metrics["healthy"]
