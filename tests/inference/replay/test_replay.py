"""The witness is the function itself."""

import gpytorch
import numpy as np
import pytest
import torch
from torch.testing import assert_close

import pmtorch
from pmtorch import parts
from pmtorch.inference.replay import replayed as replay
from pmtorch.inference.replay.replayed import TRIALS, Replayed
from pmtorch.inference.target import Target
from pmtorch.models.sums.bound import Sum
from tests import small

TABLE = torch.arange(6.0).double()
COUNT = torch.zeros(())
PATIENCE = 2


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(replay, "PATIENCE", PATIENCE)


def calls_of_the_function(function, inputs):
    """Once the trials are over. Every answer must be right."""
    calls = []

    def counted(x):
        calls.append(number)
        return function(x)

    replayed, answers = Replayed(counted), []
    for number, x in enumerate(inputs):
        torch.manual_seed(number)
        answers.append(replayed(x))
    for number, x in enumerate(inputs):
        torch.manual_seed(number)
        assert_close(list(answers[number]), list(function(x)), equal_nan=True)
    return sum(number >= PATIENCE + TRIALS for number in calls)


def in_place(x):
    total = torch.zeros_like(x)
    before = total + 1
    total[1:] += x[:-1]
    return total.unsqueeze_(0).mul_(2), before, x.t()


def random(x):
    return x + torch.randn_like(x), torch.empty(3).uniform_()


def indexed(x):
    return TABLE[x.argsort(1)] * (1 - x), x.max(0).values, TABLE.exp()


@pytest.mark.parametrize("function", [in_place, random, indexed])
def test_a_recording_answers_alone(function):
    assert calls_of_the_function(function, torch.randn(20, 3, 3).double()) == 0


def by_if(x):
    return [x.exp() if x.max() > 5 else x.sin()]


def by_mask(x):
    return [x + len(x[x > 5])]


def by_numpy(x):
    return [x.exp() if x.numpy().max() > 5 else x.sin()]


def by_list(x):
    return [x.exp() if max(x.tolist()) > 5 else x.sin()]


def by_failure(x):
    try:
        return [torch.linalg.cholesky((5 - x).diag())]
    except RuntimeError:
        return [x.diag()]


@pytest.mark.parametrize(
    ("function", "calls"),
    [(by_if, 1), (by_mask, 1), (by_failure, 1), (by_numpy, 10), (by_list, 10)],
)
def test_a_rare_branch_is_taken(function, calls):
    inputs = torch.randn(PATIENCE + TRIALS + 10, 3).double()
    inputs[-3, 1] = 6
    assert calls_of_the_function(function, inputs) == calls


@pytest.mark.parametrize(
    "function",
    [
        lambda x: [x * float(x[0])],
        lambda x: [torch.from_numpy(np.sinc(np.asarray(x)))],
        lambda x: [x.to_sparse().mul(2).to_dense()],
        lambda x: [x + 0 * COUNT.add_(1)],
        lambda x: [x if torch.rand(()) < 0.97 else -x],
    ],
)
def test_what_cannot_be_recorded_is_called(function):
    assert calls_of_the_function(function, torch.randn(40, 3).double()) == 40 - PATIENCE - TRIALS


def test_another_shape_is_recorded_anew():
    inputs = [*torch.randn(15, 3, 3).double(), *torch.randn(15, 2, 3).double()]
    assert calls_of_the_function(indexed, inputs) == PATIENCE + TRIALS


def own_kernel():
    field = parts.Field(gpytorch.kernels.RQKernel() + gpytorch.kernels.MaternKernel(), ar=None)
    return Sum.of(small.network(), pmtorch.Model(field), torch.device("cpu"))


def named(name, **options):
    options = small.MODELS.get(name, {}) | options
    return lambda: small.model(name, small.data_for(name), **options)


@pytest.mark.parametrize(
    ("build", "recorded"),
    [
        (named("m3"), True),
        (named("m3", kernel="matern1"), True),
        (named("spacetime"), True),
        (named("kriging"), True),
        (named("dp_univariate"), True),
        (named("sources"), True),
        (own_kernel, True),
        (named("spde", mesh={"inner_edge": 90}), True),
    ],
)
def test_the_models_gradients(build, recorded):
    model = build()
    if hasattr(model, "sampler"):  # its start takes hundreds of sweeps
        model.initial_values = dict
    target = Target(model)
    points = target.start + 0.3 * torch.randn(PATIENCE + TRIALS + 3, 2, target.size).double()
    points[-1, 0] = 800  # where the algebra fails
    calls = calls_of_the_function(target.with_gradient, points)
    assert calls <= 1 if recorded else calls == 3
