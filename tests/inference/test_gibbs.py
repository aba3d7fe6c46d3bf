import pytest
import torch

from pmtorch.core.errors import InputError
from pmtorch.inference import gibbs
from pmtorch.inference.monitor import Monitor


class Autoregression:
    """A standard normal chain with a set memory, which also counts its sweeps."""

    def __init__(self, memory, agreeing=True):
        self.memory, self.agreeing = memory, agreeing

    def sampler(self):
        return self

    def start(self, chains):
        return {"x": torch.linspace(-5, 5, chains), "sweep": torch.zeros(chains)}

    @property
    def sweeps(self):
        return [self.sweep]

    def sweep(self, state):
        x = self.memory * state["x"] + (1 - self.memory**2) ** 0.5 * torch.randn_like(state["x"])
        return ({"x": x, "sweep": state["sweep"] + 1},) * 2

    def watched(self, draws):
        return {"x": draws["x"], "constant": 0 * draws["x"]}

    def agree(self, draws):
        return self.agreeing


def run(model, **changes):
    options = {"name": "gibbs", "chains": 4, "warmup": 50, "draws": 501, "max_thin": 30} | changes
    return gibbs.run(model, gibbs.Options(**options), Monitor())


@pytest.mark.parametrize("chains", [1, 4])
def test_chains_that_mix_at_once_stop_at_once(chains):
    assert run(Autoregression(0), chains=chains, draws=1001).metrics["sweeps"] == 1001


def test_slow_chains_go_on_until_they_are_worth_enough():
    posterior = run(Autoregression(0.9))
    sweeps, x = posterior.metrics["sweeps"], posterior.draws["x"]
    assert 400 < 4 * sweeps * 0.1 / 1.9 < 2000
    assert x.shape == (4, 501)
    assert float(x.std()) == pytest.approx(1, abs=0.1)


def test_draws_span_the_whole_run_after_the_warmup():
    posterior = run(Autoregression(0, agreeing=False), max_thin=13)
    kept = posterior.draws["sweep"][0] - 50
    assert posterior.metrics["sweeps"] == 13 * 501
    assert 0 < kept[0] <= 13
    assert kept[-1] >= 13 * 499
    assert 0 < kept.diff().min() <= kept.diff().max() < 2 * 13


def test_too_few_draws_are_not_lengthened():
    assert run(Autoregression(0.99), draws=20).metrics["sweeps"] == 20


def test_values_that_are_not_finite_stop_the_run():
    with pytest.raises(InputError, match="not finite"):
        run(Autoregression(float("nan")))
