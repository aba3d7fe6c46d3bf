"""Likelihoods from their log densities, against quadrature, SciPy and a full posterior."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import pyro.distributions as dist
import pytest
import torch
from scipy import integrate, stats

import pmtorch
from pmtorch import InputError, parts
from pmtorch.models.sums.bound import Sum
from pmtorch.parts.noise import Cavity
from tests import small
from tests.doubts import Doubt, allowing, expecting
from tests.parts.own import Poisson

CPU = torch.device("cpu")


class Overdispersed(parts.Likelihood):
    priors: ClassVar = {"size": dist.LogNormal(2.0, 1.0)}

    def log_density(self, readings, mean, size):
        return dist.GammaPoisson(size, size / mean).log_prob(readings)


def counts(level=3.0, stations=8, days=40, size=None):
    """Counts around a mean that differs between the stations, and that mean."""
    random = np.random.default_rng(0)
    mean = level * np.exp(random.normal(0, 0.4, stations))
    rates = mean * (random.gamma(size, 1 / size, (days, stations)) if size else np.ones((days, 1)))
    data = small.with_readings(small.network(stations, days), random.poisson(rates).astype(float))
    return replace(data, holdout=None, weather={}), mean


DENSITIES = {
    "gamma": (parts.Gamma(0.1), lambda y, mean: stats.gamma.pdf(y, 10, scale=mean / 10)),
    "poisson": (Poisson(), stats.poisson.pmf),
}


@pytest.mark.parametrize("name", DENSITIES)
@pytest.mark.parametrize(("reading", "variance"), [(1, 0.05), (20, 1.0), (400, 0.3), (25, 1e-4)])
def test_a_working_reading_moves_the_level_as_the_true_one_does(name, reading, variance):
    likelihood, density = DENSITIES[name]
    model = Sum.of(small.network(), pmtorch.Model(parts.StationEffect(), likelihood), CPU)
    noise, tensor = model.parts.noise, model.tensor
    numbers = (tensor([x]) for x in (np.log(reading), 3, variance, 0.1))
    cavity = Cavity(*numbers, torch.tensor([False]), tensor([reading]), torch.tensor([False]))
    levels = np.linspace(-4, 10, 400_001)
    tilted = stats.norm.pdf(levels, 3, variance**0.5) * density(reading, np.exp(levels))
    total = integrate.trapezoid(tilted, levels)
    mean = np.average(levels, weights=tilted)
    narrowed = np.average((levels - mean) ** 2, weights=tilted)

    offset, factor = (float(x) for x in noise.working(cavity, {}))
    precision = 1 / variance + factor / 0.1
    is_wild = (name, reading) == ("gamma", 1)  # its working value is held nearer
    assert (
        1 / precision < narrowed if is_wild else 1 / precision == pytest.approx(narrowed, rel=1e-3)
    )
    found = (3 / variance + factor / 0.1 * (np.log(reading) + offset)) / precision
    assert found == pytest.approx(mean, abs=1e-3 * narrowed**0.5)
    left_out = float(noise.left_out_density(cavity, {}))
    assert left_out == pytest.approx(np.log(total * reading), abs=1e-4)


@pytest.mark.parametrize("name", DENSITIES)
@pytest.mark.parametrize("transform", [parts.Log(), parts.StandardisedLog()], ids=["log", "scaled"])
def test_a_new_reading_has_the_mean_and_sd_of_its_draws(name, transform):
    data = counts(20)[0]
    model = pmtorch.Model(parts.StationEffect(), DENSITIES[name][0], transform)
    result = pmtorch.fit(data, model, small.QUICK)
    place = data.stations[:1].reset_index(drop=True).assign(lon=lambda x: x["lon"] + 0.1)
    row = result.predict(place, horizon=1).iloc[0]
    draws = result.draws(place, 40_000, horizon=1, noise=True)
    assert [draws.mean(), draws.std()] == pytest.approx([row["mean"], row["sd"]], rel=0.02)


@pytest.mark.parametrize("dispersion", [1e-5, 0.01, 0.1, 0.3])
def test_the_density_holds_far_from_where_its_working_values_were_found(dispersion):
    """With a level for each reading, the true density is a product of single integrals."""
    data = small.network(5, 12)
    level = parts.Intercept(["normal", 3.3, 1e-6]), parts.StationEffect(ar=0)
    model = Sum.of(data, pmtorch.Model(*level, parts.Gamma()), CPU)
    typical = {"dispersion": model.tensor(0.1), "local_variance": model.tensor(0.2)}
    values = {"dispersion": model.tensor(dispersion), "local_variance": model.tensor(0.3)}
    found = model.reweighted(typical, 25).problem.log_likelihood(values)
    readings = data.readings.stack().dropna().to_numpy()[:, None]
    logs = np.log(readings) + 10 * dispersion**0.5 * np.linspace(-1, 1, 2001)
    joint = stats.gamma.pdf(readings, 1 / dispersion, scale=dispersion * np.exp(logs))
    joint *= stats.norm.pdf(logs, 3.3, 0.3**0.5)
    assert float(found) == pytest.approx(np.log(integrate.trapezoid(joint, logs)).sum(), abs=0.3)


# So wide a prior leaves the mean at a new station far too high.
@allowing(Doubt.BEATEN_BY_INVERSE_DISTANCE)
@expecting(Doubt.ROUGH_FOR_COUNTS, Doubt.ZEROS_KEPT)
def test_counts_with_zeros_give_each_stations_mean(tmp_path):
    data, _ = counts(1.0)
    assert (data.readings == 0).mean(axis=None) > 0.2
    model = pmtorch.Model(parts.StationEffect(variance=["gamma", 50, 10]), Poisson())
    result = pmtorch.load(pmtorch.fit(data, model).save(tmp_path / "run"), model=model)
    assert result.metrics["healthy"]
    draws = result.draws(data.stations.reset_index(), 4000, date=data.days[0].date())
    # Under so wide a prior, a station's mean has nearly the posterior Gamma(total, days).
    totals = data.readings.sum().to_numpy()
    np.testing.assert_allclose(draws.mean(0), totals / 40, rtol=0.02)
    np.testing.assert_allclose(draws.std(0), totals**0.5 / 40, rtol=0.06)
    assert "each reading of 0 as it is" in " ".join(result.metrics["warnings"])
    assert "rough for Poisson" in " ".join(result.metrics["warnings"])
    assert np.isfinite(result.validate(folds=2).scores["crps"]).all()


def test_a_parameter_of_ones_own_likelihood_is_learnt():
    data, _ = counts(30, days=100, size=6)
    summary = pmtorch.fit(data, pmtorch.Model(parts.StationEffect(), Overdispersed())).summary
    assert summary["q2.5"]["size"] < 6 < summary["q97.5"]["size"] < 1.4 * summary["q2.5"]["size"]


@pytest.mark.parametrize("solver", ["exact", "neighbours"])
@allowing(Doubt.PEAK_MISSED)
@expecting(Doubt.PART_OF_A_YEAR)
def test_every_task_takes_a_gamma(solver):
    model = pmtorch.Model(parts.Field(), parts.StationEffect(), parts.Gamma(), solver=solver)
    truth = pmtorch.Model(parts.Field(), parts.StationEffect(), parts.Gamma(0.05))
    data = pmtorch.simulate(truth, small.network(10, 40))[0]
    result = pmtorch.fit(data, model, small.QUICK)
    assert result.metrics["healthy"]
    assert result.summary["q50"]["dispersion"] == pytest.approx(0.05, rel=0.4)
    for scheme in ("loo", "stations"):
        assert 0.88 < result.validate(scheme, folds=3).scores["coverage"].iloc[0] < 0.99
    forecasts = result.validate("forecast", until=data.days[29].date(), horizon=1)
    assert forecasts.scores["coverage"].iloc[0] > 0.8
    assessed = result.assess(draws=400, cell_km=60, folds=0).cells["annual_mean"]
    mapped = result.predict(cell_km=60, start=data.days[0].date(), end=data.days[-1].date())
    # Gamma noise has the level as its mean, so it adds nothing to a period's.
    assert assessed.mean() == pytest.approx(float(mapped["mean"].mean()), rel=0.02)
    assert len(result.site(add=1, cell_km=60).sites) == 1


@pytest.mark.parametrize("name", ["student", "gamma"])
def test_the_posterior_is_that_of_the_true_likelihood_on_a_grid(name):
    """Each station has a level of its own, so the true density is a product of single integrals."""
    spread = ["lognormal", -2, 0.7]
    noise = (
        parts.Gamma(spread) if name == "gamma" else parts.Student(variance=spread, episodes=False)
    )
    effects = parts.StationEffect(variance=["lognormal", -2, 0.7])
    model = pmtorch.Model(parts.Intercept(["normal", 3, 1e-6]), effects, noise)
    data = pmtorch.simulate(model, small.network(12, 5), prior=True)[0]
    summary = pmtorch.fit(data, model).summary

    logs = np.linspace(-5.5, 1.5, 57)
    scale, levels = np.exp(logs)[:, None], np.linspace(-1, 7, 801)
    density = stats.norm.logpdf(logs, -2, 0.7)[:, None] + stats.norm.logpdf(logs, -2, 0.7)
    for _, readings in data.readings.items():
        y = readings.dropna().to_numpy()[:, None, None]
        if name == "gamma":
            each = stats.gamma.pdf(y, 1 / scale, scale=scale * np.exp(levels))
        else:
            each = stats.t.pdf(np.log(y), 4, levels, scale**0.5)
        density += np.log(each.prod(0) @ stats.norm.pdf(levels, 3, scale**0.5).T + 1e-300)
    weights = np.exp(density - density.max())
    own = "dispersion" if name == "gamma" else "noise_variance"
    for parameter, marginal in ((own, weights.sum(1)), ("station_variance", weights.sum(0))):
        mean = np.average(np.exp(logs), weights=marginal)
        sd = np.average((np.exp(logs) - mean) ** 2, weights=marginal) ** 0.5
        assert summary["mean"][parameter] == pytest.approx(mean, abs=0.2 * sd)
        assert summary["sd"][parameter] == pytest.approx(sd, rel=0.15)


class Laplace(parts.Likelihood):
    """Its curvature at the peak says nothing of its variance."""

    def log_density(self, readings, mean):
        return -(readings - mean).abs() / 3


class Counted(Poisson):
    draw = parts.Likelihood.draw


@pytest.mark.parametrize(
    ("likelihood", "variance"),
    [
        (Laplace(), lambda mean: 18.0),
        (Counted(), lambda mean: mean),
        (Poisson(), lambda mean: mean),
    ],
)
def test_a_new_reading_has_the_variance_of_its_density(likelihood, variance):
    data = small.with_readings(small.network(), np.random.default_rng(0).poisson(40, (20, 6)) * 1.0)
    model = pmtorch.Model(parts.StationEffect(), likelihood)
    row = pmtorch.fit(data, model, small.QUICK).predict(horizon=1).iloc[0]
    assert row["sd"] ** 2 == pytest.approx(variance(row["mean"]), rel=0.08)


@expecting(Doubt.CENSORING_IGNORED)
def test_many_censored_readings_fail_a_check():
    data = small.network()
    limit = data.readings.stack().quantile(0.2)
    data = replace(data, censored=(0 * data.readings + limit).where(data.readings < limit))
    result = pmtorch.fit(data, pmtorch.Model(parts.StationEffect(), parts.Gamma()), small.QUICK)
    assert [x["name"] for x in result.metrics["checks"] if not x["passed"]] == ["Censoring"]


class Backwards(parts.Likelihood):
    def log_density(self, readings, mean):
        return (readings - mean) ** 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([parts.Gamma()], "Gamma has no density at 0, which SIM"),
        ([Poisson(), parts.Power()], "cannot go with Power"),
        ([Backwards()], "does not peak where the mean is the reading"),
    ],
)
def test_what_has_no_density_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        pmtorch.fit(counts(1.0)[0], pmtorch.Model(parts.StationEffect(), *given), small.QUICK)
