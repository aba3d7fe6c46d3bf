"""The witness is m3 as one dense Gaussian, written from its equations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from scipy.spatial.distance import cdist
from torch.testing import assert_close

import pmtorch
from pmtorch.core.network import Network, Sites
from pmtorch.inference.target import Target
from pmtorch.models.base import prior_draw
from tests import small, witnesses

PLACES = pd.DataFrame(
    {
        "lon": [10.0, 10.0, 10.3, 10.5, 10.1, 10.2],
        "lat": [44.0, 44.0, 44.2, 43.9, 44.4, 44.1],
        "altitude": [10.0, 15, 400, 90, 700, 250],
        "area": ["urban", "urban", "rural", "suburban", "rural", "urban"],
        "type": ["traffic", "background", "background", "industrial", "background", "traffic"],
    },
    list("ABCDEF"),
)
# Every 19th day, over a New Year and a leap day.
DAYS = pd.date_range("2019-10-01", periods=24, freq="19D")


def network(days=DAYS):
    """Two stations share a spot, and F is left for predictions."""
    values = witnesses.with_gaps(np.random.default_rng(1).lognormal(3, 0.5, (len(days), 5)))
    return Network(PLACES[:5], pd.DataFrame(values, days, PLACES.index[:5]))


def dense(values):
    """The covariance of the level, and the noise variance, flattened day by day."""
    angle = 2 * np.pi * (DAYS.day_of_year.to_numpy() - 1) / 365
    waves = [np.sin(angle), np.cos(angle), np.sin(4 * angle), np.cos(4 * angle), 1 + 0 * angle]
    curves, rural = np.stack(waves, 1), (PLACES["area"] == "rural").to_numpy()
    altitude = (PLACES["altitude"] - PLACES["altitude"][:5].mean()) / PLACES["altitude"][:5].std()
    x = np.stack([altitude, PLACES["type"] == "traffic", PLACES["type"] == "industrial"], 1)
    lasting = torch.tensor(x @ x.T)
    if "alpha" in values:
        distance = torch.tensor(cdist(PLACES[["lon", "lat"]], PLACES[["lon", "lat"]]))
        lasting = lasting + values["alpha"] ** 2 * (-((distance / values["rho"]) ** 2) / 2).exp()
    level = torch.tensor(np.kron(curves @ curves.T, rural == rural[:, None]))
    noise = values["noise_variance"].expand(12)[DAYS.month.to_numpy() - 1]
    return level + lasting.repeat(len(DAYS), len(DAYS)), noise.repeat_interleave(len(PLACES))


def standardised(data):
    logs = np.log(data.readings.reindex(index=DAYS, columns=PLACES.index).to_numpy()).ravel()
    centre, scale = np.nanmean(logs), np.nanstd(logs, ddof=1)
    return torch.tensor((logs - centre) / scale), centre, scale


def log_prior(values):
    laws, one = torch.distributions, torch.ones(()).double()
    total = laws.InverseGamma(3 * one, 2 * one).log_prob(values["noise_variance"]).sum()
    if "alpha" in values:
        total = total + laws.Normal(0.3 * one, 0.1 * one).log_prob(values["alpha"])
        total = total - stats.norm.logcdf(3) + laws.Beta(3 * one, 10 * one).log_prob(values["rho"])
    return total


@pytest.mark.parametrize("name", ["m1", "m2", "m3"])
def test_density_and_gradient(name):
    data = network()
    target = Target(small.model(name, data))
    points = target.start + 0.3 * torch.randn(3, target.size).double()
    for point, *found in zip(points, *target.with_gradient(points), strict=True):
        values = target.constrain(point.requires_grad_())
        level, noise = dense(values)
        expected = witnesses.log_density(level + noise.diag(), standardised(data)[0])
        jacobian = sum(x.log().sum() for x in values.values()) + (
            (1 - values["rho"]).log() if "rho" in values else 0
        )
        expected = expected + log_prior(values) + jacobian
        slope = torch.autograd.grad(expected, point)[0]
        assert_close(found, [expected, slope], rtol=1e-6, atol=1e-6)


def test_predictions_at_stations_and_a_new_place():
    data = network()
    model, (response, centre, scale) = small.model("m3", data), standardised(data)
    values = prior_draw(model)
    level, noise = dense(values)
    mean, covariance = witnesses.conditioned(level, noise, response)
    found = model.conditional(values).moments(Sites(PLACES, DAYS), noise=True)
    expected = centre + scale * mean, scale**2 * (covariance.diag() + noise)
    assert_close([x.flatten() for x in found], list(expected), rtol=1e-5, atol=1e-6)


def test_a_gradient_holds_nothing_that_grows_with_the_days():
    short, long = (network(pd.date_range("2010", periods=n)) for n in (30, 3000))
    sizes = [
        [x.shape for x in small.model("m3", data).problem.solver.sums] for data in (short, long)
    ]
    assert sizes[0] == sizes[1]


def test_harmonics_covariates_kernel_and_priors_can_be_set():
    settings = {"harmonics": [2], "rural_curve": False, "covariates": "altitude"}
    settings |= {"kernel": "matern32", "priors": {"beta": ["normal", 0.5, 1e-4]}}
    summary = pmtorch.fit(network(), {"name": "m2", **settings}, small.QUICK).summary
    beta = summary["mean"].filter(like="beta")
    assert list(beta.index) == ["beta[a1]", "beta[b1]", "beta[c]", "beta[altitude]"]
    np.testing.assert_allclose(beta, 0.5, atol=1e-3)


def test_one_station_is_enough():
    data = network()
    alone = replace(data.select(["C"]), name="one")
    assert pmtorch.fit(alone, "m3", small.QUICK).tables["fitted"]["mean"].notna().all()


THESIS = {"m1": (42129.5, 42129.5), "m2": (41063.6, 41063.8), "m3": (38284.5, 38284.8)}
M3_POSTERIOR = {
    "beta[altitude]": (-0.314, 0.039),
    "beta[traffic]": (0.131, 0.081),
    "beta[industrial]": (0.264, 0.108),
    "beta[b1_rural]": (0.067, 0.016),
    "beta[b1_other]": (0.558, 0.009),
    "noise_variance[2]": (1.572, 0.063),
    "noise_variance[7]": (0.189, 0.007),
    "alpha": (0.219, 0.026),
    "rho": (0.0037, 0.0015),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "engine", "sds"),
    [
        ("m1", "laplace", 0),
        ("m2", "laplace", 0),
        ("m3", "laplace", 0.2),
        ("m3", "nuts", 0.2),
        ("m3", "svi", 0.3),
    ],
)
def test_frigeri_2022(real_data, name, engine, sds):
    result = pmtorch.fit("emilia", name, engine)
    assert result.metrics["n_observations"] == 17_245
    assert (result.metrics["waic"], result.metrics["looic"]) == pytest.approx(THESIS[name], abs=5)
    assert result.metrics["healthy"]
    for parameter, (mean, sd) in M3_POSTERIOR.items() if name == "m3" else ():
        assert result.summary["mean"][parameter] == pytest.approx(mean, abs=sds * sd), parameter
    assert any("in effect independent" in n for n in result.metrics["notes"]) == (name != "m1")
