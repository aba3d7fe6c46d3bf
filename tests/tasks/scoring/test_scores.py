"""The witnesses are numerical integrals, and figures small enough to work out on paper."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import integrate, stats

from pmtorch.parts import Log
from pmtorch.solvers.mixture import Mixture
from pmtorch.tasks.predictive import describe
from pmtorch.tasks.scoring import scores


def crps(law, observed):
    below = integrate.quad(lambda x: law.cdf(x) ** 2, law.ppf(1e-12), observed)[0]
    return below + integrate.quad(lambda x: law.sf(x) ** 2, observed, np.inf)[0]


@pytest.mark.parametrize("observed", [5.0, 20.0, 70.0])
def test_crps(observed):
    assert scores.normal_crps(observed, 25, 9) == pytest.approx(crps(stats.norm(25, 9), observed))
    law = stats.lognorm(0.5, scale=np.exp(3))
    assert scores.lognormal_crps(observed, 3, 0.5) == pytest.approx(crps(law, observed))


def test_scores_of_two_readings():
    rows = pd.DataFrame({"station": "A", "observed": [50.0, 50.0]})
    table = scores.gaussian_prediction(rows, np.array([50.0, 78.0]), 1.0, False, 45)
    found = scores.score(table, 45, "PM10")
    # At the reference value, FAIRMODE's uncertainty is 0.28 × 50 = 14.
    expected = {"rmse": 28 / 2**0.5, "bias": 14, "coverage": 0.5, "brier": 0, "fairmode": 2**-0.5}
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-9)


def test_a_networks_indicator_is_the_ninetieth_percentile_of_its_stations():
    """Station n is off by n × 2.8 at the reference value, so its indicator is n / 10."""
    table = pd.DataFrame(
        {"station": range(15), "observed": 50, "mean": 50 + 2.8 * np.arange(1, 16)}
    )
    # FAIRMODE's guidance interpolates at 0.9 × 15 = 13.5 stations.
    assert scores.fairmode(table, "PM10") == pytest.approx(1.35)


def test_correlations_are_pearsons_on_both_scales():
    observed, centre = np.array([10.0, 20, 80, 35]), np.array([2.5, 2.9, 3.6, 4.0])
    rows = pd.DataFrame({"station": "A", "observed": observed})
    found = scores.score(scores.gaussian_prediction(rows, centre, 0.3, True, 50), 50, "PM10")
    assert found["correlation"] == pytest.approx(stats.pearsonr(np.exp(centre), observed)[0])
    assert found["log_correlation"] == pytest.approx(stats.pearsonr(centre, np.log(observed))[0])


def test_a_mixture_is_described_in_micrograms():
    weights, means, sds = np.array([[0.3, 0.7], [3.0, 3.8], [0.2, 0.4]])
    mixture = Mixture(
        **{
            name: torch.tensor(x)[:, None]
            for name, x in {"weights": weights, "mean": means, "sd": sds}.items()
        }
    )
    row = describe(mixture, Log(), 50, np.array([30.0])).iloc[0]
    law = stats.lognorm(sds, scale=np.exp(means))
    assert row["mean"] == pytest.approx(weights @ law.mean())
    assert row["sd"] ** 2 == pytest.approx(weights @ law.moment(2) - row["mean"] ** 2)
    assert row["p_exceed"] == pytest.approx(weights @ law.sf(50))
    assert row["pit"] == pytest.approx(weights @ law.cdf(30))
    for name, level in {"q2.5": 0.025, "q50": 0.5, "q97.5": 0.975}.items():
        assert weights @ law.cdf(row[name]) == pytest.approx(level, abs=1e-5)
