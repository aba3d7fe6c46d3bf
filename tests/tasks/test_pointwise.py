"""ArviZ's own functions, on our fits."""

import arviz
import numpy as np
import pytest
from scipy import stats

import pmtorch
from pmtorch import parts
from tests import small


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arviz") / "run"
    engine = {"name": "laplace", "draws": 200}
    pmtorch.fit(small.network(), "spacetime", engine, arviz_draws=100, out=folder)
    return folder


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_arviz_loo_agrees_with_ours(saved):
    ours, data = pmtorch.load(saved).tables["pointwise"], arviz.from_netcdf(saved / "posterior.nc")
    theirs, logs = arviz.loo(data, pointwise=True), np.log(ours["observed"])
    np.testing.assert_allclose(data.observed_data["reading"], ours["observed"])
    # Ours is a density of the standardised log, from other draws.
    difference = theirs.loo_i.to_numpy() + logs + np.log(logs.std()) - ours["loo"]
    assert abs(difference.mean()) < 0.03
    assert difference.abs().median() < 0.05
    drawn = data.posterior_predictive["reading"].median(["chain", "draw"])
    assert np.corrcoef(drawn, ours["observed"])[0, 1] > 0.9


def test_independent_readings_have_their_own_density():
    """With β held near zero and no field, the witness is a lognormal."""
    model = pmtorch.Model(parts.Intercept(["normal", 3, 1e-6]))
    tree = pmtorch.fit(small.network(), model, small.QUICK).to_arviz(10)
    sd = np.sqrt(tree["posterior"]["noise_variance"].to_numpy())[..., None]
    expected = stats.lognorm(sd, scale=np.exp(3)).logpdf(tree["observed_data"]["reading"])
    np.testing.assert_allclose(tree["log_likelihood"]["reading"], expected, atol=1e-6)


def test_an_estimate_has_none():
    with pytest.raises(pmtorch.InputError, match="needs draws"):
        small.fitted("kriging", "mle").to_arviz()
