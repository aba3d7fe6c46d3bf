"""The witnesses are exact draws, and Pyro's own NUTS."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from arviz_stats.base import array_stats
from pyro.infer import NUTS
from scipy import stats

from pmtorch.inference import chains, nuts
from pmtorch.inference.metric import learnt_frame
from pmtorch.inference.mode import Frame
from pmtorch.inference.skew import Skewed
from pmtorch.inference.trajectory import State, Transition
from tests import small
from tests.inference.test_engines import Toy, run


def skewed(x):
    """The logs of gamma variables of shape 2."""
    return (2 * x - x.exp()).sum(-1), 2 - x.exp()


def transitions(starts, step_size, max_depth):
    """One from each start, at a step size that is held fixed."""
    random, (heights, slopes) = np.random.default_rng(0), skewed(torch.tensor(starts))
    moves = [
        Transition(State(x, x, slope, height, 0), step_size, random)
        for x, slope, height in zip(starts, slopes.numpy(), heights.tolist(), strict=True)
    ]
    running, ends = [move.draw(max_depth) for move in moves], np.empty_like(starts)
    asked = dict(enumerate(map(next, running)))
    while asked:
        answers = chains.leapfrog(list(asked.values()), np.ones(1), skewed)
        for number, state in zip(list(asked), answers, strict=True):
            try:
                asked[number] = running[number].send(state)
            except StopIteration as end:
                ends[number] = end.value.position
                del asked[number]
    return ends, np.array([move.steps for move in moves])


def exact(count):
    return np.log(np.random.default_rng(1).gamma(2, size=(count, 2)))


@pytest.mark.parametrize(("step_size", "max_depth"), [(1.1, 8), (0.6, 8), (0.7, 2)])
def test_a_transition_keeps_the_posterior(step_size, max_depth):
    """Long steps make large errors in energy, which only the right weights make up for."""
    starts = exact(20_000)
    ends, steps = transitions(starts, step_size, max_depth)
    assert (ends != starts).mean() > 0.6
    assert steps.max() < 2**max_depth
    assert stats.kstest(np.exp(ends).ravel(), stats.gamma(2).cdf).pvalue > 0.001
    # Reversibility: as many go up in density as down, and by as much.
    rise = (skewed(torch.tensor(ends))[0] - skewed(torch.tensor(starts))[0]).numpy()
    assert abs(rise.mean()) < 4 * stats.sem(rise)
    assert abs(np.sign(rise).mean()) < 4 * stats.sem(np.sign(rise))


def test_trajectories_are_as_long_as_pyros():
    calls, theirs = [], []

    def potential(position):
        calls.append(1)
        return -skewed(position["x"])[0]

    kernel = NUTS(
        potential_fn=potential, step_size=0.4, adapt_step_size=False, adapt_mass_matrix=False
    )
    position = kernel.initial_params = {"x": torch.zeros(2).double()}
    kernel.setup(0)
    for _ in range(400):
        calls.clear()
        position = kernel.sample(position)
        theirs.append(len(calls))
    # Pyro's turning rule gives half weight to the two ends, and so stops a little sooner.
    assert transitions(exact(2000), 0.4, 10)[1].mean() == pytest.approx(np.mean(theirs), rel=0.25)


def test_m3_agrees_with_pyros_nuts():
    model, runs = small.model("m3", small.network(8, 20), monthly_noise=False), []
    for settings in ("draws=400", "sampler=pyro inference.chains=2 inference.draws=150"):
        posterior = run(model, f"inference=nuts inference.warmup=40 inference.{settings}")
        values = [*posterior.draws.values(), posterior.stats["lp"]]
        runs.append(torch.stack(values).numpy())
    errors = np.hypot(*(array_stats.mcse(x) for x in runs))
    assert (abs(runs[0].mean((1, 2)) - runs[1].mean((1, 2))) < 4 * errors).all()
    np.testing.assert_allclose(*(x.std((1, 2)) for x in runs), rtol=0.3)


def test_scales_are_learned_and_no_chain_waits():
    sd, batches = torch.tensor([1e-2, 1, 30]).double(), []

    def density(x):
        batches.append(len(x))
        return -(x / sd).square().sum(1) / 2, -x / sd**2

    tuning = SimpleNamespace(
        warmup=60, draws=500, target_accept=0.8, max_tree_depth=6, adapt_mass=True
    )
    histories = [chains.History() for _ in range(4)]
    list(chains.advance(density, torch.randn(4, 3).double() * sd, histories, tuning))
    np.testing.assert_allclose(np.std([x.points[60:] for x in histories], (0, 1)), sd, rtol=0.1)
    assert batches == sorted(batches, reverse=True)
    assert np.mean(batches) > 3


def test_a_skewed_frame_has_autograds_jacobian_and_gradient():
    frame = Frame(torch.randn(3).double(), torch.randn(3, 3).double() / 4)
    leaning = Skewed(frame, *torch.tensor([[1.2, 0.8, 1], [0.5, -0.4, 0]]).double())
    z = torch.randn(3).double().requires_grad_()
    jacobian = torch.autograd.functional.jacobian(leaning.points, z, create_graph=True)
    expected = skewed(leaning.points(z))[0] + jacobian.slogdet()[1] - frame.axes.slogdet()[1]
    found = leaning.pulled_back(z, *skewed(leaning.points(z)))
    torch.testing.assert_close(found, (expected, torch.autograd.grad(expected, z)[0]))


def test_a_skewed_frame_makes_a_log_gamma_nearly_normal():
    target = SimpleNamespace(size=2, batch=9, log_density=lambda x: skewed(x)[0])
    frame = Frame(torch.full((2,), 2).double().log(), torch.eye(2).double() / 2**0.5)
    z = torch.tensor([[-2.0], [0], [2]]).double()
    exact = np.log(stats.gamma(2).ppf(stats.norm.cdf(z)))
    errors = [
        abs(x.points(z.expand(3, 2)).numpy() - exact) for x in (Skewed.fitted(target, frame), frame)
    ]
    assert errors[0].max() < 0.3 < errors[1].max()


@pytest.mark.parametrize(("sd", "normal"), [(1.0, True), (1.1, True), (0.6, False), (3.0, False)])
def test_one_direction_of_another_scale_is_not_standard_normal(sd, normal):
    direction = torch.ones(10).double() / 10**0.5
    precision = torch.eye(10) + (sd**-2 - 1) * direction.outer(direction)
    assert nuts._is_normal(lambda x: (None, -x @ precision), torch.zeros(4, 10).double()) == normal


def test_a_normal_posterior_takes_fewer_gradients_for_as_many_effective_draws():
    tuning = SimpleNamespace(
        warmup=100, draws=500, target_accept=0.8, max_tree_depth=8, adapt_mass=False
    )
    batches = {}
    for normal in (False, True):
        histories = [chains.History() for _ in range(4)]
        work = chains.advance(
            lambda x: (-x.square().sum(1) / 2, -x),
            torch.randn(4, 14).double(),
            histories,
            tuning,
            normal,
        )
        batches[normal] = len(list(work))
    draws = np.array([x.points[100:] for x in histories]).transpose(2, 0, 1)
    assert batches[True] < 0.7 * batches[False]
    assert np.median(array_stats.ess(draws)) > 1800
    assert (draws.mean(), draws.var()) == pytest.approx((0, 1), abs=0.03)


@pytest.mark.parametrize("warmup", [1, 19, 20, 149, 150, 151, 1000])
def test_windows_leave_room_to_settle_the_step(warmup):
    steps = [step for window in chains.windows(warmup) for step in window]
    assert bool(steps) == (warmup >= 20)
    assert not steps or steps == list(range(steps[0], steps[-1] + 1))
    assert not steps or steps[-1] < 0.96 * warmup


def test_a_seed_fixes_the_draws():
    draws = []
    for seed in (1, 1, 2):
        torch.manual_seed(seed)
        draws.append(run(Toy(), "inference.warmup=10 inference.draws=10").draws["rate"])
    assert draws[0].equal(draws[1])
    assert not draws[0].equal(draws[2])


def test_axes_learnt_from_a_few_lopsided_draws_are_those_of_a_normal(monkeypatch):
    monkeypatch.setattr("pmtorch.inference.metric.RIDGE", 1e-9)
    root = torch.tensor([[10.0, 0, 0], [0.09, 0.02, 0], [1, -1, 0.5]]).double()
    covariance = root @ root.T
    points = (torch.randn(12, 3).double() * torch.tensor([1, 2, 0.7]) + 1) @ root.T
    axes = learnt_frame(points, -torch.linalg.solve(covariance, points.T).T).axes
    whitened = torch.linalg.solve(root, axes)
    torch.testing.assert_close(whitened @ whitened.T, torch.eye(3).double(), atol=1e-6, rtol=0)
