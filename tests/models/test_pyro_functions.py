"""Plain Pyro models. The witnesses are Pyro's own trace, and conjugate posteriors."""

import lightning
import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import pytest
import torch
from lightning.pytorch import callbacks
from pyro import poutine
from pyro.infer import autoguide
from scipy import stats
from torch.distributions import biject_to
from torch.testing import assert_close

import pmtorch
from pmtorch import InputError
from pmtorch.inference.target import Target
from pmtorch.models.pyro_function import PyroModel
from pmtorch.parts.user_code import in_double
from tests import small
from tests.doubts import SHORT_CHAINS, SHORT_TRAINING, Doubt, allowing, expecting

CPU = torch.device("cpu")


def logs_of(network):
    logs = torch.tensor(np.log(network.readings.to_numpy()))
    return logs.nan_to_num(0.0), logs.isfinite()


def with_everything(network):
    logs, seen = logs_of(network)
    most = pyro.sample("most", dist.Gamma(4.0, 2.0))
    sd = pyro.sample("sd", dist.Uniform(0.0, most))
    shares = pyro.sample("shares", dist.Dirichlet(torch.ones(3)))
    with pyro.plate("stations", logs.shape[1]):
        level = pyro.sample("level", dist.Normal(3 + shares[0], 1.0))
        with pyro.plate("days", len(logs)), poutine.mask(mask=seen), poutine.scale(scale=0.5):
            pyro.sample("logs", dist.Normal(level, sd), obs=logs)
    pyro.deterministic("highest", level.max().exp())


def branching(network):
    logs, seen = logs_of(network)
    level = pyro.sample("level", dist.Normal(3.0, 1.0))
    sd = 1.0 if level > 3 else 2.0
    pyro.sample("logs", dist.Normal(level, sd).mask(seen).to_event(2), obs=logs)


def conjugate(network):
    logs, seen = logs_of(network)
    with pyro.plate("station", logs.shape[1]):
        level = pyro.sample("level", dist.Normal(3.0, 0.2))
        with pyro.plate("days", len(logs)), poutine.mask(mask=seen):
            pyro.sample("logs", dist.Normal(level, 0.5), obs=logs)


@pytest.fixture(scope="module")
def data():
    network = small.network(4, 12)
    return small.with_readings(network, network.readings.mask(np.eye(12, 4, dtype=bool)).to_numpy())


@pytest.mark.parametrize("function", [with_everything, branching])
def test_the_density_is_that_of_pyros_trace(function, data):
    target = Target(PyroModel(data, function, CPU))
    points = target.start + 0.5 * torch.randn(4, target.size).double()
    found = target.log_density(points)
    for point, density in zip(points, found, strict=True):
        with in_double(CPU):
            trace = poutine.trace(poutine.condition(function, target.constrain(point))).get_trace(
                data
            )
        expected = trace.log_prob_sum()
        for name in target.sites:
            transform, value = (
                biject_to(trace.nodes[name]["fn"].support),
                trace.nodes[name]["value"],
            )
            expected += transform.log_abs_det_jacobian(transform.inv(value), value).sum()
        assert_close(density, expected)


def own_guide(network):
    count = len(network.stations)
    centre = pyro.param("centre", torch.full((count,), 3.0))
    sd = pyro.param("sd", torch.full((count,), 0.2), constraint=dist.constraints.positive)
    with pyro.plate("station", count):
        pyro.sample("level", dist.Normal(centre, sd))


QUICK_SVI = {"name": "svi", "particles": 2, "steps_per_epoch": 25, "patience": 3, "draws": 2000}


@pytest.mark.parametrize(
    "inference",
    [
        {"name": "nuts", "warmup": 150, "draws": 500},
        "laplace",
        "svi",
        QUICK_SVI | {"guide": autoguide.AutoNormal},
        QUICK_SVI | {"guide": own_guide},
    ],
    ids=["nuts", "laplace", "svi", "autoguide", "own guide"],
)
def test_each_engine_finds_a_conjugate_posterior(inference, data):
    result = pmtorch.fit(data, conjugate, inference)
    logs = np.log(data.readings)
    precision = 1 / 0.04 + logs.count() / 0.25
    summary = result.summary.loc[[f"level[{name}]" for name in logs]]
    assert result.metrics["healthy"]
    np.testing.assert_allclose(
        summary["mean"], (3 / 0.04 + logs.sum() / 0.25) / precision, atol=0.012
    )
    np.testing.assert_allclose(summary["sd"], precision**-0.5, rtol=0.08)
    if result.metrics["inference"] == "svi":
        each = (column.dropna() for _, column in logs.items())
        normals = (
            stats.multivariate_normal(3 + 0 * y, 0.04 + 0.25 * np.eye(len(y))).logpdf(y)
            for y in each
        )
        assert result.metrics["elbo"] == pytest.approx(sum(normals), abs=0.3)


