from itertools import product

import numpy as np
import pyro
import pytest
import torch

from pmtorch.inference import gibbs
from pmtorch.inference.monitor import Monitor
from pmtorch.inference.replay import replayed as replay
from pmtorch.inference.target import Target
from pmtorch.models.clusters import sampler, transfers
from pmtorch.models.clusters.allocation import Allocator
from pmtorch.models.clusters.levels import LevelFilter, Shared
from pmtorch.models.clusters.moves import one_hot
from tests import small
from tests.models.clusters.witness import CASES, THESIS, Dense, five_stations, model_of, pattern

CHAINS = 256


def sampled(model, chains=CHAINS, draws=80):
    torch.manual_seed(0)
    options = gibbs.Options(name="gibbs", chains=chains, warmup=20, draws=draws, max_thin=1)
    return gibbs.run(model, options, Monitor()).draws


@pytest.fixture(scope="module", params=CASES)
def case(request):
    model = model_of(five_stations(), CASES[request.param])
    return model, sampled(model)


def errors_from(expected, by_chain):
    """In standard errors, which independent chains give without any model of their memory."""
    return np.abs(by_chain.mean(0) - expected) / (by_chain.std(0, ddof=1) / np.sqrt(len(by_chain)))


def test_partitions_are_as_frequent_as_enumeration_says(case):
    model, draws = case
    dense = Dense(model.network, model.options)
    exact, means = dense.enumerated()
    codes = pattern(draws["allocation"].numpy())
    shares = np.stack([np.bincount(chain, minlength=len(exact)) / len(chain) for chain in codes])
    common = exact > 0.002
    print(f"total variation {np.abs(shares.mean(0) - exact).sum() / 2:.4f}")
    assert dense.partition_prior().sum() == pytest.approx(1)
    assert common.sum() >= 5
    assert np.abs(shares.mean(0) - exact).sum() / 2 < 0.03
    assert errors_from(exact[common], shares[:, common]).max() < 4
    for name, mean in means.items():
        assert errors_from(mean, draws[name].numpy().mean(1)) < 4


def test_draws_follow_the_pyro_density(case):
    """Stein's identities: under p, E[∇log p] = 0 and E[(x − x̄) ∇log p] = −1 in each coordinate."""
    model, draws = case
    model.initial_values = dict
    target = Target(model)
    free = [site.transform.inv(draws[name][:, ::4]) for name, site in target.sites.items()]
    points = torch.cat([x.reshape(*x.shape[:2], -1) for x in free], -1)
    slopes = target.with_gradient(points.flatten(0, 1))[1].view_as(points)
    assert errors_from(0, slopes.mean(1).numpy()).max() < 4.5
    assert errors_from(-1, ((points - points.mean((0, 1))) * slopes).mean(1).numpy()).max() < 4.5


def test_chains_start_from_few_groups_up_to_many_of_stations_that_are_alike():
    """Two kinds of station, with opposite winters."""
    data, kind = small.network(40, 365), np.arange(40) % 2
    winter = np.cos(2 * np.pi * np.arange(365) / 365)[:, None]
    data = small.with_readings(data, np.exp(3 + winter * (2 * kind - 1)))
    groups = small.model("dp_univariate", data).sampler().start(4).groups
    used = (groups.sizes > 0).sum(-1)
    assert used[0] <= 5 < used[-1]
    assert all(len(set(kind[x > 0])) <= 1 for x in groups.members[-1].T.numpy())


def test_a_flat_prior_keeps_rho_within_its_support():
    model = model_of(five_stations(), THESIS | {"priors": {"rho": ["beta", 1, 1]}})
    assert 0.9 < sampled(model, 16, 20)["rho"].max() <= 1


def keep(_, groups, *__):
    return groups


@pytest.mark.parametrize(("move", "case"), [("splits", "wide"), ("transfers", "no effects")])
def test_one_move_alone_keeps_the_posterior(move, case, monkeypatch):
    """Among the other moves, a fault in one would be mostly mended before it showed."""
    if move == "splits":
        monkeypatch.setattr(sampler, "MOST_ROUNDS", 0)
        monkeypatch.setattr(Allocator, "relabel", keep)
        monkeypatch.setattr(sampler, "transfer", keep)
        monkeypatch.setattr(sampler, "SPLITS_AND_MERGES", 24)
    else:  # with a step on the variances, and with some stations left out
        monkeypatch.setattr(sampler, "SPLITS_AND_MERGES", 0)
        monkeypatch.setattr(transfers, "CANDIDATES", 3)
        monkeypatch.setattr(sampler, "MOST_ROUNDS", 1)
        blocked = Allocator.at_once

        def staying(self, old, readings):
            groups, mean = blocked(self, old, readings)
            return groups._replace(members=old.members), mean

        monkeypatch.setattr(Allocator, "at_once", staying)
    model = model_of(five_stations(), CASES[case])
    exact, _ = Dense(model.network, model.options).enumerated()
    codes = pattern(sampled(model)["allocation"].numpy())
    shares = np.stack([np.bincount(chain, minlength=len(exact)) / len(chain) for chain in codes])
    assert errors_from(exact[exact > 0.002], shares[:, exact > 0.002]).max() < 4


def test_the_level_filter_agrees_with_dense_kriging():
    """Each station's level given all others, in each group, after one station has moved."""
    root, labels = torch.randn(1, 6, 6).double(), torch.tensor([[0, 0, 1, 1, 1, 0]])
    shared = Shared(root[:, 0] * 2, root[:, 1].square() + 0.1, root @ root.mT)
    variance, picked = torch.tensor([[0.3, 0.5, 0.7]]).double(), torch.tensor([[4, 0, 2]])
    members = one_hot(labels, 3, root)
    levels = LevelFilter.of(shared, members, variance, 5.0, picked)
    second = torch.tensor([0, 1.0, 0])[:, None]
    levels, labels[0, 0] = levels.updated(members[:, picked[0]] * second, -1), 2
    members = one_hot(labels, 3, root)[:, picked[0]]
    errors, variances = levels.updated(members * second, 1).predictions(members)
    for (number, station), group in product(enumerate(picked[0]), range(3)):
        tried = labels[0].index_fill(0, station, group)
        own = variance[0, tried]
        whole = shared.covariance[0] + (own + shared.noise[0]).diag()
        row = (whole + 5 * own * (tried == tried[:, None])).inverse()[station]
        assert float(variances[0, number, group]) == pytest.approx(float(1 / row[station]))
        assert float(errors[0, number, group]) == pytest.approx(
            float(-row @ shared.value[0] / row[station])
        )


@pytest.mark.parametrize("turn", [0, 1])
def test_a_sweep_can_be_played_back(turn):
    own = model_of(five_stations(), CASES["multivariate"]).sampler()
    state, sweep = own.start(2), replay.Replayed(own.sweeps[turn])
    with torch.inference_mode(), pyro.validation_enabled(False):
        for _ in range(replay.PATIENCE + replay.TRIALS):
            state = sweep(state)[0]
    assert sweep.playback.played > replay.TRIALS
