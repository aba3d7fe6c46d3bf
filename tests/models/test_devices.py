"""Kriging, clusters and sources have such tests beside their others."""

import pyro
import pytest
import torch
from torch._subclasses.fake_tensor import unset_fake_temporarily

from pmtorch.models.base import prior_draw
from pmtorch.parts import Transform
from pmtorch.solvers.banded import tridiagonal
from pmtorch.spatial import spde
from tests import small
from tests.devices import ELSEWHERE, another_device

CASES = {
    "m1": ("m1", {}),
    "m3": ("m3", {"kernel": "matern1"}),
    "spacetime": ("spacetime", {"ar": 2}),
    "spde": ("spde", {"mesh": {"inner_edge": 90}}),
}


@pytest.fixture(autouse=True)
def host_work(monkeypatch):
    """The sparse solve and the readings' transform are on the host by design."""

    def solve(kappa_squared, elements, right):
        return kappa_squared[:, None, None].expand(-1, *right.shape) * 1

    monkeypatch.setattr(spde._Solve, "apply", solve)
    monkeypatch.setattr(Transform, "unscaled", unset_fake_temporarily()(Transform.unscaled))


@pytest.mark.parametrize("cyclic_work", [0, 1e9], ids=["sweep", "cyclic"])
@pytest.mark.parametrize("case", CASES)
def test_densities_and_predictions_keep_to_the_device(case, cyclic_work, monkeypatch):
    monkeypatch.setitem(tridiagonal.CYCLIC_WORK, "meta", cyclic_work)
    (name, options), data = CASES[case], small.network(4, 6)
    start = prior_draw(small.model(name, data, **options))
    with pyro.validation_enabled(False):
        model = small.model(name, data, ELSEWHERE, **options)
        with another_device() as device:
            values = {
                k: torch.ones(v.shape, dtype=v.dtype, device=device) for k, v in start.items()
            }
            free = {k: v.clone().requires_grad_() for k, v in values.items()}
            trace = pyro.poutine.trace(pyro.condition(model.model, free)).get_trace()
            results = [*torch.autograd.grad(trace.log_prob_sum(), list(free.values()))]
            conditional, sites = model.conditional(values), data.holdout.sites
            results += [*conditional.moments(sites, noise=True), conditional.draws(sites, 3)]
            results += model.given(data.between(None, data.days[3])).rolling(values, data, 2)
    assert {result.device for result in results} == {device}


def test_a_planted_mismatch_is_caught():
    with another_device() as device, pytest.raises(RuntimeError, match="device"):
        torch.ones(2, device=device) + torch.ones(2)
