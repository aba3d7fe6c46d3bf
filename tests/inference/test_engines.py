"""The engines know no model, so toys with known posteriors are their witnesses."""

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from scipy import stats

from pmtorch import InputError
from pmtorch.core.config import compose
from pmtorch.inference import svi
from pmtorch.inference.monitor import Monitor
from pmtorch.models.base import BoundModel
from pmtorch.tasks.fitting import engine_for

COVARIANCE = torch.tensor([[4.0, 0.15], [0.15, 0.01]]).double()
MEAN = torch.tensor([3.0, -1.0]).double()


class Toy(BoundModel):
    def __init__(self):
        self.device = torch.device("cpu")

    def model(self):
        """A correlated pair, and a rate whose posterior is Gamma(12, 5)."""
        pyro.sample("pair", dist.MultivariateNormal(MEAN, COVARIANCE))
        rate = pyro.sample("rate", dist.Gamma(*self.tensor([2, 1])))
        pyro.factor("counts", 10 * rate.log() - 4 * rate)


class Funnel(Toy):
    def model(self):
        log_sd = pyro.sample("log_sd", dist.Normal(*self.tensor([0, 3])))
        sd = log_sd.exp()[..., None].expand(*log_sd.shape, 4)
        pyro.sample("x", dist.Normal(0, sd).to_event(1))


class Banana(Toy):
    def model(self):
        """A curved ridge and a long tail, as a short record leaves to variances and ranges."""
        along = pyro.sample("along", dist.Normal(*self.tensor([0, 1])))
        pyro.sample("across", dist.Normal(along.square() / 2, 0.5))
        pyro.sample("range", dist.InverseGamma(*self.tensor([1, 1])))


class Ridge(Toy):
    def model(self):
        pyro.sample("free", dist.Normal(*self.tensor([0, 1])).mask(False))
        pyro.sample("held", dist.Normal(*self.tensor([0, 1])))


def run(model, settings, folder=None):
    engine, options = engine_for(compose("train", settings.split()))
    monitor = Monitor(folder)
    posterior = engine.run(model, options, monitor)
    monitor.close()
    return posterior


def failed(posterior):
    return {check.name for check in posterior.checks if not check.passed}


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ("inference=nuts inference.draws=400", 0.1),
        ("inference=nuts inference.draws=400 inference.adapt_mass=true", 0.1),
        ("inference=laplace", 0.06),
        ("inference=laplace inference.method=design", 0.1),
        ("inference=svi guide=full_rank", 0.12),
        ("inference=svi guide=mean_field", 0.12),
        ("inference=svi guide=low_rank", 0.12),
        ("inference=svi guide=flow", 0.12),
    ],
)
def test_the_known_posterior(settings, error):
    posterior = run(Toy(), settings)
    pair, rate = (posterior.draws[name].flatten(0, 1).numpy() for name in ("pair", "rate"))
    draws, truth = np.column_stack([pair, rate]), stats.gamma(12, scale=0.2)
    sds = np.array([2, 0.1, truth.std()])
    assert (abs(draws.mean(0) - [3, -1, truth.mean()]) < error * sds).all()
    np.testing.assert_allclose(draws.std(0), sds, rtol=error)
    assert np.corrcoef(pair.T)[0, 1] == pytest.approx(0.75, abs=error / 2)
    assert not failed(posterior)
    assert posterior.support.weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("guide", ["full_rank", "mean_field"])
def test_svi_reaches_the_tails_that_its_guide_misses(guide):
    """Alone, the best Gaussian's intervals are about 0.6 of the true ones, or less."""
    posterior = run(Banana(), f"inference=svi guide={guide}")
    assert not failed(posterior)
    ends = np.quantile(posterior.draws["along"], [0.025, 0.975])
    np.testing.assert_allclose(ends, stats.norm.interval(0.95), rtol=0.1)
    longest = np.quantile(posterior.draws["range"], 0.975)
    assert longest == pytest.approx(stats.invgamma(1).ppf(0.975), rel=0.35)


def test_a_mean_field_that_is_too_large_to_correct_fails_and_has_the_conditional_sds(monkeypatch):
    monkeypatch.setattr(svi, "MOST_FULL_RANK", 2)
    posterior = run(Toy(), "inference=svi guide=mean_field inference.draws=400")
    assert "ESS" in failed(posterior)
    pair = posterior.draws["pair"][0]
    np.testing.assert_allclose(pair.std(0), COVARIANCE.inverse().diag().rsqrt(), rtol=0.12)


def test_resampled_copies_are_not_counted_as_draws():
    posterior = run(Toy(), "inference=laplace")
    assert 2000 < posterior.effective_draws < 4000


@pytest.mark.parametrize(
    ("model", "settings", "check"),
    [
        (
            Funnel,
            "inference=nuts inference.chains=2 inference.warmup=30 inference.draws=100 "
            "inference.target_accept=0.3 inference.max_tree_depth=4",
            "Divergences",
        ),
        (Funnel, "inference=laplace inference.fallback=false", "Pareto k"),
        (Funnel, "inference=laplace", "Positive definite Hessian"),
        (Ridge, "inference=laplace", "Positive definite Hessian"),
        (Funnel, "inference=svi", "Pareto k"),
        (Toy, "inference=svi inference.max_epochs=1", "ELBO settled"),
    ],
)
def test_a_bad_fit_fails_its_check(model, settings, check):
    assert check in failed(run(model(), settings))


def test_svi_resumes_from_its_checkpoint(tmp_path):
    first = run(Toy(), "inference=svi inference.max_epochs=2", tmp_path)
    second = run(Toy(), f"inference=svi inference.max_epochs=3 inference.resume={tmp_path}")
    assert first.metrics["svi_steps"] == 100
    assert second.metrics["svi_steps"] in (150, 200)
    with pytest.raises(InputError, match="no checkpoint of this model and guide"):
        run(Toy(), f"inference=svi guide=flow inference.resume={tmp_path}")