@allowing(*SHORT_CHAINS)
def test_a_run_is_saved_and_opens_without_its_function(data, tmp_path):
    result = pmtorch.fit(data, with_everything, small.ENGINES["nuts"], out=tmp_path / "run")
    draws = result.posterior
    assert (draws["sd"] < draws["most"]).all()
    np.testing.assert_allclose(draws["highest"], np.exp(draws["level"].max("station")))
    assert result.priors["prior"]["level"] == "Normal, given other parameters"
    assert result.priors["q50"]["most"] == pytest.approx(stats.gamma.median(4, scale=0.5), rel=0.02)
    assert list((tmp_path / "run" / "tensorboard").iterdir())
    again = pmtorch.load(tmp_path / "run")
    pd.testing.assert_frame_equal(again.summary, result.summary)
    assert len(again.diagnose("sd")) == 1
    again.save(tmp_path / "copy")
    pmtorch.load(tmp_path / "run", model=with_everything)
    with pytest.raises(InputError, match="not the model of this run"):
        pmtorch.load(tmp_path / "run", model=conjugate)
    for task in (lambda: again.predict(horizon=1), again.validate, again.assess, again.site):
        with pytest.raises(InputError, match=r"a pmtorch\.Model of parts"):
            task()


@allowing(*SHORT_TRAINING)
def test_callbacks_and_loggers_see_the_training(data, tmp_path):
    class Counting(lightning.Callback):
        steps = 0

        def on_train_batch_end(self, *_):
            self.steps += 1

    counting, logger = Counting(), lightning.pytorch.loggers.CSVLogger(tmp_path)
    trainer = {"callbacks": [counting], "logger": logger}
    result = pmtorch.fit(data, "m1", QUICK_SVI | {"max_epochs": 2}, trainer=trainer)
    assert counting.steps == result.metrics["svi_steps"] == 50
    logged = pd.read_csv(f"{logger.log_dir}/metrics.csv")["elbo"]
    assert logged.iloc[-1] == pytest.approx(result.metrics["elbo"])
    unused = pmtorch.fit(data, "m1", small.QUICK, trainer=trainer)
    assert "trainer= was not used" in " ".join(unused.metrics["notes"])
    with pytest.raises(InputError, match="no setting max_epochs"):
        pmtorch.fit(data, "m1", trainer={"max_epochs": 3})


@pytest.mark.parametrize("engine", ["nuts", "laplace"])
@expecting(Doubt.SECOND_MODE)
def test_half_of_a_posterior_is_not_called_healthy(engine, data):
    def mirrored(network):
        root = pyro.sample("root", dist.Normal(0.0, 5.0))
        pyro.sample("square", dist.Normal(root**2, 0.3), obs=torch.tensor(4.0))

    checks = {x["name"]: x for x in pmtorch.fit(data, mirrored, engine).metrics["checks"]}
    assert not checks["One mode"]["passed"]
    assert "with root at" in checks["One mode"]["finding"]


@allowing(*SHORT_CHAINS)
@expecting(Doubt.PRIORS_ONLY)
def test_a_gradient_that_cannot_be_replayed_is_sampled_all_the_same(data):
    def correlated(network):
        factor = pyro.sample("factor", dist.LKJCholesky(2, 2.0))
        pyro.deterministic("correlation", factor[1, 0])

    result = pmtorch.fit(data, correlated, {"warmup": 100, "draws": 300})
    assert result.summary["sd"]["correlation"] == pytest.approx(5**-0.5, rel=0.1)
    assert result.to_arviz(40)["posterior"].sizes["draw"] == 10


@allowing(*SHORT_TRAINING)
def test_a_users_own_stopping_and_checkpoints_go_beside_ours(data, tmp_path):
    stopping = callbacks.EarlyStopping("elbo", mode="max", min_delta=1e6, patience=1)
    trainer = {"callbacks": [stopping, callbacks.ModelCheckpoint(tmp_path)]}
    assert pmtorch.fit(data, "m1", QUICK_SVI, trainer=trainer).metrics["svi_steps"] == 50
    assert list(tmp_path.glob("*.ckpt"))
    with pytest.raises(InputError, match=r"trainer= is not valid.*logger"):
        pmtorch.fit(data, "m1", QUICK_SVI, trainer={"callbacks": [callbacks.LearningRateMonitor()]})
    with pytest.raises(InputError, match="same value every time"):
        pmtorch.fit(data, "m1", QUICK_SVI | {"guide": autoguide.AutoDelta})


def observing(distribution, values):
    def function(network):
        level = pyro.sample("level", dist.LogNormal(0.0, 1.0))
        observed = values(torch.tensor(network.readings.to_numpy()))
        pyro.sample("y", distribution(level, observed), obs=observed)

    return function


def subsampled(network):
    with pyro.plate("days", 12, subsample_size=3):
        pyro.sample("level", dist.Normal(0.0, 1.0))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda network: pyro.sample("k", dist.Poisson(3.0)), "k, which is discrete"),
        (lambda network: pyro.param("a", torch.ones(1)), "pyro.param a"),
        (lambda network: None, "samples nothing"),
        (lambda: None, "called with the network as its one argument"),
        (subsampled, "random subsamples"),
        (observing(lambda x, y: dist.Normal(x, 1.0), lambda y: y), "y is not finite.*gaps"),
        (observing(lambda x, y: dist.Normal(x, 1.0).mask(y.isfinite()), lambda y: y), "hold NaN"),
        (observing(lambda x, y: dist.Poisson(x), lambda y: y.nan_to_num() + 0.5), "not all values"),
        (observing(lambda x, y: dist.Normal(y.float() @ x.expand(4), 1.0), lambda y: y), "float64"),
    ],
)
def test_what_no_engine_could_fit_is_refused(function, message, data):
    with pytest.raises(InputError, match=message):
        pmtorch.fit(data, function)
