"""ArviZ's own functions, on our fits."""

import pickle

import arviz
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats

import pmtorch
from pmtorch import parts
from tests import small
from tests.doubts import Doubt, allowing

OLD_ARVIZ = arviz.__version__.startswith("0.")


@pytest.fixture(scope="module")
@allowing(Doubt.LOW_ESS)
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arviz") / "run"
    engine = {"name": "laplace", "draws": 200}
    pmtorch.fit(small.network(), "spacetime", engine, arviz_draws=100, out=folder)
    return folder


@allowing(Doubt.ARVIZ_PARETO_K)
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


@allowing(Doubt.WEAK_VARIOGRAM)
def test_an_estimate_has_none():
    with pytest.raises(pmtorch.InputError, match="needs draws"):
        small.fitted("kriging", "mle").to_arviz()


@allowing(Doubt.ARVIZ_PARETO_K)
def test_arviz_takes_what_to_arviz_returns(saved):
    data = pmtorch.load(saved).to_arviz(100)
    from_file = arviz.loo(arviz.from_netcdf(saved / "posterior.nc"), pointwise=True)
    # The file's posterior has all the draws, so its relative efficiency differs a little.
    loo = arviz.loo(data, pointwise=True)
    np.testing.assert_allclose(_by_reading(loo), _by_reading(from_file), atol=0.02)

    level = pmtorch.fit(small.network(), pmtorch.Model(parts.Intercept()), small.QUICK)
    ranking = arviz.compare({"level": level.to_arviz(100), "spacetime": data})
    assert list(ranking.index) == ["spacetime", "level"]

    summary = arviz.summary(data, var_names=["range_km"], round_to="none")
    assert summary["mean"].item() == pytest.approx(float(data["posterior"]["range_km"].mean()))


def _by_reading(loo):
    return loo.loo_i if OLD_ARVIZ else loo.elpd_i


@pytest.mark.skipif(not OLD_ARVIZ, reason="ArviZ 1 has other plots")
def test_arviz_plots_the_predictive_draws(saved):
    axes = arviz.plot_ppc(pmtorch.load(saved).to_arviz(10))
    assert len(axes.lines) > 10
    pyplot.close(axes.figure)


def test_it_reads_as_a_data_tree(saved, tmp_path):
    tree = pmtorch.load(saved).to_arviz(10)
    names = {"posterior", "observed_data", "log_likelihood", "posterior_predictive"}
    assert set(tree.children) == names
    assert set(tree.groups) == {"/", *(f"/{name}" for name in names)}
    posterior = tree["posterior"].to_dataset()
    assert type(posterior) is xr.Dataset
    assert tree.posterior.ds.equals(posterior)
    assert tree["/posterior/range_km"].equals(posterior["range_km"])
    assert tree.map_over_datasets(lambda group: group)["posterior"].to_dataset().equals(posterior)
    assert pickle.loads(pickle.dumps(tree.copy()))["posterior"].dataset.equals(posterior)
    tree.to_netcdf(tmp_path / "tree.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "tree.nc") as again:
        assert set(again.children) == names
