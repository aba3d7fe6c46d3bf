"""Each prior means what the manual says. The witnesses are SciPy and quadrature."""

import numpy as np
import pandas as pd
import pyro.distributions as dist
import pytest
import torch
from scipy import integrate, stats

import pmtorch
from pmtorch import parts
from pmtorch.parts.priors import read_prior
from tests import small


def density(*written):
    law = read_prior(written, "x").on(torch.device("cpu"))
    return lambda x: law.log_prob(torch.tensor(x, dtype=torch.float64)).exp().item()


@pytest.mark.parametrize(
    ("written", "law"),
    [
        (("normal", 0.1, 0.2), stats.truncnorm(-0.5, np.inf, 0.1, 0.2)),
        (("lognormal", -1, 2), stats.lognorm(2, scale=np.exp(-1))),
        (("gamma", 2, 5), stats.gamma(2, scale=1 / 5)),
        (("inverse_gamma", 3, 2), stats.invgamma(3, scale=2)),
        (("beta", 3, 10), stats.beta(3, 10)),
        (("exponential", 4), stats.expon(scale=1 / 4)),
        (("half_cauchy", 2), stats.halfcauchy(scale=2)),
    ],
)
def test_a_family_is_scipys(written, law):
    assert density(*written)(0.3) == pytest.approx(law.pdf(0.3))


def test_penalised_complexity_priors_have_the_chance_that_they_state():
    assert integrate.quad(density("pc_range", 10, 0.05), 0, 10)[0] == pytest.approx(0.05)
    assert integrate.quad(density("pc_sd", 3, 0.05), 3**2, np.inf)[0] == pytest.approx(0.05)


def with_prior(prior):
    return pmtorch.Model(
        parts.Intercept(dist.Normal(3.0, 0.5)), parts.StationEffect(variance=prior)
    )


def test_a_torch_distribution_is_the_prior_that_config_writes(tmp_path):
    data = small.network()
    given = pmtorch.fit(data, with_prior(dist.Gamma(2.0, 8.0)), small.QUICK)
    written = pmtorch.fit(data, with_prior(["gamma", 2, 8]), small.QUICK)
    pd.testing.assert_frame_equal(given.summary, written.summary)
    again = pmtorch.load(given.save(tmp_path / "run"))
    pd.testing.assert_frame_equal(small.predicted(again), small.predicted(given))
    table = again.priors
    assert table["prior"]["station_variance"] == "Gamma(concentration=2, rate=8)"
    levels = [0.025, 0.5, 0.975]
    for name, law in {
        "station_variance": stats.gamma(2, scale=1 / 8),
        "beta[intercept]": stats.norm(3, 0.5),
    }.items():
        assert table.loc[name].iloc[1:].tolist() == pytest.approx(law.ppf(levels), rel=0.05)
    large = 2 * np.nanstd(np.log(data.readings))
    assert f"passes {large:.3g} with a chance of 1%" in table["prior"]["noise_variance"]


def test_any_other_distribution_bounds_its_parameter():
    result = pmtorch.fit(small.network(), with_prior(dist.Uniform(1.0, 1.5)))
    variance = result.posterior["station_variance"]
    assert 1 < variance.min() < variance.max() < 1.5


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (parts.Intercept(dist.Laplace(0.0, 1.0)), "Give a Normal"),
        (parts.StationEffect(variance=dist.Poisson(1.0)), "continuous distribution"),
        (parts.StationEffect(variance=dist.Uniform(-2.0, -1.0)), "may be positive"),
    ],
)
def test_a_distribution_that_cannot_serve_is_refused(part, message):
    with pytest.raises(pmtorch.InputError, match=message):
        pmtorch.fit(small.network(), pmtorch.Model(part), small.QUICK)


@pytest.mark.slow
def test_a_simulation_on_a_network_draws_from_the_priors():
    data = small.network(4, 6)
    model = with_prior(dist.Gamma(2.0, 8.0))
    drawn = [pmtorch.simulate(model, data, prior=True, seed=seed) for seed in range(40)]
    assert drawn[0][0].readings.isna().equals(data.readings.isna())
    truths = pd.DataFrame([truth.set_index("parameter")["value"] for _, truth in drawn])
    assert stats.kstest(truths["station_variance"], stats.gamma(2, scale=1 / 8).cdf).pvalue > 0.01
    assert stats.kstest(truths["population_intercept"], stats.norm(3, 0.5).cdf).pvalue > 0.01
