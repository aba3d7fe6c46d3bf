"""Each prior means what the manual says. The witnesses are SciPy and quadrature."""

import numpy as np
import pytest
import torch
from scipy import integrate, stats

from pmtorch.parts.priors import read_prior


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
